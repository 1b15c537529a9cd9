"""The bootstrap interval for the next day's quantile."""

import numpy as np
import pytest

import caviar_mc as cm
from caviar_mc.inference.intervals import ForecastError, equal_tailed, forecast_interval
from tests.reference import DAILY

Y = cm.simulate(DAILY, 500, seed=6)


def case_of(y, tau, model="sav"):
    return cm.fit(y, model, tau)._case


def ends(case, errors, level=0.95):
    interval = forecast_interval(case, errors, level)
    return np.array([interval.low, interval.high])


def next_day(case):
    """The forecast, the process's median and scale, and q_τ − q_0.5."""
    process = case.draws().calibrated
    location, scale = process.next_day(case.series.y, {})
    at_tau, at_median = process.innovation(np.array([case.tau, 0.5]))
    forecast = case.fit().continued(case.series.y)[-1]
    return forecast, location + scale * at_median, scale, at_tau - at_median


@pytest.mark.parametrize(
    ("size", "level", "rejected"), [(20, 0.95, 1), (40, 0.95, 2), (100, 0.95, 5), (20, 0.05, 19)]
)
def test_of_exchangeable_values_exactly_the_nominal_share_is_rejected(size, level, rejected):
    values = np.random.default_rng(size).exponential(size=size) - 0.6
    low, high = np.transpose([equal_tailed(np.delete(values, i), level) for i in range(size)])
    below, above = np.sum(values < low), np.sum(values > high)
    assert below + above == rejected
    assert min(below, above) >= rejected // 2
    np.testing.assert_array_equal(equal_tailed(-values, level), -equal_tailed(values, level)[::-1])


def test_in_the_far_tail_the_ends_undo_the_draws_ratios_and_never_cross_the_median():
    case = case_of(Y, 0.01)
    forecast, median, _, distance = next_day(case)
    ratios = np.append(np.linspace(0.8, 50, 39), np.nan)
    found = ends(case, (ratios - 1) * distance)
    assert found == pytest.approx(median + (forecast - median) / np.array([0.8, 50]))
    assert found[0] < forecast < found[1] < median


@pytest.mark.parametrize(("tau", "worst"), [(0.4, 0.01), (0.05, 30)], ids=["median", "wrong side"])
def test_where_no_ratio_serves_the_ends_undo_the_draws_errors(tau, worst):
    case = case_of(Y, tau)
    forecast, _, scale, _ = next_day(case)
    expected = forecast - scale * np.array([worst, -0.5])
    assert ends(case, np.linspace(-0.5, worst, 39)) == pytest.approx(expected)


@pytest.mark.parametrize("draws", [19, 39, 59])
@pytest.mark.parametrize("tau", [0.05, 0.4])
@pytest.mark.parametrize(("unit", "shift"), [(0.01, 0), (-1, 0), (1, 1000)])
def test_units_the_mirror_and_a_shift_carry_over_to_the_ends(unit, shift, tau, draws):
    def interval(y, tau):
        case = case_of(y, tau, "b0 + b1 * y[t-1]")
        (errors,) = case.draws().table([ForecastError.of(case)], draws)
        return ends(case, errors)

    y = 20 + cm.simulate("norm(u) + 0.5 * y[t-1]", 300, seed=1)
    changed = interval(unit * y + shift, tau if unit > 0 else 1 - tau)
    assert np.sort((changed - shift) / unit) == pytest.approx(interval(y, tau), abs=1e-6)


def test_it_covers_the_true_quantile_at_about_its_level():
    covered = []
    for seed in range(150):
        y = cm.simulate("norm(u) * (0.5 + 0.4 * abs(y[t-1]))", 300, seed=seed)
        low, high = cm.fit(y, "b0 + b1 * abs(y[t-1])", 0.05).forecast_interval(0.8, 19)
        covered.append(low <= -1.645 * (0.5 + 0.4 * abs(y[-1])) <= high)
    assert np.mean(covered) == pytest.approx(0.8, abs=0.1)  # three standard errors
