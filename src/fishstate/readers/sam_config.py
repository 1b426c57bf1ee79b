"""SAM's configuration, as the settings of the state-space model."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from fishstate.data.groups import Group, parameter_name, period_names
from fishstate.data.judging import CATCH_TOTALS
from fishstate.data.stock import Stock
from fishstate.data.tags import TAGS
from fishstate.errors import InputError, listing, located, spans
from fishstate.readers import sam_keys
from fishstate.readers.text import read_text

T = TypeVar("T")
Rows: TypeAlias = Mapping[str, Mapping[int, int]]
"""By fleet and age, the number of a parameter. Negative numbers are unused."""


def sam_settings(path: Path, stock: Stock) -> dict[str, Any]:
    """Keyword arguments for the state-space model. Keys that the file lacks keep their defaults."""
    text = read_text(path)
    with located(path):
        return Config(sam_keys.entries_of(text), stock).settings() | {"file_settings": False}


class Config:
    """The words under each of SAM's keys, for one stock.

    Args:
        names: The fleet in each row of its matrices. Default: SAM's usual order.

    Attributes:
        arguments: The keyword arguments of the state-space model, as far as they are read.
        parameters: Once `settings` has run, our names for each element of SAM's parameters.
    """

    def __init__(self, entries: sam_keys.Entries, stock: Stock, names: Sequence[str] = ()) -> None:
        self.entries, self.stock = entries, stock
        self.ages: list[int] = stock.ages.tolist()
        self.names = list(names) or ["catch", *stock.index_names]
        self.arguments: dict[str, Any] = {"data_as_given": True}
        self.parameters: dict[str, dict[int, list[str]]] = defaultdict(dict)
        if "minAge" in entries and self.numbers("minAge", 1) != self.ages[:1]:
            raise InputError(f"$minAge does not match the data, whose ages are {spans(self.ages)}.")
        if "maxAge" in entries and (oldest := self.numbers("maxAge", 1)[0]) != self.ages[-1]:
            if oldest not in self.ages[1:]:
                raise InputError(f"$maxAge is outside the data, whose ages are {spans(self.ages)}.")
            self.arguments["plus_age"] = oldest
            self.ages = self.ages[: self.ages.index(oldest) + 1]
        is_fished = [word not in ("-1", "NA") for word in entries.get("keyLogFsta", [])]
        self.catch, sums = ["catch"], []
        if any(is_fished[len(self.ages) :]) and len(stock.catch) > 1:
            self.arguments["separate_fleets"] = True
            self.catch = [fleet.name for fleet in stock.catch]
            sums = [fleet.name for fleet in stock.summed_catch]
        tags = [TAGS] if stock.tags else []
        self.names = list(names) or [*self.catch, *stock.index_names, *sums, *tags]
        # An index with no ages has its keys in the first column.
        self.fleets: dict[str, list[int]] = dict.fromkeys(self.catch, self.ages)
        self.ageless = [survey.name for survey in stock.surveys if survey.at_age is None]
        for survey in stock.surveys:
            ages = self.ages[:1] if survey.at_age is None else survey.at_age.ages.tolist()
            self.fleets[survey.name] = sorted({min(age, self.ages[-1]) for age in ages})

    def settings(self) -> dict[str, Any]:
        sam_keys.require_supported(self.entries)
        if "fbarRange" in self.entries:
            self.arguments["fbar_ages"] = self.numbers("fbarRange", 2)
        self._fishing()
        self._numbers()
        self._recruitment()
        self._biomass_indices()
        self._observations()
        self._correlations()
        self._plus_groups()
        self._scaling()
        self._extra_variances()
        self._heavy_tails()
        self._biology()
        self._components_and_tags()
        return self.arguments | {"unknown_keys": sam_keys.unknown_keys(self.entries)}

    def words(self, key: str, count: int) -> list[str]:
        """The words under `key`, of which there must be `count`."""
        if len(words := self.entries.get(key, [])) != count:
            raise InputError(
                f"${key} has {len(words)} values where {count} are needed. Check that the file is "
                f"for this stock, with ages {spans(self.ages)} and fleets {listing(self.names)}."
            )
        return words

    def numbers(self, key: str, count: int | None = None) -> list[int]:
        """The whole numbers under `key`, with −1 for NA."""
        words = self.entries.get(key, [])
        for word in words:
            if not re.fullmatch(r"-?[0-9]{1,9}|NA", word):
                raise InputError(f"${key} has {word!r:.40}, but takes whole numbers or NA.")
        words = words if count is None else self.words(key, count)
        return [-1 if word == "NA" else int(word) for word in words]

    def is_used(self, key: str) -> bool:
        return max(self.numbers(key), default=-1) >= 0

    def choice(self, key: str, code: int, meanings: Mapping[int, T]) -> T:
        if code not in meanings:
            raise InputError(f"${key} is {code}, but fishstate has only {listing(meanings)}.")
        return meanings[code]

    def matrix(self, key: str, names: Iterable[str], *, gaps: bool = False) -> Rows:
        """By fleet and age, the numbers under `key` at the ages that these fleets observe.

        With `gaps` the columns are the gaps between neighbouring ages, so there is one fewer.
        """
        end = -1 if gaps else None
        columns = self.ages[:end]
        values = iter(self.numbers(key, len(self.names) * len(columns)))
        rows = {name: {age: next(values) for age in columns} for name in self.names}
        return {name: {age: rows[name][age] for age in self.fleets[name][:end]} for name in names}

    def grouped(
        self, rows: Rows, sam: str, stem: str, tags: Mapping[str, str] | None = None
    ) -> dict[str, list[str]]:
        """Each row's groups. A number that several rows use becomes a label.

        Args:
            sam, stem: SAM's name for these parameters, and ours.
            tags: What our names call each row, if not by its own name.
        """
        labels, words = _labels(rows.values()), {}
        if stem == "catchability":
            labels[-1] = "absolute"
        for name, row in rows.items():
            groups = _groups(row, labels)
            words[name] = [group.word for group in groups.values()]
            for number, group in groups.items():
                tag = (tags or {}).get(name, name)
                self.parameters[sam][number] = [parameter_name(stem, tag, group, len(groups))]
        return words

    def by_fleet(
        self, key: str, names: Iterable[str], sam: str, stem: str, *, gaps: bool = False
    ) -> dict[str, list[str]]:
        """As `grouped`, for a key that every one of these fleets needs."""
        rows = self.matrix(key, names, gaps=gaps)
        words = self.grouped(rows, sam, stem, {"catch": ""} if key == "keyVarF" else None)
        for name, row in rows.items():
            if row and not words[name]:
                raise InputError(f"${key} has no number for {name}. Give each of its ages one.")
        return words

    def listed(self, sam: str, names: Iterable[str]) -> None:
        """Record our names for the next elements of one of SAM's parameters."""
        elements = self.parameters[sam]
        elements |= {k: [name] for k, name in enumerate(names, start=len(elements))}

    def _per_fleet(self, values: Mapping[str, T]) -> T | Mapping[str, T]:
        return values if len(self.catch) > 1 else values["catch"]

    def _fishing(self) -> None:
        states: dict[str, list[Group]] = {}
        if "keyLogFsta" in self.entries:
            rows = self.matrix("keyLogFsta", self.catch)
            if _labels(rows.values()):
                raise InputError("$keyLogFsta shares a state between fleets. Give each its own.")
            if sum(k >= 0 for row in rows.values() for k in row.values()) < sum(
                k >= 0 for k in self.numbers("keyLogFsta")
            ):
                raise InputError(
                    f"$keyLogFsta has more catch fleets than the data's {len(self.stock.catch)}. "
                    "Add their catch, or save the whole assessment from R as an .rds file."
                )
            states = {name: list(_groups(row).values()) for name, row in rows.items()}
            for name, groups in states.items():
                if not groups:
                    raise InputError(
                        f"$keyLogFsta is unused at every age of {name}. Give each a number."
                    )
            words = {name: [group.word for group in groups] for name, groups in states.items()}
            self.arguments["f_states"] = self._per_fleet(words)
            # keyVarF is read at the first age of each state.
            for name, groups in states.items():
                self.fleets[name] = sorted(group.members[0] for group in groups)
        flags = self.numbers("corFlag")
        if len(flags) == 1:
            flags *= len(self.catch)
        if "keyVarF" in self.entries and 3 not in flags:
            self.arguments["f_variances"] = self._per_fleet(
                self.by_fleet("keyVarF", self.catch, "logSdLogFsta", "f_sd")
            )
        for name, groups in states.items():
            self.fleets[name] = sorted(age for group in groups for age in group.members)
        if flags and len(flags) != len(self.catch):
            self.words("corFlag", len(self.catch))  # raises, with the count that is needed
        forms = {}
        for name, flag in zip(self.catch, flags, strict=False):
            forms[name] = self.choice("corFlag", flag, sam_keys.CORRELATIONS)
            rho = parameter_name("f_correlation", name if len(self.catch) > 1 else "")
            if flag in (1, 2):
                self.listed("itrans_rho", [rho])
            if flag == 4 and len(states.get(name, self.ages)) > 1:
                self.arguments.setdefault("fixed", {})[rho] = 0.99
            if flag == 3:
                ages = [group.text for group in states.get(name, [])[:-1]]
                self.listed("sepFalpha", (f"f_intercept[{tag}]" for tag in (*ages, "mean")))
                self.listed("sepFlogitRho", ["f_autocorrelation[ages]", "f_autocorrelation[mean]"])
                self.listed("sepFlogSd", ["f_sd[ages]", "f_sd[mean]"])
        if forms:
            self.arguments["f_correlation"] = self._per_fleet(forms)

    def _numbers(self) -> None:
        if "keyVarLogN" not in self.entries:
            return
        keys = dict(zip(self.ages, self.numbers("keyVarLogN", len(self.ages)), strict=True))
        groups = _groups(keys)
        self.arguments["n_variances"] = [group.word for group in groups.values()]
        older = [group for group in groups.values() if group.members != (self.ages[0],)]
        for number, group in groups.items():
            name = parameter_name("survival_sd", "", group, len(older))
            self.parameters["logSdLogN"][number] = [name if group in older else "recruitment_sd"]

    def _recruitment(self) -> None:
        key = "stockRecruitmentModelCode"
        if key not in self.entries:
            return
        form = self.arguments["recruitment"] = self.choice(
            key, self.numbers(key, 1)[0], sam_keys.RECRUITMENT
        )
        second = "recruitment_autocorrelation" if form == "autoregressive" else "recruitment_b"
        names = ["recruitment_a", second]
        if form == "constant" and (
            breaks := [year for year in self.numbers("constRecBreaks") if year > 0]
        ):
            self.arguments["recruitment_breaks"] = breaks
            names = [f"recruitment_a[{period}]" for period in period_names(breaks)]
        self.listed("rec_pars", names)
        key = "logNMeanAssumption"
        if any(codes := self.numbers(key)):
            if codes[0] and form not in ("random-walk", "ricker", "beverton-holt"):
                raise InputError(f"${key} applies only to the recruitment codes 0, 1 and 2.")
            centres = [self.choice(key, code, sam_keys.CENTRES) for code in self.numbers(key, 2)]
            self.arguments["process_centres"] = centres

    def _observations(self) -> None:
        entries, surveys = self.entries, self.stock.index_names
        measures = self.arguments.get("biomass_indices", {})
        scaled = [name for name in surveys if measures.get(name) not in CATCH_TOTALS]
        if "keyLogFpar" in entries:
            self.arguments["catchabilities"] = self.by_fleet(
                "keyLogFpar", scaled, "logFpar", "catchability"
            )
        if "keyVarObs" in entries:
            self.arguments["observation_variances"] = self.by_fleet(
                "keyVarObs", [*self.catch, *scaled], "logSdLogObs", "observation_sd"
            )
        powered = [
            n
            for n in surveys
            if n not in self.ageless or measures.get(n) in ("spawning", "exploitable")
        ]
        if "keyQpow" in entries:
            self.arguments["catchability_powers"] = self._where_used(
                "keyQpow", powered, "logQpow", "catchability_power"
            )
        if self.is_used("predVarObsLink"):
            self.arguments["variance_links"] = self._where_used(
                "predVarObsLink", [*self.catch, *scaled], "predVarObs", "variance_power"
            )

    def _where_used(
        self, key: str, names: Iterable[str], sam: str, stem: str
    ) -> dict[str, list[str]]:
        """As `grouped`, for an optional key: fleets that do not use it are left out."""
        words = self.grouped(self.matrix(key, names), sam, stem)
        return {fleet: groups for fleet, groups in words.items() if groups}

    def _correlations(self) -> None:
        words = self.entries.get("obsCorStruct", ["ID"] * len(self.names))
        if len(words) != len(self.names):
            raise InputError(
                f"$obsCorStruct is {listing(words)}, but must be ID, AR or US for each of "
                f"{listing(self.names)}."
            )
        kinds = {n: kind for n, kind in zip(self.names, words, strict=True) if n in self.fleets}
        if linked := [name for name, kind in kinds.items() if kind == "AR"]:
            self.arguments["observation_correlations"] = self.by_fleet(
                "keyCorObs", linked, "transfIRARdist", "correlation_distance", gaps=True
            )
        for name in [name for name, kind in kinds.items() if kind == "US"]:
            self.arguments.setdefault("unstructured_correlations", []).append(name)
            pairs = [(a, b) for a in self.fleets[name] for b in self.fleets[name] if b < a]
            self.listed("sigmaObsParUS", (f"correlation_factor[{name},{a},{b}]" for a, b in pairs))

    def _plus_groups(self) -> None:
        key = "maxAgePlusGroup"
        if key in self.entries:
            is_single = len(self.entries[key]) == 1
            flags = self.numbers(key, 1 if is_single else len(self.names))
            if is_single:
                flags = [flags[0] if name in self.catch else 0 for name in self.names]
            self.arguments["plus_groups"] = {
                name: self.choice(key, flag, {0: False, 1: True})
                for name, flag in zip(self.names, flags, strict=True)
                if name in self.fleets and name not in self.ageless
            }

    def _biomass_indices(self) -> None:
        key = "keyBiomassTreat"
        if key not in self.entries:
            return
        self.arguments["biomass_indices"] = {}
        windowed = [survey.name for survey in self.stock.surveys if survey.by_window]
        for name, code in zip(self.names, self.numbers(key, len(self.names)), strict=True):
            if name in self.ageless and name not in windowed:
                self.arguments["biomass_indices"][name] = self.choice(key, code, sam_keys.BIOMASS)
            elif code != -1 and name in self.fleets and name not in windowed:
                raise InputError(f"${key} is {code} for {name}, which has ages. Make it -1.")

    def _cells(
        self,
        rows: Mapping[int, Mapping[int, int]],
        labels: Mapping[int, str],
        sam: str,
        stem: str,
        fleet: str = "",
    ) -> list[str]:
        """Groups of ages within years, from each year's numbers by age."""
        words = []
        for year, row in rows.items():
            for number, group in _groups(row, labels).items():
                ages = (
                    "" if list(group.members) == self.fleets.get(fleet, self.ages) else group.text
                )
                word = f"{year}/{ages}" if ages else str(year)
                words.append(f"{word}:{group.label}" if group.label else word)
                tag = group.label or ",".join(filter(None, [fleet, str(year), ages]))
                self.parameters[sam][number] = [parameter_name(stem, tag)]
        return words

    def _scaling(self) -> None:
        count = self.numbers("noScaledYears", 1)[0] if "noScaledYears" in self.entries else 0
        if count == 0:
            return
        years = self.numbers("keyScaledYears", count)
        keys = iter(self.numbers("keyParScaledYA", count * len(self.ages)))
        rows = {year: {age: next(keys) for age in self.ages} for year in years}
        self.arguments["catch_scaling"] = self._cells(
            rows, _labels(rows.values()), "logScale", "catch_scale"
        )

    def _extra_variances(self) -> None:
        if not self.is_used("keyXtraSd"):
            return
        # Each row is a fleet, a year, an age and a number. A last row that is short is an error.
        row_count = math.ceil(len(self.entries["keyXtraSd"]) / 4)
        numbers = self.numbers("keyXtraSd", 4 * row_count)
        cells: dict[str, dict[int, dict[int, int]]] = {}
        for start in range(0, len(numbers), 4):
            fleet, year, age, number = numbers[start : start + 4]
            if (name := dict(enumerate(self.names, start=1)).get(fleet)) not in self.fleets:
                raise InputError(
                    f"$keyXtraSd names fleet {fleet}, which has no variance. Remove it."
                )
            column = self.ages[0] if name in self.ageless else age
            cells.setdefault(name, {}).setdefault(year, {})[column] = number
        labels = _labels(row for rows in cells.values() for row in rows.values())
        self.arguments["extra_variances"] = {
            name: self._cells(rows, labels, "logXtraSd", "extra_sd", name)
            for name, rows in cells.items()
        }

    def _heavy_tails(self) -> None:
        def shares(key: str, count: int) -> list[float]:
            words = self.entries.get(key, [])
            words = words if set(words) - {"0", "NA", "-1"} else ["0"]
            words = words * count if len(words) == 1 else self.words(key, count)
            try:
                return [0.0 if word in ("NA", "-1") else float(word) for word in words]
            except ValueError:
                raise InputError(
                    f"${key} is {listing(words):.60}, but takes shares from 0 to 1."
                ) from None

        if f_share := shares("fracMixF", 1)[0]:
            self.arguments["f_heavy_tails"] = f_share
        if any(by_age := shares("fracMixN", len(self.ages))):
            self.arguments["n_heavy_tails"] = by_age
        by_fleet = zip(self.names, shares("fracMixObs", len(self.names)), strict=True)
        if heavy_tails := {name: share for name, share in by_fleet if share and name != TAGS}:
            self.arguments["observation_heavy_tails"] = heavy_tails

    def _biology(self) -> None:
        for table, (switch, key, short) in sam_keys.PROCESSES.items():
            if not (code := max(self.numbers(switch), default=0)) > 0:
                continue
            self.arguments.setdefault("biology_processes", []).append(table)
            if code == 2:
                self.arguments.setdefault("plus_group_links", []).append(table)
            is_by_fleet = table == "catch_weights" and len(self.catch) > 1
            names = [f"{table},{fleet}" for fleet in self.catch] if is_by_fleet else [table]
            scale = "Logit" if table == "maturity" else "Log"
            for name in names:
                links = ("year", "cohort", "plus_group")[: 1 + code]
                self.listed(f"logPhi{short}", (f"biology_link[{name},{link}]" for link in links))
                self.listed(f"logSdProc{scale}{short}", [f"biology_sd[{name}]"])
            parts = [("Mean", "biology_means", f"mean{scale}{short}", "biology_mean")]
            if table == "maturity":
                self.listed("logSdMO", ["maturity_precision"])
            else:
                parts.append(
                    ("ObsVar", "biology_variances", f"logSdLog{short}", "biology_error_sd")
                )
            for suffix, setting, sam, stem in parts:
                keys = iter(self.numbers(key + suffix, len(names) * len(self.ages)))
                rows = {name: {age: next(keys) for age in self.ages} for name in names}
                labels = {n: f"{table} {label}" for n, label in _labels(rows.values()).items()}
                for name, row in rows.items():
                    groups = _groups(row, labels)
                    self.arguments.setdefault(setting, {})[name] = [g.word for g in groups.values()]
                    for number, group in groups.items():
                        self.parameters[sam][number] = [
                            parameter_name(stem, name, group, len(groups))
                        ]

    def _components_and_tags(self) -> None:
        grounds = {s.name: s.by_window for s in self.stock.surveys if s.by_window}
        for name, table in grounds.items():
            self.listed("logAlphaSCB", (f"window_ratio[{name},{k}]" for k in table.columns[1:]))
        if len(grounds) > 1 and "keyVarLogP" in self.entries:
            for name, number in zip(
                [*grounds][1:], self.numbers("keyVarLogP", len(grounds) - 1), strict=True
            ):
                self.parameters["logSdLogP"].setdefault(number, []).append(f"component_sd[{name}]")
            components = self.parameters["logSdLogP"].values()
            self.arguments["shared"] = [names for names in components if len(names) > 1]
        self.listed("rhop", ["component_correlation"] if len(grounds) > 2 else [])
        tag_types = sorted(set(self.stock.tags.column("type"))) if self.stock.tags else []
        for kind in tag_types:
            self.parameters["logitReleaseSurvival"][int(kind) - 1] = [f"tag_survival[{kind:g}]"]
            self.parameters["logitRecapturePhi"][int(kind) - 1] = [f"tag_dispersion[{kind:g}]"]


def _labels(rows: Iterable[Mapping[int, int]]) -> dict[int, str]:
    """A label for each of SAM's numbers that several rows use."""
    used = [number for row in rows for number in set(row.values()) if number >= 0]
    return {number: f"shared{number}" for number in used if used.count(number) > 1}


def _groups(keys: Mapping[int, int], labels: Mapping[int, str] | None = None) -> dict[int, Group]:
    """By SAM's number, in rising order, the group of ages that have it.

    A negative number means unused, and makes a group only if it has a label.
    """
    groups = {}
    for number in sorted(set(keys.values())):
        if (label := (labels or {}).get(number, "")) or number >= 0:
            groups[number] = Group(tuple(age for age, key in keys.items() if key == number), label)
    return groups
