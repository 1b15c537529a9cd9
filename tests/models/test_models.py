import numpy as np
import pytest
from scipy.signal import lfilter

import caviar_mc as cm
from caviar_mc.models.catalogue import parse_formula
from caviar_mc.models.formula import Sample
from caviar_mc.processes.filters import filter_rows
from tests.reference import DAILY, RECURSIONS, ROOT_TWO_LAGS, quantile_path

PARAMS = {
    "igarch": [0.1, 0.8, 0.3],
    "igjr": [0.1, 0.8, 0.1, 0.3],
    ROOT_TWO_LAGS: [0.1, 0.5, 0.3, 0.2],
    "adaptive": [-0.3],
}
CASES = pytest.mark.parametrize(
    ("text", "tau", "init"),
    [(m, *rest) for m in RECURSIONS for rest in ((0.05, "paper"), (0.9, "engle-manganelli"))],
)


def prepare(text, tau, init):
    model, y = parse_formula(text), cm.simulate(DAILY, 403, seed=3)
    params = np.array(PARAMS.get(text, [-0.2, 0.6, 0.15, -0.3, 0.1][: len(model.names)]))
    return model, params, Sample.of(y, tau, init)


@CASES
def test_the_path_is_the_recursion_written_out(text, tau, init):
    model, params, sample = prepare(text, tau, init)
    expected = quantile_path(text, params, sample.y, tau, init)
    np.testing.assert_allclose(model.quantiles(params, sample), expected, atol=1e-11)


@CASES
def test_the_gradient_equals_finite_differences(text, tau, init):
    model, params, sample = prepare(text, tau, init)
    differences = [
        (model.quantiles(params + step, sample) - model.quantiles(params - step, sample)) / 2e-6
        for step in 1e-6 * np.eye(params.size)
    ]
    np.testing.assert_allclose(model.gradient(params, sample).T, differences, atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("lags", [[], [0.7], [-0.999], [1.2, -0.4], [0.5, 0, -0.3]])
@pytest.mark.parametrize("T", [1, 4, 7, 102])
def test_the_filter_is_scipys(lags, T):
    inputs, out = np.random.default_rng(T).normal(size=(5, T)), np.empty((5, T))
    filter_rows(np.array(lags, dtype=float), inputs, out)
    np.testing.assert_allclose(out, lfilter([1], [1, *-np.array(lags)], inputs), atol=1e-12)


def test_a_decaying_state_never_becomes_subnormal():
    impulse = np.eye(1, 2000)
    filter_rows(np.array([0.01]), impulse, impulse)
    assert impulse.min() > np.finfo(float).tiny ** 0.5


@pytest.mark.parametrize(
    ("regressor", "lag", "function"),
    [
        ("x[t-2]", 2, lambda x: x),
        ("abs(x[t-1])", 1, np.abs),
        ("neg(x[t-3])^2", 3, lambda x: np.minimum(x, 0) ** 2),
        ("sqrt(pos(x[t-1]))", 1, lambda x: np.sqrt(np.maximum(x, 0))),
        ("(x[t-1]^2)^2", 1, lambda x: x**4),
        ("log(abs(x[t-1]))", 1, lambda x: np.log(np.abs(x))),
        ("log(v[t-2])", 2, np.log),
        ("sqrt(v[t-1])", 1, np.sqrt),
    ],
)
def test_the_compiled_regressors_equal_numpys(regressor, lag, function):
    y, x = np.random.default_rng(0).normal(size=(2, 50))
    model = parse_formula(f"a + b * {regressor}")
    (term,) = (term for term, _ in model.terms if term.is_exogenous)
    sample = Sample.of(y, 0.1, x={"x": x, "v": np.exp(x)})
    series = sample.x[term.source]
    expected = function(np.r_[[np.median(series[:5])] * lag, series[:-lag]])
    np.testing.assert_allclose(model.arguments(sample)[0][1], expected)
    np.testing.assert_allclose(sample.values(term), expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sqrt(b0 + b1 * f[t-1])", r"write f\[t-1\]\^2"),
        ("sqrt(b0 + b1 * y[t-1])", r"write y\[t-1\]\^2"),
        ("sqrt(b0 - b1 * y[t-1]^2)", "not subtracted"),
        ("-sqrt(b0 + b1 * y[t-1]^2)", "without a sign"),
        ("b0 + b1 * f[t-1]^2", "cannot be a regressor"),
        ("b0 + b1 * x[t]", "no lag"),
        ("b0 + x * x[t-1]", "both a coefficient and a series"),
    ],
)
def test_an_equation_outside_the_grammar_is_refused_with_its_cause(text, cause):
    with pytest.raises(cm.InputError, match=cause):
        parse_formula(text)


def test_the_named_square_root_model_is_its_equation():
    assert parse_formula("igarch") == parse_formula("(b0 + b1 * f[t-1]² + b2 * abs(y[t-1])^2)^0.5")
