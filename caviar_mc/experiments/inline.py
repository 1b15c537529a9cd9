"""Equations inside YAML's braces, as in {x: 0.9 * x[t-1] + student(u, 5)}.

There YAML reads a bracket or a comma as its own. Those of an equation are swapped for stand-ins
while it parses. Each is one character, so every line and column stays where it was.
"""

import re

_SIGNS, _STAND_INS = "[],", "\ufdd0\ufdd1\ufdd2"  # Unicode keeps these for a program's own use
_HIDE, _SHOW = str.maketrans(_SIGNS, _STAND_INS), str.maketrans(_STAND_INS, _SIGNS)
_LAG = re.compile(r"(?<=\w)\[ *t[ \d+\-−–]*\]")


def hide_signs(text: str) -> str:
    """Swap the brackets of each lag, and each comma between parentheses."""
    characters = list(_LAG.sub(lambda lag: lag[0].translate(_HIDE), text))
    commas: list[list[int]] = []  # for each open parenthesis
    for sign in re.finditer(r"[(),:\n]", text):
        if sign[0] == "(":
            commas.append([])
        elif sign[0] in ":\n":  # no equation holds these
            commas.clear()
        elif commas and sign[0] == ",":
            commas[-1].append(sign.start())
        elif commas:
            for place in commas.pop():
                characters[place] = ",".translate(_HIDE)
    return "".join(characters)


def show_signs(text: str) -> str:
    return text.translate(_SHOW)
