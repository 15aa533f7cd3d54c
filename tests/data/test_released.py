from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from sae_stan.data.columns import Table
from sae_stan.data.formula import Design, Formula
from sae_stan.data.released import reading_as_saved
from sae_stan.errors import collect_notes
from sae_stan.fitting.fit_file import read_fit, write_fit
from tests.seeds import generator, salted

TABLE = pd.DataFrame({"x": [1, 2, 3, 4], "z": [0, 5, 0, 1], "job": list("baab")})


def as_saved(terms):
    with collect_notes(quiet=True) as notes, reading_as_saved("0.1.0", ""):
        return Design(Formula(f"~ {terms}", with_response=False), Table(TABLE, "survey")), notes


@pytest.mark.parametrize(
    ("terms", "name", "then"),
    [
        ("I(x^2)", "I(x ^ 2)", [3, 0, 1, 6]),
        ("I((x + 1)^2)", "I(x + 1 ^ 2)", [0, 1, 6, 7]),
        ("I((x > 1) + (z > 0))", "I((x > 1) + (z > 0))", [0, 1, 1, 1]),
        ("x + x**2", "x", [1, 2, 3, 4]),
        ("x / z", "x:z", [0, 10, 0, 4]),
    ],
)
def test_a_changed_term_keeps_its_values_and_is_noted(terms, name, then):
    design, notes = as_saved(terms)
    assert design.names[-1] == name
    assert design.apply(Table(TABLE, "population"))[:, -1].tolist() == then
    assert len(notes) == 1


def test_an_unchanged_formula_gets_no_note():
    assert not as_saved("I(x**2) + bs(x, df=3) + C(z > 0) + poly(z, 2) + I(job == 'a')")[1]


def test_an_old_fit_opens_with_its_own_estimates_and_a_warning(tmp_path):
    rng = generator(0)
    survey = pd.DataFrame({"ward": np.repeat(range(8), 10), "age": rng.integers(16, 80, 80)})
    survey["y"] = rng.normal(size=8)[survey["ward"]] + rng.normal(size=80)
    with collect_notes(quiet=True), reading_as_saved("0.1.0", ""):
        model = sae.NestedErrorModel("y ~ I(age^2)", survey, area="ward")
    fit, path = model.fit(seed=salted(1), engine="exact", progress=False), tmp_path / "fit.nc"
    fit.save(path)
    # The second round saves a refit of the loaded model, as a later version would.
    for version in ("0.1.0", "9.0"):
        saved = read_fit(path)
        write_fit(path, replace(saved, provenance=saved.provenance | {"package_version": version}))
        with pytest.warns(sae.DataWarning, match=r"0\.1\.0.*age\^2.*fit it again"):
            loaded = sae.load(path)
        pd.testing.assert_frame_equal(loaded.estimates(survey), fit.estimates(survey))
        loaded.model.fit(seed=salted(1), engine="exact", progress=False).save(path)
