"""The simulated p-values that a study uses, and the least p-value that a test can give."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from caviar_mc.inference.dq import Regressions, dq_out_of_sample
from caviar_mc.inference.exceedances import (
    LEAST_SEQUENTIAL_P_VALUE,
    christoffersen,
    draw_exceedances,
    duration,
    independence,
    kupiec,
    sequential_p_value,
    weibull_ratios,
)


def assert_uniform(p_values, levels=(0.01, 0.05, 0.1, 0.5)):
    for alpha in levels:
        error = np.sqrt(alpha * (1 - alpha) / len(p_values))
        assert np.mean(np.array(p_values) <= alpha) == pytest.approx(alpha, abs=3.5 * error)


@pytest.mark.parametrize("values", [2, 10**9], ids=["tied", "distinct"])
def test_a_sequential_p_value_is_uniform_and_takes_few_draws(values):
    rng, sizes = np.random.default_rng(0), []

    def draw(size):
        sizes.append(size)
        return rng.integers(values, size=size) / values

    assert_uniform(
        [sequential_p_value(rng.integers(values) / values, draw, rng) for _ in range(8000)]
    )
    assert sum(sizes) / 8000 < 130
    assert sequential_p_value(2.0, draw, rng) == LEAST_SEQUENTIAL_P_VALUE == 0.001


@pytest.mark.parametrize(("n", "p"), [(100, 0.02), (520, 0.5)])
def test_fresh_samples_give_true_forecasts_the_rate_alpha(n, p):
    rng, quantiles = np.random.default_rng(1), np.sin(np.arange(n) / 9)
    samples = rng.random((400, n)) < p
    assert_uniform(
        [dq_out_of_sample(h, quantiles, p, exact=True, rng=rng).p_value for h in samples]
    )
    assert_uniform([duration(h, p, exact=True, rng=rng).p_value for h in samples if h.sum() > 1])


@pytest.mark.parametrize(
    "test",
    [
        lambda hits, **more: dq_out_of_sample(hits, np.arange(200.0), 0.05, exact=True, **more),
        lambda hits, **more: duration(hits, 0.05, exact=True, **more),
    ],
    ids=["dq", "duration"],
)
def test_each_generator_has_an_error_of_its_own_about_the_fixed_p_value(test):
    hits = np.isin(np.arange(200), [10, 12, 17, 20, 90, 93, 99, 101, 170, 178])
    fixed = test(hits)
    fresh = [test(hits, rng=np.random.default_rng(seed)) for seed in range(60)]
    assert {result.statistic for result in fresh} == {fixed.statistic}
    assert len({result.p_value for result in fresh}) > 5
    # The number of draws until the tenth beyond has the mean 10/p.
    assert np.mean([1 / r.p_value for r in fresh]) == pytest.approx(1 / fixed.p_value, rel=0.15)
    assert test(hits, rng=np.random.default_rng(0)) == fresh[0]


@pytest.mark.parametrize("p", [1e-7, 0.2])
def test_samples_with_two_exceedances_are_drawn_by_their_chances(p):
    days = draw_exceedances(5, p, 20_000, np.random.default_rng(3), at_least_two=True)
    counts = np.bincount(np.where(days < 5, 2**days, 0).sum(axis=1), minlength=32)
    hits = np.array([code.bit_count() for code in range(32)])
    chances = np.where(hits >= 2, p**hits * (1 - p) ** (5 - hits), 0)
    expected = 20_000 * chances / chances.sum()
    assert not counts[expected < 1].any()
    assert stats.chi2.sf(((counts - expected) ** 2 / np.maximum(expected, 1)).sum(), 25) > 0.001


@pytest.mark.parametrize(("n", "p"), [(12, 0.5), (12, 0.1), (30, 0.9), (80, 0.05)])
def test_the_regressions_of_many_samples_are_those_of_each(n, p):
    days, quantiles = draw_exceedances(n, p, 150, np.random.default_rng(4)), np.cos(np.arange(n))
    each = [dq_out_of_sample(np.isin(np.arange(n), row), quantiles, p).statistic for row in days]
    assert Regressions(days, n, p).statistics(quantiles) == pytest.approx(each, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(("n", "p"), [(20, 0.1), (250, 0.01), (300, 0.3)])
def test_no_weibull_ratio_that_is_needed_goes_unfitted(n, p):
    days = draw_exceedances(n, p, 500, np.random.default_rng(5), at_least_two=True)
    ratios = weibull_ratios(days, n)
    for needed in np.quantile(ratios, [0.2, 0.6, 0.95]):
        screened = weibull_ratios(days, n, needed_from=needed)
        assert (screened == 0).any()
        np.testing.assert_allclose(screened[ratios >= needed], ratios[ratios >= needed])


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("test", [kupiec, independence, christoffersen])
def test_the_least_p_value_is_that_of_the_most_extreme_sample(test, exact):
    for n, p in product([1, 2, 4, 7], [0.05, 0.5]):
        samples = map(np.array, product([False, True], repeat=n))
        least = min(test(hits, p, exact=exact).p_value for hits in samples)
        assert test.least_p_value(n, p, exact=exact) == pytest.approx(least, abs=1e-12)
    assert test.least_p_value(40, 0.5, exact=exact) < 1e-9
    assert test.least_p_value(250, 0.01, exact=exact) == 0
