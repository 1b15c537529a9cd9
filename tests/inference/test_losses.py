import numpy as np
import pytest
from scipy import stats

from caviar_mc.errors import NumericalError
from caviar_mc.inference.backtests import diebold_mariano
from caviar_mc.inference.shortfall import shortfall_test
from caviar_mc.models.caviar import multiple_serves, shortfall_multiple, shortfalls_of
from caviar_mc.models.forecasts import ForecastSample, average, fz0_losses, tick_losses
from caviar_mc.models.formula import check_loss

SCALE = np.exp(np.random.default_rng(0).normal(0, 0.3, 4000))
Y = SCALE * np.random.default_rng(1).normal(size=SCALE.size)
Q = SCALE * stats.norm.ppf(0.05)
E = -SCALE * stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05


@pytest.mark.parametrize("tau", [0.05, 0.5, 0.9])
def test_tick_losses_sum_to_the_loss_that_a_fit_minimises(tau):
    assert tick_losses(Y, Q, tau).sum() == pytest.approx(check_loss(Y - Q, tau))


def backtested(y, quantiles, shortfalls):
    return shortfall_test(ForecastSample(y, quantiles, shortfalls, 0.05))


def test_one_exceedance_of_a_quantile_near_zero_does_not_rule_the_multiple():
    y, q = np.append(Y, -1), np.append(Q, -1e-6)
    assert shortfall_multiple(y, q, 0.05) == pytest.approx(shortfall_multiple(Y, Q, 0.05), rel=0.01)


@pytest.mark.parametrize(("mean", "serves"), [(0, True), (0.1, True), (1, False)])
def test_a_multiple_serves_where_its_shortfalls_are_near_the_true_ones(mean, serves):
    y, q, true = Y + mean, Q + mean, E + mean
    e = shortfalls_of(q, shortfall_multiple(y, q, 0.05), 0.05)
    assert (np.nanmean(np.abs(e - true) / (q - true)) < 0.15) == serves
    assert multiple_serves(y, q, e) == serves


def test_the_multiple_is_a_ratio_of_sums_and_is_near_the_true_one():
    expected = 1 + np.maximum(Q - Y, 0).sum() / (0.05 * np.abs(Q).sum())
    assert shortfall_multiple(Y, Q, 0.05) == pytest.approx(expected)
    assert shortfall_multiple(-Y, -Q, 0.95) == pytest.approx(E[0] / Q[0], abs=0.06)


def test_a_day_whose_quantile_has_the_wrong_sign_has_no_shortfall_and_no_say():
    y, q = np.append(Y, [-1, -1]), np.append(Q, [0, 0.5])
    multiple = shortfall_multiple(y, q, 0.05)
    assert multiple == shortfall_multiple(Y, Q, 0.05)
    e = shortfalls_of(q, multiple, 0.05)
    assert np.flatnonzero(np.isnan(e)).tolist() == [4000, 4001]
    assert average(fz0_losses(y, q, e, 0.05)) == fz0_losses(Y, Q, e[:-2], 0.05).mean()
    assert backtested(y, q, e) == backtested(Y, Q, e[:-2])
    assert np.isnan(shortfall_multiple(Y, -Q, 0.05))
    assert average(fz0_losses(Y, Q, -E, 0.05)) is None


def test_the_shortfall_test_is_scipys_t_test_and_sees_a_shortfall_that_is_too_small():
    expected = stats.ttest_1samp((Y / E)[Y < Q], 1, alternative="greater")
    assert backtested(Y, Q, E).p_value == pytest.approx(expected.pvalue)
    assert backtested(Y, Q, 0.9 * E).p_value < 1e-3


def test_diebold_mariano_equals_a_sum_of_autocovariances():
    first, second = tick_losses(Y, Q, 0.05), tick_losses(Y, 1.2 * Q, 0.05)
    mean = np.mean(first - second)
    d = first - second - mean
    variance = d @ d + 2 * sum((1 - j / 21) * d[j:] @ d[:-j] for j in range(1, 21))
    result = diebold_mariano(np.append(first, np.nan), np.append(second, 1))
    assert result.statistic == pytest.approx(mean * d.size / np.sqrt(variance))
    assert result.statistic < 0
    with pytest.raises(NumericalError, match="do not differ"):
        diebold_mariano(first, first)
