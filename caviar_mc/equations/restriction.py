"""The null hypothesis R β = γ, from matrices or from words."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.coefficients import linear_form
from caviar_mc.equations.syntax import parse, plain
from caviar_mc.errors import InputError, suggest


@dataclass(frozen=True)
class Restriction:
    """R β = γ, with R of full row rank. Held as tuples so that it can key a cache."""

    rows: tuple[tuple[float, ...], ...]
    values: tuple[float, ...]

    @cached_property
    def R(self) -> Array:
        matrix = np.array(self.rows)
        matrix.flags.writeable = False
        return matrix

    @property
    def gamma(self) -> Array:
        return np.array(self.values)

    def through(self, params: Array) -> "Restriction":
        """The same left-hand side, with the values that it has at `params`."""
        return Restriction(self.rows, tuple((self.R @ params).tolist()))

    def holds_at(self, params: Array) -> bool:
        """But for rounding."""
        return solves(params, self.R, self.gamma)

    def sides(self, names: Sequence[str]) -> list[str]:
        """Each row of R β in words, such as `b2 - b3`."""
        sides = []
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
    """Read `b2 = b3`, `b2 = b3 = 0`, `b1 = 0.9, b2 = 0`, a list of such, or {R, gamma}."""
    if isinstance(given, Mapping):
        return _of_full_rank(*_from_matrices(given, names))
    if isinstance(given, str):
        return _in_words(given, names)
    if isinstance(given, Sequence) and all(isinstance(item, str) for item in given):
        return _in_words("; ".join(given), names)
    raise InputError("give the restriction in words, as in 'b2 = b3', or as {R, gamma}")


@lru_cache(maxsize=16)  # a loop over many series parses its null once
def _in_words(text: str, names: tuple[str, ...]) -> Restriction:
    return _of_full_rank(*_from_words(_spelt_out(text, names), names))


def _spelt_out(text: str, names: tuple[str, ...]) -> str:
    """`no_spillover` sets a system's A and B to 0 off their diagonals."""
    if "no_spillover" not in text or "no_spillover" in names:
        return text
    across = [name for name in names if re.fullmatch(r"[ab]\d\d", name) and name[1] != name[2]]
    if not {"a12", "a21", "b12", "b21"} <= set(across):
        raise InputError("no_spillover needs several series, and the model mvcaviar")
    return re.sub(r"\bno_spillover\b", ", ".join(f"{name} = 0" for name in across), text)


def _of_full_rank(R: Array, gamma: Array) -> Restriction:
    lengths = np.abs(R).max(axis=1, keepdims=True)
    rank = np.linalg.matrix_rank(R / np.where(lengths > 0, lengths, 1))
    if rank < len(R):
        raise InputError(
            f"R has rank {rank} but {len(R)} row(s); remove any that are zero or follow from others"
        )
    return Restriction(tuple(map(tuple, (R + 0.0).tolist())), tuple((gamma + 0.0).tolist()))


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


def _from_words(text: str, names: tuple[str, ...]) -> tuple[Array, Array]:
    if re.search(r"[<>!]", plain(text)):
        raise InputError("only equalities can be tested, as in 'b2 = b3'")
    rows, values = [], []
    for equation in equations_in(text):
        sides = re.split("==?", equation)
        if len(sides) < 2:
            raise InputError(
                f"'{equation.strip()}' is no equation; write 'b2 = b3', and decimals with a point"
            )
        try:
            forms = [linear_form(parse(side), names) for side in sides]
        except InputError as error:
            raise InputError(f"in '{equation.strip()[:60]}': {error}") from None
        for (left, left_constant), (right, right_constant) in pairwise(forms):
            rows.append(np.subtract(left, right))
            values.append(right_constant - left_constant)
    return np.array(rows), np.array(values)


def solves(params: Array, R: Array, gamma: Array) -> bool:
    slack = 1e-9 * np.abs(R) @ np.abs(params) + 1e-14 * np.abs(R).max(axis=1)
    return bool((np.abs(R @ params - gamma) <= slack).all())
