"""From the arguments time=, temporal= and interaction= to effects."""

from dataclasses import dataclass

import numpy as np

from ..data.groupings import Groupings
from ..data.labels import row_codes
from ..data.rows import Rows
from ..errors import DataError, check_choice
from ..priors import Priors
from .effect import Effect
from .grouped import is_spanned
from .interaction import Interaction
from .processes import process
from .scales import LOMAX, check_proper, chosen_prior, describe_lomax, half_t
from .trend import Trend

# A few periods say little of the trend's SD, and the Lomax would make forecasts needlessly wide.
_TREND = half_t(1)


@dataclass(frozen=True)
class TimeChoice:
    """All are None in a model without time."""

    time: str | None
    temporal: str | None
    interaction: str | None

    @classmethod
    def of(cls, time: str | None, temporal: str | None, interaction: str | None) -> "TimeChoice":
        if time is None:
            if {temporal, interaction} - {None, "none"}:
                raise DataError("temporal= and interaction= need time=, the column of periods.")
            return cls(None, None, None)
        temporal = "rw1" if temporal is None else temporal
        interaction = "ar1" if interaction is None else interaction
        check_choice("temporal", temporal, ["rw1", "rw2", "ar1", "iid", "none"])
        check_choice("interaction", interaction, ["ar1", "iid", "rw1", "none"])
        return cls(time, temporal, interaction)

    @property
    def has_effects(self) -> bool:
        return bool({self.temporal, self.interaction} - {None, "none"})

    def applicable_priors(self) -> set[str]:
        return {"group_variance", "group_sd"} if self.has_effects else set()

    def describe_priors(self, custom: object, unit: float = 1) -> dict[str, str]:
        """A prior of the user's own is described as that of the group variances."""
        is_default = not (isinstance(custom, Priors) and (custom.group_sd or custom.group_variance))
        words = {}
        if is_default and self.temporal not in (None, "none"):
            words["trend_variance"] = f"half-t(3, {unit:.3g}) on the SD"
        if is_default and self.interaction not in (None, "none"):
            words["interaction_variance"] = describe_lomax(unit)
        if "ar1" in (self.temporal, self.interaction):
            words["correlation_in_time"] = "density proportional to 1 - rho^2"
        return words

    def effects(
        self,
        groupings: Groupings,
        rows: Rows,
        lone_rows: str | None,
        custom: Priors,
        unit: float = 1,
    ) -> list[Effect]:
        """For the rows that have data. `lone_rows` is as in group_effects."""
        timeline, found = groupings.timeline, list[Effect]()
        if timeline and self.temporal not in (None, "none"):
            period = np.searchsorted(timeline.moments, rows.times[0])
            if is_spanned(period, 1.0, rows.matrix):
                raise DataError(
                    "The formula already gives each period a level of its own, so the trend cannot "
                    "be estimated. Take the periods out of the formula, or use temporal='none'."
                )
            prior = chosen_prior(custom.group_sd, custom.group_variance, _TREND, unit)
            check_proper(prior, len(timeline.moments), 2, "periods")
            found.append(Trend(process(str(self.temporal), timeline), prior))
        if timeline and self.interaction not in (None, "none"):
            is_lone = len(row_codes([rows.area, *rows.times])[1]) == len(rows)
            if lone_rows and is_lone and self.interaction == "iid":
                raise DataError(
                    "interaction='iid' cannot be estimated: each area and period has one row, "
                    + lone_rows
                )
            prior = chosen_prior(custom.group_sd, custom.group_variance, LOMAX, unit)
            found.append(Interaction(process(str(self.interaction), timeline), prior, rows))
        return found
