"""Simplex steps for a small quantile regression, in the manner of Barrodale & Roberts."""

import numpy as np
from numpy.typing import NDArray

from caviar_mc.arrays import Array
from caviar_mc.compilation import allocating_helper, helper
from caviar_mc.estimation.vectors import dot, dots

Indices = NDArray[np.int64]

# In a basis, a place that holds no observation: not yet, or never (its column adds nothing).
_EMPTY, _REDUNDANT = -1, -2


@helper
def _line_search(distances: Array, weights: Array, points: Indices, count: int, fall: float) -> int:
    """The nearest point by which the weights add up to `fall`, or −1: a weighted quickselect."""
    found = -1
    while count > 0:
        pivot, chosen = distances[count // 2], points[count // 2]
        before = at = 0.0
        for i in range(count):
            before += weights[i] if distances[i] < pivot else 0.0
            at += weights[i] if distances[i] == pivot else 0.0
        side = -1.0 if before > fall else 1.0
        if side < 0:
            found = chosen  # it stands if, by rounding, the nearer ones then fall just short
        else:
            fall -= before + at
            if fall <= 0:
                return chosen
        kept = np.uint64(0)  # unsigned, so that indexing needs no test for wrapping around
        for i in range(count):
            distance = distances[i]
            distances[kept], weights[kept], points[kept] = distance, weights[i], points[i]
            kept += np.uint64(side * (distance - pivot) > 0)
        count = np.int64(kept)  # type: ignore[assignment]
    return found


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
    distances, weights, points = np.empty(m), np.empty(m), np.empty(m, np.int64)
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
        for i in range(m):
            change[i] = 0.0
        for j in range(k):
            row, weight = design[j], sign * edge[j]
            noise += 1e-12 * abs(weight) * sizes[j]
            for i in range(m):
                change[i] += weight * row[i]
        count = np.uint64(0)
        for i in range(m):
            distances[count], weights[count], points[count] = residuals[i], abs(change[i]), i
            count += np.uint64((psi[i] * change[i] > 0) & (abs(change[i]) > noise))
        for i in range(count):
            distances[i] = abs(distances[i]) / weights[i]
        entering = _line_search(distances, weights, points, np.int64(count), fall)  # type: ignore[arg-type]
        if count == 0 and basis[leaving] == _EMPTY and fall <= m * noise:
            basis[leaving] = _REDUNDANT  # its regressor depends on the others
            continue
        if entering < 0:
            return False

        length = residuals[entering] / change[entering]
        for i in range(m):
            residuals[i] -= length * change[i]
        for j in range(k):
            step[j] += length * sign * edge[j]
            edge[j] *= sign / change[entering]
            point[j] = design[j, entering]
        _hold_at_zero(point, edges, leaving)
        basis[leaving] = entering
    return False
