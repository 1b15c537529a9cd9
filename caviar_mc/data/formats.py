"""Chooses a reader by a file's first bytes, and reads Parquet and Stata files through pandas."""

import io
import re
import warnings
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

from caviar_mc.data.delimited import read_text
from caviar_mc.data.raw import ZIP, FileBytes, check_size, refusing_damage, unpack
from caviar_mc.data.request import Reading
from caviar_mc.data.rows import Row, Source, as_cell, check_cell_count
from caviar_mc.data.workbooks import read_workbook
from caviar_mc.errors import InputError

_XLS = b"\xd0\xcf\x11\xe0"
_PARQUET = re.compile(rb"PAR1[\0-\x1f]")
# Before version 13, Stata's header is a version, a byte order and a 1.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")


def read_source(reading: Reading) -> Source:
    """The rows of a file in any format."""
    content = unpack(reading.file)
    if content.raw.startswith((ZIP, _XLS)):
        source = read_workbook(content, reading.sheet)
    elif reading.sheet is not None:
        raise InputError(f"{content.name} is not a workbook; leave out --sheet")
    elif _PARQUET.match(content.raw):
        source = _read_parquet(content)
    elif _STATA.match(content.raw):
        source = _read_stata(content)
    else:
        source = read_text(content, reading)
    return replace(source, form=", ".join([*content.packing, source.form]))


def _read_parquet(content: FileBytes) -> Source:
    _require(content.name, "Parquet", "pandas", "pyarrow")
    import pandas
    from pyarrow import parquet

    with refusing_damage(content.name, "Parquet file"):
        layout = parquet.read_metadata(io.BytesIO(content.raw))
        check_cell_count(content.name, layout.num_rows * layout.num_columns)
        size = sum(layout.row_group(i).total_byte_size for i in range(layout.num_row_groups))
        check_size(content.name, size)
        return _source(content.name, "Parquet", pandas.read_parquet(io.BytesIO(content.raw)))


def _read_stata(content: FileBytes) -> Source:
    _require(content.name, "Stata", "pandas")
    import pandas

    with refusing_damage(content.name, "Stata file"), warnings.catch_warnings(action="ignore"):
        try:
            frame = pandas.read_stata(io.BytesIO(content.raw))
        except ValueError:  # Stata lets several codes share a label, and pandas does not
            frame = pandas.read_stata(io.BytesIO(content.raw), convert_categoricals=False)
        check_cell_count(content.name, frame.size)
        return _source(content.name, "Stata", frame)


def _require(name: str, form: str, *packages: str) -> None:
    if not all(map(find_spec, packages)):
        raise InputError(
            f'{name} is a {form} file; to read it, pip install "caviar-mc[formats]", '
            "or save it as CSV"
        )


def _source(name: str, form: str, frame: Any) -> Source:
    """A row for each level of the header, then the data, with the index in front."""
    import pandas

    if not isinstance(frame.index, pandas.RangeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    for position, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pandas.PeriodDtype):
            frame.isetitem(position, frame.iloc[:, position].dt.start_time)
    height = frame.columns.nlevels
    header = [frame.columns.get_level_values(level) for level in range(height)]
    records = frame.astype(object).where(frame.notna(), "NA").to_numpy()
    lines = enumerate([*header, *records], 1)
    rows = [Row(number, list(map(as_cell, values))) for number, values in lines]
    return Source(name, form, rows, header_height=height)
