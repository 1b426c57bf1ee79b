"""A user's class joined to ours, so that no name of theirs takes the place of one of ours."""

from collections.abc import Callable
from functools import cache, wraps
from types import FunctionType
from typing import Any

from fishstate.modelling import writing

OPEN_TO_USERS = frozenset(
    {
        *("first", "step", "observe", "report"),
        *("catch", "fishing_mortality", "recruitment"),
        *("landings", "landed_fishing", "spawning_biomass"),
    }
)
"""The names by which a user's class speaks to the package."""


def hooks(ours: type) -> set[str]:
    """The names that the package calls, and users do not."""
    return {name for name in dir(ours) if not name.startswith("__")} - OPEN_TO_USERS


def own_classes(cls: type) -> list[type]:
    """The user's class, and those of its bases that are not the package's."""
    return [base for base in cls.__mro__ if base not in writing.Model.__mro__]


def written_in(cls: type) -> dict[str, Any]:
    """What the user's own classes define."""
    return {name: item for base in reversed(own_classes(cls)) for name, item in vars(base).items()}


@cache
def joined(cls: type, ours: type) -> type:
    """Where both have a name, the package gets ours, and the user's equations get the user's."""
    written = written_in(cls)
    if not (clashes := written.keys() & hooks(ours)):
        return type(cls.__name__, (cls, ours), {})

    def kept_as(name: str) -> str:
        return f"user's {name}" if name in clashes else name

    class UsersView:
        """What ``self`` is in the user's methods."""

        __class__ = cls  # for super()

        def __init__(self, model: Any) -> None:
            self._viewed = model

        def __getattr__(self, name: str) -> Any:
            return getattr(self._viewed, kept_as(name))

    def with_users_view(method: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(method)
        def call(self: Any, *args: Any, **options: Any) -> Any:
            return method(UsersView(self), *args, **options)

        return call

    members = {name: getattr(ours, name) for name in clashes}
    for name, item in written.items():
        if isinstance(item, FunctionType) and not name.startswith("__"):
            members[kept_as(name)] = with_users_view(item)
        elif name in clashes:
            members[kept_as(name)] = item
    members["equation_of"] = lambda self, name: getattr(self, kept_as(name))
    return type(cls.__name__, (cls, ours), members)
