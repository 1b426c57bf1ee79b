"""A population carried forward under one scenario."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fishstate.advice.settings import AdviceSettings, Scenario
from fishstate.advice.solving import root_between
from fishstate.inference.symbolic import Array
from fishstate.models.biology import HIGHEST_F
from fishstate.models.population import Future, Population

QUANTITIES = ("catch", "f", "ssb", "recruitment")


def project(
    stock: Population,
    plan: Sequence[Scenario],
    settings: AdviceSettings,
    limit: float,
    future: Future,
) -> pd.DataFrame:
    """A row per year of `plan`: medians and 95% ranges, the risk, and catches not supplied."""
    rows, before = [], None
    for scenario in plan:
        fishing, is_short = _fishing(stock, scenario, settings)
        spawners = stock.spawning_biomass(fishing)
        values = (stock.catch(fishing), fishing, spawners, stock.recruitment(fishing))
        drawn = slice(min(1, len(fishing) - 1), None)  # draw 0, having no noise, counts only alone
        row: dict[str, float] = {"year": stock.year}
        for name, value in zip(QUANTITIES, values, strict=True):
            keys = (name, f"{name}_lower", f"{name}_upper")
            row |= zip(keys, np.quantile(value[drawn], [0.5, 0.025, 0.975]), strict=True)
        row["ssb_change"] = row["ssb"] / before - 1 if before else np.nan
        is_below = np.where(np.isnan(spawners), np.nan, spawners < limit)
        row["probability_below_limit"] = float(np.mean(is_below[drawn]))
        row["shortfall"] = float(np.mean(is_short[drawn]))
        rows.append(row)
        stock, before = stock.advanced(fishing, future), row["ssb"]
    return pd.DataFrame(rows)


def _fishing(
    stock: Population, scenario: Scenario, settings: AdviceSettings
) -> tuple[Array, np.ndarray]:
    """This year's F by draw, and the draws in which a set catch cannot be supplied."""
    value = np.full(len(stock.recent_fishing), float(scenario.value))
    is_short = np.zeros(len(value), dtype=bool)
    if scenario.kind == "multiplier":
        return value * stock.recent_fishing, is_short
    if scenario.kind == "rule":
        assert settings.limit_biomass is not None and settings.trigger_biomass is not None
        corners = [settings.limit_biomass, settings.trigger_biomass]
        return value * np.interp(stock.spawning_biomass(value), corners, [0, 1]), is_short
    if scenario.kind == "catch" and scenario.value:
        highest = np.full(len(value), HIGHEST_F)
        is_short = stock.catch(highest) < value
        found = root_between(lambda fishing: stock.catch(fishing) - value, 0 * value, highest)
        return np.where(is_short, highest, found), is_short
    return value, is_short
