"""The named models, and the choice between a name and an equation."""

import math
from collections.abc import Callable
from functools import lru_cache

from caviar_mc.equations.syntax import names, parse, plain
from caviar_mc.equations.terms import expand
from caviar_mc.errors import InputError, suggest
from caviar_mc.models.adaptive import Adaptive
from caviar_mc.models.base import Model
from caviar_mc.models.equation import EquationModel
from caviar_mc.models.linear import LinearModel
from caviar_mc.models.root import RootModel


@lru_cache(maxsize=16)  # parsing takes longer than a fit
def _parse_equation(text: str) -> EquationModel:
    """A square-root model if all of `text` is one root, and otherwise a linear one."""
    expression = parse(text)
    match expression:
        case ("sqrt", square) | ("^", square, 0.5) if names(square):
            return RootModel.of(square, expand(square, under_root=True), plain(text))
        case ("*", -1.0, ("sqrt", square)) if names(square):
            raise InputError("write sqrt(...) without a sign: it is negative for τ ≤ 0.5")
    return LinearModel.of(expression, expand(expression), plain(text))


NAMED_MODELS: dict[str, Callable[[], Model]] = {
    "sav": lambda: _parse_equation("b0 + b1 * f[t-1] + b2 * abs(y[t-1])"),
    "as": lambda: _parse_equation("b0 + b1 * f[t-1] + b2 * pos(y[t-1]) + b3 * neg(y[t-1])"),
    "igarch": lambda: _parse_equation("sqrt(b0 + b1 * f[t-1]^2 + b2 * y[t-1]^2)"),
    "igjr": lambda: _parse_equation(
        "sqrt(b0 + b1 * f[t-1]^2 + b2 * pos(y[t-1])^2 + b3 * neg(y[t-1])^2)"
    ),
    "adaptive": Adaptive,
}


def parse_model(text: str, G: float | None = None) -> Model:
    """The model that `text` names or spells out. `G` is the adaptive model's setting."""
    if not isinstance(text, str):
        raise InputError(f"a model is an equation or one of {', '.join(NAMED_MODELS)}")
    name = text.strip().lower()
    if G is not None:
        if name != "adaptive":
            raise InputError("G is a setting of the adaptive model only")
        if not 0 < G < math.inf:
            raise InputError(f"G must be a positive number, not {G}")
        return Adaptive(float(G))
    if name in NAMED_MODELS:
        return NAMED_MODELS[name]()
    # A lone word would be read as an intercept, but is nearly always a misspelt name.
    if name.isidentifier() and not (len(name) == 1 or name.endswith("0")):
        raise InputError(f"unknown model '{text.strip()}'; {suggest(name, NAMED_MODELS)}")
    return _parse_equation(text)
