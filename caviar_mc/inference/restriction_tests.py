"""The tests of R β = γ."""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import NumericalError
from caviar_mc.inference import score
from caviar_mc.inference.case import Case
from caviar_mc.inference.densities import Density, Need
from caviar_mc.inference.hypothesis import covariance, wald_test
from caviar_mc.inference.method import (
    BOOTSTRAP,
    DrawCount,
    Method,
    Outcome,
    describe_fit,
    describe_params,
)
from caviar_mc.runtime.streams import Stream

_SEARCH_ERROR = 1e-10  # relative; a loss that is lower by less than this is a tie


class Wald(Method):
    """The Wald test, from the sandwich covariance of the estimates."""

    test: Literal["wald"] = "wald"
    density: Density

    takes = ("density",)

    @property
    def title(self) -> str:
        return "Wald test"

    @property
    def needs(self) -> Need:
        return Need.RESTRICTION

    @property
    def gives_intervals(self) -> bool:
        return True

    def apply(self, case: Case, null: Restriction | None, seed: Stream) -> Outcome:
        assert null is not None
        fit = case.fit()
        variance = covariance(fit, self.density, case.series, seed)
        return Outcome(wald_test(fit.params, variance, null), np.sqrt(variance.diagonal()))

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        settings = super().as_dict(defaults=defaults)
        if not defaults:  # this is the default test
            del settings["test"]
        return settings


class Score(Method):
    """The rank score test, from the fit under the null."""

    test: Literal["score"] = "score"
    density: Density
    correction: bool = False
    """Whether the test allows for chance in its density weights."""

    takes = (*BOOTSTRAP, "intervals", "density")
    default_density = "kernel"

    @property
    def title(self) -> str:
        return "corrected score test" if self.correction else "score test"

    @property
    def needs(self) -> Need:
        return Need.RESTRICTION

    @property
    def kernels(self) -> tuple[object, ...]:
        return (score,)

    def statistic(self, case: Case, null: Restriction | None, seed: Stream) -> tuple[float, int]:
        assert null is not None
        fit = case.fit(null)
        if fit.formula.separates(null):
            from caviar_mc.inference import spillover  # which a study of one series need not load

            value = spillover.spillover_statistic(fit, self.density, case.series, seed)
        else:
            value = score.score_statistic(fit, self.density, case.series, seed, self.correction)
        return _finite(value), len(null.rows)

    def explain(self, case: Case, null: Restriction | None, seed: Stream) -> Iterator[str]:
        yield from _explain_restricted(self, case, null)
        yield self._explain_density(case.fit(null), case, seed)


class LikelihoodRatio(Method):
    """The share of the restricted loss that the free fit saves. It is always bootstrapped."""

    test: Literal["lr"] = "lr"
    bootstrap: DrawCount = 199
    """The number of simulated series among whose statistics the data's is ranked."""

    takes = (*BOOTSTRAP, "intervals")

    @property
    def title(self) -> str:
        return "likelihood-ratio test"

    @property
    def needs(self) -> Need:
        return Need.RESTRICTION

    def statistic(self, case: Case, null: Restriction | None, seed: Stream) -> tuple[float, int]:
        assert null is not None
        restricted = case.fit(null).loss
        if not restricted > 0:
            raise NumericalError("zero loss")
        saved = 1 - case.fit().loss / restricted
        return saved if saved > _SEARCH_ERROR else 0.0, len(null.rows)

    def explain(self, case: Case, null: Restriction | None, seed: Stream) -> Iterator[str]:
        return _explain_restricted(self, case, null)


def _explain_restricted(method: Method, case: Case, null: Restriction | None) -> Iterator[str]:
    yield f"restricted fit: {describe_fit(case.fit(null))}"
    if method.bootstrap:
        truth = case.draws().calibrated.params(case.tau)
        yield f"calibrated process: {describe_params(case.model.formula, truth)}"


def _finite(statistic: float) -> float:
    if not math.isfinite(statistic):
        raise NumericalError("non-finite statistic")
    return max(float(statistic), 0.0)
