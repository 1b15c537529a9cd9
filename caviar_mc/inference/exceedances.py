"""Tests of the exceedances alone: their rate, their independence, and the waits between them.

Each takes the exceedances and their probability p. Correct forecasts give exceedances that are
independent, each with that probability.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, gammaln, softmax, xlogy

from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError
from caviar_mc.inference.hypothesis import TestResult, chi_squared
from caviar_mc.processes.tails import Hits

Days = NDArray[np.intp]

# Past this many expected exceedances an exact p-value takes seconds, and much memory.
MAX_EXPECTED = 5000
_SEED = 2021  # of the fixed samples, so that a series always has the same p-value

# A sequential p-value draws its samples in these batches, until so many lie beyond the observed.
_BATCHES, _ENOUGH_BEYOND = (40, 160, 799), 10
LEAST_SEQUENTIAL_P_VALUE = 1 / (sum(_BATCHES) + 1)
# In more days than this, each likelihood ratio can reach a p-value below 1e-9, whatever p is.
_LONGEST_WITH_FLOOR = 40


@dataclass(frozen=True, eq=False)
class NullDistribution:
    """A statistic's `values` in rising order, and in `tail` the p-value of each and one more."""

    values: Array
    tail: Array

    @classmethod
    def enumerated(cls, values: Array, probabilities: Array) -> Self:
        """Outcomes too rare to be listed count as extreme."""
        order = np.argsort(values)
        below = np.append(0.0, np.cumsum(probabilities[order]))
        return cls(values[order], np.maximum(1 - below, 0))

    @classmethod
    def simulated(cls, values: Array) -> Self:
        """The observed sample counts as one more draw."""
        count = values.size + 1
        return cls(np.sort(values), np.arange(count, 0, -1) / count)

    def p_value(self, statistic: float) -> float:
        """The chance of a value at least as large. A tie counts, whatever its rounding."""
        return float(self.tail[np.searchsorted(self.values, statistic - _rounding(statistic))])


def _rounding(statistic: float) -> float:
    """Values that are this near to the statistic are tied with it."""
    return 1e-8 * (1 + abs(statistic))


def sequential_p_value(
    statistic: float, draw: Callable[[int], Array], rng: np.random.Generator
) -> float:
    """Besag & Clifford's (1991) Monte Carlo p-value. `draw` gives so many fresh null statistics.

    If the 10th draw beyond the statistic is the Lth, the p-value is 10/L. If only g < 10 of all 999
    are beyond it, the p-value is (g + 1)/1000. Ties are broken at random (Dufour, 2006). So p ≤ α
    has the chance α under the null, for any α that the p-value can equal, as 0.01 and 0.05.
    """
    own_lot, is_beyond = rng.random(), np.zeros(0, dtype=bool)
    for size in _BATCHES:
        lead = draw(size) - statistic
        is_tied = np.abs(lead) <= _rounding(statistic)
        is_beyond = np.append(is_beyond, np.where(is_tied, rng.random(size) > own_lot, lead > 0))
        if (places := np.flatnonzero(is_beyond)).size >= _ENOUGH_BEYOND:
            return _ENOUGH_BEYOND / int(places[_ENOUGH_BEYOND - 1] + 1)
    return (int(is_beyond.sum()) + 1) / (is_beyond.size + 1)


def check_size(n: int, p: float) -> None:
    if n * p > MAX_EXPECTED:
        raise NumericalError("too long for an exact p-value")


def likely_counts(mean: float, variance: float, most: int) -> Days:
    """The values of a count of independent events, but for some of total chance below 1e-11."""
    reach = 7.5 * variance**0.5 + 12
    return np.arange(max(int(mean - reach), 0), min(int(mean + reach), most) + 1)


def simulate_exceedances(n: int, p: float) -> Days:
    """The fixed samples, which are the same at every call: 9,999, or 999 where each is costly."""
    return draw_exceedances(n, p, 9999 if n * p <= 250 else 999, np.random.default_rng(_SEED))


def draw_exceedances(
    n: int, p: float, samples: int, rng: np.random.Generator, *, at_least_two: bool = False
) -> Days:
    """The days, from 0, of the exceedances in samples of n days: a row for each, padded with n."""
    check_size(n, p)
    most = likely_counts(n * p, n * p * (1 - p), n)[-1]
    waits = rng.geometric(p, (samples, most))
    if at_least_two and (short := np.flatnonzero(waits[:, 0] + waits[:, 1] > n)).size:
        # Two waits add up to k + 1 in k ways, each with a chance in proportion to (1 − p)^k.
        ways = np.arange(1, n)
        both = 1 + rng.choice(ways, short.size, p=softmax(np.log(ways) + ways * np.log1p(-p)))
        waits[short, 0] = rng.integers(1, both)
        waits[short, 1] = both - waits[short, 0]
    days = np.cumsum(np.minimum(waits, n + 1, out=waits), axis=1, out=waits)  # in place: 30 MB
    days -= 1
    np.minimum(days, n, out=days)
    return days[:, : max((days < n).sum(axis=1).max(), 1)]


Light = Literal["green", "yellow", "red"]


@dataclass(frozen=True, eq=False)
class Patterns:
    """All that these tests see of samples of `n` days; each array has one entry for a sample.

    A sample has `hits` exceedances in `runs` unbroken runs. `first` and `last` are 1 where its
    first and last days are exceedances.
    """

    n: int
    hits: Array
    runs: Array
    first: Array
    last: Array

    @classmethod
    def likely(cls, n: int, p: float) -> Self:
        """Every pattern that correct forecasts have more than a negligible chance to give."""
        hits = likely_counts(n * p, n * p * (1 - p), n)
        repeats = likely_counts(n * p**2, n * p**2 * (1 + 2 * p - 3 * p**2), n)
        grid = np.array(np.meshgrid(hits, repeats, [0, 1], [0, 1]), dtype=float)
        all_hits, all_repeats, first, last = grid.reshape(4, -1)
        return cls._possible(n, all_hits, all_hits - all_repeats, first, last)

    @classmethod
    def with_hits(cls, n: int, hits: int) -> Self:
        """Every pattern of so many exceedances."""
        grid = np.array(np.meshgrid(hits, np.arange(hits + 1), [0, 1], [0, 1]), dtype=float)
        return cls._possible(n, *grid.reshape(4, -1))

    @classmethod
    def _possible(cls, n: int, hits: Array, runs: Array, first: Array, last: Array) -> Self:
        possible = np.isfinite(cls(n, hits, runs, first, last).log_orderings())
        return cls(n, hits[possible], runs[possible], first[possible], last[possible])

    @property
    def calm_runs(self) -> Array:
        """The number of runs of days without an exceedance."""
        return self.runs + 1 - self.first - self.last

    def log_orderings(self) -> Array:
        """The log of the number of samples with each pattern."""
        return _log_splits(self.hits, self.runs) + _log_splits(self.n - self.hits, self.calm_runs)

    def log_likelihood(self, p: float) -> Array:
        """The log-likelihood of one sample with each pattern, under the null."""
        return self.hits * np.log(p) + (self.n - self.hits) * np.log1p(-p)


def _log_splits(days: Array, runs: Array) -> Array:
    """log C(days − 1, runs − 1): the ways to cut `days` into `runs` parts, none of them empty."""
    ways = np.where((days == 0) & (runs == 0), 0.0, -np.inf)
    some = (runs >= 1) & (runs <= days)
    ways[some] = gammaln(days[some]) - gammaln(runs[some]) - gammaln((days - runs)[some] + 1)
    return ways


def _best_log_likelihood(hits: Array, misses: Array) -> Array:
    """The log-likelihood of independent days, at the rate observed."""
    days = hits + misses
    return xlogy(hits, hits) + xlogy(misses, misses) - xlogy(days, days)


def _rate_ratio(patterns: Patterns, p: float) -> Array:
    """The observed rate against p."""
    best = _best_log_likelihood(patterns.hits, patterns.n - patterns.hits)
    return 2 * (best - patterns.log_likelihood(p))


def _memory_ratio(patterns: Patterns, p: float) -> Array:
    """A Markov chain against independent days, over the n − 1 moves from one day to the next."""
    hit_to_hit = patterns.hits - patterns.runs
    hit_to_calm = patterns.runs - patterns.last
    calm_to_hit = patterns.runs - patterns.first
    calm_to_calm = patterns.n - patterns.hits - patterns.calm_runs
    after_hit = _best_log_likelihood(hit_to_hit, hit_to_calm)
    after_calm = _best_log_likelihood(calm_to_hit, calm_to_calm)
    pooled = _best_log_likelihood(hit_to_hit + calm_to_hit, hit_to_calm + calm_to_calm)
    return 2 * (after_hit + after_calm - pooled)


def _joint_ratio(patterns: Patterns, p: float) -> Array:
    return _rate_ratio(patterns, p) + _memory_ratio(patterns, p)


@dataclass(frozen=True)
class RatioTest:
    """A likelihood ratio whose limit is χ² with `df` degrees of freedom.

    A test whose null says nothing of the rate is exact `given_count`: among the samples with as
    many exceedances, which are equally likely whatever that rate is.
    """

    ratio: Callable[[Patterns, float], Array]
    df: int
    given_count: bool = False

    def __call__(self, hits: Hits, p: float, *, exact: bool = False) -> TestResult:
        first, last = int(hits[0]), int(hits[-1])
        runs = int(np.count_nonzero(hits[1:] > hits[:-1])) + first
        return self._of(hits.size, (int(np.count_nonzero(hits)), runs, first, last), p, exact)

    @lru_cache(maxsize=4096)  # noqa: B019  (the samples of a study have few patterns between them)
    def _of(self, n: int, pattern: tuple[int, ...], p: float, exact: bool) -> TestResult:
        statistic = self.ratio(Patterns(n, *np.array(pattern, dtype=float)[:, None]), p).item()
        return self._result(statistic, n, pattern[0], p, exact)

    def _result(self, statistic: float, n: int, count: int, p: float, exact: bool) -> TestResult:
        result = chi_squared(statistic, self.df)
        if not exact:
            return result
        null = _null_given_count(self, n, count, p) if self.given_count else exact_null(self, n, p)
        return replace(result, p_value=null.p_value(result.statistic))

    @lru_cache(maxsize=256)  # noqa: B019  (the three tests live as long as the module)
    def least_p_value(self, n: int, p: float, *, exact: bool = False) -> float:
        """The least that any sample of n days can give, or 0 where that is negligible."""
        if n > _LONGEST_WITH_FLOOR:
            return 0.0
        p_values = []
        for count in range(n + 1):
            largest = float(self.ratio(Patterns.with_hits(n, count), p).max())
            p_values.append(self._result(largest, n, count, p, exact).p_value)
        return min(p_values)


@lru_cache(maxsize=24)
def exact_null(test: RatioTest, n: int, p: float) -> NullDistribution:
    """A test's null distribution, by counting the samples that share each pattern."""
    check_size(n, p)
    patterns = Patterns.likely(n, p)
    probabilities = np.exp(patterns.log_orderings() + patterns.log_likelihood(p))
    return NullDistribution.enumerated(test.ratio(patterns, p), probabilities)


@lru_cache(maxsize=256)
def _null_given_count(test: RatioTest, n: int, count: int, p: float) -> NullDistribution:
    check_size(n, p)
    patterns = Patterns.with_hits(n, count)
    return NullDistribution.enumerated(test.ratio(patterns, p), softmax(patterns.log_orderings()))


kupiec = RatioTest(_rate_ratio, df=1)
independence = RatioTest(_memory_ratio, df=1, given_count=True)
christoffersen = RatioTest(_joint_ratio, df=2)


def traffic_light(hits: Hits, p: float) -> Light:
    """Basel's zones, for any n and p: yellow from 5 and red from 10 in 250 days at 1%."""
    at_most = bdtr(hits.sum(), hits.size, p)
    if at_most < 0.95 or not hits.any():
        return "green"
    return "yellow" if at_most < 0.9999 else "red"


_MAX_SHAPE = 10.0  # equal waits would drive the shape to infinity
_MAX_STEPS = 50  # of Newton's method, which needs about five
_BLOCKS = 20  # in which the simulated samples are tested, to keep the memory small


def duration(
    hits: Hits, p: float, *, exact: bool = False, rng: np.random.Generator | None = None
) -> TestResult:
    """The likelihood ratio of Weibull waits to exponential ones, which have the shape 1.

    Waits are whole days, so the χ² limit is only an approximation, however long the sample. The
    exact p-value is among samples that, like this one, have at least two exceedances. They are the
    fixed samples or, with `rng`, fresh ones for a `sequential_p_value`.
    """
    days = np.flatnonzero(hits)
    if days.size < 2:
        raise NumericalError("too few exceedances")
    result = chi_squared(weibull_ratios(days[None], hits.size).item(), 1)
    if not exact:
        return result
    n, statistic = hits.size, result.statistic
    if rng is None:
        return replace(result, p_value=_null(n, p).p_value(statistic))

    def draw(samples: int) -> Array:
        fresh = draw_exceedances(n, p, samples, rng, at_least_two=True)
        return weibull_ratios(fresh, n, needed_from=statistic - _rounding(statistic))

    return replace(result, p_value=sequential_p_value(statistic, draw, rng))


@lru_cache(maxsize=16)
def _null(n: int, p: float) -> NullDistribution:
    days = simulate_exceedances(n, p)
    testable = days[(days < n).sum(axis=1) >= 2]
    ratios = [weibull_ratios(block, n) for block in np.array_split(testable, _BLOCKS)]
    return NullDistribution.simulated(np.concatenate(ratios))


def weibull_ratios(days: Days, n: int, needed_from: float = 0.0) -> Array:
    """The statistic of each row of exceedances' `days`, which is padded with n.

    The waits before the first exceedance and after the last are censored. With the scale
    concentrated out, m complete waits give the log-likelihood m log b − m log Σ d^b + b Σ′ log d,
    where Σ′ is over the complete waits alone. It is concave in the shape b.

    Its last two terms lie below their tangent at b = 1, of slope −m c, so the statistic is at most
    2m (c − 1 − log c). A row that cannot reach `needed_from` is not fitted, and gets 0.
    """
    waits = np.diff(np.minimum(days, n - 1), prepend=-1, append=n - 1, axis=1)
    waits[waits[:, 0] == 1, 0] = 0  # no wait precedes an exceedance on the first day
    present, logs = waits > 0, np.log(np.maximum(waits, 1))
    complete = days[:, 1:] < n
    count = complete.sum(axis=1)
    mean_log = (logs[:, 1:-1] * complete).sum(axis=1) / count

    shape = np.ones(len(days))
    c = np.maximum(np.einsum("sw,sw->s", waits, logs) / waits.sum(axis=1) - mean_log, 1e-300)
    fitted = moving = np.flatnonzero(2 * count * (c - 1 - np.log(c)) >= needed_from - 1e-9)
    for _ in range(_MAX_STEPS):
        better = _newton_step(shape[moving], logs[moving], present[moving], mean_log[moving])
        unsettled = np.abs(better - shape[moving]) > 1e-6
        shape[moving] = better
        moving = moving[unsettled]
        if not moving.size:
            break

    total = waits.sum(axis=1).astype(float)
    total[fitted] = (np.exp(shape[fitted, None] * logs[fitted]) * present[fitted]).sum(axis=1)
    return 2 * count * (np.log(shape * waits.sum(axis=1) / total) + (shape - 1) * mean_log)


def _newton_step(shape: Array, logs: Array, present: Hits, mean_log: Array) -> Array:
    """Towards the root of the likelihood's slope, never by more than a factor of 2."""
    powers = np.exp(shape[:, None] * logs) * present
    total = powers.sum(axis=1)
    mean = np.einsum("sw,sw->s", powers, logs) / total
    variance = np.einsum("sw,sw,sw->s", powers, logs, logs) / total - mean**2
    step = (1 / shape + mean_log - mean) / (1 / shape**2 + variance)
    return np.clip(shape + step, shape / 2, np.minimum(2 * shape, _MAX_SHAPE))
