import doctest
import io
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import caviar_mc as cm
from caviar_mc.api import calibrating
from caviar_mc.study.calibrate import fit_autoregression, thinned
from caviar_mc.study.checks import check
from caviar_mc.study.experiment import load_experiment
from tests.reference import DAILY
from tests.volatility_index import driven_by_index

STUDY = Path("study.yaml")
EXOGENOUS = {"vix": "lognormal(u, 0.1) * (1 + 0.9 * vix[t-1])", "gap": "0.8 * gap[t-1] + norm(u)"}
WITH_X = "b0 + b1 * f[t-1] + b2 * abs(y[t-1]) + b3 * vix[t-1] + b4 * gap[t-1]"


def write_returns(unit=1.0, file="returns.csv", column="r"):
    y, x = cm.simulate(DAILY + " + 0.003 * vix[t-1] * norm(u)", 1500, exogenous=EXOGENOUS)
    columns = np.column_stack([unit * y, *x.values()])
    np.savetxt(file, columns, delimiter=",", header=f"{column},vix,gap", comments="")
    return unit * y


def calibrated(cli, *flags, file="returns.csv"):
    result = cli("calibrate", file, "--returns", "--column", 1, "--out", STUDY, *flags)
    assert result.status == 0, result.err
    return load_experiment(STUDY)


@pytest.mark.parametrize(
    ("unit", "flags"),
    [
        (1, []),
        (0.01, ["--model", "sav", "--tau", 0.99, "--test", "b1 = 0.9", "--lag-range", "0,0.97"]),
        (1e4, ["--model", "sav"]),
        (0.01, ["--model", "igarch"]),
        (1, ["--model", WITH_X, "--x", "vix=vix", "--x", "gap=gap", "--test", "b3 = b4 = 0"]),
        (1, ["--model", "a + b * (f[t-1] + y[t-1] / 30) + c * sqrt(sqrt(abs(y[t-2])))"]),
        (1, ["--model", "a * y[t-1]"]),
        (1, ["--model", "a + b * f[t-1] + c * abs(y[t-1]) + d * log(vix[t-1])", "--x", "vix=vix"]),
    ],
)
def test_the_study_is_sound_resembles_the_series_and_becomes_one_of_power(cli, unit, flags):
    y = write_returns(unit)
    study = calibrated(cli, *flags)
    (cell,) = study.cells
    assert [found.text for found in check(study) if found.is_warning] == []
    assert cell.shows(cell.methods["wald"])
    sizes = [cell.path(i).y.std() for i in range(10)]
    assert np.median(sizes) == pytest.approx(y.std(), rel=0.25)

    text = STUDY.read_text("utf-8")
    gamma, delta = re.search(r"write (gamma: .*) above, and (delta: .*) below", text).groups()
    STUDY.write_text(text.replace("gamma: truth", gamma).replace("delta: 0", delta), "utf-8")
    power = load_experiment(STUDY)
    assert [cell.shows(cell.methods["wald"]) for cell in power.cells] == [True, False, False]
    assert power.cells[0].key() == cell.key()
    assert not any("not stable" in found.text for found in check(power))


@pytest.mark.usefixtures("no_plots")
def test_the_study_runs_without_the_file_whatever_its_names(cli):
    file, column = "a #b 'c' {d}.csv", "r: [1] # \\n &x *y {z}"
    write_returns(file=file, column=column)
    study = calibrated(cli, file=file)
    assert study.title.endswith(f"{column} in {file}")
    Path(file).unlink()
    result = cm.run(STUDY, "out", replications=1, T=200, jobs=1)
    assert {row["method"]: row["n_valid"] for row in result.sizes} == dict.fromkeys(
        ["wald", "score", "score_bootstrap", "lr"], 1
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--model", "adaptive"], "cannot be bootstrapped or calibrated"),
        (["--test", "b7 = 0"], "no coefficient 'b7'"),
        (["--model", WITH_X], "'gap' that is not given"),
        (["--lag-range", "1,0"], "must rise"),
        (["--out", "returns.csv"], "is the input"),
    ],
)
def test_refusals(cli, flags, message):
    write_returns()
    result = cli("calibrate", "returns.csv", "--returns", "--column", 1, *flags)
    assert result.status == 2
    assert message in result.err


def cells_at(deltas, y, x, model):
    """The cells of the study of y, which must draw no warning, at these values of delta."""
    study = calibrating.calibrated_config(
        y, x, "y", model=model, tau=0.05, test=None, lag_range=None
    )
    assert study.warnings == []
    STUDY.write_text(study.config.replace("{delta: 0}", f"{{delta: {deltas}}}"), "utf-8")
    return load_experiment(STUDY).cells


def spreads(path):
    return path.true_quantiles(0.75)[:-1] - path.true_quantiles(0.25)[:-1]


@pytest.mark.parametrize(("unit", "shift"), [(1, -20), (-1, 0), (-0.01, 0.2), (1, 1e6)])
def test_a_shift_or_a_unit_of_an_exogenous_series_changes_nothing_else_in_the_study(unit, shift):
    y, index = driven_by_index(1500, seed=1)
    raw, changed = (
        cells_at([0, 0.8], y, {"x": x}, "b0 + b1 * f[t-1] + b2 * x[t-1]")
        for x in (index, unit * index + shift)
    )
    for one, other in zip(raw, changed, strict=True):
        expected, path = one.path(1), other.path(1)
        np.testing.assert_allclose((path.x["x"] - shift) / unit, expected.x["x"], rtol=0.01)
        np.testing.assert_allclose(spreads(path), spreads(expected), rtol=0.01)
        assert spreads(path).min() > 0
    path = changed[0].path(1)
    assert np.corrcoef(spreads(path)[1:], unit * path.x["x"][:-1])[0, 1] > 0.95


@pytest.mark.parametrize("function", ["log", "sqrt"])
def test_a_simulated_series_keeps_to_its_domain_and_keeps_the_scale_positive(function):
    y, index = driven_by_index(1500, seed=1)
    (cell,) = cells_at([0], y * index, {"x": index}, f"b0 + b1 * {function}(x[t-1])")
    assert cell.truth[1] < 0 < cell.truth[0]  # so the scale is negative for a small enough x
    assert min(spreads(cell.path(i)).min() for i in range(10)) > 0


def test_a_series_far_from_zero_keeps_its_level_under_the_null_and_away_from_it():
    y = 1e5 + cm.simulate("norm(u) + 0.8 * y[t-1]", 1500, seed=1)
    for cell in cells_at([0, 0.8], y, {}, "b0 + b1 * y[t-1]"):
        assert cell.path(1).y.mean() == pytest.approx(y.mean(), abs=0.5)


def test_the_example_in_the_docstring():
    failed, attempted = doctest.testmod(calibrating)
    assert (failed, attempted > 0) == (0, True)


def test_thinning_keeps_the_quantiles_and_the_spread():
    values = np.random.default_rng(0).standard_t(4, 5000)
    levels = (np.arange(100_000) + 0.5) / 100_000
    whole, thin = np.quantile(values, levels), np.quantile(thinned(values, 300), levels)
    assert np.abs(np.searchsorted(whole, thin) / levels.size - levels).max() < 1 / 299
    assert np.abs(thin).mean() == pytest.approx(np.abs(whole).mean(), rel=0.005)


def test_an_autoregression_finds_the_slope_and_keeps_a_positive_series_positive():
    _, x = cm.simulate("norm(u)", 20_000, exogenous=EXOGENOUS)
    vix, gap = fit_autoregression(x["vix"], bound=0.0), fit_autoregression(x["gap"])
    assert (vix.slope, gap.slope) == pytest.approx((0.9, 0.8), abs=0.02)
    assert (vix.bound, gap.bound) == (0, None)
    assert min(vix.intercept, vix.shocks.min()) > 0


def test_a_config_sent_to_a_file_is_utf8_whatever_the_console(cli, monkeypatch):
    np.savetxt("é€τ.csv", cm.simulate("norm(u) * (0.2 + 0.2 * abs(y[t-1])) + 0.7 * f[t-1]", 400))
    written = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written, "cp1252", write_through=True))
    assert cli("calibrate", "é€τ.csv", "--returns").status == 0
    assert "é€τ.csv" in written.getvalue().decode("utf-8")
