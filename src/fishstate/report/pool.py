"""Each stock's estimate alone and pooled, and the profiles behind them."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from fishstate.pooling.result import population_in_words, prior_in_words
from fishstate.report import drawing
from fishstate.report.blocks import Block, Plot, Section, Table, Text
from fishstate.results.checks import SUPPORT
from fishstate.results.result import Result


def sections(result: Result) -> list[Section]:
    estimates = (
        "Each stock's estimate from its own data, and given all the stocks, with 95% intervals. A "
        "line that runs off the figure has no limit there. The dashed line is the median of stocks."
    )
    profiles = (
        "The fall in each stock's log-likelihood, with its other parameters estimated at each "
        "point. Values under the dashed line are within its 95% interval."
    )
    blocks: list[Block] = [
        Text(population_in_words(result)),
        Text(prior_in_words(result)),
        Plot("pooled", estimates, partial(_estimates, result)),
        Table("By stock, with the last biomass at each estimate", result.tables["rows"]),
        Plot("profiles", profiles, partial(_profiles, result)),
    ]
    return [Section("The stocks together", blocks)]


def _estimates(result: Result) -> Figure:
    rows = result.tables["rows"]
    figure, (ax,) = drawing.panels(height=1.4 + 0.42 * len(rows))
    shown = rows.filter(regex="^(alone|pooled)").to_numpy(float)
    low, high = np.nanmin(shown) / 1.15, np.nanmax(shown) * 1.15
    for name, colour, offset in (("alone", drawing.ORANGE, -0.15), ("pooled", drawing.BLUE, 0.15)):
        places = np.arange(len(rows)) + offset
        ends = rows[f"{name}_lower"].astype(float), rows[f"{name}_upper"].astype(float)
        ax.hlines(places, ends[0].fillna(low), ends[1].fillna(high), color=colour)
        ax.plot(rows[name], places, "o", color=colour, label=name.capitalize())
    ax.axvline(result.values["median"], color=drawing.INK, linestyle="--", linewidth=1)
    drawing.log_axis(ax, "x")
    ax.set_yticks(range(len(rows)), [str(name)[-40:] for name in rows["stock"]])
    ax.set(xlim=(low, high), ylim=(len(rows) - 0.5, -0.5), xlabel=result.values["parameter"])
    drawing.legend(ax, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure


def _profiles(result: Result) -> Figure:
    figure, (ax,) = drawing.panels(height=3.8)
    for k, (name, profile) in enumerate(result.tables["profiles"].groupby("stock", sort=False)):
        ax.plot(
            profile["value"],
            profile["rise"],
            marker=".",
            label=str(name)[-40:],
            **drawing.line_style(k),
        )
    ax.axhline(SUPPORT, color=drawing.INK, linestyle="--", linewidth=1)
    drawing.log_axis(ax, "x")
    ax.set(ylim=(0, 10), xlabel=result.values["parameter"], ylabel="Fall in log-likelihood")
    drawing.legend(ax, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure
