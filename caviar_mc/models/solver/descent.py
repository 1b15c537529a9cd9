"""The search with three or more lags of f: the profile at many starts, and descents from the best.

1. Work out the profile loss at a fixed set of stable lag coefficients, the model's `starts`.
2. From the best, and from those that beat their neighbours, descend by Gauss–Newton steps: make f
   linear in β, solve that quantile regression exactly, and shorten the step until the loss falls.
3. Polish the two best ends by Nelder–Mead, and descend once more.

Unlike the search over one or two lags, this has no rule that tells it that nothing lower is left.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import NumericalError
from caviar_mc.models.equation import Equation
from caviar_mc.models.formula import LAG_BOUND, Sample
from caviar_mc.models.solver.layout import Layout
from caviar_mc.models.solver.nelder_mead import Objective
from caviar_mc.models.solver.profile import profile
from caviar_mc.models.solver.regression import regress
from caviar_mc.models.solver.subspace import Subspace, allowed, solutions
from caviar_mc.processes.filters import spectral_radius

# These trade time against the chance of a lower valley. There are at least so many descents, and
# one for so many starts, since a model has more starts where its loss is rougher.
_FEWEST_DESCENTS, _STARTS_PER_DESCENT = 12, 40
_BEST_STARTS = 5  # are descended from even if a neighbour beats them: a valley may have two floors
_POLISHED = 2  # ends, since polishing can change which is lower
_MOST_STEPS = 12  # a descent that needs more is crawling, and is left to the polish
_STEP_SHARES = 0.25 ** np.arange(8)  # that are tried in turn
_TOLERANCE = 1e-9  # a smaller gain, as a share of the loss, ends a descent
_ROUNDED_ZERO, _ROUNDED_SLACK = 1e-14, 1e-12  # a step onto a bound misses it by this much


class _Candidate(NamedTuple):
    loss: float
    params: Array


def best_descent(
    formula: Equation, sample: Sample, restriction: Restriction | None, layout: Layout
) -> Array:
    """Descend from the most promising starts, and return the best β in the model's region."""
    space = allowed(restriction, len(formula.names))
    objective = Objective(formula, sample, space)

    def candidate(params: Array) -> _Candidate:
        rounded = np.where(np.abs(params) < _ROUNDED_ZERO, 0.0, params)
        inside = formula.slack(rounded) > -_ROUNDED_SLACK
        return _Candidate(objective.loss(params[space.free]) if inside else math.inf, params)

    def descend(present: _Candidate) -> _Candidate:
        for _ in range(_MOST_STEPS):
            step = _linearised_optimum(formula, sample, space, present.params) - present.params
            trials = (candidate(present.params + share * step) for share in _STEP_SHARES)
            lower = next((trial for trial in trials if trial.loss < present.loss), present)
            if present.loss - lower.loss <= _TOLERANCE * lower.loss:
                return lower
            present = lower
        return present

    def polish(present: _Candidate) -> _Candidate:
        # Gauss–Newton lands on a vertex exactly, but crawls towards a minimum between vertices.
        _, point = objective.minimise(present.params[space.free])
        moved = candidate(space.point(point))
        return descend(moved if moved.loss < present.loss else present)

    positions = _stable_positions(formula, layout)
    starts = profile(formula, sample, layout, positions)
    valleys = (candidate(starts.params[i]) for i in _valleys(positions, starts.losses))
    admissible = (start for start in valleys if start.loss < math.inf)
    descents = max(_FEWEST_DESCENTS, len(positions) // _STARTS_PER_DESCENT)
    ends = list(map(descend, islice(admissible, descents)))
    if not ends:
        raise NumericalError("no admissible parameters")
    ends.sort(key=lambda end: end.loss)
    return min(map(polish, ends[:_POLISHED]), key=lambda end: end.loss).params


def _stable_positions(formula: Equation, layout: Layout) -> Array:
    """The λ nearest to each of the model's starts, where that is stable."""
    wanted = formula.lag_matrix @ (formula.starts() - layout.origin).T
    positions = np.linalg.lstsq(layout.lag_directions, wanted)[0].T
    lags = layout.lag_origin + positions @ layout.lag_directions.T
    return positions[[spectral_radius(row) <= LAG_BOUND for row in lags]]


def _valleys(places: Array, losses: Array) -> Iterator[int]:
    """The starts from best to worst; of many, only those that beat their neighbours."""
    for rank, i in enumerate(np.argsort(losses)):
        nearest = np.argsort(((places - places[i]) ** 2).sum(axis=1))[: 1 + 2 * places.shape[1]]
        is_among_best = losses.size <= _FEWEST_DESCENTS or rank < _BEST_STARTS
        if is_among_best or losses[i] <= losses[nearest].min():
            yield int(i)


def _linearised_optimum(formula: Equation, sample: Sample, space: Subspace, params: Array) -> Array:
    gradient = formula.gradient(params, sample)
    residuals = sample.y - formula.quantiles(params, sample)
    matrix, limits = formula.bounds()
    room = limits - matrix @ params
    return params + linearised_step(gradient, residuals, sample.tau, space.directions, matrix, room)


def linearised_step(
    gradient: Array, residuals: Array, tau: float, directions: Array, matrix: Array, room: Array
) -> Array:
    """The best change of β along the `directions` if f were linear in β; 0 if there is none.

    It holds to each bound `matrix` · change ≤ `room` that it would cross.
    """
    gradient, matrix = gradient @ directions, matrix @ directions
    held: list[int] = []
    while True:
        face = solutions(matrix[held], room[held])
        design = face.directions.T @ gradient.T
        target = residuals - gradient @ face.origin
        move, unused = np.empty(len(design)), np.empty((2, target.size))
        if math.isnan(regress(design, target, tau, target, move, *unused)):
            return np.zeros(len(directions))
        step = face.point(move)
        reach = matrix @ step
        crossed = [i for i in range(len(room)) if i not in held and reach[i] > max(room[i], 0)]
        if not crossed:
            return directions @ step
        held.append(min(crossed, key=lambda i: room[i] / reach[i]))
