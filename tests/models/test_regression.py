import numpy as np
import pytest

from caviar_mc.models.solver.regression import regress
from caviar_mc.models.solver.vectors import nearest_zero
from tests.reference import linprog_regression, loss


def problem(kind, rng):
    T, k = rng.choice([8, 40, 300, 1500]), rng.integers(1, 7)
    X, y = rng.normal(size=(T, k)), rng.standard_t(2, size=T)
    X[:, 0] = 1
    if kind == "ties":
        X, y = X.round(), y.round()
    elif kind == "repeated rows":
        rows = rng.integers(0, max(T // 10, 3), T)
        X, y = X[rows], y[rows]
    elif kind == "mostly zero":
        X, y = X * (rng.random((T, k)) < 0.1), y * (rng.random(T) < 0.3)
    elif kind == "collinear":
        X = np.column_stack([X, X[:, -1] - 2 * X[:, 0], np.zeros(T)])
    elif kind == "perfect fit":
        y = X @ rng.normal(size=k) + 3 * (rng.random(T) < 0.05)
    elif kind == "pos and neg":
        X = np.column_stack([X[:, 0], np.maximum(np.roll(y, 1), 0), np.minimum(np.roll(y, 1), 0)])
    return X, y


KINDS = ["plain", "ties", "repeated rows", "mostly zero", "collinear", "perfect fit", "pos and neg"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_solver_equals_linprog(kind):
    rng = np.random.default_rng(KINDS.index(kind))
    for _ in range(60):
        X, y = problem(kind, rng)
        tau, guess = (
            rng.choice([0.01, 0.05, 0.25, 0.5, 0.9]),
            rng.normal(size=y.size) * rng.choice([0, 9]),
        )
        units = 10.0 ** rng.integers(-6, 7, X.shape[1])
        beta, residuals, psi = np.empty(X.shape[1]), np.empty(y.size), np.empty(y.size)
        value = regress(np.ascontiguousarray((X * units).T), y, tau, guess, beta, residuals, psi)
        beta *= units
        assert value == pytest.approx(linprog_regression(X, y, tau), rel=1e-8, abs=1e-8)
        assert value == pytest.approx(loss(y - X @ beta, tau), rel=1e-9, abs=1e-9)
        np.testing.assert_allclose(residuals, y - X @ beta, atol=1e-8)
        np.testing.assert_allclose(psi @ X, 0, atol=1e-6)
        assert tau - 1 - 1e-8 <= psi.min() <= psi.max() <= tau + 1e-8


def test_a_flat_optimum_is_found():
    """With an intercept and a whole τT the loss is flat on an edge, up to rounding."""
    rng = np.random.default_rng(0)
    for _ in range(20_000):
        design, y = np.ones((1, 40)) * rng.random(), rng.normal(size=40)
        beta, residuals, psi = np.empty(1), np.empty(40), np.empty(40)
        value = regress(design, y, 0.9, np.zeros(40), beta, residuals, psi)
        assert abs(value - loss(y - np.sort(y)[35], 0.9)) < 1e-9


@pytest.mark.parametrize("count", [0, 1, 4, 9])
def test_the_residuals_nearest_zero_are_those_of_a_stable_sort(count):
    rng = np.random.default_rng(count)
    for decimals in (0, 1, 8):
        values = rng.normal(size=rng.integers(9, 200)).round(decimals)
        expected = np.argsort(np.abs(values), kind="stable")[:count]
        places = np.empty(count, np.int64)
        nearest_zero(values, places)
        assert places.tolist() == expected.tolist()
