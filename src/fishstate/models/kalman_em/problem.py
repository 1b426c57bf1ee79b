"""The model for one stock: its parameters, state-space system, likelihood and EM step."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fishstate.data.stock import Stock
from fishstate.data.table import nearest
from fishstate.errors import InputError
from fishstate.inference.filtering import Filter, System
from fishstate.inference.kalman import States
from fishstate.inference.maximisation import Regression, best_coefficients
from fishstate.inference.parameters import Parameter, Parameters
from fishstate.inference.state_equations import Mapped
from fishstate.inference.symbolic import Array
from fishstate.models.fitting import configured
from fishstate.models.kalman_em import start
from fishstate.models.kalman_em.covariances import Block
from fishstate.models.kalman_em.equations import Shape, graphs, laid_out
from fishstate.models.kalman_em.inputs import Inputs
from fishstate.models.kalman_em.recruitment import Recruitment
from fishstate.models.kalman_em.settings import KalmanEM

Places = NDArray[np.intp]

USUAL_RATE, USUAL_CV = 0.3, 0.3
_LINEAR_TOGETHER = (
    "catchability",
    "effect",
    "mean_recruitment",
    "recruitment_slope",
    "recruitment_effect",
)
_CURVED = ("natural_mortality", "recruitment_a", "recruitment_b")
_COEFFICIENTS = ("exploitation", "selectivity", *_LINEAR_TOGETHER, *_CURVED, "autocorrelation")
_REMEDIES = {
    "process": "If you know its size, hold it with fixed or give it a prior.",
    "measurement": "At zero the fit follows those data exactly. Hold it with fixed, or a prior.",
}


class Problem:
    """A stock under complete settings, with recruitment of this `order`.

    ``x`` is always the parameters on their working scale, and ``values`` on their natural one.

    Attributes:
        places: Where each named group of parameters lies in these vectors.
        slots: By year, the parameter behind each coefficient of the equations.
        data, columns: The equations' data by year, and where each named part of them lies.
    """

    def __init__(self, model: KalmanEM, stock: Stock, order: int) -> None:
        self.model, self.stock = model, stock
        self.inputs = inputs = Inputs(model, stock)
        self.shape = _shape(inputs, order)
        guess = start.cohort_analysis(inputs, USUAL_RATE)
        self.sizes = guess.sizes
        self.process_blocks = list(self._process_blocks())
        self.noise_blocks = list(self._noise_blocks())
        self.is_diagonal = all(block.form != "full" for block in self.noise_blocks)

        groups = self._groups(guess, (USUAL_CV, USUAL_CV), np.ones(inputs.observed.shape))
        spans = laid_out({name: len(items) for name, items in groups.items()})
        self.places = {name: np.arange(span.start, span.stop) for name, span in spans.items()}
        slots = {name: self._slots(name) for name in _COEFFICIENTS}
        tables = (slots, inputs.rows)
        sizes = (tuple((name, t.shape[1]) for name, t in table.items()) for table in tables)
        self.slots, self.data = (
            np.hstack(list(slots.values())),
            np.hstack(list(inputs.rows.values())),
        )
        self.graphs = graphs(self.shape, *sizes)
        self.columns = laid_out({name: table.shape[1] for name, table in inputs.rows.items()})
        self.transition, self.observation, self.derived = (
            Mapped(graph, self.slots, self.data) for graph in self.graphs
        )
        self.parameters = configured(self.guessed(USUAL_RATE, (USUAL_CV, USUAL_CV)), model)

    @property
    def is_linear(self) -> bool:
        return self.graphs.transition.is_linear and self.graphs.observation.is_linear

    def guessed(self, final_rate: float, cvs: tuple[float, float]) -> list[Parameter]:
        """The parameters, started from a cohort analysis and the CVs of process and measurement."""
        guess = start.cohort_analysis(self.inputs, final_rate)
        groups = self._groups(guess, cvs, np.ones(self.inputs.observed.shape))
        values = np.array([item.start for items in groups.values() for item in items])
        values[self.places["catchability"]] = 1
        states = np.tile(self.first_mean(values), (len(guess.numbers), 1))
        states[:, : self.shape.ages] = guess.numbers
        available = self.observation.linearised(values, states)[0]
        return [item for items in self._groups(guess, cvs, available).values() for item in items]

    def _groups(
        self, guess: start.Guess, cvs: tuple[float, float], available: Array
    ) -> start.Groups:
        inputs, shape = self.inputs, self.shape
        groups = start.observation_parameters(inputs, available)
        for blocks, cv in zip((self.process_blocks, self.noise_blocks), cvs, strict=True):
            for block in blocks:
                remedy = _REMEDIES.get(block.stem, _REMEDIES["process"])
                # With a free rate for each year, two ages' catches can be fitted exactly.
                groups[block.name(block.form)] = [
                    replace(item, collapses=shape.form == "separable")
                    for item in block.parameters(cv, remedy)
                ]
        spread = 10 * self.sizes * max(self.model.initial_cv, 1)
        groups |= start.population_parameters(inputs, shape, guess, spread)
        groups |= start.exploitation_parameters(inputs, shape, guess)
        return groups | {name: [] for name in _COEFFICIENTS if name not in groups}

    def _slots(self, name: str) -> Places:
        """Which parameters a coefficient is in each year."""
        places, inputs = self.places[name], self.inputs
        if places.size and name == "exploitation":  # a year with no catch takes its neighbour's
            has_catch = (inputs.catch > 0).any(axis=1)
            return np.asarray(places[has_catch.cumsum() - 1][nearest(has_catch), None])
        if places.size and name == "selectivity":  # an unfished age's is multiplied by zero
            places = places[inputs.has_selectivity.cumsum() - 1]
        return np.tile(places, (len(inputs.catch), 1))

    def _process_blocks(self) -> Iterator[Block]:
        years, ages = len(self.stock.years), self.shape.ages
        counted = np.repeat(np.arange(years)[:, None] < years - 1, ages, axis=1)
        labels = tuple(map(str, self.stock.ages))
        yield _supported(
            Block(
                "process", "", labels, self.model.covariance, np.arange(ages), self.sizes, counted
            )
        )
        for part, place in self.shape.states.items():
            if part in ("trend", "seasonal", "autoregressive", "angle"):
                size = 0.2 if part == "angle" else self.sizes[0] / 3
                rows, sizes = np.array([place.start]), np.array([size])
                yield Block(part, "", ("",), "diagonal", rows, sizes, counted[:, :1])

    def _noise_blocks(self) -> Iterator[Block]:
        inputs, sizes = self.inputs, start.root_mean_square(self.inputs.observed)
        form = self.model.measurement_covariance or self.model.covariance
        for fleet, name in enumerate(inputs.fleets):
            columns = np.array(inputs.columns(fleet))
            is_used = inputs.seen[:, columns].any(axis=0)
            split = [(columns[is_used], form), (columns[~is_used], "diagonal")]
            if form == "diagonal" or len(columns) == 1 or not is_used.any():
                split = [(columns, "equal" if form == "equal" else "diagonal")]
            for rows, kind in split:
                labels = tuple(inputs.label(k)[len(name) + 1 :] for k in rows)
                if labels:
                    seen = inputs.seen[:, rows]
                    yield _supported(
                        Block("measurement", name, labels, kind, rows, sizes[rows], seen)
                    )

    def of(self, block: Block) -> Places:
        """Where a block's parameters lie."""
        return self.places[block.name(block.form)]

    @cached_property
    def _first_places(self) -> tuple[Places, Places]:
        """The states that have an estimated first mean, and the parameters that hold it."""
        parts = [name for name in self.shape.states if name in self.places]
        states = [np.arange(self.shape.size)[self.shape.states[name]] for name in parts]
        return np.concatenate(states), np.concatenate([self.places[name] for name in parts])

    def first_mean(self, values: Array) -> Array:
        mean = np.zeros(self.shape.size)
        mean[self._first_places[0]] = values[self._first_places[1]]
        return mean

    @cached_property
    def _first_covariance(self) -> Array:
        sd = np.full(self.shape.size, self.model.initial_cv * self.sizes[0])
        sd[: self.shape.ages] = self.model.initial_cv * self.sizes
        # With any variance in the first angle, the extended filter's likelihood would reward an
        # initial mean that is far from the truth, since it linearises there.
        for part in ("past_spawners", "angle"):
            sd[self.shape.states.get(part, slice(0))] = 0
        return np.diag(sd**2)

    def covariances(self, values: Array) -> tuple[Array, Array]:
        """Q and R."""
        process, noise = (np.zeros((n, n)) for n in (self.shape.size, len(self.shape.series)))
        for matrix, blocks in ((process, self.process_blocks), (noise, self.noise_blocks)):
            for block in blocks:
                matrix[block.square] = block.matrix(values[self.of(block)])
        return process, noise

    def system(self, values: Array) -> System:
        process, noise = self.covariances(values)
        return System(
            self.first_mean(values),
            self._first_covariance,
            self.transition.equation(values),
            process,
            self.observation.equation(values),
            np.diag(noise) if self.is_diagonal else noise,
        )

    def filter(self, values: Array) -> Filter:
        return Filter(self.system(values), self.inputs.observed)

    def objective(self, x: Array) -> tuple[float, Array]:
        """The negative log-likelihood and its gradient."""
        values = self.parameters.natural(x)
        try:
            run = self.filter(values)
        except np.linalg.LinAlgError:
            return np.inf, np.full(len(x), np.nan)
        by = run.gradient()
        gradient = self.transition.pull(values, run.filtered_means, by.transition)
        gradient += self.observation.pull(values, run.predicted_means[:-1], by.observation)
        gradient[self._first_places[1]] += by.mean[self._first_places[0]]
        for matrix, blocks in ((by.process, self.process_blocks), (by.noise, self.noise_blocks)):
            for block in blocks:
                gradient[self.of(block)] += block.pull(values[self.of(block)], matrix)
        slopes = [item.transform.slope(w) for item, w in zip(self.parameters, x, strict=True)]
        return run.objective, gradient * slopes

    def regressions(self, run: Filter) -> tuple[Regression, Regression]:
        """The E-step: the transition and the observation, with the smoothed moments."""
        states, lagged = run.smoothed()
        now = States(states.mean[:-1], states.covariance[:-1])
        precision = np.zeros(lagged.shape)
        for block in self.process_blocks:
            precision[:-1, block.rows[:, None], block.rows] = np.linalg.inv(
                run.system.process[block.square]
            )
        later = states.mean[1:], precision, states.covariance[1:], lagged
        observed = np.nan_to_num(self.inputs.observed)
        return (
            Regression(self.transition, now, *later),
            Regression(self.observation, now, observed, run.whiten.precision),
        )

    def maximisers(self) -> list[tuple[Places, int]]:
        """Sets of coefficients to solve for in turn, each with its number of Gauss-Newton steps."""
        places = self.places
        linear = [places["exploitation"], places["selectivity"]]  # eqs. 34 and 33
        linear.append(np.concatenate([places[name] for name in _LINEAR_TOGETHER]))
        linear += list(places["autocorrelation"][:, None])
        curve = np.concatenate([places["recruitment_a"], places["recruitment_b"]])
        sets = [*((block, 1) for block in linear), (places["natural_mortality"], 5), (curve, 3)]
        return [(block, steps) for block, steps in sets if block.size]

    def em_step(self, parameters: Parameters, x: Array) -> tuple[float, Array]:
        """The objective at `x`, and where one cycle of conditional M-steps leads.

        A parameter with a prior is left for the quasi-Newton search.
        """
        values = parameters.natural(x)
        run = self.filter(values)
        regressions = self.regressions(run)
        is_free = parameters.free & [item.prior is None for item in parameters]
        low, high = parameters.natural(np.array([parameters.lower, parameters.upper]))
        low, high = np.where(is_free, low, values), np.where(is_free, high, values)
        for own, steps in self.maximisers():
            for _ in range(steps * bool(is_free[own].any())):
                values = best_coefficients(regressions, values, own[is_free[own]], (low, high))
        moved = values.copy()
        moved[self._first_places[1]] = regressions[0].states.mean[
            0, self._first_places[0]
        ]  # eq. 25
        for regression, blocks in zip(
            regressions, (self.process_blocks, self.noise_blocks), strict=True
        ):
            squares = regression.squares(values, diagonal=all(b.form != "full" for b in blocks))
            for block in blocks:
                if block.form != "full" or is_free[self.of(block)].all():
                    moved[self.of(block)] = block.maximised(values[self.of(block)], squares)
        moved = np.clip(moved, low, high)
        working = [item.transform.working(v) for item, v in zip(parameters, moved, strict=True)]
        inside = np.clip(working, parameters.lower, parameters.upper)
        return run.objective + parameters.prior(x)[0], np.where(is_free, inside, x)


def _shape(inputs: Inputs, order: int) -> Shape:
    model, youngest = inputs.model, int(inputs.stock.ages[0])
    assert model.fbar_ages is not None and model.adult_age is not None
    return Shape(
        ages=len(inputs.stock.ages),
        recruitment_age=youngest,
        form=inputs.form,
        exploitation_order=model.exploitation_order,
        recruitment=Recruitment(
            order,
            model.recruitment,
            model.recruitment_period or 0,
            model.recruitment_autoregression,
            len(inputs.recruitment_covariates),
        ),
        recruitment_covariates=inputs.recruitment_covariates,
        series=inputs.series,
        has_one_mortality=model.natural_mortality is not None,
        fbar_ages=(model.fbar_ages[0] - youngest, model.fbar_ages[1] - youngest),
        adult_age=model.adult_age - youngest,
    )


def _supported(block: Block) -> Block:
    """The block, if it has the years that its form needs."""
    years, needed = int(block.seen.sum(axis=0).min()), 2 * len(block.rows) + 1
    if block.form == "full" and years < needed:
        subject = f"{block.owner} has" if block.owner else "the process has"
        raise InputError(
            f"too few years for a full covariance: {subject} {years} at its least observed age, "
            f"and its {len(block.rows)} ages need at least {needed}. Set "
            f"{'measurement_' * bool(block.owner)}covariance to diagonal, or pool ages with "
            "plus_age."
        )
    return block
