"""Forecasters that fit nothing, and so are renewed every day."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr, ndtri

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.errors import InputError, NumericalError
from caviar_mc.models.forecasts import Forecasts
from caviar_mc.models.model import Model
from caviar_mc.models.truth import constant_quantile, quantile_moves
from caviar_mc.processes.process import Aspect, Dgp, Exogenous, Process, Series
from caviar_mc.processes.recursion import Recursion, recursion
from caviar_mc.processes.tails import tail_probability, tail_sign
from caviar_mc.runtime.streams import NO_SEED, Stream

_DECAY = 0.94  # RiskMetrics's, for daily returns
_VALUES_AT_ONCE = 1_000_000  # 8 MB of sorted histories


@dataclass(frozen=True)
class HistoricalSimulation(Model):
    """The mildest, and the mean, of the ⌈p days⌉ most extreme of the last `days` returns."""

    days: int
    is_fitted = False

    def forecast(self, series: Series, window: int, tau: float, seed: Stream) -> Forecasts:
        sign, count = tail_sign(tau), math.ceil(self.days * tail_probability(tau) - 1e-9)
        histories = sliding_window_view(sign * series.y[window - self.days :], self.days)
        quantiles, shortfalls = np.empty((2, len(histories)))
        step = max(_VALUES_AT_ONCE // self.days, 1)
        for first in range(0, len(histories), step):
            rows = slice(first, first + step)
            extremes = np.partition(histories[rows], -count)[:, -count:]
            quantiles[rows], shortfalls[rows] = extremes[:, 0], extremes.mean(axis=1)
        return Forecasts(sign * quantiles, sign * shortfalls)

    def distribution(self, aspect: Aspect, series: Series, window: int) -> Array:
        histories = sliding_window_view(series.y[window - self.days : -1], self.days)
        pairs = zip(histories, series.y[window:], strict=True)
        return np.array([past.std() if aspect == "sd" else np.mean(past <= y) for past, y in pairs])

    @property
    def why_no_null_process(self) -> None:
        return None

    def null_process(self, series: Series, window: int, tau: float) -> Process:
        """Independent draws from the days of the series."""
        return _Resampled(series.y)

    def describe(self, tau: float | None = None) -> str:
        return f"historical simulation over {self.days} days"

    def identity(self) -> keys.Identity:
        return keys.historical_simulation(self.days)

    @property
    def idle_settings(self) -> dict[str, str]:
        return {"window": f"it takes the last {self.days} days"} | super().idle_settings

    def check(self, window: int, tau: float) -> None:
        if self.days > window:
            raise InputError(f"it needs a window of at least {self.days}, not {window}")
        if self.days * tail_probability(tau) < 1 - 1e-9:
            raise InputError(f"τ = {tau:g} is too extreme for {self.days} days")

    def ideal_forecasts(self, path: Series, tau: float) -> Forecasts | None:
        """Where the quantile is constant: that, and the mean of all returns beyond it."""
        assert path.dgp is not None
        if constant_quantile(path.dgp, tau) is None:
            return None
        quantiles, true = path.true_quantiles(tau), path.true_shortfalls(tau)
        return Forecasts(quantiles, None if true is None else np.full(true.size, true.mean()))

    def is_right(self, dgp: Dgp, tau: float, *, shortfalls: bool) -> bool | None:
        if constant_quantile(dgp, tau) is None:
            return False if quantile_moves(dgp, tau) else None
        return super().is_right(dgp, tau, shortfalls=True) if shortfalls else True


@dataclass(frozen=True)
class RiskMetrics(Model):
    """Normal returns with h_t = 0.94 h_{t−1} + 0.06 y²_{t−1}, from the first window's mean y²."""

    is_fitted = False

    def forecast(self, series: Series, window: int, tau: float, seed: Stream) -> Forecasts:
        scale, (quantile, shortfall) = _smoothed(series.y, window), normal_tail(tau)
        return Forecasts(quantile * scale, shortfall * scale)

    def distribution(self, aspect: Aspect, series: Series, window: int) -> Array:
        scale = _smoothed(series.y, window)[:-1]
        return scale if aspect == "sd" else ndtr(series.y[window:] / scale)

    @property
    def why_no_null_process(self) -> None:
        return None

    def null_process(self, series: Series, window: int, tau: float) -> Process:
        return _Smoothing(series.y[:window])

    def describe(self, tau: float | None = None) -> str:
        return f"normal, with variance h[t] = {_DECAY} * h[t-1] + {1 - _DECAY:.2f} * y[t-1]^2"

    def identity(self) -> keys.Identity:
        return keys.riskmetrics()

    def check(self, window: int, tau: float) -> None:
        if window < 1:
            raise InputError("it needs a window of returns to start from")

    def check_data(self, series: Series, window: int, tau: float, seed: Stream) -> None:
        if not series.y[:window].any():
            raise InputError("every return of the first window is 0")

    def ideal_forecasts(self, path: Series, tau: float) -> Forecasts:
        return _after_burn_in(self, path, tau)


@dataclass(frozen=True)
class AsIf(Model):
    """The quantiles and shortfalls that would be true if `process` had drawn the series."""

    process: Recursion
    is_fitted = False
    sees_burn_in = True

    def forecast(self, series: Series, window: int, tau: float, seed: Stream) -> Forecasts:
        truth = self.process.truth_of(series.y, series.x)
        shortfalls = truth.shortfalls(tau)[window:] if self.gives_shortfalls(tau) else None
        return Forecasts(truth.quantiles(tau)[window:], shortfalls)

    def distribution(self, aspect: Aspect, series: Series, window: int) -> Array:
        return self.process.truth_of(series.y, series.x).distribution(aspect, series.y[window:])

    @property
    def why_no_null_process(self) -> None:
        return None

    def null_process(self, series: Series, window: int, tau: float) -> Process:
        return self.process

    def describe(self, tau: float | None = None) -> str:
        return f"as if the DGP were {self.process.describe()}"

    @property
    def exogenous_names(self) -> tuple[str, ...]:
        return tuple(self.process.exogenous_names)

    def gives_shortfalls(self, tau: float) -> bool:
        return self.process.has_shortfalls(tau)

    def has_refined_shortfalls(self, tau: float) -> bool:
        return self.process.has_refined_shortfalls(tau)

    def identity(self) -> keys.Identity:
        return keys.as_if(self.process.identity())

    def ideal_forecasts(self, path: Series, tau: float) -> Forecasts | None:
        with np.errstate(all="ignore"), suppress(NumericalError):
            made = _after_burn_in(self, path, tau)
            return made if np.isfinite(made.quantiles).all() else None
        return None


def _smoothed(y: Array, window: int) -> Array:
    """RiskMetrics's volatility on each day after the window, and on the next."""
    squares = y**2
    variances = recursion(
        np.array([_DECAY]), (1 - _DECAY) * squares, float(squares[:window].mean())
    )
    return np.sqrt(variances[window - 1 :])


@dataclass(frozen=True, eq=False)
class _Resampled(Process):
    values: Array

    def draw(self, rng: np.random.Generator, size: int, x: Exogenous) -> Series:
        return Series(rng.choice(self.values, size), x)


@dataclass(frozen=True, eq=False)
class _Smoothing(Process):
    """Goes on from the `first` days as RiskMetrics has it."""

    first: Array

    def draw(self, rng: np.random.Generator, size: int, x: Exogenous) -> Series:
        shocks = rng.standard_normal(size - self.first.size)
        growth = np.cumprod(np.append(1.0, _DECAY + (1 - _DECAY) * shocks[:-1] ** 2))
        later = _smoothed(self.first, self.first.size)[0] * np.sqrt(growth) * shocks
        return Series(np.append(self.first, later), x)


def _after_burn_in(model: Model, path: Series, tau: float) -> Forecasts:
    return model.forecast(path.whole, path.whole.y.size - path.y.size, tau, NO_SEED)


def normal_tail(tau: float) -> tuple[float, float]:
    """The τ-quantile z of the standard normal distribution, and its mean beyond: ±φ(z) / p."""
    sign, p = tail_sign(tau), tail_probability(tau)
    z = -float(ndtri(p))
    return sign * z, sign * math.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) / p
