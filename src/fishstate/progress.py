"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

_shown: ContextVar[bool] = ContextVar("shown", default=True)


@contextmanager
def quiet() -> Iterator[None]:
    """Show no progress inside, as for a fit that is one step of a longer job."""
    token = _shown.set(False)
    try:
        yield
    finally:
        _shown.reset(token)


class Progress:
    """A counter that stays silent for work that is soon over."""

    def __init__(self, label: str, total: int | None = None) -> None:
        self._label = label
        self._of = "" if total is None else f" of {total}"
        self._shown = _shown.get()
        self._due = time.monotonic() + (1.0 if sys.stderr.isatty() else 5.0)

    def update(self, done: int) -> None:
        """Say that `done` steps are finished."""
        if not self._shown or time.monotonic() < self._due:
            return
        terminal = sys.stderr.isatty()
        # On a terminal the cursor returns, so that whatever is printed next replaces the line.
        end = "\r" if terminal else "\n"
        print(f"{self._label}: {done}{self._of}  ", end=end, file=sys.stderr, flush=True)
        self._due = time.monotonic() + (0.2 if terminal else 5.0)


def track(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield `items` while showing how many are done."""
    progress = Progress(label, total)
    for done, item in enumerate(items, start=1):
        yield item
        progress.update(done)
