"""The named models, and the choice between a name and an equation."""

import math
import re
from collections.abc import Callable
from functools import lru_cache

from caviar_mc.equations.syntax import names, parse, plain
from caviar_mc.equations.terms import expand
from caviar_mc.errors import InputError, suggest
from caviar_mc.models.adaptive import Adaptive
from caviar_mc.models.equation import Equation
from caviar_mc.models.formula import Formula
from caviar_mc.models.linear import LinearFormula, RootFormula

# A lone word would be read as a constant quantile, but is nearly always a name that is misspelt or
# belongs elsewhere. Only these pass: c, b0, b10, beta0, beta_0.
_INTERCEPT_NAME = re.compile(r"\w|\D+0|\w\d*0")
_OTHER_FORECASTER = re.compile(r"hs\d*|riskmetrics|(garch|gjr|tgarch)(-normal)?")


@lru_cache(maxsize=16)  # parsing takes longer than a fit
def _parse_equation(text: str) -> Equation:
    """A square-root model if all of `text` is one root, and otherwise a linear one."""
    expression = parse(text)
    match expression:
        case ("sqrt", square) | ("^", square, 0.5) if names(square):
            return RootFormula.of(square, expand(square, under_root=True), plain(text))
        case ("*", -1.0, ("sqrt", square)) if names(square):
            raise InputError("write sqrt(...) without a sign: it is negative for τ ≤ 0.5")
    return LinearFormula.of(expression, expand(expression), plain(text))


FORMULAS: dict[str, Callable[[], Formula]] = {
    "sav": lambda: _parse_equation("b0 + b1 * f[t-1] + b2 * abs(y[t-1])"),
    "as": lambda: _parse_equation("b0 + b1 * f[t-1] + b2 * pos(y[t-1]) + b3 * neg(y[t-1])"),
    "igarch": lambda: _parse_equation("sqrt(b0 + b1 * f[t-1]^2 + b2 * y[t-1]^2)"),
    "igjr": lambda: _parse_equation(
        "sqrt(b0 + b1 * f[t-1]^2 + b2 * pos(y[t-1])^2 + b3 * neg(y[t-1])^2)"
    ),
    "adaptive": Adaptive,
}


def is_lone_name(text: str) -> bool:
    """Whether `text` is one word that is not the name of an intercept."""
    return text.isidentifier() and not _INTERCEPT_NAME.fullmatch(text)


def is_model_name(text: str) -> bool:
    return text.strip().lower() in FORMULAS


def parse_formula(text: str, G: float | None = None) -> Formula:
    """The model that `text` names or spells out. `G` is the adaptive model's setting."""
    if not isinstance(text, str):
        raise InputError(f"a model is an equation or one of {', '.join(FORMULAS)}")
    name = text.strip().lower()
    if G is not None:
        if name != "adaptive":
            raise InputError("G is a setting of the adaptive model only")
        if not 0 < G < math.inf:
            raise InputError(f"G must be a positive number, not {G}")
        return Adaptive(float(G))
    if name in FORMULAS:
        return FORMULAS[name]()
    if _OTHER_FORECASTER.fullmatch(name):
        raise InputError(
            f"'{text.strip()}' is a forecaster but no CAViaR model; give it to `forecast`, or list "
            f"it in a config, as in forecasters: {{mine: {name}}}"
        )
    if is_lone_name(name):
        raise InputError(f"unknown model '{text.strip()}'; {suggest(name, FORMULAS)}")
    return _parse_equation(text)
