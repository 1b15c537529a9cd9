"""Decides which column is the series, which dates it, and whether it holds prices or returns."""

import re
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from caviar_mc.errors import InputError, suggest
from caviar_mc.series import words
from caviar_mc.series.table import Column, Table

Kind = Literal["prices", "returns"]

_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")
_PREFERRED = {
    "the adjusted close": words.ADJUSTED,
    "the close": words.CLOSE,
    "the last price": words.PRICE,
}


def choose_column(table: Table, told: str | None, kind: Kind | None) -> tuple[Column, str]:
    """The column of values, and why it is that one."""
    if told is not None:
        return _find_column(table, told), "from --column"
    numeric = [column for column in table.columns if column.content == "numbers"]
    if not numeric:
        raise InputError(
            f"{_place(table)}: there are only dates, text or row counters; "
            "add a column of prices or returns, headed Price or Return"
        )
    if len(numeric) == 1 and not numeric[0].mentions(words.VOLUME):
        return numeric[0], "the only column of values"

    # A close that is not numeric is reported as such, rather than passed over for another column.
    usable = [column for column in table.columns if column.content in ("numbers", "text")]
    groups = {why: [c for c in usable if c.is_called(names)] for why, names in _PREFERRED.items()}
    groups["the adjusted close"] += [
        column
        for column in usable
        if column.mentions(frozenset({"adj", "adjusted"}))
        and column.mentions(words.CLOSE)
        and not column.is_called(words.ADJUSTED)
    ]
    if kind == "returns":
        groups = {"headed as returns": [c for c in numeric if c.mentions(words.RETURN)]} | groups
    why, found = next(((why, found) for why, found in groups.items() if found), ("", numeric))
    if why and len(found) == 1:
        return found[0], f"{why}; --column chooses another"
    raise _which_column(table, "it is not clear which column holds the series", found)


def _place(table: Table) -> str:
    return table.source.place((table.header or table.rows)[0])


def _which_column(table: Table, cause: str, columns: list[Column]) -> InputError:
    listed = [
        f"{c.index + 1} ({c.name[:40] if c.labels else table.rows[0].cell(c.index)[:20] + ', …'})"
        for c in columns[:30]
    ]
    choices = ", ".join(listed) + (", …" if len(columns) > 30 else "")
    return InputError(
        f"{_place(table)}: {cause}; give --column NAME or NUMBER: {choices or 'none has values'}"
    )


def _find_column(table: Table, told: str) -> Column:
    columns, told = table.columns, told.strip()
    numeric = [column for column in columns if column.content == "numbers"]
    found = [column for column in columns if told == str(column.index + 1)]
    for spell in (str, str.casefold, words.fold):
        found = found or [c for c in columns if spell(told) in map(spell, [c.name, *c.labels])]
    if len(found) > 1:
        raise _which_column(table, f"several columns are called {told!r}", found)
    if not found:
        hint = suggest(told, [column.name for column in numeric])
        hint = f" ({hint})" if hint.endswith("?") and not told.isdigit() else ""
        raise _which_column(table, f"there is no column {told!r}{hint}", numeric)
    if found[0].content in ("dates", "a row counter"):
        raise _which_column(table, f"column {told!r} holds {found[0].content}", numeric)
    return found[0]


def choose_dates(table: Table, values: Column) -> Column | None:
    """The column that dates the values. Series that stand side by side each have their own."""
    dated = [column for column in table.columns if column.content == "dates"]
    if not dated:
        return next((c for c in table.columns if _may_run_backwards(table, c)), None)
    chosen = dated[0]
    for column in dated[1:]:
        between = table.columns[chosen.index : column.index]
        if column.index < values.index and any(c.content == "numbers" for c in between):
            chosen = column
    return chosen


def _may_run_backwards(table: Table, column: Column) -> bool:
    """Whether a column holds dates in an unknown form that are not plainly oldest first.

    Ignoring such a column could reverse the series; reading it as dates gives an error instead.
    """
    first, last = (row.cell(column.index) for row in (table.rows[0], table.rows[-1]))
    if column.content == "a row counter" and first.isdecimal() and last.isdecimal():
        return float(first) - float(last) >= len(table.rows)  # falls faster than a countdown
    if column.content != "text":
        return False
    if (early := _YEAR.search(first)) and (late := _YEAR.search(last)):
        return first != last and early[0] >= late[0]
    return column.is_called(words.DATE) and ":" not in first and any(map(str.isdigit, first))


def infer_kind(values: NDArray[np.float64], column: Column, percent: bool) -> Kind | None:
    """Prices or returns, where the header and the values leave no doubt."""
    if not percent and column.is_called(words.ADJUSTED | words.CLOSE | words.PRICE):
        return "prices"
    scaled = values / (np.abs(values).max() or 1)
    # Var(Δx) / Var(x) is near 2 for returns and near 0 for a random walk.
    wanders = bool(np.var(np.diff(scaled)) < 0.5 * np.var(scaled))
    is_long = len(values) >= 30
    negative = np.mean(values < 0)
    if percent or column.mentions(words.RETURN):
        # Not a total return index, a yield or gross returns.
        return "returns" if negative > 0 and not (is_long and wanders) else None
    if negative >= 0.2:
        return None if is_long and wanders else "returns"
    if is_long:
        return "prices" if wanders else None
    level = np.median(scaled)
    is_steady = np.median(np.abs(np.diff(scaled))) < 0.1 * level
    return "prices" if is_steady and values.min() > 2 else None
