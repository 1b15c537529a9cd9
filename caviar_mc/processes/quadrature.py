"""Means over a tail of a function of the uniform draw u, such as a quantile function.

The levels are evenly spaced in the logit of their place in the tail, and so reach far into it.
On such a grid the trapezoid rule converges very fast for a smooth function.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, logit

from caviar_mc.arrays import Array

Function = Callable[[Array], Array]

FINE, COARSE = 0.002, 0.5  # steps in the logit: for a function that may jump, and a smooth one
_EDGE = 2.0**-45  # the least tail probability; nearer to 1, a float has too few digits for u
_FURTHER_IN = 2.0**10  # the tail index compares a function at the edge and this much further in
_INDEX_ERROR = 0.004  # of that estimate; with it, the square of Student's t(2) has no mean


def tail_nodes(p: float, *, upper: bool, step: float = FINE) -> tuple[Array, Array]:
    """Levels u in the tail of probability p, and weights that give a mean over it."""
    places = expit(np.arange(logit(min(_EDGE / p, 1e-6)), -logit(_EDGE), step))
    weights = places * (1 - places)
    return (1 - p * places if upper else p * places), weights / weights.sum()


def weighted_sum(values: Array, weights: Array) -> Array:
    """Along the last axis. BLAS would round a sum this long by its number of threads."""
    return (values * weights).sum(axis=-1)


def tail_index(function: Function, *, upper: bool) -> float:
    """ξ, where the function's largest row grows as (tail probability)^−ξ. A mean needs ξ < 1."""
    far, near = _at_edge(function, upper)
    if not far > near > 0:
        return 0.0
    return float(np.log(far / near) / np.log(_FURTHER_IN)) + _INDEX_ERROR


def mean(function: Function) -> float:
    """Over all u, of a function that is never negative. It is infinite if a tail has no mean."""
    total = 0.0
    for upper in (False, True):
        levels, weights = tail_nodes(0.5, upper=upper)
        if (index := tail_index(function, upper=upper)) >= 1:
            return np.inf
        beyond_edge = _EDGE * _at_edge(function, upper)[0] / (1 - index + _INDEX_ERROR)
        total += float(weighted_sum(function(levels), weights)) / 2 + beyond_edge
    return float(total)


def _at_edge(function: Function, upper: bool) -> Array:
    tails = np.array([_EDGE, _EDGE * _FURTHER_IN])
    return np.abs(np.atleast_2d(function(1 - tails if upper else tails))).max(axis=0)
