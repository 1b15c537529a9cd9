"""The page that `forecast --report` writes."""

from collections.abc import Sequence

from caviar_mc.reports.backtest_table import Facts
from caviar_mc.reports.forecast_summary import design, tables, title
from caviar_mc.reports.templates import render_page
from caviar_mc.version import __version__


def forecast_page(facts: Facts, png: bytes, source: Sequence[str]) -> str:
    """`source` holds the lines that say what was read, if a file was."""
    return render_page(
        "forecast_page.html",
        title=title(facts),
        design=design(facts),
        warnings=facts["warnings"],
        tables=tables(facts),
        png=png,
        source=source,
        version=__version__,
    )
