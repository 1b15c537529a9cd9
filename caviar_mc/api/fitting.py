"""`fit`: a CAViaR model for one series or for several, and its result."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from caviar_mc.api.inputs import as_mapping, as_real_series, as_system, pandas
from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction, parse_restriction
from caviar_mc.errors import InputError, under
from caviar_mc.inference.backtests import InSampleDQ, fitted_hits
from caviar_mc.inference.battery import (
    Backtest,
    Battery,
    backtest_fit,
    cases_by_series,
    fitted_paths,
)
from caviar_mc.inference.case import FITTED, Case
from caviar_mc.inference.fit_report import (
    FitReport,
    check_real,
    fit_report,
    inverted_test,
    suited_method,
)
from caviar_mc.inference.hypothesis import TestResult, covariance
from caviar_mc.inference.intervals import (
    ForecastError,
    coefficient_interval,
    coefficient_measures,
    forecast_interval,
)
from caviar_mc.inference.needs import expect_kernels
from caviar_mc.inference.registry import Plugins, Registry
from caviar_mc.inference.restriction_tests import Wald
from caviar_mc.inference.users import FitView
from caviar_mc.models.catalogue import MODELS, SYSTEM, ModelSettings
from caviar_mc.models.caviar import Caviar
from caviar_mc.models.forecasts import Forecasts
from caviar_mc.models.formula import Init, check_regressors
from caviar_mc.models.garch import GarchModel
from caviar_mc.models.garch_coefficients import with_coefficients
from caviar_mc.models.model import Schedule
from caviar_mc.processes.process import Series
from caviar_mc.processes.tails import Hits
from caviar_mc.reports.series_summary import fit_html, fit_summary
from caviar_mc.runtime.settings import Integer, Probability, Seed
from caviar_mc.runtime.streams import Stream
from caviar_mc.runtime.workers import ALONE, Workers, worker_count

Named = str | Callable[..., Any]  # a built-in name, or a function of the user's own


class FitResult(FitView):
    """A fitted CAViaR model. Made by `caviar_mc.fit`; inference is computed on demand.

    Methods that take `density` and `**settings` take those of a config's methods, as in
    `covariance(density="knn", neighbours=60)`. The default is ARB, and the kernel for a score test.
    A density or a test may also be a function of your own. The examples use this fit:

    >>> import caviar_mc as cm
    >>> y = cm.simulate({"variance": "0.05 + 0.9 * h[t-1] + 0.05 * y[t-1]^2"}, 1500)
    >>> result = cm.fit(y, holdout=500)
    >>> result.std_errors("knn", neighbours=60).shape
    (4,)
    >>> result.test("b2 = b3", "lr", bootstrap=19).draws
    19
    >>> 0 < result.test(None, "dq", bootstrap=19).p_value <= 1
    True
    >>> low, high = result.forecast_interval(0.9, bootstrap=39)
    >>> low < result.forecast < high
    True
    >>> list(result.intervals(0.9, bootstrap=19))
    ['b0', 'b1', 'b2', 'b3']
    >>> print(result.summary().splitlines()[0])
    CAViaR fit at τ = 0.05 to 1000 returns
    """

    def __init__(self, case: Case, registry: Registry) -> None:
        super().__init__(case.fit(), case.series, case.seeds[FITTED])
        self._case, self._registry = case, registry

    def _repr_html_(self) -> str:
        return fit_html(self._report({}, 1))

    @property
    def n_obs(self) -> int:
        """The number of returns fitted."""
        return self._case.T

    @property
    def on_bound(self) -> bool:
        """Whether the estimates lie on or past the edge of the region searched."""
        return self._fit.on_bound

    @property
    def holdout_quantiles(self) -> Array:
        """The one-step forecast for each held-out return."""
        return self._ahead.quantiles[:-1].copy()

    @property
    def forecast(self) -> float:
        """The quantile for the day after the data ends."""
        return self._ahead.next_quantile

    @property
    def shortfall(self) -> float:
        """The expected shortfall for that day; NaN if the forecast has the wrong sign."""
        return self._ahead.next_shortfall

    @property
    def in_sample(self) -> Backtest:
        """The backtests of the fitted returns."""
        return backtest_fit(self._case, InSampleDQ.of({}), self._seed)

    @property
    def out_of_sample(self) -> Backtest | None:
        """The backtests of the held-out returns, if there are any."""
        return self._held_out

    def covariance(self, density: Named | None = None, **settings: Any) -> Array:
        """The covariance of the estimates, D⁻¹ A D⁻¹ / T."""
        wald = suited_method(
            self._case, self._registry, Wald, settings | {"test": "wald", "density": density}
        )
        return covariance(self._fit, wald.density, self._series, self._seed)

    def std_errors(self, density: Named | None = None, **settings: Any) -> Array:
        """The square roots of that covariance's diagonal."""
        return np.sqrt(self.covariance(density, **settings).diagonal())

    def test(
        self, restriction: Any, test: Named = "wald", density: Named | None = None, **settings: Any
    ) -> TestResult:
        """Test a restriction, or backtest the fit.

        restriction: words, as in "b2 = b3", or {"R", "gamma"}; None for a backtest.
        test: any test of a config, such as wald, score, lr or dq, or a function of your own.

        With `bootstrap=999`, and always for `lr`, the p-value is a rank among simulated series,
        and the result also counts its `draws` and `failed_draws`.
        """
        method = self._registry.method(settings | {"test": test, "density": density})
        if restriction is not None and not method.takes_restriction:
            raise InputError(
                f"'{method.test}' is a backtest; give None as its restriction", ("test",)
            )
        check_real(method, self._case, has_restriction=restriction is not None)
        case, null = self._case.afresh(), self._null(restriction)
        if flaw := method.flaw(case, null, self._seed):
            warnings.warn(flaw, stacklevel=2)
        return method.run(case, null, self._seed).result

    def intervals(
        self,
        level: float = 0.95,
        bootstrap: int = 999,
        *,
        invert: str = "lr",
        **settings: Any,
    ) -> dict[str, tuple[float, float]]:
        """For each coefficient, the least and greatest value that a bootstrap test accepts.

        `invert` is that test: `lr`, or `score`, which takes a density's `settings`. It does not
        rely on the series being near a location–scale process, but its intervals can be very wide.
        An end can be infinite. The summary says where an interval has holes or meets a bound.
        """
        case, asked = self._case, {"invert": invert, "bootstrap": bootstrap, "level": level}
        test, count, level = inverted_test(case, self._registry, settings, **asked)
        table = case.draws().table(coefficient_measures(test, case), count, ALONE)
        found = {
            name: coefficient_interval(test, case, self._seed, j, table[j], level)
            for j, name in enumerate(self.names)
        }
        return {name: (interval.low, interval.high) for name, interval in found.items()}

    def forecast_interval(self, level: float = 0.95, bootstrap: int = 999) -> tuple[float, float]:
        """A bootstrap interval for the true quantile of the day after the data ends."""
        case, asked = self._case, {"invert": "lr", "bootstrap": bootstrap, "level": level}
        _, count, level = inverted_test(case, self._registry, {}, **asked)
        (errors,) = case.draws().table([ForecastError.of(case)], count, ALONE)
        interval = forecast_interval(case, errors, level)
        return interval.low, interval.high

    def summary(
        self,
        density: Named | None = None,
        *,
        restriction: Any = None,
        bootstrap: int | None = None,
        level: float = 0.95,
        invert: str = "lr",
        jobs: int | None = 1,
        **settings: Any,
    ) -> str:
        """Coefficients, backtests, the forecast and the tests of any `restriction`, as text.

        bootstrap: a number of draws. It adds intervals of that `level`, made by the test `invert`,
            and bootstrap p-values of the coefficients, the tests and the backtests.
        jobs: the number of processes that share the draws; None for one on each core.
        """
        chosen = settings | {"density": density}
        return fit_summary(self._report(chosen, jobs, restriction, bootstrap, level, invert))

    def to_dict(
        self,
        density: Named | None = None,
        *,
        restriction: Any = None,
        bootstrap: int | None = None,
        level: float = 0.95,
        invert: str = "lr",
        jobs: int | None = 1,
        **settings: Any,
    ) -> dict[str, Any]:
        """The summary as JSON's types. What cannot be computed is None, and `warnings` says why."""
        chosen = settings | {"density": density}
        return self._report(chosen, jobs, restriction, bootstrap, level, invert).to_dict()

    def to_frame(self) -> Any:
        """A pandas DataFrame of the columns that `caviar-mc fit --out` writes."""
        return pandas().DataFrame(self._columns())

    def plot(self, file: str | os.PathLike[str]) -> None:
        """Draw the returns, the quantile and the exceedances into a PNG, PDF, SVG or JPEG file."""
        from caviar_mc.reports.series_plot import Panel, plot_series  # matplotlib is slow

        panels = {name: Panel(y, {self.tau: f}, hits) for name, y, f, hits in self._paths()}
        title = f"f[t] = {self._fit.formula.equation(self.tau)}"
        plot_series(Path(file), title, panels, dates=self._series.dates, holdout=self._case.holdout)

    @property
    def _ahead(self) -> Forecasts:
        """For the held-out days and the next."""
        return _forecasts(self._case)

    @cached_property
    def _held_out(self) -> Backtest | None:
        battery = Battery.of(self._registry, self._seed)
        return battery.backtest(self._case, FITTED) if self._case.holdout else None

    def _null(self, restriction: Any) -> Restriction | None:
        with under("restriction"):
            return None if restriction is None else parse_restriction(restriction, self.names)

    def _report(
        self,
        density: dict[str, Any],
        jobs: int | None,
        restriction: Any = None,
        *asked: object,
        progress: bool = False,
    ) -> FitReport:
        null, workers = self._null(restriction), Workers(worker_count(jobs), progress)
        return fit_report(self._case, self._registry, density, workers, null, *asked)

    _as_text = staticmethod(fit_summary)

    def _columns(self) -> dict[str, Any]:
        """The columns that `caviar-mc fit --out` writes."""
        series = self._series
        columns: dict[str, Any] = {"t" if series.dates is None else "date": series.written_days}
        for name, y, quantiles, hits in self._paths():
            own = {"return": y, "quantile": quantiles, "exceedance": hits.astype(int)}
            columns |= {f"{word}_{name}" if name else word: one for word, one in own.items()}
        return columns | {"sample": np.where(np.arange(series.y.size) < self.n_obs, "in", "out")}

    def _paths(self) -> Iterator[tuple[str, Array, Array, Hits]]:
        """Each series' name, and its returns, quantiles and exceedances on all days."""
        case, cases = self._case, cases_by_series(self._case)
        paths, fitted = fitted_paths(case), np.split(fitted_hits(self._fit), len(cases))
        for (name, alone), path, hits in zip(cases.items(), paths, fitted, strict=True):
            held_out = [alone.forecasts(FITTED).hits] if case.holdout else []
            yield name, alone.series.y, path[:-1], np.concatenate([hits, *held_out])


class SystemResult(FitResult):
    """A fit to several series. Arrays of days have a column for each; other results are by name.

    >>> import caviar_mc as cm
    >>> own = "norm(u) * (0.2 + 0.2 * abs({}[t-1])) + 0.7 * f[t-1]"
    >>> y = cm.simulate({"series": {name: own.format(name) for name in ("a", "b")}}, 500)
    >>> result = cm.fit(y, "mvcaviar")
    >>> result.quantiles.shape, list(result.forecast), result.test("no_spillover", "score").df
    ((500, 2), ['a', 'b'], 4)
    """

    @property
    def series(self) -> tuple[str, ...]:
        """The names, in the order of the columns."""
        return self._fit.formula.series_names

    @property
    def holdout_quantiles(self) -> Array:
        """The one-step forecasts for each held-out day."""
        return fitted_paths(self._case)[:, self.n_obs : -1].T

    @property
    def forecast(self) -> dict[str, float]:  # type: ignore[override]
        """The quantiles for the day after the data ends."""
        return {name: _forecasts(one).next_quantile for name, one in self._cases.items()}

    @property
    def shortfall(self) -> dict[str, float]:  # type: ignore[override]
        """The expected shortfalls for that day; NaN where the forecast has the wrong sign."""
        return {name: _forecasts(one).next_shortfall for name, one in self._cases.items()}

    @property
    def in_sample(self) -> dict[str, Backtest]:  # type: ignore[override]
        """The backtests of the fitted returns."""
        case, dq = self._case, InSampleDQ.of({})
        return {name: backtest_fit(case, dq, self._seed, i) for i, name in enumerate(self.series)}

    @property
    def out_of_sample(self) -> dict[str, Backtest] | None:  # type: ignore[override]
        """The backtests of the held-out returns, if there are any."""
        if not self._case.holdout:
            return None
        battery = Battery.of(self._registry, self._seed)
        return {name: battery.backtest(one, FITTED) for name, one in self._cases.items()}

    @cached_property
    def _cases(self) -> dict[str, Case]:
        return cases_by_series(self._case)


def _forecasts(case: Case) -> Forecasts:
    made = case.forecasts(FITTED).made
    assert made is not None
    return made


class FitSettings(ModelSettings):
    """The arguments of `fit` other than the series."""

    model: Any
    tau: Probability
    holdout: Integer = Field(ge=0)
    seed: Seed


def fit(
    y: ArrayLike | Mapping[str, ArrayLike],
    model: Named = "as",
    tau: float = 0.05,
    *,
    x: Mapping[str, ArrayLike] | None = None,
    holdout: int = 0,
    init: Init = "paper",
    estimator: Named | Mapping[str, Any] = "profile",
    G: float | None = None,
    seed: int = 2021,
    plugins: Plugins = None,
) -> FitResult:
    """Fit the conditional `tau`-quantile of the returns `y`: an array, list or pandas Series.

    model: sav, as, igarch, igjr, adaptive, an equation, or a function of your own; or garch, gjr or
        tgarch, each also with -normal, which are fitted by their likelihood. For mvcaviar, `y` is
        a DataFrame or a mapping of names to series, and the result has a column for each.
    x: the exogenous series that the equation uses, by name, each with a value for each return.
    holdout: how many of the last returns are kept out of the fit, for backtests.
    init: how the recursion starts: paper or engle-manganelli.
    estimator: profile, multistart, a function of your own, or a mapping of `name` and settings,
        such as {"name": "profile", "lag_range": (0, 0.95)}.
    G: the adaptive model's smoothing constant; by default 10.
    seed: of the random starts of multistart, of simulated ARB, and of the bootstrap.
    plugins: files or decorated functions. They can then be given by name, and the summary has
        their tests, backtests and measures.

    >>> import caviar_mc as cm
    >>> y = cm.simulate({"variance": "0.05 + 0.9 * h[t-1] + 0.05 * y[t-1]^2"}, 1500)
    >>> result = cm.fit(y, "sav", tau=0.05, holdout=500)
    >>> result.names, result.n_obs, result.forecast < 0
    (('b0', 'b1', 'b2'), 1000, True)
    """
    names: tuple[str, ...] = ()
    if isinstance(y, Mapping) or _is_system(model):
        if x is not None:
            raise InputError("several series take no x; give that series beside the others")
        data, names = as_system(y)
    else:
        data = as_real_series(y, x)
    given = {"model": model, "estimator": estimator, "tau": tau, "holdout": holdout}
    settings = FitSettings.parse(given | {"init": init, "G": G, "seed": seed})
    return fit_series(data, settings, plugins, names)


def fit_series(
    data: Series, given: FitSettings, plugins: Plugins, names: tuple[str, ...] = ()
) -> FitResult:
    """A system has the `names` of its series."""
    registry = Registry.load(plugins)
    model, T = _model(given, registry, names), data.y.size - given.holdout
    if given.holdout and T <= 0:
        cause = f"{given.holdout} leaves none of the {data.y.size} returns to fit"
        raise InputError(cause, ("holdout",))
    model.check(T, given.tau)
    model.formula.check_domains(data.x)
    expect_kernels([model])
    seeds = {FITTED: Stream(given.seed)}
    case = Case(data, given.tau, T, {FITTED: Schedule(model, T)}, seeds, is_real=True)
    check_regressors(model.formula, case.sample)
    if names:
        return SystemResult(case, registry)
    for name in data.x:
        if not model.uses(name):
            remedy = f"add a term such as c * {name}[t-1], or leave the series out"
            raise InputError(f"the model does not use the series '{name}'; {remedy}")
    return FitResult(case, registry)


def _is_system(model: object) -> bool:
    return isinstance(model, str) and model.strip().lower() == SYSTEM


def _model(given: FitSettings, registry: Registry, series: tuple[str, ...]) -> Caviar:
    garch = MODELS.get(given.model.strip().lower()) if isinstance(given.model, str) else None
    if series or not isinstance(garch, GarchModel):
        estimator = as_mapping(given.estimator, "name")
        if "name" in estimator:  # a key which, unlike `model`, does not say what kind a function is
            registry, estimator["name"] = registry.naming(estimator["name"], "estimator")
        registry, named = registry.naming(
            {"model": as_mapping(given.model), "estimator": estimator}
        )
        own = registry.own_settings(written := named["model"])
        for key in written.keys() - {"model", *own}:
            raise InputError("unknown key; give our own settings as arguments", ("model", key))
        settings = given.model_copy(update={"estimator": named["estimator"]})
        return registry.caviar(written.get("model"), settings, own, series)
    if (given.estimator, given.init, given.G) != ("profile", "paper", None):
        raise InputError("a GARCH model is fitted by its likelihood, and takes no other setting")
    return with_coefficients(garch)
