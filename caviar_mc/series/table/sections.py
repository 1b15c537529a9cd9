"""Finds where a second table begins, as in Kenneth French's files."""

from itertools import groupby

from caviar_mc.series.cells.rows import Row, is_figure
from caviar_mc.series.spelling.dates import is_date
from caviar_mc.series.spelling.numerals import is_missing

_LEAST_RECORDS = 10  # fewer may be facts about the file, above its only table


def first_section(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows down to the end of the first table, and those of any tables below it.

    A header that is repeated among dated rows, as in downloads joined end to end, is dropped.
    """
    runs = [(is_record, list(run)) for is_record, run in groupby(rows, _is_record)]
    kept: list[Row] = []
    headings: list[list[str]] = []
    has_table = False
    for position, (is_record, run) in enumerate(runs):
        if is_record:
            has_table = has_table or len(run) >= _LEAST_RECORDS
        elif not has_table:
            headings += [row.cells for row in run]
        elif position + 1 < len(runs) and any(map(_is_heading, run)):
            is_apart = run[0].line > kept[-1].line + 1
            is_repeat = all(row.cells in headings for row in run)
            _, following = runs[position + 1]
            if is_repeat and is_date(following[0].cells[0]):
                continue
            if len(following) > 1 and (is_apart or is_repeat or len(run) > 1):
                return kept, [row for row in rows if row.line >= run[0].line]
        kept += run
    return kept, []


def _is_record(row: Row) -> bool:
    return is_figure(row.cells[0]) or any(map(is_date, row.cells[1:]))


def _is_heading(row: Row) -> bool:
    """Whether a row names columns: words outnumber figures beyond its first cell."""
    cells = [cell for cell in row.cells[1:] if not is_missing(cell)]
    return 2 * sum(map(is_figure, cells)) < len(cells)
