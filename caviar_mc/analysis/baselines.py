"""The forecasts that a model has to beat. They fit nothing, and so are renewed every day."""

import math
import re
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from caviar_mc.analysis.schedule import Forecaster, Forecasts, Schedule
from caviar_mc.errors import InputError
from caviar_mc.inference.tails import tail_probability, tail_sign

_DECAY = 0.94
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class HistoricalSimulation:
    """Of the last `days` returns, the ⌈p days⌉ most extreme: their mildest, and their mean."""

    days: int
    lag_range = None
    outside = ()

    def describe(self, tau: float) -> str:
        return f"historical simulation over {self.days} days"

    def check(self, schedule: Schedule) -> None:
        if self.days > schedule.window:
            raise InputError(f"it needs a window of at least {self.days}, not {schedule.window}")
        if self.days * tail_probability(schedule.tau) < 1 - 1e-9:
            raise InputError(f"τ = {schedule.tau:g} is too extreme for {self.days} days")

    def forecast(self, schedule: Schedule, jobs: int, label: str | None) -> Forecasts:
        sign = tail_sign(schedule.tau)
        count = math.ceil(self.days * tail_probability(schedule.tau) - 1e-9)
        histories = sliding_window_view(sign * schedule.y[schedule.window - self.days :], self.days)
        quantiles, shortfalls = np.empty((2, len(histories)))
        step = max(_VALUES_AT_ONCE // self.days, 1)
        for first in range(0, len(histories), step):
            rows = slice(first, first + step)
            extremes = np.partition(histories[rows], -count)[:, -count:]
            quantiles[rows], shortfalls[rows] = extremes[:, 0], extremes.mean(axis=1)
        return Forecasts(sign * quantiles, sign * shortfalls)


@dataclass(frozen=True)
class RiskMetrics:
    """Normal returns with h_t = 0.94 h_{t−1} + 0.06 y²_{t−1}, from the first window's mean y²."""

    lag_range = None
    outside = ()

    def describe(self, tau: float) -> str:
        return f"normal, with variance h[t] = {_DECAY} * h[t-1] + {1 - _DECAY:.2f} * y[t-1]^2"

    def check(self, schedule: Schedule) -> None:
        if not schedule.y[: schedule.window].any():
            raise InputError("every return of the first window is 0")

    def forecast(self, schedule: Schedule, jobs: int, label: str | None) -> Forecasts:
        squares = schedule.y**2
        variances = accumulate(
            squares.tolist(),
            lambda variance, square: _DECAY * variance + (1 - _DECAY) * square,
            initial=float(squares[: schedule.window].mean()),
        )
        scale = tail_sign(schedule.tau) * np.sqrt(list(variances)[schedule.window :])
        p = tail_probability(schedule.tau)
        z = -ndtri(p)
        density = math.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        return Forecasts(scale * z, scale * density / p)


def parse_baseline(text: str) -> Forecaster | None:
    """The baseline that `text` names, if any."""
    name = text.strip().lower()
    if name == "riskmetrics":
        return RiskMetrics()
    if name in ("hs", "hsn"):
        raise InputError("give historical simulation its number of days, as in hs250")
    if days := re.fullmatch(r"hs([0-9]{1,9})", name):
        return HistoricalSimulation(int(days[1]))
    return None
