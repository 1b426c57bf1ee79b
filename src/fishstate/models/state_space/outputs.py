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
from fishstate.inference.symbolic import Value, total
from fishstate.modelling.dynamics import Key, Step, pairs
from fishstate.modelling.tables import Estimates
from fishstate.models.state_space.options.tags import tag_places
from fishstate.models.state_space.settings import StateSpace
from fishstate.models.state_space.statement import StatedModel, catch_fleets
from fishstate.results.tables import long_table
from fishstate.settings import STATE_SPACE


def tables(
    stated: StatedModel, stock: Stock, estimate: Estimate, estimates: Estimates, largest_ssb: float
) -> dict[str, pd.DataFrame]:
    """By name, the tables that this model adds to those of every fit."""
    at_age = estimates.by_entry(stock.ages, "numbers", "fishing")
    result = {"numbers_at_age": at_age["numbers"], "fishing_mortality_at_age": at_age["fishing"]}
    if curve := estimates.problem.numeric(estimate.x).model.curve:  # type: ignore[attr-defined]
        spawners = np.linspace(0.005, 1.05, 60) * largest_ssb
        recruits = np.broadcast_to(np.ravel(curve.recruits(spawners)), spawners.shape)
        result["recruitment_curve"] = pd.DataFrame({"ssb": spawners, "recruitment": recruits})
    if len(stated.gears) > 1:
        result |= _by_fleet(stock, estimates)
    if stock.tags:
        means = estimates.evaluate(
            lambda model, now: {TAGS: dict(pairs(model.observe(now)))[TAGS].mean}
        )
        places, _ = tag_places(stock.tags, stock)
        result[TAGS] = stock.tags.frame().assign(expected=means[TAGS][0][places])
    if stated.fields:
        result["biology"] = _biology(stated, stock, estimates)
    return result


def _by_fleet(stock: Stock, estimates: Estimates) -> dict[str, pd.DataFrame]:
    """The tables of each gear's F at age, and of its catch in weight."""

    def quantities(model: Value, now: Step) -> dict[Key, Value]:
        values: dict[Key, Value] = {}
        for gear, name in enumerate(model.fleet_names):
            values["fishing_mortality_by_fleet", name] = model.of_fleet(now.fishing_by_fleet, gear)
            values["catch_by_fleet", name] = total(model.of_fleet(now.catch_by_fleet, gear))
        return values

    parts: dict[str, list[pd.DataFrame]] = {}
    evaluated: dict[Value, Value] = estimates.evaluate(quantities)
    for (table, name), values in evaluated.items():
        by_gear = parts.setdefault(table, [])
        ages = stock.ages if values.shape[2] > 1 else None
        columns = estimates.belief.summary(values)._asdict()
        by_gear.append(long_table(stock.years, ages, (len(by_gear) + 1, name), **columns))
    return {table: pd.concat(by_gear, ignore_index=True) for table, by_gear in parts.items()}


def _biology(stated: StatedModel, stock: Stock, estimates: Estimates) -> pd.DataFrame:
    """Each field beside its table, through the years that it forecasts."""
    in_all_years = Estimates(estimates.problem, estimates.belief, stated.times)
    summary = in_all_years.summaries("biology", positive=False)["biology"]._asdict()
    parts = []
    for process in stated.fields:
        series, years = stated.observed[process.name], slice(process.length)
        columns = {
            key: process.natural(summary[key][years, process.rows])
            for key in ("estimate", "lower", "upper")
        }
        columns["observed"] = np.where(series.seen, series.values, np.nan)[years]
        parts.append(long_table(stated.times[years], stock.ages, series.source, **columns))
    return pd.concat(parts, ignore_index=True)


def blank_closures(stated: StatedModel, stock: Stock, observations: pd.DataFrame) -> None:
    """Blank the predicted catches of years with no fishing, in the table of `observations`."""
    for number, is_open in enumerate(_open_years(stated, stock), start=1):
        in_closed_year = observations["year"].isin(stock.years[~is_open])
        is_closed = (observations["fleet"] == number) & in_closed_year
        observations.loc[is_closed, ["predicted", "lower", "upper"]] = np.nan


def _open_years(stated: StatedModel, stock: Stock) -> Value:
    """By gear and year, whether the gear was fishing."""
    if "is_open" not in stated.data:
        return np.ones((len(stated.gears), len(stock.years)), bool)
    # The table repeats each gear's column for every age.
    return stated.data["is_open"][: len(stock.years), :: len(stock.ages)].T


def doubts(model: StateSpace, stock: Stock, stated: StatedModel) -> Iterator[str]:
    """Warnings of data or settings that the fit does not use as a user might expect."""
    if keys := model.unknown_keys:
        yield (
            f"SAM's configuration has ${', $'.join(keys)}, which is not known here and is taken to "
            "be switched off. Check the spelling, and what it does in your version of SAM."
        )
    if freed := sorted(set(stock.defaults.get(f"{STATE_SPACE}fixed", ())) - set(model.fixed)):
        yield f"The data's own configuration holds {listing(freed)}, and these settings do not."
    last, scales = catch_years(stock)[-1], stated.data.get("catch_scale")
    if scales is not None and (scales.index[last - stock.years[0]] >= 0).any():
        yield (
            f"The catch of {last} is scaled for misreporting. Estimated and advised catches are "
            "true removals, and a quota must allow for the part that goes unreported."
        )
    catches = catch_fleets(model, stock)
    summed = list(stock.summed_catch)
    if len(catches) < len(stock.catch):
        summed += stock.catch
    if names := [f.name for f in summed if any(getattr(f, key) for key in ERROR_TABLES)]:
        yield f"The weights and correlations given for {listing(names)} are not used in a sum."
    for name, fleet in catches.items():
        catch = stated.observed[name]
        whose = f" by {name}" if len(catches) > 1 else ""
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
    """How many zeros of each series are taken as missing. Those of a closed year are not."""
    values = {name: series.values for name, series in stated.observed.items() if series.positive}
    for gear, caught, is_open in zip(
        stated.gears, stated.reported_catch, _open_years(stated, stock), strict=True
    ):
        values[gear.name] = caught[is_open]
    for name, table in values.items():
        if zeros := int((table == 0).sum()):
            yield f"Zeros in {name} are taken as missing: {zeros}."
