"""Returns beside the forecasts that were made for them, and the losses that rank forecasts."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError
from caviar_mc.processes.tails import (
    Hits,
    excess,
    tail_probability,
    tail_sign,
)


def tick_losses(y: Array, quantiles: Array, tau: float) -> Array:
    """ρ_τ(y − f) of each day."""
    beyond = excess(y, quantiles, tau)
    return beyond * ((beyond > 0) - tail_probability(tau))


def fz0_losses(y: Array, quantiles: Array, shortfalls: Array, tau: float) -> Array:
    """excess⁺ / (p |e|) + f/e + log |e| − 1 of each day (Patton, Ziegel & Chen, 2019).

    It is NaN where the shortfall e is missing or has the wrong sign.
    """
    sign = tail_sign(tau)
    size = sign * shortfalls
    size[size <= 0] = np.nan
    penalty = np.maximum(excess(y, quantiles, tau), 0) / tail_probability(tau)
    return (penalty + sign * quantiles) / size + np.log(size) - 1


def average(losses: Array) -> float | None:
    """The mean over the days that have a loss, if any has."""
    if losses.size and not math.isnan(total := float(np.add.reduce(losses))):
        return total / losses.size
    known = losses[~np.isnan(losses)]
    return float(known.mean()) if known.size else None


Loss = Literal["tick", "fz0"]

# Where returns tie, as stale prices do at 0, a fitted quantile lands on the tie but for the
# search's error. That is about this share of the mean |y − f|, and makes no exceedance.
_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class ForecastSample:
    """Each array has shape (n,). A day without a shortfall has NaN there.

    In a *stack* of samples each has a row. A stack has `hits` and `losses` too.
    """

    y: Array
    quantiles: Array
    shortfalls: Array | None
    tau: float
    made: "Forecasts | None" = None  # which go on to the next day; None if made elsewhere

    @property
    def p(self) -> float:
        """The chance of an exceedance, if the quantiles are right."""
        return tail_probability(self.tau)

    @cached_property
    def hits(self) -> Hits:
        """Which returns are exceedances."""
        beyond = excess(self.y, self.quantiles, self.tau)
        usual = [[average(row) or 0.0] for row in np.atleast_2d(np.abs(beyond))]
        return (beyond > _ROUNDING * np.array(usual)).reshape(beyond.shape)

    @property
    def given_shortfalls(self) -> Array:
        if self.shortfalls is None:
            raise NumericalError("no shortfalls")
        return self.shortfalls

    def losses(self, loss: Loss) -> Array:
        """The loss of each day. The FZ0 loss is NaN on a day that has no usable shortfall."""
        if loss == "tick":
            return tick_losses(self.y, self.quantiles, self.tau)
        if self.shortfalls is None:
            return np.full(self.y.shape, np.nan)
        return fz0_losses(self.y, self.quantiles, self.shortfalls, self.tau)

    def on(self, days: slice | Hits) -> Self:
        """The sample of those days alone."""
        shortfalls = None if self.shortfalls is None else self.shortfalls[days]
        return replace(self, y=self.y[days], quantiles=self.quantiles[days], shortfalls=shortfalls)


@dataclass(frozen=True, eq=False)
class Forecasts:
    """What a model makes: each day's quantile and perhaps shortfall, and how its fits went."""

    quantiles: Array
    shortfalls: Array | None
    fits: int = 0
    failed_fits: int = 0
    fits_on_bound: int = 0

    def beside(self, returns: Array, tau: float) -> ForecastSample:
        """The first of them, with the returns that they were for."""
        days = slice(returns.size)
        shortfalls = None if self.shortfalls is None else self.shortfalls[days]
        return ForecastSample(returns, self.quantiles[days], shortfalls, tau, self)

    @property
    def next_quantile(self) -> float:
        return float(self.quantiles[-1])

    @property
    def next_shortfall(self) -> float:
        """NaN where there is none."""
        return np.nan if self.shortfalls is None else float(self.shortfalls[-1])
