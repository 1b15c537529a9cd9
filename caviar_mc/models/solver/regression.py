"""Exact linear quantile regression: min over β of Σ ρ_τ(y_t − x_t′β), from a warm start.

From a good start, few residuals change sign. So, as in Portnoy & Koenker's preprocessing:

1. Take the band of the residuals nearest zero, and assume that the others keep their signs. Their
   loss is then linear in β.
2. If the start is poor, improve it by Newton steps on a smoothed loss, and take the band again.
3. Solve the band's regression by the simplex method.
4. Check the signs of all T residuals. If one has changed, go on with a band twice as large.

Designs have shape (k, T): one row a regressor.
"""

from typing import NamedTuple

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.models.formula import total_loss
from caviar_mc.models.solver.simplex import simplex
from caviar_mc.models.solver.vectors import (
    clear,
    copy,
    dot,
    dots,
    least_squares,
    normal_equations,
    places_within,
    subtract,
)
from caviar_mc.runtime.compilation import (
    Indices,
    Matrix,
    Vector,
    allocating_helper,
    helper,
    kernel,
    subroutine,
)

# A solution is exact if the duality gap is below this share of the loss, which is rounding.
EXACT_GAP = 1e-12
# A loss above the incumbent need be known only to this share of their difference.
ROUGH_GAP = 0.01
# Of Σ |y_t| / 2: a smaller loss is the rounding of a perfect fit.
PERFECT_FIT = 2e-14

# These set only the speed. An error of one standard error in β changes the signs of about
# √(kT) (τ(1−τ))^¼ residuals. The band holds a multiple of that, and a few more for each of k + 1.
_BAND_FACTOR, _BAND_SPARE = 2.5, 4
_BAND_TRIALS, _BAND_SLACK = 6, 3.0  # a width will do if it holds as many to within this factor
# A start is poor beyond this many standard errors, and while Newton's step moves the residuals by
# more than this share of the band's width.
_POOR_START, _LONG_STEP, _MOST_NEWTON_STEPS = 0.2, 0.5, 4
_LANES = 16  # a band is padded to a multiple of it, which spares vector loops their slow ends

# Of the mean loss: an irregular shift of each residual that breaks ties, and so prevents cycles.
_TIE_BREAKER = 1e-10

# The last two columns of a matrix of linear constraints. Each row is (a, value, multiplier), for
# a′β ≤ value. Any excess is added to the loss, so a row must be scaled to be steeper than the loss.
# `solve` fills in the Lagrange multiplier: the loss that a unit more of the value would save.
VALUE, MULTIPLIER = -2, -1


class Solution(NamedTuple):
    """`coefficients` comes in as the warm start. `psi` ∈ [τ−1, τ] is the dual solution."""

    coefficients: Vector
    residuals: Vector
    psi: Vector


class Effort(NamedTuple):
    """How far `solve` has to go."""

    start_error: float  # the warm start's likely error, in standard errors of β
    incumbent: float  # the least loss so far; one far above it need not be exact
    negligible: float  # a loss below it is that of a perfect fit


class _Band(NamedTuple):
    """The regression that is left if no residual beyond some width changes sign."""

    members: Indices  # the t of its first columns; the constraints follow
    design: Matrix
    residuals: Vector
    pull: Vector  # Σ ψ_t x_t over the others
    sizes: Vector  # of the rows of `design`


@subroutine(allocates=True)
def solve(
    design: Matrix, y: Vector, tau: float, constraints: Matrix, at: Solution, effort: Effort
) -> float:
    """Minimise Σ ρ_τ(y − design′β) from the start in `at`, and return it; NaN on failure.

    A regressor that depends on the others keeps the coefficient that it starts with.
    """
    k, T = design.shape
    coefficients, residuals, psi = at.coefficients, at.residuals, at.psi
    step, kept = np.empty(k), np.empty(k)
    changing = effort.start_error * _BAND_FACTOR * np.sqrt(k * T * np.sqrt(tau * (1 - tau)))
    wanted = np.int64(changing) + _BAND_SPARE * (k + 1)
    least, is_solved = np.inf, False  # on a band
    is_poor = effort.start_error > _POOR_START and not len(constraints)
    newton_steps = _MOST_NEWTON_STEPS if is_poor else 0
    while True:
        subtract(y, design, coefficients, residuals)
        # ψ′e reaches the loss only if every residual has the sign that ψ supposes.
        loss = total_loss(residuals, tau)
        gap = loss - dot(psi, residuals) if is_solved else np.inf
        loss += penalty(constraints, coefficients)
        if not abs(loss) < np.inf:
            return np.nan
        if gap <= max(EXACT_GAP * loss, ROUGH_GAP * (loss - effort.incumbent)):
            return loss
        if loss <= effort.negligible:
            clear(psi)
            return loss
        if is_solved and wanted > T:
            return loss  # the band was the whole sample, so the gap is the tie breaker's
        if loss > least:  # the step overshot
            copy(kept, coefficients)
            least, is_solved, newton_steps = np.inf, False, 0
            continue
        least = loss
        copy(coefficients, kept)
        while True:
            width = np.inf
            if 2 * wanted < T:
                width = _band_width(residuals, wanted, loss * wanted / (T * T * tau * (1 - tau)))
            band = _band(design, tau, constraints, at, width, _TIE_BREAKER * loss / T)
            if newton_steps and width < np.inf and _newton(band, tau, width, step) > _LONG_STEP:
                newton_steps, is_solved = newton_steps - 1, False
                break
            wanted, newton_steps = 2 * wanted if width < np.inf else T + 1, 0
            if _solve_band(band, tau, constraints, psi, step):
                is_solved = True
                break
            if width == np.inf:
                return np.nan
        for j in range(k):
            coefficients[j] += step[j]


@kernel()
def regress(
    design: Matrix,
    y: Vector,
    tau: float,
    guess: Vector,
    coefficients: Vector,
    residuals: Vector,
    psi: Vector,
) -> float:
    """`solve` without constraints, from a `guess` of the residuals. Fills in the last three."""
    for t in range(y.size):
        residuals[t], psi[t] = y[t] - guess[t], 0.0
    least_squares(design, residuals, coefficients)
    effort = Effort(1.0, np.inf, PERFECT_FIT * total_loss(y, 0.5))
    return solve(design, y, tau, design[:0], Solution(coefficients, residuals, psi), effort)


@helper
def penalty(constraints: Array, coefficients: Array) -> float:
    """What breaking the `constraints` adds to the loss."""
    total = 0.0
    for i in range(len(constraints)):
        total += max(dot(coefficients, constraints[i]) - constraints[i, VALUE], 0.0)
    return total


@helper
def _band_width(residuals: Array, wanted: int, width: float) -> float:
    """A width that holds about `wanted` residuals, refined from a first guess."""
    for _ in range(_BAND_TRIALS):
        count = 0
        for t in range(residuals.size):
            count += abs(residuals[t]) <= width
        width *= wanted / (count + 1)
        if wanted / _BAND_SLACK < count < wanted * _BAND_SLACK:
            break
    return width


@helper
def _irregular(t: int) -> float:
    """A number in [0, 1) that is no simple function of t: two rounds of multiplicative hashing."""
    bits = np.uint64(t + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.int64(bits >> np.uint64(11)) / 2.0**53


@allocating_helper
def _band(
    design: Array, tau: float, constraints: Array, at: Solution, width: float, shift: float
) -> _Band:
    """The band of the residuals within `width`, each with a tie breaker of up to `shift`.

    `at.psi` is filled in for the others.
    """
    k, T = design.shape
    residuals, psi, members = at.residuals, at.psi, np.empty(T, np.int64)
    for t in range(T):
        psi[t] = tau if residuals[t] > width else tau - 1 if residuals[t] < -width else 0.0
    m, count = places_within(residuals, width, members), len(constraints)
    size = (m + count + _LANES - 1) // _LANES * _LANES
    band, near, pull, sizes = np.empty((k, size)), np.empty(size), np.empty(k), np.empty(k)
    dots(design, psi, pull)
    for j in range(k):
        total = 0.0
        for i in range(size):
            band[j, i] = design[j, np.uint64(members[i])] if i < m else 0.0
            total += abs(band[j, i])
        sizes[j] = total / m if m else 0.0
    for i in range(size):
        near[i] = residuals[members[i]] + shift * _irregular(members[i]) if i < m else 0.0
    for i in range(count):
        # With r = value − a′β, an excess is ρ_τ(r) − τ r: an observation, and a pull.
        near[m + i] = constraints[i, VALUE] - dot(at.coefficients, constraints[i])
        near[m + i] -= shift * _irregular(T + i)
        for j in range(k):
            band[j, m + i] = constraints[i, j]
            pull[j] -= tau * constraints[i, j]
    return _Band(members[:m], band, near, pull, sizes)


@allocating_helper
def _solve_band(band: _Band, tau: float, constraints: Array, psi: Array, step: Array) -> bool:
    """The band's best `step`, and its dual solution in `psi`; False if no step is best."""
    duals, m = np.empty(band.residuals.size), band.members.size
    if not simplex(band.design, band.residuals, tau, band.pull, band.sizes, step, duals):
        return False
    for i in range(m):
        psi[band.members[i]] = duals[i]
    for i in range(len(constraints)):
        constraints[i, MULTIPLIER] = tau - duals[m + i]
    return True


@allocating_helper
def _newton(band: _Band, tau: float, width: float, step: Array) -> float:
    """Newton's `step` for the loss smoothed over ±`width`, whose Hessian is Σ x_t x_t′ / 2·width.

    Returns how far it moves the band's residuals: their root mean square change, in widths.
    """
    k, m = len(step), band.members.size
    score = np.empty(k)
    for j in range(k):
        total = band.pull[j]
        for i in range(m):
            total += band.design[j, i] * (tau - 0.5 + band.residuals[i] / (2 * width))
        score[j] = step[j] = total
    normal_equations(band.design, step)
    length = 2 * np.sqrt(dot(score, step) / m)
    for j in range(k):
        step[j] *= 2 * width
    return length
