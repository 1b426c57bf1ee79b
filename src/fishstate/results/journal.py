"""Finished replicates on disk, a line each, so that interrupted work can resume."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Generic, TypeAlias, TypeVar

from fishstate import parallel
from fishstate.data.codec import encode
from fishstate.errors import InputError

R = TypeVar("R")
Key: TypeAlias = tuple[str, str, int]
"""Two names, such as a scenario and a method, and the number of a replicate."""


class Journal(Generic[R]):
    """The replicates of the work that `header` identifies. With no path, they stay in memory.

    Args:
        build: Makes a replicate from the values that its task returned, as JSON gives them back.
            It raises `ValueError` or `TypeError` for any that are damaged.
    """

    def __init__(self, path: Path | None, header: dict[str, Any], build: Callable[..., R]) -> None:
        self.done: dict[Key, R] = {}
        self._path, self._start, self._build = path, json.dumps(header), build
        if path is None:
            return
        with self._reporting():
            if path.exists() and path.stat().st_size:
                self._read(path)
            else:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(self._start, encoding="utf-8")

    def complete(
        self,
        tasks: Mapping[Key, Callable[[], Any]],
        label: str,
        jobs: int | None,
        scheduler: str | None,
    ) -> None:
        """Run the tasks that are not yet done. Each returns a sequence of values."""
        keys = [key for key in tasks if key not in self.done]
        for k, values in parallel.completed([tasks[key] for key in keys], label, jobs, scheduler):
            if self._path is None:
                self.done[keys[k]] = self._build(*values)
                continue
            line = json.dumps(encode([*keys[k], *values]))
            self._take(line)
            # The line break comes first, so that a line cut short never spoils the next one.
            with self._reporting(), self._path.open("a", encoding="utf-8") as file:
                file.write("\n" + line)

    def _take(self, line: str) -> None:
        first, second, number, *values = json.loads(line)
        self.done[first, second, number] = self._build(*values)

    def _read(self, path: Path) -> None:
        with path.open(encoding="utf-8", errors="replace") as file:
            if file.readline(10_000).strip() != self._start:
                raise InputError(
                    f"{path} holds the replicates of another study, seed or version. "
                    "Choose another folder, or remove that file to start again."
                )
            for line in file:
                try:
                    self._take(line)
                except (ValueError, TypeError, AttributeError):
                    continue  # cut short by an interruption; that replicate is run again

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"cannot use {self._path}: {error.strerror or error}. Replicates already there are "
                "kept. Check the folder and the free space, then run the same command again."
            ) from None
