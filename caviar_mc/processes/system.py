"""Several series, each with an equation like the paper's, which may use the others' past.

At every level u the quantiles follow one recursion,

    f_t(u) = Σ_l B_l(u) f_{t−l}(u) + C(u) z_t,

with z the intercept and the regressors in past returns. Series i takes y_it = f_it(u_it), so all
past quantiles in its equation stand at its own draw. A copula ties a day's draws. Before the first
draw the returns are 0, and every f(u) = Φ⁻¹(u).

In a `Series`, the first is y, and the others stand in x by name.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from keyword import iskeyword
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from caviar_mc import keys, limits
from caviar_mc.arrays import Array
from caviar_mc.equations.coefficients import FUNCTIONS
from caviar_mc.equations.syntax import lag_source, parse, plain, walk
from caviar_mc.equations.terms import Regressor
from caviar_mc.errors import InputError, NumericalError, suggest, under
from caviar_mc.processes.copula import Copula
from caviar_mc.processes.draws import layout
from caviar_mc.processes.process import (
    EXPLODED,
    EXPLODING,
    OWN_NAMES,
    Dgp,
    Exogenous,
    Series,
    Stability,
    Truth,
)
from caviar_mc.processes.recursion import (
    EXAMINED_DAYS,
    HARMLESS_SHARE,
    LEAD_IN_STREAM,
    LEVELS,
    Recursion,
    Scope,
)
from caviar_mc.processes.system_draws import by_shared_filters, by_stored_history, quantile_paths
from caviar_mc.processes.tails import excess, tail_probability
from caviar_mc.runtime.settings import Settings
from caviar_mc.runtime.streams import Stream

QUANTILE_OF = "f_"  # before the name of a series
_RESERVED = (*OWN_NAMES, "tau", "T")
_ROUNDING = 1e-9  # by which a unit root may seem smaller


class SystemEquations(Settings):
    """Two to four series, whose quantiles may depend on each other's past."""

    series: dict[str, Any]
    """name: its quantile at level u. f[t-1] is its own past quantile, and f_NAME[t-1] another's."""
    copula: dict[str, Any] | None = None
    """{correlation, df}: it ties the series' draws u. Without it they are independent."""


def checked_names(written: Collection[str], params: Collection[str] = ()) -> tuple[str, ...]:
    """The names of a system's series, as equations read them."""
    if not 2 <= len(written) <= limits.SERIES:
        raise InputError(f"a system has from 2 to {limits.SERIES} series, not {len(written)}")
    names: list[str] = []
    for given in written:
        name = plain(given)
        if name.startswith(QUANTILE_OF):
            raise InputError(f"{QUANTILE_OF}NAME is the quantile of a series; rename it", (given,))
        if not name.isidentifier() or iskeyword(name) or name in _RESERVED:
            raise InputError("this cannot name a series; choose another, such as bank", (given,))
        if name in (*names, *params, *FUNCTIONS):
            cause = "this already names a series, a param or a function; choose another"
            raise InputError(cause, (given,))
        names.append(name)
    return tuple(names)


@dataclass(frozen=True)
class System(Dgp):
    """Each of the `equations` calls its own series y, and its own quantile f.

    `z` lists every equation's regressors in turn. Arrays of coefficients end in an axis of levels.
    """

    names: tuple[str, ...]
    equations: tuple[Recursion, ...]
    copula: Copula

    has_equations = True

    @classmethod
    def parse(
        cls,
        given: Mapping[str, Any],
        scope: Scope,
        parse_equation: Callable[[str, list[str], str], Dgp],
    ) -> Self:
        """`parse_equation` takes a series' name, the other sources of lags, and the text."""
        written, params = SystemEquations.parse(given), dict(scope.params)
        equations = []
        with under("series"):
            names = checked_names(written.series, params)
            for name, text in zip(names, written.series.values(), strict=True):
                with under(name):
                    sources = _other_sources(name, names, text)
                    equations.append(_checked(parse_equation(name, sources, text)))
        with under("copula"):
            copula = Copula.parse(written.copula, len(names), params)
        return cls(names, tuple(equations), copula)

    # What it is

    def identity(self) -> keys.Identity:
        equations = [one.identity() for one in self.equations]
        return keys.system(self.names, equations, self.copula.correlation, self.copula.df)

    def describe(self) -> str:
        pairs = zip(self.names, self.equations, strict=True)
        equations = "; ".join(f"{name}: {one.describe()}" for name, one in pairs)
        return f"{equations}; with {self.copula.describe()}"

    @property
    def param_names(self) -> set[str]:
        return set(self.copula.param_names).union(*(one.param_names for one in self.equations))

    @property
    def series_names(self) -> tuple[str, ...]:
        return self.names

    def has_shortfalls(self, tau: float) -> bool:
        """None are computed for a system."""
        return False

    @cached_property
    def z(self) -> list[tuple[int, Regressor]]:
        """Each regressor with the number of its equation. Its source is 1, or a series' name."""
        return [
            (i, replace(term, source=self.names[i]) if term.source == "y" else term)
            for i, equation in enumerate(self.equations)
            for term, _ in equation.terms
            if self._quantile_in(term, i) is None
        ]

    def coefficients(self, u: Array, wanted: Collection[int] | None = None) -> tuple[Array, Array]:
        """B(u), shape (lags, n, n, levels), and C(u), shape (len(z), levels).

        Those of an equation that is not `wanted` are left at 0.
        """
        n, slopes = len(self.names), []
        lags = np.zeros((self._order, n, n, u.size))
        for i, equation in enumerate(self.equations):
            rows: Array = np.zeros((len(equation.terms), u.size))
            if wanted is None or i in wanted:
                rows = equation.scope.evaluate([value for _, value in equation.terms], u)
            for (term, _), row in zip(equation.terms, rows, strict=True):
                if (j := self._quantile_in(term, i)) is None:
                    slopes.append(row)
                else:
                    lags[term.lag - 1, i, j] += row
        return lags, np.reshape(slopes, (-1, u.size))

    def _quantile_in(self, term: Regressor, equation: int) -> int | None:
        """The number of the series whose past quantile the term is, if it is one."""
        if term.source.startswith(QUANTILE_OF):
            return self.names.index(term.source.removeprefix(QUANTILE_OF))
        return equation if term.source == "f" else None

    @cached_property
    def _order(self) -> int:
        terms = [term for one in self.equations for term, _ in one.terms]
        return max((one.lag for one in terms if self._quantile_in(one, 0) is not None), default=1)

    @cached_property
    def _on_grid(self) -> tuple[Array, Array]:
        return self.coefficients(LEVELS)

    # Its paths

    def draw(self, rng: np.random.Generator, size: int, x: Exogenous) -> Series:
        return self._driven_by(self.copula.draw(rng, size))

    def draw_after(self, lead_in: int, source: Stream, size: int, x: Exogenous) -> Series:
        """As for one series, the lead-in runs backwards, so that its length moves no draw."""
        u = self.copula.draw(source.generator(), size)
        if lead_in:
            earlier = self.copula.draw(source.child(LEAD_IN_STREAM).generator(), lead_in)
            u = np.hstack([earlier[:, ::-1], u])
        return self._driven_by(u)

    def _driven_by(self, u: Array) -> Series:
        y = self.series(u)
        if not np.abs(y).max() < EXPLODED:
            raise NumericalError(EXPLODING)
        return Series(y[0], dict(zip(self.names[1:], y[1:], strict=True)), JointTruth(self, y))

    def series(self, u: Array) -> Array:
        """y from the draws u, both of shape (n, size)."""
        pairs = zip(u, self._reached_from, strict=True)
        at_draws = [self.coefficients(draws, wanted) for draws, wanted in pairs]
        slopes, y = np.array([one for _, one in at_draws]), np.empty(u.shape)
        if self._has_fixed_lags and not any(np.ptp(one, axis=-1).any() for one, _ in at_draws):
            fixed = np.ascontiguousarray(self._on_grid[0][..., 0])
            by_shared_filters(fixed, slopes, *self._layout, ndtri(u), y)
        else:
            lags = np.array([one for one, _ in at_draws])
            by_stored_history(lags, slopes, *self._layout, ndtri(u), y)
        return y

    def quantiles(self, y: Array, tau: float) -> Array:
        """f_t(τ) of every series on each day of y and the next, shape (n, size + 1)."""
        lags, slopes = (one[..., 0].copy() for one in self.coefficients(np.array([tau])))
        return quantile_paths(lags, slopes, *self._layout, ndtri(tau), y)

    @cached_property
    def _layout(self) -> tuple[Array, Any]:
        """The table of `z` for the kernels, and the equation of each."""
        table, _ = layout([term for _, term in self.z], self.names[1:], 0, {})
        return table, np.array([i for i, _ in self.z], dtype=np.int64)

    @cached_property
    def _has_fixed_lags(self) -> bool:
        return not np.ptp(self._on_grid[0], axis=-1).any()

    @cached_property
    def _reached_from(self) -> list[list[int]]:
        """For each series, the equations that it needs at its own draws: they are costly."""
        n = len(self.names)
        links = np.eye(n)
        for i, equation in enumerate(self.equations):
            for term, _ in equation.terms:
                if (j := self._quantile_in(term, i)) is not None:
                    links[i, j] = 1
        return [np.flatnonzero(row).tolist() for row in np.linalg.matrix_power(links, n)]

    # Whether it is monotone in u, and stable

    @lru_cache(maxsize=256)  # noqa: B019  (a study keeps its DGPs alive anyway)
    def truth_doubt(self, tau: float) -> str | None:
        """On a pilot path, f_it(τ) must be exceeded just when u_it is beyond τ."""
        u = self.copula.draw(Stream(0).generator(), EXAMINED_DAYS)
        y = self.series(u)
        if not np.abs(y).max() < EXPLODED:
            return "no pilot path shows that the DGP is monotone in u"
        is_due = excess(u, np.array(tau), tau) > 0
        is_beyond = excess(y, self.quantiles(y, tau)[:, :-1], tau) > 0
        for name, share in zip(self.names, (is_due != is_beyond).mean(axis=1), strict=True):
            if share > HARMLESS_SHARE * tail_probability(tau):
                return f"{name} does not rise with u, and f(τ) is not its τ-quantile"
        return None

    def stability(self) -> Stability:
        """E|y_t| is bounded if max |B(u)| + E|A(u)| has its roots inside the unit circle.

        Here A holds the slopes on returns, and both matrices are summed over the lags.
        """
        lags, slopes = self._on_grid
        n, size = len(self.names), len(self.names) * self._order
        companions = np.tile(np.eye(size, k=-n), (1 if self._has_fixed_lags else LEVELS.size, 1, 1))
        companions[:, :n] = np.hstack(list(lags)).transpose(2, 0, 1)[: len(companions)]
        radius = np.abs(np.linalg.eigvals(companions)).max()
        conditions = [f"largest root of the coefficients on f: {radius:.4g} (needs < 1)"]
        bound = np.abs(lags).max(axis=-1).sum(axis=0)
        for (i, term), row in zip(self.z, np.abs(slopes), strict=True):
            if term.lag and term.power >= 1:
                mean = np.diff(LEVELS) @ (row[1:] + row[:-1]) / (2 * np.ptp(LEVELS))
                bound[i, self.names.index(term.source)] += mean
        gain = np.abs(np.linalg.eigvals(bound)).max()
        is_driven = {i for i, term in self.z if not term.lag} == set(range(n))  # else y may die out
        has_means = all(one.has_shortfalls(tau) for one in self.equations for tau in (0.25, 0.75))
        if all(term.power <= 1 for _, term in self.z):
            conditions.append(
                f"largest root of the mean absolute slopes: {gain:.4g} (< 1 suffices)"
            )
            if is_driven and has_means and gain < 1 - _ROUNDING:
                return Stability(
                    True, "the mean size of every series is bounded", tuple(conditions)
                )
        return Stability(None, "the conditions do not decide", tuple(conditions))


def _other_sources(own: str, names: tuple[str, ...], text: object) -> list[str]:
    """What the equation of the series `own` may take lags of, besides itself and f."""
    if not isinstance(text, str):
        raise InputError(f"give an equation in u, as in norm(u) * (1 + 0.3 * abs({own}[t-1]))")
    sources = [name for name in names if name != own] + [QUANTILE_OF + name for name in names]
    for source in filter(None, map(lag_source, walk(parse(text)))):
        if source == "y":
            raise InputError(f"in a system, call each series by its name, as in {own}[t-1]")
        if source not in (own, "f", *sources):
            raise InputError(f"there is no series '{source}'; {suggest(source, [own, *sources])}")
    return sources


def _checked(equation: Dgp) -> Recursion:
    """To the parser the other sources were exogenous, and so could take more forms."""
    assert isinstance(equation, Recursion)
    for term, _ in equation.terms:
        if term.source.startswith(QUANTILE_OF) and term != Regressor(term.source, term.lag):
            raise InputError(f"{term} cannot be a regressor; a past quantile enters as it is")
        if term.has_domain:
            cause = "a return can be negative or zero; use abs, pos, neg or their roots"
            raise InputError(f"{term} cannot be a regressor: {cause}")
    return equation


@dataclass(frozen=True, eq=False)
class JointTruth(Truth):
    """The truth of the series y, shape (n, size). Like a `Series`, it puts the first in front."""

    process: System
    y: Array

    @property
    def knows_quantiles(self) -> bool:
        return True

    def quantiles(self, tau: float) -> Array:
        return self.quantiles_of_all(tau)[0]

    def quantiles_of_all(self, tau: float) -> Array:
        return self.process.quantiles(self.y, tau)
