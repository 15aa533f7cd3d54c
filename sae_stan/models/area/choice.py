"""From the arguments likelihood=, transform=, link= and sampling_variance= to a likelihood."""

from dataclasses import dataclass

from ...data.areas import DirectEstimates
from ...errors import DataError, check_choice
from .beta import BetaRates, can_take_as_known
from .binomial import BinomialRates
from .likelihood import Likelihood
from .links import IDENTITY, LINKS, LOG, TRANSFORMS
from .normal import NormalErrors
from .rates import Rates


@dataclass(frozen=True)
class LikelihoodChoice:
    likelihood: str
    transform: str | None
    link: str
    sampling_variance: str

    def __post_init__(self) -> None:
        check_choice("likelihood", self.likelihood, ["normal", "binomial", "beta"])
        check_choice("link", self.link, LINKS)
        check_choice("sampling_variance", self.sampling_variance, ["known", "estimated"])
        if self.transform is not None:
            check_choice("transform", self.transform, TRANSFORMS)
            if self.link != "identity" or self.likelihood != "normal":
                raise DataError(
                    "transform= gives the transformed estimates a normal, linear model. Leave out "
                    "either it, or link= and likelihood=."
                )
        if self.likelihood != "normal" and (self.link == "log" or self.has_estimated_variances):
            raise DataError(
                f"likelihood={self.likelihood!r} has a logit link and a variance of its own. Leave "
                "out link= and sampling_variance=."
            )

    @property
    def has_estimated_variances(self) -> bool:
        return self.sampling_variance == "estimated"

    @property
    def is_of_rates(self) -> bool:
        return self.transform is not None or self.likelihood != "normal"

    @property
    def is_linear(self) -> bool:
        """Whether the estimates, perhaps transformed, are normal about the predictor."""
        return (self.likelihood, self.link, self.sampling_variance) == (
            "normal",
            "identity",
            "known",
        )

    def build(self, direct: DirectEstimates, variance_prior: tuple[float, float]) -> Likelihood:
        if self.likelihood != "normal":
            direct.require_range(0, 1, f"{self.likelihood} likelihood")
            return self._of_shares(direct)
        link, transform = LINKS[self.link], TRANSFORMS.get(self.transform or "", IDENTITY)
        direct.require_range(link.low, link.high, f"{self.link} link")
        direct.require_range(transform.low, transform.high, f"{self.transform} transform")
        prior = variance_prior if self.has_estimated_variances else None
        rates = None if self.transform is None else self._to_transform(direct)
        return NormalErrors(direct, link, transform, prior, rates)

    def _of_shares(self, direct: DirectEstimates) -> Likelihood:
        rates, is_beta = Rates(direct), self.likelihood == "beta"
        rates.require_possible_variances(self.likelihood, each=is_beta or direct.errors.n is None)
        variances_are_known = is_beta and can_take_as_known(direct, rates)
        if not variances_are_known:
            rates.check_sizes(has_design_effects=True)
        if is_beta:
            return BetaRates(rates, direct.se if variances_are_known else None)
        return BinomialRates(rates)

    def _to_transform(self, direct: DirectEstimates) -> Rates:
        # Under a log, values below 1 may be shares, but also amounts or rates per thousand.
        surely_shares = TRANSFORMS[str(self.transform)] != LOG
        rates = Rates(direct, are_shares=surely_shares or direct.y.max() <= 1)
        if surely_shares:
            rates.require_possible_variances(str(self.transform), each=False)
        rates.check_sizes(has_design_effects=surely_shares)
        rates.check_cases_for_transform()
        return rates
