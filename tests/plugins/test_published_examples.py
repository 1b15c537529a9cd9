"""The examples that stand beside published figures."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import caviar_mc as cm
from studies import beside_published

ROOT = Path(__file__).parents[2]
RESULTS = ROOT / "results" / "plugins"


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("threshold", ["--tau=0.05"]),
        ("joint", ["--tau=0.05"]),
        ("spectral", []),
    ],
)
def test_each_runs_after_init_as_its_config_says(cli, name, flags):
    assert cli("init").status == 0
    comment = Path(f"configs/plugins/{name}.yaml").read_text("utf-8").splitlines()[1]
    result = cli(*shlex.split(comment)[2:], *flags, "--replications=2", "--jobs=1", "--out=out")
    assert result.status == 0, result.err
    summary = pd.read_csv("out/summary.csv")
    assert summary.n_failed.sum() == 0
    assert set(summary.shows.dropna()) == (set() if name == "joint" else {"size", "power"})


@pytest.mark.parametrize("tau", [0.1, 0.9])
def test_the_joint_estimator_minimises_fz0_over_coefficients_and_multiple(tau):
    y = cm.simulate("norm(u) * (1 + 0.4 * abs(y[t-1]))", 500)
    options = {"model": "b0 + b1 * abs(y[t-1])", "tau": tau, "plugins": ROOT / "examples/joint.py"}
    fit, lower = cm.fit(y, estimator="joint", **options), y * np.sign(0.5 - tau)

    def fz0(params, multiple):
        f = (params[0] + params[1] * np.abs(np.append(0, y[:-1]))) * np.sign(0.5 - tau)
        e = multiple * f
        return np.mean(-np.maximum(f - lower, 0) / (0.1 * e) + f / e + np.log(-e) - 1)

    def least(params):
        return optimize.minimize_scalar(lambda m: fz0(params, m), bounds=(1, 3)).fun

    nearby = fit.params + np.random.default_rng(0).normal(0, 0.03, (20, 2))
    assert least(fit.params) < min(map(least, nearby)) + 1e-6
    assert least(fit.params) < least(cm.fit(y, **options).params)


@pytest.mark.parametrize("compare", [beside_published.threshold, beside_published.joint])
def test_the_committed_comparisons_are_those_of_the_committed_results(compare):
    folder = RESULTS / compare.__name__
    beside_published.record(compare(folder), Path("again.csv"))
    assert Path("again.csv").read_text() == (folder / "beside_published.csv").read_text()


def committed(name, file):
    return pd.read_csv(RESULTS / name / file)


def test_the_committed_results_agree_with_the_published_ones():
    threshold, joint = (committed(name, "beside_published.csv") for name in ("threshold", "joint"))
    spectral = committed("spectral", "comparison.csv")
    for z, count in (
        (threshold["z of mean"], 12),
        (threshold["z of sd"], 12),
        (spectral.z, 8),
        (joint["z of mae"], 18),
    ):
        assert (z.abs() <= 3).sum() == z.size == count


def test_only_the_score_test_of_equal_regimes_keeps_within_its_level():
    rates = committed("threshold", "summary.csv").query("measure == 'rate' and alpha == 0.05")
    size = rates.query("shows == 'size'").pivot(index="tau", columns="method", values="value")
    assert size.eval("score < 0.05 and 0.15 < arb < kernel").tolist() == [True, True]


def test_the_joint_loss_errs_more_from_a_wide_start():
    errors = committed("joint", "summary.csv").query("measure == 'quantile_mae'")
    errors = errors.pivot(index=["df", "tau"], columns="method", values="value")
    assert (errors.joint_wide > errors.joint_sav).tolist() == [True] * 6
