"""Groups of ages or years, written in words."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from fishstate.errors import InputError, spans

_SPAN = re.compile(r"([0-9]{1,6})(?:-([0-9]{1,6})|(\+))?")


@dataclass(frozen=True)
class Group:
    """Ages or years that share a parameter. Groups with the same `label` share one too."""

    members: tuple[int, ...]
    label: str = ""

    @property
    def text(self) -> str:
        return spans(self.members, most=len(self.members)).replace(", ", " ")

    @property
    def word(self) -> str:
        """The group as it is written in a setting, such as ``2-4`` or ``2-4:young``."""
        return f"{self.text}:{self.label}" if self.label else self.text


def parameter_name(stem: str, owner: str = "", group: Group | None = None, groups: int = 1) -> str:
    """The name of a parameter that serves one `group`, such as ``catchability[survey,2-4]``.

    `owner` is the fleet or survey, and `groups` is how many groups it has. A group's label takes
    the place of both owner and ages, so that groups with the same label get the same parameter.
    """
    if group and group.label:
        return f"{stem}[{group.label}]"
    ages = group.text if group and groups > 1 else ""
    tag = ",".join(part for part in (owner, ages) if part)
    return f"{stem}[{tag}]" if tag else stem


def period_names(breaks: Sequence[int]) -> list[str]:
    """The names of the periods that end in these years, and of the period after the last."""
    between = [f"{last + 1}-{year}" for last, year in pairwise(breaks)]
    return [f"to {breaks[0]}", *between, f"from {breaks[-1] + 1}"]


def parse_groups(words: Sequence[str | int], available: Sequence[int]) -> list[Group]:
    """The groups in `words`, cut to the `available` members. None may be in two groups."""
    groups: list[Group] = []
    for word in words:
        text, _, label = (part.strip() for part in str(word).partition(":"))
        is_each = text.startswith("each")
        members = _members(
            text.removeprefix("each").strip() or ("all" if is_each else ""), available
        )
        if twice := set(members) & {member for group in groups for member in group.members}:
            raise InputError(f"{spans(twice)} is in two groups. Put each in one.")
        parts = [(member,) for member in members] if is_each else [members]
        groups += [Group(part, label) for part in parts if part]
    return groups


def complete_groups(words: Sequence[str | int], available: Sequence[int]) -> list[Group]:
    """As `parse_groups`, where every available age must be in a group."""
    groups = parse_groups(words, available)
    if left := set(available) - {member for group in groups for member in group.members}:
        raise InputError(
            f"age {spans(left)} is in no group. The groups must cover ages {spans(available)}."
        )
    return groups


def oldest_two_shared(ages: Sequence[int]) -> tuple[str, ...]:
    """A group for each age, but one for the last two."""
    return (*map(str, ages[:-2]), Group(tuple(ages[-2:])).text)


def _members(text: str, available: Sequence[int]) -> tuple[int, ...]:
    """The `available` ages or years that a text such as ``2-4``, ``5+`` or ``all`` names."""
    if text == "all":
        return tuple(available)
    chosen: set[int] = set()
    for part in re.split(r"[\s,]+", re.sub(r"\s*-\s*", "-", text)):
        match = _SPAN.fullmatch(part)
        if match is None or int(match[2] or match[1]) < int(match[1]):
            raise InputError(
                f"{text!r} is not a group. Write groups such as 3, 2-4, 5+, all, or each 1-4."
            )
        first, last = int(match[1]), float("inf") if match[3] else int(match[2] or match[1])
        chosen.update(member for member in available if first <= member <= last)
    return tuple(sorted(chosen))
