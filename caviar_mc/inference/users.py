"""A user's density or test as a method, and what those functions are shown."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, InstanceOf

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction, parse_restriction
from caviar_mc.errors import InputError, NumericalError, StatisticAlone, under
from caviar_mc.inference.bootstrap import DrawnStatistic
from caviar_mc.inference.case import Case, Measure
from caviar_mc.inference.densities import DENSITIES, Density
from caviar_mc.inference.hypothesis import TestResult, covariance
from caviar_mc.inference.method import BOOTSTRAP, Densities, Method, Outcome
from caviar_mc.inference.needs import check_density
from caviar_mc.inference.restriction_tests import Wald
from caviar_mc.models.estimators import Fit
from caviar_mc.processes.process import Series
from caviar_mc.runtime.streams import Stream
from caviar_mc.runtime.user_function import Call, UserFunction, kind_of, number_in

_MOVES = 5  # of the null, under all of which a statistic that ignores it stays the same


@dataclass(frozen=True, eq=False)
class NullView:
    """The null hypothesis: R β = gamma, or if it is nonlinear, with both None, residual(β) = 0."""

    R: Array | None
    gamma: Array | None
    _restriction: Restriction = field(repr=False)

    @classmethod
    def _of(cls, null: Restriction) -> "NullView":
        return cls(null.R.copy(), null.gamma, null) if null.is_linear else cls(None, None, null)

    def residual(self, params: Any) -> Array:
        """Each equation's left side less its right, at `params`."""
        return self._restriction.residual(np.asarray(params, dtype=float))

    def jacobian(self, params: Any) -> Array:
        """The derivatives of that, with a row for each equation."""
        return self._restriction.jacobian(np.asarray(params, dtype=float)).copy()


class FitView:
    """A fitted CAViaR model."""

    def __init__(self, fit: Fit, series: Series, seed: Stream) -> None:
        self._fit, self._series, self._seed = fit, series, seed
        self._fit_under: Callable[[Restriction], Fit] = fit.restricted

    @classmethod
    def _of(cls, case: Case, seed: Stream, move: "_Move | None" = None) -> "FitView":
        """One whose restricted fits are the case's, and so serve other methods too."""
        view = FitView(case.fit(), case.series, seed)
        view._fit_under = (lambda null: case.fit(move(null))) if move else case.fit
        return view

    def __repr__(self) -> str:
        pairs = zip(self.names, self.params, strict=True)
        params = ", ".join(f"{name}={value:.4g}" for name, value in pairs)
        return f"{type(self).__name__}(tau={self.tau:g}, {params}, loss={self.loss:.6g})"

    @property
    def y(self) -> Array:
        """The returns that were fitted, shape (T,)."""
        return self._by_day(self._fit.sample.y)

    @property
    def tau(self) -> float:
        """The quantile level."""
        return self._fit.sample.tau

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients' names, in the order of `params`."""
        return self._fit.formula.names

    @property
    def params(self) -> Array:
        """The estimates, shape (k,)."""
        return self._fit.params.copy()

    @property
    def loss(self) -> float:
        """RQ, the sum of the check losses."""
        return self._fit.loss

    @property
    def quantiles(self) -> Array:
        """The fitted quantile f_t of each return."""
        return self._by_day(self._fit.quantiles)

    @property
    def residuals(self) -> Array:
        """y_t − f_t."""
        return self._by_day(self._fit.residuals)

    @property
    def gradient(self) -> Array:
        """∂f_t/∂β, shape (T, k)."""
        return self._by_day(self._fit.gradient)

    def _by_day(self, values: Array) -> Array:
        """A copy. A system's series, which lie end to end, get the second axis."""
        if (count := self._fit.sample.series_count) > 1:
            return np.stack(np.split(values, count), axis=1)
        return values.copy(order="K")

    def covariance(self, density: Any = None, **settings: Any) -> Array:
        """The covariance of the estimates, by a `density`: its name, or a function."""
        densities: Densities = DENSITIES
        if callable(density):
            function = UserFunction.live(density, "density")
            density = function.name
            densities = {function.name: PluginChoice(function, PluginDensity)}
        if "bootstrap" in settings:
            raise InputError("standard errors take no bootstrap", ("bootstrap",))
        chosen = Wald.of(settings | {"density": density}, densities).density
        check_density(chosen, self.tau, self._fit.sample.y.size, self._series.dgp)
        return covariance(self._fit, chosen, self._series, self._seed)

    def restricted(self, null: Any) -> "FitView":
        """The fit under a null: a test's `null`, words such as "b2 = b3", or {"R", "gamma"}.

        >>> import caviar_mc as cm
        >>> fit = cm.fit(cm.simulate("norm(u) * (1 + 0.3 * abs(y[t-1]))", 500))
        >>> fit.restricted("b2 = b3").loss >= fit.loss
        True
        """
        if null is None:
            raise InputError("there is no restriction to fit under; give one, such as b2 = b3")
        if isinstance(null, NullView) and null.R is None:
            restriction = null._restriction
        else:
            if hasattr(null, "R") and hasattr(null, "gamma"):
                null = {"R": null.R, "gamma": null.gamma}
            with under("restriction"):
                restriction = parse_restriction(null, self.names)
        view = FitView(self._fit_under(restriction), self._series, self._seed)
        view._fit_under = self._fit_under
        return view


@dataclass(frozen=True)
class _Move:
    """A bootstrap's draws test not the `stated` null, but one that is true of them: `moved`."""

    stated: Restriction
    moved: Restriction

    def __call__(self, written: Restriction) -> Restriction:
        """A restriction that a function spells out, moved as far as it repeats the stated null.

        Its equation w′β = c does so if w′ = a′R and c = a′γ for some a. Then c becomes a′γ*.
        """
        if written in (self.stated, self.moved):
            return self.moved
        if not (written.is_linear and self.stated.is_linear):
            return written
        a = written.R @ np.linalg.pinv(self.stated.R)
        repeats = np.isclose(a @ self.stated.R, written.R).all(axis=1)
        repeats &= np.isclose(a @ self.stated.gamma, written.gamma, rtol=1e-9, atol=1e-14)
        values = np.where(repeats, a @ self.moved.gamma, written.gamma)
        return replace(written, values=tuple(values.tolist()))


@dataclass(frozen=True)
class _InDraws:
    """A test's statistic in the draws of a bootstrap of the `stated` null."""

    test: "PluginTest"
    stated: Restriction

    def statistic(self, case: Case, null: Restriction | None, seed: Stream) -> tuple[float, int]:
        assert null is not None
        return self.test.statistic(case, null, seed, _Move(self.stated, null))


class PluginDensity(Density):
    call: InstanceOf[Call] = Field(exclude=True)

    def estimate(self, fit: Fit, series: Series, seed: Stream) -> Array:
        returned = self.call(FitView(fit, series, seed), seed=seed)
        density = self.call.series(returned, fit.sample.y.size, "a density for each return")
        self.call.finite(density)
        return density


class PluginTest(Method):
    """A user's test. Its null is the restriction; without one, that the model is right."""

    call: InstanceOf[Call]

    takes: ClassVar[tuple[str, ...]] = BOOTSTRAP

    @property
    def title(self) -> str:
        return f"your test {self.call.describe()}"

    @property
    def takes_restriction(self) -> bool:
        return not self.forecasters

    @property
    def includes_alpha(self) -> bool:
        return not self.bootstrap  # its p-value may be a rank

    @property
    def has_one_null_distribution(self) -> bool:
        return False  # its statistic may have a sign, or be a count

    def apply(self, case: Case, null: Restriction | None, seed: Stream) -> Outcome:
        statistic, p_value = self._read(self._returned(case, null, seed))
        if p_value is None:
            remedy = "return (statistic, p_value), or rank it with a bootstrap of, say, 199 draws"
            raise self.call.misuse(f"returns a statistic alone; {remedy}", StatisticAlone)
        return Outcome(TestResult(statistic, null.df if null else 0, p_value))

    def statistic(
        self, case: Case, null: Restriction | None, seed: Stream, move: _Move | None = None
    ) -> tuple[float, int]:
        returned = self._returned(case, null, seed, move)
        return self._read(returned)[0], null.df if null else 0

    def measure(self, case: Case, null: Restriction | None) -> Measure:
        return DrawnStatistic.of(_InDraws(self, null) if null else self, null, self.draws(case))

    def flaw(self, case: Case, null: Restriction | None, seed: Stream) -> str | None:
        """Why its bootstrap would have no power, if its statistic stays when the null moves."""
        if not (self.bootstrap and self.takes_restriction and null):
            return None
        statistic, params = self.statistic(case, null, seed)[0], case.fit().params
        for shares in np.random.default_rng(0).uniform(size=(_MOVES, params.size)):
            try:
                moved = null.through(shares * params)
                if self.statistic(case.afresh(), moved, seed, _Move(null, moved))[0] != statistic:
                    return None
            except NumericalError:
                return None
        return (
            f"{self.test} ({self.call.function.where}) gives the same statistic whatever "
            "null.gamma is, so its bootstrap has no power against the restriction. The draws "
            "resemble the data, and null.gamma is moved to what is true of them: use "
            "null.R @ fit.params - null.gamma, or fit.restricted(null). A test of the model "
            "itself needs no restriction"
        )

    def explain(self, case: Case, null: Restriction | None, seed: Stream) -> Iterator[str]:
        yield from super().explain(case, null, seed)
        if not self.forecasters:
            yield f"code: {self.call.function.where}"

    def _returned(
        self, case: Case, null: Restriction | None, seed: Stream, move: _Move | None = None
    ) -> Any:
        view = null and NullView._of(null)
        return self.call(FitView._of(case, seed, move), view, seed=seed)

    def _read(self, returned: Any) -> tuple[float, float | None]:
        """The statistic, and the p-value if there is one. SciPy's results have both."""
        if hasattr(returned, "statistic"):
            p_value = getattr(returned, "p_value", getattr(returned, "pvalue", None))
            returned = returned.statistic if p_value is None else (returned.statistic, p_value)
        if isinstance(returned, np.ndarray) and returned.shape == (2,):
            returned = tuple(returned)
        is_pair = isinstance(returned, tuple | list) and len(returned) == 2
        values = [number_in(part) for part in (returned if is_pair else [returned])]
        numbers = [value for value in values if value is not None]
        if len(numbers) < len(values):
            expected = "(statistic, p_value) or a statistic, as single numbers"
            raise self.call.misuse(f"must return {expected}, but returned {kind_of(returned)}")
        if is_pair and np.asarray(returned[1]).dtype == bool:
            raise self.call.misuse(
                "returned True or False as its p-value; return the p-value itself, which the "
                "table compares with each α"
            )
        if is_pair and (numbers[1] < 0 or numbers[1] > 1):
            cause = f"returned a p-value outside [0, 1]: {numbers[1]:.6g}"
            raise self.call.misuse(f"{cause}; the statistic comes first")
        self.call.finite(np.array(numbers))
        return numbers[0], numbers[1] if is_pair else None


@dataclass(frozen=True)
class PluginChoice:
    """A function's entry in the table of tests or of densities. Its settings may name `params`."""

    function: UserFunction
    kind: type[Density | Method]
    params: Collection[str] = ()

    @property
    def where(self) -> str:
        return self.function.where

    def setting_names(self) -> list[str]:
        return [*self.kind.setting_names(), *self.function.types]

    def parse(self, given: Mapping[str, Any]) -> Any:
        ours = {key: value for key, value in given.items() if key in self.kind.setting_names()}
        theirs = {key: value for key, value in given.items() if key not in ours}
        return self.kind.parse(ours | {"call": self.function.call(theirs, self.params)})

    def of(self, given: Mapping[str, Any], densities: Densities) -> Method:
        method: Method = self.parse(given)
        return method
