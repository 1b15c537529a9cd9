"""From the names of models and baselines to their forecasts."""

from collections.abc import Mapping, Sequence

from caviar_mc import limits
from caviar_mc.analysis.baselines import parse_baseline
from caviar_mc.analysis.rolling import Refitted
from caviar_mc.analysis.schedule import Forecaster, Forecasts, Schedule
from caviar_mc.errors import InputError, NumericalError, under
from caviar_mc.estimation.estimators import ProfileEstimator
from caviar_mc.models.base import Init
from caviar_mc.models.catalogue import parse_model

# From the trials of benchmarks/lag_ranges.py, on series other than the S&P 500.
LAG_RANGE = (0.0, 0.95)


def parse_forecasters(
    names: Sequence[str], lag_range: object, init: Init, G: float | None
) -> dict[str, Forecaster]:
    """`lag_range` and `G` go to the models that have a use for them; some model must."""
    if not 1 <= len(names) <= limits.METHODS:
        raise InputError(f"give from 1 to {limits.METHODS} models, not {len(names)}")
    if G is not None and not any(map(_is_adaptive, names)):
        raise InputError("G is a setting of the adaptive model only")
    narrowed = ProfileEstimator.parse({"lag_range": LAG_RANGE if lag_range is None else lag_range})
    forecasters: dict[str, Forecaster] = {}
    for name in map(str.strip, names):
        if name in forecasters:
            raise InputError(f"the model '{name}' is given twice")
        with under("model"):
            forecasters[name] = parse_baseline(name) or _refitted(name, narrowed, init, G)
    if lag_range is not None and not any(one.lag_range for one in forecasters.values()):
        raise InputError("no model has f[t-1] as its only lag of f", ("lag_range",))
    return forecasters


def _is_adaptive(name: str) -> bool:
    return name.strip().lower() == "adaptive"


def _refitted(name: str, narrowed: ProfileEstimator, init: Init, G: float | None) -> Refitted:
    try:
        model = parse_model(name, G if _is_adaptive(name) else None)
    except InputError as error:
        also = " (the baselines are riskmetrics and hsN, as in hs250)" * name.isidentifier()
        raise InputError(error.cause + also, error.key) from None
    return Refitted(model, narrowed if model.has_one_lag else ProfileEstimator(), init)


def forecast_all(
    forecasters: Mapping[str, Forecaster], schedule: Schedule, jobs: int, *, show_progress: bool
) -> dict[str, Forecasts]:
    """Every model is checked before any is fitted."""
    if schedule.window >= schedule.y.size:
        cause = f"{schedule.window} leaves none of the {schedule.y.size} returns to forecast"
        raise InputError(cause, ("window",))
    for name, forecaster in forecasters.items():
        with under(f"model '{name}'"):
            forecaster.check(schedule)
    for name in schedule.x:
        if not any(name in forecaster.outside for forecaster in forecasters.values()):
            raise InputError(
                f"no model uses the series '{name}'; give an equation with {name}[t-1], or leave "
                "the series out"
            )
    forecasts = {}
    for name, forecaster in forecasters.items():
        try:
            forecasts[name] = forecaster.forecast(schedule, jobs, name if show_progress else None)
        except NumericalError as error:
            raise NumericalError(f"model '{name}': {error}") from None
    return forecasts
