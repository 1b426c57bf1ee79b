"""Running any model's engine, so that numerical trouble ends in a verdict."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from fishstate.data.editing import Data
from fishstate.data.stock import Stock
from fishstate.errors import FoldError, NotConvergedError
from fishstate.inference.estimation import Estimate
from fishstate.inference.parameters import Parameters
from fishstate.models.fish.fishery import Fishery
from fishstate.models.fitting.engine import Engine
from fishstate.models.fitting.steps import FitOptions, finished_fit
from fishstate.models.registry import engine_named
from fishstate.models.settings import Model
from fishstate.results.checks import failure
from fishstate.results.fit import Fit
from fishstate.results.tables import long_table, series_table

BREAKDOWNS = (np.linalg.LinAlgError, ArithmeticError)


def model_of(fit: Fit) -> Model:
    assert isinstance(fit.settings, Model)
    return fit.settings


def engine_of(subject: Fit | Model) -> Engine[Model, Fishery]:
    model = subject if isinstance(subject, Model) else model_of(subject)
    engine: Engine[Model, Fishery] = engine_named(model._name)
    return engine.for_settings(model)


def run_fit(model: Model, data: Data, options: FitOptions) -> Fit:
    """Fit complete settings. Trouble that no model foresaw ends as a fit that did not converge."""
    engine = engine_of(model)
    with _arithmetic():
        try:
            return engine.fit(model, data, options)
        except BREAKDOWNS as error:
            return _broken_down(model, data, options, error)


@contextmanager
def from_estimates(fit: Fit, purpose: str) -> Iterator[None]:
    """For work that starts from a fit's estimates: raises `NotConvergedError` if it cannot."""
    if not fit._state["x"].size:
        raise NotConvergedError(f"cannot {purpose} from a fit with no estimates. {fit.warnings[0]}")
    try:
        with _arithmetic():
            yield
    except BREAKDOWNS as error:
        raise NotConvergedError(f"cannot {purpose} from this fit. {breakdown(error)}") from None


def breakdown(error: Exception) -> str:
    """The cause of a numerical failure, in the user's terms."""
    if isinstance(error, FoldError):
        return str(error)
    return (
        f"The arithmetic broke down ({type(error).__name__}: {error}). That happens where the data "
        "leave a variance or the stock's size undetermined, or hold an extreme value. Look for "
        "a series that is very short, constant or in other units, or hold the variances with fixed."
    )


@contextmanager
def _arithmetic() -> Iterator[None]:
    """BLAS on one thread, since more only slow such small matrices, and NaN without a murmur."""
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        yield


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def _broken_down(model: Model, data: Data, options: FitOptions, error: Exception) -> Fit:
    """A fit with no estimates, which says why."""
    blank = np.full(len(data.years), np.nan)
    names = ("ssb", "fbar") if isinstance(data, Stock) else ("biomass", "fishing_mortality")
    columns = dict.fromkeys(("observed", "predicted", "lower", "upper", "residual"), blank)
    return finished_fit(
        model,
        data,
        options,
        Estimate(Parameters([]), blank[:0], np.inf, blank[:0], np.zeros((0, 0))),
        series={name: series_table(data.years, blank, blank) for name in (*names, "recruitment")},
        tables={"observations": long_table(data.years, None, (1, "catch"), **columns)},
        observations=0,
        likelihood=None,
        components=None,
        checks=[failure("arithmetic", breakdown(error))],
    )
