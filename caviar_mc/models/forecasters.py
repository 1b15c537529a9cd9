"""From a name or an equation to its forecaster."""

import re
from collections.abc import Iterable

from caviar_mc.errors import InputError, under
from caviar_mc.models.adaptive import Adaptive
from caviar_mc.models.baselines import HistoricalSimulation, RiskMetrics
from caviar_mc.models.catalogue import FORMULAS, is_lone_name, parse_formula
from caviar_mc.models.caviar import Caviar
from caviar_mc.models.estimators import ProfileEstimator
from caviar_mc.models.formula import Init
from caviar_mc.models.garch import FAMILIES, GarchForecaster
from caviar_mc.models.model import Forecaster
from caviar_mc.runtime.settings import unknown

# The default for forecasts. It won the trials of studies/lag_ranges.py, which used series other
# than the S&P 500.
LAG_RANGE = (0.0, 0.95)

NAMED: dict[str, Forecaster] = {
    **{family: GarchForecaster(family) for family in FAMILIES},
    **{f"{family}-normal": GarchForecaster(family, normal=True) for family in FAMILIES},
    "riskmetrics": RiskMetrics(),
}
_HISTORICAL = re.compile(r"hs([0-9]{1,9})")


def is_built_in(name: str) -> bool:
    name = name.lower()
    return name in NAMED or name in FORMULAS or bool(_HISTORICAL.fullmatch(name))


def parse_forecaster(
    text: str,
    lag_range: object = None,
    init: Init = "paper",
    G: float | None = None,
    others: Iterable[str] = (),
) -> Forecaster:
    """A setting is passed over where it has no use. An error may suggest one of the `others`."""
    name = text.strip().lower()
    if name in NAMED:
        return NAMED[name]
    if days := _HISTORICAL.fullmatch(name):
        return HistoricalSimulation(int(days[1]))
    if name in ("hs", "hsn"):
        raise InputError("give historical simulation its number of days, as in hs250", ("model",))
    if name not in FORMULAS and is_lone_name(name.replace("-", "_")):
        raise unknown(text.strip(), [*FORMULAS, *NAMED, "hs250", *others], "model")
    with under("model"):
        model = parse_formula(text, G if name == "adaptive" else None)
    if not model.has_one_lag:
        return Caviar(model, ProfileEstimator(), init)
    narrowed = ProfileEstimator.parse({"lag_range": LAG_RANGE if lag_range is None else lag_range})
    return Caviar(model, narrowed, init)


def check_settings_used(forecasters: Iterable[Forecaster], lag_range: object, G: object) -> None:
    """Refuse a setting that none of them has a use for."""
    models = [one.formula for one in forecasters if isinstance(one, Caviar)]
    if G is not None and not any(isinstance(model, Adaptive) for model in models):
        raise InputError("G is a setting of the adaptive model only")
    if lag_range is not None and not any(model.has_one_lag for model in models):
        raise InputError("no model has f[t-1] as its only lag of f", ("lag_range",))
