import itertools
from dataclasses import asdict

import numpy as np
import pytest
from scipy import optimize, stats

import caviar_mc as cm
from caviar_mc.inference.battery import Battery
from caviar_mc.inference.case import Case
from caviar_mc.inference.dq import Regressions, dq_out_of_sample
from caviar_mc.inference.exceedances import (
    NullDistribution,
    christoffersen,
    duration,
    exact_null,
    independence,
    kupiec,
    simulate_exceedances,
    traffic_light,
    weibull_ratios,
)
from caviar_mc.inference.shortfall import mcneil_frey, nolde_ziegel
from caviar_mc.models.forecasts import ForecastSample
from caviar_mc.processes.process import Series
from tests.reference import R1, R2


def backtest_forecasts(y, quantiles, tau, shortfalls=None):
    case = Case.of_forecasts(Series(y), {"given": ForecastSample(y, quantiles, shortfalls, tau)})
    return Battery().backtest(case, "given")


def run(hits, tau=0.05):
    quantiles = np.random.default_rng(0).normal(size=hits.size)
    return backtest_forecasts(quantiles + np.where(hits, -1, 1), quantiles, tau)


def test_the_likelihood_ratios_are_scipys_g_tests():
    hits = np.random.default_rng(1).random(700) < 0.08
    moves = stats.contingency.crosstab(hits[:-1], hits[1:]).count
    rate = stats.power_divergence(np.bincount(hits), [665, 35], lambda_=0)
    memory = stats.chi2_contingency(moves, correction=False, lambda_=0)
    result = run(hits)
    assert result.kupiec_p_value == pytest.approx(rate.pvalue)
    assert result.independence_p_value == pytest.approx(memory.pvalue)
    assert result.christoffersen_p_value == pytest.approx(stats.chi2.sf(rate[0] + memory[0], 2))


def test_no_hits_and_few_days_have_defined_results():
    none = run(np.zeros(100, dtype=bool))
    assert none.kupiec_p_value == pytest.approx(stats.chi2.sf(-200 * np.log(0.95), 1))
    assert none.dq_p_value == pytest.approx(stats.chi2.sf(96 * 0.05 / 0.95, 2))
    assert none.duration_p_value is none.exact_p_values["duration"] is None
    one = run(np.ones(1, dtype=bool))
    assert one.dq_p_value is None
    assert one.exact_p_values["kupiec"] == pytest.approx(0.05)
    assert run(np.ones(30, dtype=bool)).exact_p_values["christoffersen"] < 1e-10
    assert run(np.ones(30, dtype=bool), 1e-9).exact_p_values["dq"] == 1e-4


def test_a_very_long_sample_has_only_the_approximations():
    result = run(np.random.default_rng(0).random(12_000) < 0.5, 0.5)
    assert set(result.exact_p_values.values()) == {None}
    assert result.dq_p_value > 0.01


def test_a_backtest_is_built_and_hashed_as_in_the_first_release():
    old = cm.Backtest(100, 5, 0.05, None, 1.0, 0.5, 0.5)
    assert old.exact_p_values is None
    assert len({old, run(np.arange(50) % 7 == 0)}) == 2


@pytest.mark.parametrize("test", [kupiec, independence, christoffersen])
def test_exact_p_values_equal_a_sum_over_every_sample(test):
    samples = np.array(list(itertools.product([False, True], repeat=8)))
    chances = np.where(samples, 0.2, 0.8).prod(axis=1)
    results = [test(hits, 0.2, exact=True) for hits in samples]
    statistics = np.array([result.statistic for result in results])
    counts = samples.sum(axis=1) if test is independence else np.zeros(len(samples))
    expected = [
        chances[(statistics >= value - 1e-9) & (counts == count)].sum()
        / chances[counts == count].sum()
        for value, count in zip(statistics, counts, strict=True)
    ]
    assert [result.p_value for result in results] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("rate", [0.003, 0.01, 0.03, 0.1])
def test_the_exact_independence_test_keeps_its_size_whatever_the_rate(rate):
    samples = np.random.default_rng(5).random((1500, 1000)) < rate
    p_values = np.array([independence(hits, 0.01, exact=True).p_value for hits in samples])
    assert np.mean(p_values <= 0.05) < 0.05 + 3 * 0.0056


def test_the_exact_independence_test_tells_isolated_exceedances_from_pairs():
    days = np.arange(1000)
    assert independence(days % 30 == 7, 0.01, exact=True).p_value > 0.1
    assert independence(days % 200 < 2, 0.01, exact=True).p_value < 1e-4


@pytest.mark.parametrize(("n", "p"), [(250, 0.001), (5000, 0.01), (5000, 0.05), (1000, 0.5)])
def test_the_enumeration_leaves_out_next_to_nothing(n, p):
    assert exact_null(christoffersen, n, p).tail[-1] < 1e-9


# From the R package ExactVaRTest (github.com/YujianCHEN219/ExactVaRTest). For n days and the rate
# p: the 90%, 95% and 99% points of the statistics of independence and of conditional coverage.
CRITICAL_VALUES = {
    (250, 0.005): ((0.0731725, 0.0731725, 0.2049324), (2.50627, 2.50627, 6.62469)),
    (250, 0.01): ((0.2049324, 0.2963264, 4.1069933), (5.02517, 5.02517, 5.97855)),
    (250, 0.025): ((1.2157096, 2.1299655, 4.1069933), (4.04724, 5.05740, 7.56456)),
    (250, 0.05): ((2.1991552, 2.7567697, 4.6200835), (4.17997, 5.13136, 8.31579)),
    (500, 0.005): ((0.1012163, 0.1460482, 3.7111594), (5.01254, 5.01254, 6.89560)),
    (500, 0.01): ((0.3306308, 0.5914356, 4.4799364), (3.90104, 4.81738, 9.66885)),
    (500, 0.025): ((1.4290833, 2.1264875, 4.8535774), (3.96582, 4.87436, 8.09652)),
    (500, 0.05): ((2.8597921, 3.5809977, 5.1611861), (4.28064, 5.75129, 8.61684)),
    (750, 0.005): ((0.0969055, 0.1727429, 4.4899685), (2.86928, 5.51438, 7.51881)),
    (750, 0.01): ((0.4592630, 2.4520439, 4.4899685), (3.55360, 4.86766, 8.25054)),
    (750, 0.025): ((1.7268626, 2.2715480, 4.5970685), (4.07639, 5.30402, 8.20197)),
    (750, 0.05): ((3.4327481, 4.2471839, 5.7567648), (4.70935, 6.01030, 8.82765)),
    (1000, 0.005): ((0.1291639, 0.2022279, 5.0493919), (2.75990, 4.79919, 9.12143)),
    (1000, 0.01): ((0.6605875, 2.2895735, 4.4018324), (3.48837, 4.73813, 7.82271)),
    (1000, 0.025): ((1.9858767, 2.5420524, 4.7340722), (4.29970, 5.27782, 8.12242)),
    (1000, 0.05): ((3.4279941, 4.6426434, 6.4125291), (5.10920, 6.12779, 9.03016)),
}


@pytest.mark.parametrize(("n", "p"), CRITICAL_VALUES)
def test_exact_critical_values_are_those_of_exactvartest(n, p):
    for test, theirs in zip((independence, christoffersen), CRITICAL_VALUES[n, p], strict=True):
        null = exact_null(test, n, p)
        ours = [null.values[np.argmax(1 - null.tail[1:] >= level)] for level in (0.9, 0.95, 0.99)]
        assert ours == pytest.approx(theirs, abs=1e-5)


def test_the_coverage_statistics_are_rugarchs():
    """The figures are those of its VaRTest on the example forecasts of the R package esback.

    They depend only on counts: in 4527 days 155 exceedances, 16 of them on the day after another.
    """
    first_days = 1 + 10 * np.arange(155 - 16)
    hits = np.isin(np.arange(4527), [*first_days, *(first_days[:16] + 1)])
    assert kupiec(hits, 0.025).statistic == pytest.approx(14.2394329977256)
    assert kupiec(hits, 0.025).p_value == pytest.approx(0.00016096203639826)
    assert christoffersen(hits, 0.025).statistic == pytest.approx(29.7546105801223)
    assert christoffersen(hits, 0.025).p_value == pytest.approx(3.4583457264592e-07)


def test_the_duration_test_is_rugarchs(shared_data):
    """The figures are those of its VaRDurTest on the same file."""
    y, q, e, _ = np.loadtxt(shared_data / "esback_risk_forecasts.csv", delimiter=",", skiprows=1).T
    assert duration(y < q, 0.025).statistic == pytest.approx(2 * (674.652770333 - 649.629854839))
    result = backtest_forecasts(y, q, 0.025, e)
    assert (result.hits, result.traffic_light) == (155, "red")
    assert result.duration_p_value == pytest.approx(1.50202073e-12, rel=1e-3, abs=0)


def test_the_shortfall_tests_are_esbacks(shared_data):
    """Its simple two-sided tests. The second p-value is from 1000 resamples in both programs."""
    y, q, e, _ = np.loadtxt(shared_data / "esback_risk_forecasts.csv", delimiter=",", skiprows=1).T
    sample = ForecastSample(y, q, e, 0.025)
    assert nolde_ziegel(sample).p_value == pytest.approx(0.000898077703780698)
    assert mcneil_frey(sample, np.random.default_rng(0)).p_value == pytest.approx(0.245, abs=0.06)


def noisy_sample(seed):
    rng = np.random.default_rng(seed)
    y, q = rng.standard_t(5, 600), rng.normal(-2, 0.2, 600)
    return ForecastSample(y, q, np.where(rng.random(600) < 0.1, np.nan, 1.3 * q), 0.05)


@pytest.mark.parametrize("seed", range(3))
def test_nolde_ziegel_is_its_formula_on_the_days_that_have_a_shortfall(seed):
    sample = noisy_sample(seed)
    known = sample.on(~np.isnan(sample.shortfalls))
    y, f, e = known.y, known.quantiles, known.shortfalls
    V = np.array([0.05 - (y <= f), e - f + (y <= f) * (f - y) / 0.05])
    statistic = y.size * V.mean(axis=1) @ np.linalg.inv(V @ V.T / y.size) @ V.mean(axis=1)
    assert nolde_ziegel(sample).p_value == pytest.approx(stats.chi2.sf(statistic, 2))


@pytest.mark.parametrize("seed", range(3))
def test_mcneil_frey_equals_scipys_t_statistic_of_each_resample(seed):
    sample = noisy_sample(seed)
    residuals = (sample.y - sample.shortfalls)[sample.y < sample.quantiles]
    residuals = residuals[~np.isnan(residuals)]
    drawn = residuals[
        np.random.default_rng(1).integers(residuals.size, size=(1000, residuals.size))
    ]
    values, t = (
        stats.ttest_1samp(drawn, 0, axis=1).statistic,
        stats.ttest_1samp(residuals, 0).statistic,
    )
    result = mcneil_frey(sample, np.random.default_rng(1))
    assert result.statistic == pytest.approx(abs(t))
    assert result.p_value == np.mean(np.abs(values - values.mean()) >= abs(t))


def as_hits(days, n):
    return np.isin(np.arange(n), days)


@pytest.mark.parametrize(("n", "p"), [(12, 0.5), (40, 0.03), (300, 0.05)])
@pytest.mark.parametrize("spread", [0, 1])
def test_simulated_dq_statistics_equal_a_regression_each(n, p, spread):
    days = simulate_exceedances(n, p)[:100]
    quantiles = spread * np.random.default_rng(2).normal(size=n) - 2
    expected = [dq_out_of_sample(as_hits(row, n), quantiles, p).statistic for row in days]
    assert Regressions(days, n, p).statistics(quantiles) == pytest.approx(expected, rel=1e-8)


def slow_weibull_ratio(days, n):
    complete = np.diff(days)
    censored = [days[0] + 1] * int(days[0] > 0) + [n - 1 - days[-1]] * int(days[-1] < n - 1)

    def cost(shape):
        scale = (np.sum(np.append(complete, censored) ** shape) / complete.size) ** (1 / shape)
        density = stats.weibull_min.logpdf(complete, shape, scale=scale).sum()
        return -density - stats.weibull_min.logsf(censored, shape, scale=scale).sum()

    best = optimize.minimize_scalar(cost, bounds=(0.01, 10), options={"xatol": 1e-8})
    return 2 * (cost(1.0) - best.fun)


@pytest.mark.parametrize(("n", "p"), [(10, 0.5), (250, 0.01), (400, 0.1)])
def test_duration_statistics_equal_scipys_censored_weibull_fit(n, p):
    days = simulate_exceedances(n, p)[:25]
    days = days[days[:, 1] < n]
    expected = [slow_weibull_ratio(row[row < n], n) for row in days]
    assert weibull_ratios(days, n) == pytest.approx(expected, abs=1e-5)


def test_a_simulated_p_value_counts_ties_and_the_sample_itself():
    null = NullDistribution.simulated(np.array([3.0, 1.0, 2.0, 2.0]))
    assert [null.p_value(value) for value in (0, 2 + 1e-12, 2.5, 9)] == [1, 0.8, 0.4, 0.2]


def test_exact_tests_keep_their_size_where_the_approximate_dq_test_does_not():
    rng = np.random.default_rng(3)
    results = [run(rng.random(500) < 0.01, 0.01) for _ in range(300)]
    assert np.mean([result.dq_p_value <= 0.05 for result in results]) > 0.1
    for name in results[0].exact_p_values:
        p_values = np.array([result.exact_p_values[name] for result in results], dtype=float)
        assert 0 < np.mean(p_values <= 0.05) < 0.05 + 3 * 0.0126, name


def test_the_traffic_light_has_basels_zones():
    lights = [traffic_light(np.arange(250) < count, 0.01) for count in (0, 4, 5, 9, 10)]
    assert lights == ["green", "green", "yellow", "yellow", "red"]
    assert traffic_light(np.zeros(3, dtype=bool), 0.01) == "green"


def test_the_upper_tail_mirrors_the_lower():
    rng = np.random.default_rng(4)
    y, q = rng.normal(size=300), rng.normal(-1.6, 0.2, 300)
    lower = backtest_forecasts(y, q, 0.05, 1.2 * q)
    assert lower.hits == np.sum(y < q)
    mirrored, expected = asdict(backtest_forecasts(-y, -q, 0.95, -1.2 * q)), asdict(lower)
    assert mirrored.pop("exact_p_values") == expected.pop("exact_p_values")
    assert mirrored == pytest.approx(expected)


def test_the_in_sample_dq_test_is_uniform_for_the_right_model_and_rejects_a_wrong_one():
    series = [cm.simulate(R1, 8000, seed=seed) for seed in range(300)]
    right = [cm.fit(y, "as", 0.3).in_sample.dq_p_value for y in series]
    assert stats.kstest(right, "uniform").pvalue > 1e-3
    assert cm.fit(cm.simulate(R2, 5000, seed=1), "b0", 0.3).in_sample.dq_p_value < 1e-3
