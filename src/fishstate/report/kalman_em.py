"""The figures and tables of Mendelssohn's paper, for a fit by Kalman filter and EM."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fishstate.report import drawing
from fishstate.report.blocks import Block, Plot, Section, Table, Text
from fishstate.results.fit import Fit, label

_STRONGEST = 10


def sections(fit: Fit) -> list[Section]:
    stages = (
        "Estimates from all the data (smoothed, with 95% interval), from the data up to each year "
        "(filtered), and from the years before it (predicted)."
    )
    rates = (
        "Left: f(t), the share caught of the most exploited age, with its 95% interval. Right: "
        "the share caught at each age over f(t), averaged over the years."
    )
    numbers = fit.tables["numbers_at_age"].pivot(index="year", columns="age", values="estimate")
    filtering: list[Block] = [
        Plot("filter", stages, partial(_stages, fit)),
        Plot("exploitation", rates, partial(_exploitation, fit)),
        Table("Smoothed numbers at age at the start of the year", numbers),
    ]
    return [
        Section("The filter", filtering),
        Section("Process and measurement errors", _covariances(fit)),
        Section("The search", _search(fit)),
    ]


def _stages(fit: Fit) -> Figure:
    figure, (top, bottom) = drawing.panels(2, columns=1)
    series, age = dict(fit.series), getattr(fit.settings, "adult_age", None)
    drawing.estimate_stages(top, series, "recruitment", label(fit, "recruitment"))
    adults = label(fit, "adults").replace("Adults", f"Adults, age {age} and over")
    drawing.estimate_stages(bottom, series, "adults", adults)
    return figure


def _exploitation(fit: Fit) -> Figure:
    figure, (left, right) = drawing.panels(2)
    level = fit.series["exploitation_rate"].loc[: fit.values["last_catch_year"]]
    drawing.series_panel(left, level, "Exploitation rate f(t)")
    left.set_ylim(0, min(left.get_ylim()[1], 1))
    rates = fit.tables["exploitation_at_age"].pivot(index="year", columns="age", values="estimate")
    pattern = rates.div(level["estimate"], axis=0).mean()
    right.plot(pattern.index.to_numpy(float), pattern, "o-", color=drawing.BLUE)
    right.set(ylabel="Selectivity s(a)", ylim=(0, 1.05))
    drawing.whole_numbers(right, "Age")
    return figure


def _covariances(fit: Fit) -> list[Block]:
    table = fit.tables["covariances"]
    text = "Variances are on the diagonal, and any estimated correlations are above it."
    if "path" in fit._state:
        text += " They are relative to the squared level."
    blocks: list[Block] = [Text(text)]
    for _, rows in table.groupby(["errors", "name"], sort=False):
        name, is_variance = rows["name"].iloc[0], (rows["age"] == rows["other_age"]).fillna(True)
        caption = f"Measurement errors (R) of {name}" if name else "Process errors (Q)"
        ages = rows[["age", "other_age"]].astype(object)
        ages = ages.where(ages.notna(), "all")
        cells = ages.assign(value=rows["covariance"].where(is_variance, rows["correlation"]))
        square = cells.pivot(index="age", columns="other_age", values="value")
        blocks.append(Table(caption, square.rename(columns="Age {}".format)))
    return blocks


def _search(fit: Fit) -> list[Block]:
    trace = "The objective above its final value: first EM, then the quasi-Newton finish."
    blocks: list[Block] = [Plot("trace", trace, partial(_trace, fit))]
    captions = {
        "starts": "Where each starting point led, with SSB and mean F in the last year with catch",
        "recruitment_orders": "Orders of the trend in recruitment; the lowest AIC is kept",
        "exploitation_orders": "Orders of the trend in exploitation; the lowest AIC is kept",
    }
    for name, caption in captions.items():
        if name not in fit.tables:
            continue
        table = fit.tables[name]
        exact = {
            key: table[key].map("{:.2f}".format) for key in ("objective", "aic") if key in table
        }
        blocks.append(Table(caption, table.assign(**exact)))
    if "correlations" in fit.tables:
        square = fit.tables["correlations"].set_index("parameter")
        i, j = np.triu_indices(len(square), 1)
        pairs = {"parameter": square.index[i], "with": square.index[j]}
        table = pd.DataFrame(pairs | {"correlation": square.to_numpy()[i, j]})
        table = table.sort_values("correlation", key=np.abs, ascending=False).head(_STRONGEST)
        blocks.append(Table("The strongest correlations between parameters", table))
    return blocks


def _trace(fit: Fit) -> Figure:
    figure, (ax,) = drawing.panels()
    excess = np.array(fit.values["trace"]) - fit.objective
    ax.plot(np.maximum(excess, 1e-6), color=drawing.BLUE)
    drawing.log_axis(ax)
    drawing.whole_numbers(ax, "Iteration")
    ax.set_ylabel("Objective above the final value")
    return figure
