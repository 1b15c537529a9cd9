"""A table, and its form in a terminal, in Markdown and in a notebook. Text stays text in each."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from caviar_mc.runtime.files import one_line
from caviar_mc.runtime.threads import showable


@dataclass(frozen=True)
class Table:
    """`groups` are runs of rows. The first `labels` columns are words, the rest numbers."""

    title: str
    header: Sequence[str]
    groups: Sequence[Sequence[Sequence[str]]]
    labels: int = 1
    notes: Sequence[str] = ()

    @property
    def rows(self) -> list[Sequence[str]]:
        return [row for group in self.groups for row in group]


def as_text(table: Table) -> str:
    """Columns are measured as standard output will show them, where τ may be `tau`."""
    columns = zip(table.header, *table.rows, strict=True)
    widths = [max(len(showable(cell)) for cell in column) for column in columns]

    def line(row: Sequence[str]) -> str:
        cells = [
            cell.ljust(width) if i < table.labels else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(map(showable, row), widths, strict=True))
        ]
        return "  ".join(cells).rstrip()

    rule = "-" * (sum(widths) + 2 * len(widths) - 2)
    lines = [showable(table.title), "", line(table.header), rule]
    for group in table.groups:
        lines += [*map(line, group), rule]
    for note in table.notes:
        lines += textwrap.wrap(showable(note), max(len(rule), 100), subsequent_indent="  ")
    return "\n".join(map(one_line, lines)) + "\n"


def _markdown(text: str) -> str:
    # An underscore between letters or digits is never emphasis, and reads better unescaped.
    text = re.sub(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def as_markdown(table: Table) -> str:
    def line(row: Sequence[str]) -> str:
        return f"| {' | '.join(_markdown(cell.strip()) for cell in row)} |"

    rule = "|" + "|".join("---" if i < table.labels else "---:" for i in range(len(table.header)))
    lines = [f"## {_markdown(table.title)}", "", line(table.header), f"{rule}|"]
    lines += [*map(line, table.rows), *(f"\n{_markdown(note)}" for note in table.notes)]
    return "\n".join(lines) + "\n"


def as_html(table: Table) -> str:
    """For a notebook, which brings its own style."""

    def line(row: Sequence[str], tag: str) -> str:
        sides = ["left" if i < table.labels else "right" for i in range(len(row))]
        cells = [
            f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>'
            for side, cell in zip(sides, row, strict=True)
        ]
        return f"<tr>{''.join(cells)}</tr>"

    head, body = line(table.header, "th"), "".join(line(row, "td") for row in table.rows)
    notes = "".join(f"<small>{escape(note)}</small><br>" for note in table.notes)
    title = f"<p><b>{escape(table.title)}</b></p>"
    return f"{title}<table><thead>{head}</thead><tbody>{body}</tbody></table><p>{notes}</p>"
