"""GARCH and GJR processes: y_t = √h_t η(u_t), with h_t = Σ_i φ_i h_{t−i} + Σ_j c_j z_jt.

Before the first draw y and x are 0, and h is at its long-run level.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.compilation import kernel
from caviar_mc.equations.syntax import Expression
from caviar_mc.equations.terms import INTERCEPT, Regressor, lag_of_f
from caviar_mc.errors import InputError, NumericalError
from caviar_mc.models.root import root_sign
from caviar_mc.simulation import quadrature
from caviar_mc.simulation.process import Coefficients, Stability
from caviar_mc.simulation.recursion import Recursion, recursion, signed_parts, small_step

_SUMMING_ERROR = 1e-6  # of an expectation by quadrature
_ROUNDING_OF_MEDIAN = 1e-14  # by which a quantile function may miss 0


@dataclass(frozen=True)
class Variance:
    """h_t = intercept + Σ_i (lags_i h_{t−i} + up_i pos(y_{t−i})² + down_i neg(y_{t−i})²) + x's."""

    intercept: float
    lags: Array
    up: Array
    down: Array
    exogenous: Coefficients

    def persistence(self, mean_up: float = 0.5, mean_down: float = 0.5) -> float:
        """Given the means of pos(η)² and neg(η)²; by default those of a symmetric standard η."""
        return float(self.lags.sum() + mean_up * self.up.sum() + mean_down * self.down.sum())

    @property
    def start(self) -> float:
        """The long-run level, or the intercept where there is none."""
        gap = 1 - self.persistence()
        return self.intercept / gap if gap > _SUMMING_ERROR else self.intercept


@dataclass(frozen=True)
class Garch(Recursion):
    """Its state is the variance h, and `innovation` is the quantile function η(u).

    For example, {variance: 0.05 + 0.9 * h[t-1] + 0.05 * y[t-1]^2, innovation: std_student(u, 5)}.
    """

    innovation: Expression

    def check(self) -> None:
        """Refuse coefficients with which the variance could reach zero."""
        variance = self.variance
        if variance.intercept < 0 or not any([variance.intercept, *variance.exogenous.values()]):
            raise InputError("it needs a positive intercept, as in 0.05 + 0.9 * h[t-1] + ...")
        slopes = [*variance.lags, *variance.up, *variance.down, *variance.exogenous.values()]
        if min(slopes, default=0) < -1e-15:
            raise InputError("a coefficient is negative, so the variance could turn negative")

    @cached_property
    def variance(self) -> Variance:
        lags, slopes = self.coefficients_at(0.5)
        equation = dict(zip(self.regressors, slopes.tolist(), strict=True))
        in_y: Coefficients = {}
        for term in filter(self._is_own, equation):
            own = replace(term, source="y")
            in_y[own] = in_y.get(own, 0.0) + equation[term]
        up, down = np.zeros((2, max((term.lag for term in in_y), default=0)))
        for part, value in signed_parts(in_y).items():
            (up if part.up else down)[part.lag - 1] = value
        exogenous = {
            term: value for term, value in equation.items() if term.source in self.exogenous_names
        }
        return Variance(equation.get(INTERCEPT, 0.0), lags, up, down, exogenous)

    def _is_own(self, term: Regressor) -> bool:
        return term.source == "y"

    def series(self, u: Array, x: Mapping[str, Array]) -> Array:
        variance = self.variance
        drive = np.full(u.size, variance.intercept)
        for term, value in variance.exogenous.items():
            drive += value * term.values(x[term.source])
        if drive.min() < 0:
            raise NumericalError("negative variance")
        shocks = self.innovations(u)
        return _garch(drive, variance.lags, variance.up, variance.down, variance.start, shocks)

    def inputs(self, y: Array, x: Mapping[str, Array]) -> Array:
        """The conditional mean, here 0, and √h_t."""
        lags, slopes = self.coefficients_at(0.5)
        variances = recursion(lags, slopes @ super().inputs(y, x), self.variance.start)
        return np.array([np.zeros(variances.size), np.sqrt(variances)])

    def quantiles(self, z: Array, tau: float) -> Array:
        """The mean, plus η(τ) √h_t."""
        return z[0] + _innovation_at(self, tau) * z[1]

    def shortfalls(self, z: Array, tau: float) -> Array:
        return z[0] + _innovation_beyond(self, tau) * z[1]

    def sparsity(self, z: Array, tau: float) -> Array:
        """η′(τ) √h_t."""
        low, high = tau - small_step(tau), tau + small_step(tau)
        return (_innovation_at(self, high) - _innovation_at(self, low)) / (high - low) * z[1]

    def functions_of_u(self, u: Array) -> Array:
        return self.scope.evaluate([self.innovation], u)

    def linear_equation(self, tau: float) -> Coefficients | None:
        """Only a constant quantile has one: where η(τ) is 0, or h never moves."""
        variance, quantile = self.variance, _innovation_at(self, tau)
        moves = variance.up.any() or variance.down.any() or any(variance.exogenous.values())
        if quantile != 0 and (moves or variance.persistence() >= 1):
            return None
        return {INTERCEPT: quantile * np.sqrt(variance.start)}

    def root_equation(self, tau: float) -> Coefficients | None:
        """f_t² = η(τ)² h_t."""
        quantile = _innovation_at(self, tau)
        if quantile * root_sign(tau) < 0:
            return None
        lags, slopes = self.coefficients_at(tau)
        on_lags = {lag_of_f(i + 1, squared=True): value for i, value in enumerate(lags.tolist())}
        return on_lags | dict(zip(self.regressors, (quantile**2 * slopes).tolist(), strict=True))

    def stability(self) -> Stability:
        """By the persistence; past 1, and with one lag, by the mean growth of log h."""
        variance = self.variance
        mean_up = quadrature.mean(lambda u: np.maximum(self.innovations(u), 0) ** 2)
        mean_down = quadrature.mean(lambda u: np.minimum(self.innovations(u), 0) ** 2)
        if np.isfinite(mean_up + mean_down):
            persistence = variance.persistence(mean_up, mean_down)
            conditions = (f"persistence of h = {persistence:.4g} (a finite variance needs < 1)",)
        else:
            persistence, conditions = np.inf, ("the innovation has no finite variance",)
        if persistence < 1 - _SUMMING_ERROR:
            return Stability(True, "it is stationary with a finite variance", conditions)
        if variance.lags.sum() >= 1:
            return Stability(False, "the coefficients on h add up to 1 or more", conditions)
        heavy = "it is strictly stationary, though with an infinite variance"
        if max(variance.lags.size, variance.up.size) <= 1:
            growth = self._growth()
            line = f"E log(β + α η²) = {growth:.4g} (strict stationarity needs < 0)"
            reason = heavy if growth < 0 else "h grows without bound"
            return Stability(bool(growth < 0), reason, (*conditions, line))
        if persistence < 1 + _SUMMING_ERROR:
            return Stability(True, heavy, conditions)
        return Stability(None, "its variance is infinite", conditions)

    def identity(self) -> keys.Identity:
        return keys.garch_process(super().identity(), self.innovation)

    def innovations(self, u: Array) -> Array:
        return self.functions_of_u(u)[0]

    def _growth(self) -> float:
        """E log(β + α η²), the mean growth of log h where it has one lag (Nelson, 1990)."""
        variance, total = self.variance, 0.0
        for upper in (False, True):
            levels, weights = quadrature.tail_nodes(0.5, upper=upper)
            shocks = self.innovations(levels)
            slopes = np.where(shocks > 0, variance.up.sum(), variance.down.sum())
            with np.errstate(divide="ignore"):
                total += weights @ np.log(variance.lags.sum() + slopes * shocks**2) / 2
        return float(total)


@lru_cache(maxsize=256)
def _innovation_at(process: Garch, level: float) -> float:
    quantile = float(process.innovations(np.array([level])).item())
    return quantile if abs(quantile) > _ROUNDING_OF_MEDIAN else 0.0


@lru_cache(maxsize=256)
def _innovation_beyond(process: Garch, tau: float) -> float:
    levels, weights = quadrature.tail_nodes(min(tau, 1 - tau), upper=tau > 0.5)
    return float(quadrature.weighted_sum(process.innovations(levels), weights))


@kernel("f8[::1](f8[::1], f8[::1], f8[::1], f8[::1], f8, f8[::1])")
def _garch(drive: Array, lags: Array, up: Array, down: Array, start: float, shocks: Array) -> Array:
    """y_t = √h_t shocks_t, where h follows `Variance` with `drive` for the intercept and x's."""
    y, h = np.empty(shocks.size), np.empty(shocks.size)
    for t in range(y.size):
        total = drive[t]
        for i in range(lags.size):
            total += lags[i] * (h[t - 1 - i] if i < t else start)
        for i in range(min(up.size, t)):
            past = y[t - 1 - i]
            total += (up[i] if past > 0 else down[i]) * past * past
        h[t] = total
        y[t] = np.sqrt(total) * shocks[t]
    return y
