"""The report as its readers meet it, in Chromium."""

import numpy as np
import pytest
from matplotlib import colormaps

import sae_stan as sae
from tests.output.browser import chromium
from tests.output.pages import grid, made_up, plain_fit

pytestmark = pytest.mark.external

ATTACK = "</script><!--<script><img src=x onerror=\"document.title='run'\">"
CODES = [f"w{i:02}" for i in range(40)]
NAMES = dict.fromkeys(CODES, "Plain") | {"w05": ATTACK, "w20": "القاهرة", "w33": "Đà Nẵng"}
TABLE = made_up(area=CODES, category=["poor", ATTACK], year=[2020, 2021])
TABLE.loc[
    (TABLE["area"] == "w07") | (TABLE["category"] == "poor") & (TABLE["year"] == 2020), "n"
] = 2
FIRST = TABLE[(TABLE["category"] == ATTACK) & (TABLE["year"] == 2021)].set_index("area")
CELLS, POINTED = ".explorer td:first-child", "tr.pointed td:first-child"


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    table = sae.suppress(TABLE, min_n=5).rename(columns={"area": "<!--"})
    options = {"names": NAMES, "boundaries": grid(code=CODES), "boundary_area": "code"}
    sae.report(plain_fit(), path, table, title=ATTACK, checks=False, **options)
    return path


@pytest.fixture
def page(browser, path):
    """Whatever a test does, the page raises no error and asks for nothing."""
    browser.open(path)
    yield browser
    assert not browser.seen("Runtime.exceptionThrown") and not browser.seen("Log.entryAdded")
    asked = {each["request"]["url"] for each in browser.seen("Network.requestWillBeSent")}
    assert {url for url in asked if not url.startswith("data:")} == {path.as_uri()}


def test_pointing_at_the_map_shows_the_area_and_finds_its_row(page):
    page.hover(".areas path", 33)
    row = FIRST.loc["w33"]
    assert page.texts(".tip div")[:3] == [
        "Đà Nẵng (w33)",
        f"Estimate: {row['estimate']:,.0f}",
        f"95% interval: {row['lower']:,.0f} to {row['upper']:,.0f}",
    ]
    assert page.texts(POINTED) == ["w33"]
    page.hover("h1")
    assert not page.texts(".tip") and not page.texts(POINTED)
    page.tap(".areas path", 7)
    assert page.texts(".tip div") == ["Plain (w07)", "Suppressed: small sample"]
    assert page.texts("tr.pointed td")[2:5] == ["suppressed"] * 3


def test_the_table_and_the_ranked_plot_point_at_the_map(page):
    def outlined():
        found = "$$('.areas path').map(e => e.getAttribute('d'))"
        return page.run(f"{found}.indexOf($('.overlay .pointed').getAttribute('d'))")

    page.hover(CELLS, 3)
    assert outlined() == 3
    page.hover(".ranked text[text-anchor=end]")
    assert CODES[outlined()] == FIRST["estimate"].drop("w07").idxmax()
    page.hover("h1")
    page.run("$('.explorer tbody').lastChild.focus()")
    page.send("Input.dispatchKeyEvent", type="keyDown", key="ArrowDown")
    assert outlined() == 15 and page.texts(POINTED) == ["w15"]


def test_search_ignores_case_and_accents(page):
    for query, codes in [("DA NANG", ["w33"]), ("قاهرة", ["w20"]), ("W3", CODES[30:]), (".*", [])]:
        page.search(query)
        assert page.texts(CELLS) == codes


def test_sorting_runs_through_all_the_pages_with_the_suppressed_last(page):
    rising = FIRST["estimate"].drop("w07").round().sort_values()
    for expected in (rising, rising[::-1]):
        page.click(".explorer th", 2)
        codes = []
        for _ in range(3):
            codes += page.texts(CELLS)
            page.click(".next")
        assert codes[-1] == "w07" and rising[codes[:-1]].tolist() == expected.tolist()


def test_selectors_recolour_the_map_on_a_scale_that_the_periods_share(page):
    page.choose("Period", "2020")
    own = TABLE[(TABLE["category"] == ATTACK) & (TABLE["n"] > 2)]
    for title, name, palette in [
        ("Estimate", "estimate", "YlGnBu"),
        ("Coefficient of variation", "cv", "Oranges"),
    ]:
        page.choose("Map", title)
        fills = page.run("$$('.areas path').map(e => getComputedStyle(e).fill.match(/\\d+/g))")
        shares = ((own[name] - own[name].min()) / np.ptp(own[name]))[own["year"] == 2020]
        expected = colormaps[palette](shares)[:, :3]
        # A step of the palette, and the rounding of the figures.
        assert np.allclose(np.delete(np.array(fills, float), 7, 0) / 255, expected, atol=0.02)
    assert page.texts(".map .keys span") == ["unreliable", "suppressed"]
    page.choose("Class", "poor")
    assert page.texts(".selection") == ["Class: poor · Period: 2020"]
    assert page.texts(".map .keys span") == ["suppressed"] and not page.texts(".scale, .ranked")


def test_hostile_labels_stay_text(page):
    page.hover(".areas path", 5)
    assert page.texts(".tip div")[0] == f"{ATTACK} (w05)"
    assert page.texts("tr.pointed td")[1] == ATTACK and page.texts(".explorer th")[0] == "<!--"
    assert page.run("document.title") == f"{ATTACK} (simulated data)"
    assert page.run("$$('img').map(e => e.naturalWidth > 100)") == [True, True]
    page.search("w20")
    assert page.run("getComputedStyle($$('.explorer td')[1]).direction") == "rtl"


def test_print_has_every_row_and_no_controls(page):
    count = "window.printed = document.querySelector('tbody').rows.length"
    page.run(f"addEventListener('beforeprint', () => {count})")
    page.send("Page.printToPDF", pageRanges="1")
    assert page.run("printed") == 40 and len(page.texts(CELLS)) == 15
    page.send("Emulation.setEmulatedMedia", media="print")
    shown = page.texts("select, input, .pager"), page.texts(".selection, .legend, #rule, #verdict")
    page.send("Emulation.setEmulatedMedia", media="")
    assert list(map(len, shown)) == [0, 4]


def test_a_phone_needs_no_sideways_scrolling(browser, path):
    browser.open(path, width=360, height=700)
    browser.tap(".areas path", 39)
    assert browser.texts(".tip") and browser.run("document.documentElement.scrollWidth") <= 360


def test_without_scripts_there_are_plain_tables(browser, path):
    browser.open(path, scripts=False)
    assert browser.texts("noscript td:first-child") == CODES * 4 and browser.texts("#verdict")
