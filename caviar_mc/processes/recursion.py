"""What the built-in processes share: a linear recursion in a state, driven by uniform draws u."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.equations.coefficients import FUNCTIONS, Functions, Program
from caviar_mc.equations.syntax import Expression, names, walk
from caviar_mc.equations.terms import Regressor
from caviar_mc.errors import NumericalError
from caviar_mc.processes.filters import filter_rows
from caviar_mc.processes.process import (
    LEAST_DRAW,
    Aspect,
    Coefficients,
    Dgp,
    Exogenous,
    Series,
    Stability,
    Truth,
    draw_path,
)
from caviar_mc.processes.quadrature import tail_index
from caviar_mc.processes.tails import excess, tail_probability
from caviar_mc.runtime.streams import Stream


@dataclass(frozen=True)
class Empirical:
    """The quantile function of a sample: the straight lines through its sorted values."""

    values: tuple[float, ...]

    def __call__(self, u: Array) -> Array:
        levels = np.linspace(0, 1, len(self.values))
        return np.interp(u, levels, self._array, left=np.nan, right=np.nan)

    @cached_property
    def _array(self) -> Array:
        return np.array(self.values)


@dataclass(frozen=True)
class Scope:
    """Held as sorted tuples, so that it can key a cache and the store."""

    params: tuple[tuple[str, float], ...]
    distributions: tuple[tuple[str, Empirical], ...]

    @classmethod
    def of(cls, params: Mapping[str, float], distributions: Mapping[str, Iterable[float]]) -> Self:
        return cls(
            tuple((name, float(params[name])) for name in sorted(params)),
            tuple(
                (name, Empirical(tuple(sorted(map(float, distributions[name])))))
                for name in sorted(distributions)
            ),
        )

    def used_by(self, expressions: Iterable[Expression]) -> "Scope":
        """The scope without what `expressions` do not mention."""
        parts = [part for expression in expressions for part in walk(expression)]
        called = {part[0] for part in parts if isinstance(part, tuple)}
        return Scope(
            tuple((name, value) for name, value in self.params if name in parts),
            tuple((name, sample) for name, sample in self.distributions if name in called),
        )

    def evaluate(self, expressions: Sequence[Expression], u: Array) -> Array:
        """Each expression at each level, shape (len(expressions), len(u))."""
        return self.run(self.program(expressions), u)

    def program(self, expressions: Sequence[Expression]) -> Program:
        """For expressions that are evaluated many times."""
        return Program.of(expressions, dict(self.params, u=None), self._functions)

    def run(self, program: Program, u: Array) -> Array:
        rows = np.empty((len(program.results), u.size))
        for i, value in enumerate(program.run(u, self._functions)):
            rows[i] = value
        return rows

    @property
    def _functions(self) -> Functions:
        return FUNCTIONS | dict(self.distributions) if self.distributions else FUNCTIONS


# Levels at which a DGP is examined: an even grid, and both tails.
_TAIL = np.array([1e-6, 1e-5, 1e-4])
LEVELS = np.concatenate([_TAIL, np.linspace(0.001, 0.999, 999), 1 - _TAIL[::-1]])

LEAD_IN_STREAM = 4
_BISECTIONS = 48  # which find a level to 1e-14

# The days on which exceedances are compared with draws, and the pieces of a path that explodes.
EXAMINED_DAYS, _PIECE = 10_000, 200
# Of the exceedances that τ promises. With 2% more or fewer, Kupiec's test at 5% rejects less than
# 6% of samples that have 200 of them.
HARMLESS_SHARE = 0.02
_TIE = 1e-12  # the relative rounding by which a return may miss a quantile that it equals


@dataclass(frozen=True)
class Recursion(Dgp):
    """s_t = Σ_i φ_i s_{t−i} + Σ_j c_j z_jt, where the state s is a quantile or a variance.

    Among the `terms`, the lags of the state have the source "f". `text` is how the user wrote it.
    """

    terms: tuple[tuple[Regressor, Expression], ...]
    scope: Scope
    text: str = field(default="", kw_only=True, compare=False)

    has_equations = True

    @abstractmethod
    def series(self, u: Array, x: Mapping[str, Array]) -> Array:
        """y, from uniform draws and the exogenous series, all of shape (n,)."""

    @abstractmethod
    def quantiles(self, z: Array, tau: float) -> Array:
        """f_t(τ), shape (n + 1,), from the `inputs` z."""

    @abstractmethod
    def shortfalls(self, z: Array, tau: float) -> Array:
        """The mean of f_t(u) over the u beyond τ, shape (n + 1,)."""

    @abstractmethod
    def sparsity(self, z: Array, tau: float) -> Array:
        """∂f_t/∂u at τ, shape (n + 1,)."""

    @abstractmethod
    def quantiles_at(self, z: Array, days: slice) -> Callable[[Array], Array]:
        """The function that gives f_t(u_t) on those `days`, from a level for each."""

    @abstractmethod
    def deviations(self, z: Array) -> Array:
        """The standard deviation of f_t(u) over u, shape (n + 1,)."""

    @abstractmethod
    def functions_of_u(self, u: Array) -> Array:
        """All through which a draw enters y, shape (any, len(u))."""

    @abstractmethod
    def linear_equation(self, tau: float) -> Coefficients | None:
        """The linear equation that f_t(τ) follows, if there is one."""

    def root_equation(self, tau: float) -> Coefficients | None:
        """The linear equation of a moving f_t(τ)², if f has a square-root model's sign."""
        return None

    @abstractmethod
    def keeps_order(self, tau: float) -> bool:
        """Whether its coefficients alone show that f_t(u) − f_t(τ) has the sign of u − τ."""

    @property
    def is_monotone(self) -> bool:
        """Whether they show that f_t(u) never falls in u."""
        return False

    @abstractmethod
    def stability(self) -> Stability:
        """What can be said without simulating."""

    def draw(self, rng: np.random.Generator, size: int, x: Exogenous) -> Series:
        return self._driven_by(rng.random(size), x)

    def draw_after(self, lead_in: int, source: Stream, size: int, x: Exogenous) -> Series:
        """The lead-in has a stream of its own, which runs backwards: its length moves no draw."""
        if not lead_in:
            return self.draw(source.generator(), size, x)
        earlier = source.child(LEAD_IN_STREAM).generator().random(lead_in)[::-1]
        return self._driven_by(np.append(earlier, source.generator().random(size)), x)

    def _driven_by(self, u: Array, x: Exogenous) -> Series:
        for term in self.regressors:
            if term.has_domain and not np.isfinite(term.of(x[term.source])).all():
                raise NumericalError(f"{term} is undefined")
        y = self.series(np.maximum(u, LEAST_DRAW), x)
        return Series(y, x, _Drawn(self, y, x, u))

    @lru_cache(maxsize=4096)  # noqa: B019  (a study keeps its DGPs alive anyway)
    def truth_doubt(self, tau: float) -> str | None:
        """f_t(τ) is exceeded with the right chance if that happens just when u_t is beyond τ.

        So quantiles that cross only away from τ, or only rarely, raise no doubt.
        """
        if self.keeps_order(tau):
            return None
        days = crossed = tied = 0
        for path in _examined_paths(self) if is_built_in(self) else ():
            assert isinstance(path.truth, _Drawn)
            is_due = excess(path.truth.u[-path.y.size :], np.array(tau), tau) > 0
            beyond = excess(path.y, path.true_quantiles(tau)[:-1], tau)
            is_tie = np.abs(beyond) <= _TIE * np.abs(path.y)
            days += path.y.size
            tied += int(np.count_nonzero(is_due & is_tie))
            crossed += int(np.count_nonzero((is_due != (beyond > 0)) & ~is_tie))
        if not days:
            return "no pilot path shows that the DGP is monotone in u"
        if crossed + tied <= HARMLESS_SHARE * tail_probability(tau) * days:
            return None
        if tied > crossed:
            return "the DGP's returns often equal their τ-quantile"
        return "the DGP is not monotone in u, and f(τ) is not its τ-quantile"

    def inputs(self, y: Array, x: Mapping[str, Array]) -> Array:
        """Rows of length n + 1 from which the truth follows: here the regressors' values.

        Series that are stacked on a first axis keep it: here, in `quantiles` and in `shortfalls`.
        """
        *stack, size = y.shape
        rows = np.zeros((*stack, len(self.regressors), size + 1))
        for i, term in enumerate(self.regressors):
            past = x.get(term.source, y)[..., : max(size + 1 - term.lag, 0)]
            rows[..., i, term.lag :] = 1.0 if term.source == "1" else term.of(past)
        return rows

    def truth_of(self, y: Array, x: Exogenous) -> Truth:
        return Filtered(self, y, x)

    def describe(self) -> str:
        return self.text

    @property
    def param_names(self) -> set[str]:
        return {name for name, _ in self.scope.params}

    def has_shortfalls(self, tau: float) -> bool:
        if (subject := ("has a mean", tau)) not in self.worked_out:
            self.worked_out[subject] = tail_index(self.functions_of_u, upper=tau > 0.5) < 1
        return bool(self.worked_out[subject])

    @cached_property
    def regressors(self) -> list[Regressor]:
        """z: the intercept and the regressors in y and in exogenous series."""
        return [regressor for regressor, _ in self.terms if regressor.source != "f"]

    @cached_property
    def exogenous_names(self) -> list[str]:
        return list(dict.fromkeys(term.source for term in self.regressors if term.is_exogenous))

    @cached_property
    def has_fixed_lags(self) -> bool:
        """Whether φ is written without u."""
        return not any("u" in names(value) for term, value in self.terms if term.source == "f")

    def coefficients(self, u: Array) -> tuple[Array, Array]:
        """φ(u), shape (lags of the state, len(u)), and c(u), shape (regressors, len(u))."""
        rows = self.scope.run(self._program, u)
        order = len(rows) - len(self.regressors)
        return rows[:order], rows[order:]

    @cached_property
    def _program(self) -> Program:
        """The coefficient of each lag of the state, with 0 for one that is left out; then of z."""
        lags = {term.lag: value for term, value in self.terms if term.source == "f"}
        on_lags = [lags.get(lag + 1, 0.0) for lag in range(max(lags, default=0))]
        return self.scope.program(
            [*on_lags, *(value for term, value in self.terms if term.source != "f")]
        )

    @lru_cache(maxsize=64)  # noqa: B019  (the few that it keeps alive are small)
    def coefficients_at(self, tau: float) -> tuple[Array, Array]:
        """φ(τ) and c(τ) as vectors."""
        lags, slopes = self.coefficients(np.array([tau]))
        return lags.ravel(), slopes.ravel()

    def has_density(self, tau: float) -> bool:
        """Whether y moves with u at τ, and has neither a jump nor a kink there."""
        below, at, above = self.functions_of_u(tau + small_step(tau) * np.array([-1, 0, 1])).T
        left, right = at - below, above - at
        return bool(np.abs(left - right).max() < 1e-3 * np.abs(right).max())

    def identity(self) -> keys.Identity:
        samples = {name: sample.values for name, sample in self.scope.distributions}
        exogenous = {name: process.identity() for name, process in self.exogenous}
        return keys.recursion(self.terms, self.scope.params, samples, exogenous)


@dataclass(frozen=True, eq=False)
class Filtered(Truth):
    """The truth of the series y, if the `process` drew it."""

    process: Recursion
    y: Array
    x: Mapping[str, Array]

    @property
    def knows_quantiles(self) -> bool:
        return True

    def knows_shortfalls(self, tau: float) -> bool:
        return self.process.has_shortfalls(tau)

    def quantiles(self, tau: float) -> Array:
        return self.process.quantiles(self._inputs, tau)

    def shortfalls(self, tau: float) -> Array:
        return self.process.shortfalls(self._inputs, tau)

    def sparsity(self, tau: float) -> Array:
        return self.process.sparsity(self._inputs, tau)

    def distribution(self, aspect: Aspect, y: Array) -> Array:
        """The probability is the greatest u at which f_t(u) ≤ y_t, by bisection."""
        days = slice(self.y.size - y.size, self.y.size)
        if aspect == "sd":
            return self.process.deviations(self._inputs)[days]
        quantiles, levels = self.process.quantiles_at(self._inputs, days), np.full(y.size, 0.5)
        for step in 0.5 ** np.arange(2, _BISECTIONS):
            levels += np.where(quantiles(levels) <= y, step, -step)
        return levels

    @cached_property
    def _inputs(self) -> Array:
        return self.process.inputs(self.y, self.x)


@dataclass(frozen=True, eq=False)
class _Drawn(Filtered):
    """The truth of a series that the process did draw, from the uniform draws `u`."""

    u: Array


def _examined_paths(dgp: Recursion) -> Iterator[Series]:
    """One long path or, if that fails, those short ones that do not."""
    try:
        yield draw_path(dgp, EXAMINED_DAYS, _PIECE, seed=0)
    except NumericalError:
        for replication in range(EXAMINED_DAYS // _PIECE):
            with suppress(NumericalError):
                yield draw_path(dgp, _PIECE, 0, 0, replication)


def sides_of(tau: float, function: Callable[[Array], Array]) -> Array:
    """How each row of a function of u differs, at each level, from its value at τ.

    It is 1 where the row has moved the way that u has, −1 for the other way, and 0 for neither.
    """
    levels = LEVELS[np.abs(LEVELS - tau) > small_step(tau)]
    values = function(np.append(levels, tau))
    return np.sign(values[:, :-1] - values[:, -1:]) * np.sign(levels - tau)


def is_built_in(dgp: Dgp) -> bool:
    """Whether no part of it is a user's function, which only a run may call."""
    return all(one.has_equations for one in (dgp, *dict(dgp.exogenous).values()))


def small_step(tau: float) -> float:
    """The step in u of a numerical derivative at τ."""
    return 1e-6 * min(tau, 1 - tau)


def recursion(lags: Array, drive: Array, start: float) -> Array:
    """s_t = drive_t + Σ_i lags[i−1] s_{t−i} along the last axis; s = `start` before the first t."""
    size = drive.shape[-1]
    states, total = drive.reshape(-1, 1, size).copy(), 0.0
    for i, lag in reversed(list(enumerate(lags.tolist()))):  # too few for NumPy to be the quicker
        total += lag
        if i < size:
            states[:, 0, i] += start * total
    for row in states:  # several rows at once would be rounded differently
        filter_rows(lags, row, row)
    return states.reshape(drive.shape)


def signed_parts(equation: Coefficients) -> Coefficients:
    """The same equation in independent regressors, in which |y| is pos(y) + neg(y)."""
    parts: Coefficients = {}
    for regressor, value in equation.items():
        for part, sign in regressor.parts():
            parts[part] = parts.get(part, 0.0) + sign * value
    return parts
