"""What every method is: a test with its settings.

To add a test, subclass `Method` or `DensityMethod` and list it in `catalogue.TESTS`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.estimation.estimators import Fit
from caviar_mc.inference.densities import DENSITIES, Density
from caviar_mc.inference.evidence import Evidence
from caviar_mc.inference.hypothesis import TestResult
from caviar_mc.models.base import Model
from caviar_mc.settings import Settings, choose


@dataclass(frozen=True)
class Outcome:
    """A test's result, and what else the method estimates."""

    result: TestResult
    std_errors: Array | None = None  # (k,)
    intervals: Array | None = None  # (k + 1, 2): each coefficient's, then the next quantile's
    failed_draws: int = 0


class Method(Settings):
    """The fields of a subclass are the settings that users give it."""

    test: str
    needs_restriction: ClassVar[bool] = False
    needs_holdout: ClassVar[bool] = False

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """The method with the settings `given`."""
        return cls.parse(given)

    @property
    def needs_true_density(self) -> bool:
        return False

    @property
    def needs_true_params(self) -> bool:
        return False

    @property
    def needs_true_forecasts(self) -> bool:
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

    def check(self, model: Model, tau: float, T: int) -> None:
        """Raise an InputError if the settings do not suit this model, τ and T."""

    def run(self, evidence: Evidence) -> Outcome:
        """Raises NumericalError where the sample gives no result."""
        raise NotImplementedError

    def explain(self, evidence: Evidence) -> Iterator[str]:
        """Lines on the steps that lead to the result."""
        yield from ()

    def describe(self) -> str:
        return f"{self.test} test"

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        """What `parse_method` reads."""
        settings = self.model_dump(exclude={"density"}, exclude_defaults=not defaults)
        return {"test": self.test} | settings


class DensityMethod(Method):
    """A test that needs a density. Users write the settings of both in one mapping."""

    density: Density
    default_density: ClassVar[str] = "arb"

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        own_keys = [key for key in cls.model_fields if key != "density"]
        own = {key: value for key, value in given.items() if key in own_keys}
        rest = {key: value for key, value in given.items() if key not in own_keys}
        rest["density"] = rest.get("density") or cls.default_density
        return cls.parse(own | {"density": choose(DENSITIES, "density", rest, also=own_keys)})

    @property
    def needs_true_density(self) -> bool:
        return self.density.needs_true_density

    @property
    def needs_true_params(self) -> bool:
        return self.density.needs_true_params

    def check(self, model: Model, tau: float, T: int) -> None:
        self.density.check(tau, T)

    def explain(self, evidence: Evidence) -> Iterator[str]:
        yield self._explain_density(evidence.fit, evidence)

    def _explain_density(self, fit: Fit, evidence: Evidence) -> str:
        density = self.density.estimate(fit, evidence.context)
        return f"density: mean {density.mean():.4g}, {np.count_nonzero(density)} nonzero"

    def describe(self) -> str:
        return f"{super().describe()}, density {self.density.describe()}"

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        density = self.density.model_dump(exclude_defaults=not defaults)
        return super().as_dict(defaults=defaults) | {"density": self.density.density} | density


def describe_params(model: Model, values: Array) -> str:
    """`b0 = 0.1, b1 = 0.9`."""
    pairs = zip(model.names, values, strict=True)
    return ", ".join(f"{name} = {value:.6g}" for name, value in pairs)


def describe_fit(fit: Fit) -> str:
    where = " (on the bound)" if fit.on_bound else ""
    return f"{describe_params(fit.model, fit.params)}; loss {fit.loss:.10g}{where}"
