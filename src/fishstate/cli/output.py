"""Printing and saving a result, the same way for every command."""

import argparse
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from fishstate import api
from fishstate.cli.options import settings_from
from fishstate.errors import InputError, ReportWarning
from fishstate.results.codec import ADDED, dumps, to_json
from fishstate.results.fit import Fit
from fishstate.results.result import Result
from fishstate.results.runs import files_of_run, holds_fit
from fishstate.settings import Settings, as_given


def check_destination(args: argparse.Namespace, *other_kinds: str) -> None:
    """Refuse a bad ``--out`` before the work starts. The command may write `other_kinds` of run."""
    if args.out is None:
        return
    for kind in other_kinds:
        with suppress(InputError):
            files_of_run(args.out, kind)
            return
    files_of_run(args.out, args.kind)


def extend(args: argparse.Namespace, cls: type[Settings], work: Callable[..., Result]) -> int:
    """Do `work` on the fit in RUN, with the settings given, and add its result to the run."""
    settings, fit = as_given(settings_from(args, cls)), run_to_extend(args)
    return add_to_run(work(fit, seed=args.seed, **settings), fit, args)


def run_to_extend(args: argparse.Namespace) -> Fit:
    """The fit in RUN. An ``--out`` that holds another fit is refused before the work starts."""
    fit = load_fit(args.run)
    if args.out is not None and files_of_run(args.out, "fit") and not holds_fit(args.out, fit):
        raise InputError(f"{args.out} holds another fit, which would be lost. Choose a new folder.")
    return fit


def load_fit(folder: Path) -> Fit:
    """The fit in a run folder."""
    return as_fit(api.load(folder), folder)


def as_fit(result: Result, folder: Path) -> Fit:
    if not isinstance(result, Fit):
        raise InputError(f"{folder} is a run of {result.model}. Give one that fit --out wrote.")
    return result


def named_fits(args: argparse.Namespace, verb: str) -> dict[str, Fit]:
    """The fit in each RUN, by the name of its folder, or by its path if those are alike."""
    names = [path.resolve().name for path in args.runs]
    if len(set(names)) < len(names):
        names = [str(path) for path in args.runs]
    if len(set(names)) < 2:
        raise InputError(f"give at least two different runs to {verb}.")
    check_destination(args)
    return {name: load_fit(path) for name, path in zip(names, args.runs, strict=True)}


def add_to_run(result: Result, fit: Fit, args: argparse.Namespace) -> int:
    """Save `result` as part of the run that it was made from, or of a copy at ``--out``."""
    run = api.joined(fit, result)
    status = show(result, args, saving=run, folder=run_folder(args))
    for key in ADDED:  # what this command has changed in the others
        part = getattr(run, key)
        if not part or part.model == result.model:
            continue
        for check in part.checks:
            if check.name in ("out of date", "acceptance"):
                print(f"warning: {key}: {check.message}", file=sys.stderr)
    return status


def run_folder(args: argparse.Namespace) -> Path:
    """Where a command that adds to a run writes."""
    return Path(args.out or (args.run if args.run.is_dir() else args.run.parent))


def deliver(result: Result, args: argparse.Namespace) -> int:
    """Save `result` to ``--out`` if given, print it, and return the exit status."""
    return show(result, args, saving=result, folder=args.out)


def show(
    result: Result,
    args: argparse.Namespace,
    saving: Result,
    folder: Path | None,
    more: Sequence[Result] = (),
) -> int:
    """Print `result` and any `more`, and write `saving`, the run that holds them, to `folder`."""
    try:
        with warnings.catch_warnings(record=True) as faults:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", ReportWarning)
            if folder is not None:
                api.save(
                    saving, folder, report=not args.no_report, jobs=getattr(args, "jobs", None)
                )
    finally:  # work that cannot be saved is still shown
        if args.json:
            parts: dict[str, Any] = {key: getattr(result, key, None) for key in ADDED}
            added = {key: to_json(part, whole=False) for key, part in parts.items() if part in more}
            print(dumps(to_json(result, whole=False) | added), end="", flush=True)
        else:
            print(*(part.summary() for part in (result, *more)), sep="\n\n\n", flush=True)
        for part in (result, *more):
            for note in part.notes:
                print(f"note: {note}", file=sys.stderr)
        # The other parts repeat the fit's warnings, which are printed only once.
        of_others = [
            text
            for part in more
            for text in part.warnings
            if not text.startswith(("From the fit", "The fit conv"))
        ]
        for message in (*result.warnings, *of_others, *(fault.message for fault in faults)):
            print(f"warning: {message}", file=sys.stderr)
    if folder is not None:
        report = folder / "report.html"
        if not report.exists():
            print(f"Wrote {folder}", file=sys.stderr)
        elif args.no_report:
            print(f"Wrote {folder}, but not its report", file=sys.stderr)
        else:
            print(f"Wrote {report}", file=sys.stderr)
    return 0 if result.converged else 3
