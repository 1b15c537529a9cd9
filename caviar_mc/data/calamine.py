"""Reads .ods, .xlsb, and the .xlsx files that openpyxl cannot, through calamine.

Calamine gives an error such as #DIV/0! as a blank, and allocates a sheet's whole rectangle before
it can be asked for the size. So each sheet is first measured, and its errors are turned into text.
"""

import io
import re
import struct

from openpyxl.utils import column_index_from_string
from python_calamine import load_workbook
from xlrd import error_text_from_code

from caviar_mc.data.raw import zip_up
from caviar_mc.data.rows import Row, as_cell, check_extent, sheet_rows, unsaved_formula

_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^>]*|/?)>")
_ODS_REPEATS = re.compile(rb'-repeated="(\d+)"')
_ODS_ERROR = re.compile(
    rb"<table:table-cell\b([^>]*[^/>])>\s*<text:p>(#[A-Z/0]+[!?]?|Err:\d+)</text:p>"
)
_ODS_VALUE = re.compile(rb'\s(office|calcext):[\w-]*value[\w-]*="[^"]*"')
_XLSX_ADDRESS = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_XLSX_UNSAVED = re.compile(
    rb'<c\b(?![^>]*t="str")[^>]*><f\b[^>]*(/>|>[^<]*</f>)(<v ?/>|<v></v>)?</c>'
)
# The types of record in [MS-XLSB], section 2.3: BrtRowHdr, BrtCellSt, BrtCellError, BrtFmlaError.
_ROW, _TEXT, _ERRORS = 0, 6, (3, 11)
_FILLED_CELLS = range(2, 12)


def read_sheets(name: str, parts: dict[str, bytes]) -> dict[str, list[Row]]:
    """The rows of each sheet, by title. `parts` are the members of the workbook's zip file."""
    prepared = dict(parts)
    for path, part in parts.items():
        if path == "content.xml":
            prepared[path] = _prepare_ods(name, part)
        elif re.fullmatch(r"xl/worksheets/[^/]*\.xml", path):
            prepared[path] = _prepare_xlsx(name, part)
        elif re.fullmatch(r"xl/worksheets/sheet[^/]*\.bin", path):
            prepared[path] = _prepare_xlsb(name, part)
    book = load_workbook(io.BytesIO(zip_up(prepared)))
    sheets = {}
    for title in book.sheet_names:
        lines = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        sheets[title] = sheet_rows(name, (list(map(as_cell, values)) for values in lines))
    return sheets


def _prepare_ods(name: str, markup: bytes) -> bytes:
    row = column = width = 0
    for tag in _ODS_TAG.finditer(markup):
        element, attributes = tag.groups()
        repeats = int(found[1]) if (found := _ODS_REPEATS.search(attributes)) else 1
        if element == b"table":
            row = width = 0
        elif element == b"table-row":
            row, column = row + repeats, 0
        else:
            column += repeats
            if b"value-type=" in attributes:
                width = max(width, column)
                check_extent(name, row, width)
            elif b"table:formula=" in attributes and attributes.endswith(b"/"):
                raise unsaved_formula(name)

    def as_text(cell: re.Match[bytes]) -> bytes:
        attributes = _ODS_VALUE.sub(b"", cell[1]) + b' office:value-type="string"'
        return b"<table:table-cell%s><text:p>%s</text:p>" % (attributes, cell[2])

    return _ODS_ERROR.sub(as_text, markup)


def _prepare_xlsx(name: str, markup: bytes) -> bytes:
    height = width = 0
    for cell in _XLSX_ADDRESS.finditer(markup):
        height = max(height, int(cell[2]))
        width = max(width, column_index_from_string(cell[1].decode()))
    check_extent(name, height, width)
    if _XLSX_UNSAVED.search(markup):
        raise unsaved_formula(name)
    return markup.replace(b' t="e"', b' t="str"')


def _prepare_xlsb(name: str, records: bytes) -> bytes:
    """A record is a type, a length and a body. A cell's body begins with its column and style."""
    stream, prepared = io.BytesIO(records), bytearray()
    row = width = 0
    while (start := stream.tell()) < len(records):
        kind = _read_varint(stream)
        body = stream.read(_read_varint(stream))
        if kind == _ROW:
            row = struct.unpack_from("<I", body)[0] + 1
        elif kind in _FILLED_CELLS:
            width = max(width, struct.unpack_from("<I", body)[0] + 1)
            check_extent(name, row, width)
        if kind in _ERRORS:
            text = error_text_from_code.get(body[8], "#VALUE!")
            body = body[:8] + struct.pack("<I", len(text)) + text.encode("utf-16-le")
            prepared += bytes([_TEXT, len(body)]) + body
        else:
            prepared += records[start : stream.tell()]
    return bytes(prepared)


def _read_varint(stream: io.BytesIO) -> int:
    """Seven bits a byte, lowest first; the eighth says that another byte follows."""
    byte = stream.read(1)[0]
    return byte if byte < 128 else byte - 128 + 128 * _read_varint(stream)
