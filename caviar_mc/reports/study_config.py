"""A study of real series as a commented config. The user's text is quoted, on one line."""

import json
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import replace

from caviar_mc.equations.terms import INTERCEPT, Regressor
from caviar_mc.inference.registry import Registry
from caviar_mc.models.catalogue import SYSTEM
from caviar_mc.models.equation import Equation
from caviar_mc.phrases import one_line
from caviar_mc.processes.copula import Copula
from caviar_mc.study.calibrate import Autoregression, Dynamics, StudyPlan, Term

_WIDTH = 100  # of a line of the file
# The null, and two alternatives short of δ = 1, at which a coefficient is gone altogether.
_POWER_DELTAS = "[0, 0.4, 0.8]"

_CONFIG = """\
# Which tests hold on a series like this one? Find out with: caviar-mc run THIS_FILE
title: {title}
seed: 2021
replications: {replications}    # more give smaller Monte Carlo errors
tau: {tau!r}
T: {T}
burn_in: 5000
alpha: [0.05, 0.10]

{about}
{dgp}
{exogenous}model: {model}
{estimator}
{null}
restriction: {restriction}

{power}
params: {{delta: 0}}

methods:
  wald: {{test: wald}}
  score: {{test: score}}
  score_bootstrap: {{test: score, bootstrap: 99}}
{more_methods}
distributions:
{distributions}
"""
_ABOUT_ONE = """\
# The process that is most like the series, of those whose quantile the model can match.
# shock(u) draws from the series' standardised residuals, at the end of this file."""
_ABOUT_SEVERAL = """\
# For each series, the process without spillover that is most like it. NAME_shock(u) draws from its
# standardised residuals, at the end of this file, and the copula is fitted to their ranks."""


def study_config(
    study: StudyPlan, source: str, gamma: Iterable[float] = (), registry: Registry | None = None
) -> str:
    """`source` names the series. `gamma` is the true R β, for the comment on power."""
    forms = {"test": "{{test: {}, bootstrap: 99}}", "density": "{{test: wald, density: {}}}"}
    own = [one for one in (registry.functions if registry else ()) if one.kind in forms]
    more = ["  lr: {test: lr, bootstrap: 99}\n"]
    more += [f"  my_{one.name}: {forms[one.kind].format(one.name)}\n" for one in own]
    sides = ", ".join(study.restriction.sides(study.formula.names))
    samples = {_shock(name): one.shocks for name, one in study.series.items()}
    samples |= {f"{name}_shock": fitted.shocks for name, fitted in study.exogenous.items()}
    lag_range = _list(study.estimator.lag_range)
    estimator = f"estimator: {{name: profile, lag_range: {lag_range}}}\n"
    restriction, null, power = _hypothesis(study, sides, gamma)
    if study.formula.separates(study.restriction):
        sides = "no spillover"
    return _CONFIG.format(
        title=_quoted(f"Tests of {sides} on {'' if study.copula else 'a '}series like {source}"),
        replications=study.replications,
        tau=study.tau,
        T=study.T,
        about=_ABOUT_SEVERAL if study.copula else _ABOUT_ONE,
        dgp="\n".join(_dgp(study)),
        exogenous="".join(f"{line}\n" for line in _exogenous(study.exogenous)),
        model=_quoted(study.formula.text) if isinstance(study.formula, Equation) else SYSTEM,
        estimator=estimator if study.estimator.is_narrowed else "",
        null=null,
        restriction=restriction,
        power=power,
        # A system takes no test of the user's, and each draw of its lr would need a joint fit.
        more_methods="" if study.copula else "".join(more),
        distributions="\n".join(_sample(name, values) for name, values in samples.items()),
    )


def _hypothesis(study: StudyPlan, sides: str, gamma: Iterable[float]) -> tuple[str, str, str]:
    """The restriction, and the comments on size and on power."""
    if study.formula.separates(study.restriction):
        first, second, *_ = study.series
        power = f"For a power study, let {first} spill over to {second}: write delta: [0, 1, 2]."
        return (
            "no_spillover",
            "# It is true of this process, so the rates are size.",
            _comment(power),
        )
    if study.restriction.is_linear:
        restriction = f"{{R: [{', '.join(map(_list, study.restriction.rows))}], gamma: truth}}"
        fixed = f"gamma: {_list(gamma)}"
    else:
        restriction = _quoted(f"{sides.replace(',', ' = truth,')} = truth")
        fixed = f"{_list(gamma)[1:-1]} for truth"
    null = f"The null is that {sides} is as in this process, so the rates are size."
    power = f"For a power study, hold the null fixed while delta moves {study.moved} away from it:"
    how = f"# write {fixed} above, and delta: {_POWER_DELTAS} below."
    return restriction, _comment(null), f"{_comment(power)}\n{how}"


def _dgp(study: StudyPlan) -> Iterator[str]:
    if study.copula:
        yield from ("dgp:", "  series:")
        for name, dynamics in study.series.items():
            yield f"    {name}: >-"
            yield from _equation(name, dynamics, study.tau, indent="      ")
        yield f"  copula: {_copula(study.copula)}"
    elif study.series["y"].is_variance:
        yield from _variance(study.series["y"])
    else:
        yield "dgp: >-"
        yield from _equation("y", study.series["y"], study.tau, indent="  ")


def _shock(series: str) -> str:
    return "shock" if series == "y" else f"{series}_shock"


def _copula(copula: Copula) -> str:
    rows = copula.correlation
    correlation = _number(rows[0][1]) if len(rows) == 2 else f"[{', '.join(map(_list, rows))}]"
    return f"{{correlation: {correlation}, df: {copula.df}}}"


def _equation(name: str, dynamics: Dynamics, tau: float, indent: str) -> Iterator[str]:
    shock = _shock(name)

    def written(term: Term) -> str:
        parts = [_number(term.location)] if term.location else []
        parts += [f"{_number(term.scale)} * {shock}(u)"] if term.scale else []
        coefficient = f"({' + '.join(parts)})" if len(parts) > 1 else parts[0]
        regressor = term.regressor
        return _times(
            coefficient, replace(regressor, source=name) if regressor.source == "y" else regressor
        )

    terms = [written(term) for term in dynamics.terms]
    if dynamics.noise:
        terms.append(f"{_number(dynamics.noise)} * ({shock}(u) - {shock}({tau!r}))")
    yield from _sum(terms, map(written, dynamics.departure), indent)


def _variance(dynamics: Dynamics) -> Iterator[str]:
    def written(term: Term) -> str:
        regressor = term.regressor
        if regressor.source == "f":
            regressor = replace(regressor, source="h", power=1.0, down=-1.0)
        return _times(_number(term.location + term.scale), regressor)

    yield from ("dgp:", "  variance: >-")
    yield from _sum(map(written, dynamics.terms), map(written, dynamics.departure), indent="    ")
    yield "  innovation: shock(u)"


def _sum(terms: Iterable[str], departure: Iterable[str], indent: str) -> Iterator[str]:
    """A term a line."""
    for place, term in enumerate([*terms, *(f"delta * {term}" for term in departure)]):
        line = f"+ {term}" if place else term
        yield indent + line.replace("+ delta * -", "- delta * ").replace("+ -", "- ")


def _times(coefficient: str, regressor: Regressor) -> str:
    return coefficient if regressor == INTERCEPT else f"{coefficient} * {regressor}"


def _exogenous(fits: dict[str, Autoregression]) -> Iterator[str]:
    if fits:
        yield "# Fitted autoregressions, whose shocks are independent of those of y and each other."
        yield "exogenous:"
    for name, fitted in fits.items():
        yield from (f"  {line}".replace("+ -", "- ") for line in _autoregression(name, fitted))


def _autoregression(name: str, fitted: Autoregression) -> Iterator[str]:
    """A series starts at 0, so its distance from any other bound is a series of its own."""
    own = f"{name}_from_bound" if fitted.bound else name
    mean = f"{_number(fitted.intercept)} + {_number(fitted.slope)} * {own}[t-1]"
    shock = f"{name}_shock(u)"
    yield f"{own}: {mean} + {shock}" if fitted.bound is None else f"{own}: ({mean}) * {shock}"
    if fitted.bound:
        yield "# The bound keeps the scale of y positive. Every equation must name u, hence 0 * u."
        yield f"{name}: {_number(fitted.bound)} + {own}[t-1] + 0 * u"


def _sample(name: str, values: Iterable[float]) -> str:
    lines = textwrap.wrap(_list(values), _WIDTH - 4, break_on_hyphens=False)
    return "\n    ".join([f"  {name}:", *lines])


def _list(values: Iterable[float]) -> str:
    return f"[{', '.join(map(_number, values))}]"


def _number(value: float) -> str:
    return f"{value:.15g}"


def _quoted(text: str) -> str:
    return json.dumps(one_line(text), ensure_ascii=False)


def _comment(text: str) -> str:
    return textwrap.fill(one_line(text), _WIDTH, initial_indent="# ", subsequent_indent="# ")
