"""All that `fit` reports of a real case. What cannot be computed is None, with a warning."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, TypeVar

import numpy as np
from scipy.special import ndtr

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction, RestrictionError
from caviar_mc.errors import (
    InputError,
    NumericalError,
    PluginMisuse,
    StatisticAlone,
    by_caller,
    option,
)
from caviar_mc.inference.backtests import InSampleDQ
from caviar_mc.inference.battery import (
    Backtest,
    Battery,
    backtest_fit,
    cases_by_series,
    fitted_paths,
)
from caviar_mc.inference.case import FITTED, Case, Measure
from caviar_mc.inference.evaluation import finite_or_none
from caviar_mc.inference.hypothesis import TestResult, covariance
from caviar_mc.inference.intervals import (
    ForecastError,
    Interval,
    coefficient_interval,
    coefficient_measures,
    fixing,
    forecast_interval,
)
from caviar_mc.inference.method import Method
from caviar_mc.inference.needs import check_for_system, check_method
from caviar_mc.inference.registry import Registry
from caviar_mc.inference.restriction_tests import LikelihoodRatio, Score, Wald
from caviar_mc.models.catalogue import LAG_RANGE
from caviar_mc.models.caviar import (
    NO_MULTIPLE,
    multiple_serves,
    shortfall_multiple,
    shortfalls_of,
)
from caviar_mc.models.estimators import Fit
from caviar_mc.models.formula import LAG_BOUND, WHOLE_RANGE
from caviar_mc.models.garch_coefficients import GarchFormula
from caviar_mc.processes.process import Series
from caviar_mc.processes.tails import FAR_TAIL, tail_probability, tail_sign, wrong_sign
from caviar_mc.runtime.settings import Integer, Probability, Settings
from caviar_mc.runtime.workers import Workers

Named = dict[str, float | None]
SomeMethod = TypeVar("SomeMethod", bound=Method)

_NO_INTERVALS = "there are no bootstrap intervals for several series"
_OPTIMUM_UNSURE = (
    "The optimum is not assured: in simulated samples a far denser search often finds a slightly "
    "lower loss, at other coefficients. The score test of no_spillover does not use this fit."
)
_WALD_UNTRUSTED = (
    "Do not trust the Wald test, nor the standard errors and p-values of the coefficients: for "
    "several series they reject a true null far too often."
)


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
class SeriesReport:
    """What a fit says of one series. `forecast` and `shortfall` are for the next day."""

    forecast: float
    value_at_risk: float
    shortfall: float | None
    in_sample: Backtest
    out_of_sample: Backtest | None


@dataclass
class FitReport:
    """The data ends on `forecast_after`. `series` is by name, and a lone series has none."""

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
    forecast_after: str | None
    series: dict[str, SeriesReport]
    warnings: list[str]
    family: str
    restriction: str | None = None
    tests: dict[str, RestrictionTest] = field(default_factory=dict)
    bootstrap: BootstrapReport | None = None

    @property
    def is_system(self) -> bool:
        return len(self.series) > 1

    def to_dict(self) -> dict[str, Any]:
        """The report in JSON's types."""
        content = asdict(self)
        if not self.is_system:
            content |= content.pop("series")[""]
        del content["restriction"], content["tests"], content["bootstrap"], content["family"]
        if self.restriction:
            tests = {name: test.to_dict() for name, test in self.tests.items()}
            content |= {"restriction": self.restriction, "tests": tests}
        return content | (self.bootstrap.to_dict() if self.bootstrap else {})


def check_real(method: Method, case: Case, *, has_restriction: bool = True) -> None:
    tau, T, holdout = case.tau, case.T, case.holdout
    if case.model.formula.series_names:
        check_for_system(method)
    check_method(
        method, case.schedules, tau=tau, T=T, holdout=holdout, has_restriction=has_restriction
    )


def suited_method(
    case: Case, registry: Registry, kind: type[SomeMethod], settings: Mapping[str, Any]
) -> SomeMethod:
    """The method with these settings, which is of that `kind`, if it suits the real case."""
    method = registry.method(settings)
    assert isinstance(method, kind)
    if isinstance(method, Wald) and method.bootstrap:  # here it serves for its covariance alone
        raise InputError("standard errors take no bootstrap; see `intervals`", ("bootstrap",))
    check_real(method, case)
    return method


class _IntervalArguments(Settings):
    """The arguments of an interval. Errors then speak of `level`, not of a config's `intervals`."""

    invert: Literal["score", "lr"]
    bootstrap: Integer
    level: Probability


def inverted_test(
    case: Case, registry: Registry, density: Mapping[str, Any], **arguments: object
) -> tuple[Method, int, float]:
    """The test whose inversion gives intervals, its draws, and their level."""
    if case.model.formula.series_names:
        raise InputError(_NO_INTERVALS)
    given = _IntervalArguments.parse(arguments)
    settings = {"test": given.invert, "bootstrap": given.bootstrap, "intervals": given.level}
    method = suited_method(case, registry, Method, {**density, **settings})
    return method.having(intervals=None), given.bootstrap, given.level


def fit_report(
    case: Case,
    registry: Registry,
    density: Mapping[str, Any],
    workers: Workers,
    null: Restriction | None = None,
    bootstrap: object = None,
    level: object = 0.95,
    invert: object = "lr",
) -> FitReport:
    """`density` holds its name, or None for each test's default, and its settings."""
    wald = suited_method(case, registry, Wald, {**density, "test": "wald"})
    if len(density) > 1 and not density.get("density"):  # they are settings of the Wald test's
        density = {**density, "density": wald.density.density}
    estimator = case.model.estimator
    if bootstrap is not None and not estimator.minimises_loss:
        raise InputError(estimator.why_no_optimum, ("bootstrap",))
    reporter = _Reporter(case.afresh(), registry, wald, null)
    if case.model.formula.series_names:
        if (level, invert) != (0.95, "lr"):
            raise InputError(_NO_INTERVALS)
        settings = {**density, "test": "score", "bootstrap": bootstrap}
        reporter.add_system_tests(wald, suited_method(case, registry, Score, settings), workers)
    elif null and not estimator.minimises_loss:
        reporter.add_tests([wald], has_bootstrap=False)
    elif null or bootstrap is not None:
        score = suited_method(case, registry, Score, {**density, "test": "score"})
        if null:
            reporter.add_tests([wald, score], has_bootstrap=bootstrap is not None)
        if bootstrap is not None:
            asked = {"invert": invert, "bootstrap": bootstrap, "level": level}
            inverted = inverted_test(case, registry, density if invert == "score" else {}, **asked)
            with reporter.attempting("bootstrap"):
                reporter.add_bootstrap(*inverted, score, workers)
            with reporter.attempting("bootstrap of the backtests"):
                reporter.add_backtests(inverted[1], workers)
    reporter.report.warnings += reporter.battery.warnings
    return reporter.report


class _Reporter:
    """Fills in a report, part by part."""

    def __init__(
        self, case: Case, registry: Registry, wald: Wald, null: Restriction | None
    ) -> None:
        self._case, self._null, self._seed = case, null, case.seeds[FITTED]
        self._own_tests = registry.own("test")
        self.battery = Battery.of(registry, self._seed)
        self._dq, self._warnings = InSampleDQ(density=wald.density), _fit_warnings(case)
        fit, cases = case.fit(), cases_by_series(case)
        errors = np.full(fit.params.size, np.nan)
        with suppress(StatisticAlone), self.attempting("standard errors"):
            errors = np.sqrt(covariance(fit, wald.density, case.series, self._seed).diagonal())
        whose = "none from" if fit.own_covariance is None else "those of"
        self.report = FitReport(
            equation=fit.formula.equation(case.tau),
            tau=case.tau,
            n_obs=case.T,
            loss=fit.loss,
            params=self._named(fit.params),
            std_errors=self._named(errors),
            p_values=self._named(2 * ndtr(-np.abs(fit.params) / errors)),
            density=wald.density.describe()
            if fit.estimator.minimises_loss
            else f"{whose} {fit.estimator.name}",
            on_bound=fit.on_bound,
            can_bootstrap=fit.estimator.minimises_loss and not case.model.why_no_null_process,
            forecast_after=case.series.last_date,
            series={name: self._of_series(i, one) for i, (name, one) in enumerate(cases.items())},
            warnings=self._warnings,
            family="GARCH" if isinstance(fit.formula, GarchFormula) else "CAViaR",
            restriction=null.describe(fit.formula.names) if null else None,
        )

    def _of_series(self, number: int, alone: Case) -> SeriesReport:
        case, ahead = self._case, alone.forecasts(FITTED).made
        assert ahead is not None
        return SeriesReport(
            forecast=ahead.next_quantile,
            value_at_risk=tail_sign(case.tau) * ahead.next_quantile + 0.0,
            shortfall=finite_or_none(ahead.next_shortfall),
            in_sample=backtest_fit(case, self._dq, self._seed, number),
            out_of_sample=self.battery.backtest(alone, FITTED) if case.holdout else None,
        )

    @contextmanager
    def attempting(self, what: str) -> Iterator[None]:
        """Turn a numerical failure into a warning, unless the restriction is at fault."""
        try:
            yield
        except PluginMisuse:
            raise
        except RestrictionError as error:
            raise NumericalError(f"no {what} of {self.report.restriction}: {error}") from None
        except NumericalError as error:
            self._warnings.append(f"No {what}: {error}.")

    def add_tests(self, ours: list[Method], *, has_bootstrap: bool) -> None:
        for method in [*ours, *self._own_tests]:
            try:
                self._add_test(method.test, method)
            except StatisticAlone:
                if not has_bootstrap:
                    remedy = option("bootstrap", 999)
                    self._warnings.append(f"{method.test} gives no p-value without {remedy}.")

    def add_system_tests(self, wald: Wald, score: Score, workers: Workers) -> None:
        """Only `score` is bootstrapped: each draw of another test would need a full fit."""
        case, null = self._case, self._null
        if null is None:
            if score.bootstrap:
                example = by_caller("--test no_spillover", 'restriction="no_spillover"')
                raise InputError(f"for several series only a test has a bootstrap; add {example}")
            return
        self._add_test("wald", wald)
        self._add_test("score", score.having(bootstrap=None))
        for own in self._own_tests:
            self._warnings.append(f"Your test {own.test} is for one series, and was left out.")
        if case.model.formula.separates(null):
            self.report.restriction = "no_spillover"
        else:
            self._warnings.append(
                "Only for no_spillover has the size of these tests been measured, and nothing "
                "spills over in a bootstrap's draws."
            )
        if score.bootstrap:
            with self.attempting("bootstrap"):
                measures = [score.measure(case, null)]
                case.draws().table(measures, score.bootstrap, workers, "Bootstrap")
                self._add_test("bootstrap", score)

    def add_bootstrap(
        self, inverted: Method, count: int, level: float, score: Score, workers: Workers
    ) -> None:
        case, tests = self._case, {}
        if self._null:
            chosen: dict[str, Method] = {"bootstrap": score, "lr": LikelihoodRatio()}
            chosen |= {f"{one.test}_bootstrap": one for one in self._own_tests}
            tests = {name: one.having(bootstrap=count) for name, one in chosen.items()}
        dq, of_coefficients = self._dq.having(bootstrap=count), coefficient_measures(inverted, case)
        measures: list[Measure] = [dq.measure(case, None), ForecastError.of(case), *of_coefficients]
        measures += [one.measure(case, self._null) for one in tests.values()]
        table = case.draws().table(measures, count, workers, "Bootstrap")
        failed = int(np.isnan(table[1:]).any(axis=0).sum())
        report = self.report.bootstrap = BootstrapReport(count, failed, level, inverted.test)
        self.report.series[""].in_sample = backtest_fit(case, dq, self._seed)
        if failed:
            self._warnings.append(
                f"In {failed} of {count} bootstrap draws a statistic failed and was left out."
            )
        names = case.model.formula.names
        for j, name in enumerate(names):
            report.intervals[name] = None
            with self.attempting(f"interval for {name}"):
                interval = coefficient_interval(inverted, case, self._seed, j, table[2 + j], level)
                report.intervals[name] = interval
                self._warnings.extend(interval.remarks(name))
            result = self._result(f"p-value for {name}", inverted, fixing(j, 0, len(names)))
            report.p_values[name] = result.p_value if result else None
        with self.attempting("interval for the next day"):
            report.forecast_interval = forecast_interval(case, table[1], level)
        for name, method in tests.items():
            self._add_test(name, method)

    def add_backtests(self, count: int, workers: Workers) -> None:
        lone = self.report.series[""]
        if (backtest := lone.out_of_sample) is not None:
            self.battery.draw(self._case, FITTED, count, workers, "Backtests")
            lone.out_of_sample = self.battery.with_bootstrap(backtest, self._case, FITTED, count)

    def _result(self, what: str, method: Method, null: Restriction) -> TestResult | None:
        with self.attempting(what):
            return method.run(self._case, null, self._seed).result
        return None

    def _add_test(self, name: str, method: Method) -> None:
        assert self._null is not None
        result = self._result(f"{name} test", method, self._null)
        if result and (flaw := method.flaw(self._case, self._null, self._seed)):
            self._warnings.append(f"{flaw}.")
        label = f"{method.test}, bootstrap" if method.bootstrap else method.test
        density = (
            method.density.density
            if method.density and self._case.model.estimator.minimises_loss
            else None
        )
        self.report.tests[name] = RestrictionTest(label, result, self._null.df, density)

    def _named(self, values: Array) -> Named:
        return dict(zip(self._case.model.formula.names, map(finite_or_none, values), strict=True))


def _ends(interval: Interval | None) -> list[float | None] | None:
    return [finite_or_none(interval.low), finite_or_none(interval.high)] if interval else None


def _fit_warnings(case: Case) -> list[str]:
    fit, names = case.fit(), case.model.formula.series_names
    found = [_WALD_UNTRUSTED, _OPTIMUM_UNSURE] if names else []
    found += [*case.series.doubts, *_of_bound(fit)]
    returns = case.series.named(names or ("",))
    for (name, y), path in zip(returns.items(), fitted_paths(case), strict=True):
        own = [*Series(y).warnings, *_of_shortfall(fit, y[: case.T], path), *_of_sign(fit, path)]
        found += [f"{name}: {warning}" if name else warning for warning in own]
    return [*found, *fit.formula.warnings(fit.sample)]


def _of_shortfall(fit: Fit, y: Array, path: Array) -> Iterator[str]:
    tau, quantiles = fit.sample.tau, path[: y.size]
    shortfalls = shortfalls_of(quantiles, shortfall_multiple(y, quantiles, tau), tau)
    is_multiple = tail_probability(tau) <= FAR_TAIL and fit.formula.shortfall_multiple() is None
    if is_multiple and not multiple_serves(y, quantiles, shortfalls):
        yield f"The shortfall {NO_MULTIPLE}"


def _narrow_range() -> str:
    in_python = f'estimator={{"name": "profile", "lag_range": {LAG_RANGE}}}'
    return by_caller(f"--lag-range {LAG_RANGE[0]:g},{LAG_RANGE[1]:g}", in_python)


def _of_bound(fit: Fit) -> Iterator[str]:
    if not fit.on_bound:
        return
    text = "The fit is on the bound of the search, where the asymptotics fail."
    if fit.formula.series_names:
        text += " Such a fit can forecast badly."
    if fit.formula.has_one_lag:
        lag = fit.formula.lag_coefficient(fit.params)
        if abs(lag) > LAG_BOUND - 1e-6:
            text += f" Such a fit can forecast badly; try {_narrow_range()}."
        elif np.isclose(lag, fit.estimator.searched_lags, rtol=0, atol=1e-6).any():
            text += f" The coefficient on f[t-1] is at an end of {option('lag_range')}."
    yield text


def _of_sign(fit: Fit, path: Array) -> Iterator[str]:
    wrong = wrong_sign(path, fit.sample.tau)
    wrong[0] &= path[0] != 0  # where every regressor starts at 0, no lag range helps
    if tail_probability(fit.sample.tau) > FAR_TAIL or not wrong.any():
        return
    also = ", the next day included" if wrong[-1] else ""
    text = (
        f"The quantile has the wrong sign on {wrong.sum():,} of {wrong.size:,} days{also}; such "
        "days have no shortfall."
    )
    if fit.formula.has_one_lag:
        narrowed = fit.estimator.searched_lags != WHOLE_RANGE
        remedy = f"a narrower {option('lag_range')}" if narrowed else _narrow_range()
        text += f" Try {remedy}."
    yield text
