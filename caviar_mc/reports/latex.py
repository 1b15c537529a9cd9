"""A table in LaTeX, made to fit the pages of an article with booktabs alone.

A table that is too wide gets smaller type, then its errors beneath its figures, and then its last
columns further down. A long one goes on over several pages.
"""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from caviar_mc.reports.latex_text import latex_text
from caviar_mc.reports.tables import AS_ZEROS, Table, at_point

_COMMENT = r"% Needs \usepackage{booktabs}."

# What a page of a 12-point article holds in small type, below a caption and one line of header.
_LINES_PER_PAGE = 39
_CHARACTERS_PER_LINE = 75
# The line of a 10, 11 or 12-point article, in ems of the smallest type that we use.
_EMS_PER_LINE = 42
_EMS_BETWEEN_COLUMNS = 0.8
_EMS = (
    dict.fromkeys(" .,:;'!|[]fijlIJ-", 0.31)
    | dict.fromkeys("()rst", 0.39)
    | dict.fromkeys("0123456789*aceovz", 0.5)
    | dict.fromkeys("bdghknpquxy_", 0.55)
)
_EMS_OF_OTHERS = 0.8
_EMS_OF_STAND_IN = 4.5  # [U+4E2D]
_MOST_BENEATH = 3  # lines under a figure: its error and its marks
_LONGEST_LABEL, _LONGEST_HEADING = 28, 12  # characters in a line, where the table is too wide


class _Block(NamedTuple):
    """The lines of one `tabular`."""

    lines: list[str]
    height: float


def as_latex(*tables: Table) -> str:
    """Each has one `table` environment a page, all with one number."""
    return "\n".join([_COMMENT, *(line for table in tables for line in _floats(table))]) + "\n"


def _pages(parts: Sequence[Table], room: int) -> list[list[_Block]]:
    """The blocks of each page, which has at most `room` lines."""
    pages: list[list[_Block]] = [[]]
    for block in (block for part in parts for block in _blocks(part, room)):
        if pages[-1] and _filled([*pages[-1], block]) > room:
            pages.append([])
        pages[-1].append(block)
    return pages


def _filled(page: Sequence[_Block]) -> float:
    """The lines that a page holds. Each further block has a header and rules of its own."""
    return sum(block.height + 2 for block in page) - 2


def _floats(table: Table) -> Iterator[str]:
    """The notes stay with the last rows, unless they would take half a page."""
    parts = _narrowed(table)
    height = sum(math.ceil(len(note) / _CHARACTERS_PER_LINE) for note in table.notes)
    pages = _pages(parts, _LINES_PER_PAGE)
    if _filled(pages[-1]) + height > _LINES_PER_PAGE > 2 * height:
        pages = _pages(parts, _LINES_PER_PAGE - height)
    title = latex_text(table.title)
    for number, blocks in enumerate(pages):
        yield from [r"\end{table}\clearpage"] if number else []
        yield r"\begin{table}[htbp]"
        yield r"\centering\footnotesize"
        if number:
            yield rf"\addtocounter{{table}}{{-1}}\caption[]{{{title} (continued)}}"
        else:
            yield rf"\caption{{{title}}}" + (rf"\label{{tab:{table.name}}}" if table.name else "")
        for block in blocks:
            yield from block.lines

    notes = [rf"{latex_text(note)}\par" for note in table.notes]
    if _filled(pages[-1]) + height <= _LINES_PER_PAGE:
        yield from [r"\smallskip\raggedright", *notes, r"\end{table}"]
    else:  # as running text, which LaTeX can break between pages
        yield from [r"\end{table}\clearpage", r"{\footnotesize\raggedright", *notes, "}"]


def _narrowed(table: Table) -> list[Table]:
    """A heading or a label may come back with several lines."""
    if not _fits(table):
        table = _wrapped(table)
    if not _fits(table) and len(_stacked(table).parts(_fits)) < len(table.parts(_fits)):
        table = _stacked(table)
    return table.parts(_fits)


@lru_cache(maxsize=1024)
def _ems(text: str) -> float:
    def of(character: str) -> float:
        is_unknown = character not in _EMS and "U+" in latex_text(character)
        return _EMS_OF_STAND_IN if is_unknown else _EMS.get(character, _EMS_OF_OTHERS)

    return max(sum(map(of, line)) for line in text.strip().split("\n"))


def _fits(table: Table) -> bool:
    widths = [
        _EMS_BETWEEN_COLUMNS
        + max(
            _ems(cell.translate(AS_ZEROS)) + _ems("".join(pads.get(cell.strip(), "")))
            for cell in column
        )
        for column, pads in zip(
            map(set, zip(table.header, *table.rows, strict=True)), table.paddings, strict=True
        )
    ]
    for text, start, count in (span for line in reversed(table.spans) for span in line):
        widths[start] += max(0, _ems(text) + _EMS_BETWEEN_COLUMNS - sum(widths[start:][:count]))
    return sum(widths) - _EMS_BETWEEN_COLUMNS <= _EMS_PER_LINE


def _wrapped(table: Table) -> Table:
    def line(row: Sequence[str], width: int, count: int) -> list[str]:
        return [*(textwrap.fill(cell, width) for cell in row[:count]), *row[count:]]

    every = len(table.header)
    return replace(
        table,
        header=line(table.header, _LONGEST_HEADING, every),
        above=[line(row, _LONGEST_LABEL, every) for row in table.above],
        groups=[[line(row, _LONGEST_LABEL, table.labels) for row in one] for one in table.groups],
    )


def _stacked(table: Table) -> Table:
    """The table with each figure's error and marks beneath it, and its star still beside it."""

    def lines(row: Sequence[str]) -> list[list[str]]:
        cells = [
            re.findall(r"\[.*?\]|\S+", re.sub(r"( \(.*\))\*", r"*\1", cell))
            for cell in row[table.labels :]
        ]
        return [
            [
                *(label if not i else "" for label in row[: table.labels]),
                *("".join(cell[i : i + 1]) for cell in cells),
            ]
            for i in range(max(1, *map(len, cells)))
        ]

    return replace(table, groups=[[one for row in g for one in lines(row)] for g in table.groups])


def _words(text: str, side: str, anchor: str) -> str:
    """Several lines hang from the first, with `anchor` t, or stand on the last, with b."""
    first, *more = lines = list(map(latex_text, text.strip().split("\n")))
    body = r"\\".join(lines)
    return (
        rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{body}\end{{tabular}}" if more else first
    )


def _number(cell: str, padding: tuple[str, str]) -> str:
    before, after = (rf"\phantom{{{_signed(side)}}}" if side else "" for side in padding)
    return before + (_signed(cell) if at_point(cell) else latex_text(cell)) + after


def _signed(text: str) -> str:
    return latex_text(text.replace("-", "−"))


def _height(row: Sequence[str]) -> int:
    return 1 + max(cell.count("\n") for cell in row)


def _head(table: Table) -> Iterator[str]:
    for spans in table.spans:
        cells = (rf"\multicolumn{{{n}}}{{c}}{{{_words(text, 'c', 'b')}}}" for text, _, n in spans)
        yield " & ".join(cells) + r" \\"
        yield "".join(rf"\cmidrule(lr){{{at + 1}-{at + n}}}" for text, at, n in spans if text)
    sides = _sides(table)
    yield " & ".join(map(_words, table.header, sides, "b" * len(sides))) + r" \\"


def _sides(table: Table) -> str:
    return "l" * table.labels + "c" * (len(table.header) - table.labels)


def _blocks(table: Table, room: int) -> Iterator[_Block]:
    """A group is broken only if it is longer than a page. A panel's heading is then repeated."""
    paddings, labels = table.paddings, table.labels
    of_head = sum(map(_height, [*table.above, table.header])) - 1
    body: list[str] = []
    height, heading = float(of_head), list[str]()

    def block() -> _Block:
        lines = [
            rf"\def\entries{{\setlength{{\tabcolsep}}{{{_EMS_BETWEEN_COLUMNS / 2}em}}%",
            rf"\begin{{tabular}}{{@{{}}{_sides(table)}@{{}}}}",
            r"\toprule",
            *filter(None, _head(table)),
            *body,
            r"\bottomrule",
            r"\end{tabular}}",
            r"{\sbox0{\entries}\ifdim\wd0>\linewidth\scriptsize\fi",
            r"\smallskip\makebox[\linewidth]{\entries}\par}",
        ]
        return _Block(lines, height)

    for i, group in enumerate(table.groups):
        if i in table.panels:
            heading = [
                rf"\multicolumn{{{len(table.header)}}}{{@{{}}l}}{{\itshape {latex_text(line)}}} \\"
                for line in textwrap.wrap(table.panels[i], _CHARACTERS_PER_LINE)
            ]
        for j, run in enumerate(_runs(group, labels, room - 1 - of_head - len(heading))):
            own = sum(map(_height, run)) + 0.5  # the rule above it takes half a line
            if body and height + own + len(heading) > room:
                yield block()
                body, height = [], of_head
            headed = heading if not body or (i in table.panels and not j) else []
            body += [r"\midrule", *headed]
            height += own + len(headed)
            for row in run:
                cells = [_words(cell, "l", "t") for cell in row[:labels]]
                for cell, pads in zip(map(str.strip, row[labels:]), paddings[labels:], strict=True):
                    cells.append(_number(cell, pads.get(cell, ("", ""))))
                body.append(" & ".join(cells) + r" \\")
    yield block()


def _runs(group: Sequence[Sequence[str]], labels: int, most: int) -> Iterator[list[Sequence[str]]]:
    """Runs of at most so many lines. Each repeats the labels that its first row leaves blank."""
    run: list[Sequence[str]] = []
    whole = [""] * labels
    for row in group:
        first = next((i for i in range(labels) if row[i]), labels)
        whole[first:] = row[first:labels]
        is_beneath = labels and first == labels  # it belongs to the row above
        if run and not is_beneath and sum(map(_height, [*run, row])) + _MOST_BENEATH > most:
            yield run
            run = []
        run.append(row if run else [*whole, *row[labels:]])
    yield run
