"""The files that --out, --plot and --report name."""

import os
import sys
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from caviar_mc import files
from caviar_mc.errors import InputError


def check_outputs(
    *, source: Path, out: Path | None, plot: Path | None = None, report: Path | None = None
) -> None:
    """Refuse, before any work, what could not be written or would destroy another file."""
    flags: dict[str, str] = {}  # by the file that each names
    for flag, path in {"--out": out, "--plot": plot, "--report": report}.items():
        if path is None:
            continue
        if path.is_dir():
            raise InputError(f"{flag}: {path} is a folder; name a file")
        if path.is_file() and source.exists() and path.samefile(source):
            raise InputError(f"{flag}: {path} is the input; name another file")
        if (first := flags.setdefault(os.path.realpath(path), flag)) != flag:
            raise InputError(f"{flag}: {path} is also the file of {first}; name another")
    if plot:
        from caviar_mc.reports.canvas import plot_format

        plot_format(plot)


def write_columns(out: Path | None, columns: Mapping[str, Any]) -> None:
    """Write CSV to `out`, or to standard output."""
    from caviar_mc.reports.datafiles import write_csv

    with files.replacing(out) if out and str(out) != "-" else nullcontext(sys.stdout) as file:
        write_csv(file, [list(columns)])
        write_csv(file, zip(*columns.values(), strict=True))
