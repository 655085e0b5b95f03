"""Decode a text file, whichever editor or spreadsheet saved it."""

import codecs
import io
import locale
import re
import sys
import unicodedata
from collections.abc import Generator
from pathlib import Path

from rig.errors import CortirigError
from rig.tables.east_asian import east_asian_readings

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)

# What other code pages look like when they are read as Western European: control codes,
# whole words of accented letters, or a capital or a symbol in the middle of a word.
_NOT_WESTERN = re.compile(
    r"[\ufffd]|[À-ÿ]{4}|[¡-ÿ]{6}|[a-z][ŠŒŽŸ]|[A-Za-z][¹³¿¥£¯ƒ†‡ˆ‰‹›¤¦¨¬¸¼½¾][a-z]"
)
_PIECE_BYTES = 2**22
_STRAY_BYTE = re.compile(r"[\udc80-\udcff]")


def read_bytes(path: str | Path, limit: int = -1) -> bytes:
    """Return a file's bytes (at most `limit`), or say why it cannot be read."""
    path = Path(path)
    if path.is_dir():
        raise CortirigError(f"{path} is a folder. Name a file in it.")
    try:
        with path.open("rb") as file:
            return file.read(limit)
    except FileNotFoundError:
        raise CortirigError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise CortirigError(
            f"{path} cannot be read ({error.strerror}). Close it in other programs and check "
            "its permissions."
        ) from error


def read_text(path: str | Path) -> str:
    """Return a file's text, with line feeds for line ends and no byte-order mark.

    UTF-8, UTF-16, UTF-32, GBK, CP949 and Shift-JIS are recognised. Anything else is read in this
    computer's Windows code page (Western European on other systems), and refused if that gives
    nonsense.

    Args:
        path: The file.
    """
    text = _tidy(_decode(read_bytes(path), path), path)
    if fenced := re.fullmatch(r"(?s)```\w*(\n.*\n)```\s*", text):  # copied from a web page
        text = fenced[1]
    return text


def is_binary(path: str | Path) -> bool:
    """Whether the start of a file has zero bytes that no text encoding explains."""
    start = read_bytes(path, 2**16).rstrip(b"\x1a\x00")
    if (encoding := _unicode_encoding(start)) is None:
        return b"\x00" in start
    text = start.decode(encoding, "ignore")
    return len(re.findall(r"[\x00-\x08\x0e-\x1f]", text)) > len(text) / 100


def read_pieces(path: str | Path) -> Generator[str, None, None]:
    """The text of a file of any size, as `read_text` gives it, in pieces of whole lines."""
    encoding = _unicode_encoding(read_bytes(path, 4096))
    if Path(path).stat().st_size <= _PIECE_BYTES:
        yield read_text(path)
        return
    with Path(path).open("rb") as file:
        if encoding not in (None, "utf-8"):
            with io.TextIOWrapper(file, encoding, errors="replace") as wide:
                while piece := wide.read(_PIECE_BYTES) + wide.readline():
                    yield _tidy(piece, path)
            return
        while data := file.read(_PIECE_BYTES) + file.readline():
            yield _tidy(_decode(data, path, file.tell() - len(data)), path)


def _tidy(text: str, path: str | Path) -> str:
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")  # DOS end mark, padding after a crash
    if "\x00" in text:
        raise CortirigError(f"{path} is not a text file. Save it as text (UTF-8).")
    if "\r" in text:
        plain = text.replace("\r\n", "\n")
        text = re.sub(r"\r+\n|\r", "\n", text) if "\r" in plain else plain
    return unicodedata.normalize("NFC", text)


def _decode(data: bytes, path: str | Path, offset: int = 0) -> str:
    encoding = _unicode_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise CortirigError(
                f"{path} starts as {encoding.upper()} but is damaged at byte {error.start}. "
                "Save it again as UTF-8."
            ) from None

    code_page = locale.getencoding() if sys.platform == "win32" else "cp1252"
    readings = east_asian_readings(data, code_page)
    if len(readings) > 1:
        raise CortirigError(
            f"{path}: the text's encoding could be {' or '.join(readings)}, and there is too "
            'little text to decide. Save the file as UTF-8 (in Excel, "CSV UTF-8").'
        )
    if readings:
        return next(iter(readings.values()))

    # A UTF-8 file to which an older editor has added a few letters.
    mixed = data.decode("utf-8", "surrogateescape")
    strays = len(_STRAY_BYTE.findall(mixed))
    if len(re.findall(r"[^\x00-\x7f]", mixed)) - strays > 2 * strays:
        return _STRAY_BYTE.sub(
            lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), mixed
        )

    text = data.decode(code_page, errors="replace")
    nonsense = _NOT_WESTERN.search(text) if code_page == "cp1252" else re.search("\ufffd", text)
    if nonsense and "\x00" not in text:
        line = read_bytes(path, offset).count(b"\n") + len(text[: nonsense.end()].splitlines())
        raise CortirigError(
            f"{path}, line {line}: the text is in an encoding that cannot be identified. "
            'Save the file as UTF-8 (in Excel, "CSV UTF-8").'
        )
    return text


def _unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside every Latin letter and digit.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
