"""A study of a series as a commented config. The user's text is quoted, on one line."""

import json
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import replace

from caviar_mc.equations.terms import INTERCEPT, Regressor
from caviar_mc.inference.registry import Registry
from caviar_mc.runtime.files import one_line
from caviar_mc.study.calibrate import Autoregression, Study, Term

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

# The process that is most like the series, of those whose quantile the model can match.
# shock(u) draws from the series' standardised residuals, at the end of this file.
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
  lr: {{test: lr, bootstrap: 99}}
{own_methods}
distributions:
{distributions}
"""


def study_config(
    study: Study, source: str, gamma: Iterable[float] = (), registry: Registry | None = None
) -> str:
    """`source` names the series. `gamma` is the true R β, for the comment on power."""
    forms = {"test": "{{test: {}, bootstrap: 99}}", "density": "{{test: wald, density: {}}}"}
    own = [one for one in (registry.functions if registry else ()) if one.kind in forms]
    sides = ", ".join(study.restriction.sides(study.formula.names))
    samples = {"shock": study.shocks}
    samples |= {f"{name}_shock": fitted.shocks for name, fitted in study.exogenous.items()}
    lag_range = _list(study.estimator.lag_range)
    estimator = f"estimator: {{name: profile, lag_range: {lag_range}}}\n"
    if study.restriction.is_linear:
        restriction = f"{{R: [{', '.join(map(_list, study.restriction.rows))}], gamma: truth}}"
        fixed = f"gamma: {_list(gamma)}"
    else:
        restriction = _quoted(f"{sides.replace(',', ' = truth,')} = truth")
        fixed = f"{_list(gamma)[1:-1]} for truth"
    return _CONFIG.format(
        title=_quoted(f"Tests of {sides} on a series like {source}"),
        replications=study.replications,
        tau=study.sample.tau,
        T=study.sample.y.size,
        dgp="\n".join(_variance(study) if study.is_variance else _equation(study)),
        exogenous="".join(f"{line}\n" for line in _exogenous(study.exogenous)),
        model=_quoted(study.formula.text),
        estimator=estimator if study.estimator.is_narrowed else "",
        null=_comment(f"The null is that {sides} is as in this process, so the rates are size."),
        restriction=restriction,
        power=_comment(
            f"For a power study, hold the null fixed while delta moves {study.moved} away from it:"
        )
        + f"\n# write {fixed} above, and delta: {_POWER_DELTAS} below.",
        own_methods="".join(
            f"  my_{one.name}: {forms[one.kind].format(one.name)}\n" for one in own
        ),
        distributions="\n".join(_sample(name, values) for name, values in samples.items()),
    )


def _equation(study: Study) -> Iterator[str]:
    def written(term: Term) -> str:
        parts = [_number(term.location)] if term.location else []
        parts += [f"{_number(term.scale)} * shock(u)"] if term.scale else []
        coefficient = f"({' + '.join(parts)})" if len(parts) > 1 else parts[0]
        return _times(coefficient, term.regressor)

    terms = [written(term) for term in study.terms]
    if study.noise:
        terms.append(f"{_number(study.noise)} * (shock(u) - shock({study.sample.tau!r}))")
    yield "dgp: >-"
    yield from _sum(terms, map(written, study.departure), indent="  ")


def _variance(study: Study) -> Iterator[str]:
    def written(term: Term) -> str:
        regressor = term.regressor
        if regressor.source == "f":
            regressor = replace(regressor, source="h", power=1.0, down=-1.0)
        return _times(_number(term.location + term.scale), regressor)

    yield from ("dgp:", "  variance: >-")
    yield from _sum(map(written, study.terms), map(written, study.departure), indent="    ")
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
