"""Every function gives the same for a polars or pyarrow table as for a pandas one."""

import io
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import sae_stan as sae
from tests import simulated
from tests.output.saved_fits import AREAS, CENSUS, FIXTURES, MEMBERS, PEOPLE, SURVEYED
from tests.seeds import salted
from tests.support import load_short_fit

SAMPLE = simulated.sample(PEOPLE, 20).reset_index(drop=True)
HOMES = CENSUS.reset_index(drop=True)
DIRECT = pd.DataFrame({"area": AREAS["area"], "estimate": AREAS["y"], "se": AREAS["se"], "n": 9})
TOTALS = pd.DataFrame({"area": range(5, -1, -1), "Intercept": np.arange(60.0, 66)})


@cache
def saved(family):
    return load_short_fit(FIXTURES / "format-1" / f"{family}.nc")


def estimates():
    table = saved("area").estimates()
    table.attrs = {}
    return table


def pixels(figure):
    image = io.BytesIO()
    figure.savefig(image, format="raw", dpi=30)
    return image.getvalue()


def benchmarked(form):
    draws = saved("area").area_draws(AREAS, size="N")
    regions = saved("area").estimates(AREAS, size="N", by="region")[["region", "estimate"]]
    parents, sizes = (form(AREAS[["area", name]][::-1]) for name in ("region", "N"))
    return sae.summarise(sae.benchmark(draws, form(regions[::-1]), parents=parents, sizes=sizes))


def benchmarked_classes(form):
    fit = saved("multinomial")
    draws = fit.area_draws(HOMES, size="members")
    shares = sae.summarise(draws).pivot(index="ward", columns="category", values="estimate")
    return sae.summarise(sae.benchmark(draws, form(shares.reset_index()), parents="ward"))


def written(write, path):
    write(path)
    return path.read_text(encoding="utf-8")


def built(model, *arguments, **options):
    return repr(model(*arguments, **options))


CALLS = {
    "area": lambda f, _: sae.AreaModel("y ~ x", f(AREAS), area="area", se="se").direct(),
    "count": lambda f, _: built(sae.CountModel, "visits ~ sex", f(SAMPLE), area="area"),
    "binary": lambda f, _: built(
        sae.BinaryModel, "sex ~ age", f(SAMPLE), area="area", success="male"
    ),
    "nested": lambda f, _: built(sae.NestedErrorModel, "income ~ age", f(SAMPLE), area="area"),
    "mquantile": lambda f, _: built(sae.MQuantileModel, "income ~ age", f(SAMPLE), area="area"),
    "dirichlet": lambda f, _: built(
        sae.DirichletModel, "health", f(MEMBERS), area="ward", order=simulated.CLASSES
    ),
    "multinomial": lambda f, _: built(sae.MultinomialModel, "health ~ x", f(MEMBERS), area="ward"),
    "estimates": lambda f, _: saved("count").estimates(f(PEOPLE)),
    "project": lambda f, _: sae.project(
        saved("dirichlet"),
        "~ x",
        f(SURVEYED),
        f(HOMES),
        size="members",
        draws=16,
        seed=salted(1),
        progress=False,
    ).estimates(),
    "direct": lambda f, _: sae.direct("income", f(SAMPLE), area="area"),
    "calibrate": lambda f, _: sae.calibrate("~ sex", f(SAMPLE), population=f(PEOPLE)),
    "totals": lambda f, _: sae.calibrate("~ 1", f(SAMPLE), totals=f(TOTALS), area="area"),
    "link": lambda f, _: sae.link_households(f(HOMES[:9]), f(HOMES), area="ward", on=["x"]),
    "smooth": lambda f, _: sae.smooth_variances(f(DIRECT)),
    "beside": lambda f, _: sae.beside_direct(f(estimates()), f(DIRECT)),
    "reduction": lambda f, _: sae.cv_reduction(
        f(estimates()), f(DIRECT), f(simulated.lattice(3, 4))
    ),
    "benchmark": lambda f, _: benchmarked(f),
    "classes": lambda f, _: benchmarked_classes(f),
    "edges": lambda f, _: sae.Neighbours.from_edges(f(simulated.lattice(3, 4))).edges,
    "intervals": lambda f, _: pixels(sae.plots.intervals(f(estimates()), f(DIRECT))),
    "against": lambda f, _: pixels(sae.plots.against_direct(f(estimates()), f(DIRECT))),
    "cv": lambda f, _: pixels(sae.plots.cv(f(estimates().assign(n=9)), f(DIRECT))),
    "export": lambda f, folder: written(lambda p: sae.export(f(estimates()), p), folder / "a.csv"),
}


@pytest.mark.filterwarnings("ignore:The projected share")
@pytest.mark.parametrize("name", CALLS)
def test_the_result_does_not_depend_on_the_kind_of_table(name, tmp_path):
    expected = CALLS[name](lambda table: table, tmp_path)
    for form in (
        lambda table: pl.from_pandas(table).lazy(),
        lambda table: pa.Table.from_pandas(table, preserve_index=False),
    ):
        found = CALLS[name](form, tmp_path)
        if isinstance(expected, pd.DataFrame | pd.Series):
            pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected))
        else:
            assert found == expected


def test_a_report_takes_polars_tables(tmp_path):
    table, direct = pl.from_pandas(estimates()), pl.from_pandas(DIRECT)
    options = {"direct": direct, "aggregates": {"Once more": table}, "checks": False}
    page = written(lambda p: sae.report(saved("area"), p, table, **options), tmp_path / "a.html")
    assert "Once more" in page and "Direct against model" in page
