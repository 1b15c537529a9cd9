"""Hands a file's content to the reader of its format."""

import re
from dataclasses import replace

from caviar_mc.errors import InputError
from caviar_mc.series.cells.delimited import read_text
from caviar_mc.series.cells.frames import read_parquet, read_stata
from caviar_mc.series.cells.rows import Source
from caviar_mc.series.cells.workbooks import read_workbook
from caviar_mc.series.raw.unpacking import unpack
from caviar_mc.series.request import Reading

# How each format begins. Before version 13, Stata's header is a version, a byte order and a 1.
_READERS = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": read_workbook,
    rb"PAR1[\0-\x1f]": read_parquet,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": read_stata,
}


def read_source(reading: Reading) -> Source:
    content = unpack(reading.file)
    matches = (read for start, read in _READERS.items() if re.match(start, content.raw))
    read = next(matches, read_text)
    if reading.sheet is not None and read is not read_workbook:
        raise InputError(f"{content.name} is not a workbook; leave out --sheet")
    source = read(content, reading)
    return replace(source, form=", ".join([*content.packing, source.form]))
