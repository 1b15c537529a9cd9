"""The value of a coefficient: as numbers for a DGP, as a linear form for a model."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from caviar_mc import limits
from caviar_mc.arrays import Array
from caviar_mc.equations.syntax import Expression, names
from caviar_mc.errors import InputError, suggest


def _skew_student(u: Any, df: Any, skew: Any) -> Any:
    """Hansen's (1994) skew-t, with mean 0 and variance 1: two halves of a Student, stretched."""
    peak = special.poch(df / 2, 0.5) / np.sqrt(np.pi * (df - 2))
    mean = 4 * skew * peak * np.divide(df - 2, df - 1)
    deviation = np.sqrt(1 + 3 * skew**2 - mean**2)
    is_left = u < (1 - skew) / 2
    stretch = np.where(is_left, 1 - skew, -1 - skew)
    tail = np.where(is_left, u, u - 1) / stretch
    draw = stretch * np.sqrt(1 - np.divide(2, df)) * special.stdtrit(df, tail)
    return np.where(np.abs(skew) < 1, (draw - mean) / deviation, np.nan)


# The quantile functions, then plain arithmetic.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "norm": lambda u, mean=0.0, sd=1.0: mean + sd * special.ndtri(u),
    "student": lambda u, df: special.stdtrit(df, u),
    "std_student": lambda u, df: special.stdtrit(df, u) * np.sqrt(1 - np.divide(2, df)),
    "skew_student": _skew_student,
    "laplace": lambda u: np.where(u < 0.5, np.log(2 * u), -np.log(2 - 2 * u)),
    "logistic": lambda u: special.logit(u),
    "cauchy": lambda u: np.tan(np.pi * (u - 0.5)),
    "uniform": lambda u, low=0.0, high=1.0: low + (high - low) * u,
    "exponential": lambda u: -np.log1p(-u),
    "lognormal": lambda u, sigma=1.0: np.exp(sigma * special.ndtri(u)),
    "chi2": lambda u, df: 2 * special.gammaincinv(df / 2, u),
    "gamma": lambda u, shape: special.gammaincinv(shape, u),
    "beta": lambda u, a, b: special.betaincinv(a, b, u),
    "abs": lambda x: np.abs(x),
    "pos": lambda x: np.maximum(x, 0),
    "neg": lambda x: -np.minimum(x, 0),
    "sqrt": lambda x: np.sqrt(x),
    "square": lambda x: np.square(x),
    "exp": lambda x: np.exp(x),
    "log": lambda x: np.log(x),
    "min": lambda a, b: np.minimum(a, b),
    "max": lambda a, b: np.maximum(a, b),
}


def _power(base: Any, exponent: Any) -> Any:
    if np.ndim(exponent) == 0 and abs(exponent) > limits.EXPONENT:
        raise InputError(f"the exponent {exponent:g} is past the limit of {limits.EXPONENT}")
    return np.power(base, exponent)


_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": _power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": lambda *conditions: reduce(np.logical_and, conditions),
    "|": lambda *conditions: reduce(np.logical_or, conditions),
    "if": np.where,
}


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    """The number, or array, that `expression` takes at the `values` of its names."""
    (value,) = Program.of([expression], values, FUNCTIONS).run(None, FUNCTIONS)
    return value


Functions = Mapping[str, Callable[..., Any]]


class Program(NamedTuple):
    """Expressions as steps, each of which fills one slot from others. Slot 0 holds u.

    What does not depend on u is worked out once, and so is a part that recurs, as a quantile
    function does in multiplied brackets.
    """

    slots: list[Any]
    steps: list[tuple[int, str, list[int]]]  # the slot, the function's name, and its arguments'
    results: list[int]

    @classmethod
    def of(
        cls, expressions: Sequence[Expression], values: Mapping[str, Any], functions: Functions
    ) -> Self:
        """In `values`, None stands for u."""
        program, known = cls([None], [], []), dict[Expression, int]()
        with np.errstate(all="ignore"):
            program.results.extend(
                program._slot(one, values, functions, known) for one in expressions
            )
        return program

    def run(self, u: Array | None, functions: Functions) -> list[Any]:
        slots = [u, *self.slots[1:]]
        with np.errstate(all="ignore"):
            for slot, name, arguments in self.steps:
                slots[slot] = _apply(name, functions, [slots[i] for i in arguments])
        return [slots[i] for i in self.results]

    def _slot(
        self,
        expression: Expression,
        values: Mapping[str, Any],
        functions: Functions,
        known: dict[Expression, int],
    ) -> int:
        if isinstance(expression, float):
            value = expression
        elif isinstance(expression, str):
            if (value := _look_up(expression, values)) is None:
                return 0
        elif expression in known:
            return known[expression]
        else:
            name, *operands = expression
            if name not in _OPERATORS and name not in functions:
                raise InputError(f"unknown function '{name}'; {suggest(name, functions)}")
            places = [self._slot(one, values, functions, known) for one in operands]
            arguments, known[expression] = [self.slots[i] for i in places], len(self.slots)
            if any(one is None for one in arguments):
                self.steps.append((len(self.slots), name, places))
                value = None
            else:
                value = _apply(name, functions, arguments)
        self.slots.append(value)
        return len(self.slots) - 1


def _look_up(name: str, values: Mapping[str, Any]) -> Any:
    if name in ("τ", "tau") and name not in values:
        raise InputError(f"write u for {name}: a DGP gives the quantile at every level u")
    if name not in values:
        raise InputError(f"'{name}' is neither u nor listed in params; {suggest(name, values)}")
    return values[name]


def _apply(name: str, functions: Functions, arguments: list[Any]) -> Any:
    function = _OPERATORS.get(name) or functions[name]
    try:
        return np.asarray(function(*arguments), dtype=float)
    except TypeError:
        signature = inspect.signature(function).parameters.values()
        usage = ", ".join(str(part.replace(annotation=part.empty)) for part in signature)
        raise InputError(f"wrong arguments; write {name}({usage})") from None


class NotLinear(InputError):
    """An expression has no `linear_form`."""


def linear_form(expression: Expression, unknowns: tuple[str, ...]) -> tuple[list[float], float]:
    """Weights w and a constant c with `expression` = w·unknowns + c."""

    def form(part: Expression) -> Any:
        if not names(part):
            return np.append(np.zeros(len(unknowns)), evaluate(part, {}))
        match part:
            case str(name) if name in unknowns:
                return np.eye(len(unknowns) + 1)[unknowns.index(name)]
            case str(name):
                raise InputError(
                    f"the model has no coefficient '{name}'; {suggest(name, unknowns)}"
                )
            case ("+" | "-" as operator, left, right):
                return _OPERATORS[operator](form(left), form(right))
            case ("*", left, right) if not names(left):
                return evaluate(left, {}) * form(right)
            case ("*" | "/" as operator, left, right) if not names(right):
                return _OPERATORS[operator](form(left), evaluate(right, {}))
        raise NotLinear(f"it must be linear in {', '.join(names(part))}")

    with np.errstate(all="ignore"):
        result = form(expression) + 0.0  # adding zero turns -0.0 into 0.0
    if not np.isfinite(result).all():
        raise InputError("it holds a number that is not finite")
    return result[:-1].tolist(), float(result[-1])
