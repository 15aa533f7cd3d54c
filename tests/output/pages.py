"""Made-up tables for reports, and reading a report's data back."""

import json
import re
from functools import cache

import geopandas
import numpy as np
import pandas as pd
import shapely

import sae_stan as sae
from tests.output.saved_fits import FIXTURES
from tests.seeds import generator


@cache
def plain_fit():
    """It has no chains to plot, so its reports are quick to write."""
    return sae.load(FIXTURES / "format-2" / "mquantile.nc")


def made_up(**labels):
    """Simulated estimates for every combination of the labels. A `year` is a period."""
    table = pd.MultiIndex.from_product(labels.values(), names=list(labels)).to_frame(index=False)
    rng = generator(1)
    estimate, cv = rng.uniform(100, 900, len(table)), rng.uniform(0.05, 0.4, len(table))
    sd = estimate * cv
    table = table.assign(estimate=estimate, sd=sd, cv=cv)
    table = table.assign(lower=estimate - 2 * sd, upper=estimate + 2 * sd, n=20, N=1000)
    table["reliability"] = np.select([cv > 0.333, cv > 0.166], ["unreliable", "caution"], "good")
    table.attrs = {"simulated": True, "level": 0.95, "indicator": "mean"}
    if "year" in labels:
        table.attrs |= {"time": "year", "periods": labels["year"], "moments": labels["year"]}
    return table


def grid(across=8, **columns):
    """A square for each row of the columns."""
    y, x = np.divmod(np.arange(len(pd.DataFrame(columns))), across)
    return geopandas.GeoDataFrame(columns, geometry=shapely.box(x, y, x + 1, y + 1))


def explorers(path):
    pattern = r'class="explorer"><script type="application/json">(.*?)</script>'
    return [json.loads(text) for text in re.findall(pattern, path.read_text("utf-8"))]


def rows_of(data):
    """An explorer's rows as text: choices and labels by their titles, and figures by column."""
    frames = []
    for view in data["views"]:
        chosen = zip(data["choices"], view["choice"], strict=True)
        columns = {each["title"]: each["options"][at] for each, at in chosen}
        columns |= {c["heading"]: [c["cells"][a] for a in view["areas"]] for c in data["labels"]}
        frames.append(pd.DataFrame(columns | {c["key"]: c["cells"] for c in view["columns"]}))
    return pd.concat(frames, ignore_index=True)


def numbers_in(data):
    """Every number in an explorer's data, be it stored as text or not."""
    if isinstance(data, dict | list):
        parts = data.values() if isinstance(data, dict) else data
        return [number for part in parts for number in numbers_in(part)]
    found = re.findall(r"-?\d[\d,]*\.?\d*", str(data))
    return [float(text.replace(",", "")) for text in found]
