"""One file of the Lowestoft (ICES VPA) format: a quantity, a tuning file or an index."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from fishstate import limits
from fishstate.data.fleets import Survey
from fishstate.data.table import Array, YearTable
from fishstate.errors import InputError, located, spans
from fishstate.readers.numbers import decimal_mark, to_number
from fishstate.readers.text import read_text


class Line(NamedTuple):
    number: int
    text: str
    words: list[str]

    @property
    def is_numeric(self) -> bool:
        """Whether it starts as a row of numbers does, whatever the decimal mark."""
        starts = self.words[:2]
        return all(to_number(w) is not None or to_number(w, ",") is not None for w in starts)


@dataclass(frozen=True)
class LowestoftFile:
    """A title, then the lines that are neither blank nor comments.

    Attributes:
        attributes: The names in ``#' @name`` comments, which SAM runs as R code.
    """

    path: Path
    title: str
    lines: list[Line]
    attributes: tuple[str, ...] = ()

    @classmethod
    def read(cls, path: Path) -> "LowestoftFile":
        title, *rest = read_text(path).split("\n")
        texts = [(n, text.partition("#")[0].strip()) for n, text in enumerate(rest, start=2)]
        # A spreadsheet that saved the file will have put its separator between the years.
        years = re.search(r"(?m)^\d{4} *([,;]) *\d{4}[,; ]*$", "\n".join(t for _, t in texts[:8]))
        gap = years[1] if years else " "
        lines = [Line(n, t.strip(f'{gap} \t"'), t.replace(gap, " ").split()) for n, t in texts]
        attributes = re.findall(r"(?m)^[ \t]*#+'[ \t]*@([\w.]{1,40})", "\n".join([title, *rest]))
        filled = [line for line in lines if line.words]
        return cls(path, title.strip(), filled, tuple(dict.fromkeys(attributes)))

    @property
    def kind(self) -> Literal["quantity", "tuning", "index"] | None:
        """The kind of file that its content shows, or None if it is no Lowestoft file."""
        if len(self.lines) < 2 or not self.lines[0].is_numeric:
            return None
        if _is_year_pair(self.lines[1]) and len(self.lines[0].words) > 1:
            return "quantity"
        if any(_is_year_pair(line) for line in self.lines[1:3]):
            return "tuning"
        return None if self.lines[1].is_numeric else "index"

    @property
    def code(self) -> str:
        """The quantity code, which many files have wrong."""
        codes = self.lines[0].words
        return codes[1] if len(codes) > 1 else ""

    def quantity(self, notes: list[str]) -> YearTable:
        """The year-by-age table of a quantity file."""
        with located(self.path):
            if len(self.lines) < 5:
                raise InputError("the file ends early. It needs five header lines, then values.")
            years = self._range(self.lines[1], "year", limits.YEARS)
            ages = self._range(self.lines[2], "age", limits.AGES)
            (layout,), rows = self._numbers(self.lines[3], 1), self.lines[4:]
            if layout not in (1, 2, 3, 5):
                raise InputError(
                    f"line {self.lines[3].number}: the layout code is {layout:g}, but must be 1 "
                    "(years by ages), 2 (one row of ages), 3 (one number) or 5 (one per year)."
                )
            width = len(ages) if layout in (1, 2) else 1
            if layout == 5 and len(rows) == 1:
                rows = [rows[0]._replace(words=[word]) for word in rows[0].words]
            if layout in (1, 5):
                values = self._block(rows, years, width, self.path.name, notes)
            else:
                values = self._constant(rows, width, notes)
            return YearTable(years[0], ages, np.broadcast_to(values, (len(years), len(ages))))

    def surveys(self, notes: list[str]) -> list[Survey]:
        """Every fleet of a tuning file. The count on line 2 is often wrong, and is not used."""
        lines = self.lines[1:]
        # A fleet starts at a name, which may begin with a digit, followed by its years.
        starts = [
            k
            for k in range(len(lines) - 2)
            if _is_year_pair(lines[k + 1]) and len(lines[k + 2].words) > 3 and _is_name(lines[k])
        ]
        surveys: list[Survey] = []
        with located(self.path):
            if not starts or starts[0] != 0:
                raise InputError(
                    f"line {lines[0].number}: a survey must start with its name, then its first "
                    "and last year, then two flags and its start and end times."
                )
            limits.require_within(len(starts), limits.SERIES, "surveys")
            for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
                name = " ".join(lines[start].text.split())
                if name in ("catch", *(survey.name for survey in surveys)):
                    name += f" ({len(surveys) + 1})"
                surveys.append(self._survey(name, lines[start:end], notes))
        return surveys

    def _survey(self, name: str, lines: list[Line], notes: list[str]) -> Survey:
        if len(lines) < 5:
            raise InputError(f"line {lines[0].number}: survey {name!r} has no rows of values.")
        years = self._range(lines[1], "year", limits.YEARS)
        timing = float(self._numbers(lines[2], 4)[2:].mean())
        is_biomass = self._numbers(lines[3], 1)[0] < 0
        ages = range(1) if is_biomass else self._range(lines[3], "age", limits.AGES)
        rows = self._block(lines[4:], years, 1 + len(ages), f"Survey {name}", notes)
        if idle := [
            y for y, row in zip(years, rows, strict=True) if not row[0] > 0 and any(row[1:] > 0)
        ]:
            notes.append(f"Survey {name}: there is no effort in {spans(idle)}: taken as missing.")
        effort = np.where(rows[:, :1] > 0, rows[:, :1], np.nan)
        with located(f"line {lines[0].number}"), np.errstate(over="ignore"):
            index = YearTable(years[0], ages, rows[:, 1:] / effort)
            index = without_negatives(index, f"Survey {name}", notes)
            if is_biomass:
                return Survey(
                    name, timing=timing, annual=YearTable(years[0], ["total"], index.values)
                )
            return Survey(name, index, timing=timing)

    @cached_property
    def _decimal(self) -> str:
        rows = [line for line in self.lines if line.is_numeric]
        return decimal_mark((line.number, word) for line in rows for word in line.words)

    def _numbers(self, line: Line, count: int) -> Array:
        if len(line.words) < count:
            raise InputError(
                f"line {line.number}: found {len(line.words)} values where {count} are needed. "
                "Write NA for a missing value, and check the range of ages in the header."
            )
        values = [to_number(word, self._decimal) for word in line.words[:count]]
        if None in values:
            raise InputError(
                f"line {line.number}: found {line.words[values.index(None)]!r:.60}, which is not "
                "a number. Correct it, or write NA."
            )
        return np.array(values, dtype=float)

    def _range(self, line: Line, what: str, limit: int) -> range:
        first, last = self._numbers(line, 2)
        if not (first.is_integer() and last.is_integer() and 0 <= first <= last):
            raise InputError(
                f"line {line.number}: found {line.text!r:.60}, but it must give the first and "
                f"last {what} as whole numbers."
            )
        with located(f"line {line.number}"):
            limits.require_within(int(last - first + 1), limit, f"{what}s")
            limits.require_within(int(last), 99_999, f"as the last {what}")
        return range(int(first), int(last) + 1)

    def _block(
        self, rows: list[Line], years: range, width: int, who: str, notes: list[str]
    ) -> Array:
        """The first `width` numbers of each year's row. `who` starts any note."""
        if [row.words[0] for row in rows[: len(years)]] == list(map(str, years)):
            notes.append(f"{who}: each row starts with its year, which is not read as a value.")
            rows = [row._replace(words=row.words[1:]) for row in rows]
        elif len(rows) > 2 and _start_with_years(rows):
            raise InputError(
                f"line {rows[0].number}: the rows seem to start with years, but not with "
                f"{spans(years)} as in the header. Correct the header, or remove that column."
            )
        values = np.array([self._numbers(row, width) for row in rows[: len(years)]])
        if len(rows) < len(years):
            raise InputError(
                f"line {rows[-1].number}: there are {len(rows)} rows for the {len(years)} years "
                f"{spans(years)}. Add a row for each year, or correct the years in the header."
            )
        if extra := rows[len(years) :]:
            if len(extra) > 3 and any(_is_year_pair(line) for line in extra):
                raise InputError(
                    f"line {extra[0].number}: another table seems to start here, but its name "
                    "or header is incomplete. Correct it, or remove it."
                )
            notes.append(f"{who}: rows past {years[-1]} (from line {extra[0].number}) are dropped.")
        if any(len(row.words) > width for row in rows):
            notes.append(f"{who}: columns past the ages in its header are dropped.")
        return values

    def _constant(self, rows: list[Line], width: int, notes: list[str]) -> Array:
        """The one row of values that serves all years."""
        rows = rows[:1] + [row for row in rows[1:] if row.is_numeric]
        values = np.array([self._numbers(row, width) for row in rows])
        if not np.array_equal(values, np.broadcast_to(values[0], values.shape), equal_nan=True):
            raise InputError(
                f"line {self.lines[3].number}: the layout code says one row serves all years, but "
                "different rows follow. Change the code to 1, or keep one row."
            )
        if len(rows) > 1:
            notes.append(
                f"{self.path.name}: one row is declared, and {len(rows)} equal ones follow."
            )
        return np.asarray(values[0])


def without_negatives(table: YearTable, who: str, notes: list[str]) -> YearTable:
    """The observations with negative ones made missing, which is what this format means."""
    negative = table.values < 0
    if negative.any():
        years = spans(table.years[negative.any(axis=1)])
        notes.append(f"{who}: negative values in {years} are taken as missing.")
    return table.holding(np.where(negative, np.nan, table.values))


def _is_year_pair(line: Line) -> bool:
    pair = line.words[:2]
    return len(pair) == 2 and all(re.fullmatch(r"[0-9]{1,12}", word) for word in pair)


def _start_with_years(rows: list[Line]) -> bool:
    first = rows[0].words[0]
    if not re.fullmatch(r"(19|20)[0-9]{2}", first):
        return False
    return all(row.words[0] == str(int(first) + k) for k, row in enumerate(rows))


def _is_name(line: Line) -> bool:
    return not line.is_numeric or len(line.words) == 1
