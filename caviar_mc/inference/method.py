"""What every method is: it says what it needs, and turns a case into named numbers.

To add a test, subclass `Method` and list it in `registry.TESTS`. It names those of the common
settings that it `takes`; its own fields are its further settings. If it takes `bootstrap`, its
statistic is ranked among those of simulated cases, with no more code.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, InstanceOf
from pydantic.json_schema import SkipJsonSchema

from caviar_mc import limits
from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import InputError, suggest
from caviar_mc.inference.bootstrap import DrawnStatistic, enough_larger, rank_test
from caviar_mc.inference.case import FITTED, TRUTH, Case, Draws, Measure
from caviar_mc.inference.densities import DENSITIES, Density, Need
from caviar_mc.inference.hypothesis import TestResult, chi_squared
from caviar_mc.inference.intervals import (
    ForecastError,
    check_level,
    coefficient_interval,
    coefficient_measures,
    forecast_interval,
)
from caviar_mc.models.estimators import Fit
from caviar_mc.models.forecasts import ForecastSample
from caviar_mc.models.formula import Formula
from caviar_mc.runtime.settings import Choice, Integer, Probability, Settings, choose, unknown
from caviar_mc.runtime.streams import Stream
from caviar_mc.runtime.user_function import Call, digest_of

Densities = Mapping[str, Choice]

# With fewer than 19 draws, no p-value is as small as 0.05.
DrawCount = Annotated[Integer, Field(ge=19, le=limits.DRAWS)]
BOOTSTRAP = ("bootstrap", "stop_after")  # the settings of any bootstrap
_COMMON = (*BOOTSTRAP, "intervals", "forecasts", "against", "density", "call")


@dataclass(frozen=True)
class Outcome:
    """A test's result, and what else the method estimates."""

    result: TestResult = TestResult(math.nan, 0, math.nan)  # noqa: RUF009  (it is frozen)
    std_errors: Array | None = None  # (k,)
    intervals: Array | None = None  # (k + 1, 2): each coefficient's, then the next quantile's
    failed_draws: int = 0
    measures: Array | None = None  # of a forecaster's accuracy
    counts: Array | None = None  # of its fits, and of the days that a measure leaves out


class Method(Settings):
    """A test with its settings. Users write those of the test and its density in one mapping."""

    test: str
    bootstrap: DrawCount | None = None
    """The number of simulated series among whose statistics the data's is ranked."""
    stop_after: Annotated[Integer, Field(ge=1, le=limits.DRAWS)] | None = None
    """An experiment stops drawing at this many larger statistics; by default 5% of the draws."""
    intervals: Probability | None = None
    """The level of bootstrap intervals whose coverage is to be measured, such as 0.95."""
    forecasts: str = FITTED
    """Whose forecasts are tested: fitted, truth, or one of the forecasters; or a list of them."""
    against: str | None = None
    """The second forecaster."""
    density: Density | None = None
    call: SkipJsonSchema[InstanceOf[Call] | None] = None  # of the user's own

    takes: ClassVar[tuple[str, ...]] = ()  # of the settings above
    default_density: ClassVar[str] = "arb"

    # What a test defines

    def apply(self, case: Case, null: Restriction | None, seed: Stream) -> Outcome:
        """The test without a bootstrap. Raises NumericalError where the case gives no result."""
        return Outcome(chi_squared(*self.statistic(case, null, seed)))

    def statistic(self, case: Case, null: Restriction | None, seed: Stream) -> tuple[float, int]:
        """What a bootstrap ranks, and its degrees of freedom. A test defines this or `apply`."""
        result = self.apply(case, null, seed).result
        return result.statistic, result.df

    @property
    def takes_stacks(self) -> bool:
        """Whether the method needs only the true forecasts, and defines `apply_to_stack`."""
        return False

    def apply_to_stack(self, true: ForecastSample) -> list[Outcome]:
        """What `apply` gives for each of a stack of samples, to the last digit, and sooner."""
        raise NotImplementedError

    @property
    def title(self) -> str:
        return f"{self.test} test"

    @property
    def needs(self) -> Need:
        """Besides the fit or the forecasts, and besides what its density needs."""
        return Need.NOTHING

    @property
    def takes_restriction(self) -> bool:
        """Whether its null is the restriction, where there is one."""
        return Need.RESTRICTION in self.needs

    @property
    def gives_intervals(self) -> bool:
        """Whether a run measures the coverage of its intervals."""
        return self.intervals is not None

    @property
    def has_one_null_distribution(self) -> bool:
        """Whether, of any two samples, that with the larger statistic is further from the null."""
        return not self.bootstrap

    @property
    def includes_alpha(self) -> bool:
        """Whether the test rejects at p = α too. A bootstrap's p-value is stored just below it."""
        return False

    def least_p_value(self, holdout: int, tau: float) -> float:
        """The least p-value of any sample of a study. The test cannot reject at a smaller α."""
        return 1 / (self.bootstrap + 1) if self.bootstrap else 0.0

    @property
    def corrected(self) -> str:
        """The name of the latest correction to its numbers, which keeps older results apart."""
        return "equal-tailed forecast interval" if self.intervals else ""

    @property
    def kernels(self) -> tuple[object, ...]:
        """The kernels that the method will call besides the fit's, for `compilation.expect`."""
        return ()

    def flaw(self, case: Case, null: Restriction | None, seed: Stream) -> str | None:
        """Why a user's method would mislead. A study refuses it, and a real series warns."""
        return None

    def explain(self, case: Case, null: Restriction | None, seed: Stream) -> Iterator[str]:
        """Lines on the steps that lead to the result."""
        if self.forecasters:
            hits = case.forecasts(self.forecasts).hits
            yield f"exceedances: {hits.sum()} in {hits.size} held-out days"
        elif self.density:
            yield self._explain_density(case.fit(), case, seed)

    # What follows from that

    def run(self, case: Case, null: Restriction | None, seed: Stream) -> Outcome:
        """The test, with its bootstrap if it has one."""
        null = null if self.takes_restriction else None
        if not self.bootstrap:
            return self.apply(case, null, seed)
        observed, count = self.statistic(case, null, seed), self.bootstrap
        measures, draws = self.measures(case, null), self.draws(case)
        if self.intervals is None:
            # In a study only the decision matters, and that is often known early.
            stop_at = None if case.is_real else self.stop_after or enough_larger(count)
            result = rank_test(*observed, draws.values(measures[0], count), stop_at)
            return Outcome(result, failed_draws=result.failed_draws)
        of_null, *of_coefficients, of_forecast = table = draws.table(measures, count)
        intervals = [
            coefficient_interval(self, case, seed, j, values, self.intervals)
            for j, values in enumerate(of_coefficients)
        ]
        intervals.append(forecast_interval(case, of_forecast, self.intervals))
        return Outcome(
            rank_test(*observed, of_null),
            intervals=np.array([(interval.low, interval.high) for interval in intervals]),
            failed_draws=int(np.isnan(table).any(axis=0).sum()),
        )

    def draws(self, case: Case) -> Draws:
        """The draws of the method's bootstrap."""
        return case.draws(self.forecasts if self.forecasters else None)

    def measure(self, case: Case, null: Restriction | None) -> Measure:
        """The method's statistic, as a measure of those draws."""
        return DrawnStatistic.of(self, null, self.draws(case))

    def measures(self, case: Case, null: Restriction | None) -> list[Measure]:
        """The statistic, and all that `intervals` need of a draw."""
        own = self.measure(case, null if self.takes_restriction else None)
        if self.intervals is None:
            return [own]
        return [own, *coefficient_measures(self, case), ForecastError.of(case)]

    @property
    def forecasters(self) -> tuple[str, ...]:
        """The names of those whose forecasts for the holdout it tests."""
        if "forecasts" not in self.takes:
            return ()
        return (self.forecasts,) if self.against is None else (self.forecasts, self.against)

    @property
    def needs_fit(self) -> bool:
        return not self.forecasters or FITTED in self.forecasters

    @property
    def models(self) -> list[str]:
        """The names of all the forecasters that it needs, the fitted model among them."""
        return list(dict.fromkeys([*self.forecasters, *[FITTED] * self.needs_fit]))

    @property
    def calls(self) -> tuple[Call, ...]:
        """The user's functions that it calls."""
        return tuple(one.call for one in (self, self.density) if one and one.call)

    @property
    def revision(self) -> str:
        """What decides its numbers besides its settings: a user's code, or a correction of ours.

        It is part of the method's key in the store, but not of its random numbers.
        """
        return digest_of(self.calls) + self.corrected

    @property
    def param_names(self) -> set[str]:
        """The params of the config that the settings of the user's functions name."""
        return {name for call in self.calls for name in call.param_names}

    def at(self, params: Mapping[str, float]) -> Self:
        """The method with a cell's values of those."""
        if not self.param_names:
            return self
        density = self.density
        if density and density.call:
            density = density.model_copy(update={"call": density.call.at(params)})
        return self.having(call=self.call and self.call.at(params), density=density)

    def having(self, **settings: object) -> Self:
        """The method with these settings changed. They are not checked."""
        return self.model_copy(update=settings)

    def describe(self) -> str:
        density = f", density {self.density.describe()}" if self.density else ""
        draws = f", bootstrap of {self.bootstrap} draws" if self.bootstrap else ""
        return self.title + density + draws

    def _explain_density(self, fit: Fit, case: Case, seed: Stream) -> str:
        assert self.density is not None
        density = self.density.estimate(fit, case.series, seed)
        return f"density: mean {density.mean():.4g}, {np.count_nonzero(density)} nonzero"

    # Its settings

    @classmethod
    @cache
    def setting_names(cls) -> list[str]:
        return [name for name in cls.model_fields if name in cls.takes or name not in _COMMON]

    @classmethod
    def of(cls, given: Mapping[str, Any], densities: Densities = DENSITIES) -> Self:
        """The method with the settings `given`, which may name one of the `densities`."""
        own_keys = [key for key in cls.setting_names() if key != "density"]
        own = {key: value for key, value in given.items() if key in own_keys}
        rest = {key: value for key, value in given.items() if key not in own_keys}
        if "density" not in cls.takes:
            for key in rest:
                raise InputError(f"unknown key; {suggest(str(key), own_keys)}", (key,))
            return cls.parse(own)
        rest["density"] = rest.get("density") or cls.default_density
        if not isinstance(rest["density"], str) or rest["density"] not in densities:
            raise unknown(rest["density"], densities, "density")
        return cls.parse(own | {"density": choose(densities, "density", rest, also=own_keys)})

    def model_post_init(self, _: Any) -> None:
        for key in ("stop_after", "intervals"):
            if getattr(self, key) and not self.bootstrap:
                raise InputError("it needs draws too, as in bootstrap: 99", (key,))
        if self.intervals and self.bootstrap:
            if self.stop_after:
                cause = "intervals need every draw; leave one of them out"
                raise InputError(cause, ("stop_after",))
            check_level(self.intervals, self.bootstrap)

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        """What `Registry.method` reads."""
        ours = set(self.setting_names()) - {"density"}
        settings = {"test": self.test} | self.model_dump(
            include=ours, exclude_defaults=not defaults
        )
        if self.density:
            settings |= self.density.as_dict(defaults=defaults)
        return settings | (self.call.as_dict() if self.call else {})


def whose(name: str) -> str:
    """The forecasts of that name, in words."""
    known = {FITTED: "the fitted forecasts", TRUTH: "the true forecasts"}
    return known.get(name, f"the forecasts of {name}")


def describe_params(formula: Formula, values: Array) -> str:
    """`b0 = 0.1, b1 = 0.9`."""
    pairs = zip(formula.names, values, strict=True)
    return ", ".join(f"{name} = {value:.6g}" for name, value in pairs)


def describe_fit(fit: Fit) -> str:
    where = " (on the bound)" if fit.on_bound else ""
    return f"{describe_params(fit.formula, fit.params)}; loss {fit.loss:.10g}{where}"
