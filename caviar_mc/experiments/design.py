"""One cell of an experiment: all that determines its replications, and the key to them."""

import hashlib
import json
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.estimation.estimators import Estimator
from caviar_mc.inference.method import Method
from caviar_mc.models.base import Model
from caviar_mc.models.linear import LinearModel
from caviar_mc.simulation.paths import draw_path
from caviar_mc.simulation.process import Dgp
from caviar_mc.simulation.stability import unidentified
from caviar_mc.simulation.truth import Path, true_params
from caviar_mc.version import NUMERICS_VERSION, ONE_LAG_NUMERICS_VERSION


@dataclass(frozen=True)
class Design:
    tau: float
    T: int
    params: dict[str, float]
    dgp: Dgp
    model: Model
    restriction: Restriction | None
    estimator: Estimator
    seed: int
    burn_in: int
    holdout: int = 0

    @property
    def coordinates(self) -> tuple[float, ...]:
        """The values of the output columns tau, T and params."""
        return (self.tau, self.T, *self.params.values())

    @property
    def label(self) -> str:
        named = {"τ": self.tau, "T": self.T} | self.params
        return ", ".join(f"{name} = {value:.10g}" for name, value in named.items())

    @property
    def truth(self) -> Array | None:
        """The true coefficients, if the model nests the DGP."""
        return true_params(self.dgp, self.model, self.tau)

    @property
    def null_is_true(self) -> bool | None:
        """Of the restriction. None without one, and where the model is misspecified."""
        if self.restriction is None or self.truth is None:
            return None
        R, gamma = self.restriction.R, self.restriction.gamma
        slack = 1e-9 * np.abs(R) @ np.abs(self.truth) + 1e-14 * np.abs(R).max(axis=1)
        return bool((np.abs(R @ self.truth - gamma) <= slack).all())

    def null_holds(self, method: Method) -> bool | None:
        """True where `method` shows its size, False its power, and None neither.

        A backtest's null is that the forecasts are right, estimation error apart.
        """
        if method.needs_restriction:
            return self.null_is_true
        return method.needs_true_forecasts or self.truth is not None

    @property
    def numerics_version(self) -> int:
        model = self.model
        if not isinstance(model, LinearModel) or len(model.lag_matrix) > 1:
            return NUMERICS_VERSION
        return NUMERICS_VERSION if unidentified(self.dgp, model) else ONE_LAG_NUMERICS_VERSION

    def path(self, replication: int) -> Path:
        return draw_path(self.dgp, self.T, self.burn_in, self.seed, replication, self.holdout)

    def identity(self) -> dict[str, Any]:
        """Everything on which a replication depends, and nothing of how the config spells it."""
        model = {name: value for name, value in asdict(self.model).items() if name != "text"}  # type: ignore[call-overload]
        return {
            "numerics": self.numerics_version,
            "tau": self.tau,
            "T": self.T,
            "seed": self.seed,
            "burn_in": self.burn_in,
            "dgp": self.dgp.identity(),
            "model": {"kind": type(self.model).__name__} | model,
            "restriction": asdict(self.restriction) if self.restriction else None,
            "estimator": self.estimator.as_dict(defaults=False),
        } | ({"holdout": self.holdout} if self.holdout else {})

    def key(self) -> str:
        return _digest(self.identity())


@lru_cache(maxsize=256)
def method_key(method: Method) -> str:
    """Settings at their defaults are left out, so that a new setting changes no existing key."""
    return _digest(method.as_dict(defaults=False))


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]
