"""A Monte Carlo study of real series: their calibrated process, in numbers fit to write."""

import math
from dataclasses import dataclass

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.equations.terms import INTERCEPT, Regressor
from caviar_mc.errors import InputError, NumericalError, under
from caviar_mc.models.calibration import calibrate, free_intercept, is_centred
from caviar_mc.models.equation import Equation
from caviar_mc.models.estimators import ProfileEstimator
from caviar_mc.models.formula import Sample
from caviar_mc.models.system import ALONE, SystemFormula, SystemSample
from caviar_mc.processes.calibrated import Calibrated
from caviar_mc.processes.calibrated_system import residual_ranks
from caviar_mc.processes.copula import Copula
from caviar_mc.processes.tails import tail_probability

# Significant digits of a written number: their error is far below that of any estimate.
_DIGITS = 4
# How many values stand for the distribution of y's shocks, and of an exogenous series'.
_SHOCKS, _EXOGENOUS_SHOCKS = 300, 100
# At an extreme τ, more are written, so that this many lie beyond it, up to a readable file's worth.
_SHOCKS_IN_TAIL, _MOST_SHOCKS = 5, 5000
# The greatest slope of an exogenous series' autoregression; the study's burn-in forgets its start.
_MOST_PERSISTENCE = 0.995
# How far an exogenous series may pass its extreme in the sample, as a share of that extreme's
# distance from the mean. The first that keeps y's scale from turning negative is taken.
_MARGINS = (1.0, 0.5, 0.25, 0.1, 0.03, 0.0)
# At δ = 1, a coefficient that was zero moves the quantile by about this share of y's spread.
_SMALL_EFFECT = 0.2
# Replications × T that take about a minute on two cores, with a linear model of one lag.
_OBSERVATIONS = 2_500_000
# About how many times slower a fit is with a root or a second lag of f.
_SLOW_MODEL_COST = 4
# And where each bootstrap draw needs a joint fit of several series.
_JOINT_DRAWS_COST = 60
# The fewest and the most: a size of 5% then has a Monte Carlo error of 0.015 to 0.005.
_REPLICATIONS = 200, 2000


@dataclass(frozen=True)
class Term:
    """(location + scale · η(u)) × regressor. In a variance, their sum is the coefficient."""

    regressor: Regressor
    location: float
    scale: float


@dataclass(frozen=True)
class Autoregression:
    """An exogenous series: x_t = intercept + slope · x_{t−1} + ε_t, if it has no `bound`.

    With one, x_t = bound + d_t and d_t = (intercept + slope · d_{t−1}) ε_t. There ε_t ≥ 0, so d
    keeps its sign, and x its side of the bound.
    """

    intercept: float
    slope: float
    shocks: Array
    bound: float | None


@dataclass(frozen=True)
class Dynamics:
    """A series is the sum of `terms`, of `noise` · (η(u) − η(τ)), and of δ × `departure`."""

    is_variance: bool
    terms: list[Term]
    noise: float  # for a model none of whose regressors can carry the scale
    shocks: Array
    departure: list[Term]


@dataclass(frozen=True)
class StudyPlan:
    """`series` holds y, or else a system's series by name, which the `copula` ties."""

    formula: Equation | SystemFormula
    tau: float
    T: int
    restriction: Restriction
    estimator: ProfileEstimator
    series: dict[str, Dynamics]
    moved: str  # the coefficient that δ moves
    exogenous: dict[str, Autoregression]
    replications: int
    copula: Copula | None = None


def plan_study(
    formula: Equation, sample: Sample, restriction: Restriction, estimator: ProfileEstimator
) -> StudyPlan:
    process = _calibrated(formula, sample, estimator)
    moved, *changes = _departure(formula, sample, process, restriction)
    departure = _terms(formula, sample, process, *changes)
    is_slow = process.squared or len(formula.lag_matrix) > 1
    return StudyPlan(
        formula=formula,
        tau=sample.tau,
        T=sample.y.size,
        restriction=restriction,
        estimator=estimator,
        series={"y": _dynamics(formula, sample, process, departure)},
        moved=formula.names[moved],
        exogenous={
            name: fit_autoregression(sample.x[name], bound)
            for name, bound in _bounds(formula, sample, process).items()
        },
        replications=_replications(_SLOW_MODEL_COST if is_slow else 1, sample.y.size),
    )


def plan_system_study(
    formula: SystemFormula,
    sample: SystemSample,
    restriction: Restriction,
    estimator: ProfileEstimator,
) -> StudyPlan:
    """Each series is calibrated alone. δ lets the first one's returns raise the second's scale."""
    series, ranks, T = {}, [], sample.parts[0].y.size
    for name, part in zip(formula.series, sample.parts, strict=True):
        with under(name):
            process, departure = _calibrated(ALONE, part, estimator), []
        if name == formula.series[1]:
            scale = process.scale @ [part.values(term).mean() for term in process.regressors]
            slope = _SMALL_EFFECT * scale / np.abs(sample.parts[0].y).mean()
            absolute = Regressor(formula.series[0], lag=1, down=1.0)
            departure = [Term(absolute, 0.0, _rounded(np.array([slope]))[0])]
        series[name] = _dynamics(ALONE, part, process, departure)
        ranks.append(residual_ranks(process, part.y))
    cost = formula.n if formula.separates(restriction) else _JOINT_DRAWS_COST
    return StudyPlan(
        formula=formula,
        tau=sample.tau,
        T=T,
        restriction=restriction,
        estimator=estimator,
        series=series,
        moved="a21",
        exogenous={},
        replications=_replications(cost, T),
        copula=Copula.fitted((np.array(ranks) + 0.5) / T),
    )


def _calibrated(formula: Equation, sample: Sample, estimator: ProfileEstimator) -> Calibrated:
    try:
        return calibrate(formula, sample, estimator.lag_range)
    except NumericalError as error:
        raise InputError(
            f"no process with this model's quantiles resembles the series ({error}); try another "
            "--model, or a --tau further from 0.5"
        ) from None


def _dynamics(
    formula: Equation, sample: Sample, process: Calibrated, departure: list[Term]
) -> Dynamics:
    in_model = (
        dict(formula.terms).get(INTERCEPT, np.zeros(len(formula.names))) @ process.scale_params
    )
    noise = 0.0 if math.isclose(process.scale[0], in_model) else process.scale[0] - in_model
    count = max(_SHOCKS, math.ceil(_SHOCKS_IN_TAIL / tail_probability(sample.tau)))
    return Dynamics(
        is_variance=process.squared,
        terms=_terms(formula, sample, process, process.base_params, process.scale_params),
        noise=float(_rounded(np.array([noise]))[0]),
        shocks=thinned(process.innovations, min(count, _MOST_SHOCKS)),
        departure=departure,
    )


def fit_autoregression(x: Array, bound: float | None = None) -> Autoregression:
    """An autoregression by least squares, kept stationary, and with the sample's mean.

    `bound` is a value that no x lies beyond, and that the autoregression is to keep to.
    """
    digits = _digits(x)
    if bound is not None:
        (bound,) = _rounded(np.array([bound]), digits)
        side = np.sign(x.mean() - bound)
        x, digits = side * np.maximum(side * (x - bound), 0), _DIGITS
    past, present = x[:-1], x[1:]
    slope = np.cov(past, present)[0, 1] / np.var(past, ddof=1)
    slope = np.clip(slope, -_MOST_PERSISTENCE if bound is None else 0, _MOST_PERSISTENCE)
    (slope,) = _rounded(np.array([slope]))
    (intercept,) = _rounded(np.array([(1 - slope) * x.mean()]), digits)
    means = intercept + slope * past
    # Near a unit root, a small error in the shocks' mean would move the level far.
    if bound is None:
        shocks = present - means - np.mean(present - means)
    else:
        shocks = present / means / np.mean(present / means)
    return Autoregression(intercept, slope, thinned(shocks, _EXOGENOUS_SHOCKS, _DIGITS + 1), bound)


def _bounds(formula: Equation, sample: Sample, process: Calibrated) -> dict[str, float | None]:
    """For each exogenous series, the value that it must not cross when it is simulated, if any."""
    series = {name: sample.x[name] for name in formula.exogenous_names}
    if free_intercept(formula) is None:  # then only a series of one sign can move the scale
        return {name: 0.0 if _has_one_sign(x) else None for name, x in series.items()}
    for margin in _MARGINS:
        bounds = {name: _bound(process, name, x, margin) for name, x in series.items()}
        least_scale = process.scale[0]
        for name, bound in bounds.items():
            visited = series[name] if bound is None else np.append(series[name], bound)
            least_scale += _effect_on_scale(process, name, visited).min()
        if least_scale >= 0:
            break
    return bounds


def _bound(process: Calibrated, name: str, x: Array, margin: float) -> float | None:
    """`margin` beyond the extreme of x at which y's scale is least, if x moves it.

    A series of one sign also keeps that sign if it enters through a function, as log needs.
    """
    effects, bound = _effect_on_scale(process, name, x), None
    for extreme in (x.argmin(), x.argmax()):
        if effects[extreme] == effects.min() < effects.max():
            bound = float(x[extreme] + margin * (x[extreme] - x.mean()))
    terms = [term for term in process.regressors if term.source == name]
    if _has_one_sign(x) and any(term != Regressor(name, term.lag) for term in terms):
        return bound if bound is not None and 0 < bound / x.mean() < 1 else 0.0
    return bound


def _has_one_sign(x: Array) -> bool:
    return bool(x.min() >= 0 or x.max() <= 0)


def _effect_on_scale(process: Calibrated, name: str, values: Array) -> Array:
    """What an exogenous series adds to the scale's recursion, if it stays at each of `values`."""
    effects = np.zeros(values.size)
    for term, weight in zip(process.regressors, process.scale, strict=True):
        if term.source == name and weight:
            effects += weight * term.of(values)
    return effects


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


def _digits(values: Array) -> int:
    """`_DIGITS`, and one more for each power of ten by which the mean exceeds the spread."""
    spread = values.std()
    return _DIGITS + int(math.log10(max(abs(values.mean()) / spread, 1)) if spread else 0)


def _rounded(values: Array, digits: int = _DIGITS) -> Array:
    return np.array([float(f"{value:.{digits}g}") for value in values]) + 0.0


def _terms(formula: Equation, sample: Sample, process: Calibrated, *params: Array) -> list[Term]:
    """The terms of a base and a scale β, rounded first so that tied coefficients stay tied."""
    digits = max(_digits(sample.values(term)) for term in process.regressors)
    base, scale = (_rounded(one, digits) for one in params)
    terms = [
        Term(regressor, float(base @ weights), float(scale @ weights))
        for regressor, weights in formula.terms
    ]
    return [term for term in terms if term.location or term.scale]


def _departure(
    formula: Equation, sample: Sample, process: Calibrated, restriction: Restriction
) -> tuple[int, Array, Array]:
    """A coefficient in the null, and the change in the process's base and scale β at δ = 1.

    The one that weighs most is taken away, which cannot make the process explode. If all are zero,
    the last one is given a small effect. Where its regressor is measured from its mean, the
    intercept makes up for that mean, so that y keeps its level and a positive scale.
    """
    weights = restriction.regular_at(process.params(sample.tau))[1][0]
    sizes = np.abs(weights * process.params(sample.tau))
    j = int(sizes.argmax() if sizes.any() else np.flatnonzero(weights)[-1])
    direction, regressor = np.eye(len(weights))[j], formula.arguments(sample)[0][j]
    terms = [term for term, term_weights in formula.terms if term_weights[j]]
    intercept = free_intercept(formula)
    if intercept is not None and any(is_centred(sample, term) for term in terms):
        direction = direction - regressor.mean() * intercept
        regressor = regressor - regressor.mean()
    step = _SMALL_EFFECT * (1 - process.lags.sum())
    if sizes.any():
        base, scale = -process.base_params[j], -process.scale_params[j]
    elif formula.lag_matrix[:, j].any():
        base, scale = step, 0.0
    elif process.squared:
        base, scale = 0.0, step * np.mean(sample.y**2) / np.abs(regressor).mean()
    else:
        base, scale = step * np.std(sample.y) / np.abs(regressor).mean(), 0.0
    return j, base * direction, scale * direction


def _replications(cost: int, T: int) -> int:
    """As many hundred replications as take a minute, if each takes `cost` times the usual time."""
    return int(np.clip(round(_OBSERVATIONS / cost / T, -2), *_REPLICATIONS))
