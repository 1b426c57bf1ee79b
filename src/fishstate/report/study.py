"""The tables and figures of a simulation study."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fishstate.report import drawing
from fishstate.report.blocks import Block, Plot, Section, Table, Text
from fishstate.results.result import Result
from fishstate.results.text import in_words
from fishstate.studies.result import headline

_KEY = (
    "All data are simulated. Errors are (estimate − truth) / truth, with their median and 10th "
    "and 90th percentiles; rmse is in the quantity's own unit. Coverage is the share of 95% "
    "intervals that hold the truth. Failed fits are counted and left out."
)


def sections(study: Result) -> list[Section]:
    rows, errors = study.tables["rows"], study.tables["errors"]
    result = [Section("Reading the tables", [Text(_KEY)])]
    for scenario, table in headline(study).groupby("scenario", sort=False):
        blocks: list[Block] = [*score_tables(table, "method", "quantity")]
        if len(scenario_errors := errors[errors["scenario"] == scenario].dropna()):
            caption = (
                "Estimate less truth, over the replicates. The end bars take in all beyond them."
            )
            blocks.append(
                Plot(f"errors_{scenario}", caption, partial(_histograms, scenario_errors))
            )
        yearly = rows[
            (rows["scenario"] == scenario) & rows["quantity"].str.startswith("recruitment[")
        ]
        if yearly["quantity"].nunique() > 1:
            caption = (
                "Relative error in each year's recruitment: median, and 10th to 90th percentile."
            )
            blocks.append(Plot(f"by_year_{scenario}", caption, partial(_by_year, yearly)))
        result.append(Section(f"Scenario {scenario}", blocks))
    return result


def score_tables(table: pd.DataFrame, *keys: str) -> list[Table]:
    """A summary of replicates as two tables, each narrow enough for the page."""
    relative = ["median_error", "error_10", "error_90", "mean_abs_error", "coverage"]
    return [
        Table(
            "Estimates from simulated data",
            table[[*keys, "truth", "mean", "sd", "mean_se", "rmse", "failed"]],
        ),
        Table(
            "Their relative errors, and the coverage of 95% intervals", table[[*keys, *relative]]
        ),
    ]


def _histograms(table: pd.DataFrame) -> Figure:
    groups = list(table.groupby(["method", "quantity"], sort=False))
    figure, axes = drawing.panels(len(groups), columns=table["quantity"].nunique(), height=2.1)
    for ax, ((method, quantity), rows) in zip(axes, groups, strict=True):
        reach = float(table.loc[table["quantity"] == quantity, "error"].abs().quantile(0.98)) or 1.0
        ax.hist(
            rows["error"].clip(-reach, reach),
            np.linspace(-reach, reach, 22).tolist(),
            color=drawing.BLUE,
        )
        ax.axvline(0, color=drawing.INK, linewidth=0.8)
        name, _, year = str(quantity).rstrip("]").partition("[")
        ax.set(title=str(method), xlabel=f"Error in {in_words(name)}, {year}", ylabel="Replicates")
    return figure


def _by_year(table: pd.DataFrame) -> Figure:
    columns = {"median_error": "estimate", "error_10": "lower", "error_90": "upper"}
    years = table["quantity"].str.extract(r"(\d+)", expand=False).astype(int)
    groups = list(table.rename(columns=columns).set_index(years).groupby("method", sort=False))
    figure, axes = drawing.panels(len(groups), columns=3, height=2.4)
    for ax, (method, rows) in zip(axes, groups, strict=True):
        drawing.band(ax, rows)
        ax.axhline(0, color=drawing.INK, linewidth=0.8)
        ax.set(title=str(method), ylabel="Relative error", ylim=(-1.05, 2))
        drawing.whole_numbers(ax)
    return figure
