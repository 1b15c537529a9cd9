"""The backtests that are printed for a real series, and the `Backtest` that holds their results."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from html import escape
from typing import Self

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.errors import NotForecast, NumericalError, PluginError, PluginMisuse, StatisticAlone
from caviar_mc.inference.backtests import (
    EXCEEDANCE_TESTS,
    SHORTFALL_TESTS,
    ExceedanceTest,
    InSampleDQ,
    ShortfallTest,
    fitted_hits,
)
from caviar_mc.inference.case import FITTED, Case
from caviar_mc.inference.dq import dq_in_sample
from caviar_mc.inference.exceedances import (
    Light,
    christoffersen,
    independence,
    kupiec,
    traffic_light,
)
from caviar_mc.inference.hypothesis import TestResult
from caviar_mc.inference.method import Method
from caviar_mc.inference.registry import Registry
from caviar_mc.models.caviar import quantile_path, shortfall_multiple, shortfalls_of
from caviar_mc.models.forecasts import Forecasts, ForecastSample, average
from caviar_mc.processes.process import Series
from caviar_mc.processes.tails import Hits
from caviar_mc.runtime.streams import NO_SEED, Stream
from caviar_mc.runtime.workers import Workers

PValues = dict[str, float | None]

BASEL_DAYS = 250  # the year of trading days over which Basel counts exceedances


@dataclass(frozen=True)
class Backtest:
    """The backtests of one series of forecasts.

    A hit, or exceedance, is a return below its quantile, or above it where τ > 0.5. The losses are
    daily averages. Whatever was not or cannot be computed is None.

    n_obs, hits, hit_rate: the days, and the number and share of exceedances.
    tick_loss, fz0_loss: the mean losses.
    dq_p_value, kupiec_p_value, independence_p_value, christoffersen_p_value, duration_p_value:
        χ² approximations.
    exact_p_values: those five under the names dq, kupiec and so on, exact for true forecasts.
    bootstrap_p_values: the same, allowing for the fitting. In sample there is only dq.
    shortfall_p_value, shortfall_bootstrap_p_value: of the test that the shortfall is not too small.
    nolde_ziegel_p_value, mcneil_frey_p_value, each also with _bootstrap: of two two-sided tests.
    measures: the user's own that need no truth, by name.
    plugin_p_values, plugin_bootstrap_p_values: of the user's own backtests, by name.
    traffic_light, traffic_light_250: Basel's zone for all days, and for the last 250.
    hits_250: the exceedances of those last days.
    first_date, last_date, hit_dates: of dated returns, in ISO's form.
    dropped: how many days were left out for lack of a forecast or a return.

    The dates and `dropped` play no part in whether two backtests are equal.
    """

    n_obs: int
    hits: int
    hit_rate: float
    dq_p_value: float | None
    kupiec_p_value: float
    independence_p_value: float
    christoffersen_p_value: float
    tick_loss: float | None = None
    fz0_loss: float | None = None
    duration_p_value: float | None = None
    shortfall_p_value: float | None = None
    traffic_light: Light | None = None
    exact_p_values: PValues | None = field(default=None, hash=False)
    traffic_light_250: Light | None = None
    hits_250: int | None = None
    bootstrap_p_values: PValues | None = field(default=None, hash=False)
    shortfall_bootstrap_p_value: float | None = None
    plugin_p_values: PValues | None = field(default=None, hash=False)
    plugin_bootstrap_p_values: PValues | None = field(default=None, hash=False)
    first_date: str | None = field(default=None, compare=False)
    last_date: str | None = field(default=None, compare=False)
    hit_dates: list[str] | None = field(default=None, compare=False, repr=False)
    dropped: int = field(default=0, compare=False)
    nolde_ziegel_p_value: float | None = None
    nolde_ziegel_bootstrap_p_value: float | None = None
    mcneil_frey_p_value: float | None = None
    mcneil_frey_bootstrap_p_value: float | None = None
    measures: PValues | None = field(default=None, hash=False)

    def _repr_html_(self) -> str:
        """What a notebook shows: the fields that have a value."""
        rows: dict[str, object] = {}
        for name, value in vars(self).items():
            parts = value.items() if isinstance(value, dict) else [(None, value)]
            rows |= {f"{name}[{key!r}]" if key else name: part for key, part in parts}
        shown = {
            name: f"{one:.4g}" if isinstance(one, float) else one for name, one in rows.items()
        }
        cells = [
            f"<tr><th>{escape(name)}</th><td>{value}</td></tr>"
            for name, value in shown.items()
            if value is not None and name != "hit_dates"
        ]
        return f"<table>{''.join(cells)}</table>"


@dataclass(frozen=True)
class Battery:
    """Our backtests, and all of the user's that suit a real series; a `seed` serves any that draws.

    `warnings` gains a sentence for each of the user's that fails.
    """

    own: Sequence[Method] = ()
    seed: Stream = NO_SEED
    measures: Mapping[str, Method] = field(default_factory=dict)
    comparisons: Sequence[Method] = ()
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, registry: Registry, seed: Stream) -> Self:
        return cls(registry.own("backtest"), seed, registry.own_measures, registry.own_comparisons)

    def backtest(self, case: Case, name: str) -> Backtest:
        """The backtests of the forecasts of that name, taken as given."""
        sample, own = case.forecasts(name), [one.test for one in self.own]
        found = self._p_values(case, self._methods(case, name))
        measured = {
            key: self.result(case, one.having(forecasts=name)) for key, one in self.measures.items()
        }
        exact = [ExceedanceTest.of({"test": test, "exact": True}) for test in EXCEEDANCE_TESTS]
        last_year = sample.hits[-BASEL_DAYS:] if sample.y.size >= BASEL_DAYS else None
        return replace(
            _described(sample, sample.hits),
            dq_p_value=found["dq"],
            duration_p_value=found["duration"],
            shortfall_p_value=found["shortfall"],
            nolde_ziegel_p_value=found["nolde_ziegel"],
            mcneil_frey_p_value=found["mcneil_frey"],
            exact_p_values=self._p_values(case, [one.having(forecasts=name) for one in exact]),
            measures={key: one.statistic if one else None for key, one in measured.items()} or None,
            plugin_p_values={test: found[test] for test in own} or None,
            traffic_light=traffic_light(sample.hits, sample.p),
            traffic_light_250=None if last_year is None else traffic_light(last_year, sample.p),
            hits_250=None if last_year is None else int(last_year.sum()),
        )

    def draw(self, case: Case, name: str, count: int, workers: Workers, label: str) -> int:
        """Make the draws for `with_bootstrap`, once for all tests. Returns how many failed."""
        measures = [method.measure(case, None) for method in self._methods(case, name, count)]
        return int(np.isnan(case.draws(name).table(measures, count, workers, label)).all(0).sum())

    def with_bootstrap(self, backtest: Backtest, case: Case, name: str, count: int) -> Backtest:
        ranks = self._p_values(case, self._methods(case, name, count))
        return replace(
            backtest,
            bootstrap_p_values={test: ranks[test] for test in EXCEEDANCE_TESTS if test in ranks}
            or None,
            shortfall_bootstrap_p_value=ranks.get("shortfall"),
            nolde_ziegel_bootstrap_p_value=ranks.get("nolde_ziegel"),
            mcneil_frey_bootstrap_p_value=ranks.get("mcneil_frey"),
            plugin_bootstrap_p_values={one.test: ranks[one.test] for one in self.own} or None,
        )

    def result(self, case: Case, method: Method) -> TestResult | None:
        """None where there is none. If a user's function is the cause, a warning says so."""
        try:
            return method.run(case, None, self.seed).result
        except StatisticAlone:
            return None
        except NumericalError as error:
            if isinstance(error, PluginMisuse) and not isinstance(error, NotForecast):
                raise
            if method.call and (isinstance(error, PluginError) or method.test == "measure"):
                function = method.call.function
                warning = f"The {function.kind} {function.name} failed: {error}."
                self.warnings.extend({warning}.difference(self.warnings))
        return None

    def _methods(self, case: Case, name: str, draws: int | None = None) -> list[Method]:
        """Where nothing is fitted, ours have nothing for a bootstrap to allow for."""
        ours: list[Method] = [ExceedanceTest.of({"test": test}) for test in EXCEEDANCE_TESTS]
        ours += [ShortfallTest.of({"test": test}) for test in SHORTFALL_TESTS]
        if draws and not case.schedules[name].model.is_fitted:
            ours = []
        return [method.having(forecasts=name, bootstrap=draws) for method in (*ours, *self.own)]

    def _p_values(self, case: Case, methods: Sequence[Method]) -> PValues:
        results = {method.test: self.result(case, method) for method in methods}
        return {test: one.p_value if one else None for test, one in results.items()}


def backtest_fit(case: Case, dq: InSampleDQ, seed: Stream, series: int = 0) -> Backtest:
    """The backtests of the fitted days of one `series`. Only a system has several.

    Only `dq` allows for the fitting, and it may have a bootstrap.
    """
    fit, tau, count = case.fit(), case.tau, case.sample.series_count
    days, hits = slice(series * case.T, (series + 1) * case.T), fitted_hits(fit)
    y, quantiles = case.sample.y[days], fit.quantiles[days]
    multiple = fit.formula.shortfall_multiple() or shortfall_multiple(y, quantiles, tau)
    sample = ForecastSample(y, quantiles, shortfalls_of(quantiles, multiple, tau), tau)
    backtest = _described(sample, hits[days])
    if not fit.estimator.minimises_loss:
        return backtest
    with suppress(NumericalError):
        density = dq.density.estimate(fit, case.series, seed)
        result = dq_in_sample(hits, fit.gradient, density, sample.p, series, count)
        backtest = replace(backtest, dq_p_value=result.p_value)
        if dq.bootstrap:
            rank = dq.run(case, None, seed).result
            backtest = replace(backtest, bootstrap_p_values={"dq": rank.p_value})
    return backtest


def fitted_paths(case: Case) -> Array:
    """The quantile of each day and of the next, with a row for each series of the fit."""
    path = quantile_path(case.fit(), case.series.y, case.series.x)
    return path.reshape(case.sample.series_count, -1)


def cases_by_series(case: Case) -> dict[str, Case]:
    """Cases of one series each, which have the fit's forecasts. A lone series has no name."""
    if not (names := case.model.formula.series_names):
        return {"": case}
    cases, T, tau = {}, case.T, case.tau
    for (name, y), path in zip(case.series.named(names).items(), fitted_paths(case), strict=True):
        multiple = shortfall_multiple(y[:T], path[:T], tau)
        sample = Forecasts(path[T:], shortfalls_of(path[T:], multiple, tau)).beside(y[T:], tau)
        cases[name] = Case.of_forecasts(Series(y), {FITTED: sample})
    return cases


def _described(sample: ForecastSample, hits: Hits) -> Backtest:
    """The fields that are computed alike in sample and out of it."""
    return Backtest(
        n_obs=hits.size,
        hits=int(hits.sum()),
        hit_rate=float(hits.mean()),
        dq_p_value=None,
        kupiec_p_value=kupiec(hits, sample.p).p_value,
        independence_p_value=independence(hits, sample.p).p_value,
        christoffersen_p_value=christoffersen(hits, sample.p).p_value,
        tick_loss=average(sample.losses("tick")),
        fz0_loss=average(sample.losses("fz0")),
    )
