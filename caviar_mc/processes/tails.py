"""The tail that a level τ speaks of: the lower one up to 0.5, and the upper one beyond.

Everything at 1 − τ on −y mirrors τ on y, because it asks this module which side is which.
"""

from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from caviar_mc.arrays import Array

Hits = NDArray[np.bool_]

FAR_TAIL = 0.25  # nearer the median, a quantile's sign and size say little


def tail_sign(tau: float) -> float:
    """The sign of a return far out in the tail."""
    return 1.0 if tau > 0.5 else -1.0


def tail_probability(tau: float) -> float:
    """The chance of an exceedance. Decimal arithmetic makes it exactly 0.05 for τ = 0.95."""
    return float(1 - Decimal(str(tau))) if tau > 0.5 else tau


def excess(y: Array, quantiles: Array, tau: float) -> Array:
    """How far each return lies beyond its quantile; negative where it falls short."""
    return tail_sign(tau) * (y - quantiles)


def exceedances(y: Array, quantiles: Array, tau: float, rounding: float = 0.0) -> Hits:
    """Which returns lie beyond their quantile by more than `rounding`."""
    return excess(y, quantiles, tau) > rounding


def wrong_sign(quantiles: Array, tau: float) -> NDArray[np.bool_]:
    """Which quantiles are not on their tail's side of zero, as 0 and NaN are not."""
    return ~(tail_sign(tau) * quantiles > 0)
