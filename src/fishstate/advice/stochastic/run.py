"""From a fit of an age model to Fmsy and the precautionary points."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.signal import savgol_filter

from fishstate.advice.checks import fit_checks
from fishstate.advice.stochastic.recruitment import (
    autoregressive,
    fitted_curves,
    limit_candidates,
    resampled_counts,
    stock_recruit_pairs,
)
from fishstate.advice.stochastic.result import Equilibrium
from fishstate.advice.stochastic.settings import EquilibriumSettings
from fishstate.advice.stochastic.simulation import LongRun, schedules
from fishstate.advice.stochastic.years import drawn_years
from fishstate.data.stock import Stock
from fishstate.errors import InputError, spans
from fishstate.inference.symbolic import Array
from fishstate.models.biology import HIGHEST_F
from fishstate.models.outlook import Outlook
from fishstate.models.population import Future
from fishstate.models.running import engine_of, from_estimates
from fishstate.progress import track
from fishstate.results.checks import Check, warning
from fishstate.results.fit import Fit, fingerprint, label, last_years, require_fit
from fishstate.settings import checked_seed

_SCAN = np.append(0, np.geomspace(0.02, HIGHEST_F, 15))
_BATCH = 25_000
"""Ages times replicates times values of F that are simulated at once."""
_NEEDS_LIMIT = np.nan, "It needs limit_biomass."
_POINTS = (
    "fmsy",
    "fmsy_lower",
    "fmsy_upper",
    "fp05",
    "flim",
    "blim",
    "bpa",
    "btrigger",
    "fmsy_uncapped",
    "msy",
    "bmsy",
)


def equilibrium(fit: Fit, *, seed: int = 1, **settings: Any) -> Equilibrium:
    """Stochastic reference points. `settings` are those of ``fishstate equilibrium``."""
    require_fit(fit)
    chosen, seed = EquilibriumSettings(**settings), checked_seed(seed)
    if not isinstance(fit.data, Stock):
        raise InputError(
            f"the {fit.model} model has no ages. Its reference points come from advise."
        )
    checks = fit_checks(fit, force=chosen.force)
    with from_estimates(fit, "simulate"):
        search = _Search(fit, chosen, np.random.default_rng(seed))
        points = search.points()
    table = pd.DataFrame(
        [(name, *points[name]) for name in _POINTS], columns=["name", "estimate", "basis"]
    )
    kinds = search.run.recruitment
    shares = {name: float(np.mean(kinds.kind == k)) for k, name in enumerate(kinds.names)}
    basis = [
        f"Biology is drawn from {spans(search.life)}, and selectivity from {spans(search.fished)}.",
        f"Curves are fitted to the recruits of {spans(search.pairs.index)}: "
        + ", ".join(f"{name} in {share:.0%}" for name, share in shares.items())
        + f" of {chosen.replicates:,} replicates.",
    ]
    return Equilibrium(
        model="equilibrium",
        settings=chosen,
        seed=seed,
        checks=(*checks, *search.checks(points)),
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
            "basis": basis,
            "labels": {
                name: label(fit, name) for name in ("ssb", "fbar", "recruitment", "landings")
            },
        },
    )


class _Search:
    def __init__(self, fit: Fit, settings: EquilibriumSettings, rng: np.random.Generator) -> None:
        self.fit, self.settings = fit, settings
        self.life, self.fished = drawn_years(fit, settings)
        self.pairs = pairs = stock_recruit_pairs(fit, settings.recruitment_years)
        outlook = Outlook(since=min(self.life[0], self.fished[0]))
        stock: Any = engine_of(fit).population(
            fit, last_years(fit, 1), 1, Future(rng, noise=False), outlook
        )
        shape = settings.years, settings.replicates
        self.counts = resampled_counts(len(pairs), shape[1], rng)
        recruitment = fitted_curves(pairs, self.counts, settings.curves, settings.autocorrelation)
        self.noise, rho = rng.standard_normal(shape), settings.advice_autocorrelation
        errors = (
            autoregressive(rng.standard_normal(shape), rho)
            * settings.advice_sd
            / np.sqrt(1 - rho**2)
        )
        self.run = LongRun(
            life=schedules(stock.model, [stock.history[year] for year in self.life]),
            fishery=schedules(stock.model, [stock.history[year] for year in self.fished]),
            life_years=rng.integers(len(self.life), size=shape),
            fishery_years=rng.integers(len(self.fished), size=shape),
            recruitment=recruitment,
            deviations=recruitment.factors(self.noise),
            errors=np.exp(errors),
            mean_recruitment=float(pairs["recruitment"].mean()),
            lag=int(fit.data.ages[0]),  # type: ignore[union-attr]
            plus_group=stock.model.plus_group,
        )
        self.curves: dict[str, pd.DataFrame] = {}

    def _simulated(
        self, name: str, run: LongRun, rates: Array, trigger: float = 0.0
    ) -> pd.DataFrame:
        """Add these values of F to the table of that name, and return all of it.

        They go from low to high, and stop once the stock has collapsed.
        """
        rows, limit = [], self.settings.limit_biomass or np.nan
        size = max(_BATCH // (len(run.life["natural"]) * self.settings.replicates), 1)
        batches = np.split(rates, range(size, len(rates), size))
        for batch in track(batches, "Simulating", len(batches)):
            found = run.outcomes(batch, trigger)
            columns = {"risk": np.mean(found["ssb"] < limit, axis=1) + 0 * limit}
            for key in ("landings", "ssb"):
                low, middle, high = np.quantile(found[key], [0.05, 0.5, 0.95], axis=1)
                columns |= {key: middle, f"{key}_lower": low, f"{key}_upper": high}
            columns |= {key: np.median(found[key], axis=1) for key in ("catch", "recruitment")}
            rows.append(pd.DataFrame(columns, pd.Index(batch, name="f")))
            if columns["ssb"][-1] < 0.05 * np.fmin(limit, self.pairs["ssb"].min()):
                break
        table = pd.concat([*rows, self.curves[name]] if name in self.curves else rows)
        self.curves[name] = table = table[~table.index.duplicated()].sort_index()
        return table

    def _crossing(self, name: str, run: LongRun, column: str, trigger: float = 0.0) -> float:
        """The F at which a percentile of spawning biomass falls to the limit."""
        rates, limit = _SCAN[::2], self.settings.limit_biomass
        for _ in range(3):
            spawners = self._simulated(name, run, rates, trigger)[column]
            if (
                not (is_below := (spawners < limit).to_numpy()).any()
                and spawners.index[-1] < HIGHEST_F
            ):
                rates = np.array([HIGHEST_F])
                continue
            if is_below[0] or not is_below.any():
                return 0.0 if is_below[0] else np.nan
            pair = spawners.iloc[is_below.argmax() - 1 : is_below.argmax() + 1]
            rates = np.linspace(*pair.index, 6)[1:-1]  # type: ignore[call-overload]
        return (
            float(np.interp(limit or 0, pair.to_numpy()[::-1], pair.index[::-1]))
            if is_below.any()
            else np.nan
        )

    def _yield_curve(self) -> "pd.Series[float]":
        """Median landings on a fine grid of F, smoothed about their peak."""
        coarse = self._simulated("constant", self.run, _SCAN)["landings"]
        near = np.flatnonzero(coarse >= 0.95 * coarse.max())
        ends = coarse.index[[max(near[0] - 1, 0), min(near[-1] + 1, len(coarse) - 1)]]
        rates = np.geomspace(*np.maximum(ends, _SCAN[1] / 4), 15)  # type: ignore[call-overload]
        fine = self._simulated("constant", self.run, rates)["landings"]
        smooth = fine.copy()
        if np.isin(rates, fine.index).all():
            smooth = fine[(fine.index < 0.999 * rates[0]) | (fine.index > 1.001 * rates[-1])]
            smooth = pd.concat(
                [smooth, pd.Series(savgol_filter(fine[rates], 9, 3), rates)]
            ).sort_index()
        grid = np.linspace(0, smooth.index[-1], 20_001)
        found, is_near = _interpolant(smooth)(grid), (grid >= rates[0]) & (grid <= rates[-1])
        if np.isin(rates, smooth.index).all():  # that interpolant could peak only at a knot
            found[is_near] = CubicSpline(rates, smooth[rates])(grid[is_near])
        return pd.Series(found, grid)

    def points(self) -> dict[str, tuple[float, str]]:
        settings, limit, landings = self.settings, self.settings.limit_biomass, self._yield_curve()
        peak = float(landings.index[int(landings.argmax())])
        points = dict.fromkeys(_POINTS, _NEEDS_LIMIT)
        points["fmsy_uncapped"] = (
            peak,
            "The peak of median landings, with advice error and no rule.",
        )
        cap = np.nan
        if limit:
            points |= self._biomass_points(limit, peak)
            cap = self._crossing("rule", self.run, "ssb_lower", points["btrigger"][0])
            points["fp05"] = (
                cap,
                "A 5% risk of being below Blim, with advice error and the rule. It is Fpa.",
            )
            held = fitted_curves(
                self.pairs, self.counts, ["segmented"], settings.autocorrelation, limit
            )
            run = replace(
                self.run,
                recruitment=held,
                deviations=held.factors(self.noise),
                errors=1 + 0 * self.noise,
            )
            points["flim"] = (
                self._crossing("break", run, "ssb"),
                "An even chance of being below Blim, on a curve that breaks there.",
            )
        rate = float(np.fmin(peak, cap))
        if not 0 < peak < 0.999 * HIGHEST_F or not landings.max() > 0:
            points["fmsy_uncapped"] = np.nan, f"Landings have no peak up to F = {HIGHEST_F:g}."
        if not rate < peak and np.isnan(points["fmsy_uncapped"][0]):
            return points | dict.fromkeys(
                ("fmsy", "fmsy_lower", "fmsy_upper", "msy", "bmsy"), points["fmsy_uncapped"]
            )
        most = float(np.interp(rate, landings.index, landings))
        near = landings.index[landings >= 0.95 * most]
        capped = " Capped at Fp05."
        points["fmsy"] = rate, "The peak of median landings." + capped * (rate < peak)
        points["fmsy_lower"] = float(near[0]), "The lowest F with 95% of the landings at Fmsy."
        points["fmsy_upper"] = (
            float(np.fmin(near[-1], cap)),
            "The highest such F." + capped * bool(cap < near[-1]),
        )
        points["msy"] = most, "Median landings at Fmsy."
        points["bmsy"] = (
            float(_interpolant(self.curves["constant"]["ssb"])(rate)),
            "Median spawning biomass at Fmsy.",
        )
        for name in ("fp05", "flim") if limit else ():
            if np.isnan(points[name][0]):
                points[name] = np.nan, f"The risk stays lower than that up to F = {HIGHEST_F:g}."
        return points

    def _biomass_points(self, limit: float, fmsy: float) -> dict[str, tuple[float, str]]:
        last = self.fit.series["ssb"].iloc[-1]
        sd = own = last["se"] / last["estimate"]
        if self.settings.biomass_sd is not None or not own >= 0.1:
            sd = 0.2 if self.settings.biomass_sd is None else self.settings.biomass_sd
        margin = float(np.exp(1.645 * sd))
        points = {
            "blim": (limit, "As set."),
            "bpa": (limit * margin, f"Blim × exp(1.645 × {sd:.3g})."),
        }
        points["btrigger"] = limit * margin, "Bpa."
        recent = self.fit.series["fbar"]["estimate"][list(last_years(self.fit, 5))]
        if self.settings.trigger_biomass:
            points["btrigger"] = self.settings.trigger_biomass, "As set."
        elif (recent <= fmsy).all():
            spawners = replace(self.run, errors=1 + 0 * self.noise).outcomes(np.array([fmsy]))[
                "ssb"
            ]
            if (
                low := min(np.quantile(spawners, 0.05), last["estimate"] / margin)
            ) > limit * margin:
                points["btrigger"] = (
                    float(low),
                    "The 5th percentile of spawning biomass at Fmsy, or that of today's if lower.",
                )
        return points

    def recruitment_curve(self) -> pd.DataFrame:
        """The median of recruitment over all replicates' curves, and the range that holds 90%."""
        spawners, own = np.linspace(0.005, 1.1, 60) * self.pairs["ssb"].max(), self.run.recruitment
        medians = own.median(spawners[:, None])
        lower, upper = np.quantile(
            medians[:, None] * self.run.deviations[-10:], [0.05, 0.95], axis=(1, 2)
        )
        return pd.DataFrame(
            {
                "ssb": spawners,
                "estimate": np.median(medians, axis=1),
                "lower": lower,
                "upper": upper,
            }
        )

    def checks(self, points: dict[str, tuple[float, str]]) -> Iterator[Check]:
        if self.settings.limit_biomass is None:
            yield warning(
                "limit",
                "Blim is a judgement: choose one from the candidates and the stock-recruit plot, "
                "and run this again with limit_biomass. Until then Fmsy is not tested for risk.",
            )
        if points["fp05"][0] == 0:
            yield warning("limit", "Even with no fishing the risk of being below Blim is over 5%.")
        if (ratio := points["bmsy"][0] / self.pairs["ssb"].max()) > 2:
            yield warning(
                "extrapolation",
                f"Spawning biomass at Fmsy is {ratio:.1f} times the largest seen, where the curve "
                f"has no data. If recruitment has changed, set recruitment_years.",
            )


def _interpolant(values: "pd.Series[float]") -> Any:
    return PchipInterpolator(values.index.to_numpy(), values.to_numpy())
