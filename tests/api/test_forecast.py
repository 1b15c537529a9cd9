import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import caviar_mc as cm
from caviar_mc.models.catalogue import LAG_RANGE
from caviar_mc.models.caviar import shortfall_multiple

GARCH = {"variance": "0.2 + 0.5 * h[t-1] + 0.3 * y[t-1]^2", "innovation": "norm(u)"}
Y = cm.simulate(GARCH, 260, seed=1)
X = np.random.default_rng(2).normal(size=Y.size)
WITH_X = "b0 + b1 * f[t-1] + b2 * abs(y[t-1]) + b3 * x[t-1]"
NARROWED = {"name": "profile", "lag_range": LAG_RANGE}


def forecast(y=Y, models="as", tau=0.1, **settings):
    return cm.forecast(y, models, tau, **{"window": 200, "jobs": 1} | settings)


@pytest.mark.parametrize("expanding", [False, True])
@pytest.mark.parametrize("refit", [0, 1, 20, 25, 1000])
def test_each_stretch_is_the_holdout_of_a_fit_to_its_window(refit, expanding):
    result = forecast(refit=refit, expanding=expanding)
    facts = result.to_dict()["models"]["as"]
    quantiles = np.append(result.quantiles["as"], facts["forecast"])
    shortfalls = np.append(result.shortfalls["as"], facts["shortfall"])
    days = range(200, 261, refit or 61)
    assert facts["fits"] == len(days)
    for day in days:
        first, stop = 0 if expanding else day - 200, min(day + days.step - 1, 260)
        fit = cm.fit(Y[first:stop], "as", 0.1, holdout=stop - day, estimator=NARROWED)
        expected = np.append(fit.holdout_quantiles, fit.forecast)
        multiple = shortfall_multiple(Y[first:day], fit.quantiles, 0.1)
        assert quantiles[day - 200 : stop - 199] == pytest.approx(expected, rel=1e-12)
        assert shortfalls[day - 200 : stop - 199] == pytest.approx(multiple * expected, rel=1e-12)


@pytest.mark.parametrize("settings", [{"refit": 0}, {"refit": 15, "expanding": True}, {"refit": 7}])
def test_changing_the_future_changes_no_earlier_forecast(settings):
    models = [WITH_X, "igarch", "adaptive", "riskmetrics", "hs100"]
    before = forecast(Y[:235], models, x={"x": X[:235]}, **settings)
    future = np.arange(235) >= 215
    y, x = np.where(future, -90 - Y[:235], Y[:235]), np.where(future, 50, X[:235])
    after = forecast(y, models, x={"x": x}, **settings)
    for name in models:
        for old, new in [
            (before.quantiles, after.quantiles),
            (before.shortfalls, after.shortfalls),
        ]:
            np.testing.assert_array_equal(old[name][:16], new[name][:16])
            assert (old[name][16:] != new[name][16:]).any()


def test_yesterdays_outside_value_enters_todays_forecast():
    changed = np.where(np.arange(X.size) == 215, 5, X)
    old, new = (forecast(Y, WITH_X, refit=0, x={"x": x}).quantiles[WITH_X] for x in (X, changed))
    assert np.flatnonzero(old != new)[0] == 16


def test_workers_change_nothing():
    one, two = forecast(), forecast(jobs=2)
    assert one.to_dict() == two.to_dict()
    np.testing.assert_array_equal(one.quantiles["as"], two.quantiles["as"])


def test_a_window_that_fails_keeps_the_last_coefficients_and_is_counted():
    y = np.concatenate([Y[:100], np.abs(Y[100:200]), Y[200:]])  # neg(y) is 0 for 100 days
    result = forecast(y, window=50, refit=50)
    facts = result.to_dict()
    assert (facts["models"]["as"]["fits"], facts["models"]["as"]["failed_fits"]) == (5, 2)
    assert "as: 2 of 5 fits failed, and kept the last coefficients." in facts["warnings"]
    kept = cm.fit(y[50:250], "as", 0.1, holdout=150, estimator=NARROWED).holdout_quantiles
    assert result.quantiles["as"][50:200] == pytest.approx(kept, rel=1e-12)


def test_the_upper_tail_mirrors_the_lower():
    models = ["as", "riskmetrics", "hs100"]
    lower, upper = forecast(Y, models, refit=30), forecast(-Y, models, 0.9, refit=30)
    for name in models:
        assert -upper.quantiles[name] == pytest.approx(lower.quantiles[name], rel=1e-5)
        assert -upper.shortfalls[name] == pytest.approx(lower.shortfalls[name], rel=1e-5)
        assert upper.backtests[name].hits == lower.backtests[name].hits > 0


def test_the_baselines_equal_plain_loops():
    result = forecast(models=["hs125", "riskmetrics"])
    variance, z = np.mean(Y[:200] ** 2), stats.norm.ppf(0.1)
    mean = stats.norm.expect(ub=z, conditional=True)
    for t in range(Y.size):
        if t >= 200:
            past, scale = Y[t - 125 : t], math.sqrt(variance)
            quantile = np.quantile(past, 0.1, method="inverted_cdf")
            found = [
                one[name][t - 200] for one in (result.quantiles, result.shortfalls) for name in one
            ]
            assert found == pytest.approx(
                [quantile, scale * z, past[past <= quantile].mean(), scale * mean]
            )
        variance = 0.94 * variance + 0.06 * Y[t] ** 2


def test_a_quantile_of_the_wrong_sign_has_no_shortfall():
    result = forecast(Y + 9, ["b0", "hs100"], refit=0)
    facts = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    model = facts["models"]["b0"]
    assert (model["wrong_sign"], model["shortfall"], model["fz0_loss"]) == (60, None, None)
    assert [pair["statistic"] is None for pair in facts["comparisons"]] == [False, True]
    assert "61 quantile(s) have the wrong sign, the next day's included" in facts["warnings"][0]
    assert "A longer window" in facts["warnings"][0]
    assert "n/a" in result.summary()


def test_a_median_may_have_either_sign():
    warnings = forecast(Y + 9, "b0", 0.5, refit=0).to_dict()["warnings"]
    assert warnings == ["b0: 60 day(s) have no usable shortfall; FZ0 leaves them out."]


def test_the_lag_range_and_g_go_to_the_models_that_have_them():
    result = forecast(models=["sav", "adaptive", "b0"], refit=0, lag_range=(0.1, 0.2), G=5)
    models = result.to_dict()["models"]
    assert [model["lag_range"] for model in models.values()] == [[0.1, 0.2], None, None]
    narrow = {"name": "profile", "lag_range": (0.1, 0.2)}
    assert models["sav"]["forecast"] == cm.fit(Y, "sav", 0.1, holdout=60, estimator=narrow).forecast
    assert models["adaptive"]["forecast"] == cm.fit(Y, "adaptive", 0.1, holdout=60, G=5).forecast


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"window": 260}, "leaves none of the 260"),
        ({"window": 10}, "too few"),
        ({"refit": -1}, "refit"),
        ({"tau": 0.001}, "too extreme"),
        ({"models": []}, "from 1 to"),
        ({"models": ["as", "as"]}, "given twice"),
        ({"models": "riskmetric"}, "did you mean 'riskmetrics'"),
        ({"models": "hs"}, "as in hs250"),
        ({"models": "hs0"}, "too extreme"),
        ({"models": "hs250"}, "model 'hs250': it needs a window of at least 250"),
        ({"models": WITH_X}, "'x' that is not given"),
        ({"models": WITH_X, "x": {"x": X[1:]}}, "259 values"),
        ({"models": ["as", "hs100"], "x": {"x": X}}, "no model uses the series 'x'"),
        ({"models": "hs100", "lag_range": (0, 0.9)}, "lag_range: no model"),
        ({"lag_range": (0.9, 0)}, "lag_range"),
        ({"G": 3}, "adaptive model only"),
        ({"y": pd.Series(Y, pd.date_range("2020", periods=260))[::-1]}, "newest to oldest"),
    ],
)
def test_bad_arguments_are_named(settings, message):
    with pytest.raises(cm.InputError, match=message):
        forecast(**settings)


def test_historical_simulation_gives_patton_ziegel_and_chens_figures(shared_data):
    """Their Tables 9 and S5, and their Diebold–Mariano statistics at τ = 0.05."""
    file = shared_data / "pzc_sp500_returns_1990_2016.csv"
    y = np.loadtxt(file, delimiter=",", skiprows=1, usecols=1)
    for tau, losses in {0.025: [1.119, 1.164, 1.245], 0.05: [0.914, 0.959, 1.023]}.items():
        facts = forecast(y[y != 0], ["hs125", "hs250", "hs500"], tau, window=2525).to_dict()
        ours = [model["fz0_loss"] for model in facts["models"].values()]
        assert ours == pytest.approx(losses, abs=1e-3)
    statistics = [pair["statistic"] for pair in facts["comparisons"] if pair["loss"] == "fz0"]
    assert statistics == pytest.approx([-2.257, -3.527, -3.215], abs=1e-3)


def test_backtest_gives_a_forecasts_own_backtests():
    result = forecast(refit=0)
    given = result.returns, result.quantiles["as"], 0.1, result.shortfalls["as"]
    assert cm.backtest(*given) == result.backtests["as"]


Q = np.full(Y.size, np.quantile(Y, 0.05))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((Y, -Q, 0.05), "negate them"),
        ((Y, Q, 0.95), "give tau=0.05"),
        ((Y, Q, 0.05, -1.2 * Q), "most shortfalls"),
        ((Y, Q[1:], 0.05), "259 values"),
        (([], [], 0.05), "no returns"),
        ((Y, Q, 5), "tau"),
    ],
)
def test_backtest_refuses_what_looks_wrong(arguments, message):
    with pytest.raises(cm.InputError, match=message):
        cm.backtest(*arguments)


@pytest.mark.parametrize("factor", [0.01, 100])
def test_backtest_warns_of_other_units(factor):
    with pytest.warns(UserWarning, match="same units"):
        cm.backtest(Y, factor * Q, 0.05)
