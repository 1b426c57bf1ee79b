"""From last year's advice to this year's, one change at a time.

Every step after the first gives the advice for this year's advice year. Until the last step, the
forecast keeps last year's assumptions, and last year's advice stands for this year's TAC.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fishstate.advice.run import advise
from fishstate.data.editing import Data
from fishstate.data.stock import Stock
from fishstate.errors import InputError, NotConvergedError
from fishstate.results.fit import Fit, bare_fit, estimated_biomass, last_estimate_years, last_years
from fishstate.results.result import Result
from fishstate.updating.carrying import last_settings, recruit_shift
from fishstate.updating.stages import NEW_BIOLOGY, stages

A_YEAR_ON = "A year on, as forecast"
Row = dict[str, Any]


def bridge(old: Fit, new: Fit, data: Data, refit: Callable[[Data, Fit], Fit]) -> pd.DataFrame:
    """A row for each step from last year's run to this year's, with its biomass and advice.

    `refit` fits data with last year's settings, starting from a fit. `data` are the new data as
    those settings select them.

    ``ssb`` is each step's estimate for the last year that `old` estimated. A step that fails has
    its ``failure``, and its change falls to the next.
    """
    has_advice = bool(old.advice and new.advice)
    rows = [_row("Last year's advice" if has_advice else "Last year's fit", old, old, old.advice)]
    fit, has_new_biology = old, False

    def add(step: str, fitted: Callable[[], Fit]) -> Fit:
        """Add the row of one step, and give its fit, or the fit before it if it fails."""
        try:
            if not (result := fitted()).converged:
                raise NotConvergedError(result.warnings[0])
            advice = _as_last_year(old, new, result, has_new_biology) if has_advice else None
        except (InputError, NotConvergedError) as error:
            rows.append({"step": step, "failure": str(error)})
            return fit
        rows.append(_row(step, old, result, advice))
        return result

    def fit_of(stage: Data) -> Fit:
        return fit if stage == fit.data else refit(stage, fit)

    if has_advice and _years_between(old, new):
        add(A_YEAR_ON, lambda: old)
    for step, stage in stages(old.data, data):
        has_new_biology = step == NEW_BIOLOGY
        fit = add(step, partial(fit_of, stage))
    if fit.settings != new.settings:
        add("Changed settings of the fit", lambda: new)
    if has_advice:
        rows.append(_row("Forecast assumptions", old, new, new.advice))
    columns = ["step", "ssb", "ssb_in_advice_year", "advised_catch", "failure"]
    table = pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(columns[1:4], float))
    changes = table["advised_catch"].dropna().diff()
    is_noise = changes.abs() < 1e-6 * table["advised_catch"].max()
    table.insert(4, "change", changes.mask(is_noise, 0.0))
    return table.assign(failure=[row.get("failure", "") for row in rows])


def _row(step: str, old: Fit, fit: Fit, advice: Result | None) -> Row:
    row = {"step": step, "ssb": estimated_biomass(fit).get(last_estimate_years(old)[0], np.nan)}
    if advice:
        row["ssb_in_advice_year"] = advice.tables["scenarios"]["ssb"][0]
        row["advised_catch"] = advice.values.get("advised_catch")
    return row


def _years_between(old: Fit, new: Fit) -> int:
    """How many years later the new advice is than the old."""
    assert old.advice and new.advice
    return int(new.advice.values["advice_year"] - old.advice.values["advice_year"])


def _as_last_year(old: Fit, new: Fit, fit: Fit, has_new_biology: bool) -> Result:
    """The advice of `fit` for the new advice year, with last year's rule and assumptions."""
    assert old.advice and new.advice
    settings, now = last_settings(old, {}, keeps_points=True), vars(new.advice.settings)
    first = old.advice.tables["scenarios"].iloc[0]
    settings |= {"scenarios": [first["scenario"]], "extra_scenarios": None, "years": 1}
    if shift := _years_between(old, new):
        assumed, advised = _assumed_by_year(old, settings), old.advice.values["advice_year"]
        years = range(fit.values["last_catch_year"] + 1, advised + shift)
        settings["intermediate"] = (
            " then ".join(assumed.get(y, "status-quo") for y in years) or "none"
        )
        if "last_tac" in settings:
            settings["last_tac"] = old.advice.values.get("advised_catch") or settings["last_tac"]
        settings["cap_intermediate"] = None
        if "advice_start" in settings:
            settings["advice_start"] += shift
    if replaced := settings.get("replace_recruitment"):
        later = recruit_shift(old, fit, max(replaced))
        settings["replace_recruitment"] = [year + later for year in replaced]
    if isinstance(old.data, Stock):
        source, options = (new, now) if has_new_biology else (old, settings)
        recent = last_years(source, options.get("average_years") or 1)
        settings["biology_years"] = options.get("biology_years") or (recent[0], recent[-1])
    advice = advise(bare_fit(fit), seed=new.advice.seed or 0, **settings)
    if advice.values["advice_year"] != new.advice.values["advice_year"]:
        raise InputError("these data give advice for another year.")
    return advice


def _assumed_by_year(old: Fit, settings: dict[str, Any]) -> dict[int, str]:
    """The fishing up to last year's advice year, of the kind that last year's forecast assumed.

    Where that was a catch, or there was no intermediate year, the advice is assumed to have been
    followed.
    """
    assert old.advice
    advice, start = old.advice.values, old.values["last_catch_year"] + 1
    first = old.advice.tables["scenarios"].iloc[0]
    names = [x for x in (settings.get("intermediate") or "none").split(" then ") if x != "none"]
    assumed = dict(enumerate(names, start))
    catches = old.advice.tables["forecast"].drop_duplicates("year").set_index("year")["catch"]
    for year, name in assumed.items():
        if ("tac" in name or settings.get("cap_intermediate")) and year in catches.index:
            assumed[year] = f"catch={catches[year]:.10g}"
    if advice.get("advised_catch") is None:
        following = "status-quo"
    elif not names:
        following = f"f={first['f']:.10g}"
    elif names[-1].startswith(("catch", "landings", "tac")):
        following = f"catch={first['catch']:.10g}"
    else:
        following = names[-1]
    return assumed | {advice["advice_year"]: following}
