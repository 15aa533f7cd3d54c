"""From the arguments likelihood=, transform=, link= and sampling_variance= to a likelihood."""

from dataclasses import dataclass

from ...data.areas import DirectEstimates
from ...errors import DataError, check_choice
from .beta import BetaRates
from .binomial import BinomialRates
from .likelihood import Likelihood
from .links import IDENTITY, LINKS, TRANSFORMS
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
            rates = Rates(direct)
            if self.likelihood == "beta" or direct.errors.n is None:
                rates.require_possible_variances(self.likelihood)
            return BetaRates(rates) if self.likelihood == "beta" else BinomialRates(rates)
        link, transform = LINKS[self.link], TRANSFORMS.get(self.transform or "", IDENTITY)
        direct.require_range(link.low, link.high, f"{self.link} link")
        direct.require_range(transform.low, transform.high, f"{self.transform} transform")
        prior = variance_prior if self.has_estimated_variances else None
        return NormalErrors(direct, link, transform, prior)
