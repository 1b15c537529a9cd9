"""The file of published rates that a config compares itself with."""

import gzip
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

from caviar_mc.errors import InputError
from caviar_mc.study.experiment import load_experiment
from caviar_mc.study.published import Published, read_published

HEADER = "T,method,alpha,rate\n"
CLEAN = HEADER + "150,arb,0.05,0.06\n3000,dq,0.1,0.125\n"
PLACES = [{"tau": 0.05, "T": T, "holdout": 50} for T in (150, 3000)]


def read(content, places=PLACES, methods=("arb", "dq"), **written):
    Path("theirs.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_published(Path("theirs.csv"), places, methods, written)


def rates(rows):
    return [(row.place, row.rate) for row in rows]


EXPECTED = [(((0.05, 150, 50), "arb", 0.05), 0.06), (((0.05, 3000, 50), "dq", 0.1), 0.125)]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.upper(),
        CLEAN.title().replace(",", " , "),
        CLEAN.replace("T,", "t,").replace("alpha", "α"),
        CLEAN.replace(",", ";").replace(".", ",").replace("3000", "3.000"),
        CLEAN.replace(",", "\t").replace("3000", "3,000"),
        CLEAN.replace(",", "   "),
        CLEAN.replace("0.05", "5%").replace("0.125", "12.5 %"),
        "Table 3.1: rate, by method\n\n" + CLEAN + ",,,\nTotal,,,0.185\nSource: a paper, 2021\n",
        CLEAN.replace("3000", "Panel B\n" + HEADER + "3000"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(CLEAN.encode(), mtime=0),
    ],
)
def test_it_is_read_as_a_data_file_is(content):
    assert rates(read(content)) == EXPECTED


def test_a_header_alone_has_no_rates():
    assert read(HEADER) == ()


def test_a_workbook_is_read():
    book = openpyxl.Workbook()
    for row in (
        ["T", "Method", "Alpha", "Rate"],
        [150, "arb", 0.05, 0.06],
        [3000, "DQ", 0.1, 0.125],
    ):
        book.active.append(row)
    book.save("theirs.xlsx")
    assert rates(read(Path("theirs.xlsx").read_bytes())) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: the header lacks T, method, alpha, rate"),
        ("A title\nmethod,alpha\narb,0.05\n", "line 2: the header lacks T, rate"),
        ("T,method,alpha,rate,rate\n150,arb,0.05,0.06,0.07\n", "the header has rate twice"),
        (HEADER + "150,arb,0,05,0,06\n", "line 2: .*write decimals with a point"),
        (CLEAN + "150,ARB,0.05,0.07\n", "line 4: it repeats the cell, method and alpha of line 2"),
        (HEADER + "150,arb,0.05,6\n", "line 2: .*rate"),
        (CLEAN + "150,dq,0.05,\n", "line 4: rate: .*missing"),
        (CLEAN + "many,dq,0.05,0.1\n", "line 4: T: must be a number"),
        (CLEAN + "150;dq;0.05;0.06\n", "line 4"),
    ],
)
def test_a_wrong_file_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_rows_that_match_nothing_are_kept_and_name_themselves():
    text = "T;holdout;method;alpha;rate\n150;50;arb;0.05;0.06\n;;;;\n150;99;Other;0.05;0.07\n"
    ours, other = read(text)
    assert [ours.is_at(place) for place in PLACES] == [True, False]
    assert not any(map(other.is_at, PLACES))
    assert other.describe(PLACES) == "line 4 (Other, T = 150, holdout = 99, α = 0.05)"


def test_an_exact_name_comes_before_one_in_another_case():
    text = "T,t,method,alpha,rate\n" + "".join(f"150,2,{m},0.05,0.1\n" for m in ("dq", "DQ", "Dq"))
    rows = read(text, [{"tau": 0.05, "T": 150, "t": 2.0}], ["dq", "DQ"])
    assert [(row.T, row.params, row.method) for row in rows] == [
        (150, {"t": 2}, method) for method in ("dq", "DQ", "Dq")
    ]


def test_coordinates_may_be_text_or_unused():
    first = {"tau": 0.05, "T": 150, "holdout": 0}
    places = [first | {"dgp": "Garch", "a": 0.3}, first | {"dgp": "none", "a": None}]
    rows = read(
        f"dgp,a,method,alpha,rate\nGARCH,{0.1 + 0.2},dq,0.05,0.1\nNone,,dq,0.05,0.2\n", places
    )
    assert [row.coordinates for row in rows] == places
    assert [Published.parse(row.model_dump(exclude_none=True)) for row in rows] == list(rows)


def test_a_column_that_is_left_out_is_as_the_config_was_written(config):
    Path("theirs.csv").write_text("method,alpha,rate\narb,0.05,0.06\n")
    written = config(published="theirs.csv", T=150)
    for T, matches in ((None, [True]), (300, [False]), ([150, 300], [True, False])):
        experiment = load_experiment(written, overrides={"T": T})
        assert [
            experiment.published[0].is_at(cell.whole_place) for cell in experiment.cells
        ] == matches
    with pytest.raises(InputError, match="the header lacks T"):
        load_experiment(config(published="theirs.csv", T=[150, 300]), overrides={"T": 150})


def test_a_stored_row_without_a_holdout_or_a_line_finds_its_cell():
    stored = {"tau": 0.05, "T": 150, "params": {}, "method": "dq", "alpha": 0.05, "rate": 0.1}
    row = Published.parse(stored | {"replications": 1000, "decimals": 2})
    assert [row.is_at(place) for place in PLACES] == [True, False]
    assert row.describe(PLACES) == "dq, T = 150, α = 0.05"


def test_reading_it_loads_only_the_light_stages():
    Path("theirs.csv").write_text(CLEAN)
    heavy = {"pandas", "openpyxl", "caviar_mc.data.reader", "caviar_mc.data.layout"}
    code = (
        "import sys, pathlib; from caviar_mc.study.published import read_published as read; "
        f"rows = read(pathlib.Path('theirs.csv'), {PLACES}, [], {{}}); "
        f"print(len(rows), {heavy} & set(sys.modules))"
    )
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert result.stdout.split() == ["2", "set()"]
