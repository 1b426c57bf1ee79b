"""Fill the gaps in a table of related indices."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit
from threadpoolctl import threadpool_limits

from fishstate import limits
from fishstate.data.table import Array, YearTable
from fishstate.errors import InputError, listing, located, unknown
from fishstate.indices.imputation import checks
from fishstate.indices.imputation.estimate import Normal, fit_normal
from fishstate.indices.imputation.normal import Gaps
from fishstate.indices.imputation.result import Imputation
from fishstate.indices.imputation.scaling import Scaling
from fishstate.indices.imputation.settings import ImputeSettings
from fishstate.indices.imputation.uncertainty import Augmentation, degrees_of_freedom
from fishstate.indices.imputation.validation import choose_ridge, left_out_errors
from fishstate.readers.indices import read_indices
from fishstate.readers.tables import TableSource
from fishstate.readers.text import decoding
from fishstate.results.checks import Check, warning
from fishstate.settings import checked_seed


def impute(table: TableSource | YearTable, *, seed: int = 1, **settings: Any) -> Imputation:
    """Fill the gaps in related index series, with standard errors and 95% intervals.

    Args:
        table: A DataFrame, or the path of a table, with ``year`` and a column per series.
        seed: For the standard errors and draws. The filled values do not depend on it.
        settings: As for ``fishstate impute``, such as ``scale="log"`` or ``draws=20``.
    """
    how, seed = ImputeSettings(**settings), checked_seed(seed)
    with decoding(how.encoding) as decoded:
        place, data, notes = read_indices(table)
    with located(place), threadpool_limits(1, user_api="blas"):
        return _impute(data, how, seed, [*decoded.notes, *notes])


def _impute(data: YearTable, how: ImputeSettings, seed: int, notes: list[str]) -> Imputation:
    names = [str(name) for name in data.columns]
    checks.require_variation(data)
    limits.require_within(how.draws * data.values.size, limits.CELLS, "values in all the draws")
    weights, scaling = _weights(how, names), Scaling(data, how.scale)
    # A year with no data says nothing of the parameters, and would only slow EM.
    has_data = ~np.isnan(data.values).all(axis=1)
    gaps, informative = Gaps(scaling.standard), Gaps(scaling.standard[has_data])
    limits.require_within(gaps.footprint, limits.GAP_PAIRS, "pairs of gaps that share a year")
    normal, verdicts = _estimate(informative, how, names)
    if negative := [name for name in names if (data.column(name) < 0).any()]:
        message = "has negative values, which are used as data. Leave a missing value blank."
        verdicts.append(warning("data", f"{listing(negative)} {message}"))
    filled = normal.filled(gaps)
    completed = scaling.natural(filled)
    index = np.where(has_data & (completed @ weights > 0), completed @ weights, np.nan)
    # Without convergence there are no standard errors and no validation.
    sd, index_cv = np.where(gaps.missing, np.nan, 0), np.full(len(index), np.nan)
    errors, baseline = np.full((2, *informative.values.shape), np.nan)
    folds, tables = 0, {}
    if verdicts[0].status == "pass":
        chains = Augmentation(gaps, normal, np.random.default_rng(seed))
        sd, index_cv = _spread(chains, scaling, filled, weights, index)
        errors, baseline, folds = left_out_errors(informative, normal)
        if how.draws:
            tables["draws"] = _draw_table(data, scaling.natural(chains.draws(how.draws)))
    series = _series(data, scaling, filled, sd * gaps.missing, degrees_of_freedom(gaps, normal))
    validation = _validation(names, gaps, errors * scaling.spread, baseline * scaling.spread)
    if folds:
        verdicts += checks.on_filled_values(data, series, validation)
    if (unfit := has_data & np.isnan(index)).any():
        notes.append(f"The stock-wide index is blank in {unfit.sum()} years: it is not above zero.")
    covariance = normal.covariance * np.outer(scaling.spread, scaling.spread)
    deviations = np.sqrt(np.diag(covariance))
    cv = np.where(np.isnan(index), np.nan, np.hypot(how.index_cv, index_cv))
    given = informative.conditional(normal.mean, normal.precision)
    return Imputation(
        model="impute",
        settings=how,
        data=data,
        seed=seed,
        checks=tuple(verdicts),
        notes=tuple(notes),
        series=series,
        tables={
            "completed": _labelled(completed, names, year=data.years),
            "stock_index": pd.DataFrame({"year": data.years, "index": index, "index_cv": cv}),
            "validation": validation,
            "covariance": _labelled(covariance, names, series=names),
            "correlation": _labelled(
                covariance / np.outer(deviations, deviations), names, series=names
            ),
            **tables,
        },
        values={
            "objective": informative.objective(given, normal.precision) + scaling.log_jacobian,
            "iterations": normal.iterations,
            "ridge": normal.ridge,
            "mean": dict(
                zip(names, (scaling.centre + scaling.spread * normal.mean).tolist(), strict=True)
            ),
            "validation_folds": folds,
        },
    )


def _estimate(gaps: Gaps, how: ImputeSettings, names: list[str]) -> tuple[Normal, list[Check]]:
    """The estimate and its checks, of which the first is convergence."""
    verdicts = checks.support(gaps, names, has_ridge=bool(how.ridge))
    normal = fit_normal(gaps, choose_ridge(gaps) if how.ridge == "auto" else how.ridge or 0.0)
    if normal.is_singular and how.ridge is None:
        cause, normal = checks.no_maximum(normal, names), fit_normal(gaps, choose_ridge(gaps))
        remedy = (
            f"A ridge prior worth {normal.ridge:g} years, chosen by cross-validation, was used "
            "instead. Set ridge to choose another."
        )
        verdicts.append(warning("ridge", f"{cause} {remedy}"))
    return normal, [checks.convergence(normal, names), *verdicts]


def _weights(how: ImputeSettings, names: list[str]) -> Array:
    """Each series' weight in the stock-wide index. They add up to 1."""
    with located("setting weights"):
        if absent := how.weights.keys() - set(names):
            raise unknown("series", next(iter(absent)), names)
        if how.weights and (lacking := [name for name in names if name not in how.weights]):
            raise InputError(f"there is none for {listing(lacking)}. Give 0 to leave a series out.")
    weights = np.array([how.weights.get(name, 1.0) for name in names])
    return np.asarray(weights / weights.sum())


def _spread(
    chains: Augmentation, scaling: Scaling, filled: Array, weights: Array, index: Array
) -> tuple[Array, Array]:
    """The root mean square error of each filled value, and that of the index as a CV.

    Over the chains' samples, with m and v the mean and variance that a gap was drawn at, the first
    is √mean((m − filled)² + v). It is on the standardised scale.
    """
    squares, index_squares, count = np.zeros_like(filled), np.zeros_like(index), 0
    for sample in chains.samples():
        count += 1
        squares += np.mean((sample.means - filled) ** 2 + sample.variances, axis=0)
        ratio = scaling.natural(sample.completed) @ weights / index
        index_squares += np.mean((np.log(ratio) if scaling.is_log else ratio - 1) ** 2, axis=0)
    return np.sqrt(squares / count), np.sqrt(index_squares / count)


def _series(
    data: YearTable, scaling: Scaling, filled: Array, sd: Array, degrees: Array
) -> dict[str, pd.DataFrame]:
    """Each series, with 95% limits from the Student distribution of standard deviation `sd`.

    With ν `degrees` of freedom, the limits on the standardised scale are

        filled ± sd × t(0.975, ν) × √(1 − 2/ν)
    """
    half = sd * stdtrit(degrees, 0.975) * np.sqrt(1 - 2 / degrees)
    estimate = scaling.natural(filled)
    columns = {
        "estimate": estimate,
        "se": sd * scaling.spread * (estimate if scaling.is_log else 1),
        "lower": scaling.natural(filled - half),
        "upper": scaling.natural(filled + half),
        "imputed": np.isnan(data.values),
    }
    years = pd.Index(data.years, name="year")
    return {
        str(name): pd.DataFrame({key: values[:, k] for key, values in columns.items()}, years)
        for k, name in enumerate(data.columns)
    }


def _validation(names: list[str], gaps: Gaps, errors: Array, baseline: Array) -> pd.DataFrame:
    """By series, how well left-out values were predicted: skill = 1 − (rmse / baseline)²."""
    tested = np.isfinite(errors).sum(axis=0)
    rmse, plain = np.sqrt(
        np.nansum(np.square([errors, baseline]), axis=1) / np.where(tested, tested, np.nan)
    )
    return pd.DataFrame(
        {
            "series": names,
            "observed": (~gaps.missing).sum(axis=0),
            "filled": gaps.missing.sum(axis=0),
            "tested": tested,
            "rmse": rmse,
            "baseline_rmse": plain,
            "skill": 1 - (rmse / np.where(plain > 0, plain, np.nan)) ** 2,
        }
    )


def _draw_table(data: YearTable, draws: Array) -> pd.DataFrame:
    count, years, _ = draws.shape
    numbers = np.repeat(np.arange(1, count + 1), years)
    names = [str(name) for name in data.columns]
    rows = draws.reshape(count * years, -1)
    return _labelled(rows, names, draw=numbers, year=np.tile(data.years, count))


def _labelled(values: Array, names: list[str], **keys: Any) -> pd.DataFrame:
    """A column per series after the `keys`, which give way to a series of the same name."""
    table = pd.DataFrame(values, columns=names)
    for place, (key, labels) in enumerate(keys.items()):
        while key in names:
            key += "_"
        table.insert(place, key, labels)
    return table
