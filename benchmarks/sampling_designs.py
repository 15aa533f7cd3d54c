"""Survey designs to draw from a known population. Each gives a sample and how to declare it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

Generator = np.random.Generator
Drawn = tuple[pd.DataFrame, dict[str, Any]]


@dataclass(frozen=True)
class Frame:
    """A population with the column `area`, and what the designs need to know of it."""

    people: pd.DataFrame
    sample_size: int
    strata: str
    cluster: str  # of the two-stage design
    take: int  # units from each sampled cluster or area


def _within(
    people: pd.DataFrame, group: str, chance: pd.Series, take: int, rng: Generator
) -> pd.DataFrame:
    """Up to `take` units of each chosen group; `chance` holds those groups' own."""
    members = people[people[group].isin(chance.index)].sample(frac=1, random_state=rng)
    size = members.groupby(group)[group].transform("size")
    weight = size / size.clip(upper=take) / members[group].map(chance)
    return members.assign(w=weight).groupby(group).head(take)


def stratified(frame: Frame, outcome: str, rng: Generator) -> Drawn:
    """The same number from each stratum, so that small strata are oversampled."""
    strata = frame.people.groupby(frame.strata)
    each = frame.sample_size // strata.ngroups
    parts = [part.sample(each, random_state=rng).assign(w=len(part) / each) for _, part in strata]
    return pd.concat(parts), {"weights": "w", "strata": frame.strata}


def two_stage(frame: Frame, outcome: str, rng: Generator) -> Drawn:
    """Clusters by systematic sampling with probability proportional to size."""
    size = frame.people[frame.cluster].value_counts().sample(frac=1, random_state=rng)
    count, chance = frame.sample_size // frame.take, pd.Series(0.0, size.index)
    while chance.sum() < count - 1e-9:
        free = chance < 1
        chance[free] = (size[free] * (count - (~free).sum()) / size[free].sum()).clip(upper=1)
    passed = np.floor(chance.cumsum() + rng.random())
    chosen = chance[passed.diff().fillna(passed.iloc[0]) > 0]
    sample = _within(frame.people, frame.cluster, chosen, frame.take, rng)
    return sample, {"weights": "w", "psu": frame.cluster}


def whole_households(frame: Frame, outcome: str, rng: Generator) -> Drawn:
    people = frame.people
    homes = people["household"].unique()
    chosen = rng.choice(homes, len(homes) * frame.sample_size // len(people), replace=False)
    return people[people["household"].isin(chosen)].assign(w=1.0), {"psu": "household"}


def informative_units(frame: Frame, outcome: str, rng: Generator) -> Drawn:
    """A unit whose outcome is above the mean is three times as likely to be drawn."""
    people = frame.people
    odds = np.where(people[outcome] > people[outcome].mean(), 3, 1)
    chance = odds * frame.sample_size / odds.sum()
    return people.assign(w=1 / chance)[rng.random(len(people)) < chance], {"weights": "w"}


def informative_areas(frame: Frame, outcome: str, rng: Generator) -> Drawn:
    """The areas with the higher means are drawn with a chance of 0.75, and the rest of 0.25."""
    means = frame.people.groupby("area")[outcome].mean()
    chance = pd.Series(np.where(means > means.median(), 0.75, 0.25), means.index)
    chosen, take = chance[rng.random(len(chance)) < chance], 2 * frame.sample_size // len(means)
    return _within(frame.people, "area", chosen, take, rng), {"weights": "w", "psu": "area"}


DESIGNS = {
    "stratified": stratified,
    "two-stage": two_stage,
    "households": whole_households,
    "informative units": informative_units,
    "informative areas": informative_areas,
}
