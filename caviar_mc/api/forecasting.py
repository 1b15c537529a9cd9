"""`forecast`: one-day-ahead forecasts over a moving window, and their result."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field

from caviar_mc import limits
from caviar_mc.api.inputs import as_mapping, as_real_series, pandas
from caviar_mc.arrays import Array, Dates
from caviar_mc.errors import InputError, NumericalError, PluginError, PluginMisuse, under
from caviar_mc.inference.battery import Backtest, Battery
from caviar_mc.inference.case import Case
from caviar_mc.inference.evaluation import Evaluation, evaluate, model_warnings
from caviar_mc.inference.method import DrawCount
from caviar_mc.inference.registry import Plugins, Registry
from caviar_mc.models.catalogue import ModelSettings
from caviar_mc.models.forecasts import ForecastSample
from caviar_mc.models.model import Model, Schedule
from caviar_mc.models.users import PluginForecaster
from caviar_mc.processes.process import Series
from caviar_mc.reports.series_summary import (
    forecast_html,
    forecast_page,
    forecast_summary,
    plot_forecasts,
)
from caviar_mc.runtime import files
from caviar_mc.runtime.interruptions import interruptible
from caviar_mc.runtime.settings import Integer, Probability, Seed, as_list, described
from caviar_mc.runtime.streams import Stream
from caviar_mc.runtime.threads import single_threaded
from caviar_mc.runtime.watch import watching
from caviar_mc.runtime.workers import Workers, worker_count
from caviar_mc.study.forecasters import as_if


class ForecastResult:
    """Each model's forecasts, under the name that it was given. Made by `caviar_mc.forecast`."""

    def __init__(self, case: Case, battery: Battery, draws: int | None, workers: Workers) -> None:
        self._samples, self._warnings = _forecasts(case, workers)
        case = replace(case, schedules={name: case.schedules[name] for name in self._samples})
        self._case, self._battery, self._draws = case, battery, draws
        self._bootstrapped: dict[str, int] = {}
        for name in case.schedules:
            found = [*model_warnings(case, name), *self._draw(name, workers)]
            self._warnings += [f"{name}: {text}" for text in found]

    def _draw(self, name: str, workers: Workers) -> Iterator[str]:
        """Make a forecaster's bootstrap draws, if any are asked for, and say what failed."""
        if not self._draws:
            return
        try:
            model = self._case.schedules[name].model
            if not (model.is_fitted or self._battery.own):
                raise NumericalError("it fits nothing, so there is nothing to allow for")
            if cause := model.why_no_null_process:
                raise NumericalError(cause)
            with single_threaded():
                self._case.draws(name)
        except NumericalError as error:
            yield f"no bootstrap: {error}."
            return
        self._bootstrapped[name] = self._draws
        if failed := self._battery.draw(
            self._case, name, self._draws, workers, f"{name}, bootstrap"
        ):
            yield f"{failed} of {self._draws} bootstrap draws failed, and were left out."

    def __repr__(self) -> str:
        case = self._case
        return (
            f"ForecastResult(models={list(self._samples)}, tau={case.tau:g}, n_obs={case.holdout})"
        )

    def _repr_html_(self) -> str:
        return forecast_html(self._evaluation)

    @property
    def returns(self) -> Array:
        """The returns that were forecast: all after the first window."""
        return self._case.series.y[self._case.T :].copy()

    @property
    def dates(self) -> Dates | None:
        """The dates of those returns, if the series had any."""
        dates = self._case.series.dates
        return None if dates is None else dates[self._case.T :].copy()

    @property
    def quantiles(self) -> dict[str, Array]:
        """The forecast of the quantile of each of those returns."""
        return {name: one.quantiles.copy() for name, one in self._samples.items()}

    @property
    def shortfalls(self) -> dict[str, Array]:
        """Each return's forecast shortfall; NaN where there is none, as beside a wrong sign."""
        none = np.full(self._case.holdout, np.nan)
        return {
            name: (none if one.shortfalls is None else one.shortfalls).copy()
            for name, one in self._samples.items()
        }

    @property
    def backtests(self) -> dict[str, Backtest]:
        """The backtests and average losses of each model."""
        return dict(self._evaluation.backtests)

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
        plot_forecasts(self._evaluation, Path(file))

    def report(self, file: str | os.PathLike[str]) -> None:
        """Write the summary and the plot as one HTML page that needs no other file."""
        files.write(Path(file), forecast_page(self._evaluation))

    @cached_property
    def _evaluation(self) -> Evaluation:
        case = self._case
        described = {name: one.model.describe(case.tau) for name, one in case.schedules.items()}
        evaluation = evaluate(case, described, self._battery, self._warnings, self._bootstrapped)
        return replace(evaluation, draws=self._draws)

    def _columns(self) -> dict[str, Any]:
        """One model's days, then the next one's."""
        days = self._case.series.written_days[self._case.T :]
        models = self._samples
        return {
            "t" if self.dates is None else "date": np.tile(days, len(models)),
            "model": np.repeat(list(models), days.size).tolist(),
            "return": np.tile(self.returns, len(models)),
            "quantile": np.concatenate(list(self.quantiles.values())),
            "shortfall": np.concatenate(list(self.shortfalls.values())),
            "exceedance": np.concatenate([one.hits for one in models.values()]).astype(int),
        }


NameOrFunction = str | Callable[..., Any] | Mapping[str, Any]


class ForecastSettings(ModelSettings):
    """The arguments of `forecast` that decide its numbers, other than the series."""

    models: Annotated[list[Any], BeforeValidator(as_list)]
    tau: Probability
    window: Integer = Field(ge=1)
    refit: Integer = Field(ge=0)
    expanding: bool
    bootstrap: DrawCount | None
    seed: Seed


def forecast(
    y: ArrayLike,
    models: NameOrFunction | Sequence[NameOrFunction] = "as",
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
    estimator: NameOrFunction | None = None,
) -> ForecastResult:
    """Forecast the `tau`-quantile and the shortfall of each return after the first `window`.

    models: names or equations as in `fit`; garch, gjr or tgarch, each also with -normal;
        riskmetrics; hsN as in hs250; a function of your own, with any settings given by
        `functools.partial`; or a mapping, as a config's forecaster: {"dgp": ...}, or
        {"model": ...} with settings other than those of the window.
    refit: the days between fits; 0 fits once.
    expanding: fit all earlier returns, rather than the last `window`.
    x: exogenous series by name, each with a value for each return.
    lag_range: the lowest and highest coefficient on f[t-1]; by default (0, 0.95).
    init, G, estimator: as in `fit`.
    jobs: the number of worker processes; by default one for each core.
    progress: show a bar on standard error.
    bootstrap: a number of draws, such as 199, for backtests that allow for the fitting. Each draw
        repeats all the fits.
    seed: of those draws.
    plugins: files or decorated functions. Their models can then be given by name, and their
        backtests and measures are run beside ours.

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
        | {"bootstrap": bootstrap, "seed": seed, "estimator": estimator}
    )
    return forecast_series(as_real_series(y, x), settings, plugins, jobs, progress=progress)


def forecast_series(
    data: Series, given: ForecastSettings, plugins: Plugins, jobs: int | None, *, progress: bool
) -> ForecastResult:
    """Every model is checked before any is fitted."""
    registry, workers = Registry.load(plugins), Workers(worker_count(jobs), progress)
    models = _forecasters(given, registry, list(data.x))
    has_plugins = registry.functions or any(model.calls for model in models.values())
    with interruptible(), watching() if has_plugins else nullcontext():
        case = _checked_case(data, models, given)
        battery = Battery.of(registry, Stream(given.seed))
        return ForecastResult(case, battery, given.bootstrap, workers)


def _checked_case(data: Series, models: Mapping[str, Model], given: ForecastSettings) -> Case:
    seed, window = Stream(given.seed), given.window
    if window >= data.y.size:
        cause = f"{window} leaves none of the {data.y.size} returns to forecast"
        raise InputError(cause, ("window",))
    for name, model in models.items():
        with under(f"model '{name}'"):
            model.check(window, given.tau)
            try:
                model.check_data(data, window, given.tau, seed)
            except PluginMisuse:
                raise
            except PluginError:  # its forecasts will say on which day, and cost no other model
                pass
    for name in data.x:
        if not any(model.uses(name) for model in models.values()):
            raise InputError(
                f"no model uses the series '{name}'; give an equation with {name}[t-1], or leave "
                "the series out"
            )
    timing = window, given.refit, given.expanding
    schedules = {name: Schedule(model, *timing) for name, model in models.items()}
    return Case(data, given.tau, window, schedules, dict.fromkeys(models, seed), is_real=True)


def _forecasts(case: Case, workers: Workers) -> tuple[dict[str, ForecastSample], list[str]]:
    """Each model's, and a warning for each of the user's that fails. Some model must remain."""
    samples, failures = {}, []
    for name in case.schedules:
        try:
            samples[name] = case.forecasts(name, workers)
        except PluginMisuse:
            raise
        except PluginError as error:
            when = "" if error.day is None else f" at its refit for {_day(case.series, error.day)}"
            failures.append(PluginError(f"{name} failed{when}: {error}", error.trace))
        except NumericalError as error:
            raise NumericalError(f"model '{name}': {error}") from None
    if not samples:
        raise failures[0]
    return samples, [f"{failure}. It is left out." for failure in failures]


def _day(series: Series, day: int) -> str:
    if day == series.y.size:
        return "the day after the series"
    if series.dates is None:
        return f"day {day + 1}"
    return str(np.datetime_as_string(series.dates[day], "auto"))


def _forecasters(
    given: ForecastSettings, registry: Registry, series: list[str]
) -> dict[str, Model]:
    """`lag_range`, `estimator` and `G` go to the models that have a use for them; some must."""
    if not 1 <= len(given.models) <= limits.METHODS:
        raise InputError(f"give from 1 to {limits.METHODS} models, not {len(given.models)}")
    registry, shared = registry.naming(
        {key: getattr(given, key) for key in ModelSettings.model_fields}
        | {"estimator": given.estimator and as_mapping(given.estimator, "name")}
    )
    forecasters: dict[str, Model] = {}
    for model in given.models:
        with under("models") if not isinstance(model, str) else nullcontext():
            registry, written = registry.naming(as_mapping(model))
            name, forecaster = _forecaster(written, shared, registry, given.tau, series)
        if name in forecasters:
            raise InputError(f"the model '{name}' is given twice")
        forecasters[name] = forecaster
    given.check_used(forecasters.values())
    return forecasters


def _forecaster(
    written: dict[str, Any],
    shared: dict[str, Any],
    registry: Registry,
    tau: float,
    series: list[str],
) -> tuple[str, Model]:
    """A model's name, and the model. Its own settings go before the `shared` ones."""
    if "dgp" in written:
        model = as_if(written, tau, series)
        return model.process.describe(), model
    if not isinstance(written.get("model"), str):
        raise InputError("each must be a name, an equation, a function or a mapping")
    own, name = registry.own_settings(written), written.pop("model").strip()
    ours = {key: value for key, value in written.items() if key not in own}
    forecaster = registry.forecaster(name, ModelSettings.parse(shared | ours), own)
    ModelSettings.parse(ours).check_used([forecaster])
    if isinstance(forecaster, PluginForecaster):
        return forecaster.call.describe(), forecaster
    return described(name, written), forecaster
