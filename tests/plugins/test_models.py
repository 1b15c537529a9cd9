"""A user's recursion, a user's estimator, and what a user's process states."""

import functools
import json
from pathlib import Path

import numba
import numpy as np
import pytest

import caviar_mc as cm
from caviar_mc import plugin
from caviar_mc.api.running import rebuild
from caviar_mc.errors import InputError

DGP = "norm(u) * (0.2 + 0.2 * abs(y[t-1])) + 0.6 * f[t-1]"
START = {"init": "engle-manganelli"}  # which pins the built-in's first quantile too


@plugin.model(b0=(-3, 3), b1=(-0.999, 0.999), b2=(-2, 2))
@numba.njit
def copy(params, y, first, tau):
    f = np.full(y.size + 1, first)
    for t in range(y.size):
        f[t + 1] = params[0] + params[1] * f[t] + params[2] * abs(y[t])
    return f


ARCH = """
@plugin.model(b0=(-3, 0), b1=(-2, 0))
def arch(params, y, first, tau):
    return np.append(first, params[0] + params[1] * np.abs(y))
"""
PROCESS = """
from scipy.stats import norm

@plugin.dgp
def own(n, rng, *, slope=0.3, stated=0.3):
    e, z = rng.standard_normal((2, n))
    y, s = np.zeros(n), np.ones(n)
    for t in range(1, n):
        s[t] = 1 + slope * abs(y[t - 1])
        y[t] = s[t] * e[t]
    true = lambda tau: {"b0": norm.ppf(tau), "b1": stated * norm.ppf(tau)}
    return plugin.Simulation(y, lambda tau: s * norm.ppf(tau), x={"z": z}, coefficients=true)
"""
LEAST_SQUARES = """
@plugin.estimator
def mean(model, y, tau, *, covariance=True):
    X = model.gradient(np.zeros(len(model.names)))
    params = np.linalg.lstsq(X, y)[0]
    return (params, (y - X @ params).var() * np.linalg.inv(X.T @ X)) if covariance else params
"""
WALD = {"wald": {"density": "kernel"}}
OWN = {"dgp": {"process": "own"}, "restriction": "b1 = truth", "holdout": 0}


def summary(result, measure):
    frame = result.to_frame("summary")
    return frame[frame.measure == measure]


def test_a_copy_of_sav_finds_the_loss_of_the_built_in():
    excess = []
    for seed in range(100):
        y = cm.simulate(DGP, 2000, seed=seed)
        excess.append(cm.fit(y, copy, **START).loss / cm.fit(y, "sav", **START).loss - 1)
    assert np.mean(np.abs(excess) < 1e-3) >= 0.95


def test_its_gradient_tests_and_forecasts_are_those_of_the_built_in():
    y = cm.simulate(DGP, 1300)
    ours, mine = (cm.fit(y, model, holdout=300, **START) for model in ("sav", copy))
    np.testing.assert_allclose(mine.params, ours.params, atol=1e-4)
    np.testing.assert_allclose(mine.gradient, ours.gradient, atol=1e-3)
    np.testing.assert_allclose(mine.holdout_quantiles, ours.holdout_quantiles, atol=1e-3)
    for density in ("arb", "kernel", "knn", "fd"):
        np.testing.assert_allclose(mine.std_errors(density), ours.std_errors(density), rtol=0.03)
    for null, test in (
        ("b1 = 0.5", "wald"),
        ("b1 = 0.5", "score"),
        ("b0 / (1 - b1) = -1", "score"),
    ):
        expected = ours.test(null, test).statistic
        assert mine.test(null, test).statistic == pytest.approx(expected, rel=0.05, abs=0.01)
    assert "optimum of a model of your own is not assured" in mine.summary()
    with pytest.raises(InputError, match="a model of your own has no bootstrap"):
        mine.test("b1 = 0.5", "lr")


@pytest.mark.parametrize("unit", [1e-5, 1.0, 1e4])
def test_the_gradient_serves_any_units_and_a_kink(unit):
    @plugin.model(b0=(-3 * unit, 0), b1=(-2, 0), knot=(0, unit))
    def kinked(params, y, first, tau):
        return np.append(first, params[0] + params[1] * np.maximum(np.abs(y) - params[2], 0))

    y = unit * cm.simulate("norm(u) * (1 + 0.4 * abs(y[t-1]))", 600)
    fit = cm.fit(y, kinked)
    gaps = np.abs(y[:-1]) - fit.params[2]
    exact = np.column_stack([np.ones(599), gaps.clip(min=0), -fit.params[1] * (gaps > 0)])
    away = np.abs(gaps) > 1e-3 * unit
    np.testing.assert_allclose((fit.gradient[1:] - exact)[away] / [1, unit, 1], 0, atol=1e-5)


@pytest.mark.parametrize(
    ("body", "source"),
    [
        ("np.append(params[0] * np.abs(y), first)", "y"),
        ("np.full(y.size + 1, params[0] * y.std())", "y"),
        ("np.append(params[0] * np.abs(x['z']), first)", "z"),
    ],
)
def test_a_model_that_looks_ahead_is_refused(write, run, body, source):
    file = write(
        f"@plugin.model(b=(-3, 3))\ndef peek(params, y, first, tau, *, x):\n return {body}"
    )
    y, z = np.random.default_rng(0).standard_normal((2, 300))
    cause = rf"peek \(mine.py, line 4\) looks ahead.*with {source}\["
    with pytest.raises(InputError, match=cause):
        cm.fit(y, "peek", x={"z": z}, plugins=file)
    with pytest.raises(InputError, match=cause):
        cm.forecast(y, "peek", window=200, x={"z": z}, plugins=file, jobs=1)
    with pytest.raises(InputError, match=cause):
        run(file, WALD, model="peek", restriction="b = 0", exogenous={"z": "norm(u)"})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("@plugin.model\ndef m(params, y, first, tau): ...", "give each coefficient its range"),
        ("@plugin.model(b=(1, 0))\ndef m(params, y, first, tau): ...", "the range of b must be"),
        ("@plugin.model(b=(0, 1))\ndef m(params, y): ...", "a model is called as m"),
        ("@plugin.model(b=(0, 1))\ndef m(params, y, first, tau): return y", r"of shape \(201,\)"),
        ("@plugin.model(b=(0, 1))\ndef m(params, y, first, tau, *, rng): ...", "cannot be random"),
        ("@plugin.forecaster\ndef m(y, window, tau): ...", "m is a forecaster, which has no coef"),
    ],
)
def test_a_mistaken_model_is_explained(write, run, text, cause):
    with pytest.raises(InputError, match=cause):
        run(write(text), WALD, model="m", restriction="b = 0")


def test_a_compiled_model_and_a_forecaster_get_the_exogenous_series():
    @plugin.model(b0=(-3, 0), b1=(-2, 0))
    @numba.njit
    def of_z(params, y, first, tau, *, x):
        return np.append(first, params[0] + params[1] * x["z"])

    @plugin.forecaster
    def scaled(y, window, tau, *, x):
        return -x["z"][window - 1 :]

    rng = np.random.default_rng(1)
    z = rng.uniform(0, 2, 500)
    y, given = (1 + np.roll(z, 1)) * rng.standard_normal(500), {"x": {"z": z}} | START
    expected = cm.fit(y, "b0 + b1 * z[t-1]", **given).params
    np.testing.assert_allclose(cm.fit(y, of_z, **given).params, expected, atol=1e-5)
    result = cm.forecast(y, [scaled, of_z], window=400, refit=0, jobs=1, **given)
    np.testing.assert_array_equal(result.quantiles["scaled"], -z[399:-1])


def test_a_setting_called_x_is_still_a_setting():
    @plugin.forecaster
    def flat(y, window, tau, *, x):
        return np.full(y.size - window + 1, x)

    result = cm.forecast(cm.simulate(DGP, 60), functools.partial(flat, x=-2), window=30, jobs=1)
    assert set(result.quantiles["flat (x -2)"]) == {-2}


@pytest.mark.parametrize("model", ["arch", "b0 + b1 * abs(y[t-1])"])
def test_stated_coefficients_give_estimates_and_a_verdict(write, run, model):
    file = write(ARCH + PROCESS)
    nulls = {"true": "b1 = truth", "false": "b1 = 0"}
    result = run(file, WALD, **OWN | {"model": model, "restriction": None, "restrictions": nulls})
    rates = summary(result, "rate")
    assert set(zip(rates.restriction, rates.shows, strict=True)) == {
        ("true", "size"),
        ("false", "power"),
    }
    assert result.to_frame("estimates").true[:2].tolist() == pytest.approx(
        [-1.28155, -0.38447], abs=1e-5
    )
    Path(file).unlink()
    assert rebuild(result.folder).table == result.table


def test_stated_coefficients_that_miss_the_quantile_are_not_believed(write, run, capsys):
    file, wrong = write(ARCH + PROCESS), OWN | {"dgp": {"process": "own", "stated": 0.2}}
    with pytest.raises(InputError, match="do not give its quantile in this model"):
        run(file, WALD, model="arch", **wrong)
    result = run(file, WALD, **wrong | {"model": "arch", "restriction": "b1 = 0"})
    assert "do not give its quantile" in capsys.readouterr().err
    assert "may be size or power" in " ".join(result.table.split())
    with pytest.raises(InputError, match="are b0, b1, but the model has b0, b1, b2"):
        run(file, WALD, model="sav", **OWN)


def test_a_model_may_use_the_series_of_a_process(write, run):
    file, chosen = write(PROCESS), OWN | {"restriction": "c = 0"}
    assert run(file, WALD, model="b0 + c * z[t-1]", **chosen).sizes[0]["n_valid"] == 6
    with pytest.raises(InputError, match="no series 'w'"):
        run(file, WALD, model="b0 + c * w[t-1]", **chosen)


def test_an_edit_of_a_model_or_an_estimator_recomputes_its_cells(write, run):
    def keys(text, **chosen):
        folder = run(write(text), WALD, restriction="b1 = 0", **chosen).folder
        return json.loads((folder / "manifest.json").read_text())["cell_keys"]

    assert keys(ARCH, model="arch") == keys(ARCH + "# a comment", model="arch")
    assert keys(ARCH, model="arch") != keys(ARCH.replace("np.abs(y)", "y**2"), model="arch")
    linear = {"model": "b0 + b1 * y[t-1]", "estimator": "mean"}
    assert keys(LEAST_SQUARES, **linear) != keys(
        LEAST_SQUARES.replace(".var()", ".std()"), **linear
    )


def test_wald_tests_use_the_covariance_of_an_estimator(write, run):
    file, y, model = write(LEAST_SQUARES), cm.simulate(DGP, 400), "b0 + b1 * y[t-1]"
    fit = cm.fit(y, model, 0.5, estimator="mean", plugins=file)
    X = np.column_stack([np.ones(400), np.append(0, y[:-1])])
    params = np.linalg.solve(X.T @ X, X.T @ y)
    variance = (y - X @ params).var() * np.linalg.inv(X.T @ X)[1, 1]
    assert fit.test("b1 = 0").statistic == pytest.approx(params[1] ** 2 / variance)
    chosen = {"model": model, "restriction": "b1 = truth", "tau": 0.5, "dgp": "norm(u)"}
    estimators = {"ours": "profile", "mean": "mean"}
    result = run(file, WALD, estimators=estimators, replications=200, holdout=0, **chosen)
    sd = summary(result, "sd").query("term == 'b0'").set_index("estimator").value
    assert sd["ours"] / sd["mean"] == pytest.approx(np.sqrt(np.pi / 2), rel=0.15)
    assert "use the covariance of mean" in " ".join(result.table.split())


@pytest.mark.parametrize(
    ("method", "estimator", "cause"),
    [
        ({"test": "score"}, "mean", "assumes that the estimates minimise the check loss"),
        ({"test": "lr"}, "mean", "assumes that the estimates minimise the check loss"),
        ({"test": "dq_in_sample"}, "mean", "assumes that the estimates minimise the check loss"),
        ({}, {"name": "mean", "covariance": False}, "gives no covariance"),
        ({}, {"name": "mean", "covarience": False}, "did you mean 'covariance'"),
    ],
)
def test_what_assumes_our_optimum_is_refused(write, run, method, estimator, cause):
    with pytest.raises(InputError, match=cause):
        run(write(LEAST_SQUARES), {"it": method}, estimator=estimator)


def test_an_estimator_serves_a_forecaster_and_needs_no_test(run):
    @plugin.estimator
    def same(model, y, tau):
        fit = model.fit()
        np.testing.assert_array_equal(model.quantiles(fit.params), fit.quantiles)
        return dict(zip(model.names, fit.params, strict=True))

    y, timing = cm.simulate(DGP, 400), {"window": 300, "refit": 50, "jobs": 1}
    ours, mine = (cm.forecast(y, "sav", estimator=one, **timing) for one in (None, same))
    np.testing.assert_array_equal(mine.quantiles["sav"], ours.quantiles["sav"])
    both = {"estimators": {"ours": "profile", "mine": same}, "restriction": None, "holdout": 0}
    bias = summary(run(None, {}, **both), "bias").groupby("estimator").value.apply(list)
    assert bias["ours"] == bias["mine"]


def test_a_summary_names_the_estimator_and_advises_only_what_it_allows(write):
    y, model = cm.simulate(DGP, 400), "b0 + b1 * y[t-1]"
    given = {"estimator": "mean", "plugins": write(LEAST_SQUARES)}
    text = cm.fit(y, model, holdout=50, **given).summary()
    assert "bootstrap=" not in text
    assert "this fit has no bootstrap" in text
    with pytest.raises(InputError, match="bootstrap: it assumes that the estimates minimise"):
        cm.fit(y, model, **given).summary(bootstrap=19)
    shown = cm.forecast(y, model, window=300, refit=0, jobs=1, **given).summary()
    assert "by your estimator mean" in shown
    given["estimator"] = {"name": "mean", "covariance": False}
    text = cm.fit(y, model, **given).summary()
    assert "Standard errors: none from mean" in text
    assert "can be too small" not in text


def test_a_copy_of_sav_rejects_in_the_same_samples_as_the_built_in(run):
    """At α = 0.3, so that a few replications hold many rejections."""
    methods = WALD | {"score": {"test": "score"}}
    chosen = {"model": None, "models": {"ours": "sav", "mine": "copy"}, "restriction": "b1 = 0.6"}
    result = run(copy, methods, T=1000, holdout=0, replications=30, **chosen, **START)
    rejects = result.to_frame("replications").set_index("model").p_value <= 0.3
    ours, mine = rejects["ours"].to_numpy(), rejects["mine"].to_numpy()
    assert 0.1 < ours.mean() < 0.6
    assert (ours == mine).mean() >= 0.95
