"""SAM's ``model.cfg``, as the settings of the state-space model."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from fishstate.data.stock import Stock
from fishstate.errors import InputError, listing, located, spans
from fishstate.readers.sam_keys import (
    BIOMASS,
    CORRELATIONS,
    RECRUITMENT,
    entries_of,
    require_supported,
    unknown_keys,
)
from fishstate.readers.text import read_text

T = TypeVar("T")


def sam_settings(path: Path, stock: Stock) -> dict[str, Any]:
    """Keyword arguments for the state-space model. Keys that the file lacks keep their defaults."""
    text = read_text(path)
    with located(path):
        entries = entries_of(text)
        config = _Config(entries, stock)
        require_supported(entries, len(config.ages))
        return config.settings() | {"data_as_given": True, "unknown_keys": unknown_keys(entries)}


class _Config:
    def __init__(self, entries: dict[str, list[str]], stock: Stock) -> None:
        self.entries = entries
        self.ages: list[int] = stock.ages.tolist()
        self.names = ("catch", *stock.index_names)
        self.found: dict[str, Any] = {}
        if "minAge" in entries and self.numbers("minAge", 1) != self.ages[:1]:
            raise InputError(f"$minAge does not match the data, whose ages are {spans(self.ages)}.")
        if "maxAge" in entries and (oldest := self.numbers("maxAge", 1)[0]) != self.ages[-1]:
            if oldest not in self.ages[1:]:
                raise InputError(f"$maxAge is outside the data, whose ages are {spans(self.ages)}.")
            self.found["plus_age"] = oldest
            self.ages = self.ages[: self.ages.index(oldest) + 1]
        # An index with no ages has its keys in the first column.
        self.fleets: dict[str, list[int]] = {"catch": self.ages}
        self.ageless = [survey.name for survey in stock.surveys if survey.at_age is None]
        for survey in stock.surveys:
            own = self.ages[:1] if survey.at_age is None else survey.at_age.ages.tolist()
            self.fleets[survey.name] = sorted({min(age, self.ages[-1]) for age in own})

    def numbers(self, key: str, count: int) -> list[int]:
        """The whole numbers under `key`, with −1 for NA."""
        words = self.entries.get(key, [])
        for word in words:
            if not re.fullmatch(r"-?[0-9]{1,9}|NA", word):
                raise InputError(f"${key} has {word!r:.40}, but takes whole numbers or NA.")
        if len(words) != count:
            raise InputError(
                f"${key} has {len(words)} values where {count} are needed. Check that the file is "
                f"for this stock, with ages {spans(self.ages)} and fleets {listing(self.names)}."
            )
        return [-1 if word == "NA" else int(word) for word in words]

    def choice(self, key: str, code: int, meanings: Mapping[int, T]) -> T:
        if code not in meanings:
            raise InputError(f"${key} is {code}, but fishstate has only {listing(meanings)}.")
        return meanings[code]

    def matrix(self, key: str, columns: list[int]) -> dict[str, dict[int, int]]:
        """By fleet, the key at each age."""
        values = iter(self.numbers(key, len(self.fleets) * len(columns)))
        return {name: {age: next(values) for age in columns} for name in self.fleets}

    def settings(self) -> dict[str, Any]:
        entries, found = self.entries, self.found
        for key, name, meanings in (
            ("corFlag", "f_correlation", CORRELATIONS),
            ("stockRecruitmentModelCode", "recruitment", RECRUITMENT),
        ):
            if key in entries:
                found[name] = self.choice(key, self.numbers(key, 1)[0], meanings)
        if "fbarRange" in entries:
            found["fbar_ages"] = self.numbers("fbarRange", 2)
        if "keyVarLogN" in entries:
            keys = self.numbers("keyVarLogN", len(self.ages))
            found["n_variances"] = _groups(dict(zip(self.ages, keys, strict=True)))
        for key, name in (("keyLogFsta", "f_states"), ("keyVarF", "f_variances")):
            if key in entries:
                found[name] = _groups(self.matrix(key, self.ages)["catch"]) or self._unset(key)
        self._observations()
        self._plus_groups()
        self._biomass_indices()
        self._scaling()
        return found

    def _unset(self, key: str) -> list[str]:
        raise InputError(f"${key} is unused at every age of the catch. Give each age a number.")

    def _by_fleet(
        self, key: str, names: Iterable[str], *, gaps: bool = False
    ) -> dict[str, list[str]]:
        """The groups of each named fleet. A number that several fleets use becomes a label."""
        matrix = self.matrix(key, self.ages[:-1] if gaps else self.ages)
        rows = {n: {a: matrix[n][a] for a in self.fleets[n][: -1 if gaps else None]} for n in names}
        used = [number for row in rows.values() for number in set(row.values())]
        labels = {number: f"shared{number}" for number in used if used.count(number) > 1}
        labels.pop(-1, None)
        if key == "keyLogFpar":
            labels[-1] = "absolute"
        groups = {name: _groups(row, labels) for name, row in rows.items()}
        for name, row in rows.items():
            if not groups[name] and row and key != "keyQpow":
                raise InputError(f"${key} has no number for {name}. Give each of its ages one.")
        return groups

    def _observations(self) -> None:
        entries, surveys = self.entries, list(self.fleets)[1:]
        if "keyLogFpar" in entries:
            self.found["catchabilities"] = self._by_fleet("keyLogFpar", surveys)
        if "keyQpow" in entries:
            powers = self._by_fleet("keyQpow", surveys).items()
            self.found["catchability_powers"] = {name: groups for name, groups in powers if groups}
        if "keyVarObs" in entries:
            self.found["observation_variances"] = self._by_fleet("keyVarObs", self.fleets)
        kinds = entries.get("obsCorStruct", ["ID"] * len(self.fleets))
        if len(kinds) != len(self.fleets):
            raise InputError(
                f"$obsCorStruct is {listing(kinds)}, but must be ID or AR for each of "
                f"{listing(self.fleets)}."
            )
        if linked := [n for n, kind in zip(self.fleets, kinds, strict=True) if kind == "AR"]:
            self.found["observation_correlations"] = self._by_fleet("keyCorObs", linked, gaps=True)

    def _plus_groups(self) -> None:
        key = "maxAgePlusGroup"
        if key in self.entries:
            count = 1 if len(self.entries[key]) == 1 else len(self.fleets)
            flags = self.numbers(key, count) + [0] * (len(self.fleets) - count)
            self.found["plus_groups"] = {
                name: self.choice(key, flag, {0: False, 1: True})
                for name, flag in zip(self.fleets, flags, strict=True)
                if name not in self.ageless
            }

    def _biomass_indices(self) -> None:
        key = "keyBiomassTreat"
        if key not in self.entries:
            return
        self.found["biomass_indices"] = {}
        for name, code in zip(self.fleets, self.numbers(key, len(self.fleets)), strict=True):
            if name in self.ageless:
                self.found["biomass_indices"][name] = self.choice(key, code, BIOMASS)
            elif code != -1:
                raise InputError(f"${key} is {code} for {name}, which has ages. Make it -1.")

    def _scaling(self) -> None:
        count = self.numbers("noScaledYears", 1)[0] if "noScaledYears" in self.entries else 0
        if count == 0:
            return
        years = self.numbers("keyScaledYears", count)
        keys = iter(self.numbers("keyParScaledYA", count * len(self.ages)))
        rows = [{age: next(keys) for age in self.ages} for _ in years]
        used = [number for row in rows for number in set(row.values()) if number >= 0]
        labels = {number: f"shared{number}" for number in used if used.count(number) > 1}
        whole = spans(self.ages)
        self.found["catch_scaling"] = [
            f"{year}{group.removeprefix(whole)}"
            if group.partition(":")[0] == whole
            else f"{year}/{group}"
            for year, row in zip(years, rows, strict=True)
            for group in _groups(row, labels)
        ]


def _groups(keys: Mapping[int, int], labels: Mapping[int, str] | None = None) -> list[str]:
    """Ages with equal keys, as groups in the order of those keys. Negative keys are unused."""
    groups = []
    for number in sorted(set(keys.values())):
        label = (labels or {}).get(number)
        if number >= 0 or label:
            ages = [age for age, key in keys.items() if key == number]
            groups.append(
                spans(ages, len(ages)).replace(", ", " ") + (f":{label}" if label else "")
            )
    return groups
