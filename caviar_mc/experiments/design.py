"""One cell of an experiment: all that determines its replications, and the key to them."""

import hashlib
import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.estimation.estimators import Estimator
from caviar_mc.inference.method import Method
from caviar_mc.models.base import Model
from caviar_mc.simulation.dgp import Dgp
from caviar_mc.simulation.paths import draw_path
from caviar_mc.simulation.truth import Path, true_params
from caviar_mc.version import NUMERICS_VERSION


@dataclass(frozen=True)
class Design:
    tau: float
    T: int
    params: dict[str, float]
    dgp: Dgp
    model: Model
    restriction: Restriction
    estimator: Estimator
    seed: int
    burn_in: int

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
        """None where the model is misspecified, so that the null is neither true nor false."""
        if self.truth is None:
            return None
        R, gamma = self.restriction.R, self.restriction.gamma
        slack = 1e-9 * np.abs(R) @ np.abs(self.truth) + 1e-14 * np.abs(R).max(axis=1)
        return bool((np.abs(R @ self.truth - gamma) <= slack).all())

    def path(self, replication: int) -> Path:
        return draw_path(self.dgp, self.T, self.burn_in, self.seed, replication)

    def identity(self) -> dict[str, Any]:
        """Everything on which a replication depends, and nothing of how the config spells it."""
        model = {name: value for name, value in asdict(self.model).items() if name != "text"}  # type: ignore[call-overload]
        return {
            "numerics": NUMERICS_VERSION,
            "tau": self.tau,
            "T": self.T,
            "seed": self.seed,
            "burn_in": self.burn_in,
            "dgp": asdict(self.dgp),
            "model": {"kind": type(self.model).__name__} | model,
            "restriction": asdict(self.restriction),
            "estimator": self.estimator.as_dict(defaults=False),
        }

    def key(self) -> str:
        return _digest(self.identity())


def method_key(method: Method) -> str:
    """Settings at their defaults are left out, so that a new setting changes no existing key."""
    return _digest(method.as_dict(defaults=False))


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]
