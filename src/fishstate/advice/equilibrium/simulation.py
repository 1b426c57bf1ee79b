"""A stock under constant fishing, or ICES' rule, until its start no longer matters."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fishstate.advice.equilibrium.recruitment import Recruitment
from fishstate.inference.symbolic import Array, Value
from fishstate.modelling.dynamics import Step
from fishstate.models.fish import biology
from fishstate.models.fish.fishery import AgeStructured
from fishstate.models.forecasting.outlook import TABLES, past_biology


def schedules(model: AgeStructured, steps: Mapping[int, Step]) -> dict[str, Array]:
    """The biology and selectivity of these years, by age and year, with the fleets as one."""
    means = model.future_data(np.array(list(steps)) - model.times[0])
    tables = [name for name in TABLES if name in model.data]

    def mean(now: Step, by_fleet: Value, weights: Value = 1.0) -> Value:
        """The mean over fleets, weighted by each fleet's F times the `weights`."""
        weights = weights * now.fishing_by_fleet + 1e-100
        return model.over_fleets(weights * by_fleet) / model.over_fleets(weights)

    rows = []
    for year, step in steps.items():
        known = {name: past_biology(model, name, np.array([year]), means) for name in tables}
        now = step.copy().give({name: values.T[:, None] for name, values in known.items()})
        is_split = "landed_fraction" in model.data
        landed = now.landed_fraction if is_split else 1.0
        rows.append(
            {
                "natural": now.natural,
                "spawning_weights": now.stock_weights
                * now.maturity
                * biology.survival(0, now.natural, now.m_before_spawning),
                "f_before_spawning": mean(now, now.f_before_spawning),
                "catch_weights": mean(now, now.catch_weights),
                "landing_weights": mean(
                    now, now.landing_weights if is_split else now.catch_weights, landed
                ),
                "landed_fraction": mean(now, landed),
                "selectivity": now.fishing
                / np.maximum(now.fishing[model.fbar_rows].mean(axis=0), 1e-100),
            }
        )
    return {name: np.hstack([row[name][:, :, 0] for row in rows]) for name in rows[0]}


@dataclass(frozen=True)
class LongRun:
    """One long simulation. Its random numbers are drawn beforehand, and are the same for every F.

    Attributes:
        life, fishery: `schedules` of the years from which biology and selectivity are drawn.
        life_years, fishery_years: By year and replicate, the column of those that is drawn.
        deviations, errors: By year and replicate, what multiplies recruitment and F.
        lag: The age of recruits.
    """

    life: Mapping[str, Array]
    fishery: Mapping[str, Array]
    life_years: Value
    fishery_years: Value
    recruitment: Recruitment
    deviations: Array
    errors: Array
    mean_recruitment: float
    lag: int
    plus_group: bool

    def outcomes(self, fishing: Array, trigger: float = 0.0) -> dict[str, Array]:
        """For each F, the values in the last quarter of the years of all replicates."""
        # Single precision is ample for medians, and twice as quick.
        life, fishery = (
            {k: v.astype(np.float32) for k, v in tables.items()}
            for tables in (self.life, self.fishery)
        )
        intended, errors = fishing[:, None].astype(np.float32), self.errors.astype(np.float32)
        years, count = errors.shape
        mean_selectivity = fishery["selectivity"].mean(axis=1)[:, None, None]
        mean_natural = life["natural"].mean(axis=1)[:, None, None]
        per_recruit = biology.survivorship(
            biology.survival(mean_selectivity * intended, mean_natural), plus_group=self.plus_group
        )
        numbers = (self.mean_recruitment * per_recruit * np.ones(count)).astype(np.float32)
        is_fished_first, past = life["f_before_spawning"].any(), list[Array]()
        kept: dict[str, list[Array]] = {
            name: [] for name in ("ssb", "catch", "landings", "recruitment")
        }

        def taken(ssb: Array, year: int) -> Value:
            """The F under the rule, with its error."""
            return intended * errors[year] * (np.minimum(ssb / trigger, 1) if trigger else 1)

        for year in range(years):
            now = {
                name: table.take(self.life_years[year], 1)[:, None] for name, table in life.items()
            }
            pattern, landed = (
                fishery[name].take(self.fishery_years[year], 1)[:, None]
                for name in ("selectivity", "landed_fraction")
            )

            def spawners(
                rate: Value, now: Value = now, pattern: Array = pattern, numbers: Array = numbers
            ) -> Array:
                alive = np.exp(-now["f_before_spawning"] * pattern * rate) if is_fished_first else 1
                return np.asarray((numbers * (alive * now["spawning_weights"])).sum(axis=0))

            if year >= self.lag:
                parents = past[-self.lag] if self.lag else spawners(taken(spawners(intended), year))
                # A curve that never bends would let a stock grow past any number.
                recruits = self.recruitment.median(parents.astype(float)) * self.deviations[year]
                numbers[0] = self.mean_recruitment * np.clip(
                    recruits / self.mean_recruitment, 1e-9, 1e9
                )
            ssb = spawners(intended)
            rate = taken(ssb, year)
            past = [*past[-self.lag :], spawners(rate) if is_fished_first else ssb]
            rates = pattern * rate
            if year >= years - years // 4:
                caught = biology.baranov_catch(numbers, rates, now["natural"])
                kept["catch"].append((caught * now["catch_weights"]).sum(axis=0))
                kept["landings"].append((caught * (landed * now["landing_weights"])).sum(axis=0))
                kept["ssb"].append(past[-1])
                kept["recruitment"].append(numbers[0].copy())
            survivors = numbers * biology.survival(rates, now["natural"])
            numbers[1:] = biology.aged(survivors, np.add if self.plus_group else None)
        return {name: np.hstack(values).astype(float) for name, values in kept.items()}
