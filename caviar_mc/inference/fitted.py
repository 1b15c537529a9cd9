"""A model fitted to a real series, and what follows from it without further settings."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import timezone
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from caviar_mc.arrays import Array, Dates
from caviar_mc.equations.restriction import Restriction, parse_restriction
from caviar_mc.errors import InputError, by_caller, option, under
from caviar_mc.inference.backtests import fitted_hits
from caviar_mc.inference.battery import Backtest, Battery
from caviar_mc.inference.bootstrap import ForecastBootstrap
from caviar_mc.inference.case import FITTED, MethodInputs
from caviar_mc.inference.densities import DensityInputs
from caviar_mc.inference.kernels import expect_kernels
from caviar_mc.inference.method import Method
from caviar_mc.inference.registry import Catalogue
from caviar_mc.models.adaptive import Adaptive
from caviar_mc.models.catalogue import parse_formula
from caviar_mc.models.caviar import (
    NO_MULTIPLE,
    Caviar,
    forecasts_of,
    multiple_serves,
    quantile_path,
    shortfall_multiple,
    shortfalls_of,
)
from caviar_mc.models.equation import Equation
from caviar_mc.models.estimators import Fit, parse_estimator, searched_lags
from caviar_mc.models.forecasters import LAG_RANGE
from caviar_mc.models.forecasts import ForecastSample
from caviar_mc.models.formula import LAG_BOUND, Init, Sample, check_length, check_regressors
from caviar_mc.models.model import Forecasts, Schedule
from caviar_mc.processes.tails import FAR_TAIL, Hits, tail_probability, wrong_sign
from caviar_mc.runtime.settings import Integer, Number, Probability, Seed, Settings
from caviar_mc.runtime.streams import Stream

# Liquid markets have a few percent of zero returns. From here on they shape the quantiles.
_MANY_ZEROS = 0.2


@dataclass(frozen=True, eq=False)
class RealSeries:
    """`y`, each exogenous series in `x`, and any `dates` have shape (n,)."""

    y: Array
    x: Mapping[str, Array] = field(default_factory=dict)
    dates: Dates | None = None
    data_warnings: tuple[str, ...] = ()
    source: tuple[str, ...] = ()  # lines on the file that was read
    utc: Dates | None = None  # the dates in UTC, where their offsets are known

    @property
    def days(self) -> NDArray[Any]:
        """The dates, or else the numbers from 1."""
        return np.arange(1, self.y.size + 1) if self.dates is None else self.dates

    @property
    def written_days(self) -> NDArray[Any]:
        """`days` for a file. Where the clocks go back, offsets from UTC keep the times in order."""
        if self.dates is None or self.utc is None or (self.dates[1:] > self.dates[:-1]).all():
            return self.days
        local, utc = (times.astype("datetime64[us]").tolist() for times in (self.dates, self.utc))
        pairs = zip(local, utc, strict=True)
        return np.array([t.replace(tzinfo=timezone(t - u)).isoformat() for t, u in pairs])

    @property
    def last_date(self) -> str | None:
        """The forecast for the next day is for the first day after this one."""
        if self.dates is None:
            return None
        day = self.dates[-1].astype("datetime64[D]")
        return str(day if day == self.dates[-1] else self.dates[-1].astype("datetime64[s]"))

    @property
    def warnings(self) -> list[str]:
        zeros = int(np.count_nonzero(self.y == 0))
        stale = (
            f"{zeros:,} of the {self.y.size:,} returns are exactly zero, as stale prices give. A "
            "quantile can then be 0, and the tests, which assume no ties, are unreliable."
        )
        return [*self.data_warnings, *([stale] if zeros > _MANY_ZEROS * self.y.size else [])]


SomeMethod = TypeVar("SomeMethod", bound=Method)


class FitSettings(Settings):
    """The arguments of `caviar_mc.fit` other than the series."""

    model: Any
    estimator: Any
    tau: Probability
    holdout: Integer = Field(ge=0)
    init: Init
    G: Number | None
    seed: Seed


@dataclass(frozen=True, eq=False)
class FittedSeries:
    """The fit's sample is all of the `data` but the holdout."""

    fit: Fit
    data: RealSeries
    catalogue: Catalogue

    @classmethod
    def of(cls, data: RealSeries, given: FitSettings, catalogue: Catalogue) -> Self:
        with under("model"):
            model = parse_formula(given.model, given.G)
        with under("estimator"):
            estimator = parse_estimator(given.estimator)
            estimator.check(model)
        T = data.y.size - given.holdout
        if given.holdout and T <= 0:
            cause = f"{given.holdout} leaves none of the {data.y.size} returns to fit"
            raise InputError(cause, ("holdout",))
        check_length(T, given.tau, model)
        fitted_x = {name: values[:T] for name, values in data.x.items()}
        sample = Sample.of(data.y[:T], given.tau, given.init, fitted_x)
        model.check_domains(data.x)
        expect_kernels(model, estimator)
        check_regressors(model, sample)
        for name in data.x:
            if name not in model.exogenous_names:
                remedy = f"add a term such as c * {name}[t-1], or leave the series out"
                raise InputError(f"the model does not use the series '{name}'; {remedy}")
        return cls(estimator.fit(model, sample, seed=given.seed), data, catalogue)

    @property
    def tau(self) -> float:
        return self.fit.sample.tau

    @property
    def n_obs(self) -> int:
        return self.fit.sample.y.size

    @property
    def holdout(self) -> int:
        return self.data.y.size - self.n_obs

    @property
    def context(self) -> DensityInputs:
        return DensityInputs(self.fit.seed)

    @cached_property
    def path(self) -> Array:
        """The quantile of every return, and of the next day's."""
        return quantile_path(self.fit, self.data.y, self.data.x)

    @cached_property
    def ahead(self) -> Forecasts:
        """For the held-out days and the next."""
        return forecasts_of(self.fit, self.data.y, self.data.x)

    @property
    def next_shortfall(self) -> float:
        assert self.ahead.shortfalls is not None
        return float(self.ahead.shortfalls[-1])

    @cached_property
    def hits(self) -> Hits:
        held_out = [self.forecasts().hits] if self.holdout else []
        return np.concatenate([fitted_hits(self.fit), *held_out])

    @cached_property
    def battery(self) -> Battery:
        return Battery(self.catalogue.backtests, Stream.of(self.fit.seed).seed)

    @cached_property
    def out_of_sample(self) -> Backtest | None:
        return self.battery.backtest(self.forecasts()) if self.holdout else None

    def forecasts(self, name: str = FITTED) -> ForecastSample:
        if name != FITTED:
            raise InputError("a fit has only its own forecasts; compare models with `forecast`")
        if not self.holdout:
            raise InputError(f"a backtest needs held-out days; give {option('holdout', 500)}")
        return self.ahead.beside(self.data.y[self.n_obs :], self.tau)

    def forecast_draws(self, name: str = FITTED) -> ForecastBootstrap:
        fit, data = self.fit, self.data
        schedule = Schedule(data.y, self.tau, self.n_obs, 0, x=data.x, seed=Stream.of(fit.seed))
        return ForecastBootstrap(Caviar(fit.formula, fit.estimator, fit.sample.init), schedule)

    def method(self, kind: type[SomeMethod], settings: Mapping[str, Any]) -> SomeMethod:
        """The method with these settings, which is of that `kind`, if it suits this fit."""
        method = self.catalogue.method(settings)
        assert isinstance(method, kind)
        method.check(self.fit.formula, self.tau, self.n_obs)
        return method

    def null(self, restriction: Any) -> Restriction:
        with under("restriction"):
            return parse_restriction(restriction, self.fit.formula.names)

    def inputs(self, null: Restriction | None = None) -> MethodInputs:
        return MethodInputs(self, self.context, null)

    def columns(self) -> dict[str, Any]:
        """The columns of `caviar-mc fit --out`."""
        return {
            "t" if self.data.dates is None else "date": self.data.written_days,
            "return": self.data.y,
            "quantile": self.path[:-1],
            "exceedance": self.hits.astype(int),
            "sample": np.where(np.arange(self.data.y.size) < self.n_obs, "in", "out"),
        }


_G_TIMES_DEVIATION = 10  # the default G, on returns in percent
_G_TOLERANCE = 5  # a factor, either way


def fit_warnings(series: FittedSeries) -> list[str]:
    fit = series.fit
    of_fit = [*_of_bound(fit), *_of_shortfall(series), *_of_sign(series), *_of_units(fit)]
    return [*series.data.warnings, *of_fit]


def _narrow_range() -> str:
    in_python = f'estimator={{"name": "profile", "lag_range": {LAG_RANGE}}}'
    return by_caller(f"--lag-range {LAG_RANGE[0]:g},{LAG_RANGE[1]:g}", in_python)


def _of_shortfall(series: FittedSeries) -> Iterator[str]:
    y, tau, quantiles = series.fit.sample.y, series.tau, series.path[: series.n_obs]
    shortfalls = shortfalls_of(quantiles, shortfall_multiple(y, quantiles, tau), tau)
    if tail_probability(tau) <= FAR_TAIL and not multiple_serves(y, quantiles, shortfalls):
        yield f"The shortfall {NO_MULTIPLE}"


def _of_bound(fit: Fit) -> Iterator[str]:
    if not fit.on_bound:
        return
    text = "The fit is on the bound of the search, where the asymptotics fail."
    if isinstance(fit.formula, Equation) and fit.formula.has_one_lag:
        lag = float(fit.formula.lag_matrix[0] @ fit.params)
        if abs(lag) > LAG_BOUND - 1e-6:
            text += f" Such a fit can forecast badly; try {_narrow_range()}."
        elif np.isclose(lag, searched_lags(fit.estimator), rtol=0, atol=1e-6).any():
            text += f" The coefficient on f[t-1] is at an end of {option('lag_range')}."
    yield text


def _of_sign(series: FittedSeries) -> Iterator[str]:
    wrong = wrong_sign(series.path, series.tau)
    wrong[0] &= series.path[0] != 0  # where every regressor starts at 0, no lag range helps
    if tail_probability(series.tau) > FAR_TAIL or not wrong.any():
        return
    also = ", the next day included" if wrong[-1] else ""
    text = (
        f"The quantile has the wrong sign on {wrong.sum():,} of {wrong.size:,} days{also}; such "
        "days have no shortfall."
    )
    if series.fit.formula.has_one_lag:
        narrowed = searched_lags(series.fit.estimator) != (-LAG_BOUND, LAG_BOUND)
        remedy = f"a narrower {option('lag_range')}" if narrowed else _narrow_range()
        text += f" Try {remedy}."
    yield text


def _of_units(fit: Fit) -> Iterator[str]:
    """The adaptive model alone is not the same in all units: G has those of 1/y."""
    if not isinstance(fit.formula, Adaptive):
        return
    deviation = float(fit.sample.y.std())
    suited = _G_TIMES_DEVIATION / deviation
    if not 1 / _G_TOLERANCE <= fit.formula.G / suited <= _G_TOLERANCE:
        yield (
            f"G = {fit.formula.G:g} is too {'small' if suited > fit.formula.G else 'large'} for "
            f"returns with a standard deviation of {deviation:.2g}, so the quantile is unreliable; "
            f"try {by_caller('--G ', 'G=')}{10.0 ** round(math.log10(suited)):g}."
        )
