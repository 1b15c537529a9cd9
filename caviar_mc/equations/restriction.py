"""The null hypothesis g(β) = γ, from words; or R β = γ, also from matrices."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.equations import syntax
from caviar_mc.equations.coefficients import NotLinear, linear_form
from caviar_mc.equations.smooth import differentiate, fraction, product, shifted, smooth, written
from caviar_mc.equations.syntax import Expression, parse, plain
from caviar_mc.errors import InputError, NumericalError, suggest

UNDEFINED = "restriction undefined at the estimates"
NOT_REGULAR = "restriction's Jacobian lacks full rank"
NOT_MET = "restriction cannot be met"


class RestrictionError(NumericalError):
    """A nonlinear restriction cannot be tested on a sample, for one of the three causes above."""


@dataclass(frozen=True)
class Restriction:
    """g(β) = γ, where γ is `values`. Held as tuples so that it can key a cache.

    A linear one has g(β) = R β, with R of full row rank in `rows`. If any equation is nonlinear,
    there are no rows: each element of g is one of the `functions` of the coefficients' `names`.
    """

    rows: tuple[tuple[float, ...], ...]
    values: tuple[float, ...]
    functions: tuple[Expression, ...] = ()
    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, R: Array, gamma: Array) -> "Restriction":
        """R β = γ."""
        return cls(tuple(map(tuple, (R + 0.0).tolist())), tuple((gamma + 0.0).tolist()))

    @property
    def is_linear(self) -> bool:
        """Whether the restriction is linear as it is written: b2 / b3 = 1 is not."""
        return not self.functions

    @property
    def df(self) -> int:
        """The number of equations."""
        return len(self.values)

    @cached_property
    def R(self) -> Array:
        assert self.is_linear, "a nonlinear restriction has a `jacobian` in place of R"
        matrix = np.array(self.rows)
        matrix.flags.writeable = False
        return matrix

    @property
    def gamma(self) -> Array:
        return np.array(self.values)

    @property
    def coefficients(self) -> list[int]:
        """The places of those that a nonlinear restriction names."""
        named = {name for function in self.functions for name in syntax.names(function)}
        return [place for place, name in enumerate(self.names) if name in named]

    def residual(self, params: Array) -> Array:
        """g(β) − γ, shape (df,); not finite where g is undefined."""
        return self.linearised(params)[0]

    def jacobian(self, params: Array) -> Array:
        """∂g/∂β, shape (df, k)."""
        return self.linearised(params)[1]

    def linearised(self, params: Array) -> tuple[Array, Array]:
        """The residual and the Jacobian. A nonlinear restriction also takes one β in each row."""
        if self.is_linear:
            return self.R @ params - self.gamma, self.R
        with np.errstate(all="ignore"):
            pairs = [differentiate(function, self.names, params) for function in self.functions]
        values, gradients = zip(*pairs, strict=True)
        return np.concatenate(values, axis=-1) - self.gamma, np.stack(gradients, axis=-2)

    def regular_at(self, params: Array) -> tuple[Array, Array]:
        """`linearised` for a test, which needs g defined and its Jacobian of full rank."""
        residual, jacobian = self.linearised(params)
        if not self.is_linear:
            if not (np.isfinite(residual).all() and np.isfinite(jacobian).all()):
                raise RestrictionError(UNDEFINED)
            units = np.abs(jacobian).max(axis=0)  # of the coefficients, which must not matter
            if _rank(jacobian / np.where(units > 0, units, 1)) < self.df:
                raise RestrictionError(NOT_REGULAR)
        return residual, jacobian

    def through(self, params: Array) -> "Restriction":
        """The same left-hand side, with the values that it has at `params`."""
        if self.is_linear:
            return Restriction(self.rows, tuple((self.R @ params).tolist()))
        values = replace(self, values=(0.0,) * self.df).residual(params)
        if not np.isfinite(values).all():
            raise RestrictionError(UNDEFINED)
        return replace(self, values=tuple(values.tolist()))

    def moved(self, step: Array) -> "Restriction":
        """A nonlinear restriction that holds at β + `step` wherever this one holds at β."""
        offsets = dict(zip(self.names, step.tolist(), strict=True))
        return replace(self, functions=tuple(shifted(one, offsets) for one in self.functions))

    def tangent(self, params: Array) -> "Restriction":
        """The linear restriction that touches this one at `params`, where this one holds."""
        jacobian = self.regular_at(params)[1]
        R = jacobian / np.abs(jacobian).max(axis=1, keepdims=True)
        return Restriction.of(R, R @ params)

    @cached_property
    def without_fractions(self) -> "Restriction":
        """A nonlinear restriction with its divisors multiplied out, which may make it linear."""
        functions = tuple(
            ("-", above, product(value, below))
            for (above, below), value in zip(
                map(fraction, self.functions), self.values, strict=True
            )
        )
        try:
            rows, constants = zip(*(linear_form(one, self.names) for one in functions), strict=True)
            return _of_full_rank(np.array(rows), -np.array(constants))
        except InputError:
            return Restriction((), (0.0,) * self.df, functions, self.names)

    def holds_at(self, params: Array) -> bool:
        """But for rounding."""
        if self.is_linear:
            return solves(params, self.R, self.gamma)
        return bool(self.holds_at_each(params[None])[0])

    def holds_at_each(self, points: Array) -> NDArray[np.bool_]:
        """`holds_at` each row, of a nonlinear restriction."""
        residuals, jacobians = self.linearised(points)
        sizes = np.where(np.isfinite(jacobians), np.abs(jacobians), 0.0)
        with np.errstate(all="ignore"):
            slack = 1e-9 * (sizes * np.abs(points)[:, None]).sum(axis=2) + 1e-14 * sizes.max(axis=2)
        holds = np.isfinite(residuals) & (np.abs(residuals) <= slack + 1e-11 * np.abs(self.gamma))
        return np.asarray(holds.all(axis=1))

    def identity(self) -> keys.Identity:
        """For the key of a cell."""
        if self.is_linear:
            return keys.restriction(self.rows, self.values)
        return keys.nonlinear_restriction(self.functions, self.values)

    def sides(self, names: Sequence[str]) -> list[str]:
        """Each element of g(β) in words, such as `b2 - b3`."""
        sides = [written(function) for function in self.functions]
        for row in self.rows:
            pairs = zip(row, names, strict=True)
            text = " ".join(f"{weight:+.10g} * {name}" for weight, name in pairs if weight)
            sides.append(re.sub(r"(?<!\S)([+-])(?:1 \* )?", r"\1 ", text).removeprefix("+ "))
        return sides

    def describe(self, names: Sequence[str]) -> str:
        """The restriction in words, such as `b2 - b3 = 0`."""
        pairs = zip(self.sides(names), self.values, strict=True)
        return ", ".join(f"{side} = {value:.10g}" for side, value in pairs)


def parse_restriction(
    given: str | Sequence[str] | Mapping[str, Any], names: tuple[str, ...]
) -> Restriction:
    """Read `b2 = b3`, `b2 = b3 = 0`, `b1 = 0.9, b2 / b3 = 1`, a list of such, or {R, gamma}."""
    if isinstance(given, Mapping):
        return _of_full_rank(*_from_matrices(given, names))
    if isinstance(given, str):
        return _in_words(given, names)
    if isinstance(given, Sequence) and all(isinstance(item, str) for item in given):
        return _in_words("; ".join(given), names)
    raise InputError("give the restriction in words, as in 'b2 = b3', or as {R, gamma}")


@lru_cache(maxsize=16)  # a loop over many series parses its null once
def _in_words(text: str, names: tuple[str, ...]) -> Restriction:
    text = _spelt_out(text, names)
    if re.search(r"[<>!]", plain(text)):
        raise InputError("only equalities can be tested, as in 'b2 = b3'")
    try:
        return _linear(equations_in(text), names)
    except NotLinear:
        return _nonlinear(equations_in(text), names)


def _rank(matrix: Array) -> int:
    """Whatever the lengths of its rows."""
    if len(matrix) == 1:
        return int(matrix.any())
    lengths = np.abs(matrix).max(axis=1, keepdims=True)
    return int(np.linalg.matrix_rank(matrix / np.where(lengths > 0, lengths, 1)))


def _spelt_out(text: str, names: tuple[str, ...]) -> str:
    """`no_spillover` sets a system's A and B to 0 off their diagonals."""
    if "no_spillover" not in text or "no_spillover" in names:
        return text
    across = [name for name in names if re.fullmatch(r"[ab]\d\d", name) and name[1] != name[2]]
    if not {"a12", "a21", "b12", "b21"} <= set(across):
        raise InputError("no_spillover needs several series, and the model mvcaviar")
    return re.sub(r"\bno_spillover\b", ", ".join(f"{name} = 0" for name in across), text)


def _of_full_rank(R: Array, gamma: Array) -> Restriction:
    if (rank := _rank(R)) < len(R):
        raise InputError(
            f"R has rank {rank} but {len(R)} row(s); remove any that are zero or follow from others"
        )
    return Restriction.of(R, gamma)


def _from_matrices(given: Mapping[str, Any], names: tuple[str, ...]) -> tuple[Array, Array]:
    for key in given.keys() - {"R", "gamma"}:
        raise InputError(f"unknown key '{key}'; {suggest(str(key), ['R', 'gamma'])}")
    width = f"R needs {len(names)} columns, one for each of {', '.join(names)}"
    try:
        R = np.atleast_2d(np.array(given["R"], dtype=float))
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{width}, and a number in each place of each row") from None
    if R.shape[1:] != (len(names),):
        raise InputError(f"{width}, but has {R.shape[-1]}")
    try:
        given_gamma = given.get("gamma")
        gamma = np.array([0] * len(R) if given_gamma is None else given_gamma, float).ravel()
    except (TypeError, ValueError):
        raise InputError("gamma must be a list of numbers") from None
    if len(gamma) != len(R):
        raise InputError(f"gamma needs one value for each row of R: {len(R)}, not {len(gamma)}")
    if not (np.isfinite(R).all() and np.isfinite(gamma).all()):
        raise InputError("R and gamma must be finite")
    return R, gamma


def equations_in(text: str) -> list[str]:
    """The parts of `b1 = 0.9, b2 = 0`."""
    return re.split(r"[,;]|\band\b", plain(text))


def _sides(equation: str) -> list[str]:
    sides = re.split("==?", equation)
    if len(sides) < 2:
        raise InputError(
            f"'{equation.strip()}' is no equation; write 'b2 = b3', and decimals with a point"
        )
    return sides


@contextmanager
def _reading(equation: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"in '{equation.strip()[:60]}': {error}") from None


def _linear(equations: list[str], names: tuple[str, ...]) -> Restriction:
    rows, values = [], []
    for equation in equations:
        sides = _sides(equation)
        with _reading(equation):
            forms = [linear_form(parse(side), names) for side in sides]
        for (left, left_constant), (right, right_constant) in pairwise(forms):
            rows.append(np.subtract(left, right))
            values.append(right_constant - left_constant)
    return _of_full_rank(np.array(rows), np.array(values))


def _nonlinear(equations: list[str], names: tuple[str, ...]) -> Restriction:
    """A side that is a number is γ. Otherwise g is the left side less the right, and γ is 0."""
    parts: list[tuple[Expression, float]] = []
    for equation in equations:
        sides = _sides(equation)
        with _reading(equation):
            for left, right in pairwise(smooth(parse(side), names) for side in sides):
                if left == right or not syntax.names(("-", left, right)):
                    raise InputError("it restricts no coefficient")
                if isinstance(left, float):
                    left, right = right, left
                parts.append(
                    (left, right) if isinstance(right, float) else (("-", left, right), 0.0)
                )
    functions, values = zip(*parts, strict=True)
    restriction = Restriction((), values, functions, names)
    if restriction.df > len(restriction.coefficients):
        raise InputError(
            f"{restriction.df} equations restrict {len(restriction.coefficients)} coefficient(s); "
            "remove any that follow from others"
        )
    return restriction


def solves(params: Array, R: Array, gamma: Array) -> bool:
    slack = 1e-9 * np.abs(R) @ np.abs(params) + 1e-14 * np.abs(R).max(axis=1)
    return bool((np.abs(R @ params - gamma) <= slack).all())


TRUTH = "truth"
_ENDS_IN_TRUTH = re.compile(rf"(?<==)\s*{TRUTH}\s*$")


@dataclass(frozen=True)
class Null:
    """g(β) = γ as `written`, or `at_truth` with γ = g(β) at the true β."""

    written: Restriction
    at_truth: bool

    @classmethod
    def parse(cls, given: Any, names: tuple[str, ...]) -> Self:
        """Read a restriction, {R, gamma: truth}, or equations such as `b1 = truth`."""
        if isinstance(given, Mapping) and given.get("gamma") == TRUTH:
            return cls(parse_restriction({**given, "gamma": None}, names), at_truth=True)
        texts = given if isinstance(given, list) else [given]
        if TRUTH not in names and all(isinstance(text, str) for text in texts):
            equations = equations_in("; ".join(texts))
            at_truth = [bool(_ENDS_IN_TRUTH.search(equation)) for equation in equations]
            if all(at_truth):
                zeroed = [_ENDS_IN_TRUTH.sub("0", equation) for equation in equations]
                return cls(parse_restriction(zeroed, names), at_truth=True)
            if any(at_truth):
                raise InputError(f"either every equation or none must end in '= {TRUTH}'")
        return cls(parse_restriction(given, names), at_truth=False)

    def at(self, truth: Array | None, why_none: str) -> Restriction:
        """The restriction of a cell that has these true coefficients."""
        if not self.at_truth:
            return self.written
        if truth is None:
            raise InputError(f"there is no {TRUTH}: {why_none}")
        try:
            at_truth = self.written.through(truth)
            gamma, R = at_truth.gamma, at_truth.regular_at(truth)[1]
        except RestrictionError:
            values = ", ".join(f"{value:.6g}" for value in truth)
            raise InputError(
                f"it is undefined at the true coefficients ({values}), or its Jacobian lacks full "
                "rank there"
            ) from None
        gamma[np.abs(gamma) <= 1e-12 * np.abs(R) @ np.abs(truth)] = 0
        # γ is part of the cell's key, so the last digits, which vary with the processor, must go.
        return replace(self.written, values=tuple(float(f"{value:.12g}") for value in gamma))

    def describe(self, names: Sequence[str]) -> str:
        if not self.at_truth:
            return self.written.describe(names)
        return ", ".join(f"{side} = its true value" for side in self.written.sides(names))

    def as_dict(self) -> dict[str, Any] | list[str]:
        """What `parse` reads."""
        if not self.written.is_linear:
            pairs = zip(self.written.functions, self.written.values, strict=True)
            return [f"{written(g)} = {TRUTH if self.at_truth else value}" for g, value in pairs]
        gamma = TRUTH if self.at_truth else list(self.written.values)
        return {"R": self.written.R.tolist(), "gamma": gamma}
