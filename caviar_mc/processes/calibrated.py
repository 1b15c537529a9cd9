"""A location–scale process whose quantiles follow a CAViaR model, and its simulation.

    y_t = m_t + s_t η_t,    m_t = Σ_i φ_i m_{t−i} + z_t′a,    s_t = Σ_i φ_i s_{t−i} + z_t′c,

with z the model's regressors and η independent. For a square-root model, m = 0 and the second
recursion is that of s².
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.terms import Regressor
from caviar_mc.processes.filters import filter_rows
from caviar_mc.runtime.compilation import kernel

# Days simulated before a series. They start from the data's own level, so that only the spread
# has to build up, and even at Σφ = 0.985 the start keeps a weight of only 5%.
_BURN_IN = 200


@dataclass(frozen=True, eq=False)
class Process:
    """`location` (a), `scale` (c) and `presample` have one value for each of the `regressors`."""

    lags: Array  # φ
    regressors: tuple[Regressor, ...]
    location: Array
    scale: Array
    presample: Array  # z before a series begins; m and s start where it would have led them
    y_before: float  # y before the burn-in
    innovations: Array  # sorted; η follows their interpolated quantile function
    squared: bool  # whether the second recursion is that of s²
    cap: float  # no simulated |y| exceeds it
    base_params: Array  # the model's β where η's quantile is 0
    scale_params: Array  # its change with that quantile, or with its square

    def innovation(self, u: Array | float) -> Array:
        """The quantile function of η."""
        return _interpolate(self.innovations, np.array(u, float).ravel()).reshape(np.shape(u))

    def params(self, tau: float) -> Array:
        """β*, at which the model is this process's τ-quantile."""
        quantile = self.innovation(tau)
        return self.base_params + self.scale_params * (quantile**2 if self.squared else quantile)

    def next_day(self, y: Array, x: Mapping[str, Array]) -> tuple[float, float]:
        """m and s on the day after the given series."""
        rows = regressor_rows(self.regressors, y, x, self.presample)
        weights = np.array([self.location, self.scale])
        location, state = filtered(weights @ rows, self.lags, weights @ self.presample)[:, -1]
        state = max(state, 0.0)
        return float(location), float(np.sqrt(state) if self.squared else state)


@dataclass(frozen=True)
class Simulated:
    """A series of shape (n,), and m and s on the day after it."""

    y: Array
    next_location: float
    next_scale: float


class Simulator:
    """Series of `size` observations from a process, with the exogenous series `x` held fixed.

    `x` may go on past the sample that the process was calibrated to. If its later values would
    make the scale negative, the scale is 0 on those days.
    """

    def __init__(self, process: Process, size: int, x: Mapping[str, Array]) -> None:
        self._process, self._size = process, size
        of_y = np.array([regressor.source == "y" for regressor in process.regressors])
        weights = np.array([process.location, process.scale])
        rows = regressor_rows(process.regressors, np.zeros(size), x, process.presample)
        rows = np.column_stack([np.tile(process.presample[:, None], _BURN_IN), rows])
        self._drive = np.ascontiguousarray(weights[:, ~of_y] @ rows[~of_y])
        self._start = weights @ process.presample / (1 - process.lags.sum())
        self._floor = 0.0 if any(term.is_exogenous for term in process.regressors) else -np.inf
        shapes = [(term.lag, term.power, term.up, term.down) for term in process.regressors]
        self._feedback = np.column_stack([shapes, weights.T])[of_y]

    def series(self, rng: np.random.Generator, *, mirrored: bool = False) -> Simulated:
        """`mirrored` uses 1 − u for u, so that the process of −y gives minus the same series."""
        process, u = self._process, rng.random(_BURN_IN + self._size)
        shocks = _interpolate(process.innovations, 1 - u if mirrored else u)
        y, location, scale = _simulate(
            process.lags,
            self._feedback,
            self._drive,
            self._start,
            shocks,
            process.y_before,
            process.squared,
            self._floor,
            process.cap,
        )
        return Simulated(y[_BURN_IN:], location, scale)


def regressor_rows(
    regressors: tuple[Regressor, ...], y: Array, x: Mapping[str, Array], presample: Array
) -> Array:
    """z on each day of the series and on the next, shape (regressors, n + 1).

    Where a regressor reaches back beyond its series, it has its value in `presample`.
    """
    rows = np.tile(presample[:, None], y.size + 1)
    for row, term in zip(rows, regressors, strict=True):
        if term.lag:
            series = x[term.source] if term.is_exogenous else y
            row[term.lag :] = term.of(series[: row[term.lag :].size])
    return rows


def filtered(rows: Array, lags: Array, presample: Array) -> Array:
    """w_t = z_t + Σ_i φ_i w_{t−i} for each row z, which has long been at its `presample` value."""
    deviations = rows - presample[:, None]
    filter_rows(lags, deviations, deviations)
    deviations += presample[:, None] / (1 - lags.sum())
    return deviations


@kernel("f8[::1](f8[::1], f8[::1])")
def _interpolate(ordered: Array, levels: Array) -> Array:
    """The quantiles of a sorted sample, at `levels` in [0, 1]."""
    quantiles = np.empty(levels.size)
    for t in range(levels.size):
        place = levels[t] * (ordered.size - 1)
        below = min(int(place), ordered.size - 2)
        quantiles[t] = ordered[below] + (place - below) * (ordered[below + 1] - ordered[below])
    return quantiles


@kernel(
    "Tuple((f8[::1], f8, f8))(f8[::1], f8[:, ::1], f8[:, ::1], f8[::1], f8[::1], f8, b1, f8, f8)"
)
def _simulate(
    lags: Array,
    feedback: Array,
    drive: Array,
    start: Array,
    shocks: Array,
    y_before: float,
    squared: bool,
    floor: float,
    cap: float,
) -> tuple[Array, float, float]:
    """y, and the next m and s.

    A row of `feedback` is a regressor in y: its lag, power, up and down, then its a and c. The
    rows of `drive`, and `start`, are those of m and s. `floor` is the least s, and `cap` the
    greatest |y|.
    """
    size, order = shocks.size, lags.size
    y = np.empty(size)
    locations, states = np.full(order + size + 1, start[0]), np.full(order + size + 1, start[1])
    location = scale = 0.0
    for t in range(size + 1):
        location, state = drive[0, t], drive[1, t]
        for i in range(order):
            location += lags[i] * locations[order + t - 1 - i]
            state += lags[i] * states[order + t - 1 - i]
        for j in range(len(feedback)):
            lag, power = int(feedback[j, 0]), feedback[j, 1]
            past = y[t - lag] if t >= lag else y_before
            value = feedback[j, 2] * max(past, 0.0) - feedback[j, 3] * min(past, 0.0)
            if power != 1:
                value = (
                    value * value
                    if power == 2
                    else np.sqrt(value)
                    if power == 0.5
                    else value**power
                )
            location += feedback[j, 4] * value
            state += feedback[j, 5] * value
        locations[order + t], states[order + t] = location, state
        scale = np.sqrt(max(state, 0.0)) if squared else max(state, floor)
        if t < size:
            y[t] = min(max(location + scale * shocks[t], -cap), cap)
    return y, location, scale
