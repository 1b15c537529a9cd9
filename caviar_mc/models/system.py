"""The model of several series of White, Kim & Manganelli (2015): f_t = c + A |y_{t−1}| + B f_{t−1}.

Its sample is the series laid end to end. So a fit's residuals and gradient have a row for each day
of each series, its loss is the sum of theirs, and whatever reads only those serves as it is.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations
from typing import Self

import numpy as np

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.equations.terms import INTERCEPT, Regressor
from caviar_mc.errors import InputError
from caviar_mc.models.caviar import Caviar
from caviar_mc.models.equation import first_dependent_row
from caviar_mc.models.estimators import Fit
from caviar_mc.models.formula import (
    LAG_BOUND,
    WHOLE_RANGE,
    Formula,
    Init,
    LagRange,
    Sample,
    check_regressors,
)
from caviar_mc.models.linear import EQUATIONS, parse_equation
from caviar_mc.models.solver import system_loss, system_search
from caviar_mc.models.solver.subspace import allowed
from caviar_mc.models.solver.system_loss import SystemData, system_gradient, system_path
from caviar_mc.models.solver.system_search import largest_root, search_system
from caviar_mc.models.solver.vectors import nearest_zero
from caviar_mc.processes.calibrated_system import CalibratedSystem
from caviar_mc.processes.filters import filter_rows
from caviar_mc.processes.process import Dgp
from caviar_mc.processes.recursion import signed_parts
from caviar_mc.processes.system import System
from caviar_mc.runtime.compilation import Indices
from caviar_mc.runtime.streams import Stream

ALONE = parse_equation(EQUATIONS["sav"])  # the model of each series, where nothing spills over
_ROUNDING = 1e-12  # relative, of a true coefficient
# Of a series' variance, left by a regression on the others. It is that of a correlation of
# 0.99995, which one price in two files reaches, and two assets do not.
_OWN_SHARE = 1e-4
_UNLIKE_SIZES = 20  # no two assets' returns differ so; percent and fractions differ by 100


@dataclass(frozen=True, eq=False)
class SystemSample(Sample):
    """y is the `parts` end to end. Each part starts as it would alone."""

    parts: tuple[Sample, ...]

    @classmethod
    def of_parts(cls, parts: tuple[Sample, ...]) -> Self:
        first = parts[0]
        y = np.concatenate([part.y for part in parts])
        return cls(y, first.tau, first.init, first.initial, {}, first.before, parts)

    @property
    def series_count(self) -> int:
        return len(self.parts)

    @property
    def starts(self) -> tuple[float, ...]:
        return tuple(part.initial for part in self.parts)

    def continued(self, y: Array, x: Mapping[str, Array]) -> Self:
        """`x` has the series after the first, in their order."""
        pairs = zip(self.parts, (y, *x.values()), strict=True)
        return self.of_parts(tuple(part.continued(longer, {}) for part, longer in pairs))

    @cached_property
    def data(self) -> SystemData:
        y = self.y.reshape(len(self.parts), -1)
        inputs = np.ones((len(y) + 1, y.shape[1]))
        np.abs(y[:, :-1], out=inputs[1:, 1:])
        inputs[1:, 0] = [abs(part.before["y"]) for part in self.parts]
        initial, zeros = np.array([part.initial for part in self.parts]), np.zeros(len(y))
        if self.pinned:
            inputs[:, 0] = 0
            return SystemData(y, self.tau, inputs, zeros, initial)
        return SystemData(y, self.tau, inputs, initial, zeros)


def _of_system(sample: Sample) -> SystemSample:
    assert isinstance(sample, SystemSample)
    return sample


@dataclass(frozen=True)
class SystemFormula(Formula):
    """β is c, then A and B by rows: a21 is the effect of the first series on the second."""

    series: tuple[str, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:  # type: ignore[override]
        numbers = range(1, self.n + 1)
        slopes = (f"{matrix}{i}{j}" for matrix in "ab" for i in numbers for j in numbers)
        return (*(f"c{i}" for i in numbers), *slopes)

    @property
    def n(self) -> int:
        return len(self.series)

    @property
    def series_names(self) -> tuple[str, ...]:
        return self.series

    @cached_property
    def own_places(self) -> Indices:
        """The places in β of each series' b0, b1 and b2 in the model `ALONE`; shape (n, 3)."""
        n = self.n
        return np.array([(i, n + n * n + i * (n + 1), n + i * (n + 1)) for i in range(n)])

    def sample(self, y: Array, x: Mapping[str, Array], tau: float, init: Init) -> SystemSample:
        returns = (y, *(x[name] for name in self.series[1:]))
        return SystemSample.of_parts(tuple(Sample.of(one, tau, init) for one in returns))

    def quantiles(self, params: Array, sample: Sample) -> Array:
        return system_path(params, _of_system(sample).data)

    def gradient(self, params: Array, sample: Sample, path: Array | None = None) -> Array:
        path = self.quantiles(params, sample) if path is None else path
        return system_gradient(params, _of_system(sample).data, path.reshape(self.n, -1)).T

    def separates(self, restriction: Restriction | None) -> bool:
        """Whether the null says only that nothing spills over. Each series is then fitted alone."""
        return restriction is not None and _separates(self, restriction)

    def search(self, sample: Sample, restriction: Restriction | None, lag_range: LagRange) -> Array:
        whole, separate = _of_system(sample), np.zeros(len(self.names))
        separate[self.own_places] = [ALONE.search(part, None, lag_range) for part in whole.parts]
        if self.separates(restriction):
            return separate
        return search_system(whole.data, separate, allowed(restriction, separate.size))

    @property
    def kernels(self) -> tuple[object, ...]:
        return (*ALONE.kernels, system_loss, system_search)

    def slack(self, params: Array) -> float:
        return LAG_BOUND - largest_root(params, self.n)

    def unidentified(self, sample: Sample) -> str | None:
        row = first_dependent_row(_of_system(sample).data.inputs, np.arange(self.n + 1), 1)
        return None if row < 0 else f"a1{row}"

    def check_regressors(self, sample: Sample) -> None:
        for name, part in zip(self.series, _of_system(sample).parts, strict=True):
            try:
                check_regressors(ALONE, part)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        y = sample.y.reshape(self.n, -1)
        for what, rows in {"absolute returns": np.abs(y[:, :-1]), "returns": y}.items():
            if found := _collinear(rows):
                *others, last = (self.series[i] for i in found)
                raise InputError(
                    f"the {what} of {last} are collinear with those of {' and '.join(others)}, as "
                    "when a series is given twice; leave one of them out"
                )

    def check_lag_range(self, lag_range: LagRange) -> None:
        raise InputError(f"it is for one series; the roots of a system's B stay within {LAG_BOUND}")

    def warnings(self, sample: Sample) -> Iterator[str]:
        sizes = dict(zip(self.series, sample.y.reshape(self.n, -1).std(axis=1), strict=True))
        small, *_, large = sorted(sizes, key=sizes.__getitem__)
        if (ratio := sizes[large] / sizes[small]) > _UNLIKE_SIZES:
            yield (
                f"The returns of {large} are {ratio:,.0f} times as large as those of {small}. The "
                f"loss is their sum, so {small} hardly counts in the fit; give both the same units."
            )

    def true_params(self, dgp: Dgp, tau: float) -> Array | None:
        return _true_params(dgp, tau) if isinstance(dgp, System) else None

    def nests(self, dgp: Dgp, tau: float) -> bool:
        return self.true_params(dgp, tau) is not None

    @property
    def why_no_null_process(self) -> None:
        return None

    def null_process(self, sample: Sample, lag_range: LagRange) -> CalibratedSystem:
        """Each series is calibrated alone, so nothing spills over in the draws."""
        return _calibrated(self, sample.y.tobytes(), sample.tau > 0.5)

    def equation(self, tau: float | None = None) -> str:
        return f"c + A |y[t-1]| + B f[t-1], for y = ({', '.join(self.series)})"

    def identity(self) -> keys.Identity:
        return keys.system_formula(self.n)


def _collinear(rows: Array) -> tuple[int, ...] | None:
    """The fewest rows of which the last is a linear function of the others, but for rounding."""
    correlation = np.asarray(np.corrcoef(rows))
    for size in range(2, len(rows) + 1):
        for *others, last in combinations(range(len(rows)), size):
            with_last = correlation[last, others]
            explained = with_last @ np.linalg.solve(correlation[np.ix_(others, others)], with_last)
            if 1 - explained < _OWN_SHARE:
                return (*others, last)
    return None


@lru_cache(maxsize=1)  # cells that differ in τ alone share a path, and so this
def _calibrated(formula: SystemFormula, y: bytes, is_upper: bool) -> CalibratedSystem:
    """The null process of a system, which depends on τ only through its tail."""
    returns, tau = np.frombuffer(y).reshape(formula.n, -1).copy(), 0.75 if is_upper else 0.25
    processes = [ALONE.null_process(Sample.of(one, tau), WHOLE_RANGE) for one in returns]
    parts = dict(zip(formula.series, processes, strict=True))
    return CalibratedSystem.of(parts, returns, formula.own_places, len(formula.names))


@lru_cache(maxsize=16)
def _separates(formula: SystemFormula, restriction: Restriction) -> bool:
    own = formula.own_places.ravel()
    has_all = restriction.is_linear and restriction.df == len(formula.names) - own.size
    return has_all and not restriction.R[:, own].any() and not restriction.gamma.any()


@lru_cache(maxsize=64)
def _true_params(dgp: System, tau: float) -> Array | None:
    lags, slopes = (one[..., 0] for one in dgp.coefficients(np.array([tau])))
    n, rounding = len(dgp.names), _ROUNDING * np.abs(slopes).max(initial=0)
    if lags[1:].any():
        return None
    c, A = np.zeros(n), np.zeros((n, n))
    for i in range(n):
        pairs = zip(dgp.z, slopes.tolist(), strict=True)
        parts = signed_parts({term: slope for (owner, term), slope in pairs if owner == i})
        c[i] = parts.pop(INTERCEPT, 0.0)
        for j, name in enumerate(dgp.names):
            A[i, j], down = (parts.pop(part, 0.0) for part, _ in Regressor(name, 1).parts())
            if abs(A[i, j] - down) > rounding:
                return None
        if any(abs(slope) > rounding for slope in parts.values()):
            return None
    return np.concatenate([c, A.ravel(), lags[0].ravel()]) + 0.0


class SeparateFit(Fit):
    """A fit in which nothing spills over."""

    formula: SystemFormula

    def gradient_of_equation(self, i: int) -> Array:
        """∂f_it in the coefficients of equation i, shape (2n + 1, T). Its own three come first."""
        data, n = _of_system(self.sample).data, self.formula.n
        order = [i, *(j for j in range(n) if j != i)]
        rows = np.empty((2 * n + 1, data.y.shape[1]))
        rows[0], rows[1::2] = data.inputs[0], data.inputs[1:][order]
        rows[2::2, 0] = data.before[order]
        rows[2::2, 1:] = self.quantiles.reshape(n, -1)[order, :-1]
        filter_rows(self.params[self.formula.own_places[i, 1:2]], rows, rows)
        return rows

    @cached_property
    def interpolated(self) -> Indices:
        """Each series has its own, whatever the sizes of the others' residuals."""
        rows = self.residuals.reshape(self.sample.series_count, -1)
        places = np.empty((len(rows), len(ALONE.names)), np.int64)
        for row, own in zip(rows, places, strict=True):
            nearest_zero(row, own)
        return (places + rows.shape[1] * np.arange(len(rows))[:, None]).ravel()


@dataclass(frozen=True)
class SystemModel(Caviar):
    """A system's model. Its free fit is dear, and a score test has no use for that fit."""

    formula: SystemFormula

    fits_on_demand = True

    def fit(self, sample: Sample, restriction: Restriction | None, seed: Stream) -> Fit:
        fit = super().fit(sample, restriction, seed)
        if not self.formula.separates(restriction):
            return fit
        return SeparateFit(self.formula, sample, fit.params, restriction, self.estimator, seed)
