"""The paper's Tables 4–7: `python -m caviar_mc.paper.empirical CONFIG DATA OUT`."""

import csv
import sys
from pathlib import Path
from typing import Any

from pydantic import Field

from caviar_mc import files, limits
from caviar_mc.api.fitting import fit
from caviar_mc.arrays import Array
from caviar_mc.errors import InputError, exiting
from caviar_mc.experiments.document import Document
from caviar_mc.reports.latex import as_latex
from caviar_mc.reports.tables import Table, as_markdown, as_text
from caviar_mc.series.reader import read_series
from caviar_mc.settings import Integer, Probability, Settings
from caviar_mc.text import read_unicode

_TABLES = {
    4: ("as", "asymmetric slope"),
    5: ("sav", "symmetric absolute value"),
    6: ("igarch", "indirect GARCH(1, 1)"),
    7: ("adaptive", "adaptive"),
}


class _Source(Settings):
    file: str
    source: str
    column: str | None = None


class _Study(Settings):
    tau: Probability
    start: str
    fitted: Integer = Field(ge=1)
    holdout: Integer = Field(ge=1)
    std_errors: dict[str, Any]
    published: str
    series: dict[str, _Source]


def write_tables(config: Path, data: Path, out: Path) -> None:
    document = Document(config)
    with document.locating():
        study = _Study.parse(document.data)
    lines = read_unicode(config.parent / study.published, limits.CONFIG_BYTES).splitlines()
    published = {
        (r["model"], r["series"], r["quantity"]): r["value"] for r in csv.DictReader(lines)
    }
    returns = _read_all(study, data)
    for number, (model, words) in _TABLES.items():
        results = {name: _quantities(y, model, study) for name, y in returns.items()}
        header = ["", *(label for name in results for label in (name, "published"))]
        rows = []
        for quantity in next(iter(results.values())):
            rows.append([quantity])
            for name, values in results.items():
                ours = "n/a" if values[quantity] is None else f"{values[quantity]:.4f}"
                rows[-1] += [ours, published.get((model, name, quantity), "")]
        note = (
            f"{study.fitted} returns from the prices of {study.start} onwards are fitted, and the "
            f"next {study.holdout} held out. Published values are from Hecq & Sun (2021)."
        )
        title = f"Table {number}: the {words} model, τ = {study.tau:g}"
        table = Table(title, header, [rows[:-5], rows[-5:]], notes=[note])
        files.write(out / f"table{number}.md", as_markdown(table))
        files.write(out / f"table{number}.tex", as_latex(table))
        print(as_text(table))


def _read_all(study: _Study, data: Path) -> dict[str, Array]:
    returns: dict[str, Array] = {}
    needed = study.fitted + study.holdout
    for name, source in study.series.items():
        path = data / source.file
        if not path.is_file():
            print(f"Lacking {path}, the daily {name}. Source: {source.source}.", file=sys.stderr)
            continue
        y = read_series(path, column=source.column, kind="prices", start=study.start).returns
        if y.size < needed:
            raise InputError(f"{path} has {y.size} returns from {study.start}; {needed} are needed")
        returns[name] = y[:needed]
    if not returns:
        raise InputError(f"{data} holds none of the series; give their folder as DATA=folder")
    return returns


def _quantities(y: Array, model: str, study: _Study) -> dict[str, float | None]:
    facts = fit(y, model, study.tau, holdout=study.holdout).to_dict(**study.std_errors)
    kinds = {"": "params", "s.e. ": "std_errors", "p-value ": "p_values"}
    samples = {"in sample": facts["in_sample"], "out of sample": facts["out_of_sample"]}
    return (
        {
            prefix + name: facts[key][name]
            for name in facts["params"]
            for prefix, key in kinds.items()
        }
        | {"RQ": facts["loss"]}
        | {f"exceedances {name} (%)": 100 * sample["hit_rate"] for name, sample in samples.items()}
        | {f"DQ {name} (p-value)": sample["dq_p_value"] for name, sample in samples.items()}
    )


if __name__ == "__main__":
    with exiting():
        write_tables(*map(Path, sys.argv[1:]))
