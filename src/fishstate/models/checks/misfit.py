"""Whether an age model's fitted catch follows the reported one, age by age."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fishstate.data.stock import Stock
from fishstate.data.summing import catch_weights, total_catch
from fishstate.errors import listing
from fishstate.inference.symbolic import Array
from fishstate.results.checks import Check, warning

_YEARS, _FACTOR, _SHARE = 10, 1.5, 0.02
"""A misfit lasts ten years, is of half as much again, and is of an age with 2% of the weight."""
_RIGID = "Use lognormal errors at age and a selectivity that drifts."
CONFLICTING = (
    "Selectivity drifts here already, so the catch conflicts with the surveys or with M, and the "
    "biomass may be far out. Look at that age's data, and compare state-space."
)
"""The remedy where those settings are on."""


def catch_misfit(stock: Stock, fitted: Array, remedy: str | None = None) -> list[Check]:
    """Warn of any age whose `fitted` numbers stay far to one side of those reported."""
    reported, weights, found = total_catch(stock).at_age.values, catch_weights(stock), []
    landed = np.nan_to_num(np.fmax(reported, fitted) * weights)
    shares = landed / np.maximum(landed.sum(axis=1, keepdims=True), 1e-300)
    is_misfit = np.zeros(reported.shape, dtype=bool)
    for k, age in enumerate(stock.ages):
        if len(rows := np.flatnonzero((reported[:, k] > 0) & (fitted[:, k] > 0))) < _YEARS:
            continue
        spells = sliding_window_view(rows, _YEARS)
        logs = np.log(fitted[spells, k] / reported[spells, k])
        is_lasting = np.abs(np.sign(logs).sum(axis=1)) >= _YEARS - 2
        sizes = np.median(logs, axis=1) * is_lasting * (shares[spells, k].mean(axis=1) > _SHARE)
        if abs(sizes[worst := np.abs(sizes).argmax()]) > np.log(_FACTOR):
            first, last = stock.years[spells[worst, [0, -1]]]
            found.append(f"{np.exp(sizes[worst]):.2g} times at age {age} in {first}-{last}")
            is_misfit[spells[worst], k] = True
    if not found:
        return [Check("catch at age", "pass", "No age has a lasting misfit to its catch.")]
    is_seen = (reported > 0) & (fitted > 0)
    gaps, caught = (np.where(is_seen, x * weights, 0) for x in (fitted - reported, reported))
    then = np.abs(gaps[is_misfit]).sum() / caught[is_misfit.any(axis=1)].sum()
    recent = np.flatnonzero(is_seen.any(axis=1))[-5:]
    message = (
        f"The fitted catch stays far from the reported one: {listing(found)}. That is {then:.0%} "
        "of the catch in weight in those years. Over all ages, the catch of the last five years is "
        f"fitted {gaps[recent].sum() / caught[recent].sum():+.0%} off. {remedy or _RIGID}"
    )
    return [warning("catch at age", message)]
