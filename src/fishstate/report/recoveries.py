"""The report of smoothed tag recoveries."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishstate.indices.recoveries.result import Recoveries
from fishstate.report import drawing
from fishstate.report.blocks import Block, Plot, Section, Table, Text

# The most groups and regions that are drawn, groups that get bands, and totals that are listed.
_GROUPS = 9
_REGIONS = 12
_BANDS = 3
_ROWS = 500


def sections(result: Recoveries) -> list[Section]:
    totals = result.tables["totals"]
    groups = _fullest(totals, "group", _GROUPS)
    regions = _fullest(totals, "region", _REGIONS)
    rows = result.rows.assign(
        is_drawn=lambda x: x["region"].isin(regions), x=_positions(result, result.rows)
    )
    by_group = {name: rows[rows["group"] == name] for name in groups}
    opening = f"Intensity is recoveries per {result.values['unit']}."
    if len(groups) < len(result.data.groups) or len(regions) < len(result.data.regions):
        opening += (
            f" The figures show at most the {_GROUPS} groups and {_REGIONS} regions with the most "
            "recoveries; rows.csv has all."
        )
    intensity: list[Block] = [Text(opening)]
    for k, (name, part) in enumerate(by_group.items(), start=1):
        caption = (
            f"{f'Group {name}. ' if len(groups) > 1 else ''}Posterior mode with its 95% interval, "
            "over the raw counts divided by their exposure (dots). Orange ticks mark periods that "
            "were not sampled; a dot on the top edge is off the scale."
        )
        draw = partial(_intensity_figure, part[part["is_drawn"]])
        intensity.append(Plot("intensity" if k == 1 else f"intensity_{k}", caption, draw))
    parts = [Section("Intensity by region", intensity)]
    if len(groups) > 1:
        bands = ", with its 95% interval" if len(groups) <= _BANDS else ""
        caption = f"Each group's intensity{bands}, in the regions with the most recoveries."
        draw = partial(_groups_figure, by_group, _fullest(totals, "region", 6))
        parts.append(Section("Groups side by side", [Plot("groups", caption, draw)]))
    trend = (
        "Zeta is the prior median of the intensity that the regions share: each period's estimate "
        "(dots) and their trend (line). A dashed line is the floor that the kernel method uses "
        "where the trend is too low for the data to tell from zero."
    )
    sums = "Recoveries counted up to each period, not adjusted for exposure."
    cut = f", the first {_ROWS} rows" if len(totals) > _ROWS else ""
    return [
        *parts,
        Section("Zeta", [Plot("zeta", trend, partial(_by_group, by_group, _zeta_panel))]),
        Section(
            "Cumulative recoveries",
            [Plot("cumulative", sums, partial(_cumulative_figure, by_group, regions))],
        ),
        Section(
            "Records",
            [Text(result._records_line()), Table(f"Totals{cut}", result._totals().head(_ROWS))],
        ),
    ]


def _fullest(totals: pd.DataFrame, key: str, most: int) -> list[str]:
    """The `most` groups or regions that have the most recoveries, in their own order."""
    sums = totals.groupby(key, sort=False)[["recoveries", "periods_sampled"]].sum()
    sums = sums[sums["periods_sampled"] > 0]
    return list(sums.index[sums.index.isin(sums["recoveries"].nlargest(most).index)])


def _positions(result: Recoveries, rows: pd.DataFrame) -> "pd.Series[float]":
    """Where each row is drawn: at its period, or within its year where seasons are joined."""
    if not _is_joined(rows):
        return rows["period"].astype(float)
    within = np.array(result.data.calendar)[:, 1]
    first, length = int(within.min()), int(np.ptp(within)) + 1
    return rows["year"] + (rows["period_in_year"] - first + 0.5) / length


def _is_joined(rows: pd.DataFrame) -> bool:
    return "year" in rows and bool((rows["period"] != rows["period_in_year"]).any())


def _finish(ax: Axes, rows: pd.DataFrame, title: str, label: str) -> None:
    drawing.whole_numbers(ax, "Year (seasons joined)" if _is_joined(rows) else "Period", 8)
    if "date" in rows and not _is_joined(rows):
        dates = rows.drop_duplicates("period").set_index("x")["date"]
        dates = dates.iloc[:: math.ceil(len(dates) / 4)]
        ax.set(xticks=dates.index, xticklabels=dates, xlabel="First day of the period")
    ax.set_title(drawing.wrapped(title, 50))
    ax.set(ylabel=label, ylim=(0, None))


def _intensity_figure(rows: pd.DataFrame) -> Figure:
    regions = list(rows.groupby("region", sort=False))
    is_wide = len(regions) < 3 or (len(regions) < 7 and rows["period"].nunique() > 100)
    figure, axes = drawing.panels(max(len(regions), 1), columns=1 if is_wide else 2, height=2.1)
    for ax, (name, part) in zip(axes, regions, strict=False):
        series = part.set_index("x").rename(columns={"intensity": "estimate"})
        raw = series["count"] / series["exposure"]
        # One period with hardly any sampling must not flatten the rest.
        ceiling = max(4 * series["estimate"].max(), 1.5 * series["upper"].median())
        top = np.fmin(ceiling, 1.05 * np.fmax(raw.max(), series["upper"].max()))
        ax.plot(raw.clip(upper=top), ".", color=drawing.GREY, clip_on=False)
        drawing.band(ax, series)
        unsampled = series.index[series["count"].isna()]
        ax.plot(unsampled, np.zeros(len(unsampled)), "|", color=drawing.ORANGE, markersize=9)
        _finish(ax, rows, str(name), "Intensity")
        if top > 0:
            ax.set_ylim(0, top)
    return figure


def _groups_figure(by_group: dict[str, pd.DataFrame], regions: list[str]) -> Figure:
    figure, axes = drawing.panels(len(regions), columns=1 if len(regions) < 4 else 2, height=2.3)
    for ax, region in zip(axes, regions, strict=True):
        for k, rows in enumerate(by_group.values()):
            part = rows[rows["region"] == region]
            style = drawing.line_style(k)
            ax.plot(part["x"], part["intensity"], linewidth=1.2, **style)
            if len(by_group) <= _BANDS:
                limits = part["x"], part["lower"], part["upper"]
                ax.fill_between(*limits, color=style["color"], alpha=0.13, linewidth=0)
        _finish(ax, rows, region, "Intensity")
    return _with_key(figure, list(by_group))


def _by_group(
    by_group: dict[str, pd.DataFrame], panel: Callable[[Axes, pd.DataFrame], str]
) -> Figure:
    """A panel per group. `panel` draws one, and returns its label."""
    figure, axes = drawing.panels(len(by_group), height=2.3)
    for ax, (name, rows) in zip(axes, by_group.items(), strict=True):
        _finish(ax, rows, name if len(by_group) > 1 else "", panel(ax, rows))
    return figure


def _zeta_panel(ax: Axes, rows: pd.DataFrame) -> str:
    periods = rows.drop_duplicates("period").set_index("x")
    ax.plot(periods["zeta_raw"], ".", color=drawing.GREY)
    ax.plot(periods["zeta"], "--", color=drawing.GREY, linewidth=1)
    ax.plot(periods["zeta_trend"], color=drawing.BLUE)
    return "Zeta"


def _cumulative_figure(by_group: dict[str, pd.DataFrame], regions: list[str]) -> Figure:
    def panel(ax: Axes, rows: pd.DataFrame) -> str:
        for k, region in enumerate(regions):
            part = rows[rows["region"] == region]
            ax.step(part["x"], np.nancumsum(part["count"]), where="post", **drawing.line_style(k))
        return "Recoveries"

    return _with_key(_by_group(by_group, panel), regions)


def _with_key(figure: Figure, names: list[str]) -> Figure:
    """`figure` with a legend for its first panel's lines."""
    labels = [f" {drawing.wrapped(name, 26)}" for name in names]
    drawing.top_legend(figure, figure.axes[0].lines, labels)
    return figure
