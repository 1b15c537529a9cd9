"""A user's backtest or measure as a method, and the forecast that those functions are shown."""

from collections.abc import Iterator
from typing import Any, ClassVar, Literal

from pydantic import InstanceOf

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import InputError, NotForecast, NumericalError
from caviar_mc.inference.case import TRUTH, Case
from caviar_mc.inference.hypothesis import TestResult
from caviar_mc.inference.method import BOOTSTRAP, Method, Outcome, whose
from caviar_mc.inference.users import PluginTest
from caviar_mc.models.forecasts import ForecastSample
from caviar_mc.processes.process import Aspect
from caviar_mc.runtime.streams import Stream
from caviar_mc.runtime.user_function import Call, kind_of, number_in


class ForecastView:
    """One forecaster's one-day-ahead forecasts. Each array has a value for each held-out day."""

    def __init__(self, case: Case, name: str, asker: Call) -> None:
        self._case, self._name, self._asker = case, name, asker
        self._sample = case.forecasts(name)

    def __repr__(self) -> str:
        return f"ForecastView({self._name}, tau={self.tau:g}, n_obs={self.y.size})"

    @property
    def y(self) -> Array:
        """The returns that were forecast."""
        return self._sample.y.copy()

    @property
    def tau(self) -> float:
        """The level of `quantiles` and `shortfalls`."""
        return self._sample.tau

    @property
    def quantiles(self) -> Array:
        """The forecast of each return's quantile."""
        return self.quantile(self.tau)

    @property
    def shortfalls(self) -> Array | None:
        """The mean beyond each quantile: None if none is forecast, and NaN on a day without."""
        return self.shortfall(self.tau)

    def quantile(self, level: float) -> Array:
        """The quantiles at another level. A model is fitted anew for each."""
        return self._at(level).quantiles.copy()

    def shortfall(self, level: float) -> Array | None:
        """The shortfalls at another level."""
        shortfalls = self._at(level).shortfalls
        return None if shortfalls is None else shortfalls.copy()

    @property
    def pit(self) -> Array:
        """The probability that the forecaster gave to a value at or below each return."""
        return self._whole("pit")

    @property
    def sd(self) -> Array:
        """The standard deviation that it forecast."""
        return self._whole("sd")

    def _at(self, level: float) -> ForecastSample:
        if not 0 < level < 1:
            raise self._asker.misuse(f"asks for the level {level}, which is not between 0 and 1")
        if level == self.tau:
            return self._sample
        if self._is_given:
            raise self._lacks(f"the level {level:g}", f"were given at {self.tau:g} alone")
        return self._case.at(float(level)).forecasts(self._name)

    def _whole(self, aspect: Aspect) -> Array:
        if (values := self._case.distribution(self._name, aspect)) is None:
            others = "truth, a dgp, GARCH, riskmetrics and historical simulation have one"
            raise self._lacks(aspect, f"are of one tail, with no whole distribution; {others}")
        return values.copy()

    @property
    def _is_given(self) -> bool:
        """Whether they were made elsewhere."""
        return self._case.is_real and not self._case.schedules

    def _lacks(self, what: str, cause: str) -> Exception:
        return self._asker.misuse(f"asks for {what}, but {whose(self._name)} {cause}", NotForecast)


class PluginBacktest(PluginTest):
    takes: ClassVar[tuple[str, ...]] = (*BOOTSTRAP, "forecasts")

    @property
    def title(self) -> str:
        subject = " against ".join(map(whose, self.forecasters))
        return f"your backtest {self.call.describe()} of {subject}"

    def _returned(
        self, case: Case, null: Restriction | None, seed: Stream, move: Any = None
    ) -> Any:
        views = [ForecastView(case, name, self.call) for name in self.forecasters]
        if self.call.function.arguments:
            return self.call(*views, seed=seed)
        (one,) = views
        return self.call(one.y, one.quantiles, one.shortfalls, one.tau, seed=seed)


class PluginComparison(PluginBacktest):
    """A backtest that can take two forecasts."""

    takes = (*PluginBacktest.takes, "against")

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if self.against is None and 1 not in self.call.function.arguments:
            raise InputError("this is required, but missing", ("against",))
        if self.against and self.bootstrap:
            cause = "no process is known under which two forecasters are as good as each other"
            raise InputError(f"{cause}; return a p-value of your own", ("bootstrap",))


class PluginMeasure(Method):
    """A method that tests nothing: its statistic is the measure of one forecaster."""

    test: Literal["measure"] = "measure"
    call: InstanceOf[Call]

    takes = ("forecasts",)

    @property
    def title(self) -> str:
        return f"your measure {self.call.describe()} of {whose(self.forecasts)}"

    @property
    def needs_truth(self) -> bool:
        return 1 not in self.call.function.arguments

    def apply(self, case: Case, null: Restriction | None, seed: Stream) -> Outcome:
        call, is_known = self.call, case.series.truth.knows_quantiles
        if self.forecasts == TRUTH and not is_known:
            return Outcome()
        has_truth = self.needs_truth or (is_known and 2 in call.function.arguments)
        views = [ForecastView(case, name, call) for name in (self.forecasts, *[TRUTH] * has_truth)]
        try:
            returned = call(*views, seed=seed)
        except NotForecast as error:  # it is asked of every forecaster, and may suit only some
            raise NumericalError(str(error)) from None
        if (value := number_in(returned)) is None:
            raise call.misuse(f"must return one number, but returned {kind_of(returned)}")
        call.finite(value)
        return Outcome(TestResult(value, 0, float("nan")))

    def explain(self, case: Case, null: Restriction | None, seed: Stream) -> Iterator[str]:
        yield f"code: {self.call.function.where}"

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        return super().as_dict(defaults=defaults) | {"measure": self.call.function.name}
