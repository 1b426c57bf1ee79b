"""``fishstate update RUN DATA``."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fishstate.advice.category_3.settings import RuleSettings
from fishstate.cli import assess, options
from fishstate.errors import InputError
from fishstate.settings import annotations_of, as_given


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="the folder of last year's run")
    parser.add_argument("data", type=Path, metavar="DATA", help="this year's data, whole")
    assess.add_procedure(parser, words)
    parser.epilog = (
        "Settings of fit, diagnose and advise, as flags or in the file, replace last year's. "
        "Example: fishstate update run2024 data2025 --last-tac 25000 --out run2025"
    )


def run(args: argparse.Namespace) -> int:
    from fishstate import api
    from fishstate.cli import output
    from fishstate.readers.config import read_toml
    from fishstate.updating.run import update

    old = api.load(args.run)
    file = read_toml(args.config) if args.config else {}
    if (model := file.pop("model", old.model)) != old.model and old.model != "rule":
        raise InputError(f"{args.config} names the model {model}, but the run is of {old.model}.")
    last_year = args.run if args.run.is_dir() else args.run.parent
    if args.out and args.out.resolve() == last_year.resolve():
        raise InputError(
            f"{args.out} is last year's run, which would be lost. Choose a new folder."
        )
    if old.model == "rule":
        if foreign := options.given_flags(args).keys() - annotations_of(RuleSettings):
            flag = next(iter(foreign))
            raise InputError(f"{flag} is no setting of a rule. See fishstate rule --help.")
        args.command = args.kind = "rule"
        settings = as_given(options.settings_from(args, RuleSettings))
        output.check_destination(args)
        return output.deliver(update(old, args.data, lengths=args.lengths, **settings), args)
    old = output.as_fit(old, args.run)
    steps: dict[str, Any] = assess.settings_by_step(args, file, old.model)
    steps["rule"], steps["lengths"] = steps["lengths"] | steps["rule"], args.lengths
    output.check_destination(args)
    fit = update(old, args.data, seed=args.seed, jobs=args.jobs, **steps)
    lacks_advice = old.advice and not (fit.advice and fit.advice.converged)
    return assess.deliver(fit, args) or (3 if lacks_advice else 0)
