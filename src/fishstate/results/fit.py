"""The fit of a population model."""

import hashlib
import json
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fishstate.data.codec import encode
from fishstate.data.series import CatchSeries
from fishstate.data.stock import Stock
from fishstate.errors import InputError
from fishstate.results.record import FitRecord
from fishstate.results.result import Result
from fishstate.results.text import text_table

_QUANTITIES = {
    "biomass": ("Biomass", "biomass"),
    "ssb": ("Spawning biomass", "biomass"),
    "total_biomass": ("Total biomass", "biomass"),
    "exploitable_biomass": ("Exploitable biomass", "biomass"),
    "catch": ("Catch", "biomass"),
    "landings": ("Landings", "biomass"),
    "discards": ("Discards", "biomass"),
    "recruitment": ("Recruitment", "numbers"),
    "adults": ("Adults", "numbers"),
    "fbar": ("Mean F", "rate"),
    "fishing_mortality": ("Fishing mortality", "rate"),
    "fishing_mortality_season_free": ("Fishing mortality, less its seasons", "rate"),
    "b_over_bmsy": ("B / Bmsy", ""),
    "f_over_fmsy": ("F / Fmsy", ""),
    "f_over_fmsy_season_free": ("F / Fmsy, less its seasons", ""),
}
"""By series, its name in words and the measure whose unit it has."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(FitRecord, Result):
    """A fitted population model. It has everything in `Result`, and:

    Attributes:
        objective: The negative log-likelihood with its constants and any priors; for least
            squares, the sum of squares.
        diagnostics: What `fishstate.diagnose` found, in a run that it was saved to.
        advice: What `fishstate.advise` gave, in a run that it was saved to.
        equilibrium, evaluation: The same for `fishstate.equilibrium` and `fishstate.evaluate`.
        rule: The advice by `fishstate.rule`, where `fishstate.assess` did not accept the fit.
    """

    diagnostics: Result | None = None
    advice: Result | None = None
    equilibrium: Result | None = None
    evaluation: Result | None = None
    rule: Result | None = None

    _record_tables = ("revisions", "data_changes", "bridge")

    @property
    def parameters(self) -> pd.DataFrame:
        """By name: ``estimate``, ``se``, ``lower``, ``upper`` and ``fixed``."""
        return self.tables["parameters"]

    def _title(self) -> str:
        subject = f" of {self.data.name}" if self.data.name else ""
        years = self.data.years
        return f"{self.model} fit{subject}" + (f", {years[0]}-{years[-1]}" if len(years) else "")

    def _summary_parts(self) -> list[str]:
        verdict = "Converged. " if self.converged else ""
        parts = []
        if choice := self.values.get("choice"):
            parts.append(choice)
        parts.append(f"{verdict}Objective {self.objective:.6f}. Warnings: {len(self.warnings)}.")
        parts += self._reported_parts()
        if has_series(self):
            parts.append(text_table(stock_state(self)))
        parts.append(text_table(self.parameters, most=40))
        if "posterior" in self.tables:
            parts.append(text_table(self.tables["posterior"], most=40))
        return [*parts, *self._update_parts()]

    def _reported_parts(self) -> list[str]:
        """What a user's model reports, besides the series that `stock_state` shows."""
        parts: list[str] = []
        for name in self.values.get("reported", ()):
            table = self.series[name] if name in self.series else self.tables.get(name)
            is_shown = has_series(self) and (name in self.values["judged_series"] or table is None)
            if table is not None and not is_shown:
                parts += [f"{name}:", text_table(table, most=12)]
        return parts

    def _update_parts(self) -> list[str]:
        if not (update := self.values.get("update")):
            return []
        parts = ["\n".join(update["changes"]), " ".join(update["explanation"])]
        if "bridge" in self.tables:
            steps = self.tables["bridge"].drop(columns="failure").dropna(axis=1, how="all")
            parts.append(text_table(steps))
        return [part for part in parts if part]


def require_fit(fit: object) -> Fit:
    if not isinstance(fit, Fit):
        raise InputError(
            f"found {type(fit).__name__}, but a fit from fishstate.fit or load is needed."
        )
    return fit


def has_series(fit: Fit) -> bool:
    """Whether the fit has series by year to judge the stock by. Only a user's model may not."""
    return fit.values.get("key_series") != []


def key_series(fit: Fit) -> tuple[str, str]:
    """The names of the biomass and the fishing mortality by which the stock is judged."""
    if not has_series(fit):
        raise InputError("this needs a model with states through the years, and this one has none.")
    if "key_series" in fit.values:
        size, fishing = fit.values["key_series"]
        return size, fishing
    return ("ssb", "fbar") if "ssb" in fit.series else ("biomass", "fishing_mortality")


def last_years(fit: Fit, count: int) -> range:
    """The last `count` years with catch, or all the years if there are fewer."""
    last = fit.values["last_catch_year"]
    return range(max(last - count + 1, int(fit.data.years[0])), last + 1)


def label(fit: Fit, name: str) -> str:
    """A series' name in words, with its unit where that is known."""
    title, measure = _QUANTITIES.get(name, (name.replace("_", " ").capitalize(), ""))
    if name == "recruitment" and isinstance(fit.data, CatchSeries):
        measure = "biomass"
    elif name == "recruitment" and isinstance(fit.data, Stock):
        title += f" at age {fit.data.ages[0]}"
    elif name == "fbar" and "fbar_ages" in fit.values:
        title += ", ages {}-{}".format(*fit.values["fbar_ages"])
    unit = "per year" if measure == "rate" else fit.data.units.get(measure)
    return f"{title} ({unit})" if unit else title


def last_estimate_years(fit: Fit) -> tuple[int, int]:
    """The years of the last estimates of biomass and of fishing mortality."""
    if "last_estimate_year" in fit.values:  # its series are at the start of each year
        return fit.values["last_estimate_year"], fit.values["last_estimate_year"]
    return int(fit.series[key_series(fit)[0]].index[-1]), fit.values["last_catch_year"]


def estimated_biomass(fit: Fit) -> "pd.Series[float]":
    """By year, the biomass that the stock is judged by, less any forecast of it."""
    return fit.series[key_series(fit)[0]]["estimate"].loc[: last_estimate_years(fit)[0]]


def stock_state(fit: Fit) -> pd.DataFrame:
    """The last estimates of biomass, fishing mortality and recruitment."""
    columns = ["year", "estimate", "lower 95%", "upper 95%"]
    if not has_series(fit):
        return pd.DataFrame([], pd.Index([], name="quantity"), columns, float)
    (biomass, fishing), (biomass_year, fishing_year) = key_series(fit), last_estimate_years(fit)
    rows = {}
    for name in (biomass, fishing, "recruitment", *fit.values.get("judged_series", ())):
        if name in fit.series:
            year = fishing_year if name == fishing else biomass_year
            limits = np.asarray(fit.series[name].loc[year, ["estimate", "lower", "upper"]])
            rows[label(fit, name)] = (year, *limits)
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="quantity"), columns)


def fingerprint(fit: Fit) -> str:
    """A short text that differs between fits, and stays the same through saving and loading."""
    names = key_series(fit) if has_series(fit) else ()
    estimates = {name: fit.series[name]["estimate"].tolist() for name in names}
    content = [fit.model, fit.objective, fit._state["x"], estimates]
    return hashlib.sha256(json.dumps(encode(content)).encode()).hexdigest()[:16]


def part_of(fit: Result, part: Result | None, command: str | None = None) -> Result | None:
    """`part`, after checking that it was made from this very fit, and by any `command` given."""
    if part is None:
        return None
    is_from_fit = (
        isinstance(part, Result)
        and isinstance(fit, Fit)
        and part.values.get("fit") == fingerprint(fit)
    )
    if not is_from_fit or (command and part.model != command):
        raise InputError(
            "diagnostics, advice, reference points and evaluations can only be used or saved with "
            "the fit they came from."
        )
    return part


def bare_fit(fit: Fit) -> Fit:
    """The fit without its diagnostics, advice and the like, which worker processes do not need."""
    return replace(fit, diagnostics=None, advice=None, equilibrium=None, evaluation=None, rule=None)
