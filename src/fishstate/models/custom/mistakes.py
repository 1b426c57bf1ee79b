"""A trial of a user's model, which puts what goes wrong in the user's own terms."""

import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from fishstate.errors import InputError, listing, unknown
from fishstate.inference.symbolic import Array
from fishstate.modelling import univariate, writing
from fishstate.modelling.axes import EquationError
from fishstate.modelling.plates import Kind, Numbers
from fishstate.models.custom.declarations import declared
from fishstate.models.custom.density import Density, symbols_of
from fishstate.models.custom.statements import Method, Statement, statements

_NOT_THE_USERS = (
    str(Path(writing.__file__).parents[1]),
    "site-packages",
    "contextlib.py",
    "functools.py",
    ".pyx",
    ".pxi",
)
_SIGNATURES = {
    Method.OBSERVE: "observe(self, row)",
    Method.FIRST: "first(self, now)",
    Method.STEP: "step(self, last, now)",
    Method.EFFECTS: "effects(self, row)",
}
_PRIVATE_NAMES = {
    "Quantity|Column|Lookup|Probability": "a value of the model",
    "Law": "a distribution",
    "Pattern": "a pattern of correlations",
    "Row": "a row",
}


@contextmanager
def in_users_terms(model: writing.Model) -> Iterator[None]:
    """Turn whatever a user's equations raise into an `InputError` that shows the line."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        users_frames = [f for f in frames if not any(part in f.filename for part in _NOT_THE_USERS)]
        place, line = type(model).__name__, ""
        if users_frames:
            frame = users_frames[-1]
            line = frame.line or ""
            place += f".{frame.name}, line {frame.lineno}"
            if line:
                place += f" ({line})"
        raise InputError(f"{place}: {_explained(error, model, line)}") from error


def _explained(error: BaseException, model: writing.Model, line: str) -> str:
    """The likely cause of an `error` that this `line` of a user's equations raised."""
    text, states = str(error), declared(model, writing.State)
    for name in re.findall(r"\bself\.(\w+)\b", line):
        if name in states:
            return f"{name} has a value in each year, so write now.{name} or last.{name}."
    if isinstance(error, EquationError):
        return text
    if isinstance(error.__cause__, EquationError):
        return str(error.__cause__)
    if isinstance(error, RecursionError):
        return "a method asks for its own value. If it has the name of a column, rename it."
    if isinstance(error, AttributeError) and isinstance(error.obj, writing.Model):
        known = unknown("parameter or method", error.name, declared(model, writing.Declaration))
        return f"{known} A column of the data belongs to a row, as in row.{error.name}."
    for method, signature in _SIGNATURES.items():
        if isinstance(error, TypeError) and re.search(rf"\.{method}\(\) (takes|missing)", text):
            return f"{method} has the wrong arguments. Write def {signature}."
    if re.match(r"(Gamma|Beta)\(\) ", text):
        return "write Gamma(mean, shape=...) or Beta(mean, precision=...), naming the second."
    if "'method'" in text or "'function'" in text:
        return "a method is used as a value. Write now.NAME for its value in a row, or call it."
    is_about_an_index = re.search(
        r"arrays used as indices|only integers, slices|Lookup|Column", text
    )
    if is_about_an_index and isinstance(error, IndexError | KeyError):
        return (
            "a list or an array of NumPy's own cannot be indexed by the data. Write "
            "stack(values)[row.column], which counts from 0, or add a column to the data."
        )
    for names, words in _PRIVATE_NAMES.items():
        text = re.sub(rf"'?\b({names})\b'?( object)?", words, text)
    return f"{type(error).__name__}: {text}"


def require_possible_data(density: Density) -> None:
    """Each observation must be one that its distribution can give."""
    for statement in density.observed:
        assert statement.observations
        values, seen = statement.observations.values, statement.observations.seen
        with np.errstate(invalid="ignore"):
            wrong = np.flatnonzero((seen & ~statement.law.support.holds(values)).any(axis=1))
        if wrong.size:
            raise InputError(
                f"as {statement.law.name}, the values of {statement.name} "
                f"{statement.law.support.words}. They break that in "
                f"{statement.scope.plate.in_words(wrong)}. Correct them, or use another "
                "distribution."
            )
    if not any(len(statement.rows) for statement in density.observed):
        names = listing(statement.name for statement in density.observed)
        raise InputError(f"there are no values of {names} to fit. A LogNormal needs some above 0.")


def require_finite(density: Density, x: Array) -> None:
    """At the start, the density must be finite, and the same on symbols as on numbers."""
    layout = density.layout
    with np.errstate(all="ignore"), in_users_terms(layout.model):
        on_numbers = statements(layout, partial(Numbers, layout.parameters, x, layout.start))
        for traced, statement in zip(density.statements, on_numbers, strict=True):
            if not len(statement.rows):
                continue
            _require_enough_trials(statement)
            costs = density.graphs[traced].values(x, layout.start)[:, 0]
            numeric_costs = np.broadcast_to(statement.cost(), (1, statement.scope.plate.length, 1))[
                0, statement.rows, 0
            ]
            if (wrong := statement.rows[~np.isfinite(costs + numeric_costs)]).size:
                raise InputError(
                    f"the density of {statement.subject} is not finite at the starting values, in "
                    f"{statement.scope.plate.in_words(wrong)}. "
                    f"{_likely_cause(density, traced, wrong)}"
                )
            if not np.allclose(costs, numeric_costs, rtol=1e-7, atol=1e-6):
                raise InputError(
                    f"the equations of {statement.subject} give one answer on numbers and another "
                    "on symbols. They must draw no random numbers, and change nothing outside "
                    "themselves."
                )


def _require_enough_trials(statement: Statement) -> None:
    if not isinstance(statement.distribution, univariate.Binomial):
        return
    trials = statement.distribution.trials
    is_wrong = (statement.seen > 0) & ((statement.value > trials) | (trials % 1 > 0))
    if (wrong := np.flatnonzero(is_wrong.any(axis=(0, 2)))).size:
        raise InputError(
            f"in {statement.scope.plate.in_words(wrong)}, the trials of {statement.name} are too "
            "few, or no whole number. Correct the data, and check the order: "
            "Binomial(trials, probability)."
        )


def _likely_cause(density: Density, statement: Statement, rows: np.ndarray) -> str:
    """Why the density of a statement may not be finite in these `rows`."""
    blank = {
        source.key[0]: None  # type: ignore[index]
        for _, source, k in symbols_of(statement.scope).sources(density.costs[statement])
        if source.kind is Kind.DATA and np.isnan(source.table[rows, k]).any()
    }
    if blank:
        return (
            f"It needs {listing(blank)}, which is blank there. Fill that in, or leave out what "
            "depends on it."
        )
    if statement.law.name == "Density":
        return "One Density of several entries needs all of them, and a start where it is finite."
    return (
        "Look for a mean or sd that is not above 0 where it must be, a probability outside 0 to 1, "
        "a label that an array does not have, or a poor start."
    )
