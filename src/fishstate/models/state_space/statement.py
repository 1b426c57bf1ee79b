"""From settings in words to the model: which state or parameter serves where, and its start."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fishstate.data.editing import catch_years
from fishstate.data.fleets import Survey
from fishstate.data.judging import closed_years
from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.errors import InputError, located, spans
from fishstate.inference.parameters import Logit, Parameter
from fishstate.inference.symbolic import Array, Value
from fishstate.modelling.dynamics import Key, Observed, State, Varying, Vector, pairs
from fishstate.modelling.problem import Problem, by_time
from fishstate.models.biology import Curve
from fishstate.models.cohorts import cohort_analysis
from fishstate.models.fishery import Fishery, biology_tables, fbar_rows
from fishstate.models.state_space.equations import Fleet, StateSpaceModel
from fishstate.models.state_space.groups import Group, complete_groups, parse_groups
from fishstate.models.state_space.settings import Groups, StateSpace
from fishstate.models.state_space.start import USUAL


@dataclass(eq=False, kw_only=True)
class StatedModel(StateSpaceModel):
    """The model with its starting values.

    Attributes:
        bearing: By parameter, how many observations or process errors it bears on.
    """

    reported_catch: Array
    bearing: Mapping[str, float]

    def initial_states(self) -> Array:
        numbers, fishing = cohort_analysis(self.reported_catch, self.data["natural_mortality"])
        shared = [np.equal(self.f_state, k) for k in range(self.log_fishing.size)]
        return np.column_stack([np.log(numbers), *(np.log(fishing[:, k]).mean(1) for k in shared)])

    def initial_guess(self, problem: Problem[Fishery], states: Array) -> list[Parameter]:
        """Catchabilities and the stock-recruit curve are fitted to the `states`."""
        numeric = problem.at_start
        now, gaps = numeric.steps(states), defaultdict[str, list[float]](list)
        for fleet, (key, law) in zip(self.fleets, pairs(numeric.model.observe(now)), strict=True):
            series = self.observed[key]
            ratios = series.values / np.exp(by_time(law.mean, len(states))[0])
            for item, own, seen in zip(
                fleet.catchability.entries, ratios.T, series.seen.T, strict=True
            ):
                gaps[getattr(item, "name", "")].extend(np.log(own[seen]))
        starts = {name: np.exp(np.median(own)) for name, own in gaps.items() if own}
        if self.curve:
            spawners = np.ravel(now.earlier(self.recruitment_age).ssb)
            starts["recruitment_b"] = b = 0.5 / spawners.mean()
            shape = Curve(self.curve.name, 0, b).log_recruits(spawners)
            starts["recruitment_a"] = np.mean(states[:, 0] - shape)
        return [
            # A parameter that no observation bears on, as after a peel, stays where it is.
            replace(
                item,
                start=float(starts.get(item.name, item.start)),
                fixed=not self.bearing[item.name],
                information=max(self.bearing[item.name] * item.information, 1.0),
            )
            for item in problem.parameters
        ]


def state_model(settings: StateSpace, stock: Stock) -> StatedModel:
    return _Builder(settings, stock).model()


class _Builder:
    def __init__(self, settings: StateSpace, stock: Stock) -> None:
        self.settings, self.stock, self.ages = settings, stock, stock.ages.tolist()
        self.catch = total_catch(stock).at_age.values
        self.data: dict[Key, Array | Varying] = dict(biology_tables(stock))
        self.observed: dict[Key, Observed] = {}
        self.bearing: Counter[str] = Counter()

    def model(self) -> StatedModel:
        settings, stock, years = self.settings, self.stock, len(self.stock.years)
        with located("setting f_states"):
            if not (states := parse_groups(settings.f_states, self.ages)):
                raise InputError(f"no group has any of the stock's ages, {spans(self.ages)}.")
        state_of = {age: k for k, group in enumerate(states) for age in group.members}
        rows = fbar_rows(settings.fbar_ages, stock)
        if not state_of.keys() & (fbar := stock.ages[rows].tolist()):
            raise InputError(
                f"setting fbar_ages: ages {spans(fbar)} are not fished. Choose others."
            )
        correlation = settings.f_correlation if len(states) > 1 else "independent"
        # The range of the correlation is that over which its matrix is positive definite.
        scale = Logit(-1 / (len(states) - 1) if correlation == "equal" else -1.0, 1.0)
        rho = replace(self._parameter("f_correlation", years * len(states)), transform=scale)
        fished = self.catch[:, np.isin(self.ages, list(state_of))]
        fleets = [self._fleet("catch", "catch", sorted(state_of), fished, 0.0)]
        fleets += map(self._survey, stock.surveys)
        if not settings.data_as_given and (is_closed := closed_years(stock)).any():
            # A fishery that is closed when the catch ends is taken to stay so.
            last = catch_years(stock)[-1] - stock.years[0]
            self.data["is_open"] = ~is_closed[np.minimum(np.arange(years), last)]
        if settings.catch_scaling:
            self.data["catch_scale"] = self._scales(np.isin(self.ages, list(state_of)))
        return StatedModel(
            times=stock.years,
            data=self.data,
            observed=self.observed,
            fbar_rows=rows,
            plus_group=fleets[0].plus_group,
            log_recruits=State(),
            log_older=State(len(self.ages) - 1),
            log_fishing=State(len(states)),
            f_state=[state_of.get(age, len(states)) for age in self.ages],
            f_sd=self._f_sd(states),
            f_correlation=correlation,
            rho=None if correlation == "independent" else rho,
            n_sd=self._n_sd(),
            curve=self._curve(),
            recruitment_age=self.ages[0],
            fleets=fleets,
            reported_catch=self.catch,
            bearing=self.bearing,
        )

    def _parameter(self, stem: str, bearing: float, tag: str = "") -> Parameter:
        name = f"{stem}[{tag}]" if tag else stem
        self.bearing[name] += bearing  # type: ignore[assignment]
        return replace(USUAL[stem], name=name)

    def _by_age(
        self, stem: str, fleet: str, groups: Sequence[Group], bearing: Mapping[int, float]
    ) -> dict[int, Parameter]:
        """The parameter of each age in `groups`."""
        found = {}
        for group in groups:
            inside = [fleet] * bool(fleet) + [group.text] * (len(groups) > 1)
            for age in group.members * ((stem, group.label) != ("catchability", "absolute")):
                found[age] = self._parameter(stem, bearing[age], group.label or ",".join(inside))
        return found

    def _f_sd(self, states: list[Group]) -> Vector:
        """A state takes the variance of its youngest age."""
        bearing = {group.members[0]: len(self.stock.years) / 2 for group in states}
        with located("setting f_variances"):
            groups = complete_groups(self.settings.f_variances, sorted(bearing))
        return Vector([*map(self._by_age("f_sd", "", groups, bearing).__getitem__, bearing)])

    def _n_sd(self) -> Vector:
        with located("setting n_variances"):
            groups = complete_groups(self.settings.n_variances, self.ages)
        bearing = dict.fromkeys(self.ages, len(self.stock.years) / 2)
        recruits = [g for g in groups if g.members == (self.ages[0],) and not g.label]
        found = self._by_age("recruitment_sd", "", recruits, bearing)
        found |= self._by_age("survival_sd", "", [g for g in groups if g not in recruits], bearing)
        return Vector([found[age] for age in self.ages])

    def _curve(self) -> Curve | None:
        if (name := self.settings.recruitment) == "random-walk":
            return None
        letters = "a" if name == "constant" else "ab"
        return Curve(
            name, *(self._parameter(f"recruitment_{x}", len(self.stock.years)) for x in letters)
        )

    def _survey(self, survey: Survey) -> Fleet:
        name, table = survey.name, survey.at_age
        if table is not None:
            return self._fleet(name, "survey", table.ages.tolist(), table.values, survey.timing)
        measure = self.settings.biomass_indices[name]
        weights = self.data["catch_weights" if measure == "exploitable" else "stock_weights"]
        is_own = survey.weights and not self.settings.data_as_given
        self.data["weights", name] = survey.weights.values if survey.weights and is_own else weights
        totals = survey.annual.on(self.stock.years, ["total"])
        return self._fleet(name, measure, self.ages[:1], totals, survey.timing)

    def _fleet(
        self, name: str, measure: str, ages: list[int], values: Array, timing: float
    ) -> Fleet:
        labels = ages if measure in ("catch", "survey") else None
        self.observed[name] = Observed(
            values, (len(self.observed) + 1, name), labels, positive=True
        )
        seen = self.observed[name].seen
        is_spanned = (seen.cumsum(axis=1) > 0) & (
            seen.cumsum(axis=1) < seen.sum(axis=1, keepdims=True)
        )

        def vector(key: str, stem: str, default: Groups = (), *, gaps: bool = False) -> Vector:
            words = getattr(self.settings, key).get(name, default)
            members = ages[: -1 if gaps else None]
            parse = parse_groups if key == "catchability_powers" or not words else complete_groups
            with located(f"setting {key}, for {name}"):
                groups = parse(words or default, members)
            counts = (is_spanned if gaps else seen).sum(axis=0).tolist()
            found = self._by_age(stem, name, groups, dict(zip(ages, counts, strict=True)))
            return Vector([found.get(age, 1.0) for age in members])

        is_correlated = self.settings.observation_correlations.get(name) and len(ages) > 1
        return Fleet(
            name,
            measure,
            [*map(self.ages.index, ages)],
            timing,
            self.settings.plus_groups.get(name, False),
            vector("catchabilities", "catchability", ("all",) * (measure != "catch")),
            vector("catchability_powers", "catchability_power"),
            vector("observation_variances", "observation_sd", ("all",)),
            vector("observation_correlations", "correlation_distance", gaps=True)
            if is_correlated
            else None,
        )

    def _scales(self, is_fished: Value) -> Varying | Array:
        """The factor by which each year's catch at each age was misreported."""
        years, items = self.stock.years.tolist(), list[Parameter]()
        index = np.full((len(years), len(self.ages)), -1)
        for word in self.settings.catch_scaling:
            text, _, label = str(word).partition(":")
            when, _, which = text.partition("/")
            with located("setting catch_scaling"):
                for period in parse_groups([when], years):
                    for ages in parse_groups([which or "all"], self.ages):
                        cells = np.outer(
                            np.isin(years, period.members), np.isin(self.ages, ages.members)
                        )
                        if (index[cells] >= 0).any():
                            raise InputError(f"{period.text} is in two groups. Put it in one.")
                        tag = label.strip() or period.text + f",{ages.text}" * bool(which)
                        index[cells], count = (
                            len(items),
                            (cells * is_fished * (self.catch > 0)).sum(),
                        )
                        items.append(self._parameter("catch_scale", count, tag))
        return Varying(items, index) if items else np.ones(index.shape)
