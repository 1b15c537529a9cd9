"""A column's values to returns."""

from dataclasses import dataclass

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.errors import InputError
from caviar_mc.series.cells.rows import Row
from caviar_mc.series.index import Dates
from caviar_mc.series.request import Kind
from caviar_mc.series.returns.timeline import Timeline, too_few_values
from caviar_mc.series.returns.values import Numerals
from caviar_mc.series.spelling import words
from caviar_mc.series.table.parts import Column


@dataclass(frozen=True)
class Returns:
    """Returns, oldest first, each with the row and the date on which it ends."""

    values: Array
    rows: list[Row]
    dates: Dates | None
    held: Kind  # what the file held


def to_returns(numerals: Numerals, timeline: Timeline) -> Returns:
    """100 × log differences of prices, or returns as they are."""
    rows, dates = timeline.rows, timeline.dates
    column, source = numerals.column, numerals.table.source
    values = numerals.read(rows)
    if len(values) < 2:
        raise too_few_values(numerals)
    held = numerals.reading.kind or _infer_kind(values, column, numerals.are_percent(rows))
    if held is None:
        raise InputError(
            f"{source.place(rows[0])}: it is not clear whether {column.name!r}, from "
            f"{values.min():g} to {values.max():g}, holds prices or returns; "
            "give --prices or --returns"
        )
    if held == "returns":
        return Returns(values, rows, dates, held)
    if values.min() <= 0:
        row = rows[int(np.argmax(values <= 0))]
        cell = row.cell(column.index)
        raise InputError(
            f"{source.place(row)}: the price {cell!r} is zero or less, so it has no log return; "
            f"give --missing {cell} if it stands for no value, leave it out with --start or "
            f"--end, or give --returns if {column.name!r} holds returns"
        )
    returns = 100 * np.diff(np.log(values))
    return Returns(returns, rows[1:], None if dates is None else dates[1:], held)


def _infer_kind(values: Array, column: Column, percent: bool) -> Kind | None:
    """Prices or returns, where the header and the values leave no doubt."""
    if not percent and column.is_called(words.ANY_PRICE):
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
