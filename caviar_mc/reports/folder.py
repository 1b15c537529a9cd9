"""The files of a results folder, kept in step with its manifest."""

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from caviar_mc.errors import InputError, option
from caviar_mc.reports import datafiles
from caviar_mc.reports.latex import as_latex
from caviar_mc.reports.layouts import StudyTables
from caviar_mc.reports.plots import Plot, kept_or_drawn
from caviar_mc.reports.tables import as_markdown
from caviar_mc.runtime import files
from caviar_mc.runtime.workers import Workers
from caviar_mc.study.config import FILE_NAME
from caviar_mc.study.manifest import Manifest, as_json, keep_apart, read_json
from caviar_mc.study.store import MANIFEST, STORE, Store, keep_unmarked
from caviar_mc.study.summary import Summary

_OUTPUTS = (
    *("sizes.csv", "replications.csv", "comparison.csv", "power.csv", "estimates.csv"),
    *("coverage.csv", "accuracy.csv", "table.md", "table.tex", "report.html", "summary.csv"),
    *("size.png", "comparison.png", "power.png"),
)
_VIEW_FILES = {"tables": ("md", "tex", "csv"), "figures": ("pdf", "png")}
_MINUTES_OF_PATIENCE = 5
_write = partial(files.write, follow=False)


def check_usable(folder: Path) -> None:
    """Refuse a folder whose manifest is a later release's, or another program's."""
    if any(path.exists() and not path.is_dir() for path in (folder, *folder.parents)):
        raise InputError(
            f"{folder} cannot be a folder: a file is in the way; choose another {option('out')}"
        )
    path = folder / MANIFEST
    if path.exists() and read_json(path) is None and not (folder / STORE).is_dir():
        raise InputError(f"{path} is not caviar-mc's; choose another {option('out')}")


def locked(folder: Path) -> AbstractContextManager[None]:
    """One writer at a time, so that the files of two runs are not mixed."""
    with suppress(OSError):  # the first write will name the cause
        (folder / STORE).mkdir(parents=True, exist_ok=True)
    notice = (
        f"Waiting up to {_MINUTES_OF_PATIENCE} minutes for another run that writes to {folder}."
    )
    return files.locked(
        folder / STORE / ".lock",
        patience=60 * _MINUTES_OF_PATIENCE,
        on_wait=lambda: print(notice, file=sys.stderr),
    )


def claim(folder: Path, manifest: Manifest) -> None:
    """Make this the folder's experiment. The tables of another go; its replications stay."""
    path, text = folder / MANIFEST, manifest.to_json()
    old, new = read_json(path) if path.exists() else None, json.loads(text)
    outputs = [*_OUTPUTS, *_view_files(folder, old.get("config") if old else None)]
    if old and (copy := keep_apart(folder, old, manifest, outputs)):
        print(
            f"Warning: {folder} holds fits that this release computes differently, so they cannot "
            f"be topped up. They are kept: caviar-mc report {copy}",
            file=sys.stderr,
        )
    if old != new:
        keep_unmarked(folder)
        _write(path, text)
    identifying = ("config", "cell_keys", "method_keys", "step_keys", "published", "plugins")
    if old and any(old.get(key) != new.get(key) for key in identifying):
        for name in outputs:
            files.remove(folder / name)
        for kind in _VIEW_FILES:
            with suppress(OSError):  # it holds a file of the user's, or was never made
                (folder / kind).rmdir()


def _view_files(folder: Path, config: object) -> Iterator[str]:
    """The files of the views in a manifest's config, which may be damaged or someone else's."""
    for kind, suffixes in _VIEW_FILES.items():
        views = config.get(kind) if isinstance(config, dict) else None
        if isinstance(views, dict) and not (folder / kind).is_symlink():
            for name in filter(FILE_NAME.fullmatch, views):
                yield from (f"{kind}/{name}.{suffix}" for suffix in suffixes)


def correct_versions(folder: Path, manifest: Manifest) -> None:
    """Bring the versions in the folder's manifest up to date, if it is still this experiment's."""
    path = folder / MANIFEST
    content = read_json(path) if path.exists() else None
    keys = {"cell_keys": manifest.cell_keys, "method_keys": manifest.method_keys}
    if content and keys.items() <= content.items() and content.get("versions") != manifest.versions:
        keep_unmarked(folder)
        _write(path, as_json(content | {"versions": manifest.versions}))


def write_outputs(folder: Path, tables: StudyTables, store: Store, here: Workers) -> None:
    summary = tables.summary
    with files.replacing(folder / "replications.csv", follow=False) as file:
        datafiles.write_replications(file, summary, store, here)
    csvs = {
        "summary.csv": datafiles.long_rows(summary, summary.rows),
        "sizes.csv": datafiles.sizes(summary),
    }
    if summary.comparisons:
        csvs["comparison.csv"] = datafiles.comparison(summary)
    if summary.of("size_adjusted"):
        csvs["power.csv"] = datafiles.power(summary)
    if summary.of("bias"):
        csvs["estimates.csv"] = datafiles.estimates(summary)
        csvs["coverage.csv"] = datafiles.coverage(summary)
    if summary.of(*summary.experiment.measures):
        csvs["accuracy.csv"] = datafiles.accuracy(summary)
    for name, rows in csvs.items():
        with files.replacing(folder / name, follow=False) as file:
            datafiles.write_csv(file, rows)
    _write_views(folder, tables, kept_or_drawn(summary, store, lambda: load_plots()(summary)))


def load_plots() -> Callable[[Summary], Iterable[Plot]]:
    """What draws a study's plots. It needs matplotlib, which is slow to import."""
    from caviar_mc.reports.figures import plots

    return plots


def _write_views(folder: Path, tables: StudyTables, drawn: Sequence[Plot]) -> None:
    from caviar_mc.reports.page import page

    summary = tables.summary
    config = summary.experiment.config
    for kind in (kind for kind in _VIEW_FILES if getattr(config, kind)):
        if (folder / kind).is_symlink():  # in a folder from someone else it could lead anywhere
            files.remove(folder / kind)
    for table, rows in tables.asked:
        _write(folder / "tables" / f"{table.name}.md", as_markdown(table))
        _write(folder / "tables" / f"{table.name}.tex", as_latex(table))
        with files.replacing(folder / "tables" / f"{table.name}.csv", follow=False) as file:
            datafiles.write_csv(file, datafiles.long_rows(summary, rows))
    asked = [table for table, _ in tables.asked]
    usual, of_estimates = tables.usual, tables.of_estimates
    if usual[0].name == "estimates":
        of_estimates = of_estimates[1:]
    printed = asked or [*usual, *(one for one in of_estimates if one.name == "estimates")]
    _write(folder / "table.md", "\n".join(map(as_markdown, printed)))
    if not asked:  # one paper may hold the usual tables of several studies, each with its label
        words = re.findall("[a-z0-9]+", summary.experiment.title.lower())
        printed = [replace(one, name="-".join([*words, one.name])) for one in printed]
    _write(folder / "table.tex", as_latex(*printed))
    for plot in drawn:
        for suffix, content in plot.files.items():
            _write(folder / ("figures" if plot.is_asked else "") / f"{plot.name}.{suffix}", content)
    empty = [f"table {name}" for name in config.tables if name not in {one.name for one in asked}]
    names = {plot.name for plot in drawn if plot.is_asked}
    empty += [f"figure {name}" for name in config.figures if name not in names]
    skipped = [f"The {view} is skipped: none of these results belongs in it." for view in empty]
    for line in skipped:
        print(f"Warning: {line}", file=sys.stderr)
    html = page(
        summary, drawn, asked=asked, usual=usual, of_estimates=of_estimates, skipped=skipped
    )
    _write(folder / "report.html", html)
