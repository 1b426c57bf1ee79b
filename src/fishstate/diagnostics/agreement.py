"""Whether fits of one stock agree on its last biomass."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from fishstate.data.series import CatchSeries
from fishstate.data.stock import Stock
from fishstate.data.summing import catch_weights, total_catch
from fishstate.errors import listing
from fishstate.results.checks import Check, warning
from fishstate.results.fit import Fit, estimated_biomass, has_series, key_series
from fishstate.results.text import shown

_FAR, _APART = 1.5, 1.2
"""Two estimates disagree by the first factor; or by the second, if neither interval holds both."""


def agreement_checks(fits: Mapping[str, Fit]) -> list[Check]:
    """Compare the converged fits that measure biomass alike, in their last year in common."""
    by_measure: dict[str, dict[str, Fit]] = {}
    for name, fit in fits.items():
        if fit.converged and has_series(fit) and key_series(fit)[0] in fit.series:
            by_measure.setdefault(key_series(fit)[0], {})[name] = fit
    return [check for measure, alike in by_measure.items() for check in _check(measure, alike)]


def _check(measure: str, fits: dict[str, Fit]) -> list[Check]:
    years = set.intersection(*(set(estimated_biomass(fit).index) for fit in fits.values()))
    if len(fits) < 2 or not years:
        return []
    first, *others = fits
    if unlike := [name for name in others if not _same_catches(fits[first], fits[name])]:
        message = (
            f"The catches of {listing(unlike)} are not those of {first}. They seem to be of "
            "another stock, or in another unit, so agreement is not judged."
        )
        return [Check("models", "skip", message)]
    last = {name: fit.series[measure].loc[max(years)] for name, fit in fits.items()}
    subject = f"{'spawning biomass' if measure == 'ssb' else 'biomass'} in {max(years)}"
    figures = listing(f"{name} {shown(row['estimate'])}" for name, row in last.items())
    estimates = [row["estimate"] for row in last.values()]
    ratio = float(max(estimates) / min(estimates)) if min(estimates) > 0 else float("inf")
    if not any(_disagree(*pair) for pair in combinations(last.values(), 2)):
        return [Check("models", "pass", f"The fits agree on {subject}: {figures}.", ratio)]
    message = (
        f"The fits disagree on {subject}, by a factor of {ratio:.2g}: {figures}. Each interval "
        "takes its own model as right, so none shows this doubt. Compare their warnings and "
        "retrospectives before you rely on one."
    )
    return [warning("models", message)]


def _disagree(one: "pd.Series[float]", other: "pd.Series[float]") -> bool:
    low, high = sorted((one, other), key=lambda row: row["estimate"])
    is_outside = low["upper"] < high["estimate"] and low["estimate"] < high["lower"]
    return bool(high["estimate"] > (_APART if is_outside else _FAR) * low["estimate"])


def _same_catches(one: Fit, other: Fit) -> bool:
    """Whether their yearly catches are much alike, as they are after a revision."""
    ratios = (_catches(one) / _catches(other)).dropna().to_numpy()
    return not ratios.size or bool(np.median(np.abs(np.log(ratios))) < np.log(_APART))


def _catches(fit: Fit) -> "pd.Series[float]":
    """The catch in weight, in the years that have any."""
    data, catch = fit.data, np.zeros(len(fit.data.years))
    if isinstance(data, Stock):
        catch = np.nansum(total_catch(data).at_age.values * catch_weights(data), axis=1)
    elif isinstance(data, CatchSeries):
        catch = data.catch.values[:, 0]
    return pd.Series(catch[catch > 0], data.years[catch > 0], dtype=float)
