"""What linear and square-root models share: s_t = Σ_i φ_i s_{t−i} + z_t′β, with φ = Φ β.

The state s is f itself in a linear model, and f² in a square-root model.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Annotated, ClassVar, Self

import numpy as np
from numba import types
from numpy.typing import NDArray

from caviar_mc import keys, limits
from caviar_mc.arrays import Array
from caviar_mc.equations.coefficients import linear_form
from caviar_mc.equations.syntax import Expression, names
from caviar_mc.equations.terms import LOG, Regressor, Terms
from caviar_mc.errors import InputError, by_caller, suggest
from caviar_mc.models.formula import LAG_BOUND, Formula, Sample
from caviar_mc.processes.filters import filter_all, spectral_radius
from caviar_mc.runtime.compilation import Indices, Matrix, Vector, helper, kernel

# In a table of regressors, the sources that are no row of the series.
INTERCEPT_SOURCE, LAG_SOURCE = -1, -2
# A row depends on earlier ones if they leave less than this share of its sum of squares.
_DEPENDENT = 1e-12

_ReadOnlyMatrix = Annotated[Array, types.Array(types.float64, 2, "C", readonly=True)]


@helper
def _transformed(value: float, power: float, up: float, down: float) -> float:
    """(up · pos(value) + down · neg(value))^power, or for the power LOG the logarithm."""
    value *= up if value > 0 else -down
    if power == 1 or power == 2:
        return value if power == 1 else value * value
    return np.sqrt(value) if power == 0.5 else np.log(value) if power == LOG else value**power


@kernel()
def add_regressors(
    table: Matrix, series: _ReadOnlyMatrix, before: Vector, initial: float, inputs: Matrix
) -> None:
    """Add to `inputs`, shape (k, T), the regressor of each row of `table`.

    A row holds its coefficient's place in β, its weight, source, lag, power, up and down.
    Before the sample, each of the `series` has its value in `before`, and the state `initial`.
    """
    for i in range(len(table)):
        row, weight, source = inputs[np.int64(table[i, 0])], table[i, 1], np.int64(table[i, 2])
        lag, power, up, down = np.int64(table[i, 3]), table[i, 4], table[i, 5], table[i, 6]
        # Before the sample the state is a known number, so its term is an input like any other.
        early = 1.0 if source == INTERCEPT_SOURCE else initial
        if source >= 0:
            early = _transformed(before[source], power, up, down)
        for t in range(row.size if source == INTERCEPT_SOURCE or lag > row.size else lag):
            row[t] += weight * early
        if source < 0:
            continue
        later, values = row[lag:], series[source]
        if power == 1 or power == 2 or power == 0.5:  # apart, so that these use vector registers
            for t in range(later.size):
                value = values[t] * (up if values[t] > 0 else -down)
                value = value if power == 1 else value * value if power == 2 else np.sqrt(value)
                later[t] += weight * value
        else:
            for t in range(later.size):
                later[t] += weight * _transformed(values[t], power, up, down)


@kernel()
def first_dependent_row(inputs: Matrix, rows: Indices, first: int) -> int:
    """The first of `rows` that, from column `first` on, is a combination of earlier ones; or −1.

    The matrix of their products is reduced row by row, as in a Cholesky factorisation.
    """
    k = rows.size
    reduced = np.empty((k, k))
    for i in range(k):
        for j in range(i + 1):
            one, other, total = inputs[rows[i]], inputs[rows[j]], 0.0
            for t in range(np.uint64(first), np.uint64(one.size)):
                total += one[t] * other[t]
            reduced[i, j] = total
            for earlier in range(j):
                share = reduced[i, earlier] / reduced[earlier, earlier]
                reduced[i, j] -= share * reduced[j, earlier]
        if not reduced[i, i] > _DEPENDENT * total:
            return rows[i]
    return -1


@dataclass(frozen=True)
class Equation(Formula):
    """Each term is a regressor and the weights w for which its coefficient is w·β."""

    names: tuple[str, ...]
    terms: tuple[tuple[Regressor, tuple[float, ...]], ...]
    text: str = field(compare=False, repr=False)
    is_root: ClassVar[bool] = False

    @classmethod
    def of(cls, expression: Expression, expanded: Terms, text: str) -> Self:
        """The model whose state is `expression`, which has the terms `expanded`."""
        unknowns = tuple(names(expression))
        if "u" in unknowns or "t" in unknowns:
            raise InputError(
                "u and t cannot be a model's coefficients; use names such as b0 and b1"
            )
        if len(unknowns) > limits.COEFFICIENTS:
            raise InputError(f"it has more than the limit of {limits.COEFFICIENTS} coefficients")
        terms = []
        for regressor, coefficient in sorted(expanded.items()):
            weights, constant = linear_form(coefficient, unknowns)
            if constant or not any(weights):
                raise InputError(
                    f"the coefficient of {regressor} must be a name; fix its value with a "
                    "restriction"
                )
            terms.append((regressor, tuple(weights)))
        formula = cls(unknowns, tuple(terms), text)
        for name in set(formula.exogenous_names) & set(unknowns):
            raise InputError(f"'{name}' is both a coefficient and a series; is a [t-1] missing?")
        if np.linalg.matrix_rank(np.array(list(formula.signed_parts().values()))) < len(unknowns):
            raise InputError("its regressors are collinear, as abs, pos and neg of one lag are")
        return formula

    def __hash__(self) -> int:
        """Caches ask for it many times a fit, so it leaves out the terms."""
        return hash(self.names)

    @abstractmethod
    def initial_state(self, sample: Sample) -> float:
        """s before the sample, or s_1 where that is pinned."""

    @cached_property
    def exogenous_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(term.source for term, _ in self.terms if term.is_exogenous))

    @cached_property
    def _table(self) -> Array:
        """The terms, as `add_regressors` takes them."""
        sources = {"1": INTERCEPT_SOURCE, "f": LAG_SOURCE}
        sources |= {name: row for row, name in enumerate(("y", *self.exogenous_names))}
        return np.array(
            [
                (place, weight, sources[term.source], term.lag, term.power, term.up, term.down)
                for term, weights in self.terms
                for place, weight in enumerate(weights)
                if weight
            ]
        )

    @cached_property
    def lag_matrix(self) -> Array:
        """Φ, shape (lags of f, k)."""
        rows = {term.lag: weights for term, weights in self.terms if term.source == "f"}
        matrix = np.zeros((max(rows, default=0), len(self.names)))
        for lag, weights in rows.items():
            matrix[lag - 1] = weights
        return matrix

    @property
    def has_one_lag(self) -> bool:
        return len(self.lag_matrix) == 1

    def lag_coefficient(self, params: Array) -> float:
        return float(self.lag_matrix.dot(params).item())

    def arguments(self, sample: Sample) -> tuple[Array, Array]:
        """`inputs` is z, shape (k, T). `settings` is what is added to s_1, then Φ row by row."""
        return _arguments(self, sample)

    def state_gradient(self, params: Array, states: Array, sample: Sample) -> Array:
        """∂s_t/∂β = z_t + Σ_i Φ_i s_{t−i} + Σ_i φ_i ∂s_{t−i}/∂β, shape (k, T)."""
        return _state_gradient(params, _arguments(self, sample)[0], self.lag_matrix, states)

    def cleaned(self, params: Array, sample: Sample) -> Array:
        """The result of a search, with what rounding has put outside the region mended."""
        return params

    def signed_parts(self) -> dict[Regressor, Array]:
        """The model's weights on independent regressors, in which |y| is pos(y) + neg(y)."""
        parts: dict[Regressor, Array] = {}
        for regressor, weights in self.terms:
            for part, sign in regressor.parts():
                parts[part] = parts.get(part, 0.0) + sign * np.array(weights)
        return parts

    def check_regressors(self, sample: Sample) -> None:
        for name in self.exogenous_names:
            if name not in sample.x:
                added = by_caller(f"add --x {name}=...", f"add it as x={{{name!r}: ...}}")
                remedy = suggest(name, sample.x) if sample.x else added
                raise InputError(f"the model uses a series '{name}' that is not given; {remedy}")
            if np.ptp(values := sample.x[name][:-1]) <= 1e-10 * np.abs(values).max():
                raise InputError(f"the series '{name}' is constant: every value is {values[0]:g}")
        self.check_domains(sample.x)
        for regressor, _ in self.terms:
            if regressor.lag >= sample.y.size:
                raise InputError(
                    f"{regressor} reaches back beyond all {sample.y.size} observations"
                )
        coefficient = self.unidentified(sample)
        # A regressor that has a coefficient to itself cannot be zero if that is identified.
        for regressor, _ in self.terms if coefficient or self._has_ties else ():
            if regressor.source != "f" and not sample.values(regressor).any():
                is_y = regressor.source == "y"
                hint = "are these prices rather than returns? If not, " if is_y else ""
                raise InputError(
                    f"the regressor {regressor} is always zero in this series; {hint}choose a "
                    "model without it"
                )
        if coefficient:
            raise InputError(
                f"the regressor of {coefficient} is collinear with the others in this series; "
                "choose a model without it"
            )

    def check_domains(self, x: Mapping[str, Array]) -> None:
        for regressor, _ in self.terms:
            if regressor.has_domain and regressor.source in x:
                values = x[regressor.source]
                if (bad := np.flatnonzero(~np.isfinite(regressor.of(values)))).size:
                    raise InputError(
                        f"{regressor} is undefined for {bad.size} value(s) of '{regressor.source}'"
                        f", first for {values[bad[0]]:g} at observation {bad[0] + 1}"
                    )

    def unidentified(self, sample: Sample) -> str | None:
        return _unidentified(self, sample)

    @property
    def _has_ties(self) -> bool:
        return len(self._table) > len(self.names)

    @cached_property
    def _slopes(self) -> NDArray[np.intp]:
        """The places of the coefficients that multiply no lag of f."""
        return np.flatnonzero(~self.lag_matrix.any(axis=0))

    @cached_property
    def _longest_lag(self) -> int:
        return max(term.lag for term, _ in self.terms)

    def slack(self, params: Array) -> float:
        return LAG_BOUND - spectral_radius(self.lag_matrix @ params)

    def bounds(self) -> tuple[Array, Array]:
        """No real root lies beyond ±LAG_BOUND, nor does the roots' product pass its power."""
        order = len(self.lag_matrix)
        if order == 0:
            return self.lag_matrix, np.zeros(0)
        scaled = self.lag_matrix / LAG_BOUND ** np.arange(1, order + 1)[:, None]
        signs = (-1.0) ** np.arange(1, order + 1)
        return np.array([scaled.sum(axis=0), signs @ scaled, -scaled[-1]]), np.ones(3)

    def starts(self) -> Array:
        """Stable lag coefficients, spread over their whole region; the rest of β is 0."""
        used = np.flatnonzero(self.lag_matrix.any(axis=1))
        rng = np.random.default_rng(0)  # a fixed design, not a source of randomness
        # The arcsine law puts most starts near the region's edge, where the valleys are narrow.
        partial = np.cos(np.pi * rng.random((min(800 * used.size, 3000), used.size)))
        partial = partial[np.argsort(partial[:, 0])]
        lags = np.zeros((len(partial), len(self.lag_matrix)))
        for i, column in zip(used, partial.T, strict=True):
            # Durbin–Levinson: partial autocorrelations inside (−1, 1) give a stable recursion.
            lags[:, :i] -= column[:, None] * lags[:, :i][:, ::-1]
            lags[:, i] = column
        lags *= LAG_BOUND ** np.arange(1, lags.shape[1] + 1)
        return lags @ np.linalg.pinv(self.lag_matrix).T

    def equation(self, tau: float | None = None) -> str:
        return self.text

    def identity(self) -> keys.Identity:
        return keys.equation(self.names, self.terms, is_root=self.is_root)


@kernel("f8[:, ::1](f8[::1], f8[:, ::1], f8[:, ::1], f8[::1])")
def _state_gradient(params: Array, inputs: Array, lag_matrix: Array, states: Array) -> Array:
    gradient, lags = inputs.copy(), np.zeros(len(lag_matrix))
    for i in range(lags.size):
        for j in range(params.size):
            weight, later = lag_matrix[i, j], gradient[j, i + 1 :]
            lags[i] += weight * params[j]
            for t in range(later.size if weight else 0):
                later[t] += weight * states[t]
    filter_all(lags, gradient, gradient)
    return gradient


@lru_cache(maxsize=1)  # every restricted fit asks again
def _unidentified(formula: Equation, sample: Sample) -> str | None:
    # The values that stand in before the sample would tell a constant from the intercept.
    first = min(formula._longest_lag, sample.y.size // 2)
    row = first_dependent_row(_arguments(formula, sample)[0], formula._slopes, first)
    return None if row < 0 else formula.names[row]


@lru_cache(maxsize=1)  # a fit asks for the same sample's several times in a row
def _arguments(formula: Equation, sample: Sample) -> tuple[Array, Array]:
    inputs = np.zeros((len(formula.names), sample.y.size))
    initial = formula.initial_state(sample)
    series = sample.y[None]
    if formula.exogenous_names or not series.flags.c_contiguous:
        series = np.array([sample.y, *(sample.x[name] for name in formula.exogenous_names)])
    before = np.array([sample.before[name] for name in ("y", *formula.exogenous_names)])
    add_regressors(formula._table, series, before, initial, inputs)
    if sample.pinned:
        inputs[:, 0] = 0
    return inputs, np.array([initial * sample.pinned, *formula.lag_matrix.flat])
