"""What the tests share: the reference data, and a way to run the command line."""

import contextlib
import io
import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import fishstate
from fishstate.cli.main import main
from fishstate.data.stock import BIOLOGY
from fishstate.results.codec import to_json

ROOT = Path(__file__).parent.parent
EXAMPLES = Path(fishstate.__file__).parent / "examples"
SHARED = ROOT.parent / "shared"


def shared(name):
    """A path in the reference data. The test is skipped where they are absent."""
    if not SHARED.is_dir():
        pytest.skip("the reference data in ../shared are not here")
    return SHARED / name


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


def cli(*words):
    """Run a command in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(word) for word in words])
    return Outcome(status, out.getvalue(), err.getvalue())


def numerical_gradient(function, x, step=1e-5):
    """Central differences of a scalar function."""
    shifts = step * np.eye(len(x))
    return np.array([(function(x + s) - function(x - s)) / (2 * step) for s in shifts])


def assert_same_result(found, expected):
    """Every number, table and setting of two results is equal."""
    assert to_json(found, whole=False) == to_json(expected, whole=False)
    assert (type(found), found.data, found.settings) == (
        type(expected),
        expected.data,
        expected.settings,
    )
    assert found.summary() == expected.summary()


def drawn_numbers(population):
    """A forecast's numbers by draw and age."""
    return population.fished(population.recent_fishing).numbers[:, 0].T


def older_by(stock, years):
    """The stock with every age renumbered."""

    def moved(table):
        return table and type(table)(table.first_year, list(table.ages + years), table.values)

    def source(item):
        return replace(item, at_age=moved(item.at_age), weights=moved(item.weights))

    biology = {name: moved(getattr(stock, name)) for name in (*BIOLOGY, "january_weights")}
    sources = {"catch": [*map(source, stock.catch)], "surveys": [*map(source, stock.surveys)]}
    return replace(stock, defaults={}, **biology, **sources)
