"""The tests of a restriction g(β) = γ."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import NumericalError
from caviar_mc.inference import score
from caviar_mc.inference.case import Case, Measure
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

    takes = (*BOOTSTRAP, "density")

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

    def run(self, case: Case, null: Restriction | None, seed: Stream) -> Outcome:
        """A bootstrap changes the p-value, and leaves the standard errors as they are."""
        outcome = super().run(case, null, seed)
        if not self.bootstrap:
            return outcome
        return replace(outcome, std_errors=self.apply(case, null, seed).std_errors)

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        settings = super().as_dict(defaults=defaults)
        if not defaults:  # this is the default test
            del settings["test"]
        unused = () if self.bootstrap else BOOTSTRAP
        return {key: value for key, value in settings.items() if key not in unused}


class _FromRestrictedFit(Method):
    """A test whose statistic depends on the β that the null allows, not on how it is written."""

    @property
    def needs(self) -> Need:
        return Need.RESTRICTION | Need.OPTIMUM

    def measure(self, case: Case, null: Restriction | None) -> Measure:
        """The draws test a nonlinear null's tangent plane at the restricted fit, moved to their β*.

        Equivalent forms share that plane, and so their p-values; and a fit on a plane is many times
        quicker than one on a curved surface.
        """
        assert null is not None
        return super().measure(case, null if null.is_linear else case.fit(null).tangent)

    def explain(self, case: Case, null: Restriction | None, seed: Stream) -> Iterator[str]:
        yield f"restricted fit: {describe_fit(case.fit(null))}"
        if self.bootstrap:
            truth = case.draws().calibrated.params(case.tau)
            yield f"calibrated process: {describe_params(case.model.formula, truth)}"


class Score(_FromRestrictedFit):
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
        return _finite(value), null.df

    def explain(self, case: Case, null: Restriction | None, seed: Stream) -> Iterator[str]:
        yield from super().explain(case, null, seed)
        yield self._explain_density(case.fit(null), case, seed)


class LikelihoodRatio(_FromRestrictedFit):
    """The share of the restricted loss that the free fit saves. It is always bootstrapped."""

    test: Literal["lr"] = "lr"
    bootstrap: DrawCount = 199
    """The number of simulated series among whose statistics the data's is ranked."""

    takes = (*BOOTSTRAP, "intervals")

    @property
    def title(self) -> str:
        return "likelihood-ratio test"

    def statistic(self, case: Case, null: Restriction | None, seed: Stream) -> tuple[float, int]:
        assert null is not None
        restricted = case.fit(null).loss
        if not restricted > 0:
            raise NumericalError("zero loss")
        saved = 1 - case.fit().loss / restricted
        return saved if saved > _SEARCH_ERROR else 0.0, null.df


def _finite(statistic: float) -> float:
    if not math.isfinite(statistic):
        raise NumericalError("non-finite statistic")
    return max(float(statistic), 0.0)
