"""The first four stages in one step."""

from caviar_mc.series.cells.source import read_source
from caviar_mc.series.columns.dating import told_dates
from caviar_mc.series.columns.recognition import recognise_columns
from caviar_mc.series.columns.stacking import keep_rows
from caviar_mc.series.request import Reading
from caviar_mc.series.table.layout import find_table
from caviar_mc.series.table.parts import Table


def open_table(reading: Reading) -> Table:
    """The file's table, with the rows that --where keeps and its columns recognised."""
    table = find_table(read_source(reading))
    for condition in reading.where:
        table = keep_rows(table, condition)
    recognise_columns(table, told_dates(table, reading.date_column))
    return table
