"""Numbers as people write them: decimal commas, thousands separators and marks for missing."""

import math
import re
from collections.abc import Iterable

from fishstate.errors import InputError

_MISSING = {"", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "-", "--", "–", "—", "."}
_SENTINELS = (-999.0, -9999.0)
_PLAIN = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][+-]?[0-9]+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}([,'’ \xa0\u202f\u2009][0-9]{3})+(\.[0-9]*)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}([.'’ \xa0\u202f\u2009][0-9]{3})+(,[0-9]*)?"),
}


def _bare(text: str) -> str:
    """`text` without a comment after it, or the marks that make a spreadsheet keep it as text."""
    text = text.strip().replace("−", "-")
    if not text.startswith("#"):
        text = text.partition("#")[0].strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def is_missing(text: str) -> bool:
    """Whether `text` is one of the marks for a missing value."""
    return _bare(text).lower() in _MISSING


def to_number(text: str, decimal: str = ".") -> float | None:
    """The number in `text`: NaN for a missing value, None if it is not a number."""
    text = _bare(text)
    if text.lower() in _MISSING:
        return math.nan
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^0-9+\-{decimal}]", "", text)
    elif decimal == "," and "." in text:
        return None
    text = text.replace(decimal, ".")
    if not _PLAIN.fullmatch(text):
        return None
    value = float(text.lower().replace("d", "e"))
    if math.isinf(value):
        return None
    return math.nan if value in _SENTINELS else value


def decimal_mark(cells: Iterable[tuple[int, str]], *, points_may_group: bool = False) -> str:
    """The decimal mark of one file, judged from all its (line, text) cells.

    ``1,234`` can be read two ways, so it is accepted only if another number settles the matter.
    The same goes for ``1.234`` where `points_may_group`, as in a file split by semicolons or tabs.
    """
    proof: dict[str, tuple[int, str]] = {}
    doubtful: tuple[int, str] | None = None
    for line, text in cells:
        if "," not in text and "." not in text:
            continue
        point, comma = to_number(text, "."), to_number(text, ",")
        if (point is None) != (comma is None):
            proof.setdefault("," if point is None else ".", (line, text))
        elif point is not None and comma is not None and abs(point - comma) > 0:
            may_be_thousands = points_may_group or "," in text
            if may_be_thousands and doubtful is None:
                doubtful = (line, text)
    if len(proof) == 2:
        (line, text), (other_line, other) = proof[","], proof["."]
        raise InputError(
            f"line {line} has {text!r} but line {other_line} has {other!r}, so the decimal mark "
            "is unclear. Use the same one throughout."
        )
    if doubtful and not proof:
        raise InputError(
            f"line {doubtful[0]}: {doubtful[1]!r} could have a decimal mark or a thousands "
            "separator. Save the file with decimal points, commas between columns, and no "
            "thousands separators."
        )
    return next(iter(proof), ".")
