"""A scalar graph evaluated for many rows at once by NumPy.

CasADi interprets a graph one operation and one row at a time. Here the operations of one kind that
are ready together run as a single NumPy call over all rows, which is several times as quick.
"""

import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from fishstate.inference.symbolic import Array, Index

_UFUNCS: list[Any] = [np.multiply, np.divide, np.add, np.subtract]
_UFUNCS += [np.exp, np.log, np.sqrt, np.expm1, np.log1p]
_UFUNCS += [np.power, np.fmin, np.fmax, np.less_equal, np.less, np.equal]
_CONSTANT, _INPUT, _OUTPUT = -1, -2, -3
_FIRST, _SECOND, _ZERO, _ONE = range(4)
_OF_TWO = ("pow(@,@)", "fmin(@,@)", "fmax(@,@)", "(@<=@)", "(@<@)", "(@==@)")
_FORMS = {
    "@ = (@*@);": (0, _FIRST, _SECOND),
    "@ = sq(@);": (0, _FIRST, _FIRST),
    "@ = (@/@);": (1, _FIRST, _SECOND),
    "@ = inverse(@);": (1, _ONE, _FIRST),
    "@ = (@+@);": (2, _FIRST, _SECOND),
    "@ = twice(@);": (2, _FIRST, _FIRST),
    "@ = (@-@);": (3, _FIRST, _SECOND),
    "@ = (-@);": (3, _ZERO, _FIRST),
    **{
        f"@ = {name}(@);": (k, _FIRST, _FIRST)
        for k, name in enumerate(("exp", "log", "sqrt", "expm", "logp"), start=4)
    },
    **{f"@ = {form};": (k, _FIRST, _SECOND) for k, form in enumerate(_OF_TWO, start=9)},
    "@ = constant;": (_CONSTANT, _ZERO, _ZERO),
    "@ = input[][];": (_INPUT, _ZERO, _ZERO),
    "output[][] = @;": (_OUTPUT, _SECOND, _SECOND),
}
"""By a line of CasADi's listing less its digits: the kind of operation, and its operands."""
_RENAMED = {"(2.*@": "twice(@", "(1./@": "inverse(@", "expm1": "expm", "log1p": "logp"}
_DIGITS = b"0123456789"
_ONLY_DIGITS = bytes(code if code in _DIGITS else 32 for code in range(256))
_MOST_CELLS = 2**22
"""Operations times rows that are held at once."""


@dataclass(frozen=True)
class Schedule:
    """A graph as steps over a table that has a row for each of its operations.

    Attributes:
        constants: The values of the first rows. The inputs' entries come next, in order.
        steps: A function, the rows of all its first and then second operands, and those it fills.
        outputs: For each output, the row of each entry.
    """

    size: int
    constants: Array
    input_sizes: list[int]
    steps: list[tuple[Any, Index, slice]]
    outputs: list[Index]


def _listing(graph: ca.Function) -> tuple[Any, Any] | None:
    """Each operation's row of `_FORMS` and its three numbers; None if one is of no known form."""
    text = graph.str(True).partition("Algorithm:\n")[2].strip()
    text = re.sub(r"= [-0-9][^;]*;", "= constant;", text)
    for old, new in _RENAMED.items():
        text = text.replace(old, new)
    raw, known = text.encode(), {form.encode(): k for k, form in enumerate(_FORMS)}
    forms = np.array([known.get(line, -1) for line in raw.translate(None, _DIGITS).split(b"\n")])
    if len(forms) != graph.n_instructions() or forms.min() < 0:
        return None
    counts = np.array([form.count("@") + form.count("[") for form in _FORMS])[forms]
    numbers = np.fromstring(raw.translate(_ONLY_DIGITS) + b" 0 0", np.intp, sep=" ")
    places = (counts.cumsum() - counts)[:, None] + np.arange(3)
    return np.array(list(_FORMS.values()))[forms], numbers[places]


def scheduled(graph: ca.Function) -> Schedule | None:
    """For a graph with dense columns as inputs and outputs. None if CasADi must evaluate it."""
    if (listing := _listing(graph)) is None:
        return None
    (kinds, *sides), numbers = listing[0].T, listing[1]
    count, is_output = len(kinds), kinds == _OUTPUT
    lines = np.arange(count)
    # An operand names a register, which stands for the last line that wrote to it.
    writes = np.sort((numbers[:, 0] * count + lines)[~is_output])
    read = [writes[writes.searchsorted(numbers[:, k] * count + lines) - 1] % count for k in (1, 2)]
    first, second = (np.choose(side, [*read, count, count + 1]) for side in sides)

    # The kinds take turns, and each operation runs in the first turn after its operands.
    cycle, turns = len(_UFUNCS), [-1] * (count + 2)
    for line, kind, a, b in zip(
        *(v[kinds >= 0].tolist() for v in (lines, kinds, first, second)), strict=True
    ):
        ready = (turns[a] if turns[a] > turns[b] else turns[b]) + 1
        turns[line] = ready + (kind - ready) % cycle

    constants, sizes = lines[kinds == _CONSTANT], [graph.nnz_in(k) for k in range(graph.n_in())]
    starts, is_input = len(constants) + 2 + np.cumsum([0, *sizes]), kinds == _INPUT
    order = lines[kinds >= 0][np.argsort(np.array(turns[:count])[kinds >= 0], kind="stable")]
    rows = np.zeros(count + 2, np.intp)
    rows[[count, count + 1, *constants]] = np.arange(starts[0])
    rows[:count][is_input] = starts[numbers[is_input, 1]] + numbers[is_input, 2]
    rows[order] = starts[-1] + np.arange(len(order))

    left, right, steps = rows[first[order]], rows[second[order]], []
    ends = np.flatnonzero(np.diff(np.array(turns)[order], prepend=-1, append=-1)).tolist()
    for start, end in pairwise(ends):
        function = _UFUNCS[kinds[order[start]]]
        operands = np.concatenate([left[start:end], right[start:end]][: function.nin])
        steps.append((function, operands, slice(starts[-1] + start, starts[-1] + end)))
    outputs = [np.zeros(graph.nnz_out(k), np.intp) for k in range(graph.n_out())]
    for k, output in enumerate(outputs):
        writes_output = is_output & (numbers[:, 0] == k)
        output[numbers[writes_output, 1]] = rows[first[writes_output]]
    values = np.array([0, 1, *map(graph.instruction_constant, constants.tolist())], float)
    return Schedule(int(starts[-1]) + len(order), values, sizes, steps, outputs)


class Vectorised:
    """A `Schedule` run on `count` rows. It is called like the `Compiled` of a mapped graph."""

    def __init__(self, schedule: Schedule, count: int) -> None:
        batches = -(-count // max(_MOST_CELLS // schedule.size, 32))
        self._width, self._count, self._schedule = -(-count // batches), count, schedule
        self._table = table = np.empty((schedule.size, self._width))
        table[: len(schedule.constants)] = schedule.constants[:, None]
        ends = (len(schedule.constants) + np.cumsum([0, *schedule.input_sizes])).tolist()
        self._places = [table[start:end].T for start, end in pairwise(ends)]
        self.inputs = [np.zeros((count, size)) for size in schedule.input_sizes]
        self.outputs = [np.zeros((count, len(rows))) for rows in schedule.outputs]
        longest = max((len(operands) for _, operands, _ in schedule.steps), default=0)
        gathered, self._steps = np.empty((longest, self._width)), []
        for function, operands, rows in schedule.steps:
            buffer, half = gathered[: len(operands)], len(operands) // 2
            parts = (buffer[:half], buffer[half:]) if function.nin == 2 else (buffer,)
            self._steps.append((operands, buffer, function, (*parts, table[rows])))

    def __call__(self, *arguments: ArrayLike | None) -> list[Array]:
        for array, argument in zip(self.inputs, arguments, strict=False):
            if argument is not None:
                array[...] = argument
        take = self._table.take
        for start in range(0, self._count, self._width):
            start = min(start, self._count - self._width)
            batch = slice(start, start + self._width)
            for place, array in zip(self._places, self.inputs, strict=True):
                place[...] = array[batch]
            with np.errstate(all="ignore"):
                for operands, gathered, function, parts in self._steps:
                    take(operands, 0, gathered, "clip")
                    function(*parts)
            for array, rows in zip(self.outputs, self._schedule.outputs, strict=True):
                array[batch] = take(rows, 0).T
        return self.outputs
