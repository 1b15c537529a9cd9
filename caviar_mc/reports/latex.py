"""A table in LaTeX. Text stays text, and a long table goes on over several pages."""

import math
import re
import unicodedata
from collections.abc import Sequence

from caviar_mc.reports.tables import Table
from caviar_mc.runtime.files import one_line

_Group = Sequence[Sequence[str]]

# What a page of a 12-point article holds in small type, below a caption and a header.
_LINES_PER_PAGE = 39
_CHARACTERS_PER_LINE = 75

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
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_character, one_line(text))))


def _height(groups: Sequence[_Group]) -> float:
    """In lines. The rule above a group takes half of one."""
    return sum(len(group) + 0.5 for group in groups)


def _pages(groups: Sequence[_Group]) -> list[list[_Group]]:
    """A group is broken only if it is longer than a page."""
    pages: list[list[_Group]] = [[]]
    most = _LINES_PER_PAGE - 1
    for group in groups:
        for start in range(0, len(group), most):
            rows = group[start : start + most]
            if _height([*pages[-1], rows]) > _LINES_PER_PAGE:
                pages.append([])
            pages[-1].append(rows)
    return pages


def _row(cells: Sequence[str]) -> str:
    return " & ".join(_latex(cell.strip()) for cell in cells) + r" \\"


def _page(table: Table, groups: Sequence[_Group], continued: bool) -> list[str]:
    """A `table` environment, left open for notes."""
    title = _latex(table.title)
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\addtocounter{{table}}{{-1}}\caption{{{title} (continued)}}"
        if continued
        else rf"\caption{{{title}}}",
        r"\makebox[\linewidth]{%",  # a wide table then uses both margins
        rf"\begin{{tabular}}{{{'l' * len(table.header)}}}",
        r"\toprule",
        _row(table.header),
    ]
    for group in groups:
        lines += [r"\midrule", *map(_row, group)]
    return [*lines, r"\bottomrule", r"\end{tabular}}"]


def as_latex(table: Table) -> str:
    """One `table` environment a page, all with one number. It needs the booktabs package."""
    *full, last = _pages(table.groups)
    close_page = r"\end{table}\clearpage"
    lines = []
    for number, groups in enumerate(full):
        lines += [*_page(table, groups, continued=number > 0), close_page]
    lines += _page(table, last, continued=bool(full))

    notes = [rf"{_latex(note)}\par" for note in table.notes]
    notes_height = sum(math.ceil(len(note) / _CHARACTERS_PER_LINE) for note in table.notes)
    if _height(last) + notes_height <= _LINES_PER_PAGE:
        lines += [r"\par\smallskip\raggedright", *notes, r"\end{table}"]
    else:  # as running text, which LaTeX can break between pages
        lines += [close_page, r"{\footnotesize\raggedright", *notes, "}"]
    return "\n".join(lines) + "\n"
