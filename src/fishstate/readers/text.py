"""The one place where files are opened and their bytes become text."""

import codecs
import re
import unicodedata
from pathlib import Path

from fishstate import limits
from fishstate.errors import InputError, located

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path, limit: int = limits.FILE_BYTES) -> bytes:
    """The content of a file of at most `limit` bytes."""
    with located(path):
        try:
            if path.is_dir():
                raise InputError("this is a folder, but a file is needed.")
            limits.require_within(path.stat().st_size, limit, "bytes")
            with path.open("rb") as file:
                content = file.read(min(limit, 1 << 20))
                if len(content) == 1 << 20:  # a pipe or device gives no size beforehand
                    content += file.read(limit)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}. Check the path.") from None
        limits.require_within(len(content), limit, "bytes")
    return content


def encoding_of(content: bytes) -> str:
    """The codec for a file's `content`, or for its first part.

    Without a byte-order mark: UTF-16 if every other byte is zero, UTF-8 if that is valid, and
    otherwise a code page, which affects only letters in names and never a number.
    """
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    head = content[:2000]
    for zeros, name in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(head) / 4:
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(content)
    except UnicodeDecodeError:
        return _code_page(content)
    return "utf-8"


def _code_page(content: bytes) -> str:
    # Detection is unreliable on a few accented letters among numbers, so it is trusted only
    # with whole words outside ASCII.
    if re.search(rb"[\x80-\xff]{4}", content):
        from charset_normalizer import from_bytes

        if best := from_bytes(content[:200_000]).best():
            return best.encoding
    return "cp1252"


def read_text(path: Path, limit: int = limits.FILE_BYTES) -> str:
    """A text file in any common encoding, with lines ended by ``\\n``."""
    content = read_bytes(path, limit)
    text = content.decode(encoding_of(content), errors="replace").lstrip("\ufeff")
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path}: this is not a text file. Save it as CSV or plain text.")
    if not text.strip():
        raise InputError(f"{path}: the file is empty. Check that it was saved or copied whole.")
    # Some systems store an accent apart from its letter; a name must match however it was typed.
    return unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n")
