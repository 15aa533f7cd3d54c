"""Small simulated panels and short fits of them, shared by the tests of what follows a fit."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

import sae_stan as sae
from tests.seeds import generator, salted
from tests.support import short_fit

YEARS = [2010, 2011, 2012, 2015, 2016]  # the last has no data


def panel(areas=10):
    """Shuffled rows. `y` is normal, `rate` is a rare share with zeros, and 'a03' misses 2011."""
    rng, count = generator(1), areas * len(YEARS)
    area, period = np.divmod(np.arange(count), len(YEARS))
    x, n = rng.normal(size=areas)[area], rng.integers(30, 90, count)
    effect = 0.5 * x + 0.4 * rng.normal(size=areas)[area] + 0.3 * period
    effect += 0.2 * rng.normal(size=count)
    table = pd.DataFrame({"area": [f"a{i:02}" for i in area], "year": np.take(YEARS, period)})
    table = table.assign(region=np.where(area % 2, "north", "south"), N=1000 + 300 * area)
    table = table.assign(x=x, x_se=0.2, se=3 / np.sqrt(n), n=n.astype(float))
    table["y"] = 10 + effect + table["se"] * rng.normal(size=count)
    table["cases"] = rng.binomial(n, expit(effect - 3.8)).astype(float)
    table["rate"] = table["cases"] / n
    table["rate_se"] = np.sqrt(table["rate"] * (1 - table["rate"]) / (n - 1))
    unsampled = (period == len(YEARS) - 1) | ((area == 3) & (period == 1))
    table.loc[unsampled, ["y", "se", "n", "cases", "rate", "rate_se"]] = np.nan
    table = table.sample(frac=1, random_state=salted(1)).reset_index(drop=True)
    table.attrs["simulated"] = True
    return table


def people():
    rng = generator(2)
    rows = panel().dropna()[["area", "year", "region", "x"]]
    rows = rows.loc[rows.index.repeat(15)].reset_index(drop=True)
    return rows.assign(poor=rng.binomial(1, expit(0.6 * rows["x"] + 0.2 * (rows["year"] - 2013))))


def area_model(table=None, formula="y ~ x", **options):
    options = {"area": "area", "se": "se", "n": "n", "time": "year"} | options
    return sae.AreaModel(formula, panel() if table is None else table, **options)


def rate_model(**options):
    return area_model(formula="rate ~ x", se="rate_se", **options)


def _one_year():
    return panel(30).query("year == 2012")


MODELS = {
    "normal": area_model,
    "binomial": lambda: rate_model(likelihood="binomial", interaction="iid"),
    "beta": lambda: rate_model(table=_one_year(), time=None, likelihood="beta"),
    "logit": lambda: rate_model(transform="logit"),
    "arcsine": lambda: rate_model(table=_one_year(), time=None, transform="arcsine"),
    "log": lambda: rate_model(table=_one_year(), time=None, transform="log"),
    "correlated": lambda: area_model(sampling_correlation=[0.4, 0.2], temporal="iid"),
    "noisy": lambda: area_model(_one_year(), time=None, covariate_se={"x": "x_se"}),
    "count": lambda: sae.CountModel(
        "cases ~ x", panel().dropna(), area="area", exposure="n", dispersion="none", time="year"
    ),
    "binary": lambda: sae.BinaryModel("poor ~ x", people(), area="area", time="year"),
}


@cache
def fitted(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sae.DataWarning)
        return short_fit(MODELS[name]())


def squares(areas=10):
    import geopandas
    import shapely

    boxes = [shapely.box(i % 4, i // 4, i % 4 + 1, i // 4 + 1) for i in range(areas)]
    return geopandas.GeoDataFrame({"area": [f"a{i:02}" for i in range(areas)]}, geometry=boxes)
