"""The figures of a closed-loop evaluation."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import PercentFormatter

from fishstate.advice.closed_loop.performance import PRECAUTIONARY
from fishstate.advice.closed_loop.result import performance_table, verdict
from fishstate.report import drawing
from fishstate.report.blocks import Block, Plot, Section, Table, Text, added_warnings
from fishstate.results.result import Result
from fishstate.results.text import shown

_MOST_PATHS = 3


def sections(result: Result) -> list[Section]:
    rows, best = result.tables["rows"], result.values["best"]
    term = rows["period"].iloc[-1]
    blocks: list[Block] = [*added_warnings(result), Text(verdict(result), result.values["basis"])]
    by_truth = rows[rows["period"] == term].groupby("truth", sort=False)
    for k, (truth, of_truth) in enumerate(by_truth):
        tag = f"_{k + 1}" if k > 0 else ""
        under = f" The truth is {truth}." if len(result.values["truths"]) > 1 else ""
        if of_truth["target"].count() > 1:
            caption = (
                f"Median catch and risk 3 in the {term} term. Rules in a green frame are "
                f"precautionary, and the best is in bold.{under}"
            )
            blocks.append(Plot(f"rule_grid{tag}", caption, partial(_grid, result, of_truth)))
        if len(of_truth) > 1:
            caption = (
                f"What each rule's catch costs in the {term} term. Filled points are "
                f"precautionary. Bars are two standard errors.{under}"
            )
            blocks.append(Plot(f"trade_offs{tag}", caption, partial(_trade_offs, result, of_truth)))
        rules = list(of_truth["rule"].unique())
        if best:
            rules = [best, *(rule for rule in rules if rule != best)]
        caption = (
            f"The median, the range that holds 90%, and single replicates (thin lines).{under}"
        )
        shown_rules = rules if len(rules) <= _MOST_PATHS else rules[:1]
        blocks.append(
            Plot(f"replicates{tag}", caption, partial(_paths, result, truth, shown_rules))
        )
    blocks.append(Table("Performance of each rule", performance_table(rows)))
    return [Section("Harvest rules", blocks)]


def _grid(result: Result, rows: pd.DataFrame) -> Figure:
    rows = rows.dropna(subset="target")
    rates, triggers = (np.unique(rows[key]) for key in ("target", "trigger"))
    is_wide = len(rates) > 5
    figure, axes = drawing.panels(
        2, 1 if is_wide else 2, height=1.1 + 0.28 * min(len(triggers), 25)
    )
    titles = {"catch": result.values["labels"]["catch"], "risk3": "Risk 3"}
    for ax, (name, title) in zip(axes, titles.items(), strict=True):
        table = rows.pivot(index="trigger", columns="target", values=name).to_numpy(float)
        low, high = (np.nanmin(table), np.nanmax(table)) if name == "catch" else (0, 0.5)
        colours = "Blues" if name == "catch" else "Oranges"
        ax.pcolormesh(np.minimum(table, high), cmap=colours, vmin=low, vmax=2 * high - low + 1e-12)
        for row in rows.to_dict("records"):
            x, y = (
                int(rates.searchsorted(row["target"])),
                int(triggers.searchsorted(row["trigger"])),
            )
            if row["precautionary"]:
                ax.add_patch(
                    Rectangle((x + 0.03, y + 0.07), 0.94, 0.86, fill=False, color=drawing.GREEN)
                )
            if len(rates) <= 14 and len(triggers) <= 25:
                text = shown(row[name]) if name == "catch" else f"{row[name]:.1%}"
                weight = "bold" if row["rule"] == result.values["best"] else "normal"
                ax.text(x + 0.5, y + 0.5, text, ha="center", va="center", size=8, weight=weight)
        ax.set_xticks(np.arange(len(rates)) + 0.5, [f"{rate:g}" for rate in rates])
        ax.set_yticks(np.arange(len(triggers)) + 0.5, [shown(x) if x else "None" for x in triggers])
        unit = "".join(result.values["labels"]["ssb"].partition(" (")[1:])
        ax.set(title=title, xlabel="Target F (per year)", ylabel=f"Trigger biomass{unit}")
        ax.grid(False)
    return figure


def _trade_offs(result: Result, rows: pd.DataFrame) -> Figure:
    figure, axes = drawing.panels(2, height=3.6)
    costs = {"risk3": "Risk 3", "catch_variability": "Median yearly change in catch"}
    colours = np.where(rows["precautionary"], drawing.BLUE, "white").tolist()
    axes[0].errorbar(
        rows["risk3"], rows["catch"], xerr=2 * rows["risk3_se"], fmt="none", color="#BBBBBB"
    )
    axes[0].axvline(PRECAUTIONARY, color=drawing.ORANGE, linestyle="--", linewidth=1)
    is_named = (rows["rule"] == result.values["best"]) | rows["target"].isna() | (len(rows) <= 6)
    for ax, (name, words) in zip(axes, costs.items(), strict=True):
        ax.scatter(rows[name], rows["catch"], 26, colours, edgecolors=drawing.BLUE, zorder=3)
        ax.margins(0.12)
        for rule, x, y in rows.loc[is_named, ["rule", name, "catch"]].head(12).to_numpy():
            side = "left" if x < np.mean(ax.get_xlim()) else "right"
            ax.annotate(rule[:40], (x, y), (0, 5), textcoords="offset points", size=8, ha=side)
        ax.set(xlabel=words, ylabel=result.values["labels"]["catch"])
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _paths(result: Result, truth: object, rules: list[str]) -> Figure:
    table, names = result.tables["years"], ("ssb", "catch", "f")
    figure, axes = drawing.panels(3 * len(rules), columns=3, height=2.6)
    for k, ax in enumerate(axes):
        rule, name = rules[k // 3], names[k % 3]
        rows = table[(table["truth"] == truth) & (table["rule"] == rule)]
        series = drawing.as_series(rows, name)
        drawing.band(ax, series, linewidth=2.2)
        for j, column in enumerate(rows.filter(regex=f"^{name}_[0-9]")):
            ax.plot(rows["year"], rows[column], color=drawing.COLOURS[j + 2], linewidth=0.8)
        drawing.finish_series(ax, result.values["labels"][name], [series])
        drawing.whole_numbers(ax, ticks=4)
        if name == "ssb":
            limit = result.values["truths"][truth].get(
                "limit_biomass", result.values["limit_biomass"]
            )
            ax.axhline(limit, color=drawing.ORANGE, linestyle="--", label="Limit")
            ax.set_title(drawing.wrapped(rule))
    drawing.legend(axes[0])
    return figure
