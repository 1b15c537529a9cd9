"""Returns and anyone's forecasts of them, as they were given: with gaps, and yet to be checked."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from caviar_mc.arrays import Array, Dates, Places
from caviar_mc.data.plausibility import (
    check_sides,
    forecast_warnings,
    jump_warnings,
    overlap_warnings,
    timing_warnings,
)
from caviar_mc.data.request import Conventions, Units
from caviar_mc.errors import InputError
from caviar_mc.models.forecasts import ForecastSample
from caviar_mc.phrases import count, holes_warning


@dataclass(frozen=True, eq=False)
class GivenForecast:
    """Signed as returns are, with NaN on a day that has none."""

    quantiles: Array
    shortfalls: Array | None
    tau: float
    is_var: bool = False  # it was given with a loss as positive
    description: str = ""
    is_side_known: bool = False  # its sign and its tail are right, however often it is exceeded

    def on(self, days: Places) -> Self:
        shortfalls = None if self.shortfalls is None else self.shortfalls[days]
        return replace(self, quantiles=self.quantiles[days], shortfalls=shortfalls)


@dataclass(frozen=True, eq=False)
class Record:
    """Every array has a value for each return in `y`."""

    y: Array
    forecasts: Mapping[str, GivenForecast]
    dates: Dates | None = None
    conventions: Conventions = field(default_factory=Conventions)  # those that it was read with
    by_units: Mapping[Units, Array] = field(default_factory=dict)  # `y`, if it came from prices
    warnings: Sequence[str] = ()
    source: Sequence[str] = ()  # lines on the files that were read
    dropped: int = 0

    def on(self, days: Places) -> Self:
        """The record of those days alone. The others count as dropped."""
        return replace(
            self,
            y=self.y[days],
            forecasts={name: one.on(days) for name, one in self.forecasts.items()},
            dates=None if self.dates is None else self.dates[days],
            by_units={units: y[days] for units, y in self.by_units.items()},
            dropped=self.dropped + self.y.size - days.size,
        )

    def complete(self) -> Self:
        """The days that have a return and every quantile, so that the losses can be compared.

        A day that lacks only a shortfall stays.
        """
        if not self.y.size:
            raise InputError("there are no returns to backtest")
        own = {
            name: np.flatnonzero(~np.isnan(self.y + one.quantiles))
            for name, one in self.forecasts.items()
        }
        shared = np.arange(self.y.size)
        for name, days in own.items():
            shared = np.intersect1d(shared, days, assume_unique=True)
            if not shared.size:
                others = " and the other forecasts" if days.size else ""
                raise InputError(f"no return is left that has a value of {name}{others}")
        warnings = [*self.warnings, *self._gap_warnings(own, shared.size)]
        return replace(self.on(shared), warnings=warnings)

    def samples(self) -> tuple[dict[str, ForecastSample], list[str]]:
        """The samples of a `complete` record, and warnings. Refuses a reversed sign or level."""
        samples, warnings = {}, list(overlap_warnings(self.y))
        for name, one in self.forecasts.items():
            prefix = f"{name}: " if len(self.forecasts) > 1 else ""
            sample = samples[name] = ForecastSample(self.y, one.quantiles, one.shortfalls, one.tau)
            try:
                if not one.is_side_known:
                    check_sides(sample, is_var=one.is_var)
            except InputError as error:
                raise InputError(f"{prefix}{error}") from None
            found = [
                *timing_warnings(sample, self.conventions.align),
                *forecast_warnings(sample, self.conventions, self.by_units),
                *jump_warnings(sample, self._when),
            ]
            warnings += [prefix + warning for warning in found]
        return samples, warnings

    def _when(self, day: int) -> str:
        return (
            f"day {day + 1}" if self.dates is None else str(self.dates[day]).split("T00:00:00")[0]
        )

    def _gap_warnings(self, own: Mapping[str, Places], shared: int) -> Iterator[str]:
        """`own` has the days of each forecast, and `shared` counts those that all have."""
        for name, days in own.items():
            if (holes := np.setdiff1d(np.arange(days[0], days[-1]), days)).size:
                yield holes_warning(name, holes.size, self._when(holes[0]))
        longest = max(own, key=lambda name: own[name].size)
        if own[longest].size > shared:
            yield (
                f"All forecasts were tested on the {count(shared, 'day')} that they share; "
                f"{longest} alone has {own[longest].size:,}."
            )
