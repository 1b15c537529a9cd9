"""The backtests as methods of an experiment."""

from collections.abc import Iterator
from typing import ClassVar, Literal

from caviar_mc.arrays import Array
from caviar_mc.inference.backtests import dq_of_fit
from caviar_mc.inference.backtests.coverage import christoffersen, independence, kupiec
from caviar_mc.inference.backtests.dq import dq_out_of_sample
from caviar_mc.inference.backtests.duration import duration
from caviar_mc.inference.evidence import Evidence
from caviar_mc.inference.hypothesis import TestResult
from caviar_mc.inference.method import DensityMethod, Method, Outcome
from caviar_mc.inference.tails import Hits, exceedances, tail_probability


class HoldoutTest(Method):
    """A backtest of the forecasts for the held-out days."""

    forecasts: Literal["fitted", "truth"] = "fitted"
    """Whose forecasts are tested: the fitted model's, or the DGP's true quantiles."""
    exact: bool = False
    """Whether the p-value is exact, rather than from χ²."""
    needs_holdout = True
    title: ClassVar[str]

    @property
    def needs_true_forecasts(self) -> bool:
        return self.forecasts == "truth"

    def apply(self, hits: Hits, quantiles: Array, p: float) -> TestResult:
        """The test of exceedances that should each have the chance p."""
        raise NotImplementedError

    def run(self, evidence: Evidence) -> Outcome:
        p = tail_probability(evidence.fit.sample.tau)
        return Outcome(self.apply(self._hits(evidence), self._quantiles(evidence), p))

    def explain(self, evidence: Evidence) -> Iterator[str]:
        hits = self._hits(evidence)
        yield f"exceedances: {hits.sum()} in {hits.size} held-out days"

    def describe(self) -> str:
        forecasts = "true" if self.needs_true_forecasts else "fitted"
        return f"{self.title} of the {forecasts} forecasts, {'exact' if self.exact else 'χ²'}"

    def _quantiles(self, evidence: Evidence) -> Array:
        holdout = evidence.held_out
        quantiles = holdout.true if self.needs_true_forecasts else holdout.fitted
        assert quantiles is not None
        return quantiles

    def _hits(self, evidence: Evidence) -> Hits:
        tau = evidence.fit.sample.tau
        return exceedances(evidence.held_out.returns, self._quantiles(evidence), tau)


class DynamicQuantile(HoldoutTest):
    """Engle & Manganelli's test that neither past exceedances nor the forecast predict one."""

    test: Literal["dq"] = "dq"
    title = "DQ test"

    def apply(self, hits: Hits, quantiles: Array, p: float) -> TestResult:
        return dq_out_of_sample(hits, quantiles, p, exact=self.exact)


class Kupiec(HoldoutTest):
    """Kupiec's test of the rate of exceedances."""

    test: Literal["kupiec"] = "kupiec"
    title = "Kupiec test"

    def apply(self, hits: Hits, quantiles: Array, p: float) -> TestResult:
        return kupiec(hits, p, exact=self.exact)


class Independence(HoldoutTest):
    """Christoffersen's test that one day's exceedance does not predict the next day's."""

    test: Literal["independence"] = "independence"
    title = "independence test"

    def apply(self, hits: Hits, quantiles: Array, p: float) -> TestResult:
        return independence(hits, p, exact=self.exact)


class Christoffersen(HoldoutTest):
    """Christoffersen's test of the rate and independence together."""

    test: Literal["christoffersen"] = "christoffersen"
    title = "conditional coverage test"

    def apply(self, hits: Hits, quantiles: Array, p: float) -> TestResult:
        return christoffersen(hits, p, exact=self.exact)


class Duration(HoldoutTest):
    """Christoffersen & Pelletier's Weibull test of the waits between exceedances."""

    test: Literal["duration"] = "duration"
    title = "Weibull duration test"

    def apply(self, hits: Hits, quantiles: Array, p: float) -> TestResult:
        return duration(hits, p, exact=self.exact)


class DynamicQuantileInSample(DensityMethod):
    """The DQ test of the fitted days, which needs a density to allow for the fitting."""

    test: Literal["dq_in_sample"] = "dq_in_sample"

    def run(self, evidence: Evidence) -> Outcome:
        return Outcome(dq_of_fit(evidence.fit, self.density, evidence.context))

    def describe(self) -> str:
        return f"in-sample DQ test, density {self.density.describe()}"
