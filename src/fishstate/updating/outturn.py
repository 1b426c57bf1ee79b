"""Last year's forecast beside this year's estimate."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from fishstate.advice.forecast.drawn_year import DrawnYear, median
from fishstate.advice.frameworks.registry import framework_for
from fishstate.advice.scenarios import Kind, Target
from fishstate.advice.settings import AdviceSettings
from fishstate.data.stock import Stock
from fishstate.models.running.run import from_estimates
from fishstate.results.at_age import numbers_at_age
from fishstate.results.fit import Fit, estimated_biomass, key_series
from fishstate.results.result import Result

Row = tuple[str, int, int | None, float, float]


def forecast_outturn(old: Fit, new: Fit) -> pd.DataFrame:
    """Under the first scenario of last year's advice: the biomass, and any numbers at age."""
    rows: list[Row] = []
    if old.advice:
        forecast, biomass = old.advice.tables["forecast"], estimated_biomass(new)
        is_first = forecast["scenario"] == forecast["scenario"][0]
        years = forecast[is_first & forecast["year"].isin(biomass.index)]
        pairs = zip(years["year"], years["ssb"], strict=True)
        rows += [(key_series(new)[0], year, None, x, biomass[year]) for year, x in pairs]
        if isinstance(old.data, Stock) and len(years):
            with from_estimates(old, "forecast"):
                rows += _numbers(old, old.advice, years["f"].tolist(), numbers_at_age(new))
    table = pd.DataFrame(rows, columns=["series", "year", "age", "forecast", "estimate"])
    table = table.astype({"age": "Int64", "forecast": float, "estimate": float})
    return table.assign(change=table["estimate"] / table["forecast"] - 1)


def _numbers(old: Fit, advice: Result, rates: list[float], now: pd.DataFrame) -> Iterator[Row]:
    """The forecast and the estimated numbers at age, in each year.

    The advice keeps no numbers at age, so its draws are made again and fished at its `rates`.
    """
    assert isinstance(advice.settings, AdviceSettings) and isinstance(old.data, Stock)
    if list(now.columns) != old.data.ages.tolist():
        return
    cls = framework_for(old, advice.values.get("framework", "plain"))
    framework = cls(old, replace(advice.settings), advice.seed or 0, old.equilibrium)
    year = framework.forecaster.first_year(framework.points, framework.limit()[0])
    for rate in rates:
        assert isinstance(year, DrawnYear)
        fishing = year.fishing(Target(Kind.F, rate))
        numbers = year.stock.fished(fishing.rates).numbers[:, 0]
        for age, draws in zip(now.columns, numbers, strict=True):
            yield "numbers", year.year, int(age), median(draws), now[age][year.year]
        year = year.after(fishing)
