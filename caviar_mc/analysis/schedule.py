"""Which days are forecast, and from which earlier days."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from caviar_mc.arrays import Array


@dataclass(frozen=True, eq=False)
class Schedule:
    """Returns y and outside series x, each (n,), forecast from day `window` to day n.

    Days count from 0, so day n is the one after the data ends. A model is fitted on the first of
    these days and on every `refit`-th after it, to the `window` days before, or if `expanding` to
    all days before.
    """

    y: Array
    tau: float
    window: int
    refit: int = 1  # 0 fits once
    expanding: bool = False
    x: Mapping[str, Array] = field(default_factory=dict)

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

    def outside(self, first: int, stop: int) -> dict[str, Array]:
        return {name: values[first:stop] for name, values in self.x.items()}


@dataclass(frozen=True, eq=False)
class Forecasts:
    """A quantile and a shortfall for each day of a schedule, and how the fits behind them went."""

    quantiles: Array
    shortfalls: Array
    fits: int = 0
    failed_fits: int = 0
    fits_on_bound: int = 0


class Forecaster(Protocol):
    """A model or a baseline."""

    @property
    def lag_range(self) -> tuple[float, float] | None:
        """Where the coefficient on f[t-1] is sought, if there is one."""

    @property
    def outside(self) -> tuple[str, ...]:
        """The names of the outside series that it uses."""

    def describe(self, tau: float) -> str: ...

    def check(self, schedule: Schedule) -> None:
        """Raise an InputError if the first window does not suit it."""

    def forecast(self, schedule: Schedule, jobs: int, label: str | None) -> Forecasts:
        """On up to `jobs` workers; a long job shows a progress bar if it has a `label`."""
