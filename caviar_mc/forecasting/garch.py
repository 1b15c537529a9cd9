"""GARCH forecasters: a volatility σ_t, times the quantile and the shortfall of z_t = y_t / σ_t."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.errors import InputError
from caviar_mc.forecasting.baselines import normal_tail
from caviar_mc.forecasting.forecaster import Forecaster, Forecasts, SeriesSource
from caviar_mc.forecasting.schedule import Schedule
from caviar_mc.inference.tails import tail_probability, tail_sign
from caviar_mc.models.catalogue import parse_model
from caviar_mc.simulation.process import Dgp
from caviar_mc.simulation.recursion import is_built_in
from caviar_mc.simulation.stability import proportions
from caviar_mc.simulation.truth import nests

if TYPE_CHECKING:
    from caviar_mc.estimation.garch import Family, GarchFit

_LEAST_WINDOW = 50  # returns, for four parameters
_BURN_IN = 200  # of a simulated series, which starts from a volatility of the data's
# For each family: its equation, and the CAViaR model that its quantile follows.
FAMILIES: dict["Family", tuple[str, str]] = {
    "garch": ("σ[t]^2 = ω + α * y[t-1]^2 + β * σ[t-1]^2", "igarch"),
    "gjr": ("σ[t]^2 = ω + α * pos(y[t-1])^2 + γ * neg(y[t-1])^2 + β * σ[t-1]^2", "igjr"),
    "tgarch": ("σ[t] = ω + α * pos(y[t-1]) + γ * neg(y[t-1]) + β * σ[t-1]", "as"),
}
_LEVELS = (0.05, 0.001, 0.3, 0.9, 0.999)  # at which a DGP's shape is compared with a model's


@dataclass(frozen=True)
class GarchForecaster(Forecaster):
    """z has the distribution of the window's standardised residuals, or is `normal`."""

    family: "Family"
    normal: bool = False

    def stretch(self, schedule: Schedule, day: int, stop: int) -> Forecasts:
        first = schedule.first_fitted(day)
        window = schedule.y[first:day]
        fit = self._fit(window)
        fitted, later = np.split(fit.volatilities(schedule.y[first : stop - 1]), [window.size])
        if self.normal:
            quantile, shortfall = normal_tail(schedule.tau)
        else:
            quantile, shortfall = _sample_tail(window / fitted, schedule.tau)
        return Forecasts(quantile * later, shortfall * later, 1, fits_on_bound=int(fit.on_bound))

    def describe(self, tau: float | None = None) -> str:
        tail = "normal" if self.normal else "that of the standardised residuals"
        return f"{FAMILIES[self.family][0]}; the tail is {tail}"

    def identity(self) -> keys.Identity:
        return keys.garch(self.family, normal=self.normal)

    def check(self, window: int, tau: float) -> None:
        if window < _LEAST_WINDOW:
            raise InputError(f"it needs a window of at least {_LEAST_WINDOW}, not {window}")
        if not self.normal and window * tail_probability(tau) < 1 - 1e-9:
            raise InputError(f"τ = {tau:g} is too extreme for {window} days")

    def is_right(self, dgp: Dgp, tau: float, *, shortfalls: bool) -> bool | None:
        """The DGP must be a scale that follows the family's equation, times one innovation."""
        nested = nests(parse_model(FAMILIES[self.family][1]), dgp, _LEVELS[0])
        if not (nested and is_built_in(dgp)):
            return None if nested else nested
        shape = proportions(dgp, _LEVELS)
        normal = ndtri(_LEVELS) / ndtri(_LEVELS[0])
        return shape is not None and (not self.normal or np.allclose(shape, normal, rtol=1e-3))

    @property
    def has_null_process(self) -> bool:
        return True

    def null_process(self, schedule: Schedule) -> SeriesSource:
        """The model fitted to all days, with normal shocks or with its residuals resampled."""
        fit, y = self._fit(schedule.y), schedule.y
        residuals = None if self.normal else y / fit.volatilities(y)[:-1]
        return partial(_series, fit, residuals, y.size, -tail_sign(schedule.tau))

    def _fit(self, y: Array) -> "GarchFit":
        from caviar_mc.estimation.garch import fit_garch  # other studies need not load its kernels

        return fit_garch(y, self.family)


def _sample_tail(z: Array, tau: float) -> tuple[float, float]:
    """The τ-quantile, interpolated between order statistics, and the mean of z at or beyond it."""
    sign = tail_sign(tau)
    outward = -sign * z
    place = (z.size - 1) * tail_probability(tau)
    below = int(place)
    ordered = np.partition(outward, (below, below + 1))
    quantile = ordered[below] + (place - below) * (ordered[below + 1] - ordered[below])
    return -sign * quantile, -sign * ordered[: below + 1].mean()


def _series(
    fit: "GarchFit", residuals: Array | None, size: int, sign: float, rng: np.random.Generator
) -> Array:
    """The `sign` makes the series drawn for −y at 1 − τ the mirror of those for y at τ."""
    count = _BURN_IN + size
    shocks = (
        sign * rng.standard_normal(count) if residuals is None else rng.choice(residuals, count)
    )
    return fit.simulate(shocks)[_BURN_IN:]
