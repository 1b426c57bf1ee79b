"""From a fit of an age model to Fmsy and the precautionary points."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishstate.advice.checks import extrapolation_checks, fit_checks
from fishstate.advice.equilibrium.definitions import Defined, stochastic_points
from fishstate.advice.equilibrium.recruitment import limit_candidates
from fishstate.advice.equilibrium.result import Equilibrium
from fishstate.advice.equilibrium.search import Search
from fishstate.advice.equilibrium.settings import EquilibriumSettings
from fishstate.advice.points.agreed import agreed_biomasses, agreed_points
from fishstate.advice.points.checks import point_checks
from fishstate.advice.points.record import Source, named_point
from fishstate.data.stock import Stock
from fishstate.errors import InputError, spans
from fishstate.models.running.run import from_estimates
from fishstate.results.checks import Check, unused_checks, warning
from fishstate.results.fit import Fit, fingerprint, label, require_fit
from fishstate.results.text import shown
from fishstate.settings import checked_seed


def equilibrium(fit: Fit, *, seed: int = 1, **settings: Any) -> Equilibrium:
    """Stochastic reference points. `settings` are those of ``fishstate equilibrium``."""
    require_fit(fit)
    given, seed = EquilibriumSettings(**settings), checked_seed(seed)
    if not isinstance(fit.data, Stock):
        raise InputError(
            f"the {fit.model} model has no ages. Its reference points come from advise."
        )
    remembered = agreed_biomasses(fit, {key: getattr(given, key) for key in settings})
    chosen = replace(given, **remembered)  # type: ignore[arg-type]
    unused = {key: why for key, why in chosen._unused().items() if key in given._set_but_unused()}
    checks = fit_checks(fit, force=chosen.force)
    with from_estimates(fit, "simulate"):
        search = Search(fit, chosen, np.random.default_rng(seed))
        points = stochastic_points(fit, search)
    rows = [(name, *point) for name, point in points.items()]
    table = pd.DataFrame(rows, columns=["name", "estimate", "basis"])
    curves = search.run.recruitment
    shares = {name: float(np.mean(curves.kind == k)) for k, name in enumerate(curves.names)}
    return Equilibrium(
        model="equilibrium",
        settings=chosen,
        seed=seed,
        checks=(*checks, *_checks(fit, chosen, points), *unused_checks(unused)),
        tables={
            "reference_points": table,
            "curves": pd.concat(search.curves, names=["run"]).reset_index(),
            "limit_candidates": limit_candidates(search.pairs),
            "pairs": search.pairs.reset_index(),
            "recruitment_curve": search.recruitment_curve(),
        },
        values={
            "subject": fit._title(),
            "fit": fingerprint(fit),
            "reference_points": table.set_index("name").to_dict("index"),
            "curve_shares": shares,
            "basis": _basis(search, shares, remembered),
            "labels": {
                name: label(fit, name) for name in ("ssb", "fbar", "recruitment", "landings")
            },
            "out_of_date": False,
        },
    )


def _basis(
    search: Search, shares: Mapping[str, float], remembered: Mapping[str, float]
) -> list[str]:
    biology, selectivity = search.years
    kinds = ", ".join(f"{name} in {share:.0%}" for name, share in shares.items())
    return [
        f"Biology is drawn from {spans(biology)}, and selectivity from {spans(selectivity)}.",
        f"Curves are fitted to the recruits of {spans(search.pairs.index)}: {kinds} of "
        f"{search.settings.replicates:,} replicates.",
        *(
            f"{key} is {shown(value)}, as the run remembers it."
            for key, value in remembered.items()
        ),
    ]


def _checks(
    fit: Fit, settings: EquilibriumSettings, points: Mapping[str, Defined]
) -> Iterator[Check]:
    if settings.limit_biomass is None:
        yield warning(
            "limit",
            "Blim is a judgement: choose one from the candidates and the stock-recruit plot, and "
            "run this again with limit_biomass. Until then Fmsy is not tested for risk.",
        )
    else:
        bpa = named_point("bpa", Source.DERIVED, points["bpa"].estimate, points["bpa"].basis)
        yield from point_checks(fit, agreed_points(vars(settings)) | {"bpa": bpa})
    if points["fp05"].estimate == 0:
        yield warning("limit", "Even with no fishing the risk of being below Blim is over 5%.")
    yield from extrapolation_checks(fit, points["bmsy"].estimate, "at Fmsy")
