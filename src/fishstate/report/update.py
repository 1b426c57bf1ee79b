"""What changed since last year's assessment."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from fishstate.report import drawing
from fishstate.report.blocks import Block, Plot, Section, Table, Text
from fishstate.report.compare import in_percent
from fishstate.results.fit import Fit, key_series, label
from fishstate.results.text import shown


def section(fit: Fit) -> Section:
    if not (update := fit.values.get("update")):
        return Section("", [])
    blocks: list[Block] = [Text(" ".join(update["explanation"]), update["changes"])]
    if "bridge" in fit.tables:
        steps = fit.tables["bridge"].drop(columns="failure").dropna(axis=1, how="all")
        revisions, outturn = fit.tables["revisions"], fit.tables["forecast_outturn"]
        last = revisions.loc[revisions["series"] == key_series(fit)[0], "year"].max()
        caption = (
            "From last year to this, one change at a time. Each step's size depends on their order."
        )
        blocks += [
            Plot("bridge", caption, partial(_bridge, fit, steps)),
            Table("The steps", steps.rename(columns={"ssb": f"{key_series(fit)[0]} {last}"})),
            Plot("revisions", "Last year's estimates and this year's.", partial(_revisions, fit)),
            Table("Revisions", in_percent(revisions.groupby("series", sort=False).tail(3))),
        ]
        if len(outturn):
            caption = "Last year's forecast, under its first scenario, and this year's estimate"
            blocks.append(Table(caption, in_percent(outturn)))
    if len(cells := fit.tables["data_changes"]):
        blocks.append(Table("Revised cells of the data", cells, is_detail=True))
    return Section("Since last year", blocks)


def _bridge(fit: Fit, steps: pd.DataFrame) -> Figure:
    """A waterfall of the steps' advice, or of last year's biomass if no catch was advised."""
    has_advice = "change" in steps
    values = steps.set_index("step")["advised_catch" if has_advice else "ssb"].dropna()
    figure, (ax,) = drawing.panels()
    ax.xaxis.set_major_formatter(ax.yaxis.get_major_formatter())
    starts, ends = [0.0, *values.iloc[:-1], 0.0], [*values, values.iloc[-1]]
    for row, (start, end) in enumerate(zip(starts, ends, strict=True)):
        colour, text = drawing.GREY, shown(end)
        if 0 < row < len(values):
            colour, sign = (drawing.BLUE, "+") if end >= start else (drawing.ORANGE, "−")
            text = sign + shown(abs(end - start))
        ax.barh(row, end - start, left=start, color=colour)
        ax.annotate(text, (max(start, end), row), (4, 0), textcoords="offset points", va="center")
    names = [*values.index, "This year's advice" if has_advice else "This year's fit"]
    ax.set_yticks(range(len(names)), [drawing.wrapped(name) for name in names])
    ax.set(ylim=(len(names) - 0.4, -0.6), xlim=(0, 1.18 * max(values.max(), 1e-9)))
    ax.set_xlabel(label(fit, "catch" if has_advice else key_series(fit)[0]))
    ax.locator_params(axis="x", nbins=5)
    return figure


def _revisions(fit: Fit) -> Figure:
    groups = list(fit.tables["revisions"].groupby("series", sort=False))
    figure, axes = drawing.panels(max(len(groups), 1), columns=3)
    for ax, (name, rows) in zip(axes, groups, strict=False):
        old = rows.set_index("year")["old"].tail(15)
        series = fit.series[str(name)].loc[old.index[0] :]
        drawing.band(ax, series, label="This year")
        ax.plot(old, color=drawing.ORANGE, linestyle="--", label="Last year")
        drawing.finish_series(ax, label(fit, str(name)), [series, old.to_frame("estimate")])
        drawing.whole_numbers(ax, ticks=4)
    drawing.legend(axes[0])
    return figure
