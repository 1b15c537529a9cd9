from itertools import product

import numpy as np
import pytest
from scipy import special, stats

import caviar_mc as cm
from caviar_mc.inference import arb
from caviar_mc.inference.densities import hall_sheather
from caviar_mc.inference.registry import parse_method
from caviar_mc.models.catalogue import parse_formula
from caviar_mc.models.estimators import ProfileEstimator
from caviar_mc.models.formula import Sample
from caviar_mc.processes.process import Series
from caviar_mc.runtime.streams import Stream
from tests.reference import DAILY, R1, arb_all_pairs


def fitted(T=600, tau=0.3):
    return ProfileEstimator().fit(parse_formula("as"), Sample.of(cm.simulate(R1, T, seed=1), tau))


def estimate(fit, **settings):
    return parse_method(settings).density.estimate(fit, Series(fit.sample.y), Stream(7))


@pytest.mark.parametrize("k", [1, 3, 4, 7])
@pytest.mark.parametrize("n", [1, 512, 1300])
def test_simulated_arb_is_the_papers_formula_on_the_same_draws(k, n):
    rng = np.random.default_rng(k)
    residuals, gradient, draws = (
        rng.normal(size=300),
        rng.normal(size=(300, k)) / 3,
        rng.normal(size=(k, n)),
    )
    residuals[:3] = 0
    ours = arb.simulated(residuals, gradient.T.copy(), arb.sort_draws(draws))
    assert ours.any()
    np.testing.assert_allclose(ours, arb_all_pairs(residuals, gradient, draws), rtol=1e-11)


def test_analytic_arb_is_its_formula_with_scipys_exponential_integral():
    rng = np.random.default_rng(3)
    loadings = rng.normal(size=(3, 5000))
    deviations = np.linalg.norm(loadings, axis=0)
    residuals = deviations * np.geomspace(1e-8, 9.9, 5000) * rng.choice([-1, 1], 5000)
    expected = special.exp1((residuals / deviations) ** 2 / 2) / (deviations * np.sqrt(8 * np.pi))
    np.testing.assert_allclose(arb.analytic(residuals, loadings), expected, rtol=1e-13)


def test_a_zero_residual_or_a_zero_gradient_has_no_density():
    residuals, loadings = np.array([0.0, 0.0, 1.0, 1.0]), np.array([[0.0, 1.0, 0.0, 1.0]])
    draws = arb.sort_draws(np.random.default_rng(0).normal(size=(1, 50)))
    for density in arb.analytic(residuals, loadings), arb.simulated(residuals, loadings, draws):
        assert density[:3].tolist() == [0, 0, 0]
        assert density[3] > 0


@pytest.mark.parametrize("k", [1, 2, 4, 9])
def test_loadings_use_numpys_cholesky_factor(k):
    rng = np.random.default_rng(k)
    rows, loadings = rng.normal(size=(k, 50)), np.empty((k, 50))
    covariance = np.cov(rng.normal(size=(k, 30))).reshape(k, k)
    assert arb.load(covariance, rows, loadings)
    np.testing.assert_allclose(loadings, np.linalg.cholesky(covariance).T @ rows, atol=1e-13)
    for corner in (0.0, -1.0, np.nan):
        covariance[-1, -1] = corner
        assert not arb.load(covariance, rows, loadings)


def test_kept_draws_serve_only_their_own_seed_number_and_model():
    samples = [Sample.of(cm.simulate(R1, 300, seed=1), 0.3)] * 2
    fits = list(map(ProfileEstimator().fit, map(parse_formula, ["as", "sav"]), samples))
    for fit, seed, n in 2 * list(product(fits, (Stream(1), Stream(1, (2,))), (50, 60))):
        G, residuals = fit.gradient, fit.residuals.copy()
        residuals[np.argsort(np.abs(residuals))[: G.shape[1]]] = 0
        rng = np.random.default_rng(np.random.SeedSequence(1, spawn_key=seed.key))
        expected = arb_all_pairs(residuals, G, rng.standard_normal((G.shape[1], n)) / np.sqrt(300))
        density = parse_method({"draws": n, "updates": 0, "start": "identity"}).density
        for _ in range(2):
            np.testing.assert_allclose(density.estimate(fit, Series(fit.sample.y), seed), expected)


def test_two_updates_are_three_passes_of_the_papers_formula():
    fit = fitted()
    G, T, draws = fit.gradient, 600, np.random.default_rng(7).standard_normal((4, 900))
    residuals, V = fit.residuals.copy(), np.eye(4)
    residuals[np.argsort(np.abs(residuals))[:4]] = 0
    for _ in range(3):
        density = arb_all_pairs(residuals, G, np.linalg.cholesky(V / T) @ draws)
        bread = np.linalg.inv(G.T @ np.diag(density) @ G / T)
        V = bread @ (0.3 * 0.7 * G.T @ G / T) @ bread
    np.testing.assert_allclose(estimate(fit, draws=900, updates=2, start="identity"), density)


def test_simulated_arb_converges_to_the_analytic_form():
    fit = fitted()
    exact = estimate(fit, updates=0)
    errors = [
        np.abs(estimate(fit, updates=0, draws=n) - exact).sum() / exact.sum()
        for n in (100, 10**4, 10**6)
    ]
    assert errors[0] > 3 * errors[1] > 9 * errors[2]
    assert errors[2] < 0.005


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"updates": 0},
        {"draws": 500},
        {"density": "kernel"},
        {"density": "knn"},
        {"density": "fd"},
    ],
)
def test_standard_errors_follow_the_units(settings):
    y = cm.simulate(DAILY, 1500, seed=2)
    one, other = (cm.fit(y * scale).std_errors(**settings) for scale in (1, 0.01))
    np.testing.assert_allclose(other, one * [0.01, 1, 1, 1], rtol=1e-4)


def test_the_kernel_is_the_papers():
    fit, z = fitted(), stats.norm.ppf(0.3)
    m = (
        600 ** (-1 / 3)
        * 1.959964 ** (2 / 3)
        * (1.5 * stats.norm.pdf(z) ** 2 / (2 * z**2 + 1)) ** (1 / 3)
    )
    c = stats.median_abs_deviation(fit.residuals) * np.diff(stats.norm.ppf([0.3 - m, 0.3 + m]))
    np.testing.assert_allclose(
        estimate(fit, density="kernel"), (abs(fit.residuals) < c) / (2 * c), rtol=1e-6
    )


@pytest.mark.parametrize(("tau", "T"), [(0.01, 100), (0.05, 20), (0.999, 1000)])
def test_the_bandwidth_stays_inside_the_unit_interval(tau, T):
    assert 0.5 <= hall_sheather(tau, T) / min(tau, 1 - tau) < 1


def test_finite_differences_keep_negative_values_unless_clipped():
    fit, y = fitted(), cm.simulate(R1, 600, seed=1)
    gap = cm.fit(y, "as", 0.3 + 2 / 600).quantiles - cm.fit(y, "as", 0.3 - 2 / 600).quantiles
    expected = np.where(np.abs(gap) < 1e-8, 0, 4 / 600 / np.where(gap, gap, 1))
    assert expected.min() < 0
    np.testing.assert_allclose(estimate(fit, density="fd", step_times_T=2), expected)
    np.testing.assert_allclose(
        estimate(fit, density="fd", step=2 / 600, clip=True), expected.clip(0)
    )


@pytest.mark.parametrize(
    "settings",
    [{}, {"density": "kernel"}, {"density": "knn", "neighbours": 2000}, {"density": "fd"}],
)
def test_every_density_is_near_the_truth_in_a_long_sample(settings):
    truth = 0.8 * stats.norm.pdf(stats.norm.ppf(0.3))
    assert estimate(fitted(T=100_000), **settings).mean() == pytest.approx(truth, rel=0.1)
