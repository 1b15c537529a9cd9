"""What only a simulation knows: the true quantiles, density and parameters."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtri

from caviar_mc.arrays import Array
from caviar_mc.equations.terms import Regressor
from caviar_mc.models.base import Model
from caviar_mc.models.filters import filter_rows
from caviar_mc.models.linear import LinearModel
from caviar_mc.simulation.dgp import Dgp


@dataclass(frozen=True, eq=False)
class Path:
    """One simulated series. Arrays have shape (T,), except `whole`, which has the burn-in too."""

    dgp: Dgp
    whole: Array
    burn_in: int

    @property
    def y(self) -> Array:
        return self.whole[self.burn_in :]

    def quantiles(self, tau: float) -> Array:
        """f_t(τ)."""
        return self._quantiles(tau)[self.burn_in :]

    def density(self, tau: float) -> Array:
        """h_t = 1 / (∂f_t/∂u at τ), by differentiating the recursion."""
        lags, _ = _coefficients_at(self.dgp, tau)
        lag_rates, slope_rates = _rates(self.dgp, tau)
        start_rate = np.sqrt(2 * np.pi) * np.exp(ndtri(tau) ** 2 / 2)
        drive = slope_rates @ self._regressors
        if lag_rates.any():
            past = np.append(np.full(lags.size, ndtri(tau)), self._quantiles(tau)[:-1])
            drive += np.convolve(past, lag_rates, mode="valid")
        with np.errstate(divide="ignore"):
            return 1 / _recursion(lags, drive, start_rate)[self.burn_in :]

    @cached_property
    def _regressors(self) -> Array:
        rows = [regressor.values(self.whole) for regressor in self.dgp.regressors]
        return np.array(rows).reshape(-1, self.whole.size)

    def _quantiles(self, tau: float) -> Array:
        lags, slopes = _coefficients_at(self.dgp, tau)
        return _recursion(lags, slopes @ self._regressors, ndtri(tau))


def _recursion(lags: Array, drive: Array, start: float) -> Array:
    """x_t = drive_t + Σ_i lags[i−1] x_{t−i}, with x = `start` before the first t."""
    x = drive[None].copy()
    x[0, : lags.size] += start * np.cumsum(lags[::-1])[::-1][: drive.size]
    filter_rows(lags, x, x)
    return x[0]


@lru_cache(maxsize=64)
def _coefficients_at(dgp: Dgp, tau: float) -> tuple[Array, Array]:
    lags, slopes = dgp.coefficients(np.array([tau]))
    return lags.ravel(), slopes.ravel()


@lru_cache(maxsize=64)
def _rates(dgp: Dgp, tau: float, below: int = 1, above: int = 1) -> tuple[Array, Array]:
    """dφ/du and dc/du at τ, by a difference that reaches `below` and `above` small steps."""
    levels = tau + 1e-6 * min(tau, 1 - tau) * np.array([-below, above])
    lags, slopes = (np.diff(part).ravel() / np.diff(levels) for part in dgp.coefficients(levels))
    return lags, slopes


def has_density(dgp: Dgp, tau: float) -> bool:
    """Whether the coefficients move with u at τ, and have neither a jump nor a kink there."""
    left, right = np.concatenate(_rates(dgp, tau, 1, 0)), np.concatenate(_rates(dgp, tau, 0, 1))
    return bool(np.abs(left - right).max() < 1e-3 * np.abs(right).max())


@lru_cache(maxsize=64)
def true_params(dgp: Dgp, model: Model, tau: float) -> Array | None:
    """The β at which the model is the DGP's τ-quantile, or None if it does not nest it."""
    if not isinstance(model, LinearModel):
        return None
    lags, slopes = _coefficients_at(dgp, tau)
    wanted = {Regressor("f", i + 1): float(value) for i, value in enumerate(lags)}
    for regressor, value in zip(dgp.regressors, slopes, strict=True):
        for part, sign in regressor.parts():
            wanted[part] = wanted.get(part, 0.0) + sign * value
    offered = model.signed_parts()
    parts = list(offered | wanted)
    weights = np.array([offered.get(part, np.zeros(len(model.names))) for part in parts])
    target = np.array([wanted.get(part, 0.0) for part in parts])
    params = np.linalg.solve(weights.T @ weights, weights.T @ target)
    if np.abs(weights @ params - target).max() > 1e-12 * np.abs(target).max() + 1e-15:
        return None
    return params + 0.0
