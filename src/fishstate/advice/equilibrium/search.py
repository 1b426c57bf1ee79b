"""Long simulations over a range of F, and where their curves peak or cross Blim."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.signal import savgol_filter

from fishstate.advice.equilibrium.recruitment import (
    autoregressive,
    fitted_curves,
    resampled_counts,
    stock_recruit_pairs,
)
from fishstate.advice.equilibrium.settings import EquilibriumSettings
from fishstate.advice.equilibrium.simulation import LongRun, schedules
from fishstate.advice.equilibrium.years import drawn_years
from fishstate.data.stock import Stock
from fishstate.inference.symbolic import Array
from fishstate.models.fish.biology import HIGHEST_F
from fishstate.models.fish.fishery import AgeStructured
from fishstate.models.forecasting.outlook import Outlook
from fishstate.models.forecasting.population import Future
from fishstate.models.running.run import engine_of
from fishstate.progress import track
from fishstate.results.fit import Fit

_SCAN = np.append(0, np.geomspace(0.02, HIGHEST_F, 15))
_BATCH = 25_000
"""Ages times replicates times values of F that are simulated at once."""


class Search:
    """One set of random numbers, on which every F is simulated.

    Attributes:
        pairs: The spawners and recruits to which the curves of recruitment are fitted.
        curves: By the name of a kind of run, its results at each F that has been simulated.
    """

    def __init__(self, fit: Fit, settings: EquilibriumSettings, rng: np.random.Generator) -> None:
        assert isinstance(fit.data, Stock)
        self.settings, self.years = settings, drawn_years(fit, settings)
        self.pairs = pairs = stock_recruit_pairs(fit, settings.recruitment_years)
        biology, selectivity = self.years
        outlook = Outlook(biology, since=min(biology[0], selectivity[0]))
        engine, no_noise = engine_of(fit), Future(rng, noise=False)
        stock = engine.population(fit, engine.span(fit).recent_years(1), 1, no_noise, outlook)
        model = stock.model
        assert isinstance(model, AgeStructured)
        shape = settings.years, settings.replicates
        self._counts = resampled_counts(len(pairs), settings.replicates, rng)
        recruitment = fitted_curves(pairs, self._counts, settings.curves, settings.autocorrelation)
        self._noise, rho = rng.standard_normal(shape), settings.advice_autocorrelation
        # u(t) = ρ u(t − 1) + σ z has the stationary sd σ / √(1 − ρ²).
        stationary_sd = settings.advice_sd / np.sqrt(1 - rho**2)
        errors = stationary_sd * autoregressive(rng.standard_normal(shape), rho)
        self.run = LongRun(
            life=schedules(model, {year: stock.history[year] for year in biology}),
            fishery=schedules(model, {year: stock.history[year] for year in selectivity}),
            life_years=rng.integers(len(biology), size=shape),
            fishery_years=rng.integers(len(selectivity), size=shape),
            recruitment=recruitment,
            deviations=recruitment.factors(self._noise),
            errors=np.exp(errors),
            mean_recruitment=float(pairs["recruitment"].mean()),
            lag=int(fit.data.ages[0]),
            plus_group=model.plus_group,
        )
        self.curves: dict[str, pd.DataFrame] = {}

    def yield_curve(self) -> "pd.Series[float]":
        """Median landings on a fine grid of F, smoothed about their peak."""
        coarse = self._simulated("constant", self.run, _SCAN)["landings"]
        near = np.flatnonzero(coarse >= 0.95 * coarse.max())
        ends = coarse.index[[max(near[0] - 1, 0), min(near[-1] + 1, len(coarse) - 1)]]
        rates = np.geomspace(*np.maximum(ends, _SCAN[1] / 4), 15)  # type: ignore[call-overload]
        landings = self._simulated("constant", self.run, rates)["landings"]
        grid = np.linspace(0, landings.index[-1], 20_001)
        if not np.isin(rates, landings.index).all():  # the stock collapsed among them
            return pd.Series(_interpolant(landings)(grid), grid)
        smooth = pd.Series(savgol_filter(landings[rates], 9, 3), rates)
        is_outside = (landings.index < 0.999 * rates[0]) | (landings.index > 1.001 * rates[-1])
        curve = _interpolant(pd.concat([landings[is_outside], smooth]).sort_index())(grid)
        # That interpolant could peak only at a knot, so a spline takes over about the peak.
        is_near = (grid >= rates[0]) & (grid <= rates[-1])
        curve[is_near] = CubicSpline(rates, smooth)(grid[is_near])
        return pd.Series(curve, grid)

    def median_spawners(self, rate: float) -> float:
        return float(_interpolant(self.curves["constant"]["ssb"])(rate))

    def fifth_percentile_of_spawners(self, rate: float) -> float:
        """The 5th percentile of spawning biomass at this F, with no advice error."""
        exact = replace(self.run, errors=np.ones_like(self._noise))
        return float(np.quantile(exact.outcomes(np.array([rate]))["ssb"], 0.05))

    def fp05(self, limit: float, trigger: float) -> float:
        """The F at which 5% of years are below the `limit`, with advice error and ICES' rule."""
        return self._crossing("rule", self.run, "ssb_lower", limit, trigger)

    def flim(self, limit: float) -> float:
        """The F at which half of all years are below the `limit`, if recruitment breaks there."""
        curves = fitted_curves(
            self.pairs, self._counts, ["segmented"], self.settings.autocorrelation, limit
        )
        run = replace(
            self.run,
            recruitment=curves,
            deviations=curves.factors(self._noise),
            errors=np.ones_like(self._noise),
        )
        return self._crossing("break", run, "ssb", limit)

    def recruitment_curve(self) -> pd.DataFrame:
        """The median of recruitment over all replicates' curves, and the range that holds 90%."""
        spawners = np.linspace(0.005, 1.1, 60) * self.pairs["ssb"].max()
        medians = self.run.recruitment.median(spawners[:, None])
        drawn = medians[:, None] * self.run.deviations[-10:]
        lower, upper = np.quantile(drawn, [0.05, 0.95], axis=(1, 2))
        estimate = np.median(medians, axis=1)
        return pd.DataFrame({"ssb": spawners, "estimate": estimate, "lower": lower, "upper": upper})

    def _simulated(
        self, name: str, run: LongRun, rates: Array, trigger: float = 0.0
    ) -> pd.DataFrame:
        """Add these values of F to the curve of that name, and return all of it.

        They go from low to high, and stop once the stock has collapsed.
        """
        tables, limit = [], self.settings.limit_biomass or np.nan
        size = max(_BATCH // (len(run.life["natural"]) * self.settings.replicates), 1)
        batches = np.split(rates, range(size, len(rates), size))
        for batch in track(batches, "Simulating", len(batches)):
            outcomes = run.outcomes(batch, trigger)
            risk = np.mean(outcomes["ssb"] < limit, axis=1)
            columns = {"risk": np.where(np.isnan(limit), np.nan, risk)}
            for key in ("landings", "ssb"):
                low, middle, high = np.quantile(outcomes[key], [0.05, 0.5, 0.95], axis=1)
                columns |= {key: middle, f"{key}_lower": low, f"{key}_upper": high}
            columns |= {key: np.median(outcomes[key], axis=1) for key in ("catch", "recruitment")}
            tables.append(pd.DataFrame(columns, pd.Index(batch, name="f")))
            if columns["ssb"][-1] < 0.05 * np.fmin(limit, self.pairs["ssb"].min()):
                break
        if name in self.curves:
            tables.append(self.curves[name])
        table = pd.concat(tables)
        self.curves[name] = table[~table.index.duplicated()].sort_index()
        return self.curves[name]

    def _crossing(
        self, name: str, run: LongRun, column: str, limit: float, trigger: float = 0.0
    ) -> float:
        """The F at which a percentile of spawning biomass falls to the limit.

        It is 0 if the stock is below that with no fishing, and NaN if it never gets there.
        """
        spawners = self._simulated(name, run, _SCAN[::2], trigger)[column]
        if not (spawners < limit).any() and spawners.index[-1] < HIGHEST_F:
            spawners = self._simulated(name, run, np.array([HIGHEST_F]), trigger)[column]
        if spawners.iloc[0] < limit:
            return 0.0
        if not (spawners < limit).any():
            return np.nan
        for _ in range(2):
            low, high = _bracket(spawners, limit).index
            spawners = self._simulated(name, run, np.linspace(low, high, 6)[1:-1], trigger)[column]
        pair = _bracket(spawners, limit)
        return float(np.interp(limit, pair.to_numpy()[::-1], pair.index[::-1]))


def _bracket(spawners: "pd.Series[float]", limit: float) -> "pd.Series[float]":
    """The first value below the limit, and the one before it."""
    first = int((spawners < limit).to_numpy().argmax())
    return spawners.iloc[first - 1 : first + 1]


def _interpolant(values: "pd.Series[float]") -> Any:
    return PchipInterpolator(values.index.to_numpy(), values.to_numpy())
