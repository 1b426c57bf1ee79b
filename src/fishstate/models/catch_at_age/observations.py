"""The catch and each index as the model sees them: a total and an age composition by year."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fishstate.data.fleets import Fleet, Survey
from fishstate.data.judging import sampled_ages
from fishstate.data.pooling import sum_present
from fishstate.data.stock import Stock
from fishstate.data.table import Array
from fishstate.errors import spans
from fishstate.models.catch_at_age.settings import CatchAtAge

ASSUMED_CATCH_CV = 0.1
_SELF_WEIGHING = ("dirichlet-multinomial", "logistic-normal")
"""The compositions whose weight is estimated in the fit."""


@dataclass(frozen=True)
class Sampling:
    """One source's data on the stock's years and ages.

    Attributes:
        total: NaN where it is missing, and for an index also where it is zero.
        weights: What a fish of each age adds to the total: 0 for an age that was not counted.
        sd: Of the log total; None if the data give no CVs.
        shares: The composition over the ages `used`.
        size: The composition's sample size; 0 in a year with none.
        ages: Whether the source sees each age at all.
    """

    name: str
    total: Array
    weights: Array
    sd: Array | None
    shares: Array
    used: NDArray[np.bool_]
    size: Array
    ages: NDArray[np.bool_]
    notes: tuple[str, ...]

    @property
    def seen(self) -> NDArray[np.bool_]:
        """Years whose total has a logarithm."""
        return self.total > 0

    def selectivity_guess(self, numbers: Array, rows: Any = slice(None)) -> Array:
        """The ages seen in these years over the `numbers` of a steady stock, at most 1."""
        ratios = self.shares[rows].sum(axis=0) / numbers
        return np.asarray(ratios / ratios.max()) if ratios.any() else np.ones(len(numbers))


def has_sample_sizes(source: Fleet | Survey) -> bool:
    """Whether the data weigh the source's compositions, if it has any."""
    if source.at_age is None or len(source.at_age.ages) < 2 or not (source.at_age.values > 0).any():
        return True
    return bool(np.isfinite(source.annual.column("sample_size")).any())


def sampling_of(
    source: Fleet | Survey, reaches: NDArray[np.bool_], model: CatchAtAge, stock: Stock
) -> Sampling:
    """The data of `source`, whose selectivity `reaches` these years and ages."""
    years, is_index = stock.years, isinstance(source, Survey)
    name = source.name if is_index or model.separate_fleets else "catch"
    ages, numbers = np.ones(len(stock.ages), dtype=bool), np.full(reaches.shape, np.nan)
    if source.at_age is not None:
        ages, numbers = np.isin(stock.ages, source.at_age.ages), source.at_age.on(years, stock.ages)
    weights = (source.weights or stock.stock_weights).values
    if isinstance(source, Survey) and (
        source.total_in == "numbers"
        or (source.at_age is not None and np.isnan(source.annual.column("total")).all())
    ):
        weights = np.ones_like(weights)  # an index given only by age is summed as numbers
    notes = []
    if (unreached := stock.ages[((numbers > 0) & ~reaches).any(axis=0)]).size:
        notes.append(
            f"{name}: age {spans(unreached)} has a selectivity of 0, so its numbers are not fitted."
        )

    # A catch's total has all its fish, and an index's only the ages that it selects.
    counted = np.isfinite(numbers) & reaches if is_index else np.isfinite(numbers)
    total = source.annual.column("total")
    is_summed = np.isnan(total) & (counted & reaches).any(axis=1)
    total = np.where(is_summed, sum_present(np.where(counted, numbers * weights, np.nan), 1), total)
    weights = weights * np.where(is_summed[:, None], counted, ages)
    if is_index and (zero := years[total == 0]).size:
        notes.append(f"{name} is zero in {spans(zero)}, which has no logarithm: taken as missing.")
        total = np.where(total > 0, total, np.nan)

    used = np.isfinite(numbers) & reaches
    if not is_index:
        used &= sampled_ages(stock)
    amounts = np.where(used, numbers, 0.0)
    size = _sample_size(source, name, model)
    # One age is no composition, unless its numbers are fitted as they are, with no total.
    has_no_totals = np.isnan(source.annual.column("total")).all()
    has_ages = (used.sum(axis=1) > 1) | (has_no_totals and model.composition == "logistic-normal")
    size = np.where(has_ages & (amounts.sum(axis=1) > 0) & (total != 0), size, 0.0)
    used &= size[:, None] > 0
    shares = used * amounts / np.where(size > 0, amounts.sum(axis=1), 1)[:, None]

    cv = source.annual.column("cv")
    cv = _filled(np.where(cv > 0, cv, np.nan))
    if not is_index and (model.catch_cv or np.isnan(cv).all()):
        cv = np.full(len(years), model.catch_cv or ASSUMED_CATCH_CV)
        if not model.catch_cv and model.fishing != "exact-catch":
            notes.append(f"The catch has no CVs: {ASSUMED_CATCH_CV} is assumed. Set catch_cv.")
    sd = None if np.isnan(cv).all() else np.sqrt(np.log1p(cv**2))
    ages = ages & reaches.any(axis=0)
    return Sampling(name, total, weights, sd, shares, used, size, ages, tuple(notes))


def _sample_size(source: Fleet | Survey, name: str, model: CatchAtAge) -> Array:
    """By year: as set, or else as in the data, or else a default."""
    given = model.sample_size
    chosen = given.get(name) if isinstance(given, Mapping) else given
    size = _filled(source.annual.column("sample_size"))
    if chosen is not None:
        return np.full(len(size), chosen)
    return np.nan_to_num(size, nan=1000 if model.composition in _SELF_WEIGHING else 100)


def _filled(values: Array) -> Array:
    """`values` with the median of those above zero in any gaps."""
    known = values[values > 0]
    return np.where(np.isnan(values), np.median(known), values) if known.size else values
