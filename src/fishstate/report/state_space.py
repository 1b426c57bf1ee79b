"""The state-space model's own figures."""

from collections.abc import Iterator
from functools import partial

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fishstate.data.stock import Stock
from fishstate.report import drawing
from fishstate.report.blocks import Plot, Section, Table
from fishstate.results.fit import Fit, label


def sections(fit: Fit) -> list[Section]:
    fishing, numbers = (
        fit.tables[name].pivot(index="year", columns="age", values="estimate")
        for name in ("fishing_mortality_at_age", "numbers_at_age")
    )
    selectivity = "F at age, and selectivity: F at age over the year's mean F."
    recruits = "Recruits against the spawning biomass of their year of birth, and any fitted curve."
    blocks: list[Plot | Table] = [
        Plot("selectivity", selectivity, partial(_selectivity, fit, fishing)),
        Plot("stock_recruit", recruits, partial(_stock_recruit, fit)),
        Table("Numbers at age at the start of the year", numbers, is_detail=True),
        Table("Fishing mortality at age", fishing, is_detail=True),
    ]
    return [Section("Selectivity and recruitment", blocks), *_options(fit)]


def _options(fit: Fit) -> Iterator[Section]:
    if "catch_by_fleet" in fit.tables:
        caption = "Each fleet's estimated catch with its 95% interval, and its share of mean F."
        yield Section("Fleets", [Plot("fleets", caption, partial(_fleets, fit))])
    if "tags" in fit.tables:
        caption = "Tags recaptured (points) and expected (lines), summed over the other records."
        table = Table("Recaptures by record", fit.tables["tags"], is_detail=True)
        yield Section("Tags", [Plot("tags", caption, partial(_tags, fit.tables["tags"])), table])
    if "biology" in fit.tables:
        caption = "the table (points), and the fitted field with its 95% interval and forecast."
        plots = [
            Plot(f"biology_{k}", f"{_words(rows)}: {caption}", partial(_biology, rows))
            for k, (_, rows) in enumerate(fit.tables["biology"].groupby("fleet"), start=1)
        ]
        yield Section("Biology", plots)


def _words(rows: pd.DataFrame) -> str:
    table, _, fleet = str(rows["name"].iloc[0]).partition(",")
    words = table.replace("_", " ").capitalize()
    return f"{words} of {fleet}" if fleet else words


def _fleets(fit: Fit) -> Figure:
    figure, (left, right) = drawing.panels(2, height=3.8)
    catch, rates = fit.tables["catch_by_fleet"], fit.tables["fishing_mortality_by_fleet"]
    catch = catch[catch["year"] <= fit.values["last_catch_year"]]
    rates = rates[rates["age"].between(*fit.values["fbar_ages"])]
    for k, (fleet, rows) in enumerate(catch.groupby("fleet")):
        style = drawing.line_style(k)
        drawing.band(left, rows.set_index("year"), style["color"], rows["name"].iloc[0][:40])
        right.plot(rates[rates["fleet"] == fleet].groupby("year")["estimate"].mean(), **style)
    drawing.finish_series(left, label(fit, "catch"), [catch])
    right.set(ylabel=label(fit, "fbar"), ylim=(0, None))
    drawing.whole_numbers(right)
    drawing.legend(left, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    return figure


def _tags(table: pd.DataFrame) -> Figure:
    table = table.assign(age=table["release_year"] - table["year_class"])
    axes_names = {"release_year": "Year of release", "recapture_year": "Year of recapture"}
    figure, axes = drawing.panels(3, columns=3)
    for ax, (key, name) in zip(axes, (axes_names | {"age": "Age at release"}).items(), strict=True):
        for k, (kind, rows) in enumerate(table.groupby("type")):
            sums, colour = rows.groupby(key).sum(), drawing.line_style(k)["color"]
            ax.plot(sums["expected"], color=colour, label=f"Type {kind}")
            ax.plot(sums["recaptured"], "o", color=colour)
        ax.set_ylim(0, None)
        drawing.whole_numbers(ax, name, ticks=4)
    axes[0].set_ylabel("Tags")
    drawing.legend(axes[0])
    return figure


def _biology(rows: pd.DataFrame) -> Figure:
    figure, (ax,) = drawing.panels(height=4.2)
    for k, (age, of_age) in enumerate(rows.set_index("year").groupby("age")):
        style = drawing.line_style(k)
        drawing.band(
            ax, of_age, style["color"], str(age), linestyle=style["linestyle"], linewidth=1
        )
        ax.plot(of_age["observed"], "o", color=style["color"], markersize=2)
    drawing.finish_series(ax, _words(rows), [rows])
    drawing.legend(ax, title="Age", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _selectivity(fit: Fit, fishing: pd.DataFrame) -> Figure:
    figure, (left, right) = drawing.panels(2, height=3.8)
    distinct = fishing.loc[:, fishing.any()].T.drop_duplicates().T
    for k, age in enumerate(distinct):
        same = [other for other in fishing if fishing[other].equals(distinct[age])]
        name = f"{age}" if len(same) < 2 else f"{same[0]}-{same[-1]}"
        left.plot(distinct.index, distinct[age], label=name, **drawing.line_style(k))
    left.set(ylabel="F (per year)", ylim=(0, None))
    drawing.whole_numbers(left)
    drawing.legend(left, title="Age", ncols=5, loc="lower center", bbox_to_anchor=(0.5, 1))
    shades = mpl.cm.ScalarMappable(mpl.colors.Normalize(fishing.index[0], fishing.index[-1]))
    relative = fishing.div(fit.series["fbar"]["estimate"], axis=0)
    for year, row in zip(relative.index, relative.to_numpy(), strict=True):
        right.plot(relative.columns.to_numpy(float), row, color=shades.to_rgba(year), linewidth=1)
    right.set(ylabel="Selectivity", ylim=(0, None))
    drawing.whole_numbers(right, "Age")
    figure.colorbar(shades, ax=right, label="Year", format="%d")
    return figure


def _stock_recruit(fit: Fit) -> Figure:
    assert isinstance(fit.data, Stock)
    lag = int(fit.data.ages[0])
    spawners = fit.series["ssb"]["estimate"].to_numpy()
    recruits = fit.series["recruitment"]["estimate"].to_numpy()[lag:]
    spawners, years = spawners[: len(recruits)], fit.data.years[: len(recruits)]
    figure, (ax,) = drawing.panels(height=4.0)
    ax.plot(spawners, recruits, color="#CCCCCC", linewidth=0.8, zorder=1)
    points = ax.scatter(spawners, recruits, 26, years, zorder=2)
    if "recruitment_curve" in fit.tables:
        curve = fit.tables["recruitment_curve"]
        ax.plot(curve["ssb"], curve["recruitment"], color=drawing.ORANGE, label="Fitted median")
        drawing.legend(ax)
    ax.set(
        xlabel=label(fit, "ssb"), ylabel=label(fit, "recruitment"), xlim=(0, None), ylim=(0, None)
    )
    ax.xaxis.set_major_formatter(ax.yaxis.get_major_formatter())
    if np.isfinite(recruits).any():
        figure.colorbar(points, label="Year of birth", format="%d")
    return figure
