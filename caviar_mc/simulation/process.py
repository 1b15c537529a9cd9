"""What every data-generating process is: a linear recursion in a state, and a way to draw y."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.syntax import Expression
from caviar_mc.equations.terms import Regressor
from caviar_mc.models.filters import filter_rows
from caviar_mc.simulation.scope import Scope

# Levels at which a DGP is examined: an even grid, and both tails.
_TAIL = np.array([1e-6, 1e-5, 1e-4])
LEVELS = np.concatenate([_TAIL, np.linspace(0.001, 0.999, 999), 1 - _TAIL[::-1]])

Coefficients = dict[Regressor, float]


@dataclass(frozen=True)
class Stability:
    stable: bool | None  # None where the conditions do not decide
    reason: str
    conditions: tuple[str, ...]


@dataclass(frozen=True)
class Dgp(ABC):
    """s_t = Σ_i φ_i s_{t−i} + Σ_j c_j z_jt, where the state s is a quantile or a variance.

    Among the `terms`, the lags of the state have the source "f". An outside series in
    `exogenous` is a process too, which calls its own past y, and may use the series before it.
    """

    terms: tuple[tuple[Regressor, Expression], ...]
    scope: Scope
    exogenous: tuple[tuple[str, "Dgp"], ...] = field(default=(), kw_only=True)

    @abstractmethod
    def series(self, u: Array, x: Mapping[str, Array]) -> Array:
        """y, from uniform draws and the outside series, all of shape (n,)."""

    @abstractmethod
    def quantiles(self, z: Array, tau: float) -> Array:
        """f_t(τ), shape (n,), from the values `z` of the regressors, shape (regressors, n)."""

    @abstractmethod
    def sparsity(self, z: Array, tau: float) -> Array:
        """∂f_t/∂u at τ, which is one over the density there, shape (n,)."""

    @abstractmethod
    def functions_of_u(self, u: Array) -> Array:
        """All through which a draw enters y, shape (any, len(u))."""

    @abstractmethod
    def linear_equation(self, tau: float) -> Coefficients | None:
        """The linear equation that f_t(τ) follows, if there is one."""

    @abstractmethod
    def root_equation(self, tau: float) -> Coefficients | None:
        """The linear equation that f_t(τ)² follows, if f has a square-root model's sign."""

    @abstractmethod
    def stability(self) -> Stability:
        """What can be said without simulating."""

    @cached_property
    def regressors(self) -> list[Regressor]:
        """z: the intercept and the regressors in y and in outside series."""
        return [regressor for regressor, _ in self.terms if regressor.source != "f"]

    @property
    def outside(self) -> list[str]:
        """The names of the outside series that enter y."""
        return list(dict.fromkeys(term.source for term in self.regressors if term.is_outside))

    def coefficients(self, u: Array) -> tuple[Array, Array]:
        """φ(u), shape (lags of the state, len(u)), and c(u), shape (regressors, len(u))."""
        rows = self.scope.evaluate([coefficient for _, coefficient in self.terms], u)
        is_lag = np.array([term.source == "f" for term, _ in self.terms])
        places = [term.lag - 1 for term, _ in self.terms if term.source == "f"]
        lags = np.zeros((max(places, default=-1) + 1, u.size))
        lags[places] = rows[is_lag]
        return lags, rows[~is_lag]

    @lru_cache(maxsize=64)  # noqa: B019  (the few that it keeps alive are small)
    def coefficients_at(self, tau: float) -> tuple[Array, Array]:
        """φ(τ) and c(τ) as vectors."""
        lags, slopes = self.coefficients(np.array([tau]))
        return lags.ravel(), slopes.ravel()

    def has_density(self, tau: float) -> bool:
        """Whether y moves with u at τ, and has neither a jump nor a kink there."""
        below, at, above = self.functions_of_u(tau + small_step(tau) * np.array([-1, 0, 1])).T
        left, right = at - below, above - at
        return bool(np.abs(left - right).max() < 1e-3 * np.abs(right).max())

    def identity(self) -> dict[str, Any]:
        """All on which a path depends. What is unused is left out, and so changes no key."""
        optional = {
            "distributions": {name: sample.values for name, sample in self.scope.distributions},
            "exogenous": {name: process.identity() for name, process in self.exogenous},
        }
        return {
            "terms": [(asdict(regressor), coefficient) for regressor, coefficient in self.terms],
            "params": self.scope.params,
        } | {key: value for key, value in optional.items() if value}


def small_step(tau: float) -> float:
    """The step in u of a numerical derivative at τ."""
    return 1e-6 * min(tau, 1 - tau)


def recursion(lags: Array, drive: Array, start: float) -> Array:
    """s_t = drive_t + Σ_i lags[i−1] s_{t−i}, with s = `start` before the first t."""
    states = drive[None].copy()
    states[0, : lags.size] += start * np.cumsum(lags[::-1])[::-1][: drive.size]
    filter_rows(lags, states, states)
    return states[0]


def signed_parts(equation: Coefficients) -> Coefficients:
    """The same equation in independent regressors, in which |y| is pos(y) + neg(y)."""
    parts: Coefficients = {}
    for regressor, value in equation.items():
        for part, sign in regressor.parts():
            parts[part] = parts.get(part, 0.0) + sign * value
    return parts
