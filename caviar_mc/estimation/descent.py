"""Local search for any model: Gauss–Newton steps, each an exact linear quantile regression."""

import math
from collections.abc import Iterator
from itertools import islice
from operator import itemgetter

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import NumericalError
from caviar_mc.estimation.nelder_mead import Objective
from caviar_mc.estimation.simplex import regress
from caviar_mc.estimation.subspace import Subspace, allowed, solutions
from caviar_mc.models.base import Model, Sample

_FEW_STARTS = 12
_MOST_STEPS = 12
_first = itemgetter(0)


def best_descent(
    model: Model, sample: Sample, restriction: Restriction | None, starts: Array, places: Array
) -> Array:
    """Descend from the most promising `starts`, and return the best β in the model's region.

    `places` has a row for each start, by which to tell which starts are neighbours.
    """
    space = allowed(restriction, len(model.names))
    if not space.free:
        return space.origin.copy()
    objective = Objective(model, sample, space)

    def loss(params: Array) -> float:
        return objective.loss(params[space.free]) if model.slack(params) > -1e-12 else math.inf

    def descend(value: float, params: Array) -> tuple[float, Array]:
        for _ in range(_MOST_STEPS):
            step = _linearised_optimum(model, sample, space, params) - params
            for share in 0.25 ** np.arange(8):
                if (lower := loss(params + share * step)) < value:
                    break
            else:
                break
            gain, value, params = value - lower, lower, params + share * step
            if gain < 1e-9 * value:
                break
        return value, params

    def polish(value: float, params: Array) -> tuple[float, Array]:
        # Gauss–Newton lands on a vertex exactly, but crawls towards a minimum between vertices.
        moved = space.point(objective.minimise(params[space.free])[1])
        return descend(*((loss(moved), moved) if loss(moved) < value else (value, params)))

    starts = space.point(starts[:, space.free])
    losses = objective.losses(starts[:, space.free])
    scored = ((loss(starts[i]), starts[i]) for i in _valleys(places, losses))
    admissible = (pair for pair in scored if pair[0] < math.inf)
    # More valleys are tried where there are more starts, which is where the loss is rougher.
    ends = [descend(*pair) for pair in islice(admissible, max(_FEW_STARTS, len(starts) // 40))]
    if not ends:
        raise NumericalError("no admissible parameters")
    return min((polish(*end) for end in sorted(ends, key=_first)[:2]), key=_first)[1]


def _valleys(places: Array, losses: Array) -> Iterator[int]:
    """The starts from best to worst; of many, only those that beat their neighbours."""
    for rank, i in enumerate(np.argsort(losses)):
        nearest = np.argsort(((places - places[i]) ** 2).sum(axis=1))[: 1 + 2 * places.shape[1]]
        if losses.size <= _FEW_STARTS or rank < 5 or losses[i] <= losses[nearest].min():
            yield int(i)


def _linearised_optimum(model: Model, sample: Sample, space: Subspace, params: Array) -> Array:
    """The best β if f were linear in it, holding to each bound that the step would cross."""
    gradient = model.gradient(params, sample) @ space.directions
    residuals = sample.y - model.quantiles(params, sample)
    matrix, limits = model.bounds()
    room, matrix = limits - matrix @ params, matrix @ space.directions
    held: list[int] = []
    while True:
        face = solutions(matrix[held], room[held])
        design = face.directions.T @ gradient.T
        target = residuals - gradient @ face.origin
        move, unused = np.empty(len(design)), np.empty((2, target.size))
        if math.isnan(regress(design, target, sample.tau, target, move, *unused)):
            return params
        step = face.point(move)
        reach = matrix @ step
        crossed = [i for i in range(len(room)) if i not in held and reach[i] > max(room[i], 0)]
        if not crossed:
            return params + space.directions @ step
        held.append(min(crossed, key=lambda i: room[i] / reach[i]))
