"""What a case study collects as it runs, and how that is written out."""

import os
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from .._types import PathLike
from ..data.columns import Table
from ..errors import DataError
from ..files.locations import Inputs, as_path
from ..files.reading import read_table
from ..fitting.fit import Fit
from ..fitting.model import StanModel

Tables = dict[str, pd.DataFrame]
CUT_DOWN = (
    "This is a cut-down run (--quick), with less data, fewer models or fewer draws. It shows that "
    "the study runs. Do not quote its figures or set its standard errors beside published ones."
)
# Published figures that depend on the size of the sample.
_OF_FULL_SIZE = r"^published_((.*_)?(se|sd|mcse)|T|d|D|deviance)$"


def simulated(**tables: pd.DataFrame) -> Tables:
    """Mark tables, so that every output made from them says so."""
    for table in tables.values():
        table.attrs["simulated"] = True
    return tables


def find_files(folder: Path, columns: Mapping[str, list[str]]) -> dict[str, Path]:
    if not os.path.isdir(folder):  # noqa: PTH112 (Path.is_dir can raise)
        raise DataError(f"There is no folder {folder}. Check data= (--data).")
    files = {}
    for name, needed in columns.items():
        found = sorted(folder.glob(f"{name}.*"))
        if len(found) != 1:
            raise DataError(
                f"{folder} must hold one file named {name} (.csv, .xlsx, .dta, ...), with the "
                f"columns {', '.join(needed)}. It has {len(found)}."
            )
        files[name] = found[0]
    return files


def read_files(files: Mapping[str, Path], columns: Mapping[str, list[str]]) -> Tables:
    tables = {name: read_table(file) for name, file in files.items()}
    for name, needed in columns.items():
        for column in needed:
            Table.of(tables[name], f"file {files[name].name}").column(column)
    return tables


def accuracy(estimates: Mapping[str, pd.DataFrame], truth: pd.Series) -> pd.DataFrame:
    """RMSE and interval coverage against a truth that is indexed as the tables are labelled."""
    rows = []
    for name, table in estimates.items():
        table = table.set_index(truth.index.names).join(truth.rename("known"), how="inner")
        error = (table["estimate"] - table["known"]).dropna()
        inside = (
            table["known"].between(table["lower"], table["upper"]) if "lower" in table else None
        )
        coverage = float("nan") if inside is None else inside.mean()
        rows.append((name, len(error), error.pow(2).mean() ** 0.5, coverage))
    return pd.DataFrame(rows, columns=["estimator", "estimates", "rmse", "coverage"])


class Study:
    """The results of a case study.

    Attributes
    ----------
    tables, figures, fits : dict
        By the name of the file that each is written to, or of the model.
    inputs, findings : list of str
        What was put into a simulation, with the results that follow from it and so prove
        nothing, and what was found.
    simulated, quick : bool
    """

    def __init__(
        self, title: str, seed: int, engine: str, progress: bool, quick: bool = False
    ) -> None:
        self.title, self.simulated, self.quick = title, False, quick
        self.tables: Tables = {}
        self.figures: dict[str, Any] = {}
        self.fits: dict[str, Fit] = {}
        self.inputs: list[str] = []
        self.findings: list[str] = []
        self.seed, self._engine, self.progress = seed, engine, progress
        self._captions: dict[str, str] = {}
        self._printed: list[str] = []
        self._report: dict[str, Any] = {}
        self._sources: list[Path] = []

    @property
    def converged(self) -> bool:
        """Whether every fit passed its diagnostics."""
        return all(fit.diagnostics().ok for fit in self.fits.values())

    def fit_model(self, name: str, model: Any, **options: Any) -> Fit:
        settings = {"seed": self.seed, "engine": self._engine, "progress": self.progress}
        if self.quick and isinstance(model, StanModel):
            # Shorter chains would cost more: their R-hat fails by chance, and they run again.
            settings["chains"] = 2
        self.fits[name] = model.fit(**settings | options)
        return self.fits[name]

    def add_result(self, text: str, built_in: str = "") -> None:
        """A finding, unless `built_in` says how the simulation was made to give it."""
        if built_in and self.simulated:
            self.inputs.append(f"Input, not evidence: {built_in} {text}")
        else:
            self.findings.append(text)

    def judge(self, claim: str, holds: Any, text: str, built_in: str = "") -> None:
        """Rule on a paper's claim, unless the simulation has decided it beforehand."""
        if built_in and self.simulated:
            ruling = f"So the paper's claim that {claim} is not tested."
        else:
            ruling = f"{'Holds' if holds else 'Does not hold'}: that {claim}."
        self.add_result(f"{ruling} {text}", built_in)

    def add_table(
        self, name: str, caption: str, table: pd.DataFrame, printed: bool = False
    ) -> None:
        if self.quick:
            table = table.drop(columns=table.filter(regex=_OF_FULL_SIZE).columns)
        self.tables[name], self._captions[name] = table.copy(), caption
        self.tables[name].attrs["simulated"] = self.simulated
        if printed:
            self._printed.append(name)

    def add_figure(self, name: str, caption: str, figure: Any) -> None:
        self.figures[name], self._captions[name] = figure, caption

    def publish(self, fit: Fit, estimates: pd.DataFrame, **options: Any) -> None:
        """Name the main result, which gets estimates.csv and the standard report."""
        if self.quick:
            estimates = estimates.copy()
            estimates.attrs["notes"] = (CUT_DOWN, *estimates.attrs.get("notes", ()))
        self.tables["estimates"] = estimates
        self._report = {"fit": fit, "estimates": estimates, **options}

    def _verdicts(self) -> list[str]:
        lines = []
        for name, fit in self.fits.items():
            # The predictive checks cost more than the fits.
            is_checked = not self.quick or fit is self._report.get("fit")
            verdict = fit.verdict() if is_checked else "A quick run gives it no verdict."
            lines.append(f"{name} ({fit.engine}): {fit.diagnostics()} {verdict}")
        return lines

    def write(self, out: PathLike) -> None:
        """Write each table and figure, ``study.html`` with them all, and ``report.html``."""
        from ..estimation.comparison import beside_direct
        from ..files.writing import replacing
        from ..output.exports import export, write_csv
        from ..output.page import Section, write_page
        from ..output.report import report

        folder, main = as_path(out), self._report
        names = [f"{name}.csv" for name in self.tables] + [f"{name}.png" for name in self.figures]
        names += ["estimates.notes.csv", "report.html", "study.html"]
        Inputs(self._sources).protect_from(folder / name for name in names)
        direct = main.get("direct")
        paired = main["estimates"] if direct is None else beside_direct(main["estimates"], direct)
        export(paired, folder / "estimates.csv", fit=main["fit"])
        tables = {name: table for name, table in self.tables.items() if name != "estimates"}
        for name, table in tables.items():
            write_csv(table, folder / f"{name}.csv")
        for name, figure in self.figures.items():
            with replacing(folder / f"{name}.png") as partial:
                figure.savefig(partial, dpi=110)
            figure.set_layout_engine("none")  # the page draws it again, and can keep this layout
        title = self.title + (", cut down" if self.quick else "")
        report(path=folder / "report.html", title=title, **main)

        sections = [Section("Put into the simulation", self.inputs)] if self.simulated else []
        sections += [
            Section("Findings", self.findings),
            Section("Tables", tables={self._captions[k]: v for k, v in tables.items()}),
            Section("Figures", figures={self._captions[k]: v for k, v in self.figures.items()}),
            Section("Fits", self._verdicts()),
        ]
        cautions = [CUT_DOWN] if self.quick else []
        write_page(
            folder / "study.html", title, *self._banner(), cautions, sections, self.simulated
        )

    def _banner(self) -> tuple[str, str]:
        """The verdict on the main result. A study may fit a poor model on purpose, to compare."""
        if not self.converged:
            return "NOT CONVERGED: see the fits below.", "failed"
        verdict = self._report["fit"].verdict(self._report["estimates"])
        text = f"Every fit converged. The main result: {verdict.headline}"
        return text, verdict.outcome

    def __repr__(self) -> str:
        parts = [self.title + (" (SIMULATED DATA)" if self.simulated else "")]
        if self.quick:
            parts.append(textwrap.fill(CUT_DOWN, 100))
        for name in self._printed:
            table = self.tables[name].to_string(
                index=False, na_rep="", float_format="{:.4g}".format
            )
            parts.append(f"{self._captions[name]}\n{table}")
        if self.simulated:
            parts.append(_listed("Put into the simulation", self.inputs))
        return "\n\n".join(
            [*parts, _listed("Findings", self.findings), "\n".join(self._verdicts())]
        )


def _listed(heading: str, lines: list[str]) -> str:
    wrapped = (textwrap.fill(f"- {line}", 100, subsequent_indent="  ") for line in lines)
    return "\n".join([heading, *wrapped])
