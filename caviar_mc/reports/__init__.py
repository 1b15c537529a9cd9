"""Display alone: tables, plots and pages. Our plots go to files, and need no backend."""

import os
import sys
from contextlib import suppress


def _survive_mplbackend() -> None:
    """If MPLBACKEND is set, import matplotlib without it: a missing backend fails the import.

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


_survive_mplbackend()  # before any module here imports matplotlib
