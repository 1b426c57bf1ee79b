"""The house style, and the ways of drawing that many figures share."""

import io
import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY, AMBER = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#E69F00",
)
INK, GREY = "#222222", "#777777"
COLOURS = (BLUE, ORANGE, GREEN, PINK, AMBER, SKY, INK)
WIDTH = 9.0

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a $ in a survey's name is text
    "text.usetex": False,
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # which spares a search for the place of each title
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E8E8E8",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.6,
    "lines.markersize": 3.5,
}


@contextmanager
def house_style() -> Iterator[None]:
    """The style in which every figure is drawn and saved."""
    with mpl.rc_context(_STYLE):
        yield


def line_style(k: int) -> dict[str, Any]:
    """A colour and dash for the `k`th of several lines."""
    dashes = ("-", "--", "-.", ":")
    return {"color": COLOURS[k % len(COLOURS)], "linestyle": dashes[k // len(COLOURS) % 4]}


class _NotebookFigure(Figure):
    """Jupyter shows a plain figure only once pyplot has drawn one."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with house_style():
            self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def panels(count: int = 1, columns: int = 2, height: float = 2.9) -> tuple[Figure, list[Axes]]:
    """A figure of the report's width with `count` panels, each `height` inches tall."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = _NotebookFigure(figsize=(WIDTH, max(rows * height, 3.6)), layout="tight")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for ax in axes:
        ax.yaxis.set_major_formatter(FuncFormatter(_tick))
    return figure, axes


def _tick(value: float, _: object = None) -> str:
    return f"{value:,.10g}" if abs(value) < 1e10 else f"{value:.3g}"


def wrapped(text: str, width: int = 34) -> str:
    """A label broken into lines that fit beside a panel."""
    return textwrap.fill(text, width, max_lines=3, placeholder="…")


def whole_numbers(ax: Axes, label: str = "Year", ticks: int = 6) -> None:
    """Label the x axis as years, ages or other whole numbers."""
    ax.set_xlabel(label)
    ax.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def log_axis(ax: Axes, which: str = "y") -> None:
    """A log scale, labelled in plain numbers."""
    if which == "y":
        ax.set_yscale("log")
    else:
        ax.set_xscale("log")
    axis = ax.yaxis if which == "y" else ax.xaxis
    low, high = axis.get_view_interval()
    if high < 4 * low:
        axis.set_major_locator(MaxNLocator(4))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 60 * low else (1,), numticks=7))
    axis.set_major_formatter(FuncFormatter(_tick))
    axis.set_minor_locator(NullLocator())


def legend(ax: Axes, **options: Any) -> None:
    """A legend of every labelled line, even one whose label starts with an underscore."""
    artists = [a for a in (*ax.lines, *ax.collections, *ax.patches) if not _is_unlabelled(a)]
    if artists:
        ax.legend(artists, [f" {artist.get_label()}" for artist in artists], **options)


def top_legend(figure: Figure, artists: Sequence[Any], labels: Sequence[str] | None = None) -> None:
    """One legend above all the panels."""
    texts = labels or [artist.get_label() for artist in artists]
    figure.legend(artists, texts, loc="upper center", ncols=4)
    room = 0.2 * math.ceil(len(texts) / 4) / figure.get_figheight()
    figure.set_layout_engine("tight", rect=(0, 0, 1, 1 - room))


def _is_unlabelled(artist: Any) -> bool:
    return not artist.get_label() or str(artist.get_label()).startswith(("_child", "_nolegend"))


def as_series(table: pd.DataFrame, name: str, by: str = "year") -> pd.DataFrame:
    """The columns `name`, ``name_lower`` and ``name_upper``, as `band` takes them."""
    columns = {name: "estimate", f"{name}_lower": "lower", f"{name}_upper": "upper"}
    return table.set_index(by)[list(columns)].rename(columns=columns)


def band(
    ax: Axes, series: pd.DataFrame, colour: str = BLUE, label: str | None = None, **line: Any
) -> None:
    """A line through ``estimate`` with the band from ``lower`` to ``upper``, against the index."""
    x = series.index.to_numpy()
    lower, upper = series["lower"].to_numpy(float), series["upper"].to_numpy(float)
    ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, series["estimate"], color=colour, label=label, **line)


def finish_series(ax: Axes, label: str, shown: Sequence[pd.DataFrame]) -> None:
    """Label a panel of series by year, and scale it from zero to fit their estimates.

    A band far wider than the estimates runs off the top instead of flattening them.
    """
    whole_numbers(ax)
    ax.set_ylabel(wrapped(label))
    estimates = np.concatenate([series["estimate"].to_numpy(float) for series in shown])
    estimates = estimates[np.isfinite(estimates)]
    if estimates.size and estimates.min() >= 0 and estimates.max() > 0:
        ax.set_ylim(0, min(ax.get_ylim()[1], 3 * estimates.max()))


def series_panel(ax: Axes, series: pd.DataFrame, label: str) -> None:
    """One series with its interval."""
    band(ax, series)
    finish_series(ax, label, [series])


def estimate_stages(ax: Axes, series: dict[str, pd.DataFrame], name: str, label: str) -> None:
    """The smoothed series `name` with its interval, and its filtered and predicted forms."""
    band(ax, series[name], label="Smoothed")
    stages = {"filtered": (ORANGE, "--"), "predicted": (INK, ":")}
    for stage, (colour, dash) in stages.items():
        estimate = series[f"{name}_{stage}"]["estimate"]
        ax.plot(estimate.index, estimate, color=colour, linestyle=dash, label=stage.capitalize())
    finish_series(ax, label, [series[name], *(series[f"{name}_{stage}"] for stage in stages)])
    legend(ax, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))


def stems(ax: Axes, years: Any, residuals: Any) -> None:
    """Residuals by year."""
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.vlines(years, 0, residuals, color=BLUE, linewidth=1)
    ax.plot(years, residuals, "o", color=BLUE)
    ax.set_ylabel("Standardised residual")


def cloud(ax: Axes, x: Any, y: Any, colour: str = INK) -> None:
    """Points, the fainter the more there are."""
    alpha = float(np.clip(15 / np.sqrt(len(x) + 1), 0.1, 0.8))
    ax.plot(x, y, "o", color=colour, markersize=2.5, alpha=alpha, markeredgewidth=0)


def residual_cloud(ax: Axes, x: Any, residuals: Any, label: str) -> None:
    ax.axhline(0, color=BLUE, linewidth=1, zorder=3)
    cloud(ax, x, residuals)
    ax.set(xlabel=wrapped(label), ylabel="Standardised residual")


def residual_figure(table: pd.DataFrame, axis: str = "Age") -> Figure:
    """A panel per fleet of a table's ``residual``: bubbles by age, or stems where it has none.

    Rows that are not years are drawn against their predictions.
    """
    table = table.dropna(subset=["residual"])
    groups = list(table.groupby(["fleet", table["age"].isna()]))
    figure, axes = panels(max(len(groups), 1), columns=1 if len(groups) < 5 else 2, height=2.3)
    for ax, (_, rows) in zip(axes, groups, strict=False):
        residuals = rows["residual"].to_numpy(float)
        ax.set_title(wrapped(rows["name"].iloc[0], 60))
        if "row" in table:
            residual_cloud(ax, rows["predicted"], residuals, "Predicted")
            continue
        if rows["age"].isna().all():
            stems(ax, rows["year"], residuals)
        else:
            ages = rows["age"].to_numpy(float)
            colours = np.where(residuals > 0, BLUE, ORANGE)
            sizes = _BUBBLE * np.minimum(np.abs(residuals), 8)
            ax.scatter(rows["year"], ages, sizes, colours.tolist(), alpha=0.65, linewidths=0)
            ax.set(ylabel=axis, ylim=(ages.min() - 0.6, ages.max() + 0.6))
            ax.yaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
            if "label" in rows and rows["label"].all():
                named = rows.drop_duplicates("age")
                ax.set_yticks(named["age"].to_numpy(float), [x[:20] for x in named["label"]])
                ax.set_ylabel("")
        ax.set_xlim(table["year"].min() - 1, table["year"].max() + 1)
        whole_numbers(ax)
    if table["age"].notna().any() and "row" not in table:
        top_legend(figure, _bubble_key())
    return figure


_BUBBLE = 38.0
"""The area of the bubble of a residual of 1, in square points."""


def _bubble_key() -> list[Line2D]:
    return [
        Line2D(
            [],
            [],
            marker="o",
            linestyle="",
            markersize=math.sqrt(_BUBBLE * abs(size)),
            color=BLUE if size > 0 else ORANGE,
            alpha=0.65,
            label=f"{size:+d}",
        )
        for size in (-3, -1, 1, 3)
    ]


KOBE = (
    "The stock's history against its reference points, with the last estimates' 95% intervals. "
    "Upper left is a small stock fished hard; lower right is a safe one."
)


def kobe(x: pd.DataFrame, y: pd.DataFrame, x_label: str, y_label: str) -> Figure:
    """Biomass against fishing by year, each over its reference point.

    Where biomass goes on after the last F, its last year is drawn against that F.
    """
    last_f = y.index[-1]
    years = [*x.index.intersection(y.index), *x.index[x.index > last_f][-1:]]
    x, y = (
        series[["estimate", "lower", "upper"]].reindex(years, method="ffill") for series in (x, y)
    )
    right, top = (1.08 * max(1.5, s["estimate"].max(), min(s["upper"].iloc[-1], 5)) for s in (x, y))
    figure, (ax,) = panels(height=4.8)
    ax.grid(False)
    ax.fill_between([0, right], 0, top, color="#FBF3D5", linewidth=0)
    ax.fill_between([0, 1], 1, top, color="#F3C9AC", linewidth=0)
    ax.fill_between([1, right], 0, 1, color="#C4E3F3", linewidth=0)
    ax.axhline(1, color=GREY, linewidth=0.8)
    ax.axvline(1, color=GREY, linewidth=0.8)
    ax.plot(x["estimate"], y["estimate"], color=GREY, linewidth=0.8)
    dots = ax.scatter(x["estimate"], y["estimate"], 22, x.index, zorder=3, clip_on=False)
    (x_last, x_lower, x_upper), (y_last, y_lower, y_upper) = x.iloc[-1], y.iloc[-1]
    # The last year's two intervals, as a cross. NaN breaks the line between its arms.
    cross_x = [x_lower, x_upper, np.nan, x_last, x_last]
    cross_y = [y_last, y_last, np.nan, y_lower, y_upper]
    ax.plot(cross_x, cross_y, color=INK, linewidth=1.2)
    for year in x.index[[0, -1]]:
        place = (x["estimate"][year], y["estimate"][year])
        words = f"{year}, with F of {last_f}" if year > last_f else str(year)
        ax.annotate(words, place, (5, 5), textcoords="offset points", weight="bold")
    ax.set(xlim=(0, right), ylim=(0, top), xlabel=x_label, ylabel=y_label)
    figure.colorbar(dots, label="Year", format="%d")
    return figure
