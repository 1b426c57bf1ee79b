"""The surplus production model's own figures."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from fishstate.report import advise, drawing
from fishstate.report.blocks import Block, Plot, Section, Table
from fishstate.results.fit import Fit, label


def sections(fit: Fit) -> list[Section]:
    ratios, blocks = fit.values["judged_series"], list[Block]()
    if ratios[0] == "b_over_bmsy":
        status = fit.tables["status"].set_index("quantity").rename(index=partial(label, fit))
        blocks += [
            Table(f"At the end of the data, {fit.values['status_time']:.2f}", status),
            Plot(
                "status",
                "The stock and its fishing against the fit's own MSY, with 95% intervals.",
                partial(_status, fit, ratios),
            ),
        ]
    caption = (
        "Yearly production against biomass, and each year's estimated catch. Above the curve "
        "the stock falls."
    )
    blocks.append(Plot("production", caption, partial(_production, fit)))
    if "prior_ladder" in fit.tables:
        blocks.append(
            Table("Each set of priors that was tried", fit.tables["prior_ladder"].set_index("step"))
        )
    if len(fit.tables["priors"]):
        caption = (
            "Each prior (grey) and its estimate (blue): 95% ranges, relative to the prior's median."
        )
        table = "Priors. Where the variance left is near 1, the data add nothing to the prior"
        blocks += [
            Plot("priors", caption, partial(_priors, fit)),
            Table(table, fit.tables["priors"]),
        ]
    return [Section("Status, production and priors", blocks), *_kobe_section(fit, ratios)]


def _kobe_section(fit: Fit, ratios: list[str]) -> list[Section]:
    """A run has one status, so once there is advice this plot is against that advice's points."""
    if fit.advice and advise.has_kobe(fit.advice):
        draw, source = partial(advise.kobe, fit.advice), fit.advice
        return [Section("Kobe plot", [Plot("status_kobe", drawing.KOBE, draw)], source)]
    if ratios[0] != "b_over_bmsy":
        return []
    return [Section("Kobe plot", [Plot("status_kobe", drawing.KOBE, partial(_kobe, fit, ratios))])]


def _status(fit: Fit, ratios: list[str]) -> Figure:
    figure, axes = drawing.panels(2)
    for ax, name in zip(axes, ratios, strict=True):
        drawing.series_panel(ax, fit.series[name], label(fit, name))
        ax.axhline(1, color=drawing.INK, linewidth=0.8)
    return figure


def _kobe(fit: Fit, ratios: list[str]) -> Figure:
    x, y = (fit.series[name].loc[: fit.values["last_estimate_year"]] for name in ratios)
    return drawing.kobe(x, y, *(label(fit, name) for name in ratios))


def _production(fit: Fit) -> Figure:
    curve, means = fit.tables["production"], fit.tables["yearly_means"].set_index("year")
    catch = fit.series["catch"]["estimate"].reindex(means.index)
    figure, (ax,) = drawing.panels(height=4.2)
    ax.plot(curve["biomass"], curve["production"], color=drawing.ORANGE)
    ax.plot(means["biomass"], catch, color="#CCCCCC", linewidth=0.8, zorder=1)
    dots = ax.scatter(means["biomass"], catch, 24, means.index, zorder=3)
    ax.set(xlabel=label(fit, "biomass"), ylabel=label(fit, "catch"), xlim=(0, None), ylim=(0, None))
    ax.xaxis.set_major_formatter(ax.yaxis.get_major_formatter())
    figure.colorbar(dots, label="Year", format="%d")
    return figure


def _priors(fit: Fit) -> Figure:
    table = fit.tables["priors"]
    figure, (ax,) = drawing.panels()
    figure.set_figheight(1.2 + 0.4 * len(table))
    rows = np.arange(len(table))
    for shift, names, colour in (
        (-0.15, ("prior", "prior_lower", "prior_upper"), drawing.GREY),
        (0.15, ("estimate", "lower", "upper"), drawing.BLUE),
    ):
        centre, lower, upper = (table[name] / table["prior"] for name in names)
        ax.hlines(rows + shift, lower, upper, color=colour)
        ax.plot(centre, rows + shift, "o", color=colour)
    ax.set_yticks(rows, table["name"].str[:40])
    ax.set(ylim=(len(table) - 0.5, -0.5), xlabel="Over the prior's median")
    drawing.log_axis(ax, "x")
    return figure
