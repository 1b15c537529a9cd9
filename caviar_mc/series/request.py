"""What the user says about a file. Imports no numerics, since the command line's help needs it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

Kind = Literal["prices", "returns"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
Repeated = Literal["first", "last", "keep"]


@dataclass(frozen=True)
class Reading:
    """A file and the reading flags. What is left out is inferred."""

    file: Path  # "-" is standard input
    column: str | None = None
    kind: Kind | None = None
    start: str | None = None
    end: str | None = None
    where: tuple[str, ...] = ()  # each COLUMN=VALUE
    missing: tuple[str, ...] = ()
    x: tuple[str, ...] = ()  # each NAME=COLUMN, NAME=FILE or NAME=FILE:COLUMN
    date_column: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    repeated: Repeated | None = None
    sheet: str | None = None
    encoding: str | None = None
