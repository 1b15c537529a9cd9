import numpy as np
import pytest
from scipy import integrate, special, stats

from caviar_mc.equations.coefficients import FUNCTIONS
from caviar_mc.errors import InputError
from caviar_mc.models.catalogue import parse_formula
from caviar_mc.models.formula import Sample
from caviar_mc.processes.parsing import parse_dgp
from caviar_mc.processes.pilots import crossing_share, stability
from caviar_mc.processes.process import draw_path

PLAIN = "0.05 + 0.9 * h[t-1] + 0.05 * y[t-1]^2"
GJR = "0.05 + 0.85 * h[t-1] + 0.02 * y[t-1]^2 + 0.1 * neg(y[t-1])^2"
LONGER = "0.1 + 0.5 * h[t-1] + 0.2 * h[t-3] + 0.2 * pos(y[t-1])^2 + 0.1 * y[t-2]^2"
SKEWED = "skew_student(u, 5, -0.5)"
U = np.random.default_rng(0).random(2000)


def garch(variance, innovation="norm(u)", **others):
    return parse_dgp({"variance": variance, "innovation": innovation}, **others)


@pytest.mark.parametrize(
    ("variance", "step", "start"),
    [
        (PLAIN, lambda h, y: 0.05 + 0.9 * h[-1] + 0.05 * y[-1] ** 2, 1),
        (GJR, lambda h, y: 0.05 + 0.85 * h[-1] + (0.02 + 0.1 * (y[-1] < 0)) * y[-1] ** 2, 0.625),
        (
            LONGER,
            lambda h, y: (
                0.1 + 0.5 * h[-1] + 0.2 * h[-3] + 0.2 * max(y[-1], 0) ** 2 + 0.1 * y[-2] ** 2
            ),
            1,
        ),
        ("1 + 0.5 * y[t-1]^2", lambda h, y: 1 + 0.5 * y[-1] ** 2, 2),
    ],
)
def test_a_path_is_the_plain_recursion(variance, step, start):
    h, y = [start] * 3, [0.0] * 3
    for shock in stats.t.ppf(U, 6) * np.sqrt(4 / 6):
        h.append(step(h, y))
        y.append(np.sqrt(h[-1]) * shock)
    process = garch(variance, "std_student(u, df)", params={"df": 6})
    np.testing.assert_allclose(process.series(U, {}), y[3:], rtol=1e-9)


def hansen_density(z, df, skew):
    c = special.gamma((df + 1) / 2) / special.gamma(df / 2) / np.sqrt(np.pi * (df - 2))
    a = 4 * skew * c * (df - 2) / (df - 1)
    b = np.sqrt(1 + 3 * skew**2 - a**2)
    side = 1 - skew if z < -a / b else 1 + skew
    return b * c * (1 + ((b * z + a) / side) ** 2 / (df - 2)) ** (-(df + 1) / 2)


@pytest.mark.parametrize(("df", "skew"), [(5, -0.5), (4.5, 0.8), (30, 0)])
def test_skew_student_inverts_hansens_density(df, skew):
    levels = np.array([1e-4, 0.01, 0.05, 0.3, 0.5, 0.75, 0.9, 0.999])
    quantiles = FUNCTIONS["skew_student"](levels, df, skew)
    masses = [integrate.quad(hansen_density, -np.inf, q, (df, skew))[0] for q in quantiles]
    np.testing.assert_allclose(masses, levels, rtol=1e-5)
    moments = [
        integrate.quad(lambda z, k: z**k * hansen_density(z, df, skew), -np.inf, np.inf, (k,))[0]
        for k in (1, 2)
    ]
    np.testing.assert_allclose(moments, [0, 1], atol=1e-6)


def test_the_true_quantiles_and_density():
    path = draw_path(garch(LONGER, SKEWED), 30_000, 200, seed=1)
    for tau in (0.01, 0.3, 0.95):
        assert (
            stats.binomtest(np.sum(path.y < path.true_quantiles(tau)[:-1]), 30_000, tau).pvalue
            > 1e-3
        )
    shock = FUNCTIONS["skew_student"](0.05, 5, -0.5)
    volatility = path.true_quantiles(0.05)[:-1] / shock
    np.testing.assert_allclose(
        path.true_densities(0.05)[:-1], hansen_density(shock, 5, -0.5) / volatility, 1e-6
    )


@pytest.mark.parametrize(
    ("variance", "model", "tau"),
    [
        (PLAIN, "igarch", 0.01),
        (PLAIN, "igjr", 0.95),
        (GJR, "igjr", 0.05),
        (LONGER, "sqrt(a + b*f[t-1]^2 + c*f[t-3]^2 + d*pos(y[t-1])^2 + e*y[t-2]^2)", 0.05),
        (PLAIN + " + 0.1 * x[t-1]^2", "sqrt(a + b*f[t-1]^2 + c*y[t-1]^2 + d*x[t-1]^2)", 0.05),
        ("2 + 0.5 * h[t-1]", "sav", 0.05),
    ],
)
def test_the_model_at_the_true_coefficients_is_the_true_quantile(variance, model, tau):
    process, parsed = garch(variance, SKEWED, exogenous={"x": "norm(u)"}), parse_formula(model)
    path = draw_path(process, 600, 200, seed=1)
    fitted = parsed.quantiles(parsed.true_params(process, tau), Sample.of(path.y, tau, x=path.x))
    np.testing.assert_allclose(fitted[400:], path.true_quantiles(tau)[:-1][400:], rtol=1e-9)


def test_nesting():
    def truth(process, model, tau):
        return parse_formula(model).true_params(process, tau)

    square = stats.norm.ppf(0.05) ** 2
    np.testing.assert_allclose(
        truth(garch(PLAIN), "igarch", 0.05), [0.05 * square, 0.9, 0.05 * square]
    )
    np.testing.assert_allclose(truth(garch(PLAIN), "as", 0.5), 0)
    np.testing.assert_allclose(truth(parse_dgp("norm(u)"), "igarch", 0.05), [square, 0, 0])
    assert truth(garch(GJR), "igarch", 0.05) is truth(garch(PLAIN), "sav", 0.05) is None
    # The skewed median is positive, and the model's root is negative there.
    assert truth(garch(PLAIN, SKEWED), "igarch", 0.5) is None


@pytest.mark.parametrize(
    ("variance", "innovation", "stable", "reason"),
    [
        (PLAIN, SKEWED, True, "a finite variance"),
        (PLAIN, "student(u, 2.5)", False, "without bound"),
        ("1 + 0.9 * h[t-1] + 0.1 * y[t-1]^2", "norm(u)", True, "infinite variance"),
        # Nelson's bound for ARCH(1) is 2 exp(Euler's constant) = 3.562.
        ("1 + 3.55 * y[t-1]^2", "norm(u)", True, "infinite variance"),
        ("1 + 3.57 * y[t-1]^2", "norm(u)", False, "without bound"),
        ("1 + 0.6 * h[t-1] + 0.4 * h[t-2]", "norm(u)", False, "add up to 1"),
        ("1 + 0.9 * h[t-1] + 0.4 * y[t-2]^2", "norm(u)", False, "explodes"),
    ],
)
def test_stationarity(variance, innovation, stable, reason):
    verdict = stability(garch(variance, innovation))
    assert verdict.stable is stable
    assert reason in verdict.reason


def test_a_falling_innovation_is_not_monotone():
    assert [crossing_share(garch(PLAIN, text)) for text in (SKEWED, "-norm(u)")] == [0, 1]


@pytest.mark.parametrize(
    ("variance", "innovation", "message"),
    [
        ("0.1 + 0.9 * f[t-1]", "norm(u)", r"dgp.variance: write h\[t-1\]"),
        ("0.1 + 0.9 * h", "norm(u)", "needs a lag"),
        ("0.1 + abs(y[t-1])", "norm(u)", "cannot be a regressor"),
        ("0.1 + h[t-1]^2", "norm(u)", "cannot be a regressor"),
        ("u + 0.5 * h[t-1]", "norm(u)", "cannot depend on u"),
        ("0.94 * h[t-1] + 0.06 * y[t-1]^2", "norm(u)", "positive intercept"),
        ("1 + 0.1 * y[t-1]^2 - 0.2 * pos(y[t-1])^2", "norm(u)", "could turn negative"),
        (PLAIN, "norm(u) * y[t-1]", "dgp.innovation: .* u alone"),
        (PLAIN, "1", "not random"),
        (PLAIN, "skew_student(u, 2, 0)", "not finite"),
        (PLAIN, "skew_student(u, 1, 0)", "not finite"),
        (PLAIN, "skew_student(u, 5, 1)", "not finite"),
        (PLAIN, "skew_student(u, 5)", r"write skew_student\(u, df, skew\)"),
    ],
)
def test_a_wrong_process_is_refused_with_its_cause(variance, innovation, message):
    with pytest.raises(InputError, match=message):
        garch(variance, innovation)
