"""Workbooks that are valid but unusual, and cells that every format must treat alike."""

import io
import zipfile
from datetime import date

import pandas as pd
import pytest

from caviar_mc.errors import InputError
from tests.data.made_up import CLEAN, DAYS, assert_clean
from tests.data.writers import FRAME, ROWS, ods, rewritten, saved, xls, xlsb, xlsx, zipped


def members(workbook):
    archive = zipfile.ZipFile(io.BytesIO(workbook))
    return {name: archive.read(name) for name in archive.namelist()}


def strict(rows, **settings):
    usual, iso = b"http://schemas.openxmlformats.org/", b"http://purl.oclc.org/ooxml/"
    book = xlsx(rows, **settings)
    for schema in (b"spreadsheetml/%smain", b"officeDocument/%srelationships"):
        book = rewritten(book, usual + schema % b"2006/", iso + schema % b"")
    return book


def empty_style(rows):
    return rewritten(xlsx(rows), b"<fill><patternFill /></fill>", b"<fill/>")


def backslashes(rows):
    return zipped({name.replace("/", "\\"): part for name, part in members(xlsx(rows)).items()})


def libre_office(rows, error=b'office:value-type="string" office:string-value=""'):
    book = ods(pd.DataFrame(rows[1:], columns=rows[0]))
    text = b'office:value-type="string" office:string-value="#DIV/0!"'
    return rewritten(book, text, b'table:formula="of:=1/0" ' + error)


def old_libre_office(rows):
    return libre_office(rows, error=b'office:value-type="float" office:value="0"')


FORMATS = [xlsx, strict, empty_style, backslashes, xls, xlsb, libre_office, old_libre_office]


@pytest.mark.parametrize("write", FORMATS)
@pytest.mark.parametrize("value", [True, "#DIV/0!"])
def test_booleans_and_errors_are_refused_only_where_a_number_is_needed(read, write, value):
    assert_clean(read(write([[*ROWS[0], "Check"], *([*row, value] for row in ROWS[1:])])))
    with pytest.raises(InputError, match=f"line 10: '{value}' in 'Close' is not a number"):
        read(write([*ROWS[:9], [DAYS[8], value], *ROWS[10:]]))


@pytest.mark.parametrize("write", [strict, empty_style])
def test_what_openpyxl_cannot_read_is_still_checked_for_unsaved_formulas(read, write):
    assert "without its number formats" in read(write(ROWS)).description
    with pytest.raises(InputError, match="no saved value"):
        read(write([*ROWS, [date(2021, 5, 3), "=B41*2"]]))


def test_a_strict_workbook_keeps_its_epoch(read):
    rows = [ROWS[0], *([(day - date(1904, 1, 1)).days, price] for day, price in ROWS[1:])]
    assert_clean(read(strict(rows, from_1904=True)))


def test_backslashes_in_a_zip_of_one_table(read):
    assert_clean(read(zipped({"data\\": "", "data\\a.csv": CLEAN, "data\\README": "Hello"})))


def test_a_number_too_large_for_its_date_format(read):
    rows = [[*ROWS[0], "Volume"], *([*row, 6e6] for row in ROWS[1:])]
    assert_clean(read(xls(rows, dated_columns=[2])))


def test_stata_codes_that_share_a_label(read):
    frame = FRAME.assign(source=[1, 2] * 20)
    labels = {"source": {1: "vendor", 2: "vendor"}}
    assert_clean(read(saved(lambda file: frame.to_stata(file, value_labels=labels))))


def ods_with_last_row(cell):
    rows = (
        b'<table:table-row table:number-rows-repeated="99958"><table:table-cell/></table:table-row>'
        b'<table:table-row><table:table-cell table:number-columns-repeated="999"/>%s'
        b"</table:table-row></table:table>"
    )
    return rewritten(ods(FRAME), b"</table:table>", rows % cell)


def test_empty_cells_far_away_do_no_harm(read):
    assert_clean(read(ods_with_last_row(b"<table:table-cell/>")))


@pytest.mark.parametrize("form", ["ods", "strict", "xlsb"])
def test_a_far_cell_is_refused_before_the_sheet_is_allocated(read, monkeypatch, form):
    monkeypatch.setattr("caviar_mc.data.calamine.load_workbook", pytest.fail)
    rows = [*ROWS, *[[]] * 99958, [None] * 999 + ["note"]]
    if form == "ods":
        book = ods_with_last_row(b'<table:table-cell office:value-type="float" office:value="1"/>')
    else:
        book = strict(rows) if form == "strict" else xlsb(rows)
    with pytest.raises(InputError, match="as far as row 100,000 and column 1,000"):
        read(book)


@pytest.mark.parametrize(
    ("write", "part", "end"),
    [
        (libre_office, "content.xml", b"</table:table-row>"),
        (libre_office, "content.xml", b"</text:p>"),
        (xlsx, "xl/worksheets/sheet1.xml", b"</row>"),
        (xlsb, "xl/worksheets/sheet1.bin", b"\x05\x10"),
    ],
)
def test_a_sheet_that_is_cut_off_is_damaged(read, write, part, end):
    parts = members(write(ROWS))
    parts[part] = parts[part].rpartition(end)[0]
    with pytest.raises(InputError, match="damaged"):
        read(zipped(parts))
