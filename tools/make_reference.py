"""Write docs/reference.md from the code: ``python tools/make_reference.py``."""

import inspect
import json
import re
from pathlib import Path

import fishstate as fs
from fishstate.advice.category_3.result import RuleAdvice
from fishstate.advice.category_3.settings import RuleSettings
from fishstate.advice.closed_loop.result import Evaluation
from fishstate.advice.closed_loop.settings import EvaluationSettings
from fishstate.advice.equilibrium.result import Equilibrium
from fishstate.advice.equilibrium.settings import EquilibriumSettings, LongTermSettings
from fishstate.advice.result import Advice
from fishstate.advice.settings import AdviceSettings
from fishstate.cli.main import COMMANDS, command_parser
from fishstate.cli.options import fields_declared_first
from fishstate.diagnostics.result import Comparison, Diagnostics
from fishstate.diagnostics.settings import DiagnoseSettings
from fishstate.exports.settings import ExportSettings
from fishstate.indices.imputation.result import Imputation
from fishstate.indices.imputation.settings import ImputeSettings
from fishstate.indices.recoveries.result import Recoveries
from fishstate.indices.recoveries.settings import RecoverySettings
from fishstate.length_analysis.result import LengthAnalysis
from fishstate.length_analysis.settings import LengthSettings
from fishstate.models.registry import MODELS, model_class
from fishstate.models.settings import AgeStructuredModel, Model, MortalityModel, SampledModel
from fishstate.pooling.settings import PoolSettings
from fishstate.readers.settings import TextSettings
from fishstate.settings import annotations_of, as_plain, describe
from fishstate.studies.result import Study
from fishstate.studies.settings import StudySettings

TARGET = Path(__file__).parent.parent / "docs" / "reference.md"
SETTINGS = {
    "Every command that reads a table": TextSettings,
    "Every model": Model,
    "Every age-structured model, and `fit delay-difference`": MortalityModel,
    "Every age-structured model": AgeStructuredModel,
    "`fit surplus-production`, and a model of your own": SampledModel,
    **{f"`fit {name}`": model_class(name) for name in MODELS},
    "`impute`": ImputeSettings,
    "`recoveries`": RecoverySettings,
    "`lengths` and `rule`": LengthSettings,
    "`rule`": RuleSettings,
    "`diagnose`": DiagnoseSettings,
    "`advise`": AdviceSettings,
    "`equilibrium` and `evaluate`": LongTermSettings,
    "`equilibrium`": EquilibriumSettings,
    "`evaluate`": EvaluationSettings,
    "`export`": ExportSettings,
    "`pool`": PoolSettings,
    "`study`": StudySettings,
}
RETURNED = {
    "diagnose": Diagnostics,
    "advise": Advice,
    "equilibrium": Equilibrium,
    "evaluate": Evaluation,
    "compare": Comparison,
    "study": Study,
    "lengths": LengthAnalysis,
    "rule": RuleAdvice,
    "impute": Imputation,
    "smooth_recoveries": Recoveries,
}
OPENING = """# Reference

Made from the code by `python tools/make_reference.py`. What is on this page is public, and keeps
working in later releases. So do [the names in `fishstate.modelling`](own-models.md#the-names).
Every other submodule is private.

Each setting is a TOML key (`fbar_ages = [2, 4]`), a Python argument (`fbar_ages=(2, 4)`) and a flag
(`--fbar-ages 2 4`). A flag beats the file. As a flag, write a list as `A,B` and a table's entry as
`NAME=VALUE`, repeating the flag for more; TOML's `[...]` and `{...}` also work. A path in a
settings file is relative to that file.

Exit status: 0 done; 2 bad input or settings; 3 did not converge; 130 interrupted.
"""


def cell(text):
    return " ".join(str(text).split()).replace("|", "\\|")


def commands():
    lines = ["## Commands"]
    for name, purpose in COMMANDS.items():
        actions = [
            a
            for a in command_parser(name, [])._actions
            if not a.dest.startswith(("setting_", "help"))
        ]
        words = [
            f"[{a.metavar}{'...' * (a.nargs == '*')}]"
            if a.nargs in ("?", "*")
            else a.metavar + "..." * (a.nargs == "+")
            for a in actions
            if not a.option_strings
        ]
        lines += [
            "",
            f"### `fishstate {' '.join([name, *words])}`",
            "",
            purpose[0].upper() + purpose[1:] + ".",
        ]
        options = [a for a in actions if a.option_strings]
        lines += [""] * bool(options)
        lines += [
            f"- `{' '.join(filter(None, [a.option_strings[0], a.metavar]))}`: {a.help}"
            for a in options
        ]
    return [
        *lines,
        "",
        "`fit` and `settings` also take `--config FILE` and the model's settings. `assess` takes "
        "those of `fit`, `diagnose`, `advise` and `rule`.",
    ]


def settings():
    lines = ["## Settings"]
    for title, cls in SETTINGS.items():
        lines += [
            "",
            f"### {title}",
            "",
            "| Setting | Value | Default | Meaning |",
            "|---|---|---|---|",
        ]
        for item in fields_declared_first(cls):
            if item.name in inspect.get_annotations(cls):
                default = as_plain(item.default)
                shown = "" if default in (None, [], {}) else f"`{json.dumps(default)}`"
                limits = [
                    f"{word} {x:g}" for word, x in item.metadata["limits"].items() if x is not None
                ]
                kind = "; ".join([describe(annotations_of(cls)[item.name]), *limits])
                lines.append(
                    f"| `{item.name}` | {cell(kind)} | {shown} | {cell(item.metadata['help'])} |"
                )
    return lines


def call(function):
    """The arguments, without annotations."""
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def prose(thing):
    text = re.sub(r"(?m)^(Args|Attributes):\n", "", inspect.getdoc(thing) or "").replace("``", "`")
    return re.sub(r"(?m)^    (\w[\w, ]*):", r"- `\1`:", text).replace("\n        ", "\n  ")


def members(cls):
    """Its own public properties and methods, with what each is."""
    found = {
        n: m
        for base in cls.__mro__[: 2 if cls is fs.Result else 1][::-1]
        for n, m in vars(base).items()
        if n[0] != "_" and (isinstance(m, property) or inspect.isfunction(m))
    }
    return [
        f"- `.{n}{call(m) if inspect.isfunction(m) else ''}`: {cell(prose(m))}"
        for n, m in found.items()
    ]


def python():
    lines = [
        "## Python",
        "",
        "`import fishstate as fs`. A table held by a `Stock` or `CatchSeries` gives a",
    ]
    lines += ["DataFrame through `.frame()`, as in `stock.maturity.frame()`."]
    for name in sorted(fs.__all__, key=lambda name: (name[0].isupper(), name)):
        thing = getattr(fs, name)
        if inspect.isfunction(thing):
            arguments, extra = call(thing), members(RETURNED[name]) if name in RETURNED else []
        elif issubclass(thing, Model):
            arguments, extra = "(**settings)", []
        else:
            is_built = not issubclass(thing, fs.Result | Exception)
            arguments, extra = call(thing.__init__) if is_built else "", members(thing)
        lines += ["", f"### `fs.{name}{arguments}`", "", prose(thing)]
        if extra:
            lines += [
                "",
                *["It returns a `Result` that also has:", ""] * (name in RETURNED),
                *extra,
            ]
    return lines


def reference():
    return "\n".join([OPENING, *commands(), "", *settings(), "", *python(), ""])


if __name__ == "__main__":
    TARGET.write_text(reference(), encoding="utf-8")
