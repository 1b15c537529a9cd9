"""Whether a model nests a DGP, and at which coefficients."""

from functools import lru_cache

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction, solves
from caviar_mc.equations.terms import INTERCEPT
from caviar_mc.models.equation import Equation
from caviar_mc.models.formula import Formula
from caviar_mc.processes.filters import spectral_radius
from caviar_mc.processes.pilots import agree, settled_path, surviving_paths
from caviar_mc.processes.process import Coefficients, Dgp
from caviar_mc.processes.recursion import Recursion, signed_parts
from caviar_mc.processes.tails import tail_sign

_ROUNDING_OF_SLOPE = 1e-14  # by which a quantile function may miss 0 at its median
_ROUNDING_OF_FIT = 1e-6  # as a share of the spread of a state, a residual that shows nothing


@lru_cache(maxsize=64)
def true_params(dgp: Dgp, formula: Equation, tau: float) -> Array | None:
    """A β at which the model is the DGP's τ-quantile; None if there is none, or none is known."""
    if not isinstance(dgp, Recursion):
        return None
    moving = dgp.root_equation(tau) if formula.is_root else dgp.linear_equation(tau)
    state = _constant_state(dgp, formula, tau)
    equations = [moving, None if state is None else {INTERCEPT: state}]
    solutions = (_solve(formula, equation) for equation in equations if equation is not None)
    return next((params for params in solutions if params is not None), None)


def holds_for_a_constant(restriction: Restriction, dgp: Dgp, formula: Equation, tau: float) -> bool:
    """Whether the true quantile is a constant that some β under the restriction gives."""
    if (state := _constant_state(dgp, formula, tau)) is None:
        return False
    if not restriction.is_linear and not (restriction := restriction.without_fractions).is_linear:
        return False
    # A constant s has many true β: any without slopes, in which intercept + s Σφ = s.
    parts = formula.signed_parts()
    intercept = parts.pop(INTERCEPT, np.zeros(len(formula.names)))
    slopes = [weights for part, weights in parts.items() if part.source != "f"]
    level = intercept + state * formula.lag_matrix.sum(axis=0)
    matrix = np.vstack([level, *slopes, restriction.R])
    values = np.concatenate([[state], np.zeros(len(slopes)), restriction.gamma])
    # Of those, take one with small φ, which is the likeliest to be stable.
    units = np.where(intercept != 0, 1e3 * max(abs(state), 1), 1.0)
    params = units * np.linalg.lstsq(matrix * units, values)[0]
    return solves(params, matrix, values) and formula.slack(params) > -1e-9


def constant_quantile(dgp: Dgp, tau: float) -> float | None:
    """The value at which the τ-quantile settles, if nothing moves it."""
    equation = dgp.linear_equation(tau) if isinstance(dgp, Recursion) else None
    if equation is None:
        return None
    lags = np.zeros(max((term.lag for term in equation if term.source == "f"), default=0))
    for term, value in signed_parts(equation).items():
        if term.source == "f":
            lags[term.lag - 1] = value
        elif term != INTERCEPT and abs(value) > _ROUNDING_OF_SLOPE:
            return None
    return equation.get(INTERCEPT, 0.0) / (1 - lags.sum()) if spectral_radius(lags) < 1 else None


def _constant_state(dgp: Dgp, formula: Equation, tau: float) -> float | None:
    """The constant quantile, or for a square-root model its square."""
    level = constant_quantile(dgp, tau)
    if level is None or not formula.is_root:
        return level
    return level**2 if level * tail_sign(tau) >= 0 else None


def _solve(formula: Equation, equation: Coefficients) -> Array | None:
    wanted, offered = signed_parts(equation), formula.signed_parts()
    parts = list(offered | wanted)
    weights = np.array([offered.get(part, np.zeros(len(formula.names))) for part in parts])
    target = np.array([wanted.get(part, 0.0) for part in parts])
    params = np.linalg.solve(weights.T @ weights, weights.T @ target)
    if np.abs(weights @ params - target).max() > 1e-12 * np.abs(target).max() + 1e-15:
        return None
    return params + 0.0


def breaks_equation(dgp: Dgp, formula: Equation, tau: float) -> bool:
    """Whether a pilot path shows that no β makes the true quantile follow the equation.

    If some β did, in whatever way the DGP is written, then a regression of the true state on its
    own lags and the model's regressors would leave nothing.
    """
    regression = _true_regression(dgp, formula, tau)
    return regression is not None and is_unexplained(*regression)


def has_one_truth(dgp: Dgp, formula: Equation, tau: float) -> bool:
    """False where that regression is collinear, as when the model has lags to spare."""
    if (regression := _true_regression(dgp, formula, tau)) is None:
        return len(formula.lag_matrix) <= 1  # which leaves no room for a common factor
    singular = np.linalg.svd(_equilibrated(regression[0]), compute_uv=False)
    return bool(singular[-1] > 1e-9 * singular[0])


def is_unexplained(regressors: Array, states: Array) -> bool:
    """Whether least squares leaves more of the states than rounding."""
    regressors = _equilibrated(regressors)
    residuals = states - regressors @ np.linalg.lstsq(regressors, states)[0]
    rounding = _ROUNDING_OF_FIT * states.std() + 1e-10 * np.abs(states).max() + _ROUNDING_OF_SLOPE
    return bool(np.abs(residuals).max() > rounding)


def quantile_moves(dgp: Dgp, tau: float) -> bool:
    """Whether a pilot path shows that the true quantile is no constant."""
    if (path := settled_path(dgp)) is None:
        return False
    true = path.true_quantiles(tau)
    return agree(path, true[-1:], true) is False


def _true_regression(dgp: Dgp, formula: Equation, tau: float) -> tuple[Array, Array] | None:
    """On the settled path: the regressor of each coefficient, shape (days, k), and the state."""
    if (path := settled_path(dgp)) is None:
        return None
    true = path.true_quantiles(tau)[:-1]
    series = {**path.x, "1": path.y, "y": path.y, "f": true}
    first = max(term.lag for term, _ in formula.terms)
    values = np.array([term.values(series[term.source])[first:] for term, _ in formula.terms])
    if not (values.size and np.isfinite(values).all() and np.isfinite(true).all()):
        return None
    regressors = values.T @ np.array([weights for _, weights in formula.terms])
    return regressors, true[first:] ** (2 if formula.is_root else 1)


def _equilibrated(regressors: Array) -> Array:
    sizes = np.abs(regressors).max(axis=0)
    return regressors / np.where(sizes > 0, sizes, 1)


@lru_cache(maxsize=256)
def unidentified(dgp: Dgp, formula: Formula) -> str | None:
    """A coefficient that a pilot path cannot identify. None too if every such path fails."""
    path = next(surviving_paths(dgp), None)
    if path is None:
        return None
    with np.errstate(all="ignore"):
        return formula.unidentified(formula.sample(path.y, path.x, 0.5, "paper"))
