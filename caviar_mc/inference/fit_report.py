"""All that `fit` reports. What cannot be computed is None, with a warning."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np
from scipy.special import ndtr

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import NumericalError, PluginMisuse, StatisticAlone, option
from caviar_mc.inference.backtests import DynamicQuantileInSample
from caviar_mc.inference.battery import Backtest, backtest_fit
from caviar_mc.inference.bootstrap import Bootstrap, Measure, rank_test
from caviar_mc.inference.fitted import FittedSeries, fit_warnings
from caviar_mc.inference.hypothesis import TestResult, covariance
from caviar_mc.inference.intervals import (
    Interval,
    coefficient_interval,
    coefficient_measures,
    fixing,
    forecast_interval,
    forecast_measure,
)
from caviar_mc.inference.method import Method
from caviar_mc.inference.restriction_tests import InvertibleTest, LikelihoodRatio, Score, Wald
from caviar_mc.inference.users import PluginTest
from caviar_mc.models.equation import Equation
from caviar_mc.processes.tails import tail_sign
from caviar_mc.runtime.settings import Integer, Probability, Settings
from caviar_mc.runtime.workers import Workers


class _Arguments(Settings):
    """So that errors speak of `level`, which a config calls `intervals`."""

    invert: Literal["score", "lr"]
    bootstrap: Integer
    level: Probability


def inverted_test(
    series: FittedSeries, test: object, density: Mapping[str, Any], bootstrap: object, level: object
) -> InvertibleTest:
    """The test whose inversion gives the intervals. Only the score test has a `density`."""
    given = _Arguments.parse({"invert": test, "bootstrap": bootstrap, "level": level})
    settings = {"test": given.invert, "bootstrap": given.bootstrap, "intervals": given.level}
    return series.method(InvertibleTest, {**density, **settings})


class SeriesBootstrap:
    """`inverted` is the test that gives the intervals, and holds their level and the draws."""

    def __init__(self, series: FittedSeries, inverted: InvertibleTest, workers: Workers) -> None:
        assert inverted.bootstrap is not None
        assert inverted.intervals is not None
        self.series, self.inverted, self._workers = series, inverted, workers
        self.draws, self.level = inverted.bootstrap, inverted.intervals
        self.bootstrap = Bootstrap(series.fit, series.data.y, series.data.x)
        self.of_coefficients = coefficient_measures(self.bootstrap, inverted.statistic)

    def measure(self, measures: Sequence[Measure]) -> Array:
        """Shape (measures, draws)."""
        return self.bootstrap.shared(measures, self.draws, self._workers, "Bootstrap")

    def interval(self, coefficient: int, values: Array) -> Interval:
        """From the draws' `values` of that coefficient's measure."""
        inputs, statistic = self.series.inputs(), self.inverted.statistic
        return coefficient_interval(inputs, statistic, coefficient, values, self.level)

    def intervals(self) -> dict[str, Interval]:
        table, names = self.measure(self.of_coefficients), self.series.fit.formula.names
        return {name: self.interval(j, table[j]) for j, name in enumerate(names)}

    def forecast_interval(self) -> Interval:
        (errors,) = self.measure([forecast_measure(self.bootstrap)])
        return forecast_interval(self.bootstrap, errors, self.level)


Named = dict[str, float | None]


@dataclass(frozen=True)
class RestrictionTest:
    label: str
    result: TestResult | None
    df: int
    density: str | None = None

    def to_dict(self) -> dict[str, Any]:
        unknown = {"statistic": None, "df": self.df, "p_value": None}
        return (asdict(self.result) if self.result else unknown) | {"density": self.density}


@dataclass
class BootstrapReport:
    """`inverted` names the test that gives the coefficients' intervals and p-values."""

    draws: int
    failed_draws: int
    level: float
    inverted: str
    intervals: dict[str, Interval | None] = field(default_factory=dict)
    p_values: Named = field(default_factory=dict)
    forecast_interval: Interval | None = None

    def to_dict(self) -> dict[str, Any]:
        settings = ("draws", "failed_draws", "level", "inverted")
        return {
            "bootstrap": {name: getattr(self, name) for name in settings},
            "intervals": {name: _ends(interval) for name, interval in self.intervals.items()},
            "bootstrap_p_values": self.p_values,
            "forecast_interval": _ends(self.forecast_interval),
        }


@dataclass
class FitReport:
    """`forecast` and `shortfall` are for the day after the data ends, on `forecast_after`."""

    equation: str
    tau: float
    n_obs: int
    loss: float
    params: Named
    std_errors: Named
    p_values: Named
    density: str
    on_bound: bool
    can_bootstrap: bool
    forecast: float
    value_at_risk: float
    shortfall: float | None
    forecast_after: str | None
    in_sample: Backtest
    out_of_sample: Backtest | None
    warnings: list[str]
    restriction: str | None = None
    tests: dict[str, RestrictionTest] = field(default_factory=dict)
    bootstrap: BootstrapReport | None = None

    def to_dict(self) -> dict[str, Any]:
        """In JSON's types."""
        content = asdict(self)
        del content["restriction"], content["tests"], content["bootstrap"]
        if self.restriction:
            tests = {name: test.to_dict() for name, test in self.tests.items()}
            content |= {"restriction": self.restriction, "tests": tests}
        return content | (self.bootstrap.to_dict() if self.bootstrap else {})


def fit_report(
    series: FittedSeries,
    density: Mapping[str, Any],
    workers: Workers,
    restriction: object = None,
    bootstrap: object = None,
    level: object = 0.95,
    invert: object = "lr",
) -> FitReport:
    """`density` holds its name, or None for each test's default, and its settings."""
    wald = series.method(Wald, {**density, "test": "wald"})
    if len(density) > 1 and not density.get("density"):  # they are settings of the Wald test's
        density = {**density, "density": wald.density.density}
    null = None if restriction is None else series.null(restriction)
    reporter = _Reporter(series, wald, null)
    score = (
        series.method(Score, {**density, "test": "score"})
        if null or bootstrap is not None
        else None
    )
    if null and score:
        reporter.add_tests(wald, score, has_bootstrap=bootstrap is not None)
    if bootstrap is not None:
        of_inverted = density if invert == "score" else {}
        inverted = inverted_test(series, invert, of_inverted, bootstrap, level)
        assert score is not None
        with reporter.attempting("bootstrap"):
            reporter.add_bootstrap(SeriesBootstrap(series, inverted, workers), score)
        reporter.add_backtests(inverted.bootstrap or 0, workers)
    reporter.report.warnings += series.battery.warnings
    return reporter.report


class _Reporter:
    def __init__(self, series: FittedSeries, wald: Wald, null: Restriction | None) -> None:
        self._series, self._null, fit = series, null, series.fit
        self._warnings = fit_warnings(series)
        self._dq = DynamicQuantileInSample(density=wald.density)
        errors = np.full(fit.params.size, np.nan)
        with self.attempting("standard errors"):
            errors = np.sqrt(covariance(fit, wald.density, series.context).diagonal())
        forecast = float(series.path[-1])
        self.report = FitReport(
            equation=fit.formula.equation(series.tau),
            tau=series.tau,
            n_obs=series.n_obs,
            loss=fit.loss,
            params=self._named(fit.params),
            std_errors=self._named(errors),
            p_values=self._named(2 * ndtr(-np.abs(fit.params) / errors)),
            density=wald.density.describe(),
            on_bound=fit.on_bound,
            can_bootstrap=isinstance(fit.formula, Equation),
            forecast=forecast,
            value_at_risk=tail_sign(series.tau) * forecast + 0.0,
            shortfall=_finite(series.next_shortfall),
            forecast_after=series.data.last_date,
            in_sample=backtest_fit(fit, self._dq, series.context),
            out_of_sample=series.out_of_sample,
            warnings=self._warnings,
            restriction=null.describe(fit.formula.names) if null else None,
        )

    @contextmanager
    def attempting(self, what: str) -> Iterator[None]:
        """Turn a numerical failure into a warning."""
        try:
            yield
        except PluginMisuse:
            raise
        except NumericalError as error:
            self._warnings.append(f"No {what}: {error}.")

    def add_tests(self, wald: Wald, score: Score, *, has_bootstrap: bool) -> None:
        inputs = self._series.inputs(self._null)
        methods: list[Method] = [wald, score, *self._series.catalogue.tests]
        for method in methods:
            result = None
            try:
                with self.attempting(f"{method.test} test"):
                    result = method.run(inputs).result
            except StatisticAlone:
                if not has_bootstrap:
                    remedy = option("bootstrap", 999)
                    self._warnings.append(f"{method.test} gives no p-value without {remedy}.")
                continue
            self._add_test(method.test, method.test, method, result)

    def add_bootstrap(self, drawn: SeriesBootstrap, score: Score) -> None:
        bootstrap, null, series = drawn.bootstrap, self._null, self._series
        methods: dict[str, InvertibleTest | PluginTest] = {}
        if null:
            methods = {"bootstrap": score, "lr": LikelihoodRatio()}
            methods |= {f"{one.test}_bootstrap": one for one in series.catalogue.tests}
        of_null = [bootstrap.recentred(one.statistic, null) for one in methods.values() if null]
        table = drawn.measure(
            [self._dq.of_draw, forecast_measure(bootstrap), *drawn.of_coefficients, *of_null]
        )
        of_dq, of_forecast, *of_coefficients = table[: len(table) - len(of_null)]

        failed = int(np.isnan(table[1:]).any(axis=0).sum())
        report = BootstrapReport(drawn.draws, failed, drawn.level, drawn.inverted.test)
        self.report.bootstrap = report
        self.report.in_sample = backtest_fit(series.fit, self._dq, series.context, of_dq)
        if failed:
            self._warnings.append(
                f"In {failed} of {drawn.draws} bootstrap draws a statistic failed and was left out."
            )
        self._add_coefficients(report, drawn, of_coefficients)
        with self.attempting("interval for the next day"):
            report.forecast_interval = forecast_interval(bootstrap, of_forecast, drawn.level)
        of_tests = table[len(table) - len(of_null) :]
        for (name, method), values in zip(methods.items(), of_tests, strict=True):
            assert null is not None
            result = self._ranked(f"{name} test", method, null, values)
            self._add_test(name, f"{method.test}, bootstrap", method, result)

    def add_backtests(self, draws: int, workers: Workers) -> None:
        series = self._series
        if series.out_of_sample is None:
            return
        with self.attempting("bootstrap of the backtests"):
            table = series.forecast_draws().shared(
                series.battery.measures, draws, workers, "Backtests"
            )
            self.report.out_of_sample = series.battery.with_bootstrap(
                series.out_of_sample, series.forecasts(), table
            )

    def _add_coefficients(
        self, report: BootstrapReport, drawn: SeriesBootstrap, table: list[Array]
    ) -> None:
        names = self._series.fit.formula.names
        for j, name in enumerate(names):
            report.intervals[name] = None
            with self.attempting(f"interval for {name}"):
                interval = report.intervals[name] = drawn.interval(j, table[j])
                self._warnings.extend(interval.remarks(name))
            is_zero = fixing(j, 0, len(names))
            result = self._ranked(f"p-value for {name}", drawn.inverted, is_zero, table[j])
            report.p_values[name] = result.p_value if result else None

    def _ranked(
        self, what: str, method: InvertibleTest | PluginTest, null: Restriction, values: Array
    ) -> TestResult | None:
        inputs = self._series.inputs(null)
        with self.attempting(what):
            observed = method.statistic(inputs.fit_under, null, inputs.context)
            return rank_test(observed, len(null.rows), values)
        return None

    def _add_test(self, name: str, label: str, method: Method, result: TestResult | None) -> None:
        assert self._null is not None
        density = method.density.density if isinstance(method, Wald | Score) else None
        self.report.tests[name] = RestrictionTest(label, result, len(self._null.rows), density)

    def _named(self, values: Array) -> Named:
        return dict(zip(self._series.fit.formula.names, map(_finite, values), strict=True))


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _ends(interval: Interval | None) -> list[float | None] | None:
    return [_finite(interval.low), _finite(interval.high)] if interval else None
