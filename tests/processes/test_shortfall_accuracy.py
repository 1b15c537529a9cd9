"""True shortfalls are right to 0.1%, against formulas and adaptive quadrature, or are unknown."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats

from caviar_mc.processes.parsing import parse_dgp
from caviar_mc.processes.process import draw_path
from tests.reference import DAILY, R1, R4

VARIANCE = "0.05 + 0.5 * h[t-1] + 0.001 * y[t-1]^2"
DAYS = [0, 3, 150, 299]


def shortfall_of_student(df, p):
    quantile = stats.t.ppf(p, df)
    return -stats.t.pdf(quantile, df) * (df + quantile**2) / (df - 1) / p


@pytest.mark.parametrize("tau", [0.001, 0.05, 0.99])
@pytest.mark.parametrize("df", [1.01, 1.1, 1.3, 1.5, 3])
def test_a_tail_that_barely_has_a_mean(df, tau):
    expected = np.sign(0.5 - tau) * shortfall_of_student(df, min(tau, 1 - tau))
    shock = f"student(u, {df})"
    for written in (shock, f"{shock} + 0.5 * f[t-1]", {"variance": VARIANCE, "innovation": shock}):
        dgp = parse_dgp(written)
        truth = draw_path(dgp, 100, 0, seed=1).truth
        assert dgp.has_shortfalls(tau)
        ratio = truth.shortfalls(tau)[-1] / truth.quantiles(tau)[-1]
        assert ratio == pytest.approx(expected / stats.t.ppf(tau, df), rel=4e-4)


@pytest.mark.parametrize(
    ("written", "tau", "jumps"),
    [
        (
            "norm(u) + (0.3 + 0.4 * u) * f[t-1] - (0.6 if u < 0.02 else 0) * abs(y[t-1])",
            0.05,
            [0.02],
        ),
        (
            "norm(u) + (0.9 - 0.5 * u) * f[t-1] + (0.2 if u > 0.97 else 0) * abs(y[t-1])",
            0.9,
            [0.97],
        ),
        ("norm(u) * (3 if u < 0.1 else 1) + (0.995 - u) * f[t-1]", 0.3, [0.1]),
        ("norm(u) + (0.9 - u if u < 0.013 else 0.3 + u) * f[t-1]", 0.05, [0.013]),
        ("norm(u) - (u < 0.07) + (1.2 - u) * f[t-1] - (0.3 + u^2) * f[t-2]", 0.4, [0.07]),
        ("norm(u) - (500 if 0.01 < u < 0.0101 else 0)", 0.05, [0.01, 0.0101]),
        (
            {"variance": VARIANCE, "innovation": "norm(u) - (500 if 0.01 < u < 0.0101 else 0)"},
            0.05,
            [0.01, 0.0101],
        ),
    ],
)
def test_coefficients_that_jump_in_the_tail(written, tau, jumps):
    dgp = parse_dgp(written)
    truth = draw_path(dgp, 300, 0, seed=1).truth
    ends = [tau, *jumps, 1] if tau > 0.5 else [0, *jumps, tau]
    total = sum(
        integrate.quad_vec(lambda u: truth.quantiles(u)[DAYS], low, high, epsrel=1e-6)[0]
        for low, high in pairwise(ends)
    )
    assert truth.shortfalls(tau)[DAYS] == pytest.approx(total / (ends[-1] - ends[0]), rel=4e-4)
    assert dgp.has_refined_shortfalls(tau)


@pytest.mark.parametrize("sigma", [1, 3, 4, 4.5, 5, 6, 7])
def test_a_tail_that_is_no_power_is_right_or_unknown(sigma):
    expected = np.exp(sigma**2 / 2) * stats.norm.cdf(sigma - stats.norm.ppf(0.95)) / 0.05
    shock = f"lognormal(u, {sigma})"
    for dgp in map(parse_dgp, (shock, {"variance": 1, "innovation": shock})):
        assert dgp.has_shortfalls(0.95) == (sigma < 4.5)
        if dgp.has_shortfalls(0.95):
            found = draw_path(dgp, 5, 0, seed=1).truth.shortfalls(0.95)
            assert found == pytest.approx(expected, rel=1e-3)


def test_a_small_term_without_a_mean_leaves_no_shortfall():
    assert not parse_dgp("1e20 * norm(u) + cauchy(u) * abs(y[t-1])").has_shortfalls(0.05)


@pytest.mark.parametrize("tau", [0.01, 0.05, 0.95])
@pytest.mark.parametrize(
    "written",
    [
        R1,
        R4,
        DAILY,
        "student(u, 2)",
        "norm(u) + (0.3 + 0.4 * u) * f[t-1] + 0.1 * abs(y[t-1])",
        {"variance": VARIANCE, "innovation": "skew_student(u, 3, -0.4)"},
    ],
)
def test_usual_processes_keep_the_plain_grid(written, tau):
    dgp = parse_dgp(written)
    assert dgp.has_shortfalls(tau)
    assert not dgp.has_refined_shortfalls(tau)
