"""The first screen of a fit's report: the advice, the stock's status and the diagnostics."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fishstate.advice.closed_loop.result import verdict
from fishstate.advice.sheet import headline
from fishstate.report.blocks import own_warnings
from fishstate.results.fit import Fit, key_series, stock_state
from fishstate.results.result import Result
from fishstate.results.text import in_words, shown


class Figure(NamedTuple):
    name: str
    value: str
    interval: str


class Overview(NamedTuple):
    """`lines` are each a heading and a sentence."""

    lines: list[tuple[str, str]]
    figures: list[Figure]


def overview(result: Result) -> Overview:
    if not isinstance(result, Fit):
        return Overview([], [])
    figures = [
        Figure(
            f"{name}, {year:.0f}", shown(estimate), f"95% interval {shown(low)} to {shown(high)}"
        )
        for name, year, estimate, low, high in stock_state(result).reset_index().to_numpy()
        if np.isfinite(estimate)
    ]
    return Overview([*_lines(result)], figures[:4])


def _lines(fit: Fit) -> Iterator[tuple[str, str]]:
    if fit.advice:
        doubts = " It comes with a warning: see Advice." * bool(own_warnings(fit.advice))
        yield "Advice", (headline(fit.advice) or _range_of_scenarios(fit.advice)) + doubts
    if status := _status(fit):
        yield "Status", status
    if fit.evaluation:
        yield "Harvest rules", verdict(fit.evaluation)
    if fit.diagnostics:
        counts = Counter(check.status for check in fit.diagnostics.checks)
        yield (
            "Diagnostics",
            f"Checks passed: {counts['pass']}. Warned: {counts['warn']}. Failed: {counts['fail']}.",
        )
    if "choice" in fit.values:
        yield "Model", fit.values["choice"]


def _range_of_scenarios(advice: Result) -> str:
    table, unit = (
        advice.tables["scenarios"],
        advice.values["labels"]["catch"].partition("(")[2][:-1],
    )
    names = table.get("basis", table["scenario"])
    is_shown = (table["catch"] > 0) | (len(table) == 1)
    pairs = [*zip(table["catch"][is_shown], names[is_shown], strict=True)][:4]
    options = "; ".join(" ".join([shown(x), *unit.split(), f"({name})"]) for x, name in pairs)
    return f"No rule is singled out. Catches for {advice.values['advice_year']}: {options or 0}."


def _status(fit: Fit) -> str:
    """The latest estimates against whatever reference points the run has."""
    points: dict[str, float] = {}
    if fit.model == "surplus-production" and len(fit.parameters):
        points = dict(fit.parameters["estimate"][["fmsy", "bmsy"]])
    is_agreed = fit.advice and fit.advice.values.get("framework") == "ices"
    for part in filter(None, (fit.advice, fit.equilibrium, fit.advice if is_agreed else None)):
        found = part.values["reference_points"]
        points |= {
            name: own["estimate"] for name, own in found.items() if (own["estimate"] or 0) > 0
        }
    state, sentences = stock_state(fit), []
    size = "Spawning biomass" if key_series(fit)[0] == "ssb" else "Biomass"
    for (year, estimate, *_), words, usual, others in zip(
        state.to_numpy(),
        (size, "Fishing mortality"),
        (("btrigger", "blim"), ("fmsy",)),
        (("bmsy", "b40"), ("f40",)),
        strict=False,
    ):
        names = [name for name in usual if points.get(name, 0) > 0]
        names = names or [name for name in others if points.get(name, 0) > 0][:1]
        names = ["bmsy"] if "b_over_bmsy" in fit.series and "btrigger" in names else names
        ratios = [f"{estimate / points[name]:.2f} times {in_words(name)}" for name in names]
        sentences += [f"{words} in {year:.0f} is {' and '.join(ratios)}."] * bool(ratios)
    return " ".join(sentences)
