"""What holding the Box-Cox power fixed costs, and why quintile shares run short on eusilcA.

python -m benchmarks.box_cox

The data are synthetic. The true incomes of the whole population are known.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import sae_stan as sae
from benchmarks.common import REFERENCE
from benchmarks.poverty_map import ten
from sae_stan import indicators

FOLDER, WANTED = REFERENCE / "eusilcA", ten(10924.32)
SAMPLE = pd.read_csv(FOLDER / "sample.csv")
CENSUS = pd.concat(map(pd.read_csv, sorted(FOLDER.glob("population_part*.csv"))), ignore_index=True)
COVARIATES = list(SAMPLE.loc[:, "gender":"tax_adj"])


def estimates(sample: pd.DataFrame, power: float) -> pd.DataFrame:
    options = {"area": "district", "transform": "box-cox", "power": power}
    model = sae.NestedErrorModel(f"eqIncome ~ {' + '.join(COVARIATES)}", sample, **options)
    fit = model.fit(seed=1, engine="exact", draws=100)
    found = fit.estimates(CENSUS, indicator=WANTED, inference="projective")
    return found.set_index(["indicator", "district"])


def regression(table: pd.DataFrame, power: float) -> tuple[np.ndarray, np.ndarray]:
    """Fitted values and residuals on the transformed scale, with a level for each district."""
    x = pd.get_dummies(table[[*COVARIATES, "district"]]).to_numpy(float)
    z = (table["eqIncome"].to_numpy() ** power - 1) / power
    fitted = x @ np.linalg.lstsq(x, z)[0]
    return fitted, z - fitted


def log_likelihood(power: float) -> float:
    residuals = regression(SAMPLE, power)[1]
    return (power - 1) * np.log(SAMPLE["eqIncome"]).sum() - len(SAMPLE) * np.log(residuals.std())


def coverage(incomes: pd.Series, power: float) -> float:
    """Of the quintile share, from a sample with the real one's size in each district."""
    people, sizes = CENSUS.assign(eqIncome=incomes), SAMPLE["district"].value_counts()
    place = people.sample(frac=1, random_state=1).groupby("district").cumcount().sort_index()
    sample = people[(place < people["district"].map(sizes)) & (incomes > 0)]
    found = estimates(sample, power).loc["quintile_share"]
    truth = incomes.groupby(people["district"]).apply(indicators.quintile_share)
    return truth.between(found["lower"], found["upper"]).mean()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    grid = np.arange(0.3, 1, 0.02)
    heights = np.array([log_likelihood(each) for each in grid])
    near = np.abs(grid - grid[heights.argmax()]) < 0.07
    curve = np.polyfit(grid[near], heights[near], 2)
    power, error = -curve[1] / (2 * curve[0]), (-2 * curve[0]) ** -0.5
    print(f"The power is {power:.3f}, with a standard error of {error:.3f}.")
    low, high = estimates(SAMPLE, power - error), estimates(SAMPLE, power + error)
    widening = np.hypot(1, (high["estimate"] - low["estimate"]) / 2 / low["sd"]) - 1
    print("Its uncertainty would widen the SDs by, in percent:")
    print((100 * widening.groupby("indicator").agg(["median", "max"])).round(2))

    rng = np.random.default_rng(1)
    fitted, residuals = regression(CENSUS, power)
    spreads = pd.Series(residuals).groupby(CENSUS["district"]).std()
    print(f"Residual kurtosis {stats.kurtosis(residuals, fisher=False):.1f}; SDs by district:")
    print((spreads / residuals.std()).quantile([0, 0.1, 0.5, 0.9, 1]).round(2).to_dict())
    own_spread = CENSUS["district"].map(spreads).to_numpy()
    for name, errors in {
        "the real errors": residuals,
        "those errors shuffled between districts": rng.permutation(residuals),
        "normal errors with each district's SD": rng.normal(0, own_spread),
        "normal errors with one SD": rng.normal(0, residuals.std(), len(residuals)),
    }.items():
        incomes = pd.Series(np.maximum(1 + power * (fitted + errors), 0) ** (1 / power))
        print(f"Quintile shares covered with {name}: {coverage(incomes, power):.0%}")
