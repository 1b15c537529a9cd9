"""The profile of a linear model's loss over its lag coefficients.

With the lag coefficients φ fixed, every regressor passes through the filter x_t = z_t + Σ φ_i
x_{t−i}, and what is left is a linear quantile regression, which is solved exactly.
"""

import math
from functools import lru_cache

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.compilation import helper_in_order, kernel
from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import NumericalError
from caviar_mc.estimation.descent import best_descent
from caviar_mc.estimation.search import search_lag
from caviar_mc.estimation.simplex import regress
from caviar_mc.estimation.subspace import allowed, solutions
from caviar_mc.models.base import Sample
from caviar_mc.models.filters import filter_rows
from caviar_mc.models.linear import LinearModel


def fit_profile(
    model: LinearModel,
    sample: Sample,
    restriction: Restriction | None,
    lag_range: tuple[float, float],
) -> Array:
    """The β of least loss among those that satisfy `restriction` and keep f stable."""
    profile = Profile(model, sample, restriction)
    if profile.outer.size == 0:
        return profile.params(np.zeros(0))
    if len(model.lag_matrix) == 1:
        search_lag(profile.loss_and_slope, sample.tau, sample.y.size, *lag_range)
        return profile.best_params()
    wanted = model.lag_matrix @ (model.starts(sample) - profile.origin).T
    positions = np.linalg.lstsq(profile.lag_directions, wanted)[0].T
    stable = [model.slack(profile.origin + profile.outer @ place) >= 0 for place in positions]
    starts = np.array([profile.params(position) for position in positions[stable]])
    starts = starts.reshape(-1, len(model.names))
    return best_descent(model, sample, restriction, starts, positions[stable])


@lru_cache(maxsize=16)
def _split(model: LinearModel, restriction: Restriction | None) -> tuple[Array, Array, Array]:
    """Write the allowed β as origin + outer λ + inner η, where η leaves φ unchanged.

    With one lag of f, λ is φ itself.
    """
    origin, directions, _ = allowed(restriction, len(model.names))
    effect = model.lag_matrix @ directions
    effect[np.abs(effect) < 1e-13] = 0
    still = solutions(effect, np.zeros(len(effect)))
    outer = np.delete(directions, still.free, axis=1)
    if len(effect) == 1 and outer.size:
        outer /= model.lag_matrix @ outer
        origin = origin - outer @ model.lag_matrix @ origin
    return origin, outer, directions @ still.directions


class Profile:
    """The least loss at each λ. Each solve starts from the best residuals so far."""

    def __init__(self, model: LinearModel, sample: Sample, restriction: Restriction | None):
        self.y, self.tau = sample.y, sample.tau
        self.origin, self.outer, self.inner = _split(model, restriction)
        self.lag_origin = model.lag_matrix @ self.origin
        self.lag_directions = model.lag_matrix @ self.outer
        inputs, settings = model.arguments(sample)
        # Rows: the regressors of η; the rest of the input at λ = 0; its change with each λ.
        self.inputs = np.column_stack([self.inner, self.origin, self.outer]).T @ inputs
        k = self.inner.shape[1]
        self.inputs[k, 0] += settings[0]
        self.filtered = np.empty_like(self.inputs)
        self.design, self.offsets = self.filtered[:k], self.filtered[k:]
        self.target, self.residuals, self.psi = np.empty((3, self.y.size))
        # The first guess is least squares, shifted from the mean to the quantile.
        self.guess = np.full(self.y.size, self.y.mean() - sample.initial)
        self.best = (math.inf, self.origin, self.origin)

    def solve(self, position: Array, lags: Array) -> tuple[float, Array, Array]:
        """The least loss at λ = `position`, where φ = `lags`, with its η and its residuals."""
        filter_rows(lags, self.inputs, self.filtered)
        _remove_offsets(self.y, self.offsets, position, self.target)
        inner, residuals = np.empty(len(self.design)), self.residuals
        loss = regress(self.design, self.target, self.tau, self.guess, inner, residuals, self.psi)
        if math.isnan(loss):
            raise NumericalError("fit failed")
        if loss < self.best[0]:
            self.best = (loss, position, inner)
            self.guess, self.residuals = residuals, self.guess
        return loss, inner, residuals

    def params(self, position: Array) -> Array:
        """The best β at λ = `position`."""
        _, inner, _ = self.solve(position, self.lag_origin + self.lag_directions @ position)
        return self.origin + self.outer @ position + self.inner @ inner

    def best_params(self) -> Array:
        """The best β at any λ so far."""
        return self.origin + self.outer @ self.best[1] + self.inner @ self.best[2]

    def loss_and_slope(self, b: float) -> tuple[float, float]:
        """For one lag of f. By the envelope theorem the slope is −ψ′ ∂f/∂b, with η held fixed."""
        position = np.array([b])
        loss, _, residuals = self.solve(position, position)
        return loss, _slope(b, self.y, residuals, self.offsets[1], self.psi)


@kernel("void(f8[::1], f8[:, ::1], f8[::1], f8[::1])")
def _remove_offsets(y: Array, offsets: Array, position: Array, out: Array) -> None:
    """out = y − offsets′(1, λ)."""
    for t in range(y.size):
        out[t] = y[t] - offsets[0, t]
    for j in range(position.size):
        row, weight = offsets[j + 1], position[j]
        for t in range(y.size):
            out[t] -= weight * row[t]


@helper_in_order
def _filtered_product(b: float, y: Array, residuals: Array, psi: Array) -> float:
    """Σ ψ_t g_t for g_t = f_{t−1} + b g_{t−1}, two steps at a time to halve the waiting."""
    odd = even = state = 0.0
    for pair in range((y.size - 1) // 2):
        t = 2 * pair
        first, second = y[t] - residuals[t], y[t + 1] - residuals[t + 1]
        odd += psi[t + 1] * (first + b * state)
        state = (second + b * first) + (b * b) * state
        even += psi[t + 2] * state
    if y.size % 2 == 0:
        odd += psi[-1] * (y[-2] - residuals[-2] + b * state)
    return odd + even


@kernel("f8(f8, f8[::1], f8[::1], f8[::1], f8[::1])")
def _slope(b: float, y: Array, residuals: Array, offset: Array, psi: Array) -> float:
    """−ψ′ ∂f/∂b, where ∂f/∂b is the offset that b multiplies plus the filtered lag of f."""
    total = 0.0
    for t in range(y.size):
        total += psi[t] * offset[t]
    return -total - _filtered_product(b, y, residuals, psi)
