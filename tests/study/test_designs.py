"""Cells: their keys, their nulls, and what `check`, the tables and `simulate` say of them."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import caviar_mc as cm
from caviar_mc.errors import InputError
from caviar_mc.study.checks import check
from caviar_mc.study.config import Config
from caviar_mc.study.experiment import Experiment
from caviar_mc.study.manifest import Manifest
from tests.reference import R1, R2

BASE = {
    "tau": 0.05,
    "T": 300,
    "dgp": R1,
    "model": "as",
    "restriction": "b2 = b3",
    "methods": {"m": {"density": "kernel"}},
}
NEVER_NEGATIVE = "exponential(u) + 5 + 0.2 * f[t-1] + 0.3 * abs(y[t-1])"
GARCH = {"variance": "0.05 + 0.9 * h[t-1] + 0.05 * y[t-1]^2"}
WITH_X = {
    "exogenous": {"x": "0.9 * x[t-1] + norm(u)"},
    "dgp": R1 + " + 0.5 * x[t-1]",
    "model": "b0 + b1 * f[t-1] + b2 * abs(y[t-1]) + b3 * x[t-1]",
    "restriction": "b3 = truth",
}


def experiment(**changes):
    return Experiment.of(Config.parse(BASE | changes))


def warnings(**changes):
    return " ".join(found.text for found in check(experiment(**changes)) if found.is_warning)


# The keys, and the last y of replication 1, as release 1.0.0 computes them.
@pytest.mark.parametrize(
    ("changes", "key", "last"),
    [
        ({}, "eee84d922387febf", 1.1953848400382967),
        (
            {"dgp": "h * norm(u) + x * f[t-1] + 0.3 * y[t-1]", "params": {"x": 0.2, "h": 2}},
            "4edf108de4b97074",
            0.7726495266549078,
        ),
        (
            {
                "model": "h + x * y[t-2]",
                "restriction": "x = 0.5",
                "estimator": {"name": "multistart", "starts": 5},
            },
            "50c3c92a224b9c96",
            1.1953848400382967,
        ),
        (
            {"dgp": "student(u, 4) + (0.2 if u < 0.5 else 0.6) * f[t-1]", "seed": 7, "burn_in": 50},
            "31eaaf48458daba0",
            -1.504969903793838,
        ),
        (
            {"dgp": "norm(u) + 0.5 * u * f[t-1] + 0.1 * y[t-1]"},
            "4f0be52832542230",
            1.0016598731791608,
        ),
    ],
)
def test_the_first_releases_keys_and_paths_stay(changes, key, last):
    first = experiment(**changes)
    (cell,) = Experiment.of(Config.parse(json.loads(json.dumps(first.resolved())))).cells
    assert cell.key() == first.cells[0].key() == key
    assert cell.path(1).y[-1] == pytest.approx(last, rel=1e-12)


@pytest.mark.parametrize(
    "changes",
    [
        {"model": "adaptive", "restriction": "b1 = 0"},
        {"model": "igarch", "restriction": "b1 = 0"},
        {"model": "b0 + b1 * f[t-1] + b2 * f[t-2] + b3 * y[t-1]"},
        {"dgp": NEVER_NEGATIVE},
    ],
)
def test_cells_whose_numbers_have_moved_are_recomputed(changes):
    assert experiment(**changes).cells[0].identity()["numerics"] >= 2


def test_all_that_changes_a_path_changes_the_key():
    variants = [
        {},
        {"holdout": 50},
        {"dgp": "s(u)", "distributions": {"s": [-1, 1]}},
        {"dgp": "s(u)", "distributions": {"s": [-1, 2]}},
        {"dgp": GARCH},
        {"dgp": GARCH | {"innovation": "laplace(u)"}},
        WITH_X,
        WITH_X | {"exogenous": {"x": "a * norm(u)"}, "params": {"a": [1, 2]}},
    ]
    keys = [cell.key() for changes in variants for cell in experiment(**changes).cells]
    assert len(set(keys)) == len(keys) == 9


@pytest.mark.parametrize(
    "restriction", [{"R": [[1, 0, 0, 0], [0, 0, 1, -1]], "γ": "truth"}, "b0 = truth, b2-b3 = truth"]
)
def test_gamma_is_each_cells_truth(restriction):
    study = experiment(restriction=restriction, tau=[0.05, 0.9])
    for cell in Experiment.of(Config.parse(study.resolved())).cells:
        assert cell.restriction.values == (pytest.approx(stats.norm.ppf(cell.tau)), 0)
        assert all(map(cell.shows, cell.methods.values()))
    assert study.tested_nulls == ["b0 = its true value, b2 - b3 = its true value"]


def test_a_coefficient_may_still_be_called_truth():
    cell = experiment(model="a + truth * y[t-1]", restriction="a = truth").cells[0]
    assert cell.restriction.rows == ((1, -1),)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"restriction": None}, "methods.m: it tests a restriction, but that is missing"),
        ({"methods": {"m": {"test": "dq"}}}, "methods.m: it needs a holdout"),
        ({"restriction": "b1 = truth", "dgp": GARCH}, "no truth: at τ = 0.05, T = 300"),
        ({"restriction": "b1 = truth, b2 = b3"}, "every equation or none"),
        ({"model": WITH_X["model"]}, "model: exogenous defines no series 'x'"),
        ({"dgp": None}, "dgp: this is required"),
    ],
)
def test_what_does_not_go_together_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        experiment(**changes)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"dgp": NEVER_NEGATIVE}, "b3 is not identified"),
        ({"estimator": {"name": "profile", "lag_range": [0.5, 0.9]}}, "outside the range searched"),
        (WITH_X | {"exogenous": {"x": "x[t-1] + norm(u)"}}, "exogenous series x is not stable"),
        ({"exogenous": {"x": "norm(u)"}}, "neither dgp nor model uses"),
        ({"dgp": GARCH}, "misspecified"),
    ],
)
def test_check_warns(changes, warning):
    assert warning in warnings(**changes)


def test_check_passes_sound_designs():
    assert warnings(**WITH_X) == warnings(dgp=GARCH, model="igjr") == ""


@pytest.mark.usefixtures("no_plots")
def test_tables_say_what_each_method_shows(config):
    backtests = {"fitted": {"test": "dq"}, "true": {"test": "kupiec", "forecasts": "truth"}}
    common = {"replications": 2, "holdout": 50, "dgp": R2, "model": "sav"}
    alone = cm.run(config(**common, methods=backtests, restriction=None), "a", jobs=1).table
    assert "Rejection rates in 2 replications" in alone
    assert "For fitted: the model is misspecified, so the rates are power." in alone
    assert "For true: the forecasts are true, so the rates are size." in alone
    assert "<dt>Null" not in Path("a/report.html").read_text("utf-8")
    assert Manifest.read(Path("a")).experiment.cells[0].null is None
    methods = backtests | {"wald": {}}
    mixed = cm.run(config(**common, methods=methods, restriction="b2 = 0"), "b", jobs=1).table
    assert "of b2 = 0, and of the backtests," in mixed
    assert "For wald: the model is misspecified, so the rates are neither size nor power." in mixed


@pytest.mark.usefixtures("no_plots")
def test_simulate_and_replay_write_x_and_the_holdout(config, cli):
    path = config(**WITH_X, holdout=30, replications=1)
    assert cli("simulate", path, "--out", "simulated.csv").status == 0
    assert cli("run", path, "--out", "out", "--jobs", 1).status == 0
    assert cli("replay", "out", "--replication", 1, "--out", "replayed.csv").status == 0
    text = Path("simulated.csv").read_text()
    assert text == Path("replayed.csv").read_text()
    header, *rows = csv.reader(text.splitlines())
    assert (header, len(rows)) == (["t", "y", "quantile_0.5", "x"], 180)
    y, x = cm.simulate(WITH_X["dgp"], 150, exogenous=WITH_X["exogenous"])
    np.testing.assert_allclose(np.array(rows, float)[:150, [1, 3]].T, [y, x["x"]])
