import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from caviar_mc.data.plausibility import _normal_scores, looks_ahead
from caviar_mc.models.forecasts import ForecastSample


@given(st.lists(st.integers(-3, 3), min_size=1))
def test_normal_scores_are_those_of_scipys_ranks(values):
    expected = stats.norm.ppf(stats.rankdata(values) / (len(values) + 1))
    assert _normal_scores(np.array(values, dtype=float)) == pytest.approx(expected)


@pytest.mark.parametrize("tau", [0.01, 0.95])
@pytest.mark.parametrize("news", [lambda z: abs(z) - 0.8, np.negative], ids=["size", "falls"])
def test_only_the_forecast_that_has_seen_its_return_looks_ahead(tau, news):
    for seed in range(25):
        z, log_scale = np.random.default_rng(seed).normal(size=251), np.zeros(251)
        for t in range(250):
            log_scale[t + 1] = 0.9 * log_scale[t] + 0.1 * news(z[t])
        y, f = np.exp(log_scale) * z, np.exp(log_scale) * stats.norm.ppf(tau)
        assert not looks_ahead(ForecastSample(y[:-1], f[:-1], None, tau))
        assert looks_ahead(ForecastSample(y[:-1], f[1:], None, tau))
