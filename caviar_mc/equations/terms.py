"""An expression as a sum of coefficient × regressor."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from caviar_mc import limits
from caviar_mc.arrays import Array
from caviar_mc.equations.syntax import Expression, lag_source, walk
from caviar_mc.errors import InputError

LOG = 0.0  # as a power, after Box and Cox


@dataclass(frozen=True, order=True)
class Regressor:
    """The intercept, or a function of a lag of f, of y or of an exogenous series.

    Any nesting of abs, pos, neg, sqrt and squaring reduces to (`up`·pos(y) + `down`·neg(y))^power,
    so equal regressors compare equal however they were written. The power 0 stands for the
    logarithm. That, and the root of a signed value, are for exogenous series alone.
    """

    source: str  # "1", "f", "y", or the name of an exogenous series
    lag: int = 0
    power: float = 1.0
    up: float = 1.0
    down: float = -1.0

    @property
    def is_exogenous(self) -> bool:
        return self.source not in ("1", "f", "y")

    @property
    def has_domain(self) -> bool:
        """Whether the regressor is undefined for some values of its source."""
        return self.power == LOG or (self.power < 1 and self.down < 0)

    def of(self, past: Array) -> Array:
        """The regressor, where its lagged source has the values `past`."""
        signed = self.up * np.maximum(past, 0) - self.down * np.minimum(past, 0)
        if self.power == 1:
            return signed
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(signed) if self.power == LOG else signed**self.power

    def values(self, series: Array) -> Array:
        """The regressor at each t, shape (T,); 0 where it reaches back beyond the series."""
        if self.source == "1":
            return np.ones(series.size)
        values = np.zeros(series.size)
        values[self.lag :] = self.of(series[: max(series.size - self.lag, 0)])
        return values

    def parts(self) -> list[tuple["Regressor", float]]:
        """The regressor as a weighted sum of ones that no other regressors can add up to."""
        if self.source in ("1", "f"):
            return [(self, 1.0)]
        return [
            (replace(self, up=1.0, down=0.0), self.up),
            (replace(self, up=0.0, down=1.0), self.down),
        ]

    def __str__(self) -> str:
        if self.source == "1":
            return "the intercept"
        text = f"{self.source}[t-{self.lag}]"
        if self.down >= 0 and not (self.power == 2 and self.up == self.down):
            text = f"{'abs' if self.up == self.down else 'pos' if self.up else 'neg'}({text})"
        if self.power == LOG:
            return f"log({text})"
        # In steps, because only these two powers can be read back.
        doublings = round(math.log2(self.power))
        for _ in range(-doublings):
            text = f"sqrt({text})"
        for step in range(doublings):
            text = f"({text})^2" if step else f"{text}^2"
        return text


INTERCEPT = Regressor("1")
Terms = dict[Regressor, Expression]

_SHAPE = (
    "each term must be a coefficient times one regressor: f[t-i], or y[t-j] inside abs, pos, "
    "neg, sqrt and ^2, or the log of an exogenous series"
)


def expand(expression: Expression, *, under_root: bool = False) -> Terms:
    """Multiply out `expression`, and give the coefficient of each regressor.

    The lags of f enter as they are, or `under_root` as their squares.
    """
    terms = dict(_expanded(expression))
    for regressor in terms:
        if regressor.source == "f" and regressor != lag_of_f(regressor.lag, squared=under_root):
            remedy = "inside sqrt(...) write f[t-1]^2" if under_root else _SHAPE
            raise InputError(f"{regressor} cannot be a regressor; {remedy}")
    return terms


def lag_of_f(lag: int, *, squared: bool = False) -> Regressor:
    """f[t-lag], or its square."""
    return Regressor("f", lag, power=2.0, down=1.0) if squared else Regressor("f", lag)


@lru_cache(maxsize=64)  # a DGP is expanded for every value of its params
def _expanded(expression: Expression) -> tuple[tuple[Regressor, Expression], ...]:
    return tuple(_expand(expression).items())


def _expand(expression: Expression) -> Terms:
    if _is_coefficient(expression):
        return {INTERCEPT: expression}
    match expression:
        case ("+" | "-" as sign, left, right):
            terms = _expand(left)
            for regressor, coefficient in _expand(right).items():
                signed = coefficient if sign == "+" else ("*", -1.0, coefficient)
                terms[regressor] = ("+", terms[regressor], signed) if regressor in terms else signed
            return terms
        case ("*", left, right) if _is_coefficient(left):
            return {key: ("*", left, value) for key, value in _expand(right).items()}
        case ("*" | "/" as operator, left, right) if _is_coefficient(right):
            return {key: (operator, value, right) for key, value in _expand(left).items()}
        case ("if", condition, then, otherwise) if _is_coefficient(condition):
            first, second = _expand(then), _expand(otherwise)
            return {
                key: ("if", condition, first.get(key, 0.0), second.get(key, 0.0))
                for key in first | second
            }
        case ("log", operand):
            return {_logarithm(_function_of_lag(operand)): 1.0}
    regressor = _function_of_lag(expression)
    if not 1 / limits.REGRESSOR_POWER <= regressor.power <= limits.REGRESSOR_POWER:
        raise InputError(
            f"a power of y is past the limit of {limits.REGRESSOR_POWER} or its inverse"
        )
    if regressor.up == regressor.down == 0:
        lagged = f"{regressor.source}[t-{regressor.lag}]"
        raise InputError(f"a regressor in {lagged} is always zero, as neg(abs(y)) is")
    return {regressor: 1.0}


def _logarithm(inner: Regressor) -> Regressor:
    if not inner.is_exogenous:
        raise InputError(f"'log' cannot be applied to y or f; {_SHAPE}")
    if inner.power != 1 or 0 in (inner.up, inner.down):
        lagged = f"{inner.source}[t-{inner.lag}]"
        raise InputError(f"log({inner}) cannot be a regressor; write log({lagged})")
    return replace(inner, power=LOG)


def _is_coefficient(expression: Expression) -> bool:
    return not any(map(lag_source, walk(expression)))


def _function_of_lag(expression: Expression) -> Regressor:
    match expression:
        case (_, float(lag)) if source := lag_source(expression):
            return Regressor(source, int(lag))
        case ("abs", operand):
            inner = _function_of_lag(operand)
            return replace(inner, down=abs(inner.down))
        case ("pos", operand):
            inner = _function_of_lag(operand)
            return replace(inner, down=max(inner.down, 0.0))
        case ("neg", operand):
            inner = _function_of_lag(operand)
            return replace(inner, up=0.0, down=float(inner.down < 0))
        case ("^", operand, 2.0) | ("square", operand):
            inner = _function_of_lag(operand)
            return replace(inner, power=2 * inner.power, down=abs(inner.down))
        case ("^", operand, 0.5) | ("sqrt", operand):
            inner = _function_of_lag(operand)
            if inner.down < 0 and not inner.is_exogenous:
                raise InputError(f"{inner} can be negative; put abs, pos or neg inside the sqrt")
            return replace(inner, power=inner.power / 2)
        case (str(name), *_) if name.isidentifier() and name != "if":
            raise InputError(f"'{name}' cannot be applied to a lag here; {_SHAPE}")
    raise InputError(_SHAPE)
