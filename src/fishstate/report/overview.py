"""The first screen of a fit's report: the advice, the stock's status and the diagnostics."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fishstate.advice.closed_loop.result import verdict
from fishstate.advice.points.of_run import run_points
from fishstate.advice.points.record import Source
from fishstate.advice.scenarios import advice_kind
from fishstate.advice.statements import (
    advice_year_name,
    amount_of_catch,
    headline,
    status_and_history,
)
from fishstate.advice.status import Status, StatusPoints, point_name, status_of
from fishstate.report.blocks import added_warnings
from fishstate.results.fit import Fit, has_series, key_series, label, stock_state
from fishstate.results.result import Result
from fishstate.results.text import shown


class Figure(NamedTuple):
    name: str
    value: str
    interval: str


class Overview(NamedTuple):
    """What the first screen shows. Each of the `lines` is a heading and a sentence."""

    lines: list[tuple[str, str]]
    figures: list[Figure]


def overview(result: Result) -> Overview:
    if result.model in ("rule", "lengths"):
        keys = {
            "headline": "Advice" if result.model == "rule" else "Status",
            "status_in_words": "Status",
            "reason": "Rule",
            "choice": "Step",
        }
        return Overview(
            [(words, result.values[key]) for key, words in keys.items() if key in result.values], []
        )
    if not isinstance(result, Fit):
        return Overview([], [])
    figures = [
        Figure(
            f"{name}, {year:.0f}", shown(estimate), f"95% interval {shown(low)} to {shown(high)}"
        )
        for name, year, estimate, low, high in stock_state(result).reset_index().to_numpy()
        if np.isfinite(estimate) and name not in _superseded_ratios(result)
    ]
    return Overview([*_lines(result)], [*dict.fromkeys([*_reported(result), *figures])][:4])


def _reported(fit: Fit) -> Iterator[Figure]:
    """The figures that a user's model reports: each single value, and the last of each series."""
    for name in fit.values.get("reported", ()):
        title, table = label(fit, name), fit.series.get(name, fit.tables.get(name))
        if table is not None and (name in fit.series or len(table) == 1):
            title += f", {table.index[-1]}" if name in fit.series else ""
            estimate, low, high = table[["estimate", "lower", "upper"]].iloc[-1]
            if np.isfinite(estimate):
                yield Figure(title, shown(estimate), f"95% interval {shown(low)} to {shown(high)}")


def _superseded_ratios(fit: Fit) -> list[str]:
    """The labels of the fit's ratios to its own MSY, if the status rests on other points."""
    if not fit.advice:
        return []
    status, points = status_and_history(fit.advice)[0], fit.advice.values["reference_points"]
    used = {"b_over_bmsy": status.biomass_point, "f_over_fmsy": status.fishing_point}
    return [
        label(fit, name)
        for name in fit.series
        for ratio, point in used.items()
        if name.startswith(ratio)
        and not (point in ("bmsy", "fmsy") and points[point].get("source") == Source.FIT)
    ]


def _lines(fit: Fit) -> Iterator[tuple[str, str]]:
    if fit.rule:
        warned = " It comes with a warning: see the rule." if fit.rule.warnings else ""
        yield "Advice", f"{fit.rule.values['headline']} It stands in for that of the fit.{warned}"
    if fit.advice:
        yield "From the fit" if fit.rule else "Advice", _advice(fit.advice)
    status = _status(fit)
    if status and (words := status.in_words(label(fit, key_series(fit)[0]))):
        yield "Status", words
    if status and (adjusted := _adjusted_for_rho(fit, status)):
        yield "With Mohn's rho", adjusted
    if sentences := fit.values.get("update", {}).get("explanation"):
        yield "Since last year", " ".join(sentences)
    if fit.evaluation:
        is_stale = fit.evaluation.values.get("out_of_date")
        stale = " This is OUT OF DATE: run evaluate again." if is_stale else ""
        yield "Harvest rules", verdict(fit.evaluation) + stale
    if fit.diagnostics:
        counts = Counter(check.status for check in fit.diagnostics.checks)
        yield (
            "Diagnostics",
            f"Checks passed: {counts['pass']}. Warned: {counts['warn']}. Failed: {counts['fail']}.",
        )
    if "choice" in fit.values:
        yield "Model", fit.values["choice"]


def _advice(advice: Result) -> str:
    sentences = [headline(advice)]
    if not advice_kind(advice.tables["scenarios"]["scenario"][0]):
        sentences.insert(0, _range_of_scenarios(advice))
    if added_warnings(advice):
        sentences.append("It comes with a warning: see Advice.")
    return " ".join(filter(None, sentences))


def _range_of_scenarios(advice: Result) -> str:
    table = advice.tables["scenarios"]
    names = table.get("basis", table["scenario"])
    is_shown = (table["catch"] > 0) | (len(table) == 1)
    pairs = [*zip(table["catch"][is_shown], names[is_shown], strict=True)][:4]
    options = "; ".join(f"{amount_of_catch(advice, catch)} ({name})" for catch, name in pairs)
    return f"No rule is singled out. Catches for {advice_year_name(advice)}: {options or 0}."


def _status(fit: Fit) -> Status | None:
    """The status in the advice, or with no advice, that against the run's reference points."""
    if fit.advice:
        return status_and_history(fit.advice)[0]
    if not len(fit.parameters) or not has_series(fit):
        return None
    points = run_points(fit)
    by = StatusPoints(points.first_of("bmsy", "btrigger", "blim"), points.first_of("fmsy"))
    return status_of(fit, points, by) if any(by) else None


def _adjusted_for_rho(fit: Fit, status: Status) -> str:
    """In words, each ratio of the status over 1 + ρ, with Mohn's ρ of the ratio's series."""
    retro = fit.diagnostics.values.get("retro", {}) if fit.diagnostics else {}
    rhos = retro.get("mohn_rho", {}) | retro.get("mohn_rho_last_catch_year", {})
    if status.at_start_of_year:  # then the status has the F of the last estimate
        rhos = retro.get("mohn_rho", {})
    parts = []
    for subject, series, point, ratio, interval in zip(
        ("biomass", "fishing mortality"),
        [*rhos][:2],
        (status.biomass_point, status.fishing_point),
        (status.biomass_ratio, status.fishing_ratio),
        (status.biomass_interval, status.fishing_interval),
        strict=False,
    ):
        rho = rhos[series]
        if point and ratio is not None and interval and rho is not None and rho > -1:
            adjusted = ratio / (1 + rho)
            place = "inside" if interval[0] <= adjusted <= interval[1] else "outside"
            parts.append(
                f"{subject} would be {adjusted:.2f} times {point_name(point)} (rho {rho:.2f}), "
                f"{place} the estimate's 95% interval"
            )
    if not parts:
        return ""
    return f"Divided by 1 + rho, {'; and '.join(parts)}. The advice is not adjusted."
