"""`forecast`: one-day-ahead forecasts over a moving window."""

from collections.abc import Mapping, Sequence
from typing import Annotated

from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field

from caviar_mc.analysis.forecasters import forecast_all, parse_forecasters
from caviar_mc.analysis.schedule import Schedule
from caviar_mc.api.forecast_result import ForecastResult
from caviar_mc.api.inputs import as_outside, as_series
from caviar_mc.models.base import Init
from caviar_mc.series.index import dates_of
from caviar_mc.settings import Integer, Number, Probability, Settings, as_list
from caviar_mc.workers.local import worker_count


class _Arguments(Settings):
    models: Annotated[list[str], BeforeValidator(as_list)]
    tau: Probability
    window: Integer = Field(ge=1)
    refit: Integer = Field(ge=0)
    expanding: bool
    init: Init
    G: Number | None


def forecast(
    y: ArrayLike,
    models: str | Sequence[str] = "as",
    tau: float | str = 0.05,
    *,
    window: int,
    refit: int = 1,
    expanding: bool = False,
    x: Mapping[str, ArrayLike] | None = None,
    lag_range: Sequence[float] | str | None = None,
    init: str = "paper",
    G: float | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> ForecastResult:
    """Forecast the `tau`-quantile and the shortfall of each return after the first `window`.

    models: names or equations as in `fit`, riskmetrics, or hsN as in hs250.
    refit: the days between fits; 0 fits once.
    expanding: fit all earlier returns, rather than the last `window`.
    x: outside series by name, each with a value for each return.
    lag_range: the lowest and highest coefficient on f[t-1]; by default (0, 0.95).
    init, G: as in `fit`.
    jobs: the number of worker processes; by default one for each core.
    progress: show a bar on standard error.
    """
    settings = {"models": models, "tau": tau, "window": window, "refit": refit}
    given = _Arguments.parse(settings | {"expanding": expanding, "init": init, "G": G})
    forecasters = parse_forecasters(given.models, lag_range, given.init, given.G)
    dates, returns, outside = dates_of(y), as_series(y), as_outside(x, y)
    schedule = Schedule(returns, given.tau, given.window, given.refit, given.expanding, outside)
    forecasts = forecast_all(forecasters, schedule, worker_count(jobs), show_progress=progress)
    return ForecastResult(schedule, forecasters, forecasts, dates)
