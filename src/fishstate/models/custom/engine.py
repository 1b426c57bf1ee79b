"""The fit of a user's model, and what follows from it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fishstate.data.frame import Frame
from fishstate.errors import InputError, NotConvergedError, listing
from fishstate.inference.bordered import Bordered
from fishstate.inference.laplace import Laplace, Mode
from fishstate.inference.parameters import Parameters
from fishstate.inference.symbolic import Array
from fishstate.modelling.beliefs import SkewedSample
from fishstate.modelling.counts import Poisson
from fishstate.modelling.distributions import Normal
from fishstate.modelling.plates import Numbers
from fishstate.models.custom import observations, outputs, reporting
from fishstate.models.custom.density import Density
from fishstate.models.custom.layout import Layout
from fishstate.models.custom.mistakes import in_users_terms, require_finite, require_possible_data
from fishstate.models.custom.search import rescaled, with_sds_in_scale, with_settings
from fishstate.models.custom.settings import Custom
from fishstate.models.custom.statements import Method, statements
from fishstate.models.custom.uncertainty import AboutTheMode, ByDraws, Uncertainty
from fishstate.models.custom.yearly import FORECAST_NAMES, Yearly
from fishstate.models.fitting.engine import Simulation
from fishstate.models.fitting.laplace_engine import LaplaceEngine, searched
from fishstate.models.fitting.sampling import can_sample, sampled, some_modes, with_posterior
from fishstate.models.fitting.steps import FitOptions, finished_fit
from fishstate.models.forecasting.outlook import Outlook
from fishstate.models.forecasting.population import NO_NOISE, Future, Population
from fishstate.results.checks import failure
from fishstate.results.fit import Fit

_NO_MODE = (
    "The data do not determine the states or effects, so the fit cannot start. Give each a better "
    "start, and give first a distribution for any state that the data never show."
)


def density_of(data: Any) -> Density:
    assert isinstance(data, Frame)
    with in_users_terms(data.equations):
        return Density(Layout(data))


def _hidden(fit: Fit) -> Array:
    """A fit's hidden vector: its states, year by year, and then its effects."""
    return np.concatenate([fit._state["states"].ravel(), fit._state.get("effects", [])])


def _noise(laplace: Laplace, mode: Mode, rng: np.random.Generator) -> Array:
    """A draw of the hidden vector's deviation from its mode, with covariance H⁻¹."""
    assert isinstance(laplace.hessian, Bordered)
    return laplace.hessian.noise(mode.factor, rng)


class CustomEngine(LaplaceEngine[Custom, Yearly]):
    """Fits every user's model over its plates.

    A model of states and years can also be forecast and filtered, as a `Yearly`.
    """

    def with_defaults(self, model: Custom, data: Frame) -> Custom:
        density = density_of(data)
        require_possible_data(density)
        require_finite(
            density, with_settings(list(density.layout.parameters), model, data)[0].start
        )
        return model

    def fit(self, model: Custom, data: Frame, options: FitOptions) -> Fit:
        density, is_sampled = density_of(data), not model._is_optimum()
        layout, start = density.layout, density.layout.start
        parameters, constant = with_settings(density.parameters(), model, data)
        if options.start is not None and options.start.data == data and not options.jitter:
            start = _hidden(options.start)
        laplace = density.laplace(start, constant)
        search_options = replace(options, errors=options.errors or is_sampled)
        estimate = searched(laplace, laplace, parameters, model, search_options)
        estimate = with_sds_in_scale(laplace, estimate, model, search_options)
        estimate = rescaled(laplace, estimate, model, search_options)
        mode = laplace.mode(estimate.x) if np.isfinite(estimate.value) else None

        names = parameters.names
        idle = np.array([k for k in density.idle if not _is_held(names[k], model)], np.intp)
        hidden = start if mode is None else mode.states
        uncertainty = Uncertainty(estimate.x, hidden * np.nan if mode is None else hidden, idle)
        count = sum(
            int(statement.observations.seen.sum())
            for statement in density.observed
            if statement.observations
        )
        parts: dict[str, Any] = {"observations": count, "likelihood": _likelihood(density, count)}
        parts["state"] = {"states": hidden[: len(layout.years) * layout.width]}
        if layout.states:
            parts["state"]["states"] = parts["state"]["states"].reshape(-1, layout.width)
        if layout.effects:
            parts["state"]["effects"] = hidden[len(layout.years) * layout.width :]

        if mode is None:
            estimate = replace(estimate, value=np.inf)
            parts |= outputs.results(density, estimate, uncertainty, extras=False)
            parts |= {
                "components": None,
                "checks": [failure("states", _NO_MODE)] if layout.size else [],
            }
        elif is_sampled and can_sample(estimate):
            chains, estimate = sampled(laplace, estimate, model, options.seed)
            rng = np.random.default_rng([options.seed, 1])
            paths = [
                (m.theta, m.states + _noise(laplace, m, rng))
                for m in some_modes(laplace, chains.points)
            ]
            sample = SkewedSample(*map(np.array, zip(*paths, strict=True)))
            medians = np.median(sample.x, axis=0), np.median(sample.states, axis=0)
            parts |= outputs.results(
                density, estimate, ByDraws(*medians, idle, sample), extras=options.extras
            )
            parts = with_posterior(parts, chains, estimate)
        else:
            if search_options.errors:
                uncertainty = AboutTheMode(
                    estimate.x, hidden, idle, laplace, mode, estimate.covariance
                )
            parts |= outputs.results(density, estimate, uncertainty, extras=options.extras)
            priors = parameters.prior(estimate.x)[0] + constant(estimate.x)[0]
            parts["components"] = _components(density, estimate.x, hidden, estimate.value - priors)
        return finished_fit(model, data, options, estimate, **parts)

    def require_same_model(self, fit: Fit) -> None:
        """A class that has changed since the fit would give its estimates another meaning."""
        density, x, hidden = density_of(fit.data), fit._state["x"], _hidden(fit)
        layout = density.layout
        is_same = list(fit.parameters.index[: len(x)]) == layout.parameters.names
        is_same = is_same and len(hidden) == layout.size
        if is_same and np.isfinite(fit.objective):
            assert isinstance(fit.settings, Custom)
            parameters, constant = with_settings(list(layout.parameters), fit.settings, layout.data)
            objective = density.laplace(hidden, constant)(x)[0] + parameters.prior(x)[0]
            is_same = bool(np.isclose(objective, fit.objective, atol=1e-5, rtol=0))
        if not is_same:
            raise InputError(
                "this class is not the model that the run was fitted with. Fit it again."
            )

    def parameters_of(self, fit: Fit) -> Parameters:
        return density_of(fit.data).layout.parameters

    def one_step_residuals(self, fit: Fit, rng: np.random.Generator) -> pd.DataFrame:
        """One-step residuals by a Kalman filter, where the model suits one.

        Otherwise they are the residuals given one draw of the states and effects.
        """
        density, x = density_of(fit.data), fit._state["x"]
        if not _can_filter(density):
            mode, deviation = _drawn_given_the_data(density, fit, rng)
            return observations.residuals_given_states(density.layout, x, mode, deviation, rng)
        residuals = self.residuals(fit, self.problem_of(fit), rng)
        columns = {
            statement: {"residual": residuals[statement.name]} for statement in density.observed
        }
        return observations.long_table(density.layout, columns)

    def simulate(self, fit: Fit, rng: np.random.Generator) -> Simulation:
        """States are drawn given the data, as in the other models. Effects are drawn afresh."""
        density, x = density_of(fit.data), fit._state["x"]
        layout = density.layout
        if names := outputs.custom_densities(density, Method.OBSERVE):
            raise InputError(f"cannot simulate: the Density of {listing(names)} gives no draws.")
        hidden = np.add(*_drawn_given_the_data(density, fit, rng))
        for name in layout.effects:  # in turn, since one may be the mean of the next
            stated = statements(layout, partial(Numbers, layout.parameters, x, hidden))
            statement = next(s for s in stated if s.method is Method.EFFECTS and s.name == name)
            if statement.law.name != "Density":
                drawn = statement.distribution.redrawn(statement.value, statement.seen, rng)
                working = np.log(drawn) if statement.law.on_logs else drawn
                hidden[statement.places] = working[:, :, 0].T
        truth = Uncertainty(x, hidden, np.zeros(0, np.intp))
        series = reporting.series_and_tables(reporting.reported(layout), truth)[0]
        data = observations.simulated_data(layout, x, hidden, rng)
        return Simulation(
            data, {name: table["estimate"].rename(None) for name, table in series.items()}
        )

    def span(self, fit: Fit) -> Any:
        _require_fishery(fit)
        return super().span(fit)

    def population(
        self, fit: Fit, window: range, draws: int, future: Future, outlook: Outlook | None = None
    ) -> Population:
        _require_fishery(fit)
        assert isinstance(fit.data, Frame)
        if names := outputs.custom_densities(density_of(fit.data), Method.STEP):
            raise InputError(f"cannot forecast: the Density of {listing(names)} gives no draws.")
        model, columns = fit.data.equations, {*fit.data.table.columns} - {*fit.data.index_names}
        for name in FORECAST_NAMES:
            if name in columns or (name != "landings" and hasattr(model, name)):
                raise InputError(f"advice has its own use for the name {name}. Rename yours.")
        if hasattr(model, "fishing_mortality") and not hasattr(model, "catch"):
            raise InputError(
                "where catch is a column, advice takes F to be catch over biomass. Rename your "
                "fishing_mortality, or give the model a catch that follows from it."
            )
        stock = super().population(fit, window, draws, future, outlook)
        no_fishing, some_fishing = (np.full(draws, rate) for rate in (0.0, 0.1))
        biomass_left = [
            stock.following(f, NO_NOISE.chance(draws), None).spawning_biomass(f)[0]
            for f in (no_fishing, some_fishing)
        ]
        if not (
            stock.catch(some_fishing)[0] > stock.catch(no_fishing)[0]
            and biomass_left[1] < biomass_left[0]
        ):
            raise InputError(
                "more fishing must give more catch and less biomass, and in this model it does "
                "not. Have step remove last.catch, or have both step and catch use "
                "fishing_mortality."
            )
        return stock


def _require_fishery(fit: Fit) -> None:
    has_series = {"biomass", "fishing_mortality", "catch"} <= {*fit.series}
    if (
        not has_series
        or fit.values["key_series"] != ["biomass", "fishing_mortality"]
        or "effects" in fit._state
    ):
        raise InputError(
            "advice needs a model with a row for each year, no effects, a single state or method "
            "named biomass, and either a column catch that it removes, or its own catch and "
            "fishing_mortality."
        )


def _is_held(name: str, model: Custom) -> bool:
    return name in model.fixed or name.partition("[")[0] in model.fixed


def _likelihood(density: Density, count: int) -> str:
    """What the likelihood is a density of, such as "120 logs".

    AIC can compare two fits only if this is the same: a density of logs is not one of the values.
    """
    kinds = {_measure(statement.law.name, statement.distribution) for statement in density.observed}
    return " and ".join(f"{count} {kind}" for kind in sorted(kinds))


def _measure(name: str, distribution: Any) -> str:
    """What a distribution gives the density of: counts, samples, log ratios, logs or values."""
    if name == "Hurdle":
        inner = _measure(type(distribution.positive).__name__, distribution.positive)
        return inner if inner == "counts" else f"{inner} or zeros"
    if name in ("Poisson", "NegativeBinomial", "Binomial"):
        return "counts"
    if name.endswith("Multinomial") or name == "LogisticNormal":
        return "log ratios" if distribution.on_logs else "samples"
    return "logs" if distribution.on_logs else "values"


def _components(density: Density, x: Array, hidden: Array, likelihood: float) -> dict[str, float]:
    """The negative log likelihood of each observed column, and the rest as ``(process)``."""
    costs = dict.fromkeys((statement.name for statement in density.observed), 0.0)
    for statement in density.observed:
        if statement in density.graphs:
            costs[statement.name] = float(density.graphs[statement].values(x, hidden).sum())
    if len(hidden):
        costs["(process)"] = likelihood - sum(costs.values())
    return costs


def _can_filter(density: Density) -> bool:
    """Whether the states are normal, and each observation is normal or a count."""
    return density.layout.is_yearly and all(
        isinstance(statement.distribution, Normal | Poisson) for statement in density.statements
    )


def _drawn_given_the_data(
    density: Density, fit: Fit, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The mode of the hidden vector, and a draw of the deviation from that mode."""
    laplace = density.laplace(_hidden(fit))
    if (mode := laplace.mode(fit._state["x"])) is None:
        raise NotConvergedError("this fit has no estimate of the states to start from.")
    return mode.states, _noise(laplace, mode, rng)


ENGINE = CustomEngine(lambda settings, data: Yearly(density_of(data)))
