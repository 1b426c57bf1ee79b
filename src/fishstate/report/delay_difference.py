"""The delay-difference model's own figures."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from fishstate.report import drawing
from fishstate.report.blocks import Block, Plot, Section, Table
from fishstate.results.fit import Fit, label


def sections(fit: Fit) -> list[Section]:
    caption = (
        "Estimates from all the data (smoothed, with 95% interval), from the data up to each year "
        "(filtered), and from the years before it (predicted). Under least squares they coincide."
    )
    blocks: list[Block] = [Plot("filter", caption, partial(_stages, fit))]
    if "likelihood_surface" in fit.tables:
        caption = (
            "Fall in log-likelihood from the best point on the grid, with the other parameters "
            "estimated at each point. The white line bounds the joint 95% region."
        )
        blocks.append(Plot("likelihood_surface", caption, partial(_surface, fit)))
    if "autocorrelations" in fit.tables:
        caption = (
            "Correlation of unfished biomass with that of earlier years. With its own year's "
            f"recruitment it is {fit.values['recruitment_correlation']:.2f}"
        )
        blocks.append(Table(caption, fit.tables["autocorrelations"]))
    return [Section("The filter", blocks)]


def _stages(fit: Fit) -> Figure:
    names = ("biomass", "fishing_mortality", "exploitation_rate")
    figure, axes = drawing.panels(len(names), columns=1, height=2.5)
    for ax, name in zip(axes, names, strict=True):
        drawing.estimate_stages(ax, dict(fit.series), name, label(fit, name))
    return figure


def _surface(fit: Fit) -> Figure:
    grid = fit.tables["likelihood_surface"].pivot(
        index="catchability", columns="variance_ratio", values="objective"
    )
    fall = np.ma.masked_invalid(grid.to_numpy() - np.nanmin(grid.to_numpy()))
    figure, (ax,) = drawing.panels(height=4.2)
    levels = [0, 0.5, 1, 2, 3, 5, 10, 20]
    filled = ax.contourf(grid.columns, grid.index, fall, levels, cmap="viridis_r", extend="max")
    ax.contour(grid.columns, grid.index, fall, [3.0], colors="white")
    drawing.log_axis(ax, "x")
    ax.set(xlabel="Variance ratio (process over measurement)", ylabel="Catchability")
    figure.colorbar(filled, label="Fall in log-likelihood")
    return figure
