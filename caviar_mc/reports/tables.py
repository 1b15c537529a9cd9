"""A table, and its form in a terminal, in Markdown and in LaTeX. Text stays text in each."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass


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


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def as_text(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]

    def line(row: Sequence[str]) -> str:
        cells = [
            cell.ljust(width) if i < table.labels else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        return "  ".join(cells).rstrip()

    rule = "-" * (sum(widths) + 2 * len(widths) - 2)
    lines = [table.title, "", line(table.header), rule]
    for group in table.groups:
        lines += [*map(line, group), rule]
    for note in table.notes:
        lines += textwrap.wrap(note, max(len(rule), 100), subsequent_indent="  ")
    return "\n".join(map(_one_line, lines)) + "\n"


def _markdown(text: str) -> str:
    # An underscore between letters or digits is never emphasis, and reads better unescaped.
    text = re.sub(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _one_line(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def as_markdown(table: Table) -> str:
    def line(row: Sequence[str]) -> str:
        return f"| {' | '.join(_markdown(cell.strip()) for cell in row)} |"

    rule = "|" + "|".join("---" if i < table.labels else "---:" for i in range(len(table.header)))
    lines = [f"## {_markdown(table.title)}", "", line(table.header), f"{rule}|"]
    lines += [*map(line, table.rows), *(f"\n{_markdown(note)}" for note in table.notes)]
    return "\n".join(lines) + "\n"


_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after \\ these would start an argument
    "]": "{]}",
    "*": "{*}",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "≠": r"$\ne$",
    "∓": r"$\mp$",
}
_GREEK = re.compile(
    "GREEK (?:SMALL LETTER (?!OMICRON)|CAPITAL LETTER (?=GAM|DEL|TH|LAM|XI|P|SI|OME))([A-Z]+)"
)


def _latex_character(character: str) -> str:
    if greek := _GREEK.fullmatch(unicodedata.name(character, "")):
        name = greek[1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.capitalize() if character.isupper() else name.lower()}$"
    if unicodedata.category(character) == "No":  # sub- and superscript digits
        return unicodedata.normalize("NFKC", character)
    return _LATEX.get(character, character)


def _latex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_character, _one_line(text))))


def as_latex(table: Table) -> str:
    """A `table` environment that needs the booktabs package."""

    def line(row: Sequence[str]) -> str:
        return " & ".join(_latex(cell.strip()) for cell in row) + r" \\"

    lines = [
        r"\begin{table}[htbp]",
        r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\caption{{{_latex(table.title)}}}",
        r"\makebox[\linewidth]{%",  # a wide table then uses both margins
        rf"\begin{{tabular}}{{{'l' * len(table.header)}}}",
        r"\toprule",
        line(table.header),
    ]
    for group in table.groups:
        lines += [r"\midrule", *map(line, group)]
    lines += [r"\bottomrule", r"\end{tabular}}", r"\par\smallskip\raggedright"]
    lines += [rf"{_latex(note)}\par" for note in table.notes]
    return "\n".join([*lines, r"\end{table}"]) + "\n"
