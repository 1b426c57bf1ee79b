"""An ASAP3 ``.dat`` file: a stream of numbers whose order alone gives their meaning."""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fishstate import limits
from fishstate.data.fleets import Fleet, Survey
from fishstate.data.stock import Stock
from fishstate.data.table import Array, YearTable
from fishstate.errors import InputError, listing, located, spans
from fishstate.readers.numbers import decimal_mark, to_number
from fishstate.readers.text import read_text

_CHECK_VALUE = "-23456"
_MISCOUNT = "Look for a row or value too many or too few above it, or a wrong count in the header."
_BY_AGE, _LOGISTIC = 1, 2


def read_asap(path: str | os.PathLike[str]) -> Stock:
    """The stock in an ASAP3 file, with its selectivity and ages of mean F as ``defaults``."""
    path = Path(path)
    text = read_text(path)
    with located(path), np.errstate(all="ignore"):
        return _Builder(_parse(_Stream(text))).stock(path.stem)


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
        for k in np.flatnonzero(~is_valid)[:1]:
            line, word = self._words[self._next - count + k]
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


@dataclass(frozen=True)
class _File:
    """The sections that are used, as the file has them. Pointers and ages count from 1."""

    first_year: int
    names: list[str]
    sections: dict[str, Any]

    def __getitem__(self, key: str) -> Any:
        return self.sections[key]


def _parse(stream: _Stream) -> _File:
    take, whole, one = stream.take, stream.whole, stream.one
    years = one("the number of years", 1, limits.YEARS)
    first_year = one("the first year", 0, 9999)
    ages = one("the number of ages", 2, limits.AGES)
    fleets = one("the number of fleets", 1, limits.SERIES)
    blocks = one("the number of selectivity blocks", 1, limits.YEARS)
    indices = one("the number of indices", 0, limits.SERIES)
    got: dict[str, Any] = {}

    def numbers(what: str, *shape: int) -> None:
        got[what] = take(what, *shape)

    def codes(what: str, count: int, low: int, high: int) -> None:
        got[what] = whole(what, count, low, high)

    numbers("natural mortality", years, ages)
    codes("the fecundity option", 1, 0, 1)
    numbers("the time of spawning", 1)
    numbers("maturity", years, ages)
    matrices = one("the number of weight matrices", 1, 4 * limits.SERIES)
    numbers("weights", matrices, years, ages)
    numbers("weight pointers", 2 * fleets + 4)
    codes("selectivity blocks", fleets * years, 1, blocks)
    codes("fleet selectivity types", blocks, 1, 3)
    numbers("fleet selectivity", blocks, ages + 6, 4)
    codes("fleet ages", 2 * fleets, 1, ages)
    codes("the ages of mean F", 2, 1, ages)
    numbers("the weighting of mean F", 1)
    take("release mortality", 1 + fleets)
    numbers("catch", fleets, years, ages + 1)
    numbers("discards", fleets, years, ages + 1)
    take("proportions released", fleets, years, ages)
    # An index that is not in use may hold any code, so these are checked index by index.
    numbers("index options", 10, indices)
    numbers("index selectivity", indices, ages + 6, 4)
    numbers("index data", indices, years, ages + 4)
    take("phases and recruitment CVs", 8 + years)
    numbers("lambdas", indices + fleets)
    take("discard lambdas", fleets)
    numbers("catch CVs and sample sizes", 4, years, fleets)
    take("penalties", 4 * fleets + 3 + 4 * indices + 4)
    take("initial guesses", 1 + ages + fleets + indices + 5)
    take("projection options", 1 + fleets)
    ahead = one("the final year of projection", 0, 20_000) - (first_year + years - 1)
    take("projections", max(ahead, 0), 5)
    take("MCMC and export options", 9)
    stream.finish()
    return _File(first_year, stream.names, got)


class _Builder:
    """Turns the sections into a `Stock`, noting what it leaves out."""

    def __init__(self, file: _File) -> None:
        self.file = file
        self.years = file.first_year + np.arange(len(file["maturity"]))
        self.ages = np.arange(1, file["maturity"].shape[1] + 1)
        self.notes: list[str] = []
        self.defaults: dict[str, Any] = {"fbar_ages": sorted(file["the ages of mean F"].tolist())}

    def stock(self, name: str) -> Stock:
        file, count = self.file, len(self.file["catch"])
        names = self._names(count, len(file["index data"]))
        fleets = [self._fleet(k, names[k]) for k in range(count)]
        self.defaults["selectivity"] = self._fleet_selectivity()
        in_use = file["index options"][9] > 0
        surveys = [self._survey(int(k), names[count + k]) for k in np.flatnonzero(in_use)]
        if unused := [names[count + k] for k in np.flatnonzero(~in_use)]:
            self.notes.append(f"The file turns off index {listing(unused)}: left out.")
        self._note_unused(in_use)
        weights = self._weights(file["weight pointers"][-2], "spawning biomass")
        if file["the fecundity option"][0] == 1:
            self.notes.append("Fecundity option 1: spawning biomass counts mature fish, unweighed.")
            weights = weights.holding(np.ones_like(weights.values))
        spawning = float(file["the time of spawning"][0])
        stock = Stock(
            fleets,
            natural_mortality=self._table(file["natural mortality"]),
            maturity=self._table(file["maturity"]),
            stock_weights=weights,
            surveys=surveys,
            f_before_spawning=spawning,
            m_before_spawning=spawning,
            name=name,
            defaults=self.defaults,
            notes=self.notes,
            excluded=unused,
        )
        # Only now are the gaps in the weights filled, through which numbers meet their total.
        in_weight = file["index options"][1][in_use] == 1
        return replace(
            stock,
            catch=tuple(replace(f, at_age=_scaled(f, False, True)) for f in stock.catch),
            surveys=tuple(
                replace(s, at_age=_scaled(s, weighed, s.total_in == "weight")) if s.at_age else s
                for s, weighed in zip(stock.surveys, in_weight, strict=True)
            ),
        )

    def _table(self, values: Array) -> YearTable:
        return YearTable(self.years[0], self.ages.tolist(), values)

    def _names(self, fleets: int, indices: int) -> list[str]:
        names = [f"fleet {k + 1}" for k in range(fleets)]
        names += [f"index {k + 1}" for k in range(indices)]
        if len(self.file.names) != len(names):
            if self.file.names:
                self.notes.append("The names at the end do not match the counts: not used.")
            return names
        names = []
        for k, name in enumerate(self.file.names):
            while name in names or (name == "catch" and k >= fleets):
                name += f" ({k + 1})"
            names.append(name)
        return names

    def _weights(self, pointer: float, user: str) -> YearTable:
        """A weight matrix. A zero is a gap, unless that age weighs nothing in every year."""
        matrices = self.file["weights"]
        if pointer not in range(1, len(matrices) + 1):
            raise InputError(
                f"the weight pointer of {user} is {pointer:g}, but there are {len(matrices)} "
                "weight matrices. Correct the pointer."
            )
        values = matrices[int(pointer) - 1]
        return self._table(np.where((values == 0) & (values > 0).any(axis=0), np.nan, values))

    def _annual(self, total: Array, cv: Array, size: Array) -> YearTable:
        cv = np.where((cv > 0) & (total > 0), cv, np.nan)
        size = np.where(total > 0, np.where(size > 0, size, 0.0), np.nan)
        columns = ("total", "cv", "sample_size")
        return YearTable(self.years[0], columns, np.column_stack([total, cv, size]))

    def _composition(self, name: str, values: Array, total: Array, size: Array) -> Array:
        """Amounts at age, blank in years that have no sample, no total or only one age."""
        values = np.where(values > 0, values, 0.0)
        usable = (size > 0) & (total > 0) & ((values > 0).sum(axis=1) >= min(2, values.shape[1]))
        if (lost := self.years[values.any(axis=1) & ~usable]).size:
            self.notes.append(
                f"{name}: the ages of {spans(lost)} are left out, for want of a total, a sample "
                "size or a second age."
            )
        return np.where(usable[:, None], values, np.nan)

    def _fleet(self, k: int, name: str) -> Fleet:
        data, (cv, _, size, _) = self.file["catch"][k], self.file["catch CVs and sample sizes"]
        total = np.where(data[:, -1] >= 0, data[:, -1], np.nan)
        values = data[:, :-1] * self._fished_ages(k)
        if len(self.file["catch"]) == 1:
            numbers = self._composition(name, values, total, size[:, k])
        else:  # the sum of the fleets needs these numbers, however little they weigh as a sample
            is_given = (total > 0) & (values > 0).any(axis=1)
            numbers = np.where(is_given[:, None], np.where(values > 0, values, 0.0), np.nan)
        numbers[total == 0] = 0
        weights = self._weights(self.file["weight pointers"][2 * k], name)
        annual = self._annual(total, cv[:, k], size[:, k])
        return Fleet(name, self._table(numbers), weights=weights, annual=annual)

    def _fished_ages(self, k: int) -> NDArray[np.bool_]:
        first, last = self.file["fleet ages"].reshape(2, -1)[:, k]
        if first > last:
            raise InputError(f"fleet {k + 1} starts at age {first}, after its end age. Swap them.")
        return np.asarray((self.ages >= first) & (self.ages <= last))

    def _survey(self, k: int, name: str) -> Survey:
        options, data = self.file["index options"][:, k], self.file["index data"][k]
        unit, age_unit, pointer, month, link, form, first, last, has_ages, _ = options
        place = f"index {k + 1} ({name})"
        if not np.array_equal(data[:, 0], self.years):
            raise InputError(f"{place} must have a row for each of {spans(self.years)}, in order.")
        if first not in self.ages or last not in self.ages or first > last:
            raise InputError(
                f"{place} runs from age {first:g} to {last:g}. Use ages in {spans(self.ages)}."
            )
        if unit not in (1, 2) or (has_ages > 0 and age_unit not in (1, 2)):
            raise InputError(f"{place}: its units must be 1 (weight) or 2 (numbers).")
        if month == -1:
            self.notes.append(f"{name} is a mean over the year: taken at mid-year.")
        elif not 0 <= month <= 13:
            raise InputError(f"{place}: its month is {month:g}. Use 1 to 12, or -1 for the mean.")
        seen = (self.ages >= first) & (self.ages <= last)
        total, size = np.where(data[:, 1] > 0, data[:, 1], np.nan), data[:, -1]
        values = np.full((len(total), seen.sum()), np.nan)
        if first == last:  # an index of one age is that age's own series
            values = total[:, None]
        elif has_ages > 0:
            values = self._composition(name, data[:, 3:-1][:, seen], total, size)
        is_aged = bool(np.isfinite(values).any())
        if link > 0 and len(self.file["catch"]) == 1 and (is_aged or seen.all()):
            pattern: Any = "fishery"
        elif link > 0 or first == last:
            pattern = "by-age" if is_aged else seen.astype(float).tolist()
            if first < last:
                self.notes.append(f"{name}: its link to one fleet's selectivity is not kept.")
        else:
            pattern = self._pattern(place, form, self.file["index selectivity"][k], seen, is_aged)
        self.defaults.setdefault("index_selectivity", {})[name] = pattern
        is_weighed = unit == 1 or (is_aged and age_unit == 1)
        return Survey(
            name,
            YearTable(self.years[0], self.ages[seen].tolist(), values) if is_aged else None,
            timing=0.5 if month == -1 else max(month - 1, 0) / 12,
            annual=self._annual(total, data[:, 2], size * (is_aged and first < last)),
            total_in="weight" if unit == 1 else "numbers",
            weights=self._weights(pointer, place) if is_weighed else None,
        )

    def _fleet_selectivity(self) -> dict[str, Any]:
        """The pattern of each block by its first year. Summed fleets change when any does."""
        blocks = self.file["selectivity blocks"].reshape(-1, len(self.years))
        starts = [0, *np.flatnonzero(np.diff(blocks).any(axis=0)) + 1]
        if len(blocks) > 1:
            return {str(self.years[k]): "by-age" for k in starts}
        if len(set(blocks[0])) < len(starts):
            self.notes.append("A selectivity block comes back later: each spell is its own block.")
        forms, rows = self.file["fleet selectivity types"], self.file["fleet selectivity"]
        return {
            str(self.years[k]): self._pattern(
                f"selectivity block {b}", forms[b - 1], rows[b - 1], self._fished_ages(0), True
            )
            for k, b in zip(starts, blocks[0, starts], strict=True)
        }

    def _pattern(
        self, place: str, form: float, rows: Array, seen: NDArray[np.bool_], is_aged: bool
    ) -> Any:
        """A selectivity as the catch-at-age model takes it. Without ages it is held as given."""
        if form not in (1, 2, 3):
            raise InputError(f"{place}: its selectivity type is {form:g}, but must be 1, 2 or 3.")
        own = {_BY_AGE: slice(-6), _LOGISTIC: slice(-6, -4)}.get(int(form), slice(-4, None))
        values, free = rows[own, 0], (rows[own, 1] > 0) & is_aged
        if form != _BY_AGE:
            if free.any() and form != _LOGISTIC:
                self.notes.append(f"In {place}, selectivity by age replaces the double logistic.")
            if free.any():
                return "logistic" if form == _LOGISTIC else "by-age"
            curves = 1 / (1 + np.exp((values[::2, None] - self.ages) / values[1::2, None]))
            values = curves[0] * (1 - curves[1:]).prod(axis=0)
            values, free = values / values.max(), np.zeros_like(seen)
        values, free = np.where(seen, values, 0.0), free & seen
        if not (values[~free] >= 0).all() or not (free.any() or values.any()):
            raise InputError(f"{place}: its fixed selectivity is negative, missing or all zero.")
        return ["free" if f else float(value) for f, value in zip(free, values, strict=True)]

    def _note_unused(self, in_use: NDArray[np.bool_]) -> None:
        file = self.file
        if (file["discards"][..., -1] > 0).any():
            self.defaults["unused_discards"] = True
            self.notes.append("The file's discards are not used. Add the dead ones as a fleet.")
        if file["the weighting of mean F"][0] != 1:
            self.notes.append("The file weights mean F by numbers or biomass: here it is plain.")
        counted = np.concatenate([in_use, np.ones(len(file["catch"]), dtype=bool)])
        if (file["lambdas"][counted] != 1).any():
            self.notes.append(
                "The lambdas of catch and indices are not used: their CVs weigh them."
            )


def _scaled(source: Fleet | Survey, ages_in_weight: bool, total_in_weight: bool) -> YearTable:
    """Numbers at age in the file's proportions, that add up to the source's total."""
    table = source.at_age
    assert table is not None
    weights = source.weights.on(table.years, table.ages) if source.weights else 1.0
    numbers = table.values
    if ages_in_weight:
        numbers = np.where(np.greater(weights, 0), numbers / weights, 0 * numbers)
    amount = (numbers * (weights if total_in_weight else 1)).sum(axis=1)
    total = source.annual.column("total")
    factor = np.where(total == 0, 0, total / np.where(amount > 0, amount, np.nan))
    return table.holding(numbers * factor[:, None])
