"""The paper's process: y_t = f_t(u_t), with f_t(u) = Σ_i φ_i(u) f_{t−i}(u) + Σ_j c_j(u) z_jt.

Before the first draw y and x are 0, and f(u) = Φ⁻¹(u).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from caviar_mc.arrays import Array
from caviar_mc.equations.terms import INTERCEPT, LOG, Regressor, lag_of_f
from caviar_mc.errors import NumericalError
from caviar_mc.processes import draws
from caviar_mc.processes.process import Coefficients, Stability
from caviar_mc.processes.quadrature import (
    COARSE,
    FINE,
    TOLERANCE,
    Tail,
    tail_index,
    tail_nodes,
    weighted_sum,
    whole_nodes,
)
from caviar_mc.processes.recursion import LEVELS, Recursion, recursion, sides_of, small_step


@dataclass(frozen=True)
class QuantileProcess(Recursion):
    """A recursion whose coefficients are functions of u."""

    def series(self, u: Array, x: Mapping[str, Array]) -> Array:
        draw = draws.by_shared_filters if self._has_few_lags else draws.by_stored_history
        return draw(self, u, x)

    def quantiles(self, z: Array, tau: float) -> Array:
        lags, slopes = self.coefficients_at(tau)
        return recursion(lags, slopes @ z, ndtri(tau))

    def shortfalls(self, z: Array, tau: float) -> Array:
        """Levels that share a φ share a recursion, which is linear in c(u) and in its start."""
        parts, _ = self._tail(tau)
        if not parts:
            return np.full_like(z[..., 0, :], np.nan)
        return reduce(np.add, (recursion(lags, slopes @ z, start) for lags, slopes, start in parts))

    def has_shortfalls(self, tau: float) -> bool:
        return bool(self._tail(tau)[0])

    def has_refined_shortfalls(self, tau: float) -> bool:
        return self._tail(tau)[1]

    def _tail(self, tau: float) -> tuple[list["_Part"], bool]:
        if tau not in self.worked_out:
            has_mean = super().has_shortfalls(tau)
            self.worked_out[tau] = _tail_recursions(self, tau) if has_mean else ([], False)
        return self.worked_out[tau]

    def sparsity(self, z: Array, tau: float) -> Array:
        """∂f_t/∂u, by differentiating the recursion."""
        lags, _ = self.coefficients_at(tau)
        lag_rates, slope_rates = _rates(self, tau)
        start_rate = np.sqrt(2 * np.pi) * np.exp(ndtri(tau) ** 2 / 2)
        drive = slope_rates @ z
        if lag_rates.any():
            past = np.append(np.full(lags.size, ndtri(tau)), self.quantiles(z, tau)[:-1])
            drive += np.convolve(past, lag_rates, mode="valid")
        return recursion(lags, drive, start_rate)

    def quantiles_at(self, z: Array, days: slice) -> Callable[[Array], Array]:
        if not self._has_few_lags:
            return partial(self._by_own_histories, z, np.arange(z.shape[1])[days])
        filtered = cache(lambda lags: _filtered(np.array(lags), z)[:, days])

        def quantiles(u: Array) -> Array:
            (lags, slopes), values = self.coefficients(u), np.empty(u.size)
            weights, (filters, chosen) = np.vstack([slopes, ndtri(u)]), draws.distinct_columns(lags)
            for k, one in enumerate(filters.tolist()):
                values[chosen == k] = (weights * filtered(tuple(one))).sum(axis=0)[chosen == k]
            return values

        return quantiles

    def _by_own_histories(self, z: Array, days: NDArray[np.intp], u: Array) -> Array:
        """Where φ varies with u, each day's level has a recursion of its own."""
        lags, slopes = self.coefficients(u)
        past = np.tile(ndtri(u), (len(lags), 1))
        for back in range(draws.memory(lags, z.shape[1]), -1, -1):
            now = (lags * past).sum(axis=0) + (slopes * z[:, np.maximum(days - back, 0)]).sum(
                axis=0
            )
            past = np.where(days >= back, np.vstack([now, past[:-1]]), past)
        return past[0]

    def deviations(self, z: Array) -> Array:
        """Levels that share a φ share their filtered regressors w, and f_t(u) = c(u)′w_t."""
        mean = square = np.zeros(z.shape[1])
        for lags, first, second in _moments(self):
            filtered = _filtered(lags, z)
            mean = mean + first @ filtered
            square = square + (filtered * (second @ filtered)).sum(axis=0)
        return np.sqrt(np.maximum(square - mean**2, 0))

    def functions_of_u(self, u: Array) -> Array:
        return self.scope.run(self._program, u)

    def linear_equation(self, tau: float) -> Coefficients:
        lags, slopes = self.coefficients_at(tau)
        on_lags = {lag_of_f(i + 1): value for i, value in enumerate(lags.tolist())}
        return on_lags | dict(zip(self.regressors, slopes.tolist(), strict=True))

    def keeps_order(self, tau: float) -> bool:
        """The intercept rises with u, φ is fixed and not negative, and no other term falls."""
        lags, _ = self.coefficients_at(tau)
        sides = sides_of(tau, self.functions_of_u)
        if INTERCEPT not in self.regressors:
            return False
        rises = (sides[lags.size + self.regressors.index(INTERCEPT)] > 0).all()
        return bool(rises) and self._never_falls(lags, sides)

    @property
    def is_monotone(self) -> bool:
        lags, _ = self.coefficients_at(0.5)
        with np.errstate(all="ignore"):
            return self._never_falls(lags, np.diff(self.functions_of_u(LEVELS)))

    def _never_falls(self, lags: Array, moves: Array) -> bool:
        """Whether f never falls, from how φ and c move with u. A signed regressor's c must not."""
        has_sign = [z != INTERCEPT and (z.down < 0 or z.power == LOG) for z in self.regressors]
        is_fixed = [True] * lags.size + has_sign
        return bool((lags >= 0).all() and (moves >= 0).all() and not moves[is_fixed].any())

    def stability(self) -> Stability:
        return root_conditions(self)

    @cached_property
    def _has_few_lags(self) -> bool:
        """Whether φ takes few values on a grid, and so is likely to in a path."""
        distinct, _ = draws.distinct_columns(self.coefficients(LEVELS)[0])
        return len(distinct) <= draws.MOST_FILTERS


# A square that grows faster towards an end of u leaves over 0.1% of its mean beyond the grid.
_HEAVIEST_SQUARE = 0.78


def _filtered(lags: Array, z: Array) -> Array:
    """Each regressor through the filter φ, and then the weight that is left on the start."""
    rows = [recursion(lags, row, 0.0) for row in z]
    return np.array([*rows, recursion(lags, np.zeros(z.shape[1]), 1.0)])


@lru_cache(maxsize=64)
def _moments(dgp: QuantileProcess) -> list[tuple[Array, Array, Array]]:
    """For each φ: its part of the mean of c, and of c c′, where c ends with the start."""
    for upper in (False, True):
        if tail_index(lambda u: dgp.functions_of_u(u) ** 2, upper=upper) > _HEAVIEST_SQUARE:
            raise NumericalError("its tails are too heavy for a standard deviation")
    levels, weights = whole_nodes(FINE if dgp._has_few_lags else COARSE / 4)
    lags, slopes = dgp.coefficients(levels)
    values, (filters, chosen) = np.vstack([slopes, ndtri(levels)]), draws.distinct_columns(lags)
    parts = []
    for k, one in enumerate(filters):
        own, shares = values[:, chosen == k], weights[chosen == k]
        parts.append((one, weighted_sum(own, shares), weighted_sum(own[:, None] * own, shares)))
    return parts


@lru_cache(maxsize=64)
def _rates(dgp: Recursion, tau: float) -> tuple[Array, Array]:
    """dφ/du and dc/du at τ."""
    levels = tau + small_step(tau) * np.array([-1, 1])
    lags, slopes = dgp.coefficients(levels)
    return np.diff(lags).ravel() / np.diff(levels), np.diff(slopes).ravel() / np.diff(levels)


class _Part(NamedTuple):
    """A φ in the tail beyond τ, with its part of the tail's mean of c and of the start."""

    lags: Array
    slopes: Array
    start: float


_RESPONSE_DAYS = 2000  # over which two sets of parts are compared
_FREQUENCIES = np.linspace(0, np.pi, 33)
_LEAST_GAP = 1e-4  # from a unit root; a path is too short to tell a φ that is nearer still


def _tail_recursions(dgp: Recursion, tau: float) -> tuple[list[_Part], bool]:
    """The parts, or none if the shortfall is unknown; and whether they are refined.

    Where the plain grid is right, its parts are kept, to the digit that stored results have.
    """
    grid, normal = _plain_grid(tau)
    on_grid = dgp.functions_of_u(grid)

    def with_start(u: Array) -> Array:
        return np.vstack(
            [on_grid, normal] if np.array_equal(u, grid) else [dgp.functions_of_u(u), ndtri(u)]
        )

    if (tail := Tail.of(with_start, tau)) is None:
        return [], False
    order = dgp.coefficients_at(tau)[0].size
    plain = _plain_parts(dgp, tau, on_grid[:order], on_grid[order:])
    refined = _refined_parts(tail.values[:order], tail.terms[order:])
    with np.errstate(all="ignore"):
        right = _responses(refined)
        error, size = np.abs(_responses(plain) - right).sum(axis=1), np.abs(right).sum(axis=1)
    return (plain, False) if (error <= TOLERANCE * size + 1e-12).all() else (refined, True)


@lru_cache(maxsize=8)
def _plain_grid(tau: float) -> tuple[Array, Array]:
    """The plain grid's levels, and their normal quantiles, which all DGPs of a study share."""
    levels, _ = tail_nodes(min(tau, 1 - tau), upper=tau > 0.5)
    return levels, ndtri(levels)


def _responses(parts: list[_Part]) -> Array:
    """The shortfall's response over time to one unit of each regressor, and to the start."""
    nothing = np.zeros(_RESPONSE_DAYS)
    impulse = np.append(1.0, nothing[1:])
    to_slopes = sum(np.outer(part.slopes, recursion(part.lags, impulse, 0.0)) for part in parts)
    to_start = sum(recursion(part.lags, nothing, part.start) for part in parts)
    return np.vstack([to_slopes, to_start])


def _refined_parts(lags: Array, terms: Array) -> list[_Part]:
    """The parts, from φ at each level of a `Tail`, and its terms for c and the start.

    A recursion is smooth in φ, however c jumps. So each level's terms are shared between two
    filters, as in linear interpolation. A stretch of levels is halved until the filters at its ends
    stand for all. With g the least of |1 − Σ_i φ_i e^{−iω}|, a level that lies a share λ along a
    chord of length d, and r away from it, has a relative error of about λ (1 − λ) (d/g)² + r/g.
    """
    if (lags == lags[:, :1]).all():
        sums = terms.sum(axis=-1)
        return [_Part(lags[:, 0].copy(), sums[:-1], float(sums[-1]))]
    waves = np.exp(-1j * np.outer(_FREQUENCIES, np.arange(1, len(lags) + 1)))
    shared: dict[tuple[float, ...], Array] = {}
    stretches = [(lags, terms)]
    while stretches:
        lags, terms = stretches.pop()
        ends = lags[:, [0, -1]]
        chord, moved = np.diff(ends), lags - ends[:, :1]
        along = np.clip((chord * moved).sum(axis=0) / ((chord**2).sum() or 1.0), 0, 1)
        gap = max(np.abs(1 - waves @ ends).min(), _LEAST_GAP)
        aside = np.abs(moved - chord * along).sum(axis=0)
        errors = along * (1 - along) * (np.abs(chord).sum() / gap) ** 2 + aside / gap
        if errors.max() > TOLERANCE / 3:
            stretches += zip(*(np.array_split(a, 2, axis=1) for a in (lags, terms)), strict=True)
            continue
        for end, share in zip(map(tuple, ends.T), (1 - along, along), strict=True):
            shared[end] = shared.get(end, 0.0) + weighted_sum(terms, share)
    return [_Part(np.array(end), sums[:-1], float(sums[-1])) for end, sums in shared.items()]


def _plain_parts(dgp: Recursion, tau: float, lags: Array, slopes: Array) -> list[_Part]:
    """One for each φ on the plain grid, where φ and c are given; or on a coarse one, if many."""
    p, upper = min(tau, 1 - tau), tau > 0.5
    (_, weights), (_, starts) = tail_nodes(p, upper=upper), _plain_grid(tau)
    filters, chosen = draws.distinct_columns(lags)
    if len(filters) > draws.MOST_FILTERS:
        levels, weights = tail_nodes(p, upper=upper, step=COARSE)
        (lags, slopes), starts = dgp.coefficients(levels), ndtri(levels)
        filters, chosen = draws.distinct_columns(lags)
    shares = [np.where(chosen == k, weights, 0.0) for k in range(len(filters))]
    return [
        _Part(one, weighted_sum(slopes, share), float(weighted_sum(starts, share)))
        for one, share in zip(filters, shares, strict=True)
    ]


_OUTSIDE_CIRCLE = 1 + 1e-9
_AWAY_FROM_TAILS = np.abs(LEVELS - 0.5) < 0.4505


def root_conditions(dgp: Recursion) -> Stability:
    """Conditions that decide if the process is linear in y with fixed slopes, or has small ones."""
    lags, slopes = dgp.coefficients(LEVELS)
    rows = dict(zip(dgp.regressors, slopes, strict=True))
    in_y = {term: row for term, row in rows.items() if term.source == "y"}
    lags_vary = bool(np.ptp(lags, axis=1).any())
    fixed = not lags_vary and all(np.ptp(row) == 0 for row in in_y.values())
    linear = all(term.power == 1 and term.down == -1 for term in in_y)

    lag_sum = np.abs(lags.sum(axis=0)).max()
    relation = "≤" if lags_vary else "="
    conditions = [f"|sum of the coefficients on f| {relation} {lag_sum:.4g} (needs < 1)"]
    smallest = np.inf
    for name, coefficients in _polynomials(lags, in_y, linear).items():
        # Where the coefficients move with u, show the level, tails apart, where they are largest.
        worst = (np.abs(coefficients).sum(axis=0) * _AWAY_FROM_TAILS).argmax()
        roots = _roots(coefficients[:, worst])
        smallest = min(smallest, np.abs(roots).min(initial=np.inf))
        level = f", at u = {LEVELS[worst]:g}" if np.ptp(coefficients, axis=1).any() else ""
        shown = ", ".join(f"{root if root.imag else root.real:.4g}" for root in roots[:4])
        conditions.append(f"roots of {name}{level}: {shown or 'none'} (need modulus > 1)")

    feedback = sum(np.abs(row) for term, row in in_y.items() if term.power == 1)
    gain = np.max(np.abs(lags).sum(axis=0) + feedback)
    is_driven = len(rows) > len(in_y)  # else y may die out
    stable: bool | None
    if linear and fixed and smallest <= _OUTSIDE_CIRCLE:
        stable, reason = False, "a root lies on or inside the unit circle"
    elif linear and fixed and lag_sum < 1:
        stable, reason = True, "the paper's conditions hold"
    elif is_driven and gain < 1 and all(term.power <= 1 for term in in_y):
        stable, reason = True, f"the slopes' absolute values add up to at most {gain:.4g}"
    else:
        stable, reason = None, "the conditions do not decide"
    return Stability(stable, reason, tuple(conditions))


def _polynomials(lags: Array, in_y: dict[Regressor, Array], linear: bool) -> dict[str, Array]:
    """The coefficients of each, shape (its order, levels). g1 may differ with the sign of y."""
    polynomials = {"g2, the lags of f": lags}
    sides = {"": 1} if linear else {", where y > 0": 1, ", where y < 0": -1}
    for side, sign in sides.items():
        total = np.zeros((max([len(lags)] + [term.lag for term in in_y]), LEVELS.size))
        total[: len(lags)] = lags
        for term, row in in_y.items():
            if term.power == 1:
                total[term.lag - 1] += row * (term.up if sign > 0 else -term.down)
        polynomials[f"g1, the lags of f and y{side}"] = total
    return polynomials


def _roots(coefficients: Array) -> NDArray[np.inexact]:
    """The roots of 1 − Σ_i coefficients[i−1] x^i, smallest first."""
    roots = np.roots([*-coefficients[::-1].round(14), 1.0])
    return roots[np.argsort(np.abs(roots))]
