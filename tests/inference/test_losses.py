import numpy as np
import pytest
from scipy import optimize, stats

from caviar_mc.errors import NumericalError
from caviar_mc.inference.losses import average, diebold_mariano, fz0_losses, tick_losses
from caviar_mc.inference.shortfall import shortfall_multiple, shortfall_test, shortfalls_of
from caviar_mc.models.loss import check_loss

SCALE = np.exp(np.random.default_rng(0).normal(0, 0.3, 4000))
Y = SCALE * np.random.default_rng(1).normal(size=SCALE.size)
Q = SCALE * stats.norm.ppf(0.05)
E = -SCALE * stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05


@pytest.mark.parametrize("tau", [0.05, 0.5, 0.9])
def test_tick_losses_sum_to_the_loss_that_a_fit_minimises(tau):
    assert tick_losses(Y, Q, tau).sum() == pytest.approx(check_loss(Y - Q, tau))


def test_the_multiple_minimises_the_fz0_loss_and_is_near_the_true_one():
    best = optimize.minimize_scalar(lambda c: fz0_losses(Y, Q, c * Q, 0.05).mean(), bounds=(1, 3))
    assert shortfall_multiple(Y, Q, 0.05) == pytest.approx(best.x, abs=1e-4)
    assert shortfall_multiple(-Y, -Q, 0.95) == pytest.approx(E[0] / Q[0], abs=0.06)


def test_a_day_whose_quantile_has_the_wrong_sign_has_no_shortfall_and_no_say():
    y, q = np.append(Y, [-1, -1]), np.append(Q, [0, 0.5])
    multiple = shortfall_multiple(y, q, 0.05)
    assert multiple == shortfall_multiple(Y, Q, 0.05)
    e = shortfalls_of(q, multiple, 0.05)
    assert np.flatnonzero(np.isnan(e)).tolist() == [4000, 4001]
    assert average(fz0_losses(y, q, e, 0.05)) == fz0_losses(Y, Q, e[:-2], 0.05).mean()
    assert shortfall_test(y, q, e, 0.05) == shortfall_test(Y, Q, e[:-2], 0.05)
    assert np.isnan(shortfall_multiple(Y, -Q, 0.05))
    assert average(fz0_losses(Y, Q, -E, 0.05)) is None


def test_the_shortfall_test_is_scipys_t_test_and_sees_a_shortfall_that_is_too_small():
    expected = stats.ttest_1samp((Y / E)[Y < Q], 1, alternative="greater")
    assert shortfall_test(Y, Q, E, 0.05).p_value == pytest.approx(expected.pvalue)
    assert shortfall_test(Y, Q, 0.9 * E, 0.05).p_value < 1e-3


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
