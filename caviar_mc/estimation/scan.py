"""The adaptive model's one coefficient: a dense scan, refined wherever a lower loss may lie.

The recursion cannot be hurried along t, so many values of b1 run side by side in vector lanes.
"""

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.compilation import helper_in_order, kernel
from caviar_mc.equations.restriction import Restriction
from caviar_mc.estimation.subspace import allowed
from caviar_mc.models.adaptive import Adaptive
from caviar_mc.models.base import Sample

_LANES = 32
# Shares of the range of b1; denser near 0, for returns in small units.
_GRID = np.concatenate([[0], np.geomspace(1e-5, 0.02, 24), np.linspace(0.02, 1, 232)[1:]])
_MOST_ROUNDS = 80
_TOLERANCE = 1e-10  # relative, in the loss


def fit_adaptive(model: Adaptive, sample: Sample, restriction: Restriction | None) -> Array:
    if restriction is not None:
        return allowed(restriction, 1).origin.copy()
    _, settings = model.arguments(sample)
    values = model.lowest * _GRID[::-1]
    losses, slopes = scan(values, sample.y, settings)
    for _ in range(_MOST_ROUNDS):
        added = _promising(values, losses, slopes)
        if not added.size:
            break
        added_losses, added_slopes = scan(added, sample.y, settings)
        places = np.searchsorted(values, added)
        values = np.insert(values, places, added)
        losses = np.insert(losses, places, added_losses)
        slopes = np.insert(slopes, places, added_slopes)
    return values[[losses.argmin()]] + 0.0


def _promising(values: Array, losses: Array, slopes: Array) -> Array:
    """Ascending values of b1, to fill the lanes, in the intervals whose bounds are lowest.

    A bound lies below the lower end by as much as the ends' slopes show that the loss bends, but
    by at most 2%: where the recursion is nearly chaotic, slopes are huge and say little.
    """
    widths, rises = np.diff(values), np.diff(losses)
    secants = rises / widths
    bends = np.abs(slopes[:-1] - secants) + np.abs(slopes[1:] - secants)
    best = losses.min()
    heights = np.minimum(losses[:-1], losses[1:]) - best
    dips = np.minimum(bends * widths, 0.02 * best)
    is_open = (dips - heights > _TOLERANCE * best) & (widths > 1e-13 * np.abs(values[0]))
    chosen = np.flatnonzero(is_open)
    chosen = np.sort(chosen[np.argsort(heights[chosen] - dips[chosen])[:_LANES]])
    parts = _LANES // max(chosen.size, 1)
    shares = np.arange(1, parts + 1) / (parts + 1)
    return (values[chosen, None] + widths[chosen, None] * shares).ravel()


@helper_in_order
def _smooth_hit(excess: float) -> float:
    """1 / (1 + exp(excess)) to within 1e-15, in arithmetic that vector lanes have.

    exp(x) is the 32nd power of the Taylor series of exp(x/32).
    """
    z = min(max(excess, -40.0), 40.0) / 32
    z2 = z * z
    z4 = z2 * z2
    head = (1 + z) + z2 * (1 / 2 + z * (1 / 6))
    middle = (1 / 24 + z * (1 / 120)) + z2 * (1 / 720 + z * (1 / 5040))
    tail = (1 / 40320 + z * (1 / 362880)) + z2 * (1 / 3628800)
    power = head + z4 * (middle + z4 * tail)
    for _ in range(5):
        power *= power
    return 1 / (1 + power)


@kernel("UniTuple(f8[::1], 2)(f8[::1], f8[::1], f8[::1])")
def scan(values: Array, y: Array, settings: Array) -> tuple[Array, Array]:
    """The loss at each of the `values` of b1, and its slope in b1. `settings` are the model's."""
    initial, pinned, tau, G = settings
    n = values.size
    quantiles, derivatives = np.full(n, initial), np.zeros(n)
    losses, slopes = np.zeros(n), np.zeros(n)
    for t in range(y.size):
        past, now = y[t - 1] if t else 0.0, y[t]
        moves = 0.0 if pinned and t == 0 else 1.0
        for i in range(n):
            hit = _smooth_hit(G * (past - quantiles[i]))
            push = moves * (hit - tau)
            quantile = quantiles[i] + values[i] * push
            derivative = (1 + values[i] * G * hit * (1 - hit)) * derivatives[i] + push
            psi = tau if now > quantile else tau - 1
            losses[i] += psi * (now - quantile)
            slopes[i] -= psi * derivative
            quantiles[i], derivatives[i] = quantile, derivative
    return losses, slopes
