"""A stock that holds simulated values of every series that the state-space model observes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.data import editing
from fishstate.data.fleets import ANNUAL_COLUMNS, Fleet
from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.data.table import Array
from fishstate.data.tags import TAGS, Tags
from fishstate.modelling.dynamics import Key
from fishstate.models.fish.fishery import drawn_catch
from fishstate.models.state_space.equations import StateSpaceModel
from fishstate.models.state_space.observing import TOTALS, tag_places


def simulated_stock(model: StateSpaceModel, stock: Stock, values: Mapping[Key, Array]) -> Stock:
    """`values` has each observed series by year, with the data's own gaps."""
    is_apart = len(model.gears) > 1
    fleets = {f.name: f for f in stock.catch} if is_apart else {"catch": total_catch(stock)}

    def caught(name: str, fleet: Fleet) -> Array:
        return drawn_catch(fleet, model.observed[name], values[name])

    tables = [*(caught(*pair) for pair in fleets.items()), *(values[n] for n in stock.index_names)]
    new = editing.simulated(stock, list(fleets.values()), tables)
    catch = dict(zip(fleets, new.catch, strict=True))
    changed: dict[str, Any] = {}
    if is_apart:
        changed["summed_catch"] = [
            editing.holding(f, caught(f.name, f)) for f in stock.summed_catch
        ]
    if TOTALS in values:
        annual = catch["catch"].annual.values.copy()
        annual[:, [ANNUAL_COLUMNS.index("total")]] = values[TOTALS]
        catch["catch"] = replace(catch["catch"], annual=catch["catch"].annual.holding(annual))
    if stock.tags:
        counts = values[TAGS][tag_places(stock.tags, stock)[0]]
        changed["tags"] = Tags(stock.tags.frame().assign(recaptured=counts))
    for field in model.fields:
        owner = field.name.partition(",")[2] or "catch"
        old = (
            catch[owner].weights if field.table == "catch_weights" else getattr(stock, field.table)
        )
        assert old is not None
        table = old.holding(np.where(np.isnan(values[field.name]), old.values, values[field.name]))
        if field.table == "catch_weights":
            catch[owner] = replace(catch[owner], weights=table)
        else:
            changed[field.table] = table
    return replace(new, catch=tuple(catch.values()), **changed)
