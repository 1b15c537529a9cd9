"""Simplex steps for a small quantile regression, in the manner of Barrodale & Roberts."""

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.compilation import allocating_helper, helper
from caviar_mc.estimation.vectors import Indices, dot, dots, places_within, subtract

# In a basis, a place that holds no observation: not yet, or never (its column adds nothing).
_EMPTY, _REDUNDANT = -1, -2
_FINITE = 1e300


@helper
def _crossings(
    residuals: Array, change: Array, psi: Array, noise: float, distances: Array
) -> tuple[float, float]:
    """How far the step can go before each residual changes sign; infinite if it never does.

    Returns Σ |change| and Σ |residual| over those that do.
    """
    weight = room = 0.0
    for i in range(distances.size):
        size, residual = abs(change[i]), abs(residuals[i])
        crosses = (psi[i] * change[i] < 0) & (size > noise)
        distances[i] = residual / size if crosses else np.inf
        weight += size if crosses else 0.0
        room += residual if crosses else 0.0
    return weight, room


@helper
def _line_search(
    distances: Array, change: Array, fall: float, reach: float, points: Indices
) -> int:
    """The nearest point by which the |change| add up to `fall`, or −1: a weighted quickselect.

    Only the points within `reach` are looked at, once it has been raised to hold the answer.
    """
    for attempt in range(5):
        reach, weight = 4 * reach if attempt < 4 else _FINITE, 0.0
        for i in range(distances.size):
            size = abs(change[i])
            weight += size if distances[i] <= reach else 0.0
        if weight > fall:
            break
    if weight < (1 - 1e-12) * fall:
        return -1
    count, found, chosen = places_within(distances, reach, points), -1, -1
    while count > 0:
        chosen = points[count // 2]
        pivot, before, at = distances[chosen], 0.0, 0.0
        for i in points[:count]:
            distance, size = distances[np.uint64(i)], abs(change[np.uint64(i)])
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
        for i in points[:count]:
            if side * (distances[np.uint64(i)] - pivot) > 0:
                points[kept] = i
                kept += 1
        count = kept
    return found if found >= 0 else chosen


@helper
def _steepest_edge(
    basis: Indices, edges: Array, force: Array, tau: float
) -> tuple[int, float, float]:
    """The edge, its direction and the rate at which the loss falls on it; −1 at the optimum.

    Empty places of the basis come first. `force` is Σ ψ_t x_t over the points outside the basis.
    """
    leaving, sign, fall = -1, 0.0, 1e-9
    for j in range(basis.size):
        push = dot(force, edges[j])
        if basis[j] == _EMPTY:
            return j, 1.0 if push > 0 else -1.0, abs(push)
        gain = max(push - (1 - tau), -push - tau)
        if basis[j] >= 0 and gain > fall:
            leaving, sign, fall = j, 1.0 if push > 0 else -1.0, gain
    return leaving, sign, fall


@helper
def _hold_at_zero(point: Array, edges: Array, place: int) -> None:
    """Adjust the other edges, so that they leave alone the residual of the point at `place`."""
    for other in range(len(edges)):
        if other != place:
            overlap = dot(point, edges[other])
            for j in range(point.size):
                edges[other, j] -= overlap * edges[place, j]


@allocating_helper
def descend(
    design: Array, residuals: Array, tau: float, pull: Array, sizes: Array, step: Array, psi: Array
) -> bool:
    """Minimise Σ ρ_τ(residuals − design′step) − pull′step. False if it has no minimum.

    Starts from an empty basis, which is never singular. Moving along `edges[j]` changes the
    residual of basis point j alone. `sizes` holds the typical size of each row of `design`. On
    return `psi` holds the dual solution.
    """
    k, m = design.shape
    basis, edges = np.empty(k, np.int64), np.zeros((k, k))
    for j in range(k):
        basis[j], edges[j, j], step[j] = _EMPTY, 1.0, 0.0
    force, point, change = np.empty(k), np.empty(k), np.empty(m)
    distances, zeros, points = np.empty(m), np.zeros(m), np.empty(m, np.int64)
    for _ in range(1000 + 10 * m):
        for i in range(m):
            psi[i] = tau if residuals[i] > 0 else tau - 1
        for j in range(k):
            if basis[j] >= 0:
                psi[basis[j]] = residuals[basis[j]] = 0.0
        dots(design, psi, force)
        for j in range(k):
            force[j] += pull[j]

        leaving, sign, fall = _steepest_edge(basis, edges, force, tau)
        if leaving < 0:
            for j in range(k):
                if basis[j] >= 0:
                    psi[basis[j]] = -dot(force, edges[j])
            return True

        edge, noise = edges[leaving], 0.0
        for j in range(k):
            edge[j] *= sign
            noise += 1e-12 * abs(edge[j]) * sizes[j]
        subtract(zeros, design, edge, change)  # of the residuals, in a unit step
        weight, room = _crossings(residuals, change, psi, noise, distances)
        if weight == 0 and basis[leaving] == _EMPTY and fall <= m * noise:
            basis[leaving] = _REDUNDANT  # its regressor depends on the others
            continue
        if not weight > 0:
            return False
        # Evenly spread, the crossings would stop the step at about 2 room × fall / weight².
        reach = 0.6 * room / weight * (fall / weight + 4 / m)
        entering = _line_search(distances, change, fall, reach, points)
        if entering < 0:
            return False

        length = -residuals[entering] / change[entering]
        for i in range(m):
            residuals[i] += length * change[i]
        for j in range(k):
            step[j] += length * edge[j]
            edge[j] /= -change[entering]
            point[j] = design[j, entering]
        _hold_at_zero(point, edges, leaving)
        basis[leaving] = entering
    return False
