"""The ``fishstate`` command: choose a subcommand, and turn errors into messages."""

import argparse
import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from fishstate import __version__
from fishstate.cli.options import Parser
from fishstate.errors import InputError, NotConvergedError, unknown

COMMANDS = {
    "assess": "choose a model, fit it, and give diagnostics, advice and a report",
    "demo": "fit the bundled yellowfin data and write the report",
    "examples": "copy the bundled data and settings files to a folder",
    "inspect": "show what is read from data: years, ages, series, gaps, unused files",
    "convert": "write any stock input as a CSV folder or an .xlsx workbook",
    "settings": "print a commented TOML file of a model's defaults",
    "fit": "fit a population model",
    "impute": "fill gaps in related index series",
    "recoveries": "smooth tag recoveries over time and region",
    "lengths": "judge a stock by the lengths in its catch: indicators and spawning potential",
    "rule": "give advice from an index and lengths, by ICES' rfb, rb or chr rule",
    "diagnose": "add residual tests, retrospectives and the other diagnostics to a run",
    "advise": "add reference points and catch scenarios to a run",
    "equilibrium": "add stochastic reference points, such as Fmsy and Fp05, to a run",
    "evaluate": "test harvest rules in closed loop, with a run as the truth",
    "update": "run last year's assessment on this year's data, and say what changed",
    "compare": "show several fits side by side",
    "export": "write a run as ICES' upload file, or as the tables of TAF",
    "pool": "estimate one parameter as a random effect across the runs of several stocks",
    "study": "run a simulation study: a paper's, or one with a fit as the truth",
}
"""Each is the module of that name here, with ``configure(parser, words)`` and ``run(args)``."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0 if done, 2 for bad input, 3 if it did not converge."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console that lacks a letter must not stop us
            stream.reconfigure(errors="backslashreplace")
    if argv is None:  # the process is ours: spare it collections during imports and at exit
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        return _run(list(sys.argv[1:] if argv is None else argv))
    except (InputError, NotConvergedError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 3
    except (ArithmeticError, ValueError) as error:
        if not isinstance(error, ArithmeticError) and type(error).__name__ != "LinAlgError":
            raise
        print(
            f"error: the arithmetic broke down ({error}). Look for a series that is very short, "
            "constant or in other units.",
            file=sys.stderr,
        )
        return 3
    except MemoryError:
        print("error: out of memory. Use fewer draws, replicates or jobs.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\nInterrupted. Nothing already saved was changed.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def command_parser(name: str, words: Sequence[str]) -> Parser:
    """The parser of one command. Its flags may depend on `words`, as on the model named."""
    text = COMMANDS[name]
    parser = Parser(prog=f"fishstate {name}", description=f"{text[0].upper()}{text[1:]}.")
    parser.set_defaults(command=name, kind="fit" if name in ("demo", "update") else name)
    import_module(f"fishstate.cli.{name}").configure(parser, words)
    return parser


def _run(words: list[str]) -> int:
    if words and words[0] == "--version":
        print(__version__)
        return 0
    if not words or words[0] in ("-h", "--help", "help"):
        print(_overview())
        return 0
    name, *rest = words
    if name not in COMMANDS:
        raise unknown("command", name, COMMANDS)
    args: argparse.Namespace = command_parser(name, rest).parse(rest)
    return int(import_module(f"fishstate.cli.{name}").run(args))


def _overview() -> str:
    commands = "\n".join(f"  {name:<11} {text}" for name, text in COMMANDS.items())
    return (
        "usage: fishstate COMMAND ...\n\nFish stock assessment from noisy, gappy data.\n\n"
        f"commands:\n{commands}\n\n"
        "fishstate COMMAND --help lists a command's options; --version gives the version.\n"
        "Exit status: 0 done; 2 bad input or settings; 3 did not converge."
    )
