"""Whether forecasts made elsewhere have the sign, level, units and timing that the user says."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy.special import bdtr, bdtrc, ndtri

from caviar_mc.arrays import Array
from caviar_mc.data.request import Align, Conventions, Units
from caviar_mc.errors import InputError, by_caller, option
from caviar_mc.models.forecasts import ForecastSample
from caviar_mc.phrases import some_of
from caviar_mc.processes.tails import FAR_TAIL, exceedances, excess, tail_sign, wrong_sign

BEYOND_CHANCE = 1e-6  # a p-value below which the user's word is overruled
_UNLIKELY = 1e-3  # and one below which it is questioned
_FEWEST_DAYS = 20  # to judge the size of forecasts by
_OTHER_SCALE = 10  # percent and fractions differ by 100, and bad forecasts by far less than this
_POOR_SCALE = 1.5  # forecasts that are off by this factor may be in other units that fit better
_LARGEST_JUMP = 20  # a forecast's factor from one day to the next; a crash gives less than 10
_LARGEST_SHORTFALL = 5  # times the quantile; Student's t(2) has about 2 in the far tail


def check_sides(sample: ForecastSample, *, is_var: bool) -> None:
    """Refuse forecasts whose sign or τ looks reversed. `is_var`: they were given as losses."""
    n, p, tau, hits = sample.y.size, sample.p, sample.tau, int(sample.hits.sum())
    # Forecasts in units that are too small give a rate near a half; reversed ones, near 1 − p.
    nearer_reversed = hits / n > (0.5 + 1 - p) / 2
    if p <= FAR_TAIL and nearer_reversed and bdtrc(hits - 1, n, p) < BEYOND_CHANCE:
        side, other_tail = ("above", "lower") if tau > 0.5 else ("below", "upper")
        remedy = by_caller("give --var in place of --quantile", "negate them")
        set_sign = f"if losses are written as positive, {remedy}"
        if is_var:
            set_sign = "if they are signed as returns are, give --quantile in place of --var"
        raise InputError(
            f"{hits / n:.0%} of the returns lie {side} their {tau:g}-quantile, so τ or the sign "
            f"looks reversed. For the {other_tail} tail, give {option('tau', round(1 - tau, 12))}; "
            f"{set_sign}"
        )
    if sample.shortfalls is not None and 2 * _inside(sample) > (~np.isnan(sample.shortfalls)).sum():
        raise InputError(
            "most shortfalls do not reach their quantile; give them the sign and the "
            "units of the quantiles, and check that the two are not swapped"
        )


def forecast_warnings(
    sample: ForecastSample, conventions: Conventions, by_units: Mapping[Units, Array]
) -> Iterator[str]:
    """What is odd about the forecasts. `by_units` has the returns in each unit, if from prices."""
    is_far = sample.p <= FAR_TAIL
    if is_far and sample.y.size >= _FEWEST_DAYS:
        if other := _other_units(sample, conventions.units, by_units) or _other_scale(sample):
            yield other
        yield from _tail_warnings(sample, conventions.losses)
    zeros = leading_zeros(sample.quantiles) if is_far else 0
    if zeros:
        remedy = by_caller("leave their cells empty, or give --start", "make them NaN")
        yield f"The first {zeros:,} forecast(s) are zeros. If they stand for none, {remedy}."
    if is_far and (wrong := wrong_sign(sample.quantiles[zeros:], sample.tau).sum()):
        yield f"{wrong} quantile(s) have the wrong sign."
    if sample.shortfalls is not None:
        yield from _shortfall_warnings(sample, sample.shortfalls)


def jump_warnings(sample: ForecastSample, when: Callable[[int], str]) -> Iterator[str]:
    """Warn of quantiles or shortfalls that change their units. `when` names a day."""
    if sample.p > FAR_TAIL:
        return
    for kind, values in (("forecasts", sample.quantiles), ("shortfalls", sample.shortfalls)):
        if values is None:
            return
        days = np.flatnonzero(np.abs(values) > 0)
        if wrong_sign(values[days], sample.tau).any():  # to pass through 0 is to move by any factor
            continue
        steps = np.diff(np.log(np.abs(values[days])))
        jumps = [
            f"{'rise' if steps[i] > 0 else 'fall'} by a factor of {np.exp(abs(steps[i])):,.0f} on "
            + when(days[i + 1])
            for i in np.flatnonzero(np.abs(steps) > math.log(_LARGEST_JUMP))
        ]
        if jumps:
            yield f"The {kind} {some_of(jumps)}. Are they in the same units throughout?"
            return


def leading_zeros(quantiles: Array) -> int:
    """How many zeros the forecasts start with, if others follow and none of those is zero."""
    zeros = int(np.count_nonzero(quantiles == 0))
    return 0 if zeros == quantiles.size or quantiles[:zeros].any() else zeros


def _other_units(
    sample: ForecastSample, used: Units | None, by_units: Mapping[Units, Array]
) -> str | None:
    """A warning if the forecasts fit the prices' changes poorly, and in other units much better."""
    if used is None:
        return None
    misfit = {units: _misfit(y, sample) for units, y in by_units.items()}
    better = [units for units in misfit if misfit[units] < misfit[used] / 2]
    if misfit[used] < math.log(_POOR_SCALE) or not better:
        return None
    best = min(misfit[units] for units in better)
    flags = [f"--units {units}" for units in better if misfit[units] < best + math.log(_POOR_SCALE)]
    return (
        f"The forecasts are off by a factor of {math.exp(misfit[used]):.3g} for returns in {used}. "
        f"Are both in the same units? They fit better with {' or '.join(flags)}."
    )


def _misfit(y: Array, sample: ForecastSample) -> float:
    """|log c|, where c times the forecasts would be exceeded at the right rate; 0 if no c is."""
    usable = ~wrong_sign(sample.quantiles, sample.tau)
    factor = np.quantile(y[usable] / sample.quantiles[usable], 1 - sample.p) if usable.any() else 0
    return abs(math.log(factor)) if factor > 0 else 0


def _other_scale(sample: ForecastSample) -> str | None:
    typical, observed = np.median(np.abs(sample.quantiles)), abs(np.quantile(sample.y, sample.tau))
    if not observed or 1 / _OTHER_SCALE < typical / observed < _OTHER_SCALE:
        return None
    return (
        f"The forecasts are about {typical:.3g} in size, but the returns' own quantile is "
        f"{observed:.3g}. Are both in the same units: percent, fractions or money?"
    )


def _tail_warnings(sample: ForecastSample, losses: bool) -> Iterator[str]:
    """Warn of a reversed sign: too few exceedances, and far more in the other tail."""
    n, hits = sample.y.size, int(sample.hits.sum())
    mirrored = int(exceedances(-sample.y, sample.quantiles, sample.tau).sum())
    too_few = bdtr(hits, n, sample.p) < 0.05
    lopsided = mirrored >= n * sample.p and bdtr(hits, hits + mirrored, 0.5) < _UNLIKELY
    outward = tail_sign(sample.tau) * sample.y
    one_sided = outward.max() <= 0 < np.mean(outward < 0) - 0.5
    if sample.tau < 0.5 and ((too_few and lopsided) or one_sided):
        remedy = "If the series holds losses, " + by_caller("give --losses", "negate y")
        if losses:
            remedy = "If its negative values are the bad ones, give --returns and not --losses"
        yield (
            f"The series has {hits} exceedance(s), and would have {mirrored} with the opposite "
            f"sign. {remedy}."
        )


def _shortfall_warnings(sample: ForecastSample, shortfalls: Array) -> Iterator[str]:
    if inside := _inside(sample):
        yield f"{inside} shortfall(s) do not reach their quantile."
    lacking = wrong_sign(shortfalls, sample.tau)
    if lacking.any():
        yield f"{lacking.sum()} day(s) have no usable shortfall; FZ0 leaves them out."
    usable = ~lacking & ~wrong_sign(sample.quantiles, sample.tau)
    if sample.p <= FAR_TAIL and usable.any():
        multiple = np.median(shortfalls[usable] / sample.quantiles[usable])
        if multiple > _LARGEST_SHORTFALL:
            yield (
                f"The shortfalls are about {multiple:.3g} times their quantiles, where 1.1 to 2 is "
                "usual, and their test cannot find them too large. Are both in the same units?"
            )


def _inside(sample: ForecastSample) -> int:
    """How many shortfalls are less extreme than their quantile, as no true one is."""
    return int((excess(sample.given_shortfalls, sample.quantiles, sample.tau) < 0).sum())


_STANDARD_ERRORS = 4  # a normal variable exceeds this 3 times in 100,000
# Returns over h days, taken daily, have a first autocorrelation of (h − 1)/h: 0.5 or more.
_OVERLAP = 0.35


def looks_ahead(sample: ForecastSample) -> bool:
    """Whether the forecasts respond to their own day's return, and more than to the one before."""
    return _responds_at(sample, 0)


def timing_warnings(sample: ForecastSample, align: Align) -> Iterator[str]:
    if looks_ahead(sample):
        remedy = by_caller("give --align origin", "shift them by a day, as with quantiles.shift(1)")
        remedy = f"If each stands in the row of the day on which it was made, {remedy}."
        if align == Align.ORIGIN:
            remedy = "They do so even with --align origin; check how they were dated."
        yield (
            "The forecasts seem to look ahead: each moves with the very return that it is tested "
            f"on, and such look-ahead hides exceedances. {remedy}"
        )
    elif align == Align.ORIGIN and _responds_at(sample, 2):
        yield (
            "With --align origin, the forecasts respond to returns a day late. If each stands in "
            "the row of the day that it is for, leave that flag out."
        )


def overlap_warnings(y: Array) -> Iterator[str]:
    scores = _normal_scores(y)
    correlation = _correlation(scores[1:], scores[:-1])
    if correlation > max(_OVERLAP, _STANDARD_ERRORS / math.sqrt(y.size)):
        yield (
            f"The returns seem to overlap, as those over several days do when taken daily: their "
            f"autocorrelation is {correlation:.2f}. Exceedances then come in runs, and the tests "
            "reject true forecasts. For returns over h days, keep only every h-th row."
        )


def _responds_at(sample: ForecastSample, lag: int) -> bool:
    """Beyond chance, and more than at the lag of 1 that is right."""
    return _response(sample, lag) > max(_STANDARD_ERRORS, _response(sample, 1))


def _response(sample: ForecastSample, lag: int) -> float:
    """√n times the correlation of the forecast's move outward on day t with y/|f| on day t − lag.

    The move is (f_t − f_{t−1}) / (|f_t| + |f_{t−1}|). The correlation is that of normal scores,
    with the return's size or, in either direction, with its signed value, whichever gives more:
    an implied volatility rises as prices fall, whichever tail it is used for.
    """
    days = np.flatnonzero(sample.quantiles)
    sign, first = tail_sign(sample.tau), max(lag, 1)
    if days.size <= first:
        return 0.0
    f, y = sign * sample.quantiles[days], sign * sample.y[days]
    moves = _normal_scores((np.diff(f) / (np.abs(f[1:]) + np.abs(f[:-1])))[first - 1 :])
    shocks = (y / np.abs(f))[first - lag : y.size - lag]
    signed, size = (_correlation(moves, _normal_scores(x)) for x in (shocks, np.abs(shocks)))
    return math.sqrt(moves.size) * max(abs(signed), size)


def _normal_scores(values: Array) -> Array:
    """Φ⁻¹(rank / (n + 1)), where ties share their mean rank. It spares importing scipy.stats."""
    _, places, ties = np.unique(values, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(ties) - (ties - 1) / 2) / (values.size + 1))[places]


def _correlation(first: Array, second: Array) -> float:
    if first.size < 2 or np.ptp(first) == 0 or np.ptp(second) == 0:
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])
