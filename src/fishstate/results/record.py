"""What a result holds, and so what is saved of it. `Result` and `Fit` describe the fields."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from fishstate.data.editing import Data
from fishstate.results.checks import Check
from fishstate.settings import EMPTY, Settings


class Copies(Mapping[str, Any]):
    """A read-only mapping that hands out copies, so that editing one leaves the result alone."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items: dict[str, Any] = items._items if isinstance(items, Copies) else dict(items)

    def __getitem__(self, key: str) -> Any:
        if key not in self._items:
            raise KeyError(f"there is no {key!r} here, only {', '.join(self._items) or 'nothing'}")
        return deepcopy(self._items[key])

    def __contains__(self, key: object) -> bool:
        return key in self._items

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return f"<{', '.join(self._items)}>"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Record:
    model: str
    settings: Settings
    data: Any = None
    seed: int | None = None
    checks: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()
    series: Mapping[str, pd.DataFrame] = EMPTY
    tables: Mapping[str, pd.DataFrame] = EMPTY
    values: Mapping[str, Any] = EMPTY
    versions: Mapping[str, str] = EMPTY

    _record_tables: ClassVar[tuple[str, ...]] = ()
    """Tables that stand at the top of the JSON, as a list with an object per row."""

    def __post_init__(self) -> None:
        for name in ("series", "tables", "values"):
            object.__setattr__(self, name, Copies(getattr(self, name)))

    def _files(self) -> dict[str, bytes]:
        """By name, any files of this result that a run holds besides its tables."""
        return {}

    @property
    def converged(self) -> bool:
        """Whether the numbers can be relied on."""
        return all(check.status != "fail" for check in self.checks)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The messages of the checks that failed, then of those that warn."""
        messages = (
            check.message
            for status in ("fail", "warn")
            for check in self.checks
            if check.status == status
        )
        return tuple(dict.fromkeys(messages))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FitRecord(Record):
    data: Data
    objective: float
    diagnostics: Any = None
    advice: Any = None
    equilibrium: Any = None
    evaluation: Any = None
    rule: Any = None
    _state: Mapping[str, Any] = EMPTY
    """Arrays, in the model's own terms, from which the model restarts and projects."""

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "_state", Copies(self._state))
