"""A table, and its form in a terminal, in Markdown and in a notebook. Text stays text in each."""

import re
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, reduce
from html import escape
from itertools import groupby
from operator import or_
from typing import NamedTuple, Self

from caviar_mc.phrases import one_line
from caviar_mc.runtime.console import showable

_TERMINAL_WIDTH = 140  # the columns of a wider table go on below
AS_ZEROS = str.maketrans("123456789", "0" * 9)  # all digits are as wide as 0
_WHOLE_PART = re.compile(r"[-−+]?\d+(?=[.\s*]|$)")


class Span(NamedTuple):
    """A heading over `width` columns, of which the first is `start`."""

    text: str
    start: int
    width: int


@dataclass(frozen=True)
class Table:
    """`groups` are runs of rows. The first `labels` columns are words, the rest numbers."""

    title: str
    header: Sequence[str]
    groups: Sequence[Sequence[Sequence[str]]]
    labels: int = 1
    notes: Sequence[str] = ()
    above: Sequence[Sequence[str]] = ()  # further headers, top first; equal neighbours span
    panels: Mapping[int, str] = field(default_factory=dict)  # headings, by their first group
    name: str = ""  # for a label in LaTeX

    @property
    def rows(self) -> list[Sequence[str]]:
        return [row for group in self.groups for row in group]

    @property
    def spans(self) -> list[list[Span]]:
        """The spans of each line of `above`. None reaches across the edge of one over it."""
        lines = []
        for depth in range(1, len(self.above) + 1):
            heads = list(zip(*self.above[:depth], strict=True))
            runs = [list(run) for _, run in groupby(range(len(heads)), heads.__getitem__)]
            lines.append([Span(heads[run[0]][-1], run[0], len(run)) for run in runs])
        return lines

    def parts(self, fits: Callable[[Self], bool]) -> list[Self]:
        """Tables of as many columns of numbers as fit, each with the labels. Spans stay whole."""

        def split(columns: list[int], depth: int) -> Iterator[list[int]]:
            if len(columns) < 2 or fits(self._with(columns)):
                yield columns
                return
            head = self.above[depth] if depth < len(self.above) else range(len(self.header))
            taken: list[int] = []
            for _, run in groupby(columns, head.__getitem__):
                for piece in split(list(run), depth + 1):
                    if taken and not fits(self._with(taken + piece)):
                        yield taken
                        taken = []
                    taken = taken + piece
            yield taken

        return list(map(self._with, split(list(range(self.labels, len(self.header))), 0)))

    def _with(self, numbers: Sequence[int]) -> Self:
        def cut(row: Sequence[str]) -> list[str]:
            return [*row[: self.labels], *(row[i] for i in numbers)]

        groups = [list(map(cut, group)) for group in self.groups]
        above = list(map(cut, self.above))
        return replace(self, header=cut(self.header), groups=groups, above=above)

    @cached_property
    def paddings(self) -> list[dict[str, tuple[str, str]]]:
        """By column and number: the characters whose room, before and after, aligns its point.

        Words have none.
        """
        rows = self.rows
        return [
            _paddings(frozenset(row[i].strip() for row in rows if i >= self.labels))
            for i in range(len(self.header))
        ]


@lru_cache(maxsize=64)  # a wide table is tried in many parts
def _paddings(column: frozenset[str]) -> dict[str, tuple[str, str]]:
    forms = {cell: cell.translate(AS_ZEROS) for cell in column}
    sides = {
        form: list(map(Counter, halves)) for form in {*forms.values()} if (halves := at_point(form))
    }
    widest = [reduce(or_, side) for side in zip(*sides.values(), strict=True)]
    lacking = {}
    for form, own in sides.items():
        before, after = (
            "".join(sorted((most - one).elements())) for most, one in zip(widest, own, strict=True)
        )
        lacking[form] = before, after
    return {cell: lacking[form] for cell, form in forms.items() if form in lacking}


def at_point(cell: str) -> tuple[str, str] | None:
    """A number's whole part, and all that follows it."""
    whole = _WHOLE_PART.match(cell)
    return (whole[0], cell[whole.end() :]) if whole else None


def _widths(table: Table) -> list[int]:
    """Columns are measured as standard output will show them, where τ may be `tau`."""
    columns = zip(table.header, *table.rows, strict=True)
    widths = [max(len(showable(cell)) for cell in column) for column in columns]
    for text, start, count in (span for line in reversed(table.spans) for span in line):
        widths[start] += max(0, len(showable(text)) - _across(widths[start : start + count]))
    return widths


def _across(widths: Sequence[int]) -> int:
    return sum(widths) + 2 * len(widths) - 2


def _text_lines(table: Table) -> list[str]:
    widths = _widths(table)

    def line(row: Sequence[str]) -> str:
        cells = [
            cell.ljust(width) if i < table.labels else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(map(showable, row), widths, strict=True))
        ]
        return "  ".join(cells).rstrip()

    def heading(span: Span) -> str:
        text, room = showable(span.text), _across(widths[span.start : span.start + span.width])
        return f" {text} ".center(room, "-") if 0 < len(text) < room - 3 else text.center(room)

    rule = "-" * _across(widths)
    lines = ["  ".join(map(heading, spans)).rstrip() for spans in table.spans]
    lines += [line(table.header), rule]
    for i, group in enumerate(table.groups):
        lines += [showable(table.panels[i])] if i in table.panels else []
        lines += [*map(line, group), rule]
    return lines


def as_text(table: Table) -> str:
    lines = [showable(table.title)]
    for part in table.parts(lambda part: _across(_widths(part)) <= _TERMINAL_WIDTH):
        lines += ["", *_text_lines(part)]
    width = max(len(lines[-1]), 100)
    for note in table.notes:
        lines += textwrap.wrap(showable(note), width, subsequent_indent="  ")
    return "\n".join(map(one_line, lines)) + "\n"


def _markdown(text: str) -> str:
    # An underscore between letters or digits is never emphasis, and reads better unescaped.
    text = re.sub(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _flat(table: Table) -> tuple[list[str], list[tuple[Sequence[str], bool]]]:
    """For forms without spans: one header, and each row with whether it heads a panel."""
    heads = zip(*table.above, table.header, strict=True)
    header = [", ".join(filter(None, map(str.strip, head))) for head in heads]
    rows: list[tuple[Sequence[str], bool]] = []
    for i, group in enumerate(table.groups):
        if i in table.panels:
            rows.append(([table.panels[i], *[""] * (len(header) - 1)], True))
        rows += [(row, False) for row in group]
    return header, rows


def as_markdown(table: Table) -> str:
    def line(row: Sequence[str], is_bold: bool = False) -> str:
        cells = [_markdown(cell.strip()) for cell in row]
        return f"| {' | '.join(f'**{cell}**' if is_bold and cell else cell for cell in cells)} |"

    header, rows = _flat(table)
    rule = "|" + "|".join("---" if i < table.labels else "---:" for i in range(len(header)))
    lines = [f"## {_markdown(table.title)}", "", line(header), f"{rule}|"]
    lines += [*(line(*row) for row in rows), *(f"\n{_markdown(note)}" for note in table.notes)]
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

    header, rows = _flat(table)
    head = line(header, "th")
    body = "".join(line(row, "th" if is_heading else "td") for row, is_heading in rows)
    notes = "".join(f"<small>{escape(note)}</small><br>" for note in table.notes)
    title = f"<p><b>{escape(table.title)}</b></p>"
    return f"{title}<table><thead>{head}</thead><tbody>{body}</tbody></table><p>{notes}</p>"
