"""A table whose columns have names that are known beforehand, such as one of published rates.

It takes only the first two stages of reading, which are quick to import.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from caviar_mc.data import words
from caviar_mc.data.formats import read_source
from caviar_mc.data.numerals import evident_mark, is_missing, is_number, to_number
from caviar_mc.data.request import DecimalMark, Reading
from caviar_mc.data.rows import Row, Source, clean
from caviar_mc.errors import InputError

_GREEK = {"τ": "tau", "α": "alpha"}
_DECIMAL = re.compile(r"\d[.,]\d")


def match_name(cell: str, names: Collection[str]) -> str | None:
    """The name that a cell spells: exactly, or else in any letter case and spacing."""
    # In a CSV file of ours, an apostrophe keeps a name such as -b0 from being a formula.
    for text in (cell, cell.removeprefix("'")):
        if text in names:
            return text
    loose = _loosely(cell.removeprefix("'"))
    found = [name for name in names if _loosely(name) == loose]
    return found[0] if len(found) == 1 else None


def _loosely(text: str) -> str:
    return "".join(clean(text).casefold().split())


@dataclass(frozen=True)
class HeadedTable:
    """The rows below a header, without titles, notes and totals."""

    source: Source
    columns: dict[str, int]  # the place of each name that the header has
    rows: list[Row]
    mark: DecimalMark

    @classmethod
    def read(
        cls, path: Path, required: Sequence[str], optional: Sequence[str], figures: Sequence[str]
    ) -> Self:
        """The header is the first row that has the most of the `required` names.

        `figures` are those of them in which every record has a number, and a note has none.
        """
        source = read_source(Reading(path))
        if len(source.rows) == 1:  # a header alone has no numbers to show its separator
            line, cells = source.rows[0]
            source.rows[0] = Row(line, list(map(clean, re.split("[,;|\t]", ",".join(cells)))))
        names, header, found = [*required, *optional], Row(1, []), 0
        for row in source.rows:
            if (count := len(set(required).intersection(_names_in(row, names)))) > found:
                header, found = row, count
            if found == len(required):
                break
        heads = _names_in(header, names)
        if missing := [name for name in required if name not in heads]:
            raise InputError(f"{source.place(header)}: the header lacks {', '.join(missing)}")
        if twice := [name for name in names if heads.count(name) > 1]:
            raise InputError(f"{source.place(header)}: the header has {twice[0]} twice")
        columns = {name: place for place, name in enumerate(heads) if name}

        below = [row for row in source.rows if row.line > header.line]
        rows = [row for row in below if not _is_note(row, [row.cell(columns[n]) for n in figures])]
        width = max(place for place, cell in enumerate(header.cells, start=1) if cell)
        for row in rows:
            if len(row.cells) > len(header.cells) and any(row.cells[width:]):
                raise InputError(
                    f"{source.place(row)}: it has more cells than the header; write decimals with "
                    "a point, and put quotes round any value that holds the separator"
                )
        used = {row.cell(place) for row in rows for place in columns.values()}
        return cls(source, columns, rows, evident_mark(list(used)) or "point")

    def text(self, row: Row, name: str) -> str:
        return row.cell(self.columns[name]) if name in self.columns else ""

    def value(self, row: Row, name: str) -> float | str | None:
        """A cell's number, where 5% is 0.05; else None if it is missing, or else its text."""
        cell = self.text(row, name)
        marks: Sequence[DecimalMark] = (self.mark, "point", "comma")
        for mark in marks:
            if (number := to_number(cell, mark)) is not None:
                return float(f"{number / 100:.15g}") if "%" in cell else number
        return None if is_missing(cell) else cell


def _names_in(row: Row, names: Collection[str]) -> list[str | None]:
    """The name that each cell spells. One that is spelt exactly is not matched loosely too."""
    free = [name for name in names if name not in row.cells]
    return [
        cell if cell in names else match_name(_GREEK.get(cell, cell), free) for cell in row.cells
    ]


def _is_note(row: Row, figures: list[str]) -> bool:
    """Whether a row is a total, or words. A record with another separator has several decimals."""
    if words.fold(row.cells[0]) in words.TOTAL and not all(figures):
        return True
    return not any(map(is_number, figures)) and len(_DECIMAL.findall(" ".join(row.cells))) < 2
