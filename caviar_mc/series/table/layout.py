"""Finds the table among a file's rows: titles, headers, data and footers."""

import re
from collections import Counter
from statistics import mode

from caviar_mc.errors import InputError
from caviar_mc.series.cells.rows import Row, Source
from caviar_mc.series.spelling import words
from caviar_mc.series.spelling.dates import is_date
from caviar_mc.series.spelling.numerals import is_missing, is_number
from caviar_mc.series.table.parts import Column, Content, Table
from caviar_mc.series.table.sections import first_section

# A number with something wrong about it is data to complain of, not a title or footer to skip.
_SHEET_ERROR = r"#[A-Z/0]+[!?]"
_DAMAGED_NUMBER = re.compile(
    r"(\S{1,8} )?\S{0,20}\d[.,]\d\S{0,20}( \S{1,8})?|[-+]?[Ii]nf(inity)?|" + _SHEET_ERROR
)
_DAMAGED_DATE = re.compile(rf"^\d|\d\D+\d|^{_SHEET_ERROR}|^###")


def find_table(source: Source) -> Table:
    """The data run from the first row that looks like most of the others to the last."""
    rows, below = first_section(source.rows)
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
    table = Table(source, columns, titles, header, data, rows[last + 1 :], below)
    _check_widths(table, width)
    _check_skipped(table, "dates" in contents)
    return table


def _content(cell: str) -> Content:
    if is_missing(cell):
        return "nothing"
    if is_date(cell):
        return "dates"
    return "numbers" if is_number(cell) or _DAMAGED_NUMBER.fullmatch(cell) else "text"


def _usual_content(cells: list[str]) -> Content:
    counts = Counter(map(_content, cells))
    choices: tuple[Content, ...] = ("dates", "numbers", "text")
    usual = max(choices, key=counts.__getitem__)
    return usual if counts[usual] else "nothing"


def _cells(row: Row, contents: list[Content], wanted: Content) -> list[str]:
    return [row.cell(i) for i, content in enumerate(contents) if content == wanted]


def _is_data(row: Row, contents: list[Content]) -> bool:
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


def _starts_data(rows: list[Row], i: int, contents: list[Content]) -> bool:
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


def _find_header(above: list[Row], contents: list[Content], spaced: bool) -> list[Row]:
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


def _with_tickers(titles: list[Row], header: list[Row], contents: list[Content]) -> list[Row]:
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


def _check_widths(table: Table, width: int) -> None:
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


def _check_skipped(table: Table, is_dated: bool) -> None:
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
