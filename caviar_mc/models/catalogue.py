"""The named models, and the choice between a name and an equation."""

import math
from collections.abc import Callable

from caviar_mc.errors import InputError, suggest
from caviar_mc.models.adaptive import Adaptive
from caviar_mc.models.base import Model
from caviar_mc.models.igarch import IndirectGarch
from caviar_mc.models.linear import parse_linear_model

NAMED_MODELS: dict[str, Callable[[], Model]] = {
    "sav": lambda: parse_linear_model("b0 + b1 * f[t-1] + b2 * abs(y[t-1])"),
    "as": lambda: parse_linear_model("b0 + b1 * f[t-1] + b2 * pos(y[t-1]) + b3 * neg(y[t-1])"),
    "igarch": IndirectGarch,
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
    return parse_linear_model(text)
