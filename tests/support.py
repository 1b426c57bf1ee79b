"""What the tests share: the reference data, and a way to run the command line."""

import contextlib
import io
import json
import os
import signal
import threading
import time
from dataclasses import dataclass, replace
from functools import cache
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


@cache
def cod():
    return fishstate.fit(shared("data/stocks/cod"), fishstate.StateSpace(fbar_ages=(2, 4)))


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


@contextlib.contextmanager
def losing_a_worker(folder, after, of):
    """The address of a cluster on loopback, which loses a worker once so many tasks are done."""
    distributed, killed = pytest.importorskip("distributed"), []
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    ) as cluster:
        victim = next(iter(cluster.workers.values())).pid

        def kill_when_under_way():
            for _ in range(6000):
                lines = sum(path.read_bytes().count(b"\n") for path in folder.glob("*.jsonl"))
                if lines >= after:
                    os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
                    killed.append(lines)
                    return
                time.sleep(0.01)

        killer = threading.Thread(target=kill_when_under_way)
        killer.start()
        yield cluster.scheduler_address
        killer.join()
    assert killed[0] < of
