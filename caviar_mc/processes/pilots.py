"""What pilot paths say of a DGP: whether it is stable and monotone in u, and its burn-in.

For the burn-in, a pilot path is drawn twice with the same random numbers: once after the burn-in,
and once after a far longer one. What still parts the two is the effect of the start.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from caviar_mc.arrays import Array, median
from caviar_mc.errors import NumericalError
from caviar_mc.processes import quadrature
from caviar_mc.processes.process import EXPLODING, Dgp, Series, Stability, draw_path
from caviar_mc.processes.recursion import LEVELS, Recursion, is_built_in

_LONG_PATHS, _LONG = 11, 10_000
_SHORT_PATHS, _SHORT = 50, 300
_SIGN_PATHS, _SIGN_MARGIN = 20, 3.0  # standard deviations: all but about one sample in a thousand
# By the late window, a random walk has grown about ninefold since the early one and threefold since
# the middle one. A stable series that starts far too small has stopped growing by the middle.
_EARLY, _MIDDLE, _LATE = slice(50, 150), slice(500, 1000), slice(-5000, None)
_SINCE_EARLY, _SINCE_MIDDLE = 3.0, 1.7
_SETTLING = 4000  # days, after which a persistence of 0.996 leaves 1e-7 of the start
# Relative errors: what is left of the start and of rounding, and that of a true shortfall.
_SAME, _DIFFERENT = 1e-5, 1e-3
SHAPE_LEVELS = np.array([0.001, 0.01, 0.05, 0.3, 0.5, 0.7, 0.95, 0.99, 0.999])


@lru_cache(maxsize=256)
def stability(dgp: Dgp) -> Stability:
    """Decide by the process's own conditions where they can, and else by simulation."""
    verdict = dgp.stability()
    if verdict.stable is not None:
        return verdict
    fault = _change_of_size(dgp)
    seen = f"in {_LONG_PATHS} pilot paths of {_LONG:,} {fault or 'it keeps its size'}"
    return replace(verdict, stable=fault is None, reason=f"{verdict.reason}; {seen}")


def _change_of_size(dgp: Dgp) -> str | None:
    """Compare the size of y early and late in several long paths."""
    try:
        paths = [draw_path(dgp, _LONG, 0, 0, i) for i in range(_LONG_PATHS)]
    except NumericalError as error:
        return "it explodes" if str(error) == EXPLODING else f"it fails: {error}"
    names = dgp.series_names or ("y",)
    faults = (_drift(np.abs([path.x.get(name, path.y) for path in paths])) for name in names)
    return next(filter(None, faults), None)


def _drift(sizes: Array) -> str | None:
    early, middle, late = (np.quantile(sizes[:, part], 0.75) for part in (_EARLY, _MIDDLE, _LATE))
    if not late > 1e-6 * early:
        return "it collapses to zero"
    if late > _SINCE_EARLY * early and late > _SINCE_MIDDLE * middle:
        return f"it wanders off, to {late / early:.3g} times its early size"
    return None


@lru_cache(maxsize=256)
def pilot_path(dgp: Dgp) -> Series | str:
    """One fixed path, or the cause of its failure."""
    try:
        return draw_path(dgp, T=1000, burn_in=200, seed=0)
    except NumericalError as error:
        return str(error)


@lru_cache(maxsize=256)
def crossing_share(dgp: Dgp) -> float | None:
    """The share of the pilot path's dates at which f_t(u) falls somewhere; None if it fails."""
    path = pilot_path(dgp)
    if isinstance(path, str):
        return None
    if isinstance(dgp, Recursion) and dgp.is_monotone:
        return 0.0
    with np.errstate(all="ignore"):
        of_all, days = path.truth.quantiles_of_all, slice(-1 - path.y.size, -1)
        quantiles = np.array([of_all(level)[:, days] for level in LEVELS[::4]])
        falls = np.diff(quantiles, axis=0) < -1e-9 * np.abs(quantiles[1:])
    return float(falls.any(axis=(0, 1)).mean())


@lru_cache(maxsize=16)
def settled_path(dgp: Dgp) -> Series | None:
    """A long path that has forgotten its start. None if it fails, or needs a user's function."""
    if is_built_in(dgp):
        with suppress(NumericalError):
            return draw_path(dgp, _LONG, _SETTLING, seed=0)
    return None


def agree(path: Series, some: Array, true: Array) -> bool | None:
    """Whether quantiles or shortfalls of that path are the `true` ones, on the days that have any.

    None where they are too near to tell.
    """
    low, middle, high = np.quantile(path.y, [0.25, 0.5, 0.75])
    with np.errstate(all="ignore"):
        errors = np.abs(some - true) / (high - low + np.abs(true - middle))
    errors = errors[~np.isnan(errors)]
    if not errors.size or _SAME < errors.max() < _DIFFERENT:
        return None
    return bool(errors.max() <= _SAME)


def level_of(path: Series, day: int, value: float) -> float | None:
    """The u at which that day's f(u) is `value`. None where that is too far out to be found."""
    from scipy.optimize import brentq  # which is slow to load, and few studies need

    def gap(level: float) -> float:
        return float(path.true_quantiles(level)[day]) - value

    if not gap(LEVELS[0]) < 0 < gap(LEVELS[-1]):
        return None
    return float(brentq(gap, LEVELS[0], LEVELS[-1], xtol=1e-14, disp=False))


@dataclass(frozen=True)
class Scale:
    """The scale of a DGP y_t = σ_t z_t, with independent z of one distribution and E z² = 1.

    `volatilities` has σ for the settled path, and `quantiles` is the quantile function of z.
    """

    volatilities: Array
    quantiles: Callable[[Array], Array]


@lru_cache(maxsize=16)
def scale_of(dgp: Dgp) -> Scale | None:
    """None unless the DGP is seen to be of that kind."""
    if (path := settled_path(dgp)) is None:
        return None
    assert isinstance(dgp, Recursion)
    rows = dgp.functions_of_u(SHAPE_LEVELS)
    row = np.ptp(rows, axis=1).argmax()  # every row that moves must be a multiple of z's quantile
    if not (spread := rows[row, -1] - rows[row, 0]):
        return None
    true = np.array([path.true_quantiles(level) for level in SHAPE_LEVELS])
    multiples = (true[-1] - true[0]) / spread
    if not agree(path, np.outer(rows[row], multiples), true):
        return None
    mean_square = quadrature.mean(lambda u: dgp.functions_of_u(u)[row] ** 2)
    if not np.isfinite(mean_square):
        return None
    unit = np.sign(spread) * np.sqrt(mean_square)
    return Scale(multiples * unit, lambda u: dgp.functions_of_u(u)[row] / unit)


@lru_cache(maxsize=256)
def zero_is_typical(dgp: Dgp, T: int) -> bool:
    """Whether 0 lies between the quartiles of practically every sample of T observations."""
    shares = []
    for replication in range(_SIGN_PATHS):
        with suppress(NumericalError):
            shares.append(np.mean(draw_path(dgp, min(T, _LONG), 200, 0, replication).y < 0))
    return not shares or bool(abs(np.mean(shares) - 0.5) + _SIGN_MARGIN * np.std(shares) < 0.25)


def surviving_paths(dgp: Dgp) -> Iterator[Series]:
    """The pilot path, and then short ones: where a DGP often explodes, some of those do not."""
    if not isinstance(pilot := pilot_path(dgp), str):
        yield pilot
    for replication in range(_SHORT_PATHS):
        with suppress(NumericalError):
            yield draw_path(dgp, _SHORT, 0, 0, replication)


USUAL = 200  # the paper's
LONGEST = 256 * USUAL  # enough for a persistence of 0.9998
# Effects of the start, in median absolute deviations of the series. A path whose first days are
# off by a tenth of that is as typical as any. Where 200 steps leave more, little is saved by
# stopping short of a hundredth.
HARMLESS, _NEGLIGIBLE = 0.1, 0.01
_PILOTS, _DAYS = 9, 20


def burn_in_parts(given: int | None, needed: Callable[[], int]) -> tuple[int, int]:
    """A path's `burn_in` and `lead_in`. What a DGP adds to the usual 200 moves no later draw."""
    return (USUAL, needed() - USUAL) if given is None else (given, 0)


@lru_cache(maxsize=256)
def needed_burn_in(dgp: Dgp) -> int:
    """200 if that is enough, and otherwise the first doubling of it that is.

    It is also 200 for a process that is not stable, or is the user's own: neither can be examined.
    """
    if start_effect(dgp, USUAL) <= HARMLESS:
        return USUAL
    steps = 2 * USUAL
    while steps < LONGEST and start_effect(dgp, steps) > _NEGLIGIBLE:
        steps *= 2
    return steps


@lru_cache(maxsize=256)
def start_effect(dgp: Dgp, steps: int) -> float:
    """The median effect on the first days after `steps`, in y or in an exogenous series."""
    if not is_built_in(dgp):
        return 0.0
    try:
        effects = [_effects(dgp, steps, pilot) for pilot in range(_PILOTS // 2 + 1)]
        if (effect := np.max(effects)) > _NEGLIGIBLE:  # else so is the median, whatever the rest
            effects += [_effects(dgp, steps, pilot) for pilot in range(len(effects), _PILOTS)]
            effect = np.median(effects, axis=0).max()
    except NumericalError:
        return 0.0
    return float(effect) if effect <= _NEGLIGIBLE or _is_stable(dgp) else 0.0


def _effects(dgp: Dgp, steps: int, pilot: int) -> list[float]:
    longer = 4 * steps + 10 * USUAL
    cold, warm = (draw_path(dgp, _DAYS, 0, 0, pilot, lead_in=lead) for lead in (steps, longer))
    effects = []
    for name, settled in {"": warm.whole.y, **warm.whole.x}.items():
        gap = median(np.abs(cold.x.get(name, cold.y) - settled[-_DAYS:]))
        late = settled[longer // 2 :]
        spread = median(np.abs(late - median(late))) or late.std()
        effects.append(float(gap / spread) if spread else 0.0)
    return effects


def _is_stable(dgp: Dgp) -> bool:
    parts = [replace(one, exogenous=dgp.exogenous[:i]) for i, (_, one) in enumerate(dgp.exogenous)]
    return all(one.has_equations and stability(one).stable for one in (*parts, dgp))
