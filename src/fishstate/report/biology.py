"""Figures of the data alone: the biology through time, and the surveys along their cohorts."""

from functools import partial

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fishstate.data.stock import Stock
from fishstate.data.summing import catch_weights
from fishstate.report import drawing
from fishstate.report.blocks import Block, Plot

_FEWEST_COHORTS = 5


def plots(stock: Stock) -> list[Block]:
    caption = "The biology in the data, with a line for each age."
    blocks: list[Block] = [Plot("biology", caption, partial(_biology, stock))]
    for k, survey in enumerate(stock.surveys, start=1):
        if survey.at_age and (pairs := cohort_pairs(survey.at_age.frame())):
            caption = (
                f"{survey.name}: each cohort's index at one age (across) and a year later (up), "
                "on log scales. A survey that follows its cohorts has a high correlation r."
            )
            blocks.append(Plot(f"cohorts_{k}", caption, partial(_cohorts, pairs)))
    return blocks


def cohort_pairs(index: pd.DataFrame) -> dict[int, pd.DataFrame]:
    """By age a, the positive pairs I(y, a) and I(y + 1, a + 1), where there are enough."""
    seen, by_age = index.where(index > 0), {}
    for age in (int(age) for age in seen.columns if int(age) + 1 in seen.columns):
        pairs = pd.DataFrame({"younger": seen[age], "older": seen[age + 1].shift(-1)}).dropna()
        if len(pairs) >= _FEWEST_COHORTS and (pairs.nunique() > 1).all():
            by_age[age] = pairs
    return by_age


def _biology(stock: Stock) -> Figure:
    tables = {
        "Weight in the stock": stock.stock_weights.values,
        "Weight in the catch": catch_weights(stock),
        "Proportion mature": stock.maturity.values,
        "Natural mortality (per year)": stock.natural_mortality.values,
    }
    figure, axes = drawing.panels(len(tables), height=2.6)
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.9, len(stock.ages)))
    for ax, (name, values) in zip(axes, tables.items(), strict=True):
        for age, colour, column in zip(stock.ages, colours, values.T, strict=True):
            ax.plot(stock.years, column, color=colour, linewidth=1, label=f"Age {age}")
        ax.set(ylabel=name, ylim=(0, 1.05 * np.nanmax(values) or 1))
        drawing.whole_numbers(ax)
    lines = list(axes[0].lines)
    # The legend names the oldest age, and up to three others evenly spaced from the youngest.
    spaced = lines[: -1 : max(len(lines) // 4, 1)]
    drawing.top_legend(figure, [*spaced[:3], lines[-1]])
    return figure


def _cohorts(pairs: dict[int, pd.DataFrame]) -> Figure:
    figure, axes = drawing.panels(len(pairs), columns=4, height=2.0)
    for ax, (age, cohorts) in zip(axes, pairs.items(), strict=True):
        ax.plot(cohorts["younger"], cohorts["older"], "o", color=drawing.BLUE, markersize=3)
        correlation = np.corrcoef(np.log(cohorts.to_numpy().T))[0, 1]
        ax.set(title=f"Age {age} to {age + 1}: r = {correlation:.2f}", xscale="log", yscale="log")
        ax.tick_params(which="both", labelbottom=False, labelleft=False)
    return figure
