"""Running a study, and summarising its replicates."""

import os
from collections import Counter
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishstate import __version__
from fishstate.errors import NotConvergedError, unknown
from fishstate.models.running.replicates import Replicate, summarised
from fishstate.results.checks import Check, Status
from fishstate.results.fit import Fit
from fishstate.results.journal import Journal
from fishstate.settings import as_plain, checked_seed
from fishstate.studies.design import Design, design_from_fit
from fishstate.studies.result import Study
from fishstate.studies.settings import PAPERS, StudySettings

JOURNAL = "replicates.jsonl"


def study(
    subject: str | Fit,
    *,
    seed: int = 1,
    jobs: int | None = None,
    scheduler: str | None = None,
    folder: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Study:
    """Run ``"kimura-1996"`` or ``"maunder-deriso-2003"``, or simulate with a fit as the truth.

    Args:
        seed: Each replicate's own seed follows from it, whatever runs the replicate.
        jobs: Local cores to use; by default all.
        scheduler: The address of a Dask scheduler to use instead.
        folder: Where to keep finished replicates, so that the same call resumes.
        settings: ``replicates``, ``scenario`` and ``method``.
    """
    design, chosen, seed = _design(subject), StudySettings(**settings), checked_seed(seed)
    chosen = replace(chosen, replicates=chosen.replicates or design.replicates)
    cells, numbers = _cells(design, chosen), range(1, (chosen.replicates or 0) + 1)
    header = {"study": design.identity, "seed": seed, "fishstate": __version__}
    journal = Journal(None if folder is None else Path(folder) / JOURNAL, header, _replicate)
    tasks = {
        (*cell, n): partial(_scored, design, *cell, seed, n) for n in numbers for cell in cells
    }
    journal.complete(tasks, "Fits", jobs, scheduler)
    by_cell = {cell: [journal.done[*cell, n] for n in numbers] for cell in cells}
    summaries = {
        cell: summarised(replicates, design.headline or design.histograms)
        for cell, replicates in by_cell.items()
    }
    rows = pd.concat(summaries, names=["scenario", "method"]).reset_index([0, 1])
    return Study(
        model="study",
        settings=chosen,
        data=subject.data if isinstance(subject, Fit) else None,
        seed=seed,
        checks=tuple(_check(*cell, replicates) for cell, replicates in by_cell.items()),
        tables={"rows": rows.reset_index(drop=True), "errors": _errors(by_cell, design.histograms)},
        values={
            "subject": design.subject,
            "replicates": len(numbers),
            "headline": list(design.headline),
            "truth": _truth(subject),
        },
    )


def _scored(design: Design, scenario: str, method: str, seed: int, number: int) -> tuple[Any, ...]:
    replicate = design.replicate(scenario, method, seed, number)
    return replicate.failure, replicate.scores


def _replicate(failure: str, scores: dict[str, Any]) -> Replicate:
    values = {name: np.array(score, float).reshape(5).tolist() for name, score in scores.items()}
    return Replicate(values, str(failure))


def _design(subject: str | Fit) -> Design:
    if isinstance(subject, Fit):
        if not subject.converged:
            raise NotConvergedError(
                f"a fit that did not converge cannot serve as the truth. {subject.warnings[0]}"
            )
        return design_from_fit(subject)
    if not isinstance(subject, str) or subject not in PAPERS:
        raise unknown("study", subject, PAPERS)
    design: Design = import_module(f"fishstate.studies.{PAPERS[subject]}").DESIGN
    return design


def _truth(subject: str | Fit) -> dict[str, Any] | None:
    """With the saved data, enough to make the fit again that served as the truth."""
    if not isinstance(subject, Fit):
        return None
    return {"model": subject.model, "settings": as_plain(subject.settings), "seed": subject.seed}


def _cells(design: Design, settings: StudySettings) -> list[tuple[str, str]]:
    """Each scenario with each of its methods."""
    for name in settings.scenario:
        if name not in design.scenarios:
            raise unknown("scenario", name, design.scenarios)
    for name in settings.method:
        if name not in design.methods:
            raise unknown("method", name, design.methods)
    return [
        (scenario, method)
        for scenario in dict.fromkeys(settings.scenario or design.usual)
        for method in dict.fromkeys(settings.method or design.scenarios[scenario])
    ]


def _check(scenario: str, method: str, replicates: list[Replicate]) -> Check:
    failures = [replicate.failure for replicate in replicates if replicate.failure]
    name, message = f"{scenario}, {method}", f"{len(failures)} of {len(replicates)} fits failed"
    if not failures:
        return Check(name, "pass", f"{message}.", 0)
    opening = Counter(failure[:25] for failure in failures).most_common(1)[0][0]
    example = next(failure for failure in failures if failure.startswith(opening))
    status: Status = "warn" if len(failures) < len(replicates) else "fail"
    message = f"{name}: {message}, and are left out of the figures. Most often: {example}"
    return Check(name, status, message, len(failures))


def _errors(
    by_cell: dict[tuple[str, str], list[Replicate]], names: tuple[str, ...]
) -> pd.DataFrame:
    rows = [
        (*cell, name, number, replicate.scores[name][1] - replicate.scores[name][0])
        for cell, replicates in by_cell.items()
        for name in names
        for number, replicate in enumerate(replicates, start=1)
        if name in replicate.scores
    ]
    return pd.DataFrame(rows, columns=["scenario", "method", "quantity", "replicate", "error"])
