"""Exact linear quantile regression: min over β of Σ ρ_τ(y_t − x_t′β), from a good guess.

Simplex steps run on a band of residuals near zero only. The others are assumed to keep their
sign, which makes their loss linear; that is then verified on all T, and the band is widened if it
was wrong. A poor guess is first improved by Newton's method. Designs have shape (k, T): one row a
regressor.
"""

from typing import NamedTuple

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.compilation import allocating_helper, helper, kernel
from caviar_mc.estimation.simplex import descend
from caviar_mc.estimation.vectors import (
    Indices,
    copy,
    dot,
    dots,
    least_squares,
    normal_equations,
    places_within,
    subtract,
)
from caviar_mc.models.loss import total_loss

_MOST_LEAPS = 4  # by Newton's method


class Limits(NamedTuple):
    """matrix β ≤ values, upheld by adding each excess to the loss: so make the rows steep."""

    matrix: Array
    values: Array
    prices: Array  # filled in: the loss that a unit more of each value would save


class Solution(NamedTuple):
    """`coefficients` comes in as the guess. `psi` ∈ [τ−1, τ] is the dual solution."""

    coefficients: Array
    residuals: Array
    psi: Array


class Effort(NamedTuple):
    """How far `solve` has to go."""

    doubt: float  # the guess's likely error, in standard errors of β
    rival: float  # a loss far above it need not be exact
    exact: float  # a loss below it is rounding


@helper
def _band_width(residuals: Array, wanted: int, width: float) -> float:
    """A width that holds about `wanted` residuals, refined from a first guess."""
    for _ in range(6):
        count = 0
        for t in range(residuals.size):
            count += abs(residuals[t]) <= width
        width *= wanted / (count + 1)
        if 0.3 * wanted < count < 3 * wanted:
            break
    return width


@helper
def _irregular(t: int) -> float:
    """A number in [0, 1) that is no simple function of t."""
    bits = np.uint64(t + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.int64(bits >> np.uint64(11)) / 2.0**53


@helper
def excess(limits: Limits, coefficients: Array) -> float:
    """What breaking the `limits` adds to the loss."""
    total = 0.0
    for i in range(limits.values.size):
        total += max(dot(limits.matrix[i], coefficients) - limits.values[i], 0.0)
    return total


class _Band(NamedTuple):
    """The regression that is left if no residual beyond some width changes sign."""

    members: Indices  # the t of its first columns; the limits follow
    design: Array
    residuals: Array
    pull: Array  # Σ ψ_t x_t over the others
    sizes: Array  # of the rows of `design`


@allocating_helper
def _band(
    design: Array, tau: float, limits: Limits, at: Solution, width: float, nudge: float
) -> _Band:
    """Of the residuals within `width`. `at.psi` is filled in for the others."""
    k, T = design.shape
    residuals, psi, members = at.residuals, at.psi, np.empty(T, np.int64)
    for t in range(T):
        psi[t] = tau if residuals[t] > width else tau - 1 if residuals[t] < -width else 0.0
    m, count = places_within(residuals, width, members), limits.values.size
    size = (m + count + 15) // 16 * 16  # empty columns spare the vector loops their slow ends
    band, near, pull, sizes = np.zeros((k, size)), np.zeros(size), np.empty(k), np.empty(k)
    dots(design, psi, pull)
    for j in range(k):
        for i in range(m):
            band[j, i] = design[j, np.uint64(members[i])]
        sizes[j] = 2 * total_loss(band[j], 0.5) / max(m, 1)
    for i in range(m):
        # An irregular nudge, far too small to matter, breaks ties and so prevents cycles.
        near[i] = residuals[members[i]] + nudge * _irregular(members[i])
    for i in range(count):
        # An excess is ρ_τ(room) − τ·room: an observation, and a pull.
        near[m + i] = limits.values[i] - dot(limits.matrix[i], at.coefficients)
        near[m + i] -= nudge * _irregular(T + i)
        for j in range(k):
            band[j, m + i] = limits.matrix[i, j]
            pull[j] -= tau * limits.matrix[i, j]
    return _Band(members[:m], band, near, pull, sizes)


@allocating_helper
def _solve_band(band: _Band, tau: float, limits: Limits, psi: Array, step: Array) -> bool:
    """The band's best `step`, and its dual solution in `psi`; False if no step is best."""
    duals, m = np.empty(band.residuals.size), band.members.size
    if not descend(band.design, band.residuals, tau, band.pull, band.sizes, step, duals):
        return False
    for i in range(m):
        psi[band.members[i]] = duals[i]
    for i in range(limits.values.size):
        limits.prices[i] = tau - duals[m + i]
    return True


@allocating_helper
def _newton_step(band: _Band, tau: float, width: float, step: Array) -> float:
    """Newton's `step` for the loss smoothed over ±`width`, whose Hessian is Σ x_t x_t′ / 2·width.

    Returns how far it moves the band's residuals: their root mean square change, in widths.
    """
    k, m = len(step), band.members.size
    force = np.empty(k)
    for j in range(k):
        force[j] = band.pull[j]
        for i in range(m):
            force[j] += band.design[j, i] * (tau - 0.5 + band.residuals[i] / (2 * width))
    copy(force, step)
    normal_equations(band.design, step)
    length = 2 * np.sqrt(dot(force, step) / m)
    for j in range(k):
        step[j] *= 2 * width
    return length


@allocating_helper
def solve(
    design: Array, y: Array, tau: float, limits: Limits, at: Solution, effort: Effort
) -> float:
    """Minimise Σ ρ_τ(y − design′β) from the guess in `at`, and return it; NaN on failure.

    A regressor that depends on the others keeps its guess.
    """
    k, T = design.shape
    coefficients, residuals, psi = at
    step, kept = np.empty(k), np.empty(k)
    # A standard error is about 1/√T, so the residuals that may change sign number about √T.
    wanted = int(effort.doubt * 2.5 * np.sqrt(k * T * np.sqrt(tau * (1 - tau)))) + 4 * k + 4
    least, stepped = np.inf, False
    leaps = _MOST_LEAPS if effort.doubt > 0.2 and not limits.values.size else 0
    while True:
        subtract(y, design, coefficients, residuals)
        # ψ′e reaches the loss only if every residual has the sign that ψ supposes.
        loss = total_loss(residuals, tau)
        shortfall = loss - dot(psi, residuals) if stepped else np.inf
        loss += excess(limits, coefficients)
        if not np.isfinite(loss):
            return np.nan
        if shortfall <= max(1e-12 * loss, 0.01 * (loss - effort.rival)):
            return loss
        if loss <= effort.exact:
            psi[:] = 0.0
            return loss
        if stepped and wanted > T:
            return loss  # the band was the whole sample, so the shortfall is the nudge's
        if loss > least:
            copy(kept, coefficients)
            least, stepped, leaps = np.inf, False, 0
            continue
        least = loss
        copy(coefficients, kept)
        while True:
            width = np.inf
            if 2 * wanted < T:
                width = _band_width(residuals, wanted, loss * wanted / (T * T * tau * (1 - tau)))
            band = _band(design, tau, limits, at, width, 1e-10 * loss / T)
            # A guess that is far off would need a wide band. Newton's steps are cheaper.
            if leaps and width < np.inf and _newton_step(band, tau, width, step) > 0.5:
                leaps, stepped = leaps - 1, False
                break
            wanted, leaps = 2 * wanted if width < np.inf else T + 1, 0
            if _solve_band(band, tau, limits, psi, step):
                stepped = True
                break
            if width == np.inf:
                return np.nan
        for j in range(k):
            coefficients[j] += step[j]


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
    """`solve` without limits, where `guess` holds likely residuals. Fills in the last three."""
    for t in range(y.size):
        residuals[t], psi[t] = y[t] - guess[t], 0.0
    least_squares(design, residuals, coefficients)
    limits = Limits(np.empty((0, len(design))), np.empty(0), np.empty(0))
    at = Solution(coefficients, residuals, psi)
    return solve(design, y, tau, limits, at, Effort(1.0, np.inf, 2e-14 * total_loss(y, 0.5)))
