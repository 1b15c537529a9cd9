import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.signal import lfilter

import caviar_mc as cm
from caviar_mc.equations.restriction import parse_restriction
from caviar_mc.models.adaptive import scan
from caviar_mc.models.catalogue import parse_formula
from caviar_mc.models.estimators import Multistart, ProfileEstimator
from caviar_mc.models.formula import WHOLE_RANGE, Sample
from caviar_mc.models.solver.layout import layout
from caviar_mc.models.solver.nelder_mead import Objective
from caviar_mc.models.solver.profile import profile
from caviar_mc.models.solver.subspace import allowed
from caviar_mc.runtime.streams import Stream
from tests.reference import (
    DAILY,
    OPTIMUM_DESIGNS,
    R1,
    ROOT_TWO_LAGS,
    TWO_LAGS,
    dense_search,
    linprog_regression,
    loss,
    quantile_path,
)

PROFILE, AS = ProfileEstimator(), parse_formula("as")


def sample(dgp, tau, T, seed):
    return Sample.of(cm.simulate(dgp, T, seed=seed), tau)


@pytest.mark.parametrize("design", [*OPTIMUM_DESIGNS.values(), (DAILY, "sav", 0.01, 1000)])
def test_the_fit_is_as_good_as_a_dense_search(design):
    dgp, model, tau, T = design
    for seed in range(12):
        data, parsed = sample(dgp, tau, T, seed), parse_formula(model)
        assert PROFILE.fit(parsed, data).loss <= dense_search(parsed, data, points=401) * (1 + 1e-9)


@pytest.mark.parametrize(
    ("model", "tau", "restriction"),
    [
        ("igarch", 0.05, None),
        ("igjr", 0.99, None),
        ("igjr", 0.05, "b2 = 0"),
        ("igjr", 0.05, "b1 + b2 + b3 = 1.1"),
        ("adaptive", 0.05, None),
        ("as", 0.05, "b0 = -0.1"),
        (TWO_LAGS, 0.05, None),
        (TWO_LAGS, 0.05, "b1 = 0.5"),
        (ROOT_TWO_LAGS, 0.05, None),
    ],
)
def test_every_kind_of_model_is_as_good_as_a_dense_search(model, tau, restriction):
    model = parse_formula(model)
    restriction = restriction and parse_restriction(restriction, model.names)
    for seed in range(3):
        data = sample(DAILY, tau, 600, seed)
        fit = PROFILE.fit(model, data, restriction)
        assert model.slack(fit.params) > -1e-9
        assert fit.loss <= dense_search(model, data, restriction, points=401) * (1 + 1e-6)


def test_a_minimum_between_kinks_is_found_to_the_last_digits():
    """It passes through three observations, where one at a kink passes through four."""
    split, zeros = layout(AS, None, WHOLE_RANGE), []
    steps = np.geomspace(1e-8, 1e-2, 25)
    for seed in range(40):
        data = sample(R1, 0.5, 2000, seed)
        fit = PROFILE.fit(AS, data)
        around = fit.params[1] + np.append(-steps, steps)
        assert fit.loss <= profile(AS, data, split, around[:, None]).losses.min() * (1 + 2e-11)
        zeros.append(np.sum(np.abs(fit.residuals) < 1e-6))
    assert set(zeros) == {3, 4}


@pytest.mark.parametrize("T", [300, 301])
def test_the_profile_equals_linprog(T):
    data, lags = sample(R1, 0.3, T, seed=1), np.array([-0.9, 0.0, 0.4, 0.999])
    losses = profile(AS, data, layout(AS, None, WHOLE_RANGE), lags[:, None]).losses
    for b, value in zip(lags, losses, strict=True):
        paths = [quantile_path("as", [a, b, c, d], data.y, 0.3) for a, c, d in np.eye(4, 3)]
        X = np.transpose(paths[:3]) - paths[3][:, None]
        assert value == pytest.approx(linprog_regression(X, data.y - paths[3], 0.3), rel=1e-9)


@pytest.mark.parametrize(
    ("model", "restriction", "position"),
    [
        ("as", None, [0.4]),
        ("as", "b1 + b2 = 0.5", [0.95]),
        ("igarch", None, [0.8]),
        ("igarch", None, [0.998]),
        ("igjr", "b1 + b2 + b3 = 1.1", [0.8]),
        (TWO_LAGS, None, [0.6, 0.2]),
        (ROOT_TWO_LAGS, None, [0.6, 0.2]),
    ],
)
def test_the_profiles_slopes_equal_finite_differences(model, restriction, position):
    model, data = parse_formula(model), sample(DAILY, 0.1, 501, seed=1)
    split = layout(model, restriction and parse_restriction(restriction, model.names), WHOLE_RANGE)
    steps = 1e-7 * np.eye(len(position))
    above, below = (profile(model, data, split, position + step).losses for step in (steps, -steps))
    (slopes,) = profile(model, data, split, np.array([position])).slopes
    np.testing.assert_allclose(slopes, (above - below) / 2e-7, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (-1000, 1), (0, 0.01)])
def test_the_scan_follows_the_model_in_either_precision(shift, scale):
    model, values = parse_formula("adaptive"), scale * np.linspace(-0.5, 0, 21)
    data = Sample.of(shift + scale * cm.simulate(DAILY, 5000, seed=1), 0.05)
    losses = [loss(data.y - model.quantiles(b, data), 0.05) for b in values[:, None]]
    np.testing.assert_allclose(scan(model, data, values)[0], losses, rtol=1e-10)
    np.testing.assert_allclose(scan(model, data, values, np.float32)[0], losses, rtol=5e-6)


@pytest.mark.parametrize("init", ["paper", "engle-manganelli"])
def test_the_scan_equals_the_adaptive_recursion(init):
    y, model, values = cm.simulate(DAILY, 400, seed=1), parse_formula("adaptive"), [-0.5, -0.1, 0.0]
    losses, slopes = scan(model, Sample.of(y, 0.05, init), np.array(values))

    def slow(b):
        return loss(y - quantile_path("adaptive", [b], y, 0.05, init), 0.05)

    np.testing.assert_allclose(losses, list(map(slow, values)), rtol=1e-12)
    differences = [(slow(b + 1e-7) - slow(b - 1e-7)) / 2e-7 for b in values[:2]]
    np.testing.assert_allclose(slopes[:2], differences, rtol=1e-4)


def test_a_fit_with_an_exogenous_regressor_equals_a_dense_search_with_linprog():
    rng = np.random.default_rng(0)
    x = lfilter([1], [1, -0.9], rng.normal(size=200))
    past = np.append(np.median(x[:20]), x[:-1])
    y = lfilter([0.3], [1, -0.5], past) + rng.normal(size=200)
    data = Sample.of(y, 0.25, x={"x": x})

    def at(b):
        X = lfilter([1], [1, -b], [np.ones(200), past]).T
        return linprog_regression(X, y - data.initial * b ** np.arange(1, 201), 0.25)

    grid = np.linspace(-0.999, 0.999, 81)
    start = grid[np.argmin(list(map(at, grid)))]
    least = minimize_scalar(at, bounds=(start - 0.03, start + 0.03), options={"xatol": 1e-9}).fun
    fit = PROFILE.fit(parse_formula("b0 + b1 * f[t-1] + b2 * x[t-1]"), data)
    assert fit.loss == pytest.approx(least, rel=1e-8)


@pytest.mark.parametrize("model", ["as", "igarch"])
@pytest.mark.parametrize("ends", [(0.0, 0.5), (0.95, 0.97)])
def test_a_lag_range_bounds_the_search(model, ends):
    model, data = parse_formula(model), sample(DAILY, 0.05, 3000, seed=1)
    fit = ProfileEstimator(lag_range=ends).fit(model, data)
    assert ends[0] <= fit.params[1] <= ends[1]
    assert fit.on_bound
    assert fit.loss == pytest.approx(dense_search(model, data, None, 101, ends), rel=1e-7)


@pytest.mark.parametrize(
    "model", ["as", "igjr", "b0 + b1 * f[t-1] + b2 * abs(y[t-1]) + b3 * y[t-1]"]
)
@pytest.mark.parametrize("estimator", [PROFILE, Multistart(starts=2)])
def test_a_coefficient_that_the_sample_cannot_identify_fails_the_fit(model, estimator):
    never_negative = sample("exponential(u) + 5 + 0.3 * abs(y[t-1])", 0.5, 300, seed=1)
    with pytest.raises(cm.NumericalError, match="unidentified coefficient"):
        estimator.fit(parse_formula(model), never_negative)


@pytest.mark.parametrize("model", ["as", "igjr", "adaptive"])
@pytest.mark.parametrize("init", ["paper", "engle-manganelli"])
def test_the_upper_tail_mirrors_the_lower(model, init):
    y, model = cm.simulate(DAILY, 800, seed=2), parse_formula(model)
    lower = PROFILE.fit(model, Sample.of(y, 0.025, init))
    upper = PROFILE.fit(model, Sample.of(-y, 0.975, init))
    np.testing.assert_allclose(upper.quantiles, -lower.quantiles, atol=1e-6)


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
        (DAILY, "a + b * f[t-1] + c * f[t-3] + d * abs(y[t-1])", 0.1, None),
        (DAILY, "sqrt(a + b * f[t-1]^2 + c * f[t-3]^2 + d * y[t-1]^2)", 0.1, None),
        (R1, "a + b * f[t-2] + c * abs(y[t-1])", 0.5, None),
    ],
)
def test_profile_is_never_worse_than_multistart_inside_the_stable_region(
    dgp, model, tau, restriction
):
    model = parse_formula(model)
    restriction = restriction and parse_restriction(restriction, model.names)
    compared = 0
    for seed in range(6):
        data = sample(dgp, tau, 800, seed)
        ours = PROFILE.fit(model, data, restriction)
        theirs = Multistart(starts=20, keep=3).fit(model, data, restriction, Stream(seed))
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
    ours, point = Objective(parse_formula("sav"), data, allowed(None, 3)).minimise(start)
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
    np.testing.assert_allclose(
        restricted.params[:3], PROFILE.fit(parse_formula("sav"), data).params
    )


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


@pytest.mark.filterwarnings("ignore:y looks like prices")
def test_a_fit_that_wants_an_explosive_lag_stops_on_the_bound():
    y = 1.01 ** np.arange(300) + np.random.default_rng(0).normal(size=300) * 0.01
    fit = cm.fit(y, "b0 + b1 * f[t-1]", 0.5)
    assert fit.on_bound
    assert fit.params[1] == pytest.approx(0.999, abs=1e-12)


@pytest.mark.parametrize("restriction", ["b2 = b3", "b2 = b3, b1 = 0.8"])
def test_a_restriction_that_makes_two_bounds_one_gives_the_smaller_models_fit(restriction):
    igjr, igarch = parse_formula("igjr"), parse_formula("igarch")
    rest = parse_restriction("b1 = 0.8", igarch.names) if "b1" in restriction else None
    for seed in range(15):
        data = sample(DAILY, 0.05, 400, seed)
        tied = PROFILE.fit(igjr, data, parse_restriction(restriction, igjr.names))
        assert tied.loss == pytest.approx(PROFILE.fit(igarch, data, rest).loss, rel=1e-9)
