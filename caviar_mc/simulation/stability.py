"""Whether a DGP is stable, and whether its quantiles rise with u."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError
from caviar_mc.simulation.dgp import LEVELS, Dgp
from caviar_mc.simulation.paths import draw_path

_PILOT_PATHS, _PILOT_LENGTH = 11, 10_000
# A random walk grows about ninefold between the pilot's two windows; a stable series does not.
_WANDERS = 3.0
_OUTSIDE = 1 + 1e-9


@dataclass(frozen=True)
class Stability:
    stable: bool
    reason: str
    conditions: tuple[str, ...]  # the paper's, with their roots


@lru_cache(maxsize=256)
def stability(dgp: Dgp) -> Stability:
    """Decide by the paper's root conditions where they can, and else by a pilot simulation."""
    lags, slopes = dgp.coefficients(LEVELS)
    in_y = [(term, row) for term, row in zip(dgp.regressors, slopes, strict=True) if term.lag]
    fixed = not dgp.lags_vary and all(np.ptp(row) == 0 for _, row in in_y)
    linear = all(term.power == 1 and term.down == -1 for term, _ in in_y)

    sums = np.abs(lags.sum(axis=0)).max()
    conditions = [
        f"|sum of the coefficients on f| {'≤' if dgp.lags_vary else '='} {sums:.4g} (needs < 1)"
    ]
    polynomials = {"g2, the lags of f": lags}
    sides = {"": 1} if linear else {", where y > 0": 1, ", where y < 0": -1}
    for side, sign in sides.items():
        total = np.zeros((max([len(lags)] + [term.lag for term, _ in in_y]), LEVELS.size))
        total[: len(lags)] = lags
        for term, row in in_y:
            if term.power == 1:
                total[term.lag - 1] += row * (term.up if sign > 0 else -term.down)
        polynomials[f"g1, the lags of f and y{side}"] = total
    smallest = np.inf
    for name, coefficients in polynomials.items():
        # Where the coefficients move with u, show the level, tails apart, where they are largest.
        worst = (np.abs(coefficients).sum(axis=0) * (np.abs(LEVELS - 0.5) < 0.4505)).argmax()
        roots = _roots(coefficients[:, worst])
        smallest = min(smallest, np.abs(roots).min(initial=np.inf))
        level = "" if np.ptp(coefficients, axis=1).sum() == 0 else f", at u = {LEVELS[worst]:g}"
        shown = ", ".join(f"{root if root.imag else root.real:.4g}" for root in roots[:4])
        conditions.append(f"roots of {name}{level}: {shown or 'none'} (need modulus > 1)")

    gain = np.abs(lags).sum(axis=0) + sum(np.abs(row) for term, row in in_y if term.power == 1)
    has_intercept = any(term.lag == 0 for term in dgp.regressors)
    if linear and fixed and smallest <= _OUTSIDE:
        stable, reason = False, "a root lies on or inside the unit circle"
    elif linear and fixed and sums < 1:
        stable, reason = True, "the paper's conditions hold"
    elif has_intercept and gain.max() < 1 and all(term.power <= 1 for term, _ in in_y):
        stable, reason = True, f"the slopes' absolute values add up to at most {gain.max():.4g}"
    else:
        stable, reason = _pilot(dgp)
    return Stability(stable, reason, tuple(conditions))


def _roots(coefficients: Array) -> Any:
    """Of 1 − Σ_i coefficients[i−1] x^i, smallest first."""
    roots = np.roots([*-coefficients[::-1].round(14), 1.0])
    return roots[np.argsort(np.abs(roots))]


def _pilot(dgp: Dgp) -> tuple[bool, str]:
    """Compare the size of y early and late in several long paths."""
    lead = f"the conditions do not decide; in {_PILOT_PATHS} pilot paths of {_PILOT_LENGTH:,}"
    try:
        sizes = np.abs([draw_path(dgp, _PILOT_LENGTH, 0, 0, i).y for i in range(_PILOT_PATHS)])
    except NumericalError:
        return False, f"{lead} y explodes"
    early, late = (np.quantile(part, 0.75) for part in (sizes[:, 50:150], sizes[:, -5000:]))
    if not late > 1e-6 * early:
        return False, f"{lead} y collapses to zero"
    if late > _WANDERS * early:
        return False, f"{lead} y wanders off, to {late / early:.3g} times its early size"
    return True, f"{lead} y keeps its size"


@lru_cache(maxsize=256)
def crossing_share(dgp: Dgp) -> float | None:
    """The share of a pilot path's dates at which f_t(u) falls somewhere; None if it explodes."""
    try:
        path = draw_path(dgp, T=1000, burn_in=200, seed=0)
    except NumericalError:
        return None
    with np.errstate(all="ignore"):
        quantiles = np.array([path.quantiles(level) for level in LEVELS[::4]])
        falls = np.diff(quantiles, axis=0) < -1e-9 * np.abs(quantiles[1:])
    return float(falls.any(axis=0).mean())
