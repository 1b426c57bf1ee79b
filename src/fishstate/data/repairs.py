"""Values that cannot mean what they say, replaced by what they do mean."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fishstate.data.editing import Source, blanked, remarked
from fishstate.data.fleets import Fleet, Survey, title
from fishstate.data.pooling import missing_share
from fishstate.data.remarks import NEGLIGIBLE, Remarks
from fishstate.data.stock import Stock
from fishstate.data.summing import catch_weights, total_catch
from fishstate.data.table import Array, YearTable
from fishstate.errors import spans

IGNORED_CV = 10.0
"""A CV this large is how a file says that a value is to be ignored."""


def repaired(stock: Stock) -> Stock:
    """The stock with zero weights filled in, and zeros that stand for no data made missing."""
    remarks = Remarks()
    fleets = [_without_empty_samples(fleet, remarks) for fleet in stock.catch]
    surveys = [_without_empty_samples(survey, remarks) for survey in stock.surveys]
    abundance = _rough_abundance(stock)

    def weighed(source: Source) -> Source:
        if source.weights is None:
            return source
        numbers = abundance if source.at_age is None else source.at_age.on(stock.years, stock.ages)
        subject = f"{title(source)}: the weight"
        return replace(source, weights=_filled(source.weights, [numbers], subject, remarks))

    caught = total_catch(stock).at_age.values
    spawners = [numbers * stock.maturity.values for numbers in (abundance, caught)]
    january = stock.january_weights
    stock = replace(
        stock,
        stock_weights=_filled(stock.stock_weights, spawners, "The stock weight", remarks),
        january_weights=january and _filled(january, [abundance], "The January weight", remarks),
        catch=tuple(map(weighed, fleets)),
        surveys=tuple(map(weighed, surveys)),
    )
    return remarked(stock, remarks)


def with_summable_fleets(stock: Stock) -> Stock:
    """The stock with an age blank in every fleet, in years where a major fleet lacks that age."""
    numbers = np.stack([fleet.at_age.values for fleet in stock.catch])
    has_ages = np.isfinite(numbers).any(axis=2, keepdims=True)
    # A fleet with no ages at all in a year is for `total_catch` to deal with.
    by_age = np.where(has_ages, numbers, 0.0).T
    is_lost = np.array([missing_share(parts) > NEGLIGIBLE for parts in by_age]).T
    is_lost &= np.isfinite(numbers).any(axis=0)
    if not is_lost.any():
        return stock
    years, remarks = stock.years[is_lost.any(axis=1)], Remarks()
    remarks.add(
        f"A fleet's catch of age {spans(stock.ages[is_lost.any(axis=0)])} is missing in "
        f"{spans(years)}, so the sum of the fleets is too. Enter 0 where it took none.",
        years,
        warn=True,
    )
    fleets = [
        replace(fleet, at_age=fleet.at_age.holding(np.where(is_lost, np.nan, values)))
        for fleet, values in zip(stock.catch, numbers, strict=True)
    ]
    return remarked(replace(stock, catch=tuple(fleets)), remarks)


def without_ignored_values(stock: Stock) -> Stock:
    """For a model that takes no CVs: the stock less survey years whose CV says to ignore them."""
    remarks, surveys = Remarks(), []
    for survey in stock.surveys:
        is_ignored = survey.annual.column("cv") >= IGNORED_CV
        if (years := stock.years[is_ignored]).size:
            text = (
                f"{title(survey)}: the CV in {spans(years)} is so large that it is left out then."
            )
            remarks.add(text, years, warn=True)
        surveys.append(blanked(survey, is_ignored))
    return remarked(replace(stock, surveys=tuple(surveys)), remarks) if remarks.warnings else stock


def is_all_zero(table: YearTable) -> NDArray[np.bool_]:
    """Years that have a zero at some age, and nothing more at any."""
    return np.asarray((table.values == 0).any(axis=1) & ~(table.values > 0).any(axis=1))


def _without_empty_samples(source: Source, remarks: Remarks) -> Source:
    """Zeros at every age mean that there was no sample: in a survey, or beside a total catch."""
    table = source.at_age
    if table is None or len(table.ages) < 2:
        return source
    is_empty = is_all_zero(table)
    if isinstance(source, Fleet):
        is_empty &= source.annual.column("total") > 0
    if (years := table.years[is_empty]).size:
        reason = "" if isinstance(source, Survey) else ", beside a total above zero"
        text = f"{title(source)}: every age is zero in {spans(years)}{reason}: taken as missing."
        remarks.add(text, years, warn=True)
    return replace(source, at_age=table.holding(np.where(is_empty[:, None], np.nan, table.values)))


def _rough_abundance(stock: Stock) -> Array:
    """Numbers at age under a moderate F, good only for judging how much an age matters."""
    mortality = stock.natural_mortality.values + 0.2
    numbers = np.exp(mortality - mortality.cumsum(axis=1))
    numbers[:, -1] /= -np.expm1(-mortality[:, -1])
    return np.asarray(numbers)


def _filled(table: YearTable, numbers: list[Array], subject: str, remarks: Remarks) -> YearTable:
    """Weights with zeros interpolated from the same age in other years.

    It is a warning if that moves the weight of any of these `numbers` at age by more than a little.
    """
    values = table.values.copy()
    is_gap = (values == 0) & (values > 0).any(axis=0)
    if not is_gap.any():
        return table
    for column in values.T:
        if (is_known := column > 0).any():
            column[:] = np.interp(table.years, table.years[is_known], column[is_known])
    biomass = np.nan_to_num(numbers) * values
    share = ((biomass * is_gap).sum(axis=2) / np.maximum(biomass.sum(axis=2), 1e-300)).max()
    years = table.years[is_gap.any(axis=1)]
    remarks.add(
        f"{subject} of age {spans(table.ages[is_gap.any(axis=0)])} is 0 in {spans(years)}: it is "
        "taken from the years around. Enter the true weight, or set data_as_given to keep the 0.",
        years,
        warn=bool(share > NEGLIGIBLE),
    )
    return table.holding(values)


def zero_biology(stock: Stock, from_age: int = 0) -> Iterator[str]:
    """A warning for each kind of zero in the biology that is unlikely, and is left as it is."""
    maturity, natural = stock.maturity.values, stock.natural_mortality.values
    barren = (maturity * stock.stock_weights.values).sum(axis=1) == 0
    if barren.any() and not from_age:
        yield (
            f"Spawning biomass is zero in {spans(stock.years[barren])}, since no age has both "
            "maturity and weight then. Check those tables."
        )
    is_mostly_mature = np.median(maturity, axis=0) > 0.5
    is_mature_unweighed = (stock.stock_weights.values == 0) & (maturity > 0) & ~barren[:, None]
    is_caught_unweighed = (catch_weights(stock) == 0) & (total_catch(stock).at_age.values > 0)
    lacks_maturity = (maturity == 0) & is_mostly_mature & ~barren[:, None]
    lacks_mortality = (natural == 0) & natural.any(axis=0)
    zeros = [
        (
            is_mature_unweighed,
            "Mature fish of age {} have a stock weight of 0 in {}, and add nothing to spawning "
            "biomass.",
        ),
        (
            is_caught_unweighed,
            "Fish of age {} that were caught have a weight of 0 in {}, and add nothing to the "
            "catch.",
        ),
        (
            lacks_maturity,
            "The maturity of age {} is 0 in {}, although it is mostly mature in other years.",
        ),
        (lacks_mortality, "The natural mortality of age {} is 0 in {}, but not in other years."),
    ]
    for cells, text in zeros:
        cells[:, stock.ages < from_age] = False
        if cells.any():
            place = spans(stock.ages[cells.any(axis=0)]), spans(stock.years[cells.any(axis=1)])
            yield f"{text.format(*place)} Correct that, or leave a value that is unknown blank."
