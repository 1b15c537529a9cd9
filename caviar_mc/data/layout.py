"""Finds the table among a file's rows: titles, headers, data and footers."""

import re
from collections import Counter
from itertools import groupby
from statistics import mode

from caviar_mc.data import words
from caviar_mc.data.dates import is_date
from caviar_mc.data.numerals import is_missing, is_number
from caviar_mc.data.rows import CellType, Column, DataTable, Row, Source, is_number_or_date
from caviar_mc.errors import InputError

_LEAST_RECORDS = 10  # fewer rows may be notes about the file, above its only table
# A row with a mistyped number or date counts as data, so it is refused rather than skipped.
_SHEET_ERROR = r"#[A-Z/0]+[!?]"
_DAMAGED_NUMBER = re.compile(
    r"(\S{1,8} )?\S{0,20}\d[.,]\d\S{0,20}( \S{1,8})?|[-+]?[Ii]nf(inity)?|" + _SHEET_ERROR
)
_DAMAGED_DATE = re.compile(rf"^\d|\d\D+\d|^{_SHEET_ERROR}|^###")


def find_table(source: Source) -> DataTable:
    """Split the rows into titles, header, data and footers.

    A sample of 200 rows gives the usual type of each column. The data run from the first row whose
    cells have those types to the last.
    """
    rows, below = _first_section(source.rows)
    top = source.header_height
    sample = [
        row
        for row in rows[top :: len(rows) // 200 + 1]
        if any(_content(cell) == "numbers" for cell in row.cells)
    ] or [row for row in rows if any(map(is_number, row.cells))][:200]
    width = mode(len(row.cells) for row in reversed(sample)) if sample else 0
    sample = [row for row in sample if len(row.cells) == width]
    contents = [_usual_content([row.cells[i] for row in sample]) for i in range(width)]

    first = next((i for i in range(top, len(rows)) if _starts_data(rows, i, contents)), None)
    if first is None or "numbers" not in contents:
        found = f"line {rows[-1].line} is {rows[-1].show()}" if rows else "it is empty"
        raise InputError(
            f"{source.name} has no rows of numbers ({found}); give a table of prices or returns"
        )
    last = next(i for i in reversed(range(len(rows))) if _is_data(rows[i], contents))
    header = rows[:top] or _find_header(rows[:first], contents, source.spaced)
    header = _with_tickers(rows[: first - len(header)], header, contents)
    columns = []
    for i in range(max([width, *(len(row.cells) for row in header)])):
        labels = dict.fromkeys(" ".join(row.cell(i).split()) for row in header if row.cell(i))
        columns.append(Column(i, list(labels), contents[i] if i < width else "nothing"))
    titles, data = rows[: first - len(header)], rows[first : last + 1]
    table = DataTable(source, columns, titles, header, data, rows[last + 1 :], below)
    _check_widths(table, width)
    _check_skipped(table, "dates" in contents)
    return table


def _content(cell: str) -> CellType:
    if is_missing(cell):
        return "nothing"
    if is_date(cell):
        return "dates"
    return "numbers" if is_number(cell) or _DAMAGED_NUMBER.fullmatch(cell) else "text"


def _usual_content(cells: list[str]) -> CellType:
    counts = Counter(map(_content, cells))
    choices: tuple[CellType, ...] = ("dates", "numbers", "text")
    usual = max(choices, key=counts.__getitem__)
    return usual if counts[usual] else "nothing"


def _cells(row: Row, contents: list[CellType], wanted: CellType) -> list[str]:
    return [row.cell(i) for i, content in enumerate(contents) if content == wanted]


def _is_data(row: Row, contents: list[CellType]) -> bool:
    dates, values = _cells(row, contents, "dates"), _cells(row, contents, "numbers")
    if any(map(is_date, dates)):
        return True
    counts = Counter(map(_content, values))
    if dates:
        # A value beside a mistyped or missing date.
        if dates[0]:
            return counts["numbers"] > 0 and bool(_DAMAGED_DATE.search(dates[0][:60]))
        return not any(_cells(row, contents, "text")) and any(
            map(_DAMAGED_NUMBER.fullmatch, values)
        )
    if words.fold(row.cells[0]) in words.TOTAL:
        return False
    return counts["numbers"] > counts["text"] or all(map(is_missing, row.cells))


def _starts_data(rows: list[Row], i: int, contents: list[CellType]) -> bool:
    cells = rows[i].cells
    # pandas heads unnamed columns 0, 1, 2…
    counted = [str(number) for number in range(len(cells))]
    if i == 0 and len(cells) > 1 and cells in (counted, ["", *counted[:-1]]):
        return False
    if not _is_data(rows[i], contents):
        return False
    # A date on its own above the header is a title.
    has_values = any(_cells(rows[i], contents, "numbers"))
    return has_values or all(_is_data(row, contents) for row in rows[i + 1 : i + 2])


def _find_header(above: list[Row], contents: list[CellType], spaced: bool) -> list[Row]:
    """The last of the rows above the data that name its columns, top to bottom."""
    width = len(contents)
    header: list[Row] = []
    for line, cells in reversed(above):
        if spaced and cells[0] == "#" and len(cells) == width + 1:
            cells = cells[1:]
        starts_with_date = words.bare_name(cells[0]) in words.DATE
        if spaced and len(cells) == width - 1 and not starts_with_date:
            cells = ["", *cells]  # R and pandas leave the row names without a header
        is_lone = width > 1 and not any(cells[1:])
        if is_lone and starts_with_date and not header:
            cells = [cells[0]] + [""] * (width - 1)  # the last header row from yfinance
        elif is_lone or (spaced and len(cells) != width):
            break
        if header and (line + 1 < header[0].line or len(cells) != len(header[0].cells)):
            break
        row = Row(line, cells)
        header.insert(0, row)
        names_dates = any(words.bare_name(c) in words.DATE for c in _cells(row, contents, "dates"))
        if names_dates and all(_cells(row, contents, "numbers")):
            break
    return header


def _with_tickers(titles: list[Row], header: list[Row], contents: list[CellType]) -> list[Row]:
    """Where names repeat, let a row of tickers, in the header or above it, tell them apart."""
    numeric = [i for i, content in enumerate(contents) if content == "numbers"]

    def distinct_names(rows: list[Row]) -> int:
        return len({tuple(row.cell(i) for row in rows) for i in numeric})

    if not header or distinct_names(header) == len(numeric):
        return header
    for candidate in (header[0], *titles[-1:]):
        # A ticker in a merged cell stands over the first of its columns only.
        spread = Row(candidate.line, [candidate.cell(0)])
        for i in range(1, len(contents)):
            spread.cells.append(candidate.cell(i) or spread.cells[-1])
        extended = [spread, *(row for row in header if row is not candidate)]
        if distinct_names(extended) == len(numeric):
            return extended
    return header


def _check_widths(table: DataTable, width: int) -> None:
    """Refuse rows whose cells may have slipped into the wrong columns."""
    expected, named, model = width, width, "the other rows have"
    if table.header:
        expected, model = len(table.header[-1].cells), "the header has"
        named = max(column.index + 1 for column in table.columns if column.labels)
    numeric = [column.index for column in table.columns if column.content == "numbers"]
    for row in table.rows:
        count = len(row.cells)
        if count > expected and any(row.cells[named:]):
            remedy = "put quotes round any value that holds the separator, or name every column"
        elif count <= numeric[-1] and any(is_number(row.cell(i)) for i in numeric):
            remedy = "complete the row, with NA for a missing value, or delete it"
        else:
            continue
        raise InputError(
            f"{table.source.place(row)}: the row {row.show()} has {count} cells where {model} "
            f"{expected}; {remedy}"
        )


def _check_skipped(table: DataTable, is_dated: bool) -> None:
    """Refuse to skip what looks like data written another way, as in two files pasted together."""
    for row in table.titles + table.footers:
        text = " ".join(filter(None, row.cells))
        if is_date(text) or words.fold(text.split()[0]) in words.TOTAL:
            continue
        only_figures = not any(map(str.isalpha, text)) and re.search(r"\d[.,;]\d", text)
        if only_figures or (not is_dated and _DAMAGED_NUMBER.fullmatch(text)):
            raise InputError(
                f"{table.source.place(row)}: {row.show()} looks like data but is not written like "
                "the other rows; correct it or delete it"
            )


def _first_section(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows down to the end of the first table, and those of any tables below it.

    Kenneth French's files hold several. A header that is repeated among dated rows, as in
    downloads joined end to end, is dropped.
    """
    runs = [(is_record, list(run)) for is_record, run in groupby(rows, _is_record)]
    kept: list[Row] = []
    headings: list[list[str]] = []
    has_table = False
    for position, (is_record, run) in enumerate(runs):
        if is_record:
            has_table = has_table or len(run) >= _LEAST_RECORDS
        elif not has_table:
            headings += [row.cells for row in run]
        elif position + 1 < len(runs) and any(map(_is_heading, run)):
            is_apart = run[0].line > kept[-1].line + 1
            is_repeat = all(row.cells in headings for row in run)
            _, following = runs[position + 1]
            if is_repeat and is_date(following[0].cells[0]):
                continue
            if len(following) > 1 and (is_apart or is_repeat or len(run) > 1):
                return kept, [row for row in rows if row.line >= run[0].line]
        kept += run
    return kept, []


def _is_record(row: Row) -> bool:
    return is_number_or_date(row.cells[0]) or any(map(is_date, row.cells[1:]))


def _is_heading(row: Row) -> bool:
    """Whether a row names columns: words outnumber figures beyond its first cell."""
    cells = [cell for cell in row.cells[1:] if not is_missing(cell)]
    return 2 * sum(map(is_number_or_date, cells)) < len(cells)
