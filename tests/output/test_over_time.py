"""Plots, reports and exports of estimates by period, of changes and of rates."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps

import sae_stan as sae
from sae_stan.output import page as page_module
from tests.output.pages import explorers
from tests.small_panels import YEARS, fitted, panel, people, squares


@pytest.fixture(scope="module")
def table():
    return fitted("normal").estimates()


@pytest.fixture(scope="module")
def changes():
    return sae.summarise(sae.change(fitted("normal").area_draws(), 2010, 2012))


@pytest.fixture
def page(tmp_path, monkeypatch):
    """A report's text. Its figures are made, but not turned into pictures, which is slow."""
    monkeypatch.setattr(page_module, "_picture", lambda figure: "")

    def write(fit, *tables, **options):
        sae.report(fit, tmp_path / "report.html", *tables, checks=False, **options)
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return write


def lines_of(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_a_trend_has_its_periods_spaced_and_its_forecast_apart(table):
    (ax,) = sae.plots.trends(table, fitted("normal").model.direct(), areas=["a03"]).axes
    own = table.query("area == 'a03'").sort_values("year")
    points, lines = np.c_[own["year"] - 2010, own["estimate"]], lines_of(ax)
    assert np.allclose(lines["model"], points[:4]) and np.allclose(lines["forecast"], points[3:])
    assert np.allclose(lines["no sample"], points[[1, 4]])
    given = panel().query("area == 'a03'").sort_values("year")["y"]
    assert np.allclose(lines["direct"][:, 1], given, equal_nan=True)
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {*own["lower"][:4], *own["upper"][:4]}


@pytest.mark.slow
def test_trends_say_when_areas_are_left_out(table):
    many = pd.concat([table, table.assign(area="b" + table["area"])])
    figure = sae.plots.trends(many)
    assert len(figure.axes) == 12 and "12 of 20 areas" in figure.legends[0].get_title().get_text()
    with pytest.raises(sae.DataError, match="no area 'a99'"):
        sae.plots.trends(table, areas=["a99"])


def test_a_table_without_attrs_needs_its_periods_named(table):
    bare = table.copy()
    bare.attrs = {}
    with pytest.raises(sae.DataError, match="time="):
        sae.plots.trends(bare)
    (ax,) = sae.plots.trends(bare, areas="a00", time="year").axes
    assert list(lines_of(ax)["model"][:, 0]) == [0, 1, 2, 5]


def test_direct_estimates_that_pool_the_periods_are_refused(table):
    with pytest.raises(sae.DataError, match="not by period"):
        sae.plots.trends(table, sae.direct("poor", people(), area="area"))


def test_maps_of_all_periods_share_one_scale(table):
    *maps, bar = sae.plots.choropleth(table, squares()).axes
    low, high = table["estimate"].min(), table["estimate"].max()
    assert bar.get_ylim() == pytest.approx((low, high))
    for ax, year in zip(maps, YEARS, strict=False):
        values = table.query("year == @year").sort_values("area")["estimate"]
        expected = colormaps["YlGnBu"]((values - low) / (high - low))
        assert ax.get_title() == str(year) + " (forecast)" * (year == 2016)
        assert np.allclose(ax.collections[0].get_facecolor(), expected, atol=0.02)


def test_one_period_can_be_picked(table):
    own, direct = table.query("year == 2012"), fitted("normal").model.direct()
    figure = sae.plots.choropleth(table, squares(), period=2012, columns="estimate")
    assert figure.axes[1].get_ylim() == pytest.approx(own["estimate"].agg(["min", "max"]).tolist())
    for plot, axis, name in [
        (sae.plots.intervals, 0, "estimate"),
        (sae.plots.against_direct, 1, "estimate"),
        (sae.plots.cv, 1, "cv"),
    ]:
        drawn = [c.get_offsets() for c in plot(table, direct, period=2012).axes[0].collections]
        assert sorted(own[name]) in [sorted(points[:, axis]) for points in drawn]
    with pytest.raises(sae.DataError, match="period 2013"):
        sae.plots.intervals(table, period=2013)


def test_changes_are_mapped_about_zero_and_never_graded(changes):
    figure, most = sae.plots.choropleth(changes, squares()), changes["estimate"].abs().max()
    assert figure.axes[1].get_ylim() == pytest.approx((-most, most))
    keys = {text.get_text() for text in sae.plots.intervals(changes).legends[0].get_texts()}
    assert keys and keys <= {"rose", "fell", "unclear"}
    pooled = sae.direct("poor", people(), area="area")
    for attempt in (sae.plots.cv, sae.plots.against_direct, sae.beside_direct):
        with pytest.raises(sae.DataError, match="changes between periods"):
            attempt(changes, pooled)


def test_exported_changes_have_a_direction_and_no_cv(changes, tmp_path):
    moved = changes[:3].assign(lower=[0.1, -0.2, -0.1], upper=[0.2, -0.1, 0.1])
    sae.export(moved, tmp_path / "changes.csv")
    written = pd.read_csv(tmp_path / "changes.csv")
    assert list(written["direction"]) == ["rose", "fell", "unclear"]
    assert not {"cv", "reliability"} & set(written)
    notes = (tmp_path / "changes.notes.csv").read_text()
    assert "from 2010 to 2012" in notes and "CV" not in notes


def test_report_of_a_time_model(page, changes, tmp_path):
    fit = fitted("normal")
    text = page(fit, boundaries=squares(), changes=changes, validation=fit.validate())
    assert all(words in text for words in ("Trends", "for 2016 are forecasts", "over 39 pairs"))
    levels, moves = explorers(tmp_path / "report.html")
    (periods,) = levels["choices"]
    assert periods["options"][periods["start"] :] == ["2015", "2016 (forecast)"]
    (scale,), most = moves["views"][0]["scales"].values(), changes["estimate"].abs().max()
    assert scale["limits"] == pytest.approx([-most, most]) and "2,010" not in text


@pytest.mark.slow
def test_report_of_changes_has_no_grades(page, changes):
    body = page(fitted("normal"), changes).split("<body>")[1].split("<template")[0]
    assert f"{(changes['lower'] > 0).sum()} rose" in body
    assert "unreliable" not in body and ">CV<" not in body


@pytest.mark.slow
def test_report_of_rates_says_that_zeros_have_no_cv(page):
    assert f"leave out {(panel()['rate'] == 0).sum()} direct" in page(fitted("binomial"))


@pytest.mark.slow
def test_report_of_a_binary_model_takes_direct_estimates_by_period(page, quiet):
    fit, population = fitted("binary"), panel()[["area", "year", "x", "N"]]
    direct = sae.direct("poor", people(), area=["year", "area"])
    text = page(fit, fit.estimates(population, size="N"), direct=direct)
    assert f"over {direct['cv'].notna().sum()} pairs" in text and "2016 are forecasts" in text
