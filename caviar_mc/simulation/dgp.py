"""From what a user writes to a data-generating process."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from caviar_mc import limits
from caviar_mc.equations.coefficients import FUNCTIONS
from caviar_mc.equations.syntax import Expression, lag_source, names, parse, plain, walk
from caviar_mc.equations.terms import Regressor, Terms, expand
from caviar_mc.errors import InputError, suggest, under
from caviar_mc.settings import Number, Settings
from caviar_mc.simulation.process import LEVELS, Dgp
from caviar_mc.simulation.quantile_process import QuantileProcess
from caviar_mc.simulation.scope import Scope

Written = str | Mapping[str, str]  # an equation in u, or the keys of GarchEquations
_OWN_NAMES = ("y", "f", "u", "t")


class GarchEquations(Settings):
    """A GARCH or GJR process: y[t] is the square root of the variance, times the innovation."""

    variance: str
    """h[t], as in: 0.05 + 0.9 * h[t-1] + 0.05 * y[t-1]^2"""
    innovation: str = "norm(u)"
    """Its quantile function, as in: skew_student(u, 5, -0.5)"""


def _usable_names(given: dict[str, Any], taken: Collection[str], example: str) -> dict[str, Any]:
    for name in given:
        if plain(name) in taken or not plain(name).isidentifier():
            raise InputError(
                f"this name cannot be used; choose another, such as {example}", (name,)
            )
    return {plain(name): value for name, value in given.items()}


Distributions = Annotated[
    dict[str, Annotated[tuple[Number, ...], Field(min_length=2)]],
    AfterValidator(lambda given: _usable_names(given, [*_OWN_NAMES, *FUNCTIONS], "shock")),
]
Exogenous = Annotated[
    dict[str, Any],
    Field(max_length=limits.COEFFICIENTS),
    AfterValidator(lambda given: _usable_names(given, _OWN_NAMES, "x")),
]


def parse_dgp(
    written: Written,
    params: Mapping[str, float] | None = None,
    distributions: Mapping[str, Iterable[float]] | None = None,
    exogenous: Mapping[str, Written] | None = None,
) -> Dgp:
    """The DGP of `norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])`, or of {variance, innovation}."""
    scope = Scope.of(params or {}, distributions or {})
    outside: dict[str, Dgp] = {}
    for name, equation in (exogenous or {}).items():
        with under("exogenous", name):
            outside[name] = _Parser(scope, name, list(outside)).process(equation)
    with under("dgp"):
        process = _Parser(scope, "y", list(outside)).process(written)
    return replace(process, exogenous=tuple(outside.items()))


def check_defined(name: str, defined: Collection[str]) -> None:
    """Refuse a series that `exogenous` does not define."""
    if name not in defined:
        example = f"add it, as in exogenous: {{{name}: 0.9 * {name}[t-1] + norm(u)}}"
        remedy = suggest(name, defined) if defined else example
        raise InputError(f"exogenous defines no series '{name}'; {remedy}")


class _Parser:
    """Of the series `own`, which may use the past of the series `others`."""

    def __init__(self, scope: Scope, own: str, others: list[str]) -> None:
        self.scope, self.own, self.others = scope, own, others

    def process(self, written: Written) -> Dgp:
        if isinstance(written, Mapping):
            return self._garch(GarchEquations.parse(written))
        if not isinstance(written, str):
            raise InputError("give an equation in u, or {variance: ..., innovation: ...}")
        expression = parse(written)
        terms = self._terms(expression, state="f")
        self._check_random(expression)
        return QuantileProcess(self._renamed(terms, "f"), self.scope.used_by([expression]))

    def _garch(self, written: GarchEquations) -> Dgp:
        from caviar_mc.simulation.garch import Garch  # other designs need not load its kernel

        if "h" in (self.own, *self.others):
            raise InputError("h is the variance here; give the outside series another name")
        with under("innovation"):
            innovation = parse(written.innovation)
            if any(map(lag_source, walk(innovation))):
                raise InputError("it must be a function of u alone, such as norm(u)")
            self._check_finite(innovation, "it")
            self._check_random(innovation)
        with under("variance"):
            variance = parse(written.variance)
            if "u" in names(variance):
                raise InputError("it cannot depend on u, which belongs in the innovation")
            terms = self._terms(variance, state="h")
            for term in terms:
                self._check_in_variance(term)
            scope = self.scope.used_by([variance, innovation])
            process = Garch(self._renamed(terms, "h"), scope, innovation)
            process.check()
        return process

    def _terms(self, expression: Expression, state: str) -> Terms:
        series = [self.own, state, *self.others]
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
                f"an outside series can use only its own past and that of the series listed before "
                f"it ({allowed}), not {source}"
            )
        if source == "h" and not self.others:
            raise InputError("h[t-1] belongs in a variance: write {variance: ..., innovation: ...}")
        check_defined(source, self.others)

    def _check_in_variance(self, term: Regressor) -> None:
        is_plain = term == Regressor(term.source, term.lag)
        if (term.source == "h" and not is_plain) or (term.source == self.own and term.power != 2):
            lagged = f"{self.own}[t-1]"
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

    def _renamed(self, terms: Terms, state: str) -> tuple[tuple[Regressor, Expression], ...]:
        """Every process calls its own past y, and its state f."""
        sources = {self.own: "y", state: "f"}
        renamed = {
            replace(term, source=sources.get(term.source, term.source)): coefficient
            for term, coefficient in terms.items()
        }
        return tuple(sorted(renamed.items()))
