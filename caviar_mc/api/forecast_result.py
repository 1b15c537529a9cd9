"""What `forecast` returns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from caviar_mc import files
from caviar_mc.analysis.comparison import compare, doubts
from caviar_mc.analysis.schedule import Forecaster, Forecasts, Schedule
from caviar_mc.arrays import Array
from caviar_mc.inference.backtests import Backtest, backtest_forecasts
from caviar_mc.inference.losses import NEWEY_WEST_LAGS
from caviar_mc.inference.tails import exceedances, wrong_sign
from caviar_mc.reports.forecast_summary import forecast_summary
from caviar_mc.series.index import Dates

if TYPE_CHECKING:
    from caviar_mc.series.reader import Series


@dataclass(frozen=True, eq=False, repr=False)
class ForecastResult:
    """Each model's forecasts, under the name that it was given. Made by `caviar_mc.forecast`."""

    _schedule: Schedule
    _forecasters: Mapping[str, Forecaster]
    _forecasts: Mapping[str, Forecasts]
    _dates: Dates | None
    _source: Sequence[str] = ()  # lines on the file that was read
    _data_warnings: Sequence[str] = ()

    def __repr__(self) -> str:
        models, days = list(self._forecasts), self._schedule.returns.size
        return f"ForecastResult(models={models}, tau={self._schedule.tau:g}, n_obs={days})"

    @property
    def returns(self) -> Array:
        """The returns that were forecast: all after the first window."""
        return self._schedule.returns.copy()

    @property
    def quantiles(self) -> dict[str, Array]:
        """The forecast of the quantile of each of those returns."""
        return {name: one.quantiles[:-1].copy() for name, one in self._forecasts.items()}

    @property
    def shortfalls(self) -> dict[str, Array]:
        """Likewise of the shortfall; NaN where a CAViaR model's quantile has the wrong sign."""
        return {name: one.shortfalls[:-1].copy() for name, one in self._forecasts.items()}

    @cached_property
    def backtests(self) -> dict[str, Backtest]:
        """The backtests and average losses of each model."""
        y, tau, shortfalls = self._schedule.returns, self._schedule.tau, self.shortfalls
        return {
            name: backtest_forecasts(y, quantiles, tau, shortfalls[name])
            for name, quantiles in self.quantiles.items()
        }

    def to_dict(self) -> dict[str, Any]:
        """The summary as JSON's types. What cannot be computed is None."""
        schedule = self._schedule
        return {
            "tau": schedule.tau,
            "window": schedule.window,
            "refit": schedule.refit,
            "expanding": schedule.expanding,
            "n_obs": schedule.returns.size,
            "models": {name: self._model_facts(name) for name in self._forecasts},
            "comparisons": [asdict(pair) for pair in compare(self._forecasts, schedule)],
            "newey_west_lags": NEWEY_WEST_LAGS,
            "warnings": [*self._data_warnings, *doubts(self._forecasts, schedule)],
        }

    def summary(self) -> str:
        """The backtests, losses, next day's forecasts and comparisons, as text."""
        return forecast_summary(self.to_dict())

    def plot(self, file: str | os.PathLike[str]) -> None:
        """Draw each model's forecasts and exceedances into a PNG, PDF, SVG or JPEG file."""
        from caviar_mc.reports.canvas import plot_format  # matplotlib is slow to import

        files.write(Path(file), self._picture(plot_format(Path(file))))

    def report(self, file: str | os.PathLike[str]) -> None:
        """Write the summary and the plot as one HTML page that needs no other file."""
        from caviar_mc.reports.forecast_page import forecast_page

        files.write(Path(file), forecast_page(self.to_dict(), self._picture("png"), self._source))

    def _read_from(self, series: "Series") -> Self:
        """The same forecasts, with the dates of their file and what was said of it."""
        lines = series.description.splitlines()
        return replace(self, _dates=series.dates, _source=lines, _data_warnings=series.warnings)

    def _model_facts(self, name: str) -> dict[str, Any]:
        forecaster, forecasts = self._forecasters[name], self._forecasts[name]
        tau, shortfall = self._schedule.tau, float(forecasts.shortfalls[-1])
        return asdict(self.backtests[name]) | {
            "forecast": float(forecasts.quantiles[-1]),
            "shortfall": None if np.isnan(shortfall) else shortfall,
            "description": forecaster.describe(tau),
            "lag_range": forecaster.lag_range and list(forecaster.lag_range),
            "fits": forecasts.fits,
            "failed_fits": forecasts.failed_fits,
            "fits_on_bound": forecasts.fits_on_bound,
            "wrong_sign": int(wrong_sign(forecasts.quantiles[:-1], tau).sum()),
        }

    @property
    def _days(self) -> Any:
        """The dates of the returns that were forecast, or their numbers from 1."""
        days = np.arange(1, self._schedule.end) if self._dates is None else self._dates
        return days[self._schedule.window :]

    def _picture(self, kind: str) -> bytes:
        from caviar_mc.reports.series_plot import Panel, draw_forecasts

        quantiles, shortfalls = self.quantiles, self.shortfalls
        panels = [Panel(name, quantiles[name], shortfalls[name]) for name in quantiles]
        return draw_forecasts(kind, self._days, self.returns, self._schedule.tau, panels)

    def _columns(self) -> dict[str, Any]:
        """The columns of `caviar-mc forecast --out`: one model's days, then the next one's."""
        names = list(self._forecasts)
        returns = np.tile(self.returns, len(names))
        quantiles = np.concatenate(list(self.quantiles.values()))
        return {
            "t" if self._dates is None else "date": np.tile(self._days, len(names)),
            "model": np.repeat(names, self._days.size).tolist(),
            "return": returns,
            "quantile": quantiles,
            "shortfall": np.concatenate(list(self.shortfalls.values())),
            "exceedance": exceedances(returns, quantiles, self._schedule.tau).astype(int),
        }
