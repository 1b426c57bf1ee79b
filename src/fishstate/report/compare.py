"""Several fits, overlaid."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from fishstate.report import drawing
from fishstate.report.blocks import Block, Plot, Section, Table
from fishstate.results.result import Result


def sections(result: Result) -> list[Section]:
    draw = partial(_overlay, result.tables["estimates"])
    blocks: list[Block] = [
        Plot("comparison", "Each fit's estimates, with 95% intervals.", draw),
        Table("Latest estimates", result.tables["latest"]),
        Table("The fits. AIC can be compared only within a group", result.tables["runs"]),
    ]
    return [Section("Comparison", blocks)]


def _overlay(table: pd.DataFrame) -> Figure:
    quantities = list(table.groupby("quantity", sort=False))
    figure, axes = drawing.panels(len(quantities), columns=1, height=2.6)
    for ax, (quantity, rows) in zip(axes, quantities, strict=True):
        for k, (name, own) in enumerate(rows.groupby("run", sort=False)):
            style = drawing.line_style(k)
            drawing.band(ax, own.set_index("year"), style.pop("color"), str(name)[-40:], **style)
        labels = rows["label"].unique()
        drawing.finish_series(
            ax, labels[0] if len(labels) == 1 else str(quantity).capitalize(), [rows]
        )
    drawing.legend(axes[0], ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure
