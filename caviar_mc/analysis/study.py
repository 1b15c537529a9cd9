"""A Monte Carlo study of a series: its calibrated process, in numbers short enough to write."""

import math
from dataclasses import dataclass

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.equations.terms import INTERCEPT, Regressor
from caviar_mc.errors import InputError, NumericalError
from caviar_mc.estimation.estimators import ProfileEstimator
from caviar_mc.inference.calibration import calibrate
from caviar_mc.inference.process import Process
from caviar_mc.inference.tails import tail_probability
from caviar_mc.models.base import Sample
from caviar_mc.models.equation import EquationModel

_DIGITS = 4
_SHOCKS, _OUTSIDE_SHOCKS = 300, 100  # how many values stand for a distribution
_SHOCKS_IN_TAIL, _MOST_SHOCKS = 5, 5000
_MOST_PERSISTENCE = 0.995  # of an outside series
# Replications × T that take about a minute on two cores, with a linear model of one lag.
_OBSERVATIONS = 2_500_000


@dataclass(frozen=True)
class Term:
    """(location + scale · η(u)) × regressor. In a variance, their sum is the coefficient."""

    regressor: Regressor
    location: float
    scale: float


@dataclass(frozen=True)
class Autoregression:
    """x_t = m_t + ε_t with m_t = intercept + slope · x_{t−1}; or m_t ε_t, which keeps its sign."""

    intercept: float
    slope: float
    shocks: Array
    multiplies: bool


@dataclass(frozen=True)
class Study:
    """The process is the sum of `terms`, of `noise` · (η(u) − η(τ)), and of δ × `departure`."""

    model: EquationModel
    sample: Sample
    restriction: Restriction
    estimator: ProfileEstimator
    is_variance: bool
    terms: list[Term]
    noise: float  # for a model none of whose regressors can carry the scale
    departure: list[Term]
    moved: str  # the coefficient that δ moves
    shocks: Array
    exogenous: dict[str, Autoregression]
    replications: int


def plan_study(
    model: EquationModel, sample: Sample, restriction: Restriction, estimator: ProfileEstimator
) -> Study:
    """β is rounded before the terms are formed, so that tied coefficients stay tied."""
    try:
        process = calibrate(model, sample, estimator.lag_range)
    except NumericalError as error:
        raise InputError(
            f"no process with this model's quantiles resembles the series ({error}); try another "
            "--model, or a --tau further from 0.5"
        ) from None
    base, scale = _rounded(process.base_params), _rounded(process.scale_params)
    in_model = dict(model.terms).get(INTERCEPT, np.zeros(len(model.names))) @ process.scale_params
    noise = 0.0 if math.isclose(process.scale[0], in_model) else process.scale[0] - in_model
    moved, base_change, scale_change = _departure(model, sample, process, restriction)
    unit = np.eye(len(model.names))[moved]
    count = max(_SHOCKS, math.ceil(_SHOCKS_IN_TAIL / tail_probability(sample.tau)))
    return Study(
        model=model,
        sample=sample,
        restriction=restriction,
        estimator=estimator,
        is_variance=process.squared,
        terms=_terms(model, base, scale),
        noise=float(_rounded(np.array([noise]))[0]),
        departure=_terms(model, _rounded(base_change * unit), _rounded(scale_change * unit)),
        moved=model.names[moved],
        shocks=thinned(process.innovations, min(count, _MOST_SHOCKS)),
        exogenous={name: fit_autoregression(sample.x[name]) for name in model.outside},
        replications=_replications(model, process, sample.y.size),
    )


def fit_autoregression(x: Array) -> Autoregression:
    """By least squares, kept stationary, and with the sample's mean."""
    past, present = x[:-1], x[1:]
    multiplies = bool(x.min() >= 0 or x.max() <= 0)
    slope = np.cov(past, present)[0, 1] / np.var(past, ddof=1)
    slope = np.clip(slope, 0 if multiplies else -_MOST_PERSISTENCE, _MOST_PERSISTENCE)
    intercept, slope = _rounded(np.array([(1 - slope) * x.mean(), slope]))
    means = intercept + slope * past
    # Near a unit root, a small error in the shocks' mean would move the level far.
    if multiplies:
        shocks = present / means / np.mean(present / means)
    else:
        shocks = present - means - np.mean(present - means)
    return Autoregression(intercept, slope, thinned(shocks, _OUTSIDE_SHOCKS, digits=5), multiplies)


def thinned(values: Array, count: int, digits: int = _DIGITS) -> Array:
    """At most `count` values with nearly the same interpolated quantile function.

    They are evenly spaced quantiles. The two at the ends give each outer piece its true mean, as
    a straight line to the sample's extreme would make outliers common.
    """
    if values.size <= count:
        return _rounded(np.sort(values), digits)
    kept = np.quantile(values, np.linspace(0, 1, count))
    outer = (np.arange(100) + 0.5) / 100 / (count - 1)
    kept[0] = max(2 * np.quantile(values, outer).mean() - kept[1], kept[0])
    kept[-1] = min(2 * np.quantile(values, 1 - outer).mean() - kept[-2], kept[-1])
    return _rounded(kept, digits)


def _rounded(values: Array, digits: int = _DIGITS) -> Array:
    return np.array([float(f"{value:.{digits}g}") for value in values]) + 0.0


def _terms(model: EquationModel, base: Array, scale: Array) -> list[Term]:
    terms = [
        Term(regressor, float(base @ weights), float(scale @ weights))
        for regressor, weights in model.terms
    ]
    return [term for term in terms if term.location or term.scale]


def _departure(
    model: EquationModel, sample: Sample, process: Process, restriction: Restriction
) -> tuple[int, float, float]:
    """A coefficient in the null, and the change in its location and its scale at δ = 1.

    The one that weighs most is taken away, which cannot make the process explode. If all are zero,
    the last one is given a small effect.
    """
    weights = restriction.R[0]
    sizes = np.abs(weights * process.params(sample.tau))
    if sizes.any():
        j = int(sizes.argmax())
        return j, -process.base_params[j], -process.scale_params[j]
    j = int(np.flatnonzero(weights)[-1])
    step = 0.2 * (1 - process.lags.sum())
    if model.lag_matrix[:, j].any():
        return j, step, 0.0
    regressor_size = np.abs(model.arguments(sample)[0][j]).mean()
    if process.squared:
        return j, 0.0, step * np.mean(sample.y**2) / regressor_size
    return j, step * np.std(sample.y) / regressor_size, 0.0


def _replications(model: EquationModel, process: Process, T: int) -> int:
    """In hundreds, from 200 to 2000. A root or a second lag makes each fit several times slower."""
    cost = 4 if process.squared or len(model.lag_matrix) > 1 else 1
    return int(np.clip(round(_OBSERVATIONS / cost / T, -2), 200, 2000))
