"""The files of a results folder, kept in step with its manifest."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from caviar_mc import files
from caviar_mc.errors import InputError
from caviar_mc.reports import datafiles
from caviar_mc.reports.latex import as_latex
from caviar_mc.reports.layouts import rates_table
from caviar_mc.reports.summary import Summary
from caviar_mc.reports.tables import as_markdown
from caviar_mc.storage.manifest import MANIFEST, Manifest, read_json
from caviar_mc.storage.store import Store

_OUTPUTS = (
    *("sizes.csv", "replications.csv", "comparison.csv", "power.csv", "estimates.csv"),
    *("coverage.csv", "table.md", "table.tex", "report.html"),
    *("size.png", "comparison.png", "power.png"),
)


def check_usable(folder: Path) -> None:
    """Refuse a folder whose manifest is a later release's, or another program's."""
    if any(path.exists() and not path.is_dir() for path in (folder, *folder.parents)):
        raise InputError(f"{folder} cannot be a folder: a file is in the way; choose another --out")
    path = folder / MANIFEST
    if path.exists() and read_json(path) is None and not (folder / "store").is_dir():
        raise InputError(f"{path} is not caviar-mc's; choose another --out")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """One writer at a time, so that the files of two runs are never mixed."""
    with ExitStack() as stack:
        # Some cluster file systems have no locks. Each file is still replaced whole.
        with suppress(OSError, NotImplementedError):
            (folder / "store").mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(folder / "store" / ".lock"))
        yield


def claim(folder: Path, manifest: Manifest) -> None:
    """Make this the folder's experiment. The tables of another go; its replications stay."""
    path, text = folder / MANIFEST, manifest.to_json()
    old, new = read_json(path) if path.exists() else None, json.loads(text)
    if old != new:
        files.write(path, text)
    if old and any(old.get(key) != new[key] for key in ("config", "cell_keys", "published")):
        for name in _OUTPUTS:
            (folder / name).unlink(missing_ok=True)


def write_outputs(folder: Path, summary: Summary, store: Store) -> None:
    from caviar_mc.reports.figures import plots  # matplotlib is slow to import
    from caviar_mc.reports.page import page

    tables = {
        "sizes.csv": datafiles.sizes(summary),
        "replications.csv": datafiles.replications(summary, store),
    }
    if summary.comparisons():
        tables["comparison.csv"] = datafiles.comparison(summary)
    if summary.has_power:
        tables["power.csv"] = datafiles.power(summary)
    if any(cell.bias is not None for cell in summary.cells):
        tables["estimates.csv"] = datafiles.estimates(summary)
        tables["coverage.csv"] = datafiles.coverage(summary)
    for name, rows in tables.items():
        with files.replacing(folder / name) as file:
            datafiles.write_csv(file, rows)
    files.write(folder / "table.md", as_markdown(rates_table(summary)))
    files.write(folder / "table.tex", as_latex(rates_table(summary)))
    drawn = list(plots(summary))
    for plot in drawn:
        files.write(folder / plot.file, plot.png)
    files.write(folder / "report.html", page(summary, drawn))
