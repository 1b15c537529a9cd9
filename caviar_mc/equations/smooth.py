"""A smooth function of a model's coefficients, such as b0 / (1 - b1): one side of a restriction.

Its derivatives are exact: the chain rule is carried through the tree beside the values.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.coefficients import evaluate
from caviar_mc.equations.syntax import Expression, lag_source, names
from caviar_mc.errors import InputError, suggest

# Each function's value and slope at x. abs has no slope at 0.
_FUNCTIONS: dict[str, Callable[[Array], tuple[Array, Array]]] = {
    "sqrt": lambda x: (np.sqrt(x), 0.5 / np.sqrt(x)),
    "square": lambda x: (x * x, 2 * x),
    "exp": lambda x: (np.exp(x), np.exp(x)),
    "log": lambda x: (np.log(x), 1 / x),
    "abs": lambda x: (np.abs(x), x / np.abs(x)),
}
# How tightly each operator binds. A sign binds as a product does, and a name or a call tightest.
_BINDING, _TIGHTEST = {"+": 1, "-": 1, "*": 2, "/": 2, "^": 3}, 4


def smooth(expression: Expression, unknowns: tuple[str, ...]) -> Expression:
    """`expression` with its constant parts worked out; an InputError if it has no derivatives."""
    if lag_source(expression):
        raise InputError("a restriction is on the coefficients, and can hold no lag")
    if not names(expression):
        if not math.isfinite(number := float(evaluate(expression, {}))):
            raise InputError("it holds a number that is not finite")
        return number + 0.0
    if isinstance(expression, tuple):
        operator, *operands = expression
        if operator not in _BINDING and (operator not in _FUNCTIONS or len(operands) != 1):
            allowed = f"+ - * / ^ and {', '.join(f'{name}(x)' for name in _FUNCTIONS)}"
            raise InputError(f"'{operator}' cannot be applied so; a restriction takes {allowed}")
        operands = [smooth(operand, unknowns) for operand in operands]
        if operator == "/" and operands[1] == 0:
            raise InputError("it divides by zero")
        return (operator, *operands)
    if expression not in unknowns:
        remedy = suggest(str(expression), unknowns)
        raise InputError(f"the model has no coefficient '{expression}'; {remedy}")
    return expression


def differentiate(
    expression: Expression, unknowns: tuple[str, ...], points: Array
) -> tuple[Array, Array]:
    """The value (..., 1) and the gradient (..., k) at `points` (..., k); NaN where undefined."""
    if isinstance(expression, float):
        return np.full((*points.shape[:-1], 1), expression), np.zeros(points.shape)
    if isinstance(expression, str):
        place, gradient = unknowns.index(expression), np.zeros(points.shape)
        gradient[..., place] = 1.0
        return points[..., place : place + 1], gradient
    operator, *operands = expression
    a, da = differentiate(operands[0], unknowns, points)
    if operator in _FUNCTIONS:
        value, slope = _FUNCTIONS[operator](a)
        return value, slope * da
    b, db = differentiate(operands[1], unknowns, points)
    match operator:
        case "+":
            return a + b, da + db
        case "-":
            return a - b, da - db
        case "*":
            return a * b, da * b + a * db
        case "/":
            return a / b, (da - a / b * db) / b
    # A negative base has no logarithm, and needs none if the exponent is a number.
    of_exponent = 0.0 if isinstance(operands[1], float) else a**b * np.log(a) * db
    return a**b, b * a ** (b - 1) * da + of_exponent


def shifted(expression: Expression, offsets: Mapping[str, float]) -> Expression:
    """The expression with each name replaced by that name less its offset."""
    if isinstance(expression, tuple):
        return (expression[0], *(shifted(operand, offsets) for operand in expression[1:]))
    return ("-", expression, offsets[expression]) if isinstance(expression, str) else expression


def fraction(expression: Expression) -> tuple[Expression, Expression]:
    """A numerator and a denominator. What stands in a function or a divisor is left as it is."""
    match expression:
        case ("/", left, right):
            above, below = fraction(left)
            return above, product(below, right)
        case ("+" | "-" | "*" as operator, left, right):
            (a, b), (c, d) = fraction(left), fraction(right)
            if operator == "*":
                return product(a, c), product(b, d)
            if b == d:
                return (operator, a, c), b
            return (operator, product(a, d), product(c, b)), product(b, d)
    return expression, 1.0


def product(left: Expression, right: Expression) -> Expression:
    return right if left == 1 else left if right == 1 else ("*", left, right)


def written(expression: Expression, least_binding: int = 0) -> str:
    """Text that reads back as the same tree, in brackets if it binds less than `least_binding`."""
    match expression:
        case ("*", -1.0, operand):
            text, binding = f"-{written(operand, _BINDING['^'])}", _BINDING["*"]
        case ("^", base, exponent):
            text = f"{written(base, _TIGHTEST)}^{written(exponent, _TIGHTEST)}"
            binding = _BINDING["^"]
        case (operator, left, right):
            binding = _BINDING[operator]
            text = f"{written(left, binding)} {operator} {written(right, binding + 1)}"
        case (function, operand):
            text, binding = f"{function}({written(operand)})", _TIGHTEST
        case float(number):
            text = repr(number).removesuffix(".0")
            binding = _BINDING["*"] if number < 0 else _TIGHTEST
        case _:
            text, binding = str(expression), _TIGHTEST
    return f"({text})" if binding < least_binding else text
