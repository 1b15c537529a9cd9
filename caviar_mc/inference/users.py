"""A user's density, test or backtest as a method, and what those functions are shown."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
from pydantic import Field, InstanceOf

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction, parse_restriction
from caviar_mc.errors import InputError, StatisticAlone, under
from caviar_mc.inference.backtests import BacktestMethod, whose
from caviar_mc.inference.bootstrap import Draw, Fitter, shared_bootstrap
from caviar_mc.inference.case import MethodInputs
from caviar_mc.inference.densities import Density, DensityInputs
from caviar_mc.inference.hypothesis import TestResult, covariance
from caviar_mc.inference.method import BootstrapMethod, Densities, Method, Outcome
from caviar_mc.inference.restriction_tests import Wald
from caviar_mc.models.estimators import Fit
from caviar_mc.models.forecasts import ForecastSample
from caviar_mc.runtime.settings import Settings
from caviar_mc.runtime.streams import Stream
from caviar_mc.runtime.user_function import Call, UserFunction, shown


@dataclass(frozen=True, eq=False)
class NullView:
    """The null hypothesis R β = gamma."""

    R: Array
    gamma: Array


class FitView:
    """A fitted CAViaR model."""

    def __init__(
        self,
        fit: Fit,
        context: DensityInputs,
        fit_under: Callable[[Restriction], Fit] | None = None,
    ) -> None:
        self._fit, self._context, self._fit_under = fit, context, fit_under or fit.restricted

    def __repr__(self) -> str:
        pairs = zip(self.names, self.params, strict=True)
        params = ", ".join(f"{name}={value:.4g}" for name, value in pairs)
        return f"{type(self).__name__}(tau={self.tau:g}, {params}, loss={self.loss:.6g})"

    @property
    def y(self) -> Array:
        """The returns that were fitted, shape (T,)."""
        return self._fit.sample.y.copy()

    @property
    def tau(self) -> float:
        """The quantile level."""
        return self._fit.sample.tau

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients' names, in the order of `params`."""
        return self._fit.formula.names

    @property
    def params(self) -> Array:
        """The estimates, shape (k,)."""
        return self._fit.params.copy()

    @property
    def loss(self) -> float:
        """RQ, the sum of the check losses."""
        return self._fit.loss

    @property
    def quantiles(self) -> Array:
        """The fitted quantile f_t of each return."""
        return self._fit.quantiles.copy()

    @property
    def residuals(self) -> Array:
        """y_t − f_t."""
        return self._fit.residuals.copy()

    @property
    def gradient(self) -> Array:
        """∂f_t/∂β, shape (T, k)."""
        return self._fit.gradient.copy(order="K")

    def covariance(self, density: Any = None, **settings: Any) -> Array:
        """The covariance of the estimates, by a `density`: its name, or a function."""
        from caviar_mc.inference.registry import Catalogue  # which needs this module

        wald = Catalogue().method(settings | {"test": "wald", "density": density})
        assert isinstance(wald, Wald)
        wald.check(self._fit.formula, self.tau, self._fit.sample.y.size)
        return covariance(self._fit, wald.density, self._context)

    def restricted(self, null: Any) -> "FitView":
        """The fit under a null: a test's `null`, words such as "b2 = b3", or {"R", "gamma"}.

        >>> import caviar_mc as cm
        >>> fit = cm.fit(cm.simulate("norm(u) * (1 + 0.3 * abs(y[t-1]))", 500))
        >>> fit.restricted("b2 = b3").loss >= fit.loss
        True
        """
        if null is None:
            raise InputError("there is no restriction to fit under; give one, such as b2 = b3")
        if hasattr(null, "R") and hasattr(null, "gamma"):
            null = {"R": null.R, "gamma": null.gamma}
        with under("restriction"):
            restriction = parse_restriction(null, self.names)
        return FitView(self._fit_under(restriction), self._context, self._fit_under)


class _Calling(Settings):
    """What comes of holding a user's function."""

    call: InstanceOf[Call] = Field(exclude=True)

    @property
    def revision(self) -> str:
        return self.call.function.digest

    @property
    def param_names(self) -> set[str]:
        return self.call.param_names

    def at(self, params: Mapping[str, float]) -> Self:
        return self.model_copy(update={"call": self.call.at(params)})


class PluginDensity(_Calling, Density):
    def estimate(self, fit: Fit, context: DensityInputs) -> Array:
        returned = self.call(FitView(fit, context), seed=context.seed)
        density = self.call.series(returned, fit.sample.y.size, "a density for each return")
        self.call.finite(density)
        return density

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        return {"density": self.density} | self.call.as_dict()

    def describe(self) -> str:
        return self.call.describe()


class _PluginMethod(_Calling, BootstrapMethod):
    @property
    def calls_plugin(self) -> bool:
        return True

    @property
    def has_one_null_distribution(self) -> bool:
        return False  # its statistic may have a sign, or be a count

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        return super().as_dict(defaults=defaults) | self.call.as_dict()

    def _read(self, returned: Any) -> tuple[float, float | None]:
        """The statistic, and the p-value if there is one. SciPy's results have both."""
        if hasattr(returned, "statistic"):
            p_value = getattr(returned, "p_value", getattr(returned, "pvalue", None))
            returned = returned.statistic if p_value is None else (returned.statistic, p_value)
        if isinstance(returned, np.ndarray) and returned.shape == (2,):
            returned = tuple(returned)
        is_pair = isinstance(returned, tuple | list) and len(returned) == 2
        values = [_number(part) for part in (returned if is_pair else [returned])]
        numbers = [value for value in values if value is not None]
        if len(numbers) < len(values):
            expected = "(statistic, p_value) or a statistic, as single numbers"
            raise self.call.misuse(f"must return {expected}, but returned {shown(returned)}")
        if is_pair and (numbers[1] < 0 or numbers[1] > 1):
            cause = f"returned a p-value outside [0, 1]: {numbers[1]:.6g}"
            raise self.call.misuse(f"{cause}; the statistic comes first")
        self.call.finite(np.array(numbers))
        return numbers[0], numbers[1] if is_pair else None

    def _result(self, returned: Any, df: int) -> TestResult:
        statistic, p_value = self._read(returned)
        if p_value is None:
            remedy = "return (statistic, p_value), or rank it with a bootstrap of, say, 199 draws"
            raise self.call.misuse(f"returns a statistic alone; {remedy}", StatisticAlone)
        return TestResult(statistic, df, p_value)


class PluginTest(_PluginMethod):
    """Its null is the restriction; without one, that the model is right."""

    @property
    def takes_restriction(self) -> bool:
        return True

    def run(self, inputs: MethodInputs) -> Outcome:
        null = inputs.restriction
        df = len(null.rows) if null else 0
        returned = self._apply(inputs.fit_under, null, inputs.context)
        if self.bootstrap is None:
            return Outcome(self._result(returned, df))
        statistic, bootstrap = self._read(returned)[0], shared_bootstrap(inputs.fit)
        measure = partial(self.of_draw, null and bootstrap.true_null(null))
        return self._ranked(inputs, bootstrap, measure, statistic, df)

    def statistic(
        self, fit_under: Fitter, null: Restriction | None, context: DensityInputs
    ) -> float:
        return self._read(self._apply(fit_under, null, context))[0]

    def of_draw(self, null: Restriction | None, draw: Draw) -> float:
        return self.statistic(draw.fit_under, null, draw.context)

    def explain(self, inputs: MethodInputs) -> Iterator[str]:
        yield f"code: {self.call.function.where}"

    def describe(self) -> str:
        return f"your test {self.call.describe()}{self._describe_draws()}"

    def _apply(self, fit_under: Fitter, null: Restriction | None, context: DensityInputs) -> Any:
        fit = FitView(fit_under(None), context, fit_under)
        return self.call(fit, null and NullView(null.R.copy(), null.gamma), seed=context.seed)


class PluginBacktest(_PluginMethod, BacktestMethod):
    def apply(self, sample: ForecastSample, seed: int | Stream = 0) -> TestResult:
        return self._result(self._apply(sample, seed), 0)

    def observed(self, sample: ForecastSample, seed: int | Stream) -> tuple[float, int]:
        return self._read(self._apply(sample, seed))[0], 0

    def describe(self) -> str:
        subject = f"{self.call.describe()} of {whose(self.forecasts)}"
        return f"your backtest {subject}{self._describe_draws()}"

    def _apply(self, sample: ForecastSample, seed: int | Stream) -> Any:
        shortfalls = None if sample.shortfalls is None else sample.shortfalls.copy()
        y, quantiles = sample.y.copy(), sample.quantiles.copy()
        return self.call(y, quantiles, shortfalls, sample.tau, seed=seed)


CLASSES: dict[str, type[_Calling]] = {
    "density": PluginDensity,
    "test": PluginTest,
    "backtest": PluginBacktest,
}


@dataclass(frozen=True)
class PluginChoice:
    """A function's entry in the table of tests or of densities. Its settings may name `params`."""

    function: UserFunction
    params: Collection[str]

    @property
    def where(self) -> str:
        return self.function.where

    def setting_names(self) -> list[str]:
        return [*self._ours, *self.function.types]

    def parse(self, given: Mapping[str, Any]) -> Any:
        ours = {key: value for key, value in given.items() if key in self._ours}
        theirs = {key: value for key, value in given.items() if key not in self._ours}
        call = self.function.call(theirs, self.params)
        return CLASSES[self.function.kind].parse(ours | {"call": call})

    def of(self, given: Mapping[str, Any], densities: Densities) -> Method:
        method: Method = self.parse(given)
        return method

    @property
    def _ours(self) -> list[str]:
        return [key for key in CLASSES[self.function.kind].model_fields if key != "call"]


def _number(value: Any) -> float | None:
    """One real number, even inside an array."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return float(value) if isinstance(value, Real) else None
