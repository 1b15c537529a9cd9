"""Exact linear quantile regression: min over β of Σ ρ_τ(y_t − x_t′β).

Simplex steps in the manner of Barrodale & Roberts run on a band of residuals near zero only. The
others are assumed to keep their sign, which makes their loss linear; that is then verified on all
T, and the band is widened if it was wrong. Designs have shape (k, T): one row a regressor.
"""

import numpy as np
from numpy.typing import NDArray

from caviar_mc.arrays import Array
from caviar_mc.compilation import helper, kernel

Indices = NDArray[np.int64]

# In a basis, a place that holds no observation: not yet, or never (its column adds nothing).
_EMPTY, _REDUNDANT = -1, -2


@helper
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for t in range(a.size):
        total += a[t] * b[t]
    return total


@helper
def _subtract(design: Array, coefficients: Array, source: Array, out: Array) -> None:
    """out = source − design′ coefficients."""
    k = len(design)
    if k % 2:
        last, weight = design[k - 1], coefficients[k - 1]
        for t in range(out.size):
            out[t] = source[t] - weight * last[t]
    else:
        for t in range(out.size):
            out[t] = source[t]
    for j in range(0, k - 1, 2):  # two rows a pass: memory is the limit, not arithmetic
        first, second, a, b = design[j], design[j + 1], coefficients[j], coefficients[j + 1]
        for t in range(out.size):
            out[t] -= a * first[t] + b * second[t]


@helper
def _least_squares(design: Array, target: Array, coefficients: Array, sizes: Array) -> None:
    """Fill in the coefficients, and each column's typical size: 0 if it depends on earlier ones."""
    k, T = design.shape
    system = np.empty((k, k + 1))
    for i in range(k):
        for j in range(i, k + 1):
            system[i, j] = _dot(design[i], design[j] if j < k else target)
        sizes[i] = np.sqrt(system[i, i] / T)
    for i in range(k):
        if not system[i, i] > 1e-12 * T * sizes[i] ** 2 + 1e-250:
            sizes[i] = 0.0
            continue
        for below in range(i + 1, k):
            for j in range(below, k + 1):
                system[below, j] -= system[i, below] / system[i, i] * system[i, j]
    for i in range(k - 1, -1, -1):
        total = system[i, k]
        for j in range(i + 1, k):
            total -= system[i, j] * coefficients[j]
        coefficients[i] = total / system[i, i] if sizes[i] else 0.0


@helper
def _loss(residuals: Array, tau: float) -> float:
    total = 0.0
    for t in range(residuals.size):
        total += residuals[t] * (tau if residuals[t] > 0 else tau - 1)
    return total


@helper
def _band_width(residuals: Array, wanted: int, width: float) -> float:
    """A width that holds about `wanted` residuals, refined from a first guess."""
    for _ in range(6):
        count = 0
        for t in range(residuals.size):
            count += abs(residuals[t]) <= width
        if 0.7 * wanted < count < 1.4 * wanted:
            break
        width *= wanted / (count + 1)
    return width


@helper
def _irregular(t: int) -> float:
    """A number in [0, 1) that is no simple function of t."""
    bits = np.uint64(t + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.int64(bits >> np.uint64(11)) / 2.0**53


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
        push = _dot(force, edges[j])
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
            overlap = _dot(point, edges[other])
            for j in range(point.size):
                edges[other, j] -= overlap * edges[place, j]


@helper
def _descend(
    design: Array, residuals: Array, tau: float, pull: Array, sizes: Array, step: Array, psi: Array
) -> bool:
    """Minimise Σ ρ_τ(residuals − design′step) − pull′step. False if it has no minimum.

    Starts from an empty basis, which is never singular. Moving along `edges[j]` changes the
    residual of basis point j alone. On return `psi` holds the dual solution.
    """
    k, m = design.shape
    basis, edges = np.empty(k, np.int64), np.zeros((k, k))
    for j in range(k):
        basis[j], edges[j, j], step[j] = _EMPTY if sizes[j] else _REDUNDANT, 1.0, 0.0
    force, point, change = np.empty(k), np.empty(k), np.empty(m)
    distances, weights, points = np.empty(m), np.empty(m), np.empty(m, np.int64)
    for _ in range(1000 + 10 * m):
        for i in range(m):
            psi[i] = tau if residuals[i] > 0 else tau - 1
        for j in range(k):
            if basis[j] >= 0:
                psi[basis[j]] = residuals[basis[j]] = 0.0
        for j in range(k):
            force[j] = pull[j] + _dot(design[j], psi)

        leaving, sign, fall = _steepest_edge(basis, edges, force, tau)
        if leaving < 0:
            for j in range(k):
                if basis[j] >= 0:
                    psi[basis[j]] = -_dot(force, edges[j])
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
            basis[leaving] = _REDUNDANT  # rounding hid that its column depends on the others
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


@kernel("f8(f8[:, ::1], f8[::1], f8, f8[::1], f8[::1], f8[::1], f8[::1])")
def regress(
    design: Array,
    y: Array,
    tau: float,
    guess: Array,
    coefficients: Array,
    residuals: Array,
    psi: Array,
) -> float:
    """Minimise Σ ρ_τ(y − design′β), and return it; NaN on failure.

    `guess` holds likely residuals, such as those of a neighbouring problem. On return
    `coefficients`, `residuals` and the dual solution `psi` ∈ [τ−1, τ] are filled in. A column
    that depends on earlier ones gets the coefficient 0.
    """
    k, T = design.shape
    sizes, pull, step, trial = np.empty(k), np.empty(k), np.empty(k), np.empty(T)
    members = np.empty(T + 1, np.int64)
    size = 0.0
    for t in range(T):
        trial[t] = y[t] - guess[t]
        size += abs(y[t])
    _least_squares(design, trial, coefficients, sizes)
    _subtract(design, coefficients, y, residuals)
    loss = _loss(residuals, tau)
    if not np.isfinite(loss):
        return np.nan

    # A good guess is off by about 1/√T, so the residuals that may change sign number about √T.
    wanted = int(2.5 * np.sqrt(k * T * np.sqrt(tau * (1 - tau)))) + 4 * k
    while loss > 1e-14 * size:
        width = np.inf
        if 2 * wanted < T:
            width = _band_width(residuals, wanted, loss * wanted / (T * T * tau * (1 - tau)))
        for t in range(T):
            psi[t] = tau if residuals[t] > width else tau - 1 if residuals[t] < -width else 0.0
        m = np.uint64(0)
        for t in range(T):
            members[m] = t
            m += np.uint64(psi[t] == 0)
        band, near, duals = np.empty((k, m)), np.empty(m), np.empty(m)
        for j in range(k):
            pull[j] = _dot(design[j], psi)
            for i in range(m):
                band[j, i] = design[j, members[i]]
        for i in range(m):
            # An irregular nudge, far too small to matter, breaks ties and so prevents cycles.
            near[i] = residuals[members[i]] + 1e-10 * loss / T * _irregular(members[i])

        if _descend(band, near, tau, pull, sizes, step, duals):
            _subtract(design, step, residuals, trial)
            crossed = 0
            for t in range(T):
                crossed += psi[t] * trial[t] < 0
            new_loss = _loss(trial, tau)
            if crossed == 0 or new_loss < loss:
                loss = new_loss
                for j in range(k):
                    coefficients[j] += step[j]
                for t in range(T):
                    residuals[t] = trial[t]
            if crossed == 0:
                for i in range(m):
                    psi[members[i]] = duals[i]
                return loss
        elif width == np.inf:
            return np.nan
        wanted *= 2
    psi[:] = 0.0  # a perfect fit, up to rounding
    return loss
