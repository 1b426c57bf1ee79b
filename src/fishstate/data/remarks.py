"""What was decided about some data: notes, and warnings where the estimate may move."""

from collections.abc import Iterable, Sequence
from typing import Self

NEGLIGIBLE = 0.02
"""A decision that touches less than this share of a sum is a note. Any more makes it a warning."""


class Dated(str):
    """A remark about certain years, which lapses if the user cuts them all."""

    years: frozenset[int]

    def about(self, years: Iterable[int]) -> Self:
        self.years = frozenset(int(year) for year in years)
        return self


def still_true(remarks: Sequence[str], years: Iterable[int]) -> tuple[str, ...]:
    """The remarks, less those that are only about other years than these."""
    kept = frozenset(years)
    return tuple(text for text in remarks if not isinstance(text, Dated) or text.years & kept)


class Remarks:
    """Collects notes and warnings while data are read or edited."""

    def __init__(self, notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> None:
        self.notes, self.warnings = list(notes), list(warnings)

    def add(self, text: str, years: Iterable[int] | None = None, *, warn: bool = False) -> None:
        remark = text if years is None else Dated(text).about(years)
        (self.warnings if warn else self.notes).append(remark)

    def fields(self) -> dict[str, tuple[str, ...]]:
        """As the fields of a data object, with nothing said twice."""
        return {key: tuple(dict.fromkeys(texts)) for key, texts in vars(self).items()}
