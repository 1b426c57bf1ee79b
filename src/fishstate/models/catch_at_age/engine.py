"""The catch-at-age model's defaults and checks, and its choice among five methods."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from fishstate import limits
from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.errors import FoldError, InputError, listing, spans
from fishstate.inference.symbolic import Array
from fishstate.modelling.beliefs import Belief, Sample
from fishstate.modelling.problem import Problem, declared
from fishstate.modelling.riccati import Riccati
from fishstate.models.catch_at_age import methods, outputs, posterior, selectivity, unpenalized
from fishstate.models.catch_at_age.observations import has_sample_sizes
from fishstate.models.catch_at_age.parameters import SCALE_REMEDY
from fishstate.models.catch_at_age.search import Fitting
from fishstate.models.catch_at_age.settings import CatchAtAge
from fishstate.models.catch_at_age.statement import StatedModel, state_model
from fishstate.models.checks.misfit import CONFLICTING, catch_misfit
from fishstate.models.checks.surveys import powers_to_try, survey_checks, survey_fits
from fishstate.models.fish.covariates import inline_covariates
from fishstate.models.fitting.engine import Truth
from fishstate.models.fitting.laplace_engine import LaplaceEngine
from fishstate.models.fitting.preparation import fbar_ages, with_known_catchabilities
from fishstate.models.fitting.steps import FitOptions, finished_fit
from fishstate.results.checks import Check, failure, warning
from fishstate.results.fit import Fit

_METHODS = {"likelihood": unpenalized.fitted, "bayes": posterior.sampled}
_POINT = ("theta", "first", "yearly")
"""The parts of a point, as a run saves them."""
Stated = Problem[StatedModel]


class CatchAtAgeEngine(LaplaceEngine[CatchAtAge, StatedModel]):
    def with_defaults(self, model: CatchAtAge, data: Stock) -> CatchAtAge:
        is_weighed = model.sample_size is not None or (
            has_sample_sizes(total_catch(data)) and all(map(has_sample_sizes, data.surveys))
        )
        counted = "dirichlet-multinomial" if model._is_of_the_paper() else "logistic-normal"
        composition = model.composition or ("multinomial" if is_weighed else counted)
        drifts = model.selectivity_drift
        if drifts is None:
            is_free = model.selectivity is None and "selectivity" not in data.defaults
            is_aged = ((total_catch(data).at_age.values > 0).sum(axis=1) > 1).mean() >= 0.5
            drifts = bool(
                composition == "logistic-normal" and is_free and is_aged and model._allows_drift()
            )
        model = replace(model, composition=composition, selectivity_drift=drifts)  # type: ignore[arg-type]
        if model.year_effects is None:
            model = replace(model, year_effects=drifts and composition == "logistic-normal")
        if model.survival_error is None:
            model = replace(model, survival_error=drifts)
        if not model.separate_fleets:  # each of those gets its own patterns
            model = replace(model, selectivity=selectivity.fishery_patterns(model, data))  # type: ignore[arg-type]
        return replace(
            with_known_catchabilities(model, data, lambda s, *_: (f"catchability[{s.name}]", 1.0)),
            fbar_ages=fbar_ages(model, data),
            index_selectivity=selectivity.index_patterns(model, data),
            covariates=inline_covariates(model.covariates),
        )

    def fit(self, model: CatchAtAge, data: Stock, options: FitOptions) -> Fit:
        try:
            return self._fit(model, data, options)
        except FoldError:
            stated = self.problem(model, data).dynamics
            independent = [s for s in stated.sources if s.is_by_age and s.age_correlation is None]
            names = [f"age_correlation[{s.name}]" for s in independent if len(s.rows) > 2]
            if not names:
                raise
        linked = replace(model, initial={**model.initial, **dict.fromkeys(names, 0.3)})
        fit = self._fit(linked, data, options)
        note = (
            "With independent errors in the catch, the numbers at age had two modes. So those "
            f"errors are correlated along ages: {listing(names)} is added to the setting initial."
        )
        return replace(fit, notes=(*fit.notes, note))

    def _fit(self, model: CatchAtAge, data: Stock, options: FitOptions) -> Fit:
        if len(data.years) < 3:
            raise InputError(
                f"the catch-at-age model needs 3 years, but there are {len(data.years)}."
            )
        fitting = Fitting(model, data)
        stated = fitting.problem.dynamics
        _require_ages(model, stated)
        if stated.sd_of_exact:
            outcome = methods.banded(fitting, options)
            x, states, state = outcome.estimate.x, outcome.point, {"states": outcome.point}
        else:
            draws = {"importance": model.draws, "bayes": model.draws * model.chains}
            values = draws.get(model.method, 0) * fitting.riccati.recursion.inputs[0].numel()
            limits.require_within(values, 3 * limits.CELLS, "sampled values (draws times unknowns)")
            outcome = _METHODS.get(model.method, methods.maximised)(fitting, options)
            x, states = fitting.riccati.paths(outcome.point)
            state = dict(zip(_POINT, fitting.riccati.split(outcome.point), strict=True))
        series, tables = outputs.series_and_tables(
            fitting, outcome, x, states, is_lean=options.is_lean
        )
        checks = [*_stock_checks(fitting, x, states, series["fbar"]), *outcome.checks]
        surveys = survey_fits(fitting.problem, x, states, data) if options.extras else []
        checks += survey_checks(surveys, model, data, series["fbar"])
        if not options.is_lean:
            checks += _scatter_checks(tables["observations"])
        powers = powers_to_try(surveys, model) if model.method == "laplace" else {}
        # Each composition's last age follows from the others.
        count = 0
        for observed in stated.observed.values():
            count += int(observed.seen.sum())
            if observed.labels is not None:
                count -= int(observed.seen.any(axis=1).sum())
        return finished_fit(
            model,
            data,
            options,
            outcome.estimate,
            series=series,
            tables={**tables, **outcome.tables},
            observations=count,
            likelihood=_likelihood(model, stated, count),
            components=outputs.components(fitting, outcome, x, states),
            checks=checks,
            notes=[*stated.notes, *outcome.notes],
            values={**outcome.values, "powers_to_try": powers},
            state={**state, **outcome.state},
            is_optimum=outcome.is_optimum,
        )

    def belief(self, fit: Fit, problem: Stated) -> Belief:
        if problem.dynamics.sd_of_exact:
            return super().belief(fit, problem)
        riccati, state, point = Riccati(problem), fit._state, _point(fit)
        if "draws" in state:
            return Sample(*riccati.paths(state["draws"].reshape(-1, len(point))))
        if not problem.dynamics.is_penalized:
            return unpenalized.belief_about(riccati, state["x"], state["covariance"])
        return riccati.about_mode(point, state["covariance"])

    def estimates(self, fit: Fit, problem: Stated) -> tuple[Array, Array]:
        if problem.dynamics.sd_of_exact:
            return super().estimates(fit, problem)
        return Riccati(problem).paths(_point(fit))

    def truth(self, fit: Fit, problem: Stated, rng: np.random.Generator) -> Truth:
        """New recruitment. The first ages are the fit's, and so is F unless effort sets it."""
        x, states = self.estimates(fit, problem)
        held = problem.numeric(x).values(states, "older", "level")
        if problem.dynamics.sd_of_exact:
            drawn = super().truth(fit, problem, rng)[1]
            held = {name: drawn[name] for name in drawn.keys() & {"older", "drift", "log_fishing"}}
        if problem.dynamics.fishing_form == "effort":
            held = {name: held[name] for name in held.keys() & {"older", "drift"}}
        return x, held | {"older": held["older"][:1]}


ENGINE = CatchAtAgeEngine(state_model)


def _point(fit: Fit) -> Array:
    return np.concatenate([fit._state[key].ravel() for key in _POINT])


def _require_ages(model: CatchAtAge, stated: StatedModel) -> None:
    """Without age samples a selectivity would stay at its starting guess, and pass for known."""
    for sample, source in zip(stated.samples, stated.sources, strict=True):
        key, curves = ("selectivity", stated.gears[source.gear].blocks)
        if source.timing is not None:
            key, curves = "index_selectivity", [source.selectivity] if source.selectivity else []
        free = [name for curve in curves for name in declared(curve) if name not in model.fixed]
        if free and sample.seen.any() and not sample.size.any():
            raise InputError(
                f"{source.name} has no age samples, so its selectivity cannot be estimated. Give "
                f"a value for each age in {key}, or hold {listing(free)} with fixed."
            )


def _likelihood(model: CatchAtAge, stated: StatedModel, count: int) -> str | None:
    """Names all that decides which observations the objective is a density of, and how."""
    if model.method not in ("laplace", "importance") or model.sigma_r_prior:
        return None
    kind = model.composition if model.composition in ("robust", "logistic-normal") else "counted"
    fish = sum(sample.size.sum() for sample in stated.samples)
    return f"{model.fishing} F, {count} values, {kind} ages of {fish:.10g} fish"


def _scatter_checks(observations: pd.DataFrame) -> Iterator[Check]:
    """The intervals trust the CVs, which real surveys often exceed several times over."""
    squares = (observations["residual"] ** 2).groupby(observations["name"], sort=False)
    scatter = squares.mean()[squares.count() >= 5] ** 0.5
    if not (wide := scatter[scatter > 2]).empty:
        message = (
            "The data scatter about the fit far more than their CVs allow: "
            f"{listing(f'{name} by {ratio:.1f} times' for name, ratio in wide.items())}. "
            "The intervals are therefore too narrow. Try scale_cvs, or the state-space model."
        )
        yield warning("scatter", message)


def _stock_checks(fitting: Fitting, x: Array, states: Array, fbar: pd.DataFrame) -> Iterator[Check]:
    years, model = fitting.stock.years, fitting.settings
    stated = fitting.problem.dynamics
    by_year = fitting.problem.numeric(x).values(states, "shortfall", "caught")
    is_flexible = model.selectivity_drift and model.composition == "logistic-normal"
    yield from catch_misfit(fitting.stock, by_year["caught"], CONFLICTING if is_flexible else None)
    if (short := years[by_year["shortfall"][:, 0] > 0.005]).size:
        message = (
            f"The stock cannot supply the catch in {spans(short)}. Check that catch for a slip of "
            "units, and any parameter that you have fixed."
        )
        yield failure("catch", message)
    if (heavy := years[fbar["estimate"] > 3]).size:
        message = f"Mean F is above 3 in {spans(heavy)}. Check the catch and the indices there."
        yield warning("catch", message)
    if fbar["estimate"].max() < 1e-3:
        verdict = warning if model.fixed or model.priors else failure
        yield verdict("scale", f"Mean F never reaches 0.001. {SCALE_REMEDY}")
    if not any(sample.seen.any() for sample in stated.samples[len(stated.gears) :]):
        message = "There is no index, so recent years rest on the catch's ages alone."
        yield warning("assumptions", message)
