"""Finds the column that holds the series, also in files that stack several series."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from caviar_mc.data import words
from caviar_mc.data.numerals import to_number
from caviar_mc.data.request import Kind
from caviar_mc.data.rows import Column, DataTable
from caviar_mc.errors import InputError, suggest

COLUMN_FLAG = "--column NAME or NUMBER"


def choose_column(
    table: DataTable, kind: Kind | None, taken: Sequence[Column] = (), flag: str = COLUMN_FLAG
) -> tuple[Column, str]:
    """The column of values, and the reason. Among equals, one that is not `taken` is chosen."""
    numeric = table.holding("numbers")
    if not numeric:
        raise InputError(
            f"{table.place}: there are only dates, text or row counters; "
            "add a column of prices or returns, headed Price or Return"
        )
    # Where the prices are blank or mistyped, the volume must not take their place.
    has_prices = any(column.is_called(words.ANY_PRICE) for column in table.columns)
    if len(numeric) == 1 and not (has_prices and numeric[0].mentions(words.VOLUME)):
        return numeric[0], "the only column of values"

    # A close that is not numeric is reported as such, rather than passed over for another column.
    usable = table.holding("numbers", "text")
    groups = {
        "the adjusted close": [column for column in usable if _is_adjusted_close(column)],
        "the close": [column for column in usable if column.is_called(words.CLOSE)],
        "the last price": [column for column in usable if column.is_called(words.PRICE)],
    }
    if kind == "returns":
        groups = {"headed as returns": [c for c in numeric if c.mentions(words.RETURN)]} | groups
    why, found = next(((why, found) for why, found in groups.items() if found), ("", numeric))
    if why and len(found) == 1:
        return found[0], f"{why}; --column chooses another"
    free = [column for column in found if column not in taken]
    if len(free) == 1 and not free[0].mentions(words.VOLUME):
        return free[0], "the only other column of values"
    raise which_column(table, "it is not clear which column holds the series", found, flag)


def _is_adjusted_close(column: Column) -> bool:
    is_adjusted = column.mentions(frozenset({"adj", "adjusted"}))
    return column.is_called(words.ADJUSTED) or (is_adjusted and column.mentions(words.CLOSE))


def columns_called(table: DataTable, given: str) -> list[Column]:
    """The columns of that number or name; failing that, ignoring case, and then punctuation."""
    given = given.strip()
    found = [column for column in table.columns if given == str(column.index + 1)]
    for spell in (str, str.casefold, words.fold):
        wanted = spell(given)
        found = found or [c for c in table.columns if wanted in map(spell, [c.name, *c.labels])]
    for above in table.titles[-1:]:  # a row of tickers
        found = found or [c for c in table.columns if given and given == above.cell(c.index)]
    return found


def headed_by_number(table: DataTable, given: str) -> Column | None:
    """The column whose header is the number `given`, where another column stands at that place."""
    given = given.strip()
    headed = [column for column in table.holding("numbers") if column.name == given]
    is_place = any(given == str(column.index + 1) for column in table.columns)
    return (
        headed[0] if len(headed) == 1 and is_place and headed[0].index + 1 != int(given) else None
    )


def find_column(table: DataTable, given: str, flag: str, offered: list[Column]) -> Column:
    """The column that the user names with `flag`. Errors list the `offered` columns."""
    found = columns_called(table, given)
    found = [column for column in found if column in offered] or found
    if len(found) > 1:
        raise which_column(table, f"several columns are called {given!r}", found, flag)
    if not found:
        hint = suggest(given, [column.name for column in offered])
        hint = f" ({hint})" if hint.endswith("?") and not given.isdigit() else ""
        raise which_column(table, f"there is no column {given!r}{hint}", offered, flag)
    return found[0]


def find_values(table: DataTable, given: str, flag: str = COLUMN_FLAG) -> Column:
    """`find_column`, for a column of values."""
    numeric = table.holding("numbers")
    found = find_column(table, given, flag, numeric)
    if found.content not in ("numbers", "text", "nothing"):
        raise which_column(table, f"column {given!r} holds {found.content}", numeric, flag)
    return found


def which_column(table: DataTable, cause: str, columns: list[Column], flag: str) -> InputError:
    listed = [
        f"{c.index + 1} ({c.name[:40] if c.labels else table.rows[0].cell(c.index)[:20] + ', …'})"
        for c in columns[:30]
    ]
    choices = ", ".join(listed) + (", …" if len(columns) > 30 else "")
    return InputError(f"{table.place}: {cause}; give {flag}: {choices or 'none has values'}")


_SHOWN = 8  # symbols in a message


def keep_rows(table: DataTable, condition: str) -> DataTable:
    """The table with only the rows that meet `condition`, which is COLUMN=VALUE."""
    name, equals, wanted = (part.strip() for part in condition.partition("="))
    if not (name and equals):
        raise InputError(f"--where {condition!r}: write it as COLUMN=VALUE, as in Symbol=IBM")
    column = find_column(table, name, "--where COLUMN=VALUE", table.columns)
    present = list(dict.fromkeys(table.cells(column)))
    number = to_number(wanted, "point")
    # In a CSV file of ours, an apostrophe keeps a name such as -b0 from being a formula.
    matches = (
        {cell for cell in present if cell in (wanted, f"'{wanted}")}
        or {cell for cell in present if cell.casefold() == wanted.casefold()}
        or {cell for cell in present if number is not None and to_number(cell, "point") == number}
    )
    if not matches:
        hint = suggest(wanted, present)
        hint = hint if hint.endswith("?") else f"it holds {_list(present)}"
        raise InputError(f"{table.source.name}: no row has {wanted!r} in {column.name!r}; {hint}")
    if column.content == "numbers" and not column.is_called(words.YEAR | words.MONTH | words.DAY):
        column.content = "text"  # an identifier, and no candidate for the series
    return replace(table, rows=[row for row in table.rows if row.cell(column.index) in matches])


def check_stacking(
    table: DataTable, values: Column, dated: Column | None, dates: list[datetime]
) -> list[str]:
    """Refuse several series that share dates, and warn of a symbol that changes over time.

    `dates` has the local time of each row, and is empty if there is no `dated` column.
    """
    repeats = len(dates) - len(set(dates))
    warnings = []
    candidates = [c for c in table.holding("text", "numbers") if c not in (values, dated)]
    for column in sorted(candidates, key=lambda column: not column.is_called(words.SYMBOL)):
        is_symbol = column.is_called(words.SYMBOL)
        if not (is_symbol or (repeats and column.content == "text")):
            continue
        cells = table.cells(column)
        symbols = list(dict.fromkeys(filter(None, cells)))
        if not 2 <= len(symbols) <= len(cells) / 2:
            continue
        # Within each series of a stack, the dates no longer repeat.
        left = len(dates) - len(set(zip(dates, cells, strict=False)))
        if is_symbol:
            is_stack = not dated or left < repeats
        else:
            is_stack = repeats >= 0.2 * len(dates) and left <= 0.1 * repeats
        key = column.name if column.labels else column.index + 1
        remedy = f"choose one, as with --where {shlex.quote(f'{key}={symbols[0]}')}"
        if is_stack:
            raise InputError(
                f"{table.source.name} stacks {len(symbols)} series, told apart by "
                f"{column.name!r} ({_list(symbols)}); {remedy}"
            )
        if is_symbol:
            warnings.append(
                f"{column.name!r} changes within the series ({_list(symbols)}); "
                f"if these are different assets, {remedy}."
            )
    return warnings


def _list(symbols: list[str]) -> str:
    shown = ", ".join(symbol[:30] for symbol in symbols[:_SHOWN])
    return shown + (", …" if len(symbols) > _SHOWN else "")
