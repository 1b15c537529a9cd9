"""The asymptotic covariance D⁻¹ A D⁻¹ and the matrix algebra around it."""

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError


def inverse(matrix: Array) -> Array:
    """The inverse of a symmetric matrix, judged singular or not whatever the units of its rows."""
    scale = np.sqrt(np.abs(matrix.diagonal()))
    if not np.isfinite(matrix).all():
        raise NumericalError("non-finite matrix")
    if not scale.all():
        raise NumericalError("singular matrix")
    scales = scale[:, None] * scale
    values, vectors = np.linalg.eigh(matrix / scales)
    if not np.abs(values).min(initial=1) > 1e-13 * np.abs(values).max(initial=1):
        raise NumericalError("singular matrix")
    return (vectors / values) @ vectors.T / scales


def sandwich(gradient: Array, density: Array, tau: float) -> Array:
    """The covariance of the estimates, D⁻¹ A D⁻¹ / T, from ∇f (T, k) and h (T,).

    A = τ(1−τ) Σ ∇f_t ∇f_t′ / T and D = Σ h_t ∇f_t ∇f_t′ / T.
    """
    bread = inverse((gradient.T * density) @ gradient)
    return tau * (1 - tau) * bread @ (gradient.T @ gradient) @ bread
