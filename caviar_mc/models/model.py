"""What every model is, and the one way in which it goes through a schedule of refits.

To add one, subclass `Model` and list it in `catalogue.MODELS`. For a new CAViaR recursion, which
gets every density and test as well, subclass `Formula` and list it in `catalogue.FORMULAS`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import numpy as np

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError, PluginError
from caviar_mc.models.forecasts import Forecasts
from caviar_mc.models.formula import NO_NULL_PROCESS
from caviar_mc.processes.pilots import agree, settled_path
from caviar_mc.processes.process import Aspect, Dgp, Process, Series
from caviar_mc.runtime.streams import Stream
from caviar_mc.runtime.threads import single_threaded
from caviar_mc.runtime.user_function import Call
from caviar_mc.runtime.workers import Workers


@dataclass(frozen=True)
class Model(ABC):
    """Anything that forecasts a series. Its fields are all that decides the forecasts."""

    is_fitted: ClassVar[bool] = True  # if not, it is renewed every day and has no use for refits
    sees_burn_in: ClassVar[bool] = False  # of a simulated series, as the truth does

    @abstractmethod
    def forecast(self, series: Series, window: int, tau: float, seed: Stream) -> Forecasts:
        """Fit the first `window` days. Forecast each later one, and the day after the series."""

    @abstractmethod
    def describe(self, tau: float | None = None) -> str: ...

    @abstractmethod
    def identity(self) -> keys.Identity:
        """The model's settings, in words that will never change: they key the store."""

    def check(self, window: int, tau: float) -> None:  # noqa: B027
        """Raise an InputError if a window of this length does not suit it."""

    def check_data(self, series: Series, window: int, tau: float, seed: Stream) -> None:  # noqa: B027
        """Raise an InputError if the first window of this series does not suit it."""

    def warnings(self, series: Series, made: Forecasts, tau: float) -> Iterator[str]:
        """What a user should be told of its forecasts of a real series."""
        yield from ()

    def distribution(self, aspect: Aspect, series: Series, window: int) -> Array | None:
        """The PIT or s.d. of each day after the first `window`; None if only a tail is forecast."""
        return None

    def seed_of_refit(self, seed: Stream, day: int) -> Stream:
        return seed.child(day)

    @property
    def lag_range(self) -> tuple[float, float] | None:
        """Where the coefficient on f[t-1] is sought, if there is one."""
        return None

    @property
    def exogenous_names(self) -> tuple[str, ...]:
        """The names of the exogenous series that it uses."""
        return ()

    def uses(self, name: str) -> bool:
        """Whether the model may use the exogenous series of that name."""
        return name in self.exogenous_names or any(call.takes_x for call in self.calls)

    @property
    def calls(self) -> tuple[Call, ...]:
        """The user's functions that it calls."""
        return ()

    @property
    def idle_settings(self) -> dict[str, str]:
        """The settings of a config's forecaster that would have no effect, each with the cause."""
        return {"init": "only a CAViaR model has such a start"}

    @property
    def searches(self) -> int:
        """The local searches in one fit, by which its time is foreseen."""
        return 1

    def shortened(self, searches: int) -> Self:
        """The model with at most so many searches, for timing."""
        return self

    def gives_shortfalls(self, tau: float) -> bool:
        return True

    def has_refined_shortfalls(self, tau: float) -> bool:
        """As `Dgp.has_refined_shortfalls`, for a model that takes its shortfalls from a process."""
        return False

    def ideal_forecasts(self, path: Series, tau: float) -> Forecasts | None:
        """The forecasts that the model would make without estimation error, if they are known.

        They are for every day of a built-in DGP's `settled_path`, and for the next.
        """
        return None

    def is_right(self, dgp: Dgp, tau: float, *, shortfalls: bool) -> bool | None:
        """Whether its quantiles, and if asked its `shortfalls`, are true but for estimation error.

        None unless one or the other is shown, by default by its `ideal_forecasts`.
        """
        if (path := settled_path(dgp)) is None or not (ideal := self.ideal_forecasts(path, tau)):
            return None
        is_right = agree(path, ideal.quantiles, path.true_quantiles(tau))
        if not (is_right and shortfalls):
            return is_right
        if ideal.shortfalls is None or (true := path.true_shortfalls(tau)) is None:
            return None
        return agree(path, ideal.shortfalls, true)

    @property
    def why_no_null_process(self) -> str | None:
        """Why it has no `null_process`, and so no bootstrap; None if it has one."""
        return NO_NULL_PROCESS

    def null_process(self, series: Series, window: int, tau: float) -> Process:
        """A process that resembles the series, and of which this model is true.

        The series begins with a first `window`.
        """
        raise NotImplementedError


_Stretch = Forecasts | str | PluginError  # the forecasts from one fit, or why there are none


@dataclass(frozen=True)
class Schedule:
    """A model, and when it is fitted. It forecasts a series of n days from day `window` to day n.

    Days count from 0, so day n is the one after the series ends. The model is fitted on the first
    of these days and on every `refit`-th after it, to the `window` days before, or if `expanding`
    to all days before.
    """

    model: Model
    window: int
    refit: int = 0  # 0 fits once
    expanding: bool = False

    def forecast(
        self,
        series: Series,
        tau: float,
        seed: Stream,
        workers: Workers | None = None,
        label: str = "",
    ) -> Forecasts:
        """Every window is fitted from scratch, so `workers` can share the refits in any way."""
        days = self._refit_days(series.y.size + 1)
        perform = partial(self._stretches, series, tau, seed, days.step)
        if workers is None:
            return self._joined(series, tau, seed, perform(days))
        stretches: dict[int, _Stretch] = {}
        for _, some in workers.share(perform, days, label, "fits"):
            stretches |= some
        with single_threaded():
            return self._joined(series, tau, seed, stretches)

    def distribution(self, aspect: Aspect, series: Series) -> Array | None:
        """The model's, for each day after the window. Where a fit fails, the one before goes on."""
        days, parts = self._refit_days(series.y.size), list[Array]()

        def from_fit_on(day: int, stop: int) -> Array | None:
            first = 0 if self.expanding else day - self.window
            return self.model.distribution(aspect, series.between(first, stop), day - first)

        fitted = self.window
        for day in days:
            try:
                part, fitted = from_fit_on(day, day + days.step), day
            except NumericalError:
                if not parts:
                    raise
                part = from_fit_on(fitted, day + days.step)
            if part is None:
                return None
            parts.append(part[day - fitted :])
        return np.concatenate(parts)

    def _refit_days(self, end: int) -> range:
        return range(self.window, end, self.refit if self.refit and self.model.is_fitted else end)

    def _stretch(self, series: Series, tau: float, seed: Stream, day: int, stop: int) -> Forecasts:
        """The forecasts of the fit on `day`, for the days from then to before `stop`."""
        first = 0 if self.expanding else day - self.window
        seed = self.model.seed_of_refit(seed, day)
        return self.model.forecast(series.between(first, stop - 1), day - first, tau, seed)

    def _stretches(
        self, series: Series, tau: float, seed: Stream, step: int, days: Iterable[int]
    ) -> dict[int, _Stretch]:
        """For each day of a refit: the forecasts up to the next, or why the fit failed."""
        found: dict[int, _Stretch] = {}
        for day in days:
            try:
                stop = min(day + step, series.y.size + 1)
                found[day] = self._stretch(series, tau, seed, day, stop)
            except PluginError as error:
                error.day = day
                return found | {day: error}
            except NumericalError as error:
                found[day] = str(error)
        return found

    def _joined(
        self, series: Series, tau: float, seed: Stream, stretches: Mapping[int, _Stretch]
    ) -> Forecasts:
        """All `stretches` as one. Where a fit failed, the one before it goes on."""
        for _, one in sorted(stretches.items()):
            if isinstance(one, PluginError):  # the earliest, whichever worker was first
                raise one
        if isinstance(cause := stretches[self.window], str):
            raise NumericalError(f"the first window has no fit ({cause})")
        fitted = {day: one for day, one in sorted(stretches.items()) if isinstance(one, Forecasts)}
        stops = [*list(fitted)[1:], series.y.size + 1]
        parts = [
            one if day + one.quantiles.size == stop else self._stretch(series, tau, seed, day, stop)
            for (day, one), stop in zip(fitted.items(), stops, strict=True)
        ]
        quantiles = np.concatenate([part.quantiles for part in parts])
        if not np.isfinite(quantiles).all():
            raise NumericalError("a forecast is not finite")
        shortfalls = [part.shortfalls for part in parts if part.shortfalls is not None]
        return Forecasts(
            quantiles,
            np.concatenate(shortfalls) if len(shortfalls) == len(parts) else None,
            fits=len(stretches) if self.model.is_fitted else 0,
            failed_fits=len(stretches) - len(parts),
            fits_on_bound=sum(part.fits_on_bound for part in parts),
        )
