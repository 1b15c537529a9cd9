"""The tests of R β = γ."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from caviar_mc.inference.evidence import Evidence
from caviar_mc.inference.hypothesis import covariance, score_test, wald_test
from caviar_mc.inference.method import DensityMethod, Outcome, describe_fit


class Wald(DensityMethod):
    """The Wald test, from the sandwich covariance of the estimates."""

    test: Literal["wald"] = "wald"
    needs_restriction = True

    @property
    def gives_intervals(self) -> bool:
        return True

    def run(self, evidence: Evidence) -> Outcome:
        variance = covariance(evidence.fit, self.density, evidence.context)
        result = wald_test(evidence.fit.params, variance, evidence.null)
        return Outcome(result, std_errors=np.sqrt(variance.diagonal()))

    def describe(self) -> str:
        return f"Wald test, density {self.density.describe()}"

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        settings = super().as_dict(defaults=defaults)
        if not defaults:  # this is the default test
            del settings["test"]
        return settings


class Score(DensityMethod):
    """The rank score test, from the fit under the null."""

    test: Literal["score"] = "score"
    correction: bool = False
    """Whether the test allows for chance in its density weights."""
    needs_restriction = True
    default_density = "kernel"

    def run(self, evidence: Evidence) -> Outcome:
        return Outcome(
            score_test(evidence.restricted, self.density, evidence.context, self.correction)
        )

    def explain(self, evidence: Evidence) -> Iterator[str]:
        yield f"restricted fit: {describe_fit(evidence.restricted)}"
        yield self._explain_density(evidence.restricted, evidence)

    def describe(self) -> str:
        return f"{'corrected ' if self.correction else ''}{super().describe()}"
