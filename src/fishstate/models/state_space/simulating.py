"""A stock that holds simulated values of every series that the state-space model observes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.data import editing
from fishstate.data.fleets import ANNUAL_COLUMNS, Fleet
from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.data.table import Array, YearTable
from fishstate.data.tags import TAGS, Tags
from fishstate.modelling.dynamics import Key
from fishstate.models.fish.fishery import drawn_catch
from fishstate.models.state_space.equations import StateSpaceModel
from fishstate.models.state_space.options.catch_totals import TOTALS
from fishstate.models.state_space.options.tags import tag_places


def simulated_stock(model: StateSpaceModel, stock: Stock, values: Mapping[Key, Array]) -> Stock:
    """The `stock` with `values` in place of its observations.

    `values` has each observed series by year, with the data's own gaps.
    """
    has_several_gears = len(model.gears) > 1
    if has_several_gears:
        fleets = {fleet.name: fleet for fleet in stock.catch}
    else:
        fleets = {"catch": total_catch(stock)}

    def caught(name: str, fleet: Fleet) -> Array:
        return drawn_catch(fleet, model.observed[name], values[name])

    tables = [caught(name, fleet) for name, fleet in fleets.items()]
    tables += [values[name] for name in stock.index_names]
    simulated = editing.simulated(stock, list(fleets.values()), tables)

    # The options observe more than the catches and surveys.
    catch = dict(zip(fleets, simulated.catch, strict=True))
    changed: dict[str, Any] = {}
    if has_several_gears:
        changed["summed_catch"] = [
            editing.holding(fleet, caught(fleet.name, fleet)) for fleet in stock.summed_catch
        ]
    if TOTALS in values:
        annual = catch["catch"].annual.values.copy()
        annual[:, [ANNUAL_COLUMNS.index("total")]] = values[TOTALS]
        catch["catch"] = replace(catch["catch"], annual=catch["catch"].annual.holding(annual))
    if stock.tags:
        places, _ = tag_places(stock.tags, stock)
        changed["tags"] = Tags(stock.tags.frame().assign(recaptured=values[TAGS][places]))
    for process in model.fields:
        drawn = values[process.name]
        if process.table == "catch_weights":
            gear = process.name.partition(",")[2] or "catch"
            catch[gear] = replace(catch[gear], weights=_redrawn(catch[gear].weights, drawn))
        else:
            changed[process.table] = _redrawn(getattr(stock, process.table), drawn)
    return replace(simulated, catch=tuple(catch.values()), **changed)


def _redrawn(table: YearTable | None, drawn: Array) -> YearTable:
    """A table of biology with the `drawn` values. Where none was drawn it keeps its own."""
    assert table is not None
    return table.holding(np.where(np.isnan(drawn), table.values, drawn))
