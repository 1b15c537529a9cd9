"""The score statistic of R β = γ."""

import numpy as np
from scipy import linalg

from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError
from caviar_mc.estimation.estimators import Fit
from caviar_mc.estimation.subspace import allowed
from caviar_mc.inference.densities import Context, Density
from caviar_mc.inference.sandwich import inverse


def score_statistic(fit: Fit, density: Density, context: Context, correction: bool) -> float:
    """S = ψ′G̃ [τ(1−τ) G̃′G̃]⁻¹ G̃′ψ, from a fit made under the restriction.

    G₁ is the gradient along the directions that the restriction leaves free, G₂ = G R′, and G̃ is
    what remains of G₂ after a regression on G₁ weighted by the density, whose level so cancels.
    """
    assert fit.restriction is not None
    tau, gradient = fit.sample.tau, density.gradient(fit, context)
    directions = allowed(fit.restriction, fit.params.size).directions
    free, tested = gradient @ directions, gradient @ fit.restriction.R.T
    weights = density.estimate(fit, context)
    if correction:
        weights[fit.interpolated] = 0  # the fit put them at zero, whatever their density
    projection = inverse((free.T * weights) @ free) @ (free.T * weights)
    remainder = tested - free @ (projection @ tested)
    variance = remainder.T @ remainder
    if correction:
        variance -= _noise_in_variance(free, remainder, projection)
    score = rank_scores(fit, fit.gradient @ directions) @ remainder
    return float(score @ inverse(tau * (1 - tau) * variance) @ score)


def _noise_in_variance(free: Array, remainder: Array, projection: Array) -> Array:
    """The part of G̃′G̃ that comes from chance in the weights.

    As G₁′ψ = 0, an error in the weighted regression leaves the score alone, yet it adds to G̃′G̃
    and makes the test conservative. Its expected size is the regression's sandwich variance,
    measured in G₁′G₁. It cannot exceed all that G̃′G̃ has over the unweighted regression.
    """
    gram = free.T @ free
    expected = (remainder.T * np.einsum("jt,jt->t", gram @ projection, projection)) @ remainder
    overlap = free.T @ remainder
    excess = overlap.T @ inverse(gram) @ overlap
    try:  # in these axes G̃′G̃ is the identity, so the bound does not depend on how R is written
        left, axes = linalg.eigh(excess - expected, remainder.T @ remainder)
    except ValueError:
        raise NumericalError("singular matrix") from None
    back = remainder.T @ remainder @ axes
    return excess - (back * np.maximum(left, 0)) @ back.T


def rank_scores(fit: Fit, free: Array) -> Array:
    """ψ_t = τ − 1{e_t < 0}; at the interpolated points, the values in [τ−1, τ] with G₁′ψ = 0."""
    tau, points = fit.sample.tau, fit.interpolated
    psi = tau - (fit.residuals < 0)
    psi[points] = 0
    scaled = free / np.linalg.norm(free, axis=0)
    psi[points] = np.clip(np.linalg.lstsq(scaled[points].T, -psi @ scaled)[0], tau - 1, tau)
    return psi
