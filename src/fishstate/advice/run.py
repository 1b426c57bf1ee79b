"""From a fit to reference points and a table of catch scenarios."""

from typing import Any

import numpy as np
import pandas as pd

from fishstate.advice.forecast import project
from fishstate.advice.reference import Point, curves, reference_points
from fishstate.advice.result import Advice
from fishstate.advice.settings import AdviceSettings, Scenario, parse_scenario
from fishstate.errors import InputError, NotConvergedError, spans
from fishstate.inference.symbolic import Array
from fishstate.models.biology import HIGHEST_F
from fishstate.models.population import Future, Population
from fishstate.models.running import engine_of, from_estimates
from fishstate.results.checks import Check, failure, warning
from fishstate.results.fit import Fit, fingerprint, key_series, label, require_fit
from fishstate.settings import checked_seed


def advise(fit: Fit, *, seed: int = 1, **settings: Any) -> Advice:
    """Reference points and catch scenarios. `settings` are those of ``fishstate advise``.

    Raises `NotConvergedError` for a fit that did not converge, unless ``force=True``.
    """
    require_fit(fit)
    chosen, seed = AdviceSettings(**settings), checked_seed(seed)
    checks = _fit_checks(fit, chosen)
    window, recruits = _window(fit, chosen), _past_recruits(fit, chosen)
    biomass = fit.series[key_series(fit)[0]]["estimate"]

    def future(stage: int) -> Future:
        # Every scenario meets the same chance events, so that they differ by their fishing alone.
        resampled = recruits if chosen.recruitment_years else None
        return Future(np.random.default_rng([seed, stage]), chosen.stochastic, resampled)

    def population(draws: int) -> Population:
        return engine_of(fit).population(fit, window, draws, future(0))

    limit = float(biomass.min()) if chosen.limit_biomass is None else chosen.limit_biomass
    with from_estimates(fit, "forecast"):
        uncertain, central = population(chosen.draws + 1), population(1)
        percentages = _percentages(chosen)
        points = reference_points(uncertain, percentages, float(recruits.mean()), biomass.max())
        between = [_resolved(chosen.intermediate, points)] if chosen.intermediate else []
        start = uncertain if chosen.stochastic else central
        forecasts = {
            scenario.name: project(
                start, between + [scenario] * (chosen.years + 1), chosen, limit, future(1)
            )
            for scenario in _scenarios(chosen, points)
        }
        per_recruit = curves(central, points)
        checks += _draw_checks(uncertain)
    year, first = start.year + len(between), next(iter(forecasts.values())).iloc[0]
    forecast = pd.concat(forecasts, names=["scenario"]).reset_index(0).reset_index(drop=True)
    point_table = pd.DataFrame(list(points.values()), pd.Index(list(points), name="name"))
    values = {
        "subject": fit._title(),
        "fit": fingerprint(fit),
        "advice_year": year,
        "window": [window[0], window[-1]],
        "recruitment": "resampled from {}-{}".format(*chosen.recruitment_years)
        if chosen.recruitment_years
        else "that of the fitted model",
        "limit_biomass": limit,
        "limit_source": "as set" if chosen.limit_biomass is not None else "the lowest estimated",
        "forecast_basis": f"medians of {chosen.draws:,} draws"
        if chosen.stochastic
        else "without noise",
        "intermediate": {
            "scenario": between[0].name,
            "year": start.year,
            "catch": first["catch"],
            "f": first["f"],
        }
        if between
        else None,
        "reference_points": {
            name: p._asdict() | {"reason": p.reason or None} for name, p in points.items()
        },
        "labels": _labels(fit),
    }
    return Advice(
        model="advise",
        settings=chosen,
        seed=seed,
        checks=(*checks, *_forecast_checks(forecast, points, central, biomass.max())),
        tables={
            "reference_points": point_table.reset_index(),
            "scenarios": _sheet(forecast, year),
            "forecast": forecast,
            "per_recruit": per_recruit,
            "history": _history(fit),
        },
        values=values,
    )


def _fit_checks(fit: Fit, settings: AdviceSettings) -> list[Check]:
    if fit.converged:
        return [warning("fit", f"From the fit: {message}") for message in fit.warnings]
    if not settings.force or not np.isfinite(fit.objective):
        forcing = ", or force it to get figures that are marked" * bool(np.isfinite(fit.objective))
        raise NotConvergedError(
            f"no advice is given from a fit that did not converge. {fit.warnings[0]} "
            f"Mend the fit{forcing}."
        )
    message = "FORCED from a fit that did not converge: the ranges may be far too narrow."
    return [failure("fit", f"{message} {fit.warnings[0]}")]


def _window(fit: Fit, settings: AdviceSettings) -> range:
    last = fit.values["last_catch_year"]
    if (first := last - settings.average_years + 1) < fit.data.years[0]:
        most = last - fit.data.years[0] + 1
        raise InputError(f"setting average_years: the fit has only {most} years with catch.")
    return range(first, last + 1)


def _past_recruits(fit: Fit, settings: AdviceSettings) -> Array:
    recruits = fit.series["recruitment"]["estimate"]
    first, last = settings.recruitment_years or (recruits.index[0], recruits.index[-1])
    if not recruits.index[0] <= first <= last <= recruits.index[-1]:
        raise InputError(
            f"setting recruitment_years: found {first} to {last}, but it must be a first and a "
            f"last year within {spans(recruits.index)}."
        )
    return np.asarray(recruits.loc[first:last], dtype=float)


def _percentages(settings: AdviceSettings) -> list[float]:
    """40, those that are set, and those that a scenario names."""
    texts = [*settings.scenarios, *filter(None, [settings.intermediate])]
    names = [str(s.value) for s in map(parse_scenario, texts) if isinstance(s.value, str)]
    named = [float(name[1:]) for name in names if name[1] in "123456789"]
    return sorted({40.0, *settings.spr_percentages, *named})


def _scenarios(settings: AdviceSettings, points: dict[str, Point]) -> list[Scenario]:
    defined = [name for name, point in points.items() if name[0] == "f" and point.estimate > 0]
    texts = list(settings.scenarios or ["no-fishing", "status-quo", *defined])
    if not settings.scenarios and settings.trigger_biomass and settings.limit_biomass is not None:
        texts += [f"rule={name}" for name in ("fmsy", "f40") if name in defined][:1]
    return [_resolved(text, points) for text in texts]


def _resolved(text: str, points: dict[str, Point]) -> Scenario:
    """The scenario with any reference point replaced by its estimate."""
    scenario = parse_scenario(text)
    if isinstance(name := scenario.value, str):
        point = points[name if name in points else f"f{float(name[1:]):g}"]
        if np.isnan(point.estimate):
            raise InputError(f"scenario {text}: {name} is undefined. {point.reason}")
        return scenario._replace(value=point.estimate)
    if scenario.kind in ("f", "rule") and float(scenario.value) > HIGHEST_F:
        raise InputError(f"scenario {text}: F can be at most {HIGHEST_F:g}.")
    return scenario


def _sheet(forecast: pd.DataFrame, year: int) -> pd.DataFrame:
    now, after = (forecast[forecast["year"] == y].reset_index(drop=True) for y in (year, year + 1))
    own = [
        "scenario",
        "year",
        "catch",
        "catch_lower",
        "catch_upper",
        "f",
        "f_lower",
        "f_upper",
        "ssb",
    ]
    later = {"ssb": "ssb_next", "ssb_lower": "ssb_next_lower", "ssb_upper": "ssb_next_upper"}
    following = after[[*later, "ssb_change", "probability_below_limit"]].rename(columns=later)
    return pd.concat([now[own], following, now["shortfall"]], axis=1)


def _history(fit: Fit) -> pd.DataFrame:
    biomass, fishing = key_series(fit)
    columns: dict[str, pd.Series[float]] = {}
    for key, name in {"ssb": biomass, "f": fishing}.items():
        series = fit.series[name].loc[: fit.values["last_catch_year"]]
        columns |= {key: series["estimate"]} | {f"{key}_{s}": series[s] for s in ("lower", "upper")}
    return pd.DataFrame(columns).reset_index()


def _labels(fit: Fit) -> dict[str, str]:
    biomass, fishing = key_series(fit)
    return {"ssb": label(fit, biomass), "f": label(fit, fishing), "catch": label(fit, "catch")}


def _draw_checks(stock: Population) -> list[Check]:
    """Warn where the draws are not centred on the estimate, as when a fit is far from normal."""
    spawners = stock.spawning_biomass(stock.recent_fishing)
    if abs(np.log(ratio := np.median(spawners[1:]) / spawners[0])) < 0.15:
        return []
    message = (
        f"The median of the draws of {stock.year}'s biomass is {ratio:.2f} times its estimate, so "
        "the fit's uncertainty is large or far from normal. Compare with stochastic = false."
    )
    return [warning("draws", message)]


def _forecast_checks(
    forecast: pd.DataFrame, points: dict[str, Point], central: Population, largest_biomass: float
) -> list[Check]:
    checks = []
    for name, rows in forecast[forecast["shortfall"] > 0].groupby("scenario", sort=False):
        message = (
            f"Under {name} the stock cannot supply the catch in {rows['shortfall'].iloc[0]:.1%} of "
            f"draws in {rows['year'].iloc[0]}, and at most {rows['shortfall'].max():.1%} in any "
            f"year. Those draws are fished at F = {HIGHEST_F:g}."
        )
        checks.append(warning("supply", message))
    if not np.isfinite(forecast[["catch", "f", "ssb"]]).all(axis=None):
        message = "Some forecasts are undefined: the fit is too uncertain, or the years too many."
        checks.append(failure("forecast", message))
    if np.isfinite(points["fmsy"].estimate):
        spawners = np.array([points["spr0"].estimate])
        high, low = (central.equilibrium_recruitment(spawners * share) for share in (1, 0.2))
        if high is not None and low is not None and np.isclose(low[0], high[0], rtol=1e-3):
            message = (
                "Recruitment does not fall with the stock in this model, so Fmsy is just Fmax and "
                "may be too high. Prefer f40 or f01."
            )
            checks.append(warning("fmsy", message))
    if (ratio := points["b0"].estimate / largest_biomass) > 10:
        message = f"Unfished biomass is {ratio:.0f} times the largest estimated"
        checks.append(
            warning("fmsy", f"{message}: MSY rests on extrapolating far beyond the data.")
        )
    return checks
