"""Nonlinear restrictions as text, values and derivatives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from caviar_mc.equations.coefficients import evaluate
from caviar_mc.equations.restriction import parse_restriction
from caviar_mc.equations.smooth import differentiate, fraction, smooth, written
from caviar_mc.equations.syntax import parse
from caviar_mc.errors import InputError

NAMES = ("b0", "b1", "b2", "b3")
POINT = np.array([0.7, 0.4, 1.3, 0.9])
TREES = st.recursive(
    st.sampled_from([*NAMES, *NAMES, 2.0, -1.0, -0.3, 1 / 3]),
    lambda parts: (
        st.tuples(st.sampled_from("+-*/^"), parts, parts)
        | st.tuples(st.sampled_from(["sqrt", "exp", "log", "abs", "square"]), parts)
    ),
    max_leaves=6,
)


def value(tree, point=POINT):
    return float(evaluate(tree, dict(zip(NAMES, point, strict=True))))


@given(TREES)
def test_text_fractions_and_derivatives_agree_with_plain_evaluation(tree):
    try:
        tree = smooth(tree, NAMES)
        assert smooth(parse(written(tree)), NAMES) == tree
        expected = value(tree)
    except InputError:
        return
    with np.errstate(all="ignore"):
        (found,), gradient = differentiate(tree, NAMES, POINT)
    if np.isfinite([expected, *gradient]).all():
        above, below = fraction(tree)
        assert [found, value(above) / value(below)] == pytest.approx([expected] * 2)
        slopes = [
            (value(tree, POINT + h) - value(tree, POINT - h)) / 2e-6 for h in 1e-6 * np.eye(4)
        ]
        assert gradient == pytest.approx(slopes, rel=1e-4, abs=1e-6 * (1 + abs(expected)))


def test_linear_and_nonlinear_equations_mix_in_their_order():
    null = parse_restriction("0.09 = b2 * b3, b1 = 0.5 and b0^2 = b1", NAMES)
    assert (null.is_linear, null.df) == (False, 3)
    assert null.describe(NAMES) == "b2 * b3 = 0.09, b1 = 0.5, b0^2 - b1 = 0"
    assert null.residual(POINT) == pytest.approx([1.08, -0.1, 0.09])
    assert null.jacobian(POINT).tolist() == [[0, 0, 0.9, 1.3], [0, 1, 0, 0], [1.4, -1, 0, 0]]
    assert null.through(POINT).holds_at(POINT)
    assert not null.holds_at(POINT)
    assert null.moved(POINT[::-1]).residual(POINT + POINT[::-1]) == pytest.approx(
        [1.08, -0.1, 0.09]
    )


def test_a_ratio_is_a_plane_but_does_not_hold_at_its_pole():
    null = parse_restriction("b0 / (1 - b1) = 2", NAMES)
    assert null.without_fractions == parse_restriction("b0 + 2 * b1 = 2", NAMES)
    assert not null.holds_at(np.array([0.0, 1.0, 0.0, 0.0]))


def test_the_words_of_the_keys_are_fixed():
    linear, ratio = (parse_restriction(text, NAMES).identity() for text in ("b2 = b3", "b2/b3=1"))
    assert linear == {"rows": ((0, 0, 1, -1),), "values": (0,)}
    assert ratio == {"functions": (("/", "b2", "b3"),), "values": (1,)}
