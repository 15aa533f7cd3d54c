"""Small real data sets. CREDITS.md, beside the files, gives their sources and licences."""

from pathlib import Path

import pandas as pd

from ..data.neighbours import Neighbours
from ..errors import check_choice

__all__ = [
    "corn",
    "corn_counties",
    "milk",
    "north_carolina",
    "north_carolina_neighbours",
    "oregon_pixels",
    "oregon_plots",
    "path",
]


def path(name: str) -> Path:
    """Where a shipped file is, for example ``"north_carolina.geojson"``."""
    folder = Path(__file__).parent
    files = [file.name for file in folder.iterdir() if file.suffix in (".csv", ".geojson")]
    check_choice("name", name, sorted(files))
    return folder / name


def milk() -> pd.DataFrame:
    """Direct estimates of spending on milk in 43 US areas (Arora & Lahiri 1997)."""
    return pd.read_csv(path("milk.csv"))


def corn() -> pd.DataFrame:
    """Hectares of corn and soybeans in 37 Iowa segments (Battese, Harter & Fuller 1988)."""
    return pd.read_csv(path("corn_segments.csv"))


def corn_counties() -> pd.DataFrame:
    """The 12 counties of ``corn``: their segments, and mean pixels under the survey's names."""
    names = {"ave_corn_pixel": "corn_pixel", "ave_soybeans_pixel": "soybeans_pixel"}
    return pd.read_csv(path("corn_counties.csv")).rename(columns=names)


def north_carolina() -> pd.DataFrame:
    """Births and sudden infant deaths in 100 counties, 1974-78 and 1979-84 (Cressie 1991)."""
    return pd.read_csv(path("north_carolina.csv"), dtype={"fips": str})


def north_carolina_neighbours(graph: str = "CR85") -> Neighbours:
    """``"CR85"`` is connected; ``"CC89"`` has two islands."""
    check_choice("graph", graph, ["CR85", "CC89"])
    edges = pd.read_csv(path(f"north_carolina_{graph.lower()}.csv"), dtype=str)
    return Neighbours.from_edges(edges, areas=north_carolina()["fips"])


def oregon_plots() -> pd.DataFrame:
    """Live tree biomass, canopy cover and elevation on 1,494 inventory plots in Oregon."""
    return pd.read_csv(path("oregon_plots.csv"), dtype={"fips": str})


def oregon_pixels() -> pd.DataFrame:
    """The population of ``oregon_plots``: 10,060 pixels in 36 counties, the plots among them."""
    return pd.read_csv(path("oregon_pixels.csv"), dtype={"fips": str})
