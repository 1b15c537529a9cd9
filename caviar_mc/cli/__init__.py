"""The command line. Commands import the numerics only when they run, to keep --help quick."""

import gc
import io
import os
import sys

from caviar_mc.cli.commands import app
from caviar_mc.errors import Interrupted, exiting
from caviar_mc.runtime.console import SPELL_OUT, ensure_standard_streams
from caviar_mc.runtime.interruptions import EXIT_STATUS, interruptible


def main() -> None:
    """Exit with 0 when done, 2 for bad input, 130 when interrupted and 1 for anything else."""
    os.environ.pop("MPLBACKEND", None)  # a notebook's, which would make `reports` load matplotlib
    ensure_standard_streams()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)  # not every console has τ
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads only slow the start
    gc.set_threshold(100_000)  # and so do frequent collections while the libraries load
    try:
        with interruptible(as_program=True), exiting():
            app(prog_name="caviar-mc")
    except Interrupted as interruption:
        print("\nInterrupted.", *interruption.args, file=sys.stderr)
        sys.exit(EXIT_STATUS)
    finally:
        gc.freeze()  # spares the exit a slow search of numba's objects for garbage
