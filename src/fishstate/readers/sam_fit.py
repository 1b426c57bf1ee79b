"""A whole assessment that was saved from SAM: its data as a stock, and its model as defaults."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from fishstate import limits
from fishstate.data.fleets import Fleet, Survey
from fishstate.data.stock import Stock
from fishstate.data.summing import SAM_ESTIMATES, checksum
from fishstate.data.table import Array, YearTable
from fishstate.data.tags import TAGS, Tags
from fishstate.errors import InputError, located
from fishstate.readers.rds import SAVE_LINE, RValue, read_rds
from fishstate.readers.sam_config import Config
from fishstate.readers.sam_parameters import bounds, estimates, held_and_shared
from fishstate.settings import STATE_SPACE

_KINDS = {0: "catch", 2: "survey", 3: "index", 5: TAGS, 6: "component", 7: "sum"}
_BIOLOGY = {
    "natural_mortality": "natMor",
    "maturity": "propMat",
    "stock_weights": "stockMeanWeight",
    "m_before_spawning": "propM",
}
_BY_FLEET = {
    "weights": "catchMeanWeight",
    "landed_fraction": "landFrac",
    "landing_weights": "landMeanWeight",
    "discard_weights": "disMeanWeight",
    "f_before_spawning": "propF",
}


class _Parts(dict[str, RValue]):
    """The parts of a named list from R. Asking for one that is missing is an `InputError`."""

    def __missing__(self, key: str) -> RValue:
        raise InputError(f"there is no part {key!r}. In R, save the assessment with\n{SAVE_LINE}")


def read_sam_fit(path: Path) -> Stock:
    parts = _Parts(read_rds(path).items())
    with located(path):
        try:
            reader = _Reader(parts)
            stock = reader.stock(path.stem)
            return replace(stock, defaults=reader.defaults(stock))
        except InputError:
            raise
        except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
            raise InputError(
                f"its parts do not fit together as SAM's do ({error}). In R, save the assessment "
                f"again with\n{SAVE_LINE}"
            ) from None


class _Reader:
    def __init__(self, parts: _Parts) -> None:
        self.parts = parts
        self.data, self.conf = _Parts(parts["data"].items()), _Parts(parts["conf"].items())
        self.years = self.numbers("years").astype(int)
        youngest, oldest = (int(self.conf[key].value[0]) for key in ("minAge", "maxAge"))
        limits.require_within(oldest - youngest + 1, limits.AGES, "ages")
        self.ages = list(range(youngest, oldest + 1))
        codes = self.numbers("fleetTypes").astype(int).tolist()
        limits.require_within(len(codes), limits.SERIES, "fleets")
        if unsupported := set(codes) - set(_KINDS):
            code = next(iter(unsupported))
            raise InputError(f"fleets of SAM's type {code} cannot be fitted. Leave that fleet out.")
        self.kinds = [_KINDS[code] for code in codes]
        self.names = self._names()
        # SAM has a row of `aux` for each observation: its year, its fleet from 1, and its age.
        self.aux, self.logs = self.numbers("aux"), self.numbers("logobs")

    def numbers(self, key: str) -> Array:
        return np.asarray(self.data[key].value, dtype=float)

    def _names(self) -> list[str]:
        given = self.parts["data"].attributes.get("fleetNames", RValue([])).value
        names: list[str] = []
        for k, kind in enumerate(self.kinds):
            name = (" ".join(given[k].split()) if k < len(given) else "") or f"{kind} {k + 1}"
            if name in (*names, "catch", TAGS):
                name = f"{name} ({k + 1})"
            is_only_catch = kind == "catch" and self.kinds.count(kind) == 1
            names.append(kind if is_only_catch or kind == TAGS else name)
        return names

    def _of_kind(self, *kinds: str) -> list[int]:
        return [k for k, kind in enumerate(self.kinds) if kind in kinds]

    def stock(self, name: str) -> Stock:
        fleets = [self._fleet(k, place) for place, k in enumerate(self._of_kind("catch"))]
        before = [fleet.f_before_spawning for fleet in fleets if fleet.f_before_spawning]
        if all(table == before[0] for table in before):
            fleets = [replace(fleet, f_before_spawning=None) for fleet in fleets]
        biology: dict[str, Any] = {key: self._biology(sam_key) for key, sam_key in _BIOLOGY.items()}
        return Stock(
            [*fleets],
            **biology,
            f_before_spawning=before[0].holding(np.mean([t.values for t in before], axis=0)),
            surveys=[*map(self._survey, self._of_kind("survey", "index", "component"))],
            summed_catch=[*map(self._summed, self._of_kind("sum"))],
            tags=self._tags(),
            name=name,
        )

    def _biology(self, key: str, place: int = 0) -> YearTable:
        """One of SAM's tables by year and age. `place` picks the catch fleet, if it has several."""
        values, labels = self.numbers(key), self.data[key].attributes.get("dimnames")
        values = (values[:, :, place] if values.ndim == 3 else values)[:, : len(self.ages)]
        rows = labels.value[0].value if labels else []
        first = int(rows[0]) if len(rows) and str(rows[0]).isdigit() else 0
        is_dated = abs(first - self.years[0]) < 200
        return YearTable(first if is_dated else self.years[0], self.ages, values)

    def _table(self, fleet: int, values: Array) -> YearTable:
        """A fleet's rows of `values`, by year and age."""
        is_in_fleet = self.aux[:, 1] == fleet + 1
        if not is_in_fleet.any():
            raise InputError(f"fleet {self.names[fleet]} has no observations. Remove it.")
        years, ages = self.aux[is_in_fleet][:, [0, 2]].astype(int).T
        limits.require_within(int(np.ptp(years)), limits.YEARS, "years")
        limits.require_within(int(np.ptp(ages)), limits.AGES, "ages")
        table = np.full((np.ptp(years) + 1, np.ptp(ages) + 1), np.nan)
        table[years - years.min(), ages - ages.min()] = values[is_in_fleet]
        columns = ["total"] if self.kinds[fleet] == "index" else range(ages.min(), ages.max() + 1)
        if self.kinds[fleet] == "component":
            columns = range(1, table.shape[1] + 1)
        return YearTable(years.min(), columns, table)

    def _observed(self, fleet: int) -> YearTable:
        with np.errstate(over="ignore", invalid="ignore"):  # R's NA is a signalling NaN
            return self._table(fleet, np.exp(self.logs))

    def _errors(self, fleet: int) -> dict[str, Any]:
        """The weights or variances, and the correlations, that were given for a fleet."""
        tables = {}
        table = self._table(fleet, self.numbers("weight")) if "weight" in self.data else None
        if table and np.isfinite(table.values).any():
            flags = np.resize(self.conf.get("fixVarToWeight", RValue([0])).value, len(self.kinds))
            tables["log_variances" if flags[fleet] == 1 else "observation_weights"] = table
        places = self.numbers("idxCor")[fleet] if "idxCor" in self.data else np.zeros(0)
        if (is_given := places >= 0).any():
            pairs = [f"{a}-{b}" for a, b in combinations(self._observed(fleet).columns, 2)]
            matrices = [self.data["corList"].value[int(k)].value for k in places[is_given]]
            rows = [matrix[np.triu_indices(len(matrix), 1)] for matrix in matrices]
            if pairs:
                years = self.years[0] + np.flatnonzero(is_given)
                tables["correlations"] = YearTable.from_rows(years, pairs, rows)
        return tables

    def _fleet(self, fleet: int, place: int) -> Fleet:
        tables: dict[str, Any] = {
            key: self._biology(sam_key, place) for key, sam_key in _BY_FLEET.items()
        }
        # SAM needs no weight at an age that a fleet does not catch.
        weights = tables["weights"].values
        tables["weights"] = tables["weights"].holding(
            np.where(np.isnan(weights).all(axis=0), 0.0, weights)
        )
        observed = self._observed(fleet)
        ages = range(self.ages[0], max(observed.ages[-1], self.ages[-1]) + 1)
        at_age = YearTable(observed.first_year, ages, observed.on(observed.years, ages))
        return Fleet(self.names[fleet], at_age, **tables, **self._errors(fleet))

    def _summed(self, fleet: int) -> Fleet:
        parts = [self.names[k] for k in np.flatnonzero(self.numbers("sumKey")[fleet] == 1)]
        return Fleet(self.names[fleet], self._observed(fleet), sum_of=parts, **self._errors(fleet))

    def _survey(self, fleet: int) -> Survey:
        keys = (
            ["sampleTimes"]
            if "sampleTimes" in self.data
            else ["sampleTimesStart", "sampleTimesEnd"]
        )
        timing = float(np.mean([self.numbers(key)[fleet] for key in keys]))
        kind, flags = self.kinds[fleet], self.conf["maxAgePlusGroup"].value
        table = {"survey": "at_age", "index": "annual", "component": "by_window"}[kind]
        tables = self._errors(fleet)
        tables[table] = self._observed(fleet)
        return Survey(
            self.names[fleet],
            timing=timing,
            plus_group=kind == "survey" and len(flags) > 1 and flags[fleet] == 1,
            **tables,
        )

    def _tags(self) -> Tags | None:
        is_tag = np.isin(self.aux[:, 1] - 1, self._of_kind(TAGS)) & np.isfinite(self.logs)
        if not is_tag.any():
            return None
        rows = self.aux[is_tag]
        # For a tag, `aux` holds the release year, the fleet, the age, the recapture year, the year
        # class, the numbers scanned and released, and the type.
        return Tags(np.column_stack([rows[:, [0, 4, 3, 6, 5]], self.logs[is_tag], rows[:, 7]]))

    def defaults(self, stock: Stock) -> dict[str, Any]:
        """The state-space model's settings. Other models can use the data even if those fail."""
        defaults: dict[str, Any] = {"fbar_ages": self.conf["fbarRange"].value.astype(int).tolist()}
        try:
            values = {key: part.value for key, part in self.parts["pl"].items().items()}
            if "rec_loga" in values and "rec_pars" not in values:  # as early versions had them
                values["rec_pars"] = np.append(values["rec_loga"], values["rec_logb"])
            config = Config(self._entries(values), stock, self.names)
            settings = config.settings()
            maps, lower, upper = map(self._by_parameter, ("map", "low", "hig"))
            held_and_shared(config, settings, values, maps)
            ranges = bounds(config, maps, lower, upper).items()
            settings["bounds"] = {name: [low, high] for name, (low, high) in ranges if low < high}
            settings["fixed"] |= {name: low for name, (low, high) in ranges if low == high}
            defaults[SAM_ESTIMATES] = self._estimates(config, settings, values, stock)
            settings["table_years"] = self._blank_ends()
        except InputError as error:
            settings = {"refused": str(error)}
        return defaults | {STATE_SPACE + key: v for key, v in settings.items() if v not in ([], {})}

    def _by_parameter(self, key: str) -> dict[str, Any]:
        """SAM's map or bounds, by the name of each parameter.

        R has them as a named list of vectors, or as one vector whose elements each bear the name of
        their parameter.
        """
        part = self.parts.get(key, RValue([]))
        if not isinstance(part.value, np.ndarray):
            return {name: item.value for name, item in part.items().items()}
        names = np.array(part.attributes.get("names", RValue([])).value)
        if not names.size and np.isfinite(part.value).any():
            raise InputError(f"the bounds in {key} have no names. Give sam.fit a named list.")
        return {str(name): part.value[names == name] for name in np.unique(names)}

    def _estimates(
        self, config: Config, settings: Mapping[str, Any], values: Mapping[str, Any], stock: Stock
    ) -> dict[str, Any]:
        if not (parameters := estimates(config, values)):
            return {}
        saved: dict[str, Any] = {"parameters": parameters, "checksum": checksum(stock)}
        if any(np.any(value) for key, value in settings.items() if key.endswith("heavy_tails")):
            saved["states"] = np.vstack([values["logN"], values["logF"]]).T.round(2).tolist()
        return saved

    def _blank_ends(self) -> dict[str, list[int]]:
        """The first and last year of each fleet whose table starts or ends with a blank year."""
        tables = {
            self.names[k]: self._observed(k)
            for k in self._of_kind("catch", "survey", "index", "sum")
        }
        return {
            name: table.years[[0, -1]].tolist()
            for name, table in tables.items()
            if np.isnan(table.values[[0, -1]]).all(axis=1).any()
        }

    def _entries(self, values: Mapping[str, Any]) -> dict[str, list[str]]:
        """The configuration as the words that a ``model.cfg`` would have."""
        entries = {}
        for key, part in self.conf.items():
            value = part.value
            if "levels" in part.attributes:
                levels = ["NA", *part.attributes["levels"].value]
                value = [levels[code] for code in np.nan_to_num(value).astype(int)]
            elif isinstance(value, np.ndarray):
                if value.ndim == 2 and key != "keyXtraSd":  # scripts can leave spare columns
                    width = len(self.ages) - 1 if key == "keyCorObs" else len(self.ages)
                    value = value[:, :width]
                value = [
                    f"{x:.15g}".replace("nan", "NA").replace("inf", "Inf") for x in value.ravel()
                ]
            entries[key] = [str(word) for word in value]
        for key, states in {
            "stockWeightModel": "logSW",
            "catchWeightModel": "logCW",
            "matureModel": "logitMO",
            "mortalityModel": "logNM",
        }.items():
            if not np.size(values.get(states, ())):  # that process was not fitted
                entries.pop(key, None)
        return entries
