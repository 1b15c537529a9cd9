"""The standard streams, and text for those that cannot show every character."""

import codecs
import os
import sys
import unicodedata
from pathlib import Path

# Text for a console or pipe whose encoding lacks some characters, as cp1252 lacks τ.
SPELL_OUT = "caviar-mc-spell-out"  # an error handler for any encoding
_SIGNS = {
    **{"−": "-", "–": "-", "×": "x", "·": "*", "±": "+/-", "√": "sqrt", "²": "^2", "′": "'"},
    **{"≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "→": "->", "…": "...", "∞": "inf"},
}


def ensure_standard_streams() -> None:
    """Give a process that has no output or no error stream, as under `pythonw`, the null device.

    joblib's workers cannot start without them, and `print` would put messages among the results.
    """
    if sys.stderr is None:
        os.environ.setdefault("PYTHONFAULTHANDLER", "")  # a new worker has no stream for it either
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("w", encoding="utf-8"))  # noqa: SIM115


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
