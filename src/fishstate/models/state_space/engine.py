"""The state-space model's defaults, results and checks."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishstate.data.editing import catch_years
from fishstate.data.fleets import Fleet, Survey
from fishstate.data.groups import oldest_two_shared, parse_groups
from fishstate.data.judging import fished_ages
from fishstate.data.stock import Stock
from fishstate.data.summing import SAM_ESTIMATES, has_discards, total_catch
from fishstate.errors import InputError, listing, located, spans, unknown
from fishstate.inference.estimation import Estimate
from fishstate.modelling.beliefs import Belief, Gaussian
from fishstate.modelling.problem import Problem
from fishstate.modelling.residuals import process_residuals
from fishstate.modelling.tables import Estimates
from fishstate.models.checks.misfit import catch_misfit
from fishstate.models.checks.optima import Optimum
from fishstate.models.checks.surveys import powers_to_try, survey_checks, survey_fits
from fishstate.models.fish.kinds import FleetKind
from fishstate.models.fitting.engine import Update
from fishstate.models.fitting.folds import is_sd
from fishstate.models.fitting.laplace_engine import (
    LaplaceEngine,
    Solution,
    best_of_starts,
    is_proper,
    last_biomass,
    solved,
    wants_more_starts,
)
from fishstate.models.fitting.preparation import (
    ageless_measures,
    fbar_ages,
    with_known_catchabilities,
)
from fishstate.models.fitting.steps import FitOptions
from fishstate.models.fitting.updating import quickly_updated
from fishstate.models.state_space import outputs
from fishstate.models.state_space.saved_optimum import (
    at_saved_optimum,
    comparison,
    is_as_saved,
    refusal,
    saved_estimates,
    saved_optimum,
    starting_states,
)
from fishstate.models.state_space.settings import StateSpace, of_fleet
from fishstate.models.state_space.start import USUAL, Sharing
from fishstate.models.state_space.statement import StatedModel, catch_fleets, state_model
from fishstate.results.checks import Check, warning
from fishstate.results.fit import Fit
from fishstate.results.tables import long_table
from fishstate.settings import STATE_SPACE

_BY_FLEET = (
    *("observation_variances", "observation_correlations", "unstructured_correlations"),
    *("plus_groups", "variance_links", "extra_variances", "observation_heavy_tails", "table_years"),
)
_BY_SURVEY = ("catchabilities", "catchability_powers")
_NEAR_ZERO = 0.005
_BY_GEAR = ("f_states", "f_variances", "f_correlation")


class StateSpaceEngine(LaplaceEngine[StateSpace, StatedModel]):
    tries_density = False  # it would double the time of many fits

    def with_defaults(self, model: StateSpace, data: Stock) -> StateSpace:
        model = self._written_out(model, data)
        if model.optimum != "sam" or model.initial:
            return model
        if not saved_estimates(data):
            raise refusal("these data have none")
        if not self._is_as_saved(model, data):
            raise refusal("the data or the settings are no longer those that SAM fitted")
        with np.errstate(all="ignore"):
            saved = saved_optimum(self.problem(model, data), model, data)
        if saved is None:
            raise refusal("the likelihood cannot be computed at those in the file")
        return at_saved_optimum(model, saved)

    def process_residuals(self, fit: Fit, rng: np.random.Generator) -> pd.DataFrame | None:
        """The standardised process errors of one draw of the states, as in SAM.

        An F that ages share is shown at the youngest of them.
        """
        stock, problem = fit.data, self.problem_of(fit)
        assert isinstance(stock, Stock)
        belief = self.belief(fit, problem)
        assert isinstance(belief, Gaussian)
        deviation = belief.errors(0, 2, rng)[1]
        names = ("log_recruits", "log_older", "log_fishing")
        by_state = process_residuals(problem, belief.x, belief.states, deviation, names)
        numbers = np.hstack([by_state["log_recruits"], by_state["log_older"]])
        parts = [("Numbers", stock.ages, numbers)]
        gears = np.reshape(problem.dynamics.f_state, (-1, len(stock.ages)))
        for k, of_age in enumerate(gears, start=1):
            rows, first = np.unique(of_age, return_index=True)
            is_fished = rows < by_state["log_fishing"].shape[1]
            name = "F" if len(gears) == 1 else f"F of fleet {k}"
            parts.append(
                (name, stock.ages[first[is_fished]], by_state["log_fishing"][:, rows[is_fished]])
            )
        tables = [
            long_table(stock.years, ages, (k, name), residual=errors[: len(stock.years)])
            for k, (name, ages, errors) in enumerate(parts, start=1)
        ]
        return pd.concat(tables, ignore_index=True).dropna(subset="residual", ignore_index=True)

    def _is_as_saved(self, model: StateSpace, data: Stock) -> bool:
        try:
            of_file = self._written_out(StateSpace()._over_file_settings(data.defaults), data)
        except InputError:  # the file's model does not fit what has been made of the data
            return False
        return is_as_saved(model, of_file, data)

    def solution(
        self, problem: Problem[StatedModel], model: StateSpace, data: Any, options: FitOptions
    ) -> Solution:
        is_saved = wants_more_starts(options) and bool(saved_estimates(data))
        is_comparable = is_saved and self._is_as_saved(model, data)
        states = None
        if is_comparable and model.optimum == "sam":
            states = starting_states(problem, data)
        solution = solved(problem, model, data, options, states)
        if not (wants_more_starts(options) and is_proper(solution.estimate, model)):
            return solution
        if model.optimum == "best" and (starts := _other_starts(model, solution.estimate)):
            solution = best_of_starts(solution, starts, problem, data)
        if is_comparable and (saved := saved_optimum(problem, model, data)):
            estimate = solution.estimate
            ours = Optimum(estimate.value, last_biomass(problem, data, estimate.x, solution.states))
            check = comparison(ours, saved.optimum, int(data.years[-1]))
            return solution._replace(checks=(*solution.checks, check))
        if SAM_ESTIMATES in data.defaults:
            reason = "The file holds starting values, and not SAM's estimates"
            if is_comparable:
                reason = "The likelihood cannot be computed at the file's estimates"
            elif is_saved:
                reason = "The data or the settings are not those that SAM fitted"
            check = Check("sam", "skip", f"{reason}, so this fit is not compared with them.")
            return solution._replace(checks=(*solution.checks, check))
        return solution

    def _written_out(self, model: StateSpace, data: Stock) -> StateSpace:
        """The settings with every grouping written out."""
        _require_usable(model, data)
        ages, catches = data.ages.tolist(), catch_fleets(model, data)
        aged = {s.name: s.at_age.ages.tolist() for s in data.surveys if s.at_age is not None}
        defaults: dict[str, Mapping[str, Any]] = {
            "catchabilities": {name: oldest_two_shared(seen) for name, seen in aged.items()}
            # The grounds' shares are free, so only one catchability can be told from them.
            | {s.name: ("all:grounds",) for s in data.surveys if s.by_window},
            "observation_variances": dict.fromkeys((*catches, *data.index_names), ("all",)),
            "plus_groups": dict.fromkeys(catches, True)
            | {
                s.name: s.plus_group or aged[s.name][-1] == ages[-1]
                for s in data.surveys
                if s.at_age
            },
        }
        filled: dict[str, Any] = {
            k: {**usual, **getattr(model, k)} for k, usual in defaults.items()
        }
        states = {
            name: of_fleet(model.f_states, name, ())
            or oldest_two_shared(data.ages[_fished(data, fleet, len(catches) > 1)].tolist())
            for name, fleet in catches.items()
        }
        model = replace(
            model,
            fbar_ages=fbar_ages(model, data),
            f_states=states if len(states) > 1 else states["catch"],
            n_variances=model.n_variances or (str(ages[0]), f"{ages[1]}+"),
            biomass_indices=ageless_measures(model.biomass_indices, data),
            **filled,
        )
        stated = state_model(model, data)
        model = _with_known_names(model, data, stated.sharing)
        fleets = {fleet.name: fleet for fleet in stated.fleets}

        def catchability(survey: Survey, age: int | None, selectivity: float) -> tuple[str, float]:
            row = 0 if age is None else aged[survey.name].index(age)
            return getattr(fleets[survey.name].catchability.entries[row], "name", ""), selectivity

        return with_known_catchabilities(model, data, catchability)

    def results(
        self,
        model: StateSpace,
        data: Stock,
        estimate: Estimate,
        problem: Problem[StatedModel],
        belief: Belief,
    ) -> dict[str, Any]:
        stated, estimates = problem.dynamics, Estimates(problem, belief, data.years)
        parts = self.usual_results(data, estimate, estimates)
        series, tables = parts["series"], parts["tables"]
        if has_discards(data):
            series |= estimates.series("landings", "discards")
        for name in series.keys() & {"catch", "landings", "discards"}:
            series[name] = series[name].loc[: catch_years(data)[-1]]
        tables |= outputs.tables(stated, data, estimate, estimates, series["ssb"]["estimate"].max())
        outputs.blank_closures(stated, data, tables["observations"])
        caught = estimates.summaries("caught")["caught"].estimate
        if "catch_scale" in stated.data:
            caught = caught / estimates.summaries("catch_scale")["catch_scale"].estimate
        if given := total_catch(data).log_variances:  # those are known to be rough
            caught = np.where(given.on(data.years, data.ages) > 0.25, 0, caught)
        remedy = "Give that age its own group in f_states, f_variances or n_variances."
        parts["checks"] += catch_misfit(data, caught, remedy)
        parts["checks"] += [warning("data", x) for x in outputs.doubts(model, data, stated)]
        surveys = []
        if isinstance(belief, Gaussian):
            surveys = survey_fits(problem, belief.x, belief.states, data)
            parts["checks"] += survey_checks(surveys, model, data, series["fbar"])
        # As SAM counts them: the tables of biology are left out.
        count = sum(
            int(observed.seen.sum())
            for observed in stated.observed.values()
            if observed.has_residuals
        )
        others = "".join(f", and {field.name}" for field in stated.fields)
        return parts | {
            "observations": count,
            "likelihood": f"normal logs of {count} observations at age{others}",
            "notes": list(outputs.notes(data, stated)),
            "values": {"powers_to_try": powers_to_try(surveys, model)},
        }

    def lean_results(
        self,
        model: StateSpace,
        data: Stock,
        estimate: Estimate,
        problem: Problem[StatedModel],
        belief: Belief,
    ) -> dict[str, Any]:
        return self.series_and_verdict(data, estimate, Estimates(problem, belief, data.years))

    def updated(self, model: StateSpace, data: Stock, before: Update, average_years: int) -> Update:
        problem = self.problem(model, data)
        update = quickly_updated(self, problem, model, data, before, average_years, may_fold=False)
        return update or super().updated(model, data, before, average_years)

    def why_no_mode(self, data: Stock) -> str:
        """The usual cause is an oldest age that nothing sees in the first year."""
        catch, is_fished = total_catch(data).at_age.values, fished_ages(data)
        caught = catch > 0
        regular = caught[0] & (caught.sum(axis=0) >= 0.9 * caught.any(axis=1).sum())
        if (blank := data.ages[np.isnan(catch).all(axis=0) & is_fished]).size:
            return (
                f"The catch of age {spans(blank)} is blank in every year, so nothing determines "
                "how many such fish there were, and the fit cannot start. Give that catch, or use "
                "the catch-at-age model; if a younger age includes it, make that the plus_age."
            )
        if not caught[0, -1] and regular[1:].any():
            unseen = data.ages[np.flatnonzero(caught[0])[-1] + 1 :]
            return (
                f"There is no catch of age {spans(unseen)} in the first year, {data.years[0]}, so "
                "nothing determines how many such fish there were, and the fit cannot start. "
                f"Pool the old ages: set plus_age = {data.ages[regular][-1]}."
            )
        complete = data.years[caught[:, is_fished].all(axis=1)][:1]
        later = "".join(f"set first_year = {year}, " for year in complete if year > data.years[0])
        return (
            "The data do not determine the numbers and F at age, so the fit cannot start. Check "
            f"any fixed or initial values; then {later}set a younger plus_age, or share more "
            "f_states."
        )


ENGINE = StateSpaceEngine(state_model)


def _other_starts(model: StateSpace, estimate: Estimate) -> list[StateSpace]:
    """Further starts where several optima are known to occur: heavy tails, or an sd near zero."""
    sds = [p for p in estimate.parameters if not p.fixed and is_sd(p)]
    tails = (model.f_heavy_tails, *model.n_heavy_tails, *model.observation_heavy_tails.values())
    starts = []
    if any(tails):
        starts += [{p.name: factor * p.start for p in sds} for factor in (0.4, 2.0)]
    if near_zero := {p.name: p.start for p in sds if estimate.natural[p.name] < _NEAR_ZERO}:
        starts.append(estimate.natural | near_zero)
    return [replace(model, initial={**model.initial, **start}) for start in starts]


def _require_usable(model: StateSpace, stock: Stock) -> None:
    if not stock.surveys:
        raise InputError(
            "there is no survey. Catch at age alone cannot tell a small stock fished hard from a "
            "large one fished lightly, so the state-space model needs at least one index. Add a "
            "tuning file (survey.dat or fleet.txt) to the stock's folder."
        )
    if not fished_ages(stock).any():
        raise InputError(
            "there are no numbers caught at age. Use catch-at-age or delay-difference."
        )
    catches, indices = [*catch_fleets(model, stock)], [*stock.index_names, *stock.excluded]
    sums = [fleet.name for fleet in stock.summed_catch]
    for keys, known in (
        (_BY_FLEET, [*catches, *sums, *indices]),
        (_BY_SURVEY, indices),
        (_BY_GEAR, catches),
    ):
        for key in keys:
            given = getattr(model, key)
            if key in _BY_GEAR and not isinstance(given, Mapping):
                continue  # one value for all the gears
            for name in given:
                if name not in known:
                    raise InputError(f"setting {key}: {unknown('fleet', name, known)}")
    if model.recruitment_breaks and model.recruitment != "constant":
        raise InputError("recruitment_breaks needs recruitment to be constant.")
    # Years outside the data are a slip, unless the user has cut the data short of them.
    if model.first_year is None and model.last_year is None:
        for word in model.catch_scaling:
            with located("setting catch_scaling"):
                if not parse_groups([re.split("[/:]", str(word))[0]], stock.years.tolist()):
                    raise InputError(f"{word} is outside the data's years, {spans(stock.years)}.")
    needs_spawners = model.recruitment in ("ricker", "beverton-holt", "hockey-stick")
    index_kinds = ageless_measures(model.biomass_indices, stock).values()
    needs_spawners |= FleetKind.SPAWNING_BIOMASS in index_kinds
    barren = stock.years[(stock.maturity.values * stock.stock_weights.values).sum(axis=1) == 0]
    if barren.size and needs_spawners:
        raise InputError(
            f"there is no spawning biomass in {spans(barren)}: maturity times stock weight is "
            "zero at every age. Correct those tables."
        )


def _fished(stock: Stock, fleet: Fleet, is_one_of_several: bool) -> Any:
    """Which ages a fleet fishes.

    One fleet among several may well have no old fish, which the others show to be there.
    """
    return (fleet.at_age.values > 0).any(axis=0) if is_one_of_several else fished_ages(stock)


def _with_known_names(model: StateSpace, stock: Stock, sharing: Sharing) -> StateSpace:
    """The settings, less the file's fixed values and bounds of parameters that this model lacks."""
    shared_in_file = stock.defaults.get(f"{STATE_SPACE}shared", ())
    for names in (names for names in model.shared if list(names) not in shared_in_file):
        for name in names:
            if name not in sharing.asked:
                fault = unknown("parameter", name, sorted(sharing.asked))
                raise InputError(f"setting shared: {fault}")
        if len({USUAL[name.partition("[")[0]].transform for name in names}) > 1:
            raise InputError(f"setting shared: {listing(names)} have different ranges. Part them.")
    held = stock.defaults.get(f"{STATE_SPACE}fixed", {})
    fixed = {n: x for n, x in model.fixed.items() if n in sharing.counts or held.get(n) != x}
    bounded = stock.defaults.get(f"{STATE_SPACE}bounds", {})
    bounds = {n: x for n, x in model.bounds.items() if n in sharing.counts or n not in bounded}
    return replace(model, fixed=fixed, bounds=bounds)
