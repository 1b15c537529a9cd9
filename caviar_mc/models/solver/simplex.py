"""The simplex method for a small quantile regression, in the manner of Barrodale & Roberts.

A solution with k coefficients passes through k observations, its basis. One step is:

1. Give each other observation the slope ψ = τ if its residual is positive, and τ − 1 if not.
2. Find the edge on which the loss falls fastest. Along edge j, the residual of the j-th
   observation of the basis leaves zero and the others stay there. If it falls on none, stop.
3. Follow the edge. Each residual that changes sign adds its |rate of change| to the slope of the
   loss. The observation at which that slope reaches zero takes the j-th place of the basis.
"""

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.models.solver.vectors import clear, dot, dots, places_within, subtract
from caviar_mc.runtime.compilation import Indices, Matrix, Vector, helper, subroutine

# In a basis, a place that holds no observation: not yet, or never (its column adds nothing).
_EMPTY, _REDUNDANT = -1, -2

_ROUNDING = 1e-12  # relative, of a sum of a few products
_LEAST_FALL = 1e-9  # of the loss, per unit of the leaving residual; a smaller one is rounding
# Ties are broken by the caller, so this many steps mean a cycle that rounding has caused.
_MOST_STEPS, _MOST_STEPS_PER_OBSERVATION = 1000, 10

# The line search looks only at the crossings within a reach. Evenly spread, they would stop the
# step at 2 Σ|residual| × fall / (Σ|change|)². The first reach is a little longer, and holds a few
# crossings more. While it is too short it is widened, and in the end made to hold them all.
_FIRST_REACH, _SPARE_CROSSINGS, _WIDENING, _MOST_WIDENINGS = 2.4, 4, 4.0, 4
_ALL_FINITE = 1e300


@subroutine(allocates=True)
def simplex(
    design: Matrix,
    residuals: Vector,
    tau: float,
    pull: Vector,
    sizes: Vector,
    step: Vector,
    psi: Vector,
) -> bool:
    """Minimise Σ ρ_τ(residuals − design′step) − pull′step. False if it has no minimum.

    Starts from an empty basis, which is never singular. `sizes` holds the typical size of each row
    of `design`. On return `psi` holds the dual solution.
    """
    k, m = design.shape
    basis, edges = np.empty(k, np.int64), np.empty((k, k))
    score, change, distances, zeros = np.empty(k), np.empty(m), np.empty(m), np.empty(m)
    candidates = np.empty(m, np.int64)
    clear(zeros)
    for j in range(k):
        clear(edges[j])
        basis[j], edges[j, j], step[j] = _EMPTY, 1.0, 0.0
    for _ in range(_MOST_STEPS + _MOST_STEPS_PER_OBSERVATION * m):
        for i in range(m):
            psi[i] = tau if residuals[i] > 0 else tau - 1
        for j in range(k):
            if basis[j] >= 0:
                psi[basis[j]] = residuals[basis[j]] = 0.0
        dots(design, psi, score)
        for j in range(k):
            score[j] += pull[j]

        leaving, sign, fall = _steepest_edge(basis, edges, score, tau)
        if leaving < 0:
            for j in range(k):
                if basis[j] >= 0:
                    psi[basis[j]] = -dot(score, edges[j])
            return True

        edge, rounding = edges[leaving], 0.0
        for j in range(k):
            edge[j] *= sign
            rounding += _ROUNDING * abs(edge[j]) * sizes[j]
        subtract(zeros, design, edge, change)  # of the residuals, in a unit step
        weight, room = _crossings(residuals, change, psi, rounding, distances)
        if weight == 0 and basis[leaving] == _EMPTY and fall <= m * rounding:
            basis[leaving] = _REDUNDANT  # its regressor depends on the others
            continue
        if not weight > 0:
            return False
        reach = _FIRST_REACH * room / weight * (fall / weight + _SPARE_CROSSINGS / m)
        entering = _line_search(distances, change, fall, reach, candidates)
        if entering < 0:
            return False

        length = -residuals[entering] / change[entering]
        for i in range(m):
            residuals[i] += length * change[i]
        for j in range(k):
            step[j] += length * edge[j]
            edge[j] /= -change[entering]
        _hold_at_zero(design, entering, edges, leaving)
        basis[leaving] = entering
    return False


@helper
def _steepest_edge(
    basis: Indices, edges: Array, score: Array, tau: float
) -> tuple[int, float, float]:
    """The edge, its direction and the rate at which the loss falls on it; −1 at the optimum.

    Empty places of the basis come first. `score` is Σ ψ_t x_t over the points outside the basis.
    """
    leaving, sign, fall = -1, 0.0, _LEAST_FALL
    for j in range(basis.size):
        push = dot(score, edges[j])
        if basis[j] == _EMPTY:
            return j, 1.0 if push > 0 else -1.0, abs(push)
        gain = max(push - (1 - tau), -push - tau)
        if basis[j] >= 0 and gain > fall:
            leaving, sign, fall = j, 1.0 if push > 0 else -1.0, gain
    return leaving, sign, fall


@helper
def _crossings(
    residuals: Array, change: Array, psi: Array, rounding: float, distances: Array
) -> tuple[float, float]:
    """How far the step can go before each residual changes sign; infinite if it never does.

    Returns Σ |change| and Σ |residual| over those that do.
    """
    weight = room = 0.0
    for i in range(distances.size):
        size, residual = abs(change[i]), abs(residuals[i])
        crosses = (psi[i] * change[i] < 0) & (size > rounding)
        distances[i] = residual / size if crosses else np.inf
        weight += size if crosses else 0.0
        room += residual if crosses else 0.0
    return weight, room


@helper
def _line_search(
    distances: Array, change: Array, fall: float, reach: float, candidates: Indices
) -> int:
    """The nearest crossing by which the |change| add up to `fall`, or −1, by quickselect."""
    for widenings in range(1, _MOST_WIDENINGS + 2):
        weight = 0.0
        for i in range(distances.size):
            size = abs(change[i])
            weight += size if distances[i] <= reach else 0.0
        if weight > fall:
            break
        reach = _WIDENING * reach if widenings < _MOST_WIDENINGS else _ALL_FINITE
    if weight < (1 - _ROUNDING) * fall:
        return -1
    count, found, chosen = places_within(distances, reach, candidates), -1, -1
    while count > 0:
        chosen = candidates[count // 2]
        pivot, before, at = distances[chosen], 0.0, 0.0
        for place in range(count):
            one = np.uint64(candidates[place])  # unsigned: no test for an index from the end
            distance, size = distances[one], abs(change[one])
            before += size if distance < pivot else 0.0
            at += size if distance == pivot else 0.0
        side = -1.0 if before > fall else 1.0
        if side < 0:
            found = chosen  # it stands if, by rounding, the nearer ones then fall just short
        else:
            fall -= before + at
            if fall <= 0:
                return chosen
        kept = 0
        for place in range(count):
            one = np.uint64(candidates[place])
            candidates[kept] = one
            kept += side * (distances[one] - pivot) > 0
        count = kept
    return found if found >= 0 else chosen


@helper
def _hold_at_zero(design: Array, entering: int, edges: Array, place: int) -> None:
    """Adjust the edges other than that at `place`, so that they leave alone the new residual."""
    k = len(edges)
    for other in range(k):
        if other != place:
            overlap = 0.0
            for j in range(k):
                overlap += design[j, entering] * edges[other, j]
            for j in range(k):
                edges[other, j] -= overlap * edges[place, j]
