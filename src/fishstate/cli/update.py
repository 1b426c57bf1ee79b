"""``fishstate update RUN DATA``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from fishstate.cli import assess, options
from fishstate.errors import InputError


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="the folder of last year's run")
    parser.add_argument("data", type=Path, metavar="DATA", help="this year's data, whole")
    assess.add_procedure(parser, words)
    parser.epilog = (
        "Settings of fit, diagnose and advise, as flags or in the file, replace last year's. "
        "Example: fishstate update run2024 data2025 --last-tac 25000 --out run2025"
    )


def run(args: argparse.Namespace) -> int:
    from fishstate.cli import output
    from fishstate.readers.config import read_toml
    from fishstate.updating.run import update

    old = output.load_fit(args.run)
    file = read_toml(args.config) if args.config else {}
    if (model := file.pop("model", old.model)) != old.model:
        raise InputError(f"{args.config} names the model {model}, but the run is of {old.model}.")
    last_year = args.run if args.run.is_dir() else args.run.parent
    if args.out and args.out.resolve() == last_year.resolve():
        raise InputError(
            f"{args.out} is last year's run, which would be lost. Choose a new folder."
        )
    steps = assess.settings_by_step(args, file, old.model)
    output.check_destination(args)
    fit = update(old, args.data, seed=args.seed, jobs=args.jobs, **steps)
    lacks_advice = old.advice and not (fit.advice and fit.advice.converged)
    return assess.deliver(fit, args) or (3 if lacks_advice else 0)
