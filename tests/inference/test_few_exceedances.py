"""Each backtest of true forecasts, in samples with the fewest exceedances that it accepts."""

import numpy as np
import pytest
from scipy import stats

from caviar_mc.errors import NumericalError
from caviar_mc.inference.dq import dq_out_of_sample
from caviar_mc.inference.exceedances import duration
from caviar_mc.inference.shortfall import (
    LEAST_MCNEIL_FREY_P_VALUE,
    mcneil_frey,
    mcneil_frey_statistic,
    nolde_ziegel,
    shortfall_test,
)
from caviar_mc.models.forecasts import ForecastSample

P = 0.01
QUANTILE = stats.norm.ppf(P)
SHORTFALL = -stats.norm.pdf(QUANTILE) / P


def true_forecasts(count, rng, days=250):
    """Normal returns of a moving scale, given that `count` are exceedances."""
    shocks, scale = np.zeros(days), np.exp(0.2 * np.sin(np.arange(days) / 15))
    shocks[rng.choice(days, count, replace=False)] = stats.norm.ppf(P * rng.random(count))
    return ForecastSample(scale * shocks, scale * QUANTILE, scale * SHORTFALL, P)


def p_values(test, count, samples=200):
    rng = np.random.default_rng(count)
    return np.array([test(true_forecasts(count, rng), rng).p_value for _ in range(samples)])


TESTS = {
    "mcneil_frey": (3, mcneil_frey),
    "shortfall": (2, lambda sample, _: shortfall_test(sample)),
    "duration": (2, lambda sample, _: duration(sample.hits, P)),
    "exact duration": (2, lambda sample, _: duration(sample.hits, P, exact=True)),
    "nolde_ziegel": (0, lambda sample, _: nolde_ziegel(sample)),
    "dq": (0, lambda sample, _: dq_out_of_sample(sample.hits, sample.quantiles, P)),
}


@pytest.mark.parametrize(("fewest", "test"), TESTS.values(), ids=TESTS)
def test_the_fewest_exceedances_are_no_proof_against_true_forecasts(fewest, test):
    assert np.mean(p_values(test, fewest) <= 0.01) <= 0.03
    for count in range(fewest):
        with pytest.raises(NumericalError, match="too few exceedances"):
            p_values(test, count)


def test_two_exceedances_still_give_a_statistic_for_a_bootstrap_to_rank():
    sample = true_forecasts(2, np.random.default_rng(0))
    residuals = (sample.y - sample.shortfalls)[sample.hits]
    expected = abs(stats.ttest_1samp(residuals, 0).statistic)
    assert mcneil_frey_statistic(sample) == pytest.approx(expected)


@pytest.mark.parametrize(("count", "least"), [(3, 1 / 25), (60, LEAST_MCNEIL_FREY_P_VALUE)])
def test_resamples_give_no_p_value_below_one_in_their_number(count, least):
    y = np.zeros(100)
    y[:count] = -50 - np.linspace(0, 1, count)
    sample = ForecastSample(y, np.full(100, QUANTILE), np.full(100, SHORTFALL), P)
    assert mcneil_frey(sample, np.random.default_rng(0)).p_value == least


@pytest.mark.parametrize("days", [250, 2500])
@pytest.mark.parametrize("count", [0, 1])
def test_nolde_ziegel_takes_under_two_exceedances_for_as_rare_as_they_are(count, days):
    result = nolde_ziegel(true_forecasts(count, np.random.default_rng(1), days))
    assert result.statistic > 0.5 * days
    assert result.p_value == pytest.approx(stats.binom.cdf(count, days, P))
