"""The check loss, RQ = Σ ρ_τ(e_t), with ρ_τ(e) = e (τ − 1{e < 0}) = |e|/2 + (τ − ½) e."""

from caviar_mc.arrays import Array
from caviar_mc.compilation import helper, kernel


@helper
def total_loss(residuals: Array, tau: float) -> float:
    total = size = 0.0
    for t in range(residuals.size):
        total += residuals[t]
        size += abs(residuals[t])
    return size / 2 + (tau - 0.5) * total


@kernel("f8(f8[::1], f8)")
def check_loss(residuals: Array, tau: float) -> float:
    """`total_loss`, for Python."""
    return total_loss(residuals, tau)
