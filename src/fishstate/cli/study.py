"""``fishstate study NAME|RUN``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from fishstate.cli import options
from fishstate.settings import as_given
from fishstate.studies.settings import PAPERS, StudySettings


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    text = f"{' or '.join(PAPERS)}, or a folder that fit --out wrote"
    parser.add_argument("subject", metavar="NAME|RUN", help=text)
    options.add_output(parser, out="write the study to this folder; run it again there to resume")
    options.add_seed(parser)
    options.add_jobs(parser)
    options.add_scheduler(parser)
    options.add_settings(parser, StudySettings)


def run(args: argparse.Namespace) -> int:
    from fishstate.cli import output
    from fishstate.studies.run import study

    settings = as_given(options.settings_from(args, StudySettings))
    is_run = args.subject not in PAPERS and Path(args.subject).exists()
    subject = output.load_fit(Path(args.subject)) if is_run else args.subject
    output.check_destination(args)
    where = {"jobs": args.jobs, "scheduler": args.scheduler, "folder": args.out}
    return output.deliver(study(subject, seed=args.seed, **where, **settings), args)
