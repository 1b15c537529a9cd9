"""Whether forecasts made elsewhere mean what the user says that they mean."""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtrc

from caviar_mc.arrays import Array
from caviar_mc.errors import InputError
from caviar_mc.inference.tails import FAR_TAIL, exceedances, excess, tail_probability, wrong_sign


def check_sides(
    y: Array, quantiles: Array, shortfalls: Array | None, tau: float, *, set_tau: str, set_sign: str
) -> None:
    """Refuse forecasts whose sign or τ looks reversed, in the caller's words for setting each."""
    if not y.size:
        raise InputError("there are no returns to backtest")
    p, hits = tail_probability(tau), int(exceedances(y, quantiles, tau).sum())
    # Forecasts in units that are too small give a rate near a half; reversed ones, near 1 − p.
    nearer_reversed = hits / y.size > (0.5 + 1 - p) / 2
    if p <= FAR_TAIL and nearer_reversed and bdtrc(hits - 1, y.size, p) < 1e-6:
        side, other_tail = ("above", "lower") if tau > 0.5 else ("below", "upper")
        raise InputError(
            f"{hits / y.size:.0%} of the returns lie {side} their {tau:g}-quantile, so τ or the "
            f"sign looks reversed. For the {other_tail} tail, give {set_tau}{1 - tau:g}; {set_sign}"
        )
    if shortfalls is not None and _inside(quantiles, shortfalls, tau) > y.size / 2:
        raise InputError(
            "most shortfalls do not reach their quantile; give them the sign and the "
            "units of the quantiles, and check that the two are not swapped"
        )


def doubts(y: Array, quantiles: Array, shortfalls: Array | None, tau: float) -> Iterator[str]:
    """What is odd about the forecasts, a sentence each."""
    if tail_probability(tau) <= FAR_TAIL:
        typical, observed = np.median(np.abs(quantiles)), abs(np.quantile(y, tau))
        if y.size >= 20 and observed and not 0.1 < typical / observed < 10:
            yield (
                f"The forecasts are about {typical:.3g} in size, but the returns' own quantile is "
                f"{observed:.3g}. Are both in the same units, percent or fractions?"
            )
        if wrong := wrong_sign(quantiles, tau).sum():
            yield f"{wrong} quantile(s) have the wrong sign."
    if shortfalls is None:
        return
    if inside := _inside(quantiles, shortfalls, tau):
        yield f"{inside} shortfall(s) do not reach their quantile."
    if lacking := wrong_sign(shortfalls, tau).sum():
        yield f"{lacking} day(s) have no usable shortfall; FZ0 leaves them out."


def _inside(quantiles: Array, shortfalls: Array, tau: float) -> int:
    """How many shortfalls are less extreme than their quantile, as no true one is."""
    return int((excess(shortfalls, quantiles, tau) < 0).sum())
