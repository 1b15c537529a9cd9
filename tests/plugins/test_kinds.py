"""Each kind of plug-in does what a built-in one does."""

import json
import runpy
import shlex
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import caviar_mc as cm
from caviar_mc import plugin
from caviar_mc.study.manifest import Manifest
from tests.reference import DAILY

EXAMPLES = Path(__file__).parents[2] / "examples"
Y = cm.simulate(DAILY, 600, seed=2)


def example(file, name=None):
    return runpy.run_path(str(EXAMPLES / f"{file}.py"))[name or file]


def column(result, name, method):
    table = result.to_frame("replications")
    return table[table.method == method][name].to_numpy()


@plugin.density
def nearest(fit, *, neighbours=60):
    sizes = np.abs(fit.residuals)
    width = np.sort(sizes)[neighbours - 1]
    return (sizes <= width) / (2 * width)


@pytest.mark.parametrize(
    "test", [{}, {"test": "score"}, {"test": "score", "bootstrap": 19}, {"test": "dq_in_sample"}]
)
def test_a_copy_of_knn_gives_its_p_values(run, test):
    methods = {name: test | {"density": name, "neighbours": 40} for name in ("knn", "nearest")}
    result = run([nearest], methods)
    assert (
        column(result, "p_value", "nearest").tolist() == column(result, "p_value", "knn").tolist()
    )


def test_the_example_distance_gives_the_p_values_of_lr(run):
    methods = {name: {"test": name, "bootstrap": 39} for name in ("lr", "distance")}
    result = run(EXAMPLES / "distance.py", methods, replications=12)
    assert (
        column(result, "p_value", "distance").tolist() == column(result, "p_value", "lr").tolist()
    )
    fit, distance = cm.fit(Y), example("distance")
    own = fit.test("b2 = b3", test=distance, bootstrap=39)
    assert own.p_value == fit.test("b2 = b3", "lr", bootstrap=39).p_value
    assert own.statistic == distance(fit, "b2 = b3")


def test_init_writes_examples_that_run_as_their_config_says(cli):
    assert cli("init").status == 0
    comments = Path("configs/plugins/tour.yaml").read_text("utf-8").splitlines()[1:3]
    command = shlex.split(" ".join(line.lstrip("# ") for line in comments))[1:]
    assert cli(*command, "--replications=3", "--jobs=1", "--out=out").status == 0
    assert cli("check", *command[1:]).out.count("cannot be known") >= 2
    told = cli("replay", "out", "--replication=2", *command[2:]).out
    assert told.count("the same as stored\n") == 2 * (5 + 3)
    assert cli("simulate", *command[1:]).out.startswith("t,y,quantile_0.05\n")


def test_a_forecaster_gives_the_same_numbers_in_a_study_as_on_a_series(run):
    ewma, forecasters = example("ewma"), {"slow": {"model": "ewma", "decay": "0.97", "refit": 15}}
    methods = {"own": {"test": "binomial", "forecasts": "slow"}}
    result = run([ewma, EXAMPLES / "binomial.py"], methods, forecasters=forecasters)
    y = cm.simulate("norm(u) * (0.2 + 0.2 * abs(y[t-1])) + 0.6 * f[t-1]", 200)
    manifest = json.loads(Path("out/manifest.json").read_bytes())
    assert [one["name"] for one in manifest["plugins"]] == ["ewma", "binomial"]
    path = Manifest.read(Path("out")).experiment.cells[0].path(1)
    np.testing.assert_array_equal(path.y[:200], y)
    made = cm.forecast(
        path.y,
        partial(ewma, decay=0.97),
        0.1,
        window=200,
        refit=15,
        jobs=1,
        plugins=EXAMPLES / "binomial.py",
    )
    backtest = made.backtests["ewma (decay 0.97)"]
    assert backtest.plugin_p_values == {"binomial": column(result, "p_value", "own")[0]}
    assert backtest.plugin_p_values["binomial"] == stats.binomtest(backtest.hits, 40, 0.1).pvalue


def test_a_statistic_alone_is_ranked_as_the_built_in_backtests_are(run):
    @plugin.backtest
    def rate(y, quantiles, shortfalls, tau):
        return -stats.chi2.logsf(
            stats.power_divergence(
                np.bincount(y < quantiles, minlength=2),
                [(1 - tau) * y.size, tau * y.size],
                lambda_=0,
            ).statistic,
            1,
        )

    methods = {name: {"test": name, "bootstrap": 19} for name in ("rate", "kupiec")}
    result = run([rate], methods)
    assert (
        column(result, "p_value", "rate").tolist() == column(result, "p_value", "kupiec").tolist()
    )
    made = cm.forecast(Y, "gjr", window=400, refit=0, bootstrap=19, jobs=1, plugins=[rate])
    backtest = made.backtests["gjr"]
    assert backtest.plugin_p_values == {"rate": None}
    assert backtest.plugin_bootstrap_p_values["rate"] == backtest.bootstrap_p_values["kupiec"]


def test_a_process_gives_its_truth_and_no_coefficients(run):
    methods = {"k": {"test": "shortfall", "forecasts": "truth"}, "wald": {}}
    changes = {"dgp": {"process": "volatile", "noise": "k"}, "params": {"k": [0, 0.3]}}
    result = run(EXAMPLES / "processes.py", methods, holdout=2000, **changes)
    accuracy = result.to_frame("accuracy").set_index(["k", "forecaster", "measure"]).value
    assert accuracy[:, "truth", "exceedance_rate"].tolist() == pytest.approx([0.1] * 2, abs=0.01)
    assert (accuracy[:, "fitted", "tick_loss"] > accuracy[:, "truth", "tick_loss"]).all()
    assert (accuracy[:, "fitted", "shortfall_mae"] > 0).all()
    assert "cannot be known" in result.table
    assert not Path("out/estimates.csv").exists()
    volatile = example("processes", "volatile")
    with_default = cm.simulate({"process": volatile, "noise": 0.2}, 50)
    np.testing.assert_array_equal(cm.simulate(volatile, 50), with_default)


def test_any_setting_may_name_a_param(run):
    methods = {"named": {"density": "nearest", "neighbours": "n"}}
    named = run([nearest], methods, params={"n": [20, 50]}).to_frame("replications")
    for n in (20, 50):
        fixed = run([], {"knn": {"density": "knn", "neighbours": n}}, out=str(n))
        assert named[named.n == n].p_value.tolist() == column(fixed, "p_value", "knn").tolist()


def test_settings_are_read_as_their_defaults_are(run):
    seen = []

    @plugin.test
    def looks(fit, null, *, flag=False, count=1, width=0.5, word="a", free=None, need: int):
        seen.append((flag, count, width, word, free, need))
        return 0.0, 1.0

    written = {"flag": "yes", "count": "1e2", "width": "2", "word": "007", "free": ["1", "x"]}
    run([looks], {"m": {"test": "looks", "need": "3"} | written})
    assert repr(seen[0]) == repr((True, 100, 2.0, "007", (1, "x"), 3))


def test_a_real_series_takes_plug_ins_on_the_command_line(cli):
    assert cli("init").status == 0
    plugins = [f"--plugin={file}" for file in sorted(Path("examples").glob("*.py"))]
    flags = "--density=gaussian", "--test=b2=b3", "--bootstrap=19", "--holdout=250", "--jobs=1"
    fit = json.loads(cli("fit", "docs/simulated_prices.csv", *plugins, *flags, "--json").out)
    assert fit["density"] == "gaussian"
    assert fit["tests"]["distance_bootstrap"]["p_value"] == fit["tests"]["lr"]["p_value"]
    assert 0 < fit["out_of_sample"]["plugin_bootstrap_p_values"]["binomial"] <= 1
    flags = "--model=ewma", "--window=1000", "--refit=250", "--bootstrap=19", "--jobs=1"
    shown = cli("forecast", "docs/simulated_prices.csv", *plugins, *flags).out
    assert "binomial, p-value" in shown
    assert "ewma: no bootstrap" in shown
    assert cli("calibrate", "docs/simulated_prices.csv", *plugins, "--out=study.yaml").status == 0
    shown = cli("run", "study.yaml", *plugins, "--replications=1", "--jobs=1").out
    assert ("my_distance" in shown, "my_gaussian" in shown) == (True, True)


def test_a_fit_has_all_that_a_function_is_given():
    fit = cm.fit(Y, holdout=100)
    np.testing.assert_array_equal(fit.y - fit.quantiles, fit.residuals)
    assert fit.gradient.shape == (500, 4)
    restricted = fit.restricted("b2 = b3")
    assert restricted.params[2] == pytest.approx(restricted.params[3])
    np.testing.assert_array_equal(
        fit.std_errors(nearest, neighbours=30), fit.std_errors("knn", neighbours=30)
    )
    np.testing.assert_array_equal(restricted.covariance(nearest), restricted.covariance("knn"))


def test_results_show_as_tables_in_a_notebook_and_text_stays_text(run):
    result = run([], {"<b>": {}, "=1": {}, "NA": {}})
    assert set(result.to_frame().method) == {"<b>", "=1", "NA"}
    assert "&lt;b&gt;" in result._repr_html_()
    fit, made = cm.fit(Y, holdout=50), cm.forecast(Y, ["hs100", "gjr"], window=500, refit=0, jobs=1)
    for shown in (result, fit, made, fit.out_of_sample):
        assert "<table>" in shown._repr_html_()
    assert (len(fit.to_frame()), len(made.to_frame())) == (600, 200)
    with pytest.raises(cm.InputError, match="did you mean 'sizes'"):
        result.to_frame("size")
