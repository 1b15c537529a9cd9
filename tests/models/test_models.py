import numpy as np
import pytest
from scipy.signal import lfilter

import caviar_mc as cm
from caviar_mc.models.base import Sample
from caviar_mc.models.catalogue import parse_model
from caviar_mc.models.filters import filter_rows
from tests.reference import DAILY, RECURSIONS, quantile_path

PARAMS = {"igarch": [0.1, 0.8, 0.3], "adaptive": [-0.3]}
CASES = pytest.mark.parametrize(
    ("text", "tau", "init"),
    [(m, *rest) for m in RECURSIONS for rest in ((0.05, "paper"), (0.9, "engle-manganelli"))],
)


def prepare(text, tau, init):
    model, y = parse_model(text), cm.simulate(DAILY, 403, seed=3)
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


@pytest.mark.parametrize("lags", [[], [0.7], [-0.999], [0.5, 0, -0.3]])
@pytest.mark.parametrize("T", [1, 4, 7, 102])
def test_the_filter_is_scipys(lags, T):
    inputs, out = np.random.default_rng(T).normal(size=(2, T)), np.empty((2, T))
    filter_rows(np.array(lags, dtype=float), inputs, out)
    np.testing.assert_allclose(out, lfilter([1], [1, *-np.array(lags)], inputs), atol=1e-12)


def test_a_decaying_state_never_becomes_subnormal():
    impulse = np.eye(1, 2000)
    filter_rows(np.array([0.01]), impulse, impulse)
    assert impulse.min() > np.finfo(float).tiny ** 0.5
