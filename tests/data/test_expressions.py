import math
import operator

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

import sae_stan as sae
from sae_stan.analysis.inputs import load_table
from sae_stan.data.columns import Table
from sae_stan.data.expressions import Expression
from sae_stan.data.formula import Design, Formula
from tests.seeds import salted

NA = np.nan
HEALTH = ["poor", "fair", "good", "excellent"]
PEOPLE = pd.DataFrame(
    {
        "ward": "a",
        "x": [1, 2, 3, 4],
        "gap": pd.array([0, 1, None, None], dtype="Int8"),
        "share": np.array([0.1, 0.2, 0.3, 0.7], dtype="float32"),
        "health": pd.Categorical(["poor", "good", "excellent", None], HEALTH, ordered=True),
        "job": ["farm", "mine", "shop", " "],
        "code": ["1", "10", "9", "2"],
        "hh.size": [2, 2, 3, 3],
    }
)


def values(text, frame=PEOPLE):
    return Expression(text).column(Table(frame, "survey")).to_numpy()


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("1 + x^2 * 2", [3, 9, 19, 33]),
        ("-x^2", [-1, -4, -9, -16]),
        ("2^-x * 16", [8, 4, 2, 1]),
        ("(x * 1000000)**4", [1e24, 16e24, 81e24, 256e24]),
        ("-x %% 3", [2, 1, 0, 2]),
        ("2 * x %% 3", [2, 4, 0, 2]),
        ("2 * x % 3", [2, 1, 0, 2]),
        ("(x > 1) + (x > 2) - (x > 3)", [0, 1, 2, 1]),
        ("x > 1 & x < 4 | x == 1", [1, 1, 1, 0]),
        ("x & 2", [1, 1, 1, 1]),
        ("1 < x <= 3", [0, 1, 1, 0]),
        ("!x == 2", [1, 0, 1, 1]),
        ("~gap + ~(x > 1)", [2, 0, NA, NA]),
        ("gap == 1 | x == 3", [0, 1, 1, NA]),
        ("gap == 1 & x == 3", [0, 0, NA, 0]),
        ("gap^0", [1, 1, NA, NA]),
        ("ifelse(is.na(gap), 9, gap)", [0, 1, 9, 9]),
        ("ifelse(x > 1, 1 / (x - 1), NA)", [NA, 1, 1 / 2, 1 / 3]),
        ("maximum(x, 2, 7 - 2 * x)", [5, 3, 3, 4]),
        ("log(2^x, base = 2)", [1, 2, 3, 4]),
        ("center(gap)", [-0.5, 0.5, NA, NA]),
        ("share > 0.1 & share ~= 0.3", [0, 1, 0, 1]),
        ("health >= 'fair'", [0, 1, 1, NA]),
        ("'good' < health", [0, 0, 1, NA]),
        ("job %in% c('farm', 'shop')", [1, 0, 1, NA]),
        ("code > 5", [0, 1, 1, 0]),
        ("x / hh.size", [0.5, 1, 1, 4 / 3]),
    ],
)
def test_an_expression_has_its_value_everywhere(text, right):
    np.testing.assert_allclose(values(text), right)
    computed = load_table({"table": PEOPLE, "compute": {"new": text}}, "survey", [])
    np.testing.assert_allclose(computed["new"], right)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("health >= 3", "number 3.*'poor', 'good', 'excellent'"),
        ("job == 1", "number 1.*'farm', 'mine', 'shop'"),
        ("x == 'farm'", "holds the numbers 1, 2, 3, 4"),
        ("job > 'farm'", "no order.*%in%"),
        ("health > 'god'", "no place in the order"),
        ("job + 1", "job == 'shop'"),
        ("sqrt(x - 2) > 1", r"undefined \(rows 0\)"),
        ("x * 9**9**9", "infinite"),
        ("sqrt(x, x)", "cannot take 2"),
        ("!x + 1", "R and Stata differ"),
        ("x == 1 == 1", "Join its comparisons"),
        ("I(x = 1)", "Write =="),
        ("(" * 900 + "x" + ")" * 900, "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_what_has_no_clear_value_is_refused(text, message):
    with pytest.raises(sae.DataError, match=message):
        values(text)


def test_an_absent_label_is_pointed_out():
    with pytest.warns(sae.DataWarning, match="'Farm' does not occur.*'farm', 'mine', 'shop'"):
        values("job == 'Farm'")


def test_the_remedy_for_many_labels_gives_the_share():
    people = PEOPLE[:3].rename(columns={"job": "main job"})
    with pytest.raises(sae.DataError, match=r"I\(`main job` == 'mine'\), and leave out success"):
        sae.direct("main job", people, area="ward", success="mine")
    found = sae.direct("I(`main job` == 'mine')", people, area="ward")
    assert found["estimate"][0] == pytest.approx(1 / 3)


def test_the_least_shift_is_stated_plainly():
    survey = pd.DataFrame({"ward": list("aabbcc"), "y": range(6)})
    with pytest.raises(sae.DataError, match=r"shift above 0\.$"):
        sae.NestedErrorModel("y ~ 1", survey, area="ward", transform="log")


def known(function):
    return lambda *xs: None if None in xs else float(function(*xs))


# Each operator's precedence, and its value in one row, where None is missing.
BINARY = {
    "|": (1, lambda a, b: 1.0 if a or b else None if None in (a, b) else 0.0),
    "&": (2, lambda a, b: 0.0 if 0 in (a, b) else None if None in (a, b) else 1.0),
    "==": (4, known(operator.eq)),
    "!=": (4, known(operator.ne)),
    "<": (4, known(operator.lt)),
    ">=": (4, known(operator.ge)),
    "+": (5, known(operator.add)),
    "-": (5, known(operator.sub)),
    "*": (6, known(operator.mul)),
}
# A template, its precedence, the least precedence of its operand, and its value.
UNARY = [
    ("-{}", 8, 8, operator.neg),
    ("{}^2", 9, 10, lambda x: x * x),
    ("{} / 4", 6, 6, lambda x: x / 4),
    ("{} %% 3", 7, 7, lambda x: x % 3),
    ("{} %/% 2", 7, 7, lambda x: math.floor(x / 2)),
    ("(!{})", 10, 10, operator.not_),
    ("(~{})", 10, 10, operator.not_),
    ("abs({})", 10, 0, abs),
    ("minimum({}, 5, 3)", 10, 0, lambda x: min(x, 3)),
]
WHOLE = ["int8", "uint8", "int64", "Int8", "UInt16", "int32[pyarrow]", "object", "category"]
FRACTIONAL = ["float32", "float64", "Float32", "Float64", "double[pyarrow]", "object"]
LOGICAL = ["bool", "boolean", "bool[pyarrow]", "object"]
ROWS = 5


def bracketed(expression, least):
    return expression[0] if expression[1] >= least else f"({expression[0]})"


def binary(symbol, a, b):
    level, function = BINARY[symbol]
    # Without brackets, x == 1 | 2 is refused as a slip.
    right = f"({b[0]})" if level < 4 and b[0][0].isdigit() else bracketed(b, level + 1)
    text = f"{bracketed(a, level + (level == 4))} {symbol} {right}"
    return text, level, lambda row: function(a[2](row), b[2](row))


def unary(kind, a):
    template, level, least, function = kind
    return template.format(bracketed(a, least)), level, lambda row: known(function)(a[2](row))


def by_order(label):
    at_least = known(lambda answer: HEALTH.index(answer) >= HEALTH.index(label))
    return f"health >= '{label}'", 4, lambda row: at_least(row["health"])


LEAVES = st.one_of(
    st.sampled_from("abc").map(lambda name: (name, 10, lambda row: known(float)(row[name]))),
    st.sampled_from([0, 1, 2, 0.5, 100]).map(lambda x: (str(x), 10, lambda _: float(x))),
    st.sampled_from(HEALTH).map(by_order),
)
EXPRESSIONS = st.recursive(
    LEAVES,
    lambda inner: (
        st.builds(binary, st.sampled_from(list(BINARY)), inner, inner)
        | st.builds(unary, st.sampled_from(UNARY), inner)
    ),
    max_leaves=8,
)


@st.composite
def columns(draw):
    dtypes, cell = draw(
        st.sampled_from(
            [
                (WHOLE, st.integers(0, 127)),
                (FRACTIONAL, st.integers(-40, 40).map(lambda x: x / 4)),
                (LOGICAL, st.booleans()),
            ]
        )
    )
    dtype = draw(st.sampled_from(dtypes))
    if dtype not in ("int8", "uint8", "int64", "bool"):
        cell = cell | st.none()
    cells = draw(st.lists(cell, min_size=ROWS, max_size=ROWS))
    return cells, pd.Series(cells, dtype=dtype)


@seed(salted(1))
@settings(max_examples=200, deadline=None, database=None)
@given(
    EXPRESSIONS,
    st.tuples(columns(), columns(), columns()),
    st.lists(st.sampled_from([*HEALTH, None]), min_size=ROWS, max_size=ROWS),
)
def test_any_expression_agrees_with_a_row_by_row_evaluation(expression, drawn, health):
    text, _, by_row = expression
    frame = pd.DataFrame({name: typed for name, (_, typed) in zip("abc", drawn, strict=True)})
    frame["health"] = pd.Categorical(health, HEALTH, ordered=True)
    rows = zip(*(cells for cells, _ in drawn), health, strict=True)
    right = [by_row(dict(zip(frame, row, strict=True))) for row in rows]
    np.testing.assert_allclose(values(f"I({text})", frame), np.array(right, dtype=float))


def test_an_undefined_number_counts_only_in_the_branch_that_is_taken():
    found = values("ifelse(x > 1, (x - 1) / (x - 1), NA)")
    np.testing.assert_array_equal(found, [NA, 1, 1, 1])
    with pytest.raises(sae.DataError, match="undefined"):
        values("ifelse(x > 1, NA, (x - 1) / (x - 1))")


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("x == 1 | 2", "Repeat the column"),
        ("I(job == 'farm' | 'shop')", "Repeat the column"),
        ("x == 1 | x == 2 | 3 | x == 4", "Repeat the column"),
        ("gap != NA", "is.na"),
        ("gap %in% c(1, NA)", "is.na"),
        ("gap < .", "is.na"),
        ("x %in% 1:3", "range"),
        ("x not in (1, 2)", "negation"),
        ("x == c(1, 2)", "%in%"),
        ("ifelse(x > 2, 'old', 'young')", "numbers, not labels"),
    ],
)
def test_slips_from_other_languages_get_their_own_remedy(text, remedy):
    with pytest.raises(sae.DataError, match=remedy):
        values(text)


def test_a_constant_may_begin_the_second_condition():
    np.testing.assert_array_equal(values("x == 1 | 3 < x"), [1, 0, 0, 1])


def test_a_number_has_no_place_among_categories_that_fall():
    frame = pd.DataFrame({"rank": pd.Categorical([9, 5, 1], [9, 5, 1], ordered=True)})
    np.testing.assert_array_equal(values("rank > 5", frame), [0, 0, 1])
    with pytest.raises(sae.DataError, match="no place in the order"):
        values("rank > 4", frame)


def test_codes_too_long_for_floats_are_warned_of():
    frame = pd.DataFrame({"code": [10**17, 10**17 + 1]})
    with pytest.warns(sae.DataWarning, match="last digits"):
        values("code %% 10", frame)
    np.testing.assert_array_equal(values(f"code == '{10**17}'", frame.astype(str)), [1, 0])


@pytest.mark.parametrize("codes", [["01", "02"], ["1.1", "1.10"]])
def test_a_computed_copy_keeps_its_codes(codes):
    section = {"table": pd.DataFrame({"old": codes}), "compute": {"new": "old"}}
    assert load_table(section, "data", [])["new"].tolist() == codes


def test_scaling_a_population_by_its_own_rows_is_warned_of():
    with pytest.warns(sae.DataWarning, match="Put the transform in the formula"):
        load_table({"table": PEOPLE, "compute": {"z": "scale(x)^2"}}, "population", [])


@pytest.mark.parametrize(("term", "right"), [("1/x", "1 / x"), ("(x + z)/2", "(x + z) / 2")])
def test_a_division_with_a_number_is_no_nesting(term, right):
    with pytest.raises(sae.DataError) as caught:
        Formula(f"y ~ {term}")
    assert f"I({right})" in str(caught.value)


def on_population(term, survey, population):
    design = Design(Formula(f"y ~ {term}"), Table(pd.DataFrame({"v": survey}), "survey"))
    return design.apply(Table(pd.DataFrame({"v": population}), "population"))[:, 1].tolist()


@pytest.mark.parametrize(
    ("term", "survey", "fault"),
    [("I(v == 'urban')", ["urban", "rural"], "never saw"), ("v", [True, False], "Recode")],
)
def test_a_population_in_codes_does_not_pass_for_a_survey_in_labels(term, survey, fault):
    with pytest.raises(sae.DataError, match=fault):
        on_population(term, survey, [1, 2])


def test_widened_floats_compare_as_they_did_in_the_survey():
    narrow = np.float32([0.1, 0.2, 0.3])
    assert on_population("I(v > 0.2)", narrow, narrow.astype(float)) == [0, 0, 1]
    assert on_population("I(v > 0.2)", narrow, [0.1, 0.2, 0.3]) == [0, 0, 1]
