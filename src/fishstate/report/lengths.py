"""The figures of the length indicators and of spawning potential."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fishstate.length_analysis.indicators import INDICATORS
from fishstate.length_analysis.result import potential, traffic_lights
from fishstate.report import drawing
from fishstate.report.blocks import Block, Plot, Section, Table
from fishstate.results.result import Result

_MOST_YEARS = 40
_SETTINGS = {"asymptotic_length": "L∞", "m_over_k": "M/k"}


def sections(result: Result) -> list[Section]:
    rows = result.tables["rows"]
    lights: list[Block] = [
        Table("ICES' traffic lights, for the last three years", traffic_lights(result)),
        Plot(
            "indicators",
            "Each indicator by year, with any 95% interval. It is good in the blue part.",
            partial(_indicators, result),
        ),
        Table("Lengths by year", rows.loc[:, :"longest_length"], is_detail=True),
    ]
    caption = (
        "By LBSPR, each year alone, with any 95% interval. An SPR of 0.4 is a usual target and 0.2 "
        "a usual limit."
    )
    spr: list[Block] = [
        Plot("spr", caption, partial(_potential, result)),
        Table("Estimates by year", potential(result)),
        Plot(
            "sensitivity",
            "The same with another L∞ (left) and another M/k (right).",
            partial(_sensitivity, result),
        ),
        Plot(
            "length_fits",
            "The share of each class in the catch (bars) and LBSPR's fit (line), in the last "
            f"{_MOST_YEARS} years at most.",
            partial(_fits, result),
        ),
    ]
    return [Section("Length indicators", lights), Section("Spawning potential", spr)]


def _by_year(result: Result, name: str) -> pd.DataFrame:
    """One column of the results and its limits by year, with a gap where a year has no lengths."""
    rows = result.tables["rows"].reindex(columns=["year", name, f"{name}_lower", f"{name}_upper"])
    return drawing.as_series(rows, name).reindex(range(rows["year"].min(), rows["year"].max() + 1))


def _indicators(result: Result) -> Figure:
    names = [name for name in INDICATORS if result.tables["rows"][name].notna().any()]
    figure, axes = drawing.panels(len(names), columns=3 if len(names) > 4 else 2, height=2.4)
    for ax, name in zip(axes, names, strict=True):
        indicator = INDICATORS[name]
        drawing.band(ax, _by_year(result, name), drawing.INK, marker="o")
        low, high = ax.get_ylim()
        low, high = (
            min(low - 0.05 * (high - low), 0.9 * indicator.level),
            max(high, 1.1 * indicator.level),
        )
        ax.axhspan(indicator.level, high, color="#C4E3F3", alpha=0.6, linewidth=0, zorder=0)
        ax.axhspan(low, indicator.level, color="#F3C9AC", alpha=0.6, linewidth=0, zorder=0)
        ax.set(title=f"{indicator.words}: {indicator.concerns}", ylim=(low, high))
        drawing.whole_numbers(ax, ticks=4)
    return figure


def _potential(result: Result) -> Figure:
    rows = result.tables["rows"].set_index("year")
    has_spr = rows["spr"].notna().any()
    figure, axes = drawing.panels(3 if has_spr else 2, columns=3)
    if has_spr:
        drawing.band(axes[0], _by_year(result, "spr"), marker="o", label="Each year")
        axes[0].plot(rows["spr_smoothed"], color=drawing.INK, linewidth=1, label="Smoothed")
        for level, dashes in ((0.4, "--"), (0.2, ":")):
            axes[0].axhline(level, color=drawing.ORANGE, linestyle=dashes, linewidth=1)
        axes[0].set(ylabel="Spawning potential ratio", ylim=(0, 1.02))
        drawing.legend(axes[0], ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    drawing.band(axes[-2], ratios := _by_year(result, "f_over_m"), marker="o")
    drawing.finish_series(axes[-2], "F/M", [ratios])
    for k, name in enumerate(("selectivity_50", "selectivity_95")):
        axes[-1].plot(
            _by_year(result, name)["estimate"], "o", label=f"S{name[-2:]}", **drawing.line_style(k)
        )
    axes[-1].set_ylabel(_length_label(result, "Length of selection"))
    drawing.legend(axes[-1], ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    for ax in axes:
        drawing.whole_numbers(ax, ticks=4)
    return figure


def _length_label(result: Result, words: str) -> str:
    return f"{words} ({result.data.unit})" if result.data.unit else words


def _sensitivity(result: Result) -> Figure:
    table = result.tables["sensitivity"]
    name, words = (
        ("spr", "Spawning potential ratio") if table["spr"].notna().any() else ("f_over_m", "F/M")
    )
    figure, axes = drawing.panels(2)
    for ax, (setting, rows) in zip(axes, table.groupby("setting", sort=False), strict=True):
        colours = (drawing.BLUE, drawing.INK, drawing.ORANGE)
        for colour, (value, at_value) in zip(colours, rows.groupby("value"), strict=True):
            ax.plot(
                at_value["year"],
                at_value[name],
                "o-",
                color=colour,
                label=f"{_SETTINGS[str(setting)]} {value:.4g}",
            )
        ax.set(ylabel=words, ylim=(0, 1.02 if name == "spr" else None))
        drawing.whole_numbers(ax)
        drawing.legend(ax, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure


def _fits(result: Result) -> Figure:
    table = result.tables["fits"]
    shown = table["length"][table[["observed", "fitted"]].max(axis=1) > 1e-3]
    table = table[table["length"].between(shown.min(), shown.max())]
    groups, width = list(table.groupby("year"))[-_MOST_YEARS:], vars(result.settings)["class_width"]
    figure, axes = drawing.panels(len(groups), columns=4, height=1.7)
    for ax, (year, of_year) in zip(axes, groups, strict=True):
        edges = np.append(of_year["length"], of_year["length"].iloc[-1] + width) - width / 2
        ax.stairs(of_year["observed"], edges, fill=True, color="#BBBBBB")
        ax.plot(of_year["length"], of_year["fitted"], color=drawing.BLUE)
        ax.set(title=str(year), yticks=[])
    figure.supxlabel(_length_label(result, "Length"), fontsize=9.5)
    return figure
