"""A GARCH model as a formula with an estimator, so that `fit` can report its coefficients.

Its τ-quantile is σ_t times that of z. The estimates maximise the Gaussian likelihood, not the check
loss, so they bring their own covariance.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.models.baselines import normal_tail
from caviar_mc.models.caviar import Caviar
from caviar_mc.models.estimators import Estimator, Fit
from caviar_mc.models.formula import Formula, LagRange, Sample
from caviar_mc.models.garch import GarchFit, GarchModel, fit_garch, sample_tail
from caviar_mc.models.solver.black_box import numerical_gradient, spread_of
from caviar_mc.runtime.streams import Stream


@dataclass(frozen=True)
class GarchFormula(Formula):
    """A fit fills in what is no coefficient: σ on the first day, and the tail of z."""

    model: GarchModel
    names: tuple[str, ...]
    fit: GarchFit | None = None
    tail: tuple[float, float] = (np.nan, np.nan)  # the quantile of z, and its shortfall

    def volatilities(self, params: Array, y: Array) -> Array:
        assert self.fit is not None
        omega, up, *_, beta = params.tolist()
        fit = replace(self.fit, omega=omega, up=up, down=params[-2], beta=beta)
        return fit.volatilities(y)[:-1]

    def quantiles(self, params: Array, sample: Sample) -> Array:
        return self.tail[0] * self.volatilities(params, sample.y)

    def gradient(self, params: Array, sample: Sample, path: Array | None = None) -> Array:
        return self.tail[0] * self.slopes(params, sample.y)

    def slopes(self, params: Array, y: Array) -> Array:
        """∂σ_t/∂β, shape (T, k)."""
        path_of = partial(self.volatilities, y=y)
        return numerical_gradient(path_of, params, path_of(params), spread_of(y))

    def search(self, sample: Sample, restriction: Restriction | None, lag_range: LagRange) -> Array:
        raise NotImplementedError("only the likelihood fits it")

    def shortfall_multiple(self) -> float:
        return self.tail[1] / self.tail[0] if self.tail[0] else np.nan

    @property
    def why_no_null_process(self) -> str:
        return "a GARCH model has a bootstrap only for its backtests, in `forecast`"

    def slack(self, params: Array) -> float:
        return float(not (self.fit and self.fit.on_bound))

    def equation(self, tau: float | None = None) -> str:
        words = self.model.describe()
        for letter, name in _NAMES.items():
            words = words.replace(letter, name)
        return f"{self.tail[0]:.5g} * σ[t], where {words}"

    def identity(self) -> keys.Identity:
        return self.model.identity()


_NAMES = {"ω": "omega", "α": "alpha", "γ": "gamma", "β": "beta"}


class QuasiLikelihood(Estimator):
    name: Literal["quasi-likelihood"] = "quasi-likelihood"

    minimises_loss = False

    def estimate(self, formula: Formula, sample: Sample, seed: Stream) -> Fit:
        """With d_t = ∂ log σ_t / ∂β, the covariance is A⁻¹ B A⁻¹ (Bollerslev & Wooldridge, 1992).

        There A = 2 Σ d_t d_t′ and B = Σ (z_t² − 1)² d_t d_t′.
        """
        assert isinstance(formula, GarchFormula)
        y, model = sample.y, formula.model
        fit = fit_garch(y, model.family)
        slopes = (fit.up,) if model.family == "garch" else (fit.up, fit.down)
        params, scale = np.array([fit.omega, *slopes, fit.beta]), fit.volatilities(y)[:-1]
        tail = normal_tail(sample.tau) if model.normal else sample_tail(y / scale, sample.tau)
        formula = replace(formula, fit=fit, tail=tail)
        d = formula.slopes(params, y) / scale[:, None]
        units = np.linalg.norm(d, axis=0)
        scores = ((y / scale) ** 2 - 1)[:, None] * d / units
        half = scores @ np.linalg.pinv(2 * (d / units).T @ (d / units)) / units
        return Fit(formula, sample, params, None, self, seed, half.T @ half)


def with_coefficients(model: GarchModel) -> Caviar:
    names = [name for name in _NAMES.values() if name != "gamma" or model.family != "garch"]
    return Caviar(GarchFormula(model, tuple(names)), QuasiLikelihood())
