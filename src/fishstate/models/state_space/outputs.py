"""The tables of a state-space fit, and what it has to say of its data."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fishstate.data.editing import catch_years
from fishstate.data.fleets import ERROR_TABLES
from fishstate.data.stock import Stock
from fishstate.data.tags import TAGS
from fishstate.errors import listing, spans
from fishstate.inference.estimation import Estimate
from fishstate.inference.symbolic import Value, exp, total
from fishstate.modelling.dynamics import Key, Step, pairs
from fishstate.modelling.tables import Estimates
from fishstate.models.state_space.observing import tag_places
from fishstate.models.state_space.settings import StateSpace
from fishstate.models.state_space.statement import StatedModel, catch_fleets
from fishstate.results.tables import long_table
from fishstate.settings import STATE_SPACE


def tables(
    stated: StatedModel, stock: Stock, estimate: Estimate, found: Estimates, largest_ssb: float
) -> dict[str, pd.DataFrame]:
    at_age = found.by_entry(stock.ages, "numbers", "fishing")
    own = {"numbers_at_age": at_age["numbers"], "fishing_mortality_at_age": at_age["fishing"]}
    if curve := found.problem.numeric(estimate.x).model.curve:  # type: ignore[attr-defined]
        spawners = np.linspace(0.005, 1.05, 60) * largest_ssb
        recruits = np.ravel(curve.recruits(spawners)) + 0 * spawners
        own["recruitment_curve"] = pd.DataFrame({"ssb": spawners, "recruitment": recruits})
    if len(stated.gears) > 1:
        own |= _by_fleet(stock, found)
    if stock.tags:
        means = found.evaluate(
            lambda model, now: {TAGS: dict(pairs(model.observe(now)))[TAGS].mean}
        )
        expected = means[TAGS][0][tag_places(stock.tags, stock)[0]]
        own[TAGS] = stock.tags.frame().assign(expected=expected)
    if stated.fields:
        own["biology"] = _biology(stated, stock, found)
    return own


def _by_fleet(stock: Stock, found: Estimates) -> dict[str, pd.DataFrame]:
    def quantities(model: Value, now: Step) -> dict[Key, Value]:
        own: dict[Key, Value] = {}
        for k, name in enumerate(model.fleet_names):
            own["fishing_mortality_by_fleet", name] = model.of_fleet(now.fishing_by_fleet, k)
            own["catch_by_fleet", name] = total(model.of_fleet(now.catch_by_fleet, k))
        return own

    parts: dict[str, list[pd.DataFrame]] = {}
    evaluated: dict[Value, Value] = found.evaluate(quantities)
    for (table, name), values in evaluated.items():
        ages, own = stock.ages if values.shape[2] > 1 else None, parts.setdefault(table, [])
        columns = found.belief.summary(values)._asdict()
        own.append(long_table(stock.years, ages, (len(own) + 1, name), **columns))
    return {table: pd.concat(own, ignore_index=True) for table, own in parts.items()}


def _biology(stated: StatedModel, stock: Stock, found: Estimates) -> pd.DataFrame:
    """Each field beside its table, through the years that it forecasts."""
    whole, parts = Estimates(found.problem, found.belief, stated.times), []
    summary = whole.summaries("biology", positive=False)["biology"]._asdict()
    for field in stated.fields:
        series, rows = stated.observed[field.name], slice(field.length)
        scaled = {key: summary[key][rows, field.rows] for key in ("estimate", "lower", "upper")}
        columns = {
            k: 1 / (1 + exp(-x)) if field.table == "maturity" else exp(x) for k, x in scaled.items()
        }
        columns["observed"] = np.where(series.seen, series.values, np.nan)[rows]
        parts.append(long_table(stated.times[rows], stock.ages, series.source, **columns))
    return pd.concat(parts, ignore_index=True)


def blank_closures(stated: StatedModel, stock: Stock, observations: pd.DataFrame) -> None:
    """No catch is predicted in a year with no fishing."""
    for number, is_open in enumerate(_open_years(stated, stock), start=1):
        is_closed = (observations["fleet"] == number) & observations["year"].isin(
            stock.years[~is_open]
        )
        observations.loc[is_closed, ["predicted", "lower", "upper"]] = np.nan


def _open_years(stated: StatedModel, stock: Stock) -> Value:
    """By gear and year."""
    shape = len(stock.years), len(stated.f_state)
    return stated.data.get("is_open", np.ones(shape, bool))[: shape[0], :: len(stock.ages)].T


def doubts(model: StateSpace, stock: Stock, stated: StatedModel) -> Iterator[str]:
    if keys := model.unknown_keys:
        yield (
            f"SAM's configuration has ${', $'.join(keys)}, which is not known here and is taken to "
            "be switched off. Check the spelling, and what it does in your version of SAM."
        )
    if freed := sorted(set(stock.defaults.get(f"{STATE_SPACE}fixed", ())) - set(model.fixed)):
        yield f"The data's own configuration holds {listing(freed)}, and these settings do not."
    last, scales = catch_years(stock)[-1], getattr(stated.data.get("catch_scale"), "index", None)
    if scales is not None and (scales[last - stock.years[0]] >= 0).any():
        yield (
            f"The catch of {last} is scaled for misreporting. Estimated and advised catches are "
            "true removals, and a quota must allow for the part that goes unreported."
        )
    catches = catch_fleets(model, stock)
    summed = [*stock.summed_catch, *(stock.catch if len(catches) < len(stock.catch) else ())]
    if names := [f.name for f in summed if any(getattr(f, key) for key in ERROR_TABLES)]:
        yield f"The weights and correlations given for {listing(names)} are not used in a sum."
    for name, fleet in catches.items():
        catch, whose = stated.observed[name], f" by {name}" * (len(catches) > 1)
        fished = np.array(catch.labels)
        if ignored := set(stock.ages[(fleet.at_age.values > 0).any(axis=0)]) - set(fished):
            yield f"Age {spans(ignored)} has catch{whose} but is in no f_states: its F is 0."
        if (sparse := fished[catch.seen.sum(axis=0) < catch.seen.any(axis=1).sum() / 2]).size:
            yield (
                f"Age {spans(sparse)} has catch{whose} in under half of the years. Zeros count as "
                "missing, which overstates the catch of rare ages. For old ages, set a younger "
                "plus_age."
            )


def notes(stock: Stock, stated: StatedModel) -> Iterator[str]:
    own = {name: series.values for name, series in stated.observed.items() if series.positive}
    for gear, caught, is_open in zip(
        stated.gears, stated.reported_catch, _open_years(stated, stock), strict=True
    ):
        own[gear.name] = caught[is_open]
    for name, table in own.items():
        if zeros := int((table == 0).sum()):
            yield f"Zeros in {name} are taken as missing: {zeros}."
