"""Workbooks to rows of cells.

openpyxl reads .xlsx and xlrd reads .xls, because they give each cell's number format, which tells
a percentage from a fraction. Calamine, which gives values alone, reads the rest. In every format,
a boolean or an error becomes text, so it is refused where a number is needed.
"""

import io
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

from caviar_mc.data.dates import SPREADSHEET_EPOCH
from caviar_mc.data.numerals import is_number
from caviar_mc.data.raw import ZIP, FileBytes, check_size, open_zip, refusing_damage, zip_up
from caviar_mc.data.rows import UNSAVED, Row, Source, as_cell, sheet_rows
from caviar_mc.errors import InputError, suggest

_EPOCH_1904 = datetime(1904, 1, 1)
_MARK_OF_1904 = re.compile(rb'<table:null-date [^>]*"1904-01-01|date1904="(1|true)"')


class _Book(NamedTuple):
    form: str
    sheets: dict[str, list[Row]]
    epoch: datetime


def read_workbook(content: FileBytes, sheet: str | None) -> Source:
    # The libraries warn of styles, which do not matter here.
    with refusing_damage(content.name, "workbook"), warnings.catch_warnings(action="ignore"):
        book = _load_zipped(content) if content.raw.startswith(ZIP) else _load_xls(content)
    if sheet is None:
        title = _only_sheet(content.name, book.sheets)
    else:
        title = _find_sheet(content.name, list(book.sheets), sheet)
    name = f"{content.name}, sheet {title!r}"
    return Source(name, book.form, book.sheets[title], epoch=book.epoch)


def _only_sheet(name: str, sheets: dict[str, list[Row]]) -> str:
    with_data = [
        title
        for title, rows in sheets.items()
        if sum(UNSAVED in row.cells or any(map(is_number, row.cells)) for row in rows[:1000]) > 1
    ]
    if len(with_data) > 1:
        raise InputError(
            f"{name} has numbers on several sheets ({', '.join(with_data)}); "
            "choose one with --sheet NAME or --sheet NUMBER"
        )
    if not with_data:
        raise InputError(f"{name} has no sheet of numbers; give a table of prices or returns")
    return with_data[0]


def _find_sheet(name: str, titles: list[str], given: str) -> str:
    known = {title.casefold(): title for title in titles}
    known |= {str(number): title for number, title in enumerate(titles, 1)}
    if given not in titles and given.casefold() not in known:
        raise InputError(f"{name} has no --sheet {given!r}; {suggest(given, titles)}")
    return given if given in titles else known[given.casefold()]


def _load_zipped(content: FileBytes) -> _Book:
    archive = open_zip(content)
    size = sum(member.file_size for member in archive.infolist())
    check_size(content.name, size, allowance=5)  # XML takes more room than CSV
    parts = {member.filename: archive.read(member) for member in archive.infolist()}
    if "content.xml" in parts:
        form = "OpenDocument workbook"
    elif "xl/workbook.bin" in parts:
        form = "Excel binary workbook"
    elif any(path.startswith("xl/") for path in parts):
        form = "Excel workbook, read without its number formats"
        try:
            if (book := _load_xlsx(content.name, zip_up(parts))).sheets:
                return book
        except InputError:
            raise
        except Exception:
            pass  # openpyxl can raise anything at a style or a property that it does not know
    else:
        raise InputError(f"{content.name} is a document, not a workbook; save the data as CSV")
    from caviar_mc.data.calamine import read_sheets

    is_1904 = _MARK_OF_1904.search(parts.get("content.xml") or parts.get("xl/workbook.xml", b""))
    epoch = _EPOCH_1904 if is_1904 else SPREADSHEET_EPOCH
    return _Book(form, read_sheets(content.name, parts), epoch)


def _load_xlsx(name: str, raw: bytes) -> _Book:
    import openpyxl

    # openpyxl gives a cell's formula or its saved value, and never both.
    written, saved = (
        openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only)
        for data_only in (False, True)
    )
    sheets = {}
    for sheet in written.worksheets:
        rows = sheet_rows(name, _xlsx_lines(sheet))
        if any(UNSAVED in row.cells for row in rows):
            _fill_formulas(rows, sheet_rows(name, _xlsx_lines(saved[sheet.title])))
        sheets[sheet.title] = rows
    return _Book("Excel workbook", sheets, written.epoch)


def _xlsx_lines(sheet: Any) -> Iterable[list[str]]:
    def text(cell: Any) -> str:
        if cell.data_type == "f":
            return UNSAVED
        if cell.value is None and cell.data_type == "str":
            return "-"  # the mark for no value, where a formula gave ""
        return as_cell(cell.value, cell.number_format or "")

    sheet.reset_dimensions()  # some exporters declare too few rows
    return ([text(cell) for cell in cells] for cells in sheet.iter_rows())


def _fill_formulas(rows: list[Row], saved: list[Row]) -> None:
    """Put each formula's saved value in its cell, where it has one."""
    by_line = {row.line: row for row in saved}
    formulas = [
        (row, index, by_line[row.line].cell(index))
        for row in rows
        if row.line in by_line
        for index, cell in enumerate(row.cells)
        if cell == UNSAVED
    ]
    # Programs that write formulas without computing them may save 0 for every one.
    if len(formulas) > 1 and all(value in ("0", "0%") for _, _, value in formulas):
        return
    for row, index, value in formulas:
        row.cells[index] = value or UNSAVED


def _load_xls(content: FileBytes) -> _Book:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content.raw, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return as_cell(bool(cell.value))
        if cell.ctype == xlrd.XL_CELL_DATE:
            with suppress(OverflowError):  # a large number that was given a date's format
                moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
                return as_cell(moment.time() if cell.value < 1 else moment)
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return as_cell(cell.value, (style and style.format_str) or "")

    sheets = {
        sheet.name: sheet_rows(content.name, (list(map(text, cells)) for cells in sheet.get_rows()))
        for sheet in book.sheets()
    }
    return _Book("Excel 97 workbook", sheets, _EPOCH_1904 if book.datemode else SPREADSHEET_EPOCH)
