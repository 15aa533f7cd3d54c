"""Labels in other scripts. The only fonts used are those that come with matplotlib."""

import base64
import io
import re
from pathlib import Path

import matplotlib
import pytest

import sae_stan as sae
from sae_stan.plots import lettering
from tests.output.pages import made_up, plain_fit


@pytest.fixture(autouse=True)
def one_other_font(monkeypatch):
    font = Path(matplotlib.get_data_path()) / "fonts" / "ttf" / "STIXGeneral.ttf"
    monkeypatch.setattr(lettering, "_installed_fonts", lambda: [str(font)])


def test_a_plot_falls_back_on_a_font_with_the_letter():
    figure = sae.plots.intervals(made_up(area=["の"]))
    figure.savefig(drawn := io.StringIO(), format="svg")
    assert re.search(r"STIXGeneral-Regular-\w+", drawn.getvalue())
    assert "LastResort" not in drawn.getvalue()


def test_letters_that_no_font_has_get_one_warning():
    with pytest.warns(sae.DataWarning, match="'京', '北'.*Install") as caught:
        sae.plots.intervals(made_up(area=["北京"])).savefig(io.BytesIO(), dpi=20)
    assert len(caught) == 1


def test_a_figure_of_the_report_keeps_such_names_as_text(tmp_path):
    table, name = made_up(area=[1], year=[2020, 2021]), "काठमाडौं 北京 <b>"
    sae.report(plain_fit(), tmp_path / "a.html", table, names={1: name}, checks=False)
    (image,) = re.findall(r'svg\+xml;base64,([^"]*)', (tmp_path / "a.html").read_text("utf-8"))
    assert "काठमाडौं 北京 &lt;b&gt; / 1</text>" in base64.b64decode(image).decode()
