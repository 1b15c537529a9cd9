"""Compressed files, workbooks, data frames, and binary files that are not read."""

import bz2
import gzip
import lzma
import pickle
import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from caviar_mc.data import formats, raw
from caviar_mc.errors import InputError
from tests.data.made_up import CLEAN, NOISE, OTHER, PRICES, assert_clean
from tests.data.writers import FRAME, ROWS, ods, rewritten, saved, xls, xlsx, zipped

PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda raw: zipped({"a/b.csv": raw, "README.txt": "Hello", "__MACOSX/._b.csv": "x"}),
}


@pytest.mark.parametrize("form", PACKERS)
def test_compressed_files(read, monkeypatch, form):
    pack = PACKERS[form]
    series = read(pack(CLEAN.encode("utf-16")))
    assert_clean(series)
    assert f"({form}" in series.description
    assert_clean(read(pack(xlsx(ROWS))))
    with pytest.raises(InputError, match="damaged"):
        read(pack(CLEAN.encode())[:-30])
    monkeypatch.setattr(raw, "SIZE_LIMIT", 2000)
    with pytest.raises(InputError, match="unpacked, is larger than the limit of 2,000"):
        read(pack(b"1.5\n" * 1000))


def test_a_zip_of_several_tables_names_them(read):
    with pytest.raises(InputError, match=r"2 tables \('a.csv', 'b.csv'\)"):
        read(zipped({"a.csv": CLEAN, "b.csv": CLEAN}))


WRITERS = {
    "xls": lambda: xls(ROWS),
    "xls of 1904": lambda: xls(ROWS, from_1904=True),
    "xlsx of 1904": lambda: xlsx(ROWS, from_1904=True),
    "ods": lambda: ods(FRAME),
    "parquet": lambda: saved(FRAME.to_parquet),
    "parquet with an index": lambda: saved(FRAME.set_index("Date")[::-1].to_parquet),
    "parquet with periods": lambda: saved(FRAME.set_index("Date").to_period("D").to_parquet),
    "stata 114": lambda: saved(lambda file: FRAME.to_stata(file, convert_dates={"Date": "td"})),
    "stata 118": lambda: saved(lambda file: FRAME.to_stata(file, version=118)),
}


@pytest.mark.parametrize("form", WRITERS)
def test_other_formats_give_the_result_of_csv(read, form):
    content = WRITERS[form]()
    assert_clean(read(content))
    with pytest.raises(InputError, match="damaged"):
        read(content[: len(content) // 3])


def test_the_header_of_a_data_frame_is_never_data(read):
    frame = pd.DataFrame({"0": [np.nan, *NOISE]})
    series = read(saved(frame.to_parquet))
    assert (series.returns.tolist(), series.skipped) == (NOISE.tolist(), 1)


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setattr(formats, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"Parquet.*caviar-mc\[formats\]"):
        read(saved(FRAME.to_parquet))


def test_text_loads_no_reader_of_another_format(tmp_path):
    (tmp_path / "data.csv").write_text(CLEAN)
    program = (
        "import sys, pathlib; from caviar_mc.data.reader import read_series;"
        "read_series(pathlib.Path('data.csv')); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"pandas", "pyarrow", "openpyxl", "xlrd", "python_calamine"} & set(loaded)


def test_a_python_without_lzma_and_bz2_reads_text_and_names_what_it_lacks(tmp_path):
    (tmp_path / "data.csv").write_text(CLEAN)
    (tmp_path / "data.xz").write_bytes(lzma.compress(CLEAN.encode()))
    program = (
        "import sys, pathlib; sys.modules.update(_lzma=None, _bz2=None);"
        "[sys.modules.pop(name, None) for name in ('lzma', 'bz2')];"
        "from caviar_mc.data.reader import read_series;"
        "print(read_series(pathlib.Path('data.csv')).returns.size);"
        "read_series(pathlib.Path('data.xz'))"
    )
    done = subprocess.run([sys.executable, "-c", program], text=True, capture_output=True)
    assert done.stdout == "39\n"
    assert "built without the module lzma; unpack the file first" in done.stderr


@pytest.mark.parametrize("write", [xlsx, xls])
@pytest.mark.parametrize("epoch", [date(1899, 12, 30), date(1904, 1, 1)])
def test_unformatted_serial_dates_count_from_the_workbooks_epoch(read, write, epoch):
    rows = [ROWS[0], *([(day - epoch).days, price] for day, price in ROWS[1:])]
    assert_clean(read(write(rows, from_1904=epoch.year == 1904)))


def test_xls_percentages_are_as_shown_and_errors_are_not_blanks(read):
    assert read(xls([[0.0077], [-0.015]], number_format="0.00%")).returns.tolist() == [0.77, -1.5]
    with pytest.raises(InputError, match="line 42: '#DIV/0!'"):
        read(xls([*ROWS, [date(2021, 5, 3), "#DIV/0!"]]))


@pytest.mark.parametrize(
    ("rows", "place"),
    [
        ([*ROWS, [date(2021, 5, 3), "=B41*2"]], "line 42, column 2"),
        ([*ROWS, ["=A41+1", 99.5]], "line 42, column 1"),
        ([["Date", "Open", "Close"], *([*row, "=B2"] for row in ROWS[1:])], "line 2, column 3"),
        ([ROWS[0], *(["=A2+1", price] for _, price in ROWS[1:])], "line 2, column 1"),
    ],
)
@pytest.mark.parametrize("placeholder", [b"<v></v>", b"<v>0</v>"])
def test_formulas_without_a_saved_value_are_refused(read, rows, place, placeholder):
    content = rewritten(xlsx([*rows, [], ["Check", "=1+1"]]), b"<v />", b"<v></v>")
    with pytest.raises(InputError, match=f"{place}: a formula has no saved value"):
        read(rewritten(content, b"<v></v>", placeholder))


def test_formulas_that_are_saved_or_unused_do_no_harm(read):
    rows = [[*row, "=1+1"] for row in ROWS]
    rows[0][2], rows[5][1] = "Twice", "=2+2"
    content = rewritten(xlsx(rows), b"<v />", b"<v></v>")
    assert_clean(read(rewritten(content, b"2+2</f><v>", f"2+2</f><v>{PRICES[4]}".encode())))


def test_an_unsaved_formula_in_ods_is_refused(read):
    row = b"</table:table-row>"
    content = rewritten(ods(FRAME), row, b'<table:table-cell table:formula="of:=1+1"/>' + row)
    with pytest.raises(InputError, match="no saved value"):
        read(content)


def test_tickers_above_the_header(read):
    rows = [[None, "BBB.X", "AAA.X"], ["Timestamp", "Trade Close", "Trade Close"]]
    rows += [[day, other, price] for (day, price), other in zip(ROWS[1:], OTHER, strict=True)]
    assert_clean(read(xlsx(rows), column="AAA.X"))
    with pytest.raises(InputError, match=r"2 \(BBB.X Trade Close\), 3 \(AAA.X Trade Close\)"):
        read(xlsx(rows))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (saved(lambda file: savemat(file, {"y": NOISE})), "a MATLAB file.*writematrix"),
        (saved(lambda file: np.save(file, NOISE)), "a NumPy file"),
        (saved(lambda file: np.savez(file, y=NOISE)), "a NumPy file"),
        (pickle.dumps(Trap()), "a Python pickle"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), "an R data file"),
        (b"%PDF-1.7\n1.5\n2.5\n", "a PDF file"),
        (zipped({"[Content_Types].xml": "", "word/document.xml": ""}), "a document"),
        (NOISE.tobytes(), "a binary file"),
        (np.arange(500.0).tobytes(), "a binary file"),
        (np.random.default_rng(1).bytes(5000), "a binary file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_binary_files_are_named_and_not_shown(read, content, kind):
    with pytest.raises(InputError, match=f"data.csv is {kind}") as error:
        read(content)
    assert str(error.value).isascii()
    assert str(error.value).isprintable()
