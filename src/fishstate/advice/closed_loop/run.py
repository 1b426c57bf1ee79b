"""From fits and rules to a table of how each rule did."""

import hashlib
import inspect
import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishstate import __version__, limits
from fishstate.advice.checks import fit_checks
from fishstate.advice.closed_loop import performance
from fishstate.advice.closed_loop.loop import QUANTITIES, Block, outcome
from fishstate.advice.closed_loop.planning import (
    assessment_fit,
    basis,
    completed,
    named_truths,
    stated_rules,
)
from fishstate.advice.closed_loop.result import Evaluation
from fishstate.advice.closed_loop.rules import Rule, View, Written
from fishstate.advice.closed_loop.settings import EvaluationSettings
from fishstate.inference.symbolic import Array
from fishstate.models.settings import Model
from fishstate.results.checks import Check, Status, failure, warning
from fishstate.results.fit import Fit, bare_fit, fingerprint, key_series, label, part_of
from fishstate.results.journal import Journal, Key
from fishstate.results.result import Result
from fishstate.settings import as_plain, checked_seed

_OF_THE_RULES = ("targets", "trigger_biomass", "constant_catches", "index_rules", "replicates")
"""Settings that may change without making the replicates already run useless."""


def evaluate(
    fit: Fit | Sequence[Fit] | Mapping[str, Fit],
    *,
    rules: Mapping[str, Callable[[View], float]] | None = None,
    assessed_by: Fit | Model | None = None,
    equilibrium: Result | None = None,
    seed: int = 1,
    jobs: int | None = None,
    scheduler: str | None = None,
    folder: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Evaluation:
    """Try harvest rules in closed loop. `settings` are those of ``fishstate evaluate``.

    Args:
        fit: The truth, or several as a list or by name. The result belongs to the first.
        rules: By name, functions that return a catch limit. Each is given one replicate's
            ``year``, ``last_limit``, ``ssb()``, ``catch(f)`` and ``index(name)``.
        assessed_by: The fit that is repeated each year, or a model. Default: the first truth.
        equilibrium: Supplies the reference points that are not set. Default: that of the run.
        seed: Each replicate's own seed follows from it, whatever runs the replicate.
        jobs: Local cores to use; by default all.
        scheduler: The address of a Dask scheduler to use instead.
        folder: Where to keep finished refits, so that the same call resumes.
    """
    chosen, seed, truths = EvaluationSettings(**settings), checked_seed(seed), named_truths(fit)
    main = next(iter(truths.values()))
    checks = [check for own in truths.values() for check in fit_checks(own, force=chosen.force)]
    simulated = part_of(main, equilibrium, "equilibrium") or main.equilibrium
    chosen, doubts = completed(chosen, main, simulated, has_rules=bool(rules))
    assessment, tried = assessment_fit(assessed_by, truths, chosen), stated_rules(chosen, rules)
    work = len(truths) * len(tried) * (chosen.replicates or 0) * chosen.years
    limits.require_within(
        work, limits.LOOP_STEPS, "truths times rules times replicates times years"
    )

    found, reason = _outcomes(truths, assessment, tried, chosen, seed, folder, jobs, scheduler)
    first, rows, years = main.values["last_catch_year"] + 1, [], []
    with np.errstate(all="ignore"):
        for (truth, rule), values in found.items():
            own = dict(zip(QUANTITIES, values, strict=True))
            names = {"truth": truth, "rule": rule.name}
            grid = {key: getattr(rule, key, np.nan) for key in ("target", "trigger")}
            rows += [names | grid | row for row in performance.by_period(own, first, chosen)]
            years.append(pd.DataFrame(names | performance.by_year(own, first, chosen)))
    table, (size, fishing) = pd.DataFrame(rows), key_series(main)
    return Evaluation(
        model="evaluate",
        settings=chosen,
        seed=seed,
        checks=(*checks, *doubts, *_checks(table, found, chosen, reason)),
        tables={"rows": table, "years": pd.concat(years, ignore_index=True)},
        values={
            "subject": main._title(),
            "fit": fingerprint(main),
            "best": _best(table),
            "limit_biomass": chosen.limit_biomass,
            "basis": basis(chosen, main, assessment),
            "truths": {name: _described(own) for name, own in truths.items()},
            "assessed_by": _described(assessment) if chosen.assessment == "refit" else None,
            "labels": {
                k: label(main, n) for k, n in {"ssb": size, "f": fishing, "catch": "catch"}.items()
            },
        },
    )


def _described(fit: Fit) -> dict[str, Any]:
    return {"model": fit.model, "fit": fingerprint(fit), "settings": as_plain(fit.settings)}


def _outcomes(
    truths: Mapping[str, Fit],
    assessment: Fit,
    rules: Sequence[Rule],
    settings: EvaluationSettings,
    seed: int,
    folder: str | os.PathLike[str] | None,
    jobs: int | None,
    scheduler: str | None,
) -> tuple[dict[tuple[str, Rule], Array], str]:
    """For each truth and rule, the `QUANTITIES` by year and replicate; and why a fit failed."""
    shared = {key: x for key, x in as_plain(settings).items() if key not in _OF_THE_RULES}
    header = {"settings": shared, "assessment": fingerprint(assessment), "seed": seed}
    identity = _digest(json.dumps(header | {"fishstate": __version__}).encode())
    tasks: dict[Key, Callable[[], Any]] = {}
    keys: dict[tuple[str, Rule], list[Key]] = {}
    count, is_refit = settings.replicates or 0, settings.assessment == "refit"
    marks = {rule: _mark(rule) for rule in rules}
    for name, truth in truths.items():
        truth, mark = bare_fit(truth), fingerprint(truth)
        keys |= {(name, rule): [] for rule in rules}
        for size in sorted({_block_size(rule, is_refit) for rule in rules}):
            for start in range(1, count + 1, size):
                numbers = range(start, min(start + size, count + 1))
                block = Block(truth, assessment, settings, seed, numbers, identity + mark)
                for rule in (rule for rule in rules if _block_size(rule, is_refit) == size):
                    keys[name, rule].append((mark, f"{marks[rule]} to {numbers[-1]}", start))
                    tasks[keys[name, rule][-1]] = partial(outcome, block, rule)

    def built(values: Any, reason: str) -> tuple[Array, str]:
        return np.array(values, float).reshape(len(QUANTITIES), settings.years + 1, -1), reason

    # Without refits the work is soon done again, and its replicates would fill a large file.
    path = Path(folder) / f"evaluation_{identity}.jsonl" if folder and is_refit else None
    journal = Journal(path, {"evaluation": identity}, built)
    journal.complete(tasks, "Simulating", jobs, scheduler)
    found = {cell: np.dstack([journal.done[key][0] for key in own]) for cell, own in keys.items()}
    return found, next(filter(None, (journal.done[key][1] for key in tasks)), "")


def _block_size(rule: Rule, is_refit: bool) -> int:
    """How many replicates are simulated side by side."""
    return 5 if is_refit and rule.is_assessed else 50 if isinstance(rule, Written) else 1000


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


def _best(rows: pd.DataFrame) -> str | None:
    """Of the rules that are precautionary in the last period under every truth, the top catch."""
    last = rows[rows["period"] == rows["period"].iloc[-1]].groupby("rule", sort=False)
    catches = last["catch"].mean()[last["precautionary"].all()].dropna()
    return str(catches.idxmax()) if len(catches) else None


def _checks(
    rows: pd.DataFrame,
    found: Mapping[tuple[str, Rule], Array],
    settings: EvaluationSettings,
    reason: str,
) -> Iterator[Check]:
    if any(np.isnan(values).any() for values in found.values()):
        message = "Some replicates are undefined: the fit is too uncertain to serve as the truth."
        yield failure("replicates", message)
    fits = settings.years * (settings.replicates or 0)
    shares = rows.groupby(["truth", "rule"])["failed"].sum() / fits
    if reason:
        message = (
            f"{rows['failed'].sum()} fits failed, and each kept last year's limit. That is at most "
            f"{shares.max():.1%} of those of one rule. The first: {reason}"
        )
        status: Status = "fail" if shares.max() > 0.5 else "warn" if shares.max() > 0.01 else "pass"
        yield Check("refits", status, message, float(shares.max()), "1%")
    if (count := settings.replicates or 0) < 1000:
        error = np.sqrt(performance.PRECAUTIONARY * (1 - performance.PRECAUTIONARY) / count)
        message = (
            f"With {count} replicates, a risk of 5% has a standard error of {error:.1%}, and risk "
            f"3 comes out too high. Use 1,000 to choose a rule."
        )
        yield warning("replicates", message)
