import pickle

import numpy as np
import pytest

import sae_stan as sae
from sae_stan import indicators
from sae_stan._units import Units
from tests.seeds import generator

ALL = [
    indicators.mean,
    indicators.gini,
    indicators.quintile_share,
    *map(indicators.quantile, (0.01, 0.25, 0.5, 0.9)),
    indicators.poverty_rate(1),
    indicators.poverty_gap(1),
    indicators.poverty_severity(relative=0.6),
]


@pytest.mark.parametrize("size", [1, 2, 7, 100])
def test_definitions(size):
    y = generator(size).lognormal(size=size)
    low, high = np.quantile(y, [0.2, 0.8])
    expected = [
        y.mean(),
        np.abs(y[:, None] - y).mean() / (2 * y.mean()),
        y[y > high].sum() / y[y <= low].sum(),
        *np.quantile(y, [0.01, 0.25, 0.5, 0.9]),
        (y < 1).mean(),
        (1 - y).clip(0).mean(),
        ((1 - y / (0.6 * np.median(y))).clip(0) ** 2).mean(),
    ]
    assert [each(y) for each in ALL] == pytest.approx(expected)
    assert [each(y, np.full(size, 2.5)) for each in ALL] == pytest.approx(expected)


def test_a_whole_weight_counts_as_so_many_equal_units():
    rng = generator(1)
    y, weights = rng.lognormal(size=100_000), rng.integers(0, 6, 100_000)
    for each in [*ALL, indicators.total]:
        # Quantiles interpolate between units, and so differ by up to the gap between two.
        exact = each.is_average or each in (indicators.gini, indicators.total)
        assert each(y, weights) == pytest.approx(
            each(y.repeat(weights)), rel=1e-9 if exact else 0.01
        )


def test_bins_keep_every_indicator_of_a_long_tail():
    y = generator(1).lognormal(size=(1, 200_000))
    binned = Units(Units(y).bins(250), are_bins=True)
    for each in ALL[:3] + ALL[4:7]:
        assert each.of_units(binned) == pytest.approx(each(y[0]), rel=1e-3)


def test_a_function_of_ones_own_gets_the_weights_or_is_refused():
    y, weights = [1, 2, 6], [1, 1, 2]
    assert indicators.as_indicator(np.average)(y, weights) == 3.75
    assert indicators.as_indicator(lambda values, w: values @ w)(y, weights) == 15
    assert indicators.as_indicator(lambda values, w: values @ w)(y) == 9
    with pytest.raises(sae.DataError, match="takes no weights"):
        indicators.as_indicator(np.median)(y, weights)


def test_indicators_reach_another_process_as_themselves():
    assert pickle.loads(pickle.dumps(indicators.total)) == indicators.total
    assert pickle.loads(pickle.dumps(indicators.poverty_rate(2)))([1, 3]) == 0.5


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (indicators.poverty_rate, "takes a line, or relative="),
        (lambda: indicators.poverty_gap(5, relative=0.6), "takes a line, or relative="),
        (lambda: indicators.poverty_rate(relative=60), "between 0 and 10"),
        (lambda: indicators.as_indicators([]), "is empty"),
        (lambda: indicators.as_indicators([lambda y: 1, lambda y: 2]), "Several indicators"),
    ],
)
def test_clear_errors(make, message):
    with pytest.raises(sae.DataError, match=message):
        make()


def test_tied_values_give_one_quantile_in_any_order():
    y, weights = np.repeat([100, 200, 300], 2), np.tile([1, 9], 3)
    quantile = indicators.quantile(0.3)
    assert quantile(y, weights) == quantile(y[::-1], weights[::-1]) == np.quantile(y, 0.3)


def test_many_single_precision_weights_add_up():
    units = Units(np.zeros((500_000, 2), np.float32).T, np.full(500_000, 1.3, np.float32))
    assert indicators.poverty_rate(1).of_units(units) == pytest.approx(1, abs=1e-9)


def test_a_function_may_need_its_weights_by_name():
    def average(values, *, weights):
        return values @ weights / weights.sum()

    assert indicators.as_indicator(average)([1, 3]) == 2
    assert indicators.as_indicator(average)([1, 3], weights=[1, 3]) == 2.5
