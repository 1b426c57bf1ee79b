"""The data of a model that a user wrote."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fishstate.data.table import YearTable
from fishstate.settings import EMPTY


@dataclass(frozen=True)
class Frame:
    """A table with a row per time step.

    Attributes:
        index_names: The columns that the model observes.
        equations: The user's model. It travels with its data, but is never saved.
    """

    table: YearTable
    index_names: tuple[str, ...]
    name: str = ""
    units: Mapping[str, str] = EMPTY
    notes: tuple[str, ...] = field(default=(), compare=False)
    warnings: tuple[str, ...] = field(default=(), compare=False)
    excluded: tuple[str, ...] = field(default=(), compare=False)
    equations: Any = field(default=None, compare=False, repr=False, metadata={"saved": False})

    def __post_init__(self) -> None:
        for key in ("index_names", "notes", "warnings", "excluded"):
            object.__setattr__(self, key, tuple(getattr(self, key)))

    @property
    def years(self) -> NDArray[np.int64]:
        return self.table.years
