"""The indirect GARCH(1, 1) model: f_t = ∓√(b0 + b1 f_{t−1}² + b2 y_{t−1}²)."""

from dataclasses import dataclass

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.compilation import kernel
from caviar_mc.models.base import LAG_BOUND, PATH_SIGNATURE, Model, Sample
from caviar_mc.models.linear import filter_rows


@kernel(PATH_SIGNATURE)
def _path(params: Array, inputs: Array, settings: Array) -> Array:
    initial, pinned, sign = settings[0], settings[1], settings[2]
    squared_past = inputs[0]
    path = np.empty(squared_past.size)
    square = initial * initial
    for t in range(path.size):
        if t > 0 or not pinned:
            square = params[0] + params[2] * squared_past[t] + params[1] * square
        path[t] = square
    for t in range(path.size):
        path[t] = sign * np.sqrt(path[t])
    return path


@dataclass(frozen=True)
class IndirectGarch(Model):
    """The root is negative for τ ≤ 0.5 and positive above. No coefficient is negative."""

    names: tuple[str, ...] = ("b0", "b1", "b2")
    path = staticmethod(_path)

    def arguments(self, sample: Sample) -> tuple[Array, Array]:
        squared_past = np.append(0.0, sample.y[:-1] ** 2)
        sign = 1.0 if sample.tau > 0.5 else -1.0
        return squared_past[None], np.array([sample.initial, sample.pinned, sign])

    def gradient(self, params: Array, sample: Sample) -> Array:
        """∂f_t²/∂β = (1, f_{t−1}², y_{t−1}²) + b1 ∂f_{t−1}²/∂β, divided by 2 f_t."""
        inputs, settings = self.arguments(sample)
        path = _path(params, inputs, settings)
        rows = np.array([np.ones(path.size), np.append(sample.initial, path[:-1]) ** 2, inputs[0]])
        rows[:, 0] *= not sample.pinned
        filter_rows(params[1:2].copy(), rows, rows)
        return (rows / np.where(path == 0, np.inf, 2 * path)).T

    def slack(self, params: Array) -> float:
        # b0 has the units of y², so only its sign is judged.
        return float(min(np.sign(params[0]), params[1], LAG_BOUND - params[1], params[2]))

    def bounds(self) -> tuple[Array, Array]:
        return np.vstack([-np.eye(3), [0, 1, 0]]), np.array([0, 0, 0, LAG_BOUND])

    def starts(self, sample: Sample) -> Array:
        """A range of b1, each with the b0 and b2 that keep f near the sample's own quantile."""
        variance = np.mean(sample.y**2)
        level = max(np.quantile(sample.y, sample.tau) ** 2, 0.01 * variance)
        b1 = LAG_BOUND * np.tanh(np.linspace(0, 4, 12))
        return np.column_stack([0.4 * (1 - b1) * level, b1, 0.6 * (1 - b1) * level / variance])

    def start_box(self) -> list[tuple[float, float]]:
        return [(0.0, 1.0)] * 3

    def equation(self, tau: float | None = None) -> str:
        sign = "∓" if tau is None else "" if tau > 0.5 else "-"
        return f"{sign}sqrt(b0 + b1 * f[t-1]^2 + b2 * y[t-1]^2)"
