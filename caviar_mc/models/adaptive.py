"""The adaptive model: f_t = f_{t−1} + b1 (1 / (1 + exp(G (y_{t−1} − f_{t−1}))) − τ)."""

from dataclasses import dataclass

import numpy as np

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.models.formula import PATH_SIGNATURE, Formula, Sample
from caviar_mc.runtime.compilation import helper, kernel

SATURATED = 40.0  # beyond ± this, the logistic function is within rounding of its limit


@helper
def _smooth_hit(excess: float) -> float:
    if abs(excess) > SATURATED:
        return 0.0 if excess > 0 else 1.0
    return 1 / (1 + np.exp(excess))


@kernel(PATH_SIGNATURE)
def _path(params: Array, inputs: Array, settings: Array) -> Array:
    quantile, pinned, tau, G = settings[0], settings[1], settings[2], settings[3]
    past = inputs[0]
    path = np.empty(past.size)
    for t in range(path.size):
        if t > 0 or not pinned:
            quantile += params[0] * (_smooth_hit(G * (past[t] - quantile)) - tau)
        path[t] = quantile
    return path


@kernel("f8[::1](f8, f8[::1], f8[::1], f8[::1])")
def _derivative(b1: float, path: Array, past: Array, settings: Array) -> Array:
    initial, pinned, tau, G = settings[0], settings[1], settings[2], settings[3]
    result = np.zeros(path.size)
    derivative = 0.0
    for t in range(1 if pinned else 0, path.size):
        hit = _smooth_hit(G * (past[t] - (path[t - 1] if t else initial)))
        derivative = (1 + b1 * G * hit * (1 - hit)) * derivative + hit - tau
        result[t] = derivative
    return result


@dataclass(frozen=True)
class Adaptive(Formula):
    """G, in units of 1/y, sets how sharply the smooth hit rises from 0 to 1."""

    G: float = 10.0
    names: tuple[str, ...] = ("b1",)
    path = staticmethod(_path)

    @property
    def lowest(self) -> float:
        """b1 is sought in [−16/G, 0].

        One step multiplies an error in f by as much as |1 + b1 G/4|, which is 3 at this bound.
        Further out the recursion turns chaotic, and has low losses that mean nothing.
        """
        return -16 / self.G

    def arguments(self, sample: Sample) -> tuple[Array, Array]:
        settings = np.array([sample.initial, sample.pinned, sample.tau, self.G])
        return np.append(sample.before["y"], sample.y[:-1])[None], settings

    def gradient(self, params: Array, sample: Sample, path: Array | None = None) -> Array:
        inputs, settings = self.arguments(sample)
        path = _path(params, inputs, settings) if path is None else path
        return _derivative(params[0], path, inputs[0], settings)[:, None]

    def slack(self, params: Array) -> float:
        share = float(params[0] / self.lowest)
        return min(share, 1 - share)

    def start_box(self) -> list[tuple[float, float]]:
        return [(self.lowest, 0.0)]

    def equation(self, tau: float | None = None) -> str:
        return f"f[t-1] + b1 * (1 / (1 + exp({self.G:g} * (y[t-1] - f[t-1]))) - {tau or 'τ'})"

    def identity(self) -> keys.Identity:
        return keys.adaptive(self.G)
