"""What any method finds, and the methods laplace, penalized and importance."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fishstate.inference.estimation import Estimate, with_hessian
from fishstate.inference.importance import Iterations, importance_sampling, settled
from fishstate.inference.riccati_laplace import RiccatiLaplace
from fishstate.inference.symbolic import Array
from fishstate.modelling.beliefs import Belief
from fishstate.models.catch_at_age.search import SIGMA_R, Fitting, sigma_profile, with_means_marked
from fishstate.models.fitting.laplace_engine import solved
from fishstate.models.fitting.steps import FitOptions, search_for
from fishstate.results.checks import Check, failure, graded, warning


@dataclass(frozen=True)
class Outcome:
    """What a method found.

    Attributes:
        point: The parameters and latent values that stand for the fit; or, where the Hessian is
            banded, the states by year.
        is_optimum: Whether the usual checks of gradient and Hessian apply to `estimate`.
    """

    estimate: Estimate
    point: Array
    belief: Belief
    checks: list[Check] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    values: Mapping[str, Any] = field(default_factory=dict)
    state: Mapping[str, Array] = field(default_factory=dict)
    is_optimum: bool = True


def maximised(fitting: Fitting, options: FitOptions) -> Outcome:
    """The methods laplace and penalized, and importance, which carries on from laplace."""
    is_sampled = fitting.settings.method == "importance"
    parameters = fitting.parameters()
    start = fitting.start(parameters, options)
    estimate = fitting.optimum(parameters, start, FitOptions() if is_sampled else options)
    laplace, tables, checks = start.laplace, {}, []
    values: dict[str, Any] = {}
    rng, model = np.random.default_rng(options.seed), fitting.settings
    is_folded = laplace.met_fold and not estimate.largest_gradient <= model.gradient_limit
    if is_folded and is_sampled:
        laplace.restart(start.latent)
        rough = with_hessian(
            replace(estimate, x=start.x, held=(), undetermined=()), start.curvature
        )
        estimate = settled(laplace, rough, model.draws, rng) or estimate
    elif is_folded:
        message = (
            "The recruitments have more than one mode, between which the Laplace approximation "
            "breaks down. Try the method importance or bayes, or the composition multinomial."
        )
        checks.append(failure("modes", message))
    has_errors = bool(np.isfinite(estimate.covariance).all())
    if options.extras and has_errors and not is_folded and parameters.free[SIGMA_R]:
        tables["sigma_r_profile"] = profile = sigma_profile(
            fitting.search(laplace, parameters),
            estimate,
            is_joint=model.method == "penalized",
            laplace=laplace,
        )
        if model.method != "penalized":
            checks += _profile_checks(profile, estimate)
    if is_sampled and has_errors:
        iterations = importance_sampling(laplace, estimate, model.draws, model.iterations, rng)
        checks += _importance_checks(iterations, estimate)
        if np.isfinite(iterations.values).all():
            estimate = iterations.averaged(estimate)
            tables["iterations"], values = _importance_results(iterations, estimate)
    elif is_sampled:
        message = "Importance sampling did not run: the Laplace fit that it starts from failed."
        checks.append(failure("importance", message))
    outcome = at_mode(fitting, laplace, estimate)
    return replace(outcome, checks=[*checks, *outcome.checks], tables=tables, values=values)


def banded(fitting: Fitting, options: FitOptions) -> Outcome:
    """The method laplace, for random effects that are too many for the recursion."""
    model = fitting.settings
    marked = None if options.extras else with_means_marked
    estimate, laplace, belief, states, _ = solved(
        fitting.problem, model, fitting.stock, options, marked=marked
    )
    if not np.isfinite(estimate.value):
        message = (
            "The data do not determine the numbers and F at age, so the fit cannot start. Set a "
            "younger plus_age or a later first_year, or turn selectivity_drift off."
        )
        return Outcome(estimate, states, belief, [failure("states", message)])
    if not (options.extras and estimate.covariance[SIGMA_R, SIGMA_R] > 0):
        return Outcome(estimate, states, belief)
    profile = sigma_profile(search_for(laplace, estimate.parameters, model), estimate)
    tables = {"sigma_r_profile": profile}
    return Outcome(estimate, states, belief, _profile_checks(profile, estimate), tables=tables)


def at_mode(fitting: Fitting, laplace: RiccatiLaplace, estimate: Estimate) -> Outcome:
    """The latent values that go with an estimate."""
    mode = laplace.mode(estimate.x)
    point = np.concatenate([estimate.x, laplace.latent]) if mode is None else mode
    belief = fitting.riccati.about_mode(point, estimate.covariance)
    lacks_errors = np.isfinite(estimate.covariance).all() and len(belief.x) == 1
    if np.isfinite(estimate.value) and (mode is None or lacks_errors):
        message = (
            "No best recruitments were found at the estimates. Try the composition multinomial, "
            "or other starting values."
        )
        return Outcome(estimate, point, belief, [failure("recruitment", message)])
    return Outcome(estimate, point, belief)


def _profile_checks(profile: pd.DataFrame, estimate: Estimate) -> list[Check]:
    sigma, lowest = profile.to_numpy()[profile["objective"].to_numpy().argmin()]
    if lowest > estimate.value - 0.01:
        return []
    message = (
        f"The profile of sigma_r is lower at {sigma:.3g} than at the estimate, which is only a "
        "local optimum. Start from there with the setting initial."
    )
    return [warning("profile", message)]


def _importance_checks(iterations: Iterations, start: Estimate) -> list[Check]:
    remedy = " Raise draws or iterations, or use laplace or bayes."
    if not np.isfinite(iterations.values).all():
        iteration = int(np.isnan(iterations.values).argmax()) + 1
        message = f"Importance sampling found no optimum in iteration {iteration}."
        return [failure("importance", f"{message} These are its starting values.{remedy}")]
    effective, varying = float(iterations.effective[1:].mean()), start.varying
    shares = iterations.monte_carlo_error[varying] / np.sqrt(np.diag(start.covariance)[varying])
    share = float(shares.max(initial=0))
    checks = [
        Check(
            "effective sample size",
            graded(effective, 100, 10),
            f"The weights are worth {effective:.0f} samples an iteration.",
            effective,
            "at least 100",
        ),
        Check(
            "Monte Carlo error",
            graded(share, 0.1, 0.5),
            f"The largest Monte Carlo error is {share:.1%} of its parameter's standard error.",
            share,
            "at most 0.1",
        ),
    ]
    return [c if c.status == "pass" else replace(c, message=c.message + remedy) for c in checks]


def _importance_results(
    iterations: Iterations, estimate: Estimate
) -> tuple[pd.DataFrame, dict[str, Any]]:
    table = {
        "iteration": np.arange(1, len(iterations.x) + 1),
        "sigma_r": np.exp(iterations.x[:, SIGMA_R]),
        "objective": iterations.values,
        "effective_sample_size": iterations.effective,
    }
    items = estimate.parameters.items
    errors = {
        items[k].name: float(
            items[k].transform.slope(estimate.x[k]) * iterations.monte_carlo_error[k]
        )
        for k in estimate.varying
    }
    size = float(iterations.effective[1:].mean())
    return pd.DataFrame(table), {"effective_sample_size": size, "monte_carlo_error": errors}
