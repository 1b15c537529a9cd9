import numpy as np
import pytest
from scipy.signal import lfilter

from caviar_mc.data.index import looks_like_prices


def shocks(length):
    return np.random.default_rng(3).standard_t(5, size=(200, length))


@pytest.mark.parametrize(("length", "share"), [(250, 0.85), (1000, 0.99)])
@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_random_walks_look_like_prices_in_any_unit(length, share, unit):
    prices = unit * np.exp(shocks(length).cumsum(axis=1) / 100)
    assert np.mean([looks_like_prices(path) for path in prices]) > share


@pytest.mark.parametrize("length", [100, 1000])
@pytest.mark.parametrize("autocorrelation", [0, 0.5, 0.8])
def test_returns_far_from_zero_do_not(length, autocorrelation):
    returns = 100 + lfilter([1], [1, -autocorrelation], shocks(length))
    assert not any(map(looks_like_prices, returns))


@pytest.mark.parametrize("values", [[], [5.0, 5.1, 5.2], [3.0] * 50, np.arange(-5.0, 500)])
def test_nor_do_short_constant_or_negative_series(values):
    assert not looks_like_prices(np.array(values))
