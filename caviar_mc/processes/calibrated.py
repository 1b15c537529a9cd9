"""A location–scale process whose quantiles follow a CAViaR model, and its simulation.

    y_t = m_t + s_t η_t,    m_t = Σ_i φ_i m_{t−i} + z_t′a,    s_t = Σ_i φ_i s_{t−i} + z_t′c,

with z the model's regressors and η independent. For a square-root model, m = 0 and the second
recursion is that of s².
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.terms import Regressor
from caviar_mc.processes.filters import filter_rows
from caviar_mc.processes.process import Exogenous, Process, Series, Truth
from caviar_mc.runtime.compilation import kernel

# Days simulated before a series. They start from the data's own level, so that only the spread
# has to build up, and even at Σφ = 0.985 the start keeps a weight of only 5%.
BURN_IN = 200


@dataclass(frozen=True, eq=False)
class Calibrated(Process):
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
    mirrored: bool  # it draws 1 − u for u, so that the process of −y gives minus the same series
    _drives: dict[int, tuple[Exogenous, Array]] = field(default_factory=dict, repr=False)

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

    def draw(self, rng: np.random.Generator, size: int, x: Exogenous) -> Series:
        """The exogenous series `x` are held fixed.

        They may go on past the sample that the process was calibrated to. If their later values
        would make the scale negative, the scale is 0 on those days.
        """
        return self.driven_by(rng.random(BURN_IN + size), x)

    def driven_by(self, u: Array, x: Exogenous) -> Series:
        """The series from uniform draws, of which the first BURN_IN come before it."""
        shocks = _interpolate(self.innovations, 1 - u if self.mirrored else u)
        feedback, start, floor = self._dynamics
        drive, limits = self._drive(u.size - BURN_IN, x), (floor, self.cap)
        y, location, scale = _simulate(
            self.lags, feedback, drive, start, shocks, self.y_before, self.squared, *limits
        )
        return Series(y[BURN_IN:], x, NextDay(location, scale))

    @cached_property
    def _dynamics(self) -> tuple[Array, Array, float]:
        """The `feedback`, `start` and `floor` that `_simulate` takes."""
        weights = np.array([self.location, self.scale])
        shapes = [(term.lag, term.power, term.up, term.down) for term in self.regressors]
        feedback = np.column_stack([shapes, weights.T])[[z.source == "y" for z in self.regressors]]
        floor = 0.0 if any(term.is_exogenous for term in self.regressors) else -np.inf
        return feedback, weights @ self.presample / (1 - self.lags.sum()), floor

    def _drive(self, size: int, x: Exogenous) -> Array:
        """What the intercept and x add to m and s. A bootstrap's draws all share it."""
        if size not in self._drives or self._drives[size][0] is not x:
            fixed = np.array([term.source != "y" for term in self.regressors])
            rows = regressor_rows(self.regressors, np.zeros(size), x, self.presample)
            rows = np.column_stack([np.tile(self.presample[:, None], BURN_IN), rows])
            weights = np.array([self.location, self.scale])
            self._drives[size] = x, np.ascontiguousarray(weights[:, fixed] @ rows[fixed])
        return self._drives[size][1]


@dataclass(frozen=True)
class NextDay(Truth):
    """m and s on the day after a drawn series: all that a bootstrap needs of its truth."""

    location: float
    scale: float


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
