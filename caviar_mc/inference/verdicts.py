"""Whether a method's rejection rate is its size or its power: said only where that is shown.

Each test is judged by its own null, in `_NULLS`. True forecasts satisfy every null, but wrong ones
need not break it: a forecaster with the true volatility and a wrong tail has independent hits.
What is shown comes from the DGP's equation, or from a long pilot path with its true quantiles.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.inference.case import FITTED, TRUTH
from caviar_mc.inference.method import Method
from caviar_mc.models.caviar import Caviar
from caviar_mc.models.equation import Equation
from caviar_mc.models.forecasts import Forecasts
from caviar_mc.models.formula import LAG_BOUND, Formula
from caviar_mc.models.model import Model, Schedule
from caviar_mc.processes.pilots import agree, level_of, settled_path
from caviar_mc.processes.process import Dgp, Series
from caviar_mc.processes.recursion import small_step
from caviar_mc.processes.tails import exceedances, excess, wrong_sign

_REMEMBERED = 16_384  # verdicts, which are small: enough for every cell of a large study
# A pilot path shows a wrong rate if the means of this many stretches have so large a t statistic.
# A right rate gives one in about ten thousand paths.
_STRETCHES, _CLEAR_T = 20, 5.0
_EXAMINED_DAYS = 7  # on which the mean beyond a wrong quantile is worked out


class Verdict(NamedTuple):
    """`holds` is True where the rates are size, False where they are power, and else None."""

    holds: bool | None
    reason: str

    @property
    def sentence(self) -> str:
        """The clause for under a table."""
        return _OWN_SENTENCES.get(self) or f"{self.reason}, so the rates {_RATES[self.holds]}"


_RATES = {True: "are size", False: "are power", None: "may be size or power"}

_UNKNOWN = Verdict(None, "whether the null is true cannot be known here")
_COMPARISON = Verdict(None, "it is not known whether the two have the same expected loss")
_NO_TRUE_PARAMS = Verdict(None, "the model is misspecified")
_OUT_OF_REACH = Verdict(None, "the true coefficients lie outside the range that is searched")
_NESTS = Verdict(True, "the model nests the DGP")
_TOO_LARGE = Verdict(None, "the shortfalls are too large, which this one-sided test allows")
_OWN_SENTENCES = {
    _COMPARISON: "the rates are size if the two have the same expected loss, and otherwise power",
    _NO_TRUE_PARAMS: f"{_NO_TRUE_PARAMS.reason}, so the rates are neither size nor power",
    _NESTS: f"{_NESTS.reason}, so the rates are size, estimation error included",
    _TOO_LARGE: f"{_TOO_LARGE.reason}, so the rates are neither size nor power",
}

# Verdicts on a forecaster; `_OF_MODEL` words them for the config's own model.
_RIGHT = Verdict(True, "the forecasts are true but for any estimation error")
_WRONG = Verdict(False, "the forecaster is misspecified")
_WRONG_SHORTFALLS = Verdict(False, "the quantiles are right, but the shortfalls are wrong")
_IF_RIGHT = {True: _RIGHT, False: _WRONG, None: _UNKNOWN}
_OF_MODEL = {_RIGHT: _NESTS, _WRONG: Verdict(False, "the model is misspecified")}


def verdict(
    method: Method,
    schedules: Mapping[str, Schedule],
    *,
    dgp: Dgp,
    tau: float,
    restriction: Restriction | None,
) -> Verdict:
    """Whether the method's own null is true of the DGP, estimation error apart."""
    name, *others = method.forecasters or (FITTED,)
    if others:
        return _COMPARISON
    if doubt := dgp.truth_doubt(tau):
        return Verdict(None, doubt)
    if name == TRUTH:
        return Verdict(True, "the forecasts are true")
    model = schedules[name].model
    if method.takes_restriction and restriction is not None:
        return _of_restriction(model, restriction, dgp, tau)
    unlisted = _of_any_backtest if method.forecasters else _of_any_test
    nulls = _EXACT_NULLS if getattr(method, "exact", False) else _NULLS
    null = unlisted if method.call else nulls.get(method.test, unlisted)
    found = _of_forecasts(null, model, dgp, tau)
    return _OF_MODEL.get(found, found) if name == FITTED else found


def nesting(formula: Formula, dgp: Dgp, tau: float) -> bool | None:
    """Whether the formula nests the DGP's τ-quantile, or is misspecified; None if not known."""
    return None if dgp.truth_doubt(tau) else _nests(formula, dgp, tau)


@lru_cache(maxsize=_REMEMBERED)
def reach_warning(model: Model, dgp: Dgp, tau: float) -> str | None:
    """For a CAViaR model whose true coefficients lie outside the range that it searches."""
    if not isinstance(model, Caviar) or model.reaches_truth(dgp, tau):
        return None
    truth = model.formula.true_params(dgp, tau)
    assert truth is not None
    if model.lag_range is None or model.formula.slack(truth) < 0:
        return (
            f"the true recursion has a root beyond ±{LAG_BOUND}, which no lag_range reaches, so "
            "the fit cannot find the truth"
        )
    low, high = model.lag_range
    side = "above" if model.formula.lag_coefficient(truth) > high else "below"
    return (
        f"the true coefficient on f[t-1] lies outside the range searched, {side} lag_range "
        f"[{low:g}, {high:g}], so the fit cannot find the truth; widen lag_range"
    )


@lru_cache(maxsize=_REMEMBERED)
def _nests(formula: Formula, dgp: Dgp, tau: float) -> bool | None:
    return formula.nests(dgp, tau)


@lru_cache(maxsize=_REMEMBERED)
def _of_restriction(model: Model, restriction: Restriction, dgp: Dgp, tau: float) -> Verdict:
    assert isinstance(model, Caviar)
    holds = model.formula.satisfies(restriction, dgp, tau)
    if holds is None:
        return _NO_TRUE_PARAMS if _nests(model.formula, dgp, tau) is False else _UNKNOWN
    if not holds:
        return Verdict(False, "the null is false")
    return Verdict(True, "the null is true") if model.reaches_truth(dgp, tau) else _OUT_OF_REACH


_Null = Callable[[Model, Dgp, float], Verdict]


@lru_cache(maxsize=_REMEMBERED)
def _of_forecasts(null: _Null, model: Model, dgp: Dgp, tau: float) -> Verdict:
    return _OUT_OF_REACH if reach_warning(model, dgp, tau) else null(model, dgp, tau)


# The nulls


def _of_quantiles(model: Model, dgp: Dgp, tau: float) -> Verdict:
    """Whatever the past, an exceedance has the chance that τ says."""
    is_right = _is_right(model, dgp, tau, shortfalls=False)
    if is_right is False and _has_gap(dgp, tau):
        return _UNKNOWN
    return _IF_RIGHT[is_right]


def _of_rate(model: Model, dgp: Dgp, tau: float) -> Verdict:
    """On average over the days, an exceedance has the chance that τ says."""
    if (found := _of_quantiles(model, dgp, tau)) != _WRONG:
        return found
    if (pilot := _pilot(model, dgp, tau)) and _has_wrong_rate(*pilot, tau):
        return _WRONG
    return Verdict(None, "the forecasts are wrong, but their rate of exceedances may be right")


def _of_independence(model: Model, dgp: Dgp, tau: float) -> Verdict:
    """Whatever the past, an exceedance has the same chance, which need not be τ's."""
    if (found := _of_quantiles(model, dgp, tau)) != _WRONG:
        return found
    if pilot := _pilot(model, dgp, tau):
        is_steady = _has_steady_level(*pilot)
    else:
        is_steady = None if _may_keep_a_level(model, dgp, tau) else False
    if is_steady:
        return Verdict(True, "the forecasts are wrong, but their exceedances are independent")
    # A chance that moves with an exogenous series can leave no trace in the exceedances.
    if is_steady is None or dgp.exogenous_names or model.exogenous_names:
        return Verdict(None, "the forecasts are wrong, but their exceedances may be independent")
    return _WRONG


def _of_independence_at_the_rate(model: Model, dgp: Dgp, tau: float) -> Verdict:
    """The statistic asks only for independence, but its p-value is simulated at τ's rate."""
    found = _of_forecasts(_of_independence, model, dgp, tau)
    if found.holds and found != _RIGHT:
        reason = "the exceedances are independent, but not at the rate that the p-value assumes"
        return Verdict(None, reason)
    return found


def _of_rate_and_independence(model: Model, dgp: Dgp, tau: float) -> Verdict:
    parts = [_of_forecasts(null, model, dgp, tau) for null in (_of_independence, _of_rate)]
    if _WRONG in parts:
        return _WRONG
    return next((part for part in parts if part.holds is None), _RIGHT)


def _of_quantiles_and_shortfalls(model: Model, dgp: Dgp, tau: float) -> Verdict:
    if (found := _of_quantiles(model, dgp, tau)) != _RIGHT:
        return found
    is_right = _is_right(model, dgp, tau, shortfalls=True)
    return _WRONG_SHORTFALLS if is_right is False else _IF_RIGHT[is_right]


def _of_residuals(model: Model, dgp: Dgp, tau: float) -> Verdict:
    """The shortfall is the mean beyond the forecaster's own quantile, be that right or wrong."""
    if _of_quantiles(model, dgp, tau) != _WRONG:
        return _of_quantiles_and_shortfalls(model, dgp, tau)
    if any(_sides_of_residuals(model, dgp, tau)):
        return _WRONG
    return Verdict(None, "the quantiles are wrong, but the mean beyond them may be right")


def _of_residuals_on_one_side(model: Model, dgp: Dgp, tau: float) -> Verdict:
    """Exceedances go, on average, no further than their shortfall."""
    if (found := _of_forecasts(_of_residuals, model, dgp, tau)).holds is not False:
        return found
    sides = set(_sides_of_residuals(model, dgp, tau))
    if sides == {1}:
        return found
    if sides == {-1}:
        return _TOO_LARGE
    return Verdict(None, "the shortfalls are wrong, but may on average be large enough")


def _of_any_test(model: Model, dgp: Dgp, tau: float) -> Verdict:
    """A null that is not known asks no more than that the model be right, and may ask less."""
    return _RIGHT if _of_quantiles(model, dgp, tau).holds else _UNKNOWN


def _of_any_backtest(model: Model, dgp: Dgp, tau: float) -> Verdict:
    """As `_of_any_test`, where the test is shown the shortfalls too."""
    shortfalls = model.gives_shortfalls(tau)
    return _RIGHT if _is_right(model, dgp, tau, shortfalls=shortfalls) else _UNKNOWN


# By the name of the test. One that is not listed is never said to show power.
_NULLS: dict[str, _Null] = {
    "dq": _of_quantiles,
    "dq_in_sample": _of_quantiles,
    "kupiec": _of_rate,
    "traffic_light": _of_any_test,
    "independence": _of_independence,
    "duration": _of_independence,
    "christoffersen": _of_rate_and_independence,
    "nolde_ziegel": _of_quantiles_and_shortfalls,
    "mcneil_frey": _of_residuals,
    "shortfall": _of_residuals_on_one_side,
}
# Waits are whole days, so the distribution of the duration statistic depends on the rate.
_EXACT_NULLS = _NULLS | {"duration": _of_independence_at_the_rate}


# What a pilot path shows


@lru_cache(maxsize=_REMEMBERED)
def _is_right(model: Model, dgp: Dgp, tau: float, *, shortfalls: bool) -> bool | None:
    return model.is_right(dgp, tau, shortfalls=shortfalls)


def _pilot(model: Model, dgp: Dgp, tau: float) -> tuple[Series, Forecasts] | None:
    """The settled path and the model's ideal forecasts of it, where there are both."""
    path = settled_path(dgp)
    ideal = path and model.ideal_forecasts(path, tau)
    return (path, ideal) if path and ideal else None


def _has_gap(dgp: Dgp, tau: float) -> bool:
    """Whether f(u) jumps at τ. Every value in the gap is then a τ-quantile."""
    if (path := settled_path(dgp)) is None:
        return False
    below, above = (path.true_quantiles(tau + side * small_step(tau)) for side in (-1, 1))
    return agree(path, below, above) is False


def _has_wrong_rate(path: Series, ideal: Forecasts, tau: float) -> bool:
    """Whether wrong quantiles err to one side only, or clearly have more or fewer exceedances."""
    own, true = ideal.quantiles[:-1], path.true_quantiles(tau)[:-1]
    if (own > true).all() or (own < true).all():
        return True
    extra = 1.0 * exceedances(path.y, own, tau) - exceedances(path.y, true, tau)
    means = np.array([stretch.mean() for stretch in np.array_split(extra, _STRETCHES)])
    return bool(abs(means.mean()) * np.sqrt(_STRETCHES) > _CLEAR_T * means.std(ddof=1))


def _has_steady_level(path: Series, ideal: Forecasts) -> bool | None:
    """Whether the quantiles are the true ones of some other level."""
    level = _true_level(path, ideal.quantiles, path.y.size)
    return None if level is None else agree(path, ideal.quantiles, path.true_quantiles(level))


def _true_level(path: Series, quantiles: Array, day: int) -> float | None:
    """The level of which that day's forecast is the true quantile."""
    assert path.dgp is not None
    level = level_of(path, day, quantiles[day])
    if level is None or path.dgp.truth_doubt(level) or _has_gap(path.dgp, level):
        return None
    return level


def _may_keep_a_level(model: Model, dgp: Dgp, tau: float) -> bool:
    """Whether a fit that misses the τ-quantile may settle on the quantile of another level.

    One that is free to move does not, for τ's loss would pull it off. A square root is held at 0
    by a quantile on the wrong side, and a normal tail is 0 at the median.
    """
    if not isinstance(model, Caviar):
        return tau == 0.5
    is_root = isinstance(model.formula, Equation) and model.formula.is_root
    path = settled_path(dgp)
    return is_root and (path is None or bool(wrong_sign(path.true_quantiles(tau), tau).all()))


@lru_cache(maxsize=_REMEMBERED)
def _sides_of_residuals(model: Model, dgp: Dgp, tau: float) -> tuple[int, ...]:
    """On several days: 1 if the mean exceedance lies beyond the shortfall, −1 if short of it.

    It is 0 where neither is shown. The days range from the least error of the shortfall to the
    greatest.
    """
    if not (pilot := _pilot(model, dgp, tau)):
        return ()
    path, ideal = pilot
    if ideal.shortfalls is None or (true := path.true_shortfalls(tau)) is None:
        return ()
    known = np.flatnonzero(~np.isnan(ideal.shortfalls))
    ranked = known[np.argsort((ideal.shortfalls - true)[known])]
    days = ranked[np.linspace(0, ranked.size - 1, _EXAMINED_DAYS).astype(int)]
    sides = []
    for day in days:
        level = _true_level(path, ideal.quantiles, day)
        beyond = None
        if level is not None and (level > 0.5) == (tau > 0.5):
            beyond = path.true_shortfalls(round(level, 10))  # so that equal levels share a cache
        if beyond is None or agree(path, ideal.shortfalls[[day]], beyond[[day]]) is not False:
            sides.append(0)
        else:
            sides.append(int(np.sign(excess(beyond[day], ideal.shortfalls[day], tau))))
    return tuple(sides)
