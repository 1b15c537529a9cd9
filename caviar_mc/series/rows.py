"""A text file or a workbook to rows of trimmed cells."""

import csv
import io
import re
import sys
import unicodedata
import warnings
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from caviar_mc.errors import InputError, suggest
from caviar_mc.series import words
from caviar_mc.series.dates import is_date
from caviar_mc.series.numerals import DecimalMark, Stored, is_missing, is_number
from caviar_mc.text import decode_unicode, read_bytes

SIZE_LIMIT = 100_000_000
_CELL_LIMIT = 20_000_000
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1254", "cp1253", "gbk", "cp932", "cp949", "cp950"]
_HEADER_WORDS = words.DATE | words.ADJUSTED | words.CLOSE | words.PRICE | words.RETURN
_INVISIBLE = re.compile("[\0\x1a\u200b\u200e\u200f\ufeff]")
_SPACED_CELL = re.compile(
    r'"([^"]*)"|('
    r"(?i:adj\.? close)\*{0,2}"
    r"|(?:\d\d? [A-Z][a-z]{2,8} \d{4}\b(?![.,])|[A-Z][a-z]{2,8} \d\d?, \d{4}|[^ \t]+)"
    r"(?: \d\d?:\d\d[^ \t]*)?)"  # a date keeps its month's name and its time
)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True)
class Source:
    """The rows of a file that are not blank."""

    name: str
    form: str  # how the file is written, for the user
    rows: list[Row]
    spaced: bool = False  # cells are separated by spaces, so an empty one leaves no trace

    def place(self, row: Row) -> str:
        return f"{self.name}, line {row.line}"


def read_source(
    path: Path, *, sheet: str | None, encoding: str | None, decimal: DecimalMark | None
) -> Source:
    """Read a file, or standard input for '-'. The content decides the format, not the suffix."""
    if str(path) == "-":
        name, raw = "standard input", sys.stdin.buffer.read(SIZE_LIMIT + 1)
        if len(raw) > SIZE_LIMIT:
            raise InputError(f"{name} is larger than the limit of {SIZE_LIMIT:,} bytes")
    else:
        name, raw = str(path), read_bytes(path, SIZE_LIMIT)
    if raw.startswith(b"PK\x03\x04"):
        return _read_workbook(name, raw, sheet)
    if raw.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF", b"PAR1")):
        raise InputError(f"{name} is an .xls, gzip, PDF or Parquet file; save it as CSV or .xlsx")
    if sheet is not None:
        raise InputError(f"{name} is not an .xlsx workbook; leave out --sheet")

    text, code_page = _decode(name, raw, encoding)
    text = _INVISIBLE.sub("", text.replace("\r\n", "\n").replace("\r", "\n"))
    if re.match(r'\s*(<!doctype|<html|<\?xml|\[?\s*\{\s*")', text[:200], re.IGNORECASE):
        raise InputError(f"{name} is a web page, XML or JSON; download the data as CSV or .xlsx")
    lines = text.split("\n")
    separator = _find_separator(name, lines, decimal)
    form = f"separated by {_SEPARATORS[separator]}" if separator else "one column"
    rows = _split(name, lines, separator)
    return Source(name, form + (f", {code_page}" if code_page else ""), rows, separator == " ")


def _decode(name: str, raw: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and its encoding where that was given or guessed."""
    if encoding is not None:
        try:
            return raw.decode(encoding), encoding
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{name}, line {line}: the text is not {encoding}; give another --encoding"
            ) from None
        except (LookupError, ValueError):
            raise InputError(
                f"cannot read {name} as {encoding!r}; give an --encoding such as utf-8 or cp1252"
            ) from None
    with suppress(UnicodeDecodeError):
        return decode_unicode(raw), ""
    page = _guess_code_page(raw)
    return raw.decode(page, errors="replace"), f"{page} (a guess; --encoding sets it)"


def _guess_code_page(raw: bytes) -> str:
    sample = b"\n".join(line for line in raw[:20_000].splitlines() if not line.isascii())
    # A table has too few letters for statistics, so a known header is the better evidence.
    for page in _CODE_PAGES:
        labels = re.split(r'[\n\t,;|"]', sample[:2000].decode(page, errors="replace"))
        if any(label.strip().lower() in _HEADER_WORDS for label in labels if not label.isascii()):
            return page
    if not re.search(rb"[\x80-\xff]{3}", sample):  # accents and signs, not another script
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else "cp1252"


def _clean(cell: str) -> str:
    return (cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).strip()


def _split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [_clean(quoted or bare) for quoted, bare in _SPACED_CELL.findall(line)]
    if not separator:
        return [_clean(line.strip().strip('"'))]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [_clean(cell) for cell in cells]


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
            rows.append(Row(number, [_clean(cell) for cell in cells]))
            number = reader.line_num + 1
        else:
            return [row for row in rows if any(row.cells)]
    raise InputError(
        f"{name}, line {number}: a quotation mark is not closed, or a cell is too long; correct it"
    )


def _digits_read(line: str, separator: str) -> int:
    """How many of a line's digits end up in numbers and dates."""
    cells = [
        cell for cell in _split_line(line[:1000], separator) if is_number(cell) or is_date(cell)
    ]
    return sum(map(str.isdigit, "".join(cells)))


def _find_separator(name: str, lines: list[str], decimal: DecimalMark | None) -> str:
    """The separator that makes most sense of the digits; '' for a single column."""
    filled = [line for line in lines if line.strip()]
    sample = filled[:: len(filled) // 60 + 1]
    present = [mark for mark in _SEPARATORS if any(mark in line for line in sample)]
    scores = {mark: sum(_digits_read(line, mark) for line in sample) for mark in [*present, ""]}
    best = max(scores, key=scores.__getitem__)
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


def _read_workbook(name: str, raw: bytes, sheet: str | None) -> Source:
    sheets = _load_sheets(name, raw)
    titles = list(sheets)
    if sheet is None:
        with_data = [
            title
            for title, rows in sheets.items()
            if sum(any(map(is_number, row.cells)) for row in rows[:1000]) > 1
        ]
        if len(with_data) > 1:
            raise InputError(
                f"{name} has numbers on several sheets ({', '.join(with_data)}); "
                "choose one with --sheet NAME or --sheet NUMBER"
            )
        if not with_data:
            raise InputError(
                f"{name} has no sheet of numbers; if it has formulas, save it in Excel"
            )
        sheet = with_data[0]
    elif sheet not in sheets:
        known = {title.casefold(): title for title in titles}
        known |= {str(number): title for number, title in enumerate(titles, 1)}
        if sheet.casefold() not in known:
            raise InputError(f"{name} has no --sheet {sheet!r}; {suggest(sheet, titles)}")
        sheet = known[sheet.casefold()]
    return Source(f"{name}, sheet {sheet!r}", "Excel workbook", sheets[sheet])


def _load_sheets(name: str, raw: bytes) -> dict[str, list[Row]]:
    import openpyxl

    too_large = InputError(f"{name} is too large once unpacked; save the series alone as CSV")
    sheets, count = {}, 0
    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).filelist)
            > 5 * SIZE_LIMIT
        ):
            raise too_large
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some exporters declare too few rows
                rows = []
                for number, cells in enumerate(sheet.iter_rows(), 1):
                    if (count := count + len(cells) + 1) > _CELL_LIMIT:
                        raise too_large
                    if any(texts := [_cell_text(cell) for cell in cells]):
                        rows.append(Row(number, texts))
                width = max((len(row.cells) for row in rows), default=0)
                if width * len(rows) > _CELL_LIMIT:
                    raise too_large
                for row in rows:
                    row.cells.extend([""] * (width - len(row.cells)))
                sheets[sheet.title] = rows
    except InputError:
        raise
    except Exception:  # a damaged workbook can raise anything from zipfile, zlib or the XML parser
        raise InputError(
            f"{name} is a damaged workbook or another zip file; save the data as CSV or .xlsx"
        ) from None
    return sheets


def _cell_text(cell: Any) -> str:
    if type(cell.value) not in (int, float):
        return "" if cell.value is None else _clean(str(cell.value))
    # A percentage is read as it is shown, so that a sheet and its CSV export agree.
    if "%" in re.sub(r'"[^"]*"|[\\_].', "", cell.number_format):
        return Stored(f"{100 * cell.value:.15g}%")
    return Stored(cell.value)
