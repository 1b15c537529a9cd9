"""What the names in a DGP's coefficients stand for: params, and distributions given as samples."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.coefficients import FUNCTIONS, evaluate_each
from caviar_mc.equations.syntax import Expression, walk


@dataclass(frozen=True)
class Empirical:
    """The quantile function of a sample: the straight lines through its sorted values."""

    values: tuple[float, ...]

    def __call__(self, u: Array) -> Array:
        levels = np.linspace(0, 1, len(self.values))
        return np.interp(u, levels, self._array, left=np.nan, right=np.nan)

    @cached_property
    def _array(self) -> Array:
        return np.array(self.values)


@dataclass(frozen=True)
class Scope:
    """Held as sorted tuples, so that it can key a cache and the store."""

    params: tuple[tuple[str, float], ...]
    distributions: tuple[tuple[str, Empirical], ...]

    @classmethod
    def of(cls, params: Mapping[str, float], distributions: Mapping[str, Iterable[float]]) -> Self:
        return cls(
            tuple((name, float(params[name])) for name in sorted(params)),
            tuple(
                (name, Empirical(tuple(sorted(map(float, distributions[name])))))
                for name in sorted(distributions)
            ),
        )

    def used_by(self, expressions: Iterable[Expression]) -> "Scope":
        """Without what `expressions` do not mention."""
        parts = [part for expression in expressions for part in walk(expression)]
        called = {part[0] for part in parts if isinstance(part, tuple)}
        return Scope(
            tuple((name, value) for name, value in self.params if name in parts),
            tuple((name, sample) for name, sample in self.distributions if name in called),
        )

    def evaluate(self, expressions: Sequence[Expression], u: Array) -> Array:
        """Each expression at each level, shape (len(expressions), len(u))."""
        functions = FUNCTIONS | dict(self.distributions)
        values = evaluate_each(expressions, dict(self.params, u=u), functions)
        rows = np.empty((len(expressions), u.size))
        for row, value in zip(rows, values, strict=True):
            row[:] = value
        return rows
