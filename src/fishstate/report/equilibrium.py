"""The stochastic reference points and their figures."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishstate.report import drawing
from fishstate.report.blocks import Block, Plot, Section, Table, Text, added_warnings
from fishstate.results.result import Result
from fishstate.results.text import in_words


def sections(result: Result) -> list[Section]:
    pairs = (
        "Recruits against the spawners that produced them, with the averaged curve, the range "
        "that holds 90% of simulated recruitments, and the candidates for Blim."
    )
    curves = (
        "Long-term landings and spawning biomass under a constant F with advice error: the median, "
        "and the range that holds 90%. With a limit set, the risk of being below it."
    )
    blocks: list[Block] = [
        *added_warnings(result),
        Table(
            "Reference points",
            result.tables["reference_points"].set_index("name").rename(index=in_words),
        ),
        Text("", result.values["basis"]),
        Plot("equilibrium_recruitment", pairs, partial(_pairs, result)),
        Table("Candidates for Blim", result.tables["limit_candidates"]),
        Plot("equilibrium_curves", curves, partial(_curves, result)),
    ]
    return [Section("Stochastic reference points", blocks)]


def _pairs(result: Result) -> Figure:
    pairs, labels = result.tables["pairs"], result.values["labels"]
    figure, (ax,) = drawing.panels(height=4.6)
    drawing.band(ax, result.tables["recruitment_curve"].set_index("ssb"), drawing.GREY)
    dots = ax.scatter(pairs["ssb"], pairs["recruitment"], 26, pairs["year"], zorder=3)
    for k, (name, ssb, _) in enumerate(result.tables["limit_candidates"].to_numpy()):
        ax.axvline(
            ssb, color=drawing.COLOURS[k], linestyle="--", linewidth=1.2, label=name.capitalize()
        )
    if limit := result.values["reference_points"]["blim"]["estimate"]:
        ax.axvline(limit, color=drawing.INK, label="Blim" if np.isfinite(limit) else None)
    top = 1.15 * pairs["recruitment"].max()
    ax.set(xlabel=labels["ssb"], ylabel=labels["recruitment"], xlim=(0, None), ylim=(0, top))
    ax.xaxis.set_major_formatter(ax.yaxis.get_major_formatter())
    drawing.legend(ax, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    figure.colorbar(dots, label="Year of recruitment", format="%d")
    return figure


def _curves(result: Result) -> Figure:
    table, labels = result.tables["curves"].set_index("f"), result.values["labels"]
    points = result.tables["reference_points"].set_index("name")["estimate"].dropna()
    constant = table[table["run"] == "constant"]
    rates = [value for name, value in points.items() if str(name).startswith("f")]
    right = min(1.25 * max(rates, default=np.inf), table.index.max()) or 1
    figure, axes = drawing.panels(3 if "blim" in points else 2, height=3)

    def mark(ax: Axes, *names: str) -> None:
        for k, name in enumerate(name for name in names if name in points):
            words = in_words(name)
            ax.axvline(
                points[name], color=drawing.COLOURS[k + 1], linestyle="--", linewidth=1, label=words
            )
        ax.set(xlabel=labels["fbar"], xlim=(0, right))
        drawing.legend(ax)

    for ax, name in zip(axes, ("landings", "ssb"), strict=False):
        drawing.band(ax, drawing.as_series(constant.reset_index(), name, "f"))
        ax.set(ylabel=drawing.wrapped(labels[name]), ylim=(0, 2 * constant[name].max() or 1))
    mark(axes[0], "fmsy", "fmsy_lower", "fmsy_upper")
    mark(axes[1], "fmsy")
    if "blim" in points:
        ax = axes[2]
        runs = {"constant": "Constant F", "rule": "With the rule", "break": "Break at Blim"}
        for (name, words), colour in zip(
            runs.items(), (drawing.BLUE, drawing.INK, drawing.GREY), strict=True
        ):
            ax.plot(table.loc[table["run"] == name, "risk"], color=colour, label=words)
        ax.set(ylabel="Risk of being below Blim", ylim=(0, 1))
        mark(ax, "fp05", "flim")
    return figure
