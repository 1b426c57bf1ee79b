"""The sections that the report of every fit has."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishstate.advice.points.of_run import run_points
from fishstate.advice.points.record import ReferencePoints
from fishstate.advice.statements import status_and_history
from fishstate.advice.status import point_name
from fishstate.data.editing import catch_years, source_years
from fishstate.data.fleets import observed_years
from fishstate.data.frame import Frame
from fishstate.data.reported import reported_catch
from fishstate.data.stock import Stock
from fishstate.errors import spans
from fishstate.report import biology, drawing
from fishstate.report.blocks import Block, Plot, Section, Table
from fishstate.results.fit import Fit, has_series, key_series, label


def state_section(fit: Fit) -> Section:
    if not (names := _headline_series(fit)):
        return Section("", [])
    history = pd.concat({label(fit, n): fit.series[n]["estimate"] for n in names}, axis=1)
    is_users_model = isinstance(fit.data, Frame)
    caption = "Estimates with 95% intervals"
    caption += "." if is_users_model else ", and the reported catch."
    return Section(
        "States" if is_users_model and "biomass" not in names else "State of the stock",
        [
            Plot("summary", caption, partial(_summary, fit)),
            Table("Estimates by year", history, is_detail=True),
        ],
        source=fit.advice or fit.equilibrium,  # the figure shows their reference points
    )


def _headline_series(fit: Fit) -> list[str]:
    if isinstance(fit.data, Frame):
        # What is reported, or has labels, is drawn elsewhere.
        drawn = {*fit.tables, *fit.values.get("reported", ())} - {"biomass", "fishing_mortality"}
        return [name for name in fit.series if name.partition("[")[0] not in drawn][:8]
    return [name for name in (*key_series(fit), "recruitment") if name in fit.series]


def data_section(fit: Fit) -> Section:
    coverage = {} if isinstance(fit.data, Frame) else {"catch": catch_years(fit.data)}
    if isinstance(fit.data, Stock) and len(fit.data.catch) > 1:
        coverage = {f.name: observed_years(f) for f in (*fit.data.catch, *fit.data.summed_catch)}
    coverage |= source_years(fit.data)
    rows = [(name, spans(years), len(years)) for name, years in coverage.items()]
    return Section(
        "Data",
        [
            Table("Series in the fit", pd.DataFrame(rows, columns=["series", "years", "count"])),
            Plot("data", "Years in which each series was observed.", partial(_coverage, coverage)),
            *(biology.plots(fit.data) if isinstance(fit.data, Stock) else ()),
        ],
    )


def observation_sections(fit: Fit) -> list[Section]:
    table = fit.tables["observations"]
    table = table[table.groupby("fleet")["observed"].transform("count") > 0]
    table = table.assign(year=table["time"]) if "time" in table else table
    if "biology" in fit.tables:  # those have figures of their own
        table = table[~table["fleet"].isin(fit.tables["biology"]["fleet"])]
    fits: list[Block] = []
    for (fleet, is_total), rows in table.groupby(["fleet", table["age"].isna()]):
        caption = (
            f"{rows['name'].iloc[0]}: observed (points) and fitted (line). The band is the 95% "
            "range of an observation about the fit."
        )
        name = f"fit_{fleet}" if is_total else f"fit_{fleet}_at_age"
        fits.append(Plot(name, caption, partial(_fitted, fit, rows)))
    caption = (
        "Observed less fitted, over the observation's standard deviation. Where the fit has "
        "process error these are not independent: test those from the diagnose command."
    )
    residuals = Plot("residuals", caption, partial(drawing.residual_figure, table, _axis_of(fit)))
    return [Section("Fits to the data", fits), Section("Residuals", [residuals])]


def _axis_of(fit: Fit) -> str:
    """What the columns of the fit's tables of observations stand for, such as age."""
    if not isinstance(fit.data, Frame):
        return "Age"
    axes = dict.fromkeys(fit.data.rows[name].axis for name in fit.data.index_names)
    return " or ".join(filter(None, axes)).capitalize()


def parameter_section(fit: Fit) -> Section:
    values = fit.values
    figures = {
        "objective": f"{fit.objective:.6f}",
        "parameters estimated": values["n_parameters"],
        "observations": values["n_observations"],
        "AIC": None if values["aic"] is None else f"{values['aic']:.2f}",
    }
    caption = "Estimates on their natural scale, with 95% intervals"
    return Section(
        "Parameters", [Table(caption, fit.parameters), Table("Fit", pd.DataFrame([figures]))]
    )


def series_figure(fit: Fit, name: str) -> Figure:
    figure, (ax,) = drawing.panels()
    _series_panel(ax, fit, name)
    return figure


def _series_panel(ax: Axes, fit: Fit, name: str) -> None:
    """A series, with any reference points that it is judged by."""
    drawing.series_panel(ax, fit.series[name], label(fit, name))
    if not has_series(fit) or name not in key_series(fit) or not len(fit.parameters):
        return
    is_biomass = name == key_series(fit)[0]
    if fit.advice:
        points = ReferencePoints.from_values(fit.advice.values["reference_points"])
        status = status_and_history(fit.advice)[0]
        status_point = status.biomass_point if is_biomass else status.fishing_point
    else:
        points, status_point = run_points(fit), "bmsy" if is_biomass else "fmsy"
    names = ("btrigger", "bpa", "blim") if is_biomass else ("fpa", "flim")
    levels: dict[float, list[str]] = {}
    for point in dict.fromkeys(filter(None, (status_point, *names))):
        if value := points.value(point):
            levels.setdefault(value, []).append(point_name(point).removeprefix("the "))
    top = ax.get_ylim()[1]
    for k, (value, point_names) in enumerate(levels.items()):
        colour, dashes = drawing.line_style(k + 1)["color"], ("--", "-.", ":")[k % 3]
        ax.axhline(
            value, color=colour, linestyle=dashes, linewidth=1.2, label=" = ".join(point_names)
        )
    if levels:
        ax.set_ylim(0, max(top, min(1.1 * max(levels), 3 * top)))
        drawing.legend(ax, fontsize="small", ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))


def _summary(fit: Fit) -> Figure:
    names, has_catch = _headline_series(fit), not isinstance(fit.data, Frame)
    figure, axes = drawing.panels(len(names) + 1 if has_catch else len(names))
    for ax, name in zip(axes, names, strict=False):
        _series_panel(ax, fit, name)
    if not has_catch:
        return figure
    ax = axes[-1]
    ax.bar(fit.data.years, reported_catch(fit.data)["catch"].fillna(0), color="#BBBBBB", width=0.8)
    ax.patches[0].set_label("Reported")
    if "catch" in fit.series:
        drawing.band(ax, fit.series["catch"], label="Estimated")
        if "landings" in fit.series:
            ax.plot(fit.series["landings"]["estimate"], color=drawing.ORANGE, label="Landings")
        drawing.legend(ax)
    drawing.whole_numbers(ax)
    ax.set_ylabel(drawing.wrapped(label(fit, "catch")))
    return figure


def _coverage(coverage: dict[str, list[int]]) -> Figure:
    figure, (ax,) = drawing.panels()
    figure.set_figheight(0.9 + 0.3 * len(coverage))
    for row, years in enumerate(coverage.values()):
        ax.plot(years, [row] * len(years), "s", color=drawing.BLUE, markersize=5)
    ax.set_yticks(range(len(coverage)), [name[:40] for name in coverage])
    ax.set_ylim(len(coverage) - 0.5, -0.5)
    drawing.whole_numbers(ax)
    return figure


def _fitted(fit: Fit, rows: pd.DataFrame) -> Figure:
    seen = rows.dropna(subset=["observed"])
    rows = rows[rows["year"].between(seen["year"].min(), seen["year"].max())]
    rows = rows[rows["age"].isin(seen["age"]) | rows["age"].isna()]
    groups = list(rows.groupby(rows["age"].fillna(-1)))
    figure, axes = drawing.panels(max(len(groups), 1), columns=3, height=2.2)
    name, is_catch = rows["name"].iloc[0], rows["fleet"].iloc[0] == 1
    by_age = rows["age"].notna().any()
    unit = fit.data.units.get(("numbers" if by_age else "biomass") if is_catch else name)
    grounds = [survey.name for survey in getattr(fit.data, "surveys", ()) if survey.by_window]
    for ax, (age, part) in zip(axes, groups, strict=False):
        drawing.band(ax, part.set_index("year").rename(columns={"predicted": "estimate"}))
        ax.plot(
            part["year"], part["observed"], "o", color=drawing.INK, markersize=2.5 if by_age else 4
        )
        drawing.whole_numbers(ax, ticks=4 if by_age else 6)
        if by_age:
            shown = part["label"].iloc[0] if "label" in part and part["label"].iloc[0] else age
            axis = "Time window" if name in grounds else "Age"
            axis = fit.data.rows[name].axis.capitalize() if isinstance(fit.data, Frame) else axis
            ax.set_title(drawing.wrapped(f"{axis} {shown}"))
        is_wide = by_age or part["observed"].max() > 20 * part["observed"].min()
        if is_wide and (part["lower"] > 0).all() and (part["observed"].dropna() > 0).all():
            drawing.log_axis(ax)
    figure.supylabel(drawing.wrapped(f"{name} ({unit})" if unit else name, 50), fontsize=9.5)
    return figure
