"""The manual: its commands run, its links lead somewhere, and its reference is current."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest

import fishstate as fs

from support import ROOT, cli

PAGES = sorted((ROOT / "docs").glob("*.md"))
WITH_REPORTS = (
    "assess",
    "equilibrium",
    "evaluate",
    "fit",
    "diagnose",
    "advise",
    "compare",
    "update",
    "pool",
    "study",
    "impute",
    "recoveries",
    "lengths",
    "rule",
)


def blocks(page):
    return re.findall(r"(?ms)^```(sh|python|toml)\n(.*?)^```", page.read_text(encoding="utf-8"))


def run_command(line, *, report=True):
    words = shlex.split(line, comments=True)
    words, target = (words[:-2], words[-1]) if ">" in words else (words, None)
    assert words[0] == "fishstate"
    done = cli(*words[1:], *["--no-report"] * (not report and words[1] in WITH_REPORTS))
    assert done.status == 0, f"{line}\n{done.err}"
    if target:
        Path(target).write_text(done.out, encoding="utf-8")


@pytest.mark.parametrize(
    "page",
    [p for p in (ROOT / "README.md", *PAGES) if blocks(p) and p.name != "own-models.md"],
    ids=lambda p: p.name,
)
def test_commands_and_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("examples", ".")
    names = {}
    for kind, code in blocks(page):
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
        elif kind == "toml":
            values = tomllib.loads(code)
            if page.name == "state-space.md":
                assert fs.fit("simulated_stock", fs.StateSpace(**values)).converged
        else:
            for line in filter(str.strip, code.replace("\\\n", " ").splitlines()):
                # The README's reports are drawn. Other tests draw every other kind.
                run_command(line, report=page.name == "README.md")
    if page.name == "architecture.md":
        assert len(blocks(page)[0][1].splitlines()) < 60 and names["fit"].converged
        assert len(names["diagnostics"].tables["residuals"]) > 60
        assert names["diagnostics"].values["retro"]["failed"] == 0
        assert (names["advice"].tables["forecast"]["ssb"] > 0).all()


def test_the_commands_in_the_examples_readme(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("examples", ".")
    lines = re.findall(r"`(fishstate [^`]+)`", Path("README.md").read_text(encoding="utf-8"))
    assert len(lines) == 8
    for line in lines:
        run_command(line, report=False)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", ROOT / "CHANGELOG.md", *PAGES], ids=lambda page: page.name
)
def test_links(page):
    for target, anchor in re.findall(
        r"\]\(([\w./-]+\.\w+)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")
    ):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(
                r"(?m)^#+ (.*)", (page.parent / target).read_text(encoding="utf-8")
            )
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_reference_is_what_the_code_gives():
    tool = runpy.run_path(str(ROOT / "tools" / "make_reference.py"))
    assert tool["TARGET"].read_text(encoding="utf-8") == tool["reference"](), "run that tool"
