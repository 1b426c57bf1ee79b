"""What an age model's fit to its surveys says of how far the estimate can be trusted."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishstate.data.editing import catch_years
from fishstate.data.stock import Stock
from fishstate.errors import listing, spans
from fishstate.inference.symbolic import Array, Index
from fishstate.modelling.problem import Problem, by_time
from fishstate.models.fish.fishery import AgeStructured
from fishstate.models.settings import AgeStructuredModel, Model
from fishstate.results.checks import Check, warning

_RECENT_YEARS = 5
_DOMED = 0.6
"""A survey is domed if its oldest age has less than this share of its highest catchability."""
_LIGHT_F = 0.25
"""Below this mean F, the catch says little of the stock's size."""
_CONFLICT_FACTOR = 1.5
"""A survey conflicts with the fit if it is off by this factor, to one side, in recent years."""
_LEAST_YEARS = 10
"""The years that a survey needs to show a conflict, or how its catchability goes with density."""
_SCORE_TO_TRY = 3.5
"""The density score from which a power is worth a trial."""


@dataclass(frozen=True)
class SurveyFit:
    """A survey by age. Its arrays are by year and age.

    Attributes:
        errors: log(observed / expected), and NaN where there is none.
        alive: The fitted numbers at the time of the survey.
    """

    name: str
    ages: Index
    errors: Array
    expected: Array
    alive: Array

    @property
    def years_seen(self) -> Index:
        return np.flatnonzero(np.isfinite(self.errors).any(axis=1))

    def oldest_over_peak(self) -> float:
        """The catchability of its oldest age, over the highest of any age."""
        catchability = np.median(self.expected / self.alive, axis=0)
        return float(catchability[-1] / catchability.max())

    def density_score(self, youngest: int) -> float:
        """The size of the t statistic for a slope of the errors in log abundance, within ages.

        Only the first `youngest` ages count. The fit has absorbed part of any slope, so the score
        is only a hint.
        """
        errors = np.ma.masked_invalid(self.errors[:, :youngest])
        logs = np.ma.array(np.log(self.expected[:, :youngest]), mask=errors.mask)
        logs = logs - logs.mean(axis=0)
        return abs(float((logs * errors).sum() / (np.sqrt((logs**2).sum()) * errors.std() + 1e-12)))


def survey_fits(
    problem: Problem[AgeStructured], x: Array, states: Array, stock: Stock
) -> list[SurveyFit]:
    """The fit to each survey that has ages, at the ages at which it has fitted values."""
    numeric, length, fits = problem.numeric(x), len(stock.years), []
    now = numeric.steps(states)
    for survey in stock.surveys:
        if survey.at_age is None:
            continue
        tables = numeric.model.expected_index(now, survey.name, survey.timing, survey.timing)
        ages, observed = survey.at_age.ages, survey.at_age.values
        is_surveyed = np.isin(stock.ages, ages)
        expected = tables["at_age"] if "at_age" in tables else tables["by_stock_age"][is_surveyed]
        expected, alive = (
            by_time(value, problem.length)[0][:length]
            for value in (expected, numeric.model.alive(now, survey.timing)[is_surveyed])
        )
        errors = np.log(np.where((observed > 0) & (expected > 0), observed / expected, np.nan))
        if "total" in tables and np.isfinite(totals := survey.annual.column("total")).any():
            # Its ages are then only shares, and the total has the level.
            level = np.log(totals / by_time(tables["total"], problem.length)[0][:length, 0])
            errors += (level - np.ma.masked_invalid(errors).mean(axis=1).filled(np.nan))[:, None]
        errors[~np.isfinite(errors)] = np.nan
        if (seen := np.isfinite(errors).any(axis=0)).any():
            arrays = (values[:, seen] for values in (errors, expected, alive))
            fits.append(SurveyFit(survey.name, ages[seen], *arrays))
    return fits


def survey_checks(
    surveys: list[SurveyFit], model: Model, stock: Stock, fbar: pd.DataFrame
) -> list[Check]:
    """Check that the data fix the stock's scale, and that no survey conflicts with the fit."""
    recent_f = float(fbar["estimate"].loc[: catch_years(stock)[-1]].iloc[-_RECENT_YEARS:].mean())
    known = {*model.fixed, *model.priors}
    is_anchored = any(name.partition("[")[0] == "catchability" for name in known)
    checks = [] if is_anchored else _weak_scale(surveys, recent_f)
    return checks + _conflict(surveys, stock)


def powers_to_try(surveys: list[SurveyFit], model: AgeStructuredModel) -> dict[str, list[str]]:
    """A value for catchability_powers, if it is not set and any survey hints at one.

    Each long survey gets one power, for all its ages or for the younger half of them.
    """
    groups, highest = {}, 0.0
    for survey in surveys:
        if len(survey.years_seen) < _LEAST_YEARS:
            continue
        all_ages, younger_half = len(survey.ages), (len(survey.ages) + 1) // 2
        count = max(all_ages, younger_half, key=survey.density_score)
        groups[survey.name] = [spans(range(survey.ages[0], survey.ages[count - 1] + 1))]
        highest = max(highest, survey.density_score(count))
    return groups if highest >= _SCORE_TO_TRY and not model.catchability_powers else {}


def _weak_scale(surveys: list[SurveyFit], recent_f: float) -> list[Check]:
    """Warn where the surveys are domed and the fishing is light.

    Old fish that grow scarce in the catch and the surveys may have died, or be out of reach. Under
    heavy fishing few live that long, so it matters little which.
    """
    if not (with_ages := [survey for survey in surveys if len(survey.ages) > 2]):
        return []
    best = max(with_ages, key=lambda survey: (survey.ages[-1], survey.oldest_over_peak()))
    share = best.oldest_over_peak()
    finding = (
        f"{best.name} sees age {best.ages[-1]} at {share:.2f} of its highest catchability, and "
        f"recent mean F is {recent_f:.2f}."
    )
    if not (share < _DOMED and recent_f < _LIGHT_F):
        return [Check("weak scale", "pass", finding)]
    message = (
        f"The stock's scale is weakly determined: {finding} So light a catch says little of the "
        "stock's size, and the survey's dome cannot show how many old fish there are. The size "
        "then rests on M and on the selectivity of old fish, which the intervals take as right. "
        "Compare the other age models and another M, or give a catchability a prior."
    )
    return [warning("weak scale", message)]


def _conflict(surveys: list[SurveyFit], stock: Stock) -> list[Check]:
    """Warn of surveys whose errors stay on one side through the last years.

    Chance year effects would not do that.
    """
    conflicts = []
    for survey in surveys:
        rows = survey.years_seen[-_RECENT_YEARS:]
        is_current = rows[-1] >= len(stock.years) - 3
        if len(survey.years_seen) < _LEAST_YEARS or len(survey.ages) < 3 or not is_current:
            continue
        errors = np.nanmean(survey.errors[rows], axis=1)
        is_one_sided = (errors > 0).all() or (errors < 0).all()
        if is_one_sided and abs(errors.mean()) > np.log(_CONFLICT_FACTOR):
            conflicts.append(f"{survey.name} is {np.exp(errors.mean()):.2g} times")
    if not conflicts:
        return []
    message = (
        f"The recent data conflict: {listing(conflicts)} what the fit expects, and to the same "
        f"side in each of its last {_RECENT_YEARS} years. The last biomass depends on which data "
        "are believed, more than its interval shows. Run the diagnostics retro and leave-out, and "
        "look for a change in catchability, in M or in unreported catch."
    )
    return [warning("conflict", message)]
