"""A user's forecaster, a user's recursion, and the check that neither looks ahead."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Self, TypeVar

import numpy as np

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import InputError, NumericalError, PluginError, PluginMisuse
from caviar_mc.models.forecasts import Forecasts
from caviar_mc.models.formula import Formula, LagRange, Sample
from caviar_mc.models.model import Model
from caviar_mc.models.solver.black_box import PathOf, numerical_gradient, search_box, spread_of
from caviar_mc.models.solver.subspace import allowed
from caviar_mc.phrases import capitalised
from caviar_mc.processes.process import Series
from caviar_mc.runtime.streams import NO_SEED, Stream
from caviar_mc.runtime.user_function import Call

Made = TypeVar("Made")

_TRIAL_DAYS = 250  # forecast in the check, at most
_POINTS = 4  # at which a model is checked, since one may explode or switch a term off
NO_ASSURANCE = (
    "the optimum of a model of your own is not assured: the search descends from a few points "
    "within its ranges"
)
_ROUNDING = 1e-8  # of the forecasts' size; a filter by FFT spreads rounding errors backwards


@dataclass(frozen=True)
class PluginForecaster(Model):
    call: Call

    def forecast(self, series: Series, window: int, tau: float, seed: Stream) -> Forecasts:
        call, count = self.call, series.y.size - window + 1
        returned = call(series.y.copy(), window, tau, seed=seed, x=series.x)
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
        def forecast(days: Series) -> Forecasts:
            return self.forecast(days, window, tau, self.seed_of_refit(seed, window))

        remedy = "It must fit y[:window] alone, and forecast each day from the days before it"
        _refuse_foresight(self.call, forecast, series, window, remedy)

    @property
    def calls(self) -> tuple[Call, ...]:
        return (self.call,)

    def identity(self) -> keys.Identity:
        return keys.own_forecaster(self.call.function.name, self.call.as_dict())


@dataclass(frozen=True)
class PluginFormula(Formula):
    """f is whatever the user's function returns, so its gradient is by differences.

    Its first quantile is the start itself, under either `init`.
    """

    call: Call
    names: tuple[str, ...]

    @classmethod
    def of(cls, call: Call) -> Self:
        return cls(call, tuple(call.function.ranges))

    def quantiles(self, params: Array, sample: Sample) -> Array:
        return self._using(sample, lambda path_of: path_of(params))

    def gradient(self, params: Array, sample: Sample, path: Array | None = None) -> Array:
        def differences(path_of: PathOf) -> Array:
            at = path_of(params) if path is None else path
            return numerical_gradient(path_of, params, at, spread_of(sample.y))

        return self._using(sample, differences)

    def search(self, sample: Sample, restriction: Restriction | None, lag_range: LagRange) -> Array:
        space = allowed(restriction, len(self.names))
        found = self._using(sample, lambda path_of: search_box(path_of, sample, self._box, space))
        if found is None:
            raise NumericalError("no coefficients in the ranges give finite quantiles")
        return found

    def _using(self, sample: Sample, use: Callable[[PathOf], Made]) -> Made:
        """The guards around the user's code cost more than a path, so one set serves many."""
        call, y = self.call, sample.y
        function = call.bound(NO_SEED, sample.x)

        def path_of(params: Array) -> Array:
            try:
                returned = function(params.copy(), y.copy(), sample.initial, sample.tau)
            except ArithmeticError:  # as where a trial point explodes
                return np.full(y.size, np.nan)
            what = "a quantile for each day of y, and for the day after y ends"
            return call.series(returned, y.size + 1, what)[:-1]

        with np.errstate(all="ignore"):
            made: Made = call.guarded(lambda: use(path_of))
        return made

    def check_regressors(self, sample: Sample) -> None:
        def forecast(params: Array, days: Series) -> Forecasts:
            longer = sample.continued(days.y, days.x)
            return Forecasts(self.quantiles(params, longer)[1:], None)

        series, remedy = Series(sample.y, sample.x), "Each f[t] must come from the days before t"
        low, high = self._box.T
        for params in np.random.default_rng(0).uniform(low, high, (_POINTS, low.size)):
            _refuse_foresight(self.call, partial(forecast, params), series, 1, remedy)

    @property
    def _box(self) -> Array:
        return np.array(list(self.call.function.ranges.values()))

    def region(self, coefficient: int, lag_range: LagRange) -> tuple[float, float]:
        return self.call.function.ranges[self.names[coefficient]]

    def slack(self, params: Array) -> float:
        """The distance to the nearest end of a range, as a share of the range's width."""
        low, high = self._box.T
        return float((np.minimum(params - low, high - params) / (high - low)).min())

    def check_lag_range(self, lag_range: LagRange) -> None:
        raise InputError("a model of your own has its ranges in @plugin.model")

    @property
    def why_no_null_process(self) -> str:
        return (
            "a model of your own has no bootstrap: its recursion does not say how to draw returns "
            "of which it is true"
        )

    @property
    def calls(self) -> tuple[Call, ...]:
        return (self.call,)

    def warnings(self, sample: Sample) -> Iterator[str]:
        yield f"{capitalised(NO_ASSURANCE)}."

    def equation(self, tau: float | None = None) -> str:
        return f"your model {self.call.describe()}"

    def identity(self) -> keys.Identity:
        function = self.call.function
        return keys.own_formula(function.name, self.call.as_dict(), function.ranges)


def _refuse_foresight(
    call: Call, forecast: Callable[[Series], Forecasts], series: Series, day: int, remedy: str
) -> None:
    """The forecasts from `day` on must not change with their own day, or with later ones."""
    stop = min(series.y.size + 1, day + _TRIAL_DAYS)
    days = series.between(0, stop - 1)
    original = forecast(days)
    if _first_change(original, forecast(days), stop - day) is not None:
        raise call.misuse(
            "gives other forecasts each time; keep nothing from one call to the next, and draw "
            "any random numbers from a setting called rng"
        )
    sources = {"y": days.y, **(days.x if call.takes_x else {})}
    for name, changed in product(
        sources, dict.fromkeys([day, (day + stop) // 2, max(stop - 2, day)])
    ):
        values = sources[name].copy()
        if name == "y":
            values[changed:] = _other_future(values[changed:], float(series.y.std()))
        else:  # within its own range, which may be all that the function can take
            values[changed:] = np.where(values > values.mean(), values.min(), values.max())[
                changed:
            ]
        try:
            other = forecast(
                replace(days, y=values)
                if name == "y"
                else replace(days, x={**days.x, name: values})
            )
        except PluginMisuse:
            raise
        except PluginError:  # that says nothing of looking ahead
            continue
        if (place := _first_change(original, other, changed - day + 1)) is not None:
            raise call.misuse(
                f"looks ahead: its forecast of y[{day + place}] changes with {name}[{changed}:]. "
                + remedy
            )


def _other_future(y: Array, spread: float) -> Array:
    """Values of another sign and size, far out in alternate tails, so that ranks change too."""
    return -y + 5 * spread * (-1.0) ** np.arange(1, y.size + 1)


def _first_change(one: Forecasts, other: Forecasts, count: int) -> int | None:
    """Among the first `count` days."""
    differs = np.zeros(count, dtype=bool)
    sizes = np.abs(one.quantiles[:count])
    tolerance = _ROUNDING * sizes[np.isfinite(sizes)].max(initial=0)
    for old, new in ((one.quantiles, other.quantiles), (one.shortfalls, other.shortfalls)):
        if old is not None and new is not None:
            differs |= ~np.isclose(old[:count], new[:count], 0, tolerance, equal_nan=True)
    return int(differs.argmax()) if differs.any() else None
