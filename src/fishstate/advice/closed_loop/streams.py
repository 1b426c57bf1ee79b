"""Each replicate's own random numbers, which are the same under every rule.

A block of replicates is simulated at once, along the axis of draws. Draw 0 is the point estimate,
which meets no chance events and is left out of the results.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from fishstate.inference.symbolic import Array
from fishstate.modelling.beliefs import Belief
from fishstate.modelling.distributions import Repeatable
from fishstate.modelling.dynamics import Step
from fishstate.models.forecasting.population import Future

_STREAMS = (
    *("estimates", "recruitment", "process", "biology", "observations"),
    *("curves", "assessment", "implementation", "lengths"),
)


class RandomStreams:
    """A stream for each of these `replicates` and each source of noise that is not `silent`."""

    def __init__(self, seed: int, replicates: Sequence[int], silent: Collection[str]) -> None:
        self._seed, self._replicates, self.silent = seed, replicates, silent
        self.draws = len(replicates) + 1
        self._generators: dict[str, list[np.random.Generator]] = {}
        self._drawn: dict[tuple[object, ...], Array] = {}

    def generators(self, stream: str) -> list[np.random.Generator]:
        if stream not in self._generators:
            seeds = [[self._seed, n, _STREAMS.index(stream)] for n in self._replicates]
            self._generators[stream] = [np.random.default_rng(seed) for seed in seeds]
        return self._generators[stream]

    def normal(self, stream: str, rows: int, *labels: object) -> Array:
        """Standard normal rows by draw. Every rule must ask for a stream's labels in one order."""
        if (stream, *labels) not in self._drawn:
            noise = np.zeros((rows, self.draws))
            if stream not in self.silent:
                noise[:, 1:] = np.array(
                    [g.standard_normal(rows) for g in self.generators(stream)]
                ).T
            self._drawn[stream, *labels] = noise
        return self._drawn[stream, *labels].copy()

    def process(self, year: int | None) -> Repeatable:
        """The noise in the model's own step into this year; None for the first of a forecast."""
        return lambda: _ProcessNoise(self, year)


class _ProcessNoise:
    def __init__(self, streams: RandomStreams, year: int | None) -> None:
        self._streams, self._year, self._calls = streams, year, count()

    def normal(self, count: int) -> Array:
        return self._streams.normal("process", count, self._year, next(self._calls))[:, None]


@dataclass(frozen=True, kw_only=True)
class FirstYear(Future):
    """How a block of replicates is drawn from a fit, up to the year after its last catch."""

    streams: RandomStreams
    recruiting: Callable[[Mapping[int, Step]], Array | None]

    def first_recruits(self, history: Mapping[int, Step], draws: int) -> Array | None:
        return self.recruiting(history)

    def chance(self, draws: int) -> Repeatable:
        return self.streams.process(None)

    def drawing(self, belief: Belief) -> Belief:
        return _ByReplicate(belief, self.streams)


@dataclass(frozen=True)
class _ByReplicate(Belief):
    belief: Belief
    streams: RandomStreams

    def draws(self, first: int, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each replicate makes a pair of its own: the estimate, and one draw about it."""
        pairs = [self.belief.draws(first, 2, g) for g in self.streams.generators("estimates")]
        taken = 0 if "estimates" in self.streams.silent else 1
        x = np.array([pairs[0][0][0], *(x[taken] for x, _ in pairs)])
        states = np.array([pairs[0][1][0], *(states[taken] for _, states in pairs)])
        return x, states
