"""The command line. Commands import the numerics only when they run, to keep --help quick."""

import gc
import io
import os
import signal
import sys
import threading
from types import FrameType
from typing import Annotated

import typer

from caviar_mc.cli import check, fit, init, paths, run
from caviar_mc.errors import exiting
from caviar_mc.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    run.run,
    check.check,
    run.report,
    paths.replay,
    paths.simulate,
    fit.fit,
    init.init,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"caviar-mc {__version__}")
        raise typer.Exit


@app.callback()
def _options(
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


class _Interrupted(BaseException):
    """In place of KeyboardInterrupt, which versions of typer turn into different exit statuses."""


def _interrupt(number: int, frame: FrameType | None) -> None:
    threading.excepthook = lambda _: None  # joblib's thread can trip over a task just cancelled
    raise _Interrupted


def main() -> None:
    """Exit with 0 when done, 2 for bad input, 130 when interrupted and 1 for anything else."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every console has τ
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads only slow the start
    gc.set_threshold(100_000)  # and so do frequent collections while the libraries load
    # A cluster's scheduler ends a job with SIGTERM; save the finished work then, too.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    try:
        with exiting():
            app(prog_name="caviar-mc")
    except _Interrupted:
        print("\nInterrupted. A run resumes with the same command.", file=sys.stderr)
        sys.exit(130)
    finally:
        gc.freeze()  # spares the exit a slow search of numba's objects for garbage
