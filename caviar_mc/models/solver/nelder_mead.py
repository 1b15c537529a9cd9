"""The check loss of any model, and the Nelder–Mead method on it, compiled.

The method is Lagarias, Reeds, Wright & Wright's (1998) form. Each step moves the simplex's worst
point along the line through the centre of the others, or else shrinks the simplex towards its best.
"""

from collections.abc import Callable

import numpy as np
from numba import types

from caviar_mc.arrays import Array
from caviar_mc.models.formula import Formula, Sample, check_loss
from caviar_mc.models.solver.subspace import Subspace
from caviar_mc.models.solver.vectors import clear, copy
from caviar_mc.runtime.compilation import allocating_helper, as_argument, helper, kernel

PathFunction = Callable[[Array, Array, Array], Array]  # a model's `path`
# The recursion's inputs and settings, y, τ, and the origin and directions of the allowed β.
LossData = tuple[Array, Array, Array, float, Array, Array]

# The recursion is passed as a pointer of one fixed type, so these kernels serve every model.
_VECTOR, _MATRIX = types.float64[::1], types.float64[:, ::1]
_RECURSION = types.FunctionType(_VECTOR(_VECTOR, _MATRIX, _VECTOR))
_DATA = types.Tuple((_MATRIX, _VECTOR, _VECTOR, types.float64, _VECTOR, _MATRIX))

# The standard moves, as shares of the way from the centre to the worst point.
_REFLECTION, _EXPANSION, _OUTER_CONTRACTION, _INNER_CONTRACTION = -1.0, -2.0, -0.5, 0.5
_SHRINKAGE = 0.5
# The first simplex is MATLAB's and SciPy's: each coordinate 5% larger in turn, or this for a zero.
_FIRST_FACTOR, _IN_PLACE_OF_ZERO = 1.05, 0.00025
_MOST_STEPS_PER_COEFFICIENT = 150  # a simplex that is still moving does better from a restart
_TOLERANCE = 1e-11  # of the spread of the simplex's losses, as a share of the least


@allocating_helper
def _loss(path: PathFunction, data: LossData, point: Array) -> float:
    inputs, settings, y, tau, origin, directions = data
    params = origin.copy()
    for i in range(params.size):
        for j in range(point.size):
            params[i] += directions[i, j] * point[j]
    quantiles = path(params, inputs, settings)
    total = 0.0
    for t in range(y.size):
        residual = y[t] - quantiles[t]
        total += residual * (tau if residual > 0 else tau - 1)
    return total if total < np.inf else np.inf


@kernel(_VECTOR(_RECURSION, _DATA, _MATRIX))
def _losses(path: PathFunction, data: LossData, points: Array) -> Array:
    losses = np.empty(len(points))
    for i in range(len(points)):
        losses[i] = _loss(path, data, points[i])
    return losses


@helper
def _between(start: Array, end: Array, share: float, out: Array) -> None:
    for j in range(out.size):
        out[j] = start[j] + share * (end[j] - start[j])


@kernel(types.float64(_RECURSION, _DATA, _VECTOR))
def _minimise(path: PathFunction, data: LossData, point: Array) -> float:
    """Replace `point` by that at which the method ends, and return its loss."""
    k = point.size
    simplex, losses = np.empty((k + 1, k)), np.empty(k + 1)
    for i in range(k + 1):
        copy(point, simplex[i])
        if i < k:
            simplex[i, i] = _FIRST_FACTOR * point[i] if point[i] else _IN_PLACE_OF_ZERO
        losses[i] = _loss(path, data, simplex[i])
    centre, trial, further = np.empty(k), np.empty(k), np.empty(k)
    for steps_left in range(_MOST_STEPS_PER_COEFFICIENT * k, -1, -1):
        best = worst = 0
        for i in range(k + 1):
            best = i if losses[i] < losses[best] else best
            worst = i if losses[i] >= losses[worst] else worst
        if steps_left == 0 or not losses[worst] - losses[best] > _TOLERANCE * losses[best]:
            break
        second_worst = losses[best]
        clear(centre)
        for i in range(k + 1):
            if i != worst:
                second_worst = max(second_worst, losses[i])
                for j in range(k):
                    centre[j] += simplex[i, j] / k
        _between(centre, simplex[worst], _REFLECTION, trial)
        loss = _loss(path, data, trial)
        if not losses[best] <= loss < second_worst:
            contraction = _OUTER_CONTRACTION if loss < losses[worst] else _INNER_CONTRACTION
            share = _EXPANSION if loss < losses[best] else contraction
            _between(centre, simplex[worst], share, further)
            further_loss = _loss(path, data, further)
            if further_loss < min(loss, losses[worst]):
                trial, further, loss = further, trial, further_loss
            elif share != _EXPANSION:
                for i in range(k + 1):
                    if i != best:
                        _between(simplex[best], simplex[i], _SHRINKAGE, simplex[i])
                        losses[i] = _loss(path, data, simplex[i])
                continue
        copy(trial, simplex[worst])
        losses[worst] = loss
    copy(simplex[best], point)
    return losses[best]


class Objective:
    """RQ as a function of the free coordinates η of the allowed β; infinite where f is not."""

    def __init__(self, formula: Formula, sample: Sample, space: Subspace) -> None:
        data = (*formula.arguments(sample), sample.y, sample.tau, space.origin, space.directions)
        self._arguments = (as_argument(type(formula).path), data)
        self._model, self._sample, self._space = formula, sample, space

    def loss(self, point: Array) -> float:
        """For a single point, handing the recursion to a kernel would cost more than the work."""
        residuals = self._sample.y - self._model.quantiles(self._space.point(point), self._sample)
        loss = check_loss(residuals, self._sample.tau)
        return loss if loss < np.inf else np.inf

    def losses(self, points: Array) -> Array:
        return _losses(*self._arguments, np.ascontiguousarray(points))

    def minimise(self, start: Array) -> tuple[float, Array]:
        """The loss and the point at which Nelder–Mead ends."""
        point = start.copy()
        return _minimise(*self._arguments, point), point
