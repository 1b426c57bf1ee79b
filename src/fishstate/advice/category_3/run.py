"""From a series and its lengths to advice by a rule."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from fishstate.advice.category_3 import doubts, formula
from fishstate.advice.category_3.inputs import Inputs
from fishstate.advice.category_3.result import RuleAdvice
from fishstate.advice.category_3.settings import RuleSettings
from fishstate.advice.points.record import Source
from fishstate.data.lengths import IndexSeries, Lengths
from fishstate.data.series import CatchSeries
from fishstate.errors import spans
from fishstate.readers.index_series import read_index_series
from fishstate.readers.lengths import read_lengths
from fishstate.readers.tables import TableSource
from fishstate.results.checks import unused_checks
from fishstate.results.text import shown

Row = tuple[str, str, float]
"""A component's name in the JSON, its words on the advice sheet, and its value."""


def rule(
    series: TableSource | CatchSeries | IndexSeries,
    lengths: TableSource | Lengths | None = None,
    **settings: Any,
) -> RuleAdvice:
    """Advice by ICES' rfb, rb or chr rule, for a stock with an index but no accepted model.

    `series` is a table by year of ``catch``, an index and any past ``advice``. `lengths` is a table
    of the lengths in the catch. `settings` are those of ``fishstate rule``.
    """
    given = RuleSettings(**settings)
    data = (
        series
        if isinstance(series, IndexSeries)
        else read_index_series(series, given.index, given.encoding)
    )
    if lengths is not None:
        read = (
            lengths
            if isinstance(lengths, Lengths)
            else read_lengths(lengths, given.categories, given.encoding)
        )
        data = replace(data, lengths=read)
    data = replace(data, units={**data.units, **given.units})
    inputs = Inputs(data, given)
    parts = inputs.components
    first = inputs.last_advice_year + 1
    years = list(range(first, first + formula.YEARS_HELD[inputs.rule]))
    rows = [*_factors(inputs), *_outcome(inputs, years)]
    figures = {name: value for name, _, value in rows}
    points = pd.DataFrame(
        [*_reference_points(inputs)], columns=["name", "estimate", "source", "reason"]
    )
    return RuleAdvice(
        model="rule",
        settings=given,
        data=data,
        checks=(
            *doubts.checks(inputs),
            *unused_checks(given._set_but_unused(doubts.unused(inputs))),
        ),
        notes=(*data.notes, *(data.lengths.notes if data.lengths else ())),
        tables={
            "components": pd.DataFrame(rows, columns=["name", "words", "value"]),
            "reference_points": points,
            "history": _history(inputs),
        },
        values={
            "rule": inputs.rule,
            "reason": f"The rule is {inputs.rule}, because {inputs.reason}.",
            "headline": _headline(inputs, years, figures["advised_catch"]),
            "advice_years": years,
            "last_year": inputs.last_year,
            **figures,
            "is_capped": bool(parts.advice != parts.uncapped),
            "reference_points": points.set_index("name").to_dict("index"),
            "fixed_settings": _fixed_settings(inputs),
            **_status(inputs),
        },
    )


def _factors(inputs: Inputs) -> Iterator[Row]:
    parts, settings, last = inputs.components, inputs.settings, inputs.last_year
    dead = ", of dead fish" if settings.discard_survival else ""
    yield "last_advice", f"A: {inputs.last_advice[1]}{dead}", parts.last_advice
    if inputs.rule != "chr":
        index = inputs.index.to_numpy()
        yield (
            "index_recent",
            f"Index, mean of {last - 1}-{last}",
            float(formula.recent_mean(index, 2)),
        )
        yield (
            "index_before",
            f"Index, mean of {last - 4}-{last - 2}",
            float(formula.recent_mean(index, 3, before=2)),
        )
        yield "trend", "r: Ratio of those means", parts.trend
    if inputs.rule == "rfb":
        year, lengths = inputs.by_length.index[-1], inputs.by_length.iloc[-1]
        yield (
            "length_at_capture",
            "Lc: Length at first capture",
            float(lengths["length_at_capture"]),
        )
        yield "mean_length", f"Mean length in the catch of {year}", float(lengths["mean_length"])
        yield (
            "reference_length",
            "LF=M: Mean length at the proxy of Fmsy",
            float(lengths["reference_length"]),
        )
        yield "length_ratio", "f: Mean length over LF=M", parts.length_ratio
    years = spans(range(last - settings.index_years + 1, last + 1))
    yield "index", f"I: Index of {years}", inputs.recent_index
    if inputs.rule == "chr":
        yield "harvest_rate", "H: Target of catch over index", parts.harvest_rate
    yield (
        "index_trigger",
        f"Itrigger: {settings.trigger_factor:g} × the index of {inputs.loss_year}",
        inputs.trigger,
    )
    yield "safeguard", "b: Safeguard, the lesser of 1 and I / Itrigger", parts.safeguard
    yield "multiplier", "m: Precautionary multiplier", parts.multiplier


def _outcome(inputs: Inputs, years: list[int]) -> Iterator[Row]:
    """The whole catch is the dead catch over 1 − d s."""
    parts, rate, survival = inputs.components, inputs.discard_rate, inputs.settings.discard_survival
    product = {"rfb": "A × r × f × b × m", "rb": "A × r × b × m", "chr": "I × H × b × m"}[
        inputs.rule
    ]
    yield "uncapped", product, float(parts.uncapped)
    dead = float(parts.advice)
    if parts.advice != parts.uncapped:
        yield "stabilised", f"Stability clause: {dead / parts.last_advice - 1:+.0%} from A", dead
    if survival:
        yield "discard_survival", "Discards that survive", survival
    catch = dead / inputs.dead_share
    yield "advised_catch", f"Catch advice for {_in_each(years)}", catch
    if rate is not None:
        is_set = inputs.settings.discard_rate is not None
        yield (
            "discard_rate",
            "Discard rate" + ("" if is_set else ", mean of the last three years"),
            rate,
        )
        yield "landings", "Landings", (1 - rate) * catch
    last = inputs.settings.last_advice
    if last is None:
        last = inputs.table["advice"].get(inputs.last_advice_year, 0)
    if last > 0:
        yield (
            "advice_change",
            f"Change from the advice for {inputs.last_advice_year}",
            float(catch / last - 1),
        )


def _in_each(years: list[int]) -> str:
    return f"each of {years[0]} and {years[1]}" if len(years) > 1 else str(years[0])


def _headline(inputs: Inputs, years: list[int], catch: float) -> str:
    parts, unit = inputs.components, inputs.data.units.get("biomass")
    words = (
        f"Under the {inputs.rule} rule, catches in {_in_each(years)} should be no more than "
        f"{shown(catch)}"
    )
    words += f" {unit}." if unit else "."
    if parts.advice != parts.uncapped:
        return f"{words} The stability clause limits the change."
    if parts.safeguard < 1:
        return f"{words} The index is under its trigger, so the stability clause is waived."
    return words


def _reference_points(inputs: Inputs) -> Iterator[tuple[str, float, str, str]]:
    settings = inputs.settings

    def source(given: object) -> str:
        return str(Source.AGREED if given else Source.DERIVED)

    yield (
        "index_trigger",
        inputs.trigger,
        source(settings.loss_year),
        f"{settings.trigger_factor:g} times the index of {inputs.loss_year}.",
    )
    if inputs.has_lengths:
        last = inputs.by_length.iloc[-1]
        basis = f"By {settings.capture_method} lengths of {spans(inputs.capture_years)}."
        yield (
            "length_at_capture",
            float(last["length_at_capture"]),
            source(settings.length_at_capture),
            "As set." if settings.length_at_capture else basis,
        )
        yield (
            "reference_length",
            float(last["reference_length"]),
            source(settings.reference_length),
            "As set."
            if settings.reference_length
            else f"LF=M, with an M/k of {settings.m_over_k:g}.",
        )
    if inputs.rule == "chr":
        basis = f"{settings.target_multiplier:g} times the mean of {spans(inputs.target_years)}."
        yield "harvest_rate", inputs.harvest_rate, source(settings.target_years), basis


def _fixed_settings(inputs: Inputs) -> dict[str, Any]:
    """The settings that keep the reference values as they are until a review."""
    fixed: dict[str, Any] = {"rule": inputs.rule, "loss_year": inputs.loss_year}
    if inputs.has_lengths and inputs.settings.capture_method != "annual":
        fixed["length_at_capture"] = float(inputs.by_length["length_at_capture"].iloc[-1])
    if inputs.rule == "chr":
        fixed["target_years"] = inputs.target_years
    return fixed


def _history(inputs: Inputs) -> pd.DataFrame:
    """The data, with fishing pressure relative to its proxy: H's for chr, and else 1 / f."""
    table = inputs.data.table.frame().loc[: inputs.last_advice_year]
    table.loc[inputs.last_year + 1 :, ["index", "catch", "landings", "discards"]] = float("nan")
    if inputs.has_lengths:
        table = table.join(inputs.by_length, how="outer")
    if inputs.rule == "chr":
        table["fishing_pressure"] = inputs.harvest_rates / inputs.harvest_rate
    elif inputs.has_lengths:
        table["fishing_pressure"] = 1 / table["length_ratio"]
    return table.dropna(axis=1, how="all").dropna(how="all").reset_index()


def _status(inputs: Inputs) -> dict[str, Any]:
    ratio = inputs.recent_index / inputs.trigger
    status = {
        "biomass_year": inputs.last_year,
        "biomass_ratio": ratio,
        "fishing_year": None,
        "fishing_ratio": None,
    }
    words = f"The index in {inputs.last_year} is {ratio:.2f} times its trigger."
    if "fishing_pressure" in (history := _history(inputs)):
        year, pressure = history[["year", "fishing_pressure"]].dropna().iloc[-1]
        status |= {"fishing_year": int(year), "fishing_ratio": float(pressure)}
        words += f" Fishing pressure in {year:.0f} is {pressure:.2f} times the proxy of Fmsy."
    return {"status": status, "status_in_words": words}
