"""Forecasters, lists of forecasts and of holdouts, and accuracy, from config to tables."""

import json
from pathlib import Path

import numpy as np
import pytest

import caviar_mc as cm
from caviar_mc.api import running
from caviar_mc.models.estimators import Estimator
from caviar_mc.models.forecasts import fz0_losses, tick_losses
from caviar_mc.study.checks import check
from caviar_mc.study.experiment import load_experiment

pytestmark = pytest.mark.usefixtures("no_plots")

GARCH = {"variance": "0.05 + 0.85 * h[t-1] + 0.1 * y[t-1]^2"}
FORECASTERS = {
    "hs": "hs100",
    "caviar": {"model": "as", "refit": 25},
    "short": {
        "model": "sav",
        "refit": 40,
        "window": 200,
        "expanding": True,
        "lag_range": [0.5, 0.9],
    },
    "normal": "garch-normal",
    "rm": {"model": "riskmetrics", "window": 150},
    "thin": {"dgp": {"variance": "0.03 + 0.85 * h[t-1] + 0.1 * y[t-1]^2"}},
}
STUDY = {
    "tau": 0.1,
    "T": 300,
    "holdout": 100,
    "replications": 4,
    "dgp": GARCH,
    "forecasters": FORECASTERS,
    "methods": {"dq": {"test": "dq", "forecasts": ["truth", *FORECASTERS]}},
}
NOTHING_FITTED = {
    "T": None,
    "forecasters": {},
    "methods": {"k": {"test": "kupiec", "forecasts": "truth"}},
}


def run(out="out", jobs=1, shard=None, **changes):
    return cm.run(STUDY | changes, out, jobs=jobs, quiet=True, shard=shard)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.csv")}


@pytest.mark.parametrize("name", ["hs", "caviar", "short", "normal", "rm"])
def test_a_forecaster_gives_the_numbers_of_forecast(name):
    methods = {test: {"test": test, "forecasts": name} for test in ("dq", "shortfall")}
    methods["dm"] = {"test": "diebold_mariano", "forecasts": name, "against": "base", "loss": "fz0"}
    result = run(
        replications=1, forecasters={name: FORECASTERS[name], "base": "hs50"}, methods=methods
    )
    settings = FORECASTERS[name]
    settings = {"window": 300, "refit": 0} | (
        {"model": settings} if isinstance(settings, str) else settings
    )
    path, model = load_experiment(STUDY).cells[0].path(1), settings.pop("model")
    made = cm.forecast(path.y[300 - settings["window"] :], [model, "hs50"], 0.1, jobs=1, **settings)
    backtest, p_values = (
        made.backtests[model],
        result.to_frame("replications").set_index("method").p_value,
    )
    assert (p_values["dq"], p_values["shortfall"]) == (
        backtest.dq_p_value,
        backtest.shortfall_p_value,
    )
    assert p_values["dm"] == made.to_dict()["comparisons"][1]["p_value"]
    accuracy = result.to_frame("accuracy").query("forecaster == @name").value.tolist()
    errors = (
        made.quantiles[model] - path.true_quantiles(0.1)[300:-1],
        made.shortfalls[model] - path.true_shortfalls(0.1)[300:-1],
    )
    expected = [
        backtest.hit_rate,
        backtest.tick_loss,
        backtest.fz0_loss,
        *np.abs(errors).mean(axis=1),
    ]
    assert accuracy == pytest.approx(expected)


def test_accuracy_is_a_mean_over_replications_with_its_standard_error():
    cell = load_experiment(STUDY | NOTHING_FITTED).cells[0]
    paths = [cell.path(i) for i in range(1, 5)]
    ticks = [tick_losses(p.y, p.true_quantiles(0.1)[:-1], 0.1).mean() for p in paths]
    fz0 = [
        fz0_losses(p.y, p.true_quantiles(0.1)[:-1], p.true_shortfalls(0.1)[:-1], 0.1).mean()
        for p in paths
    ]
    result = run(**NOTHING_FITTED)
    table = result.to_frame("accuracy")
    assert list(table) == ["tau", "T", "forecaster", "measure", "value", "mc_se", "n_valid"]
    assert table.value[1:].tolist() == pytest.approx([np.mean(ticks), np.mean(fz0), 0, 0])
    assert table.mc_se[1] == pytest.approx(np.std(ticks, ddof=1) / 2)
    assert "Accuracy of the forecasts" in result.table
    assert "Accuracy of the forecasts" in Path("out/report.html").read_text("utf-8")


def test_the_dgp_taken_as_if_true_is_the_truth_and_may_use_params():
    changes = {
        "params": {"w": [0.05, 0.02]},
        "forecasters": {"same": {"dgp": {"variance": "w + 0.85 * h[t-1] + 0.1 * y[t-1]^2"}}},
        "methods": {"nz": {"test": "nolde_ziegel", "forecasts": ["truth", "same"]}},
    }
    result = run(T=None, **changes)
    table = result.to_frame("replications").set_index(["w", "method"]).sort_index().statistic
    assert table[0.05, "nz:same"].tolist() == pytest.approx(table[0.05, "nz:truth"].tolist())
    assert table[0.02, "nz:truth"].tolist() == table[0.05, "nz:truth"].tolist()
    assert (table[0.02, "nz:same"].to_numpy() != table[0.05, "nz:same"].to_numpy()).all()
    assert "the rates are size (at w = 0.05). Elsewhere the forecaster is misspecified" in " ".join(
        result.table.split()
    )


def test_a_list_of_holdouts_makes_cells_and_a_column():
    listed = run(holdout=[50, 100], **NOTHING_FITTED).to_frame("replications")
    alone = run("alone", **NOTHING_FITTED).to_frame("replications")
    assert list(listed)[:3] == ["tau", "T", "holdout"]
    assert "holdout" not in alone
    assert listed[listed.holdout == 100].p_value.tolist() == alone.p_value.tolist()
    assert "holdout" in run("one", holdout=[100], **NOTHING_FITTED).to_frame("accuracy")


def test_a_study_that_needs_no_fit_makes_none_and_draws_no_warning(monkeypatch, capsys):
    monkeypatch.delattr(Estimator, "fit")
    run(**NOTHING_FITTED)
    run(**NOTHING_FITTED | {"model": "as", "T": 50})
    assert capsys.readouterr().err == ""


def test_adding_a_forecaster_computes_only_it_and_renaming_one_nothing(monkeypatch):
    def study(**forecasters):
        methods = {"dq": {"test": "dq", "forecasts": ["fitted", *forecasters]}}
        return {"model": "igarch", "forecasters": forecasters, "methods": methods}

    run(**study(hs="hs100"))
    with monkeypatch.context() as patch:
        patch.delattr(Estimator, "fit")
        patch.delattr("caviar_mc.models.baselines.HistoricalSimulation.forecast")
        run(**study(hs="hs100", rm="riskmetrics"))
        patch.delattr(running, "compute")
        run(**study(other={"model": "HS100"}, rm="riskmetrics"))
    run("fresh", **study(other="hs100", rm="riskmetrics"))
    assert contents("out") == contents("fresh")


def test_shards_workers_report_and_replay_agree(cli):
    methods = STUDY["methods"] | {
        "mf": {"test": "mcneil_frey", "forecasts": "thin"},
        "boot": {"test": "dq", "bootstrap": 19, "forecasts": "normal"},
    }
    run("whole", methods=methods)
    assert not run(methods=methods, shard="1/2").complete
    assert run(methods=methods, shard="2/2", jobs=2).complete
    assert contents("out") == contents("whole")
    Path("out/accuracy.csv").unlink()
    assert cli("report", "out").status == 0
    assert contents("out") == contents("whole")
    told = cli("replay", "out", "--replication=3", "--holdout=100").out
    assert told.count("the same as stored\n") == 9 + 7


def test_a_study_of_accuracy_needs_no_methods(cli):
    result = run(methods={})
    assert (result.sizes, len(result.to_frame("accuracy"))) == ([], 7 * 5)
    assert cli("report", "out").out.strip() == result.table.strip()


def test_published_rates_may_be_rounded_and_leave_out_what_does_not_vary():
    Path("theirs.csv").write_text(
        "holdout,method,alpha,rate,decimals\n50,k,0.2,0.2,1\n100,k,0.2,0.2,\n"
    )
    changes = NOTHING_FITTED | {
        "holdout": [50, 100],
        "replications": 100,
        "published": "theirs.csv",
    }
    rounded, exact = run(**changes).to_frame("comparison").itertuples()
    assert 0 < abs(rounded.ours - 0.2) < 0.05
    assert (rounded.z, np.sign(exact.z)) == (0, np.sign(exact.ours - 0.2))
    assert json.loads(Path("out/manifest.json").read_bytes())["published"][0]["decimals"] == 1


@pytest.mark.parametrize(
    ("forecaster", "dgp", "test", "holds"),
    [
        ("garch-normal", GARCH, "dq", True),
        ("gjr", GARCH | {"innovation": "std_student(u, 5)"}, "shortfall", True),
        ("garch-normal", GARCH | {"innovation": "std_student(u, 5)"}, "dq", False),
        ("tgarch", GARCH, "dq", False),
        ("tgarch", "norm(u) * (0.1 + 0.1 * neg(y[t-1])) + 0.8 * f[t-1]", "dq", True),
        ("tgarch", "norm(u) + 0.3 * abs(y[t-1])", "dq", False),
        ("as", "norm(u) + 0.3 * abs(y[t-1])", "dq", True),
        ("as", "norm(u) + 0.3 * abs(y[t-1])", "nolde_ziegel", False),
        ("hs100", GARCH, "dq", False),
        ("hs100", "norm(u)", "dq", True),
    ],
)
def test_it_is_known_whether_a_forecaster_is_right(forecaster, dgp, test, holds):
    changes = {"forecasters": {"f": forecaster}, "methods": {"m": {"test": test, "forecasts": "f"}}}
    experiment = load_experiment(STUDY | changes | {"dgp": dgp})
    assert experiment.cells[0].shows(experiment.methods["m"]) is holds
    assert check(experiment)[-1].text.endswith("size" if holds else "power")


def one(**method):
    return {"methods": {"m": {"test": "dq"} | method}}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {"forecasters": {"hs": {"model": "hs100", "window": 301}}},
            "window: 301 is longer than T",
        ),
        ({"forecasters": {"hs": "hs500"}}, "forecasters.hs: it needs a window of at least 500"),
        ({"T": None}, "give their number, as in T: 1000"),
        ({"forecasters": {"truth": "as"}}, "a meaning of its own"),
        (
            {"forecasters": {"f": {"model": "gjr", "lag_range": [0, 0.9]}}},
            "lag_range: no model has",
        ),
        ({"forecasters": {"f": {"model": "as", "refti": 5}}}, "did you mean 'refit'"),
        ({"forecasters": {"f": "b0 + b1 * x[t-1]"}}, "exogenous defines no series 'x'"),
        ({"forecasters": {"f": {"refit": 5}}}, "give a model"),
        ({"holdout": [100, 5]}, "a holdout of at least 20"),
        ({"holdout": [100, 100]}, "holdout: a value is listed twice"),
        ({"restriction": "b1 = 0"}, "restriction: it needs a model"),
        ({"model": "as", "T": None}, "T: this is required where a model is fitted"),
        (one(forecasts=["hs", "cavier"]), "'cavier' is unknown; did you mean 'caviar'"),
        (one(forecasts=["hs", "hs"]), "two rows would be called m:hs"),
        (one(forecasts=[]), "must not be empty"),
        (one(), "it needs a fitted model"),
        (one(forecasts="hs", bootstrap=19), "hs is not fitted"),
        (one(forecasts="truth", bootstrap=19), "truth is not fitted"),
        (one(forecasts="caviar", bootstrap=19, exact=True), "exact or from a bootstrap"),
        (one(test="diebold_mariano", forecasts="hs"), "against: this is required"),
        (one(test="diebold_mariano", forecasts="hs", against="hs"), "with itself"),
        (one(test="shortfall", forecasts="truth") | {"dgp": "cauchy(u)"}, "its tail has no mean"),
    ],
)
def test_bad_input_is_refused_before_any_work(changes, cause):
    with pytest.raises(cm.InputError, match=cause):
        run(**changes)
    assert not Path("out").exists()
