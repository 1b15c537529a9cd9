"""The score statistic of a restriction. Gradients here have one row a direction of β, and T
columns.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError
from caviar_mc.inference.densities import Density
from caviar_mc.inference.sandwich import inverse, invert
from caviar_mc.inference.systems import between_series
from caviar_mc.models.estimators import Fit
from caviar_mc.models.solver.subspace import allowed
from caviar_mc.models.solver.vectors import dot, dots, least_squares, subtract
from caviar_mc.processes.process import Series
from caviar_mc.runtime.compilation import allocating_helper, kernel
from caviar_mc.runtime.streams import Stream


def score_statistic(
    fit: Fit, density: Density, series: Series, seed: Stream, correction: bool
) -> float:
    """S = ψ′G̃ [τ(1−τ) G̃′G̃]⁻¹ G̃′ψ, from a fit made under the restriction.

    G₁ is the gradient along the directions that the restriction leaves free, G₂ = G R′, and G̃ is
    what remains of G₂ after a regression on G₁ weighted by the density, whose level so cancels.
    Of a nonlinear restriction, R is the Jacobian at the fit. S depends only on the space of its
    rows, which is the same for equivalent forms.
    """
    tau, gradient = fit.sample.tau, density.gradient(fit, series)
    tangent = fit.tangent
    directions = allowed(tangent, fit.params.size).directions.T
    free, remainder = directions @ gradient.T, tangent.R @ gradient.T
    weights = density.estimate(fit, series, seed)
    if correction:
        weights[fit.interpolated] = 0  # the fit put them at zero, whatever their density
    if not take_out(free, weights, remainder):
        raise NumericalError("singular matrix")
    variance = np.dot(remainder, remainder.T)
    if correction:
        variance -= _noise_in_variance(free, weights, remainder)
    fitted_free = free if gradient is fit.gradient else directions @ fit.gradient.T
    psi = rank_scores(fitted_free, fit.residuals, fit.interpolated, tau)
    if fit.sample.series_count > 1:
        variance += between_series(remainder, psi, fit.sample.series_count)
    score = np.dot(remainder, psi)
    return float(score @ inverse(variance) @ score) / (tau * (1 - tau))


@allocating_helper
def _weighted_products(rows: Array, weights: Array, others: Array) -> Array:
    """others · diag(weights) · rows′."""
    products, weighted = np.empty((len(others), len(rows))), np.empty(weights.size)
    for i in range(len(others)):
        for t in range(weights.size):
            weighted[t] = weights[t] * others[i, t]
        dots(rows, weighted, products[i])
    return products


@kernel("b1(f8[:, ::1], f8[::1], f8[:, ::1])")
def take_out(free: Array, weights: Array, tested: Array) -> bool:
    """Turn each row of `tested` into its residuals from a weighted regression on `free`."""
    gram = _weighted_products(free, weights, free)
    moments, coefficients = _weighted_products(free, weights, tested), np.empty(len(free))
    if not invert(gram):
        return False
    for i in range(len(tested)):
        dots(gram, moments[i], coefficients)
        subtract(tested[i], free, coefficients, tested[i])
    return True


def _noise_in_variance(free: Array, weights: Array, remainder: Array) -> Array:
    """The part of G̃′G̃ that comes from chance in the weights.

    As G₁′ψ = 0, an error in the weighted regression leaves the score alone, yet it adds to G̃′G̃
    and makes the test conservative. Its expected size is the regression's sandwich variance,
    measured in G₁′G₁. It cannot exceed all that G̃′G̃ has over the unweighted regression.
    """
    gram, weighted = free @ free.T, free * weights
    projection = inverse(weighted @ free.T) @ weighted
    expected = (remainder * np.einsum("jt,jt->t", gram @ projection, projection)) @ remainder.T
    overlap = free @ remainder.T
    excess = overlap.T @ inverse(gram) @ overlap
    variance = remainder @ remainder.T
    try:  # in these axes G̃′G̃ is the identity, so the bound does not depend on how R is written
        left, axes = linalg.eigh(excess - expected, variance)
    except ValueError:
        raise NumericalError("singular matrix") from None
    back = variance @ axes
    return excess - (back * np.maximum(left, 0)) @ back.T


@kernel("f8[::1](f8[:, ::1], f8[::1], intp[::1], f8)")
def rank_scores(free: Array, residuals: Array, points: NDArray[np.intp], tau: float) -> Array:
    """ψ_t = τ − 1{e_t < 0}; at the interpolated `points`, the values in [τ−1, τ] with G₁′ψ = 0."""
    psi, count = np.empty(residuals.size), points.size
    for t in range(psi.size):
        psi[t] = tau - 1 if residuals[t] < 0 else tau
    for t in points:
        psi[t] = 0.0
    design, target, values = np.empty((count, count)), np.empty(count), np.empty(count)
    for j in range(count):
        length = np.sqrt(dot(free[j], free[j]))
        target[j] = -dot(free[j], psi) / length
        for i in range(count):
            design[i, j] = free[j, points[i]] / length
    least_squares(design, target, values)
    for i in range(count):
        psi[points[i]] = min(max(values[i], tau - 1), tau)
    return psi
