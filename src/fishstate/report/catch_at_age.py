"""The catch-at-age model's own figures."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishstate.report import drawing
from fishstate.report.blocks import Block, Plot, Section, Table
from fishstate.results.checks import SUPPORT
from fishstate.results.fit import Fit
from fishstate.results.tables import Z95

_SIGMA = "σ_R, the sd of log recruitment"
_SIGMA_FIGURES = {
    "sigma_r_profile": "Profile of σ_R: the rise in the objective, with the other parameters "
    "estimated at each value. The dashed line marks the 95% interval. Under the method importance "
    "this is the Laplace profile; under penalized it always falls again toward zero.",
    "sigma_r_posterior": "The posterior of σ_R, with its mean and 95% interval.",
    "iterations": "σ_R at each iteration of importance sampling. The estimate (line) averages all "
    "but the first.",
}


def sections(fit: Fit) -> list[Section]:
    caption = "Log recruitment less its expected value, with 95% intervals."
    recruitment: list[Block] = [Plot("recruitment_deviations", caption, partial(_deviations, fit))]
    drawers = {"sigma_r_profile": _profile, "sigma_r_posterior": _posterior, "iterations": _trace}
    for name, caption in _SIGMA_FIGURES.items():
        if name in fit.tables:
            recruitment.append(Plot(name, caption, partial(drawers[name], fit, fit.tables[name])))
    if "posterior" in fit.tables:
        recruitment.append(Table("The posterior's mean, median and mode", fit.tables["posterior"]))
    if "mixing" in fit.tables:
        recruitment.append(Table("R-hat and effective sample size", fit.tables["mixing"]))
    caption = (
        "Selectivity with 95% intervals. Each block of the catch is named by its first year. "
        "One that drifts is shown in the last year with catch."
    )
    selectivity = Plot("selectivity", caption, partial(_selectivity, fit.tables["selectivity"]))
    return [
        *_composition_sections(fit.tables["compositions"]),
        Section("Recruitment", recruitment),
        Section("Selectivity", [selectivity]),
    ]


def _composition_sections(table: pd.DataFrame) -> list[Section]:
    if table.empty:
        return []
    caption = (
        "Pearson residuals of the shares at age. A diagonal of one colour is a year class that "
        "fits badly; a horizontal run suggests a change in selectivity."
    )
    blocks: list[Block] = [
        Plot(
            "compositions",
            "Shares at age averaged over the years sampled, and mean age by year: observed "
            "(points) and fitted (line). The band is the 95% range of a sample's mean age.",
            partial(_compositions, table),
        ),
        Plot("composition_residuals", caption, partial(drawing.residual_figure, table)),
    ]
    return [Section("Age compositions", blocks)]


def _compositions(table: pd.DataFrame) -> Figure:
    groups = [rows for _, rows in table.astype({"age": float}).groupby("fleet")]
    figure, axes = drawing.panels(2 * len(groups), height=2.2)
    for rows, left, right in zip(groups, axes[::2], axes[1::2], strict=True):
        shares = rows.groupby("age")[["observed", "predicted"]].mean()
        left.plot(shares["predicted"], color=drawing.BLUE)
        left.plot(shares["observed"], "o", color=drawing.INK)
        left.set(title=drawing.wrapped(rows["name"].iloc[0], 50), ylabel="Share", ylim=(0, None))
        drawing.whole_numbers(left, "Age", ticks=10)
        _mean_ages(right, rows)
    return figure


def _mean_ages(ax: Axes, rows: pd.DataFrame) -> None:
    """Mean age by year. With fitted shares p, that of a sample of n has variance Var_p(age) / n."""

    def mean(column: str, power: int = 1) -> "pd.Series[float]":
        return (rows[column] * rows["age"] ** power).groupby(rows["year"]).sum()

    fitted, size = mean("predicted"), rows.groupby("year")["effective_size"].first()
    half = Z95 * ((mean("predicted", 2) - fitted**2).clip(lower=0) / size) ** 0.5
    series = pd.DataFrame({"estimate": fitted, "lower": fitted - half, "upper": fitted + half})
    drawing.band(ax, series.reindex(range(series.index[0], series.index[-1] + 1)), marker=".")
    ax.plot(mean("observed"), "o", color=drawing.INK, markersize=2.5)
    ax.set_ylabel("Mean age")
    drawing.whole_numbers(ax)


def _deviations(fit: Fit) -> Figure:
    series = fit.series["recruitment_deviation"]
    figure, (ax,) = drawing.panels()
    ax.axhline(0, color=drawing.INK, linewidth=0.8)
    ax.plot(series["estimate"], "o", color=drawing.BLUE)
    limits = ax.get_ylim()
    ax.vlines(series.index, series["lower"], series["upper"], color=drawing.BLUE, linewidth=1)
    ax.set_ylim(max(ax.get_ylim()[0], limits[0] - 3), min(ax.get_ylim()[1], limits[1] + 3))
    ax.set_ylabel("Recruitment deviation")
    drawing.whole_numbers(ax)
    return figure


def _selectivity(table: pd.DataFrame) -> Figure:
    groups = list(table.groupby("name", sort=False))
    figure, axes = drawing.panels(len(groups), columns=3, height=2.2)
    for ax, (name, rows) in zip(axes, groups, strict=True):
        series = rows.set_index(rows["age"].to_numpy(float))
        drawing.band(ax, series, marker="o")
        drawing.finish_series(ax, "Selectivity", [series])
        drawing.whole_numbers(ax, "Age", ticks=10)
        ax.set_title(drawing.wrapped(str(name)))
    return figure


def _profile(fit: Fit, table: pd.DataFrame) -> Figure:
    figure, (ax,) = drawing.panels()
    distance = np.abs(table["sigma_r"] - _sigma(fit)[0]).to_numpy()
    rise = table["objective"] - table["objective"].iloc[int(distance.argmin())]
    ax.plot(table["sigma_r"], rise, "o-", color=drawing.BLUE)
    ax.axhline(SUPPORT, color=drawing.GREY, linestyle="--")
    ax.set(xlabel=_SIGMA, ylabel="Rise in the objective")
    return figure


def _posterior(fit: Fit, table: pd.DataFrame) -> Figure:
    figure, (ax,) = drawing.panels()
    width = table["sigma_r"].diff().iloc[-1]
    ax.bar(table["sigma_r"], table["density"], width, color=drawing.SKY)
    for value, dash in zip(_sigma(fit), ("-", "--", "--"), strict=True):
        ax.axvline(value, color=drawing.INK, linestyle=dash, linewidth=1)
    ax.set(xlabel=_SIGMA, ylabel="Posterior density")
    return figure


def _trace(fit: Fit, table: pd.DataFrame) -> Figure:
    figure, (ax,) = drawing.panels()
    ax.plot(table["iteration"], table["sigma_r"], "o", color=drawing.BLUE)
    ax.axhline(_sigma(fit)[0], color=drawing.INK, linewidth=1)
    ax.set_ylabel(_SIGMA)
    drawing.whole_numbers(ax, "Iteration", ticks=10)
    return figure


def _sigma(fit: Fit) -> list[float]:
    """The estimate of σ_R, and its lower and upper limits."""
    return [float(fit.parameters[key]["sigma_r"]) for key in ("estimate", "lower", "upper")]
