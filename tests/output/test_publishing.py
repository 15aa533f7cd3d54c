import html
import re

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from shapely import box

import sae_stan as sae
from tests import simulated
from tests.output.pages import explorers, rows_of
from tests.seeds import generator
from tests.support import fit

LABELS = [
    "<script>document.title='run'</script>",
    "=SUM(1,2)",
    "@x",
    r"$\bad{$",
    "007",
    "-1",
    "Évry",
    "{{ 7*7 }}",
]


@pytest.fixture(scope="module")
def hostile():
    # The lowest estimate is unreliable, and no two are so near as to share a colour.
    table = simulated.areas(count=8).assign(area=LABELS, se=0.03)
    table["y"] = generator(1).permutation(np.linspace(0.01, 0.3, 8))
    table.attrs["simulated"] = True
    shapes = geopandas.GeoDataFrame(
        {"area": LABELS}, geometry=[box(i, 0, i + 1, 2) for i in range(8)]
    )
    return fit(sae.AreaModel("y ~ 1", table, area="area", se="se", n="n")), shapes


@pytest.fixture(scope="module")
def page(hostile, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    with pytest.warns(sae.DataWarning, match="have a shape and no estimate"):
        sae.report(
            hostile[0],
            path,
            hostile[0].estimates()[:7],
            boundaries=hostile[1],
            title="<b>Rates</b>",
        )
    return path


def test_the_report_is_whole_and_in_order(page):
    text = page.read_text(encoding="utf-8")
    headings = ["Estimates", "Direct against model", "Checks", "Model and method"]
    assert re.findall(r"<h2[^>]*>(.*?)</h2>", text) == headings
    assert text.index("Simulated data") < text.index("Converged") < text.index("<h2")
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', text)
    )
    assert all(word in text for word in ("Lomax", "stanli", "Seed", "have a shape and no estimate"))
    assert text.count("<script>") == 1 and "<b>" not in text
    assert set(rows_of(explorers(page)[0])["area"]) == set(LABELS[:7])


def test_labels_stay_text_in_spreadsheets(hostile, tmp_path):
    table = hostile[0].estimates()
    for name in ("a.xlsx", "a.csv"):
        sae.export(table, tmp_path / name, fit=hostile[0])
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert [(cell.value, cell.data_type) for cell in book["estimates"]["A"][1:]] == [
        (label, "s") for label in LABELS
    ]
    assert np.allclose([cell.value for cell in book["estimates"]["B"][1:]], table["estimate"])
    notes = dict(book["notes"].values)
    assert "Converged" in notes["Verdict"] and "Simulated" in notes and "95%" in notes["lower"]
    written = sae.read_table(tmp_path / "a.csv")
    assert written["area"].tolist() == [LABELS[0], "'=SUM(1,2)", "'@x", *LABELS[3:]]
    assert (written["data"] == "simulated").all() and np.allclose(written["sd"], table["sd"])
    assert "Seed" in pd.read_csv(tmp_path / "a.notes.csv")["item"].tolist()


def test_failures_reach_every_output(sample, cells, tmp_path):
    model = sae.CountModel(
        "visits ~ age", sample.assign(secret="Rue 42"), area="area", dispersion="none"
    )
    with pytest.warns(sae.ConvergenceWarning):
        fitted = fit(model, draws=30)
    table = fitted.estimates(cells, size="N")
    sae.report(fitted, tmp_path / "a.html", table)
    sae.export(table, tmp_path / "a.csv")
    text = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "NOT CONVERGED" in text and "Rue 42" not in text
    advice, _, record = fitted.check().advice[0].partition(" The answer furthest from")
    assert advice in html.unescape(text) and record not in html.unescape(text)
    assert (pd.read_csv(tmp_path / "a.csv")["warning"].str.startswith("not converged")).all()


def test_plots_draw_the_tables_numbers(hostile, count_fit):
    fitted, shapes = hostile
    table, direct = fitted.estimates(), fitted.model.direct()

    def points(figure, collection=0):
        return figure.axes[0].collections[collection].get_offsets()

    assert np.allclose(
        points(sae.plots.against_direct(table, direct[::-1])),
        np.column_stack([direct["estimate"], table["estimate"]]),
    )
    assert np.allclose(points(sae.plots.cv(table)), table[["n", "cv"]])
    assert np.allclose(
        points(sae.plots.mean_variance(count_fit, least=2)),
        count_fit.model.cell_moments().dropna()[["mean", "variance"]],
    )
    ranked = sae.plots.intervals(table)
    assert (
        ranked.axes[0].get_yticklabels()[-1].get_text()[:4]
        == table["area"][table["estimate"].idxmax()].replace("$", r"\$")[:4]
    )
    assert ranked.get_supxlabel() == "Simulated data"

    filled, hatched = sae.plots.choropleth(table[::-1], shapes).axes[0].collections
    assert np.array_equal(
        np.argsort(-filled.get_facecolors().sum(axis=1)), np.argsort(table["estimate"])
    )
    assert 0 < len(hatched.get_paths()) == (table["reliability"] == "unreliable").sum()
    with pytest.raises(sae.DataError, match=r"missing from the boundaries: 'Évry'.*accents"):
        sae.plots.choropleth(table, shapes.replace("Évry", "Evry"))


def test_ranked_estimates_stand_out_among_thousands_of_intervals():
    estimate = np.linspace(0, 1, 12_000)
    table = pd.DataFrame({"area": range(len(estimate)), "estimate": estimate}).assign(
        lower=estimate - 1, upper=estimate + 1, reliability="caution"
    )
    figure = sae.plots.intervals(table)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    brightness = np.asarray(canvas.buffer_rgba())[::-1, :, :3].mean(axis=2)
    x, y = figure.axes[0].transData.transform([(0.5, 6000), (1, 6000)]).astype(int).T
    at_estimate, inside_interval = brightness[y, x]
    assert at_estimate + 50 < inside_interval < 240
