"""Rows of trimmed cells, which every kind of file becomes; and a table with its columns."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, time
from numbers import Real
from typing import Literal, NamedTuple

from caviar_mc.data import words
from caviar_mc.data.dates import SPREADSHEET_EPOCH, is_date
from caviar_mc.data.numerals import StoredNumber, is_number
from caviar_mc.errors import InputError

CELL_LIMIT = 20_000_000  # about as many as the largest text file that is read can hold
UNSAVED = "#UNSAVED!"  # stands for a formula without a saved value, in the form of Excel's errors
_CONTROL = re.compile(r"[\0-\x08\x0e-\x1f\x7f-\x9f]")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    def show(self) -> str:
        """The beginning of the row, in quotes."""
        return repr(" ".join(filter(None, self.cells))[:50])


@dataclass(frozen=True)
class Source:
    """The rows of a file that are not blank."""

    name: str
    form: str  # how the file is written, for the user
    rows: list[Row]
    spaced: bool = False  # cells are separated by spaces, so an empty one leaves no trace
    header_height: int = 0  # rows that the format itself marks as the header
    epoch: datetime = SPREADSHEET_EPOCH  # day 0 of dates written as serial numbers

    def place(self, row: Row) -> str:
        return f"{self.name}, line {row.line}"

    def check_saved(self, rows: list[Row], index: int) -> None:
        """Refuse formulas without a value in a column that is about to be used."""
        for row in rows:
            if row.cell(index) == UNSAVED:
                raise unsaved_formula(f"{self.place(row)}, column {index + 1}")


def unsaved_formula(place: str) -> InputError:
    return InputError(
        f"{place}: a formula has no saved value; open the workbook in Excel or LibreOffice, "
        "recalculate it and save it"
    )


def check_cell_count(name: str, count: int) -> None:
    if count > CELL_LIMIT:
        raise InputError(f"{name} is too large once unpacked; save the series alone as CSV")


def check_extent(name: str, height: int, width: int) -> None:
    if height * width > CELL_LIMIT:
        raise InputError(
            f"{name} has cells as far as row {height:,} and column {width:,}, which is too large; "
            "delete any stray cells, or save the series alone as CSV"
        )


def sheet_rows(name: str, lines: Iterable[list[str]]) -> list[Row]:
    """The lines of a sheet that are not blank, padded to one width."""
    rows, count = [], 0
    for number, cells in enumerate(lines, 1):
        count += len(cells) + 1
        check_cell_count(name, count)
        if any(cells):
            rows.append(Row(number, cells))
    width = max((len(row.cells) for row in rows), default=0)
    check_cell_count(name, width * len(rows))
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    return rows


def is_number_or_date(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def clean(cell: str) -> str:
    """A cell without control characters, outer spaces, or typographic forms of digits."""
    if not cell.isprintable():
        cell = _CONTROL.sub("", cell)
    return (cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).strip()


def as_cell(value: object, number_format: str = "") -> str:
    """The text of a value that a file stores with its type."""
    if isinstance(value, Real) and not isinstance(value, bool):
        # A percentage is read as it is shown, so that a sheet and its CSV export agree.
        if "%" in number_format and "%" in re.sub(r'"[^"]*"|[\\_].', "", number_format):
            return StoredNumber(f"{100 * float(value):.15g}%")
        return StoredNumber(str(value).removesuffix(".0"))
    if isinstance(value, datetime) and value.time() == time() and not value.tzinfo:
        value = value.date()
    return "" if value is None else clean(str(value))


CellType = Literal[
    "dates", "numbers", "a row counter", "part of the dates", "times of day", "text", "nothing"
]


@dataclass
class Column:
    index: int
    labels: list[str]  # from each header row
    content: CellType
    date_format: str = ""  # where the dates were written as numbers
    warning: str = ""  # shown only if the column is used

    @property
    def name(self) -> str:
        return " ".join(self.labels) or f"column {self.index + 1}"

    def is_called(self, vocabulary: frozenset[str]) -> bool:
        return any(words.bare_name(label) in vocabulary for label in [*self.labels, self.name])

    def mentions(self, vocabulary: frozenset[str]) -> bool:
        return not vocabulary.isdisjoint(words.fold(self.name).split())


@dataclass(frozen=True)
class DataTable:
    source: Source
    columns: list[Column]
    titles: list[Row]
    header: list[Row]
    rows: list[Row]
    footers: list[Row]
    below: list[Row]  # further tables, which are left out

    def holding(self, *contents: CellType) -> list[Column]:
        return [column for column in self.columns if column.content in contents]

    def cells(self, column: Column) -> list[str]:
        return [row.cell(column.index) for row in self.rows]

    @property
    def place(self) -> str:
        return self.source.place((self.header or self.rows)[0])
