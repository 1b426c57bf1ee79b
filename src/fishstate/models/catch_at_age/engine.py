"""The catch-at-age model behind the model protocol."""

from dataclasses import replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from fishstate import limits
from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.errors import InputError, listing, spans
from fishstate.inference.dense_laplace import DenseLaplace
from fishstate.inference.symbolic import Array
from fishstate.models.catch_at_age import methods, outputs, posterior, selectivity, unpenalized
from fishstate.models.catch_at_age.forecast import final_population
from fishstate.models.catch_at_age.observations import has_sample_sizes
from fishstate.models.catch_at_age.parameters import SCALE_REMEDY
from fishstate.models.catch_at_age.problem import Problem
from fishstate.models.catch_at_age.settings import CatchAtAge
from fishstate.models.catch_at_age.simulation import simulated
from fishstate.models.catch_at_age.uncertainty import Sampled, Uncertainty, about_mode
from fishstate.models.fitting import assembled
from fishstate.models.preparation import fbar_ages, with_known_catchabilities
from fishstate.models.protocol import FitOptions, Future, Population, Simulation
from fishstate.readers.tables import read_table
from fishstate.results.checks import Check, failure, warning
from fishstate.results.fit import Fit
from fishstate.results.tables import long_table
from fishstate.settings import InlineTable

_METHODS = {"likelihood": unpenalized.fitted, "bayes": posterior.sampled}


def with_defaults(model: CatchAtAge, data: Stock) -> CatchAtAge:
    is_weighed = model.sample_size is not None or (
        has_sample_sizes(total_catch(data)) and all(map(has_sample_sizes, data.surveys))
    )
    model = with_known_catchabilities(model, data, lambda s, *_: (f"catchability[{s.name}]", 1.0))
    return replace(
        model,
        fbar_ages=fbar_ages(model, data),
        selectivity=selectivity.fishery_patterns(model, data),  # type: ignore[arg-type]
        index_selectivity=selectivity.index_patterns(model, data),
        composition=model.composition or ("multinomial" if is_weighed else "dirichlet-multinomial"),
        covariates=None if model.covariates is None else _covariates(model.covariates),
    )


def fit(model: CatchAtAge, data: Stock, options: FitOptions) -> Fit:
    if len(data.years) < 3:
        raise InputError(f"the catch-at-age model needs 3 years, but there are {len(data.years)}.")
    with np.errstate(all="ignore"):
        problem = Problem(model, data)
        draws = {"importance": model.draws, "bayes": model.draws * model.chains}.get(
            model.method, 0
        )
        size = draws * (len(problem.items) + problem.recursion.latents)
        limits.require_within(size, 3 * limits.CELLS, "sampled values (draws times unknowns)")
        _require_ages(problem)
        outcome = _METHODS.get(model.method, methods.maximised)(problem, options)
        series, tables = outputs.series_and_tables(problem, outcome)
        checks = [*_stock_checks(problem, outcome.point, series), *outcome.checks]
        checks += _scatter_checks(tables["observations"])
    theta, first, yearly = problem.split(outcome.point)
    return assembled(
        model,
        data,
        options,
        outcome.estimate,
        series=series,
        tables={**tables, **outcome.tables},
        observations=problem.observation_count(),
        likelihood=_likelihood(problem),
        components=outputs.components(problem, outcome),
        checks=checks,
        notes=[*problem.notes, *outcome.notes],
        values={"fbar_ages": list(model.fbar_ages or ()), **outcome.values},
        state={"theta": theta, "first": first, "yearly": yearly, **outcome.state},
        is_optimum=outcome.is_optimum,
    )


def one_step_residuals(fit: Fit, rng: np.random.Generator) -> pd.DataFrame:
    from fishstate.models.catch_at_age.residuals import one_step

    if not (fit.converged or np.isfinite(fit.objective)):
        return long_table(fit.data.years, None, (1, "catch"), residual=np.nan * fit.data.years)
    with threadpool_limits(1, "blas"):  # threads only slow thousands of small updates
        return one_step(*_restored(fit), rng)


def simulate(fit: Fit, rng: np.random.Generator) -> Simulation:
    return simulated(*_restored(fit), rng)


def population(fit: Fit, window: range, draws: int, future: Future) -> Population:
    (problem, point), state = _restored(fit), fit._state
    uncertainty: Uncertainty
    if "draws" in state:
        uncertainty = Sampled(state["draws"].reshape(-1, len(point)))
    elif problem.model.method == "likelihood":
        uncertainty = unpenalized.normal_about(problem, state["x"], state["covariance"])
    else:
        laplace = DenseLaplace(problem.recursion, problem.data, point[len(problem.items) :])
        uncertainty = about_mode(laplace, point, state["covariance"])
    return final_population(problem, uncertainty, window, draws, future)


def _require_ages(problem: Problem) -> None:
    """Without age samples a selectivity would stay at its starting guess, and pass for known."""
    curves = [problem.blocks, *([s.curve] if s.curve else [] for s in problem.sources[1:])]
    for item, source, own in zip(problem.observed, problem.sources, curves, strict=True):
        free = [name for curve in own for name in curve.names if name not in problem.model.fixed]
        if free and item.seen.any() and not item.size.any():
            key = "selectivity" if source is problem.sources[0] else "index_selectivity"
            raise InputError(
                f"{source.name} has no age samples, so its selectivity cannot be estimated. Give "
                f"a value for each age in {key}, or hold {listing(free)} with fixed."
            )


def _restored(fit: Fit) -> tuple[Problem, Array]:
    assert isinstance(fit.settings, CatchAtAge) and isinstance(fit.data, Stock)
    point = np.concatenate([fit._state[key].ravel() for key in ("theta", "first", "yearly")])
    return Problem(fit.settings, fit.data), point


def _covariates(source: str | InlineTable) -> InlineTable:
    table = read_table(source).by_year()
    rows = np.column_stack([table.years, table.values]).tolist()
    cells = tuple(tuple(None if np.isnan(x) else x for x in row) for row in rows)
    return InlineTable(("year", *map(str, table.columns)), cells)


def _likelihood(problem: Problem) -> str | None:
    """Names all that decides which observations the objective is a density of, and how."""
    model = problem.model
    if model.method not in ("laplace", "importance") or model.sigma_r_prior:
        return None
    kind = "robust" if model.composition == "robust" else "counted"
    fish = sum(item.size.sum() for item in problem.observed)
    return (
        f"{model.fishing} F, {problem.observation_count()} values, {kind} ages of {fish:.10g} fish"
    )


def _scatter_checks(observations: pd.DataFrame) -> list[Check]:
    """The intervals trust the CVs, which real surveys often exceed several times over."""
    squares = (observations["residual"] ** 2).groupby(observations["name"], sort=False)
    scatter = squares.mean()[squares.count() >= 5] ** 0.5
    if (wide := scatter[scatter > 2]).empty:
        return []
    message = (
        "The data scatter about the fit far more than their CVs allow: "
        f"{listing(f'{name} by {ratio:.1f} times' for name, ratio in wide.items())}. "
        "The intervals are therefore too narrow. Try scale_cvs, or the state-space model."
    )
    return [warning("scatter", message)]


def _stock_checks(problem: Problem, point: Array, series: dict[str, pd.DataFrame]) -> list[Check]:
    years, checks = problem.years, []
    values = problem.at(point, "shortfall", "total 0")
    if (short := years[values["shortfall"][:, 0] > 0.005]).size:
        message = (
            f"The stock cannot supply the catch in {spans(short)}. Check that catch for a slip of "
            "units, and any parameter that you have fixed."
        )
        checks.append(failure("catch", message))
    fbar = series["fbar"]["estimate"].to_numpy()
    if (heavy := years[fbar > 3]).size:
        message = f"Mean F is above 3 in {spans(heavy)}. Check the catch and the indices there."
        checks.append(warning("catch", message))
    if fbar.max() < 1e-3:
        verdict = warning if problem.model.fixed or problem.model.priors else failure
        checks.append(verdict("scale", f"Mean F never reaches 0.001. {SCALE_REMEDY}"))
    if not any(item.seen.any() for item in problem.observed[1:]):
        message = "There is no index, so recent years rest on the catch's ages alone."
        checks.append(warning("assumptions", message))
    return checks
