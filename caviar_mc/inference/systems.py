"""What inference must know of several series: that their scores covary within a day.

A system's sample is its n series end to end, so its arrays have nT entries where one series has T.
"""

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.inference.sandwich import inverse, sandwich
from caviar_mc.models.estimators import Fit


def sandwich_of(fit: Fit, gradient: Array, density: Array) -> Array:
    """The covariance of the estimates, for one series or for several."""
    if fit.sample.series_count == 1:
        return sandwich(gradient, density, fit.sample.tau)
    return _daily_sandwich(fit, gradient, density)


def _daily_sandwich(fit: Fit, gradient: Array, density: Array) -> Array:
    """White, Kim & Manganelli's covariance D⁻¹ A D⁻¹ of the estimates.

    D = Σ_t Σ_i h_it ∇f_it ∇f_it′, and A = Σ_t s_t s_t′ with a day's score s_t = Σ_i ψ_it ∇f_it.
    Where the fit passes through an observation, ψ is halfway between its two values.
    """
    rows, signs = gradient.T, np.sign(fit.residuals)
    signs[fit.interpolated] = 0
    scores = rows * (fit.sample.tau - 0.5 + signs / 2)
    daily = scores.reshape(len(rows), fit.sample.series_count, -1).sum(axis=1)
    near = np.flatnonzero(density)
    bread = inverse((rows[:, near] * density[near]) @ rows[:, near].T)
    root = bread @ daily  # whose square stays positive definite, however D is conditioned
    return np.dot(root, root.T)


def between_series(rows: Array, psi: Array, n: int) -> Array:
    """What the variance of rows · ψ has over that for independent series, in units of τ(1−τ).

    That is Σ_t Σ_{i≠j} ρ_ij g_it g_jt′, with g_it a column of `rows`, and ρ the correlation of the
    series' ψ within a day, which is taken to be the same on all days.
    """
    blocks, correlation = rows.reshape(len(rows), n, -1), correlation_of_scores(psi.reshape(n, -1))
    half = np.zeros((len(rows), len(rows)))
    for i in range(n):
        for j in range(i):
            half += correlation[i, j] * (blocks[:, i] @ blocks[:, j].T)
    return half + half.T


def correlation_of_scores(psi: Array) -> Array:
    """Between the rows of ψ, one for each series. Their means are 0."""
    products = np.dot(psi, psi.T)
    sizes = np.sqrt(products.diagonal())
    return products / np.outer(sizes, sizes)
