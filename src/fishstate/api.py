"""The functions that join the layers: fit, simulate, plot, save and load."""

import os
import pathlib
import warnings
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from fishstate.data.editing import Data
from fishstate.data.frame import Frame
from fishstate.data.series import CatchSeries
from fishstate.data.stock import Stock
from fishstate.errors import InputError, ReportWarning, listing, located
from fishstate.modelling.writing import Model as Written
from fishstate.models.custom.settings import Custom
from fishstate.models.fitting.engine import Simulation
from fishstate.models.fitting.preparation import prepared_data
from fishstate.models.fitting.steps import FitOptions
from fishstate.models.registry import model_class
from fishstate.models.running.density_trial import best_with_powers, with_density_trial
from fishstate.models.running.replicates import attempt
from fishstate.models.running.run import engine_of, from_estimates, run_fit
from fishstate.models.settings import Model
from fishstate.models.state_space.settings import StateSpace
from fishstate.parallel import cores
from fishstate.readers.sam_config import sam_settings
from fishstate.readers.series import read_series
from fishstate.readers.text import decoding
from fishstate.results.checks import unused_checks, warning
from fishstate.results.fit import Fit, part_of, require_fit
from fishstate.results.loading import read_run
from fishstate.results.result import Result
from fishstate.results.runs import write_run
from fishstate.settings import Settings, annotations_of, checked_seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Path: TypeAlias = str | os.PathLike[str]

_OTHER_RESULTS = {
    "impute": ("indices.imputation", "Imputation", "ImputeSettings"),
    "recoveries": ("indices.recoveries", "Recoveries", "RecoverySettings"),
    "diagnose": ("diagnostics", "Diagnostics", "DiagnoseSettings"),
    "advise": ("advice", "Advice", "AdviceSettings"),
    "equilibrium": ("advice.equilibrium", "Equilibrium", "EquilibriumSettings"),
    "evaluate": ("advice.closed_loop", "Evaluation", "EvaluationSettings"),
    "compare": ("diagnostics", "Comparison", "Settings"),
    "lengths": ("length_analysis", "LengthAnalysis", "LengthSettings"),
    "rule": ("advice.category_3", "RuleAdvice", "RuleSettings"),
    "pool": ("pooling", "Pool", "PoolSettings"),
    "study": ("studies", "Study", "StudySettings"),
}
"""For each result that is not a fit: its package, and its result and settings classes."""
_ADDED_AS = {"advise": "advice", "equilibrium": "equilibrium", "evaluate": "evaluation"}
"""By command, the field of a `Fit` that holds its result."""


def fit(
    data: Data | pd.DataFrame | Mapping[str, Any] | Path,
    model: Model | Written | type[Written],
    *,
    seed: int = 1,
    jobs: int | None = None,
) -> Fit:
    """Fit a model to data, or to the files at a path.

    A fit that did not converge is returned, marked: check ``converged`` and ``warnings``.
    `seed` and `jobs` (cores; by default all) matter only to methods that draw random numbers.
    """
    complete, ready = prepared(data, model)
    options = FitOptions(seed=checked_seed(seed), jobs=cores(jobs))
    fitted = run_fit(complete, ready, options)
    if engine_of(complete).tries_density:
        fitted = with_density_trial(best_with_powers(fitted, options))
    given = Custom(**written._settings) if (written := _written(model)) else model
    assert isinstance(given, Model)
    if not fitted.converged:
        fitted = _or_fallback(fitted, given, options)
    unused = {name: why for name, why in complete._unused().items() if name in given._chosen()}
    return replace(fitted, checks=(*fitted.checks, *unused_checks(unused)))


def _or_fallback(failed: Fit, given: Model, options: FitOptions) -> Fit:
    """The fit of the engine's fallback form, with a warning, if it has one that converges.

    Otherwise the `failed` fit is returned as it is.
    """
    if (other := engine_of(failed).fallback(given, failed)) is None:
        return failed
    refit = attempt(engine_of(other).with_defaults(other, failed.data), failed.data, options).fit
    if refit is None:
        return failed
    changes = [
        f"{name} = {getattr(other, name)}"
        for name in annotations_of(type(given))
        if getattr(other, name) != getattr(given, name)
    ]
    message = (
        f"The default form failed, so this fit has {listing(changes)}, which holds less well on "
        f"real stocks. The failure was: {failed.warnings[0]}"
    )
    return replace(refit, checks=(warning("form", message), *refit.checks))


def prepared(data: Any, model: Model | Written | type[Written]) -> tuple[Model, Data]:
    """The settings with their defaults filled in, and the data that they select."""
    if written := _written(model):
        from fishstate.models.custom.joining import frame_for

        model = Custom(**written._settings)
        data = frame_for(data, written, model.encoding)
    if not isinstance(model, Model):
        raise InputError("the second argument must be a model, such as fishstate.StateSpace().")
    if not isinstance(data, Stock | CatchSeries | Frame):
        if model._reads == "series":
            data = read_series(data, encoding=model.encoding)
        elif not isinstance(data, pd.DataFrame):
            from fishstate.readers.stock import read_stock

            data = read_stock(data, files=getattr(model, "files", {}), encoding=model.encoding)
    if not isinstance(data, {"series": CatchSeries, "stock": Stock, "frame": Frame}[model._reads]):
        needs = {"series": "catch and indices (read_series)", "stock": "a Stock (read_stock)"}
        needs["frame"] = "its class in place of these settings"
        raise InputError(f"the {model._name} model needs {needs[model._reads]}.")
    assert isinstance(data, Stock | CatchSeries | Frame)
    with located(data.name or "the data"), decoding(model.encoding):
        model = model._over_file_settings(getattr(data, "defaults", {}))
        ready = prepared_data(model, data)
        return engine_of(model).with_defaults(model, ready), ready


def _written(model: object) -> Written | None:
    """A user's model as an instance, whether it was given as one or as its class; else None."""
    if isinstance(model, type) and issubclass(model, Written):
        return model()
    return model if isinstance(model, Written) else None


def read_sam_config(path: Path, stock: Stock) -> StateSpace:
    """The model in one of SAM's ``model.cfg`` files, whose rows are the fleets of `stock`."""
    with located(path):
        return StateSpace(**sam_settings(pathlib.Path(path), stock))


def simulate(fit: Fit, *, seed: int = 1) -> Simulation:
    """Simulate new ``data`` with a fit as the truth. ``series`` holds the true values by year."""
    with from_estimates(require_fit(fit), "simulate"):
        return engine_of(fit).simulate(fit, np.random.default_rng(checked_seed(seed)))


def plot(result: Result, name: str) -> "Figure":
    """One of the report's figures, or any series, by name, as a Matplotlib figure."""
    from fishstate.report.pages import figure

    return figure(_required(result), str(name))


def joined(result: Result, *parts: Result | None) -> Result:
    """A fit with diagnostics or advice added. Diagnostics that were not run again are kept.

    Whatever the new parts put out of date is marked.
    """
    for part in filter(None, parts):
        part_of(result, part)
        assert isinstance(result, Fit)
        if part.model in _ADDED_AS:
            result = replace(result, **{_ADDED_AS[part.model]: part})  # type: ignore[arg-type]
        else:
            from fishstate.diagnostics.run import merged

            result = replace(result, diagnostics=merged(result.diagnostics, part))
    if isinstance(result, Fit) and any(getattr(result, key) for key in _ADDED_AS.values()):
        from fishstate.advice.consistency import reconciled

        return reconciled(result)
    return result


def save(
    result: Result,
    folder: Path,
    *,
    diagnostics: Result | None = None,
    advice: Result | None = None,
    equilibrium: Result | None = None,
    evaluation: Result | None = None,
    report: bool = True,
    jobs: int | None = None,
) -> None:
    """Write a run folder: ``result.json``, CSV tables, PNG figures and ``report.html``.

    A fit's `diagnostics`, `advice` and the like go into the same run and report. An earlier run in
    the folder is replaced. No other file there is touched. `jobs` is the cores for drawing.
    """
    result = joined(_required(result), diagnostics, advice, equilibrium, evaluation)
    jobs = cores(jobs)
    extra: dict[str, bytes] = {}
    faults: list[str] = []
    if report:
        try:
            from fishstate.report.html import report_files

            extra = report_files(result, pathlib.Path(folder), faults, jobs)
        except Exception as error:  # whatever it is, it must not cost the results
            faults.append(f"The report could not be made ({type(error).__name__}: {error}).")
    write_run(result, folder, extra, keeps_report=not report)
    for fault in faults:
        warnings.warn(f"{fault} The results are saved.", ReportWarning, stacklevel=2)


def load(folder: Path, *, model: Written | type[Written] | None = None) -> Result:
    """Open a saved run. For a fitted model, the result is a `Fit`.

    A run never holds code. To diagnose, advise from or refit a model of your own, pass its class.
    """
    run = read_run(folder, _classes)
    if model is None:
        return run
    if (
        not isinstance(run, Fit)
        or not isinstance(run.data, Frame)
        or not (written := _written(model))
    ):
        raise InputError("model is for the class of a run that was fitted with one of your own.")
    from fishstate.models.custom.engine import ENGINE
    from fishstate.models.custom.joining import frame_for

    run = replace(run, data=frame_for(run.data, written, None))
    ENGINE.require_same_model(run)
    return run


def _required(result: object) -> Result:
    if not isinstance(result, Result):
        raise InputError(f"found {type(result).__name__}, but the first argument must be a result.")
    return result


def _classes(name: str) -> tuple[type[Result], type[Settings]]:
    if name not in _OTHER_RESULTS:
        return Fit, model_class(name)
    package, result, settings = _OTHER_RESULTS[name]
    return (
        getattr(import_module(f"fishstate.{package}.result"), result),
        getattr(import_module(f"fishstate.{package}.settings"), settings),
    )
