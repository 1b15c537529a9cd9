"""The fit under a nonlinear restriction g(β) = γ, made of fits under linear ones.

The β that satisfy it form a surface. If that is a plane once fractions are multiplied out, as for
b2 / b3 = 1, one linear fit is the answer. Otherwise:

1. Scatter points around the free estimates, and move each onto the surface by Newton's method.
   Keep some that lie well apart, as anchors. They find the surface's separate branches.
2. Fit on the tangent plane at each anchor. A fit that lies on the surface ends the search of that
   flat part of it. Any other is moved back onto the surface, where the coefficients that the
   restriction names are held while the rest are fitted again.
3. From the best of those points, repeat that step, shortened where it overshoots, while the loss
   falls.

Only the estimator's own search and the formula's quantiles, gradient and region are used, so this
serves every model. No rule tells it that nothing lower is left.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import NOT_MET, NOT_REGULAR, Restriction, RestrictionError
from caviar_mc.errors import NumericalError
from caviar_mc.models.formula import Formula, LagRange, Sample, check_loss

# The estimator's least loss under a linear restriction, or under none.
LinearSearch = Callable[[Restriction | None], Array]

# These trade time against the chance of a lower valley.
_SCATTERED, _ANCHORS, _DESCENTS, _MOST_STEPS = 120, 32, 3, 25
# In rough standard errors: how far points are scattered, and the least gap between two anchors.
# Far from the estimates, where a minimum is unlikely, the gap is a share of that distance.
_NEAREST, _FURTHEST, _GAP, _GAP_SHARE = 0.5, 30.0, 0.5, 0.5
# The loss has many valleys along a lag coefficient, the one kind that has two bounds, and most
# near those. So anchors are also this far apart in the atanh of its place between the bounds.
_LAG_GAP, _LAG_REACH = 0.25, 3.8
_STEP_SHARES = 0.25 ** np.arange(6)  # that are tried in turn
_SHARE_PRECISION = 1e-5  # of the best share of a step, relative to the bracket around it
_TOLERANCE = 1e-10  # a smaller gain, as a share of the loss, ends a descent
_NEWTON_STEPS = 80  # enough to reach a double root, to which each step goes only half the way
_ARRIVED = 1e-13  # a Newton step that is shorter, relative to the coefficients, is rounding
# A Jacobian lacks full rank if it is this much smaller, in some direction, than it is a nudge of
# so many standard errors away. Rounding never leaves an exact zero at a double root.
_DEGENERATE, _NUDGE = 1e-6, 1e-3
_RIDGE = 1e-10  # lets the products of unit vectors be inverted where those are collinear
_ROUNDED_SLACK = 1e-9  # a fit on a bound misses it by this much


class _Candidate(NamedTuple):
    loss: float
    params: Array


def search_surface(
    formula: Formula,
    sample: Sample,
    restriction: Restriction,
    lag_range: LagRange,
    search: LinearSearch,
) -> Array:
    """The β of least loss under `restriction`, at which that is defined and has full rank."""
    cleared = restriction.without_fractions
    if cleared.is_linear:
        params = search(cleared)
    else:
        params = _Surface(formula, sample, restriction, lag_range, search).minimum()
    restriction.regular_at(params)
    return params


class _Surface:
    """Distances on it are in rough standard errors, so that no coefficient's units matter."""

    def __init__(
        self,
        formula: Formula,
        sample: Sample,
        restriction: Restriction,
        lag_range: LagRange,
        search: LinearSearch,
    ) -> None:
        self._formula, self._sample, self._search = formula, sample, search
        self._as_written, self._restriction = restriction, restriction.without_fractions
        self._estimates = search(None)
        count = self._estimates.size
        self._named = np.array(restriction.coefficients)
        self._low, self._high = np.array([formula.region(j, lag_range) for j in range(count)]).T
        covariance = self._rough_covariance()
        self._scale = np.sqrt(covariance.diagonal())
        self._root = np.linalg.cholesky(covariance[np.ix_(self._named, self._named)])

    def minimum(self) -> Array:
        flats: list[Restriction] = []
        ends: list[_Candidate] = []
        starts: list[_Candidate] = []
        for anchor in self._anchors():
            if any(flat.holds_at(anchor) for flat in flats):
                continue
            tangent = self._restriction.tangent(anchor)
            on_tangent = self._fit(tangent, anchor)
            if on_tangent.loss < math.inf and self._restriction.holds_at(on_tangent.params):
                flats.append(tangent)
                ends.append(on_tangent)
            else:
                starts += [self._held_near(anchor), self._held_near(on_tangent.params)]
        descended: list[_Candidate] = []
        for start in sorted(starts, key=lambda start: start.loss):
            is_new = not any(self._are_close(start.params, one.params, _GAP) for one in descended)
            if is_new and start.loss < math.inf and len(descended) < 2 * _DESCENTS:
                descended += [start, self._descend(start)]
        if not (found := ends + descended):
            raise RestrictionError(NOT_MET)
        return min(found, key=lambda end: end.loss).params

    def _rough_covariance(self) -> Array:
        """The covariance of the free estimates under independent Laplace errors."""
        count, tau = self._estimates.size, self._sample.tau
        gradient = self._formula.gradient(self._estimates, self._sample).reshape(-1, count)
        mean_loss = self._loss(self._estimates) / len(gradient)
        if not (np.isfinite(gradient).all() and 0 < mean_loss < math.inf):
            raise NumericalError("fit failed")
        lengths = np.linalg.norm(gradient, axis=0)
        lengths[lengths == 0] = 1.0
        gram = (gradient / lengths).T @ (gradient / lengths) + _RIDGE * np.eye(count)
        inverse = np.linalg.inv(gram) / np.outer(lengths, lengths)
        return (inverse + inverse.T) / 2 * mean_loss**2 / (tau * (1 - tau))

    def _scattered(self) -> Array:
        """The estimates, and points around them: near, far, with other signs and between bounds."""
        rng = np.random.default_rng(0)  # a fixed design, not a source of randomness
        named, shape = self._named, (_SCATTERED, self._named.size)
        low, high, centre = self._low[named], self._high[named], self._estimates[named]
        radii = np.geomspace(_NEAREST, _FURTHEST, _SCATTERED)[:, None]
        around = centre + radii * rng.standard_normal(shape) @ self._root.T
        anywhere = centre * rng.choice([-1, 1], shape) * np.exp(rng.standard_normal(shape))
        shares = (1 + np.tanh(rng.uniform(-_LAG_REACH, _LAG_REACH, shape))) / 2
        anywhere = np.where(high - low < np.inf, low + (high - low) * shares, anywhere)
        points = np.tile(self._estimates, (1 + 2 * _SCATTERED, 1))
        points[1:, named] = np.vstack([around, anywhere])
        return points

    def _anchors(self) -> list[Array]:
        """Points of the surface that lie well apart, the nearest to the estimates first."""
        points = self._moved_onto(self._scattered())
        points = points[self._as_written.holds_at_each(points)]
        if not len(points):
            raise RestrictionError(NOT_MET)
        points = points[self._is_regular(points)]
        if not len(points):
            raise RestrictionError(NOT_REGULAR)
        distances = self._distance(points, self._estimates)
        gaps = np.maximum(_GAP_SHARE * np.sqrt(distances**2 - distances.min() ** 2), _GAP)
        anchors: list[Array] = []
        while len(anchors) < _ANCHORS and distances.min() < np.inf:
            anchors.append(points[distances.argmin()])
            distances[self._are_close(points, anchors[-1], gaps)] = np.inf
        return anchors

    def _are_close(self, points: Array, other: Array, gaps: Array | float) -> NDArray[np.bool_]:
        """Whether each is likely to lie in the same valley as the `other`."""
        lags = [j for j in self._named if self._high[j] - self._low[j] < np.inf]
        low, high, edge = self._low[lags], self._high[lags], np.tanh(_LAG_REACH)
        ours, theirs = (
            np.arctanh(edge * (2 * (at[..., lags] - low) / (high - low) - 1))
            for at in (points, other)
        )
        has_close_lags = (np.abs(ours - theirs) < _LAG_GAP).all(axis=-1)
        return np.asarray(has_close_lags & (self._distance(points, other) < gaps))

    def _distance(self, points: Array, other: Array) -> Array:
        """Mahalanobis's, in the coefficients that the restriction names."""
        differences = (points - other)[..., self._named]
        distances: Array = np.linalg.norm(np.linalg.solve(self._root, differences.T), axis=0)
        return distances

    def _is_regular(self, points: Array) -> NDArray[np.bool_]:
        nudge = (
            _NUDGE * self._scale * np.cos(np.arange(self._scale.size))
        )  # in no special direction
        here, nearby = (
            self._restriction.jacobian(at) * self._scale for at in (points, points + nudge)
        )
        lengths = np.fmax(np.linalg.norm(here, axis=2), np.linalg.norm(nearby, axis=2))
        rank = np.linalg.matrix_rank(np.nan_to_num(here / lengths[..., None]), _DEGENERATE)
        return np.asarray(rank == self._restriction.df)

    def _moved_onto(self, points: Array) -> Array:
        """Each row after Newton's method, within the region. Some may not reach the surface."""
        points = points.clip(self._low, self._high)
        moving, steps = np.arange(len(points)), np.zeros(points.shape)
        for _ in range(_NEWTON_STEPS):
            at = points[moving]
            residuals, jacobians = self._restriction.linearised(at)
            is_lost = ~np.isfinite(residuals.sum(axis=1) + jacobians.sum(axis=(1, 2)))
            residuals[is_lost], jacobians[is_lost] = 0.0, 0.0
            step = _shortest_step(residuals, jacobians, np.broadcast_to(self._scale, at.shape))
            is_stuck = ((at <= self._low) & (step < 0)) | ((at >= self._high) & (step > 0))
            if is_stuck.any():
                step = _shortest_step(residuals, jacobians, self._scale * ~is_stuck)
            # A step that left the restriction's domain is taken back by half.
            last = np.where(is_lost[:, None], steps[moving] / 2, 0.0)
            moved = (at + step - last).clip(self._low, self._high)
            points[moving], steps[moving] = moved, np.where(is_lost[:, None], last, moved - at)
            moving = moving[
                (np.abs(moved - at) > _ARRIVED * (np.abs(at) + self._scale)).any(axis=1)
            ]
            if not moving.size:
                break
        return points

    def _loss(self, params: Array) -> float:
        residuals = self._sample.y - self._formula.quantiles(params, self._sample)
        return check_loss(residuals.ravel(), self._sample.tau)

    def _fit(self, plane: Restriction, otherwise: Array) -> _Candidate:
        """The least loss on a plane; infinite, at `otherwise`, if the plane misses the region."""
        try:
            params = self._search(plane)
        except NumericalError:
            return _Candidate(math.inf, otherwise)
        loss, is_inside = self._loss(params), self._formula.slack(params) > -_ROUNDED_SLACK
        return _Candidate(loss if is_inside and loss < math.inf else math.inf, params)

    def _held_near(self, params: Array) -> _Candidate:
        """The fit with the named coefficients held at the point of the surface near `params`."""
        (point,) = self._moved_onto(params[None])
        if not self._as_written.holds_at(point):
            return _Candidate(math.inf, params)
        rows = np.eye(point.size)[self._named]
        return self._fit(Restriction.of(rows, point[self._named]), point)

    def _descend(self, present: _Candidate) -> _Candidate:
        for _ in range(_MOST_STEPS):
            try:
                target = self._fit(self._restriction.tangent(present.params), present.params)
            except RestrictionError:
                break
            if not target.loss < (1 - _TOLERANCE) * present.loss:
                break
            before, present = present, self._towards(present, target.params)
            if not present.loss < (1 - _TOLERANCE) * before.loss:
                break
        return present

    def _towards(self, present: _Candidate, target: Array) -> _Candidate:
        """The whole step if that lowers the loss, and otherwise the best share of it."""
        from scipy.optimize import minimize_scalar  # slow to import, and most runs need none

        tried = [present]

        def loss(share: float) -> float:
            tried.append(self._held_near(present.params + share * (target - present.params)))
            return min(tried[-1].loss, 2 * present.loss)  # Brent's method needs finite values

        too_long = None
        for share in _STEP_SHARES.tolist():
            if loss(share) < present.loss:
                if too_long:
                    options = {"xatol": _SHARE_PRECISION * too_long}
                    minimize_scalar(loss, bounds=(0, too_long), method="bounded", options=options)
                break
            too_long = share
        return min(tried, key=lambda one: one.loss)


def _shortest_step(residuals: Array, jacobians: Array, scales: Array) -> Array:
    """For each point, the Δ with J Δ = −residuals for which Δ / `scales` is shortest."""
    scaled = jacobians * scales[:, None]
    lengths = np.abs(scaled).max(axis=2, keepdims=True)
    lengths[~((lengths > 0) & (lengths < np.inf))] = np.inf
    rows = np.nan_to_num(scaled / lengths)
    gram = rows @ rows.swapaxes(1, 2) + _RIDGE * np.eye(residuals.shape[1])
    step: Array = -scales * (rows * np.linalg.solve(gram, residuals[..., None] / lengths)).sum(
        axis=1
    )
    return step
