"""Pool one parameter across the fits of several stocks."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from fishstate.errors import InputError, NotConvergedError, listing, located
from fishstate.inference.parameters import LOG
from fishstate.models.settings import MORTALITY_FACTOR
from fishstate.parallel import completed
from fishstate.pooling.population import Population, Range
from fishstate.pooling.profile import Profile, profile_of
from fishstate.pooling.result import Pool
from fishstate.pooling.settings import PoolSettings
from fishstate.pooling.subject import Subject, subject_of
from fishstate.results.checks import SUPPORT, Check, failure, warning
from fishstate.results.fit import Fit, require_fit
from fishstate.results.tables import Z95

_FEW = 5
_FAR_M = 1.5
"""A stock that rules out any M within this factor of its given one may just fit badly."""


def pool(
    fits: Mapping[str, Fit] | Sequence[Fit],
    parameter: str | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Pool:
    """Treat one positive parameter as a random effect across stocks.

    `fits` are one for each stock, as a list or by name. Each is refitted about a dozen times, on
    `jobs` cores or at a Dask `scheduler`. ``values["prior"]`` is ready for the setting ``priors``.
    """
    settings, subjects = PoolSettings(parameter=parameter), {}
    if not settings.parameter:
        raise InputError(f"name the parameter to pool, such as sigma_r or {MORTALITY_FACTOR}.")
    for name, fit in _named(fits).items():
        with located(name):
            subjects[name] = subject_of(fit, settings.parameter)
    _require_comparable(subjects)
    tasks = [partial(profile_of, subject) for subject in subjects.values()]
    done = dict(completed(tasks, "Profiling stocks", jobs, scheduler))
    profiles = {name: done[k] for k, name in enumerate(subjects)}
    for name, profile in profiles.items():
        if len(profile.theta) < 3:
            raise NotConvergedError(
                f"{name} cannot be refitted at other values, so it has no profile: "
                f"{profile.failures[0]} Leave that stock out."
            )

    population, first = Population([*profiles.values()]), next(iter(subjects.values()))
    (mean, spread), alone = population.estimates(), population.alone()
    pooled, new = population.pooled()
    natural, names = first.scale.natural, {subject.name for subject in subjects.values()}
    pooled_name = first.name if len(names) == 1 else settings.parameter
    rows = [
        {
            "stock": name,
            **_columns("alone", [natural(x) for x in unpooled]),
            **_columns("pooled", [natural(x) for x in shared]),
            "biomass_alone": profile.biomass_at(unpooled.estimate),
            "biomass_pooled": profile.biomass_at(shared.estimate),
        }
        for (name, profile), unpooled, shared in zip(profiles.items(), alone, pooled, strict=True)
    ]
    points = [
        pd.DataFrame({"stock": name, "value": natural(profile.theta), "rise": profile.rise})
        for name, profile in profiles.items()
    ]
    by_stock = dict(zip(profiles, alone, strict=True))
    return Pool(
        model="pool",
        settings=settings,
        checks=(
            *_population_checks(mean, len(profiles)),
            *(_mortality_checks(by_stock) if pooled_name == MORTALITY_FACTOR else ()),
            *_profile_checks(profiles, by_stock),
        ),
        notes=tuple(_notes(subjects, settings.parameter)),
        tables={"rows": pd.DataFrame(rows), "profiles": pd.concat(points, ignore_index=True)},
        values={
            "parameter": pooled_name,
            "scale": "log" if first.scale == LOG else "logit",
            **_columns("median", [natural(x) for x in mean]),
            **_columns("log_sd", spread),
            "prior": {
                pooled_name: [float(natural(new.estimate)), (new.upper - new.lower) / (2 * Z95)]
            },
        },
    )


def _columns(name: str, values: Sequence[float]) -> dict[str, float]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), map(float, values), strict=True))


def _named(fits: Mapping[str, Fit] | Sequence[Fit]) -> dict[str, Fit]:
    if not isinstance(fits, Mapping | Sequence) or len(fits) < 2:
        raise InputError("pooling needs a list or dictionary of the fits of at least two stocks.")
    if isinstance(fits, Mapping):
        return {str(name): require_fit(fit) for name, fit in fits.items()}
    names = [require_fit(fit).data.name for fit in fits]
    if len(set(names)) < len(names) or not all(names):
        names = [f"{k}: {name or 'stock'}" for k, name in enumerate(names, start=1)]
    return dict(zip(names, fits, strict=True))


def _require_comparable(subjects: dict[str, Subject]) -> None:
    (first, one), *others = subjects.items()
    for name, subject in others:
        if subject.scale != one.scale:
            raise InputError(
                f"{subject.name} has other limits in {name} than in {first}, so it is not the same "
                "quantity. Fit both in the same form."
            )
    seen: dict[str, Subject] = {}
    for name, subject in subjects.items():
        for earlier in seen:
            if seen[earlier].data == subject.data:
                raise InputError(
                    f"{earlier} and {name} are fits of the same data, which would count twice. "
                    "Keep one."
                )
        seen[name] = subject


def _population_checks(mean: Range, stocks: int) -> Iterator[Check]:
    if np.isnan(mean.lower) and np.isnan(mean.upper):
        message = "Even together, these stocks say nothing of the parameter. Add some that do."
        yield failure("population", message)
    elif np.isnan(mean.lower) or np.isnan(mean.upper):
        side = "lower" if np.isnan(mean.lower) else "upper"
        message = (
            f"The stocks set no {side} limit on the median, so it and the prior depend on how far "
            "the profiles were taken. Add stocks, and do not use that prior."
        )
        yield warning("population", message)
    elif stocks < _FEW:
        message = (
            f"{stocks} stocks say little of the spread among stocks, and its estimate is too "
            "small on average. The pooled intervals and the prior allow for that, but rest on a "
            "half-normal prior on it with an sd of 1."
        )
        yield warning("population", message)
    else:
        yield Check("population", "pass", "The stocks set limits on the median.")


def _mortality_checks(alone: dict[str, Range]) -> Iterator[Check]:
    far = [
        f"{name} ({np.exp(unpooled.estimate):.2g} times)"
        for name, unpooled in alone.items()
        if unpooled.lower > np.log(_FAR_M) or unpooled.upper < -np.log(_FAR_M)
    ]
    if far:
        message = (
            f"Some stocks prefer an M far from the given one: {listing(far)}. That may be misfit, "
            "such as unreported catch or a domed selectivity, which pooling would spread to the "
            "others. Look at their diagnostics, and pool without them too."
        )
        yield warning("mortality", message)


def _profile_checks(profiles: dict[str, Profile], alone: dict[str, Range]) -> Iterator[Check]:
    is_open = {name: np.isnan(unpooled.lower + unpooled.upper) for name, unpooled in alone.items()}
    for name, profile in profiles.items():
        if profile.failures and (is_open[name] or profile.rise[[0, -1]].min() < 2 * SUPPORT):
            message = (
                f"The profile of {name} may be cut short, as {len(profile.failures)} refits "
                f"failed. The first was {profile.failures[0]}"
            )
            yield warning("profile", message)
    if rough := [name for name, profile in profiles.items() if profile.is_rough]:
        message = (
            f"The profile has more than one dip for {listing(rough)}. A refit may have found a "
            "false optimum: look at the figure, and run the diagnostic jitter."
        )
        yield warning("profile", message)
    if vague := [name for name in profiles if is_open[name]]:
        message = (
            f"Alone, the data set no limit on one side or both for {listing(vague)}. The estimate "
            "alone may then just be the end of the range that was tried."
        )
        yield Check("alone", "pass", message)


def _notes(subjects: dict[str, Subject], wanted: str) -> Iterator[str]:
    name = next(iter(subjects.values())).name
    if name == MORTALITY_FACTOR and wanted != name:
        yield f"M is pooled as {name}, which multiplies each stock's given M."
    if dropped := [stock for stock, subject in subjects.items() if subject.dropped]:
        yield f"The fixed value, bounds or prior of {name} are not used, in {listing(dropped)}."
    if sampled := [stock for stock, subject in subjects.items() if subject.start is None]:
        yield f"The profile is by the method laplace, in {listing(sampled)}."
    if len(models := dict.fromkeys(subject.model._name for subject in subjects.values())) > 1:
        yield f"The fits are of {listing(models)}. Check that {name} means the same in each."
