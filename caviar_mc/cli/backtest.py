"""The `backtest` command."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Context

from caviar_mc.cli.options import TYPED_ORDER, Group, PluginFiles, check_outputs
from caviar_mc.cli.reading import protect_sources, with_reading
from caviar_mc.data.request import Align, Conventions, Reading, Units, pair_flags

_FORECASTS = Group(
    "The forecasts: each SOURCE is a COLUMN or FILE:COLUMN, and each flag repeatable"
)
_CONVENTIONS = Group("What the numbers mean")
_OUTPUT = Group("Output")


@with_reading(exogenous=False)
def backtest(
    reading: Reading,
    context: Context,
    tau: Annotated[
        list[str], _FORECASTS.option("X", "The level, once or once for each: 0.01 for a 99% VaR.")
    ],
    quantile: Annotated[
        list[str] | None, _FORECASTS.option("SOURCE", "Quantiles, signed as returns are.")
    ] = None,
    var: Annotated[
        list[str] | None, _FORECASTS.option("SOURCE", "Values at risk, with a loss as positive.")
    ] = None,
    shortfall: Annotated[
        list[str] | None,
        _FORECASTS.option("SOURCE|none", "Shortfalls for each forecast, signed as it is."),
    ] = None,
    losses: Annotated[
        bool,
        _CONVENTIONS.option(None, "The series holds losses: a positive value is bad.", "--losses"),
    ] = False,
    align: Annotated[
        Align,
        _CONVENTIONS.option(
            "target|origin", "A forecast's row: the day that it is for, or on which it was made."
        ),
    ] = Align.TARGET,
    units: Annotated[
        Units | None,
        _CONVENTIONS.option(
            "NAME",
            "What forecasts beside prices speak of: log-percent, log, simple-percent, simple or "
            "money. [default: log-percent]",
        ),
    ] = None,
    plot: Annotated[Path | None, _OUTPUT.option("FILE", "Draw forecasts and exceedances.")] = None,
    report: Annotated[Path | None, _OUTPUT.option("FILE", "Write all as one HTML page.")] = None,
    as_json: Annotated[
        bool, _OUTPUT.option(None, "Print JSON in place of the summary.", "--json")
    ] = False,
    plugin: PluginFiles = None,
) -> None:
    """Backtest value-at-risk and shortfall forecasts made anywhere.

    Prints exceedances, exact p-values, Basel's traffic light and average losses, and compares the
    forecasts of each level.
    """
    from caviar_mc.api.backtesting import backtest_file
    from caviar_mc.api.inputs import as_level

    unused = {"quantile": iter(quantile or ()), "var": iter(var or ())}
    typed = [(f"--{n}", next(unused[n])) for n in context.meta[TYPED_ORDER] if n in unused]
    levels = [as_level(level) for level in tau]
    wanted = pair_flags(typed, levels, shortfall or [])
    check_outputs(source=reading.file, out=None, plot=plot, report=report)
    sources = [*typed, *(("--shortfall", source) for source in shortfall or ())]
    protect_sources(sources, {"plot": plot, "report": report})

    stream = sys.stderr if as_json else sys.stdout
    conventions, tell = Conventions(losses, align, units), partial(print, end="\n\n", file=stream)
    backtest_file(reading, wanted, conventions, plugin, tell, as_json, plot, report)
