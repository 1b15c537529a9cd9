"""Text for a console or pipe whose encoding lacks some characters, as cp1252 lacks τ."""

import codecs
import sys
import unicodedata

SPELL_OUT = "caviar-mc-spell-out"  # an error handler for any encoding

_SIGNS = {
    **{"−": "-", "–": "-", "×": "x", "·": "*", "±": "+/-", "√": "sqrt", "²": "^2", "′": "'"},
    **{"≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "→": "->", "…": "...", "∞": "inf"},
}


def showable(text: str) -> str:
    """`text` as standard output can show it."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def _spelled(character: str) -> str:
    match unicodedata.name(character, "").lower().replace("lamda", "lambda").split():
        case ["greek", "small", "letter", name]:
            return name
        case ["greek", "capital", "letter", name]:
            return name.capitalize()
    return _SIGNS.get(character) or character.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error(SPELL_OUT, _spell_out)
