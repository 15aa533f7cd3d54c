"""One verdict, from convergence, the predictive checks and the guards."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

NOT_CONVERGED = "The chains have not converged."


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
    """

    convergence: tuple[str, ...]
    checks: tuple[str, ...]
    guards: tuple[str, ...]
    checked: bool

    @property
    def ok(self) -> bool:
        """True if nothing failed."""
        return not self.advice

    @property
    def advice(self) -> tuple[str, ...]:
        """Everything that failed."""
        return (*self.convergence, *self.checks, *self.guards)

    @property
    def headline(self) -> str:
        """The verdict in one line."""
        if self.ok and self.checked:
            return "PASSED: the fit converged, and no check or guard failed."
        if self.ok:
            return "PASSED IN PART: convergence and the guards pass, but no predictive check ran."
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


def verdict_of_table(estimates: pd.DataFrame) -> Verdict:
    """What can be told from the estimates without their fit."""
    convergence = (NOT_CONVERGED,) if estimates.attrs.get("converged") is False else ()
    return Verdict(convergence, (), alarms_of([estimates]), checked=False)
