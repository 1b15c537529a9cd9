"""What a user's backtest or measure is shown of a forecaster."""

import numpy as np
import pytest
from scipy import stats

import caviar_mc as cm
from caviar_mc import plugin
from caviar_mc.api.inspecting import replay_lines
from caviar_mc.api.running import rebuild
from caviar_mc.errors import InputError

GARCH = {"variance": "0.05 + 0.85 * h[t-1] + 0.1 * y[t-1]^2"}
NO_MODEL = {"model": None, "restriction": None}
MEASURE = """
@plugin.measure
def error(forecast, truth, *, power=1):
    return (np.abs(forecast.quantiles - truth.quantiles) ** power).mean()

@plugin.measure
def spread(forecast):
    return forecast.sd.mean()
"""


@plugin.backtest
def uniform(forecast):
    return stats.kstest(forecast.pit, "uniform")


@plugin.backtest
def lower(forecast, against):
    days = int((forecast.quantiles < against.quantiles).sum())
    return days, stats.binomtest(days, forecast.y.size).pvalue


def shown(y, model, **options):
    """The forecast that a backtest gets."""
    seen = []
    keep = plugin.backtest(lambda forecast: (seen.append(forecast), (0.0, 1.0))[1])
    cm.forecast(y, [model], window=300, refit=100, jobs=1, plugins=keep, **options).summary()
    return seen[0]


@pytest.mark.parametrize(
    "dgp",
    [
        GARCH,
        "100 + student(u, 4) * 0.01",
        "norm(u) * (0.2 + 0.2 * abs(y[t-1])) + (0.5 + 0.2 * u) * f[t-1] - 3 * (1 - u)^2",
    ],
)
def test_the_pit_is_uniform_under_the_truth(run, dgp):
    methods = {"ks": {"test": uniform, "forecasts": ["truth", "same", "wide"]}}
    forecasters = {"same": {"dgp": dgp}, "wide": {"dgp": "100 * norm(u)"}}
    result = run(
        None, methods, dgp=dgp, forecasters=forecasters, holdout=25, replications=30, **NO_MODEL
    )
    p_values = result.to_frame("replications").groupby("method").p_value.apply(np.array)
    assert stats.kstest(p_values["ks:truth"], "uniform").pvalue > 0.001
    np.testing.assert_allclose(p_values["ks:same"], p_values["ks:truth"], atol=1e-6)
    assert p_values["ks:wide"].max() < 0.01


@pytest.mark.parametrize("model", ["garch", "gjr-normal", "riskmetrics", "hs200", {"dgp": GARCH}])
def test_the_pit_and_the_quantiles_of_every_level_agree(model):
    forecast = shown(cm.simulate(GARCH, 600), model)
    for level in (0.05, 0.3, 0.9):
        differ = (forecast.pit < level) != (forecast.y < forecast.quantile(level))
        assert np.abs(forecast.pit[differ] - level).max(initial=0) <= 1 / 200  # a sample's step
    assert (forecast.shortfall(0.01) <= forecast.quantile(0.01)).all()
    assert (forecast.y / forecast.sd).std() == pytest.approx(1, abs=0.2)


def test_the_sd_of_a_normal_forecast_gives_its_quantile():
    for model in ("garch-normal", "riskmetrics", {"dgp": GARCH}):
        forecast = shown(cm.simulate(GARCH, 400), model)
        np.testing.assert_allclose(forecast.sd * stats.norm.ppf(0.05), forecast.quantiles, 1e-6)


def test_a_caviar_model_is_fitted_anew_for_a_level_and_has_no_pit(run):
    y = cm.simulate(GARCH, 500)
    np.testing.assert_array_equal(shown(y, "sav").quantile(0.1), shown(y, "sav", tau=0.1).quantiles)
    with pytest.raises(InputError, match="asks for pit, but the fitted forecasts are of one tail"):
        run(None, {"ks": {"test": uniform}})
    result = cm.forecast(y, ["sav", "garch"], window=300, refit=0, jobs=1, plugins=uniform)
    assert result.backtests["sav"].plugin_p_values == {"uniform": None}
    assert result.backtests["garch"].plugin_p_values["uniform"] > 0
    assert "no whole distribution" in " ".join(result.to_dict()["warnings"])


def test_a_backtest_of_two_forecasters(run):
    forecasters = {"wide": {"dgp": "100 * norm(u)"}}
    method = {"test": lower, "forecasts": "wide", "against": "truth"}
    result = run(None, {"it": method}, forecasters=forecasters, **NO_MODEL)
    assert set(result.to_frame("replications").statistic) == {40}
    for change, cause in (({"against": None}, "required"), ({"bootstrap": 19}, "no process")):
        with pytest.raises(InputError, match=cause):
            run(None, {"it": method | change}, forecasters=forecasters, **NO_MODEL)
    real = cm.forecast(
        cm.simulate(GARCH, 350), [forecasters["wide"], "hs200"], window=300, plugins=lower
    )
    assert real.to_dict()["comparisons"][-1]["statistic"] == 50
    assert "lower: your own" in real.summary()


def test_a_statistic_alone_is_ranked_under_the_forecasters_own_process(run):
    @plugin.backtest
    def hits(forecast):
        return float(np.maximum(forecast.quantiles - forecast.y, 0).sum())

    forecasters = {"right": {"dgp": "norm(u)"}, "narrow": {"dgp": "0.4 * norm(u)"}}
    method = {"test": hits, "forecasts": ["truth", *forecasters], "bootstrap": 19}
    design = {"dgp": "norm(u)", "T": None, "alpha": 0.2, "replications": 100} | NO_MODEL
    rows = run(None, {"it": method}, forecasters=forecasters, **design).sizes
    assert [row["rate"] for row in rows] == pytest.approx([0.2, 0.2, 1], abs=0.12)
    y = cm.simulate(GARCH, 300)
    real = cm.forecast(y, "hs200", window=200, bootstrap=19, jobs=1, plugins=hits).backtests[
        "hs200"
    ]
    assert real.bootstrap_p_values is None
    assert 0 < real.plugin_bootstrap_p_values["hits"] <= 1


def test_measures_stand_in_the_accuracy_of_one_held_out_day(write, run):
    file = write(MEASURE)
    measures = {"error": "error", "squared": {"measure": "error", "power": 2}, "spread": "spread"}
    design = {"dgp": "2 * norm(u)", "holdout": 1, "forecasters": {"off": {"dgp": "3 + norm(u)"}}}
    result = run(file, {}, measures=measures, restriction=None, **design)
    values = result.to_frame("accuracy").set_index(["forecaster", "measure"]).value
    assert values["fitted", "error"] == pytest.approx(values["fitted", "quantile_mae"])
    assert values["off", "squared"] == pytest.approx((3 - stats.norm.ppf(0.1)) ** 2)
    assert [values["truth", "spread"], values["off", "spread"]] == pytest.approx([2, 1])
    assert np.isnan(values["fitted", "spread"])
    assert "no whole distribution" in (result.folder / "report.html").read_text(encoding="utf-8")
    assert rebuild(result.folder).table == result.table
    lines = list(replay_lines(result.folder, 2, {}, file, None))
    assert sum("value" in line and "the same as stored" in line for line in lines) == 8


def test_a_measure_without_a_truth_serves_a_real_series(write):
    y = cm.simulate(GARCH, 300)
    result = cm.forecast(y, {"dgp": "2 * norm(u)"}, window=200, plugins=write(MEASURE))
    (backtest,) = result.backtests.values()
    assert backtest.measures == {"spread": pytest.approx(2)}
    assert "spread" in result.summary()


@pytest.mark.parametrize(
    ("text", "changes", "cause"),
    [
        ("@plugin.measure\ndef m(forecast): return forecast.y", {}, "must return one number"),
        ("@plugin.measure\ndef m(forecast): return 1", {"holdout": 0}, "needs a holdout"),
        ("@plugin.measure\ndef other(forecast): return 1", {}, "'m' is unknown"),
        ("@plugin.measure\ndef m(f): return 1", {"measures": {"bias": "m"}}, "meaning of its own"),
    ],
)
def test_a_mistaken_measure_is_explained(write, run, text, changes, cause):
    with pytest.raises(InputError, match=cause):
        run(write(text), {"wald": {}}, **{"measures": ["m"]} | changes)


def test_the_traffic_light_of_a_study_has_the_binomial_rates(run):
    method = {"test": "traffic_light", "forecasts": "truth"}
    design = {"tau": 0.01, "T": None, "holdout": 250, "alpha": 0.05, "replications": 1000}
    (row,) = run(None, {"light": method}, dgp="norm(u)", **design, **NO_MODEL).sizes
    assert row["rate"] == pytest.approx(stats.binom.sf(4, 250, 0.01), abs=0.03)  # yellow from 5
