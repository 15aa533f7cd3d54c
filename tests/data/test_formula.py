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


SMALL = pd.DataFrame(
    {
        "x": [1, 2, 3, 4, 5, 6],
        "z": [2.0, 1, 4, 3, 6, 7],
        "job": list("abcabc"),
        "health": pd.Categorical(["poor", "good", "best"] * 2, ["poor", "good", "best"], True),
    }
)


@pytest.mark.parametrize(
    ("terms", "remedy"),
    [
        ("x + x**2", "I(x**2)"),
        ("x^0.5", "I(x**0.5)"),
        ("x*x", "I(x**2)"),
        ("z:x:x", "I(x**2)"),
        ("log(x)**2", "I(log(x)**2)"),
        ("(x - 1)^2", "I("),
        ("x - z", "I(x - z)"),
        ("x / z", "I(x / z)"),
        ("x / 100", "I(x / 100)"),
        ("x + offset(log(z))", "no offset"),
        ("poly(x, 10**6)", "limit of 1,000"),
        ("*".join("abcdefghijklmnopqrstuvwxyz"), "limit of 1,000"),
        ("C(job, levels=['a', 'b'])", "leaves out 'c'"),
    ],
)
def test_a_term_that_vanishes_or_runs_away_is_refused(terms, remedy):
    with pytest.raises(sae.DataError) as caught:
        design(terms, SMALL)
    assert remedy in str(caught.value)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("(x + z)**30", ["x", "z", "x:z"]),
        ("x*z - x:z", ["x", "z"]),
        ("health", ["health[T.good]", "health[T.best]"]),
        ("C(x>3) + C(x//4)", ["C(x > 3)[T.True]", "C(x // 4)[T.1]"]),
        ("I(x+z^2) + I((x+z)^2)", ["I(x + z ^ 2)", "I((x+z)^2)"]),
        ("I(x == 1 | z > 5)", ["I(x == 1 | z > 5)"]),
    ],
)
def test_the_names_of_coefficients(terms, names):
    assert design(terms, SMALL).names == ["Intercept", *names]


def test_the_left_side_is_arithmetic():
    found = Formula("x / z^2 ~ 1").response(Table(SMALL, "survey"))
    assert np.allclose(found, SMALL["x"] / SMALL["z"] ** 2)


def test_a_population_is_compared_in_the_surveys_order():
    built = design("0 + I(health >= 'good')", SMALL)
    answers = ["best", "poor", "good"]
    for column in (answers, pd.Categorical(answers, ordered=True)):
        census = Table(pd.DataFrame({"health": column}), "population")
        assert built.apply(census)[:, 0].tolist() == [1, 0, 1]
    for column in (["best", "fair"], [1, 2]):
        with pytest.raises(sae.DataError, match="never saw"):
            built.apply(Table(pd.DataFrame({"health": column}), "population"))


def test_a_condition_meets_new_labels_in_a_population():
    built = design("0 + I(job == 'a')", SMALL)
    with pytest.warns(sae.DataWarning, match="never saw: 'd'"):
        found = built.apply(Table(pd.DataFrame({"job": ["d", "a"]}), "population"))
    assert found[:, 0].tolist() == [0, 1]
    with pytest.raises(sae.DataError, match="'A' and 'a'"):
        built.apply(Table(pd.DataFrame({"job": ["A", "b"]}), "population"))


def test_a_number_crossed_with_a_column_is_refused(sample):
    with pytest.raises(sae.DataError, match=r"takes no number.*I\("):
        sae.NestedErrorModel("income ~ age:2", sample, area="area")
