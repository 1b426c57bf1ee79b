"""Damaged files give data or a clear error, and nothing else.

Set FUZZ_EXAMPLES for a longer search than the one that runs by default.
"""

import contextlib
import json
import os
import re
import tempfile
from functools import cache
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

import fishstate as fs
from fishstate.api import prepared

from lowestoft_sample import FILES, write
from support import EXAMPLES, cli

fuzz = settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", "150")))
WORDS = [
    *(
        "",
        "-1",
        "0",
        "1",
        "2",
        "5",
        "NA",
        "nan",
        "inf",
        "1e308",
        "1e-320",
        "999999999999",
        "0.5",
        "1,5",
    ),
    *("x", "#", '"', "$", "\n", "\n\n", ";", "\x00", "²", "٣", "9" * 5000, "[]", "{}", "null"),
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 10**6), st.sampled_from(WORDS) | st.text(max_size=3), st.integers(0, 12)
    ),
    min_size=1,
    max_size=3,
)
CONFIG = """$minAge\n1\n$maxAge\n3\n$maxAgePlusGroup\n1 1 0\n$keyLogFsta\n0 1 1\n-1 -1 -1\n-1 -1 -1
$corFlag\n2\n$keyLogFpar\n-1 -1 -1\n-1 0 1\n2 -1 -1\n$keyQpow\n-1 -1 -1\n-1 0 -1\n-1 -1 -1
$keyVarF\n0 0 0\n-1 -1 -1\n-1 -1 -1\n$keyVarLogN\n0 1 1\n$keyVarObs\n0 0 0\n-1 0 1\n2 -1 -1
$obsCorStruct\n"AR" "ID" "ID"\n$keyCorObs\n0 1\n-1 NA\n-1 -1\n$stockRecruitmentModelCode\n1
$noScaledYears\n2\n$keyScaledYears\n2000 2001\n$keyParScaledYA\n0 0 1\n0 -1 2\n$fbarRange\n1 2
$keyBiomassTreat\n-1 -1 5\n$fracMixF\n0\n"""


def damaged(text, edits):
    """Words replaced, runs of them removed, or the end cut off."""
    parts = re.split(r"([\s,]+)", text)
    for place, word, span in edits:
        place %= len(parts)
        parts[place : {11: place + 9, 12: None}.get(span, place + 1)] = [word]
    return "".join(parts).encode("utf-8", "replace")


@contextlib.contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder:
        try:
            yield Path(folder)
        except fs.InputError as error:
            assert len(str(error).split()) > 5, "an error must explain itself"


def is_sound(stock):
    return (
        stock.maturity.values.shape == (len(stock.years), len(stock.ages))
        and (stock.natural_mortality.values >= 0).all()
    )


@fuzz
@given(st.sampled_from([*FILES, "index.txt"]), EDITS)
def test_lowestoft(name, edits):
    files = FILES | {"index.txt": "Title\n1\n" + "\n".join(FILES)}
    with scratch() as folder:
        assert is_sound(fs.read_stock(write(folder, files | {name: damaged(files[name], edits)})))


@fuzz
@given(st.integers(0, 100), EDITS)
def test_csv_stock(choice, edits):
    files = {
        path.name: path.read_text("utf-8")
        for path in sorted((EXAMPLES / "simulated_stock").iterdir())
    }
    name = list(files)[choice % len(files)]
    with scratch() as folder:
        stock = fs.read_stock(write(folder, files | {name: damaged(files[name], edits)}))
        assert is_sound(prepared(stock, fs.StateSpace())[1])


@fuzz
@given(EDITS)
def test_series(edits):
    text = "year,catch,a,a_cv\n" + "".join(f"{1990 + k},{k}.5,{9 - k},0.2\n" for k in range(6))
    with scratch() as folder:
        series = fs.read_series(write(folder, {"s.csv": damaged(text, edits)}) / "s.csv")
        assert not (series.indices.values <= 0).any()


def test_the_undamaged_configuration_is_read(tmp_path):
    stock = fs.read_stock(write(tmp_path, FILES | {"m.cfg": CONFIG}))
    model = fs.read_sam_config(tmp_path / "m.cfg", stock)
    assert model.catch_scaling == ("2000/1-2:shared0", "2000/3", "2001/1:shared0", "2001/3")
    assert model.observation_variances["4X trawl/spring"] == ("2:shared0", "3")
    assert (model.biomass_indices, model.recruitment) == ({"Acoustic": "total"}, "ricker")


@fuzz
@given(EDITS)
def test_sam_configuration(edits):
    with scratch() as folder:
        stock = fs.read_stock(write(folder, FILES | {"m.cfg": damaged(CONFIG, edits)}))
        assert prepared(stock, fs.read_sam_config(folder / "m.cfg", stock))[0].f_states


@cache
def saved_run():
    fit = fs.fit(
        EXAMPLES / "yellowfin.csv", fs.DelayDifference(variance_ratio=0.01, last_year=1960)
    )
    parts = {
        "diagnostics": fs.diagnose(fit, only=["retro", "residuals"], peels=1),
        "advice": fs.advise(fit, draws=20),
    }
    with tempfile.TemporaryDirectory() as folder:
        fs.save(fit, folder, report=False, **parts)
        return (Path(folder) / "result.json").read_text("utf-8")


VALUES = st.sampled_from(
    [None, -1, 1e308, 10**30, "x", True, [], {}, [1], [[]], {"type": "stock"}, ...]
)


@fuzz
@given(st.lists(st.integers(0, 1000), min_size=1, max_size=5), VALUES)
def test_saved_run(path, value):
    document = node = json.loads(saved_run())
    for step in path:
        if not node or not isinstance(node, dict | list):
            break
        parent, key = (
            node,
            (list(node) if isinstance(node, dict) else range(len(node)))[step % len(node)],
        )
        node = parent[key]
    if value is ...:
        del parent[key]
    else:
        parent[key] = value
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder), {"result.json": json.dumps(document)})
        done = cli("advise", folder, "--draws", 20, "--no-report")
        assert done.status in (0, 3) or "error: " in done.err
