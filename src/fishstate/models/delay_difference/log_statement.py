"""The log form for given settings and data, with starting values from the data."""

from dataclasses import dataclass, replace

import numpy as np

from fishstate.data.series import CatchSeries
from fishstate.inference.parameters import Logit, Parameter
from fishstate.inference.symbolic import Array
from fishstate.modelling.dynamics import Key, Observed, State, Vector
from fishstate.models.delay_difference.equations import Life
from fishstate.models.delay_difference.log_equations import LogModel, usual_shift
from fishstate.models.delay_difference.settings import DelayDifference
from fishstate.models.delay_difference.statement import (
    EXPLOITATION_SD,
    SCALE_REMEDY,
    by_index,
    catches,
    life_of,
    ratio_prior,
    relative_variances,
    require_steady,
    shared_parts,
)
from fishstate.models.fish import biology
from fishstate.models.settings import MORTALITY_FACTOR

_EARLIER_SHARE = Parameter(
    "initial_f_share",
    0.5,
    Logit(0.0, 2.0),
    prior=(0.4, 1.5),
    remedy="Set virgin or initial_f.",
    information=1.0,
)
"""Its prior says that most fisheries were growing when their records began."""
SD_OF_EXACT, _CATCH_SD, _INITIAL_SD = 0.01, 0.02, 0.15
_RECRUITMENT_PRIOR = 0.7, 0.7
"""The median of recruitment_sd, and the sd of its log."""
_REOPENING_SD = 2.0
"""Added to the sd of the step in log F when fishing resumes after a year with no catch."""


@dataclass(eq=False, kw_only=True)
class StatedLogModel(LogModel):
    outside_equations = ("rough_states",)

    rough_states: Array

    def initial_states(self) -> Array:
        return self.rough_states


def state_log_model(settings: DelayDifference, data: CatchSeries) -> StatedLogModel:
    life, catch, indices = life_of(settings), catches(data), data.indices.values
    life = life._replace(natural=life.natural * settings.fixed.get(MORTALITY_FACTOR, 1.0))
    require_steady(life)
    biomass = _rough_biomass(settings, data, life)
    fishing = _rough_fishing(catch / biomass, life)
    per_recruit = float(life.biomass_per_recruit(fishing.mean()))
    recruits, survival = biomass / per_recruit, np.exp(-life.natural - fishing.mean())
    shift = 0.0 if settings.recruitment_indices else float(usual_shift(life.natural))
    survivors = survival / (1 - survival)
    weight = np.full(len(catch), (per_recruit - 1) / survivors)
    rough = recruits + shift * recruits.mean(), recruits * survivors, weight, fishing

    counts, catchabilities, sds = np.isfinite(indices).sum(axis=0).tolist(), [], []
    names, known = by_index("catchability", settings.catchability, data)
    for k, sd_name in enumerate(by_index("index_sd", None, data)[0]):
        level = recruits if data.index_names[k] in settings.recruitment_indices else biomass
        start = known[k] or (float(np.nanmedian(indices[:, k] / level)) if counts[k] else 1.0)
        is_fixed, information = bool(known[k]) or not counts[k], 1 + 10 * counts[k]
        item = Parameter(names[k], start, fixed=is_fixed, remedy=SCALE_REMEDY)
        catchabilities.append(replace(item, information=information))
        # One or two values, less their catchability, cannot show their own error.
        sds.append(replace(_sd(sd_name, 0.25), fixed=counts[k] < 3))
    recruitment_sd = replace(_sd("recruitment_sd", 0.5), prior=_RECRUITMENT_PRIOR)
    tables = _tables(settings, data)
    stated = StatedLogModel(
        **shared_parts(settings, data),
        data=tables,
        observed=_observed(data),
        cv_ratio_prior=ratio_prior(settings, [recruitment_sd, sds[0]]),
        recruitment_age=settings.recruitment_age or 1,
        shifted_recruits=State(positive=True),
        survivors=State(positive=True),
        survivors_weight=State(positive=True),
        fishing=State(positive=True),
        mean_recruitment=Parameter(
            "mean_recruitment", float(recruits.mean()), remedy=SCALE_REMEDY, information=50
        ),
        catchability=Vector(catchabilities),
        recruitment_sd=recruitment_sd,
        index_sd=Vector(sds),
        exploitation_sd=replace(EXPLOITATION_SD, fixed=bool((catch > 0).sum() < 2)),
        catch_sd=replace(_sd("catch_sd", _CATCH_SD), fixed=True),
        initial_sd=replace(
            _sd("initial_sd", SD_OF_EXACT if settings.virgin else _INITIAL_SD), fixed=True
        ),
        initial_f_share=_EARLIER_SHARE if tables["is_walking"][0] else 0.0,
        rough_states=np.log(_with_year_before(np.column_stack(rough))),
    )
    stated.sd_of_exact = SD_OF_EXACT
    return stated


def _sd(name: str, start: float) -> Parameter:
    return Parameter(name, start, lower=0.01, upper=5.0, edge="lower")


def _with_year_before(table: Array) -> Array:
    return np.concatenate([table[:1], table])


def _observed(data: CatchSeries) -> dict[Key, Observed]:
    columns = np.hstack([data.catch.values, data.indices.values])
    padded = np.vstack([np.full(columns.shape[1], np.nan), columns])
    return {
        name: Observed(padded[:, [k]], (k + 1, name), positive=True)
        for k, name in enumerate(("catch", *data.index_names))
    }


def _tables(settings: DelayDifference, data: CatchSeries) -> dict[Key, Array]:
    """The model's data by time, from the year before the first catch.

    The random walk of F starts afresh after a year with no catch.
    """
    is_open = data.catch.values[:, 0] != 0
    is_known = settings.virgin or settings.initial_f > 0 or not is_open[0]
    is_reopened = np.append([False, False], is_open[1:] & ~is_open[:-1])
    return {
        "is_walking": np.append(not is_known, is_open),
        "known_fishing": np.append(settings.initial_f, np.zeros(len(is_open))),
        "reopening_sd": np.where(is_reopened, _REOPENING_SD, 0.0),
        "relative_variance": _with_year_before(relative_variances(data, is_scaled=True)),
    }


def _rough_biomass(settings: DelayDifference, data: CatchSeries, life: Life) -> Array:
    """A guess at the biomass by year.

    It follows the index with the most values, at a size from which the mean catch is a usual F.
    """
    catch, indices, years = catches(data), data.indices.values, data.years
    is_biomass = [name not in settings.recruitment_indices for name in data.index_names]
    counts = np.where(is_biomass, np.isfinite(indices).sum(axis=0), 0)
    shape = np.ones(len(years))
    size = catch.mean() / float(biology.baranov_catch(1, 0.8 * life.natural + 0.05, life.natural))
    if counts.any():
        fullest = int(counts.argmax())
        index = indices[:, fullest]
        is_seen = np.isfinite(index)
        shape = np.exp(np.interp(years, years[is_seen], np.log(index[is_seen])))
        if known := by_index("catchability", settings.catchability, data)[1][fullest]:
            size = shape.mean() / known
    least = 1.3 * catch / float(biology.baranov_catch(1, biology.HIGHEST_F, life.natural))
    return np.asarray(np.maximum(size * shape / shape.mean(), least))


def _rough_fishing(shares: Array, life: Life) -> Array:
    """The F that takes these shares of the biomass. A year with no catch has the usual one."""
    usual = np.where(shares > 0, shares, np.median(shares[shares > 0]))
    return np.ravel(biology.fishing_for_catch(usual[None], 1.0, life.natural))
