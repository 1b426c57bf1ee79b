"""The two promises: public names keep working, and saved runs keep opening."""

import inspect
import json
import lzma
import runpy

import pytest

import fishstate as fs
from fishstate import modelling
from fishstate.advice.closed_loop.rules import View
from fishstate.cli.main import COMMANDS, command_parser
from fishstate.models.registry import MODELS
from fishstate.report import images
from fishstate.results.codec import ADDED, FORMAT_VERSION, to_json

from support import ROOT

PINNED = ROOT / "tests" / "product" / "public_interface.json"
FIXTURES = sorted((ROOT / "tests" / "fixtures").glob("format_*/*.json.xz"))


def arguments(function):
    return [
        str(p.replace(annotation=p.empty)) + " (by name)" * (p.kind is p.KEYWORD_ONLY)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def public_interface():
    """Every name with its arguments and members, and every command with its flags."""
    found = {}
    for name in fs.__all__:
        thing = getattr(fs, name)
        if inspect.isfunction(thing):
            found[name] = arguments(thing)
        elif issubclass(thing, Exception):
            found[name] = [base.__name__ for base in thing.__bases__]
        else:
            members = {*dir(thing), *thing.__dataclass_fields__}
            found[name] = sorted(f".{member}" for member in members if member[0] != "_")
            if not issubclass(thing, fs.Result):
                found[name] = arguments(thing.__init__) + found[name]
    for name in modelling.__all__:
        thing = getattr(modelling, name)
        found[f"modelling.{name}"] = arguments(
            thing if inspect.isfunction(thing) else thing.__init__
        )
    found["the view of a harvest rule"] = [name for name in vars(View) if name[0] != "_"]
    for words in (*([name] for name in COMMANDS), *(["fit", name] for name in MODELS)):
        actions = command_parser(words[0], words[1:])._actions
        found[" ".join(["fishstate", *words])] = [
            flag for action in actions for flag in action.option_strings or [action.metavar]
        ]
    return found


def test_the_public_interface_is_the_one_pinned():
    """Adding to it is a new promise: add to the file by hand. Nothing may leave or change."""
    assert public_interface() == json.loads(PINNED.read_bytes())


def test_there_is_a_saved_run_of_every_kind():
    runs = [json.loads(lzma.decompress(path.read_bytes())) for path in FIXTURES]
    latest = [run for run in runs if run["format_version"] == FORMAT_VERSION]
    assert {run["model"] for run in latest} == {
        *MODELS,
        "custom",
        "impute",
        "recoveries",
        "compare",
        "pool",
        "study",
        "lengths",
        "rule",
    }
    assert all(any(key in run for run in latest) for key in ADDED)


def contains(found, expected):
    """Whether all of `expected` is in `found`, which may have gained keys."""
    if isinstance(expected, dict):
        items = {key: item for key, item in expected.items() if key != "format_version"}
        return all(key in found and contains(found[key], item) for key, item in items.items())
    if isinstance(expected, list):
        return len(found) == len(expected) and all(map(contains, found, expected))
    return found == expected


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(
            p,
            marks=[pytest.mark.quick] * ("delay" in p.name or "production." in p.name),
            id=f"{p.parent.name}-{p.name}",
        )
        for p in FIXTURES
    ],
)
def test_a_saved_run_opens_whole_and_still_works(path, tmp_path, monkeypatch):
    (tmp_path / "result.json").write_bytes(lzma.decompress(path.read_bytes()))
    saved = json.loads((tmp_path / "result.json").read_bytes())
    run = fs.load(tmp_path)
    assert contains(
        to_json(run), {k: v for k, v in saved.items() if k not in ("files", "checksum")}
    )
    # Every figure is built. Turning them into pixels is slow, and is the same for any run.
    monkeypatch.setattr(images, "_png", lambda plot, key: bytes(len(plot.draw().axes)))
    fs.save(run, tmp_path, jobs=1)
    assert (tmp_path / "report.html").exists()
    if not isinstance(run, fs.Fit):
        return
    if run.model == "custom":
        classes = runpy.run_path(ROOT / "tools" / "make_fixtures.py")
        run = fs.load(tmp_path, model=classes[run.data.name])
    if run.advice:
        found = fs.advise(run, **vars(run.advice.settings)).reference_points["estimate"]
        name = "f40" if "f40" in found else "fmsy"
        assert found[name] == pytest.approx(run.advice.reference_points["estimate"][name], rel=1e-6)
    residuals = fs.diagnose(run, only="residuals").residuals
    assert len(residuals) == len(run.diagnostics.residuals)
    if run.settings._is_optimum():
        assert fs.fit(run.data, run.settings).objective == pytest.approx(run.objective, abs=1e-6)
