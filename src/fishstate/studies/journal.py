"""Finished replicates on disk, a line each, so that an interrupted study can resume."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from fishstate.data.codec import encode
from fishstate.errors import InputError
from fishstate.models.replicates import Replicate

Key: TypeAlias = tuple[str, str, int]
"""Scenario, method and replicate number."""

NAME = "replicates.jsonl"


class Journal:
    """The replicates of the study that `header` identifies. With no folder, they stay in memory."""

    def __init__(self, folder: Path | None, header: dict[str, Any]) -> None:
        self.done: dict[Key, Replicate] = {}
        self._path = None if folder is None else folder / NAME
        self._start = json.dumps(header)
        if self._path is None:
            return
        with self._reporting():
            if self._path.exists() and self._path.stat().st_size:
                self._read(self._path)
            else:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._path.write_text(self._start, encoding="utf-8")

    def add(self, key: Key, replicate: Replicate) -> None:
        line = json.dumps(encode([*key, replicate.failure, replicate.scores]))
        self._take(line)
        if self._path is not None:
            # The line break comes first, so that a line cut short never spoils the next one.
            with self._reporting(), self._path.open("a", encoding="utf-8") as file:
                file.write("\n" + line)

    def _take(self, line: str) -> None:
        scenario, method, number, failure, scores = json.loads(line)
        values = {}
        for name, score in scores.items():
            values[name] = [float("nan") if x is None else float(x) for x in score]
            if len(score) != 5:
                raise ValueError("a score has five numbers")
        self.done[scenario, method, number] = Replicate(values, str(failure))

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
