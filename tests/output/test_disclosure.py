"""What is suppressed must show in no output, and a saved fit may leave columns out."""

import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from sae_stan.output import page as page_module
from tests import simulated
from tests.output.pages import explorers, grid, made_up, numbers_in, plain_fit, rows_of
from tests.support import fit, load_short_fit, short_fit

SECRET = 77_777_777.0
HOMES = simulated.homes(areas=8, size=100).assign(name=lambda t: "person " + t.index.astype(str))
HOMES["income"] *= 10_000  # so that no two figures are within a half of each other by chance
SAMPLE = HOMES[HOMES.index % 100 < np.array([1, 4, 30, 30, 30, 30, 30, 0])[HOMES["area"]]]
SAMPLE = SAMPLE.assign(income=SAMPLE["income"].mask(SAMPLE["area"] == 0, SECRET))


@pytest.fixture(scope="module")
def incomes():
    model = sae.NestedErrorModel("income ~ x", SAMPLE, area="area", transform="log")
    return fit(model, engine="exact", draws=100)


@pytest.fixture
def direct(quiet):
    return sae.direct("income", SAMPLE, area="area")


@pytest.fixture
def figures(monkeypatch):
    """The figures of the reports that are written, which are kept and not drawn."""
    kept = []
    monkeypatch.setattr(page_module, "_picture", kept.append)
    return kept


def holds(path, figures, value):
    """Whether the value is in the page's text, in its data, or among a figure's points."""
    found = numbers_in(explorers(path))
    for ax in (ax for figure in figures for ax in figure.axes):
        found += [x for marks in ax.collections for x in np.ma.compressed(marks.get_offsets())]
    in_text = f">{value:,.0f}<" in path.read_text("utf-8")
    return in_text or bool(np.isclose(found, value, rtol=0, atol=0.5).any())


def test_each_rule_withholds_its_own_figures(incomes, direct):
    table = incomes.estimates(HOMES)
    hidden = sae.suppress(table, min_n=5)
    assert hidden["estimate"].isna().tolist() == [True, True, *[False] * 5, True]
    assert hidden.loc[0, "estimate":"mcse_sd"].isna().all() and hidden["n"].equals(table["n"])
    paired = sae.beside_direct(sae.suppress(table, min_direct_n=5), direct)
    assert paired["estimate"].equals(table["estimate"])
    assert paired.loc[:1, "direct":"cv_reduction"].isna().all(axis=None)
    assert paired["direct"][2:7].notna().all()
    assert sae.suppress(direct, min_direct_n=2)["estimate"].isna().tolist()[:2] == [True, False]

    graded = incomes.estimates(HOMES, reliability=tuple(table["cv"].quantile([0.3, 0.7])))
    for grade, share in [("caution", 0.3), ("unreliable", 0.7)]:
        hidden = sae.suppress(graded, reliability=grade)
        assert hidden["estimate"].isna().equals(table["cv"] > table["cv"].quantile(share))
    twice = sae.suppress(sae.suppress(table, min_n=5), min_n=2)
    assert twice["estimate"].isna().sum() == 3 and twice.attrs["suppression"] == {"min_n": 5}


def test_an_answer_that_shows_through_the_model_is_withheld(incomes):
    table = incomes.estimates(HOMES.drop(range(1, 100)))
    assert table["estimate"][0] == pytest.approx(SECRET)
    assert np.isnan(sae.suppress(table, min_direct_n=3)["estimate"][0])


def test_unknown_sample_sizes_are_refused(incomes):
    with pytest.raises(sae.DataError, match="n is unknown"):
        sae.suppress(incomes.estimates(HOMES).assign(n=np.nan), min_n=3)


def test_a_report_never_shows_a_lone_answer_unless_told_to(incomes, direct, figures, tmp_path):
    table, path = incomes.estimates(HOMES), tmp_path / "report.html"
    paired = sae.beside_direct(table, direct)
    for given, options, least in [
        (table, {"direct": direct}, 3),
        (paired, {"aggregates": {"Paired": paired, "Direct": direct}}, 3),
        (sae.suppress(table, min_direct_n=1), {"direct": direct}, 1),
    ]:
        sae.report(incomes, path, given, checks=False, **options)
        assert holds(path, figures, SECRET) == (least == 1)
        assert (rows_of(explorers(path)[0])["direct"][0] == "suppressed") == (least == 3)
        assert f"Direct estimates with a sample size below {least}" in path.read_text("utf-8")


def test_direct_estimates_keep_a_rule_of_their_own(area_fit, figures, tmp_path):
    table, direct, path = area_fit.estimates(), area_fit.model.direct(), tmp_path / "report.html"
    least = int(direct["n"].max())
    options = {"direct": sae.suppress(direct, min_n=least), "validation": area_fit.validate()}
    sae.report(area_fit, path, table, checks=False, **options)
    points = [c.get_offsets() for figure in figures for c in figure.axes[0].collections]
    drawn = np.isin(direct["estimate"], np.concatenate(list(map(np.ma.compressed, points))))
    assert 0 < drawn.sum() < len(direct) and (drawn == (direct["n"] == least)).all()
    assert f"below {least} are withheld" in path.read_text("utf-8")


def test_a_page_does_not_depend_on_what_it_suppresses(tmp_path):
    """Not in its colours, their limits, its decimals or the order of its rows."""
    table = made_up(area=range(6), category=["a", "b"])
    table["n"] = np.where((table["area"] == 2) | (table["category"] == "b"), 2, 20)
    pages = []
    for factor in (1e-4, 1e4):
        moved = table.copy()
        moved.loc[table["n"] == 2, "estimate":"upper"] *= factor
        hidden = sae.suppress(moved.sort_values("estimate"), min_n=5)
        options = {"boundaries": grid(area=range(6)), "aggregates": {"Again": moved}}
        sae.report(plain_fit(), tmp_path / "a.html", hidden, checks=False, **options)
        pages.append((tmp_path / "a.html").read_bytes())
    assert pages[0] == pages[1]
    assert (rows_of(explorers(tmp_path / "a.html")[0])["upper"] == "suppressed").sum() == 7


def test_plots_take_a_table_that_is_wholly_suppressed():
    hidden = sae.suppress(made_up(area=[1, 2], year=[2020, 2021]), min_n=50)
    figure = sae.plots.choropleth(hidden, grid(area=[1, 2]), period=2020, columns="estimate")
    assert len(figure.axes) == 1 and "suppressed" in figure.legends[0].get_texts()[0].get_text()
    assert "suppressed" in sae.plots.intervals(hidden, period=2020).axes[0].get_title()
    assert np.isnan(sae.plots.trends(hidden, areas=[1]).axes[0].lines[0].get_ydata()).all()


def test_a_report_and_an_export_follow_the_rule_everywhere(incomes, direct, figures, tmp_path):
    draws = incomes.area_draws(HOMES)
    table, ranks = sae.summarise(draws), sae.ranks(draws)
    parts = incomes.estimates(HOMES, by=["area", "region"])
    hidden = sae.suppress(table, min_n=5)
    options = {"direct": direct, "aggregates": {"Parts": parts}, "ranks": ranks, "checks": False}
    options["boundaries"] = grid(area=range(8))
    sae.report(incomes, tmp_path / "report.html", hidden, **options)
    sae.export(sae.beside_direct(hidden, direct), tmp_path / "table.csv")
    for row, is_shown in [(1, False), (2, True)]:
        for figure in (table["estimate"][row], direct["estimate"][row]):
            assert holds(tmp_path / "report.html", figures, figure) == is_shown
    exported = pd.read_csv(tmp_path / "table.csv")
    assert exported.loc[:1, ["estimate", "lower", "direct"]].isna().all(axis=None)
    assert "below 5 are withheld" in (tmp_path / "table.notes.csv").read_text()
    with pytest.raises(sae.DataError, match="not of these estimates"):
        sae.report(incomes, tmp_path / "report.html", table, ranks=sae.ranks(2 * draws))


DESIGN = SAMPLE.assign(w=2.0 + SAMPLE["poor"], count=SAMPLE["members"] - 1, home=SAMPLE.index // 2)
DESIGN = DESIGN.assign(amount=DESIGN["income"] * DESIGN["poor"]).set_index("name", drop=False)
MODELS = {
    "binary": lambda: sae.BinaryModel(
        "I(income < 25e6) ~ 1 + (0 + x | region)", DESIGN, area="area", weights="w", psu=["village"]
    ),
    "count": lambda: sae.CountModel("count ~ x", DESIGN, area="area", exposure="w"),
    "two parts": lambda: sae.NestedErrorModel("amount ~ 1", DESIGN, area="area", zeros="~ x"),
    "classes": lambda: sae.DirichletModel("poor", DESIGN, area="area", household="home"),
    "area": lambda: sae.AreaModel(
        "estimate ~ 1",
        sae.direct("poor", DESIGN, area="area").assign(name="person"),
        area="area",
        se="se",
        likelihood="binomial",
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_fit_saved_with_the_used_columns_gives_the_same_estimates(name, tmp_path, quiet):
    fitted, path = short_fit(MODELS[name](), chains=1, draws=20), tmp_path / "fit.nc"
    fitted.save(path)
    assert b"person" in path.read_bytes()
    fitted.save(path, columns="used")
    assert b"person" not in path.read_bytes()
    asked = {} if name == "area" else {"population": HOMES, "inference": "projective"}
    assert load_short_fit(path).estimates(**asked).equals(fitted.estimates(**asked))


def test_a_failed_check_does_not_publish_the_answer_that_it_points_to(tmp_path, quiet):
    survey = SAMPLE.assign(income=SAMPLE["income"].mask(SAMPLE.index == 205, 9876543210.0))
    fitted = fit(sae.NestedErrorModel("income ~ x", survey, area="area"), engine="exact", draws=100)
    assert "9876543210, in row 205" in repr(fitted.verdict())
    sae.export(fitted.estimates(HOMES), tmp_path / "table.csv", fit=fitted)
    notes = (tmp_path / "table.notes.csv").read_text()
    assert "miscoded" in notes and "9876543210" not in notes


def test_an_exposure_is_not_passed_off_as_a_sample_size(tmp_path, quiet):
    fitted = short_fit(MODELS["count"](), chains=1, draws=20)
    sae.report(fitted, tmp_path / "report.html", checks=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Observed exposure" in page and "The sample size." not in page
    with pytest.warns(sae.DataWarning, match="n is the sum of 'w'"):
        sae.suppress(fitted.estimates(), min_n=5)
