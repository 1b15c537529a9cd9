"""Models written as an equation: f_t = Σ_i φ_i f_{t−i} + z_t′β, with φ = Φ β."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from caviar_mc import limits
from caviar_mc.arrays import Array
from caviar_mc.compilation import helper_in_order, kernel
from caviar_mc.equations.coefficients import linear_form
from caviar_mc.equations.syntax import names, parse, plain
from caviar_mc.equations.terms import Regressor, expand
from caviar_mc.errors import InputError
from caviar_mc.models.base import LAG_BOUND, PATH_SIGNATURE, Model, Sample

# Added to every input of the filter, so that a decaying state never becomes a slow subnormal.
_FLOOR = 1e-140


@helper_in_order
def _filter(lags: Array, z: Array, x: Array) -> None:
    done = 0
    if lags.size == 1:
        # Four steps at a time: only the last waits for the block before it.
        b = lags[0]
        b2, b3, b4 = b * b, b * b * b, b * b * b * b
        state = 0.0
        for block in range(z.size // 4):
            t = 4 * block
            first = z[t] + _FLOOR
            second = z[t + 1] + b * first
            third = z[t + 2] + b * second
            fourth = z[t + 3] + b * third
            x[t] = first + b * state
            x[t + 1] = second + b2 * state
            x[t + 2] = third + b3 * state
            state = fourth + b4 * state
            x[t + 3] = state
        done = z.size - z.size % 4
    for t in range(done, z.size):
        total = z[t] + _FLOOR
        for i in range(min(lags.size, t)):
            total += lags[i] * x[t - 1 - i]
        x[t] = total


@kernel("void(f8[::1], f8[:, ::1], f8[:, ::1])")
def filter_rows(lags: Array, inputs: Array, out: Array) -> None:
    """x_t = z_t + Σ_i lags[i−1] x_{t−i}, from x = 0, for each row z of `inputs`, into `out`."""
    for row in range(len(inputs)):
        _filter(lags, inputs[row], out[row])


@kernel(PATH_SIGNATURE)
def _path(params: Array, inputs: Array, settings: Array) -> Array:
    k, T = params.size, inputs.shape[1]
    lags = np.zeros((settings.size - 1) // k)
    path = np.zeros(T)
    path[0] = settings[0]
    for j in range(k):
        for i in range(lags.size):
            lags[i] += settings[1 + i * k + j] * params[j]
        row, weight = inputs[j], params[j]
        for t in range(T):
            path[t] += weight * row[t]
    _filter(lags, path, path)
    return path


def spectral_radius(lags: Array) -> float:
    """The rate at which x_t = Σ_i lags[i−1] x_{t−i} forgets its start; below 1 it is stable."""
    if lags.size <= 1:
        return float(np.abs(lags).sum())
    companion = np.eye(lags.size, k=-1)
    companion[0] = lags
    return float(np.abs(np.linalg.eigvals(companion)).max()) if np.isfinite(lags).all() else np.inf


@dataclass(frozen=True)
class LinearModel(Model):
    """Each term is a regressor and the weights w for which its coefficient is w·β."""

    names: tuple[str, ...]
    terms: tuple[tuple[Regressor, tuple[float, ...]], ...]
    text: str = field(compare=False, repr=False)
    path = staticmethod(_path)

    @cached_property
    def lag_matrix(self) -> Array:
        """Φ, shape (lags of f, k)."""
        rows = {term.lag: weights for term, weights in self.terms if term.source == "f"}
        matrix = np.zeros((max(rows, default=0), len(self.names)))
        for lag, weights in rows.items():
            matrix[lag - 1] = weights
        return matrix

    def arguments(self, sample: Sample) -> tuple[Array, Array]:
        """`inputs` is z, shape (k, T). `settings` is what is added to f_1, then Φ row by row."""
        return _arguments(self, sample)

    def gradient(self, params: Array, sample: Sample) -> Array:
        """g_t = z_t + Σ_i Φ_i f_{t−i} + Σ_i φ_i g_{t−i}."""
        path = self.quantiles(params, sample)
        gradient = self.arguments(sample)[0].copy()
        for i, j in zip(*np.nonzero(self.lag_matrix), strict=True):
            gradient[j, i + 1 :] += self.lag_matrix[i, j] * path[: -i - 1]
        filter_rows(self.lag_matrix @ params, gradient, gradient)
        return gradient.T

    def slack(self, params: Array) -> float:
        return LAG_BOUND - spectral_radius(self.lag_matrix @ params)

    def bounds(self) -> tuple[Array, Array]:
        """No real root lies beyond ±LAG_BOUND, nor does the roots' product pass its power."""
        order = len(self.lag_matrix)
        if order == 0:
            return self.lag_matrix, np.zeros(0)
        scaled = self.lag_matrix / LAG_BOUND ** np.arange(1, order + 1)[:, None]
        signs = (-1.0) ** np.arange(1, order + 1)
        return np.array([scaled.sum(axis=0), signs @ scaled, -scaled[-1]]), np.ones(3)

    def starts(self, sample: Sample) -> Array:
        """Stable lag coefficients, spread over their whole region; the rest of β is 0."""
        used = np.flatnonzero(self.lag_matrix.any(axis=1))
        rng = np.random.default_rng(0)  # a fixed design, not a source of randomness
        # The arcsine law puts most starts near the region's edge, where the valleys are narrow.
        partial = np.cos(np.pi * rng.random((min(800 * used.size, 3000), used.size)))
        partial = partial[np.argsort(partial[:, 0])]
        lags = np.zeros((len(partial), len(self.lag_matrix)))
        for i, column in zip(used, partial.T, strict=True):
            # Durbin–Levinson: partial autocorrelations inside (−1, 1) give a stable recursion.
            lags[:, :i] -= column[:, None] * lags[:, :i][:, ::-1]
            lags[:, i] = column
        lags *= LAG_BOUND ** np.arange(1, lags.shape[1] + 1)
        return lags @ np.linalg.pinv(self.lag_matrix).T

    def start_box(self) -> list[tuple[float, float]]:
        return [(-1.0, 1.0)] * len(self.names)

    def equation(self, tau: float | None = None) -> str:
        return self.text


@lru_cache(maxsize=1)  # a fit asks for the same sample's several times in a row
def _arguments(model: LinearModel, sample: Sample) -> tuple[Array, Array]:
    inputs = np.zeros((len(model.names), sample.y.size))
    for regressor, weights in model.terms:
        if regressor.source == "f":
            # Before the sample, f is a known number, so its term is an input like any other.
            inputs[:, : regressor.lag] += sample.initial * np.array(weights)[:, None]
        else:
            values = regressor.values(sample.y)
            for j in np.flatnonzero(weights):
                inputs[j] += weights[j] * values
    if sample.pinned:
        inputs[:, 0] = 0
    return inputs, np.append(sample.initial * sample.pinned, model.lag_matrix)


@lru_cache(maxsize=16)  # parsing takes as long as a fit
def parse_linear_model(text: str) -> LinearModel:
    """The model of an equation such as `b0 + b1 * f[t-1] + b2 * abs(y[t-1])`."""
    expression = parse(text)
    unknowns = tuple(names(expression))
    if "u" in unknowns or "t" in unknowns:
        raise InputError("u and t cannot be a model's coefficients; use names such as b0 and b1")
    if len(unknowns) > limits.COEFFICIENTS:
        raise InputError(f"it has more than the limit of {limits.COEFFICIENTS} coefficients")
    terms = []
    for regressor, coefficient in sorted(expand(expression).items()):
        weights, constant = linear_form(coefficient, unknowns)
        if constant or not any(weights):
            raise InputError(
                f"the coefficient of {regressor} must be a name; fix its value with a restriction"
            )
        terms.append((regressor, tuple(weights)))
    model = LinearModel(unknowns, tuple(terms), plain(text))
    if np.linalg.matrix_rank(np.array(list(signed_parts(model).values()))) < len(unknowns):
        raise InputError("its regressors are collinear, as abs, pos and neg of one lag are")
    return model


def signed_parts(model: LinearModel) -> dict[Regressor, Array]:
    """The model's weights on independent regressors, in which |y| is pos(y) + neg(y)."""
    parts: dict[Regressor, Array] = {}
    for regressor, weights in model.terms:
        for part, sign in regressor.parts():
            parts[part] = parts.get(part, 0.0) + sign * np.array(weights)
    return parts
