"""The gradient of a quantile path that is known only as a function of β, and a search with it.

1. Work out the loss at a fixed, random design of points in the box of allowed β.
2. From several, descend: each step is the exact quantile regression on the gradient, which
   is the best β if the path were linear in it. Near a minimum that ends on the loss's kink.
3. Where such steps promise a gain that does not come, as at a jump of the path, go on by
   Nelder–Mead.

Nothing here assures the global minimum.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.models.formula import Sample, check_loss
from caviar_mc.models.solver.descent import linearised_step
from caviar_mc.models.solver.subspace import Subspace

PathOf = Callable[[Array], Array]

# A step in a coefficient should move the path by about this share of the spread of y: far above
# rounding, and so little that it seldom crosses a kink.
_MOVE = 1e-6
_LEEWAY, _TRIES = 300.0, 4  # a step is mended, so many times, if it is off by more than this factor
_JUMP = 1e-2  # the two one-sided slopes of a smooth path differ by less than this share

_POINTS = 24  # of the design, for each free coefficient
_BEST, _OTHERS = 1, 2  # of those points, from which it descends
_FIRST_STEPS, _MOST_STEPS = 4, 40  # after the first, only the leading descents go on
_LEADING = 4
_SHARES = 0.3 ** np.arange(6)  # of a step, tried in turn until the loss falls
_SETTLED = 1e-7  # a descent ends at a smaller gain, as a share of the loss
_UNKEPT = 1e-4  # a promised gain above this share that does not come marks a rough loss
_ROUGH_EVALUATIONS = 150  # of Nelder–Mead, for each free coefficient
_EDGE = 1e-9  # of a range's width: so far outside is rounding


def numerical_gradient(
    path_of: PathOf, params: Array, path: Array, spread: float, *, two_sided: bool = True
) -> Array:
    """∂f_t/∂β by differences, shape (T, k). `path` is f(β), and `spread` that of y.

    A fit passes through some of its data, so a recursion with 1{y < f} or max(f − y, 0) has a jump
    or a kink at the very estimates. Where the slopes on the two sides differ, the smaller is taken:
    a jump lies on one side only. A side on which the path is undefined is passed over.
    """
    rows = np.empty((params.size, path.size))
    for j, unit in enumerate(np.eye(params.size)):
        step = _MOVE * (abs(params[j]) or 1.0)
        for _ in range(_TRIES):
            up = path_of(params + step * unit) - path
            if not np.isfinite(move := np.abs(up).mean() / (_MOVE * spread)):
                step = -step
            elif 1 / _LEEWAY < move < _LEEWAY:
                break
            else:
                step /= np.clip(move, 1e-4, 1e4)
        else:
            up = path_of(params + step * unit) - path
        rows[j] = up / step
        if two_sided:
            down = (path - path_of(params - step * unit)) / step
            is_smooth = np.abs(rows[j] - down) <= _JUMP * np.abs(down)
            smaller = np.where(np.abs(down) < np.abs(rows[j]), down, rows[j])
            rows[j] = np.where(is_smooth, (rows[j] + down) / 2, smaller)
    return rows.T


def spread_of(y: Array) -> float:
    return float(np.abs(y - y.mean()).mean()) or 1.0


class _Point(NamedTuple):
    loss: float
    params: Array
    path: Array
    is_settled: bool = False
    is_rough: bool = False


def search_box(path_of: PathOf, sample: Sample, box: Array, space: Subspace) -> Array | None:
    """The best β found in the `box`, shape (k, 2), within the `space`; None if none has a loss."""
    search, free = _Search(path_of, sample, box, space), len(space.free)
    if not free:
        return space.origin
    low, high = box[space.free].T
    design = np.random.default_rng(0).uniform(low, high, (_POINTS * free, free))
    points = sorted(
        (one for one in map(search.at, space.point(design)) if one.loss < np.inf), key=search.rank
    )
    # The best points of the design often lie in one valley, so some others are tried too.
    starts = points[: _BEST * free] + points[_BEST * free :: _POINTS // _OTHERS]
    points = [search.descended(point, _FIRST_STEPS) for point in starts]
    if not points:
        return None
    leading = sorted(points, key=search.rank)[:_LEADING]
    best = min((search.descended(point, _MOST_STEPS) for point in leading), key=search.rank)
    if best.is_rough:
        best = search.descended(search.polished(best), _MOST_STEPS)
    return best.params


class _Search:
    def __init__(self, path_of: PathOf, sample: Sample, box: Array, space: Subspace) -> None:
        self._path_of, self._sample, self._space = path_of, sample, space
        self._spread, self._widths = spread_of(sample.y), np.ptp(box, axis=1)
        self._matrix = np.vstack([-np.eye(len(box)), np.eye(len(box))])
        self._limits = np.concatenate([-box[:, 0], box[:, 1]])
        # A coefficient that the restriction fixes may lie outside its range.
        is_bounded = np.tile(space.directions.any(axis=1), 2)
        self._matrix, self._limits = self._matrix[is_bounded], self._limits[is_bounded]
        self._edges = self._limits + _EDGE * np.tile(self._widths, 2)[is_bounded]

    @staticmethod
    def rank(point: _Point) -> float:
        return point.loss

    def at(self, params: Array) -> _Point:
        if (self._matrix @ params > self._edges).any():
            return _Point(np.inf, params, self._sample.y)
        path = self._path_of(params)
        loss = check_loss(self._sample.y - path, self._sample.tau)
        return _Point(loss if loss < np.inf else np.inf, params, path)

    def descended(self, point: _Point, steps: int) -> _Point:
        for _ in range(steps):
            if point.is_settled:
                break
            point = self._stepped(point)
        return point

    def _stepped(self, point: _Point) -> _Point:
        params, tau, residuals = point.params, self._sample.tau, self._sample.y - point.path
        gradient = numerical_gradient(
            self._path_of, params, point.path, self._spread, two_sided=False
        )
        # A coefficient such as a threshold moves the path only in jumps, and has no slope.
        moves = np.nan_to_num(gradient @ self._space.directions).any(axis=0)
        directions, room = self._space.directions[:, moves], self._limits - self._matrix @ params
        step = linearised_step(gradient, residuals, tau, directions, self._matrix, room)
        promised = point.loss - check_loss(residuals - gradient @ step, tau)
        for share in _SHARES if promised > _SETTLED * point.loss else ():
            if (new := self.at(params + share * step)).loss < point.loss:
                is_settled = new.loss > (1 - _SETTLED) * point.loss
                is_unkept = is_settled and promised > _UNKEPT * point.loss
                return new._replace(is_settled=is_settled, is_rough=is_unkept or not moves.all())
        is_rough = not (promised <= _UNKEPT * point.loss and moves.all() and step.any())
        return point._replace(
            is_settled=True, is_rough=is_rough and bool(promised or not moves.all())
        )

    def polished(self, point: _Point) -> _Point:
        from scipy.optimize import minimize  # slow to import, and a smooth path has no need of it

        space, units = self._space, self._widths[self._space.free]
        start = point.params[space.free] / units
        found = minimize(
            lambda place: self.at(space.point(place * units)).loss / point.loss,
            start,
            method="Nelder-Mead",
            options={
                "initial_simplex": np.vstack([start, start - 0.05 * np.eye(start.size)]),
                "maxfev": _ROUGH_EVALUATIONS * start.size,
                "fatol": _SETTLED,
            },
        )
        return min(point, self.at(space.point(found.x * units)), key=self.rank)
