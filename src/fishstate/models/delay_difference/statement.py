"""The paper's form for given settings and data, and the parts that the log form shares."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.data.series import CatchSeries
from fishstate.errors import InputError, unknown
from fishstate.inference.parameters import Logit, Parameter
from fishstate.inference.symbolic import Array
from fishstate.modelling.dynamics import Key, Observed, State, Vector
from fishstate.models.delay_difference.equations import CATCH, DelayDifferenceModel, Life
from fishstate.models.delay_difference.growth import brody_growth, read_weights
from fishstate.models.delay_difference.settings import DelayDifference
from fishstate.models.fish.mortality import mortality_factor
from fishstate.settings import InlineTable

ASSUMED_MORTALITY = 0.2
ASSUMED_RHO = 1.0
SCALE_REMEDY = (
    "The index does not respond to the catches enough to show how large the stock is. Set "
    "catchability if a survey is absolute, assume a virgin start, or add a prior or more years."
)
VARIANCE_REMEDY = "Set variance_ratio, or one of the variances, from what you know of the data."
_SURVIVAL_PRIOR = 0.1, 1.0
"""An index of biomass can hardly tell an error in survival from one in recruitment."""
EXPLOITATION_SD = Parameter(
    "exploitation_sd",
    0.2,
    lower=0.01,
    edge="lower",
    remedy="The catch follows the biomass exactly. If it is not real, set exploitation to input.",
)


def state_model(settings: DelayDifference, data: CatchSeries) -> DelayDifferenceModel:
    """The paper's form. Its parameters start from a stock that supplies its catches with ease."""
    life, is_kalman = life_of(settings), settings.method == "kalman"
    on_logs = settings.method == "least-squares"
    catch, indices = catches(data), data.indices.values
    is_blank = np.array(np.isnan(indices).all(axis=0))
    means = np.nansum(indices, axis=0) / np.maximum(np.isfinite(indices).sum(axis=0), 1)
    levels = np.where(is_blank, 1.0, means)
    recruits, ratio = float(catch.max()), None if on_logs else settings.variance_ratio
    biomass = recruits * life.biomass_per_recruit(0)

    def scale(name: str, start: float, known: float | None = None, idle: bool = False) -> Parameter:
        is_fixed = bool(known or idle)
        return Parameter(name, known or start, fixed=is_fixed, remedy=SCALE_REMEDY, information=100)

    def variance(name: str, start: float, known: float | None, idle: bool = False) -> Parameter:
        is_fixed, remedy = bool(known or idle), VARIANCE_REMEDY
        return Parameter(
            name, known or start, fixed=is_fixed, edge="lower", remedy=remedy, information=5
        )

    names, given = by_index("catchability", settings.catchability, data)
    measured = [
        recruits if name in settings.recruitment_indices else biomass for name in data.index_names
    ]
    catchability = Vector([*map(scale, names, levels / measured, given, is_blank)])
    measurement, process = Vector([1.0] * len(levels)), None
    if is_kalman:
        names, given = by_index("measurement_variance", settings.measurement_variance, data)
        if ratio and settings.process_variance:
            if given[0] is not None:
                raise InputError("both variances and their ratio are set. Remove one.")
            given[0] = settings.process_variance / ratio
        if ratio:  # the first index's variance then sets the process variance, even with no values
            is_blank[0] = False
        measurement = Vector([*map(variance, names, (0.15 * levels) ** 2, given, is_blank)])
        if not ratio and settings.process_variance != 0:
            process = variance("process_variance", (0.2 * recruits) ** 2, settings.process_variance)

    padded = np.vstack([np.full(len(levels), np.nan), indices])  # from the year before the data
    relative = relative_variances(data, is_scaled=not on_logs)
    observed: dict[Key, Observed] = {
        name: Observed(padded[:, [k]], (k + 2, name), positive=on_logs)
        for k, name in enumerate(data.index_names)
    }
    reported, earlier, step_sd = np.append(0, catch), np.append([0, 0], catch[:-1]), None
    if settings.exploitation == "random-walk":
        # The walk starts afresh in the first year, and after a year with no catch.
        steps = np.where(reported * earlier > 0, reported, np.nan)[:, None]
        observed[CATCH] = Observed(steps, (1, "catch"), positive=True)
        step_sd = replace(EXPLOITATION_SD, fixed=not np.isfinite(steps).any())
    return DelayDifferenceModel(
        **shared_parts(settings, data),
        data={
            "reported_catch": reported,
            "earlier_catch": earlier,
            "relative_variance": np.vstack([relative[0], relative]),
            "unit": np.full(len(padded), catch.mean()),
        },
        observed=observed,
        initial_f=settings.initial_f,
        least_squares=not is_kalman,
        on_logs=on_logs,
        cv_ratio_prior=ratio_prior(settings, [process, measurement.entries[0]]),
        correlated_errors=settings.correlated_errors,
        variance_ratio=ratio,
        biomasses=State(
            2 if settings.recruitment == "constant" else (settings.recruitment_age or 1) + 1,
            amount=True,
            skewed=True,
        ),
        deviation=State(),
        expected_recruits=State(),
        earlier_survival=State(),
        initial_biomass=scale("initial_biomass", biomass),
        recruits=None if settings.virgin else scale("mean_recruitment", recruits),
        catchability=catchability,
        recruit_variance=process,
        measurement_variance=measurement,
        exploitation_sd=step_sd,
    )


def with_defaults(model: DelayDifference, data: CatchSeries) -> DelayDifference:
    """The form that the settings ask for, and any weights read in."""
    if unknown_names := set(model.recruitment_indices) - {*data.index_names, *data.excluded}:
        raise unknown("index in recruitment_indices", min(unknown_names), data.index_names)
    usual = "input" if model._form() == "normal" and model._asks_for_the_paper() else "random-walk"
    chosen: dict[str, Any] = {"errors": model._form(), "exploitation": model.exploitation or usual}
    if chosen["errors"] == "lognormal" and "initial_f" in model._chosen() and not model.initial_f:
        chosen["virgin"] = True  # left out, it would be estimated
    if model.weight_at_age is None:
        return replace(model, **chosen, recruitment_age=model.recruitment_age or 1)
    ages, weights = read_weights(model.weight_at_age)
    rows = tuple(zip(ages.tolist(), weights.tolist(), strict=True))
    age = model.recruitment_age or max(int(ages.min()), 1)
    table = InlineTable(("age", "weight"), rows)
    return replace(model, **chosen, weight_at_age=table, recruitment_age=age)


def shared_parts(settings: DelayDifference, data: CatchSeries) -> dict[str, Any]:
    """The attributes that both forms state alike."""
    life = life_of(settings)
    least_factor = 1.01 * np.log(max(life.rho, 1)) / life.natural  # or growth would outrun death
    survival_sd: Parameter | None = None
    if settings.survival_error:
        survival_sd = Parameter(
            "survival_sd",
            0.1,
            lower=0.01,
            upper=2.0,
            prior=_SURVIVAL_PRIOR,
            edge="lower",
            may_vanish=True,
        )
    return {
        "times": np.append(data.years[0] - 1, data.years),
        "index_names": data.index_names,
        "recruitment_indices": settings.recruitment_indices,
        "given_life": life,
        "curve_name": settings.recruitment,
        "steepness": _steepness(settings),
        "survival_sd": survival_sd,
        "mortality_factor": mortality_factor(settings, least_factor),
    }


def catches(data: CatchSeries) -> Array:
    """The catch by year, with 0 in any years after the last catch."""
    catch = np.nan_to_num(data.catch.values[:, 0])
    if not catch.any():
        raise InputError("every catch is zero, so nothing sets the scale of the biomass.")
    return catch


def life_of(settings: DelayDifference) -> Life:
    """Natural mortality and growth: as set, or from the weights, or as assumed."""
    natural = settings.natural_mortality or ASSUMED_MORTALITY
    rho, omega = ASSUMED_RHO if settings.rho is None else settings.rho, settings.omega or 0.0
    if settings.weight_at_age is not None:
        rho, omega = brody_growth(
            *read_weights(settings.weight_at_age), settings.recruitment_age or 1
        )
    return require_steady(Life(natural, rho, omega))


def require_steady(life: Life) -> Life:
    if life.rho * np.exp(-life.natural) >= 1:
        raise InputError(
            f"with rho {life.rho:.3g} and natural_mortality {life.natural:g}, growth outruns death "
            "and an unfished stock grows without limit. rho must be below "
            f"{np.exp(life.natural):.3g}."
        )
    return life


def by_index(
    key: str, value: float | Mapping[str, float] | None, data: CatchSeries
) -> tuple[list[str], list[float | None]]:
    """For each index, the name of its parameter of this kind, and the setting's value for it."""
    indices = data.index_names
    names = [key] if len(indices) == 1 else [f"{key}[{name}]" for name in indices]
    if isinstance(value, Mapping):
        if unknown_names := set(value) - {*indices, *data.excluded}:
            raise InputError(f"setting {key}: {unknown('index', min(unknown_names), indices)}")
        return names, [value.get(name) for name in indices]
    if value is not None and len(indices) > 1:
        raise InputError(
            f"setting {key}: there are several indices, so say which has this value, as in "
            f'{key} = {{"{indices[0]}" = {value:g}}}.'
        )
    return names, [value] * len(indices)


def ratio_prior(settings: DelayDifference, variances: list[Any]) -> tuple[float, float] | None:
    """The setting cv_ratio_prior, if both `variances` are free and no setting names them."""
    named = {*settings.fixed, *settings.priors, *settings.bounds}
    is_free = all(
        isinstance(v, Parameter) and not v.fixed and v.name not in named for v in variances
    )
    return settings.cv_ratio_prior if is_free and settings.cv_ratio_prior != "none" else None


def _steepness(settings: DelayDifference) -> Parameter | None:
    if settings.recruitment == "constant":
        return None
    known, highest = settings.steepness, 1.0 if settings.recruitment == "beverton-holt" else 20.0
    scale = Logit(0.2, max(highest, 1.01 * (known or 0)))
    remedy = "Set steepness."
    return Parameter(
        "steepness", known or 0.75, scale, bool(known), edge="upper", remedy=remedy, information=1
    )


def relative_variances(data: CatchSeries, *, is_scaled: bool) -> Array:
    """Each observation's squared CV; if `is_scaled`, over the mean of its index's."""
    squares = data.cv.values**2
    given = np.isfinite(squares)
    mean = np.nansum(squares, axis=0) / np.maximum(given.sum(axis=0), 1)
    mean = np.where(given.any(axis=0), mean, 1.0)
    squares = np.where(given, squares, mean)
    return np.asarray(squares / mean if is_scaled else squares)
