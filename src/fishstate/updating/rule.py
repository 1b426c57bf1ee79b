"""Last time's rule on new data, with its reference values as they were."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from fishstate.advice.category_3.formula import Components
from fishstate.advice.category_3.result import RuleAdvice
from fishstate.advice.category_3.run import rule
from fishstate.advice.category_3.settings import RuleSettings
from fishstate.errors import InputError, listing, spans
from fishstate.readers.index_series import read_index_series
from fishstate.results.checks import warning
from fishstate.results.result import Result
from fishstate.results.text import shown
from fishstate.settings import as_plain
from fishstate.updating.changes import data_changes

_OF_LAST_TIME = ("last_year", "last_advice", "last_advice_year", "catch_years")
_STEPS = {
    "last_advice": "The advice that it starts from",
    "trend": "The trend of the index",
    "length_ratio": "The mean length",
    "index": "The index",
    "harvest_rate": "The target harvest rate",
    "safeguard": "The safeguard",
    "multiplier": "The multiplier",
}


def updated_rule(old: Result, data: Any, lengths: Any, given: Mapping[str, Any]) -> RuleAdvice:
    """Lc, the year of Iloss and the years of H stay. Itrigger and H follow a revised index."""
    usual, fixed = RuleSettings(), old.values["fixed_settings"]
    kept = {
        k: v
        for k, v in vars(old.settings).items()
        if v != getattr(usual, k) and k not in _OF_LAST_TIME
    }
    if given.keys() & {"capture_years", "capture_method", "class_width"}:  # a review of Lc
        fixed.pop("length_at_capture", None)
    if given.get("rule", fixed["rule"]) != "chr":
        fixed.pop("target_years", None)
    settings = kept | fixed | dict(given)
    chosen = RuleSettings(**settings)
    series = read_index_series(data, chosen.index, chosen.encoding)
    if old.values["rule"] == chosen.rule == "rfb" and lengths is None:
        raise InputError("the rule rfb needs this year's table of lengths too. Give it as lengths.")
    table = series.table.frame()
    if "loss_year" not in given and pd.isna(table["index"].get(chosen.loss_year)):
        raise InputError(
            f"the new series has no index for {chosen.loss_year}, the year of last time's trigger. "
            "Add that year, or set another loss_year."
        )
    last = chosen.last_year or int(table["index"].dropna().index[-1])
    if (shift := last - old.values["last_year"]) < 0:
        raise InputError(
            f"the new index ends in {last}, before that of the run, in {old.values['last_year']}. "
            "Give the last run and this year's data."
        )
    year = settings.setdefault("last_advice_year", old.values["advice_years"][0] - 1 + shift)
    changes = [f"The index now runs to {last}."]
    if not given.keys() & {"last_advice", "catch_years"} and pd.isna(table["advice"].get(year)):
        if not shift:
            settings |= {key: getattr(old.settings, key) for key in ("last_advice", "catch_years")}
        elif year in old.values["advice_years"]:
            settings["last_advice"] = old.values["advised_catch"]
            changes.append(
                f"The advice for {year} is the last run's, {shown(settings['last_advice'])}."
            )
    new = rule(series, lengths, **settings)

    held = {key: value for key, value in fixed.items() if key not in given}
    changes.append(
        f"Kept as they were: {listing(f'{key} = {_written(x)}' for key, x in held.items())}."
    )
    before = vars(old.settings) | old.values["fixed_settings"]
    changes += [
        f"{key} was {_written(before[key])}, and is now {_written(getattr(new.settings, key))}."
        for key in given
        if as_plain(before[key]) != as_plain(getattr(new.settings, key))
    ]
    revised = data_changes(old.data, new.data)
    if len(revised):
        tables = [f"{name} in {spans(years)}" for name, years in revised.groupby("table")["year"]]
        changes.append(f"Revised: {listing(tables)}.")
    is_carried = [
        check.name == "settings" and not any(key in check.message for key in given)
        for check in new.checks
    ]
    checks = [check for check, carried in zip(new.checks, is_carried, strict=True) if not carried]
    reason = (
        new.values["reason"] if "rule" in given else f"The rule is {chosen.rule}, as last time."
    )
    return replace(
        new,
        checks=(*checks, *(warning("update", text) for text in _doubts(old, new, given))),
        tables={**new.tables, "bridge": _bridge(old, new), "data_changes": revised},
        values={**new.values, "reason": reason, "update": {"changes": changes}},
    )


def _written(value: Any) -> str:
    if isinstance(value, list | tuple) and all(isinstance(x, int) for x in value):
        return spans(value) or "none"
    return f"{value:g}" if isinstance(value, float) else str(as_plain(value))


def _doubts(old: Result, new: Result, given: Mapping[str, Any]) -> Iterator[str]:
    first = new.values["advice_years"][0]
    if first in old.values["advice_years"][1:]:
        yield (
            f"The last advice already holds for {first}. The rule {old.values['rule']} was tested "
            "for use every second year, and its multiplier cuts the catch each time it is applied."
        )
    if vars(old.settings)["discard_rate"] is not None and "discard_rate" not in given:
        yield "discard_rate is still last time's. Check that it holds."


def _bridge(old: Result, new: Result) -> pd.DataFrame:
    """From the old advice to the new, with one component renewed at a time."""

    def components(advice: Result) -> Components:
        return Components(
            advice.values["rule"], **{k: advice.values[k] for k in _STEPS if k in advice.values}
        )

    parts, after = components(old), components(new)
    to_whole = old.values["advised_catch"] / float(parts.advice) if parts.advice else 1.0
    rows = [("Last advice", old.values["advised_catch"])]
    for name, words in _STEPS.items():
        if parts.rule == after.rule and getattr(parts, name) != getattr(after, name):
            parts = replace(parts, **{name: getattr(after, name)})
            rows.append((words, to_whole * float(parts.advice)))
    if abs(rows[-1][1] - new.values["advised_catch"]) > 1e-9 * rows[-1][1]:
        rows.append(
            (
                "Discards" if parts.rule == after.rule else "Another rule",
                new.values["advised_catch"],
            )
        )
    table = pd.DataFrame(rows, columns=["step", "advised_catch"])
    return table.assign(change=table["advised_catch"].diff())
