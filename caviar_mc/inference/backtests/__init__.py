"""Backtests of a quantile path: do its exceedances come at the right rate, and unpredictably?"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError
from caviar_mc.estimation.estimators import Fit
from caviar_mc.inference.backtests.coverage import (
    Light,
    christoffersen,
    independence,
    kupiec,
    traffic_light,
)
from caviar_mc.inference.backtests.dq import dq_in_sample, dq_out_of_sample
from caviar_mc.inference.backtests.duration import duration
from caviar_mc.inference.densities import Context, Density
from caviar_mc.inference.hypothesis import TestResult
from caviar_mc.inference.losses import average, fz0_losses, tick_losses
from caviar_mc.inference.shortfall import shortfall_multiple, shortfall_test, shortfalls_of
from caviar_mc.inference.tails import Hits, exceedances, tail_probability


@dataclass(frozen=True)
class Backtest:
    """A hit is a return below its quantile, or above it where τ > 0.5.

    The p-values of the dq, kupiec, independence, christoffersen and duration tests are their χ²
    approximations; `exact_p_values` holds, under those names, the ones to rely on. The losses are
    daily averages. Whatever cannot be computed is None, as is in sample whatever assumes forecasts
    that were not fitted to these days.
    """

    n_obs: int
    hits: int
    hit_rate: float
    dq_p_value: float | None
    kupiec_p_value: float
    independence_p_value: float
    christoffersen_p_value: float
    tick_loss: float | None = None
    fz0_loss: float | None = None
    duration_p_value: float | None = None
    shortfall_p_value: float | None = None
    traffic_light: Light | None = None
    exact_p_values: dict[str, float | None] | None = field(default=None, hash=False)


def backtest_forecasts(
    y: Array, quantiles: Array, tau: float, shortfalls: Array | None = None, rounding: float = 0.0
) -> Backtest:
    """Every backtest of forecasts that were made before their days."""
    hits, p = exceedances(y, quantiles, tau, rounding), tail_probability(tau)
    tests: dict[str, Callable[..., TestResult]] = {
        "dq": partial(dq_out_of_sample, hits, quantiles, p),
        "kupiec": partial(kupiec, hits, p),
        "independence": partial(independence, hits, p),
        "christoffersen": partial(christoffersen, hits, p),
        "duration": partial(duration, hits, p),
    }
    shortfall_p_value = None
    if shortfalls is not None:
        shortfall_p_value = _p_value(partial(shortfall_test, y, quantiles, shortfalls, tau))
    return replace(
        _describe(y, quantiles, shortfalls, hits, tau),
        dq_p_value=_p_value(tests["dq"]),
        duration_p_value=_p_value(tests["duration"]),
        shortfall_p_value=shortfall_p_value,
        traffic_light=traffic_light(hits, p),
        exact_p_values={name: _p_value(partial(test, exact=True)) for name, test in tests.items()},
    )


def backtest_fit(fit: Fit, density: Density, context: Context) -> Backtest:
    """The backtests of the fitted days. Only the DQ test allows for the fitting."""
    y, tau = fit.sample.y, fit.sample.tau
    shortfalls = shortfalls_of(fit.quantiles, shortfall_multiple(y, fit.quantiles, tau), tau)
    described = _describe(y, fit.quantiles, shortfalls, _fitted_hits(fit), tau)
    return replace(described, dq_p_value=_p_value(partial(dq_of_fit, fit, density, context)))


def dq_of_fit(fit: Fit, density: Density, context: Context) -> TestResult:
    """The in-sample DQ test."""
    p = tail_probability(fit.sample.tau)
    return dq_in_sample(_fitted_hits(fit), fit.gradient, density.estimate(fit, context), p)


def _fitted_hits(fit: Fit) -> Hits:
    """The fit passes through a few returns; rounding does not make exceedances of them."""
    return exceedances(fit.sample.y, fit.quantiles, fit.sample.tau, fit.rounding)


def _describe(
    y: Array, quantiles: Array, shortfalls: Array | None, hits: Hits, tau: float
) -> Backtest:
    """The fields that are computed alike in sample and out of it."""
    p = tail_probability(tau)
    return Backtest(
        n_obs=hits.size,
        hits=int(hits.sum()),
        hit_rate=float(hits.mean()),
        dq_p_value=None,
        kupiec_p_value=kupiec(hits, p).p_value,
        independence_p_value=independence(hits, p).p_value,
        christoffersen_p_value=christoffersen(hits, p).p_value,
        tick_loss=average(tick_losses(y, quantiles, tau)),
        fz0_loss=None if shortfalls is None else average(fz0_losses(y, quantiles, shortfalls, tau)),
    )


def _p_value(test: Callable[[], TestResult]) -> float | None:
    try:
        return test().p_value
    except NumericalError:
        return None
