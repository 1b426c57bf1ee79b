"""What every command returns: checks, tables and values, which cannot be changed."""

import os
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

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
class Result:
    """The outcome of a command.

    Attributes:
        model: The model or command that made it.
        settings: The settings that were used.
        data: The data that were used.
        seed: The seed of any random numbers.
        checks: Verdicts on the result. Any that fails means that it did not converge.
        notes: What was changed, filled in or left out along the way.
        series: Tables by year, with ``estimate``, ``se``, ``lower`` and ``upper``.
        tables: All other tables.
        values: Single figures and short lists, which stand at the top of the JSON.
        versions: Of fishstate and its numerical libraries, for a result that was loaded.
    """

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

    @property
    def converged(self) -> bool:
        """Whether the numbers can be relied on."""
        return all(check.status != "fail" for check in self.checks)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The messages of the checks that failed, then of those that warn."""
        return tuple(c.message for s in ("fail", "warn") for c in self.checks if c.status == s)

    def summary(self) -> str:
        """The verdict and the main figures, as text."""
        verdict = "" if self.converged else "\nDID NOT CONVERGE: do not rely on these numbers."
        return "\n\n".join([self._title() + verdict, *self._summary_parts()])

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write ``result.json`` and the CSV tables. `fishstate.save` adds the report."""
        from fishstate.results.runs import write_run

        write_run(self, folder)

    def _title(self) -> str:
        return self.model

    def _summary_parts(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        state = "converged" if self.converged else "DID NOT CONVERGE"
        return f"<{type(self).__name__}: {self._title()}, {state}, warnings: {len(self.warnings)}>"
