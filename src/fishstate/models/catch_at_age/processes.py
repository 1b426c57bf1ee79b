"""The parameters and data of recruitment, the first year, fishing, drift and survival."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.data.editing import catch_years
from fishstate.errors import InputError, located, spans
from fishstate.inference.parameters import Linear, Logit, Parameter
from fishstate.inference.symbolic import Array
from fishstate.modelling.dynamics import Vector
from fishstate.models.catch_at_age.parameters import HOLD, SCALE_REMEDY, STARTING_F, sigma_parameter
from fishstate.models.catch_at_age.selectivity import block_rows
from fishstate.models.catch_at_age.sources import Sources
from fishstate.models.fish.covariates import centred_covariates
from fishstate.settings import coerce


class Processes:
    """Each method gives attributes of the model, and adds what data they need to the sources'."""

    def __init__(self, sources: Sources) -> None:
        self.sources, self.settings, self.stock = sources, sources.settings, sources.stock
        self.years, self.data = sources.years, sources.data

    def recruitment(self) -> dict[str, Any]:
        settings, sd = self.settings, self._held_recruitment_sd()
        is_joint = settings.method in ("penalized", "likelihood")
        remedy = (
            "Use the method laplace." if is_joint else "Set sigma_r_prior, or hold it in fixed."
        )
        # The last year's is σ_R, since forecasts carry on from there.
        sigma = sigma_parameter(
            "sigma_r", 0.7 if sd is None else sd[-1], len(self.years), remedy, fixed=sd is not None
        )
        self.data["relative_sigma_r"] = np.ones(len(self.years)) if sd is None else sd / sd[-1]
        attributes: dict[str, Any] = {
            "sigma_r": replace(sigma, collapses=is_joint),
            "steepness": None,
            "effects": None,
        }
        if settings.recruitment != "constant":
            remedy = f"{HOLD}, give it a prior, or use constant recruitment."
            scale = Logit(0.2, 1.0 if settings.recruitment == "beverton-holt" else 20.0)
            attributes["steepness"] = Parameter(
                "steepness", 0.7, scale, edge="upper", remedy=remedy, information=1
            )
        effects, columns = [], []
        for name, values in centred_covariates(settings.covariates, self.years).items():
            if (gaps := self.years[np.isnan(values)]).size:
                self.sources.notes.append(
                    f"Covariate {name} is missing in {spans(gaps)}: its mean is used."
                )
            columns.append(np.nan_to_num(values))
            unit = Linear(2.0 ** -np.round(np.log2(columns[-1].std())))
            effects.append(Parameter(f"effect[{name}]", 0.0, unit, remedy="Remove this covariate."))
        if effects:
            self.data["covariates"] = np.column_stack(columns)
            attributes["effects"] = Vector(effects)
        return attributes

    def _held_recruitment_sd(self) -> Array | None:
        """σ_R by year, if the setting recruitment_cv holds it; otherwise None."""
        if (given := self.settings.recruitment_cv) is None:
            return None
        cv = np.full(len(self.years), 0.0 if given == "file" else given)
        if given == "file":
            with located("the data's defaults.recruitment_cv"):
                blocks = coerce(self.stock.defaults.get("recruitment_cv", {}), Mapping[str, float])
            if not blocks or not all(year.isdecimal() and x > 0 for year, x in blocks.items()):
                raise InputError(
                    "setting recruitment_cv: the data have none in use. Give a number."
                )
            by_year = {int(year): x for year, x in blocks.items()}
            for year, rows in block_rows(sorted(by_year), self.stock):
                cv[rows] = by_year[year]
        return np.asarray(np.sqrt(np.log1p(cv**2)))

    def first_year(self) -> dict[str, Any]:
        if self.settings.virgin:
            return {"initial_f": 0.0, "sigma_initial": None}
        sampled = self.years[self.sources.samples[0].size > 0]
        too_high = (
            "The first years have far fewer old fish than any steady fishing would leave. Free "
            "them from that equilibrium, by holding sigma_initial at 10 with the setting fixed."
        )
        if sampled.size and sampled[0] > self.years[0] + 2:
            too_high = (
                f"The catch has no ages before {sampled[0]}, so nothing shows how many old fish "
                f"there were in {self.years[0]}, and the fit does without them. Set first_year = "
                f"{sampled[0]}; or, if it was hardly fished before, hold initial_f at 0.01."
            )
        initial_f = Parameter(
            "initial_f",
            STARTING_F,
            # Deviations this wide leave no trace of the equilibrium that they are about.
            fixed=self.settings.fixed.get("sigma_initial", 1.0) > 5,
            upper=5.0,
            # A drifting selectivity can stand in for it, so it then needs a prior.
            prior=(STARTING_F, 1.5) if self.sources.drifts else None,
            edge="lower",
            remedy=f"{HOLD}, or start from an unfished stock with virgin.",
            at_lower="The first year looks unfished: consider the setting virgin.",
            at_upper=too_high,
        )
        return {
            "initial_f": initial_f,
            "sigma_initial": Parameter("sigma_initial", 1.0, fixed=True),
        }

    def fishing(self) -> dict[str, Any]:
        years, catch, form = self.years, self.sources.samples[0].total, self.settings.fishing
        past, is_idle = years <= catch_years(self.stock)[-1], catch == 0
        attributes: dict[str, Any] = {"sigma_f": None, "effort_catchability": None}
        if form == "exact-catch" and (gaps := years[np.isnan(catch) & past]).size:
            raise InputError(
                f"fishing exact-catch needs every year's catch, but {spans(gaps)} has none. "
                "Use random-walk, which estimates it."
            )
        if form != "exact-catch":
            # Maximised jointly with F, this would collapse as sigma_r can.
            is_joint = self.settings.method in ("penalized", "likelihood")
            attributes["sigma_f"] = sigma_parameter(
                "sigma_f", 0.5 if is_joint else 0.3, len(years), f"{HOLD}.", fixed=is_joint
            )
        if form == "effort":
            given = self.sources.fleets[0].annual.column("effort")
            effort = np.where(np.isnan(given) & ~past, given[past][-1], given)
            is_idle |= (effort == 0) & np.isnan(catch)
            if (gaps := years[~(effort > 0) & ~is_idle]).size:
                raise InputError(
                    f"fishing from effort needs an effort above 0 in {spans(gaps)}. Give it in the "
                    "column effort of the catch's annual table."
                )
            self.data["effort"] = np.where(effort > 0, effort, effort[effort > 0].mean())
            start = STARTING_F / float(np.median(given[given > 0]))
            attributes["effort_catchability"] = Parameter(
                "effort_catchability", start, remedy=SCALE_REMEDY
            )
        self.data |= {"reported_catch": np.nan_to_num(catch), "is_unreported": np.isnan(catch)}
        if len(self.sources.fleets) > 1:  # a fleet takes nothing before its first year
            totals = np.column_stack(
                [sample.total for sample in self.sources.samples[: len(self.sources.fleets)]]
            )
            is_reported = np.isfinite(totals)
            is_before_its_first = is_reported.cumsum(axis=0) == 0
            is_idle = (totals == 0) | (is_before_its_first & is_reported.any(axis=1, keepdims=True))
            names = [f"sigma_f[{gear.name}]" for gear in self.sources.gears]
            attributes["sigma_f"] = Vector(
                [replace(attributes["sigma_f"], name=name) for name in names]
            )
        self.data |= {"is_fished": ~is_idle, "landed_weights": self.sources.samples[0].weights}
        return attributes

    def drift_and_survival(self) -> dict[str, Any]:
        """The sds of the drift in selectivity and of the error in survival. Either may be zero."""
        attributes: dict[str, Any] = {"sigma_drift": None, "sigma_survival": None}
        remedies = {}
        if self.sources.drifts:
            remedies["sigma_drift"] = "Selectivity shows no drift: selectivity_drift can be off."
        if self.settings.survival_error:
            remedies["sigma_survival"] = "Survival shows no error: survival_error can be off."
        for name, remedy in remedies.items():
            item = sigma_parameter(name, 0.1, len(self.years), f"{HOLD}.")
            attributes[name] = replace(item, at_lower=remedy, may_vanish=True)
        return attributes
