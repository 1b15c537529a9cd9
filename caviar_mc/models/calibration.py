"""The process that a model nests and that most resembles a sample, in its whole distribution.

With w_t the model's regressors filtered by the lag coefficients φ, the process is

    y_t = w_t′a + (w_t′c) η_t,    or under a root    y_t = √(w_t′c) η_t.

For each φ of a grid, a and c are fitted by quasi-likelihood, with c such that the scale cannot be
negative. A penalty for each parameter decides whether location and scale move at all. The
standardised residuals give the distribution of η.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.terms import INTERCEPT, Regressor
from caviar_mc.errors import NumericalError
from caviar_mc.models.equation import Equation
from caviar_mc.models.formula import WHOLE_RANGE, LagRange, Sample
from caviar_mc.models.solver.quasi_likelihood import fit_location_scale
from caviar_mc.models.solver.subspace import solutions
from caviar_mc.processes.calibrated import Calibrated, filtered, regressor_rows
from caviar_mc.processes.tails import tail_sign

# The greatest Σφ tried. Beyond it, the simulation's burn-in would not forget its start.
_MOST_PERSISTENCE = 0.985
# The process is stable while `_Family._gain` is below 1. This leaves a margin.
_MOST_GAIN = 0.99
# What each step of damping leaves of the feedback from y; near 1, to take no more than needed.
_DAMPING = 0.99
# Values of Σφ, evenly spaced in atanh Σφ, and so closest near 1, where the fit changes fastest.
_GRID_POINTS = 8
# Times that the grid's step is halved around the best value. Near 0.9, that resolves Σφ to 0.01.
_HALVINGS = 3
# Of log T, for each parameter: half of Schwarz's penalty, which keeps weak dynamics more often.
_PENALTY = 0.25


def calibrate(formula: Equation, sample: Sample, lag_range: LagRange = WHOLE_RANGE) -> Calibrated:
    """Choose φ, and whether location and scale move, by penalised quasi-likelihood.

    Σφ lies in `lag_range`, so that a search of that range can find the true β.
    """
    family = _Family(formula, sample)
    low, high = np.arctanh(np.clip([0, _MOST_PERSISTENCE], *lag_range))
    grid, step = np.linspace(low, high, _GRID_POINTS, retstep=True)
    points = dict.fromkeys(grid.tolist()) if len(family.formula.lag_matrix) else [low]
    with np.errstate(all="ignore"):
        trials = [
            trial
            for direction, point in product(family.lag_directions, points)
            for trial in family.fits(direction, point, family.shapes(point, point == low))
        ]
        best = min(trials, key=_criterion)
        for _ in range(_HALVINGS if best.shape.moves and len(points) > 1 else 0):
            step /= 2
            for point in np.clip([best.point - step, best.point + step], low, high):
                best = min(best, *family.fits(best.direction, point, [best.shape]), key=_criterion)
    if not np.isfinite(best.criterion):
        raise NumericalError("calibration failed")
    return family.process(best)


def free_intercept(formula: Equation) -> Array | None:
    """The change of β that adds 1 to the intercept alone, and so can undo a shift of a regressor.

    None where the intercept is missing or tied, and under a root, where it cannot be negative.
    """
    others = [weights for term, weights in formula.terms if term != INTERCEPT]
    alone = ~np.reshape(others, (-1, len(formula.names))).any(axis=0)
    if formula.is_root or not alone.any():
        return None
    return alone.astype(float) / dict(formula.terms)[INTERCEPT][int(alone.argmax())]


def is_centred(sample: Sample, regressor: Regressor) -> bool:
    """Whether to measure a regressor from its mean, where an intercept can absorb that.

    Zero is a natural origin only for a y that is typically near it, as returns are.
    """
    return regressor.is_exogenous or (regressor.source == "y" and sample.before["y"] != 0)


@dataclass(frozen=True)
class _Shape:
    """The columns that enter the location and the scale, and whether any is not constant."""

    location: tuple[int, ...]
    scale: tuple[int, ...]
    moves: bool


class _Trial(NamedTuple):
    """The fit of one shape at one φ."""

    direction: Array  # of β, along which Σφ rises by 1
    point: float  # atanh Σφ
    shape: _Shape
    signs: Array  # ±1 for each column: whether the scale rises or falls with it
    location: Array  # one value for each column of the shape
    scale: Array
    residuals: Array
    scales: Array
    criterion: float


@dataclass(frozen=True)
class _Candidate:
    """The best trial, with a value for every column."""

    direction: Array
    point: float
    location: Array
    scale: Array  # negative where the scale falls with the column
    innovations: Array  # sorted


def _criterion(trial: _Trial) -> float:
    """Rounded, so that of equal fits the first is chosen whatever the last digits."""
    return round(trial.criterion, 6) if math.isfinite(trial.criterion) else np.inf


def _presample(sample: Sample, regressor: Regressor) -> float:
    """An exogenous regressor's value before the sample, as in the fit; and any other's mean."""
    values = sample.values(regressor)
    return float(values[0] if regressor.is_exogenous else values[regressor.lag :].mean())


def _least_squares(columns: Array, target: Array) -> Array:
    """The coefficients of `columns`, shape (any, T), whatever their units."""
    norms = np.linalg.norm(columns, axis=1).clip(min=np.finfo(float).tiny)
    return np.linalg.lstsq(columns.T / norms, target, rcond=None)[0] / norms


class _Family:
    """The processes that a model nests.

    A column is the sum of regressors that one direction of β multiplies, leaving φ alone, so tied
    coefficients stay tied. The scale is a sum of columns that are never negative, with weights
    that are not negative either.

    Exogenous series are held fixed, so a free intercept can make any regressor z in them
    such a column: z − min z if the scale rises with it, and max z − z if it falls. That extreme
    is the column's anchor. No shift of z, and no change of its sign, then changes the process.
    """

    def __init__(self, formula: Equation, sample: Sample) -> None:
        self.formula, self.sample, self.squared = formula, sample, formula.is_root
        terms = {term: np.array(weights) for term, weights in formula.terms if term.source != "f"}
        # The intercept is always listed, with no weight in a model that lacks it.
        terms = {INTERCEPT: np.zeros(len(formula.names))} | terms
        self.regressors, self.term_weights = tuple(terms), np.array(list(terms.values()))
        self.presample = np.array([_presample(sample, term) for term in terms])
        with_next_day = regressor_rows(self.regressors, sample.y, sample.x, self.presample)
        self.rows = np.ascontiguousarray(with_next_day[:, :-1])
        self.absorbs_shifts = free_intercept(formula) is not None
        self._not_of_y = np.array([term.source != "y" for term in terms])
        self._fixed_rows = with_next_day[self._not_of_y]  # they are the same in every draw

        directions = solutions(formula.lag_matrix, np.zeros(len(formula.lag_matrix))).directions
        signs = [self._signs(weights) for weights in (self.term_weights @ directions).T]
        self.directions = directions * [-1 if one == {-1} else 1 for one in signs]  # (k, columns)
        self.weights = self.term_weights @ self.directions  # (regressors, columns)
        self.in_scale = tuple(j for j, one in enumerate(signs) if one)
        self.either_sign = [j for j, one in enumerate(signs) if len(one) == 2]
        self.borrows_intercept = not self.in_scale
        if self.borrows_intercept:  # for a constant scale; `process` cancels it at τ
            self.in_scale = (len(signs),)
            self.directions = np.column_stack([self.directions, np.zeros(len(formula.names))])
            self.weights = np.column_stack([self.weights, np.eye(len(terms))[0]])
        self.constant = tuple(np.flatnonzero(~self.weights[1:].any(axis=0)).tolist())
        self.columns = self.weights.T @ self.rows
        self.column_presample = self.weights.T @ self.presample
        self.centres = np.array([self._centre(weights) for weights in self.weights.T])
        self.anchors: Array = np.array([self._anchors(one) for one in self.weights.T])
        self.is_shifted = self.centres.any() or self.anchors.any()
        self.target = sample.y**2 if self.squared else sample.y
        self.is_tied = any((self.term_weights @ lag).any() for lag in self.lag_directions)

    def _fixed_part(self, weights: Array) -> Array:
        """The intercept and the exogenous regressors in a column, on each day and on the next."""
        return weights[self._not_of_y] @ self._fixed_rows

    def _is_anchored(self, weights: Array) -> bool:
        return self.absorbs_shifts and bool(weights[self._not_of_y][1:].any())

    def _anchors(self, weights: Array) -> tuple[float, float]:
        """What the scale measures a column from, if it rises with it and if it falls."""
        if not self._is_anchored(weights):
            return 0.0, 0.0
        values = self._fixed_part(weights)
        return values.min(), values.max()

    def _chosen_anchors(self, slopes: Array) -> Array:
        """Each column's anchor, given the sign of its slope in the scale."""
        return np.where(slopes < 0, self.anchors[:, 1], self.anchors[:, 0])

    def _centre(self, weights: Array) -> float:
        """What the location measures a column from.

        Far from its mean, a column is nearly collinear with the intercept, so that the
        regression would not converge, and damping would move the level of y.
        """
        centred = [is_centred(self.sample, term) for term in self.regressors]
        if not self.absorbs_shifts or not weights[centred].any():
            return 0.0
        return float(np.mean(weights @ self.rows))

    def _signs(self, weights: Array) -> set[int]:
        """The signs, of ±1, that make a column never negative, whatever y is."""
        parts: dict[Regressor, float] = {}
        for regressor, weight in zip(self.regressors, weights, strict=True):
            for part, sign in regressor.parts() if regressor.source == "y" else ():
                parts[part] = parts.get(part, 0.0) + sign * weight
        values = np.array(list(parts.values()))
        if not self._is_anchored(weights):
            values = np.append(values, self._fixed_part(weights))
        return {sign for sign in (1, -1) if (sign * values >= 0).all()}

    @cached_property
    def lag_directions(self) -> list[Array]:
        """Each lag coefficient alone and all in equal parts, such that no φ_i is negative."""
        lag_matrix, found = self.formula.lag_matrix, []
        for j, unit in enumerate(np.eye(len(self.formula.names))):
            one_sign = (lag_matrix[:, j] >= 0).all() != (lag_matrix[:, j] <= 0).all()
            # Under a root, a slope tied to a lag could not follow the innovation's quantile.
            if one_sign and not (self.squared and self.term_weights[:, j].any()):
                found.append(unit / lag_matrix[:, j].sum())
        if len(found) > 1:
            found.append(np.mean(found, axis=0))
        return found or [np.zeros(len(self.formula.names))]

    def shapes(self, point: float, is_first: bool) -> list[_Shape]:
        """Simplest first. One that does not move fits alike at every φ, so it is tried once."""
        shapes = [shape for shape in self._shapes if shape.moves or is_first or self.is_tied]
        if point < 0 and self.constant:  # a negative φ would turn a moving scale negative
            return [shape for shape in shapes if shape.scale == self.constant]
        return shapes

    @cached_property
    def _shapes(self) -> list[_Shape]:
        every = tuple(range(len(self.columns)))
        locations = [()] if self.squared else [self.constant, every]
        scales = [self.constant, self.in_scale] if self.constant else [self.in_scale]
        return [
            _Shape(location, scale, moves=bool({*location, *scale} - {*self.constant}))
            for location, scale in dict.fromkeys(product(locations, scales))
        ]

    def fits(self, direction: Array, point: float, shapes: list[_Shape]) -> list[_Trial]:
        """The criterion is Laplace's quasi-likelihood, or under a root the Gaussian one."""
        y, lag_params = self.sample.y, np.tanh(point) * direction
        lags = self.formula.lag_matrix @ lag_params
        columns = filtered(self.columns, lags, self.column_presample)
        target = self.target
        if self.is_tied and (tied := self.term_weights @ lag_params).any():
            target = y - filtered(tied[None] @ self.rows, lags, tied[None] @ self.presample)[0]
        centred = anchored = columns
        signs: Array = np.ones(len(columns))
        if self.is_shifted:
            centred = columns - self.centres[:, None] / (1 - lags.sum())
            signs = self._scale_signs(centred, target)
            anchors = self._chosen_anchors(signs)
            anchored = signs[:, None] * (columns - anchors[:, None] / (1 - lags.sum()))
        trials = []
        for shape in shapes:
            location, scale = np.zeros(len(shape.location)), np.zeros(len(shape.scale))
            residuals, scales = np.empty(y.size), np.empty(y.size)
            designs = centred.take(shape.location, axis=0), anchored.take(shape.scale, axis=0)
            misfit = fit_location_scale(target, *designs, location, scale, residuals, scales)
            misfit /= 2 if self.squared else 1
            penalty = _PENALTY * math.log(y.size) * (location.size + scale.size + shape.moves)
            fitted = location, scale, residuals, scales
            trials.append(_Trial(direction, point, shape, signs, *fitted, misfit + penalty))
        return trials

    def _scale_signs(self, columns: Array, target: Array) -> Array:
        """Where a column may take either sign, that of its slope in a regression of |residual|."""
        signs = np.ones(len(columns))
        if self.either_sign:
            residuals = target - _least_squares(columns, target) @ columns
            slopes = np.zeros(len(columns))
            slopes[list(self.in_scale)] = _least_squares(
                columns.take(self.in_scale, axis=0), np.abs(residuals)
            )
            signs[self.either_sign] = np.where(slopes[self.either_sign] < 0, -1, 1)
        return signs

    def process(self, trial: _Trial) -> Calibrated:
        """The trial as a process, with its feedback from y damped until it is stable."""
        superlinear = any(self._degree(term) > 1 for term in self.regressors)
        # Past the largest return, a higher power of y would outrun any damping.
        cap = float(np.abs(self.sample.y).max()) if superlinear else np.inf
        best = self._candidate(trial)
        while self._gain(process := self._as_process(best, cap)) > _MOST_GAIN:
            best = self._damped(best)
        tau = self.sample.tau
        if self.squared and tail_sign(tau) * process.innovation(tau) <= 0:
            raise NumericalError("quantile of the wrong sign")
        return process

    def _candidate(self, trial: _Trial) -> _Candidate:
        location, scale = np.zeros((2, len(self.columns)))
        location[list(trial.shape.location)] = trial.location
        scale[list(trial.shape.scale)] = trial.scale
        if self.squared:
            innovations = self.sample.y / np.sqrt(trial.scales)
        else:
            innovations = trial.residuals / trial.scales
        return _Candidate(
            trial.direction, trial.point, location, trial.signs * scale, np.sort(innovations)
        )

    def _as_process(self, candidate: _Candidate, cap: float) -> Calibrated:
        lag_params = np.tanh(candidate.point) * candidate.direction
        location, scale = candidate.location.copy(), candidate.scale.copy()
        if self.borrows_intercept:
            quantile = np.quantile(candidate.innovations, self.sample.tau)
            location[-1] = -scale[-1] * quantile
        if self.is_shifted:  # back to regressors that are measured from 0
            (constant,) = self.constant
            location[constant] -= location @ self.centres / self.weights[0, constant]
            scale[constant] -= scale @ self._chosen_anchors(scale) / self.weights[0, constant]
        return Calibrated(
            lags=self.formula.lag_matrix @ lag_params,
            regressors=self.regressors,
            location=self.weights @ location + self.term_weights @ lag_params,
            scale=self.weights @ scale,
            presample=self.presample,
            y_before=self.sample.before["y"],
            innovations=candidate.innovations,
            squared=self.squared,
            cap=cap,
            base_params=lag_params + self.directions @ location,
            scale_params=self.directions @ scale,
            mirrored=self.sample.tau > 0.5,
        )

    def _damped(self, candidate: _Candidate) -> _Candidate:
        """The candidate with a little less of every coefficient that feeds y back."""
        feeds_back = [self._degree(term) >= 1 for term in self.regressors]
        factors = np.where(self.weights[feeds_back].any(axis=0), _DAMPING, 1.0)
        is_tied = (self.term_weights[feeds_back] @ candidate.direction).any()
        return replace(
            candidate,
            location=candidate.location * factors,
            scale=candidate.scale * factors,
            direction=candidate.direction * (_DAMPING if is_tied else 1.0),
        )

    def _degree(self, regressor: Regressor) -> float:
        """The power of the size of past returns in the size of the next."""
        if regressor.source != "y":
            return 0.0
        return regressor.power / 2 if self.squared else regressor.power

    def _gain(self, process: Calibrated) -> float:
        """A bound on how much of a large return comes back in all later ones, in the mean.

        Entry (i, j) of the matrix is the mean positive (i = 0) or negative part that follows from
        a unit positive (j = 0) or negative return. A spectral radius below 1 keeps E|y| finite,
        or under a root E y².
        """
        shocks, matrix = process.innovations, np.zeros((2, 2))
        if self.squared:
            shocks = shocks * np.abs(shocks)
        responses: dict[tuple[int, float], Array] = {}
        for term, a, c in zip(self.regressors, process.location, process.scale, strict=True):
            if (degree := self._degree(term)) >= 1:
                sides = np.array([[term.up], [term.down]]) * process.cap ** (degree - 1)
                key = (term.lag, term.power)
                responses[key] = responses.get(key, 0.0) + sides * (a + c * shocks)
        for response in responses.values():
            matrix += [np.maximum(response, 0).mean(axis=1), np.maximum(-response, 0).mean(axis=1)]
        radius = np.abs(np.linalg.eigvals(matrix)).max()
        return float(radius / (1 - np.abs(process.lags).sum()))
