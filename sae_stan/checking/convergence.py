"""Whether a fit has converged, by the mixing of its chains and the sampler's own warnings."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ..engines.base import MAX_DEPTH
from ..estimation.mcse import effective_size
from ..estimation.mixing import (
    MIN_ESS,
    NamedSeries,
    array_stats,
    mixing_faults,
    mixing_table,
    worst_mixing,
)
from ..estimation.summary import tails

MIN_EBFMI = 0.3
FIRMER_PRIOR = "Simplify the model, or give the variances a firmer prior with sae.Priors."
# A statistic named region_<number>_<scale> says on which side of a valley each draw lies.
REGION = "region_"
# With fewer crossings, or effective draws of the side, a longer run is no practical remedy.
_FEW_CROSSINGS, _FEW_DRAWS = 10, 50


def named_series(variable: xr.DataArray) -> NamedSeries:
    dims = [dim for dim in variable.dims if dim not in ("chain", "draw")]
    values = variable.transpose(*dims, "chain", "draw").to_numpy()
    if not dims:
        return [str(variable.name)], values[None]
    labels = pd.MultiIndex.from_product([variable[dim].to_numpy() for dim in dims])
    names = [f"{variable.name}[{', '.join(map(str, label))}]" for label in labels]
    return names, values.reshape(-1, *values.shape[-2:])


def parameter_table(variables: list[xr.DataArray], level: float, mixing: bool) -> pd.DataFrame:
    parts = []
    for names, series in map(named_series, variables):
        flat = series.reshape(len(series), -1)
        lower, upper = np.quantile(flat, tails(level), axis=1)
        summary = {"mean": flat.mean(1), "sd": flat.std(1, ddof=1), "lower": lower, "upper": upper}
        table = pd.DataFrame(summary, index=pd.Index(names, name="parameter"))
        unknown = dict.fromkeys(["r_hat", "ess_bulk", "ess_tail"], np.nan)
        parts.append(table.join(mixing_table(names, series)) if mixing else table.assign(**unknown))
    return pd.concat(parts)


def _between_modes(statistics: xr.Dataset) -> tuple[list[str], bool]:
    """Advice on modes that the chains did not weigh, and whether they all but never crossed."""
    advice, apart = [], False
    for name in (str(name) for name in statistics if str(name).startswith(REGION)):
        above = statistics[name].to_numpy().astype(float)
        crossings = np.count_nonzero(np.diff(above, axis=1))
        found = f"The posterior has more than one mode in {name.split('_', 2)[2]}"
        size = float(effective_size(above[None])[0]) if crossings >= _FEW_CROSSINGS else 0
        if size < _FEW_DRAWS:
            apart = True
            advice.append(
                f"{found}, and the chains hardly move between them, so their weights are "
                "unknown. The data support very different amounts of variation. Look for "
                "outlying areas, standard errors that are too small or a missing covariate; or "
                "say which amount is plausible with sae.Priors. Another seed is no remedy."
            )
        elif size < MIN_ESS:
            factor = int(np.ceil(2 * MIN_ESS / size))
            advice.append(
                f"{found}, and the chains move between them too seldom to weigh them. "
                f"Fit again with draws={factor * above.shape[1]}."
            )
    return list(dict.fromkeys(advice)), apart


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """Whether the draws can be trusted. Printing it gives the verdict and advice.

    Attributes
    ----------
    max_rhat : float
        This is the largest R-hat of any parameter or area effect. It is 1 if the chains agree.
    min_ess_bulk, min_ess_tail : float
        These are the least effective sample sizes, for the centre and for the tails.
    divergences, max_depth_hits : int
        These count the kept draws that diverged, and those that reached the greatest tree depth.
    min_ebfmi : float
        This is the lowest E-BFMI of any chain.
    advice : tuple of str
        It has one sentence for each failed criterion.
    """

    max_rhat: float
    min_ess_bulk: float
    min_ess_tail: float
    divergences: int
    max_depth_hits: int
    min_ebfmi: float
    advice: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """True if no criterion failed."""
        return not self.advice

    @property
    def min_ess(self) -> float:
        """The smaller of the bulk and tail effective sample sizes."""
        return min(self.min_ess_bulk, self.min_ess_tail)

    def __repr__(self) -> str:
        if np.isnan(self.min_ebfmi) and self.ok:
            return f"No chains to converge: {self.min_ess:,.0f} independent draws."
        figures = (
            f"largest R-hat {self.max_rhat:.3f}, least ESS {self.min_ess:,.0f}, "
            f"{self.divergences} divergences, least E-BFMI {self.min_ebfmi:.2f}"
        )
        verdict = "Converged" if self.ok else "NOT CONVERGED"
        return "\n- ".join([f"{verdict}: {figures}.", *self.advice])


def diagnose(
    posterior: xr.Dataset, statistics: xr.Dataset, remedy: str = FIRMER_PRIOR
) -> Diagnostics:
    draws = posterior.sizes["chain"] * posterior.sizes["draw"]
    if "energy" not in statistics:
        return Diagnostics(1.0, draws, draws, 0, 0, np.nan, ())
    table = worst_mixing(map(named_series, posterior.data_vars.values()))
    divergences = int(statistics["diverging"].sum())
    deep = int((statistics["tree_depth"] >= MAX_DEPTH).sum())
    with np.errstate(invalid="ignore", divide="ignore"):
        ebfmi = float(np.nan_to_num(array_stats().bfmi(statistics["energy"].to_numpy())).min())

    of_modes, apart = _between_modes(statistics)
    longer = "" if apart else " Fit again with more draws=."
    of_mixing = [fault + longer for fault in mixing_faults(table)]
    criteria = [
        (
            divergences == 0,
            f"{divergences} transitions diverged, which can bias results. {remedy}",
        ),
        (
            deep <= 0.05 * draws,
            f"{deep} transitions hit the greatest tree depth. Look for nearly collinear "
            "covariates.",
        ),
        (
            ebfmi >= MIN_EBFMI,
            f"E-BFMI is under {MIN_EBFMI}: the tails are poorly explored. {remedy}",
        ),
    ]
    return Diagnostics(
        float(table["r_hat"].max()),
        float(table["ess_bulk"].min()),
        float(table["ess_tail"].min()),
        divergences,
        deep,
        ebfmi,
        (*of_modes, *of_mixing, *(advice for met, advice in criteria if not met)),
    )
