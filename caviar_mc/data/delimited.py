"""Text to rows of cells, whatever separates them."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from statistics import mode

from caviar_mc.data import words
from caviar_mc.data.dates import is_date
from caviar_mc.data.numerals import is_missing
from caviar_mc.data.raw import FileBytes, decode
from caviar_mc.data.request import DecimalMark, Reading
from caviar_mc.data.rows import Row, Source, clean, is_number_or_date
from caviar_mc.errors import InputError

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SPACED_CELL = re.compile(
    r'"([^"]*)"|('
    r"(?i:adj\.? close)\*{0,2}"
    r"|(?:\d\d? [A-Z][a-z]{2,8} \d{4}\b(?![.,])|[A-Z][a-z]{2,8} \d\d?, \d{4}|[^ \t]+)"
    r"(?: \d\d?:\d\d[^ \t]*)?)"  # a date keeps its month's name and its time
)


def read_text(content: FileBytes, reading: Reading) -> Source:
    text, code_page = decode(content.name, content.raw, reading.encoding)
    lines = text.split("\n")
    separator = _find_separator(content.name, lines, reading.decimal)
    rows = _split(content.name, lines, separator)
    if separator == "\t" and rows:
        rows = _repair_short_rows(rows)
    form = f"separated by {_SEPARATORS[separator]}" if separator else "one column"
    form += f", {code_page}" if code_page else ""
    return Source(content.name, form, rows, spaced=separator == " ")


def _repair_short_rows(rows: list[Row]) -> list[Row]:
    """Split short rows where spaces were typed for a tab, if that gives them the usual width."""
    width = mode(len(row.cells) for row in rows)
    filled = mode(len("\t".join(row.cells).rstrip("\t").split("\t")) for row in rows)

    def repaired(row: Row) -> Row:
        for cells in _splits_at_spaces(row.cells):
            is_record = any(map(is_date, cells)) or all(map(is_number_or_date, cells))
            # Above rows that end in a tab, a short header may be whole, with spaces in its names.
            is_unclear = len(row.cells) >= filled and words.bare_name(row.cells[0]) in words.DATE
            is_header = words.bare_name(cells[0]) in words.DATE and not is_unclear
            if len(cells) == width and (is_record or is_header):
                return Row(row.line, cells)
        return row

    return [repaired(row) if len(row.cells) < width else row for row in rows]


def _splits_at_spaces(cells: list[str]) -> Iterator[list[str]]:
    """Ways to split a row, likeliest first: at runs of spaces, in one cell, at every space."""
    yield [part for cell in cells for part in re.split("  +", cell)]
    parts = [
        [cell] if not cell or is_number_or_date(cell) else _split_line(cell, " ") for cell in cells
    ]
    for i, split in enumerate(parts):
        yield [*cells[:i], *split, *cells[i + 1 :]]
    yield [part for split in parts for part in split]


def _split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [clean(quoted or bare) for quoted, bare in _SPACED_CELL.findall(line)]
    if not separator:
        return [clean(line.strip().strip('"'))]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [clean(cell) for cell in cells]


def _split(name: str, lines: list[str], separator: str) -> list[Row]:
    if separator in ("", " "):
        rows = [Row(number, _split_line(line, separator)) for number, line in enumerate(lines, 1)]
        return [row for row in rows if any(row.cells)]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows, number = [], 1
    with suppress(csv.Error):
        for cells in reader:
            # A cell may hold a line break, but a stray quote must not swallow rows of data.
            inner = [line for cell in cells if "\n" in cell for line in cell.split("\n")[1:]]
            if any(separator in line and _digits_read(line, separator) for line in inner):
                break
            rows.append(Row(number, [clean(cell) for cell in cells]))
            number = reader.line_num + 1
        else:
            return [row for row in rows if any(row.cells)]
    raise InputError(
        f"{name}, line {number}: a quotation mark is not closed, or a cell is too long; correct it"
    )


def _digits_read(line: str, separator: str) -> int:
    """How many of a line's digits end up in numbers and dates."""
    cells = filter(is_number_or_date, _split_line(line[:1000], separator))
    return sum(map(str.isdigit, "".join(cells)))


def _find_separator(name: str, lines: list[str], decimal: DecimalMark | None) -> str:
    """The separator under which most digits are in numbers and dates; '' for a single column."""
    filled = [line for line in lines if line.strip()]
    sample = filled[:: len(filled) // 60 + 1]
    present = [mark for mark in _SEPARATORS if any(mark in line for line in sample)]
    scores = {mark: sum(_digits_read(line, mark) for line in sample) for mark in [*present, ""]}
    best = max(scores, key=scores.__getitem__)
    if best == " " and "\t" in present:
        # A stray row with spaces does not make a file of tabs one of spaces.
        worse = sum(_digits_read(line, "\t") < _digits_read(line, " ") for line in sample)
        if worse <= len(sample) / 4:
            return "\t"
    if best not in (",", " ") or scores[""] < scores[best]:
        return best
    return "" if _is_one_column(name, lines, best, decimal) else best


def _is_one_column(
    name: str, lines: list[str], separator: str, decimal: DecimalMark | None
) -> bool:
    """Whether lines such as 1,5 or 1 234.5 are one number each, rather than two."""
    first = next((i for i, line in enumerate(lines) if _digits_read(line, "")), 0)
    numbers = [line for line in lines[first : first + 1000] if _digits_read(line, "")]
    pairs = [cells for line in numbers if len(cells := _split_line(line, separator)) > 1]
    labels = [line.strip() for line in lines[:first] if not is_missing(line.strip())]
    if not pairs or (labels and separator not in labels[-1]):
        return True
    leads = [cells[0] for cells in pairs]
    counts_rows = any(leads == [str(i + one) for i in range(len(numbers))] for one in (0, 1))
    if counts_rows or all(map(is_date, leads)):
        return False
    if len(pairs) < len(numbers) or any(re.match(r"0\d", cells[1]) for cells in pairs):
        return True
    if labels and separator == ",":
        return False
    if separator == " " or all("." in line for line in numbers):
        return 2 * len(set(leads)) <= len(leads)  # the thousands of a price seldom change
    if decimal is None:
        raise InputError(
            f"{name}, line {first + 1}: {numbers[0]!r} is one number or two; "
            "give --decimal comma for one, or --decimal point for two columns"
        )
    return decimal == "comma"
