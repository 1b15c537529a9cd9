"""The profile of a linear model's loss over its lag coefficients.

With the lag coefficients φ fixed, every regressor passes through the filter x_t = z_t + Σ φ_i
x_{t−i}, and what is left is a linear quantile regression, which is solved exactly.
"""

import math
from functools import lru_cache

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import NumericalError
from caviar_mc.estimation.descent import best_descent
from caviar_mc.estimation.search import search_lag
from caviar_mc.estimation.simplex import regress
from caviar_mc.estimation.subspace import allowed, solutions
from caviar_mc.models.base import Sample
from caviar_mc.models.linear import LinearModel, filter_rows


def fit_profile(model: LinearModel, sample: Sample, restriction: Restriction | None) -> Array:
    """The β of least loss among those that satisfy `restriction` and keep f stable."""
    profile = Profile(model, sample, restriction)
    if profile.outer.size == 0:
        return profile.params(np.zeros(0))
    if len(model.lag_matrix) == 1:
        search_lag(profile.loss_and_slope, sample.tau, sample.y.size)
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
    """The least loss at each λ. Each solve starts from the residuals of the one before."""

    def __init__(self, model: LinearModel, sample: Sample, restriction: Restriction | None):
        self.sample = sample
        self.origin, self.outer, self.inner = _split(model, restriction)
        self.lag_origin = model.lag_matrix @ self.origin
        self.lag_directions = model.lag_matrix @ self.outer
        inputs, settings = model.arguments(sample)
        self.fixed_input = self.origin @ inputs
        self.fixed_input[0] += settings[0]
        self.outer_inputs = self.outer.T @ inputs
        # The last row is the part of f that η does not move.
        self.inputs = np.vstack([self.inner.T @ inputs, self.fixed_input])
        self.filtered = np.empty_like(self.inputs)
        self.residuals = sample.y - sample.initial
        self.psi = np.empty(sample.y.size)
        self.work = np.empty((1, sample.y.size))
        self.best = (math.inf, self.origin, self.origin)

    def solve(self, position: Array) -> tuple[float, Array]:
        """The least loss at λ = `position`, and the η that gives it."""
        np.add(self.fixed_input, position @ self.outer_inputs, out=self.inputs[-1])
        filter_rows(self.lag_origin + self.lag_directions @ position, self.inputs, self.filtered)
        target = self.sample.y - self.filtered[-1]
        inner = np.empty(self.inner.shape[1])
        loss = regress(self.filtered[:-1], target, self.sample.tau, inner, self.residuals, self.psi)
        if math.isnan(loss):
            raise NumericalError("fit failed")
        if loss < self.best[0]:
            self.best = (loss, position, inner)
        return loss, inner

    def params(self, position: Array) -> Array:
        """The best β at λ = `position`."""
        return self.origin + self.outer @ position + self.inner @ self.solve(position)[1]

    def best_params(self) -> Array:
        """The best β at any λ so far."""
        return self.origin + self.outer @ self.best[1] + self.inner @ self.best[2]

    def loss_and_slope(self, b: float) -> tuple[float, float]:
        """For one lag of f. By the envelope theorem the slope is −ψ′ ∂f/∂b, with η held fixed."""
        position = np.array([b])
        loss, _ = self.solve(position)
        drive = self.work[0]
        np.subtract(self.sample.y[:-1], self.residuals[:-1], out=drive[1:])
        drive[0] = 0
        drive += self.outer_inputs[0]
        filter_rows(position, self.work, self.work)
        return loss, -float(self.psi @ drive)
