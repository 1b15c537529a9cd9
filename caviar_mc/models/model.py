"""What every forecaster is, and the one way in which it goes through a schedule of refits.

To add one, subclass `Forecaster` and list it in `catalogue.NAMED`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.errors import InputError, NumericalError, PluginError
from caviar_mc.models.forecasts import ForecastSample
from caviar_mc.processes.process import Dgp
from caviar_mc.runtime.streams import Stream


@dataclass(frozen=True, eq=False)
class Schedule:
    """Returns y and exogenous series x, each (n,), forecast from day `window` to day n.

    Days count from 0, so day n is the one after the data ends. A model is fitted on the first of
    these days and on every `refit`-th after it, to the `window` days before, or if `expanding` to
    all days before. `seed` is for a forecaster that draws random numbers.
    """

    y: Array
    tau: float
    window: int
    refit: int = 1  # 0 fits once
    expanding: bool = False
    x: Mapping[str, Array] = field(default_factory=dict)
    seed: Stream = field(default=Stream(0))

    @property
    def returns(self) -> Array:
        """Those that are forecast."""
        return self.y[self.window :]

    @property
    def end(self) -> int:
        """One past the last day forecast."""
        return self.y.size + 1

    @property
    def refit_days(self) -> range:
        return range(self.window, self.end, self.refit or self.end)

    def first_fitted(self, day: int) -> int:
        """The first day of the window that is fitted on `day`."""
        return 0 if self.expanding else day - self.window

    def x_between(self, first: int, stop: int) -> dict[str, Array]:
        return {name: values[first:stop] for name, values in self.x.items()}

    def without_last_day(self) -> Self:
        """The schedule whose forecasts, the next day's included, are those of `returns`."""
        return replace(self, y=self.y[:-1], x=self.x_between(0, self.y.size - 1))


SeriesSource = Callable[[np.random.Generator], Array]


@dataclass(frozen=True, eq=False)
class Forecasts:
    """A quantile and perhaps a shortfall for each of some days, and how their fits went."""

    quantiles: Array
    shortfalls: Array | None
    fits: int = 0
    failed_fits: int = 0
    fits_on_bound: int = 0

    def beside(self, returns: Array, tau: float) -> ForecastSample:
        """The first of them, with the returns that they were for."""
        days = slice(returns.size)
        shortfalls = None if self.shortfalls is None else self.shortfalls[days]
        return ForecastSample(returns, self.quantiles[days], shortfalls, tau)


@dataclass(frozen=True)
class Forecaster(ABC):
    """The fields of a subclass are all that decides its forecasts."""

    is_fitted: ClassVar[bool] = True  # if not, it is renewed every day and has no use for refits

    @abstractmethod
    def stretch(self, schedule: Schedule, day: int, stop: int) -> Forecasts:
        """Fit the window before `day`, and forecast the days from it to before `stop`."""

    @abstractmethod
    def describe(self, tau: float | None = None) -> str: ...

    @abstractmethod
    def check(self, window: int, tau: float) -> None:
        """Raise an InputError if a window of this length does not suit it."""

    def check_data(self, schedule: Schedule) -> None:  # noqa: B027
        """Raise an InputError if the first window of a real series does not suit it."""

    @property
    def lag_range(self) -> tuple[float, float] | None:
        """Where the coefficient on f[t-1] is sought, if there is one."""
        return None

    @property
    def exogenous_names(self) -> tuple[str, ...]:
        """The names of the exogenous series that it uses."""
        return ()

    @property
    def revision(self) -> str:
        """What decides its numbers besides its `identity`: the hash of a user's code."""
        return ""

    def gives_shortfalls(self, tau: float) -> bool:
        return True

    @abstractmethod
    def identity(self) -> keys.Identity:
        """Its settings, for the keys of the store."""

    def is_right(self, dgp: Dgp, tau: float, *, shortfalls: bool) -> bool | None:
        """Whether its quantiles, and if asked its `shortfalls`, are true but for estimation error.

        None where that cannot be known.
        """
        return None

    @property
    def has_null_process(self) -> bool:
        return False

    def check_bootstraps(self) -> None:
        if not self.has_null_process:
            raise InputError(
                "it implies no process for the returns, from which a bootstrap could draw; only "
                "CAViaR equations and GARCH models do"
            )

    def null_process(self, schedule: Schedule) -> SeriesSource:
        """Draws series like the schedule's, on which this forecaster's model is true."""
        raise NotImplementedError

    def refit_days(self, schedule: Schedule) -> range:
        return schedule.refit_days if self.is_fitted else range(schedule.window, schedule.end)[:1]

    def forecast(self, schedule: Schedule) -> Forecasts:
        """For each day of the schedule."""
        return self.join(schedule, self.stretches(schedule, self.refit_days(schedule)))

    def backtest_sample(self, schedule: Schedule) -> ForecastSample:
        """The schedule's returns with their forecasts, and no fit for the day after them."""
        return self.forecast(schedule.without_last_day()).beside(schedule.returns, schedule.tau)

    def stretches(self, schedule: Schedule, days: Iterable[int]) -> dict[int, Forecasts | str]:
        """For some of the `refit_days`: the forecasts up to the next, or why the fit failed.

        Every window is fitted from scratch, so workers can share the days in any way.
        """
        step = schedule.refit_days.step if self.is_fitted else schedule.end
        found: dict[int, Forecasts | str] = {}
        for day in days:
            try:
                found[day] = self.stretch(schedule, day, min(day + step, schedule.end))
            except PluginError:
                raise
            except NumericalError as error:
                found[day] = str(error)
        return found

    def join(self, schedule: Schedule, stretches: Mapping[int, Forecasts | str]) -> Forecasts:
        """All `stretches` as one. Where a fit failed, the one before it goes on."""
        if isinstance(cause := stretches[schedule.window], str):
            raise NumericalError(f"the first window has no fit ({cause})")
        fitted = {day: one for day, one in sorted(stretches.items()) if not isinstance(one, str)}
        stops = [*list(fitted)[1:], schedule.end]
        parts = [
            one if day + one.quantiles.size == stop else self.stretch(schedule, day, stop)
            for (day, one), stop in zip(fitted.items(), stops, strict=True)
        ]
        quantiles = np.concatenate([part.quantiles for part in parts])
        if not np.isfinite(quantiles).all():
            raise NumericalError("a forecast is not finite")
        shortfalls = [part.shortfalls for part in parts if part.shortfalls is not None]
        return Forecasts(
            quantiles,
            np.concatenate(shortfalls) if len(shortfalls) == len(parts) else None,
            fits=len(stretches) if self.is_fitted else 0,
            failed_fits=len(stretches) - len(parts),
            fits_on_bound=sum(part.fits_on_bound for part in parts),
        )
