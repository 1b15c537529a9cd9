"""A CAViaR model: a formula with its estimator and its start.

Its shortfall is a multiple of its quantile. No multiple of a quantile with the wrong sign lies
beyond it, so such a day has no shortfall: NaN.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.equations.terms import INTERCEPT
from caviar_mc.errors import InputError, NumericalError
from caviar_mc.models.equation import Equation
from caviar_mc.models.estimators import Estimator, Fit
from caviar_mc.models.forecasts import Forecasts
from caviar_mc.models.formula import Formula, Init, Sample, check_length, check_regressors
from caviar_mc.models.model import Model
from caviar_mc.models.truth import constant_quantile
from caviar_mc.processes.calibrated import Calibrated
from caviar_mc.processes.process import Dgp, Series
from caviar_mc.processes.tails import FAR_TAIL, tail_probability, tail_sign, wrong_sign
from caviar_mc.runtime.compilation import kernel
from caviar_mc.runtime.streams import Stream
from caviar_mc.runtime.user_function import Call

# A `multiple_error` that adds noticeably to the sampling error of a fit to some thousand days. At
# τ = 0.05, GARCH returns reach it with a mean of about 0.9 standard deviations.
_TOLERABLE_ERROR = 0.06
# Student's t with 2 degrees of freedom has 2.1 at τ = 0.05. Far more means that f is near 0.
_GREATEST_MULTIPLE = 4.0
_ROUNDING = 1e-9  # by which a true coefficient on the edge of a range may seem to lie outside
NO_MULTIPLE = (
    "is unreliable: it is a multiple of the quantile, and no multiple can serve where the quantile "
    "comes near zero or the returns are not centred there."
)


def shortfall_multiple(y: Array, quantiles: Array, tau: float) -> float:
    """1 + Σ excess⁺ / (p Σ|f|), where p is the tail's probability.

    With it, the mean gap between shortfall and quantile is the one observed. The sums are over the
    days whose quantile has the right sign, and the result is NaN if there are none.
    """
    return 1 + _relative_excess(y, quantiles, tail_sign(tau)) / tail_probability(tau)


@kernel("f8(f8[::1], f8[::1], f8)")
def _relative_excess(y: Array, quantiles: Array, sign: float) -> float:
    """Compiled because every refit of a forecast needs it."""
    beyond = total = 0.0
    for t in range(y.size):
        if sign * quantiles[t] > 0:
            beyond += max(sign * (y[t] - quantiles[t]), 0.0)
            total += sign * quantiles[t]
    return beyond / total if total else np.nan


def shortfalls_of(quantiles: Array, multiple: float, tau: float) -> Array:
    """multiple × f, and NaN where f has the wrong sign."""
    return np.where(wrong_sign(quantiles, tau), np.nan, multiple * quantiles)


def multiple_error(y: Array, quantiles: Array, shortfalls: Array) -> float:
    """Roughly, the mean relative error of shortfalls e that are multiples of their quantiles f.

    A multiple makes the gap e − f follow |f|. If y is a location m plus a moving scale, the gap
    follows |f − m|. This is the mean difference between the two, as a share of the mean |e|, with
    the median of y for m. It is infinite where the multiple is too large to be believed.
    """
    known = ~np.isnan(shortfalls)
    if not known.any():
        return 0.0
    size, spread = np.abs(quantiles[known]), np.abs(quantiles[known] - np.median(y))
    multiple = np.abs(shortfalls[known]).sum() / size.sum()
    if multiple > _GREATEST_MULTIPLE or not spread.any():
        return np.inf
    return float((1 - 1 / multiple) * np.abs(size / size.mean() - spread / spread.mean()).mean())


def multiple_serves(y: Array, quantiles: Array, shortfalls: Array) -> bool:
    return multiple_error(y, quantiles, shortfalls) <= _TOLERABLE_ERROR


@dataclass(frozen=True)
class Caviar(Model):
    formula: Formula
    estimator: Estimator
    init: Init = "paper"

    # Whether the free fit is so dear that a study makes it only for a method that uses it.
    fits_on_demand: ClassVar[bool] = False

    def sample(self, series: Series, tau: float) -> Sample:
        return self.formula.sample(series.y, series.x, tau, self.init)

    def fit(self, sample: Sample, restriction: Restriction | None, seed: Stream) -> Fit:
        return self.estimator.fit(self.formula, sample, restriction, seed)

    def forecast(self, series: Series, window: int, tau: float, seed: Stream) -> Forecasts:
        check_domains(self.formula, series.x)
        fit = self.fit(self.sample(series.between(0, window), tau), None, seed)
        return forecasts_of(fit, series.y, series.x)

    def seed_of_refit(self, seed: Stream, day: int) -> Stream:
        """`multistart` tries the same starts at every refit."""
        return seed

    @property
    def kernels(self) -> tuple[object, ...]:
        """The kernels of a fit, for `compilation.expect`."""
        return self.estimator.kernels(self.formula)

    def describe(self, tau: float | None = None) -> str:
        own = "".join(f", by your estimator {call.describe()}" for call in self.estimator.calls)
        return f"f[t] = {self.formula.equation(tau)}{own}"

    def check(self, window: int, tau: float) -> None:
        self.estimator.check(self.formula)
        check_length(window, tau, self.formula)

    def check_data(self, series: Series, window: int, tau: float, seed: Stream) -> None:
        self.formula.check_domains(series.x)
        check_regressors(self.formula, self.sample(series.between(0, window), tau))

    def warnings(self, series: Series, made: Forecasts, tau: float) -> Iterator[str]:
        assert made.shortfalls is not None
        is_far = tail_probability(tau) <= FAR_TAIL
        if is_far and not multiple_serves(series.y, made.quantiles, made.shortfalls):
            yield f"the shortfall {NO_MULTIPLE}"

    @property
    def lag_range(self) -> tuple[float, float] | None:
        return (
            self.estimator.searched_lags
            if self.formula.has_one_lag and self.estimator.minimises_loss
            else None
        )

    @property
    def exogenous_names(self) -> tuple[str, ...]:
        return self.formula.exogenous_names

    @property
    def calls(self) -> tuple[Call, ...]:
        return *self.formula.calls, *self.estimator.calls

    @property
    def idle_settings(self) -> dict[str, str]:
        return {}

    @property
    def searches(self) -> int:
        return self.estimator.searches

    def shortened(self, searches: int) -> Self:
        return replace(self, estimator=self.estimator.shortened(searches))

    def identity(self) -> keys.Identity:
        return keys.caviar(
            self.formula.identity(), self.estimator.as_dict(defaults=False), self.init
        )

    def reaches_truth(self, dgp: Dgp, tau: float) -> bool:
        """False where it has true coefficients, and they lie outside the range that is searched."""
        formula, truth = self.formula, self.formula.true_params(dgp, tau)
        if truth is None:
            return True
        has_intercept = isinstance(formula, Equation) and INTERCEPT in dict(formula.terms)
        if has_intercept and constant_quantile(dgp, tau) is not None:
            return True  # with any coefficient on f
        if self.lag_range is None:
            return formula.slack(truth) > -_ROUNDING
        low, high = self.lag_range
        return low - _ROUNDING < formula.lag_coefficient(truth) < high + _ROUNDING

    def ideal_forecasts(self, path: Series, tau: float) -> Forecasts | None:
        assert path.dgp is not None
        if not self.is_right(path.dgp, tau, shortfalls=False):
            return None
        quantiles, true = path.true_quantiles(tau), path.true_shortfalls(tau)
        if true is None or not (days := ~wrong_sign(quantiles, tau)).any():
            return Forecasts(quantiles, None)
        multiple = true[days].sum() / quantiles[days].sum()
        return Forecasts(quantiles, shortfalls_of(quantiles, multiple, tau))

    def is_right(self, dgp: Dgp, tau: float, *, shortfalls: bool) -> bool | None:
        if not (nested := self.formula.nests(dgp, tau)):
            return nested
        # An estimator of the user's need not be consistent.
        if self.estimator.calls or not self.reaches_truth(dgp, tau):
            return None
        return super().is_right(dgp, tau, shortfalls=True) if shortfalls else True

    @property
    def why_no_null_process(self) -> str | None:
        return self.formula.why_no_null_process

    def null_process(self, series: Series, window: int, tau: float) -> Calibrated:
        return self.formula.null_process(self.sample(series, tau), self.estimator.searched_lags)


def forecasts_of(fit: Fit, y: Array, x: Mapping[str, Array]) -> Forecasts:
    """For the days of `y` after the fitted ones, with which it begins, and for the next day."""
    tau, path = fit.sample.tau, quantile_path(fit, y, x)
    fitted, later = np.split(path, [fit.sample.y.size])
    shortfalls = shortfalls_of(later, multiple_of(fit, fitted), tau)
    return Forecasts(later.copy(), shortfalls, fits=1, fits_on_bound=int(fit.on_bound))


def multiple_of(fit: Fit, quantiles: Array) -> float:
    """The shortfall over the quantile, given the quantiles of the fitted days."""
    own, sample = fit.formula.shortfall_multiple(), fit.sample
    return shortfall_multiple(sample.y, quantiles, sample.tau) if own is None else own


def quantile_path(fit: Fit, y: Array, x: Mapping[str, Array]) -> Array:
    """`Fit.continued`, where a quantile that is 0 but for the search's error is 0."""
    path = fit.continued(y, x)
    return np.where(np.abs(path) < fit.rounding, 0.0, path)


def check_domains(formula: Formula, x: Mapping[str, Array]) -> None:
    """A simulated series outside a regressor's domain fails its sample, and not the whole run."""
    try:
        formula.check_domains(x)
    except InputError:
        raise NumericalError("a regressor is undefined") from None
