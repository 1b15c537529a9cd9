"""From what a user writes to a data-generating process.

An equation in u is the paper's quantile process. A mapping is a GARCH, unless it names a `process`
of the user's own.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field, field_validator

from caviar_mc import limits
from caviar_mc.equations.coefficients import FUNCTIONS
from caviar_mc.equations.syntax import Expression, lag_source, names, parse, plain, walk
from caviar_mc.equations.terms import Regressor, Terms, expand
from caviar_mc.errors import InputError, suggest, under
from caviar_mc.processes.garch import ERROR, Garch, GarchWithMean
from caviar_mc.processes.process import OWN_NAMES, Dgp
from caviar_mc.processes.quantile_process import QuantileProcess
from caviar_mc.processes.recursion import LEVELS, Recursion, Scope
from caviar_mc.runtime.settings import Number, Settings, unknown

Written = str | Mapping[str, Any]
# The user's own processes by name. Each is made from its settings and the values of the params.
Processes = Mapping[str, Callable[[Mapping[str, Any], Mapping[str, float]], Dgp]]


class GarchEquations(Settings):
    """A GARCH or GJR process: y[t] is the mean, plus the innovation times the variance's root."""

    mean: str | None = None
    """As in: 0.5 * y[t-1]. In it and in the variance, e[t-1] is y[t-1] less its mean."""
    variance: str
    """h[t], as in: 0.05 + 0.9 * h[t-1] + 0.05 * y[t-1]^2"""
    innovation: str = "norm(u)"
    """Its quantile function, as in: skew_student(u, 5, -0.5)"""

    @field_validator("*", mode="before")
    @classmethod
    def _as_text(cls, given: Any) -> Any:
        return repr(given) if type(given) in (int, float) else given


def _usable_names(given: dict[str, Any], taken: Collection[str], example: str) -> dict[str, Any]:
    for name in given:
        if plain(name) in taken or not plain(name).isidentifier():
            raise InputError(
                f"this name cannot be used; choose another, such as {example}", (name,)
            )
    return {plain(name): value for name, value in given.items()}


Distributions = Annotated[
    dict[str, Annotated[tuple[Number, ...], Field(min_length=2)]],
    AfterValidator(lambda given: _usable_names(given, [*OWN_NAMES, *FUNCTIONS], "shock")),
]
ExogenousEquations = Annotated[
    dict[str, Any],
    Field(max_length=limits.COEFFICIENTS),
    AfterValidator(lambda given: _usable_names(given, OWN_NAMES, "x")),
]


def parse_dgp(
    written: Written,
    params: Mapping[str, float] | None = None,
    distributions: Mapping[str, Iterable[float]] | None = None,
    exogenous: Mapping[str, Written] | None = None,
    processes: Processes | None = None,
) -> Dgp:
    """The DGP of `norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])`, or of {variance, innovation}."""
    scope = Scope.of(params or {}, distributions or {})
    others: dict[str, Dgp] = {}
    for name, equation in (exogenous or {}).items():
        with under("exogenous", name):
            others[name] = _Parser(scope, name, list(others), processes or {}).process(equation)
    with under("dgp"):
        process = _Parser(scope, "y", list(others), processes or {}).process(written)
    return replace(process, exogenous=tuple(others.items()))


def parse_recursion(written: Written, scope: Scope, exogenous: Iterable[str]) -> Recursion:
    """A built-in process that may use the `exogenous` series of another."""
    process = _Parser(scope, "y", list(exogenous), None).process(written)
    assert isinstance(process, Recursion)
    return process


def series_names(written: Written) -> tuple[str, ...]:
    """The names of a system's series; none where the DGP is that of one series."""
    if not isinstance(written, Mapping) or _family_of(written) not in ("series", "copula"):
        return ()
    from caviar_mc.processes import system  # which a study of one series need not load

    with under("dgp"):
        series = system.SystemEquations.parse(written).series
        with under("series"):
            return system.checked_names(series)


def check_defined(name: str, defined: Collection[str]) -> None:
    """Refuse a series that `exogenous` does not define."""
    if name not in defined:
        example = f"add it, as in exogenous: {{{name}: 0.9 * {name}[t-1] + norm(u)}}"
        remedy = suggest(name, defined) if defined else example
        raise InputError(f"exogenous defines no series '{name}'; {remedy}")


class _Parser:
    """A parser for the series `own`, which may use the past of the series `others`."""

    def __init__(
        self, scope: Scope, own: str, others: list[str], processes: Processes | None
    ) -> None:
        self.scope, self.own, self.others, self.processes = scope, own, others, processes

    def process(self, written: Written) -> Dgp:
        if isinstance(written, str):
            return self._quantile_process(written)
        if not isinstance(written, Mapping):
            raise InputError("give an equation in u, or {variance: ..., innovation: ...}")
        return _FAMILIES[_family_of(written)](self, written)

    def _system(self, written: Mapping[str, Any]) -> Dgp:
        from caviar_mc.processes.system import System

        if self.own != "y" or self.processes is None:
            raise InputError("only the dgp itself can have several series")
        if self.others:
            raise InputError("a system takes no exogenous series; list each under series")
        return System.parse(
            written,
            self.scope,
            lambda own, others, text: _Parser(self.scope, own, others, None).process(text),
        )

    def _own_process(self, written: Mapping[str, Any]) -> Dgp:
        if self.processes is None:
            raise InputError("a process of your own draws paths, but cannot forecast another's")
        name = written["process"]
        if not isinstance(name, str) or name not in self.processes:
            raise unknown(name, self.processes, "process")
        settings = {key: value for key, value in written.items() if key != "process"}
        return self.processes[name](settings, dict(self.scope.params))

    def _quantile_process(self, written: str) -> Dgp:
        if written in (self.processes or {}):
            return self._own_process({"process": written})
        expression = parse(written)
        terms = self._terms(expression, state="f")
        self._check_random(expression)
        scope = self.scope.used_by([expression])
        return QuantileProcess(self._renamed(terms, {}), scope, text=written)

    def _garch(self, given: Mapping[str, Any]) -> Dgp:
        written = GarchEquations.parse(given)
        if "h" in (self.own, *self.others):
            raise InputError("h is the variance here; give the exogenous series another name")
        is_taken = ERROR in (self.own, *self.others)
        if written.mean is not None and is_taken:
            raise InputError("e is y less its mean here; give the exogenous series another name")
        errors = [] if is_taken else [ERROR]
        with under("innovation"):
            innovation = parse(written.innovation)
            if any(map(lag_source, walk(innovation))):
                raise InputError("it must be a function of u alone, such as norm(u)")
            self._check_finite(innovation, "it")
            self._check_random(innovation)
        with under("mean"):
            mean, of_mean = self._moment(written.mean or "0", errors)
            for term in of_mean:
                if term.source == "h" or (term.source in errors and term.has_domain):
                    raise InputError(f"{term} cannot be a regressor of the mean")
        with under("variance"):
            variance, terms = self._moment(written.variance, errors)
            for term in terms:
                self._check_in_variance(term, errors)
            text = _garch_text(self.own, written)
            process: Garch
            scope = self.scope.used_by([variance, innovation, mean])
            if self.scope.evaluate(list(of_mean.values()), np.zeros(1)).any():
                renamed = self._renamed(terms, {"h": "f"}), self._renamed(of_mean, {})
                process = GarchWithMean(renamed[0], scope, innovation, renamed[1], text=text)
            else:  # e is y. The scope keeps the mean's params, which tell the cells apart
                sources = {"h": "f"} | dict.fromkeys(errors, "y")
                process = Garch(self._renamed(terms, sources), scope, innovation, text=text)
            process.check()
        return process

    def _moment(self, text: str, errors: list[str]) -> tuple[Expression, Terms]:
        """The mean or the variance of a GARCH."""
        expression = parse(text)
        if "u" in names(expression):
            raise InputError("it cannot depend on u, which belongs in the innovation")
        return expression, self._terms(expression, "h", errors)

    def _terms(self, expression: Expression, state: str, also: Iterable[str] = ()) -> Terms:
        series = [self.own, state, *also, *self.others]
        for name in set(names(expression)) & set(series) - dict(self.scope.params).keys():
            raise InputError(f"'{name}' needs a lag in square brackets, as in {name}[t-1]")
        for source in filter(None, map(lag_source, walk(expression))):
            if source not in series:
                self._refuse_source(source, state)
        terms = expand(expression)
        if len(terms) > limits.COEFFICIENTS:
            raise InputError(f"it has more than the limit of {limits.COEFFICIENTS} terms")
        for regressor, coefficient in terms.items():
            self._check_finite(coefficient, f"the coefficient of {regressor}")
        return terms

    def _refuse_source(self, source: str, state: str) -> None:
        if source == "f":
            raise InputError("write h[t-1] for the past variance, not f[t-1]")
        if self.own != "y":
            allowed = ", ".join(f"{name}[t-1]" for name in (self.own, state, *self.others))
            raise InputError(
                f"an exogenous series can use only its own past and that of the series listed "
                f"before it ({allowed}), not {source}"
            )
        if source == "h" and not self.others:
            raise InputError("h[t-1] belongs in a variance: write {variance: ..., innovation: ...}")
        check_defined(source, self.others)

    def _check_in_variance(self, term: Regressor, errors: list[str]) -> None:
        is_plain = term == Regressor(term.source, term.lag)
        is_own = term.source in (self.own, *errors)
        if (term.source == "h" and not is_plain) or (is_own and term.power != 2):
            lagged = f"{term.source if is_own else self.own}[t-1]"
            raise InputError(
                f"{term} cannot be a regressor; write h[t-1], {lagged}^2, pos({lagged})^2 or "
                f"neg({lagged})^2"
            )

    def _check_finite(self, expression: Expression, subject: str) -> None:
        finite = np.isfinite(self.scope.evaluate([expression], LEVELS)).ravel()
        if not finite.all():
            raise InputError(f"{subject} is not finite at u = {LEVELS[~finite][0]:g}")

    def _check_random(self, expression: Expression) -> None:
        if "u" not in names(expression):
            raise InputError(
                f"it does not depend on u, so {self.own} is not random; add a term such as norm(u)"
            )

    def _renamed(
        self, terms: Terms, sources: Mapping[str, str]
    ) -> tuple[tuple[Regressor, Expression], ...]:
        """Every process calls its own past y, and its state f. `sources` has the other changes."""
        renamed: Terms = {}
        for term, value in terms.items():
            new = replace(term, source={self.own: "y", **sources}.get(term.source, term.source))
            renamed[new] = ("+", renamed[new], value) if new in renamed else value
        return tuple(sorted(renamed.items()))


# The processes that are written as a mapping, by a key that tells each from the others.
_FAMILIES: dict[str, Callable[[_Parser, Mapping[str, Any]], Dgp]] = {
    "process": _Parser._own_process,
    "variance": _Parser._garch,
    "series": _Parser._system,
    "copula": _Parser._system,
}


def _family_of(written: Mapping[str, Any]) -> str:
    return next((key for key in _FAMILIES if key in written), "variance")


def _garch_text(name: str, written: GarchEquations) -> str:
    error = "√h[t] · η"
    series = error if written.mean is None else f"{written.mean} + e[t] and e[t] = {error}"
    return f"{name}[t] = {series}, with h[t] = {written.variance} and η = {written.innovation}"
