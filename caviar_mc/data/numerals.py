"""Cells to numbers: decimal marks, thousands separators, currency signs and missing values."""

import math
import re

from caviar_mc.data.request import DecimalMark
from caviar_mc.data.words import CURRENCY

_MISSING = frozenset(
    {"", ".", "..", "...", "-", "--", "---", "–", "—", "null", "none", "nan", "na", "n/a", "n.a."}
    | {"nd", "n.d.", "<na>", "#n/a", "#na", "#n/a n/a", "#nv", "nat"}
)
_DECORATION = re.compile(rf"^([-+]?) ?{CURRENCY} ?| ?(?:{CURRENCY}|%)$")
_SIGNS = str.maketrans("−–’", "--'")


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    # The third form is the Indian one, 12,34,567.
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?")


_GRAMMARS = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}
_TO_PYTHON = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}


class StoredNumber(str):
    """A number that a workbook stores as a number, so that its decimal mark is a point."""


def is_missing(cell: str) -> bool:
    """Whether a cell is blank or one of the usual marks for 'no value'."""
    return cell.lower() in _MISSING


def to_number(cell: str, mark: DecimalMark) -> float | None:
    """The finite number in a cell, if it holds one. '0.77%' is 0.77 and '($5)' is −5."""
    if isinstance(cell, StoredNumber):
        mark = "point"
    if not _GRAMMARS[mark].fullmatch(cell):
        if cell.startswith("(") and cell.endswith(")"):
            cell = "-" + cell[1:-1]
        elif cell.endswith("-"):
            cell = "-" + cell[:-1]
        cell = _DECORATION.sub(r"\1", cell.translate(_SIGNS))
        if not _GRAMMARS[mark].fullmatch(cell):
            return None
    number = float(cell.translate(_TO_PYTHON[mark]))
    return number if math.isfinite(number) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return to_number(cell, "point") is not None or to_number(cell, "comma") is not None


def is_ambiguous(cell: str) -> bool:
    """Whether the two decimal marks give two different numbers, as for '1,234'."""
    point, comma = to_number(cell, "point"), to_number(cell, "comma")
    return point is not None and comma is not None and point != comma


def evident_mark(cells: list[str]) -> DecimalMark | None:
    """The decimal mark under which more of the cells are numbers, if there is one."""
    lead = sum(
        (to_number(cell, "point") is not None) - (to_number(cell, "comma") is not None)
        for cell in cells
    )
    return "point" if lead > 0 else "comma" if lead < 0 else None
