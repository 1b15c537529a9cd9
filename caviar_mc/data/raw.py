"""A file's bytes, unpacked and decoded. A binary file is refused by name, and is never loaded."""

import io
import re
import sys
import unicodedata
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path, PurePosixPath

from caviar_mc.data import words
from caviar_mc.errors import InputError
from caviar_mc.runtime.files import decode_unicode, read_bytes

SIZE_LIMIT = 100_000_000  # bytes, once unpacked
ZIP = b"PK\x03\x04"
_DEPTH_LIMIT = 3  # layers of compression
# How each kind begins, and its module. Python can be built without bz2 and lzma.
_STREAMS = {
    "gzip": (rb"\x1f\x8b", "gzip"),
    "bzip2": (rb"BZh[1-9](1AY|\x17rE)", "bz2"),
    "xz": (rb"\xfd7zXZ\x00", "lzma"),
}
_NOT_A_TABLE = re.compile(
    r"(^|/)(\.|__MACOSX/|read_?me|licen[cs]e)|\.(pdf|md|html?|docx?|json|xml|png)$", re.IGNORECASE
)


@dataclass(frozen=True)
class FileBytes:
    name: str
    raw: bytes
    packing: tuple[str, ...] = ()  # the layers of compression that were removed


def unpack(path: Path) -> FileBytes:
    """Read a file, or standard input for '-'. The content decides the format, not the suffix."""
    if str(path) == "-":
        content = FileBytes("standard input", sys.stdin.buffer.read(SIZE_LIMIT + 1))
    else:
        content = FileBytes(str(path), read_bytes(path, SIZE_LIMIT))
    while len(content.packing) <= _DEPTH_LIMIT:
        check_size(content.name, len(content.raw))
        inner = _unzip(content) if content.raw.startswith(ZIP) else _decompress(content)
        if inner is None:
            return content
        content = inner
    raise InputError(f"{content.name} is compressed many times over; unpack it first")


def check_size(name: str, size: int, allowance: int = 1) -> None:
    """Refuse more than `allowance` times the limit."""
    if size > (limit := allowance * SIZE_LIMIT):
        raise InputError(
            f"{name}, unpacked, is larger than the limit of {limit:,} bytes; "
            "save the series alone as CSV"
        )


@contextmanager
def refusing_damage(name: str, form: str) -> Iterator[None]:
    """Turn a library's failure into an InputError. A damaged file can raise anything."""
    try:
        yield
    except InputError:
        raise
    except Exception:
        raise InputError(
            f"{name} is a damaged {form}, or needs a password; get it again, or save it as CSV"
        ) from None


def open_zip(content: FileBytes) -> zipfile.ZipFile:
    """The archive, with slashes in its members' names where Windows programs put backslashes."""
    with refusing_damage(content.name, "workbook or zip file"):
        archive = zipfile.ZipFile(io.BytesIO(content.raw))
    for member in archive.infolist():
        member.filename = member.filename.replace("\\", "/")
    return archive


def zip_up(parts: dict[str, bytes]) -> bytes:
    """A zip file of these members, for a library that takes nothing else."""
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for path, part in parts.items():
            archive.writestr(path, part)
    return file.getvalue()


def _decompress(content: FileBytes) -> FileBytes | None:
    for form, (signature, module) in _STREAMS.items():
        if re.match(signature, content.raw):
            try:
                open_stream = import_module(module).open
            except ImportError:
                raise InputError(
                    f"{content.name} is compressed with {form}, but this Python was built without "
                    f"the module {module}; unpack the file first"
                ) from None
            with refusing_damage(content.name, f"{form} file"):
                raw = open_stream(io.BytesIO(content.raw)).read(SIZE_LIMIT + 1)
            return FileBytes(content.name, raw, (*content.packing, form))
    return None


def _unzip(content: FileBytes) -> FileBytes | None:
    """The one table in a zip file; None for an office document, which is a zip file too."""
    archive = open_zip(content)
    names = {member.filename: member for member in archive.infolist() if not member.is_dir()}
    if "[Content_Types].xml" in names or "content.xml" in names:
        return None
    tables = [name for name in names if not _NOT_A_TABLE.search(name)]
    if len(tables) != 1:
        listed = ", ".join(repr(PurePosixPath(name).name) for name in (tables or list(names))[:10])
        raise InputError(
            f"{content.name} is a zip file with {len(tables) or 'no'} tables ({listed}); "
            "unpack it and name one file"
        )
    with refusing_damage(content.name, "zip file"), archive.open(names[tables[0]]) as member:
        raw = member.read(SIZE_LIMIT + 1)
    return FileBytes(content.name, raw, (*content.packing, f"zip of {tables[0]!r}"))


_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1254", "cp1253", "gbk", "cp932", "cp949", "cp950"]
_HEADER_WORDS = words.DATE | words.ANY_PRICE | words.RETURN
_INVISIBLE = re.compile("[\0\x1a\u200b\u200e\u200f\ufeff]")
_AS_CSV = "save the series as CSV"
_UNPACK = "unpack it first"
# How each kind of file begins, and what to do with it.
_FOREIGN = {
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB file", f"{_AS_CSV} with writematrix or writetable"),
    rb"RD[XAB]\d\n|X\n\0\0\0": ("an R data file", f"{_AS_CSV} with write.csv"),
    rb"\x93NUMPY": ("a NumPy file", f"{_AS_CSV} with numpy.savetxt"),
    rb"\x80[\x02-\x05]": ("a Python pickle, which is never loaded", _AS_CSV),
    rb"\x89HDF": ("an HDF5 file", _AS_CSV),
    rb"ARROW1|FEA1": ("a Feather file", f"{_AS_CSV} or Parquet"),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": ("a SAS file", _AS_CSV),
    rb"\$FL[23]@": ("an SPSS file", _AS_CSV),
    rb"New MicroTSP Workfile|EViews File": ("an EViews workfile", _AS_CSV),
    rb"SQLite format 3": ("an SQLite database", _AS_CSV),
    rb"%PDF": ("a PDF file", "download the data as CSV"),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("an image", "download the data as CSV"),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard file", _UNPACK),
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\0 ]": ("a 7z, RAR or tar archive", _UNPACK),
}


def decode(name: str, raw: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, with line feeds, and its encoding where that was given or guessed."""
    for signature, (kind, remedy) in _FOREIGN.items():
        if re.match(signature, raw):
            raise InputError(f"{name} is {kind}; {remedy}")
    text, code_page = _decode(name, raw, encoding)
    if _is_binary(raw, text):
        raise InputError(f"{name} is a binary file of an unknown kind; {_AS_CSV}")
    text = _INVISIBLE.sub("", text.replace("\r\n", "\n").replace("\r", "\n"))
    if re.match(r'\s*(<!doctype|<html|<table|<\?xml|\[?\s*\{\s*")', text[:200], re.IGNORECASE):
        raise InputError(f"{name} is a web page, XML or JSON; download the data as CSV or .xlsx")
    return text, code_page


def _is_binary(raw: bytes, text: str) -> bool:
    head = text[:4000].rstrip("\0\x1a") or text[:4000]  # some programs pad the end
    controls = sum(unicodedata.category(c) == "Cc" and not c.isspace() for c in head)
    # Numbers in binary have zero bytes as UTF-16 has, but decode to letters of any script.
    is_garbled = b"\0" in raw[:4000] and sum(map(str.isascii, head)) < 0.3 * len(head)
    return is_garbled or controls > max(2, 0.02 * len(head))


def _decode(name: str, raw: bytes, encoding: str | None) -> tuple[str, str]:
    if encoding is not None:
        try:
            return raw.decode(encoding), encoding
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{name}, line {line}: the text is not {encoding}; give another --encoding"
            ) from None
        except (LookupError, ValueError):
            raise InputError(
                f"cannot read {name} as {encoding!r}; give an --encoding such as utf-8 or cp1252"
            ) from None
    with suppress(UnicodeDecodeError):
        return decode_unicode(raw), ""
    page = _guess_code_page(raw)
    return raw.decode(page, errors="replace"), f"{page} (a guess; --encoding sets it)"


def _guess_code_page(raw: bytes) -> str:
    sample = b"\n".join(line for line in raw[:20_000].splitlines() if not line.isascii())
    # A table has too few letters for statistics, so a known header is the better evidence.
    for page in _CODE_PAGES:
        labels = re.split(r'[\n\t,;|"]', sample[:2000].decode(page, errors="replace"))
        if any(label.strip().lower() in _HEADER_WORDS for label in labels if not label.isascii()):
            return page
    if not re.search(rb"[\x80-\xff]{3}", sample):  # accents and signs, not another script
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else "cp1252"
