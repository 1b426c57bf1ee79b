"""The advice sheet of a rule: its components, the catch, the index and the fishing pressure."""

from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishstate.advice.category_3.result import sentences, sheet_text
from fishstate.report import drawing
from fishstate.report.blocks import Block, Plot, Section, Table, Text, added_warnings
from fishstate.results.result import Result
from fishstate.results.text import in_words


def sections(advice: Result) -> list[Section]:
    caption = (
        "The catch and the advice; the index against its trigger, with any means that give its "
        "trend; and any fishing pressure against the proxy of Fmsy."
    )
    blocks: list[Block] = [
        Table("The components of the advice", sheet_text(advice)),
        Plot("rule", caption, partial(_history, advice)),
        Table(
            "Reference values",
            advice.tables["reference_points"].set_index("name").rename(index=in_words),
        ),
        Table("By year", advice.tables["history"], is_detail=True),
    ]
    parts = [Section(f"The {advice.values['rule']} rule", blocks)]
    if "bridge" in advice.tables:
        blocks = [
            Text("", advice.values["update"]["changes"]),
            Table("From the last advice to this", advice.tables["bridge"]),
        ]
        if len(revised := advice.tables["data_changes"]):
            blocks.append(Table("Revised data", revised.drop(columns="age")))
        parts.append(Section("Since the last advice", blocks))
    return parts


def beside_a_fit(advice: Result) -> list[Section]:
    """The rule's sections in a fit's report, with the words that otherwise head its page."""
    first, *others = sections(advice)
    words = [*added_warnings(advice), *map(Text, sentences(advice))]
    return [Section(first.title, [*words, *first.blocks], advice), *others]


def _history(advice: Result) -> Figure:
    table = advice.tables["history"].set_index("year")
    values, units = advice.values, advice.data.units
    table = table.reindex(range(table.index[0], table.index[-1] + 1))
    figure, axes = drawing.panels(
        2 + sum(name in table for name in ("fishing_pressure", "mean_length"))
    )
    catch, index, *others = axes
    if "catch" in table:
        catch.bar(table.index, table["catch"].fillna(0), color="#BBBBBB").patches[0].set_label(
            "Catch"
        )
    if "advice" in table:
        catch.plot(table["advice"], "o", color=drawing.INK, label="Past advice")
    years = values["advice_years"]
    catch.plot(
        years,
        [values["advised_catch"]] * len(years),
        "D",
        color=drawing.ORANGE,
        markersize=5,
        label="This advice",
    )
    _finish(catch, "Catch", units.get("biomass"))

    index.plot(table["index"], "o-", color=drawing.BLUE)
    index.axhline(values["index_trigger"], color=drawing.ORANGE, linestyle="--", label="Itrigger")
    if "trend" in values:
        last = values["last_year"]
        means = [values["index_before"], values["index_recent"]]
        index.hlines(
            means, [last - 4.3, last - 1.3], [last - 1.7, last + 0.3], drawing.INK, label="Means"
        )
    _finish(index, advice.data.index_name.capitalize(), units.get("index"))

    if "fishing_pressure" in table:
        others[0].plot(table["fishing_pressure"], "o-", color=drawing.BLUE)
        others[0].axhline(1, color=drawing.ORANGE, linestyle="--", label="Proxy of Fmsy")
        _finish(
            others[0],
            "Harvest rate over H" if values["rule"] == "chr" else "LF=M over mean length",
            None,
            from_zero=values["rule"] == "chr",
        )
    if "mean_length" in table:
        lines = {"mean_length": "Mean", "reference_length": "LF=M", "length_at_capture": "Lc"}
        for k, (name, words) in enumerate(lines.items()):
            others[-1].plot(table[name], "--" if k else "o-", color=drawing.COLOURS[k], label=words)
        _finish(others[-1], "Length", advice.data.lengths.unit, from_zero=False)
    return figure


def _finish(ax: Axes, words: str, unit: str | None, *, from_zero: bool = True) -> None:
    ax.set(
        ylabel=drawing.wrapped(f"{words} ({unit})" if unit else words),
        ylim=(0 if from_zero else None, None),
    )
    drawing.whole_numbers(ax)
    drawing.legend(ax, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
