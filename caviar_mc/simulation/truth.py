"""What only a simulation knows: the true quantiles, density and parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.models.base import Model
from caviar_mc.models.equation import EquationModel
from caviar_mc.models.root import RootModel
from caviar_mc.simulation.process import Dgp, signed_parts


@dataclass(frozen=True, eq=False)
class Path:
    """One simulated series. `whole` is a burn-in, the T observations fitted, and a holdout."""

    dgp: Dgp
    whole: Array
    whole_x: Mapping[str, Array]
    burn_in: int
    T: int

    @property
    def y(self) -> Array:
        """Shape (T,), as are `x`, `quantiles` and `density`."""
        return self.extended_y[: self.T]

    @property
    def x(self) -> dict[str, Array]:
        return {name: values[: self.T] for name, values in self.extended_x.items()}

    @property
    def extended_y(self) -> Array:
        """Shape (T + holdout,), as are `extended_x` and `extended_quantiles`."""
        return self.whole[self.burn_in :]

    @property
    def extended_x(self) -> dict[str, Array]:
        return {name: values[self.burn_in :] for name, values in self.whole_x.items()}

    @property
    def held_out(self) -> Array:
        return self.extended_y[self.T :]

    def quantiles(self, tau: float) -> Array:
        """f_t(τ)."""
        return self._quantiles(tau)[: self.T]

    def extended_quantiles(self, tau: float) -> Array:
        return self._quantiles(tau)[:-1]

    def held_out_quantiles(self, tau: float) -> Array:
        return self._quantiles(tau)[self.T : -1]

    def next_quantile(self, tau: float) -> float:
        """f_{T+1}(τ)."""
        return float(self._quantiles(tau)[self.T])

    def density(self, tau: float) -> Array:
        """h_t = 1 / (∂f_t/∂u at τ)."""
        sparsity = self.dgp.sparsity(self._regressors, tau)[self.burn_in :]
        with np.errstate(divide="ignore"):
            return 1 / sparsity[: self.T]

    def _quantiles(self, tau: float) -> Array:
        return self.dgp.quantiles(self._regressors, tau)[self.burn_in :]

    @cached_property
    def _regressors(self) -> Array:
        """They are all lags, so they are also known on the day after the last."""
        rows = [
            term.values(np.append(self.whole_x.get(term.source, self.whole), 0.0))
            for term in self.dgp.regressors
        ]
        return np.array(rows).reshape(-1, self.whole.size + 1)


@lru_cache(maxsize=64)
def true_params(dgp: Dgp, model: Model, tau: float) -> Array | None:
    """The β at which the model is the DGP's τ-quantile, or None if it does not nest it."""
    if not isinstance(model, EquationModel):
        return None
    equation = dgp.root_equation(tau) if isinstance(model, RootModel) else dgp.linear_equation(tau)
    if equation is None:
        return None
    wanted, offered = signed_parts(equation), model.signed_parts()
    parts = list(offered | wanted)
    weights = np.array([offered.get(part, np.zeros(len(model.names))) for part in parts])
    target = np.array([wanted.get(part, 0.0) for part in parts])
    params = np.linalg.solve(weights.T @ weights, weights.T @ target)
    if np.abs(weights @ params - target).max() > 1e-12 * np.abs(target).max() + 1e-15:
        return None
    return params + 0.0
