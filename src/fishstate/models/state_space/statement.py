"""From settings in words to the model: which state or parameter serves where, and its start."""

from collections import defaultdict
from dataclasses import dataclass, replace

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
from fishstate.modelling.dynamics import State, Step, Varying, Vector, pairs
from fishstate.modelling.problem import Problem, by_time
from fishstate.modelling.simulation import History
from fishstate.models.fish.biology import Curve
from fishstate.models.fish.cohorts import cohort_analysis, without_gaps
from fishstate.models.fish.fishery import Fishery, biology_tables, fbar_rows
from fishstate.models.fish.kinds import FleetKind
from fishstate.models.fish.mortality import mortality_factor
from fishstate.models.state_space import observing
from fishstate.models.state_space.equations import StateSpaceModel
from fishstate.models.state_space.fleets import Fleet, Gear
from fishstate.models.state_space.inputs import Inputs, extended
from fishstate.models.state_space.options.biology import add_processes
from fishstate.models.state_space.options.catch_scaling import add_scales
from fishstate.models.state_space.options.grounds import add_grounds
from fishstate.models.state_space.options.heavy_tails import process_heavy_tails
from fishstate.models.state_space.options.separable import separable_gear, starting_intercepts
from fishstate.models.state_space.options.tags import add_tags
from fishstate.models.state_space.settings import Form, StateSpace, of_fleet
from fishstate.models.state_space.simulating import simulated_stock
from fishstate.models.state_space.start import Sharing

_CENTRE_SHIFTS = {"median": 0.0, "mean": -0.5, "mode": 1.0}
"""The mean of log N is the log of this centre of N, plus so many variances."""


@dataclass(eq=False, kw_only=True)
class StatedModel(StateSpaceModel):
    """The model with its starting values.

    Attributes:
        reported_catch: Numbers by gear, year and age.
        summed_catch: Numbers by year and age, of all the gears together.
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
        """N and F by cohort analysis. The gears share each F as they share the catch."""
        numbers, fishing = cohort_analysis(self.summed_catch, self.rough_mortality)
        catches = np.array([without_gaps(catch) for catch in self.reported_catch])
        by_gear_and_age = np.hstack(list(fishing * catches / catches.sum(axis=0)))
        log_fishing = [
            np.log(by_gear_and_age[:, np.equal(self.f_state, state)]).mean(axis=1)
            for state in range(self.log_fishing.size)
        ]
        logs = extended(np.column_stack([np.log(numbers), *log_fishing]), len(self.times))
        grounds_and_gaps = np.zeros((len(self.times), self.log_grounds.size + self.gaps.size))
        return np.hstack([logs, self.rough_biology, grounds_and_gaps])

    def initial_guess(self, problem: Problem[Fishery], states: Array) -> list[Parameter]:
        """Catchabilities and the like, and the stock-recruit curve, are fitted to the `states`."""
        now = problem.at_start.steps(states)
        assessed = states[: len(self.summed_catch)]  # fields of biology go on after the data
        starts = self._starting_catchabilities(problem.at_start.model, now)
        starts |= self._starting_recruitment(now, log_recruits=assessed[:, 0])
        log_fishing = assessed[:, problem.columns["log_fishing"]]
        for gear in self.gears:
            if gear.form == "separable":
                starts |= starting_intercepts(gear, log_fishing[:, gear.states])

        parameters = []
        for item in problem.parameters:
            if item is not self.mortality_factor:
                count = self.sharing.counts[item.name]
                item = replace(
                    item,
                    start=float(starts.get(item.name, item.start)),
                    fixed=count == 0,  # no observation informs it, as after a peel
                    information=max(count * item.information, 1.0),
                )
            parameters.append(item)
        return parameters

    def _starting_catchabilities(self, at_start: Fishery, now: Step) -> dict[str, float]:
        """Each q is the median ratio of its observations to their predictions with q = 1."""
        laws = dict(pairs(at_start.observe(now)))
        log_ratios: dict[str, list[float]] = defaultdict(list)
        for fleet in self.fleets:
            series = self.observed[fleet.name]
            ratios = series.values / np.exp(by_time(laws[fleet.name].mean, len(self.times))[0])
            by_column = fleet.catchability.entries
            if fleet.kind is FleetKind.SPAWNING_GROUND:  # one q serves all its windows
                by_column = by_column * ratios.shape[1]
            for q, ratio, seen in zip(by_column, ratios.T, series.seen.T, strict=True):
                if isinstance(q, Parameter):
                    log_ratios[q.name].extend(np.log(ratio[seen]))
        return {name: np.exp(np.median(logs)) for name, logs in log_ratios.items() if logs}

    def _starting_recruitment(self, now: Step, log_recruits: Array) -> dict[str, float]:
        """A b that bends the curve within the range of the spawners, and the a that then fits."""
        if self.curve is None:
            return {}
        spawners = np.ravel(now.earlier(self.recruitment_age).ssb)[: len(log_recruits)]
        is_hockey_stick = self.curve.name == "hockey-stick"
        b = np.quantile(spawners, 0.3) if is_hockey_stick else 0.5 / spawners.mean()
        without_a = Curve(self.curve.name, 0, b).log_recruits(spawners)
        starts = {"recruitment_a": np.mean(log_recruits - without_a), "recruitment_b": b}
        if levels := self.data.get("recruitment_level"):
            starts |= {level.name: log_recruits.mean() for level in levels.items}
        return starts

    def simulated(self, data: Data, history: History) -> Data:
        assert isinstance(data, Stock)
        return simulated_stock(self, data, self.drawn_series(history))


def state_model(settings: StateSpace, stock: Stock) -> StatedModel:
    return _Builder(settings, stock).model()


def catch_fleets(settings: StateSpace, stock: Stock) -> dict[str, sources.Fleet]:
    """The fleets that have their own F, by the name that the settings use."""
    if settings.separate_fleets and len(stock.catch) > 1:
        return {fleet.name: fleet for fleet in stock.catch}
    return {"catch": total_catch(stock)}


class _Builder:
    """Builds the model's parts in turn. Their order is that of the parameters in a saved run.

    Attributes:
        catches: The data of each gear, by its name.
        f_groups: By gear, the groups of ages that each have an F state.
        state_of: By gear and fished age, the row of ``log_fishing``.
    """

    def __init__(self, settings: StateSpace, stock: Stock) -> None:
        self.settings, self.stock = settings, stock
        self.inputs = Inputs(settings, stock)
        self.ages, self.sharing = self.inputs.ages, self.inputs.sharing
        self.catches = catch_fleets(settings, stock)
        self.has_several_gears = len(self.catches) > 1
        self.inputs.data |= biology_tables(stock, by_fleet=self.has_several_gears)
        self.f_groups = {name: self._f_groups(name) for name in self.catches}
        states = [(name, group) for name, groups in self.f_groups.items() for group in groups]
        self.f_state_count = len(states)
        self.state_of = {
            (name, age): row for row, (name, group) in enumerate(states) for age in group.members
        }

    def model(self) -> StatedModel:
        settings, stock, inputs = self.settings, self.stock, self.inputs
        fished_ages = {age for _, age in self.state_of}
        rows = fbar_rows(settings.fbar_ages, stock)
        if fished_ages.isdisjoint(fbar_ages := stock.ages[rows].tolist()):
            raise InputError(
                f"setting fbar_ages: ages {spans(fbar_ages)} are not fished. Choose others."
            )
        gears, fleets = self._gears(), self._fleets()
        tag_rows = add_tags(inputs, stock.tags) if stock.tags else []
        self._add_closures()
        add_scales(inputs, is_fished=[age in fished_ages for age in self.ages])
        if inputs.gap_years:
            inputs.data["is_spare"] = ~np.column_stack(inputs.gap_years)
        heavy_tails, grounds = process_heavy_tails(inputs), add_grounds(inputs)
        curve, recruit_rho = self._recruitment()
        processes, rough_biology = add_processes(inputs, list(self.catches.values()))

        recruit_shift, older_shift = (_CENTRE_SHIFTS[word] for word in settings.process_centres)
        summed_catch = total_catch(stock).at_age.values
        return StatedModel(
            times=stock.years[0] + np.arange(len(rough_biology)),
            data=inputs.data,
            observed=inputs.observed,
            fbar_rows=rows,
            mortality_factor=mortality_factor(settings),
            plus_group=any(fleet.plus_group for fleet in fleets[: len(gears)]),
            fleet_names=tuple(self.catches),
            log_recruits=State(),
            log_older=State(len(self.ages) - 1),
            log_fishing=State(self.f_state_count),
            f_state=[
                self.state_of.get((name, age), self.f_state_count)
                for name in self.catches
                for age in self.ages
            ],
            gears=gears,
            n_sd=self._n_sd(),
            centre_shift=Vector([recruit_shift] + [older_shift] * (len(self.ages) - 1)),
            curve=curve,
            recruit_rho=recruit_rho,
            recruitment_age=self.ages[0],
            fleets=fleets,
            biology=State(rough_biology.shape[1]),
            log_grounds=State(grounds.ratios),
            gaps=State(len(inputs.gap_years)),
            fields=processes,
            grounds=grounds,
            heavy_tails=heavy_tails,
            tag_rows=tag_rows,
            reported_catch=fleet_numbers(stock) if self.has_several_gears else summed_catch[None],
            summed_catch=summed_catch,
            rough_mortality=stock.natural_mortality.values,
            rough_biology=rough_biology,
            sharing=self.sharing,
        )

    def _recruitment(self) -> tuple[Curve | None, Parameter | None]:
        """The stock-recruit curve, and the autocorrelation of log recruitment about it."""
        name, years, one = self.settings.recruitment, self.stock.years, self.sharing.one
        if breaks := self.settings.recruitment_breaks:
            period = np.searchsorted(breaks, years)  # a break belongs to the period before it
            counts = np.bincount(period[1:], minlength=len(breaks) + 1)
            levels = [
                one("recruitment_a", count, tag)
                for count, tag in zip(counts, period_names(breaks), strict=True)
            ]
            self.inputs.data["recruitment_level"] = Varying(levels, period[:, None])
            return Curve("constant", levels[period[-1]]), None  # forecasts keep the last level
        if name == "random-walk":
            return None, None
        a = one("recruitment_a", len(years))
        if name == "constant":
            return Curve("constant", a), None
        if name == "autoregressive":
            return Curve("constant", a), one("recruitment_autocorrelation", len(years))
        return Curve(name, a, one("recruitment_b", len(years))), None

    def _n_sd(self) -> Vector:
        """σ_N by age. It is named ``recruitment_sd`` if the recruits have one to themselves."""
        with located("setting n_variances"):
            groups = complete_groups(self.settings.n_variances, self.ages)
        counts = dict.fromkeys(self.ages, len(self.stock.years) / 2)
        recruits = [g for g in groups if g.members == (self.ages[0],) and not g.label]
        others = [g for g in groups if g not in recruits]
        sds = self.sharing.by_age("recruitment_sd", "", recruits, counts)
        sds |= self.sharing.by_age("survival_sd", "", others, counts)
        return Vector([sds[age] for age in self.ages])

    def _f_groups(self, name: str) -> list[Group]:
        with located("setting f_states"):
            groups = parse_groups(of_fleet(self.settings.f_states, name, ()), self.ages)
            if not groups:
                raise InputError(
                    f"no group of {name} has any of the stock's ages, {spans(self.ages)}."
                )
        return groups

    def _gears(self) -> list[Gear]:
        gears, first = [], 0
        for name, groups in self.f_groups.items():
            gears.append(self._gear(name, groups, slice(first, first + len(groups))))
            first += len(groups)
        return gears

    def _gear(self, name: str, groups: list[Group], states: slice) -> Gear:
        """A gear with an F state for each of the `groups` of ages."""
        settings, years = self.settings, len(self.stock.years)
        form: Form = "independent"
        if len(groups) > 1:
            form = of_fleet(settings.f_correlation, name, "distance")
        if form == "separable":
            if self.has_several_gears:
                raise InputError("setting f_correlation: separable is for one catch fleet.")
            return separable_gear(self.inputs, name, groups, states)

        # A state takes the variance of its youngest age.
        youngest = [group.members[0] for group in groups]
        with located("setting f_variances"):
            words = of_fleet(settings.f_variances, name, ("all",))
            variance_groups = complete_groups(words, sorted(youngest))
        owner = name if self.has_several_gears else ""
        sds = self.sharing.by_age(
            "f_sd", owner, variance_groups, dict.fromkeys(youngest, years / 2)
        )
        sd = Vector([sds[age] for age in youngest])
        if form == "independent":
            return Gear(name, states, form, sd)

        # The range of the correlation is that over which its matrix is positive definite.
        lowest = -1 / (len(groups) - 1) if form == "equal" else -1.0
        rho = self.sharing.one("f_correlation", years * len(groups), owner)
        return Gear(name, states, form, sd, replace(rho, transform=Logit(lowest, 1.0)))

    def _add_closures(self) -> None:
        """Add the table ``is_open``, by year and by gear and age, if a gear ever has no catch."""
        if self.settings.data_as_given:
            return
        stock = self.stock
        is_closed = np.column_stack([closed_years(stock, fleet) for fleet in self.catches.values()])
        if is_closed.any():
            # A fishery that is closed when the catch ends is taken to stay so.
            rows = np.minimum(stock.years, catch_years(stock)[-1]) - stock.years[0]
            self.inputs.data["is_open"] = np.repeat(~is_closed[rows], len(self.ages), axis=1)

    def _fleets(self) -> list[Fleet]:
        """Each gear's catch, the surveys, any sums of catches, and any totals in weight."""
        fleets = [self._catch(name, source, [name]) for name, source in self.catches.items()]
        fleets += [observing.add_survey(self.inputs, survey) for survey in self.stock.surveys]
        if self.has_several_gears:
            for summed in self.stock.summed_catch:
                fleets.append(self._catch(summed.name, summed, list(summed.sum_of)))
        if self.settings.catch_totals:
            fleets.append(observing.add_catch_totals(self.inputs))
        return fleets

    def _catch(self, name: str, source: sources.Fleet, gear_names: list[str]) -> Fleet:
        """The fleet that observes the catch of these gears together."""
        ages = sorted({age for gear, age in self.state_of if gear in gear_names})
        gears = sorted(list(self.catches).index(gear) for gear in gear_names)
        return observing.add_catch(self.inputs, name, source, ages, gears)
