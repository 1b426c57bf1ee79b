"""Last year's settings, carried to this year."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from fishstate.advice.memory import remembered_settings
from fishstate.advice.points.record import SETTINGS, Source
from fishstate.data.editing import Data
from fishstate.data.units import is_same_unit
from fishstate.errors import listing
from fishstate.results.fit import Fit, last_estimate_years
from fishstate.results.result import Result
from fishstate.results.text import shown
from fishstate.settings import STATE_SPACE, InlineTable, as_plain

_WINDOWS = ("biology_years", "selectivity_years", "recruitment_years")
_LAG = 2
"""A window that ends at most so many years before the last catch is one of recent years."""
_LONGEST = 10
"""A longer window of recent years keeps its start, as "since 1996" does."""
_DATED = ("first_year", "recruitment_breaks", "catch_scaling", "extra_variances", "state_priors")
"""Settings that name fixed dates, which are reported but do not move."""
_ASSUMED_CATCH = re.compile(r"\b(catch|landings)\s*=\s*[\d.eE+_]+")


@dataclass
class Carried:
    """One command's settings, carried from last year to this.

    Attributes:
        settings: Last year's, with their years moved along.
        given: This year's, as the user gave them. They take the place of the `settings`.
        windows: For each setting that names years, its old and new value.
        doubts: Warnings about values that may no longer hold.
    """

    settings: dict[str, Any]
    given: Mapping[str, Any]
    windows: list[dict[str, Any]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def has(self, key: str) -> bool:
        """Whether last year had this setting, and this year's user has left it alone."""
        return self.settings.get(key) not in (None, (), {}) and key not in self.given

    def move(self, key: str, value: Any) -> None:
        """Take `value` for a setting that names years, unless the user gave another."""
        old, new = as_plain(self.settings[key]), as_plain(self.given.get(key, value))
        if key in self.given and new == old != as_plain(value):
            self.doubts.append(
                f"{key} is given as {written(new)}, the same as last year. Left out, it would "
                f"move to {written(value)}."
            )
        self.windows.append({"setting": key, "old": old, "new": new, "moved": old != new})
        self.settings[key] = value

    def merged(self) -> dict[str, Any]:
        return self.settings | dict(self.given)


def written(value: Any) -> str:
    if isinstance(value, InlineTable):
        return f"a table of {len(value.rows)} rows"
    if value in (None, (), [], {}):
        return "none"
    return f"{value:.10g}" if isinstance(value, float) else json.dumps(as_plain(value))


def for_the_fit(old: Fit, data: Data, given: Mapping[str, Any]) -> Carried:
    """Every setting as last year had it, less whatever names an index that is gone."""
    settings = {item.name: getattr(old.settings, item.name) for item in fields(old.settings)}
    if gone := {*old.data.index_names, *old.data.excluded} - {*data.index_names, *data.excluded}:
        # The settings of the tags are kept for as long as the data have any tags.
        dropped = gone - {"tags"} if getattr(data, "tags", None) else gone
        settings = {key: _without(value, dropped) for key, value in settings.items()}
    carried = Carried(settings, given)
    if gone and (added := {*data.index_names} - {*old.data.index_names, *old.data.excluded}):
        carried.doubts.append(
            f"{listing(gone)} is gone, and {listing(added)} is new, with the default settings. If "
            "a survey was only renamed, give it its old name, so that it keeps its settings."
        )
    for key, unit in data.units.items():
        was = old.data.units.get(key, unit)
        if not is_same_unit(key, was, unit) and key not in given.get("units", ()):
            settings["units"] = {**settings["units"], key: unit}
            carried.doubts.append(
                f"The new data state {key} in {unit}, but last year's run had {was}. Nothing is "
                "converted: give every reference point and catch in the new unit."
            )
    if (last := settings["last_year"]) is not None:
        carried.move("last_year", last + 1 if data.years[-1] > last else last)
    if ranges := settings.get("table_years"):
        end, shift = old.values["last_catch_year"], int(data.years[-1] - old.data.years[-1])
        moved = {name: (a, b + shift if b >= end else b) for name, (a, b) in ranges.items()}
        carried.move("table_years", moved)
    for key in filter(carried.has, _DATED):
        carried.move(key, settings[key])
    for key in ("covariates", "exploitation"):
        if carried.has(key) and isinstance(settings[key], InlineTable):
            carried.doubts.append(f"{key} is last year's table. Give this year's.")
    carried.doubts += _changed_configuration(old, data, given)
    return carried


def _without(value: Any, names: set[str]) -> Any:
    """A setting less its entries for these indices, or for such as their ``catchability[x]``."""

    def is_kept(key: Any) -> bool:
        if not isinstance(key, str):
            return True
        return not any(key == x or re.search(rf"\[{re.escape(x)}[\],]", key) for x in names)

    if isinstance(value, Mapping):
        return {key: item for key, item in value.items() if is_kept(key)}
    return tuple(filter(is_kept, value)) if isinstance(value, tuple) else value


def _changed_configuration(old: Fit, data: Data, given: Mapping[str, Any]) -> Iterator[str]:
    """Warn if the settings in SAM's or ASAP's files have changed, since last year's are kept."""
    before, now = getattr(old.data, "defaults", {}), getattr(data, "defaults", {})
    changed = {
        key.removeprefix(STATE_SPACE)
        for key in before.keys() & now.keys()
        if as_plain(before[key]) != as_plain(now[key])
    }
    if keys := sorted(changed & vars(old.settings).keys() - {*given, "table_years", "initial"}):
        yield (
            f"The new data's own configuration has changed in {listing(keys)}. Last year's "
            "settings are kept. To take the new ones, give them, or run assess."
        )


def for_the_diagnostics(old: Result | None) -> dict[str, Any]:
    """The diagnostics that were run last year, with the settings of each."""
    if old is None:
        return {}
    ran = old.values["ran"]
    settings = {key: value for used in ran.values() for key, value in used.items() if key != "seed"}
    return settings | {"only": list(ran)}


def last_settings(old: Fit, given: Mapping[str, Any], *, keeps_points: bool) -> dict[str, Any]:
    """The settings of last year's advice.

    With `keeps_points`, its simulated reference points are among them, as if they were agreed.
    """
    settings = remembered_settings(old.advice, old.equilibrium, given)
    points = old.advice.values["reference_points"] if old.advice and keeps_points else {}
    for name, key in SETTINGS.items():
        point = points.get(name, {})
        if point.get("source") == Source.EQUILIBRIUM and (point["estimate"] or 0) > 0:
            settings.setdefault(key, point["estimate"])
    return settings


def recruit_shift(old: Fit, new: Fit, year: int) -> int:
    """By how many years a `year` of recruits moves on.

    The last estimated year moves with the last estimate. An earlier one moves with the catch, but
    not beyond the new last estimate.
    """
    estimates = last_estimate_years(new)[0] - last_estimate_years(old)[0]
    if year >= last_estimate_years(old)[0]:
        return estimates
    room = last_estimate_years(new)[0] - year
    return int(min(new.values["last_catch_year"] - old.values["last_catch_year"], room))


def for_the_advice(old: Fit, new: Fit, given: Mapping[str, Any], *, keeps_points: bool) -> Carried:
    """Last year's settings of the advice, with their windows of recent years moved along."""
    same_framework = {key: given[key] for key in given.keys() & {"framework", "remember"}}
    carried = Carried(last_settings(old, same_framework, keeps_points=keeps_points), given)
    settings, last_catch = carried.settings, old.values["last_catch_year"]
    shift = new.values["last_catch_year"] - last_catch
    for key in _WINDOWS:
        if key not in settings:
            continue
        first, last = settings[key]
        if last >= last_catch - _LAG:
            step = recruit_shift(old, new, last) if key == "recruitment_years" else shift
            if last - first < _LONGEST and first > old.data.years[0]:
                first += step
            last += step
        carried.move(key, (first, last))
    if years := settings.get("replace_recruitment"):
        step = recruit_shift(old, new, max(years))
        carried.move("replace_recruitment", tuple(year + step for year in years))
    if "advice_start" in settings:
        carried.move("advice_start", settings["advice_start"] + shift)
    for key in filter(carried.has, ("rebuild_year", "buffers")):
        carried.move(key, settings[key])
    if shift and old.advice:
        _renew_figures(carried, old.advice.values.get("advised_catch") if shift == 1 else None)
    return carried


def _renew_figures(carried: Carried, advised: float | None) -> None:
    """Replace or query the figures that held for last year alone, such as its TAC.

    The catch that was `advised` stands in for one that is not yet given.
    """
    settings = carried.settings
    for key in ("last_tac", "last_advice", "intermediate"):
        is_figure = key != "intermediate" or _ASSUMED_CATCH.search(settings.get(key, ""))
        if is_figure and key in settings and carried.given.get(key) == settings[key]:
            carried.doubts.append(
                f"{key} is given as {written(settings[key])}, the same as last year. Check that "
                "it is this year's figure."
            )
    settings.pop("last_advice", None)
    if advised is not None and carried.merged().get("framework", "plain") != "plain":
        settings["last_advice"] = advised
    stand_in = (
        "It is left out" if advised is None else f"Last year's advice, {shown(advised)}, stands in"
    )
    if carried.has("last_tac"):
        settings["last_tac"] = advised
        carried.doubts.append(f"last_tac is not known for this year. {stand_in}. Set last_tac.")
    if carried.has("intermediate") and _ASSUMED_CATCH.search(text := settings["intermediate"]):
        renewed = "status-quo" if advised is None else f"catch={advised:.10g}"
        settings["intermediate"] = _ASSUMED_CATCH.sub(renewed, text)
        carried.doubts.append(
            f"The intermediate year's catch is not known for this year, so "
            f"{settings['intermediate']} is assumed. Set intermediate."
        )
    elif carried.has("intermediate") and "f=" in settings["intermediate"]:
        carried.doubts.append(
            f"intermediate is still {settings['intermediate']}. Check that it holds."
        )
    if carried.has("forecast_biology"):
        del settings["forecast_biology"]
        carried.doubts.append("Last year's forecast_biology is left out. Give this year's table.")
    if carried.has("forecast_recruitment") and isinstance(settings["forecast_recruitment"], float):
        carried.doubts.append(
            "forecast_recruitment is still last year's number. Check that it holds."
        )
