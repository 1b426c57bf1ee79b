"""Frozen settings classes: the one source of Python arguments, TOML keys and flags.

This module and the settings classes import no numerical library, which keeps ``--help`` quick.
"""

import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import Field, dataclass, field, fields
from functools import cache
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, Self, TypeVar, Union, cast, get_args, get_origin, get_type_hints

from fishstate.errors import InputError, located, unknown

T = TypeVar("T")
S = TypeVar("S", bound="Settings")


class FrozenMap(Mapping[str, T]):
    """A read-only dictionary that can be hashed and sent to worker processes."""

    def __init__(self, items: Mapping[str, T] | Iterable[tuple[str, T]] = ()) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> T:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


EMPTY: FrozenMap[Any] = FrozenMap()
STATE_SPACE = "state_space."
"""Starts each key of a stock's ``defaults`` that is a setting of the state-space model."""


@dataclass(frozen=True)
class InlineTable:
    """A table of numbers held inside the settings, so that a saved run needs no other file."""

    columns: tuple[str, ...]
    rows: tuple[tuple[float | None, ...], ...]


def setting(
    default: T,
    text: str,
    *,
    above: float | None = None,
    minimum: float | None = None,
    maximum: float | None = None,
) -> T:
    """Declare a setting with its help `text` and the range of every number in it."""
    limits = {"above": above, "at least": minimum, "at most": maximum}
    return field(default=default, metadata={"help": text, "limits": limits})


class _Named:
    """Remembers which arguments an object was made with, outside its attributes."""

    __slots__ = ("_given",)
    _given: frozenset[str]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)


@dataclass(frozen=True, kw_only=True)
class Settings(_Named):
    """Base of all settings. Values are checked against their annotations, and frozen."""

    def __new__(cls, **values: Any) -> Self:
        for key in values:
            if key not in annotations_of(cls):
                raise unknown("setting", key, annotations_of(cls))
        new = super().__new__(cls)
        object.__setattr__(new, "_given", frozenset(values))
        return new

    def _chosen(self) -> set[str]:
        """The names of the settings that the user chose: those given, or not at their default.

        A copy made by `replace` is given every setting, which no user does. For such a copy only
        those that differ from their default count.
        """
        changed = {item.name for item in fields(self) if getattr(self, item.name) != item.default}
        return changed | (self._given if len(self._given) < len(fields(self)) else set())

    def __post_init__(self) -> None:
        for item in fields(self):
            with located(f"setting {item.name}"):
                value = coerce(getattr(self, item.name), annotations_of(type(self))[item.name])
                _check_range(value, item)
            object.__setattr__(self, item.name, value)
        self._check()

    def _check(self) -> None:
        """Raise `InputError` for settings that cannot go together."""

    def _unused(self) -> dict[str, str]:
        """The settings that the others leave with no effect, each with the reason."""
        return {}

    def _set_but_unused(self, more: Mapping[str, str] = EMPTY) -> dict[str, str]:
        """The settings that the user chose and that have no effect, each with the reason.

        They are taken from `_unused`, and from any `more` that the caller knows of.
        """
        chosen = {name for name in self._chosen() if getattr(self, name) not in (None, ())}
        return {name: why for name, why in {**self._unused(), **more}.items() if name in chosen}


def annotations_of(cls: type) -> dict[str, Any]:
    """The annotation of each setting, by name."""
    return _annotations(cls)


@cache
def _annotations(cls: type) -> dict[str, Any]:
    hints = get_type_hints(cls)
    return {item.name: hints[item.name] for item in fields(cls)}


def checked_seed(seed: object) -> int:
    """A seed for random numbers, which must be a whole number from 0 up."""
    with located("seed"):
        if (value := int(coerce(seed, int))) < 0:
            raise InputError(f"found {value}, but it cannot be negative.")
    return value


def alternatives(hint: Any) -> tuple[Any, ...]:
    """The members of a union, or the annotation alone."""
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def as_plain(value: Any) -> Any:
    """Settings, or one value from them, as the lists and dictionaries of JSON and TOML."""
    if isinstance(value, Settings | InlineTable):
        return {item.name: as_plain(getattr(value, item.name)) for item in fields(value)}
    if isinstance(value, Mapping):
        return {key: as_plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [as_plain(item) for item in value]
    return value


def as_given(settings: Settings) -> dict[str, Any]:
    """Only the settings that were named when `settings` was made, as keyword arguments."""
    return {
        name: getattr(settings, name)
        for name in annotations_of(type(settings))
        if name in settings._given
    }


def describe(hint: Any) -> str:
    """An annotation in words, for help and error messages."""
    options = [option for option in alternatives(hint) if option is not NoneType]
    if len(options) > 1:
        return ", or ".join(dict.fromkeys(describe(option) for option in options))
    origin, args = get_origin(options[0]), get_args(options[0])
    if origin is Literal:
        return "one of " + ", ".join(str(arg) for arg in args)
    if origin is tuple and args[-1] is Ellipsis:
        return f"a list, each {describe(args[0])}"
    if origin is tuple:
        return f"a list of {len(args)}, each {describe(args[0])}"
    if origin is Mapping:
        return f"a table by name, each {describe(args[1])}"
    words = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
    return {**words, InlineTable: "a table"}.get(options[0], "a table of settings")


class _MismatchError(Exception):
    """The value is not of this alternative's kind; another alternative may take it."""


def coerce(value: Any, hint: Any) -> Any:
    """`value` in the frozen form that `hint` asks for."""
    try:
        return _convert(value, hint)
    except _MismatchError:
        raise InputError(f"found {value!r:.80}, but it must be {describe(hint)}.") from None


def _convert(value: Any, hint: Any) -> Any:
    for option in alternatives(hint):
        try:
            return _convert_one(value, option)
        except _MismatchError:
            continue
    raise _MismatchError


def _convert_one(value: Any, hint: Any) -> Any:
    origin, args = get_origin(hint), get_args(hint)
    if hint is NoneType and value is None:
        return None
    if isinstance(value, bool):
        if hint is bool:
            return value
        raise _MismatchError
    is_number = isinstance(value, Real) and bool(abs(cast(float, value)) < 1e308)
    if hint is float and is_number:
        return float(value)
    if hint is int and is_number and (isinstance(value, Integral) or value == int(value)):
        return int(value)
    if hint is str and isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if origin is Literal and isinstance(value, str | int) and value in args:
        return value
    if origin is tuple:
        return _convert_tuple(value, args)
    if origin is Mapping and isinstance(value, Mapping):
        return FrozenMap((str(key), _convert(item, args[1])) for key, item in value.items())
    if hint is InlineTable:
        return _convert_table(value)
    if origin is None and isinstance(hint, type) and issubclass(hint, Settings):
        if isinstance(value, hint):
            return value
        if isinstance(value, Mapping):
            return hint(**value)
    raise _MismatchError


def _convert_tuple(value: Any, args: tuple[Any, ...]) -> tuple[Any, ...]:
    is_open = args[-1] is Ellipsis
    if isinstance(value, str) and args == (int, int):
        if span := re.fullmatch(r"\s*(\d{1,9})\s*[-:,]\s*(\d{1,9})\s*", value):
            return int(span[1]), int(span[2])
    elif is_open and isinstance(value, str | Real):
        value = [value]
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        raise _MismatchError
    items = list(value)
    if is_open:
        return tuple(_convert(item, args[0]) for item in items)
    if len(items) != len(args):
        raise _MismatchError
    return tuple(_convert(item, arg) for item, arg in zip(items, args, strict=True))


def _convert_table(value: Any) -> InlineTable:
    if isinstance(value, InlineTable):
        return value
    if hasattr(value, "reset_index") and hasattr(value, "columns"):  # a pandas DataFrame
        has_key = {"year", "age"} & {str(name).lower() for name in value.columns}
        frame = value if has_key else value.reset_index(names=value.index.name or "year")
        value = {"columns": [str(name) for name in frame.columns], "rows": frame.to_numpy()}
    if not isinstance(value, Mapping) or set(value) != {"columns", "rows"}:
        raise _MismatchError
    columns = _convert(value["columns"], tuple[str, ...])
    try:
        cells = [[None if x is None or math.isnan(x) else x for x in row] for row in value["rows"]]
    except (TypeError, OverflowError):
        raise _MismatchError from None
    if any(len(row) != len(columns) for row in cells):
        raise _MismatchError
    return InlineTable(columns, _convert(cells, tuple[tuple[float | None, ...], ...]))


def _check_range(value: Any, item: Field[Any]) -> None:
    if isinstance(value, Mapping | tuple):
        for part in value.values() if isinstance(value, Mapping) else value:
            _check_range(part, item)
    elif isinstance(value, int | float):
        for word, limit in item.metadata["limits"].items():
            if limit is None:
                continue
            holds = {"above": value > limit, "at least": value >= limit, "at most": value <= limit}
            if not holds[word]:
                raise InputError(f"found {value:g}, but it must be {word} {limit:g}.")
