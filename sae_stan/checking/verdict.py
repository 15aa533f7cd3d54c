"""One verdict, from convergence, the predictive checks and the guards."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

NOT_CONVERGED = "The chains have not converged."
_LOST_RECORD = (
    "the table has no record of a fit's convergence and guards (after a merge, copy its attrs back)"
)


@dataclass(frozen=True, repr=False)
class Verdict:
    """Whether anything speaks against publishing. Printing it says what, and what to try.

    Attributes
    ----------
    convergence, checks, guards : tuple of str
        What failed, in words. Each is empty if all of its tests passed.
    checked : bool
        False if no predictive check ran: the model has no likelihood, the fit has too few
        draws or rows, or it is not at hand.
    limits : tuple of str
        What else could not be tested. With any, the verdict passes in part at best.
    """

    convergence: tuple[str, ...]
    checks: tuple[str, ...]
    guards: tuple[str, ...]
    checked: bool
    limits: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """True if nothing failed."""
        return not self.advice

    @property
    def advice(self) -> tuple[str, ...]:
        """Everything that failed."""
        return (*self.convergence, *self.checks, *self.guards)

    @property
    def outcome(self) -> str:
        """One of ``"passed"``, ``"passed in part"`` and ``"failed"``."""
        if not self.ok:
            return "failed"
        return "passed" if self.checked and not self.limits else "passed in part"

    @property
    def headline(self) -> str:
        """The verdict in one line."""
        if self.outcome == "passed":
            return "PASSED: the fit converged, and no check or guard failed."
        if self.ok:
            limits = self.limits if self.checked else ("no predictive check ran", *self.limits)
            return f"PASSED IN PART: nothing failed, but {', and '.join(limits)}."
        faults = ["NOT CONVERGED"] if self.convergence else []
        for noun, failed in [("check", self.checks), ("guard", self.guards)]:
            if failed:
                faults.append(f"{len(failed)} {noun}{'s' if len(failed) > 1 else ''} failed")
        return f"FAILED: {'; '.join(faults)}. Do not publish these estimates as they are."

    def __repr__(self) -> str:
        return "\n- ".join([self.headline, *self.advice])


def alarms_of(tables: Iterable[pd.DataFrame]) -> tuple[str, ...]:
    """The failed guards that these estimates carry."""
    return tuple(dict.fromkeys(text for t in tables for text in t.attrs.get("alarms", ())))


def convergence_of(tables: Iterable[pd.DataFrame]) -> tuple[str, ...]:
    return (NOT_CONVERGED,) if any(t.attrs.get("converged") is False for t in tables) else ()


def limits_of(tables: Iterable[pd.DataFrame]) -> tuple[str, ...]:
    return () if all("alarms" in table.attrs for table in tables) else (_LOST_RECORD,)


def verdict_of_table(estimates: pd.DataFrame) -> Verdict:
    """What can be told from the estimates without their fit."""
    tables = [estimates]
    return Verdict(convergence_of(tables), (), alarms_of(tables), False, limits_of(tables))
