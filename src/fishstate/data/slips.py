"""Slips of the hand: a year or a value in another unit than the rest of its table.

Real stocks have closures, freak surveys and huge year classes. So a value is doubted only where
it is far from both the same age in other years and the same fish a year apart, and far beyond
that table's usual scatter.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishstate.data.fleets import Fleet, Survey, title
from fishstate.data.series import CatchSeries
from fishstate.data.stock import Stock
from fishstate.data.table import Array, YearTable
from fishstate.data.timed import TOTALS
from fishstate.errors import spans

_LEAST_FACTOR = 6.0
"""A slip is at least tenfold. This leaves room for the value's own error."""
_SCATTERS = 6.0
"""How many of the table's robust standard deviations a slip must lie out."""
_CLOSURE = 50.0
"""A catch may change by this factor for real, and stay there."""
_SMALL_CATCH = 0.15
"""Of the usual catch. A catch that is under this whether or not it is a slip is passed over."""
_SMALL_SHARE = 0.05
"""A value under this share of its year's sum moves nothing, and is often a single fish."""
_SUM_OF_PRODUCTS = 3.0
_MOST_NAMED = 3
_ADVICE = "Check it for a slip of the unit or of the decimal point."


class _Spell(NamedTuple):
    """Rows of a table that lie `shift` above the rest, in the log."""

    rows: range
    shift: float


def slips(data: Stock | CatchSeries) -> list[str]:
    """A warning for each, which names its table, its year and any age."""
    found = _of_series(data) if isinstance(data, CatchSeries) else _of_stock(data)
    return [f"{message} {_ADVICE}" for message in found]


def _of_series(data: CatchSeries) -> Iterator[str]:
    for name, values in _totals_of(data).items():
        if name in TOTALS:
            yield from _odd_years(f"The {name}", values.to_frame(), float(values.median()))
        else:
            yield from _odd_years(f"The index {name}", values.to_frame(), None)


def _totals_of(data: CatchSeries) -> dict[str, "pd.Series[float]"]:
    """Each series by year. One that is reported more often has its mean rate."""
    if not data.timed:
        table = data.catch.frame().join(data.indices.frame())
        return {str(name): table[name] for name in table}
    rows, found = data.timed.frame().query("value > 0"), {}
    for name, series in rows.groupby("series", sort=False):
        rates = series["value"] / series["duration"].where(series["duration"] > 0, 1)
        found[str(name)] = rates.groupby(series["year"]).mean()
    return found


def _of_stock(stock: Stock) -> Iterator[str]:
    sources: list[Fleet | Survey] = [*stock.catch, *stock.summed_catch, *stock.surveys]
    caught = sum(fleet.at_age.frame().sum(axis=1).median() for fleet in stock.catch)
    landed = sum(fleet.annual.frame()["total"].fillna(0).median() for fleet in stock.catch)
    for source in sources:
        numbers, weight = (caught, landed) if isinstance(source, Fleet) else (None, None)
        if source.at_age is not None:
            yield from _odd_years(title(source), source.at_age.frame(), numbers)
            yield from _odd_values(title(source), source.at_age, are_numbers=True)
        totals = source.annual.frame()[["total"]]
        yield from _odd_years(f"{title(source)}, its total", totals, weight)
    biology = {"Stock weights": stock.stock_weights, "Natural mortality": stock.natural_mortality}
    for fleet in stock.catch:
        if fleet.weights is not None:
            yield from _sums_of_products(fleet, fleet.weights)
            if fleet.weights != stock.stock_weights:
                biology[f"{title(fleet)}, its weights"] = fleet.weights
    for subject, table in biology.items():
        yield from _odd_values(subject, table, are_numbers=False)


def _logs(table: pd.DataFrame) -> pd.DataFrame:
    return table.where(table > 0).apply(np.log).dropna(how="all")


def _scatter(values: "pd.Series[float]") -> float:
    """A standard deviation that a few slips do not inflate."""
    return float(1.48 * (values - values.median()).abs().median())


def _odd_years(subject: str, table: pd.DataFrame, usual_catch: float | None) -> Iterator[str]:
    """Years that are parted from the rest by a jump at all ages.

    For a table of catch, `usual_catch` is that of all the fleets in a year.
    """
    if len(logs := _logs(table)) < 5:
        return
    jumps = logs.diff().median(axis=1)
    steps = logs - logs.shift(1).shift(1, axis=1)
    along_cohorts = (steps - steps.median()).median(axis=1).fillna(jumps)
    limit = max(np.log(_LEAST_FACTOR), _SCATTERS * _scatter(jumps.dropna()))
    for rows, shift in _spells(jumps.fillna(0).to_numpy(), along_cohorts.to_numpy(), limit):
        if usual_catch is not None:
            # Fisheries and fleets open and close, so years of other catch may well be real.
            is_plausible = len(rows) > 1 and abs(shift) < np.log(_CLOSURE)
            larger = table.loc[logs.index[rows[0]]].sum() * max(1, np.exp(-shift))
            if is_plausible or larger < _SMALL_CATCH * usual_catch:
                continue
        years = spans(logs.index[rows.start : rows.stop])
        yield f"{subject}, {years}: {_in_words(shift)} the years beside."


def _spells(jumps: Array, along_cohorts: Array, limit: float) -> list[_Spell]:
    """The table is cut at each jump. Its longest piece sets the level for the others."""
    cuts, level, levels = [0], 0.0, [0.0]
    for row, (jump, cohort_jump) in enumerate(zip(jumps, along_cohorts, strict=True)):
        is_return = abs(level + jump) < abs(level) / 2
        if is_return or (abs(jump) > limit and cohort_jump * np.sign(jump) > 0.75 * limit):
            level = 0.0 if is_return else level + jump
            cuts.append(row)
            levels.append(level)
    pieces = [range(start, end) for start, end in zip(cuts, [*cuts[1:], len(jumps)], strict=True)]
    lengths = pd.Series([len(piece) for piece in pieces]).groupby(levels).sum()
    usual = float(lengths.index[int(lengths.argmax())])
    spells = [_Spell(piece, level - usual) for piece, level in zip(pieces, levels, strict=True)]
    return [spell for spell in spells if abs(spell.shift) > limit]


def _odd_values(subject: str, table: YearTable, *, are_numbers: bool) -> Iterator[str]:
    """Single values. Whatever a whole year shares is taken out first."""
    if len(logs := _logs(table.frame())) < 5 or logs.shape[1] < 3:
        return
    nearby = np.array([logs.shift(k) for k in (-2, -1, 1, 2)])
    usual = pd.DataFrame(nearby.reshape(4, -1)).median().to_numpy().reshape(logs.shape)
    departures = [logs - usual]
    if are_numbers:
        for k in (1, -1):
            step = logs - logs.shift(k).shift(k, axis=1)
            departures.append(step - step.median())
    departures = [each.sub(each.median(axis=1), axis=0) for each in departures]
    # A value stands out only as far as the comparison that is kindest to it.
    stacked = pd.DataFrame(np.reshape(departures, (len(departures), -1)))
    least = (stacked.min().clip(lower=0) + stacked.max().clip(upper=0)).where(
        stacked.count() >= (2 if are_numbers else 1)
    )
    odd = least.to_numpy().reshape(logs.shape)
    limits = np.maximum(np.log(_LEAST_FACTOR), _SCATTERS * departures[0].apply(_scatter).to_numpy())
    is_odd = np.abs(odd) > limits
    if are_numbers:
        values = np.exp(logs.to_numpy())
        larger = np.fmax(values, values * np.exp(-odd))
        is_odd &= larger > _SMALL_SHARE * np.nansum(values, axis=1, keepdims=True)
    places = sorted(np.argwhere(is_odd).tolist(), key=lambda place: -abs(odd[*place]))
    for row, column in places[:_MOST_NAMED]:
        others = "that age in other years" + (", and its own cohort" if are_numbers else "")
        value = np.exp(logs.to_numpy()[row, column])
        yield (
            f"{subject}, {logs.index[row]}, age {logs.columns[column]}: {value:.6g} is "
            f"{_in_words(odd[row, column])} what would fit {others}."
        )


def _sums_of_products(fleet: Fleet, weights: YearTable) -> Iterator[str]:
    """Numbers times weights, against the total that was reported."""
    products = np.nansum(fleet.at_age.values * weights.on(fleet.at_age.years), axis=1)
    reported = fleet.annual.on(fleet.at_age.years, ["total"])[:, 0]
    if not (is_known := (products > 0) & (reported > 0)).any():
        return
    years, shifts = fleet.at_age.years[is_known], np.log(products[is_known] / reported[is_known])
    usual = float(np.median(shifts))
    subject = f"{title(fleet)}: numbers times weights"
    if abs(usual) > np.log(_LEAST_FACTOR):
        yield f"{subject} are {_in_words(usual)} the reported total in most years."
    for sign in (1, -1):
        if (is_odd := sign * (shifts - usual) > np.log(_SUM_OF_PRODUCTS)).any():
            shift = float(np.median(shifts[is_odd])) - usual
            yield f"{subject} in {spans(years[is_odd])} are {_in_words(shift)} the reported total."


def _in_words(shift: float) -> str:
    """A factor, with the power of ten that it may stand for."""
    factor, power = np.exp(abs(shift)), 10 ** round(abs(shift) / np.log(10))
    likely = f" (a factor of {power:,}?)" if power > 1 else ""
    return f"{factor:,.0f} times{likely}" if shift > 0 else f"1/{factor:,.0f}{likely} of"
