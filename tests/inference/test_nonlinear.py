"""Nonlinear restrictions: the restricted fit, the three tests, and what cannot be tested."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import caviar_mc as cm
from caviar_mc.errors import InputError, NumericalError
from tests.reference import R1

GARCH = {"variance": "0.05 + 0.8 * h[t-1] + 0.1 * y[t-1]^2"}
SYMMETRY = ["b2 / b3 = 1", "b2^3 = b3^3", "exp(b2) = exp(b3)", "1 / b2 = 1 / b3"]
PRODUCT = ["b2 * b3 = 0.09", "b2 = 0.09 / b3", "(b2 * b3)^3 = 0.09^3"]


@pytest.fixture(scope="module")
def fit():
    return cm.fit(cm.simulate(R1, 400, seed=3), "as", 0.3)


@pytest.mark.parametrize("density", ["arb", "kernel", "knn", "fd"])
def test_wald_is_the_delta_method(fit, density):
    b0, b1, b2, b3 = fit.params
    miss = np.array([b0 / (1 - b1) + 0.6, b2 - b3])
    jacobian = np.array([[1 / (1 - b1), b0 / (1 - b1) ** 2, 0, 0], [0, 0, 1, -1]])
    expected = miss @ np.linalg.solve(jacobian @ fit.covariance(density) @ jacobian.T, miss)
    result = fit.test("b0 / (1 - b1) = -0.6, b2 = b3", density=density)
    assert (result.statistic, result.df) == (pytest.approx(expected), 2)
    assert result.p_value == pytest.approx(stats.chi2.sf(expected, 2))


@pytest.mark.parametrize("test", ["score", "lr"])
@pytest.mark.parametrize("forms", [["b2 = b3", *SYMMETRY], PRODUCT])
def test_equivalent_forms_share_their_statistic_and_bootstrap(fit, test, forms):
    first, *others = (fit.test(form, test, bootstrap=19) for form in forms)
    for other in others:
        assert other.statistic == pytest.approx(first.statistic, rel=1e-4)
        assert other.p_value == first.p_value


def least_loss_along(fit, curves):
    """A grid along each curve, on which `null(s)` holds the named coefficients, and a polish."""
    least = np.inf
    for null, grid in curves:

        def loss(s, null=null):
            return fit.restricted(null(s)).loss

        losses = [loss(s) for s in grid]
        place = int(np.argmin(losses))
        ends = grid[max(place - 1, 0)], grid[min(place + 1, len(grid) - 1)]
        least = min(least, *losses, optimize.minimize_scalar(loss, bounds=sorted(ends)).fun)
    return least


def hyperbola(name, product, grid):
    return (lambda s: f"{name} = {s}, b2 = {product / s}"), grid


WIDE, STABLE = np.geomspace(0.01, 10, 80), np.geomspace(0.01, 0.999, 80)
CIRCLE = (lambda s: f"b2 = {np.cos(s) / 2}, b3 = {np.sin(s) / 2}"), np.linspace(0, 6.3, 120)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(
    ("dgp", "model", "null", "curves"),
    [
        (R1, "as", "b2 * b3 = -0.09", [hyperbola("b3", -0.09, sign * WIDE) for sign in (1, -1)]),
        (R1, "as", "b1 * b2 = 0.06", [hyperbola("b1", 0.06, sign * STABLE) for sign in (1, -1)]),
        (R1, "as", "b2^2 + b3^2 = 0.25", [CIRCLE]),
        (GARCH, "igjr", "b2 * b3 = 0.07", [hyperbola("b3", 0.07, WIDE)]),
    ],
)
def test_the_restricted_optimum_is_that_of_a_dense_search(dgp, model, null, curves, seed):
    fit = cm.fit(cm.simulate(dgp, 300, seed=seed), model, 0.1)
    least = least_loss_along(fit, curves)
    assert least * (1 - 1e-3) <= fit.restricted(null).loss <= least * (1 + 1e-6)


def test_a_null_of_two_planes_is_fitted_on_the_better(fit):
    for null, planes in {
        "b2^2 = b3^2": ["b2 = b3", "b2 = -b3"],
        "b2 * b3 = 0": ["b2 = 0", "b3 = 0"],
        "b1^2 = 0.25, b2 = b3": ["b1 = 0.5, b2 = b3", "b1 = -0.5, b2 = b3"],
    }.items():
        least = min(fit.restricted(plane).loss for plane in planes)
        assert fit.restricted(null).loss == pytest.approx(least, rel=1e-9)


def test_the_fit_is_the_same_in_any_units(fit):
    small = cm.fit(fit.y / 1000, "as", 0.3).restricted("b0 * b2 = -0.0002")
    assert small.loss * 1000 == pytest.approx(fit.restricted("b0 * b2 = -0.2").loss, rel=1e-7)


def test_other_formulas_and_estimators_take_it(fit):
    adaptive = cm.fit(fit.y, "adaptive", 0.3).restricted("b1^2 = 0.04")
    assert adaptive.params == pytest.approx([-0.2])
    multistart = cm.fit(fit.y, "as", 0.3, estimator={"name": "multistart", "starts": 3})
    expected = fit.restricted(PRODUCT[0]).loss
    assert multistart.restricted(PRODUCT[0]).loss == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("null", "test", "cause"),
    [
        ("log(-b2) = 0", "wald", "undefined at the estimates"),
        ("b2 * b3 = 1, 2 * b3 * b2 = 2", "wald", "full rank"),
        ("b2 / b3 = 1, b2 = b3", "score", "full rank"),
        ("(b2 - b3)^2 = 0", "score", "full rank"),
        ("b2^2 = -1", "score", "cannot be met"),
        ("1 / b2 = 0", "lr", "cannot be met"),
        ("b1^2 = 4", "lr", "cannot be met"),
        ("b2 / b3 = 1, b3 = 0", "score", "undefined at the estimates"),
    ],
)
def test_what_cannot_be_tested_is_an_error(fit, null, test, cause):
    with pytest.raises(NumericalError, match=cause):
        fit.test(null, test)
    with pytest.raises(NumericalError, match=f"test of .*{cause}"):
        fit.summary(restriction=null)


def test_a_bootstrap_of_wald_keeps_its_statistic(fit):
    """The process calibrated to this series has b3 = 0, where the ratio is undefined."""
    for null in ("b2 = b3", "b2 / b3 = 1", "b2 = 5"):
        result = fit.test(null, bootstrap=19)
        assert (result.statistic, result.draws) == (fit.test(null).statistic, 19)
    assert result.p_value == 0.05
    with pytest.raises(InputError, match="no bootstrap"):
        fit.std_errors(bootstrap=19)


def run(config, **changes):
    return cm.run(config(**changes), "out", jobs=1, quiet=True)


def test_a_study_takes_the_truth_and_covers_with_or_without_a_bootstrap(config, no_plots, cli):
    methods = {"plain": {}, "drawn": {"bootstrap": 19}, "lr": {"test": "lr", "bootstrap": 19}}
    study = run(config, restriction="b2 / (1 - b1) = truth, b2 * b3 = truth", methods=methods)
    assert {row["n_valid"] for row in study.sizes} == {12}
    rows = [line.split(",") for line in Path("out/coverage.csv").read_text().splitlines()]
    plain, drawn = ([row[3:] for row in rows if name in row] for name in ("plain", "drawn"))
    assert plain == drawn != []
    (design,) = Path("out/store").glob("*/design.json")
    assert "0.375" in json.dumps(json.loads(design.read_text()))
    assert cli("report", "out").status == 0


def test_a_study_counts_what_cannot_be_tested(config, no_plots):
    study = run(config, restriction="sqrt(b2 - 0.3) = 0.1", methods={"wald": {}})
    assert 0 < study.sizes[0]["n_failed"] < 12
    assert "restriction undefined at the estimates" in Path("out/replications.csv").read_text()


def test_a_truth_at_which_it_is_undefined_is_refused(config):
    with pytest.raises(InputError, match="undefined at the true coefficients"):
        run(config, restriction="log(-b2) = truth")


def test_a_plugin_sees_the_residual_and_fits_under_it(fit):
    def mine(fit, null):
        assert (null.R, null.gamma) == (None, None)
        params = fit.restricted(null).params
        assert null.residual(params) == pytest.approx([0], abs=1e-10)
        slopes = optimize.approx_fprime(params, lambda at: null.residual(at)[0])
        assert null.jacobian(params)[0] == pytest.approx(slopes, abs=1e-6)
        return float(null.residual(fit.params)[0] ** 2)

    result = fit.test(PRODUCT[0], mine, bootstrap=19)
    assert result.statistic == pytest.approx((fit.params[2] * fit.params[3] - 0.09) ** 2)
    assert (result.df, result.failed_draws) == (1, 0)
