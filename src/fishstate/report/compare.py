"""Several fits, overlaid."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from fishstate.report import drawing
from fishstate.report.blocks import Block, Plot, Section, Table, Text
from fishstate.results.fit import Fit, label
from fishstate.results.result import Result


def sections(result: Result) -> list[Section]:
    draw = partial(_overlay, result.tables["estimates"])
    blocks: list[Block] = []
    if not result.tables["estimates"].empty:  # models without states have none
        blocks += [
            Plot("comparison", "Each fit's estimates, with 95% intervals.", draw),
            Table("Latest estimates", result.tables["latest"]),
        ]
    blocks.append(Table("The fits. AIC can be compared only within a group", result.tables["runs"]))
    if "revisions" in result.tables:
        table = result.tables["revisions"]
        last = table.groupby(["run", "series"], sort=False).tail(3)
        blocks += [
            Table("Revisions of the first fit, in the last years in common", in_percent(last)),
            Table("Revisions in all common years", in_percent(table), is_detail=True),
        ]
    return [Section("Comparison", blocks)]


def in_percent(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its column ``change`` as a percentage."""
    return table.assign(change=(100 * table["change"]).round(1)).rename(
        columns={"change": "% change"}
    )


def _overlay(table: pd.DataFrame) -> Figure:
    quantities = list(table.groupby("quantity", sort=False))
    figure, axes = drawing.panels(len(quantities), columns=1, height=2.6)
    for ax, (quantity, rows) in zip(axes, quantities, strict=True):
        for k, (name, of_run) in enumerate(rows.groupby("run", sort=False)):
            style = drawing.line_style(k)
            drawing.band(ax, of_run.set_index("year"), style.pop("color"), str(name)[-40:], **style)
        labels = rows["label"].unique()
        drawing.finish_series(
            ax, labels[0] if len(labels) == 1 else str(quantity).capitalize(), [rows]
        )
    drawing.legend(axes[0], ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure


def other_models_section(fit: Fit) -> Section:
    """The fit beside the other age models, if ``assess`` has checked it against them."""
    if "other_models" not in fit.tables:
        return Section("", [])
    table = fit.tables["other_models"].rename(columns={"model": "run"})
    draw = partial(_overlay, table.assign(quantity="biomass", label=label(fit, "ssb")))
    caption = (
        "The same data under each age model, the others at their defaults, with 95% intervals."
    )
    verdicts: list[Block] = [
        Text(check.message, is_alert=check.status == "warn")
        for check in fit.checks
        if check.name == "models"
    ]
    return Section("The other age models", [*verdicts, Plot("other_models", caption, draw)])
