"""``fishstate evaluate RUN [RUN...]``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from fishstate.advice.closed_loop.settings import EvaluationSettings
from fishstate.cli import options
from fishstate.models.registry import MODELS, model_class
from fishstate.settings import as_given


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    options.add_run(parser, EvaluationSettings)
    text = "further runs, as alternative truths"
    parser.add_argument("others", type=Path, nargs="*", metavar="RUN", help=text)
    text = "the run to fit again each year, or a model at its defaults (default: the first RUN)"
    parser.add_argument("--assessed-by", metavar="RUN|MODEL", help=text)
    options.add_jobs(parser)
    options.add_scheduler(parser)


def run(args: argparse.Namespace) -> int:
    from fishstate.advice.closed_loop.run import evaluate
    from fishstate.cli import output

    settings = as_given(options.settings_from(args, EvaluationSettings))
    fit, other = output.run_to_extend(args), args.assessed_by
    truths = {str(args.run): fit} | {str(path): output.load_fit(path) for path in args.others}
    if other is not None:
        is_model = other in MODELS and not Path(other).exists()
        other = model_class(other)() if is_model else output.load_fit(Path(other))
    where = {"jobs": args.jobs, "scheduler": args.scheduler, "folder": output.run_folder(args)}
    evaluation = evaluate(
        truths if args.others else fit, assessed_by=other, seed=args.seed, **where, **settings
    )
    return output.add_to_run(evaluation, fit, args)
