"""`forecast --out` followed by `backtest` gives `forecast`'s own numbers."""

import json
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st

import caviar_mc as cm

PLUGINS = """
import numpy as np
from caviar_mc import plugin

@plugin.forecaster
def bare(y, window, tau):
    return np.full(len(y) - window + 1, np.quantile(y[:window], tau))

@plugin.backtest
def noisy(y, quantiles, shortfalls, tau, *, rng):
    return 0.0, rng.uniform()
"""
# `bare` has no shortfalls. An equation may start as a formula does, or hold decimals.
MODELS = ["hs40", "riskmetrics", "sav", "bare", "-b0 + b1 * abs(y[t-1])", "b0+b1*(0.5*y[t-1])"]
WINDOW = 60


def clock(kind, n):
    if kind == "clocks go back":  # ten values after the window, at 02:00 in winter time
        start = pd.Timestamp("2021-10-31 01:00Z") - pd.Timedelta(minutes=30 * (WINDOW + 10))
        return pd.date_range(start, periods=n, freq="30min").tz_convert("Europe/Paris")
    if kind == "repeated":
        return pd.bdate_range("2020-01-01", periods=n)[np.arange(n) // 2]
    return pd.date_range("2020-01-01", periods=n, freq={"minutes": "5min"}.get(kind, "B"))


@settings(
    max_examples=20,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    models=st.lists(st.sampled_from(MODELS), min_size=1, max_size=3, unique=True),
    tau=st.sampled_from([0.025, 0.05, 0.2, 0.5, 0.9, 0.975]),
    times=st.sampled_from(["days", "none", "minutes", "clocks go back", "repeated"]),
    stale=st.sampled_from([0, 0, 0.5, 0.92]),
    scale=st.sampled_from([0.01, 1, 1e4]),
    days=st.sampled_from([2, 15, 130]),
    seed=st.integers(0, 1000),
)
@example(MODELS, 0.05, "clocks go back", 0, 1, 130, 0)
@example(MODELS, 0.95, "none", 0.92, 1, 130, 0)
@example(["sav"], 0.025, "days", 0.92, 0.01, 130, 594)  # exceeded on nearly every day
@example(["bare"], 0.05, "none", 0, 1, 130, 0)
@example(MODELS, 0.05, "days", 0, 1, 1, 0)  # a single forecast
def test_backtest_gives_the_numbers_of_forecast(cli, models, tau, times, stale, scale, days, seed):
    rng, n = np.random.default_rng(seed), WINDOW + days
    y = scale * rng.standard_t(5, n) * (rng.random(n) >= stale)
    pd.Series(y, clock(times, n), name="r").to_csv("r.csv", index=times != "none")
    Path("mine.py").write_text(PLUGINS)
    common = "--tau", tau, "--plugin", "mine.py", "--json"
    flags = f"--returns --repeated-dates keep --window {WINDOW} --refit 0 --jobs 1 --out f.csv"
    made = cli("forecast", "r.csv", *flags.split(), *(f"--model={m}" for m in models), *common)
    assert made.status == 0, made.err
    made = json.loads(made.out)

    def backtest(*flags):
        columns = "--quantile", "quantile", "--shortfall", "shortfall"
        result = cli("backtest", "f.csv", *columns, *common, *flags)
        assert result.status == 0, result.err
        return json.loads(result.out)

    def numbers(model):
        return {field.name: model[field.name] for field in fields(cm.Backtest)}

    together = backtest()
    assert together.get("comparisons", []) == made["comparisons"]
    tested = together.get("models", {models[0]: together})
    assert {m: numbers(tested[m]) for m in tested} == {
        m: numbers(made["models"][m]) for m in models
    }
    assert numbers(backtest(f"--where=model={models[-1]}")) == numbers(made["models"][models[-1]])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_frame_from_python_keeps_its_order_where_the_clocks_go_back(cli):
    y = pd.Series(np.random.default_rng(0).normal(size=200), clock("clocks go back", 200))
    result = cm.forecast(y, "hs40", window=WINDOW, jobs=1)
    result.to_frame().to_csv("f.csv", index=False)
    again = json.loads(cli("backtest", "f.csv", "--quantile=quantile", "--tau=0.05", "--json").out)
    assert again["hit_dates"] == result.backtests["hs40"].hit_dates
    assert cm.backtest(y[WINDOW:], result.quantiles["hs40"], 0.05).hit_dates == again["hit_dates"]


def test_the_other_tail_is_still_refused(cli):
    np.savetxt("r.csv", np.random.default_rng(0).normal(size=200))
    cli("forecast", "r.csv", "--window", WINDOW, "--model", "hs40", "--out", "f.csv")
    assert "give --tau 0.05" in cli("backtest", "f.csv", "--quantile=quantile", "--tau=0.95").err
