"""The named models, and the one way from a user's settings to a model."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from caviar_mc.errors import InputError, under
from caviar_mc.models.adaptive import Adaptive
from caviar_mc.models.baselines import HistoricalSimulation, RiskMetrics
from caviar_mc.models.caviar import Caviar
from caviar_mc.models.estimators import ESTIMATORS, Estimator, parse_estimator
from caviar_mc.models.formula import Formula, Init
from caviar_mc.models.garch import FAMILIES, GarchModel
from caviar_mc.models.linear import EQUATIONS, parse_equation
from caviar_mc.models.model import Model
from caviar_mc.runtime.settings import Choice, Number, Settings, known_or_own, unknown

# A lone word would be read as a constant quantile, but is nearly always a name that is misspelt or
# belongs elsewhere. Only these pass: c, b0, b10, beta0, beta_0.
_INTERCEPT_NAME = re.compile(r"\w|\D+0|\w\d*0")


# CAViaR recursions, which can be fitted and tested; and the models that only forecast.
FORMULAS: dict[str, Callable[[], Formula]] = {
    **{name: partial(parse_equation, text) for name, text in EQUATIONS.items()},
    "adaptive": Adaptive,
}
MODELS: dict[str, Model] = {
    **{family: GarchModel(family) for family in FAMILIES},
    **{f"{family}-normal": GarchModel(family, normal=True) for family in FAMILIES},
    "riskmetrics": RiskMetrics(),
}
Estimators = Mapping[str, Choice]
SYSTEM = "mvcaviar"  # the model of several series
G_IS_ADAPTIVE = "G is a setting of the adaptive model only"
_HISTORICAL = re.compile(r"hs([0-9]{1,9})")

# The default for forecasts. It won the trials of studies/lag_ranges.py, which used series other
# than the S&P 500.
LAG_RANGE = (0.0, 0.95)


def is_lone_name(text: str) -> bool:
    """Whether `text` is one word that is not the name of an intercept."""
    return text.isidentifier() and not _INTERCEPT_NAME.fullmatch(text)


def is_model_name(text: str) -> bool:
    return text.strip().lower() in (*FORMULAS, SYSTEM)


def parse_formula(text: str | Formula, G: float | None = None) -> Formula:
    """The model that `text` names, spells out or is. `G` is the adaptive model's setting."""
    if isinstance(text, Formula):
        if G is not None:
            raise InputError(G_IS_ADAPTIVE)
        return text
    if not isinstance(text, str):
        raise InputError(f"a model is an equation or one of {', '.join(FORMULAS)}")
    name = text.strip().lower()
    if G is not None:
        if name != "adaptive":
            raise InputError(G_IS_ADAPTIVE)
        if not 0 < G < math.inf:
            raise InputError(f"G must be a positive number, not {G}")
        return Adaptive(float(G))
    if name == SYSTEM:
        raise InputError(
            f"{SYSTEM} needs several series, as in dgp: {{series: {{a: ..., b: ...}}}}, or from "
            "--series in fit and calibrate; forecast cannot use it"
        )
    if name in FORMULAS:
        return FORMULAS[name]()
    if name in MODELS or name == "hs" or _HISTORICAL.fullmatch(name):
        raise InputError(
            f"'{text.strip()}' is a forecaster but no CAViaR model; give it to `forecast`, or list "
            f"it in a config, as in forecasters: {{mine: {name}}}"
        )
    if is_lone_name(name):
        raise InputError(f"unknown model '{text.strip()}'; {known_or_own(name, FORMULAS)}")
    return parse_equation(text)


def is_built_in_model(name: str) -> bool:
    name = name.lower()
    return name in MODELS or name in FORMULAS or bool(_HISTORICAL.fullmatch(name))


class ModelSettings(Settings):
    """What goes with a model's name, wherever one is given."""

    estimator: Any = None
    """As a config's own; by default profile, within lag_range."""
    lag_range: Any = None
    """[low, high] of the coefficient on f[t-1]; by default [0, 0.95]."""
    init: Init = "paper"
    """How a CAViaR recursion starts."""
    G: Number | None = None
    """The adaptive model's smoothing constant; by default 10."""

    def caviar(
        self,
        model: str | Formula,
        series: tuple[str, ...] = (),
        estimators: Estimators = ESTIMATORS,
    ) -> Caviar:
        """The model whose coefficients are to be tested. A system has the names of its `series`."""
        with under("model"):
            if series:
                kind, formula = self._system(model if isinstance(model, str) else "", series)
            else:
                kind, formula = Caviar, parse_formula(model, self.G)
        with under("estimator"):
            chosen = self._estimator(estimators)
            if series and chosen.calls:
                raise InputError("an estimator of your own is for one series only")
            chosen.check(formula)
        return kind(formula, chosen, self.init)

    def _estimator(self, estimators: Estimators) -> Estimator:
        return parse_estimator("profile" if self.estimator is None else self.estimator, estimators)

    def _system(self, text: str, series: tuple[str, ...]) -> tuple[type[Caviar], Formula]:
        from caviar_mc.models import system  # which a study of one series need not load

        if text.strip().lower() != SYSTEM:
            raise InputError(f"there are several series, and their model is {SYSTEM}")
        if self.G is not None:
            raise InputError(G_IS_ADAPTIVE)
        return system.SystemModel, system.SystemFormula(series)

    def forecaster(
        self, text: str | Formula, others: Iterable[str] = (), estimators: Estimators = ESTIMATORS
    ) -> Model:
        """A setting is passed over where it has no use. An error may suggest the `others`."""
        if isinstance(text, Formula):
            return self._for_forecasts(text, estimators)
        name = text.strip().lower()
        if name in MODELS:
            return MODELS[name]
        if days := _HISTORICAL.fullmatch(name):
            return HistoricalSimulation(int(days[1]))
        if name in ("hs", "hsn"):
            cause = "give historical simulation its number of days, as in hs250"
            raise InputError(cause, ("model",))
        if name not in (*FORMULAS, SYSTEM) and is_lone_name(name.replace("-", "_")):
            raise unknown(text.strip(), [*FORMULAS, *MODELS, "hs250", *others], "model")
        with under("model"):
            formula = parse_formula(text, self.G if name == "adaptive" else None)
        return self._for_forecasts(formula, estimators)

    def _for_forecasts(self, formula: Formula, estimators: Estimators) -> Caviar:
        with under("estimator"):
            estimator = self._estimator(estimators)
        if "lag_range" in estimator.model_fields_set and self.lag_range is not None:
            raise InputError("the estimator has one too; keep one of them", ("lag_range",))
        is_open = "lag_range" in type(estimator).model_fields.keys() - estimator.model_fields_set
        if is_open and formula.has_one_lag:
            lag_range = LAG_RANGE if self.lag_range is None else self.lag_range
            estimator = parse_estimator(estimator.as_dict() | {"lag_range": lag_range}, estimators)
        elif self.lag_range is not None and formula.has_one_lag:
            raise InputError(f"the estimator {estimator.name} has no such range", ("lag_range",))
        return Caviar(formula, estimator, self.init)

    def check_used(self, models: Iterable[Model]) -> None:
        """Refuse a setting that none of them has a use for."""
        formulas = [model.formula for model in models if isinstance(model, Caviar)]
        if self.G is not None and not any(isinstance(one, Adaptive) for one in formulas):
            raise InputError(G_IS_ADAPTIVE)
        if self.lag_range is not None and not any(one.has_one_lag for one in formulas):
            raise InputError("no model has f[t-1] as its only lag of f", ("lag_range",))
        if self.estimator is not None and not formulas:
            raise InputError("only a CAViaR model has one", ("estimator",))
