import numpy as np
import pytest
from scipy import linalg, stats

import caviar_mc as cm
from caviar_mc.equations.restriction import parse_restriction
from caviar_mc.inference.densities import Kernel
from caviar_mc.inference.sandwich import inverse
from caviar_mc.runtime.streams import NO_SEED
from tests.reference import R1, R3, SQRT

TWO_ROWS = {"R": [[0, 1, 0, 0], [0, 0, 1, -1]], "gamma": [0.2, 0]}


@pytest.fixture(scope="module")
def result():
    return cm.fit(cm.simulate(R3, 1500, seed=1), SQRT, 0.3)


def test_the_wald_test_is_the_papers_formula(result):
    G, h, T = result._fit.gradient, Kernel().estimate(result._fit, result._series, NO_SEED), 1500
    D_inverse = np.linalg.inv(G.T @ np.diag(h) @ G / T)
    V, R = D_inverse @ (0.3 * 0.7 * G.T @ G / T) @ D_inverse, np.array(TWO_ROWS["R"])
    miss = R @ result.params - TWO_ROWS["gamma"]
    W = T * miss @ np.linalg.inv(R @ V @ R.T) @ miss
    np.testing.assert_allclose(result.covariance("kernel"), V / T)
    test = result.test(TWO_ROWS, density="kernel")
    assert (test.statistic, test.df, test.p_value) == pytest.approx((W, 2, stats.chi2.sf(W, 2)))


@pytest.mark.parametrize("given", ["b2 = b3", TWO_ROWS])
@pytest.mark.parametrize("correction", [False, True])
def test_the_score_test_is_its_formula(result, given, correction):
    null = parse_restriction(given, result.names)
    fit = result._fit.restricted(null)
    G1, G2 = fit.gradient @ linalg.null_space(null.R), fit.gradient @ null.R.T
    zeros, h = (
        np.argsort(abs(fit.residuals))[: G1.shape[1]],
        Kernel().estimate(fit, result._series, NO_SEED),
    )
    h[zeros] *= not correction
    M = np.linalg.inv(G1.T @ np.diag(h) @ G1)
    G = G2 - G1 @ M @ G1.T @ np.diag(h) @ G2
    psi = 0.3 - (fit.residuals < 0)
    psi[zeros] = 0
    psi[zeros] = np.linalg.solve(G1[zeros].T, -G1.T @ psi)
    V = G.T @ G
    if correction:
        noise = sum(
            w**2 * (g1 @ M @ G1.T @ G1 @ M @ g1) * np.outer(g, g)
            for w, g1, g in zip(h, G1, G, strict=True)
        )
        unweighted = G2 - G1 @ np.linalg.lstsq(G1, G2)[0]
        floor, root = unweighted.T @ unweighted, linalg.sqrtm(V)
        values, axes = np.linalg.eigh(linalg.inv(root) @ (V - noise - floor) @ linalg.inv(root))
        V = floor + root @ axes @ np.diag(values.clip(0)) @ axes.T @ root
    expected = psi @ G @ np.linalg.inv(0.3 * 0.7 * V) @ G.T @ psi
    assert result.test(given, "score", correction=correction).statistic == pytest.approx(
        expected, rel=1e-6
    )


@pytest.mark.parametrize("test", ["wald", "score"])
def test_a_test_does_not_depend_on_how_the_restriction_is_written(test):
    result = cm.fit(cm.simulate(R1, 1000, seed=3), "as", 0.1)
    mixed = "b1 + 3 * b2 - 3 * b3 = 0.2, 100 * b2 = 100 * b3"
    assert result.test(mixed, test).statistic == pytest.approx(
        result.test(TWO_ROWS, test).statistic
    )


@pytest.mark.parametrize(
    ("dgp", "model", "null"),
    [(R3, SQRT, "b2 = b3"), (R1, "as", "b1 = 0.2"), (R1, "as", "b0 = 0, b1 = 0.2, b2 = b3 = 0.3")],
)
def test_score_p_values_are_uniform_under_the_null(dgp, model, null):
    fits = (cm.fit(cm.simulate(dgp, 1500, seed=seed), model, 0.5) for seed in range(400))
    assert stats.kstest([fit.test(null, "score").p_value for fit in fits], "uniform").pvalue > 1e-3


@pytest.mark.parametrize("test", ["wald", "score"])
def test_a_false_null_is_rejected(result, test):
    assert result.test("b2 = -b3", test).p_value < 1e-3


def test_singularity_is_judged_whatever_the_units():
    units = np.outer([1e-9, 1e9], [1e-9, 1e9])
    np.testing.assert_allclose(
        inverse(np.array([[2, 1], [1, 1]]) * units) * units, [[1, -1], [-1, 2]]
    )
    with pytest.raises(cm.NumericalError, match="singular"):
        inverse(np.ones((2, 2)) * units)
