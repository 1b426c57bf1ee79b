"""What changed, and why the advice did, in sentences."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fishstate.advice.statements import advice_year_name, amount_of_catch
from fishstate.errors import listing, spans
from fishstate.results.fit import Fit, key_series, label
from fishstate.results.text import shown
from fishstate.updating.carrying import written


def changes(update: Mapping[str, Any], cells: pd.DataFrame) -> list[str]:
    """A sentence for each kind of change in the data and the settings."""
    added = "; ".join(f"{name} {spans(years)}" for name, years in update["new_years"].items())
    lines = [f"New years: {added or 'none'}."]
    revised = [
        f"{len(rows)} of {name}, in {spans(rows['year'].unique())}"
        for name, rows in cells.groupby("table", sort=False)
    ]
    lines.append(f"Revised cells: {'; '.join(revised) or 'none'}.")
    for key, heading in (
        ("series_added", "New series"),
        ("series_removed", "Series that are gone"),
    ):
        if update[key]:
            lines.append(f"{heading}: {listing(update[key])}.")
    for window in update["windows"]:
        name, old, new = window["setting"], written(window["old"]), written(window["new"])
        lines.append(
            f"{name} moved from {old} to {new}." if window["moved"] else f"{name} stayed at {old}."
        )
    lines += [
        f"{row['setting']} of {row['command']} changed from {row['old']} to {row['new']}."
        for row in update["settings_changes"]
    ]
    return lines


def explanation(old: Fit, new: Fit, revisions: pd.DataFrame, bridge: pd.DataFrame) -> list[str]:
    """Sentences on how the advice changed, the largest causes, and the revision of biomass."""
    sentences, catches = [], bridge["advised_catch"]
    if old.advice and new.advice and catches.iloc[[0, -1]].notna().all():
        was, now = catches.iloc[0], catches.iloc[-1]
        change = f" ({now / was - 1:+.1%})" if was > 0 else ""
        sentences.append(
            f"The advice for {advice_year_name(new.advice)} is {amount_of_catch(new.advice, now)}"
            f"{change}, against {amount_of_catch(old.advice, was)} for "
            f"{advice_year_name(old.advice)}."
        )
        sizes = bridge["change"].abs()
        largest = bridge.loc[sizes[sizes > 0.005 * max(was, now)].nlargest(3).index]
        steps = [
            f'"{step}" {"adds" if x > 0 else "takes away"} {amount_of_catch(new.advice, abs(x))}'
            for step, x in zip(largest["step"], largest["change"], strict=True)
        ]
        if steps:
            sentences.append(f"The largest steps: {'; '.join(steps)}.")
    size = key_series(new)[0]
    of_size = revisions[revisions["series"] == size]
    if len(of_size):
        row = of_size.iloc[-1]
        subject = f"{label(new, size).partition(' (')[0]} in {row['year']}"
        sentences.append(
            f"{subject} is revised by {row['change']:+.1%}, from {shown(row['old'])} to "
            f"{shown(row['new'])}."
        )
    return sentences
