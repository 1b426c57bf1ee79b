"""SAM's configuration, as the settings of the state-space model."""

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
        parameters: Once `settings` has run, our names for each element of SAM's parameters.
    """

    def __init__(self, entries: sam_keys.Entries, stock: Stock, names: Sequence[str] = ()) -> None:
        self.entries, self.stock = entries, stock
        self.ages: list[int] = stock.ages.tolist()
        self.names = list(names) or ["catch", *stock.index_names]
        self.found: dict[str, Any] = {"data_as_given": True}
        self.parameters: dict[str, dict[int, list[str]]] = defaultdict(dict)
        if "minAge" in entries and self.numbers("minAge", 1) != self.ages[:1]:
            raise InputError(f"$minAge does not match the data, whose ages are {spans(self.ages)}.")
        if "maxAge" in entries and (oldest := self.numbers("maxAge", 1)[0]) != self.ages[-1]:
            if oldest not in self.ages[1:]:
                raise InputError(f"$maxAge is outside the data, whose ages are {spans(self.ages)}.")
            self.found["plus_age"] = oldest
            self.ages = self.ages[: self.ages.index(oldest) + 1]
        is_fished = [word not in ("-1", "NA") for word in entries.get("keyLogFsta", [])]
        self.catch, sums = ["catch"], []
        if any(is_fished[len(self.ages) :]) and len(stock.catch) > 1:
            self.found["separate_fleets"] = True
            self.catch, sums = ([f.name for f in own] for own in (stock.catch, stock.summed_catch))
        self.names = list(names) or [
            *self.catch,
            *stock.index_names,
            *sums,
            *[TAGS] * bool(stock.tags),
        ]
        # An index with no ages has its keys in the first column.
        self.fleets: dict[str, list[int]] = dict.fromkeys(self.catch, self.ages)
        self.ageless = [survey.name for survey in stock.surveys if survey.at_age is None]
        for survey in stock.surveys:
            own = self.ages[:1] if survey.at_age is None else survey.at_age.ages.tolist()
            self.fleets[survey.name] = sorted({min(age, self.ages[-1]) for age in own})

    def settings(self) -> dict[str, Any]:
        sam_keys.require_supported(self.entries)
        if "fbarRange" in self.entries:
            self.found["fbar_ages"] = self.numbers("fbarRange", 2)
        for read in (
            *(self._fishing, self._numbers, self._recruitment, self._biomass_indices),
            *(self._observations, self._correlations, self._plus_groups, self._scaling),
            *(self._extra_variances, self._heavy_tails, self._biology, self._components_and_tags),
        ):
            read()
        return self.found | {"unknown_keys": sam_keys.unknown_keys(self.entries)}

    def words(self, key: str, count: int) -> list[str]:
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
        """The numbers at the ages that these fleets observe, or at all but the last of each."""
        columns, end = self.ages[: -1 if gaps else None], -1 if gaps else None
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
        labels, found = _labels(rows.values()), {}
        if stem == "catchability":
            labels[-1] = "absolute"
        for name, row in rows.items():
            groups = _groups(row, labels)
            found[name] = [group.word for group in groups.values()]
            for number, group in groups.items():
                tag = (tags or {}).get(name, name)
                self.parameters[sam][number] = [parameter_name(stem, tag, group, len(groups))]
        return found

    def by_fleet(
        self, key: str, names: Iterable[str], sam: str, stem: str, *, gaps: bool = False
    ) -> dict[str, list[str]]:
        """As `grouped`, for a key that every one of these fleets needs."""
        rows = self.matrix(key, names, gaps=gaps)
        found = self.grouped(rows, sam, stem, {"catch": ""} if key == "keyVarF" else None)
        for name in (name for name, row in rows.items() if row and not found[name]):
            raise InputError(f"${key} has no number for {name}. Give each of its ages one.")
        return found

    def listed(self, sam: str, names: Iterable[str]) -> None:
        """Record our names for the next elements of one of SAM's parameters."""
        own = self.parameters[sam]
        own |= {k: [name] for k, name in enumerate(names, start=len(own))}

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
            for name in (name for name, groups in states.items() if not groups):
                raise InputError(
                    f"$keyLogFsta is unused at every age of {name}. Give each a number."
                )
            words = {name: [group.word for group in own] for name, own in states.items()}
            self.found["f_states"] = self._per_fleet(words)
            self.fleets |= {n: sorted(g.members[0] for g in own) for n, own in states.items()}
        flags = self.numbers("corFlag")
        if len(flags) == 1 or not flags:
            flags *= len(self.catch)
        if "keyVarF" in self.entries and 3 not in flags:
            self.found["f_variances"] = self._per_fleet(
                self.by_fleet("keyVarF", self.catch, "logSdLogFsta", "f_sd")
            )
        self.fleets |= {n: sorted(a for g in own for a in g.members) for n, own in states.items()}
        if len(flags) != len(self.catch) and flags:
            self.words("corFlag", len(self.catch))
        forms = {}
        for name, flag in zip(self.catch, flags, strict=False):
            forms[name] = self.choice("corFlag", flag, sam_keys.CORRELATIONS)
            rho = parameter_name("f_correlation", name * (len(self.catch) > 1))
            if flag in (1, 2):
                self.listed("itrans_rho", [rho])
            if flag == 4 and len(states.get(name, self.ages)) > 1:
                self.found.setdefault("fixed", {})[rho] = 0.99
            if flag == 3:
                ages = [group.text for group in states.get(name, [])[:-1]]
                self.listed("sepFalpha", (f"f_intercept[{tag}]" for tag in (*ages, "mean")))
                self.listed("sepFlogitRho", ["f_autocorrelation[ages]", "f_autocorrelation[mean]"])
                self.listed("sepFlogSd", ["f_sd[ages]", "f_sd[mean]"])
        if forms:
            self.found["f_correlation"] = self._per_fleet(forms)

    def _numbers(self) -> None:
        if "keyVarLogN" not in self.entries:
            return
        keys = dict(zip(self.ages, self.numbers("keyVarLogN", len(self.ages)), strict=True))
        groups = _groups(keys)
        self.found["n_variances"] = [group.word for group in groups.values()]
        older = [group for group in groups.values() if group.members != (self.ages[0],)]
        for number, group in groups.items():
            name = parameter_name("survival_sd", "", group, len(older))
            self.parameters["logSdLogN"][number] = [name if group in older else "recruitment_sd"]

    def _recruitment(self) -> None:
        key = "stockRecruitmentModelCode"
        if key not in self.entries:
            return
        form = self.found["recruitment"] = self.choice(
            key, self.numbers(key, 1)[0], sam_keys.RECRUITMENT
        )
        second = "recruitment_autocorrelation" if form == "autoregressive" else "recruitment_b"
        names = ["recruitment_a", second]
        if form == "constant" and (
            breaks := [year for year in self.numbers("constRecBreaks") if year > 0]
        ):
            self.found["recruitment_breaks"] = breaks
            names = [f"recruitment_a[{period}]" for period in period_names(breaks)]
        self.listed("rec_pars", names)
        key = "logNMeanAssumption"
        if any(codes := self.numbers(key)):
            if codes[0] and form not in ("random-walk", "ricker", "beverton-holt"):
                raise InputError(f"${key} applies only to the recruitment codes 0, 1 and 2.")
            centres = [self.choice(key, code, sam_keys.CENTRES) for code in self.numbers(key, 2)]
            self.found["process_centres"] = centres

    def _observations(self) -> None:
        entries, surveys = self.entries, self.stock.index_names
        measures = self.found.get("biomass_indices", {})
        scaled = [name for name in surveys if measures.get(name) not in CATCH_TOTALS]
        if "keyLogFpar" in entries:
            self.found["catchabilities"] = self.by_fleet(
                "keyLogFpar", scaled, "logFpar", "catchability"
            )
        if "keyVarObs" in entries:
            self.found["observation_variances"] = self.by_fleet(
                "keyVarObs", [*self.catch, *scaled], "logSdLogObs", "observation_sd"
            )
        powered = [
            n
            for n in surveys
            if n not in self.ageless or measures.get(n) in ("spawning", "exploitable")
        ]
        for key, name, fleets, sam, stem in (
            ("keyQpow", "catchability_powers", powered, "logQpow", "catchability_power"),
            (
                "predVarObsLink",
                "variance_links",
                [*self.catch, *scaled],
                "predVarObs",
                "variance_power",
            ),
        ):
            if (key == "keyQpow" and key in entries) or self.is_used(key):
                found = self.grouped(self.matrix(key, fleets), sam, stem)
                self.found[name] = {fleet: groups for fleet, groups in found.items() if groups}

    def _correlations(self) -> None:
        words = self.entries.get("obsCorStruct", ["ID"] * len(self.names))
        if len(words) != len(self.names):
            raise InputError(
                f"$obsCorStruct is {listing(words)}, but must be ID, AR or US for each of "
                f"{listing(self.names)}."
            )
        kinds = {n: kind for n, kind in zip(self.names, words, strict=True) if n in self.fleets}
        if linked := [name for name, kind in kinds.items() if kind == "AR"]:
            self.found["observation_correlations"] = self.by_fleet(
                "keyCorObs", linked, "transfIRARdist", "correlation_distance", gaps=True
            )
        for name in (name for name, kind in kinds.items() if kind == "US"):
            self.found.setdefault("unstructured_correlations", []).append(name)
            pairs = [(a, b) for a in self.fleets[name] for b in self.fleets[name] if b < a]
            self.listed("sigmaObsParUS", (f"correlation_factor[{name},{a},{b}]" for a, b in pairs))

    def _plus_groups(self) -> None:
        key = "maxAgePlusGroup"
        if key in self.entries:
            is_single = len(self.entries[key]) == 1
            flags = self.numbers(key, 1 if is_single else len(self.names))
            if is_single:
                flags = [flags[0] * (name in self.catch) for name in self.names]
            self.found["plus_groups"] = {
                name: self.choice(key, flag, {0: False, 1: True})
                for name, flag in zip(self.names, flags, strict=True)
                if name in self.fleets and name not in self.ageless
            }

    def _biomass_indices(self) -> None:
        key = "keyBiomassTreat"
        if key not in self.entries:
            return
        self.found["biomass_indices"] = {}
        windowed = [survey.name for survey in self.stock.surveys if survey.by_window]
        for name, code in zip(self.names, self.numbers(key, len(self.names)), strict=True):
            if name in self.ageless and name not in windowed:
                self.found["biomass_indices"][name] = self.choice(key, code, sam_keys.BIOMASS)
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
                words.append(
                    f"{year}" + f"/{ages}" * bool(ages) + f":{group.label}" * bool(group.label)
                )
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
        self.found["catch_scaling"] = self._cells(
            rows, _labels(rows.values()), "logScale", "catch_scale"
        )

    def _extra_variances(self) -> None:
        if not self.is_used("keyXtraSd"):
            return
        numbers = self.numbers("keyXtraSd", -(-len(self.entries["keyXtraSd"]) // 4) * 4)
        cells: dict[str, dict[int, dict[int, int]]] = {}
        for fleet, year, age, number in zip(*[iter(numbers)] * 4, strict=True):
            if (name := dict(enumerate(self.names, start=1)).get(fleet)) not in self.fleets:
                raise InputError(
                    f"$keyXtraSd names fleet {fleet}, which has no variance. Remove it."
                )
            own = self.ages[0] if name in self.ageless else age
            cells.setdefault(name, {}).setdefault(year, {})[own] = number
        labels = _labels(row for rows in cells.values() for row in rows.values())
        self.found["extra_variances"] = {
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
            self.found["f_heavy_tails"] = f_share
        if any(by_age := shares("fracMixN", len(self.ages))):
            self.found["n_heavy_tails"] = by_age
        by_fleet = zip(self.names, shares("fracMixObs", len(self.names)), strict=True)
        if found := {name: share for name, share in by_fleet if share and name != TAGS}:
            self.found["observation_heavy_tails"] = found

    def _biology(self) -> None:
        for table, (switch, key, short) in sam_keys.PROCESSES.items():
            if not (code := max(self.numbers(switch), default=0)) > 0:
                continue
            self.found.setdefault("biology_processes", []).append(table)
            if code == 2:
                self.found.setdefault("plus_group_links", []).append(table)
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
                    self.found.setdefault(setting, {})[name] = [g.word for g in groups.values()]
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
            self.found["shared"] = [own for own in self.parameters["logSdLogP"].values() if own[1:]]
        self.listed("rhop", ["component_correlation"] * (len(grounds) > 2))
        for kind in sorted(set(self.stock.tags.column("type"))) if self.stock.tags else ():
            self.parameters["logitReleaseSurvival"][int(kind) - 1] = [f"tag_survival[{kind:g}]"]
            self.parameters["logitRecapturePhi"][int(kind) - 1] = [f"tag_dispersion[{kind:g}]"]


def _labels(rows: Iterable[Mapping[int, int]]) -> dict[int, str]:
    """For each number that several rows use."""
    used = [number for row in rows for number in set(row.values()) if number >= 0]
    return {number: f"shared{number}" for number in used if used.count(number) > 1}


def _groups(keys: Mapping[int, int], labels: Mapping[int, str] | None = None) -> dict[int, Group]:
    """The ages that have each number, in the order of those. Negative numbers need a label."""
    groups = {}
    for number in sorted(set(keys.values())):
        if (label := (labels or {}).get(number, "")) or number >= 0:
            groups[number] = Group(tuple(age for age, key in keys.items() if key == number), label)
    return groups
