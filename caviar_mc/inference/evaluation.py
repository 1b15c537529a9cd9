"""Several forecasts of one series, set against the returns and against each other."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from itertools import combinations, product
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import NDArray

from caviar_mc.arrays import Array
from caviar_mc.errors import InputError, NumericalError, PluginError, option, under
from caviar_mc.inference.backtests import NEWEY_WEST_LAGS, diebold_mariano
from caviar_mc.inference.battery import Backtest, Battery
from caviar_mc.inference.bootstrap import ForecastBootstrap
from caviar_mc.inference.fitted import RealSeries
from caviar_mc.models.caviar import NO_MULTIPLE, Caviar, multiple_serves
from caviar_mc.models.forecasts import ForecastSample, Loss
from caviar_mc.models.model import Forecaster, Forecasts, Schedule
from caviar_mc.processes.tails import FAR_TAIL, tail_probability, wrong_sign
from caviar_mc.runtime.threads import single_threaded
from caviar_mc.runtime.workers import Workers

# With fewer expected exceedances, configs/backtesting/comparison_sizes.yaml finds up to thrice the
# nominal size.
_ENOUGH_TO_COMPARE = 50


@dataclass(frozen=True)
class Comparison:
    """A Diebold–Mariano test. The statistic is negative where `first` has the lower loss."""

    first: str
    second: str
    loss: Loss
    statistic: float | None
    p_value: float | None


@dataclass(frozen=True, eq=False)
class Evaluated:
    """One forecaster's record. `made` is None for forecasts that were made elsewhere."""

    sample: ForecastSample
    backtest: Backtest
    description: str = ""
    made: Forecasts | None = None
    lag_range: tuple[float, float] | None = None

    @property
    def next_quantile(self) -> float | None:
        return None if self.made is None else float(self.made.quantiles[-1])

    @property
    def next_shortfall(self) -> float | None:
        if self.made is None or self.made.shortfalls is None:
            return None
        return None if math.isnan(self.made.shortfalls[-1]) else float(self.made.shortfalls[-1])

    def to_dict(self) -> dict[str, Any]:
        counts = ("fits", "failed_fits", "fits_on_bound")
        return asdict(self.backtest) | {
            "tau": self.sample.tau,
            "forecast": self.next_quantile,
            "shortfall": self.next_shortfall,
            "description": self.description,
            "lag_range": self.lag_range and list(self.lag_range),
            **{name: getattr(self.made, name, 0) for name in counts},
            "wrong_sign": int(wrong_sign(self.sample.quantiles, self.sample.tau).sum()),
        }


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `forecast` and `backtest` report. `days` are the returns' dates, or their numbers."""

    models: Mapping[str, Evaluated]
    comparisons: Sequence[Comparison]
    days: NDArray[Any]
    warnings: Sequence[str]
    source: Sequence[str] = ()  # lines on the file that was read
    schedule: Schedule | None = None
    forecast_after: str | None = None  # the date after which the next day comes
    draws: int | None = None  # of a bootstrap
    can_bootstrap: bool = False

    @property
    def levels(self) -> list[float]:
        """Each τ, once."""
        return list(dict.fromkeys(model.sample.tau for model in self.models.values()))

    def dated(self) -> Self:
        """With the dates in each backtest, if the days are dates."""
        if self.days.dtype.kind != "M":
            return self
        is_daily = (self.days == self.days.astype("datetime64[D]")).all()
        dates = np.datetime_as_string(self.days, "D" if is_daily else "s")

        def with_dates(model: Evaluated) -> Evaluated:
            first, last = dates[[0, -1]].tolist()
            hits = dates[model.sample.hits].tolist()
            backtest = replace(model.backtest, first_date=first, last_date=last, hit_dates=hits)
            return replace(model, backtest=backtest)

        return replace(self, models={name: with_dates(one) for name, one in self.models.items()})

    def to_dict(self) -> dict[str, Any]:
        """In JSON's types. What cannot be computed is None."""
        settings = ("window", "refit", "expanding") if self.schedule else ()
        return {
            "tau": self.levels[0] if len(self.levels) == 1 else None,
            **{name: getattr(self.schedule, name) for name in settings},
            "n_obs": self.days.size,
            "forecast_after": self.forecast_after,
            "bootstrap": self.draws and {"draws": self.draws},
            "models": {name: model.to_dict() for name, model in self.models.items()},
            "comparisons": [asdict(pair) for pair in self.comparisons],
            "newey_west_lags": NEWEY_WEST_LAGS,
            "warnings": list(self.warnings),
        }


def compare(samples: Mapping[str, ForecastSample]) -> list[Comparison]:
    """Every pair of forecasts of one level, by both losses."""
    comparisons = []
    for (first, second), loss in product(_pairs(samples), get_args(Loss)):
        try:
            result = diebold_mariano(samples[first].losses(loss), samples[second].losses(loss))
        except NumericalError:
            comparisons.append(Comparison(first, second, loss, None, None))
        else:
            comparisons.append(Comparison(first, second, loss, result.statistic, result.p_value))
    return comparisons


def _pairs(samples: Mapping[str, ForecastSample]) -> list[tuple[str, str]]:
    return [(a, b) for a, b in combinations(samples, 2) if samples[a].tau == samples[b].tau]


def comparison_warnings(samples: Mapping[str, ForecastSample]) -> Iterator[str]:
    compared = [samples[first] for first, _ in _pairs(samples)]
    expected = min((sample.y.size * sample.p for sample in compared), default=math.inf)
    if expected < _ENOUGH_TO_COMPARE:
        yield (
            f"Only {expected:.3g} exceedances are expected. With fewer than {_ENOUGH_TO_COMPARE}, "
            "the Diebold–Mariano p-values can be much too small."
        )


@dataclass(frozen=True, eq=False)
class RollingForecasts:
    """`drawn` holds the backtests' statistics in a bootstrap's draws, or why there are none."""

    data: RealSeries
    schedule: Schedule
    forecasters: Mapping[str, Forecaster]
    forecasts: Mapping[str, Forecasts]
    battery: Battery
    draws: int | None = None
    drawn: Mapping[str, Array | str] = field(default_factory=dict)

    @classmethod
    def make(
        cls,
        data: RealSeries,
        schedule: Schedule,
        forecasters: Mapping[str, Forecaster],
        battery: Battery,
        draws: int | None,
        workers: Workers,
    ) -> Self:
        """Every forecaster is checked before any is fitted."""
        _check(forecasters, schedule)
        forecasts = {
            name: _forecast(name, one, schedule, workers) for name, one in forecasters.items()
        }
        drawn: dict[str, Array | str] = {}
        for name, forecaster in forecasters.items() if draws else ():
            try:
                forecaster.check_bootstraps()
                with single_threaded():
                    bootstrap = ForecastBootstrap(forecaster, schedule)
            except (InputError, NumericalError) as error:
                drawn[name] = str(error)
            else:
                label = f"{name}, bootstrap"
                drawn[name] = bootstrap.shared(battery.measures, draws or 0, workers, label)
        return cls(data, schedule, forecasters, forecasts, battery, draws, drawn)

    def evaluate(self) -> Evaluation:
        models = {name: self._evaluated(name) for name in self.forecasts}
        samples = {name: model.sample for name, model in models.items()}
        of_models = [f"{name}: {text}" for name in models for text in self._warnings(name)]
        return Evaluation(
            models,
            compare(samples),
            self.data.days[self.schedule.window :],
            [
                *self.data.warnings,
                *of_models,
                *self.battery.warnings,
                *comparison_warnings(samples),
            ],
            self.data.source,
            self.schedule,
            self.data.last_date,
            self.draws,
            any(one.has_null_process for one in self.forecasters.values()),
        )

    def _evaluated(self, name: str) -> Evaluated:
        forecaster, made, tau = self.forecasters[name], self.forecasts[name], self.schedule.tau
        sample = made.beside(self.schedule.returns, tau)
        backtest = self.battery.backtest(sample)
        if isinstance(table := self.drawn.get(name), np.ndarray):
            backtest = self.battery.with_bootstrap(backtest, sample, table)
        return Evaluated(sample, backtest, forecaster.describe(tau), made, forecaster.lag_range)

    def _warnings(self, name: str) -> Iterator[str]:
        forecaster, made, tau = self.forecasters[name], self.forecasts[name], self.schedule.tau
        if made.failed_fits:
            yield f"{made.failed_fits} of {made.fits} fits failed, and kept the last coefficients."
        is_far, wrong = tail_probability(tau) <= FAR_TAIL, wrong_sign(made.quantiles, tau)
        if is_far and wrong.any():
            also = ", the next day's included" if wrong[-1] else ""
            narrower = f" or a narrower {option('lag_range')}" if forecaster.lag_range else ""
            advice = f" A longer {option('window')}{narrower} may help." if made.fits else ""
            yield f"{wrong.sum()} quantile(s) have the wrong sign{also}.{advice}"
        if made.shortfalls is not None:
            if lacking := wrong_sign(made.shortfalls[:-1], tau).sum():
                yield f"{lacking} day(s) have no usable shortfall; FZ0 leaves them out."
            is_multiple = isinstance(forecaster, Caviar) and is_far
            if is_multiple and not multiple_serves(self.data.y, made.quantiles, made.shortfalls):
                yield f"the shortfall {NO_MULTIPLE}"
        if isinstance(table := self.drawn.get(name), str):
            yield f"no bootstrap: {table}."
        elif table is not None and (failed := np.isnan(table).all(axis=0).sum()):
            yield f"{failed} of {self.draws} bootstrap draws failed, and were left out."


def _check(forecasters: Mapping[str, Forecaster], schedule: Schedule) -> None:
    if schedule.window >= schedule.y.size:
        cause = f"{schedule.window} leaves none of the {schedule.y.size} returns to forecast"
        raise InputError(cause, ("window",))
    for name, forecaster in forecasters.items():
        with under(f"model '{name}'"):
            forecaster.check(schedule.window, schedule.tau)
            forecaster.check_data(schedule)
    for name in schedule.x:
        if not any(name in forecaster.exogenous_names for forecaster in forecasters.values()):
            raise InputError(
                f"no model uses the series '{name}'; give an equation with {name}[t-1], or leave "
                "the series out"
            )


def _forecast(name: str, forecaster: Forecaster, schedule: Schedule, workers: Workers) -> Forecasts:
    stretches: dict[int, Forecasts | str] = {}
    perform, days = partial(forecaster.stretches, schedule), forecaster.refit_days(schedule)
    try:
        for _, some in workers.share(perform, days, name, "fits"):
            stretches |= some
        with single_threaded():
            return forecaster.join(schedule, stretches)
    except PluginError:
        raise
    except NumericalError as error:
        raise NumericalError(f"model '{name}': {error}") from None
