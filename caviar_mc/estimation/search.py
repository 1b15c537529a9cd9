"""The global minimum of the loss over one lag coefficient b, by branch and bound.

The search runs in s = atanh(b). Series filtered with b and b′ have correlation sech(s − s′), so
the loss is equally rough at every s, while in b its features crowd against ±1.
"""

import heapq
import math
from collections.abc import Callable
from itertools import pairwise
from statistics import NormalDist
from typing import NamedTuple

_TOLERANCE = 1e-11  # relative, in the loss
_MOST_SPLITS = 2000  # reached only where the loss is flat, so that every b is as good


class _Point(NamedTuple):
    s: float
    loss: float
    slope: float


class _Interval(NamedTuple):
    bound: float  # no lower loss is expected inside
    split: float
    left: _Point
    right: _Point


def search_lag(
    profile: Callable[[float], tuple[float, float]], tau: float, T: int, low: float, high: float
) -> None:
    """Call `profile(b)` → (loss, slope) until no |b| ≤ LAG_BOUND can hold a lower loss."""

    def evaluate(s: float) -> _Point:
        b = min(max(math.tanh(s), low), high)
        loss, slope = profile(b)
        return _Point(s, loss, slope * (1 - b * b))

    grid = sorted(
        evaluate(s)
        for s in [
            math.atanh(low) + (math.atanh(high) - math.atanh(low)) * i / 6
            for i in (3, 4, 5, 6, 2, 1, 0)
        ]
    )
    best = min(point.loss for point in grid)
    if best == 0:
        return
    noise = best * _relative_noise(tau, T)
    intervals = sorted(_interval(left, right, noise, best) for left, right in pairwise(grid))
    for _ in range(_MOST_SPLITS):
        bound, split, left, right = heapq.heappop(intervals)
        if bound >= best * (1 - _TOLERANCE):
            return
        middle = evaluate(split)
        best = min(best, middle.loss)
        heapq.heappush(intervals, _interval(left, middle, noise, best))
        heapq.heappush(intervals, _interval(middle, right, noise, best))


def _relative_noise(tau: float, T: int) -> float:
    """The share of the loss that chance moves: τ(1−τ)/h over the loss, for normal errors.

    It is raised where exceedances are few, because single observations then shape the loss.
    """
    normal = NormalDist()
    return (tau * (1 - tau) + 25 / T) / (T * normal.pdf(normal.inv_cdf(tau)) ** 2)


def _interval(left: _Point, right: _Point, noise: float, best: float) -> _Interval:
    """Bound the loss by the tangents at both ends, each bent down by a parabola.

    A convex loss would need no bend. This one allows for chance, for the concave flank of a deep
    well, and for any concavity that the ends show. Its weights are empirical: `make bench` checks
    them against a dense search.
    """
    width, lowest = right.s - left.s, min(left.loss, right.loss)
    if width < 1e-10:
        return _Interval(lowest, left.s, left, right)
    secant = (right.loss - left.loss) / width
    under, over = secant - left.slope, right.slope - secant
    bend = (
        noise * (2 * width + 1.5 * math.sqrt(width))
        + (lowest - best) * width
        + 2 * max(0.0, -under, -over)
    )
    share = (over + bend) / (under + over + 2 * bend)
    bound = left.loss + share * width * (left.slope - bend * share)
    if under > 0 and over > 0:
        # Where straight tangents promise a real gain, their crossing is Newton's step to a kink.
        crossing = over / (under + over)
        if lowest - (left.loss + crossing * width * left.slope) > 0.1 * (lowest - bound):
            share = crossing
    return _Interval(min(bound, lowest), left.s + share * width, left, right)
