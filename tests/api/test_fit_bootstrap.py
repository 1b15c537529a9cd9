import json

import numpy as np
import pandas as pd
import pytest

import caviar_mc as cm
from tests.reference import DAILY

Y = cm.simulate(DAILY, 500, seed=6)
X = np.cumsum(np.random.default_rng(1).normal(size=Y.size))
DAYS = pd.date_range("2020-01-01", periods=Y.size)
WITH_X = "b0 + b1 * f[t-1] + b2 * abs(y[t-1]) + b3 * x[t-1]"


def as_file(y, **columns):
    pd.DataFrame({"r": y, **columns}).to_csv("y.csv", index=False)
    return "y.csv", "--returns", "--column", "r"


def test_the_command_gives_the_python_numbers_whatever_the_workers(cli):
    flags = "--model", WITH_X, "--x", "x=x", "--holdout", 30, "--test", "b3 = 0", "--json"
    flags += "--bootstrap", 39, "--level", 0.9, "--seed", 5
    one, two = (cli("fit", *as_file(Y, x=X), *flags, "--jobs", jobs) for jobs in (1, 2))
    assert one.out == two.out
    assert "39/39" in one.err
    facts, result = json.loads(one.out), cm.fit(Y, WITH_X, x={"x": X}, holdout=30, seed=5)
    for name, ends in result.intervals(0.9, 39).items():
        assert facts["intervals"][name] == pytest.approx(ends)
    assert facts["forecast_interval"] == pytest.approx(result.forecast_interval(0.9, 39))
    for key, test in {"bootstrap": "score", "lr": "lr"}.items():
        assert facts["tests"][key]["p_value"] == result.test("b3 = 0", test, bootstrap=39).p_value
    assert facts["p_values"] == pytest.approx(result.to_dict()["p_values"])


@pytest.mark.parametrize("model", ["sav", "igarch"])
def test_the_upper_tail_mirrors_the_lower(model):
    lower, upper = (
        cm.fit(sign * Y, model, tau, holdout=60).to_dict(restriction="b1 = 0.5", bootstrap=19)
        for sign, tau in ((1, 0.05), (-1, 0.95))
    )
    assert upper["shortfall"] == pytest.approx(-lower["shortfall"], rel=1e-5)
    assert upper["value_at_risk"] == pytest.approx(lower["value_at_risk"], rel=1e-5)
    ends = -np.array(lower["forecast_interval"])[::-1]
    assert upper["forecast_interval"] == pytest.approx(ends, rel=1e-4)
    assert upper["intervals"]["b1"] == pytest.approx(lower["intervals"]["b1"], abs=1e-3)
    for sample in ("in_sample", "out_of_sample"):
        for key in ("hits", "dq_p_value", "christoffersen_p_value", "fz0_loss"):
            assert upper[sample][key] == pytest.approx(lower[sample][key], rel=1e-3)
    for name in ("bootstrap", "lr"):
        assert upper["tests"][name]["p_value"] == lower["tests"][name]["p_value"]


def test_the_file_of_the_upper_tail_marks_returns_above_the_quantile(cli):
    cli("fit", *as_file(Y), "--tau", 0.95, "--out", "out.csv")
    days = pd.read_csv("out.csv")
    assert days.exceedance.eq(days["return"] > days["quantile"] + 1e-6).all()


def test_an_interval_holds_zero_where_the_p_value_accepts_it():
    facts = cm.fit(Y).to_dict(bootstrap=39, level=0.9)
    for name, (low, high) in facts["intervals"].items():
        assert low <= facts["params"][name] <= high
        assert low <= 0 <= high or facts["bootstrap_p_values"][name] <= 0.1


def test_an_lr_interval_ends_where_the_lr_test_begins_to_reject(cli):
    result = cm.fit(Y, "sav")
    low, high = result.intervals(bootstrap=19)["b2"]
    values = low + (high - low) * np.array([-0.02, 0.01, 0.99, 1.02])
    accepted = [result.test(f"b2 = {value}", "lr", bootstrap=19).p_value > 0.05 for value in values]
    assert accepted == [False, True, True, False]
    flags = "--model", "sav", "--bootstrap", 19, "--invert", "score", "--json"
    facts = json.loads(cli("fit", *as_file(Y), *flags).out)
    by_score = result.intervals(bootstrap=19, invert="score")["b2"]
    assert facts["intervals"]["b2"] == [end if np.isfinite(end) else None for end in by_score]
    assert by_score != pytest.approx((low, high))


def test_an_interval_keeps_to_the_lag_range_and_says_so():
    result = cm.fit(Y, "sav", estimator={"name": "profile", "lag_range": (0.6, 0.7)})
    facts = result.to_dict(bootstrap=19)
    low, high = facts["intervals"]["b1"]
    assert 0.6 <= low < high == 0.7
    assert "The interval of b1 reaches the edge of the search." in facts["warnings"]


def test_only_the_plain_summary_names_the_argument():
    assert "can be too small; bootstrap=999" in cm.fit(Y).summary()
    assert "bootstrap=" not in cm.fit(Y, "sav").summary(bootstrap=19)
    assert "too small; this fit has no bootstrap" in cm.fit(Y, "adaptive").summary()


def test_failed_draws_are_counted_and_told():
    rare = np.where(np.arange(Y.size) % 250 == 9, -1.0, 3 + np.abs(Y))  # most draws have a few too
    facts = cm.fit(rare, "b0 + b1 * neg(y[t-1])", 0.3).to_dict(bootstrap=39, level=0.8)
    failed = facts["bootstrap"]["failed_draws"]
    assert 0 < failed < 20
    assert any(warning.startswith(f"In {failed} of 39") for warning in facts["warnings"])


def test_a_fit_on_the_bound_or_of_the_wrong_sign_names_the_lag_range():
    growing = np.random.default_rng(0).normal(size=500) * 1.01 ** np.arange(500)
    assert (
        '"lag_range": (0.0, 0.95)' in cm.fit(growing, "b0 + b1 * f[t-1]").to_dict()["warnings"][0]
    )
    assert "wrong sign" in (facts := cm.fit(Y + 2).to_dict())["warnings"][-1]
    assert "lag_range" in facts["warnings"][-1]
    assert cm.fit(Y, tau=0.5, model="b0 + b1 * y[t-1]").to_dict()["warnings"] == []


@pytest.mark.parametrize("level", [5, 1000, -30])
def test_shifting_an_exogenous_series_changes_only_the_intercept(level):
    centred, shifted = cm.fit(Y, WITH_X, x={"x": X}), cm.fit(Y, WITH_X, x={"x": X + level})
    expected = centred.params - [level * centred.params[3], 0, 0, 0]
    np.testing.assert_allclose(shifted.params, expected, rtol=1e-5)
    np.testing.assert_allclose(shifted.quantiles, centred.quantiles, rtol=1e-5)
    assert shifted.to_dict()["warnings"] == centred.to_dict()["warnings"]


def test_the_first_day_of_an_exogenous_series_is_like_any_other():
    rng = np.random.default_rng(0)
    scale = rng.uniform(2, 4, 1001)
    y = (scale[:-1] - 1.5) * rng.normal(size=1000)
    result = cm.fit(y, "b0 + b1 * x[t-1]", x={"x": scale[1:]})
    assert (result.quantiles < 0).all()
    assert result.to_dict()["warnings"] == []


@pytest.mark.parametrize(("unit", "flag"), [(0.01, "G=1000."), (100, "G=0.1."), (1, None)])
def test_the_adaptive_model_names_the_constant_that_suits_the_units(unit, flag):
    warnings = " ".join(cm.fit(unit * Y, "adaptive").to_dict()["warnings"])
    assert flag in warnings if flag else "G=" not in warnings


def test_no_later_value_of_an_exogenous_series_enters_a_quantile():
    changed = np.where(np.arange(Y.size) >= 480, 50, X)
    first, second = (cm.fit(Y, WITH_X, x={"x": x}, holdout=30) for x in (X, changed))
    same = first.holdout_quantiles == second.holdout_quantiles
    assert same.tolist() == [day <= 480 for day in range(470, 500)]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: cm.fit(Y, WITH_X), "'x' that is not given"),
        (lambda: cm.fit(Y, WITH_X, x={"X": X}), "did you mean 'X'"),
        (lambda: cm.fit(Y, x={"x": X}), "does not use the series 'x'"),
        (lambda: cm.fit(Y, WITH_X, x={"x": X[1:]}), "499 values"),
        (lambda: cm.fit(Y, WITH_X, x={"x": [np.nan, *X[1:]]}), "NaN"),
        (lambda: cm.fit(Y, WITH_X, x={"x": np.ones(500)}), "constant"),
        (lambda: cm.fit(Y, WITH_X, x={"x": 2 * np.abs(Y)}), "collinear"),
        (lambda: cm.fit(pd.Series(Y), WITH_X, x={"x": pd.Series(X)[::-1]}), "indexes"),
        (lambda: cm.fit(Y, WITH_X, x={"x": pd.Series(X, DAYS[::-1])}), r"x\['x'\]"),
        (lambda: cm.fit(Y).intervals(invert="wald"), "invert: .*score"),
        (lambda: cm.fit(Y).intervals(density="knn"), "density"),
        (lambda: cm.fit(Y, "adaptive").intervals(), "adaptive model cannot be bootstrapped"),
        (lambda: cm.fit(Y, "adaptive").test("b1 = 0", "lr"), "cannot be bootstrapped"),
        (lambda: cm.fit(Y).intervals(level=95), "level: must lie strictly between"),
        (lambda: cm.fit(Y).intervals(0.99, 50), "at least 99 draws"),
        (lambda: cm.fit(Y).test("b2 = 0", "score", bootstrap=5), "bootstrap: .*19"),
        (lambda: cm.fit(Y).test("b2 = 0", intervals=0.9), "a setting of the score and lr tests"),
        (lambda: cm.fit(Y).test("b2 = 0", "kupiec"), "is a backtest"),
    ],
)
def test_bad_input_is_explained(call, cause):
    with pytest.raises(cm.InputError, match=cause):
        call()
