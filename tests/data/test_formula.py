import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from sae_stan.data.columns import Table
from sae_stan.data.formula import Design, Formula


def design(terms, table):
    return Design(Formula(f"~ {terms}", with_response=False), Table(table, "survey"))


@pytest.mark.parametrize(
    "term",
    [
        "I(open('{path}', 'w'))",
        "{{__import__('pathlib').Path('{path}').touch()}}",
        "I(x.to_csv('{path}'))",
        "np.save('{path}', x)",
        "I([open('{path}', 'w') for _ in x])",
        "I((lambda: open('{path}', 'w'))())",
        'C(x, levels=eval(\'open("{path}", "w")\'))',
        'I(x + f\'{{open("{path}", "w")}}\')',
    ],
)
def test_a_formula_cannot_run_code(tmp_path, areas, term):
    target = tmp_path / "made.npy"
    for formula in ("y ~ {}", "{} ~ x"):
        with pytest.raises(sae.DataError):
            sae.AreaModel(
                formula.format(term.format(path=target.as_posix())), areas, area="area", se="se"
            )
    assert not target.exists()


@pytest.mark.parametrize(
    "terms",
    [
        "center(income) + scale(visits) + np.log(income)",
        "poly(income, 2) + C(age, contr.treatment(base=2)):sex",
        "bs(income, df=4)",
        "I(sex == 'male') * sqrt(`the count`) + log(`the count` + 1)",
        "C(visits > 3) + C(`the group`)",
    ],
)
def test_a_subset_gets_the_same_rows(sample, terms):
    table = sample.assign(**{"the count": sample["visits"], "the group": sample["age"]})
    built, rows = design(terms, table), [5, 3]
    assert np.allclose(built.apply(Table(table.iloc[rows], "population")), built.matrix[rows])


def test_codes_match_across_types_and_small_integers_do_not_overflow():
    table = pd.DataFrame({"code": [1, 2, 3], "age": np.array([20, 50, 100], dtype="int8")})
    built = design("C(code) + I(age**2)", table)
    assert built.matrix[:, -1].tolist() == [400, 2500, 10000]
    assert np.array_equal(
        built.apply(Table(table.astype({"code": str}), "population")), built.matrix
    )
    with pytest.raises(sae.DataError, match="never saw: 4"):
        built.apply(Table(table + 1, "population"))


@pytest.mark.parametrize(
    "values", [["12%", "30%", "7%"], ["1,5", "2,25", "3"], ["1", "2", "3", "n/a"]]
)
def test_numbers_kept_as_text_do_not_become_a_factor(values):
    with pytest.raises(sae.DataError, match=r"looks like numbers.*C\(x\)"):
        design("x", pd.DataFrame({"x": values}))
    assert len(design("C(x)", pd.DataFrame({"x": values})).names) == len(values)


@pytest.mark.parametrize("terms", ["name", "C(id)", "a:b", "bs(id, df=100000)"])
def test_a_vast_design_is_refused_before_it_is_built(terms):
    ids = np.arange(200_000)
    table = pd.DataFrame(
        {
            "id": ids,
            "name": [f"p{i}" for i in ids],
            "a": pd.Categorical(ids % 900),
            "b": pd.Categorical(ids % 899),
        }
    )
    with pytest.raises(sae.DataError, match=r"design columns.*limit of 1,000.*identifier"):
        design(terms, table)


def test_other_limits(area_fit, count_fit):
    with pytest.raises(sae.DataError, match="Draws x parameters"):
        area_fit.model.fit(draws=10**9)
    everyone = pd.DataFrame({"area": np.arange(200_000), "sex": "male", "age": 1})
    with pytest.raises(sae.DataError, match=r"Draws x groups.*coarsely"):
        count_fit.estimates(everyone)


def test_two_spellings_in_one_column_are_pointed_out():
    with pytest.warns(sae.DataWarning, match=r"kept apart: \('Male ', 'male'\)"):
        design("sex", pd.DataFrame({"sex": ["male", "Male ", "female"]}))
