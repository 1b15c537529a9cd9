import numpy as np
import pytest
from scipy import stats

from caviar_mc.errors import NumericalError
from caviar_mc.models.catalogue import parse_formula
from caviar_mc.processes.draws import by_shared_filters, by_stored_history
from caviar_mc.processes.parsing import parse_dgp
from caviar_mc.processes.process import draw_path
from tests.reference import DAILY, R1, R2, R3, R4, SQRT

VARYING = "norm(u) + (0.3 + 0.3 * u) * f[t-1] - 0.1 * f[t-3] + 0.2 * u * neg(y[t-2])^0.5"
STEPPED = (
    "norm(u) + (0.5 if u < 0.1 else 0.9 if u < 0.7 else -0.3) * f[t-1]"
    " + (0.05 if u < 0.5 else 0) * f[t-2] + 0.05 * u * abs(y[t-1])"
)
NEAR_UNIT_ROOT = "norm(u) + (0.9999 if u < 0.5 else 0.999) * f[t-1]"
MONOTONE = "exponential(u) + (0.2 + 0.4 * u) * f[t-1] + 0.2 * u * abs(y[t-1])"
U = np.random.default_rng(0).random(1500)


def appendix(quantile, u):
    """The paper's Steps 1–4: keep the whole history of every draw."""
    f, y = [stats.norm.ppf(u)] * 3, [0.0] * 3
    for t in range(len(u)):
        f.append(quantile(u, stats.norm.ppf(u), f, y))
        y.append(f[-1][t])
    return y[3:]


@pytest.mark.parametrize(
    ("text", "quantile"),
    [
        (R3, lambda u, z, f, y: z * max(y[-1], 0) ** 0.5 + 0.2 * f[-1] + 0.3 * abs(y[-1])),
        (
            VARYING,
            lambda u, z, f, y: (
                z + (0.3 + 0.3 * u) * f[-1] - 0.1 * f[-3] + 0.2 * u * max(-y[-2], 0) ** 0.5
            ),
        ),
        (
            "norm(u) + (1 + 0.4 * u) * f[t-1] - 0.6 * f[t-2]",
            lambda u, z, f, y: z + (1 + 0.4 * u) * f[-1] - 0.6 * f[-2],
        ),
        ("norm(u) + u * f[t-1]", lambda u, z, f, y: z + u * f[-1]),
    ],
)
def test_stored_history_is_the_papers_appendix(text, quantile):
    np.testing.assert_allclose(
        by_stored_history(parse_dgp(text), U, {}), appendix(quantile, U), atol=1e-9
    )


@pytest.mark.parametrize(
    "text",
    [
        R1,
        R2,
        R3,
        R4,
        DAILY,
        STEPPED,
        NEAR_UNIT_ROOT,
        VARYING,
        "student(u, 3) - 0.5 * y[t-1]",
        "norm(u) + 0.5 * f[t-1] + 0.3 * f[t-3] + 0.1 * y[t-2]",
    ],
)
def test_both_simulators_give_the_same_path(text):
    dgp = parse_dgp(text)
    np.testing.assert_allclose(
        by_shared_filters(dgp, U, {}), by_stored_history(dgp, U, {}), atol=1e-10
    )


def test_few_values_of_the_lag_need_no_stored_history(monkeypatch):
    monkeypatch.delattr("caviar_mc.processes.draws._stored_history")
    assert draw_path(parse_dgp(NEAR_UNIT_ROOT), 100_000, 0, seed=1).y.size == 100_000


@pytest.mark.parametrize("text", [R1, R3, R4, DAILY, MONOTONE])
def test_the_share_below_the_true_quantile_is_tau(text):
    path = draw_path(parse_dgp(text), 50_000, 200, seed=1)
    for tau in (0.01, 0.3, 0.5, 0.95):
        assert (
            stats.binomtest(np.sum(path.y < path.true_quantiles(tau)[:-1]), 50_000, tau).pvalue
            > 1e-3
        )


def test_the_true_density_has_the_papers_closed_form():
    path = draw_path(parse_dgp(R1), 100, 200, seed=1)
    np.testing.assert_allclose(
        path.true_densities(0.05)[:-1], 0.8 * stats.norm.pdf(stats.norm.ppf(0.05))
    )


@pytest.mark.parametrize("text", [R3, VARYING, MONOTONE])
def test_the_true_density_is_the_inverse_slope_of_the_quantile(text):
    path = draw_path(parse_dgp(text), 300, 0, seed=1)
    slope = (path.true_quantiles(0.3 + 1e-5)[:-1] - path.true_quantiles(0.3 - 1e-5)[:-1]) / 2e-5
    np.testing.assert_allclose(1 / path.true_densities(0.3)[:-1], slope, rtol=1e-5, atol=1e-9)


def test_there_is_no_density_at_a_jump():
    assert [parse_dgp(R4).has_density(tau) for tau in (0.3, 0.4, 0.5)] == [True, False, True]


def test_true_parameters_exist_only_where_the_model_nests_the_dgp():
    def truth(dgp, model, tau):
        return parse_formula(model).true_params(parse_dgp(dgp), tau)

    np.testing.assert_allclose(truth(R2, "as", 0.5), [0, 0.2, 0.3, -0.3])
    np.testing.assert_allclose(truth(R3, SQRT, 0.05), [stats.norm.ppf(0.05), 0.2, 0.3, 0.3])
    np.testing.assert_allclose(truth(R3, "as", 0.5), [0, 0.2, 0.3, 0.3])
    assert truth(R3, "as", 0.05) is truth(R2, "sav", 0.5) is truth(R1, "igarch", 0.05) is None


def test_an_exploding_path_is_reported():
    with pytest.raises(NumericalError, match="exploding"):
        draw_path(parse_dgp("norm(u) + 1.5 * y[t-1]"), 3000, 0, seed=1)
