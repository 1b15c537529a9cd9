"""True shortfalls, a GARCH with a mean, constant quantiles, and the burn-in."""

import numpy as np
import pytest
from scipy import integrate, stats
from threadpoolctl import threadpool_limits

import caviar_mc as cm
from caviar_mc.equations.restriction import parse_restriction
from caviar_mc.models.catalogue import parse_formula
from caviar_mc.processes import garch
from caviar_mc.processes.parsing import parse_dgp
from caviar_mc.processes.pilots import needed_burn_in, stability
from caviar_mc.processes.process import draw_path
from tests.reference import DAILY, R1, R2, R3, R4

VARIANCE = "0.01 + 0.85 * h[t-1] + 0.1 * e[t-1]^2"
IN_UNITS = "norm(u) * (0.01 * unit + 0.075 * abs(y[t-1])) + 0.93 * f[t-1]"


@pytest.mark.parametrize("tau", [0.025, 0.45, 0.9])
@pytest.mark.parametrize(
    "written",
    [
        R4,
        DAILY,
        "norm(u) + (0.3 + 0.4 * u) * f[t-1] + 0.1 * abs(y[t-1])",
        "norm(u) + (0.8 if u < 0.01 else 0.2) * f[t-1]",
        {
            "mean": "0.1 + 0.5 * y[t-1]",
            "variance": VARIANCE,
            "innovation": "skew_student(u, 3, -0.4)",
        },
    ],
)
def test_a_true_shortfall_is_the_mean_of_the_quantiles_beyond_it(written, tau):
    truth = draw_path(parse_dgp(written), 30, 0, seed=1).truth
    low, high = (tau, 1) if tau > 0.5 else (0, tau)
    jumps = [u for u in (0.01, 0.4) if low < u < high] or None
    total = integrate.quad(lambda u: truth.quantiles(u)[25], low, high, points=jumps)[0]
    assert truth.shortfalls(tau)[25] == pytest.approx(total / (high - low), rel=5e-4)


def test_a_tail_without_a_mean_has_no_shortfall():
    assert not parse_dgp("cauchy(u)").has_shortfalls(0.05)
    one_sided = parse_dgp("student(u, 1) if u > 0.5 else student(u, 1.5)")
    assert (one_sided.has_shortfalls(0.05), one_sided.has_shortfalls(0.95)) == (True, False)


def test_a_garch_with_a_mean_is_its_plain_recursion():
    written = {
        "mean": "0.2 + 0.5 * y[t-1] - 0.3 * e[t-2]",
        "variance": "0.1 + 0.6 * h[t-1] + 0.1 * neg(e[t-1])^2 + 0.05 * y[t-2]^2",
    }
    dgp, u = parse_dgp(written), np.random.default_rng(0).random(100)
    y, e, h, quantiles = [0, 0], [0, 0], dgp.variance.start, []
    for shock in stats.norm.ppf(u):
        mean = 0.2 + 0.5 * y[-1] - 0.3 * e[-2]
        h = 0.1 + 0.6 * h + 0.1 * min(e[-1], 0) ** 2 + 0.05 * y[-2] ** 2
        e.append(h**0.5 * shock)
        y.append(mean + e[-1])
        quantiles.append(stats.norm.ppf(0.1, mean, h**0.5))
    drawn = dgp.series(u, {})
    np.testing.assert_allclose(drawn, y[2:])
    np.testing.assert_allclose(dgp.quantiles(dgp.inputs(drawn, {}), 0.1)[:-1], quantiles)


def test_a_mean_of_zero_is_no_mean_and_a_constant_variance_leaves_a_linear_quantile():
    plain = cm.simulate({"variance": VARIANCE.replace("e[", "y[")}, 50)
    written = {"mean": "phi * y[t-1]", "variance": VARIANCE}
    np.testing.assert_array_equal(cm.simulate(written, 50, params={"phi": 0}), plain)
    np.testing.assert_allclose(cm.simulate({"mean": 3, "variance": VARIANCE}, 50), plain + 3)
    ar = parse_dgp({"mean": "1 + 0.5 * y[t-1]", "variance": 4})
    truth = parse_formula("b0 + b1 * y[t-1]").true_params(ar, 0.1)
    assert truth == pytest.approx([stats.norm.ppf(0.1, 1, 2), 0.5])
    moving = parse_dgp(written, {"phi": 0.5})
    assert parse_formula("igarch").true_params(moving, 0.1) is None
    assert parse_formula("b0 + b1 * y[t-1]").true_params(moving, 0.5) == pytest.approx([0, 0.5])


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ({"mean": "norm(u)"}, "mean: it cannot depend on u"),
        ({"mean": "h[t-1]"}, "cannot be a regressor of the mean"),
        ({"mean": "1", "variance": "1 + abs(e[t-1])"}, r"write h\[t-1\], e\[t-1\]\^2"),
    ],
)
def test_a_bad_mean_is_refused(written, cause):
    with pytest.raises(cm.InputError, match=cause):
        parse_dgp({"variance": VARIANCE} | written)


@pytest.mark.parametrize(
    ("innovation", "finite"),
    [("student(u, 2)", False), ("student(u, 1.5)", False), ("std_student(u, 2.1)", True)],
)
def test_a_garch_has_a_finite_variance_only_if_its_innovation_has(innovation, finite):
    written = {"variance": "0.1 + 0.8 * h[t-1] + 0.001 * y[t-1]^2", "innovation": innovation}
    verdict = stability(parse_dgp(written))
    assert verdict.stable
    assert ("with a finite variance" in verdict.reason) == finite


def test_the_persistence_counts_the_whole_of_a_heavy_tail():
    written = {"variance": "0.1 + 0.5 * y[t-1]^2", "innovation": "std_student(u, 2.1)"}
    assert "persistence of h = 0.5 " in stability(parse_dgp(written)).conditions[0]


@pytest.mark.parametrize(
    ("written", "model", "tau", "null", "holds"),
    [
        (
            "0.9 * f[t-1] + norm(u) * (0.05 + 0.1 * abs(y[t-1]))",
            "b0 + b1 * y[t-1]",
            0.5,
            "b1 = 0",
            True,
        ),
        ("0.9 * f[t-1] + student(u, 5) * (1 + 0.1 * abs(y[t-1]))", "b0", 0.5, "b0 = 0", True),
        ("norm(u) + 0.5 * f[t-1]", "b0 + b1 * y[t-1]", 0.1, "b1 = 0", True),
        ("norm(u) + 0.5 * f[t-1]", "as", 0.1, "b1 = 0", True),
        ("100 + norm(u) + 0.5 * f[t-1]", "as", 0.1, "b2 = b3, b1 = -0.3", True),
        ("norm(u)", "igarch", 0.1, "b1 = 0.9", True),
        ("norm(u) + 0.5 * f[t-1]", "as", 0.1, "b2 = 0.1", False),
        ("norm(u) + 0.5 * f[t-1]", "as", 0.1, "b1 = 1.5", False),
        ("norm(u) + 0.5 * f[t-1]", "as", 0.1, "b0 = 0", False),
        (R1, "as", 0.1, "b1 = 0", False),
        (R1, "b0 + b1 * y[t-1]", 0.1, "b1 = 0", None),
    ],
)
def test_a_constant_quantile_satisfies_any_null_that_some_true_coefficients_do(
    written, model, tau, null, holds
):
    model = parse_formula(model)
    restriction = parse_restriction(null, model.names)
    assert model.satisfies(restriction, parse_dgp(written), tau) is holds


@pytest.mark.parametrize("written", [R1, R2, R3, R4, DAILY, "y[t-1] + norm(u)"])
def test_the_usual_burn_in_stays_where_it_is_enough_or_nothing_would_be(written):
    assert needed_burn_in(parse_dgp(written)) == 200


@pytest.mark.parametrize("unit", [1e-4, 0.01, 100])
def test_a_dgp_in_any_units_has_forgotten_its_start(unit):
    settled = cm.simulate(IN_UNITS, 100, params={"unit": 1})
    scaled = cm.simulate(IN_UNITS, 100, params={"unit": unit}) / unit
    assert np.median(np.abs(scaled / settled - 1)) < 0.05


def test_a_slow_exogenous_series_lengthens_the_burn_in_and_a_given_one_stands():
    arguments = {"T": 50, "exogenous": {"x": "1 + 0.995 * x[t-1] + norm(u)"}}
    assert cm.simulate("norm(u)", **arguments)[1]["x"].mean() == pytest.approx(200, abs=35)
    assert cm.simulate("norm(u)", **arguments, burn_in=200)[1]["x"].mean() < 165


@pytest.mark.parametrize("written", [DAILY, {"variance": VARIANCE}])
def test_true_shortfalls_are_the_same_bytes_on_any_number_of_threads(written):
    found = []
    for threads in (1, 2):
        garch._innovation_beyond.cache_clear()
        with threadpool_limits(threads):
            found.append(draw_path(parse_dgp(written), 30, 0, 1).truth.shortfalls(0.1).tobytes())
    assert found[0] == found[1]
