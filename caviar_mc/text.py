"""Bytes to text, for every file that a person may have saved."""

import codecs
from pathlib import Path

from caviar_mc.errors import InputError

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > limit:
        raise InputError(f"{path} is larger than the limit of {limit:,} bytes")
    return raw


def decode_unicode(raw: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, and end every line with a line feed.

    Raises UnicodeDecodeError for anything else, such as a legacy code page.
    """
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    head = raw[:200]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        # UTF-16 without a mark: ASCII characters leave a zero in every other byte.
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    return raw.decode(encoding).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_unicode(path: Path, limit: int) -> str:
    """The text of a file that must be in a Unicode encoding."""
    raw = read_bytes(path, limit)
    try:
        return decode_unicode(raw)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: this is not UTF-8; save the file as UTF-8"
        ) from None
