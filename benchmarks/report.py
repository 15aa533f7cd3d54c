"""Time the report on large tables of simulated estimates, in Python and then in Chromium.

python -m benchmarks.report [FOLDER]   # the pages are kept in FOLDER
"""

import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely

from benchmarks.common import REFERENCE
from sae_stan import report
from tests.output.browser import Browser, chromium
from tests.output.pages import made_up, plain_fit


def winding(cells: Any, width: float) -> Any:
    """Borders with about 40 points to a cell, bent alike on both of their sides."""
    dense = shapely.segmentize(cells, width / 10)
    return shapely.transform(dense, lambda xy: xy + width / 14 * np.sin(11 / width * xy[:, ::-1]))


def counties() -> tuple[pd.DataFrame, Any]:
    """The land nearest to each county's centre stands in for the county."""
    table = pd.read_csv(REFERENCE / "us_counties_1980" / "elect80.csv", dtype={"FIPS": str})
    centres = shapely.multipoints(table[["long", "lat"]].to_numpy())
    cells = shapely.get_parts(shapely.voronoi_polygons(centres, ordered=True))
    land = shapely.concave_hull(centres, 0.08).buffer(0.3, quad_segs=2).simplify(0.1)
    shapes = winding(shapely.intersection(cells, land), 0.5)
    columns = {"fips": table["FIPS"], "name": "County " + table["FIPS"]}
    return made_up(fips=table["FIPS"]), geopandas.GeoDataFrame(columns, geometry=shapes, crs=4326)


def wards() -> tuple[pd.DataFrame, Any]:
    ward = np.arange(12_234)
    y, x = np.divmod(ward, 160)
    shapes = winding(shapely.box(x, y, x + 1, y + 1), 1)
    columns = {"ward": ward, "name": [f"वडा {number}" for number in ward]}
    table = made_up(ward=ward, category=["poor", "fair", "good"])
    return table, geopandas.GeoDataFrame(columns, geometry=shapes)


def seconds(browser: Browser, action: Any, *arguments: Any) -> float:
    start = time.perf_counter()
    action(*arguments)
    browser.settle()
    return time.perf_counter() - start


def measure(name: str, table: pd.DataFrame, shapes: Any, folder: Path) -> dict[str, Any]:
    path, fit, start = folder / f"{name}.html", plain_fit(), time.process_time()
    report(fit, path, table, boundaries=shapes, names="name", checks=False)
    row = {"case": name, "write": time.process_time() - start, "MB": path.stat().st_size / 1e6}
    switches = [("Map", "Coefficient of variation"), ("Map", "Estimate")]
    if "category" in table:
        switches = [("Class", "good"), ("Class", "poor")]
    with chromium() as browser:
        steps = {
            "load": [(browser.open, path)] * 3,
            "switch": [(browser.choose, *each) for each in (2 * switches)[:3]],
            "point": [(browser.hover, ".areas path", number) for number in (10, 900, 2000)],
            "search": [(browser.search, text) for text in ("1", "12", "123")],
        }
        return row | {k: median(seconds(browser, *each) for each in v) for k, v in steps.items()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as spare:
        folder = Path(sys.argv[1] if sys.argv[1:] else spare).resolve()
        rows = [measure(case.__name__, *case(), folder) for case in (counties, wards)]
    print("Simulated estimates. Times are in seconds.")
    print(pd.DataFrame(rows).round(2).to_string(index=False))
