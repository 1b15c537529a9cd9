"""The process that a model nests and that most resembles a sample, in its whole distribution."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.terms import INTERCEPT, Regressor
from caviar_mc.errors import InputError, NumericalError
from caviar_mc.estimation.subspace import solutions
from caviar_mc.inference.process import Process, filtered, regressor_rows
from caviar_mc.inference.quasi_likelihood import fit_location_scale
from caviar_mc.inference.tails import tail_sign
from caviar_mc.models.base import LAG_BOUND, Model, Sample
from caviar_mc.models.equation import EquationModel
from caviar_mc.models.root import RootModel

_MOST_MEMORY = 0.985  # Σφ
_MOST_GAIN = 0.99
_GRID = 8
_HALVINGS = 3


def check_calibrates(model: Model) -> EquationModel:
    """The model, if some process has its quantiles."""
    if not isinstance(model, EquationModel):
        raise InputError(
            "the adaptive model cannot be bootstrapped or calibrated: its quantile ignores the "
            "size of returns, so no location–scale process fitted to them has a true b1; use sav, "
            "as, igarch or an equation"
        )
    return model


def calibrate(
    model: Model, sample: Sample, lag_range: tuple[float, float] = (-LAG_BOUND, LAG_BOUND)
) -> Process:
    """Choose φ, and whether location and scale move, by penalised quasi-likelihood.

    Σφ lies in `lag_range`, so that a search of that range can find the true β.
    """
    family = _Family(check_calibrates(model), sample)
    low, high = np.arctanh(np.clip([0, _MOST_MEMORY], *lag_range))
    grid, step = np.linspace(low, high, _GRID, retstep=True)
    places = dict.fromkeys(grid.tolist()) if len(family.model.lag_matrix) else [low]
    with np.errstate(all="ignore"):
        trials = [
            trial
            for direction, place in product(family.lag_directions, places)
            for trial in family.fits(direction, place, family.shapes(place, place == low))
        ]
        best = min(trials, key=_criterion)
        for _ in range(_HALVINGS if best.shape.moves and len(places) > 1 else 0):
            step /= 2
            for place in np.clip([best.place - step, best.place + step], low, high):
                best = min(best, *family.fits(best.direction, place, [best.shape]), key=_criterion)
    if not np.isfinite(best.criterion):
        raise NumericalError("calibration failed")
    return family.process(best)


@dataclass(frozen=True)
class _Shape:
    """The columns that enter the location and the scale."""

    location: tuple[int, ...]
    scale: tuple[int, ...]
    moves: bool


class _Trial(NamedTuple):
    direction: Array  # of β, along which Σφ rises by 1
    place: float  # atanh Σφ
    shape: _Shape
    location: Array  # one value for each column of the shape
    scale: Array
    residuals: Array
    scales: Array
    criterion: float


@dataclass(frozen=True)
class _Candidate:
    """The best trial, with a value for every column."""

    direction: Array
    place: float
    location: Array
    scale: Array
    innovations: Array  # sorted


def _criterion(trial: _Trial) -> float:
    """Rounded, so that of equal fits the first is chosen whatever the last digits."""
    return round(trial.criterion, 6) if math.isfinite(trial.criterion) else np.inf


class _Family:
    """The processes that a model nests.

    A column is the sum of regressors that one direction of β multiplies, leaving φ alone, so tied
    coefficients stay tied. Only columns that are never negative can enter the scale.
    """

    def __init__(self, model: EquationModel, sample: Sample) -> None:
        self.model, self.sample, self.squared = model, sample, isinstance(model, RootModel)
        terms = {term: np.array(weights) for term, weights in model.terms if term.source != "f"}
        # The intercept is always listed, with no weight in a model that lacks it.
        terms = {INTERCEPT: np.zeros(len(model.names))} | terms
        self.regressors, self.term_weights = tuple(terms), np.array(list(terms.values()))
        self.means = np.array([sample.values(term)[term.lag :].mean() for term in terms])
        self.rows = regressor_rows(self.regressors, {"y": sample.y, **sample.x}, self.means)

        directions = solutions(model.lag_matrix, np.zeros(len(model.lag_matrix))).directions
        signs = np.array([self._sign(weights) for weights in (self.term_weights @ directions).T])
        self.directions = directions * np.where(signs < 0, -1, 1)  # (k, columns)
        self.weights = self.term_weights @ self.directions  # (regressors, columns)
        self.positive = tuple(np.flatnonzero(signs).tolist())
        self.borrows_intercept = not self.positive
        if self.borrows_intercept:  # for a constant scale; `process` cancels it at τ
            self.positive = (len(signs),)
            self.directions = np.column_stack([self.directions, np.zeros(len(model.names))])
            self.weights = np.column_stack([self.weights, np.eye(len(terms))[0]])
        self.constant = tuple(np.flatnonzero(~self.weights[1:].any(axis=0)).tolist())
        self.columns, self.column_means = self.weights.T @ self.rows, self.weights.T @ self.means
        self.target = sample.y**2 if self.squared else sample.y
        self.is_tied = any((self.term_weights @ lag).any() for lag in self.lag_directions)

    def _sign(self, weights: Array) -> int:
        """1 if this sum of regressors is never negative, −1 if never positive, and otherwise 0."""
        parts: dict[Regressor, float] = {}
        for regressor, weight in zip(self.regressors, weights, strict=True):
            for part, sign in regressor.parts():
                # An outside series is held fixed, so a side that it never visits does not count.
                if not part.is_outside or self.sample.values(part).any():
                    parts[part] = parts.get(part, 0.0) + sign * weight
        values = np.array(list(parts.values()))
        return int((values >= 0).all()) - int((values <= 0).all())

    @cached_property
    def lag_directions(self) -> list[Array]:
        """Each lag coefficient alone and all in equal parts, such that no φ_i is negative."""
        lag_matrix, found = self.model.lag_matrix, []
        for j, unit in enumerate(np.eye(len(self.model.names))):
            one_sign = (lag_matrix[:, j] >= 0).all() != (lag_matrix[:, j] <= 0).all()
            # Under a root, a slope tied to a lag could not follow the innovation's quantile.
            if one_sign and not (self.squared and self.term_weights[:, j].any()):
                found.append(unit / lag_matrix[:, j].sum())
        if len(found) > 1:
            found.append(np.mean(found, axis=0))
        return found or [np.zeros(len(self.model.names))]

    def shapes(self, place: float, is_first: bool) -> list[_Shape]:
        """Simplest first. One that does not move fits alike at every place, so it is tried once."""
        shapes = [shape for shape in self._shapes if shape.moves or is_first or self.is_tied]
        if place < 0 and self.constant:  # a negative φ would turn a moving scale negative
            return [shape for shape in shapes if shape.scale == self.constant]
        return shapes

    @cached_property
    def _shapes(self) -> list[_Shape]:
        every = tuple(range(len(self.columns)))
        locations = [()] if self.squared else [self.constant, every]
        scales = [self.constant, self.positive] if self.constant else [self.positive]
        return [
            _Shape(location, scale, moves=bool({*location, *scale} - {*self.constant}))
            for location, scale in dict.fromkeys(product(locations, scales))
        ]

    def fits(self, direction: Array, place: float, shapes: list[_Shape]) -> list[_Trial]:
        """The criterion is Laplace's quasi-likelihood, or under a root the Gaussian one."""
        y, lag_params = self.sample.y, np.tanh(place) * direction
        lags = self.model.lag_matrix @ lag_params
        columns = filtered(self.columns, lags, self.column_means)
        target = self.target
        if self.is_tied and (tied := self.term_weights @ lag_params).any():
            target = y - filtered(tied[None] @ self.rows, lags, tied[None] @ self.means)[0]
        trials = []
        for shape in shapes:
            location, scale = np.zeros(len(shape.location)), np.zeros(len(shape.scale))
            residuals, scales = np.empty(y.size), np.empty(y.size)
            designs = columns.take(shape.location, axis=0), columns.take(shape.scale, axis=0)
            misfit = fit_location_scale(target, *designs, location, scale, residuals, scales)
            misfit /= 2 if self.squared else 1
            penalty = math.log(y.size) / 4 * (location.size + scale.size + shape.moves)
            trials.append(
                _Trial(
                    direction, place, shape, location, scale, residuals, scales, misfit + penalty
                )
            )
        return trials

    def process(self, trial: _Trial) -> Process:
        """The trial as a process, with its feedback from y damped until it is stable."""
        superlinear = any(self._degree(term) > 1 for term in self.regressors)
        # Past the largest return, a higher power of y would outrun any damping.
        reach = float(np.abs(self.sample.y).max()) if superlinear else np.inf
        best = self._candidate(trial)
        while self._gain(process := self._as_process(best, reach)) > _MOST_GAIN:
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
        return _Candidate(trial.direction, trial.place, location, scale, np.sort(innovations))

    def _as_process(self, candidate: _Candidate, reach: float) -> Process:
        lag_params = np.tanh(candidate.place) * candidate.direction
        location = candidate.location.copy()
        if self.borrows_intercept:
            quantile = np.quantile(candidate.innovations, self.sample.tau)
            location[-1] = -candidate.scale[-1] * quantile
        return Process(
            lags=self.model.lag_matrix @ lag_params,
            regressors=self.regressors,
            location=self.weights @ location + self.term_weights @ lag_params,
            scale=self.weights @ candidate.scale,
            means=self.means,
            innovations=candidate.innovations,
            squared=self.squared,
            reach=reach,
            base_params=lag_params + self.directions @ location,
            scale_params=self.directions @ candidate.scale,
        )

    def _damped(self, candidate: _Candidate) -> _Candidate:
        """The candidate with 1% less of every coefficient that feeds y back."""
        feeds_back = [self._degree(term) >= 1 for term in self.regressors]
        factors = np.where(self.weights[feeds_back].any(axis=0), 0.99, 1.0)
        is_tied = (self.term_weights[feeds_back] @ candidate.direction).any()
        return replace(
            candidate,
            location=candidate.location * factors,
            scale=candidate.scale * factors,
            direction=candidate.direction * (0.99 if is_tied else 1.0),
        )

    def _degree(self, regressor: Regressor) -> float:
        """The power of the size of past returns in the size of the next."""
        if regressor.source != "y":
            return 0.0
        return regressor.power / 2 if self.squared else regressor.power

    def _gain(self, process: Process) -> float:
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
                sides = np.array([[term.up], [term.down]]) * process.reach ** (degree - 1)
                key = (term.lag, term.power)
                responses[key] = responses.get(key, 0.0) + sides * (a + c * shocks)
        for response in responses.values():
            matrix += [np.maximum(response, 0).mean(axis=1), np.maximum(-response, 0).mean(axis=1)]
        radius = np.abs(np.linalg.eigvals(matrix)).max()
        return float(radius / (1 - np.abs(process.lags).sum()))
