from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from caviar_mc.equations.coefficients import evaluate
from caviar_mc.equations.restriction import parse_restriction
from caviar_mc.equations.syntax import parse
from caviar_mc.equations.terms import expand
from caviar_mc.errors import InputError
from caviar_mc.models.catalogue import parse_formula
from caviar_mc.processes.parsing import parse_dgp

NAMES = ("b0", "b1", "b2", "b3")
U = np.linspace(0.01, 0.99, 23)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("norm(u, 1, 2)", stats.norm(1, 2).ppf(U)),
        ("student(u, 3)", stats.t(3).ppf(U)),
        ("std_student(u, 5)", stats.t(5).ppf(U) / stats.t(5).std()),
        ("laplace(u)", stats.laplace.ppf(U)),
        ("logistic(u)", stats.logistic.ppf(U)),
        ("cauchy(u)", stats.cauchy.ppf(U)),
        ("uniform(u, -1, 3)", stats.uniform(-1, 4).ppf(U)),
        ("exponential(u)", stats.expon.ppf(U)),
        ("lognormal(u, 0.5)", stats.lognorm(0.5).ppf(U)),
        ("chi2(u, 3)", stats.chi2(3).ppf(U)),
        ("gamma(u, 2)", stats.gamma(2).ppf(U)),
        ("beta(u, 2, 3)", stats.beta(2, 3).ppf(U)),
        ("3 if u <= 0.4 else 1 if u <= 0.6 else 2", np.select([U <= 0.4, U <= 0.6], [3, 1], 2)),
        ("1 if 0.2 < u < 0.7 or u > 0.9 else 0", ((U > 0.2) & (U < 0.7)) | (U > 0.9)),
        ("-u^2 + 2 * u / 4 - 1", -(U**2) + U / 2 - 1),
    ],
)
def test_coefficients_have_the_values_of_scipy(text, expected):
    np.testing.assert_allclose(evaluate(parse(text), {"u": U}), expected, atol=1e-9)


TRANSFORMS = {
    "abs({})": np.abs,
    "pos({})": lambda x: np.maximum(x, 0),
    "neg({})": lambda x: -np.minimum(x, 0),
    "sqrt({})": np.sqrt,
    "({})^2": np.square,
}


@given(st.lists(st.sampled_from(list(TRANSFORMS)), max_size=4))
def test_any_nesting_equals_its_direct_evaluation_or_is_useless(nesting):
    y = np.array([-2.5, 0.3, 0.0, 1.7, -0.4, 9.0])
    text, expected = "y[t-1]", np.append(0, y[:-1])
    is_real = True
    for form in nesting:
        with np.errstate(invalid="ignore"):
            text, expected = form.format(text), TRANSFORMS[form](expected)
        is_real &= np.isfinite(expected).all()
    if is_real and expected.any():
        (regressor,) = expand(parse(text))
        np.testing.assert_allclose(regressor.values(y), expected)
    else:
        with pytest.raises(InputError):
            expand(parse(text))


def test_text_pasted_from_a_paper_means_the_same():
    pasted = parse_formula("b₀ + b₁ × f_{t−1} − b₂ · |y[t−1]| + b₃ * y[t-2]²")
    assert pasted == parse_formula("b0 + b1*f[t-1] - b2*abs(y[t-1]) + b3*y[t-2]**2")


def test_coefficients_follow_their_first_appearance():
    assert parse_formula("z * y[t-2] + a + m * f[t-1] + z * y[t-1]").names == ("z", "a", "m")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("norm(u) +", "ends in the middle"),
        ("norm(u", "brackets"),
        ("norm(u) + 0.2 f[t-1]", "missing"),
        ("norm(u) + 0,2 * f[t-1]", "decimals with a point"),
        ("norm(u) + y[t]", "no lag"),
        ("norm(u) + y[t+1]", "no lag"),
        ("norm(u) + y(t-1)", "square brackets"),
        ("norm(u) + y[t-999999]", "limit"),
        ("norm(u) + y[t-1] * y[t-2]", "one regressor"),
        ("norm(u) + exp(y[t-1])", "'exp' cannot"),
        ("norm(u) + abs(f[t-1])", "one regressor"),
        ("norm(u) + sqrt(y[t-1])", "can be negative"),
        ("nrom(u)", "did you mean 'norm'"),
        ("norm(τ)", "write u"),
        ("student(u)", r"student\(u, df\)"),
        ("student(u, -1)", "not finite"),
        ("norm(u) + delta", "params"),
        ("0.5 * y[t-1]", "does not depend on u"),
        ("f[t] = norm(u)", "right-hand side"),
        ("norm(u) * 9^9^9", "exponent"),
        ("(" * 3000 + "u" + ")" * 3000, "nested"),
        ("-" * 5000 + "u", "nested"),
        ("u" + "+u" * 4000, "nested"),
        ("u" + " " * 20000, "longer"),
        ("__import__('os').getcwd()", "no meaning"),
        ("u.real", "not allowed"),
    ],
    ids=lambda value: value[:30],
)
def test_a_malformed_dgp_is_explained(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_dgp(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("igrach", "did you mean 'igarch'"),
        ("b0 + 0.5 * f[t-1]", "must be a name"),
        ("b0 + a * b * y[t-1]", "linear in a, b"),
        ("a * y[t-1] + b * pos(y[t-1]) + c * neg(y[t-1])", "collinear"),
        ("a + b", "collinear"),
        ("norm(u) + b * y[t-1]", "u and t"),
    ],
)
def test_a_malformed_model_is_explained(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_formula(text)


PIECES = "u b0 b1 y[t-1] f[t-2] 0 0.5 1e308 2 + - * / ^ ( ) ( ) , if else < <= = abs( neg( sqrt( "
PIECES += "norm( student( min( and or not in | [ ] t y . − τ ²"
ATOMS = st.sampled_from(["u", "b0", "b1", "y[t-1]", "f[t-1]", "0", "0.5", "2", "1e200", "norm(u)"])
FORMS = ["({} + {})", "({} * {})", "({} / {})", "({} ^ {})", "({} if u < {} else 1)", "max({}, {})"]
FORMS += ["abs({} - {})", "({} < {})", "student({}, {})", "({} and {})", "sqrt(-{}) * {}"]
WELL_FORMED = st.recursive(
    ATOMS, lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner), max_leaves=6
)


@settings(max_examples=1500)
@given(st.text() | st.lists(st.sampled_from(PIECES.split())).map(" ".join) | WELL_FORMED)
def test_any_text_gives_a_usable_result_or_a_clear_error(text):
    with suppress(InputError):
        assert np.isfinite(np.vstack(parse_dgp(text).coefficients(np.array([0.001])))).all()
    with suppress(InputError):
        assert np.isfinite([weights for _, weights in parse_formula(text).terms]).all()
    with suppress(InputError):
        null = parse_restriction(f"{text} = b2", NAMES)
        assert np.isfinite([*null.values, *np.ravel(null.rows)]).all()
        assert null.jacobian(np.ones(4)).shape == (null.df, 4)


@pytest.mark.parametrize(
    ("given", "R", "gamma"),
    [
        ("b2 = b3", [[0, 0, 1, -1]], [0]),
        ("b2 == −b3", [[0, 0, 1, 1]], [0]),
        ("2 * (b1 - 0.25) = b0 / 2 + 1", [[-0.5, 2, 0, 0]], [1.5]),
        ("b2 = b3 = 0.3", [[0, 0, 1, -1], [0, 0, 0, 1]], [0, 0.3]),
        (["b1 = 0.2", "b0 = 0"], [[0, 1, 0, 0], [1, 0, 0, 0]], [0.2, 0]),
        ({"R": [0, 0, 1, -1]}, [[0, 0, 1, -1]], [0]),
    ],
)
def test_restrictions(given, R, gamma):
    restriction = parse_restriction(given, NAMES)
    assert (restriction.R.tolist(), restriction.gamma.tolist()) == (R, gamma)
    assert parse_restriction(restriction.describe(NAMES), NAMES) == restriction


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("b2 = b4", "no coefficient 'b4'"),
        ("b2 > b3", "only equalities"),
        ("b1 = 0,2", "decimals with a point"),
        ("b2 * b4 = 1", "no coefficient 'b4'"),
        ("b2 * b3 = 1, b9 = 0", "no coefficient 'b9'"),
        ("pos(b2) = 1", "'pos' cannot be applied"),
        ("b2 * b3 = y[t-1]", "no lag"),
        ("b2 * b3 / 0 = 1", "divides by zero"),
        ("b2 * b3 = log(-1)", "not finite"),
        ("b2 * b3 = b2 * b3", "restricts no coefficient"),
        ("b2^2 = 1, b2 = 1", "2 equations restrict 1"),
        ("b2 = b2", "rank 0"),
        ({"R": [[0, 1, -1]]}, "4 columns"),
        ({"R": [[0, 0, 1, -1], [0, 0, -2, 2]]}, "rank 1"),
        ({"R": [[0, 0, 1, -1]], "gamma": [0, 0]}, "one value for each row"),
    ],
)
def test_a_wrong_restriction_is_explained(given, cause):
    with pytest.raises(InputError, match=cause):
        parse_restriction(given, NAMES)
