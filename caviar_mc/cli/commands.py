"""The list of commands."""

from typing import Annotated

import typer

from caviar_mc.cli import backtest, calibrate, fit, forecast, init, paths, run
from caviar_mc.cli.options import GroupedCommand
from caviar_mc.errors import on_command_line
from caviar_mc.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    run.run,
    run.check,
    run.report,
    paths.replay,
    paths.simulate,
    fit.fit,
    calibrate.calibrate,
    forecast.forecast,
    backtest.backtest,
    init.init,
):
    app.command(cls=GroupedCommand)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"caviar-mc {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Find out whether a test on a CAViaR value-at-risk model can be trusted.

    To begin: caviar-mc init, then caviar-mc run configs/starter.yaml
    """
    context.with_resource(on_command_line())
