"""The backtests, as methods. Studies, `fit`, `forecast` and `backtest` all use these.

A backtest's null is that the forecasts are right. With `bootstrap`, it allows for their having
been fitted.
"""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from pydantic import Field
from scipy.special import bdtrc, stdtr

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import InputError, NumericalError
from caviar_mc.inference.case import FITTED, TRUTH, Case
from caviar_mc.inference.densities import Density, Need
from caviar_mc.inference.dq import dq_in_sample, dq_out_of_sample
from caviar_mc.inference.exceedances import (
    LEAST_SEQUENTIAL_P_VALUE,
    christoffersen,
    duration,
    independence,
    kupiec,
)
from caviar_mc.inference.hypothesis import TestResult
from caviar_mc.inference.method import BOOTSTRAP, Method, Outcome, whose
from caviar_mc.inference.shortfall import (
    LEAST_MCNEIL_FREY_P_VALUE,
    mcneil_frey,
    mcneil_frey_statistic,
    nolde_ziegel,
    shortfall_test,
)
from caviar_mc.models.estimators import Fit
from caviar_mc.models.forecasts import ForecastSample, Loss, average
from caviar_mc.processes.tails import Hits, exceedances, tail_probability
from caviar_mc.runtime.settings import Integer
from caviar_mc.runtime.streams import Stream

NEWEY_WEST_LAGS = 20

EXCEEDANCE_TESTS = {
    "dq": "DQ",
    "kupiec": "Kupiec",
    "independence": "Christoffersen independence",
    "christoffersen": "Christoffersen conditional coverage",
    "duration": "Weibull duration",
}
SHORTFALL_TESTS = {
    "shortfall": "one-sided shortfall",
    "nolde_ziegel": "Nolde–Ziegel",
    "mcneil_frey": "McNeil–Frey",
}
_OF_HITS = {"kupiec": kupiec, "independence": independence, "christoffersen": christoffersen}


class ExceedanceTest(Method):
    """A backtest of the quantiles: of the exceedances' rate, their independence, or both."""

    test: Literal["dq", "kupiec", "independence", "christoffersen", "duration"]
    exact: bool = False
    """Whether the p-value is exact for true forecasts, rather than from χ²."""

    takes = (*BOOTSTRAP, "forecasts")

    def model_post_init(self, _: Any) -> None:
        super().model_post_init(_)
        if self.exact and self.bootstrap:
            raise InputError("a p-value is exact or from a bootstrap; leave one out", ("exact",))

    @property
    def title(self) -> str:
        source = "" if self.bootstrap else ", exact" if self.exact else ", χ²"
        return f"{EXCEEDANCE_TESTS[self.test]} test of {whose(self.forecasts)}{source}"

    @property
    def corrected(self) -> str:
        if self._is_simulated:
            return "fresh reference samples"
        return "given the number of exceedances" if self._is_conditional else ""

    @property
    def includes_alpha(self) -> bool:
        return self._is_simulated

    @property
    def _is_simulated(self) -> bool:
        return self.exact and self.test not in _OF_HITS

    def least_p_value(self, holdout: int, tau: float) -> float:
        if self.bootstrap or self.test not in _OF_HITS:
            return LEAST_SEQUENTIAL_P_VALUE if self.exact else super().least_p_value(holdout, tau)
        return _OF_HITS[self.test].least_p_value(holdout, tail_probability(tau), exact=self.exact)

    @property
    def has_one_null_distribution(self) -> bool:
        return not (self.bootstrap or self._is_conditional)

    @property
    def _is_conditional(self) -> bool:
        return self.exact and self.test == "independence"

    def apply(self, case: Case, null: Restriction | None, seed: Stream) -> Outcome:
        sample, exact = case.forecasts(self.forecasts), self.exact
        hits, p = sample.hits, sample.p
        if self.test in _OF_HITS:
            return Outcome(_OF_HITS[self.test](hits, p, exact=exact))
        # Replications that shared their reference samples would share an error too.
        rng = seed.generator() if exact and not case.is_real else None
        if self.test == "dq":
            return Outcome(dq_out_of_sample(hits, sample.quantiles, p, exact=exact, rng=rng))
        return Outcome(duration(hits, p, exact=exact, rng=rng))

    @property
    def takes_stacks(self) -> bool:
        return self.forecasts == TRUTH and self.test in _OF_HITS and not self.bootstrap

    def apply_to_stack(self, true: ForecastSample) -> list[Outcome]:
        test, p = _OF_HITS[self.test], true.p
        return [Outcome(test(hits, p, exact=self.exact)) for hits in true.hits]


class ShortfallTest(Method):
    """A backtest of the shortfall: one-sided, Nolde & Ziegel's, or McNeil & Frey's."""

    test: Literal["shortfall", "nolde_ziegel", "mcneil_frey"]

    takes = (*BOOTSTRAP, "forecasts")

    @property
    def title(self) -> str:
        return f"{SHORTFALL_TESTS[self.test]} test of {whose(self.forecasts)}"

    @property
    def needs(self) -> Need:
        return Need.SHORTFALLS

    @property
    def has_one_null_distribution(self) -> bool:
        return not self.bootstrap and self.test != "mcneil_frey"

    @property
    def corrected(self) -> str:
        return "" if self.bootstrap or self.test == "shortfall" else "at few exceedances"

    def least_p_value(self, holdout: int, tau: float) -> float:
        is_resampled = self.test == "mcneil_frey" and not self.bootstrap
        return LEAST_MCNEIL_FREY_P_VALUE if is_resampled else super().least_p_value(holdout, tau)

    def apply(self, case: Case, null: Restriction | None, seed: Stream) -> Outcome:
        sample = case.forecasts(self.forecasts)
        if self.test == "mcneil_frey":
            return Outcome(mcneil_frey(sample, seed.generator()))
        return Outcome(shortfall_test(sample) if self.test == "shortfall" else nolde_ziegel(sample))

    def statistic(self, case: Case, null: Restriction | None, seed: Stream) -> tuple[float, int]:
        if self.test != "mcneil_frey":
            return super().statistic(case, null, seed)
        sample = case.forecasts(self.forecasts)  # without the resamples of its own p-value
        return mcneil_frey_statistic(sample), int(sample.hits.sum()) - 1


class TrafficLight(Method):
    """Basel's zones: it rejects at α = 0.05 where the light is not green, and at 0.0001 if red."""

    test: Literal["traffic_light"] = "traffic_light"
    days: Integer | None = Field(default=None, ge=1)
    """The number of last days that count; by default all."""

    takes = ("forecasts",)

    @property
    def title(self) -> str:
        days = f", in the last {self.days} days" if self.days else ""
        return f"traffic light of {whose(self.forecasts)}{days}"

    @property
    def includes_alpha(self) -> bool:
        return True

    def apply(self, case: Case, null: Restriction | None, seed: Stream) -> Outcome:
        """The zones go by the chance of more exceedances than these, which is no p-value proper."""
        sample = case.forecasts(self.forecasts)
        hits = sample.hits[-(self.days or 0) :]
        count = int(hits.sum())
        return Outcome(
            TestResult(count, 0, float(bdtrc(count, hits.size, sample.p)) if count else 1)
        )


class DieboldMariano(Method):
    """The test that two forecasters have the same expected loss."""

    test: Literal["diebold_mariano"] = "diebold_mariano"
    forecasts: str = FITTED
    """The first forecaster, whom a negative statistic favours; or a list of them."""
    against: str
    """The second forecaster."""
    loss: Loss = "tick"
    """tick, of the quantile; or fz0, of quantile and shortfall."""

    takes = ("forecasts", "against")

    @property
    def title(self) -> str:
        pair = f"{whose(self.forecasts)} against {whose(self.against)}"
        return f"Diebold–Mariano test of {pair}, by {self.loss} loss"

    @property
    def needs(self) -> Need:
        return Need.SHORTFALLS if self.loss == "fz0" else Need.NOTHING

    @property
    def has_one_null_distribution(self) -> bool:
        return False  # the statistic has a sign

    def apply(self, case: Case, null: Restriction | None, seed: Stream) -> Outcome:
        first, second = (case.forecasts(name).losses(self.loss) for name in self.forecasters)
        return Outcome(diebold_mariano(first, second))

    def explain(self, case: Case, null: Restriction | None, seed: Stream) -> Iterator[str]:
        for name in self.forecasters:
            mean = average(case.forecasts(name).losses(self.loss))
            yield f"mean loss of {name}: {'none' if mean is None else format(mean, '.6g')}"


class InSampleDQ(Method):
    """The DQ test of the fitted days, which needs a density to allow for the fitting."""

    test: Literal["dq_in_sample"] = "dq_in_sample"
    density: Density

    takes = (*BOOTSTRAP, "density")

    @property
    def title(self) -> str:
        return "in-sample DQ test"

    @property
    def needs(self) -> Need:
        return Need.OPTIMUM

    def apply(self, case: Case, null: Restriction | None, seed: Stream) -> Outcome:
        fit, p = case.fit(), tail_probability(case.tau)
        density = self.density.estimate(fit, case.series, seed)
        return Outcome(dq_in_sample(fitted_hits(fit), fit.gradient, density, p))


def fitted_hits(fit: Fit) -> Hits:
    """The fit passes through a few returns; rounding does not make exceedances of them."""
    return exceedances(fit.sample.y, fit.quantiles, fit.sample.tau, fit.rounding)


def diebold_mariano(first: Array, second: Array) -> TestResult:
    """The mean of first − second over its Newey–West standard error, on the days that both have.

    The two-sided p-value is Student's, with the 3n / 2(lags + 1) degrees of freedom of a variance
    estimated with Bartlett's weights.
    """
    differences = first - second
    differences = differences[~np.isnan(differences)]
    n, width = differences.size, NEWEY_WEST_LAGS + 1
    if n < 2 * width:
        raise NumericalError("too few days")
    # Squared moving sums weight the autocovariance at lag j by 1 − j/width.
    sums = np.convolve(differences - differences.mean(), np.ones(width))
    standard_error = math.sqrt(sums @ sums / width) / n
    if standard_error <= 1e-12 * np.abs(differences).max():
        raise NumericalError("the losses do not differ")
    statistic = float(differences.mean()) / standard_error
    df = 3 * n // (2 * width)
    return TestResult(statistic, df, float(2 * stdtr(df, -abs(statistic))))
