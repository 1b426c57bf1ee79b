"""The state-space model's own figures."""

from functools import partial

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fishstate.data.stock import Stock
from fishstate.report import drawing
from fishstate.report.blocks import Plot, Section, Table
from fishstate.results.fit import Fit, label


def sections(fit: Fit) -> list[Section]:
    fishing, numbers = (
        fit.tables[name].pivot(index="year", columns="age", values="estimate")
        for name in ("fishing_mortality_at_age", "numbers_at_age")
    )
    selectivity = "F at age, and selectivity: F at age over the year's mean F."
    recruits = "Recruits against the spawning biomass of their year of birth, and any fitted curve."
    blocks: list[Plot | Table] = [
        Plot("selectivity", selectivity, partial(_selectivity, fit, fishing)),
        Plot("stock_recruit", recruits, partial(_stock_recruit, fit)),
        Table("Numbers at age at the start of the year", numbers, is_detail=True),
        Table("Fishing mortality at age", fishing, is_detail=True),
    ]
    return [Section("Selectivity and recruitment", blocks)]


def _selectivity(fit: Fit, fishing: pd.DataFrame) -> Figure:
    figure, (left, right) = drawing.panels(2, height=3.8)
    distinct = fishing.loc[:, fishing.any()].T.drop_duplicates().T
    for k, age in enumerate(distinct):
        same = [other for other in fishing if fishing[other].equals(distinct[age])]
        name = f"{age}" if len(same) < 2 else f"{same[0]}-{same[-1]}"
        left.plot(distinct.index, distinct[age], label=name, **drawing.line_style(k))
    left.set(ylabel="F (per year)", ylim=(0, None))
    drawing.whole_numbers(left)
    drawing.legend(left, title="Age", ncols=5, loc="lower center", bbox_to_anchor=(0.5, 1))
    shades = mpl.cm.ScalarMappable(mpl.colors.Normalize(fishing.index[0], fishing.index[-1]))
    relative = fishing.div(fit.series["fbar"]["estimate"], axis=0)
    for year, row in zip(relative.index, relative.to_numpy(), strict=True):
        right.plot(relative.columns.to_numpy(float), row, color=shades.to_rgba(year), linewidth=1)
    right.set(ylabel="Selectivity", ylim=(0, None))
    drawing.whole_numbers(right, "Age")
    figure.colorbar(shades, ax=right, label="Year", format="%d")
    return figure


def _stock_recruit(fit: Fit) -> Figure:
    assert isinstance(fit.data, Stock)
    lag = int(fit.data.ages[0])
    spawners = fit.series["ssb"]["estimate"].to_numpy()
    recruits = fit.series["recruitment"]["estimate"].to_numpy()[lag:]
    spawners, years = spawners[: len(recruits)], fit.data.years[: len(recruits)]
    figure, (ax,) = drawing.panels(height=4.0)
    ax.plot(spawners, recruits, color="#CCCCCC", linewidth=0.8, zorder=1)
    points = ax.scatter(spawners, recruits, 26, years, zorder=2)
    if "recruitment_curve" in fit.tables:
        curve = fit.tables["recruitment_curve"]
        ax.plot(curve["ssb"], curve["recruitment"], color=drawing.ORANGE, label="Fitted median")
        drawing.legend(ax)
    ax.set(
        xlabel=label(fit, "ssb"), ylabel=label(fit, "recruitment"), xlim=(0, None), ylim=(0, None)
    )
    ax.xaxis.set_major_formatter(ax.yaxis.get_major_formatter())
    if np.isfinite(recruits).any():
        figure.colorbar(points, label="Year of birth", format="%d")
    return figure
