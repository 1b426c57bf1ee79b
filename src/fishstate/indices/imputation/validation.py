"""Predicting values that were left out: to judge each series, and to choose the ridge prior."""

import numpy as np
from numpy.typing import NDArray

from fishstate.data.table import Array
from fishstate.indices.imputation.estimate import Normal, fit_normal
from fishstate.indices.imputation.normal import Gaps
from fishstate.progress import track

RIDGES = 2.0 ** np.arange(10, -7, -1)
_FOLDS = 10
_BUDGET = 3_000_000
"""The largest footprint times years at which every year gets a fit of its own."""


def left_out_errors(gaps: Gaps, normal: Normal) -> tuple[Array, Array, int]:
    """Errors of the model and of the series' mean, by year and series, and the number of folds.

    The parameters are estimated again without a year; each of its values is then predicted from
    its others, with the error (P r)ᵢ / Pᵢᵢ for the precision P and residuals r of those values. In
    a large table every tenth year is left out together. An error is NaN where the remaining years
    give no estimate.
    """
    years = len(gaps.values)
    folds = years if years * gaps.footprint <= _BUDGET else min(_FOLDS, years)
    errors, baseline = np.full((2, *gaps.values.shape), np.nan)
    for fold in track(range(folds), "Validating", folds):
        held = np.arange(years) % folds == fold
        rest = Gaps(gaps.values[~held])
        seen = (~rest.missing).sum(axis=0)
        if seen.min() < 2:
            continue
        refit = fit_normal(rest, normal.ridge, normal, rough=True)
        if refit.is_singular:
            continue
        baseline[held] = gaps.values[held] - np.nansum(rest.values, axis=0) / seen
        for year in np.flatnonzero(held):
            known = ~gaps.missing[year]
            precision = np.linalg.inv(refit.covariance[np.ix_(known, known)])
            residuals = (gaps.values[year] - refit.mean)[known]
            errors[year, known] = precision @ residuals / np.diag(precision)
    return errors, baseline, folds


def choose_ridge(gaps: Gaps) -> float:
    """The ridge under which observed values, hidden a tenth at a time, are most probable.

    The loss is the sum of log v + e² / v, with e the error of a hidden value and v its conditional
    variance. The search goes from strong to weak, and stops once two in a row are worse than the
    best.
    """
    masks = _tenths(gaps.missing)[: int(np.ceil(3_000 * _FOLDS / (~gaps.missing).sum()))]
    tables = [Gaps(np.where(mask, np.nan, gaps.values)) for mask in masks]
    fits: list[Normal | None] = [None] * len(tables)
    losses = []
    for ridge in track(RIDGES, "Choosing the ridge"):
        losses.append(0.0)
        for k, (mask, table) in enumerate(zip(masks, tables, strict=True)):
            fits[k] = fit = fit_normal(table, ridge, fits[k], rough=True)
            given = table.conditional(fit.mean, fit.precision)
            errors = (fit.mean + given.residuals - gaps.values)[mask]
            variances = table.variances(given)[mask]
            losses[-1] += float(np.sum(np.log(variances) + errors**2 / variances))
        if len(losses) - np.argmin(losses) > 2:
            break
    return float(RIDGES[np.argmin(losses)])


def _tenths(missing: NDArray[np.bool_]) -> list[NDArray[np.bool_]]:
    """The observed cells in ten parts, each spread evenly over series and years."""
    part = (np.cumsum(~missing, axis=0) + 3 * np.arange(missing.shape[1])) % _FOLDS
    return [~missing & (part == k) for k in range(_FOLDS)]
