"""Means over a tail of a function of the uniform draw u, such as a quantile function.

The levels are evenly spaced in the logit of their place in the tail, and so reach far into it.
On such a grid the trapezoid rule converges very fast for a smooth function. `Tail` also
follows a function that jumps, and one that grows so fast that the grid ends too soon.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.special import expit, logit

from caviar_mc.arrays import Array

Function = Callable[[Array], Array]

FINE, COARSE = 0.002, 0.5  # steps in the logit: for a function that may jump, and a smooth one
_EDGE = 2.0**-45  # the least tail probability; nearer to 1, a float has too few digits for u
_FURTHER_IN = 2.0**10  # the tail index compares a function at the edge and this much further in
_INDEX_ERROR = 0.004  # of that estimate; with it, the square of Student's t(2) has no mean

# Shortfalls are to be right to 0.1%. These are shares of the mean size of a function in the tail.
TOLERANCE = 3e-4  # the error that one source may have
_JUMP = 1e-6  # a node whose value may be so wrong is cut into parts
_MOST_CUTS, _PARTS = 64, 1024


@lru_cache(maxsize=8)
def tail_nodes(p: float, *, upper: bool, step: float = FINE) -> tuple[Array, Array]:
    """Levels u in the tail of probability p, and weights that give a mean over it."""
    levels, weights = _nodes(_logits(p, step), p, upper)
    return levels, weights / weights.sum()


def whole_nodes(step: float = FINE) -> tuple[Array, Array]:
    """Levels u in both tails, and weights that give a mean over all u."""
    (low, weights), (high, _) = (tail_nodes(0.5, upper=side, step=step) for side in (False, True))
    return np.append(low, high), np.append(weights, weights) / 2


def _logits(p: float, step: float) -> Array:
    return np.arange(logit(min(_EDGE / p, 1e-6)), -logit(_EDGE), step)


def _nodes(logits: Array, p: float, upper: bool) -> tuple[Array, Array]:
    """The levels, and the share of the tail in a unit of the logit at each."""
    places = expit(logits)
    return (1 - p * places if upper else p * places), places * (1 - places)


@lru_cache(maxsize=8)
def _fine_grid(p: float, upper: bool) -> tuple[Array, Array, Array]:
    """The logits, their levels, and each one's share of the tail."""
    logits = _logits(p, FINE)
    levels, weights = _nodes(logits, p, upper)
    return logits, levels, FINE * weights


@dataclass(frozen=True, eq=False)
class Tail:
    """The means of a function's rows over the tail beyond τ, as the sums of the rows of `terms`.

    There is a column for each level, from the far end of the tail to τ, and `values` has the
    function there. The first column stands for all that lies beyond the grid.
    """

    values: Array
    terms: Array

    @classmethod
    def of(cls, function: Function, tau: float) -> Self | None:
        """None where a row has no mean, or none that can be found within the tolerance."""
        p, upper = min(tau, 1 - tau), tau > 0.5
        logits, levels, weights = _fine_grid(p, upper)
        values = function(levels)
        if not np.isfinite(values).all():
            return None
        edge, rest, doubt = _beyond_grid(function, p * expit(logits[0] - FINE / 2), upper)
        sizes = weighted_sum(np.abs(values), weights) + np.abs(rest) / p + np.finfo(float).tiny
        if not (np.isfinite(sizes).all() and (doubt / p <= TOLERANCE * sizes).all()):
            return None

        roughness = _roughness(values, weights, sizes)
        if (rough := np.flatnonzero(roughness > _JUMP)).size:
            cuts = rough[np.argsort(-roughness[rough], kind="stable")[:_MOST_CUTS]]
            parts = (logits[cuts, None] + FINE * ((np.arange(_PARTS) + 0.5) / _PARTS - 0.5)).ravel()
            levels, shares = _nodes(parts, p, upper)
            order = np.argsort(np.append(np.delete(logits, cuts), parts))
            values = np.hstack([np.delete(values, cuts, axis=1), function(levels)])[:, order]
            weights = np.append(np.delete(weights, cuts), FINE / _PARTS * shares)[order]
            roughness = _roughness(values, weights, sizes)
        if not roughness.max() <= 2 * TOLERANCE:
            return None
        return cls(np.column_stack([edge, values]), np.column_stack([rest / p, values * weights]))


def _roughness(values: Array, weights: Array, sizes: Array) -> Array:
    """Twice the error that a jump beside each node could give, as a share of its row's size."""
    bends = np.abs(np.diff(values, 2)) / sizes[:, None]
    return np.pad(bends.max(axis=0), 1) * weights


def _beyond_grid(function: Function, end: float, upper: bool) -> tuple[Array, Array, Array]:
    """Each row's value at the edge, its integral over the last `end` of the tail, and the error.

    A row g that grows as s^−ξ in the tail probability s has the integral s g(s) / (1 − ξ). The
    error is what the drift of ξ, from one span of s to the next, would add if it went on.
    """
    tails, span = _EDGE * _FURTHER_IN ** np.arange(3), np.log(_FURTHER_IN)
    values = function(1 - tails if upper else tails)
    with np.errstate(all="ignore"):
        growth = values[:, :-1] / values[:, 1:]
        index, inner_index = np.where((growth > 1) & (growth < np.inf), np.log(growth) / span, 0).T
        reach = np.where(index < 1, 1 / (1 - index), np.inf)
        rest = values[:, 0] * (_EDGE / end) ** index * end * reach
        doubt = np.abs(rest * (index - inner_index)) * reach * (0.5 + reach / span)
    return values[:, 0], rest, doubt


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
