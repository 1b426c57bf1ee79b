"""Whether an age model's fitted catch follows the reported one, age by age."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fishstate.data.stock import Stock
from fishstate.data.summing import catch_weights, total_catch
from fishstate.errors import listing
from fishstate.inference.symbolic import Array
from fishstate.results.checks import Check, warning

_YEARS = 10
"""A misfit counts if it lasts this many years, with all but one of them to the same side."""
_FACTOR = 1.5
"""The median ratio of fitted to reported catch, or its inverse, that counts as a misfit."""
_LEAST_SHARE = 0.02
"""An age with less of the catch in weight than this is not checked."""
_USUAL_REMEDY = "Use lognormal errors at age and a selectivity that drifts."
CONFLICTING = (
    "Selectivity drifts here already, so the catch conflicts with the surveys or with M, and the "
    "biomass may be far out. Look at that age's data, and compare state-space."
)
"""The remedy for a fit whose errors are lognormal and whose selectivity drifts."""


def catch_misfit(stock: Stock, fitted: Array, remedy: str | None = None) -> list[Check]:
    """Warn of any age whose `fitted` numbers stay far to one side of those reported."""
    reported, weights = total_catch(stock).at_age.values, catch_weights(stock)
    by_weight = np.nan_to_num(np.fmax(reported, fitted) * weights)
    shares = by_weight / np.maximum(by_weight.sum(axis=1, keepdims=True), 1e-300)
    is_seen = (reported > 0) & (fitted > 0)
    misfits = []
    is_misfit = np.zeros(reported.shape, dtype=bool)
    for k, age in enumerate(stock.ages):
        rows = np.flatnonzero(is_seen[:, k])
        if len(rows) < _YEARS:
            continue
        spells = sliding_window_view(rows, _YEARS)  # a row for each run of years
        logs = np.log(fitted[spells, k] / reported[spells, k])
        is_lasting = np.abs(np.sign(logs).sum(axis=1)) >= _YEARS - 2
        is_common = shares[spells, k].mean(axis=1) > _LEAST_SHARE
        sizes = np.where(is_lasting & is_common, np.median(logs, axis=1), 0.0)
        worst = np.abs(sizes).argmax()
        if abs(sizes[worst]) > np.log(_FACTOR):
            first, last = stock.years[spells[worst, [0, -1]]]
            misfits.append(f"{np.exp(sizes[worst]):.2g} times at age {age} in {first}-{last}")
            is_misfit[spells[worst], k] = True
    if not misfits:
        return [Check("catch at age", "pass", "No age has a lasting misfit to its catch.")]
    excess = np.where(is_seen, (fitted - reported) * weights, 0)
    caught = np.where(is_seen, reported * weights, 0)
    misfit_share = np.abs(excess[is_misfit]).sum() / caught[is_misfit.any(axis=1)].sum()
    recent = np.flatnonzero(is_seen.any(axis=1))[-5:]
    recent_excess = excess[recent].sum() / caught[recent].sum()
    message = (
        f"The fitted catch stays far from the reported one: {listing(misfits)}. That is "
        f"{misfit_share:.0%} of the catch in weight in those years. Over all ages, the catch of "
        f"the last five years is fitted {recent_excess:+.0%} off. {remedy or _USUAL_REMEDY}"
    )
    return [warning("catch at age", message)]
