"""GARCH and GJR processes: y_t = √h_t η(u_t), with h_t = Σ_i φ_i h_{t−i} + Σ_j c_j z_jt.

Before the first draw y and x are 0, and h is at its long-run level.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.equations.syntax import Expression
from caviar_mc.equations.terms import INTERCEPT, Regressor, lag_of_f
from caviar_mc.errors import InputError, NumericalError
from caviar_mc.processes import quadrature
from caviar_mc.processes.draws import layout, regressor_at
from caviar_mc.processes.process import Coefficients, Stability
from caviar_mc.processes.recursion import Recursion, recursion, sides_of, signed_parts, small_step
from caviar_mc.processes.tails import tail_sign
from caviar_mc.runtime.compilation import kernel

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
    """A process whose state is the variance h. `innovation` is the quantile function η(u).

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
        return np.stack([np.zeros(variances.shape), np.sqrt(variances)], axis=-2)

    def quantiles(self, z: Array, tau: float) -> Array:
        """The mean, plus η(τ) √h_t."""
        return z[..., 0, :] + _innovation_at(self, tau) * z[..., 1, :]

    def shortfalls(self, z: Array, tau: float) -> Array:
        return z[..., 0, :] + _innovation_beyond(self, tau)[0] * z[..., 1, :]

    def has_shortfalls(self, tau: float) -> bool:
        return super().has_shortfalls(tau) and not np.isnan(_innovation_beyond(self, tau)[0])

    def has_refined_shortfalls(self, tau: float) -> bool:
        return self.has_shortfalls(tau) and _innovation_beyond(self, tau)[1]

    def sparsity(self, z: Array, tau: float) -> Array:
        """η′(τ) √h_t."""
        low, high = tau - small_step(tau), tau + small_step(tau)
        return (_innovation_at(self, high) - _innovation_at(self, low)) / (high - low) * z[1]

    def quantiles_at(self, z: Array, days: slice) -> Callable[[Array], Array]:
        return lambda u: z[0, days] + self.innovations(u) * z[1, days]

    def deviations(self, z: Array) -> Array:
        return _innovation_deviation(self) * z[1]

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
        if quantile * tail_sign(tau) < 0:
            return None
        lags, slopes = self.coefficients_at(tau)
        on_lags = {lag_of_f(i + 1, squared=True): value for i, value in enumerate(lags.tolist())}
        return on_lags | dict(zip(self.regressors, (quantile**2 * slopes).tolist(), strict=True))

    def keeps_order(self, tau: float) -> bool:
        return bool((sides_of(tau, self.functions_of_u) > 0).all())

    def stability(self) -> Stability:
        """Judge by the persistence; past 1, and with one lag, by the mean growth of log h."""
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
def _innovation_deviation(process: Garch) -> float:
    levels, weights = quadrature.whole_nodes()
    mean = quadrature.weighted_sum(process.innovations(levels), weights)
    return float(np.sqrt(quadrature.mean(lambda u: (process.innovations(u) - mean) ** 2)))


@lru_cache(maxsize=256)
def _innovation_at(process: Garch, level: float) -> float:
    quantile = float(process.innovations(np.array([level])).item())
    return quantile if abs(quantile) > _ROUNDING_OF_MEDIAN else 0.0


@lru_cache(maxsize=256)
def _innovation_beyond(process: Garch, tau: float) -> tuple[float, bool]:
    """The mean of η beyond τ, or NaN; and whether it is refined.

    Where the plain grid is right, its mean is kept, to the digit that stored results have.
    """
    if (tail := quadrature.Tail.of(process.functions_of_u, tau)) is None:
        return np.nan, False
    levels, weights = quadrature.tail_nodes(min(tau, 1 - tau), upper=tau > 0.5)
    plain = float(quadrature.weighted_sum(process.innovations(levels), weights))
    refined = float(tail.terms.sum())
    is_right = abs(plain - refined) <= quadrature.TOLERANCE * np.abs(tail.terms).sum()
    return (plain, False) if is_right else (refined, True)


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


ERROR = "e"


@dataclass(frozen=True)
class GarchWithMean(Garch):
    """GARCH errors about a moving mean: y_t = m_t + e_t, with e_t = √h_t η(u_t).

    Both m and h are linear in functions of past y, of past e and of exogenous series, which are 0
    before the first draw. For example,
    {mean: 0.5 * y[t-1], variance: 0.01 + 0.85 * h[t-1] + 0.1 * e[t-1]^2}.
    """

    mean: tuple[tuple[Regressor, Expression], ...]

    @cached_property
    def mean_equation(self) -> Coefficients:
        values = self.scope.evaluate([value for _, value in self.mean], np.zeros(1)).ravel()
        return {term: value for (term, _), value in zip(self.mean, values.tolist(), strict=True)}

    @property
    def exogenous_names(self) -> list[str]:
        sources = (
            term.source for term in (*self.regressors, *dict(self.mean)) if term.is_exogenous
        )
        return [name for name in dict.fromkeys(sources) if name != ERROR]

    def _is_own(self, term: Regressor) -> bool:
        return term.source in ("y", ERROR)

    def series(self, u: Array, x: Mapping[str, Array]) -> Array:
        return self._run(self.innovations(u), x, are_shocks=True)[0]

    def inputs(self, y: Array, x: Mapping[str, Array]) -> Array:
        """m_t and √h_t."""
        if y.ndim == 1:
            return self._run(y, x, are_shocks=False)[1]
        return np.array([self.inputs(y[i], {k: x[k][i] for k in x}) for i in range(len(y))])

    def _run(self, values: Array, x: Mapping[str, Array], are_shocks: bool) -> tuple[Array, Array]:
        """y, and the `inputs`, from `values` that are either η or y."""
        lags, slopes = self.coefficients_at(0.5)
        regressors = [*self.mean_equation, *self.regressors]
        table, series = layout(regressors, [ERROR, *self.exogenous_names], values.size, x)
        weights = np.zeros((2, len(regressors)))
        weights[0, : len(self.mean)] = list(self.mean_equation.values())
        weights[1, len(self.mean) :] = slopes
        series[0] = values
        moments = _moments(lags, table, weights, self.variance.start, are_shocks, series)
        if (moments[1] < 0).any():
            raise NumericalError("negative variance")
        return series[0], np.array([moments[0], np.sqrt(moments[1])])

    def linear_equation(self, tau: float) -> Coefficients | None:
        """Where the quantile q of e is constant, f = m + q, and so a past e is y − f + q."""
        if (of_error := super().linear_equation(tau)) is None:
            return None
        quantile = of_error[INTERCEPT]
        equation = {INTERCEPT: quantile}
        for term, value in self.mean_equation.items():
            parts = {term: 1.0}
            if term == Regressor(ERROR, term.lag):
                parts = {Regressor("y", term.lag): 1, lag_of_f(term.lag): -1, INTERCEPT: quantile}
            elif term.source == ERROR and value:
                return None
            for part, weight in parts.items():
                equation[part] = equation.get(part, 0.0) + weight * value
        return equation

    def root_equation(self, tau: float) -> Coefficients | None:
        return None

    def stability(self) -> Stability:
        """The stability of the errors, if the mean passes on less than all of any return."""
        verdict = super().stability()
        in_y = {term: value for term, value in self.mean_equation.items() if term.source == "y"}
        damped = sum(map(abs, in_y.values())) < 1 and all(term.power <= 1 for term in in_y)
        separate = not any(term.source == "y" for term in self.regressors)
        if verdict.stable is False or (damped and separate):
            return verdict
        return replace(verdict, stable=None, reason="the conditions do not decide")

    def identity(self) -> keys.Identity:
        return keys.with_mean(super().identity(), self.mean)


@kernel("f8[:, ::1](f8[::1], f8[:, ::1], f8[:, ::1], f8, b1, f8[:, ::1])")
def _moments(
    lags: Array, table: Array, weights: Array, start: float, are_shocks: bool, series: Array
) -> Array:
    """m and h, shape (2, n + 1). The first row of `series` becomes y, and the second e."""
    size = series.shape[1]
    moments = np.empty((2, size + 1))
    for t in range(size + 1):
        mean = variance = 0.0
        for j in range(len(table)):
            value = regressor_at(table, j, series, t)
            mean += weights[0, j] * value
            variance += weights[1, j] * value
        for i in range(lags.size):
            variance += lags[i] * (moments[1, t - 1 - i] if i < t else start)
        moments[0, t], moments[1, t] = mean, variance
        if t < size and are_shocks:
            series[1, t] = np.sqrt(variance) * series[0, t]
            series[0, t] = mean + series[1, t]
        elif t < size:
            series[1, t] = series[0, t] - mean
    return moments
