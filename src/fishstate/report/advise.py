"""The advice sheet and its figures."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fishstate.advice.points.record import Measure
from fishstate.advice.sheet import sheet_text
from fishstate.advice.statements import (
    advice_year_name,
    basis,
    headline,
    status_and_history,
    status_in_words,
)
from fishstate.advice.status import point_name
from fishstate.report import drawing
from fishstate.report.blocks import Block, Plot, Section, Table, Text, added_warnings
from fishstate.results.result import Result
from fishstate.results.text import in_words

_MOST_FANS = 12


def sections(advice: Result) -> list[Section]:
    points = advice.tables["reference_points"].set_index("name")
    labels = advice.values["labels"]
    blocks: list[Block] = [
        *added_warnings(advice),
        Text(headline(advice)),
        Text(status_in_words(advice)),
        Table(
            f"Scenarios for {advice_year_name(advice)}: {labels['catch'].lower()} and "
            f"{labels['ssb'].lower()}",
            sheet_text(advice),
        ),
        Text("", basis(advice)),
        Table("Reference points, with 95% intervals", points.rename(index=in_words)),
    ]
    for name, words in {"ssb": "The stock", "catch": "The catch"}.items():
        caption = (
            f"{words} under each scenario (the first {_MOST_FANS} at most): median and 95% range."
        )
        blocks.append(Plot(f"forecast_{name}", caption, partial(_fans, advice, name)))
    caption = "Long-term values under constant fishing, with the reference points."
    if "per_recruit" in advice.tables:
        blocks.append(Plot("per_recruit", caption, partial(_per_recruit, advice)))
    if has_kobe(advice):
        blocks.append(Plot("kobe", drawing.KOBE, partial(kobe, advice)))
    blocks.append(Table("Forecasts by year", advice.tables["forecast"], is_detail=True))
    if "biology" in advice.tables:
        blocks.append(
            Table(
                "Biology and selectivity in the forecast", advice.tables["biology"], is_detail=True
            )
        )
    return [Section("Advice", blocks)]


def _fans(advice: Result, name: str) -> Figure:
    groups = list(advice.tables["forecast"].groupby("scenario", sort=False))[:_MOST_FANS]
    figure, axes = drawing.panels(len(groups), columns=3, height=2.3)
    history = drawing.as_series(advice.tables["history"].tail(15), name) if name == "ssb" else None
    table = advice.tables["scenarios"]
    words = dict(zip(table["scenario"], table.get("basis", table["scenario"]), strict=True))
    futures = [drawing.as_series(rows, name) for _, rows in groups]
    for ax, (scenario, _), future in zip(axes, groups, futures, strict=True):
        ax.sharey(axes[0])
        if history is not None:
            drawing.band(ax, pd.concat([history, future.head(1)]), drawing.GREY)
            ax.axhline(
                advice.values["limit_biomass"], color=drawing.ORANGE, linestyle="--", label="Limit"
            )
        drawing.band(ax, future)
        ax.set_title(drawing.wrapped(words.get(scenario, str(scenario))))
        drawing.whole_numbers(ax, ticks=4)
    drawing.finish_series(axes[0], "", futures if history is None else [history, *futures])
    drawing.whole_numbers(axes[0], ticks=4)
    drawing.legend(axes[0], loc="upper left")
    figure.supylabel(advice.values["labels"][name], fontsize=9.5)
    return figure


def _per_recruit(advice: Result) -> Figure:
    table, labels = advice.tables["per_recruit"], advice.values["labels"]
    names = {
        "yield_per_recruit": "Yield per recruit (weight)",
        "ssb_per_recruit": "Spawning biomass per recruit (weight)",
        "yield": "Equilibrium " + labels["catch"].lower(),
        "ssb": "Equilibrium " + labels["ssb"].lower(),
    }
    shown = [name for name in names if name in table]
    rates = {
        name: point["estimate"]
        for name, point in advice.values["reference_points"].items()
        if point["measure"] == Measure.FISHING
        and pd.notna(point["estimate"])
        and name != "overfishing_f"
    }
    figure, axes = drawing.panels(len(shown))
    for ax, name in zip(axes, shown, strict=True):
        ax.plot(table["f"], table[name], color=drawing.GREY)
        for k, (point, rate) in enumerate(rates.items()):
            height = np.interp(rate, table["f"], table[name])
            colour = drawing.line_style(k)["color"]
            ax.plot(
                rate,
                height,
                "osD^vP*"[k % 7],
                color=colour,
                markersize=8,
                label=in_words(str(point)),
                fillstyle="none",
                markeredgewidth=1.6,
            )
        ax.set(
            xlabel=labels["f"], ylabel=drawing.wrapped(names[name]), xlim=(0, None), ylim=(0, None)
        )
    drawing.legend(axes[1] if len(axes) > 1 else axes[0])
    return figure


def has_kobe(advice: Result) -> bool:
    status, _ = status_and_history(advice)
    return bool(status.biomass_point and status.fishing_point)


def kobe(advice: Result) -> Figure:
    """The Kobe plot. It ends at the status, whose biomass may be of a later year than its F."""
    status, history = status_and_history(advice)
    x, y = (
        drawing.as_series(history, name).dropna(subset="estimate")
        for name in ("biomass", "fishing")
    )
    biomass = advice.values["labels"]["ssb"].partition(" (")[0]
    x_label = f"{biomass} / {point_name(str(status.biomass_point))}"
    return drawing.kobe(x, y, x_label, f"F / {point_name(str(status.fishing_point))}")
