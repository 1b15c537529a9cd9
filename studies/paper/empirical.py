"""The paper's Tables 4–7: `python -m studies.paper.empirical CONFIG DATA OUT`."""

import csv
import io
import sys
from collections.abc import Iterator, Mapping
from dataclasses import astuple
from pathlib import Path

from caviar_mc import limits
from caviar_mc.errors import InputError, exiting
from caviar_mc.reports.latex import as_latex
from caviar_mc.reports.tables import Table, as_markdown, as_text
from caviar_mc.runtime import files
from caviar_mc.runtime.files import read_unicode
from caviar_mc.study.document import Document
from studies.paper.indices import EmpiricalStudy, read_indices
from studies.paper.quantities import BOOTSTRAP_DRAWS, Quantity, quantities

_TABLES = {
    "as": (4, "asymmetric slope"),
    "sav": (5, "symmetric absolute value"),
    "igarch": (6, "indirect GARCH(1, 1)"),
    "adaptive": (7, "adaptive"),
}

Published = Mapping[tuple[str, str, str], str]  # by model, series and quantity, as printed
Results = Mapping[str, list[list[Quantity]]]  # of one model, by series


def write_tables(config: Path, data: Path, out: Path) -> None:
    """Write each table as Markdown and LaTeX, and all their figures as `comparison.csv`."""
    document = Document(config)
    with document.locating():
        study = EmpiricalStudy.parse(document.data)
    published = _read_published(config.parent / study.published)
    returns = read_indices(study, data)

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["model", "series", "quantity", "reading", "low", "high", "published"])
    for model, (number, words) in _TABLES.items():
        results = {
            series: quantities(y, model, study.tau, study.holdout) for series, y in returns.items()
        }
        table = Table(
            f"Table {number}: the {words} model, τ = {study.tau:g}",
            ["", *(label for series in results for label in (series, "published"))],
            _groups_of_rows(model, results, published),
            notes=list(_notes(model, study)),
        )
        files.write(out / f"table{number}.md", as_markdown(table))
        files.write(out / f"table{number}.tex", as_latex(table))
        print(as_text(table))
        writer.writerows(_records(model, results, published))
    files.write(out / "comparison.csv", text.getvalue())


def _read_published(path: Path) -> Published:
    rows = csv.DictReader(read_unicode(path, limits.CONFIG_BYTES).splitlines())
    return {(row["model"], row["series"], row["quantity"]): row["value"] for row in rows}


def _groups_of_rows(model: str, results: Results, published: Published) -> list[list[list[str]]]:
    def row(of_each_series: tuple[Quantity, ...]) -> list[str]:
        name, reading = of_each_series[0].name, of_each_series[0].reading
        cells = [f"{name}, {reading}" if reading else name]
        for series, quantity in zip(results, of_each_series, strict=True):
            cells += [_cell(quantity), published.get((model, series, name), "")]
        return cells

    return [
        [row(of_each_series) for of_each_series in zip(*groups, strict=True)]
        for groups in zip(*results.values(), strict=True)
    ]


def _cell(quantity: Quantity) -> str:
    low, high = quantity.low, quantity.high
    return f"{low:.4f}" if low == high else f"{low:#.3g}–{high:#.3g}"


def _records(model: str, results: Results, published: Published) -> Iterator[list[str]]:
    for series, groups in results.items():
        for name, reading, low, high in (astuple(one) for group in groups for one in group):
            theirs = published.get((model, series, name), "")
            yield [model, series, name, reading, f"{low:.6f}", f"{high:.6f}", theirs]


def _notes(model: str, study: EmpiricalStudy) -> Iterator[str]:
    yield (
        f"Of the returns from the prices of {study.start} to {study.end}, {study.fitted} are "
        f"fitted and the last {study.holdout} held out. Published values are from Hecq & Sun "
        "(2021), and are repeated beside each of our readings."
    )
    yield (
        "Standard errors use the adaptive random bandwidth, starting from V_d = I. The text's form "
        "has 1000 draws and no update. The form with one update is analytic, and also serves the "
        "DQ tests in sample."
    )
    if model == "igarch":
        yield (
            "The short derivative is Engle & Manganelli's in b2, which leaves out the recursion; "
            "the DQ tests in sample use it too. The bootstrap is of the quasi-likelihood-ratio "
            f"test, with {BOOTSTRAP_DRAWS} draws."
        )
    yield (
        "A range covers every way of counting the returns that equal their fitted quantile. The "
        "misaligned DQ test has its instruments four days out of line with the gradient."
    )


if __name__ == "__main__":
    with exiting():
        if len(sys.argv) != 4:
            raise InputError("give the config, the folder of prices and the folder to write")
        write_tables(*map(Path, sys.argv[1:]))
