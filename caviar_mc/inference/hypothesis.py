"""A test's result, and the Wald test of g(β) = γ."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import NumericalError, StatisticAlone
from caviar_mc.inference.densities import Density
from caviar_mc.inference.sandwich import inverse
from caviar_mc.inference.systems import sandwich_of
from caviar_mc.models.estimators import Fit
from caviar_mc.processes.process import Series
from caviar_mc.runtime.streams import Stream


@dataclass(frozen=True)
class TestResult:
    """A `statistic` and its `p_value`: from χ² with `df` degrees of freedom, unless it is a rank.

    A bootstrap's result also counts its `draws` and `failed_draws`.
    """

    statistic: float
    df: int
    p_value: float


def chi_squared(statistic: float | Array, df: int) -> TestResult:
    if not np.isfinite(statistic):
        raise NumericalError("non-finite statistic")
    statistic = max(float(statistic), 0.0)
    return TestResult(statistic, df, float(chdtrc(df, statistic)))


def covariance(fit: Fit, density: Density, series: Series, seed: Stream) -> Array:
    """The covariance of the estimates, shape (k, k). The sandwich holds only at the optimum."""
    if fit.own_covariance is not None:
        return fit.own_covariance
    for call in fit.estimator.calls:
        remedy = "return (coefficients, covariance), for Wald tests and standard errors"
        cause = f"gives no covariance, and ours holds only at the check loss's optimum; {remedy}"
        raise call.misuse(cause, StatisticAlone)
    gradient = density.gradient(fit, series)
    return sandwich_of(fit, gradient, density.estimate(fit, series, seed))


def wald_test(params: Array, covariance: Array, restriction: Restriction) -> TestResult:
    """W = (g(β) − γ)′ [R V R′]⁻¹ (g(β) − γ), with R = ∂g/∂β at β: the delta method."""
    miss, R = restriction.regular_at(params)
    return chi_squared(miss @ inverse(R @ covariance @ R.T) @ miss, miss.size)
