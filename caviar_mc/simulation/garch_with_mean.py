"""GARCH errors about a moving mean: y_t = m_t + e_t, with e_t = √h_t η(u_t).

Both m and h are linear in functions of past y, of past e and of exogenous series. Before the first
draw those are 0, and h is at its long-run level.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.compilation import kernel
from caviar_mc.equations.syntax import Expression
from caviar_mc.equations.terms import INTERCEPT, Regressor
from caviar_mc.errors import NumericalError
from caviar_mc.simulation.draws import layout, regressor_at
from caviar_mc.simulation.garch import Garch
from caviar_mc.simulation.process import Coefficients, Stability

ERROR = "e"


@dataclass(frozen=True)
class GarchWithMean(Garch):
    """For example, {mean: 0.5 * y[t-1], variance: 0.01 + 0.85 * h[t-1] + 0.1 * e[t-1]^2}."""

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
        return self._run(y, x, are_shocks=False)[1]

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
        """The mean's, where the quantile of e is constant."""
        of_error = super().linear_equation(tau)
        if of_error is None or any(term.source == ERROR for term in self.mean_equation):
            return None
        intercept = self.mean_equation.get(INTERCEPT, 0.0) + of_error[INTERCEPT]
        return self.mean_equation | {INTERCEPT: intercept}

    def root_equation(self, tau: float) -> Coefficients | None:
        return None

    def stability(self) -> Stability:
        """That of the errors, if the mean passes on less than all of any return."""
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
