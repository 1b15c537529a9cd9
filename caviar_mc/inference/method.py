"""What every method is: a test with its settings.

To add a test, subclass `Method`, `DensityMethod` or `BacktestMethod`, and list it in a table:
`catalogue.TESTS`, or `backtests.methods.BACKTESTS`.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from caviar_mc import limits
from caviar_mc.arrays import Array
from caviar_mc.errors import InputError, under
from caviar_mc.inference.bootstrap import Resampler, SomeDraw, enough_larger
from caviar_mc.inference.case import FITTED, MethodInputs
from caviar_mc.inference.densities import DENSITIES, Density
from caviar_mc.inference.hypothesis import TestResult
from caviar_mc.models.calibration import check_calibrates
from caviar_mc.models.estimators import Fit
from caviar_mc.models.formula import Formula
from caviar_mc.runtime.settings import Choice, Integer, Settings, choose, unknown

Densities = Mapping[str, Choice]
# With fewer than 19 draws, no p-value is as small as 0.05.
DrawCount = Annotated[Integer, Field(ge=19, le=limits.DRAWS)]


@dataclass(frozen=True)
class Outcome:
    """A test's result, and what else the method estimates."""

    result: TestResult
    std_errors: Array | None = None  # (k,)
    intervals: Array | None = None  # (k + 1, 2): each coefficient's, then the next quantile's
    failed_draws: int = 0
    measures: Array | None = None  # of a forecaster's accuracy


class Method(Settings):
    """The fields of a subclass are the settings that users give it."""

    test: str
    needs_restriction: ClassVar[bool] = False

    @classmethod
    def of(cls, given: Mapping[str, Any], densities: Densities = DENSITIES) -> Self:
        """The method with the settings `given`, which may name one of the `densities`."""
        return cls.parse(given)

    @property
    def takes_restriction(self) -> bool:
        """Whether its null is the restriction, where there is one."""
        return self.needs_restriction

    @property
    def forecasters(self) -> tuple[str, ...]:
        """The names of those whose forecasts for the holdout it tests."""
        return ()

    @property
    def needs_fit(self) -> bool:
        return not self.forecasters or FITTED in self.forecasters

    @property
    def needs_shortfalls(self) -> bool:
        return False

    @property
    def needs_true_density(self) -> bool:
        return False

    @property
    def needs_true_params(self) -> bool:
        return False

    @property
    def gives_intervals(self) -> bool:
        """Whether a run measures the coverage of its intervals."""
        return False

    @property
    def interval_level(self) -> float | None:
        """The level of its `Outcome.intervals`. Standard errors give intervals of any level."""
        return None

    @property
    def is_bootstrapped(self) -> bool:
        """Whether its p-value is a rank, against a distribution that differs between samples."""
        return False

    @property
    def has_one_null_distribution(self) -> bool:
        """Whether, of any two samples, that with the larger statistic is further from the null."""
        return not self.is_bootstrapped

    @property
    def revision(self) -> str:
        """What decides its numbers besides its settings: a user's code, or a correction of ours.

        It is part of the method's key in the store, but not of its random numbers.
        """
        return ""

    @property
    def calls_plugin(self) -> bool:
        return False

    @property
    def param_names(self) -> set[str]:
        """The params of the config that its settings name."""
        return set()

    def at(self, params: Mapping[str, float]) -> Self:
        """The method with a cell's values of those."""
        return self

    def check(self, model: Formula, tau: float, T: int) -> None:
        """Raise an InputError if the settings do not suit this fitted model, τ and T."""

    def run(self, inputs: MethodInputs) -> Outcome:
        """Raises NumericalError where the sample gives no result."""
        raise NotImplementedError

    def explain(self, inputs: MethodInputs) -> Iterator[str]:
        """Lines on the steps that lead to the result."""
        yield from ()

    def describe(self) -> str:
        return f"{self.test} test"

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        """What `parse_method` reads."""
        settings = self.model_dump(exclude={"density"}, exclude_defaults=not defaults)
        return {"test": self.test} | settings


class BootstrapMethod(Method):
    """A test whose statistic can be ranked among those of simulated series."""

    bootstrap: DrawCount | None = None
    """The number of simulated series among whose statistics the data's is ranked."""
    stop_after: Annotated[Integer, Field(ge=1, le=limits.DRAWS)] | None = None
    """An experiment stops drawing at this many larger statistics; by default 5% of the draws."""

    def model_post_init(self, _: Any) -> None:
        if self.stop_after and not self.bootstrap:
            raise InputError("it needs draws too, as in bootstrap: 99", ("stop_after",))

    @property
    def is_bootstrapped(self) -> bool:
        return self.bootstrap is not None

    def check(self, model: Formula, tau: float, T: int) -> None:
        super().check(model, tau, T)
        if self.bootstrap:
            with under("bootstrap"):
                check_calibrates(model)
                if self.needs_true_density:
                    raise InputError("its series have no true density; take arb, kernel, knn or fd")

    def _ranked(
        self,
        inputs: MethodInputs,
        resampler: Resampler[SomeDraw],
        measure: Callable[[SomeDraw], float],
        statistic: float,
        df: int,
    ) -> Outcome:
        """The test of the data's `statistic`, which a draw gives as its `measure`."""
        assert self.bootstrap is not None
        stop_at = self.stop_after or enough_larger(self.bootstrap) if inputs.stops_early else None
        result = resampler.test(measure, statistic, df, self.bootstrap, stop_at)
        return Outcome(result, failed_draws=result.failed_draws)

    def _describe_draws(self) -> str:
        return f", bootstrap of {self.bootstrap} draws" if self.bootstrap else ""


class DensityMethod(Method):
    """A test that needs a density. Users write the settings of both in one mapping."""

    density: Density
    default_density: ClassVar[str] = "arb"

    @classmethod
    def of(cls, given: Mapping[str, Any], densities: Densities = DENSITIES) -> Self:
        own_keys = [key for key in cls.model_fields if key != "density"]
        own = {key: value for key, value in given.items() if key in own_keys}
        rest = {key: value for key, value in given.items() if key not in own_keys}
        rest["density"] = rest.get("density") or cls.default_density
        if not isinstance(rest["density"], str) or rest["density"] not in densities:
            raise unknown(rest["density"], densities, "density")
        return cls.parse(own | {"density": choose(densities, "density", rest, also=own_keys)})

    @property
    def revision(self) -> str:
        return self.density.revision

    @property
    def calls_plugin(self) -> bool:
        return bool(self.density.revision)

    @property
    def param_names(self) -> set[str]:
        return self.density.param_names

    def at(self, params: Mapping[str, float]) -> Self:
        return self.model_copy(update={"density": self.density.at(params)})

    @property
    def needs_true_density(self) -> bool:
        return self.density.needs_true_density

    @property
    def needs_true_params(self) -> bool:
        return self.density.needs_true_params

    def check(self, model: Formula, tau: float, T: int) -> None:
        self.density.check(tau, T)

    def explain(self, inputs: MethodInputs) -> Iterator[str]:
        yield self._explain_density(inputs.fit, inputs)

    def _explain_density(self, fit: Fit, inputs: MethodInputs) -> str:
        density = self.density.estimate(fit, inputs.context)
        return f"density: mean {density.mean():.4g}, {np.count_nonzero(density)} nonzero"

    def describe(self) -> str:
        return f"{super().describe()}, density {self.density.describe()}"

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        return super().as_dict(defaults=defaults) | self.density.as_dict(defaults=defaults)


def describe_params(model: Formula, values: Array) -> str:
    """`b0 = 0.1, b1 = 0.9`."""
    pairs = zip(model.names, values, strict=True)
    return ", ".join(f"{name} = {value:.6g}" for name, value in pairs)


def describe_fit(fit: Fit) -> str:
    where = " (on the bound)" if fit.on_bound else ""
    return f"{describe_params(fit.formula, fit.params)}; loss {fit.loss:.10g}{where}"
