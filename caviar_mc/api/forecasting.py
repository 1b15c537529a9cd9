"""`forecast`: one-day-ahead forecasts over a moving window, and their result."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field

from caviar_mc import limits
from caviar_mc.api.inputs import as_real_series, pandas
from caviar_mc.arrays import Array, Dates
from caviar_mc.errors import InputError, under
from caviar_mc.inference.battery import Backtest, Battery
from caviar_mc.inference.evaluation import Evaluation, RollingForecasts
from caviar_mc.inference.fitted import RealSeries
from caviar_mc.inference.method import DrawCount
from caviar_mc.inference.registry import Catalogue, Plugins
from caviar_mc.models.forecasters import check_settings_used
from caviar_mc.models.formula import Init
from caviar_mc.models.model import Forecaster, Schedule
from caviar_mc.models.users import PluginForecaster
from caviar_mc.reports.series_summary import (
    forecast_html,
    forecast_page,
    forecast_picture,
    forecast_summary,
)
from caviar_mc.runtime import files
from caviar_mc.runtime.settings import Integer, Number, Probability, Seed, Settings, as_list
from caviar_mc.runtime.streams import Stream
from caviar_mc.runtime.workers import Workers, worker_count


class ForecastResult:
    """Each model's forecasts, under the name that it was given. Made by `caviar_mc.forecast`."""

    def __init__(self, made: RollingForecasts) -> None:
        self._made, self._schedule = made, made.schedule

    def __repr__(self) -> str:
        models, days = list(self._made.forecasts), self._schedule.returns.size
        return f"ForecastResult(models={models}, tau={self._schedule.tau:g}, n_obs={days})"

    def _repr_html_(self) -> str:
        return forecast_html(self._evaluation)

    @property
    def returns(self) -> Array:
        """The returns that were forecast: all after the first window."""
        return self._schedule.returns.copy()

    @property
    def dates(self) -> Dates | None:
        """The dates of those returns, if the series had any."""
        dates = self._made.data.dates
        return None if dates is None else dates[self._schedule.window :].copy()

    @property
    def quantiles(self) -> dict[str, Array]:
        """The forecast of the quantile of each of those returns."""
        return {name: one.quantiles[:-1].copy() for name, one in self._made.forecasts.items()}

    @property
    def shortfalls(self) -> dict[str, Array]:
        """Likewise of the shortfall; NaN where there is none, as beside a wrong sign."""
        none = np.full(self._schedule.returns.size + 1, np.nan)
        return {
            name: (none if one.shortfalls is None else one.shortfalls)[:-1].copy()
            for name, one in self._made.forecasts.items()
        }

    @property
    def backtests(self) -> dict[str, Backtest]:
        """The backtests and average losses of each model."""
        return {name: model.backtest for name, model in self._evaluation.models.items()}

    def to_dict(self) -> dict[str, Any]:
        """The summary as JSON's types. What cannot be computed is None."""
        return self._evaluation.to_dict()

    def to_frame(self) -> Any:
        """A pandas DataFrame of the columns that `caviar-mc forecast --out` writes."""
        return pandas().DataFrame(self._columns())

    def summary(self) -> str:
        """The backtests, losses, next day's forecasts and comparisons, as text."""
        return forecast_summary(self._evaluation)

    def plot(self, file: str | os.PathLike[str]) -> None:
        """Draw each model's forecasts and exceedances into a PNG, PDF, SVG or JPEG file."""
        from caviar_mc.reports.canvas import plot_format  # matplotlib is slow to import

        files.write(Path(file), forecast_picture(self._evaluation, plot_format(Path(file))))

    def report(self, file: str | os.PathLike[str]) -> None:
        """Write the summary and the plot as one HTML page that needs no other file."""
        files.write(Path(file), forecast_page(self._evaluation))

    @cached_property
    def _evaluation(self) -> Evaluation:
        return self._made.evaluate().dated()

    def _columns(self) -> dict[str, Any]:
        """One model's days, then the next one's."""
        days = self._made.data.written_days[self._schedule.window :]
        models = self._evaluation.models
        return {
            "t" if self.dates is None else "date": np.tile(days, len(models)),
            "model": np.repeat(list(models), days.size).tolist(),
            "return": np.tile(self.returns, len(models)),
            "quantile": np.concatenate(list(self.quantiles.values())),
            "shortfall": np.concatenate(list(self.shortfalls.values())),
            "exceedance": np.concatenate([one.sample.hits for one in models.values()]).astype(int),
        }


Model = str | Callable[..., Any]


class ForecastSettings(Settings):
    """The arguments of `forecast` that decide its numbers, other than the series."""

    models: Annotated[list[Any], BeforeValidator(as_list)]
    tau: Probability
    window: Integer = Field(ge=1)
    refit: Integer = Field(ge=0)
    expanding: bool
    lag_range: Any
    init: Init
    G: Number | None
    bootstrap: DrawCount | None
    seed: Seed


def forecast(
    y: ArrayLike,
    models: Model | Sequence[Model] = "as",
    tau: float | str = 0.05,
    *,
    window: int,
    refit: int = 1,
    expanding: bool = False,
    x: Mapping[str, ArrayLike] | None = None,
    lag_range: Sequence[float] | str | None = None,
    init: str = "paper",
    G: float | None = None,
    jobs: int | None = None,
    progress: bool = False,
    bootstrap: int | None = None,
    seed: int = 2021,
    plugins: Plugins = None,
) -> ForecastResult:
    """Forecast the `tau`-quantile and the shortfall of each return after the first `window`.

    models: names or equations as in `fit`; garch, gjr or tgarch, each also with -normal;
        riskmetrics; hsN as in hs250; or a function of your own, with any settings given by
        `functools.partial`.
    refit: the days between fits; 0 fits once.
    expanding: fit all earlier returns, rather than the last `window`.
    x: exogenous series by name, each with a value for each return.
    lag_range: the lowest and highest coefficient on f[t-1]; by default (0, 0.95).
    init, G: as in `fit`.
    jobs: the number of worker processes; by default one for each core.
    progress: show a bar on standard error.
    bootstrap: a number of draws, such as 199, for backtests that allow for the fitting. Each draw
        repeats all the fits.
    seed: of those draws.
    plugins: files or decorated functions. Their forecasters can then be given by name, and their
        backtests are run beside ours.

    >>> import caviar_mc as cm
    >>> y = cm.simulate({"variance": "0.05 + 0.9 * h[t-1] + 0.05 * y[t-1]^2"}, 1500)
    >>> result = cm.forecast(y, ["sav", "gjr"], window=1000, refit=250, bootstrap=19, jobs=1)
    >>> result.quantiles["gjr"].shape
    (500,)
    >>> sorted(result.backtests["sav"].bootstrap_p_values)
    ['christoffersen', 'dq', 'duration', 'independence', 'kupiec']
    """
    settings = ForecastSettings.parse(
        {"models": models, "tau": tau, "lag_range": lag_range, "init": init, "G": G}
        | {"window": window, "refit": refit, "expanding": expanding}
        | {"bootstrap": bootstrap, "seed": seed}
    )
    workers = Workers(worker_count(jobs), progress)
    return forecast_series(as_real_series(y, x), settings, Catalogue.load(plugins), workers)


def forecast_series(
    data: RealSeries, given: ForecastSettings, catalogue: Catalogue, workers: Workers
) -> ForecastResult:
    forecasters = _forecasters(given, catalogue)
    schedule = Schedule(
        data.y, given.tau, given.window, given.refit, given.expanding, data.x, Stream(given.seed)
    )
    battery = Battery(catalogue.backtests, given.seed)
    return ForecastResult(
        RollingForecasts.make(data, schedule, forecasters, battery, given.bootstrap, workers)
    )


def _forecasters(given: ForecastSettings, catalogue: Catalogue) -> dict[str, Forecaster]:
    """`lag_range` and `G` go to the models that have a use for them; some model must."""
    if not 1 <= len(given.models) <= limits.METHODS:
        raise InputError(f"give from 1 to {limits.METHODS} models, not {len(given.models)}")
    forecasters: dict[str, Forecaster] = {}
    for model in given.models:
        if isinstance(model, str):
            name = model.strip()
            forecaster = catalogue.forecaster(name, given.lag_range, given.init, given.G)
        elif callable(model):
            function, settings = (
                (model.func, model.keywords) if isinstance(model, partial) else (model, {})
            )
            with under("models"):
                catalogue, name = catalogue.adopting(function, "forecaster")
                call = catalogue.of_kind("forecaster")[name].call(settings)
            name, forecaster = call.describe(), PluginForecaster(call)
        else:
            raise InputError("each must be a name, an equation or a function", ("models",))
        if name in forecasters:
            raise InputError(f"the model '{name}' is given twice")
        forecasters[name] = forecaster
    check_settings_used(forecasters.values(), given.lag_range, given.G)
    return forecasters
