"""``fishstate assess DATA``."""

import argparse
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fishstate.advice.category_3.settings import RuleSettings
from fishstate.advice.settings import AdviceSettings
from fishstate.cli import options
from fishstate.diagnostics.settings import DiagnoseSettings
from fishstate.errors import located
from fishstate.models.registry import MODELS, model_class

if TYPE_CHECKING:
    from fishstate.results.fit import Fit


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    parser.add_argument("data", type=Path, metavar="DATA", help="a table, stock folder or file")
    parser.add_argument("--model", metavar="MODEL", help="default: chosen from the data")
    add_procedure(parser, words)


def add_procedure(parser: options.Parser, words: Sequence[str]) -> None:
    """The settings of a whole assessment, and where it is written."""
    text = "TOML file of settings, which may go under their commands, as in [fit] and [advise]"
    parser.add_argument("--config", type=Path, metavar="FILE", help=text)
    options.add_lengths(parser)
    options.add_output(parser)
    options.add_seed(parser)
    options.add_jobs(parser)
    parser.set_defaults(kind="fit")
    parser.epilog = "It also takes the settings of fit, diagnose, advise and rule as flags."
    if {*words} - {"-h", "--help"}:  # which of them apply is known only once the data are read
        for cls in (*map(model_class, MODELS), DiagnoseSettings, AdviceSettings, RuleSettings):
            options.add_flags(parser, cls, is_hidden=True)


def run(args: argparse.Namespace) -> int:
    from fishstate import assessment
    from fishstate.cli import output
    from fishstate.procedure import under
    from fishstate.readers.config import read_toml
    from fishstate.results.fit import Fit

    file = read_toml(args.config) if args.config else {}
    model, flags = args.model or file.get("model"), options.given_flags(args)
    file.pop("model", None)
    reading = options.flag_values(args, model_class("state-space"), ("files", "encoding"))
    given: dict[str, Any] = file | under(file, "fit") | reading
    name, data = assessment.first_choice(args.data, model, given, flags)
    steps: dict[str, Any] = settings_by_step(args, file, name)
    if args.lengths:  # its section then joins the rule's, which has the same keys
        steps["rule"], steps["lengths"] = steps["lengths"] | steps["rule"], args.lengths
    output.check_destination(args, "rule", "lengths")
    result = assessment.assess(data, model=model, seed=args.seed, jobs=args.jobs, **steps)
    if not isinstance(result, Fit):
        return output.deliver(result, args)
    status = deliver(result, args)
    has_advice = result.advice and result.advice.converged
    return status or (0 if has_advice else 3)


def deliver(fit: "Fit", args: argparse.Namespace) -> int:
    """Print the fit with all its parts, save it to any ``--out``, and return the exit status."""
    from fishstate.cli import output

    parts = filter(None, (fit.diagnostics, fit.equilibrium, fit.advice, fit.rule))
    return output.show(fit, args, saving=fit, folder=args.out, more=[*parts])


def settings_by_step(
    args: argparse.Namespace, file: dict[str, Any], name: str
) -> dict[str, dict[str, Any]]:
    """By command, its settings for the model of this `name`. A flag beats the `file`."""
    from fishstate import assessment
    from fishstate.procedure import SECTIONS
    from fishstate.readers.config import with_paths

    classes, flags = assessment.classes(name), options.given_flags(args)
    with located(args.config) if args.config else nullcontext():
        steps = assessment.by_step(name, file)
    for step, cls in classes.items():
        step_flags = [key for key in flags if assessment.step_of(key, name) == step]
        in_file = with_paths(steps[step], args.config or Path(), cls)
        steps[step] = options.overridden(in_file, options.flag_values(args, cls, step_flags))
    if "equilibrium" not in file:
        del steps["equilibrium"]
    for command in sorted(file.keys() & set(SECTIONS) - set(assessment.STEPS)):
        print(
            f"note: [{command}] is for fishstate {command}, which is not run here.",
            file=sys.stderr,
        )
    return steps
