"""A user's forecaster, and the check that it does not look ahead."""

from dataclasses import dataclass, replace

import numpy as np

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.errors import InputError, PluginError, PluginMisuse
from caviar_mc.models.forecasts import Forecasts
from caviar_mc.models.model import Model
from caviar_mc.processes.process import Series
from caviar_mc.runtime.streams import Stream
from caviar_mc.runtime.user_function import Call

_TRIAL_DAYS = 250  # forecast in the check, at most
_ROUNDING = 1e-8  # of the forecasts' size; a filter by FFT spreads rounding errors backwards


@dataclass(frozen=True)
class PluginForecaster(Model):
    call: Call

    def forecast(self, series: Series, window: int, tau: float, seed: Stream) -> Forecasts:
        call, count = self.call, series.y.size - window + 1
        returned = call(series.y.copy(), window, tau, seed=seed)
        is_pair = isinstance(returned, tuple) and len(returned) == 2
        given = returned if is_pair else (returned, None)
        days = "for each day of y after the window, and for the day after y ends"
        quantiles = call.series(given[0], count, f"a quantile {days}")
        call.finite(quantiles)
        if given[1] is None:
            return Forecasts(quantiles, None, fits=1)
        return Forecasts(quantiles, call.series(given[1], count, f"a shortfall {days}"), fits=1)

    def describe(self, tau: float | None = None) -> str:
        return f"your forecaster {self.call.describe()}"

    def check(self, window: int, tau: float) -> None:
        if window < 1:
            raise InputError("it needs a window of returns to fit")

    def check_data(self, series: Series, window: int, tau: float, seed: Stream) -> None:
        """Forecasts must stay as they are when their own day and those after it are changed."""
        day, stop = window, min(series.y.size + 1, window + _TRIAL_DAYS)

        def forecast(y: Array) -> Forecasts:
            days = replace(series, y=y).between(0, stop - 1)
            return self.forecast(days, day, tau, self.seed_of_refit(seed, day))

        original = forecast(series.y)
        if _first_change(original, forecast(series.y), stop - day) is not None:
            raise self.call.misuse(
                "gives other forecasts each time; keep nothing from one call to the next, and draw "
                "any random numbers from a setting called rng"
            )
        for changed in dict.fromkeys([day, (day + stop) // 2, max(stop - 2, day)]):
            y = series.y.copy()
            y[changed:] = _other_future(y[changed:], float(y.std()))
            try:
                other = forecast(y)
            except PluginMisuse:
                raise
            except PluginError:  # that says nothing of looking ahead
                continue
            if (place := _first_change(original, other, changed - day + 1)) is not None:
                raise self.call.misuse(
                    f"looks ahead: its forecast of y[{day + place}] changes with y[{changed}:]. It "
                    "must fit y[:window] alone, and forecast each day from the days before it"
                )

    @property
    def calls(self) -> tuple[Call, ...]:
        return (self.call,)

    def identity(self) -> keys.Identity:
        return keys.own_forecaster(self.call.function.name, self.call.as_dict())


def _other_future(y: Array, spread: float) -> Array:
    """Values of another sign and size, far out in alternate tails, so that ranks change too."""
    return -y + 5 * spread * (-1.0) ** np.arange(1, y.size + 1)


def _first_change(one: Forecasts, other: Forecasts, count: int) -> int | None:
    """Among the first `count` days."""
    differs = np.zeros(count, dtype=bool)
    tolerance = _ROUNDING * np.abs(one.quantiles).max()
    for old, new in ((one.quantiles, other.quantiles), (one.shortfalls, other.shortfalls)):
        if old is not None and new is not None:
            differs |= ~np.isclose(old[:count], new[:count], 0, tolerance, equal_nan=True)
    return int(differs.argmax()) if differs.any() else None
