"""The two kinds of equation: linear, and under a square root.

Linear: f_t = Σ_i φ_i f_{t−i} + z_t′β, with φ = Φ β.
Under a root, as in indirect GARCH: f_t = ∓√(b0 + b1 f_{t−1}² + b2 y_{t−1}²).
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.equations.syntax import names, parse, plain
from caviar_mc.equations.terms import expand
from caviar_mc.errors import InputError, NumericalError
from caviar_mc.models import equation
from caviar_mc.models.calibration import calibrate
from caviar_mc.models.equation import Equation
from caviar_mc.models.formula import PATH_SIGNATURE, LagRange, Sample
from caviar_mc.models.solver.descent import best_descent
from caviar_mc.models.solver.layout import bounds, layout
from caviar_mc.models.solver.profile import least_root_loss
from caviar_mc.models.solver.search import SEARCHES, search
from caviar_mc.models.truth import (
    breaks_equation,
    constant_quantile,
    has_one_truth,
    holds_for_a_constant,
    true_params,
)
from caviar_mc.processes.calibrated import Calibrated
from caviar_mc.processes.filters import filter_row
from caviar_mc.processes.pilots import agree, settled_path
from caviar_mc.processes.process import Dgp
from caviar_mc.processes.tails import tail_sign
from caviar_mc.runtime.compilation import Matrix, Vector, kernel, subroutine

# The equations that have a name.
EQUATIONS = {
    "sav": "b0 + b1 * f[t-1] + b2 * abs(y[t-1])",
    "as": "b0 + b1 * f[t-1] + b2 * pos(y[t-1]) + b3 * neg(y[t-1])",
    "igarch": "sqrt(b0 + b1 * f[t-1]^2 + b2 * y[t-1]^2)",
    "igjr": "sqrt(b0 + b1 * f[t-1]^2 + b2 * pos(y[t-1])^2 + b3 * neg(y[t-1])^2)",
}


@subroutine(allocates=True)
def states(params: Vector, inputs: Matrix, settings: Vector) -> Vector:
    """s_t(β), from the `arguments` of an Equation."""
    k, T = params.size, inputs.shape[1]
    lags, path = np.empty((settings.size - 1) // k), np.empty(T)
    for i in range(lags.size):
        lags[i] = 0.0
        for j in range(k):
            lags[i] += settings[1 + i * k + j] * params[j]
    for t in range(T):
        path[t] = 0.0
    path[0] = settings[0]
    for j in range(k):
        row, weight = inputs[j], params[j]
        for t in range(T):
            path[t] += weight * row[t]
    filter_row(lags, path, path)
    return path


@kernel(PATH_SIGNATURE)
def _linear_path(params: Array, inputs: Array, settings: Array) -> Array:
    return states(params, inputs, settings)


@dataclass(frozen=True, eq=False)
class LinearFormula(Equation):
    """f itself follows the equation."""

    path = staticmethod(_linear_path)

    def initial_state(self, sample: Sample) -> float:
        return sample.initial

    def gradient(self, params: Array, sample: Sample, path: Array | None = None) -> Array:
        path = self.quantiles(params, sample) if path is None else path
        return self.state_gradient(params, path, sample).T

    def search(self, sample: Sample, restriction: Restriction | None, lag_range: LagRange) -> Array:
        split = layout(self, restriction, lag_range)
        if split.is_searchable:
            return self.cleaned(search(self, sample, split), sample)
        return self.cleaned(best_descent(self, sample, restriction, split), sample)

    @property
    def kernels(self) -> tuple[object, ...]:
        own = SEARCHES[len(self.lag_matrix) :][:1]
        return (
            *own,
            *([least_root_loss] if own and self.is_root else []),
            equation,
            type(self).path,
        )

    def region(self, coefficient: int, lag_range: LagRange) -> tuple[float, float]:
        matrix, limits = bounds(self, lag_range)
        alone = (np.count_nonzero(matrix, axis=1) == 1) & (matrix[:, coefficient] != 0)
        weights = matrix[alone, coefficient]
        ends = limits[alone] / weights + 0.0
        lowest = ends[weights < 0].max(initial=-np.inf)
        highest = ends[weights > 0].min(initial=np.inf)
        return float(lowest), float(highest)

    def true_params(self, dgp: Dgp, tau: float) -> Array | None:
        return true_params(dgp, self, tau) if dgp.has_equations else super().true_params(dgp, tau)

    def nests(self, dgp: Dgp, tau: float) -> bool | None:
        return super().nests(dgp, tau) or (False if breaks_equation(dgp, self, tau) else None)

    def satisfies(self, restriction: Restriction, dgp: Dgp, tau: float) -> bool | None:
        holds = super().satisfies(restriction, dgp, tau)
        if holds is not False or not dgp.has_equations:
            return holds
        if constant_quantile(dgp, tau) is not None:
            return holds_for_a_constant(restriction, dgp, self, tau)
        return False if has_one_truth(dgp, self, tau) else None

    @property
    def why_no_null_process(self) -> None:
        return None

    def null_process(self, sample: Sample, lag_range: LagRange) -> Calibrated:
        return calibrate(self, sample, lag_range)


# With three or more lags: how many starts, and the atanh of their greatest sum, which is 0.995.
_STARTS, _LONGEST_MEMORY = 400, 3.0
# As shares of the largest term. The solver meets a bound only to within rounding, so a coefficient
# is taken for zero if it lies above zero by less than the first, or below by less than the second.
_ROUNDED_ZERO, _BELOW_ZERO = 1e-11, 1e-9
_SMALLEST_ROOT = 1e-60  # a smaller one is that of the filter's guard against subnormals


@kernel(PATH_SIGNATURE)
def _root_path(params: Array, inputs: Array, settings: Array) -> Array:
    """The sign follows the settings of the state."""
    path = states(params, inputs, settings[:-1])
    for t in range(path.size):
        path[t] = settings[-1] * np.sqrt(path[t])
    return path


@dataclass(frozen=True, eq=False)
class RootFormula(LinearFormula):
    """f² follows the equation. No coefficient is negative, and f is negative for τ ≤ 0.5."""

    path = staticmethod(_root_path)
    is_root = True

    def __post_init__(self) -> None:
        for regressor, weights in self.terms:
            if regressor.source == "y" and regressor.power != 2:
                raise InputError(
                    f"{regressor} cannot be a regressor; inside sqrt(...) write y[t-1]^2, "
                    "pos(y[t-1])^2 or neg(y[t-1])^2"
                )
            if min(weights) < 0:
                raise InputError(f"inside sqrt(...) {regressor} must be added, not subtracted")

    def initial_state(self, sample: Sample) -> float:
        return sample.initial**2

    def arguments(self, sample: Sample) -> tuple[Array, Array]:
        inputs, settings = super().arguments(sample)
        return inputs, np.append(settings, tail_sign(sample.tau))

    def nests(self, dgp: Dgp, tau: float) -> bool | None:
        """Nor can a root follow a quantile to the other side of zero."""
        if (nested := super().nests(dgp, tau)) is not None or (path := settled_path(dgp)) is None:
            return nested
        true = path.true_quantiles(tau)
        return False if agree(path, tail_sign(tau) * np.abs(true), true) is False else None

    def check_lag_range(self, lag_range: LagRange) -> None:
        super().check_lag_range(lag_range)
        if lag_range[1] <= 0:
            raise InputError("a square-root model has no negative coefficient")

    def check_regressors(self, sample: Sample) -> None:
        super().check_regressors(sample)
        for regressor, _ in self.terms:
            if regressor.is_exogenous and sample.values(regressor).min() < 0:
                raise InputError(
                    f"{regressor} can be negative, so it cannot stand inside sqrt(...); square it"
                )

    def gradient(self, params: Array, sample: Sample, path: Array | None = None) -> Array:
        """∂f_t²/∂β, divided by 2 f_t."""
        path = self.quantiles(params, sample) if path is None else path
        rows = self.state_gradient(params, path**2, sample)
        return (rows / np.where(np.abs(path) < _SMALLEST_ROOT, np.inf, 2 * path)).T

    def slack(self, params: Array) -> float:
        # Only the sign is judged of a coefficient that has units: the intercept's, or one on x.
        unit_free = np.any([w for term, w in self.terms if term.source in ("f", "y")], axis=0)
        return min(super().slack(params), float(np.where(unit_free, params, np.sign(params)).min()))

    def bounds(self) -> tuple[Array, Array]:
        matrix, limits = super().bounds()
        k = len(self.names)
        return np.vstack([-np.eye(k), matrix[:1]]), np.append(np.zeros(k), limits[:1])

    def starts(self) -> Array:
        """Lag coefficients that are not negative, with sums from 0 to the bound."""
        is_lag = self.lag_matrix.any(axis=0)
        rng = np.random.default_rng(0)  # a fixed design, not a source of randomness
        shares = rng.dirichlet(np.full(is_lag.sum(), 0.5), _STARTS)
        starts = np.zeros((len(shares), len(self.names)))
        starts[:, is_lag] = shares * np.tanh(np.linspace(0, _LONGEST_MEMORY, len(shares)))[:, None]
        return starts / np.where(is_lag, self.lag_matrix.sum(axis=0), 1)

    def cleaned(self, params: Array, sample: Sample) -> Array:
        """Put on zero what differs from it by rounding. Nothing further below is admissible."""
        effects = params * np.add.reduce(self.arguments(sample)[0], axis=1)
        is_lag = self.lag_matrix.any(axis=0)
        shares = np.where(is_lag, params, effects / np.abs(effects).max())
        if shares.min() < -_BELOW_ZERO:
            raise NumericalError("no admissible parameters")
        return np.where(shares > _ROUNDED_ZERO, params, 0.0)

    def start_box(self) -> list[tuple[float, float]]:
        return [(0.0, 1.0)] * len(self.names)

    def equation(self, tau: float | None = None) -> str:
        sign = "∓" if tau is None else "" if tau > 0.5 else "-"
        return sign + self.text


@lru_cache(maxsize=16)  # parsing takes longer than a fit
def parse_equation(text: str) -> LinearFormula:
    """A square-root model if all of `text` is one root, and otherwise a linear one."""
    expression = parse(text)
    match expression:
        case ("sqrt", square) | ("^", square, 0.5) if names(square):
            return RootFormula.of(square, expand(square, under_root=True), plain(text))
        case ("*", -1.0, ("sqrt", square)) if names(square):
            raise InputError("write sqrt(...) without a sign: it is negative for τ ≤ 0.5")
    return LinearFormula.of(expression, expand(expression), plain(text))
