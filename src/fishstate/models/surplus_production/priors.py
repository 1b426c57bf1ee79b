"""The guideline priors, and the further ones that ``assess`` tries if a fit is not accepted."""

from dataclasses import replace

from fishstate.data.series import CatchSeries
from fishstate.models.fitting.engine import Rung
from fishstate.models.surplus_production.grid import catches, observations
from fishstate.models.surplus_production.settings import SurplusProduction

GUIDELINE = {"biomass_sd": (0.1, 0.5), "shape": (2.0, 0.5)}
"""By quantity, the median and the sd of the log.

With no prior, biomass_sd is estimated too low, and the intervals are then too narrow.
"""
_TIGHTER = {"shape": (2.0, 0.1), "catch_sd": (0.1, 0.5), "growth_rate": (0.5, 1.0)}
_LIGHTLY_FISHED = 0.25
"""The first catches' share of the largest, under which a fishery is taken to have just begun."""


def with_prior_set(model: SurplusProduction) -> dict[str, tuple[float, float]]:
    """The user's priors, and those of the ``prior_set`` for what is estimated and has none."""
    if model.prior_set != "guideline":
        return dict(model.priors)
    settled = {*model.fixed, *model.no_priors}
    if model.shape_gamma_prior or model.peak_prior:
        settled.add("shape")
    return {name: prior for name, prior in GUIDELINE.items() if name not in settled} | dict(
        model.priors
    )


def ladder(model: SurplusProduction, data: CatchSeries) -> list[Rung]:
    """The priors to try in turn, each assuming more. There are none if the user chose priors."""
    chosen = (model.priors, model.no_priors, model.state_priors, model.shape_gamma_prior)
    if any(chosen) or model.peak_prior or model.prior_set == "spict":
        return []
    guideline = replace(model, prior_set="guideline")
    tighter = {name: prior for name, prior in _TIGHTER.items() if name not in model.fixed}
    rungs = [Rung(guideline, f"the guideline priors ({_listed(with_prior_set(guideline))})")]
    if tighter:
        rungs.append(Rung(replace(guideline, priors=tighter), f"also {_listed(tighter)}"))
    share = _first_catch_share(model, data)
    depletion = {"initial_depletion": (0.8 if share < _LIGHTLY_FISHED else 0.5, 0.5)}
    guess = (
        f"This fit GUESSES that the stock began at {depletion['initial_depletion'][0]:.0%} of its "
        f"carrying capacity, because the first catches are {share:.0%} of the largest. The status "
        "and the advice rest on that. Give initial_depletion a prior from the fishery's history."
    )
    last = replace(guideline, priors=tighter | depletion)
    fallback = Rung(model, "SPiCT's default priors alone", is_last_resort=True)
    return [*rungs, Rung(last, f"also {_listed(depletion)}", guess), fallback]


def _first_catch_share(model: SurplusProduction, data: CatchSeries) -> float:
    """The mean catch of the first three years, over the largest of any year."""
    yearly = catches(observations(data, model.index_timing)).groupby("year")["value"].sum()
    return float(yearly.head(3).mean() / yearly.max())


def _listed(priors: dict[str, tuple[float, float]]) -> str:
    return "; ".join(f"{name} {median:g} with sd {sd:g}" for name, (median, sd) in priors.items())
