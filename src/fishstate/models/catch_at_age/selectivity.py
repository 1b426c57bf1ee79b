"""Selectivity: from the patterns that settings and files give to values at each age."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fishstate.data.fleets import Survey
from fishstate.data.judging import fished_ages
from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.errors import InputError, located, spans, unknown
from fishstate.inference.parameters import Linear, Parameter
from fishstate.inference.symbolic import Array
from fishstate.modelling.dynamics import Vector
from fishstate.models.catch_at_age.equations import Selectivity
from fishstate.models.catch_at_age.settings import ByAge, CatchAtAge

Complete: TypeAlias = Literal["logistic", "flat", "fishery", "spawning"] | ByAge

_FISHERY_TAIL, _INDEX_TAIL = 0.25, 0.02
"""Under by-age the oldest ages, up to this share of the weight seen, have one selectivity.

If selectivity could fall with age in every source, the model could invent old fish that none sees.
"""
_REMEDY = "Use a simpler pattern in selectivity or index_selectivity, or hold this value in it."


@dataclass(frozen=True)
class Pattern:
    """The form of the selectivity of one block of the fishery, or of one index."""

    owner: str
    ages: list[int]
    form: Complete

    @property
    def reaches(self) -> list[bool]:
        """Whether each age can be selected at all."""
        return [entry != 0 for entry in self.entries]

    @property
    def is_estimated(self) -> bool:
        return self.form == "logistic" or any(isinstance(entry, str) for entry in self.entries)

    @property
    def groups(self) -> list[int]:
        """By age, which of the random walks of drift it takes.

        Ages marked ``same`` share one, and so do the two oldest ages of a named pattern.
        """
        if isinstance(self.form, tuple):
            starts_a_group = [entry != "same" for entry in self.form]
        else:
            starts_a_group = [True] * (len(self.ages) - 1) + [False]
        is_new = np.array(starts_a_group) & self.reaches
        return [max(k, 0) for k in (is_new.cumsum() - 1).tolist()]

    def stated(self, guess: Array, *, fixed: bool) -> Selectivity:
        """The selectivity, whose parameters start near a rough `guess` by age on any scale."""
        guess, ages = (guess + 1e-300) / (guess.max() + 1e-300), Vector(self.ages)
        parameter = partial(Parameter, fixed=fixed, remedy=_REMEDY, edge="lower")
        if self.form == "logistic":
            age = self.ages[int(np.argmax(guess >= 0.4))] - 0.3
            low, high = self.ages[0] - 3, self.ages[-1] + 3
            middle = parameter(f"age_50[{self.owner}]", age, Linear(), lower=low, upper=high)
            slope = parameter(f"slope[{self.owner}]", 2.0, upper=20.0, edge="upper")
            return Selectivity(self.owner, ages, age_50=middle, slope=slope)
        entries = self.entries
        held = [(e, g) for e, g in zip(entries, guess, strict=True) if not isinstance(e, str)]
        scale = sum(e for e, _ in held) / max(sum(g for e, g in held if e), 1e-3)
        starts = np.clip(scale * guess, 0.01, 2).tolist()
        by_age = [
            parameter(e, starts[entries.index(e)]) if isinstance(e, str) else e for e in entries
        ]
        return Selectivity(self.owner, ages, Vector(by_age))

    @property
    def entries(self) -> list[float | str]:
        """The value held at each age, or the name of its parameter. 1 for a named pattern."""
        if isinstance(self.form, str):
            return [1.0] * len(self.ages)
        entries: list[float | str] = []
        for age, entry in zip(self.ages, self.form, strict=True):
            if entry == "free":
                entries.append(f"selectivity[{self.owner}, {age}]")
            elif entry == "same":
                entries.append(entries[-1])
            else:
                entries.append(entry)
        return entries


def fishery_patterns(model: CatchAtAge, stock: Stock) -> dict[str, Complete]:
    """The complete pattern of each block, by its first year."""
    given, place = model.selectivity, "setting selectivity"
    if given is None:
        given, place = _from_file(stock, "selectivity") or "by-age", "the data's selectivity"
    blocks = given if isinstance(given, Mapping) else {str(stock.years[0]): given}
    with located(place):
        if not blocks or not all(
            key.isascii() and key.isdigit() and len(key) < 7 for key in blocks
        ):
            raise InputError("name each block by its first year, as in { 1990 = 'logistic' }.")
        starts = {int(key): pattern for key, pattern in blocks.items()}
        caught = total_catch(stock).at_age.values
        return {
            str(year): _completed(
                starts[year],
                model,
                stock,
                caught[rows] if (caught[rows] > 0).any() else caught,
                is_index=False,
            )
            for year, rows in block_rows(sorted(starts), stock)
        }


def block_rows(starts: list[int], stock: Stock) -> Iterator[tuple[int, Any]]:
    """Each block's first year and a mask of its years. The first block reaches back to any."""
    block = np.maximum(np.searchsorted(starts, stock.years, side="right") - 1, 0)
    return ((year, block == k) for k, year in enumerate(starts))


def index_patterns(model: CatchAtAge, stock: Stock) -> dict[str, Any]:
    """The complete pattern of each index, by name."""
    if unknown_names := set(model.index_selectivity) - {*stock.index_names, *stock.excluded}:
        raise unknown("index in index_selectivity", min(unknown_names), stock.index_names)
    patterns = dict(model.index_selectivity)
    for survey in stock.surveys:
        given = patterns.get(survey.name)
        if given is None:
            given = (_from_file(stock, "index_selectivity") or {}).get(survey.name)
        with located(f"index_selectivity of {survey.name}"):
            patterns[survey.name] = _index_pattern(given, survey, model, stock)
    return patterns


def _from_file(stock: Stock, key: str) -> Any:
    """A default that came with the data, checked as the setting of that name would be."""
    if key not in stock.defaults:
        return None
    with located("the data's defaults"):
        return getattr(CatchAtAge(**{key: stock.defaults[key]}), key)


def _index_pattern(given: Any, survey: Survey, model: CatchAtAge, stock: Stock) -> Complete:
    if survey.at_age is not None:
        seen = survey.at_age.on(stock.years, stock.ages)
        return _completed(given or "by-age", model, stock, seen, is_index=True)
    if given is None:
        return "spawning" if survey.total_in == "weight" else "flat"
    if given == "by-age":
        raise InputError("this index has no ages. Give a value for each age, or another pattern.")
    return _completed(given, model, stock, np.ones((1, len(stock.ages))), is_index=True)


def _completed(
    pattern: Any, model: CatchAtAge, stock: Stock, seen: Array, *, is_index: bool
) -> Complete:
    """`pattern` with by-age spelled out, and one age held to set the scale.

    `seen` is the numbers at age in the pattern's years.
    """
    if isinstance(pattern, str) and pattern != "by-age":
        return pattern  # type: ignore[return-value]
    numbers = np.nan_to_num(seen)
    totals = numbers.sum(axis=1, keepdims=True)
    shares = (numbers / np.where(totals > 0, totals, 1)).sum(axis=0)
    shares *= stock.stock_weights.values.mean(axis=0) + 1e-9
    is_unknown = np.isnan(seen).all(axis=0) & fished_ages(stock) & (not is_index)
    tail: float | None = _INDEX_TAIL if is_index else _FISHERY_TAIL
    if model.selectivity_drift:  # a prior then keeps an index's two oldest ages alike
        tail = None if is_index else 0.0
    entries = _by_age(shares, tail, is_unknown) if pattern == "by-age" else list(pattern)
    if model.plus_age is not None:
        entries = entries[: len(stock.ages)]
    if len(entries) != len(stock.ages) or entries[0] == "same" or not any(entries):
        raise InputError(
            f"found {list(pattern)}, but a list needs an entry for each of ages "
            f"{spans(stock.ages)}, not all 0, and the first cannot be same."
        )
    if not any(isinstance(entry, float) and entry > 0 for entry in entries):
        free = [k for k, entry in enumerate(entries) if entry == "free"]
        if not free:
            raise InputError(f"found {list(pattern)}, which selects no age.")
        entries[max(free, key=lambda k: shares[k])] = 1.0
    return tuple(entries)


def _by_age(shares: Array, tail: float | None, is_unknown: NDArray[np.bool_]) -> list[Any]:
    """Free at every age that was seen, but for the `tail`, the plus group and ages not reported.

    With no `tail` the plus group is free too.
    """
    if not shares.any():
        return [1.0] * len(shares)
    first, last = np.flatnonzero(shares)[[0, -1]]
    is_tail = np.zeros(len(shares), dtype=bool)
    if tail is not None:
        is_tail = np.cumsum(shares[::-1])[::-1] < tail * shares.sum()
        is_tail[-1] |= last - first > 1
    entries: list[Any] = ["same" if is_old else "free" for is_old in is_tail]
    outside = ["same" if k > last and is_unknown[k] else 0.0 for k in range(len(shares))]
    return [entry if first <= k <= last else outside[k] for k, entry in enumerate(entries)]
