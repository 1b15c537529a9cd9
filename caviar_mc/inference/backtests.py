"""The table of backtests. Experiments, `fit`, `forecast` and `backtest` all take theirs from it."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar, Literal

import numpy as np
from scipy.special import stdtr

from caviar_mc.arrays import Array
from caviar_mc.errors import InputError, NumericalError
from caviar_mc.inference.bootstrap import Draw, shared_bootstrap
from caviar_mc.inference.case import FITTED, TRUTH, MethodInputs
from caviar_mc.inference.densities import DensityInputs
from caviar_mc.inference.dq import dq_in_sample, dq_out_of_sample
from caviar_mc.inference.exceedances import christoffersen, duration, independence, kupiec
from caviar_mc.inference.hypothesis import TestResult
from caviar_mc.inference.method import BootstrapMethod, DensityMethod, Method, Outcome
from caviar_mc.inference.shortfall import (
    mcneil_frey,
    mcneil_frey_statistic,
    nolde_ziegel,
    shortfall_test,
)
from caviar_mc.models.estimators import Fit
from caviar_mc.models.forecasts import ForecastDraw, ForecastSample, Loss, average
from caviar_mc.processes.tails import Hits, exceedances, tail_probability
from caviar_mc.runtime.streams import Stream

NEWEY_WEST_LAGS = 20


class BacktestMethod(BootstrapMethod):
    """A test that forecasts are right. With `bootstrap`, it allows for their having been fitted."""

    forecasts: str = FITTED
    """Whose forecasts are tested: fitted, truth, or one of the forecasters; or a list of them."""
    title: ClassVar[str]

    @property
    def forecasters(self) -> tuple[str, ...]:
        return (self.forecasts,)

    def apply(self, sample: ForecastSample, seed: int | Stream = 0) -> TestResult:
        """The test, as if the forecasts had not been fitted."""
        raise NotImplementedError

    def observed(self, sample: ForecastSample, seed: int | Stream) -> tuple[float, int]:
        """The statistic that a bootstrap ranks, and its degrees of freedom."""
        result = self.apply(sample, seed)
        return result.statistic, result.df

    def of_draw(self, draw: ForecastDraw) -> float:
        return self.observed(draw.sample, draw.seed)[0]

    def run(self, inputs: MethodInputs) -> Outcome:
        sample, seed = inputs.subject.forecasts(self.forecasts), inputs.context.seed
        if self.bootstrap is None:
            return Outcome(self.apply(sample, seed))
        observed = self.observed(sample, seed)
        draws = inputs.subject.forecast_draws(self.forecasts)
        return self._ranked(inputs, draws, self.of_draw, *observed)

    def explain(self, inputs: MethodInputs) -> Iterator[str]:
        hits = inputs.subject.forecasts(self.forecasts).hits
        yield f"exceedances: {hits.sum()} in {hits.size} held-out days"

    def describe(self) -> str:
        return f"{self.title} test of {whose(self.forecasts)}{self._describe_draws()}"


def whose(name: str) -> str:
    """The forecasts of that name, in words."""
    known = {FITTED: "the fitted forecasts", TRUTH: "the true forecasts"}
    return known.get(name, f"the forecasts of {name}")


class ExceedanceTest(BacktestMethod):
    """A backtest of the quantiles, with a χ² p-value or an exact one."""

    exact: bool = False
    """Whether the p-value is exact for true forecasts, rather than from χ²."""

    def model_post_init(self, _: Any) -> None:
        super().model_post_init(_)
        if self.exact and self.bootstrap:
            raise InputError("a p-value is exact or from a bootstrap; leave one out", ("exact",))

    def describe(self) -> str:
        source = "" if self.bootstrap else ", exact" if self.exact else ", χ²"
        return super().describe() + source


class DynamicQuantile(ExceedanceTest):
    """Engle & Manganelli's test that neither past exceedances nor the forecast predict one."""

    test: Literal["dq"] = "dq"
    title = "DQ"

    def apply(self, sample: ForecastSample, seed: int | Stream = 0) -> TestResult:
        return dq_out_of_sample(sample.hits, sample.quantiles, sample.p, exact=self.exact)


class Kupiec(ExceedanceTest):
    """Kupiec's test of the rate of exceedances."""

    test: Literal["kupiec"] = "kupiec"
    title = "Kupiec"

    def apply(self, sample: ForecastSample, seed: int | Stream = 0) -> TestResult:
        return kupiec(sample.hits, sample.p, exact=self.exact)


class Independence(ExceedanceTest):
    """Christoffersen's test that one day's exceedance does not predict the next day's."""

    test: Literal["independence"] = "independence"
    title = "Christoffersen independence"

    @property
    def revision(self) -> str:
        return "given the number of exceedances" if self.exact else ""

    @property
    def has_one_null_distribution(self) -> bool:
        return not (self.exact or self.bootstrap)

    def apply(self, sample: ForecastSample, seed: int | Stream = 0) -> TestResult:
        return independence(sample.hits, sample.p, exact=self.exact)


class Christoffersen(ExceedanceTest):
    """Christoffersen's test of the rate and independence together."""

    test: Literal["christoffersen"] = "christoffersen"
    title = "Christoffersen conditional coverage"

    def apply(self, sample: ForecastSample, seed: int | Stream = 0) -> TestResult:
        return christoffersen(sample.hits, sample.p, exact=self.exact)


class Duration(ExceedanceTest):
    """Christoffersen & Pelletier's Weibull test of the waits between exceedances."""

    test: Literal["duration"] = "duration"
    title = "Weibull duration"

    def apply(self, sample: ForecastSample, seed: int | Stream = 0) -> TestResult:
        return duration(sample.hits, sample.p, exact=self.exact)


class ShortfallMethod(BacktestMethod):
    """A backtest that needs shortfalls."""

    @property
    def needs_shortfalls(self) -> bool:
        return True


class Shortfall(ShortfallMethod):
    """The one-sided t test that the shortfall is not too small, which `forecast` prints."""

    test: Literal["shortfall"] = "shortfall"
    title = "one-sided shortfall"

    def apply(self, sample: ForecastSample, seed: int | Stream = 0) -> TestResult:
        return shortfall_test(sample)


class NoldeZiegel(ShortfallMethod):
    """Nolde & Ziegel's simple conditional calibration test of quantile and shortfall."""

    test: Literal["nolde_ziegel"] = "nolde_ziegel"
    title = "Nolde–Ziegel"

    def apply(self, sample: ForecastSample, seed: int | Stream = 0) -> TestResult:
        return nolde_ziegel(sample)


class McNeilFrey(ShortfallMethod):
    """McNeil & Frey's two-sided test of the exceedances' distances from their shortfall."""

    test: Literal["mcneil_frey"] = "mcneil_frey"
    title = "McNeil–Frey"

    @property
    def has_one_null_distribution(self) -> bool:
        return False

    def apply(self, sample: ForecastSample, seed: int | Stream = 0) -> TestResult:
        return mcneil_frey(sample, Stream.of(seed).generator())

    def observed(self, sample: ForecastSample, seed: int | Stream) -> tuple[float, int]:
        return mcneil_frey_statistic(sample), int(sample.hits.sum()) - 1


class DieboldMariano(Method):
    """The test that two forecasters have the same expected loss."""

    test: Literal["diebold_mariano"] = "diebold_mariano"
    forecasts: str = FITTED
    """The first forecaster, whom a negative statistic favours; or a list of them."""
    against: str
    """The second forecaster."""
    loss: Loss = "tick"
    """tick, of the quantile; or fz0, of quantile and shortfall."""

    @property
    def forecasters(self) -> tuple[str, ...]:
        return self.forecasts, self.against

    @property
    def needs_shortfalls(self) -> bool:
        return self.loss == "fz0"

    @property
    def has_one_null_distribution(self) -> bool:
        return False  # the statistic has a sign

    def run(self, inputs: MethodInputs) -> Outcome:
        first, second = map(inputs.subject.forecasts, self.forecasters)
        return Outcome(diebold_mariano(first.losses(self.loss), second.losses(self.loss)))

    def explain(self, inputs: MethodInputs) -> Iterator[str]:
        for name in self.forecasters:
            mean = average(inputs.subject.forecasts(name).losses(self.loss))
            yield f"mean loss of {name}: {'none' if mean is None else format(mean, '.6g')}"

    def describe(self) -> str:
        pair = f"{whose(self.forecasts)} against {whose(self.against)}"
        return f"Diebold–Mariano test of {pair}, by {self.loss} loss"


class DynamicQuantileInSample(BootstrapMethod, DensityMethod):
    """The DQ test of the fitted days, which needs a density to allow for the fitting."""

    test: Literal["dq_in_sample"] = "dq_in_sample"

    def apply(self, fit: Fit, context: DensityInputs) -> TestResult:
        density, p = self.density.estimate(fit, context), tail_probability(fit.sample.tau)
        return dq_in_sample(fitted_hits(fit), fit.gradient, density, p)

    def of_draw(self, draw: Draw) -> float:
        return self.apply(draw.fit_under(None), draw.context).statistic

    def run(self, inputs: MethodInputs) -> Outcome:
        result = self.apply(inputs.fit, inputs.context)
        if self.bootstrap is None:
            return Outcome(result)
        draws = shared_bootstrap(inputs.fit)
        return self._ranked(inputs, draws, self.of_draw, result.statistic, result.df)

    def describe(self) -> str:
        return f"in-sample DQ test, density {self.density.describe()}{self._describe_draws()}"


def fitted_hits(fit: Fit) -> Hits:
    """The fit passes through a few returns; rounding does not make exceedances of them."""
    return exceedances(fit.sample.y, fit.quantiles, fit.sample.tau, fit.rounding)


EXCEEDANCE_TESTS: dict[str, type[ExceedanceTest]] = {
    "dq": DynamicQuantile,
    "kupiec": Kupiec,
    "independence": Independence,
    "christoffersen": Christoffersen,
    "duration": Duration,
}
BACKTESTS: dict[str, type[Method]] = {
    **EXCEEDANCE_TESTS,
    "shortfall": Shortfall,
    "nolde_ziegel": NoldeZiegel,
    "mcneil_frey": McNeilFrey,
    "diebold_mariano": DieboldMariano,
    "dq_in_sample": DynamicQuantileInSample,
}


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
