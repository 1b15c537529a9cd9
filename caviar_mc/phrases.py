"""Small pieces of English that messages and notes share."""

from collections.abc import Sequence


def count(number: int, noun: str) -> str:
    """'1 row' or '1,200 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: Sequence[str]) -> str:
    """'a', 'a and b', or 'a, b and c'."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def some_of(items: Sequence[str], most: int = 5) -> str:
    """As `listed`, but 'a, b, c, d, e and 7 more' where there are many."""
    return listed([*items[:most], f"{len(items) - most:,} more"] if len(items) > most else items)


def capitalised(text: str) -> str:
    """A first word that is a Greek letter, or a name such as size_at, stays as it is."""
    is_word = text[:1].isascii() and "_" not in text.partition(" ")[0]
    return text[:1].upper() + text[1:] if is_word else text


def one_line(text: str) -> str:
    """The text with a space in place of each line break or other control character."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else " " for character in text)


def holes_warning(name: str, holes: int, first: str) -> str:
    """Say that returns are dropped within the series, because another series lacks a value."""
    return (
        f"{name} has no value for {count(holes, 'return')} within the series (first on {first}); "
        "these were dropped, and their neighbours taken as consecutive."
    )
