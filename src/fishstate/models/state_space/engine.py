"""The state-space model's defaults, results and checks."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishstate.data.editing import catch_years
from fishstate.data.fleets import Survey
from fishstate.data.judging import fished_ages
from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.errors import InputError, located, spans, unknown
from fishstate.inference.estimation import Estimate
from fishstate.modelling.tables import Estimates
from fishstate.models.biology import Curve
from fishstate.models.laplace_engine import LaplaceEngine
from fishstate.models.misfit import catch_misfit
from fishstate.models.preparation import ageless_measures, fbar_ages, with_known_catchabilities
from fishstate.models.state_space.groups import oldest_two_shared, parse_groups
from fishstate.models.state_space.settings import StateSpace
from fishstate.models.state_space.statement import StatedModel, state_model
from fishstate.results.checks import warning

_BY_FLEET = ("observation_variances", "observation_correlations", "plus_groups")
_BY_SURVEY = ("catchabilities", "catchability_powers")


class StateSpaceEngine(LaplaceEngine[StateSpace, StatedModel]):
    def with_defaults(self, model: StateSpace, data: Stock) -> StateSpace:
        """The settings with every grouping written out."""
        _require_usable(model, data)
        ages = data.ages.tolist()
        aged = {s.name: s.at_age.ages.tolist() for s in data.surveys if s.at_age is not None}
        defaults: dict[str, Mapping[str, Any]] = {
            "catchabilities": {name: oldest_two_shared(seen) for name, seen in aged.items()},
            "observation_variances": dict.fromkeys(("catch", *data.index_names), ("all",)),
            "plus_groups": {"catch": True}
            | {
                s.name: s.plus_group or aged[s.name][-1] == ages[-1]
                for s in data.surveys
                if s.at_age
            },
        }
        filled: dict[str, Any] = {
            k: {**usual, **getattr(model, k)} for k, usual in defaults.items()
        }
        model = replace(
            model,
            fbar_ages=fbar_ages(model, data),
            f_states=model.f_states or oldest_two_shared(data.ages[fished_ages(data)].tolist()),
            n_variances=model.n_variances or (str(ages[0]), f"{ages[1]}+"),
            biomass_indices=ageless_measures(model.biomass_indices, data),
            **filled,
        )
        fleets = {fleet.name: fleet for fleet in state_model(model, data).fleets}

        def catchability(survey: Survey, age: int | None, selectivity: float) -> tuple[str, float]:
            row = 0 if age is None else aged[survey.name].index(age)
            return getattr(fleets[survey.name].catchability.entries[row], "name", ""), selectivity

        return with_known_catchabilities(model, data, catchability)

    def results(
        self, model: StateSpace, data: Stock, estimate: Estimate, found: Estimates
    ) -> dict[str, Any]:
        stated = found.problem.dynamics
        assert isinstance(stated, StatedModel)
        parts = super().results(model, data, estimate, found)
        series, tables = parts["series"], parts["tables"]
        series["catch"] = series["catch"].loc[: catch_years(data)[-1]]
        at_age = found.by_entry(data.ages, "numbers", "fishing")
        tables |= {
            "numbers_at_age": at_age["numbers"],
            "fishing_mortality_at_age": at_age["fishing"],
        }
        if stated.curve:
            value, name = estimate.natural, stated.curve.name
            spawners = np.linspace(0.005, 1.05, 60) * series["ssb"]["estimate"].max()
            curve = Curve(name, value["recruitment_a"], value.get("recruitment_b", 0.0))
            columns = {"ssb": spawners, "recruitment": curve.recruits(spawners)}
            tables["recruitment_curve"] = pd.DataFrame(columns)
        if "is_open" in stated.data:
            table, closed = tables["observations"], data.years[~stated.data["is_open"]]
            is_closed = (table["fleet"] == 1) & table["year"].isin(closed)
            table.loc[is_closed, ["predicted", "lower", "upper"]] = np.nan
        caught = found.summaries("caught")["caught"].estimate
        if "catch_scale" in stated.data:
            caught = caught / found.summaries("catch_scale")["catch_scale"].estimate
        parts["checks"] += catch_misfit(data, caught)
        count = sum(int(own.seen.sum()) for own in stated.observed.values())
        return parts | {
            "likelihood": f"normal logs of {count} observations at age",
            "checks": [
                *parts["checks"],
                *(warning("data", x) for x in _doubts(model, data, stated)),
            ],
            "notes": list(_notes(data, stated)),
        }

    def why_no_mode(self, data: Stock) -> str:
        """The usual cause is an oldest age that nothing sees in the first year."""
        catch, is_fished = total_catch(data).at_age.values, fished_ages(data)
        caught = catch > 0
        regular = caught[0] & (caught.sum(axis=0) >= 0.9 * caught.any(axis=1).sum())
        if (blank := data.ages[np.isnan(catch).all(axis=0) & is_fished]).size:
            return (
                f"The catch of age {spans(blank)} is blank in every year, so nothing determines "
                "how many such fish there were, and the fit cannot start. Give that catch, or use "
                "the catch-at-age model; if a younger age includes it, make that the plus_age."
            )
        if not caught[0, -1] and regular[1:].any():
            unseen = data.ages[np.flatnonzero(caught[0])[-1] + 1 :]
            return (
                f"There is no catch of age {spans(unseen)} in the first year, {data.years[0]}, so "
                "nothing determines how many such fish there were, and the fit cannot start. "
                f"Pool the old ages: set plus_age = {data.ages[regular][-1]}."
            )
        complete = data.years[caught[:, is_fished].all(axis=1)][:1]
        later = "".join(f"set first_year = {year}, " for year in complete if year > data.years[0])
        return (
            "The data do not determine the numbers and F at age, so the fit cannot start. Check "
            f"any fixed or initial values; then {later}set a younger plus_age, or share more "
            "f_states."
        )


ENGINE = StateSpaceEngine(state_model)


def _require_usable(model: StateSpace, stock: Stock) -> None:
    if not stock.surveys:
        raise InputError(
            "there is no survey. Catch at age alone cannot tell a small stock fished hard from a "
            "large one fished lightly, so the state-space model needs at least one index. Add a "
            "tuning file (survey.dat or fleet.txt) to the stock's folder."
        )
    if not fished_ages(stock).any():
        raise InputError(
            "there are no numbers caught at age. Use catch-at-age or delay-difference."
        )
    for key in (*_BY_FLEET, *_BY_SURVEY):
        known = ["catch"] * (key in _BY_FLEET) + [*stock.index_names, *stock.excluded]
        for name in set(getattr(model, key)) - set(known):
            raise InputError(f"setting {key}: {unknown('fleet', name, known)}")
    for name in {s.name for s in stock.surveys if s.at_age is None} & {*model.catchability_powers}:
        raise InputError(f"setting catchability_powers: {name} has no ages. Remove it.")
    # Years outside the data are a slip, unless the user has cut the data short of them.
    for word in model.catch_scaling if (model.first_year, model.last_year) == (None, None) else ():
        with located("setting catch_scaling"):
            if not parse_groups([re.split("[/:]", str(word))[0]], stock.years.tolist()):
                raise InputError(f"{word} is outside the data's years, {spans(stock.years)}.")
    needs_spawners = model.recruitment in ("ricker", "beverton-holt")
    needs_spawners |= "spawning" in ageless_measures(model.biomass_indices, stock).values()
    barren = stock.years[(stock.maturity.values * stock.stock_weights.values).sum(axis=1) == 0]
    if barren.size and needs_spawners:
        raise InputError(
            f"there is no spawning biomass in {spans(barren)}: maturity times stock weight is "
            "zero at every age. Correct those tables."
        )


def _doubts(model: StateSpace, stock: Stock, stated: StatedModel) -> Iterator[str]:
    if keys := model.unknown_keys:
        yield (
            f"SAM's configuration has ${', $'.join(keys)}, which is not known here and is taken to "
            "be switched off. Check the spelling, and what it does in your version of SAM."
        )
    last, scales = catch_years(stock)[-1], getattr(stated.data.get("catch_scale"), "index", None)
    if scales is not None and (scales[last - stock.years[0]] >= 0).any():
        yield (
            f"The catch of {last} is scaled for misreporting. Estimated and advised catches are "
            "true removals, and a quota must allow for the part that goes unreported."
        )
    catch = stated.observed["catch"]
    fished = np.array(catch.labels)
    if ignored := set(stock.ages[(stated.reported_catch > 0).any(axis=0)]) - set(fished):
        yield f"Age {spans(ignored)} has catch but is in no f_states: its F is 0."
    if (sparse := fished[catch.seen.sum(axis=0) < catch.seen.any(axis=1).sum() / 2]).size:
        yield (
            f"Age {spans(sparse)} has catch in under half of the years. Zeros count as missing, "
            "which overstates the catch of rare ages. For old ages, set a younger plus_age."
        )


def _notes(stock: Stock, stated: StatedModel) -> Iterator[str]:
    tables = {name: series.values for name, series in stated.observed.items()}
    tables["catch"] = stated.reported_catch[stated.data.get("is_open", slice(None))]
    for name, table in tables.items():
        if zeros := int((table == 0).sum()):
            yield f"Zeros in {name} are taken as missing: {zeros}."
