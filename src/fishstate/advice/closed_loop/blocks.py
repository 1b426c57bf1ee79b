"""The replicates of an evaluation as tasks, which can be shared out and resumed."""

import hashlib
import inspect
import json
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fishstate import __version__
from fishstate.advice.closed_loop.loop import QUANTITIES, Block, outcome
from fishstate.advice.closed_loop.rules import Rule, Written
from fishstate.advice.closed_loop.settings import EvaluationSettings
from fishstate.inference.symbolic import Array
from fishstate.results.fit import Fit, bare_fit, fingerprint
from fishstate.results.journal import Journal, Key
from fishstate.settings import as_plain

_OF_THE_RULES = ("targets", "trigger_biomass", "constant_catches", "index_rules", "replicates")
"""Settings that may change without making the replicates already run useless."""


class Workers(NamedTuple):
    """Where to keep finished refits, and the cores or the Dask scheduler to run on."""

    folder: str | os.PathLike[str] | None
    jobs: int | None
    scheduler: str | None


def outcomes(
    truths: Mapping[str, Fit],
    rules: Mapping[str, Sequence[Rule]],
    assessment: Fit,
    settings: EvaluationSettings,
    first_year: int,
    seed: int,
    workers: Workers,
) -> tuple[dict[tuple[str, Rule], dict[str, Array]], str]:
    """By truth and rule, the `QUANTITIES` by year and replicate; and why a fit failed."""
    shared = {key: x for key, x in as_plain(settings).items() if key not in _OF_THE_RULES}
    header = [shared, fingerprint(assessment), seed, first_year, QUANTITIES, __version__]
    identity = _digest(json.dumps(header).encode())
    count, is_refit = settings.replicates or 0, settings.assessment == "refit"
    marks = {rule: _mark(rule) for listed in rules.values() for rule in listed}
    tasks: dict[Key, Callable[[], Any]] = {}
    keys: dict[tuple[str, Rule], list[Key]] = {}
    for name, truth in truths.items():
        truth, mark = bare_fit(truth), fingerprint(truth)
        sizes = {rule: _block_size(rule, is_refit) for rule in rules[name]}
        keys |= {(name, rule): [] for rule in sizes}
        # All the rules of a block come together, so that a worker draws its truth just once.
        for size in sorted(set(sizes.values())):
            for start in range(1, count + 1, size):
                numbers = range(start, min(start + size, count + 1))
                block = Block(
                    truth, assessment, settings, first_year, seed, numbers, identity + mark
                )
                for rule in (rule for rule in sizes if sizes[rule] == size):
                    key = mark, f"{marks[rule]} to {numbers[-1]}", start
                    keys[name, rule].append(key)
                    tasks[key] = partial(outcome, block, rule)

    def built(values: Any, reason: str) -> tuple[Array, str]:
        return np.array(values, float).reshape(len(QUANTITIES), settings.years + 1, -1), reason

    # Without refits the work is soon done again, and its replicates would fill a large file.
    path = None
    if workers.folder and is_refit:
        path = Path(workers.folder) / f"evaluation_{identity}.jsonl"
    journal = Journal(path, {"evaluation": identity}, built)
    journal.complete(tasks, "Simulating", workers.jobs, workers.scheduler)
    paths = {
        cell: dict(zip(QUANTITIES, np.dstack([journal.done[key][0] for key in parts]), strict=True))
        for cell, parts in keys.items()
    }
    return paths, next(filter(None, (journal.done[key][1] for key in tasks)), "")


def _block_size(rule: Rule, is_refit: bool) -> int:
    """How many replicates are simulated side by side."""
    if is_refit and rule.is_assessed:
        return 5
    return 50 if isinstance(rule, Written) else 1000


def _mark(rule: Rule) -> str:
    """A function's replicates serve again only while it and its file are unchanged."""
    if not isinstance(rule, Written):
        return repr(rule)
    import cloudpickle

    content = os.urandom(16)
    with suppress(Exception):  # whatever cannot be told apart is taken to be new
        content = cloudpickle.dumps(rule.function)
    with suppress(OSError, TypeError):
        content += Path(inspect.getfile(rule.function)).read_bytes()
    return _digest(content)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
