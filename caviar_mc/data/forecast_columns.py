"""What the columns of a table of forecasts hold: the outcomes, their sign, levels and models."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from caviar_mc import limits
from caviar_mc.arrays import Array
from caviar_mc.data import words
from caviar_mc.data.columns import (
    COLUMN_FLAG,
    choose_column,
    find_values,
    headed_by_number,
    which_column,
)
from caviar_mc.data.numerals import to_number
from caviar_mc.data.request import Reading
from caviar_mc.data.rows import Column, DataTable, Row
from caviar_mc.data.timeline import ValueColumn
from caviar_mc.errors import InputError

_LOSS = re.compile(r"\b(loss|losses|verluste?|pertes?|perdidas?|perdit[ae]|strata|убыток|损失)\b")
_PROFIT = re.compile(r"\b(p ?n? ?l|p and l|profits?|gains?|gewinn|guv|ganancias?)\b")
_REALISED = re.compile(r"\b(reali[sz]ed|actual|observed|outcome)\b")
_FORECAST = re.compile(
    r"\b(c?var|es|etl|q|quantile|shortfall|alpha|forecast|sigma|vol|volatility|value at risk)\d*\b"
)
# 0.01, 1%, or a usual confidence level such as 99, 97.5 or 975.
_LEVEL = re.compile(
    r"(?<![\d.])(?:(?P<share>0\.\d+)(?![\d ]*%)|(?P<percent>\d+(?:\.\d+)?) ?%"
    r"|(?P<confidence>9[059]|97[._]?5|99[._]?[59])(?![._]?\d))"
)
_RUGARCH = re.compile(r"alpha\((\d+)%\)")  # which rounds the level: 2.5% is alpha(2%)
_LEVEL_COLUMN = frozenset(
    {"tau", "τ", "alpha", "α", "level", "var level", "quantile level", "quantile", "percentile"}
    | {"confidence", "confidence level", "conf", "conf level", "cl", "p", "prob", "probability"}
)
_MODEL = frozenset({"model", "method", "forecaster"})
_OUR_HEADERS = ["model", "return", "quantile", "shortfall", "exceedance"]  # after `date` or `t`

_ONE_SIDED = 0.95  # the share of one sign that forecasts of a tail have, and returns do not
_IN_STEP = 0.9  # the correlation of two forecasts' daily changes, from which they are of one kind


def is_ours(table: DataTable) -> bool:
    """Whether `forecast --out` wrote the table, so that nothing about it need be inferred."""
    return [column.name for column in table.columns[1:]] == _OUR_HEADERS


def find_forecasts(table: DataTable, given: str, flag: str) -> Column:
    """`find_values`, except that a header comes before a place: levels are headed 1 and 5."""
    return headed_by_number(table, given) or find_values(table, given, flag)


def headed_as_losses(column: Column) -> bool:
    """True of 'Daily loss', but not of 'Profit/Loss' or 'Return (loss)'."""
    name = words.fold(column.name)
    is_signed = _PROFIT.search(name) or column.mentions(words.RETURN - {"%"})
    return bool(_LOSS.search(name)) and not is_signed


def level_in(header: str) -> float | None:
    """The tail probability that a header names: 0.01 for 'VaR_99', 'alpha(1%)' and 'q0.01'."""
    if len(found := list(_LEVEL.finditer(header))) != 1:
        return None
    share, percent, confidence = found[0].groups()
    if confidence:
        share = "0." + re.sub(r"\D", "", confidence)
    level = float(share) if share else float(percent) / 100
    tail = round(min(level, 1 - level), 10)
    return tail if 0 < tail <= 0.1 and level != 0.94 else None  # 0.94 is RiskMetrics' decay


def other_level_in(header: str, p: float) -> float | None:
    """The tail probability that a header names, unless that stands for p."""
    if (rounded := _RUGARCH.search(header)) and int(rounded[1]) in (
        round(100 * p),
        round(100 - 100 * p),
    ):
        return None
    level = level_in(header)
    return level if level and not np.isclose(level, p) else None


def stated_levels(table: DataTable) -> Iterator[tuple[Column, str, float]]:
    """Each column that gives all the rows one level, with its cell and the tail probability.

    The cell may be 0.01, 0.99, 1%, 1 or 99.
    """
    for column in table.columns:
        if not column.is_called(_LEVEL_COLUMN) or not (cells := set(table.cells(column)) - {""}):
            continue
        cell = cells.pop()
        number = to_number(cell, "point") if "," not in cell else to_number(cell, "comma")
        if not cells and number and 0 < number < 100:
            level = number / 100 if number >= 1 or "%" in cell + column.name else number
            yield column, cell, round(min(level, 1 - level), 10)


def choose_outcomes(
    table: DataTable, reading: Reading, forecasts: Sequence[Column], *, losses: bool
) -> tuple[Column, str]:
    """The column of prices, returns or losses, and the reason. `forecasts` are those named."""
    if reading.column is not None:
        column = find_values(table, reading.column)
        if column in forecasts:
            raise InputError(f"{column.name!r} is named both as the series and as a forecast")
        return column, "from --column"
    if is_ours(table):
        return find_values(table, "return"), "as forecast --out writes it"

    named = [_numbers(table, column, reading) for column in forecasts]
    others = [column for column in table.holding("numbers") if column not in forecasts]
    free = [c for c in others if not _is_derived(c, _numbers(table, c, reading), named)]
    if not free:
        seeming = f" ({others[0].name!r} does not look like returns)" if others else ""
        raise InputError(
            f"{table.place}: there are no returns beside the forecasts{seeming}; "
            "give the file of prices or returns first, and the forecasts as FILE:COLUMN, or name "
            "the returns with --column"
        )
    if losses and len(headed := [column for column in free if headed_as_losses(column)]) == 1:
        return headed[0], "headed as losses"
    left_out = [column for column in table.holding("numbers") if column not in free]
    rest = replace(table, columns=[column for column in table.columns if column not in left_out])
    try:
        column, why = choose_column(rest, reading.kind)
    except InputError:
        if len(headed := [column for column in free if _is_outcome(column)]) == 1:
            return headed[0], "headed as the outcome; --column chooses another"
        cause = "it is not clear which column holds the series"
        raise which_column(table, cause, free, COLUMN_FLAG) from None
    return column, "the only one that is no forecast" if left_out and len(free) == 1 else why


def _is_outcome(column: Column) -> bool:
    name = words.fold(column.name)
    return column.mentions(words.RETURN) or any(p.search(name) for p in (_LOSS, _PROFIT, _REALISED))


def _numbers(table: DataTable, column: Column, reading: Reading) -> Array:
    """A column's numbers, with NaN for any other cell: an unused column may hold anything."""
    try:
        mark = ValueColumn.of(table, column, reading).mark
    except InputError:
        mark = "point"
    return np.array([to_number(cell, mark) for cell in table.cells(column)], dtype=float)


def _is_derived(column: Column, values: Array, forecasts: Sequence[Array]) -> bool:
    """Whether a column marks exceedances with 0 and 1, or is a forecast that was not named."""
    known = values[np.isfinite(values)]
    if column.is_called(words.ANY_PRICE | words.RETURN) or not known.size:
        return False
    if np.isin(known, (0, 1)).all():
        return True
    if max(np.mean(known >= 0), np.mean(known <= 0)) < _ONE_SIDED:
        return False
    if _FORECAST.search(words.fold(column.name)) or np.ptp(known) == 0:
        return True
    return any(_move_together(values, forecast) for forecast in forecasts)


def _move_together(first: Array, second: Array) -> bool:
    with np.errstate(all="ignore"):
        steps = np.diff([first, second])
        steps = steps[:, np.isfinite(steps).all(axis=0)]
        return steps.shape[1] > 2 and bool(abs(np.corrcoef(steps)[0, 1]) > _IN_STEP)


def split_by_model(table: DataTable) -> dict[str, DataTable]:
    """A table for each model, where the file lists the same days for several; otherwise none."""
    column = next((column for column in table.columns if column.is_called(_MODEL)), None)
    if column is None:
        return {}
    groups: dict[str, list[Row]] = defaultdict(list)
    for row in table.rows:
        if name := row.cell(column.index):
            groups[name.removeprefix("'")].append(row)  # which keeps -b0 from being a formula
    if not 2 <= len(groups) <= limits.METHODS:
        return {}

    def is_shared(other: Column) -> bool:
        first, second, *_ = ({row.cell(other.index) for row in rows} for rows in groups.values())
        return 2 * len(first & second) > max(min(len(first), len(second)), 2)

    if not (is_ours(table) or any(map(is_shared, table.holding("dates") or table.columns))):
        return {}
    column.content = "text"
    # Recognition marks columns in place, so each table has its own.
    return {
        name: replace(table, rows=rows, columns=[replace(one) for one in table.columns])
        for name, rows in groups.items()
    }
