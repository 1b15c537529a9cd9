"""Forecasters that fit nothing, and so are renewed every day."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from caviar_mc import keys
from caviar_mc.errors import InputError
from caviar_mc.models.forecasts import Forecasts
from caviar_mc.models.model import Model
from caviar_mc.models.truth import constant_quantile
from caviar_mc.processes.pilots import pilot_path
from caviar_mc.processes.process import Dgp, Series
from caviar_mc.processes.recursion import Filtered, Recursion, is_built_in, recursion
from caviar_mc.processes.tails import tail_probability, tail_sign
from caviar_mc.runtime.streams import Stream

_DECAY = 0.94  # RiskMetrics's, for daily returns
_VALUES_AT_ONCE = 1_000_000  # 8 MB of sorted histories


@dataclass(frozen=True)
class HistoricalSimulation(Model):
    """Of the last `days` returns, the ⌈p days⌉ most extreme: their mildest, and their mean."""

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

    def describe(self, tau: float | None = None) -> str:
        return f"historical simulation over {self.days} days"

    def identity(self) -> keys.Identity:
        return keys.historical_simulation(self.days)

    def check(self, window: int, tau: float) -> None:
        if self.days > window:
            raise InputError(f"it needs a window of at least {self.days}, not {window}")
        if self.days * tail_probability(tau) < 1 - 1e-9:
            raise InputError(f"τ = {tau:g} is too extreme for {self.days} days")

    def is_right(self, dgp: Dgp, tau: float, *, shortfalls: bool) -> bool | None:
        return constant_quantile(dgp, tau) is not None if isinstance(dgp, Recursion) else None


@dataclass(frozen=True)
class RiskMetrics(Model):
    """Normal returns with h_t = 0.94 h_{t−1} + 0.06 y²_{t−1}, from the first window's mean y²."""

    is_fitted = False

    def forecast(self, series: Series, window: int, tau: float, seed: Stream) -> Forecasts:
        squares = series.y**2
        start = float(squares[:window].mean())
        variances = recursion(np.array([_DECAY]), (1 - _DECAY) * squares, start)
        scale = np.sqrt(variances[window - 1 :])
        quantile, shortfall = normal_tail(tau)
        return Forecasts(quantile * scale, shortfall * scale)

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

    def is_right(self, dgp: Dgp, tau: float, *, shortfalls: bool) -> bool | None:
        """No built-in DGP has a variance without an intercept."""
        return False if isinstance(dgp, Recursion) else None


@dataclass(frozen=True)
class AsIf(Model):
    """The quantiles and shortfalls that would be true if `process` had drawn the series."""

    process: Recursion
    is_fitted = False
    sees_burn_in = True

    def forecast(self, series: Series, window: int, tau: float, seed: Stream) -> Forecasts:
        truth = Filtered(self.process, series.y, series.x)
        shortfalls = truth.shortfalls(tau)[window:] if self.gives_shortfalls(tau) else None
        return Forecasts(truth.quantiles(tau)[window:], shortfalls)

    def describe(self, tau: float | None = None) -> str:
        return f"as if the DGP were {self.process.describe()}"

    @property
    def exogenous_names(self) -> tuple[str, ...]:
        return tuple(self.process.exogenous_names)

    def gives_shortfalls(self, tau: float) -> bool:
        return self.process.has_shortfalls(tau)

    def identity(self) -> keys.Identity:
        return keys.as_if(self.process.identity())

    def is_right(self, dgp: Dgp, tau: float, *, shortfalls: bool) -> bool | None:
        """By its forecasts for the second half of a pilot path."""
        if not is_built_in(dgp) or isinstance(path := pilot_path(dgp), str):
            return None
        if shortfalls and not dgp.has_shortfalls(tau):
            return False
        own, late = (
            Filtered(self.process, path.whole.y, path.whole.x),
            slice(path.whole.y.size // 2, None),
        )
        with np.errstate(all="ignore"):
            pairs = [(own.quantiles(tau), path.truth.quantiles(tau))]
            if shortfalls:
                pairs.append((own.shortfalls(tau), path.truth.shortfalls(tau)))
        return all(np.allclose(one[late], true[late], rtol=1e-6, atol=0) for one, true in pairs)


def normal_tail(tau: float) -> tuple[float, float]:
    """The τ-quantile z of the standard normal distribution, and its mean beyond: ±φ(z) / p."""
    sign, p = tail_sign(tau), tail_probability(tau)
    z = -float(ndtri(p))
    return sign * z, sign * math.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) / p
