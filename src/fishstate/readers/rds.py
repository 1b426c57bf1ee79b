"""The data in one of R's ``.rds`` files. Only lists, numbers and text are read, and never code."""

import bz2
import gzip
import io
import lzma
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectType
from rdata.parser._xdr import ParserXDR

from fishstate import limits
from fishstate.errors import InputError, located
from fishstate.readers.text import read_bytes

SAVE_LINE = (
    "saveRDS(list(data = fit$data, conf = fit$conf, pl = fit$pl, map = fit$obj$env$map, "
    'low = fit$low, hig = fit$hig), "stock.rds")'
)
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}
_LATIN1, _UTF8 = 4, 8
_NUMBERS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)
_VECTORS = {kind.value for kind in (*_NUMBERS, RObjectType.STR, RObjectType.VEC)}
_DATA = _VECTORS | {
    RObjectType[name].value for name in ("NIL", "NILVALUE", "SYM", "LIST", "CHAR", "REF", "ALTREP")
}


@dataclass(frozen=True)
class RValue:
    """An array of numbers with NaN for NA, a list of texts, or a list of further values."""

    value: Any
    attributes: dict[str, "RValue"] = field(default_factory=dict)

    def items(self) -> dict[str, "RValue"]:
        """The parts of a named list. Of two with one name, R and TMB take the first."""
        names = self.attributes["names"].value if "names" in self.attributes else []
        parts: dict[str, RValue] = {}
        for name, part in zip(names, self.value, strict=False):
            if isinstance(part, RValue):
                parts.setdefault(name, part)
        return parts


def read_rds(path: Path) -> RValue:
    content = read_bytes(path)
    with located(path):
        try:
            if unpack := _UNPACKERS.get(content[:2]):
                with unpack(io.BytesIO(content)) as file:
                    content = file.read(limits.FILE_BYTES + 1)
            limits.require_within(len(content), limits.FILE_BYTES, "bytes once unpacked")
            if not content.startswith(b"X\n"):
                raise InputError(
                    f"this is not a file from saveRDS. In R, write it with\n{SAVE_LINE}"
                )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                parser = _DataParser(content[2:])
                parsed = parser.parse_all()
                converted = _converted(parsed.object, parsed.extra.encoding or "cp1252")
                parser.check_complete()
                return converted
        except InputError:
            raise
        except Exception as error:  # a damaged file can fail anywhere in the parser
            raise InputError(
                f"the file is damaged or cut short ({type(error).__name__}). Copy it again, or in "
                f"R write it with\n{SAVE_LINE}"
            ) from None


class _DataParser(ParserXDR):
    """Looks at each object's kind and size before the library makes room for it."""

    def __init__(self, content: bytes) -> None:
        super().__init__(
            memoryview(content), expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP
        )
        self._content, self._depth, self._objects, self._expanded = content, 0, 0, 0.0

    def parse_R_object(self, *args: Any, **options: Any) -> RObject:
        head = self._content[self.file.tell() : self.file.tell() + 8]
        kind, length = head[3], int.from_bytes(head[4:], signed=True)
        if kind not in _DATA:
            raise InputError(
                "it holds R code or other things that are not data, as a whole saved fit does. In "
                f"R, save just the assessment with\n{SAVE_LINE}"
            )
        if kind in _VECTORS and not 0 <= length <= len(self._content) // 4:
            raise EOFError
        self._depth, self._objects = self._depth + 1, self._objects + 1
        limits.require_within(self._depth, limits.R_NESTING, "levels of nesting")
        limits.require_within(self._objects, limits.R_OBJECTS, "R objects")
        parsed = super().parse_R_object(*args, **options)
        self._depth -= 1
        return parsed

    def expand_altrep_to_object(self, info: RObject, state: RObject) -> Any:
        """R stores a sequence such as 1:n as its length, start and step.

        It may also store numbers that are yet to become text, each of which is then an object.
        """
        if state.info.type == RObjectType.LIST and isinstance(state.value[0].value, np.ndarray):
            self._objects += state.value[0].value.size
            limits.require_within(self._objects, limits.R_OBJECTS, "R objects")
        if state.info.type == RObjectType.REAL:
            self._expanded += abs(state.value[0])
            limits.require_within(int(self._expanded), limits.CELLS, "numbers in sequences")
            if abs(state.value[2]) != 1:
                raise ValueError
        return super().expand_altrep_to_object(info, state)


def _converted(item: RObject, native: str) -> RValue:
    """A parsed object as an `RValue`. `native` is the encoding of the R session that saved it."""
    attributes, pair = {}, item.attributes
    while pair is not None and pair.info.type == RObjectType.LIST:
        assert pair.tag is not None
        name = (pair.tag.referenced_object or pair.tag).value
        attributes[_text(name, native)] = _converted(pair.value[0], native)
        pair = pair.value[1]
    value: Any = []
    if item.info.type in _NUMBERS:
        value = np.ma.filled(np.ma.asarray(item.value).astype(float), np.nan)
        if "dim" in attributes:
            value = value.reshape(attributes["dim"].value.astype(int), order="F")
    elif item.info.type == RObjectType.STR:
        value = [_text(text, native) for text in item.value]
    elif item.info.type == RObjectType.VEC:
        value = [_converted(part, native) for part in item.value]
    return RValue(value, attributes)


def _text(item: RObject, native: str) -> str:
    """R marks a text as UTF-8, or as Latin-1 (by which it means CP1252), or leaves it native."""
    if item.value is None:
        return "NA"
    marked = {_UTF8: "utf-8", _LATIN1: "cp1252"}.get(item.info.gp & (_UTF8 | _LATIN1))
    for encoding in (marked or "utf-8", native, "cp1252"):
        with suppress(UnicodeDecodeError, LookupError):
            return str(item.value.decode(encoding))
    return str(item.value.decode("latin-1"))
