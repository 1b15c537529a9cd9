"""Writes the made-up prices as workbooks and zip files."""

import io
import struct
import zipfile
from datetime import date

import openpyxl
import pandas as pd
import xlwt

from tests.data.made_up import DAYS, PRICES

FRAME = pd.DataFrame({"Date": pd.to_datetime(DAYS), "Close": PRICES})
ROWS = [["Date", "Close"], *map(list, zip(DAYS, PRICES.tolist(), strict=True))]


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def rewritten(workbook, old, new):
    archive = zipfile.ZipFile(io.BytesIO(workbook))
    return zipped({name: archive.read(name).replace(old, new) for name in archive.namelist()})


def xlsx(rows, from_1904=False):
    book = openpyxl.Workbook()
    if from_1904:
        book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for row in rows:
        book.active.append(row)
    return saved(book.save)


def xls(rows, from_1904=False, number_format="General", dated_columns=()):
    book = xlwt.Workbook()
    book.dates_1904 = from_1904
    sheet = book.add_sheet("Data")
    as_date, as_number = (xlwt.easyxf(num_format_str=f) for f in ("YYYY-MM-DD", number_format))
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            if value == "#DIV/0!":
                sheet.row(i).set_cell_error(j, value)
            else:
                is_date = isinstance(value, date) or j in dated_columns
                sheet.write(i, j, value, as_date if is_date else as_number)
    return saved(book.save)


def ods(frame):
    return saved(lambda file: frame.to_excel(file, engine="odf", index=False))


def record(kind, body=b""):
    """One record of an .xlsb file, with a body of under 128 bytes."""
    head = [kind] if kind < 128 else [kind % 128 + 128, kind // 128]
    return bytes([*head, len(body)]) + body


def wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def xlsb(rows):
    """The least of [MS-XLSB] that makes a workbook of one sheet. Dates are written as text."""
    sheet = record(148, struct.pack("<4I", 0, len(rows) - 1, 0, 1)) + record(145)
    for i, row in enumerate(rows):
        sheet += record(0, struct.pack("<I", i) + bytes(21)) if row else b""
        for j, value in enumerate(row):
            cell = struct.pack("<II", j, 0)
            if value == "#DIV/0!":
                sheet += record(3, cell + b"\x07")
            elif isinstance(value, bool):
                sheet += record(4, cell + bytes([value]))
            elif isinstance(value, float):
                sheet += record(5, cell + struct.pack("<d", value))
            elif value is not None:
                sheet += record(6, cell + wide(str(value)))
    book = record(156, bytes(8) + wide("rId1") + wide("Data")) + record(144) + record(132)
    link = '<Relationship Id="rId1" Type="{}/worksheet" Target="worksheets/sheet1.bin"/>'
    root = '<Relationship Id="rId1" Type="{}/officeDocument" Target="xl/workbook.bin"/>'
    schema = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    return zipped(
        {
            "[Content_Types].xml": "",
            "_rels/.rels": f"<Relationships>{root.format(schema)}</Relationships>",
            "xl/workbook.bin": book,
            "xl/_rels/workbook.bin.rels": f"<Relationships>{link.format(schema)}</Relationships>",
            "xl/worksheets/sheet1.bin": sheet + record(146),
        }
    )
