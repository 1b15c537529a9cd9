"""Bootstrap intervals: for a coefficient by inverting a test, and for the next day's quantile."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import InputError, NumericalError
from caviar_mc.inference.bootstrap import DrawnStatistic, HasStatistic, valid_draws
from caviar_mc.inference.case import Case, Measure
from caviar_mc.inference.sandwich import sandwich
from caviar_mc.models.estimators import Fit
from caviar_mc.processes.calibrated import NextDay
from caviar_mc.processes.tails import FAR_TAIL, tail_probability
from caviar_mc.runtime.streams import Stream

# Distances from the estimate at which a coefficient is tested, in rough standard errors. The first
# is inside most 95% intervals, and the last, about 1000, stands for an unbounded one.
_OFFSETS = 1.5 * 1.8 ** np.arange(12)
# Values of a lag coefficient that are tested too: its whole range, most closely near ±1.
_LAG_PROBES = np.tanh(np.linspace(-3.75, 3.75, 31))
# Rejections in a row that end the search. One alone can be a jump of the restricted fit.
_REJECTIONS = 2
# Of an end, as a share of the step across it: far less than the end's chance in the draws.
_PRECISION = 0.02
# The excess of a value whose test fails: rejected, but not so clearly as to end the search.
_EXCESS_OF_FAILURE = 0.5


@dataclass(frozen=True)
class Interval:
    """The least and the greatest value accepted. An end that was not found is infinite."""

    low: float
    high: float
    at_edge: bool = False  # of the region in which the coefficient is sought
    has_holes: bool = False

    def remarks(self, name: str) -> Iterator[str]:
        """What the two ends do not tell."""
        if math.isinf(self.low) or math.isinf(self.high):
            yield f"The interval of {name} is unbounded: the test accepts the furthest value tried."
        if self.at_edge:
            yield f"The interval of {name} reaches the edge of the search."
        if self.has_holes:
            yield f"The interval of {name} has holes: the test rejects some values inside it."


@dataclass(frozen=True)
class _End:
    value: float
    at_edge: bool
    has_holes: bool


def check_level(level: float, draws: int) -> None:
    """Refuse draws too few for any statistic to be rejected at 1 − `level`."""
    if _rank(level, draws) < 1:
        least = math.ceil(round(1 / (1 - level), 6)) - 1
        cause = f"{100 * level:g}% intervals need at least {least} draws, not {draws}"
        raise InputError(cause, ("bootstrap",))


def _rank(level: float, draws: int) -> int:
    """k: how many of the draws + 1 ranks that the data can take among them are rejected."""
    return math.floor(round((1 - level) * (draws + 1), 6))


def critical_value(values: Array, level: float) -> float:
    """The greatest statistic whose p-value among the draws' `values` is above 1 − `level`."""
    valid = np.sort(valid_draws(values))
    rank = _rank(level, valid.size)
    return float(valid[-rank]) if rank else math.inf


def fixing(coefficient: int, value: float, count: int) -> Restriction:
    """The null that one of `count` coefficients equals `value`."""
    return Restriction((tuple(float(j == coefficient) for j in range(count)),), (float(value),))


def coefficient_measures(method: HasStatistic, case: Case) -> list[Measure]:
    """One for each coefficient. Recentring makes it serve for every value tested."""
    count = len(case.model.formula.names)
    return [DrawnStatistic.of(method, fixing(j, 0, count), case.draws()) for j in range(count)]


@dataclass(frozen=True)
class ForecastError:
    """(f̂ − f) / s on the day after a draw's series ends, with s its scale on that day."""

    innovation_at_tau: float

    @classmethod
    def of(cls, case: Case) -> "ForecastError":
        return cls(float(case.draws().calibrated.innovation(case.tau)))

    def __call__(self, draw: Case, seed: Stream) -> float:
        series, next_day = draw.series, draw.series.truth
        assert isinstance(next_day, NextDay)
        truth = next_day.location + next_day.scale * self.innovation_at_tau
        return float((draw.fit().continued(series.y, series.x)[-1] - truth) / next_day.scale)


def forecast_interval(case: Case, errors: Array, level: float) -> Interval:
    """The values of the next day's quantile f at which the forecast f̂ errs as the draws' do.

    `errors` are the draws' e = (f̂ − f) / s. In the far tail, a forecast errs in proportion to its
    distance from the conditional median m, so the pivot is log((f̂ − m) / (f − m)), and the
    interval never crosses m. In a draw that ratio is 1 + e / (q_τ − q_0.5), with q the quantiles
    of η. The pivot is e itself near the median, and where a forecast on the wrong side of m would
    leave the interval without an end.
    """
    process, series, tau = case.draws().calibrated, case.draws().like.series, case.tau
    forecast = float(case.fit().continued(series.y, series.x)[-1])
    location, scale = process.next_day(series.y, series.x)
    errors = valid_draws(errors)
    if not scale > 0:
        raise NumericalError("no scale on the next day")
    at_tau, at_median = process.innovation(np.array([tau, 0.5]))
    median = location + scale * at_median
    if tail_probability(tau) <= FAR_TAIL and (forecast - median) * (at_tau - at_median) > 0:
        with np.errstate(divide="ignore"):
            log_ratios = np.log(np.maximum(1 + errors / (at_tau - at_median), 0))
        if np.isfinite(accepted := equal_tailed(log_ratios, level)).all():
            return Interval(*sorted((median + (forecast - median) / np.exp(accepted)).tolist()))
    return Interval(*sorted((forecast - scale * equal_tailed(errors, level)).tolist()))


def equal_tailed(values: Array, level: float) -> Array:
    """The least and the greatest that one more of the draws' `values` may be, at `level`.

    Among the B + 1 values, k = ⌊(1 − level)(B + 1)⌋ are rejected: the ⌊k/2⌋ lowest, as many of the
    highest, and for an odd k the largest in absolute value of the rest. So the chance of rejection
    is k / (B + 1), and neither sign is favoured. With k = 1 the range is symmetric about 0.
    """
    per_tail, is_odd = divmod(_rank(level, values.size), 2)
    ordered = np.concatenate([[-np.inf], np.sort(values), [np.inf]])
    ends = ordered[[per_tail, -1 - per_tail]]
    if is_odd:
        largest = np.abs(ordered[per_tail + 1 : -1 - per_tail]).max(initial=0.0)
        ends = ends.clip(-largest, largest)
    return ends


def coefficient_interval(
    method: HasStatistic, case: Case, seed: Stream, coefficient: int, values: Array, level: float
) -> Interval:
    """The values of a coefficient that the test accepts, given its draws' statistics `values`."""
    fit, critical = case.fit(), critical_value(values, level)

    @cache
    def excess(value: float) -> float:
        """√(statistic / critical value) − 1, which is nearly linear in `value`."""
        null = fixing(coefficient, value, fit.params.size)
        try:
            observed, _ = method.statistic(case.afresh(), null, seed)
        except NumericalError:
            return _EXCESS_OF_FAILURE
        return math.sqrt(observed / critical) - 1 if critical else float(observed > 0)

    estimate, step = float(fit.params[coefficient]), _rough_error(fit, coefficient)
    lowest, highest = fit.formula.region(coefficient, fit.estimator.searched_lags)
    # Zero has a p-value in the summary, which the interval must not contradict. And the loss can
    # have a second valley far along a lag coefficient, the one kind that has two bounds.
    probes = [0.0, *(_LAG_PROBES.tolist() if math.isfinite(highest - lowest) else ())]
    with np.errstate(all="ignore"):
        low = _furthest_end(excess, estimate, -step, min(lowest, estimate), probes)
        high = _furthest_end(excess, estimate, step, max(highest, estimate), probes)
    at_edge, has_holes = low.at_edge or high.at_edge, low.has_holes or high.has_holes
    return Interval(low.value, high.value, at_edge, has_holes)


def _furthest_end(
    excess: Callable[[float], float], start: float, step: float, edge: float, probes: list[float]
) -> _End:
    """`_find_end`, begun again from the furthest of the `probes` that is accepted beyond it."""
    end = _find_end(excess, start, step, edge)
    beyond = [probe for probe in probes if step * end.value < step * probe <= step * edge]
    for probe in sorted(beyond, reverse=step > 0):
        if excess(probe) <= 0:
            return replace(_find_end(excess, probe, step, edge), has_holes=True)
    return end


def _find_end(excess: Callable[[float], float], start: float, step: float, edge: float) -> _End:
    """Step outward from `start`, and find where the test turns after the last value accepted.

    The statistic jumps where the restricted fit does, so one rejection does not end the search,
    unless the statistic is four times its critical value.
    """
    from scipy.optimize import brentq  # slow to import, and most runs need no interval

    inside, has_holes = start, False
    rejected: list[float] = []
    for offset in (step * _OFFSETS).tolist():
        value = start + offset if abs(offset) < abs(edge - start) else edge
        if value == start or excess(value) <= 0:
            inside, has_holes, rejected = value, has_holes or bool(rejected), []
        else:
            rejected.append(value)
        if value == edge or len(rejected) == _REJECTIONS or (rejected and excess(value) >= 1):
            break
    if not rejected:
        return _End(edge, math.isfinite(edge), has_holes)
    if excess(inside) < 0:
        precision = _PRECISION * abs(rejected[0] - inside)
        inside = brentq(excess, inside, rejected[0], xtol=precision, disp=False)
    return _End(float(inside), False, has_holes)


def _rough_error(fit: Fit, coefficient: int) -> float:
    """The standard error under independent Laplace errors: only a unit for the search."""
    tau, gradient = fit.sample.tau, fit.gradient
    density = np.full(len(gradient), tau * (1 - tau) * len(gradient) / fit.loss)
    try:
        return math.sqrt(sandwich(gradient, density, tau)[coefficient, coefficient])
    except (NumericalError, ValueError):  # collinear gradients, as of a constant quantile
        return math.sqrt(tau * (1 - tau) / np.sum((gradient[:, coefficient] * density) ** 2))
