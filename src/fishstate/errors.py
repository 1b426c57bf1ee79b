"""The errors that users are meant to see, and help with wording them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """The data or settings cannot be used. The message says where, why and what to do."""


class NotConvergedError(RuntimeError):
    """The request needs a fit that converged, and this one did not."""


class ReportWarning(UserWarning):
    """The results were saved, but a figure or the report could not be made."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, suggesting the nearest."""
    choices = list(known)
    same = [choice for choice in choices if choice.lower() == str(name).lower()]
    nearest = same or get_close_matches(str(name), choices, n=1)
    guess = f" Did you mean {nearest[0]!r}?" if nearest else ""
    offer = f" Choose from: {listing(choices, most=40)}." if choices else " There are none."
    return InputError(f"unknown {kind} {name!r}.{guess}{offer}")


def listing(items: Iterable[object], most: int = 8) -> str:
    """The items joined by commas, cut short after `most`."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def spans(numbers: Iterable[int], most: int = 8) -> str:
    """Years or ages with runs joined, as in ``1963-1970, 1975``."""
    runs: list[list[int]] = []
    for number in sorted({int(number) for number in numbers}):
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return listing((first if first == last else f"{first}-{last}" for first, last in runs), most)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place`, such as a file's name, before any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(place)):
            raise
        raise InputError(f"{place}: {error}") from None


class FoldError(ArithmeticError):
    """The states have two modes, and the Laplace approximation fails where one of them ends.

    There it falls without limit. The error's message is the whole account for the user.
    """
