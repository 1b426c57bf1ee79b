"""``fishstate assess DATA``."""

import argparse
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from fishstate.advice.settings import AdviceSettings
from fishstate.cli import options
from fishstate.diagnostics.settings import DiagnoseSettings
from fishstate.errors import located
from fishstate.models.registry import MODELS, model_class


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    parser.add_argument("data", type=Path, metavar="DATA", help="a table, stock folder or file")
    parser.add_argument("--model", metavar="MODEL", help="default: chosen from the data")
    text = "TOML file of settings, which may go under [fit], [diagnose], [equilibrium] and [advise]"
    parser.add_argument("--config", type=Path, metavar="FILE", help=text)
    options.add_output(parser)
    options.add_seed(parser)
    options.add_jobs(parser)
    parser.set_defaults(kind="fit")
    parser.epilog = "It also takes the settings of fit, diagnose and advise as flags."
    if {*words} - {"-h", "--help"}:  # which of them apply is known only once the data are read
        for cls in (*map(model_class, MODELS), DiagnoseSettings, AdviceSettings):
            options.add_flags(parser, cls, is_hidden=True)


def run(args: argparse.Namespace) -> int:
    from fishstate import assessment
    from fishstate.cli import output
    from fishstate.procedure import SECTIONS, under
    from fishstate.readers.config import read_toml, with_paths

    file = read_toml(args.config) if args.config else {}
    model, flags = args.model or file.get("model"), options.given_flags(args)
    file.pop("model", None)
    reading = options.flag_values(args, model_class("state-space"), ("files", "encoding"))
    given: dict[str, Any] = file | under(file, "fit") | reading
    data = assessment.read(args.data, given)
    name, _ = assessment.chosen_model(data, model, {*given, *flags})
    classes = assessment.classes(name)
    with located(args.config) if args.config else nullcontext():
        steps = assessment.by_step(name, file)
    for step, cls in classes.items():
        own = [key for key in flags if assessment.step_of(key, name) == step]
        in_file = with_paths(steps[step], args.config or Path(), cls)
        steps[step] = options.overridden(in_file, options.flag_values(args, cls, own))
    if "equilibrium" not in file:
        del steps["equilibrium"]
    for command in sorted(file.keys() & set(SECTIONS) - set(assessment.STEPS)):
        print(
            f"note: [{command}] is for fishstate {command}, which assess does not run.",
            file=sys.stderr,
        )
    output.check_destination(args)
    fit = assessment.assess(data, model=model, seed=args.seed, jobs=args.jobs, **steps)
    parts = filter(None, (fit.diagnostics, fit.equilibrium, fit.advice))
    status = output.show(fit, args, saving=fit, folder=args.out, more=[*parts])
    return status or (0 if fit.advice and fit.advice.converged else 3)
