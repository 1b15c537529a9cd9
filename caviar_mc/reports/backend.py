"""Importing matplotlib whatever MPLBACKEND says. Our plots go to files, and need no backend."""

import os
import sys
from contextlib import suppress


def load_matplotlib() -> None:
    """Call before any import of matplotlib, which fails if MPLBACKEND names a missing backend.

    A notebook exports its own to the programs that it starts, whose environment may lack it.
    """
    if "matplotlib" in sys.modules or not os.environ.get("MPLBACKEND"):
        return
    backend = os.environ.pop("MPLBACKEND")
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):  # the caller's own plots still get the backend, if it exists
        matplotlib.rcParams["backend"] = backend
