"""The `forecast` command."""

import json
import sys
from pathlib import Path
from typing import Annotated

from caviar_mc.cli.options import Group, PluginFiles, check_outputs
from caviar_mc.cli.reading import with_reading
from caviar_mc.data.request import Reading

_WINDOW = Group("The window")
_MODELS = Group("The models")
_BACKTESTS = Group("The backtests")
_OUTPUT = Group("Output")


@with_reading()
def forecast(
    reading: Reading,
    window: Annotated[int, _WINDOW.option("N", "Fit N returns, and forecast all after them.")],
    refit: Annotated[int, _WINDOW.option("K", "Refit every K days; 0 fits once.")] = 1,
    expanding: Annotated[
        bool, _WINDOW.option(None, "Fit all earlier returns, not the last N.", "--expanding")
    ] = False,
    model: Annotated[
        list[str] | None,
        _MODELS.option(
            "TEXT",
            "sav, as, igarch, igjr, adaptive or an equation; garch, gjr or tgarch, each also with "
            "-normal; riskmetrics; hsN as in hs250; or {dgp: ...}. May be repeated. [default: as]",
        ),
    ] = None,
    tau: Annotated[str, _MODELS.option("X", "The quantile level.")] = "0.05",
    lag_range: Annotated[
        str | None,
        _MODELS.option("LOW,HIGH", "The range of the coefficient on f[t-1]. [default: 0,0.95]"),
    ] = None,
    init: Annotated[
        str, _MODELS.option("NAME", "How f starts: paper or engle-manganelli.")
    ] = "paper",
    G: Annotated[
        float | None, _MODELS.option("X", "The adaptive model's constant. [default: 10]", "--G")
    ] = None,
    estimator: Annotated[
        str | None, _MODELS.option("NAME", "profile, multistart or your own. [default: profile]")
    ] = None,
    out: Annotated[Path | None, _OUTPUT.option("FILE", "Write the forecasts as CSV.")] = None,
    plot: Annotated[Path | None, _OUTPUT.option("FILE", "Draw each model's forecasts.")] = None,
    report: Annotated[Path | None, _OUTPUT.option("FILE", "Write all as one HTML page.")] = None,
    as_json: Annotated[
        bool, _OUTPUT.option(None, "Print JSON in place of the summary.", "--json")
    ] = False,
    quiet: Annotated[bool, _OUTPUT.option(None, "Show no progress.", "--quiet")] = False,
    jobs: Annotated[
        int | None, _WINDOW.option("N", "Worker processes for the fits. [default: every core]")
    ] = None,
    bootstrap: Annotated[
        str | None, _BACKTESTS.option("N", "Draws that allow for the fitting, such as 199.")
    ] = None,
    seed: Annotated[int, _BACKTESTS.option("N", "The seed of those draws.")] = 2021,
    plugin: PluginFiles = None,
) -> None:
    """Forecast value at risk and shortfall over a moving window.

    Backtests each model's one-day-ahead forecasts, and compares the models.
    """
    from caviar_mc.api.files import read_file, write_columns
    from caviar_mc.api.forecasting import ForecastSettings, forecast_series

    check_outputs(source=reading.file, out=out, plot=plot, report=report)
    settings = ForecastSettings.parse(
        {"models": model or "as", "tau": tau, "lag_range": lag_range, "init": init, "G": G}
        | {"window": window, "refit": refit, "expanding": expanding}
        | {"bootstrap": bootstrap, "seed": seed, "estimator": estimator}
    )
    data, series = read_file(reading)
    print(series.description, end="\n\n", file=sys.stderr if as_json else sys.stdout, flush=True)
    result = forecast_series(data, settings, plugin, jobs, progress=not quiet)
    if as_json:
        print(json.dumps(result.to_dict() | {"data": series.to_dict()}, indent=2))
    else:
        print(result.summary(), end="")
    if out:
        write_columns(out, result._columns())
    if plot:
        result.plot(plot)
    if report:
        result.report(report)
