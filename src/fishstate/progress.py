"""Progress of long work, on standard error or in a notebook."""

import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

_shown: ContextVar[bool] = ContextVar("shown", default=True)
_PATIENCE = {True: 1.0, False: 5.0}
"""Seconds before a bar appears, for a person who is watching and for a log."""


@contextmanager
def quiet() -> Iterator[None]:
    """Show no progress inside, as for a fit that is one step of a longer job."""
    token = _shown.set(False)
    try:
        yield
    finally:
        _shown.reset(token)


class Progress:
    """A bar with the time left. Work that is soon over shows none, and does not load it."""

    def __init__(self, label: str, total: int | None = None) -> None:
        self._label, self._total = label, total
        self._is_watched = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._due = time.monotonic() + (_PATIENCE[self._is_watched] if _shown.get() else 1e18)
        self._bar: Any = None

    def update(self, done: int) -> None:
        """Say that `done` steps are finished."""
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif time.monotonic() >= self._due and done != self._total:
            with warnings.catch_warnings():  # a notebook with no widgets gets the plain bar
                warnings.simplefilter("ignore")
                from tqdm.auto import tqdm

            # Its monitor is a thread that outlives the bar, and would forbid a fork for drawing.
            bar_class = type("Bar", (tqdm,), {"monitor_interval": 0})
            pause = 0.2 if self._is_watched else 5.0
            self._bar = bar_class(
                desc=self._label,
                total=self._total,
                initial=done,
                leave=False,
                mininterval=pause,
                miniters=1,
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def track(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield `items` while showing how many are done."""
    progress = Progress(label, total)
    try:
        for done, item in enumerate(items, start=1):
            yield item
            progress.update(done)
    finally:
        progress.close()
