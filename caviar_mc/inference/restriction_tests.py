"""The tests of R β = γ."""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import InputError, NumericalError, under
from caviar_mc.inference.bootstrap import Fitter, Measure, rank_test, shared_bootstrap
from caviar_mc.inference.case import MethodInputs
from caviar_mc.inference.densities import DensityInputs
from caviar_mc.inference.hypothesis import chi_squared, covariance, wald_test
from caviar_mc.inference.intervals import (
    check_level,
    coefficient_interval,
    coefficient_measures,
    forecast_interval,
    forecast_measure,
)
from caviar_mc.inference.method import (
    BootstrapMethod,
    DensityMethod,
    DrawCount,
    Outcome,
    describe_fit,
    describe_params,
)
from caviar_mc.inference.score import score_statistic
from caviar_mc.models.calibration import check_calibrates
from caviar_mc.models.formula import Formula
from caviar_mc.runtime.settings import Probability

_SEARCH_ERROR = 1e-10  # relative; a loss that is lower by less than this is a tie


class Wald(DensityMethod):
    """The Wald test, from the sandwich covariance of the estimates."""

    test: Literal["wald"] = "wald"
    needs_restriction = True

    @property
    def gives_intervals(self) -> bool:
        return True

    def run(self, inputs: MethodInputs) -> Outcome:
        variance = covariance(inputs.fit, self.density, inputs.context)
        result = wald_test(inputs.fit.params, variance, inputs.null)
        return Outcome(result, std_errors=np.sqrt(variance.diagonal()))

    def describe(self) -> str:
        return f"Wald test, density {self.density.describe()}"

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        settings = super().as_dict(defaults=defaults)
        if not defaults:  # this is the default test
            del settings["test"]
        return settings


class InvertibleTest(BootstrapMethod):
    """A bootstrap test of a restriction, whose inversion gives intervals."""

    intervals: Probability | None = None
    """The level of bootstrap intervals whose coverage is to be measured, such as 0.95."""
    needs_restriction = True

    @property
    def revision(self) -> str:
        return super().revision + ("equal-tailed forecast interval" if self.intervals else "")

    @property
    def gives_intervals(self) -> bool:
        return self.intervals is not None

    @property
    def interval_level(self) -> float | None:
        return self.intervals

    def statistic(self, fit_under: Fitter, null: Restriction, context: DensityInputs) -> float:
        raise NotImplementedError

    def observed(self, inputs: MethodInputs) -> float:
        """The data's statistic."""
        return self.statistic(inputs.fit_under, inputs.null, inputs.context)

    def check(self, model: Formula, tau: float, T: int) -> None:
        super().check(model, tau, T)
        if self.intervals is None:
            return
        if self.bootstrap is None:
            raise InputError("it needs draws too, as in bootstrap: 99", ("intervals",))
        if self.stop_after:
            raise InputError("intervals need every draw; leave one of them out", ("stop_after",))
        check_level(self.intervals, self.bootstrap)

    def run(self, inputs: MethodInputs) -> Outcome:
        if self.bootstrap and self.intervals:
            return self._with_intervals(inputs, self.bootstrap, self.intervals)
        observed, df = self.observed(inputs), len(inputs.null.rows)
        if self.bootstrap is None:
            return Outcome(chi_squared(observed, df))
        bootstrap = shared_bootstrap(inputs.fit)
        measure = bootstrap.recentred(self.statistic, inputs.null)
        return self._ranked(inputs, bootstrap, measure, observed, df)

    def _with_intervals(self, inputs: MethodInputs, draws: int, level: float) -> Outcome:
        """The ends of intervals need every draw, so the test does not stop early either."""
        observed, bootstrap = self.observed(inputs), shared_bootstrap(inputs.fit)
        measures: list[Measure] = [
            bootstrap.recentred(self.statistic, inputs.null),
            *coefficient_measures(bootstrap, self.statistic),
            forecast_measure(bootstrap),
        ]
        table = bootstrap.measure(measures, range(draws))
        of_null, *of_coefficients, of_forecast = table.T
        intervals = [
            coefficient_interval(inputs, self.statistic, j, values, level)
            for j, values in enumerate(of_coefficients)
        ]
        intervals.append(forecast_interval(bootstrap, of_forecast, level))
        return Outcome(
            rank_test(observed, len(inputs.null.rows), of_null),
            intervals=np.array([(interval.low, interval.high) for interval in intervals]),
            failed_draws=int(np.isnan(table).any(axis=1).sum()),
        )

    def _explain_restricted(self, inputs: MethodInputs) -> Iterator[str]:
        yield f"restricted fit: {describe_fit(inputs.restricted)}"
        if self.is_bootstrapped:
            truth = shared_bootstrap(inputs.fit).process.params(inputs.fit.sample.tau)
            yield f"calibrated process: {describe_params(inputs.fit.formula, truth)}"


class Score(InvertibleTest, DensityMethod):
    """The rank score test, from the fit under the null."""

    test: Literal["score"] = "score"
    correction: bool = False
    """Whether the test allows for chance in its density weights."""
    default_density = "kernel"

    def statistic(self, fit_under: Fitter, null: Restriction, context: DensityInputs) -> float:
        return _finite(score_statistic(fit_under(null), self.density, context, self.correction))

    def explain(self, inputs: MethodInputs) -> Iterator[str]:
        yield from self._explain_restricted(inputs)
        yield self._explain_density(inputs.restricted, inputs)

    def describe(self) -> str:
        corrected = "corrected " if self.correction else ""
        return f"{corrected}{super().describe()}{self._describe_draws()}"


class LikelihoodRatio(InvertibleTest):
    """The share of the restricted loss that the free fit saves. It is always bootstrapped."""

    test: Literal["lr"] = "lr"
    bootstrap: DrawCount = 199
    """The number of simulated series among whose statistics the data's is ranked."""

    def check(self, model: Formula, tau: float, T: int) -> None:
        with under("test"):
            check_calibrates(model)
        super().check(model, tau, T)

    def statistic(self, fit_under: Fitter, null: Restriction, context: DensityInputs) -> float:
        restricted = fit_under(null).loss
        if not restricted > 0:
            raise NumericalError("zero loss")
        saved = 1 - fit_under(None).loss / restricted
        return saved if saved > _SEARCH_ERROR else 0.0

    def explain(self, inputs: MethodInputs) -> Iterator[str]:
        return self._explain_restricted(inputs)

    def describe(self) -> str:
        return f"likelihood-ratio test{self._describe_draws()}"


def _finite(statistic: float) -> float:
    if not math.isfinite(statistic):
        raise NumericalError("non-finite statistic")
    return max(float(statistic), 0.0)
