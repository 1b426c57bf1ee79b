"""From the data and the settings to the model's fleets, their errors, and the tags."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.data import fleets as sources
from fishstate.data.groups import complete_groups, parse_groups
from fishstate.data.judging import CATCH_TOTALS
from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.data.tags import TAGS, Tags
from fishstate.errors import InputError, located, spans
from fishstate.inference.parameters import Parameter
from fishstate.inference.symbolic import Array, Value
from fishstate.modelling.dynamics import Key, Observed, Varying, Vector
from fishstate.models.settings import Groups
from fishstate.models.state_space.equations import Fleet
from fishstate.models.state_space.errors import Errors
from fishstate.models.state_space.settings import StateSpace
from fishstate.models.state_space.start import Sharing

TOTALS = "catch in weight"
"""The series of yearly totals that `catch_totals` adds."""


class Observing:
    """Builds each series in turn, adding to the model's `data` and `observed`.

    Attributes:
        gaps: For each row of the state ``gaps``, the years in which it is used.
    """

    def __init__(self, settings: StateSpace, stock: Stock, sharing: Sharing) -> None:
        self.settings, self.stock, self.sharing = settings, stock, sharing
        self.ages: list[int] = stock.ages.tolist()
        self.data: dict[Key, Any] = {}
        self.observed: dict[Key, Observed] = {}
        self.gaps: list[Value] = []

    def add(
        self, name: str, values: Array, labels: Sequence[int] | None, **options: bool
    ) -> Observed:
        if name in self.observed:
            raise InputError(f"the name {name} is used twice. Rename one fleet or survey.")
        self.observed[name] = Observed(values, (len(self.observed) + 1, name), labels, **options)
        return self.observed[name]

    def catch(self, name: str, source: sources.Fleet, ages: list[int], gears: list[int]) -> Fleet:
        values = source.at_age.on(self.stock.years, ages)
        if gears[1:]:  # a sum, which may cover fewer ages than its fleets
            is_inside = _inside(np.isfinite(values).any(axis=0)) | np.isnan(values).all()
            ages, values = np.array(ages)[is_inside].tolist(), values[:, is_inside]
        return self._fleet(name, source, "catch at age", ages, values, gears)

    def totals(self) -> Fleet:
        """The catch in weight, in years that have no ages."""
        fleet = total_catch(self.stock)
        is_unaged = ~(fleet.at_age.values > 0).any(axis=1, keepdims=True)
        values = np.where(is_unaged, fleet.annual.on(self.stock.years, ["total"]), np.nan)
        bare = sources.Fleet(TOTALS, fleet.at_age)
        return self._fleet(TOTALS, bare, "total-catch", self.ages[:1], values, [])

    def survey(self, survey: sources.Survey) -> Fleet:
        name, table = survey.name, survey.at_age
        if table is not None:
            return self._fleet(name, survey, "survey", table.ages.tolist(), table.values, [])
        if windows := survey.by_window:
            place = [k for k, own in enumerate(seen_grounds(self.stock)) if own == name]
            fleet = self._fleet(name, survey, "ground", self.ages[:1], windows.values, place)
            counts = zip(windows.columns, self.observed[name].seen.sum(axis=0), strict=True)
            ratios = [self.sharing.one("window_ratio", n, f"{name},{k}") for k, n in [*counts][1:]]
            return replace(fleet, windows=Vector([1.0, *ratios]))
        if survey.weights and not self.settings.data_as_given:
            self.data["weights", name] = survey.weights.values
        totals = survey.annual.on(self.stock.years, ["total"])
        return self._fleet(
            name, survey, self.settings.biomass_indices[name], self.ages[:1], totals, []
        )

    def _fleet(
        self,
        name: str,
        source: sources.Fleet | sources.Survey,
        measure: str,
        ages: list[int],
        values: Array,
        parts: list[int],
    ) -> Fleet:
        settings, is_sum = self.settings, len(parts) > 1
        labels = ages if measure in ("catch at age", "survey") else None
        if windows := getattr(source, "by_window", None):
            labels = windows.ages.tolist()
        seen = self.add(name, values, labels, positive=True).seen
        is_spanned = (seen.cumsum(axis=1) > 0) & (
            seen.cumsum(axis=1) < seen.sum(axis=1, keepdims=True)
        )
        has_own_errors = not is_sum and measure not in CATCH_TOTALS

        def vector(key: str, stem: str, default: Groups = (), *, gaps: bool = False) -> Vector:
            words = getattr(settings, key).get(name, default) if has_own_errors else ()
            members = ages[: -1 if gaps else None]
            is_optional = key in ("catchability_powers", "variance_links") or not words
            with located(f"setting {key}, for {name}"):
                parse = parse_groups if is_optional else complete_groups
                groups = parse(words or default * has_own_errors, members)
            counts = (is_spanned if gaps else seen).sum(axis=0)
            counts = counts.sum(keepdims=True) if windows else counts
            found = self.sharing.by_age(
                stem, name, groups, dict(zip(ages, counts.tolist(), strict=True))
            )
            return Vector([found.get(age, 1.0) for age in members])

        catchability = vector(
            "catchabilities", "catchability", ("all",) * (measure != "catch at age")
        )
        power = vector("catchability_powers", "catchability_power")
        sd, link = (
            vector("observation_variances", "observation_sd", ("all",)),
            vector("variance_links", "variance_power"),
        )
        distance = factor = None
        if settings.observation_correlations.get(name) and len(ages) > 1 and has_own_errors:
            distance = vector("observation_correlations", "correlation_distance", gaps=True)
        if name in settings.unstructured_correlations and len(ages) > 1:
            together = seen.T.astype(int) @ seen
            pairs = [
                (f"{name},{ages[i]},{ages[j]}", together[i, j])
                for i in range(len(ages))
                for j in range(i)
            ]
            factor = Vector([self.sharing.one("correlation_factor", n, tag) for tag, n in pairs])

        is_linked = np.array([isinstance(entry, Parameter) for entry in link.entries])
        tables: dict[str, Value] = (
            dict(self._error_tables(name, source, labels, is_linked)) if has_own_errors else {}
        )
        heavy, gap_rows = settings.observation_heavy_tails.get(name, 0.0), []
        if (heavy or is_linked.any() or not has_own_errors) and not windows and name != TOTALS:
            gap_rows = self._gaps(name, tables)
        # A costly series is worked out only in its own years, unless hidden errors fill others.
        has_any = seen.any(axis=1)
        is_costly = (
            is_sum or (len(ages) > 3 and (distance or factor or is_linked.any()))
        ) and has_any.mean() < 0.7
        if is_costly and has_any[np.any(tables.get("is_gap", seen), axis=1)].all():
            self.observed[name] = replace(self.observed[name], apart=True)
        self.data |= {(key, name): table for key, table in tables.items()}
        errors = Errors(
            name,
            sd,
            distance,
            factor,
            link if is_linked.any() else None,
            heavy,
            frozenset(tables),
            gap_rows,
            _longest_gap(seen),
        )
        return Fleet(
            name,
            measure,
            [*map(self.ages.index, ages)],
            getattr(source, "timing", 0.0),
            settings.plus_groups.get(name, False),
            catchability,
            power,
            errors,
            parts,
        )

    def _error_tables(
        self,
        name: str,
        source: sources.Fleet | sources.Survey,
        labels: list[int] | None,
        is_linked: Value,
    ) -> Iterator[tuple[str, Any]]:
        """The data that `Errors` needs. Each observation falls under one rule for its variance."""
        years, is_open = self.stock.years, np.ones(self.observed[name].values.shape, dtype=bool)
        for key, table, none in (
            ("variance", source.log_variances, 0.0),
            ("weight", source.observation_weights, 1.0),
        ):
            if table:
                values = table.on(years, labels)
                is_open &= np.isnan(values)
                yield key, np.where(np.isnan(values), none, values)
        if words := self.settings.extra_variances.get(name):
            with located(f"setting extra_variances, for {name}"):
                seen = self.observed[name].seen & is_open
                extra = self.by_cell("extra_sd", name, words, labels or self.ages[:1], seen)
            if extra:
                extra.index[~is_open] = -1
                is_open &= extra.index < 0
                yield "extra_sd", extra
        if is_linked.any():
            yield "is_linked", is_open & is_linked
        if source.correlations and labels and not getattr(source, "by_window", None):
            matrices = sources.correlation_matrices(source.correlations, years, labels)
            yield "has_correlations", np.isfinite(matrices[:, 0, 0])
            yield "correlations", np.nan_to_num(matrices).reshape(len(years), -1)

    def _gaps(self, name: str, tables: dict[str, Any]) -> list[int]:
        """Give each age that has a missing value inside the fleet's table a hidden error."""
        series, years = self.observed[name], self.stock.years
        is_given = np.isfinite(series.values)
        in_table = _inside(is_given.any(axis=1))
        if ends := self.settings.table_years.get(name):
            in_table |= (years >= ends[0]) & (years <= ends[1])
        is_gap = np.outer(in_table, _inside(is_given.any(axis=0))) & ~series.seen
        if is_gap.any():
            tables["is_gap"] = is_gap
        rows = []
        for column in is_gap.T:
            rows.append(len(self.gaps) if column.any() else -1)
            self.gaps += [column] * bool(column.any())
        return rows

    def by_cell(
        self, stem: str, owner: str, words: Groups, ages: list[int], seen: Value
    ) -> Varying | None:
        """A parameter for each group of years and ages, written as in ``1993-1995/1-2:label``."""
        years, items = self.stock.years.tolist(), list[Parameter]()
        index = np.full((len(years), len(ages)), -1)
        for word in words:
            text, _, label = str(word).partition(":")
            when, _, which = text.partition("/")
            for period in parse_groups([when], years):
                for group in parse_groups([which or "all"], ages):
                    cells = np.outer(np.isin(years, period.members), np.isin(ages, group.members))
                    if (index[cells] >= 0).any():
                        raise InputError(f"{period.text} is in two groups. Put it in one.")
                    index[cells] = len(items)
                    tag = ",".join(filter(None, [owner, period.text, group.text * bool(which)]))
                    items.append(self.sharing.one(stem, (cells & seen).sum(), label.strip() or tag))
        return Varying(items, index) if items else None

    def tags(self, tags: Tags) -> list[int]:
        """Lay the records out by year of release, and return the row of the age in each column."""
        places, ages = tag_places(tags, self.stock)
        shape = len(self.stock.years), len(ages)

        def table(values: Array, empty: float) -> Array:
            laid = np.full(shape, empty)
            laid[places] = values
            return laid

        self.add(TAGS, table(tags.column("recaptured"), np.nan), ages, by_entry=True)
        # Numbers in the stock are in thousands.
        self.data["tag_effort"] = table(
            tags.column("released") * tags.column("scanned") / 1000, 1e6
        )
        kinds, index, counts = np.unique(
            tags.column("type"), return_inverse=True, return_counts=True
        )
        for stem in ("tag_survival", "tag_dispersion"):
            items = [
                self.sharing.one(stem, n, f"{kind:g}")
                for kind, n in zip(kinds, counts, strict=True)
            ]
            self.data[stem] = Varying(items, table(index, -1))  # type: ignore[arg-type]
        return [*map(self.ages.index, ages)]


def seen_grounds(stock: Stock) -> list[str]:
    """The spawning grounds that share the stock. Nothing could tell the share of one never seen."""
    return [s.name for s in stock.surveys if s.by_window and (s.by_window.values > 0).any()]


def tag_places(tags: Tags, stock: Stock) -> tuple[tuple[Value, Value], list[int]]:
    """The row and column of each record in a table by year of release, and each column's age."""
    table = tags.frame()
    table["age"] = np.minimum(table["release_year"] - table["year_class"], stock.ages[-1])
    order = table.groupby(["release_year", "age"]).cumcount()
    widths = order.groupby(table["age"]).max() + 1
    if widths.sum() > 2000:
        raise InputError(
            f"the tags of ages {spans(widths.index)} have over 2,000 rows in a year of release. "
            "Add up those that differ only in their numbers."
        )
    columns = (widths.cumsum() - widths)[table["age"]].to_numpy() + order.to_numpy()
    rows = table["release_year"].to_numpy() - stock.years[0]
    return (rows, columns), np.repeat(widths.index, widths.to_numpy()).tolist()


def _inside(is_marked: Value) -> Value:
    """From the first that is marked to the last."""
    return (is_marked.cumsum() > 0) & (is_marked[::-1].cumsum()[::-1] > 0)


def _longest_gap(seen: Value) -> int:
    years, columns = np.nonzero(seen)
    return int(np.diff(columns)[np.diff(years) == 0].max(initial=1)) - 1
