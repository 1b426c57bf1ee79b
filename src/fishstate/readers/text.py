"""The one place where files are opened and their bytes become text."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from fishstate import limits
from fishstate.errors import InputError, located
from fishstate.files import unreadable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@dataclass
class Decoding:
    """The encoding that the user named, if any, and the one guessed for each file otherwise."""

    encoding: str | None
    guesses: dict[str, str] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        return [
            f"{name} is not in UTF-8, and {guess} was guessed. If names look wrong, give the "
            "setting encoding, such as cp1251 or gbk."
            for name, guess in self.guesses.items()
        ]


_decoding: ContextVar[Decoding | None] = ContextVar("decoding", default=None)


@contextmanager
def decoding(encoding: str | None) -> Iterator[Decoding]:
    """Read every text file inside in this encoding, unless it has a byte-order mark."""
    if encoding is not None:
        try:
            b"\n".decode(encoding, errors="ignore")
        except (LookupError, ValueError, TypeError):
            raise InputError(
                f"setting encoding: {encoding!r:.40} is not the name of one. Use a name such as "
                "utf-8, cp1252, cp1251, gbk or shift_jis."
            ) from None
    token = _decoding.set(chosen := Decoding(encoding))
    try:
        yield chosen
    finally:
        _decoding.reset(token)


def read_bytes(path: Path) -> bytes:
    """The content of a file that is within the limit on size."""
    with located(path):
        try:
            if path.is_dir():
                raise InputError("this is a folder, but a file is needed.")
            limits.require_within(path.stat().st_size, limits.FILE_BYTES, "bytes")
            with path.open("rb") as file:
                content = file.read(min(limits.FILE_BYTES, 1 << 20))
                if len(content) == 1 << 20:  # a pipe or device gives no size beforehand
                    content += file.read(limits.FILE_BYTES)
        except OSError as error:
            raise unreadable(error) from None
        limits.require_within(len(content), limits.FILE_BYTES, "bytes")
    return content


def encoding_of(path: Path, content: bytes) -> str:
    """The codec for a file's `content`, or for its first part.

    Without a byte-order mark or a named encoding: UTF-16 if every other byte is zero, UTF-8 if that
    is valid, and otherwise a code page, which affects only letters in names and never a number.
    """
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    chosen = _decoding.get() or Decoding(None)
    if chosen.encoding:
        try:
            codecs.getincrementaldecoder(chosen.encoding)().decode(content)
        except UnicodeError:
            raise InputError(
                f"{path}: the file is not in {chosen.encoding}. Correct the setting encoding, or "
                "save the file as UTF-8."
            ) from None
        return chosen.encoding
    head = content[:2000]
    for zeros, name in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(head) / 4:
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(content)
    except UnicodeDecodeError:
        chosen.guesses[path.name] = _code_page(content)
        return chosen.guesses[path.name]
    return "utf-8"


def _code_page(content: bytes) -> str:
    # Detection is unreliable on a few accented letters among numbers, so it is trusted only
    # with whole words outside ASCII.
    if re.search(rb"[\x80-\xff]{4}", content):
        from charset_normalizer import from_bytes

        if best := from_bytes(content[:200_000]).best():
            return best.encoding
    return "cp1252"


def read_text(path: Path) -> str:
    """A text file in any common encoding, with lines ended by ``\\n``."""
    content = read_bytes(path)
    text = content.decode(encoding_of(path, content), errors="replace").lstrip("\ufeff")
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path}: this is not a text file. Save it as CSV or plain text.")
    if not text.strip():
        raise InputError(f"{path}: the file is empty. Check that it was saved or copied whole.")
    # Some systems store an accent apart from its letter; a name must match however it was typed.
    return unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n")
