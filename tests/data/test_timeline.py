import datetime

import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from sae_stan.data.columns import Table
from sae_stan.data.timeline import Timeline

STEPS = [3, 0, 1, 2, 5]
SEASONS = ["winter", "spring", "summer", "autumn", "next winter", "next spring"]


def table_of(periods):
    return Table.of(pd.DataFrame({"t": periods}), "survey")


def timeline_of(periods):
    return Timeline("t", table_of(periods), table_of(periods))


@pytest.mark.parametrize(
    "periods",
    [
        [1990 + 5 * step for step in STEPS],
        [0.1 * step for step in STEPS],
        [str(8 + step) for step in STEPS],
        pd.date_range("2019-11-01", periods=6, freq="MS")[STEPS],
        pd.date_range("2019-11-30", periods=6, freq="ME", tz="Europe/Rome")[STEPS],
        pd.date_range("2019-03-15", periods=6, freq="W", tz="Europe/Rome")[STEPS],
        [datetime.date(2015 + step, 7, 1) for step in STEPS],
        *(pd.period_range("2019-11", periods=6, freq=freq)[STEPS] for freq in "YQMWD"),
        pd.period_range("2019-11", periods=6, freq="Q").astype(str)[STEPS],
        pd.Categorical.from_codes(STEPS, SEASONS, ordered=True),
        pd.Categorical.from_codes(STEPS, [10, 11, 12, 1, 2, 3], ordered=True),
        pd.Categorical.from_codes(STEPS, [201911, 201912, *range(202001, 202005)], ordered=True),
    ],
)
def test_every_kind_of_period_keeps_its_order_and_its_gap(periods):
    timeline = timeline_of(periods)
    assert timeline.is_regular and timeline.moments_of(table_of(periods)).tolist() == STEPS


def test_uneven_periods_count_in_median_gaps():
    timeline = timeline_of([2000, 2001, 2005, 2009, 2014])
    assert not timeline.is_regular
    assert np.allclose(timeline.moments, [0, 0.25, 1.25, 2.25, 3.5])


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (pd.Categorical(SEASONS), "cannot be ordered"),
        (["01/02/2020", "01/03/2020"], "cannot be ordered"),
        ([2019, 2020, "last"], "cannot be ordered"),
        ([201911, 201912, 202001], "coded dates"),
        ([201951, 201952, 202001], "coded dates"),
        ([2019.3, 2019.4, 2020.1], "coded dates"),
        ([2019.11, 2019.12, 2020.01], "coded dates"),
        ([20193, 20194, 20201], "coded dates"),
        ([20190101, 20190201], "coded dates"),
        (["2019-01", "2019-01-01", "2019-02"], "in several ways"),
        (range(501), "above the limit"),
    ],
)
def test_periods_that_cannot_be_placed_are_refused(periods, message):
    with pytest.raises(sae.DataError, match=message):
        timeline_of(periods)


def test_another_table_must_write_its_periods_alike():
    with pytest.raises(sae.DataError, match="cannot be placed"):
        timeline_of(["2019-01", "2019-02"]).moments_of(table_of([2019]))


def test_a_forecast_may_not_step_over_a_coded_year():
    with pytest.raises(sae.DataError, match="coded dates"):
        timeline_of([201910, 201911, 201912]).moments_of(table_of([202001]))


def test_a_code_among_years_is_pointed_out():
    with pytest.warns(sae.DataWarning, match="leaps between 2011, 9999"):
        timeline_of([2009, 2010, 2011, 9999])
