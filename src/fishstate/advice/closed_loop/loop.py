"""The loop itself: fish, observe, assess, set the next limit."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import get_args

import numpy as np

from fishstate.advice.closed_loop.assessing import Assessed, Refits, Shortcut, TrueState, perfect
from fishstate.advice.closed_loop.observing import Observer
from fishstate.advice.closed_loop.operating import OperatingModel
from fishstate.advice.closed_loop.records import Records
from fishstate.advice.closed_loop.rules import Information, Rule
from fishstate.advice.closed_loop.sampled_lengths import SampledLengths
from fishstate.advice.closed_loop.settings import EvaluationSettings, Source
from fishstate.advice.closed_loop.streams import RandomStreams
from fishstate.advice.solving import fishing_for
from fishstate.inference.symbolic import Array, Value
from fishstate.models.running.run import from_estimates
from fishstate.results.fit import Fit

QUANTITIES = ("catch", "landings", "ssb", "f", "limit", "failed", "ssb_assessed")
"""The last is the spawning biomass that the refit of the year before expected; NaN for none."""
_kept = threading.local()
"""The block that this thread last ran, which the next rule will probably want too."""


@dataclass(frozen=True)
class Block:
    """Some replicates of one truth.

    Attributes:
        assessment: The real fit that refits start from, and whose data go on being gathered.
        first_year: That of the first assessment, whose own limit is already set.
        identity: Differs between any two blocks that could give different results.
    """

    truth: Fit = field(compare=False)
    assessment: Fit = field(compare=False)
    settings: EvaluationSettings
    first_year: int
    seed: int
    replicates: range
    identity: str


def outcome(block: Block, rule: Rule) -> tuple[Array, str]:
    """`QUANTITIES` by year and replicate, from the year before the rule; and why a fit failed."""
    with from_estimates(block.truth, "simulate"):
        if getattr(_kept, "block", None) != block:
            _kept.loop, _kept.block = _Loop(block), block
        loop: _Loop = _kept.loop
        try:
            return loop.run(rule)
        except BaseException:  # its random numbers may be half drawn
            _kept.block = None
            raise


class _Loop:
    def __init__(self, block: Block) -> None:
        self.block, self.settings = block, block.settings
        silent = set(get_args(Source)) - set(block.settings.noise)
        if "observations" in silent:
            silent.add("lengths")
        self.streams = RandomStreams(block.seed, block.replicates, silent)
        self.truth = OperatingModel(block.truth, block.settings, self.streams, block.first_year)

    @cached_property
    def observer(self) -> Observer:
        return Observer(self.truth, self.block.assessment)

    @cached_property
    def spawns_late(self) -> bool:
        stock, rates = self.truth.start.open_to_advice(), np.ones(self.streams.draws)
        return not np.allclose(stock.spawning_biomass(rates), stock.spawning_biomass(0 * rates))

    def run(self, rule: Rule) -> tuple[Array, str]:
        settings, stock, spawners = self.settings, self.truth.start, dict(self.truth.past_spawners)
        is_refitted = rule.is_assessed and settings.assessment == "refit"
        records = self._records() if rule.needs_data or is_refitted else None
        needs_lengths = rule.may_need_lengths and settings._needs_lengths()
        lengths = SampledLengths(self.truth, settings) if needs_lengths else None
        assess = self._assessor(records if is_refitted else None)
        errors = np.exp(
            settings.catch_sd * self.streams.normal("implementation", settings.years + 1)
        )
        taken_shares = settings.catch_ratio * (1 + settings.hidden_catch) * errors

        fishing, draws = stock.estimated_fishing(), self.streams.draws
        first_limit = settings.intermediate_catch
        if first_limit is None:
            first_limit = float(stock.expected().catch(fishing)[0])
        quota = np.full(draws, first_limit)
        limit = quota if settings.last_tac is None else np.full(draws, settings.last_tac)
        banked, failed, failure = np.zeros(draws), np.zeros(draws), ""
        rows: list[list[Array]] = []
        refitted: Assessed | None = None
        for k, share in enumerate(taken_shares):
            fishing = fishing_for(stock.catch, quota * share, fishing, settings.highest_f)
            now = stock.fished(fishing)
            spawners[stock.year] = stock.by_draw(now.spawning_biomass)
            caught = stock.by_draw(now.catch)
            # The landed share and the weights may come from different years.
            landed = np.minimum(stock.by_draw(now.landings), caught)
            assessed = refitted.spawners(fishing) if refitted else np.full(draws, np.nan)
            rows.append([caught, landed, spawners[stock.year], fishing, limit, failed, assessed])
            if k == settings.years:
                break

            later = self.truth.following(stock, fishing, spawners)
            if records:
                now.give({"following": later.fished(fishing)})
                reported = 1 / (1 + settings.hidden_catch)
                records.add(stock.year, self.observer.observe(stock.year, now, reported))
            if lengths:
                lengths.add(stock.year, now)
            state = TrueState(stock, fishing, later, spawners, quota)
            known = Information(
                later.year,
                k == 0,
                limit,
                partial(assess, state),
                records,
                settings,
                self.spawns_late,
                self.truth,
                lengths,
            )
            proposed, is_low = rule.limit(known)
            refitted = known.assessed if is_refitted and known.is_assessed else None
            failed = np.isin(np.arange(draws), list(known.failures)).astype(float)
            failure = failure or next(iter(known.failures.values()), "")
            is_kept = (failed > 0) | np.isnan(proposed)
            limit = np.where(is_kept, limit, _steadied(proposed, limit, is_low, settings))
            # Fishers bank in one year and borrow in the next, and settle each the year after.
            saved = np.where(is_low, 0, (-1) ** k * settings.banking * limit)
            quota, banked = np.maximum(limit + banked - saved, 0), saved
            stock = later
        return np.array(rows).transpose(1, 0, 2)[..., 1:], failure

    def _records(self) -> Records:
        """The real data, and the catch of any years between those and the loop."""
        records = Records(self.block.assessment.data, self.observer, self.truth.years.biology)
        for year in range(self.observer.span.first_open_year, self.block.first_year):
            records.add(year, self.observer.observe(year, self.truth.history[year], 1.0))
        return records

    def _assessor(self, records: Records | None) -> Callable[[TrueState], Assessed]:
        if records:
            return Refits(self.block.assessment, records, self.settings, self.block.first_year)
        if self.settings.assessment == "shortcut":
            return Shortcut(self.truth, self.settings)
        return perfect


def _steadied(limit: Array, last: Array, is_low: Value, settings: EvaluationSettings) -> Array:
    """Within the `change_limits` of the `last` limit, unless the stock is low or that was 0."""
    if settings.change_limits is None:
        return limit
    fall, rise = settings.change_limits
    steady = np.clip(limit, last * (1 - fall), last * (1 + rise))
    return np.where(is_low | (last == 0), limit, steady)
