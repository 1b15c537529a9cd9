"""What ties the draws u of several series within a day: a normal copula, or Student's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from caviar_mc.arrays import Array
from caviar_mc.equations.coefficients import evaluate
from caviar_mc.equations.syntax import names, parse
from caviar_mc.errors import InputError, under
from caviar_mc.processes.process import GREATEST_DRAW, LEAST_DRAW
from caviar_mc.runtime.settings import Settings, read_number

_SINGULAR = 1e-10  # a smaller eigenvalue makes one series' draws a function of the others'
_FEWEST_DF = 0.1  # with fewer, a χ² draw can round to 0
_TRIED_DF = (2, 3, 4, 5, 6, 8, 10, 15, 20, 30, 50, 100)  # the last is as good as normal
_REWEIGHTINGS = 20  # after which the correlation's decimals no longer change
_DECIMALS = 5  # enough to keep the most collinear series that a system takes apart


class CopulaSettings(Settings):
    """What ties the series' draws u within a day. A number may be an expression in params."""

    correlation: Any
    """One number for every pair, or a matrix with a row for each series."""
    df: Any = None
    """The degrees of freedom of Student's copula; without them, it is normal."""


@dataclass(frozen=True)
class Copula:
    """u_i = Φ(z_i), or the t distribution function of z_i / √(χ²/df), for correlated normal z."""

    correlation: tuple[tuple[float, ...], ...]
    df: float | None = None
    param_names: frozenset[str] = frozenset()

    @classmethod
    def parse(cls, given: Mapping[str, Any] | None, n: int, params: Mapping[str, float]) -> Self:
        """For n series, which are independent if nothing is `given`."""
        written = CopulaSettings.parse({"correlation": 0} if given is None else given)
        used: set[str] = set()

        def number(entry: Any) -> float:
            try:
                expression = parse(entry) if isinstance(entry, str) else float(read_number(entry))
            except (TypeError, ValueError):
                raise InputError(
                    "each entry must be a number, or an expression in params"
                ) from None
            for name in names(expression):
                if name not in params:
                    raise InputError(f"'{name}' is not listed in params")
                used.add(name)
            return float(evaluate(expression, params))

        with under("correlation"):
            rows = written.correlation
            if not isinstance(rows, list | tuple):
                rows = [[1 if i == j else rows for j in range(n)] for i in range(n)]
            if len(rows) != n or any(not isinstance(r, list | tuple) or len(r) != n for r in rows):
                raise InputError(f"give one number, or {n} rows of {n}: one for each series")
            correlation = tuple(tuple(map(number, row)) for row in rows)
            _check_correlation(np.array(correlation))
        with under("df"):
            df = None if written.df is None else number(written.df)
            if df is not None and not _FEWEST_DF <= df < np.inf:
                raise InputError(f"must be a number from {_FEWEST_DF} up, not {df:g}")
        return cls(correlation, df, frozenset(used))

    @classmethod
    def fitted(cls, u: Array) -> Self:
        """The likeliest Student's copula for the draws u, shape (n, T), rounded for a config."""
        fits = {df: _likeliest(u, df) for df in _TRIED_DF}
        df = max(fits, key=lambda df: fits[df][0])
        correlation = np.round((fits[df][1] + fits[df][1].T) / 2, _DECIMALS)
        return cls(tuple(map(tuple, correlation.tolist())), df)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Shape (n, size). The χ² come from far along the stream, so `size` moves no draw."""
        assert isinstance(rng.bit_generator, np.random.PCG64)
        mixing = np.random.Generator(rng.bit_generator.jumped())
        z = np.linalg.cholesky(self.correlation) @ rng.standard_normal((size, self._n)).T
        if self.df is None:
            u = special.ndtr(z)
        else:
            u = special.stdtr(self.df, z / np.sqrt(mixing.chisquare(self.df, size) / self.df))
        return np.clip(u, LEAST_DRAW, GREATEST_DRAW)

    def describe(self) -> str:
        pairs = np.array(self.correlation)[np.triu_indices(self._n, 1)]
        if self.df is None and not pairs.any():
            return "independent draws"
        kind = "a normal copula" if self.df is None else f"a t({self.df:g}) copula"
        shown = ", ".join(f"{one:g}" for one in (pairs if np.ptp(pairs) else pairs[:1]))
        return f"{kind} of correlation {shown}"

    @property
    def _n(self) -> int:
        return len(self.correlation)


def _likeliest(u: Array, df: float) -> tuple[float, Array]:
    """The log-likelihood, and the correlation by EM: days far from the centre weigh less."""
    from scipy import stats  # slow to import

    z = special.stdtrit(df, u)
    correlation = np.eye(len(z))
    for _ in range(_REWEIGHTINGS):
        weights = 1 / (df + (z * np.linalg.solve(correlation, z)).sum(axis=0))
        scatter = (z * weights) @ z.T
        correlation = scatter / np.sqrt(np.outer(scatter.diagonal(), scatter.diagonal()))
    joint = stats.multivariate_t(shape=correlation, df=df).logpdf(z.T).sum()
    return float(joint - stats.t(df).logpdf(z).sum()), correlation


def _check_correlation(matrix: Array) -> None:
    fault = "this is no correlation matrix"
    if (matrix.diagonal() != 1).any():
        raise InputError(f"{fault}: its diagonal must be 1")
    for value in matrix[~np.eye(len(matrix), dtype=bool) & ~(np.abs(matrix) < 1)]:
        raise InputError(f"a correlation must lie strictly between -1 and 1, not {value:g}")
    if (matrix != matrix.T).any():
        raise InputError(f"{fault}: it is not symmetric")
    if (least := np.linalg.eigvalsh(matrix)[0]) < _SINGULAR:
        raise InputError(f"{fault}: it is not positive definite, with an eigenvalue of {least:.3g}")
