"""From each catch and survey in the data to a fleet of the model, with its parameters."""

from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.data import fleets as sources
from fishstate.data.groups import complete_groups, parse_groups
from fishstate.data.summing import total_catch
from fishstate.errors import located
from fishstate.inference.parameters import Parameter
from fishstate.inference.symbolic import Array, Value
from fishstate.modelling.dynamics import Vector
from fishstate.models.fish.kinds import FleetKind
from fishstate.models.settings import Groups
from fishstate.models.state_space.fleets import Errors, Fleet
from fishstate.models.state_space.inputs import Inputs, first_to_last
from fishstate.models.state_space.options import correlations, gaps, grounds, variances
from fishstate.models.state_space.options.catch_totals import TOTALS, unaged_totals

_MAY_LEAVE_AGES_OUT = ("catchability_powers", "variance_links")
"""The settings whose groups need not cover every age of a fleet."""


def add_catch(
    inputs: Inputs, name: str, source: sources.Fleet, ages: list[int], gears: list[int]
) -> Fleet:
    """The catch at age of one gear, or the sum of several. `ages` are those that they fish."""
    kind, values = FleetKind.CATCH_AT_AGE, source.at_age.on(inputs.stock.years, ages)
    if len(gears) > 1:
        kind = FleetKind.SUMMED_CATCH_AT_AGE
        if not np.isnan(values).all():  # a sum may cover fewer ages than its gears
            is_covered = first_to_last(np.isfinite(values).any(axis=0))
            ages, values = np.array(ages)[is_covered].tolist(), values[:, is_covered]
    return replace(_FleetBuilder(inputs, name, source, kind, values, ages).fleet(), gears=gears)


def add_catch_totals(inputs: Inputs) -> Fleet:
    """The catch in weight, in years that have no ages."""
    source = sources.Fleet(TOTALS, total_catch(inputs.stock).at_age)
    values = unaged_totals(inputs.stock)
    return _FleetBuilder(inputs, TOTALS, source, FleetKind.TOTAL_CATCH, values).fleet()


def add_survey(inputs: Inputs, survey: sources.Survey) -> Fleet:
    """A survey by age, of a spawning ground, or with no ages."""
    name = survey.name
    if survey.at_age is not None:
        values, ages = survey.at_age.values, survey.at_age.ages.tolist()
        return _FleetBuilder(inputs, name, survey, FleetKind.SURVEY_AT_AGE, values, ages).fleet()
    if survey.by_window is not None:
        values, windows = survey.by_window.values, survey.by_window.ages.tolist()
        builder = _FleetBuilder(inputs, name, survey, FleetKind.SPAWNING_GROUND, values, windows)
        return grounds.with_windows(inputs, builder.fleet(), survey.by_window)
    if survey.weights and not inputs.settings.data_as_given:
        inputs.data["weights", name] = survey.weights.values
    kind = FleetKind(inputs.settings.biomass_indices[name])
    totals = survey.annual.on(inputs.stock.years, ["total"])
    return _FleetBuilder(inputs, name, survey, kind, totals).fleet()


class _FleetBuilder:
    """Adds one series to the `inputs`, and builds the fleet that observes it.

    Attributes:
        labels: Of the series' columns: its ages, its time windows, or None for a single total.
        ages: Those that its parameters go by. A fleet with no ages counts as of the youngest.
        seen: By year and column, whether there is an observation.
    """

    def __init__(
        self,
        inputs: Inputs,
        name: str,
        source: sources.Fleet | sources.Survey,
        kind: FleetKind,
        values: Array,
        labels: list[int] | None = None,
    ) -> None:
        self.inputs, self.settings = inputs, inputs.settings
        self.name, self.source, self.kind, self.labels = name, source, kind, labels
        self.ages = labels if kind.has_ages and labels is not None else inputs.ages[:1]
        self.seen = inputs.add_series(name, values, labels, positive=True).seen

    def fleet(self) -> Fleet:
        default_catchabilities = () if self.kind.is_catch_at_age else ("all",)
        return Fleet(
            name=self.name,
            kind=self.kind,
            rows=[self.inputs.ages.index(age) for age in self.ages],
            timing=self.source.timing if isinstance(self.source, sources.Survey) else 0.0,
            plus_group=self.settings.plus_groups.get(self.name, False),
            catchability=self._by_age("catchabilities", "catchability", default_catchabilities),
            power=self._by_age("catchability_powers", "catchability_power"),
            errors=self._errors(),
            gears=[],
        )

    def _errors(self) -> Errors:
        inputs, name = self.inputs, self.name
        sd = self._by_age("observation_variances", "observation_sd", ("all",))
        power = self._by_age("variance_links", "variance_power")
        is_linked = np.array([isinstance(entry, Parameter) for entry in power.entries])
        distance = factor = None
        if len(self.ages) > 1:
            if self.settings.observation_correlations.get(name) and self.kind.has_error_parameters:
                distance = self._distances()
            if name in self.settings.unstructured_correlations:
                factor = correlations.unstructured_factor(inputs, name, self.ages, self.seen)
        heavy = self.settings.observation_heavy_tails.get(name) or None

        tables, gap_rows = self._error_tables(is_linked), []
        variance_depends_on_states = is_linked.any() or not self.kind.has_error_parameters
        may_have_gaps = self.kind is not FleetKind.SPAWNING_GROUND and name != TOTALS
        if may_have_gaps and (heavy or variance_depends_on_states):
            is_gap = gaps.missing_cells(inputs, name)
            gap_rows = gaps.add_state_rows(inputs, is_gap)
            if is_gap.any():
                tables["is_gap"] = is_gap
        inputs.data |= {(key, name): table for key, table in tables.items()}

        errors = Errors(
            name=name,
            sd=sd,
            distance=distance,
            factor=factor,
            power=power if is_linked.any() else None,
            heavy=heavy,
            tables=frozenset(tables),
            gap_rows=gap_rows,
            longest_gap=_longest_gap(self.seen),
        )
        if self._is_quicker_apart(errors, tables.get("is_gap")):
            inputs.observed[name] = replace(inputs.observed[name], apart=True)
        return errors

    def _error_tables(self, is_linked: Value) -> dict[str, Any]:
        """The tables by year of its variances and correlations, for the options that need any."""
        if not self.kind.has_error_parameters:
            return {}
        inputs, source = self.inputs, self.source
        tables = variances.variance_tables(inputs, self.name, source, self.labels, is_linked)
        if source.correlations and self.kind.has_ages:
            tables |= correlations.given_tables(inputs, source.correlations, self.ages)
        return tables

    def _is_quicker_apart(self, errors: Errors, is_gap: Value | None) -> bool:
        """Whether to work out the series' density only in its own years.

        That pays if the density is costly and many years have no observation. It is not possible
        if such a year has hidden errors.
        """
        has_data = self.seen.any(axis=1)
        if is_gap is not None and is_gap[~has_data].any():
            return False
        is_plain = errors.distance is None and errors.factor is None and errors.power is None
        is_sum = self.kind is FleetKind.SUMMED_CATCH_AT_AGE
        is_costly = is_sum or (len(self.ages) > 3 and not is_plain)
        return is_costly and bool(has_data.mean() < 0.7)

    def _by_age(self, setting: str, kind: str, default: Groups = ()) -> Vector:
        """By age, the parameter of this `kind` that the `setting` gives it, or else 1."""
        counts = self.seen.sum(axis=0)
        if self.kind is FleetKind.SPAWNING_GROUND:  # one parameter serves all its windows
            counts = counts.sum(keepdims=True)
        return self._grouped(setting, kind, default, self.ages, counts)

    def _distances(self) -> Vector:
        """From each age to the next. A year informs it if it has observations on both sides."""
        so_far = self.seen.cumsum(axis=1)
        is_spanned = (so_far > 0) & (so_far < self.seen.sum(axis=1, keepdims=True))
        counts = is_spanned.sum(axis=0)[:-1]
        return self._grouped(
            "observation_correlations", "correlation_distance", (), self.ages[:-1], counts
        )

    def _grouped(
        self, setting: str, kind: str, default: Groups, ages: list[int], counts: Value
    ) -> Vector:
        """A parameter or 1 for each of the `ages`. `counts` has their numbers of observations."""
        words = getattr(self.settings, setting).get(self.name) or default
        if not (words and self.kind.has_error_parameters):
            return Vector([1.0] * len(ages))
        parse = parse_groups if setting in _MAY_LEAVE_AGES_OUT else complete_groups
        with located(f"setting {setting}, for {self.name}"):
            groups = parse(words, ages)
        count_of_age = dict(zip(ages, counts.tolist(), strict=True))
        parameters = self.inputs.sharing.by_age(kind, self.name, groups, count_of_age)
        return Vector([parameters.get(age, 1.0) for age in ages])


def _longest_gap(seen: Value) -> int:
    """The most ages in a row that any year lacks between two that it has."""
    years, columns = np.nonzero(seen)
    return int(np.diff(columns)[np.diff(years) == 0].max(initial=1)) - 1
