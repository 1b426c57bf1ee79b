"""From settings in words to the model: which state or parameter serves where, and its start."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fishstate.data import fleets as sources
from fishstate.data.editing import Data, catch_years
from fishstate.data.groups import Group, complete_groups, parse_groups, period_names
from fishstate.data.judging import closed_years
from fishstate.data.stock import Stock
from fishstate.data.summing import fleet_numbers, total_catch
from fishstate.errors import InputError, located, spans
from fishstate.inference.parameters import Logit, Parameter
from fishstate.inference.symbolic import Array
from fishstate.modelling.dynamics import Key, State, Varying, Vector, pairs
from fishstate.modelling.problem import Problem, by_time
from fishstate.modelling.simulation import History
from fishstate.models.fish.biology import Curve
from fishstate.models.fish.cohorts import cohort_analysis, without_gaps
from fishstate.models.fish.fishery import Fishery, biology_tables, fbar_rows
from fishstate.models.fish.mortality import mortality_factor
from fishstate.models.state_space.equations import Gear, StateSpaceModel
from fishstate.models.state_space.observing import Observing, seen_grounds
from fishstate.models.state_space.processes import YEARS_AHEAD, process_tables, stated_processes
from fishstate.models.state_space.settings import StateSpace, of_fleet
from fishstate.models.state_space.simulating import simulated_stock
from fishstate.models.state_space.start import Sharing

_SHIFTS = {"median": 0.0, "mean": -0.5, "mode": 1.0}


@dataclass(eq=False, kw_only=True)
class StatedModel(StateSpaceModel):
    """The model with its starting values.

    Attributes:
        reported_catch: By gear, year and age.
        rough_mortality, rough_biology: Guesses at natural mortality, and at the state `biology`.
    """

    outside_equations = (
        *("reported_catch", "summed_catch", "rough_mortality", "rough_biology", "sharing"),
    )

    reported_catch: Array
    summed_catch: Array
    rough_mortality: Array
    rough_biology: Array
    sharing: Sharing

    def initial_states(self) -> Array:
        numbers, fishing = cohort_analysis(self.summed_catch, self.rough_mortality)
        catches = np.array([without_gaps(own) for own in self.reported_catch])
        fishing = np.hstack([*(fishing * catches / catches.sum(axis=0))])
        shared = [np.equal(self.f_state, k) for k in range(self.log_fishing.size)]
        logs = np.column_stack([np.log(numbers), *(np.log(fishing[:, k]).mean(1) for k in shared)])
        others = np.zeros((len(self.times), self.log_grounds.size + self.gaps.size))
        return np.hstack([_extended(logs, len(self.times)), self.rough_biology, others])

    def initial_guess(self, problem: Problem[Fishery], states: Array) -> list[Parameter]:
        """Catchabilities and the like, and the stock-recruit curve, are fitted to the `states`."""
        numeric = problem.at_start
        now, gaps = numeric.steps(states), defaultdict[str, list[float]](list)
        for fleet, (key, law) in zip(self.fleets, pairs(numeric.model.observe(now)), strict=False):
            series = self.observed[key]
            ratios = series.values / np.exp(by_time(law.mean, len(states))[0])
            items = fleet.catchability.entries * (ratios.shape[1] if fleet.windows else 1)
            for item, own, seen in zip(items, ratios.T, series.seen.T, strict=True):
                gaps[getattr(item, "name", "")].extend(np.log(own[seen]))
        starts = {name: np.exp(np.median(own)) for name, own in gaps.items() if own}
        assessed = states[: len(self.summed_catch)]
        if self.curve:
            spawners = np.ravel(now.earlier(self.recruitment_age).ssb)[: len(assessed)]
            is_stick = self.curve.name == "hockey-stick"
            b = np.quantile(spawners, 0.3) if is_stick else 0.5 / spawners.mean()
            shape = Curve(self.curve.name, 0, b).log_recruits(spawners)
            starts |= {"recruitment_a": np.mean(assessed[:, 0] - shape), "recruitment_b": b}
        if "recruitment_level" in self.data:
            starts |= {p.name: assessed[:, 0].mean() for p in self.data["recruitment_level"].items}
        for gear in (gear for gear in self.gears if gear.form == "separable"):
            means = assessed[:, problem.columns["log_fishing"]][:, gear.states].mean(axis=0)
            levels = np.append(means[:-1] - means.mean(), means.mean()) * (
                1 - gear.rho.entries[0].start
            )
            starts |= {p.name: x for p, x in zip(gear.intercepts.entries, levels, strict=True)}
        bearing = self.sharing.bearing
        return [
            # A parameter that no observation bears on, as after a peel, stays where it is.
            item
            if item is self.mortality_factor
            else replace(
                item,
                start=float(starts.get(item.name, item.start)),
                fixed=not bearing[item.name],
                information=max(bearing[item.name] * item.information, 1.0),
            )
            for item in problem.parameters
        ]

    def simulated(self, data: Data, history: History) -> Data:
        assert isinstance(data, Stock)
        return simulated_stock(self, data, self.drawn_series(history))


def state_model(settings: StateSpace, stock: Stock) -> StatedModel:
    return _Builder(settings, stock).model()


def catch_fleets(settings: StateSpace, stock: Stock) -> dict[str, sources.Fleet]:
    """Those that have their own F, by the name that the settings use."""
    if settings.separate_fleets and len(stock.catch) > 1:
        return {fleet.name: fleet for fleet in stock.catch}
    return {"catch": total_catch(stock)}


class _Builder:
    def __init__(self, settings: StateSpace, stock: Stock) -> None:
        self.settings, self.stock, self.ages = settings, stock, stock.ages.tolist()
        self.catches, self.sharing = catch_fleets(settings, stock), Sharing(settings.shared)
        self.observing = Observing(settings, stock, self.sharing)
        self.data: dict[Key, Any] = self.observing.data
        self.data |= biology_tables(stock, by_fleet=len(self.catches) > 1)

    def model(self) -> StatedModel:
        settings, stock, observing = self.settings, self.stock, self.observing
        states = {name: self._f_states(name) for name in self.catches}
        groups = [(name, group) for name, own in states.items() for group in own]
        state_of = {(name, age): k for k, (name, g) in enumerate(groups) for age in g.members}
        rows = fbar_rows(settings.fbar_ages, stock)
        if not {age for _, age in state_of} & set(fbar := stock.ages[rows].tolist()):
            raise InputError(
                f"setting fbar_ages: ages {spans(fbar)} are not fished. Choose others."
            )
        ends = np.cumsum([0, *map(len, states.values())]).tolist()
        gears = [
            self._gear(n, own, slice(*ends[k : k + 2])) for k, (n, own) in enumerate(states.items())
        ]

        def catch(name: str, fleet: sources.Fleet, parts: list[str]) -> Any:
            ages = sorted({age for owner, age in state_of if owner in parts})
            return observing.catch(name, fleet, ages, sorted(map([*states].index, parts)))

        fleets = [catch(name, fleet, [name]) for name, fleet in self.catches.items()]
        fleets += map(observing.survey, stock.surveys)
        fleets += [catch(f.name, f, [*f.sum_of]) for f in stock.summed_catch if gears[1:]]
        fleets += [observing.totals()] if settings.catch_totals else []
        tag_rows = observing.tags(stock.tags) if stock.tags else []
        self._closures()
        self._scales([any((name, age) in state_of for name in states) for age in self.ages])
        if observing.gaps:
            self.data["is_spare"] = ~np.column_stack(observing.gaps)
        heavy = settings.n_heavy_tails
        if len(heavy) not in (0, 1, len(self.ages)):
            raise InputError(
                f"setting n_heavy_tails: give one share, or one each for ages {spans(self.ages)}."
            )
        centres = [_SHIFTS[centre] for centre in settings.process_centres]
        parts: dict[str, Any] = self._grounds() | self._recruitment() | self._biology()
        return StatedModel(
            data=self.data,
            observed=observing.observed,
            fbar_rows=rows,
            mortality_factor=mortality_factor(settings),
            plus_group=any(fleet.plus_group for fleet in fleets[: len(gears)]),
            fleet_names=tuple(states),
            log_recruits=State(),
            log_older=State(len(self.ages) - 1),
            log_fishing=State(len(groups)),
            gaps=State(len(observing.gaps)),
            f_state=[state_of.get((n, age), len(groups)) for n in states for age in self.ages],
            gears=gears,
            n_sd=self._n_sd(),
            recruitment_age=self.ages[0],
            shift=Vector([centres[0], *[centres[1]] * (len(self.ages) - 1)]),
            n_heavy=Vector(np.resize(heavy, len(self.ages)).tolist()) if any(heavy) else None,
            f_heavy=settings.f_heavy_tails or None,
            fleets=fleets,
            tag_rows=tag_rows,
            reported_catch=fleet_numbers(stock)
            if gears[1:]
            else self.catches["catch"].at_age.values[None],
            summed_catch=total_catch(stock).at_age.values,
            rough_mortality=stock.natural_mortality.values,
            sharing=self.sharing,
            **parts,
        )

    def _f_states(self, name: str) -> list[Group]:
        with located("setting f_states"):
            if not (states := parse_groups(of_fleet(self.settings.f_states, name, ()), self.ages)):
                raise InputError(
                    f"no group of {name} has any of the stock's ages, {spans(self.ages)}."
                )
        return states

    def _gear(self, name: str, states: list[Group], rows: slice) -> Gear:
        settings, one, years = self.settings, self.sharing.one, len(self.stock.years)
        form = of_fleet(settings.f_correlation, name, "distance") if states[1:] else "independent"
        owner, count = name * (len(self.catches) > 1), years * len(states)
        if form == "separable":
            if owner:
                raise InputError("setting f_correlation: separable is for one catch fleet.")
            sd, rho = (
                Vector([one(stem, count - years, "ages"), one(stem, years, "mean")])
                for stem in ("f_sd", "f_autocorrelation")
            )
            tags = [*(group.text for group in states[:-1]), "mean"]
            return Gear(
                name, rows, form, sd, rho, Vector([one("f_intercept", years, t) for t in tags])
            )
        # A state takes the variance of its youngest age.
        bearing = {group.members[0]: years / 2 for group in states}
        with located("setting f_variances"):
            groups = complete_groups(
                of_fleet(settings.f_variances, name, ("all",)), sorted(bearing)
            )
        sd = Vector(
            [*map(self.sharing.by_age("f_sd", owner, groups, bearing).__getitem__, bearing)]
        )
        if form == "independent":
            return Gear(name, rows, form, sd, None, None)
        # The range of the correlation is that over which its matrix is positive definite.
        scale = Logit(-1 / (len(states) - 1) if form == "equal" else -1.0, 1.0)
        return Gear(
            name, rows, form, sd, replace(one("f_correlation", count, owner), transform=scale), None
        )

    def _n_sd(self) -> Vector:
        with located("setting n_variances"):
            groups = complete_groups(self.settings.n_variances, self.ages)
        bearing, by_age = dict.fromkeys(self.ages, len(self.stock.years) / 2), self.sharing.by_age
        recruits = [g for g in groups if g.members == (self.ages[0],) and not g.label]
        found = by_age("recruitment_sd", "", recruits, bearing)
        found |= by_age("survival_sd", "", [g for g in groups if g not in recruits], bearing)
        return Vector([found[age] for age in self.ages])

    def _recruitment(self) -> dict[str, Any]:
        name, years, one = self.settings.recruitment, self.stock.years, self.sharing.one
        curve = rho = None
        if breaks := self.settings.recruitment_breaks:
            period = np.searchsorted(breaks, years)  # a break belongs to the period before it
            counts = np.bincount(period[1:], minlength=len(breaks) + 1)
            levels = [
                one("recruitment_a", *pair)
                for pair in zip(counts, period_names(breaks), strict=True)
            ]
            self.data["recruitment_level"] = Varying(levels, period[:, None])
            curve = Curve("constant", levels[period[-1]])
        elif name in ("constant", "autoregressive"):
            curve = Curve("constant", one("recruitment_a", len(years)))
            rho = one("recruitment_autocorrelation", len(years)) if name != "constant" else None
        elif name != "random-walk":
            curve = Curve(name, *(one(f"recruitment_{x}", len(years)) for x in "ab"))
        return {"curve": curve, "recruit_rho": rho}

    def _closures(self) -> None:
        if self.settings.data_as_given:
            return
        is_closed = np.column_stack(
            [closed_years(self.stock, fleet) for fleet in self.catches.values()]
        )
        if is_closed.any():
            # A fishery that is closed when the catch ends is taken to stay so.
            rows = np.minimum(self.stock.years, catch_years(self.stock)[-1]) - self.stock.years[0]
            self.data["is_open"] = np.repeat(~is_closed[rows], len(self.ages), axis=1)

    def _scales(self, is_fished: list[bool]) -> None:
        """The factor by which each year's catch at each age was misreported."""
        seen = (total_catch(self.stock).at_age.values > 0) & is_fished
        with located("setting catch_scaling"):
            if scales := self.observing.by_cell(
                "catch_scale", "", self.settings.catch_scaling, self.ages, seen
            ):
                self.data["catch_scale"] = scales

    def _grounds(self) -> dict[str, Any]:
        """Their sizes take one step from each year with data to the next, however far that is."""
        names = seen_grounds(self.stock)
        if len(names) < 2:
            return {"log_grounds": State(0), "ground_sd": None, "ground_rho": None}
        seen = np.array([self.observing.observed[name].seen.any(axis=1) for name in names])
        rows, steps = np.flatnonzero(seen.any(axis=0)), np.ones(seen.shape[1])
        steps[rows[0] + 1 : rows[-1] + 1] = np.repeat(np.diff(rows), np.diff(rows))
        self.data["ground_step"] = steps**-0.5
        one, rho = self.sharing.one, None
        if len(names) > 2:
            rho = replace(
                one("component_correlation", len(rows)), transform=Logit(-1 / (len(names) - 2), 1.0)
            )
        sds = Vector([one("component_sd", len(rows) / 2, name) for name in names[1:]])
        return {"log_grounds": State(len(names) - 1), "ground_sd": sds, "ground_rho": rho}

    def _biology(self) -> dict[str, Any]:
        """Fields go on after the data, and all the model's tables must then go on with them."""
        years, observed = self.stock.years, self.observing.observed
        tables = process_tables(
            self.stock, [*self.catches.values()], self.settings.biology_processes
        )
        length = max([len(years), *(len(table.values) + YEARS_AHEAD for table in tables.values())])
        times = years[0] + np.arange(length)
        for table in self.settings.biology_processes:
            self.data.pop(table, None)
        if "stock_weights" in tables and not self.stock.january_weights:
            del self.data["january_weights"]
        if tables:
            _extend(self.data, length)
            for key, series in observed.items():
                observed[key] = replace(series, values=_extended(series.values, length, np.nan))
        fields, guess = stated_processes(self.observing, tables, times)
        if fields:
            rows = np.arange(length)[:, None]
            self.data["is_joined"] = (rows > 0) & (rows < [field.length for field in fields])
            self.data["is_assessed"] = rows < len(years)
        return {
            "times": times,
            "fields": fields,
            "biology": State(guess.shape[1]),
            "rough_biology": guess,
        }


def _extend(data: dict[Key, Any], length: int) -> None:
    for key, table in data.items():
        if isinstance(table, Varying):
            data[key] = replace(table, index=_extended(table.index, length))
        else:
            kind = key[0] if isinstance(key, tuple) else key
            data[key] = _extended(table, length, {"is_gap": 0, "is_spare": 1}.get(str(kind)))


def _extended(table: Any, length: int, value: float | None = None) -> Any:
    """With more rows, which have `value` or else repeat the last."""
    longer = table[np.minimum(np.arange(length), len(table) - 1)]
    if value is not None:
        longer[len(table) :] = value
    return longer
