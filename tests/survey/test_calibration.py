import numpy as np
import pandas as pd
import pytest

import sae_stan as sae


@pytest.mark.reference
@pytest.mark.parametrize(
    "column", ["linear", "raking", "logit_0.5_2.0", "logit_0.7_1.7", "linear_0.6_1.6"]
)
def test_matches_r_survey(reference, column):
    r, (distance, *bounds) = reference("api/ref_calibrate_weights.csv"), column.split("_")
    totals = reference("api/ref_calibrate_totals.csv").set_index("parameter")["value"]
    options = {"weights": "pw", "distance": distance, "bounds": tuple(map(float, bounds)) or None}
    for target in ({"population": reference("api/apipop.csv")}, {"totals": totals}):
        assert (
            np.abs(sae.calibrate("~ stype + api99", r, **options, **target) - r[column]).max()
            < 1e-5
        )


def test_linear_is_the_closed_form_with_importances(sample, people):
    survey = sample.assign(w=10.0, q=1 + sample["age"])
    x, totals = (
        np.column_stack([np.ones(480), survey["income"]]),
        np.array([4800, people["income"].sum()]),
    )
    q = survey["q"].to_numpy()
    multipliers = np.linalg.solve((x.T * 10 * q) @ x, totals - 10 * x.sum(axis=0))
    found = sae.calibrate("~ income", survey, weights="w", population=people, importance="q")
    assert np.allclose(found, 10 * (1 + q * (x @ multipliers))) and found.index.equals(survey.index)


@pytest.mark.parametrize(
    ("distance", "bounds"), [("linear", None), ("raking", None), ("logit", (0.3, 3))]
)
def test_totals_are_met_within_each_area(sample, people, cells, distance, bounds):
    options = {
        "population": cells[::-1],
        "size": "N",
        "area": "area",
        "distance": distance,
        "bounds": bounds,
    }
    w = sae.calibrate("~ sex + age", sample.assign(w=10), weights="w", **options)
    assert np.allclose(
        w.groupby([sample["area"], sample["sex"]]).sum(), people.groupby(["area", "sex"]).size()
    )
    assert np.allclose(
        (w * sample["age"]).groupby(sample["area"]).sum(), people.groupby("area")["age"].sum()
    )
    assert bounds is None or (w / 10).between(*bounds).all()


def test_unreachable_totals_and_negative_weights_are_reported(sample, people):
    survey, totals = sample.assign(w=10), {"Intercept": 4800, "age": 9000}
    with pytest.raises(sae.DataError, match=r"No weights can reach.*'age'"):
        sae.calibrate(
            "~ age", survey, weights="w", totals=totals, distance="logit", bounds=(0.8, 1.2)
        )
    with pytest.warns(sae.DataWarning, match="negative"):
        sae.calibrate("~ age", survey, weights="w", totals=totals)
    with pytest.raises(sae.DataError, match=r"'sex\[T.male\]' in area '3'"):
        sae.calibrate(
            "~ sex",
            survey.query("area != 3 or sex == 'female'"),
            weights="w",
            population=people,
            area="area",
        )
    with pytest.raises(sae.DataError, match="but needs 'Intercept', 'age'"):
        sae.calibrate("~ age", survey, weights="w", totals=pd.Series({"age": 1}))


@pytest.mark.parametrize("distance", ["linear", "raking"])
def test_zero_weights_stay_zero(distance):
    survey = pd.DataFrame({"x": [1, 2, 3, 4, 9], "w": [2, 0, 3, 4, 0]})
    options = {"weights": "w", "totals": {"Intercept": 10, "x": 29}, "distance": distance}
    found = sae.calibrate("~ x", survey, **options)
    assert (found[[1, 4]] == 0).all()
    assert np.allclose(found[[0, 2, 3]], sae.calibrate("~ x", survey.query("w > 0"), **options))
