import numpy as np
import pytest
from scipy.optimize import minimize

import caviar_mc as cm
from caviar_mc.equations.restriction import parse_restriction
from caviar_mc.estimation.estimators import Multistart, ProfileEstimator
from caviar_mc.estimation.nelder_mead import Objective
from caviar_mc.estimation.profile import Profile
from caviar_mc.estimation.subspace import allowed
from caviar_mc.models.base import Sample
from caviar_mc.models.catalogue import parse_model
from tests.reference import (
    DAILY,
    OPTIMUM_DESIGNS,
    R1,
    TWO_LAGS,
    dense_search,
    linprog_regression,
    loss,
    quantile_path,
)

PROFILE, AS = ProfileEstimator(), parse_model("as")


def sample(dgp, tau, T, seed):
    return Sample.of(cm.simulate(dgp, T, seed=seed), tau)


@pytest.mark.parametrize("design", [*OPTIMUM_DESIGNS.values(), (DAILY, "sav", 0.01, 1000)])
def test_the_fit_is_as_good_as_a_dense_search(design):
    dgp, model, tau, T = design
    for seed in range(12):
        data, parsed = sample(dgp, tau, T, seed), parse_model(model)
        assert PROFILE.fit(parsed, data).loss <= dense_search(parsed, data, points=401) * (1 + 1e-9)


@pytest.mark.parametrize("T", [300, 301])
def test_the_profile_and_its_slope(T):
    data = sample(R1, 0.3, T, seed=1)
    profile = Profile(AS, data, None)
    for b in (-0.9, 0.0, 0.4, 0.999):
        paths = [quantile_path("as", [a, b, c, d], data.y, 0.3) for a, c, d in np.eye(4, 3)]
        X = np.transpose(paths[:3]) - paths[3][:, None]
        value, slope = profile.loss_and_slope(b)
        assert value == pytest.approx(linprog_regression(X, data.y - paths[3], 0.3), rel=1e-9)
        above, below = (profile.loss_and_slope(b + step)[0] for step in (1e-6, -1e-6))
        assert slope == pytest.approx((above - below) / 2e-6, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize(
    ("dgp", "model", "tau", "restriction"),
    [
        (R1, "as", 0.5, None),
        (R1, "as", 0.05, None),
        (R1, "as", 0.25, "b1 + b2 = 0.5"),
        (DAILY, "sav", 0.05, None),
        (DAILY, "igarch", 0.05, None),
        (DAILY, "igarch", 0.95, "b1 = 0.85"),
        (DAILY, "adaptive", 0.05, None),
        ("norm(u) + 0.3 * f[t-1] + 0.3 * f[t-2] + 0.3 * abs(y[t-1])", TWO_LAGS, 0.25, None),
        ("norm(u) + 0.3 * f[t-1] + 0.3 * f[t-2] + 0.3 * abs(y[t-1])", TWO_LAGS, 0.5, "b1 = c"),
        (R1, "a + b * f[t-2] + c * abs(y[t-1])", 0.5, None),
    ],
)
def test_profile_is_never_worse_than_multistart_inside_the_stable_region(
    dgp, model, tau, restriction
):
    model = parse_model(model)
    restriction = restriction and parse_restriction(restriction, model.names)
    compared = 0
    for seed in range(6):
        data = sample(dgp, tau, 800, seed)
        ours = PROFILE.fit(model, data, restriction)
        theirs = Multistart(starts=20, keep=3).fit(model, data, restriction, seed)
        assert model.slack(ours.params) > -1e-9
        if not theirs.on_bound:
            compared += 1
            assert ours.loss <= theirs.loss * (1 + 1e-8)
    assert compared >= 2


@pytest.mark.parametrize("screen", [False, True])
def test_multistart_reaches_the_optimum_of_an_easy_sample(screen):
    data = sample(R1, 0.5, 2000, seed=1)
    fit = Multistart(starts=2000 if screen else 20, screen=screen).fit(AS, data)
    assert fit.loss == pytest.approx(PROFILE.fit(AS, data).loss, rel=1e-6)


def test_nelder_mead_ends_where_scipys_does():
    data, start = sample(R1, 0.5, 200, seed=2), np.array([0.1, 0.3, 0.2])
    ours, point = Objective(parse_model("sav"), data, allowed(None, 3)).minimise(start)
    theirs = minimize(
        lambda b: loss(data.y - quantile_path("sav", b, data.y, 0.5), 0.5),
        start,
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-11, "maxfev": 2000},
    )
    assert ours == pytest.approx(theirs.fun, rel=1e-9)
    np.testing.assert_allclose(point, theirs.x, atol=1e-5)


def test_a_model_without_a_lag_of_f_is_a_linear_quantile_regression():
    y = cm.simulate(R1, 500, seed=1)
    X = np.column_stack([np.ones(500), np.append(0, y[:-1])])
    assert cm.fit(y, "a + b * y[t-1]", 0.2).loss == pytest.approx(linprog_regression(X, y, 0.2))


@pytest.mark.parametrize(
    "text",
    [
        "b2 = b3",
        "b1 = 0.2",
        "b1 = 1",
        "b1 + 2 * b2 = 0.8, b0 = -1",
        "b0 = 0, b1 = 0.2, b2 = b3 = 0.3",
    ],
)
def test_a_restricted_fit_satisfies_its_restriction_at_the_least_loss(text):
    restriction, data = parse_restriction(text, AS.names), sample(R1, 0.25, 600, seed=4)
    fit = PROFILE.fit(AS, data, restriction)
    np.testing.assert_allclose(restriction.R @ fit.params, restriction.gamma, atol=1e-12)
    if len(restriction.rows) < 4:
        rival = Multistart(starts=30).fit(AS, data, restriction)
        assert fit.loss <= rival.loss * (1 + 1e-9)
        assert fit.loss == pytest.approx(rival.loss, rel=1e-4)


def test_symmetry_imposed_is_the_symmetric_model():
    data = sample(R1, 0.05, 1000, seed=5)
    restricted = PROFILE.fit(AS, data, parse_restriction("b2 = b3", AS.names))
    np.testing.assert_allclose(restricted.params[:3], PROFILE.fit(parse_model("sav"), data).params)


@pytest.mark.parametrize("model", ["as", "igarch", TWO_LAGS])
@pytest.mark.parametrize("scale", [1e-4, 0.01, 100])
def test_the_slopes_do_not_depend_on_the_units(model, scale):
    y = cm.simulate(DAILY, 1500, seed=6)
    one, other = cm.fit(y, model), cm.fit(scale * y, model)
    np.testing.assert_allclose(other.params[1:], one.params[1:], atol=1e-5)
    assert other.loss == pytest.approx(scale * one.loss, rel=1e-9)


def test_returns_with_ties_and_zeros_are_fitted_exactly():
    for seed in range(10):
        data = Sample.of(cm.simulate(DAILY, 500, seed=seed).round(), 0.1)
        assert PROFILE.fit(AS, data).loss <= dense_search(AS, data, points=201) * (1 + 1e-7)


def test_a_fit_that_wants_an_explosive_lag_stops_on_the_bound():
    y = 1.01 ** np.arange(300) + np.random.default_rng(0).normal(size=300) * 0.01
    fit = cm.fit(y, "b0 + b1 * f[t-1]", 0.5)
    assert fit.on_bound
    assert fit.params[1] == pytest.approx(0.999, abs=1e-12)
