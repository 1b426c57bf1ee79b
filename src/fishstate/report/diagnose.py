"""The checklist and the figures of the diagnostics."""

from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import special

from fishstate.diagnostics.hindcast import yearly_errors
from fishstate.report import drawing
from fishstate.report.blocks import Block, Checklist, Plot, Section, Table
from fishstate.report.study import score_tables
from fishstate.results.checks import SUPPORT
from fishstate.results.result import Result


def sections(result: Result) -> list[Section]:
    """The checklist first, for the top of the report; then the detail."""
    tables = result.tables
    blocks: list[Block] = []
    if "residuals" in tables and len(residuals := tables["residuals"]):
        caption = (
            "One-observation-ahead residuals: each observation against its prediction from all "
            "before it. If the model holds they are independent and standard normal."
        )
        if "predicted" in residuals:
            caption = (
                "Quantile residuals, given one draw of any states and effects. If the model holds "
                "they are independent and standard normal."
            )
        blocks += [
            Plot("one_step_residuals", caption, partial(drawing.residual_figure, residuals)),
            Plot(
                "qq", "The same residuals against normal quantiles.", partial(_quantiles, residuals)
            ),
            Table("Residual tests, before correction for their number", tables["residuals_tests"]),
        ]
    if "residuals_process" in tables:
        caption = (
            "Process residuals: the standardised steps of log numbers and log F, in one draw of "
            "them given the data. Look for years or cohorts of one sign."
        )
        draw = partial(drawing.residual_figure, tables["residuals_process"])
        blocks.append(Plot("process_residuals", caption, draw))
    figures = {
        "retro_series": ("retro", "The full fit with its 95% interval, and each peel.", _retro),
        "leave_out_series": (
            "leave_out",
            "The full fit, and the fit without each index.",
            _leave_out,
        ),
        "profile_points": (
            "profile",
            "Fall in log-likelihood with one parameter held, in total and by source (each from its "
            "own best). The total crosses the dotted line at the ends of the 95% interval.",
            _profiles,
        ),
        "hindcast_predictions": (
            "hindcast",
            "The error in predicting each index a year ahead, by the model and by its last value, "
            "summed over any ages. MASE is the model's bars over the others: under 1 is good.",
            _hindcasts,
        ),
    }
    for table, (name, caption, figure) in figures.items():
        if table in tables:
            blocks.append(Plot(name, caption, partial(figure, result)))
    captions = {
        "jitter_starts": "Jittered starts: rise in the objective, and any last biomass",
        "jitter_best": "The better optimum that a jittered start found",
    }
    blocks += [Table(caption, tables[name]) for name, caption in captions.items() if name in tables]
    if "self_test_summary" in tables:
        blocks += score_tables(tables["self_test_summary"], "quantity")
    if len(failed := tables["refits"].query("failure != ''")):
        blocks.append(Table("Refits that failed", failed.drop(columns="converged")))
    return [
        Section("Diagnostic checklist", [Checklist(result.checks)]),
        Section("Diagnostics", blocks),
    ]


def _quantiles(table: pd.DataFrame) -> Figure:
    groups = list(table.groupby(["fleet", table["age"].isna()]))
    figure, axes = drawing.panels(len(groups), columns=3)
    for ax, ((_, is_total), rows) in zip(axes, groups, strict=True):
        expected = special.ndtri((np.arange(len(rows)) + 0.5) / len(rows))
        ax.axline((0, 0), slope=1, color=drawing.GREY, linewidth=1)
        ax.plot(expected, np.sort(rows["residual"]), "o", color=drawing.BLUE, markersize=2.5)
        title = drawing.wrapped(rows["name"].iloc[0] + ("" if is_total else ", at age"))
        ax.set(title=title, xlabel="Normal quantile", ylabel="Residual")
    return figure


def _overlay(result: Result, table: pd.DataFrame, key: str, *, recent: int | None) -> Figure:
    """The full fit's series under those of its refits, with a legend in the last panel."""
    figure, axes = drawing.panels(len(result.values["labels"]) + 1)
    full = result.tables["estimates"]
    if recent:
        first = full["year"].max() - recent
        full, table = full[full["year"] >= first], table[table["year"] >= first]
    groups = list(table.groupby(key, sort=False))
    for ax, (name, label) in zip(axes, result.values["labels"].items(), strict=False):
        series = full[full["series"] == name].set_index("year")
        drawing.band(ax, series, drawing.GREY, "Full fit")
        for k, (value, rows) in enumerate(groups):
            style = drawing.line_style(k)
            if recent:
                style = {"color": mpl.colormaps["viridis"](0.85 * k / max(len(groups) - 1, 1))}
                ax.plot(*rows[["year", name]].dropna().tail(1).to_numpy().T, "o", **style)
            ax.plot(rows["year"], rows[name], label=f"{key.capitalize()} {value}"[:50], **style)
        drawing.finish_series(ax, label, [series, table.rename(columns={name: "estimate"})])
        if recent:
            ax.set_title(_rho_title(result.values["retro"], name))
    axes[-1].axis("off")
    axes[-1].legend(*axes[0].get_legend_handles_labels(), loc="center", ncols=1 + len(groups) // 10)
    return figure


def _rho_title(retro: dict[str, Any], name: str) -> str:
    """Mohn's rho of a series, with the year that each figure is for."""
    by_year = {retro.get("mohn_rho_years", {}).get(name): retro["mohn_rho"][name]}
    if name in retro.get("mohn_rho_last_catch_year", {}):
        by_year[retro["last_catch_year"]] = retro["mohn_rho_last_catch_year"][name]
    figures = [
        f"{rho:.3f} ({year})" if year else f"{rho:.3f}"
        for year, rho in by_year.items()
        if rho is not None and np.isfinite(rho)
    ]
    return f"Mohn's rho {', '.join(figures)}" if figures else ""


def _retro(result: Result) -> Figure:
    years = 15 + result.values["retro"]["peels"]
    return _overlay(result, result.tables["retro_series"], "peel", recent=years)


def _leave_out(result: Result) -> Figure:
    return _overlay(result, result.tables["leave_out_series"], "without", recent=None)


def _profiles(result: Result) -> Figure:
    groups = list(result.tables["profile_points"].groupby("parameter", sort=False))
    figure, axes = drawing.panels(len(groups))
    for ax, (name, rows) in zip(axes, groups, strict=True):
        total, *sources = (part for _, part in rows.groupby("source", sort=False))
        ax.plot(
            total["value"], total["rise"], "o-", color=drawing.INK, linewidth=2.4, label="Total"
        )
        if len(sources) == 1:  # its line would only repeat the total
            sources = []
        for k, part in enumerate(sources):
            height = part["rise"] - part["rise"].min()
            ax.plot(
                part["value"], height, label=part["source"].iloc[0][:40], **drawing.line_style(k)
            )
        ax.axhline(SUPPORT + min(total["rise"].min(), 0), color=drawing.GREY, linestyle=":")
        ax.set(xlabel=drawing.wrapped(str(name), 60), ylabel="Fall in log-likelihood")
        ax.set_ylim(top=min(ax.get_ylim()[1], max(2 * total["rise"].max(), 4)))
        drawing.legend(ax)
    return figure


def _hindcasts(result: Result) -> Figure:
    groups = list(result.tables["hindcast_predictions"].groupby("name", sort=False))
    figure, axes = drawing.panels(len(groups))
    bars = {
        "predicted": ("Model", -0.2, drawing.BLUE),
        "naive": ("Last value", 0.2, drawing.ORANGE),
    }
    for ax, (name, rows) in zip(axes, groups, strict=True):
        errors = yearly_errors(rows)
        for column, (label, offset, colour) in bars.items():
            ax.bar(errors.index + offset, errors[column], 0.4, color=colour, label=label)
        mase = result.values["hindcast"]["mase"][name]
        score = "" if pd.isna(mase) else f": MASE {mase:.2f}"
        ax.set(
            title=drawing.wrapped(f"{name}{score}", 50),
            ylabel="Absolute error of the log",
        )
        drawing.whole_numbers(ax)
    drawing.top_legend(figure, axes[0].containers)
    return figure
