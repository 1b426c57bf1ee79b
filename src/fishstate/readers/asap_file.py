"""The fields of an ASAP3 file: a stream of numbers whose order alone gives their meaning."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fishstate import limits
from fishstate.data.table import Array
from fishstate.errors import InputError
from fishstate.readers.numbers import decimal_mark, to_number

_CHECK_VALUE = "-23456"
_MISCOUNT = "Look for a row or value too many or too few above it, or a wrong count in the header."
PHASES = (
    *("first-year F", "changes in F", "recruitment", "first-year numbers", "catchability"),
    *("changes in catchability", "the stock-recruit scale", "steepness"),
)
UNKNOWN_CV = 100.0
"""What ASAP puts in place of a CV of 0 or less, so that the value all but drops out."""


@dataclass(frozen=True)
class AsapFile:
    """Every field by name, as the file has it. Pointers and ages count from 1."""

    years: NDArray[np.int64]
    names: list[str]
    fields: dict[str, Any]

    def __getitem__(self, key: str) -> Any:
        return self.fields[key]


def log_sd(cv: Array, weight: Array | float) -> Array:
    """The sd of a lognormal term that has this CV, and whose log-likelihood has this lambda.

    Its square is log(1 + CV²) / lambda, and at most log(1 + `UNKNOWN_CV`²).
    """
    variance = np.log1p(np.where(cv <= 0, UNKNOWN_CV, cv) ** 2) / weight
    return np.asarray(np.sqrt(np.minimum(variance, np.log1p(UNKNOWN_CV**2))))


def weighted_cv(cv: Array, weight: float) -> Array:
    """The CV that, with no lambda, weighs a value as the file's CV and lambda do."""
    if weight == 1:
        return np.where(cv <= 0, UNKNOWN_CV, cv)
    return np.asarray(np.sqrt(np.expm1(log_sd(cv, max(weight, 0.0)) ** 2)))


def parse(text: str) -> AsapFile:
    stream = _Stream(text)
    one = stream.one
    years = one("the number of years", 1, limits.YEARS)
    first_year = one("the first year", 0, 9999)
    ages = one("the number of ages", 2, limits.AGES)
    fleets = one("the number of fleets", 1, limits.SERIES)
    blocks = one("the number of selectivity blocks", 1, limits.YEARS)
    indices = one("the number of indices", 0, limits.SERIES)
    fields: dict[str, Any] = {}

    def numbers(what: str, *shape: int) -> None:
        fields[what] = stream.take(what, *shape)

    def codes(what: str, count: int, low: int, high: int) -> None:
        fields[what] = stream.whole(what, count, low, high)

    numbers("natural mortality", years, ages)
    codes("the fecundity option", 1, 0, 1)
    numbers("the time of spawning")
    numbers("maturity", years, ages)
    numbers("weights", one("the number of weight matrices", 1, 4 * limits.SERIES), years, ages)
    numbers("weight pointers", fleets + 2, 2)
    codes("selectivity blocks", fleets * years, 1, blocks)
    codes("fleet selectivity types", blocks, 1, 3)
    numbers("fleet selectivity", blocks, ages + 6, 4)
    codes("fleet ages", 2 * fleets, 1, ages)
    codes("the ages of mean F", 2, 1, ages)
    numbers("the weighting of mean F")
    numbers("the flag for likelihood constants")
    numbers("release mortality", fleets)
    numbers("catch", fleets, years, ages + 1)
    numbers("discards", fleets, years, ages + 1)
    numbers("proportions released", fleets, years, ages)
    # An index that is not in use may hold any code, so these are checked index by index.
    numbers("index options", 10, indices)
    numbers("index selectivity", indices, ages + 6, 4)
    numbers("index data", indices, years, ages + 4)
    for subject in PHASES:
        numbers(f"the phase of {subject}")
    numbers("recruitment CVs", years)
    numbers("index lambdas", indices)
    numbers("catch and discard lambdas", 2, fleets)
    numbers("catch and discard CVs", 2, years, fleets)
    numbers("catch and discard sample sizes", 2, years, fleets)
    # Each penalty is its lambdas and then its CVs.
    numbers("the penalty on first-year F", 2, fleets)
    numbers("the penalty on changes in F", 2, fleets)
    numbers("the penalty on first-year numbers", 2, 1)
    numbers("the lambda of recruitment")
    numbers("the penalty on catchability", 2, indices)
    numbers("the penalty on changes in catchability", 2, indices)
    numbers("the penalty on steepness", 2, 1)
    numbers("the penalty on the stock-recruit scale", 2, 1)
    numbers("initial numbers", 1 + ages)
    numbers("initial F", fleets)
    numbers("initial catchability", indices)
    numbers("the initial stock-recruit scale", 2)
    numbers("initial steepness")
    numbers("the maximum F")
    numbers("the flag to ignore guesses")
    numbers("projection options", 1 + fleets)
    ahead = one("the final year of projection", 0, 20_000) - (first_year + years - 1)
    numbers("projections", max(ahead, 0), 5)
    numbers("MCMC and export options", 9)
    stream.finish()
    return AsapFile(first_year + np.arange(years), stream.names, fields)


class _Stream:
    """The numbers up to the check value, handed out in order, and the names after it."""

    def __init__(self, text: str) -> None:
        self._words: list[tuple[int, str]] = []
        self._next = 0
        self.names: list[str] = []
        lines = enumerate(text.split("\n"), start=1)
        for number, line in lines:
            words = line.partition("#")[0].split()
            limits.require_within(len(self._words) + len(words), limits.CELLS, "values")
            self._words += [(number, word) for word in words]
            if _CHECK_VALUE in words:
                break
        for _, line in lines:
            if name := " ".join(line.strip().removeprefix("#$").partition("#")[0].split()):
                self.names.append(name)
        has_comma = any("," in word for _, word in self._words)
        self._decimal = decimal_mark(self._words) if has_comma else "."

    def take(self, what: str, *shape: int) -> Array:
        """The next values; NaN stands for -999."""
        count = math.prod(shape)
        if self._next + count > len(self._words):
            raise InputError(
                f"the file ends at {what}, which needs {count:,} value(s). It is cut short, has a "
                "wrong count in its header, or is not an ASAP3 file."
            )
        values = []
        for line, word in self._words[self._next : self._next + count]:
            if (value := to_number(word, self._decimal)) is None:
                raise InputError(
                    f"line {line}: found {word[:40]!r} in {what}, but an ASAP3 file needs a number "
                    "here. Start a comment with #."
                )
            values.append(value)
        self._next += count
        return np.reshape(np.array(values, dtype=float), shape)

    def whole(self, what: str, count: int, low: int, high: int) -> NDArray[np.int64]:
        """The next values, which are counts or codes from `low` to `high`."""
        values = self.take(what, count)
        is_valid = (values >= low) & (values <= high) & (values == np.round(values))
        if not is_valid.all():
            line, word = self._words[self._next - count + int(np.argmin(is_valid))]
            raise InputError(
                f"line {line}: found {word[:40]} for {what}, but it must be a whole number from "
                f"{low} to {high}. {_MISCOUNT if self._next > 6 else 'Correct the header.'}"
            )
        return values.astype(np.int64)

    def one(self, what: str, low: int, high: int) -> int:
        return int(self.whole(what, 1, low, high)[0])

    def finish(self) -> None:
        self.take("the check value", 1)
        line, word = self._words[self._next - 1]
        if word != _CHECK_VALUE:
            raise InputError(
                f"line {line}: found {word[:40]} where the check value {_CHECK_VALUE} belongs. "
                + _MISCOUNT
            )
