"""The stock in an ASAP3 file."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from fishstate.data.fleets import Fleet, Survey
from fishstate.data.remarks import Remarks
from fishstate.data.stock import Stock
from fishstate.data.table import Array, YearTable
from fishstate.errors import InputError, listing, located, spans
from fishstate.readers.asap_file import AsapFile, parse, weighted_cv
from fishstate.readers.asap_settings import AsapSettings
from fishstate.readers.text import read_text


def read_asap(path: str | os.PathLike[str]) -> Stock:
    """The stock in an ASAP3 file, with the settings that models can take as its ``defaults``."""
    path = Path(path)
    text = read_text(path)
    with located(path), np.errstate(all="ignore"):
        return _Builder(parse(text)).stock(path.stem)


class _Builder:
    """Turns the file's data into a `Stock`, with a remark on whatever it changes."""

    def __init__(self, file: AsapFile) -> None:
        self.file, self.years = file, file.years
        self.ages = np.arange(1, file["maturity"].shape[1] + 1)
        self.remarks = Remarks()
        self.settings = AsapSettings(file, self.remarks)
        self.has_discards = (file["discards"][..., -1] > 0).any(axis=1)
        self.is_summed = len(file["catch"]) > 1 or self.has_discards.any()

    def stock(self, name: str) -> Stock:
        file, count = self.file, len(self.file["catch"])
        names = self._names(count, len(file["index data"]))
        fleets = [self._fleet(k, names[k], discards=False) for k in range(count)]
        for k in np.flatnonzero(self.has_discards).tolist():
            self.remarks.add(f"The discards of {names[k]} are taken as dead, and as a fleet.")
            fleets.append(self._fleet(k, f"{names[k]} discards", discards=True))
        in_use = file["index options"][9] > 0
        surveys = [self._survey(int(k), names[count + k]) for k in np.flatnonzero(in_use)]
        if unused := [names[count + k] for k in np.flatnonzero(~in_use)]:
            self.remarks.add(f"The file turns off index {listing(unused)}: left out.")
        self._remark_on_months(file["index options"][3][in_use], surveys)
        spawning_pointer, january_pointer = file["weight pointers"][-1]
        weights = self._weights(spawning_pointer, "spawning biomass")
        if file["the fecundity option"][0] == 1:
            self.remarks.add("Fecundity option 1: spawning biomass counts mature fish, unweighed.")
            weights = weights.holding(np.ones_like(weights.values))
        january = self._weights(january_pointer, "biomass on 1 January")
        defaults = self.settings.defaults(surveys)
        if not self.is_summed and not self.settings.fleet_ages(0).all():
            defaults["sampled_ages"] = file["fleet ages"].tolist()
        stock = Stock(
            fleets,
            natural_mortality=self._table(file["natural mortality"]),
            maturity=self._table(file["maturity"]),
            stock_weights=weights,
            january_weights=None if january == weights else january,
            surveys=surveys,
            f_before_spawning=float(file["the time of spawning"]),
            m_before_spawning=float(file["the time of spawning"]),
            name=name,
            defaults=defaults,
            notes=self.remarks.notes,
            warnings=self.remarks.warnings,
            excluded=unused,
        )
        # Numbers are scaled to their total through the weights, whose gaps the Stock has filled.
        fleets = [
            replace(fleet, at_age=_scaled(fleet, ages_in_weight=False, total_in_weight=True))
            for fleet in stock.catch
        ]
        if not self.is_summed:  # zeros outside the fleet's ages only fill the file's columns
            numbers = fleets[0].at_age.values
            is_given = self.settings.fleet_ages(0) | (numbers > 0).any(axis=0)
            fleets = [replace(fleets[0], at_age=self._table(np.where(is_given, numbers, np.nan)))]
        in_weight = file["index options"][1][in_use] == 1
        surveys = [
            replace(s, at_age=_scaled(s, weighed, s.total_in == "weight")) if s.at_age else s
            for s, weighed in zip(stock.surveys, in_weight, strict=True)
        ]
        return replace(stock, catch=tuple(fleets), surveys=tuple(surveys))

    def _table(self, values: Array) -> YearTable:
        return YearTable(self.years[0], self.ages.tolist(), values)

    def _names(self, fleets: int, indices: int) -> list[str]:
        """The names of the fleets and then the indices: the file's, made distinct, or numbers."""
        names = [f"fleet {k + 1}" for k in range(fleets)]
        names += [f"index {k + 1}" for k in range(indices)]
        if len(self.file.names) != len(names):
            if self.file.names:
                self.remarks.add("The names at the end do not match the counts: not used.")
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

    def _annual(self, name: str, total: Array, cv: Array, weight: float, size: Array) -> YearTable:
        """Totals, sample sizes, and CVs that take in `weight`, the file's lambda for the totals."""
        if weight != 1:
            effect = "they are all but ignored" if weight <= 0 else "it is folded into their CVs"
            self.remarks.add(f"{name}: the lambda of its totals is {weight:g}, so {effect}.")
        if weight > 0 and (years := self.years[(cv <= 0) & (total > 0)]).size:
            self.remarks.add(
                f"{name}: the CV is 0 in {spans(years)}, which ASAP reads as 100, so those totals "
                "are all but ignored. If they are exact, give them a small CV.",
                years,
                warn=True,
            )
        cv = np.where(total > 0, weighted_cv(cv, weight), np.nan)
        size = np.where(total > 0, np.where(size > 0, size, 0.0), np.nan)
        columns = ("total", "cv", "sample_size")
        return YearTable(self.years[0], columns, np.column_stack([total, cv, size]))

    def _composition(self, name: str, values: Array, total: Array, size: Array) -> Array:
        """Amounts at age, blank in years that have no sample, no total or only one age."""
        is_partial = ~(values >= 0).all(axis=1)
        values = np.where(values > 0, values, 0.0)
        usable = (size > 0) & (total > 0) & ((values > 0).sum(axis=1) >= min(2, values.shape[1]))
        if (lost := self.years[values.any(axis=1) & ~usable]).size:
            self.remarks.add(
                f"{name}: the ages of {spans(lost)} are left out, for want of a total, a sample "
                "size or a second age.",
                lost,
            )
        if (years := self.years[usable & is_partial]).size:
            self.remarks.add(
                f"{name}: some ages are negative in {spans(years)}, and count as none seen. If "
                "they are unknown, give those years a sample size of 0.",
                years,
                warn=True,
            )
        return np.where(usable[:, None], values, np.nan)

    def _fleet(self, k: int, name: str, *, discards: bool) -> Fleet:
        """The catch, or the `discards`, of the file's fleet `k`."""
        file, kind = self.file, int(discards)
        data = file["discards" if discards else "catch"][k]
        total, values = np.where(data[:, -1] >= 0, data[:, -1], np.nan), data[:, :-1]
        size = file["catch and discard sample sizes"][kind, :, k]
        if self.is_summed:  # the sum needs these numbers, however little they weigh as a sample
            is_given = (total > 0) & (values > 0).any(axis=1)
            numbers = np.where(is_given[:, None], np.where(values > 0, values, 0.0), np.nan)
        else:
            numbers = self._composition(name, values, total, size)
        numbers[total == 0] = 0
        outside = ~self.settings.fleet_ages(k)
        if outside.any() and not discards:
            fate = "still count in the sum" if self.is_summed else "are no part of its samples"
            self.remarks.add(
                f"{name}: ages outside its range ({spans(self.ages[outside])}) {fate}."
            )
        cv = file["catch and discard CVs"][kind, :, k]
        weight = file["catch and discard lambdas"][kind, k]
        if weight == 0:
            # Discards are removed whatever their lambda, and the sum must not lose its precision.
            weight = 1 if discards else 0
        return Fleet(
            name,
            self._table(numbers),
            weights=self._weights(file["weight pointers"][k, kind], name),
            annual=self._annual(name, total, cv, weight, size),
        )

    def _survey(self, k: int, name: str) -> Survey:
        options, data = self.file["index options"][:, k], self.file["index data"][k]
        unit, age_unit, pointer, month, _, _, first, last, has_ages, _ = options
        place = f"index {k + 1} ({name})"
        if not np.array_equal(data[:, 0], self.years):
            raise InputError(f"{place} must have a row for each of {spans(self.years)}, in order.")
        if first not in self.ages or last not in self.ages or first > last:
            raise InputError(
                f"{place} runs from age {first:g} to {last:g}. Use ages in {spans(self.ages)}."
            )
        if unit not in (1, 2) or (has_ages > 0 and age_unit not in (1, 2)):
            raise InputError(f"{place}: its units must be 1 (weight) or 2 (numbers).")
        if month != -1 and not 0 <= month <= 13:
            raise InputError(f"{place}: its month is {month:g}. Use 1 to 12, or -1 for the mean.")
        seen = (self.ages >= first) & (self.ages <= last)
        total, size = np.where(data[:, 1] > 0, data[:, 1], np.nan), data[:, -1]
        values = np.full((len(total), seen.sum()), np.nan)
        if first == last:  # an index of one age is that age's own series
            values = total[:, None]
        elif has_ages > 0:
            values = self._composition(name, data[:, 3:-1][:, seen], total, size)
        is_aged = bool(np.isfinite(values).any())
        is_weighed = unit == 1 or (is_aged and age_unit == 1)
        if not (is_aged and first < last):  # there is no sample of ages
            size = np.zeros_like(size)
        weight = self.file["index lambdas"][k]
        return Survey(
            name,
            YearTable(self.years[0], self.ages[seen].tolist(), values) if is_aged else None,
            timing=0.5 if month == -1 else max(month - 1, 0) / 12,
            annual=self._annual(name, total, data[:, 2], weight, size),
            total_in="weight" if unit == 1 else "numbers",
            weights=self._weights(pointer, place) if is_weighed else None,
        )

    def _remark_on_months(self, months: Array, surveys: list[Survey]) -> None:
        for month, survey in zip(months, surveys, strict=True):
            if month == -1:
                self.remarks.add(f"{survey.name} is a mean over the year: taken at mid-year.")
            elif month < 1:
                self.remarks.add(f"{survey.name}: its month, {month:g}, is taken as 1 January.")
        if early := [s.name for s, month in zip(surveys, months, strict=True) if 0 < month < 1]:
            self.remarks.add(
                f"The months of {listing(early)} are under 1, and look like fractions of the year. "
                "If they are, enter 1 + 12 times each: the timing can move the stock by a fifth.",
                warn=True,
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
