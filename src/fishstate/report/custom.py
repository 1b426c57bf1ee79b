"""The report of a user's own model: what it reports, its states and effects, and its rows."""

import math
from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fishstate.data.frame import Frame
from fishstate.report import drawing
from fishstate.report.blocks import Block, Plot, Section, Table
from fishstate.results.fit import Fit, has_series, label

_FIGURES = ("estimate", "se", "lower", "upper", "se_given_parameters")
_MOST_LABELS = 40
_MOST_LINES = 12
_MOST_ROWS = 2000
"""The most rows of a table that the page shows. Its CSV file has them all."""


def reported_section(fit: Fit) -> Section:
    """What the user has asked for, which leads the page."""
    blocks: list[Block] = []
    for name in fit.values.get("reported", ()):
        table = fit.series[name].reset_index() if name in fit.series else fit.tables.get(name)
        if table is not None:
            blocks += _shown(fit, name, table)
        else:  # it has a series for each entry
            entries = {
                key: series for key, series in fit.series.items() if key.startswith(f"{name}[")
            }
            blocks += _shown(fit, name, pd.concat(entries, names=["entry"]).reset_index())
    return Section("Reported", blocks, fit.advice or fit.equilibrium)


def sections(fit: Fit) -> list[Section]:
    """The states that have labels, and the effects."""
    others = [
        name
        for name in fit.tables
        if any(key.startswith(f"{name}[") for key in fit.series)
        or name in fit.values.get("effects", ())
    ]
    others = [name for name in others if name not in fit.values.get("reported", ())]
    blocks = [block for name in others for block in _shown(fit, name, fit.tables[name])]
    return [Section("States and effects" if has_series(fit) else "Effects", blocks)]


def _shown(fit: Fit, name: str, table: pd.DataFrame) -> list[Block]:
    """A table of estimates as blocks: the table, after the figure that suits its key columns."""
    title, keys = label(fit, name), [str(key) for key in table if key not in _FIGURES]
    others = [key for key in keys if key != "year"]
    if "year" in keys and others and (table.groupby(others)["estimate"].nunique() == 1).all():
        table, keys = table.drop(columns="year").drop_duplicates(others), others
    caption = title + (f" by {' and '.join(keys)}" if keys else "")
    more = f" (the first {_MOST_ROWS:,} rows)" if len(table) > _MOST_ROWS else ""
    listed = Table(caption + more, table.head(_MOST_ROWS), is_detail=len(table) > 15)
    if not keys:
        return [listed]
    is_effect = name in fit.values.get("effects", ())
    counts = table[keys].nunique()
    numeric = [key for key in keys if pd.api.types.is_numeric_dtype(table[key]) and key != "entry"]
    across = max(numeric or keys, key=lambda key: counts[key])
    is_many = counts[across] > _MOST_LABELS and across != "year"
    if is_many and (is_effect or across not in numeric or across in fit.values.get("groups", ())):
        draw = partial(_histograms, table, [key for key in keys if key != across], title)
        return [Plot(name, f"{caption}: how the estimates spread.", draw), listed]
    as_line = across in numeric and not (is_effect and across != "year")
    draw = partial(
        _by_keys, table, across, [key for key in keys if key != across], title, as_line=as_line
    )
    return [Plot(name, f"{caption}, with 95% intervals.", draw), listed]


def _groups(table: pd.DataFrame, keys: list[str]) -> list[tuple[str, pd.DataFrame]]:
    if not keys:
        return [("", table)]
    return [
        (", ".join(f"{key} {x}" for key, x in zip(keys, labels, strict=True)), rows)
        for labels, rows in table.groupby(keys, sort=False)
    ]


def _by_keys(
    table: pd.DataFrame, across: str, others: list[str], title: str, *, as_line: bool
) -> Figure:
    """A panel for each level of the `others`; or if they are many, one with all the estimates."""
    groups = _groups(table, others)
    if len(groups) > _MOST_LINES:
        figure, (ax,) = drawing.panels()
        colours = mpl.colormaps["viridis"](np.linspace(0, 0.9, len(groups)))
        if as_line and len(groups) <= 5 * _MOST_LABELS:
            for colour, (_, rows) in zip(colours, groups, strict=True):
                ax.plot(rows[across], rows["estimate"], ".-", color=colour, linewidth=0.8)
        else:
            ax.plot(table[across], table["estimate"], ".", color=drawing.BLUE, alpha=0.4)
        ax.set(
            xlabel=across,
            ylabel=drawing.wrapped(title),
            title=f"Estimates alone, for each {' and '.join(others)}",
        )
        return figure
    figure, axes = drawing.panels(len(groups), columns=3 if as_line else 2, height=2.4)
    for ax, (name, rows) in zip(axes, groups, strict=True):
        if as_line:
            drawing.band(
                ax, rows.set_index(across).sort_index(), marker="o" if len(rows) < 20 else ""
            )
            drawing.finish_series(ax, title, [rows])
            _label_across(ax, across, rows[across], ticks=6 if len(groups) == 1 else 4)
        else:
            _intervals(ax, rows, across, title)
        ax.set_title(drawing.wrapped(name))
    if not as_line:
        height = 0.8 + 0.19 * table[across].nunique()
        figure.set_figheight(max(height, 2.2) * math.ceil(len(groups) / 2))
    return figure


def _label_across(ax: Axes, name: str, values: Any, ticks: int = 6) -> None:
    if (np.asarray(values, float) % 1 == 0).all():
        drawing.whole_numbers(ax, ticks=ticks)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(ticks))
    ax.set_xlabel(drawing.wrapped(name.replace("_", " ").capitalize(), 60))


def _intervals(ax: Axes, rows: pd.DataFrame, across: str, title: str) -> None:
    places = np.arange(len(rows))
    ax.hlines(places, rows["lower"], rows["upper"], color=drawing.BLUE, alpha=0.5)
    ax.plot(rows["estimate"], places, "o", color=drawing.BLUE)
    ax.set_yticks(places, [str(level)[:45] for level in rows[across]])
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel=title, ylabel=across.capitalize())


def _histograms(table: pd.DataFrame, others: list[str], title: str) -> Figure:
    groups = _groups(table, others)
    groups = groups if len(groups) <= _MOST_LINES else [("", table)]
    figure, axes = drawing.panels(len(groups))
    for ax, (name, rows) in zip(axes, groups, strict=True):
        ax.hist(rows["estimate"].dropna(), bins=40, color=drawing.BLUE)
        ax.set(title=name, xlabel=title, ylabel="Count")
    return figure


def rows_section(fit: Fit) -> Section:
    """The fit to data whose rows are not years."""
    assert isinstance(fit.data, Frame)
    table, blocks = fit.tables["observations"], list[Block]()
    counts = table.groupby("name", sort=False)["observed"].count().reset_index(name="values")
    blocks.append(Table("The observations", counts.rename(columns={"name": "column"})))
    for fleet, rows in table.dropna(subset=["observed", "predicted"]).groupby("fleet"):
        name, data = rows["name"].iloc[0], fit.data.rows
        caption = f"{name}: observed against fitted, and the residuals at the estimates."
        covariate = fit.values["covariates"].get(name)
        if covariate:
            values = pd.Series(data[covariate].values[:, 0], data.numbers)
            rows = rows.assign(covariate=values[rows["row"]].to_numpy())
            caption += f" Below, both against {covariate}, with the fitted values in blue."
        blocks.append(Plot(f"fit_{fleet}", caption, partial(_fitted, rows, covariate)))
    return Section("Fits to the data", blocks)


def _fitted(rows: pd.DataFrame, covariate: str | None) -> Figure:
    figure, axes = drawing.panels(4 if covariate else 2)
    name = drawing.wrapped(rows["name"].iloc[0])
    ends = rows["predicted"].min(), rows["predicted"].max()
    axes[0].plot(ends, ends, color=drawing.BLUE, linewidth=1, zorder=3)
    drawing.cloud(axes[0], rows["predicted"], rows["observed"])
    axes[0].set(xlabel="Fitted", ylabel=name)
    drawing.residual_cloud(axes[1], rows["predicted"], rows["residual"], "Fitted")
    if covariate:
        drawing.cloud(axes[2], rows["covariate"], rows["observed"])
        drawing.cloud(axes[2], rows["covariate"], rows["predicted"], drawing.BLUE)
        drawing.residual_cloud(axes[3], rows["covariate"], rows["residual"], covariate)
        axes[2].set(ylabel=name)
        for ax in axes[2:]:
            _label_across(ax, covariate, rows["covariate"])
    if rows["observed"].min() > 0 and rows["observed"].max() > 100 * rows["observed"].min():
        drawing.log_axis(axes[0], "x")
        drawing.log_axis(axes[0], "y")
        drawing.log_axis(axes[1], "x")
        if covariate:
            drawing.log_axis(axes[2], "y")
    return figure
