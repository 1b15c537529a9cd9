import numpy as np
import pytest
from scipy import optimize

import caviar_mc as cm
from caviar_mc.equations.terms import INTERCEPT
from caviar_mc.models.calibration import calibrate
from caviar_mc.models.catalogue import parse_formula
from caviar_mc.models.formula import Sample
from caviar_mc.models.solver.quasi_likelihood import fit_location_scale
from tests.reference import DAILY

Y = cm.simulate(DAILY, 1500, seed=3)
X = {"x": np.cumsum(np.random.default_rng(0).normal(size=Y.size)) / 20}
X["v"] = 1 + np.abs(X["x"])
MODELS = [
    "as",
    "igarch",
    "igjr",
    "b0 + b2 * abs(y[t-1])",
    "b1 * f[t-1] - b2 * abs(y[t-2])",
    "b1 * f[t-1] + b2 * y[t-1]",
    "b0 + b1 * f[t-1] + b2 * f[t-3] + b3 * y[t-1]^2",
    "b0 + b1 * (f[t-1] + f[t-2]) + b2 * (pos(y[t-1]) + 2 * neg(y[t-1]))",
    "b0 + b1 * (f[t-1] - 0.1 * abs(y[t-1])) + b2 * sqrt(pos(y[t-1]))",
    "b0 + b1 * f[t-1] + b2 * abs(y[t-1]) + b3 * x[t-1] + b4 * v[t-2]",
    "sqrt(b0 + b1 * f[t-1]^2 + b2 * y[t-1]^2 + b3 * x[t-1]^2)",
    "b0 + b1 * f[t-1] + b2 * log(v[t-1]) + b3 * sqrt(v[t-2])",
    "b1 * f[t-1] + b2 * abs(y[t-1]) + b3 * log(abs(x[t-1]))",
    "b0 + b1 * f[t-1] + b2 * (abs(y[t-1]) + 0.1 * x[t-1])",
]


def simulated(process, size, x=None, seed=0):
    return process.draw(np.random.default_rng(seed), size, x or {})


@pytest.mark.parametrize("tau", [0.05, 0.9])
@pytest.mark.parametrize("text", MODELS)
def test_the_model_at_the_true_coefficients_is_the_quantile_of_the_process(text, tau):
    model = parse_formula(text)
    x = {name: X[name] for name in model.exogenous_names}
    process = calibrate(model, Sample.of(Y, tau, x=x))
    series = simulated(process, Y.size, x)
    path = model.quantiles(
        process.params(tau), Sample.of(series.y, tau, x=x).continued(series.y, x)
    )
    quantile = series.truth.location + series.truth.scale * process.innovation(tau)
    assert path[-1] == pytest.approx(quantile, rel=1e-5)
    assert process.next_day(series.y, x) == pytest.approx(
        (series.truth.location, series.truth.scale), rel=1e-5
    )
    assert np.mean(series.y < path[:-1]) == pytest.approx(tau, abs=0.025)


@pytest.mark.parametrize("text", ["as", "igjr", MODELS[6]])
def test_the_simulation_is_the_plain_recursion(text):
    process = calibrate(parse_formula(text), Sample.of(Y, 0.05))
    shocks = np.quantile(process.innovations, np.random.default_rng(0).random(250))
    weights = np.array([process.location, process.scale])
    states = [weights @ process.presample / (1 - process.lags.sum())] * process.lags.size
    y = np.zeros(250)
    for t, shock in enumerate(shocks):
        regressors = [regressor.values(y)[t] for regressor in process.regressors]
        states.insert(0, weights @ regressors + process.lags @ states[: process.lags.size])
        location, scale = states[0]
        y[t] = location + (np.sqrt(scale) if process.squared else scale) * shock
        y[t] = np.clip(y[t], -process.cap, process.cap)
    np.testing.assert_allclose(simulated(process, 50).y, y[200:], rtol=1e-9)


def test_the_alternation_is_that_of_scipys_solvers():
    columns = np.array([np.ones(Y.size), *np.abs([np.roll(Y, 1), np.roll(Y, 700), X["x"]])])
    scales = np.ones(Y.size)
    for _ in range(3):
        location = np.linalg.lstsq((columns / scales).T, Y / scales)[0]
        sizes = np.abs(Y - location @ columns)
        scale = optimize.nnls((columns / scales).T, sizes / scales)[0]
        scales = np.maximum(scale @ columns, 0.02 * sizes.mean())
    ours = np.zeros((2, len(columns)))
    misfit = fit_location_scale(Y, columns, columns, *ours, *np.empty((2, Y.size)))
    np.testing.assert_allclose(ours, [location, scale], atol=1e-8)
    assert misfit == pytest.approx(np.sum(np.log(scales) + sizes / scales))


@pytest.mark.parametrize(
    ("dgp", "model", "truth"),
    [
        ("norm(u) + 0.2 * f[t-1] + 0.6 * abs(y[t-1])", "sav", [-1.645, 0.2, 0.6]),
        ("norm(u) * (0.2 + 0.2 * abs(y[t-1])) + 0.7 * f[t-1]", "sav", [-0.329, 0.7, -0.329]),
        (
            {"variance": "0.1 + 0.8 * h[t-1] + 0.1 * y[t-1]^2", "innovation": "norm(u)"},
            "igarch",
            [0.271, 0.8, 0.271],
        ),
    ],
)
def test_a_long_series_gives_back_its_own_process(dgp, model, truth):
    sample = Sample.of(cm.simulate(dgp, 60_000, seed=1), 0.05)
    found = calibrate(parse_formula(model), sample).params(0.05)
    assert found == pytest.approx(truth, rel=0.05, abs=0.04)


def test_an_independent_series_gives_a_process_in_which_nothing_moves():
    process = calibrate(parse_formula("as"), Sample.of(cm.simulate("norm(u)", 3000, seed=2), 0.05))
    assert process.regressors[0] == INTERCEPT
    assert not np.any([*process.lags, *process.location[1:], *process.scale[1:]])


@pytest.mark.parametrize("text", ["as", "igarch", "b0 + b1 * y[t-1]", MODELS[4], MODELS[6]])
@pytest.mark.parametrize("signs", [1, np.sign(Y[:600])], ids=["growing", "swinging"])
def test_an_explosive_series_gives_a_stable_process(text, signs):
    y = (signs + 0.3 * Y[:600]) * 1.03 ** np.arange(600)
    tau = 0.95
    process = calibrate(parse_formula(text), Sample.of(y, tau))
    assert np.abs(simulated(process, 50_000).y).max() < 1e4 * np.abs(y).max()


@pytest.mark.parametrize("lag_range", [(0.0, 0.5), (0.99, 0.995), (-0.6, -0.2)])
def test_the_true_lag_coefficient_lies_in_the_range_searched(lag_range):
    (lag,) = calibrate(parse_formula("sav"), Sample.of(Y, 0.05), lag_range).lags
    assert lag_range[0] - 1e-12 <= lag <= lag_range[1] + 1e-12
