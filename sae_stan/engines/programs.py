"""The text of Stan programs: finding it, writing out its includes, and tracing its lines."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ..errors import DataError

_NOT_CODE = re.compile(r'//[^\n]*|/\*.*?\*/|(?P<include>#include\s*"[^"\n]*")|"[^"\n]*"', re.DOTALL)
_INCLUDE = re.compile(r'#include\s*(?:"([^"]+)"|<([^>]+)>|(\S+))')
_INNERMOST_BRACKETS = re.compile(r"\([^()\[\]]*\)|\[[^()\[\]]*\]")


def programs_folder() -> Path:
    """Inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    inside = package / "stan_models"
    return inside if inside.is_dir() else package.parent / "stan_models"


def program_names() -> list[str]:
    """The programs that the models run."""
    return sorted(path.stem for path in programs_folder().glob("*.stan"))


def program_source(name: str) -> str:
    """One of the package's programs, with its includes written out."""
    return Program.from_file(programs_folder() / f"{name}.stan").source


def _code_only(text: str) -> str:
    """With spaces for comments and strings, so that all else keeps its place."""
    return _NOT_CODE.sub(lambda found: found["include"] or re.sub(r"[^\n]", " ", found[0]), text)


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig", errors="replace")
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(
            f"Cannot read the Stan program {path}: {reason}. Give the path of a .stan file, or "
            "the whole text of a program."
        ) from None


def _written_out(
    text: str, file: str, folders: Sequence[Path], within: tuple[Path, ...] = ()
) -> Iterator[tuple[str, str, int]]:
    """Each line, with the file and the line number that it comes from."""
    lines = zip(text.removesuffix("\n").split("\n"), _code_only(text).split("\n"), strict=False)
    for number, (line, code) in enumerate(lines, start=1):
        done = 0
        for include in _INCLUDE.finditer(code):
            name, before = include[include.lastindex or 0], line[done : include.start()]
            path = next((f / name for f in folders if (f / name).is_file()), None)
            if path is None or path.resolve() in within:
                fault = (
                    "includes itself" if path else f"is in neither {folders[0]} nor {folders[1]}"
                )
                raise DataError(f"{file}, line {number}: {name} {fault}. Correct that #include.")
            if before.strip():
                yield before, file, number
            indent, done = "" if before.strip() else before, include.end()
            included = _written_out(_read(path), name, folders, (*within, path.resolve()))
            for inner, its_file, its_number in included:
                yield (indent + inner if inner.strip() else inner), its_file, its_number
        if not done or line[done:].strip():
            yield line[done:], file, number


@dataclass(frozen=True)
class Program:
    """A program with its includes written out, so that one text identifies it."""

    name: str
    source: str
    origins: tuple[tuple[str, int], ...] = ()  # the file and number of each line, if known

    @classmethod
    def from_text(cls, text: str, name: str = "program.stan", folder: Path = Path()) -> "Program":
        """Includes are sought in `folder`, and then among the package's."""
        lines = list(_written_out(text.replace("\r\n", "\n"), name, [folder, programs_folder()]))
        source = "".join(f"{line}\n" for line, _, _ in lines)
        return cls(name, source, tuple((file, number) for _, file, number in lines))

    @classmethod
    def from_file(cls, path: Path) -> "Program":
        return cls.from_text(_read(path), path.name, path.parent)

    @cached_property
    def code(self) -> str:
        return _code_only(self.source)

    def span_of(self, block: str) -> slice:
        """Where the contents of a block such as "data" stand. It is empty if there is none."""
        code, depth, start, heading = self.code, 0, 0, ""
        for brace in re.finditer("[{}]", code):
            depth += 1 if brace[0] == "{" else -1
            if brace[0] == "{" and depth == 1:
                heading, start = " ".join(code[start : brace.start()].split()), brace.end()
            elif depth == 0 and heading == block:
                return slice(start, brace.start())
            elif depth == 0:
                start = brace.end()
        return slice(0, 0)

    def declared_in(self, block: str) -> list[str]:
        """The variables of "data" or "parameters", the blocks that hold only declarations."""
        text, removed = self.code[self.span_of(block)], 1
        while removed:
            text, removed = _INNERMOST_BRACKETS.subn(" ", text)
        return re.findall(r"(\w+)\s*[,;]", re.sub(r"<[^;]*>", " ", text))

    def place_of(self, variable: str) -> str | None:
        """The file and line that first mention a variable, which is where it is declared."""
        mention = re.compile(rf"\b{re.escape(variable)}\b")
        found = mention.search(self.code, self.span_of("functions").stop)
        return self._place(self.code.count("\n", 0, found.end()) + 1) if found else None

    def _origin(self, number: int) -> tuple[str, int]:
        known = self.origins[:number]
        return known[-1] if known else (self.name, number)

    def _place(self, number: int) -> str:
        file, line = self._origin(number)
        return f"{file}, line {line}"

    def traced(self, message: str) -> str:
        """A message of Stan's, with the line numbers of the files as they were written."""
        message = re.sub(
            r"'[^'\n]*', line (\d+)(, column \d+)?(?: to (?:line \d+, )?column \d+)?",
            lambda found: self._place(int(found[1])) + (found[2] or ""),
            message,
        )
        return re.sub(
            r"(?m)^ +(\d+):  ", lambda found: f"{self._origin(int(found[1]))[1]:6}:  ", message
        )
