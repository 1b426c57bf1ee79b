"""From settings in words to the model's structure: which state or parameter serves where."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from fishstate.data.fleets import Survey
from fishstate.data.judging import closed_years, fished_ages
from fishstate.data.stock import Stock
from fishstate.errors import InputError, located, spans, unknown
from fishstate.inference.banded import Index
from fishstate.models.biology import Curve
from fishstate.models.preparation import fbar_ages, with_known_catchabilities
from fishstate.models.state_space.groups import (
    Group,
    complete_groups,
    oldest_two_shared,
    parse_groups,
)
from fishstate.models.state_space.settings import Groups, StateSpace

NONE = -1
_BY_FLEET = ("observation_variances", "observation_correlations", "plus_groups")
_BY_SURVEY = ("catchabilities", "catchability_powers", "biomass_indices")


@dataclass(frozen=True)
class Observer:
    """What one fleet observes. Tuples run over its observations in a year.

    Attributes:
        kind: ``catch``, ``survey`` (by age), or what an index with no ages measures.
        ages: Positions among the stock's ages.
        sd, catchability, power, distance: Positions among the parameters, or `NONE`.
            A distance is that to the next observation, and independent errors have none.
    """

    kind: str
    ages: tuple[int, ...]
    plus_group: bool
    sd: tuple[int, ...]
    catchability: tuple[int, ...]
    power: tuple[int, ...]
    distance: tuple[int, ...]
    is_weighed: bool = False
    """Whether it has no ages, and weights of its own."""


@dataclass(frozen=True)
class Structure:
    """All that decides the graph of one year. Stocks with the same structure share that graph."""

    f_state: tuple[int, ...]
    f_sd: tuple[int, ...]
    f_correlation: str
    rho: int
    n_sd: tuple[int, ...]
    recruitment: str
    curve: tuple[int, ...]
    observers: tuple[Observer, ...]
    fbar: tuple[int, ...]
    shared_parameters: int
    is_scaled: bool
    has_closures: bool

    @property
    def ages(self) -> int:
        return len(self.f_state)

    @property
    def states(self) -> int:
        """States in a year: log N at each age, then log F for each group."""
        return self.ages + len(self.f_sd)

    @property
    def mean_curve(self) -> Curve:
        """The curve of recruitment, when that is no random walk."""
        return cast(Curve, self.recruitment)

    @property
    def needs_spawners(self) -> bool:
        return self.recruitment in ("ricker", "beverton-holt")


@dataclass(frozen=True)
class Layout:
    """A structure, its parameters' names, and the catch scale parameter by year and age."""

    structure: Structure
    names: tuple[str, ...]
    scales: Index


def with_defaults(model: StateSpace, stock: Stock) -> StateSpace:
    """The settings with every grouping written out."""
    if not stock.surveys:
        raise InputError(
            "there is no survey. Catch at age alone cannot tell a small stock fished hard from a "
            "large one fished lightly, so the state-space model needs at least one index. Add a "
            "tuning file (survey.dat or fleet.txt) to the stock's folder."
        )
    ages = stock.ages.tolist()
    fished = stock.ages[fished_ages(stock)].tolist()
    if not fished:
        raise InputError(
            "there are no numbers caught at age. Use catch-at-age or delay-difference."
        )
    for key in (*_BY_FLEET, *_BY_SURVEY):
        known = ["catch"] * (key in _BY_FLEET) + [*stock.index_names, *stock.excluded]
        for name in set(getattr(model, key)) - set(known):
            raise InputError(f"setting {key}: {unknown('fleet', name, known)}")
    aged = {s.name: s.at_age.ages.tolist() for s in stock.surveys if s.at_age is not None}
    for key, allowed in (("biomass_indices", False), ("catchability_powers", True)):
        for name in getattr(model, key):
            if name in stock.index_names and (name in aged) != allowed:
                raise InputError(f"setting {key}: {name} has {'no ' * allowed}ages. Remove it.")
    # Years outside the data are a slip, unless the user has cut the data short of them.
    for word in model.catch_scaling if (model.first_year, model.last_year) == (None, None) else ():
        with located("setting catch_scaling"):
            if not parse_groups([re.split("[/:]", str(word))[0]], stock.years.tolist()):
                raise InputError(f"{word} is outside the data's years, {spans(stock.years)}.")
    defaults: dict[str, Mapping[str, Any]] = {
        "catchabilities": {name: oldest_two_shared(seen) for name, seen in aged.items()},
        "observation_variances": dict.fromkeys(("catch", *stock.index_names), ("all",)),
        "plus_groups": {"catch": True}
        | {s.name: s.plus_group or aged[s.name][-1] == ages[-1] for s in stock.surveys if s.at_age},
        "biomass_indices": {
            s.name: "spawning" if s.total_in == "weight" else "numbers"
            for s in stock.surveys
            if s.at_age is None
        },
    }
    filled: dict[str, Any] = {
        key: {**usual, **getattr(model, key)} for key, usual in defaults.items()
    }
    complete = replace(
        model,
        fbar_ages=fbar_ages(model, stock),
        f_states=model.f_states or oldest_two_shared(fished),
        n_variances=model.n_variances or (str(ages[0]), f"{ages[1]}+"),
        **filled,
    )
    layout = layout_of(complete, stock)  # so that a faulty group is reported before any fitting

    def catchability(survey: Survey, age: int | None, selectivity: float) -> tuple[str, float]:
        observer = layout.structure.observers[1 + stock.index_names.index(survey.name)]
        place = observer.catchability[0 if age is None else observer.ages.index(ages.index(age))]
        return "" if place == NONE else layout.names[place], selectivity

    return with_known_catchabilities(complete, stock, catchability)


def layout_of(model: StateSpace, stock: Stock) -> Layout:
    return _Builder(model, stock).layout()


class _Builder:
    """Gives each parameter a name and a position as it is first used."""

    def __init__(self, model: StateSpace, stock: Stock) -> None:
        self.model, self.stock, self.ages = model, stock, stock.ages.tolist()
        self.names: list[str] = []

    def place(self, name: str) -> int:
        if name not in self.names:
            self.names.append(name)
        return self.names.index(name)

    def by_age(self, stem: str, fleet: str, groups: Sequence[Group]) -> dict[int, int]:
        """The parameter of each age in `groups`."""
        places: dict[int, int] = {}
        for group in groups:
            inside = [fleet] * bool(fleet) + [group.text] * (len(groups) > 1)
            tag = group.label or ",".join(inside)
            is_absolute = (stem, group.label) == ("catchability", "absolute")
            place = NONE if is_absolute else self.place(f"{stem}[{tag}]" if tag else stem)
            places |= dict.fromkeys(group.members, place)
        return places

    def layout(self) -> Layout:
        model = self.model
        with located("setting f_states"):
            if not (states := parse_groups(model.f_states, self.ages)):
                raise InputError(f"no group has any of the stock's ages, {spans(self.ages)}.")
        state_of = {age: k for k, group in enumerate(states) for age in group.members}
        assert model.fbar_ages is not None
        fbar = range(model.fbar_ages[0], model.fbar_ages[1] + 1)
        if not state_of.keys() & fbar:
            raise InputError(
                f"setting fbar_ages: ages {spans(fbar)} are not fished. Choose others."
            )
        is_correlated = model.f_correlation != "independent" and len(states) > 1
        curve = {"random-walk": "", "constant": "a"}.get(model.recruitment, "ab")
        structure = Structure(
            f_state=tuple(state_of.get(age, NONE) for age in self.ages),
            f_sd=self._f_sd(states),
            f_correlation=model.f_correlation if is_correlated else "independent",
            rho=self.place("f_correlation") if is_correlated else NONE,
            n_sd=self._n_sd(),
            recruitment=model.recruitment,
            curve=tuple(self.place(f"recruitment_{letter}") for letter in curve),
            observers=(
                self._observer("catch", "catch", sorted(state_of)),
                *map(self._survey, self.stock.surveys),
            ),
            fbar=tuple(map(self.ages.index, fbar)),
            shared_parameters=len(self.names),
            is_scaled=bool(model.catch_scaling),
            has_closures=not model.data_as_given and bool(closed_years(self.stock).any()),
        )
        scales = self._scales()
        return Layout(structure, tuple(self.names), scales)

    def _f_sd(self, states: list[Group]) -> tuple[int, ...]:
        """A state takes the variance of its youngest age."""
        youngest = [group.members[0] for group in states]
        with located("setting f_variances"):
            groups = complete_groups(self.model.f_variances, sorted(youngest))
        places = self.by_age("f_sd", "", groups)
        return tuple(places[age] for age in youngest)

    def _n_sd(self) -> tuple[int, ...]:
        with located("setting n_variances"):
            groups = complete_groups(self.model.n_variances, self.ages)
        recruits = [g for g in groups if g.members == (self.ages[0],) and not g.label]
        places = self.by_age("recruitment_sd", "", recruits)
        places |= self.by_age("survival_sd", "", [g for g in groups if g not in recruits])
        return tuple(places[age] for age in self.ages)

    def _survey(self, survey: Survey) -> Observer:
        if survey.at_age is None:
            kind = self.model.biomass_indices[survey.name]
            is_weighed = survey.weights is not None and not self.model.data_as_given
            return replace(self._observer(survey.name, kind, self.ages[:1]), is_weighed=is_weighed)
        return self._observer(survey.name, "survey", survey.at_age.ages.tolist())

    def _observer(self, name: str, kind: str, ages: list[int]) -> Observer:
        def places(
            key: str, stem: str, members: list[int], default: Groups = ()
        ) -> tuple[int, ...]:
            words = getattr(self.model, key).get(name, default)
            parse = parse_groups if key == "catchability_powers" or not words else complete_groups
            with located(f"setting {key}, for {name}"):
                found = self.by_age(stem, name, parse(words or default, members))
            return tuple(found.get(age, NONE) for age in members)

        is_correlated = self.model.observation_correlations.get(name)
        gaps = ages[:-1] if is_correlated else []
        return Observer(
            kind=kind,
            ages=tuple(map(self.ages.index, ages)),
            plus_group=self.model.plus_groups.get(name, False),
            catchability=places(
                "catchabilities", "catchability", ages, ("all",) * (kind != "catch")
            ),
            power=places("catchability_powers", "catchability_power", ages),
            sd=places("observation_variances", "observation_sd", ages, ("all",)),
            distance=places("observation_correlations", "correlation_distance", gaps),
        )

    def _scales(self) -> Index:
        years = self.stock.years.tolist()
        scales = np.full((len(years), len(self.ages)), NONE)
        for word in self.model.catch_scaling:
            text, _, label = str(word).partition(":")
            when, _, which = text.partition("/")
            with located("setting catch_scaling"):
                for period in parse_groups([when], years):
                    for ages in parse_groups([which or "all"], self.ages):
                        cells = np.ix_(
                            np.isin(years, period.members), np.isin(self.ages, ages.members)
                        )
                        if (scales[cells] != NONE).any():
                            raise InputError(f"{period.text} is in two groups. Put it in one.")
                        tag = label.strip() or period.text + f",{ages.text}" * bool(which)
                        scales[cells] = self.place(f"catch_scale[{tag}]")
        return np.where(scales == NONE, len(self.names), scales)
