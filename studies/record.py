"""Print a table of evidence, and keep it as CSV."""

from pathlib import Path

from caviar_mc.reports.datafiles import write_csv
from caviar_mc.reports.tables import Table, as_text
from caviar_mc.runtime import files


def record(table: Table, file: Path) -> None:
    print(as_text(table))
    rows = [[*row[: table.labels], *map(_number, row[table.labels :])] for row in table.rows]
    with files.replacing(file) as stream:
        write_csv(stream, [table.header, *rows])


def _number(cell: str) -> float:
    return int(cell) if cell.isdigit() else float(cell)
