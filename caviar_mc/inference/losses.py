"""The losses that rank forecasts, and the test of whether two forecasts differ in them."""

import math

import numpy as np
from scipy.special import stdtr

from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError
from caviar_mc.inference.hypothesis import TestResult
from caviar_mc.inference.tails import excess, tail_probability, tail_sign, wrong_sign

NEWEY_WEST_LAGS = 20


def tick_losses(y: Array, quantiles: Array, tau: float) -> Array:
    """ρ_τ(y − f) of each day."""
    beyond = excess(y, quantiles, tau)
    return beyond * ((beyond > 0) - tail_probability(tau))


def fz0_losses(y: Array, quantiles: Array, shortfalls: Array, tau: float) -> Array:
    """excess⁺ / (p |e|) + f/e + log |e| − 1 of each day (Patton, Ziegel & Chen, 2019).

    It is NaN where the shortfall e is missing or has the wrong sign.
    """
    sign = tail_sign(tau)
    size = np.where(wrong_sign(shortfalls, tau), np.nan, sign * shortfalls)
    penalty = np.maximum(excess(y, quantiles, tau), 0) / tail_probability(tau)
    return (penalty + sign * quantiles) / size + np.log(size) - 1


def average(losses: Array) -> float | None:
    """The mean over the days that have a loss, if any has."""
    known = losses[~np.isnan(losses)]
    return float(known.mean()) if known.size else None


def diebold_mariano(first: Array, second: Array) -> TestResult:
    """The mean of first − second over its Newey–West standard error, on the days that both have.

    The two-sided p-value is Student's, with the 3n / 2(lags + 1) degrees of freedom of a variance
    estimated with Bartlett's weights.
    """
    differences = first - second
    differences = differences[~np.isnan(differences)]
    n, width = differences.size, NEWEY_WEST_LAGS + 1
    if n < 2 * width:
        raise NumericalError("too few days")
    # Squared moving sums weight the autocovariance at lag j by 1 − j/width.
    sums = np.convolve(differences - differences.mean(), np.ones(width))
    standard_error = math.sqrt(sums @ sums / width) / n
    if standard_error <= 1e-12 * np.abs(differences).max():
        raise NumericalError("the losses do not differ")
    statistic = float(differences.mean()) / standard_error
    df = 3 * n // (2 * width)
    return TestResult(statistic, df, float(2 * stdtr(df, -abs(statistic))))
