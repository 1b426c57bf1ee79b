"""The report of an imputation."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishstate.indices.imputation.result import Imputation
from fishstate.report import drawing
from fishstate.report.blocks import Block, Plot, Section, Table, Text

_PANELS = 12
"""The most series that are drawn."""
_ROWS = 2_000
"""The most filled values that are listed."""
_LABELLED = 20
"""The most series whose matrices are shown with their numbers."""


def sections(result: Imputation) -> list[Section]:
    return [
        Section("Filled series", _filled_blocks(result)),
        Section("Validation", _validation_blocks(result)),
        Section("Stock-wide index", _index_blocks(result)),
        Section("Mean and covariance", _moment_blocks(result)),
    ]


def _filled_blocks(result: Imputation) -> list[Block]:
    caption = "Observed values (line), and filled values with their 95% intervals (open circles)."
    if len(result.series) > _PANELS:
        caption += f" These are the {_PANELS} series with the most gaps."
    filled = result._filled_values()
    cut = f" (the first {_ROWS:,}; each series' CSV file has all)" if len(filled) > _ROWS else ""
    return [
        Plot("series", caption, partial(_series_figure, result)),
        Table(f"Filled values{cut}", filled.head(_ROWS)),
    ]


def _validation_blocks(result: Imputation) -> list[Block]:
    folds = result.values["validation_folds"]
    if not folds:
        return [Text("There is no validation, since the estimate did not converge.")]
    is_single = folds == len(result.data.observed_years)
    text = (
        f"{'Each year' if is_single else f'One year in every {folds}'} was left out in turn, the "
        "model estimated again, and each value predicted from the other series in its year. The "
        "baseline predicts it by its series' mean. Skill is the share of the baseline's squared "
        f"error that the model removes. Errors are on the {result.settings.scale} scale."
    )
    return [Text(text), Table("Prediction of values left out", result.tables["validation"])]


def _index_blocks(result: Imputation) -> list[Block]:
    weights = "the weights in the settings" if result.settings.weights else "equal weights"
    caption = (
        f"The mean of the completed series, with {weights}; it has meaning only if they share a "
        f"unit. Its CV joins the assumed {result.settings.index_cv:g} with the uncertainty of the "
        "filled values. With catch added, stock_index.csv is input for fit delay-difference."
    )
    table = result.tables["stock_index"]
    return [
        Plot("stock_index", caption, partial(_index_figure, table)),
        Table("Stock-wide index", table),
    ]


def _moment_blocks(result: Imputation) -> list[Block]:
    covariance = result.tables["covariance"]
    means = pd.DataFrame(result.values["mean"].items(), columns=["series", "mean"])
    means["sd"] = np.sqrt(np.diag(covariance.iloc[:, 1:]))
    blocks: list[Block] = [
        Text(result._fit_line()),
        Plot("correlation", "Estimated correlations.", partial(_correlation_figure, result)),
        Table(f"Mean and standard deviation, on the {result.settings.scale} scale", means),
    ]
    if len(means) > _LABELLED:
        return [*blocks, Text("The matrices are in covariance.csv and correlation.csv.")]
    return [*blocks, Table("Covariance", covariance)]


def _series_figure(result: Imputation) -> Figure:
    validation = result.tables["validation"]
    names = validation.nlargest(_PANELS, "filled").sort_index()["series"]
    figure, axes = drawing.panels(len(names), columns=1 if len(names) < 6 else 2, height=1.9)
    for ax, name in zip(axes, names, strict=True):
        _series_panel(ax, result.series[name])
        ax.set_title(drawing.wrapped(name, 50))
    return figure


def _series_panel(ax: Axes, series: pd.DataFrame) -> None:
    filled = series[series["imputed"]]
    ax.plot(series["estimate"].mask(series["imputed"]), ".-", color=drawing.BLUE)
    ax.vlines(filled.index, filled["lower"], filled["upper"], color=drawing.ORANGE, linewidth=1)
    ax.plot(filled["estimate"], "o", color=drawing.ORANGE, markerfacecolor="white", markersize=4.5)
    ax.set_ylim(bottom=min(0, ax.get_ylim()[0]))
    ax.set_ylabel("Index")
    drawing.whole_numbers(ax)


def _index_figure(table: pd.DataFrame) -> Figure:
    figure, axes = drawing.panels(2, columns=1, height=2.2)
    for ax, column, label in zip(axes, ("index", "index_cv"), ("Index", "CV"), strict=True):
        ax.plot(table["year"], table[column], ".-", color=drawing.BLUE)
        ax.set(ylabel=label, ylim=(0, 1.05 * abs(ax.get_ylim()[1])))
        drawing.whole_numbers(ax)
    return figure


def _correlation_figure(result: Imputation) -> Figure:
    matrix = result.tables["correlation"].iloc[:, 1:].to_numpy()
    figure, (ax,) = drawing.panels(height=3.6 if len(matrix) < 8 else 6.5)
    figure.colorbar(ax.imshow(matrix, cmap="RdBu", vmin=-1, vmax=1), label="Correlation")
    ax.grid(visible=False)
    if len(matrix) > _LABELLED:
        ax.set(xlabel="Series, counted from 0", ylabel="Series")
        return figure
    labels = [drawing.wrapped(name, 18) for name in result.series]
    ax.set_xticks(range(len(matrix)), labels, rotation=45, ha="right")
    ax.set_yticks(range(len(matrix)), labels)
    for (row, column), value in np.ndenumerate(matrix):
        colour = "white" if abs(value) > 0.6 else drawing.INK
        ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour, fontsize=7.5)
    return figure
