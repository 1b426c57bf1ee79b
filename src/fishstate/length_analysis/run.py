"""From a table of lengths to indicators and spawning potential, year by year."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from fishstate.data.lengths import Lengths
from fishstate.errors import InputError, listing, spans
from fishstate.inference.symbolic import Array
from fishstate.length_analysis import doubt
from fishstate.length_analysis.checks import length_checks
from fishstate.length_analysis.indicators import INDICATORS, indicators, optimal_length
from fishstate.length_analysis.lbspr import Lbspr
from fishstate.length_analysis.result import LengthAnalysis
from fishstate.length_analysis.selection import on_grid, selected, usual_width
from fishstate.length_analysis.settings import LengthSettings
from fishstate.readers.lengths import read_lengths
from fishstate.readers.tables import TableSource
from fishstate.results.checks import Check, failure, unused_checks, warning

_WITH_INTERVALS = [
    "spr",
    "f_over_m",
    "longest_over_asymptotic",
    "megaspawners",
    "mean_over_optimal",
    "mean_over_reference",
]
_FEWEST_CLASSES = 6


def lengths(table: TableSource | Lengths, **settings: Any) -> LengthAnalysis:
    """ICES' length indicators, and the spawning potential ratio by LBSPR, for each year.

    `table` is a path or DataFrame of lengths in the catch. `settings` are those of ``fishstate
    lengths``, of which ``asymptotic_length`` is needed.
    """
    given = LengthSettings(**settings)
    if given.asymptotic_length is None:
        raise InputError(
            "set asymptotic_length, in the unit of the table. For spawning potential, set "
            "maturity_lengths too."
        )
    whole = (
        table
        if isinstance(table, Lengths)
        else read_lengths(table, given.categories, given.encoding)
    )
    data = selected(whole, given, given.last_year)
    used = replace(given, class_width=given.class_width or usual_width(data))

    model, numbers = model_for(data, used)
    best, values, has_ended = model.fitted(numbers, model.starts(numbers))

    @cache
    def results(on_length: float, on_ratio: float) -> pd.DataFrame:
        """With these factors on L∞ and M/k. Selectivity starts where it was, in length."""
        if on_length == on_ratio == 1:
            return _by_year(model, numbers, best, data.years)
        other, regrouped = model_for(data, used, on_length, on_ratio)
        start = best - np.log([on_length, on_length, 1])
        start[:, 2] = np.maximum(start[:, 2], np.log(0.1))
        return _by_year(other, regrouped, other.fitted(regrouped, start[:, None])[0], data.years)

    rows = results(1.0, 1.0).assign(objective=values * numbers.sum(axis=1))
    rows["spr_smoothed"] = doubt.smoothed(rows["spr"].to_numpy())
    sizes = np.full(len(rows), used.sample_size or np.inf)
    if data.are_single_fish and not used.sample_size:
        sizes = numbers.sum(axis=1)
    errors = pd.DataFrame(doubt.sampling_errors(model, best, sizes), rows.index)
    sds = used.asymptotic_length_error, used.m_over_k_error
    limits = doubt.intervals(results, sds, errors.reindex(columns=_WITH_INTERVALS, fill_value=0.0))
    if not any(sds):
        is_known = limits.columns.str.startswith(("spr", "f_over_m")) & np.isfinite(sizes).all()
        limits.loc[:, ~is_known] = np.nan
    rows = rows.join(limits).reset_index()
    life = {"asymptotic_length": model.asymptotic, "m_over_k": model.m_over_k}
    moved = doubt.sensitivity(results, life)
    unused = {} if used.maturity_lengths else {"fecundity_power": "there are no maturity_lengths"}
    checks = [
        *length_checks(whole, data, given),
        *_checks(rows, model, numbers, has_ended),
    ]
    return LengthAnalysis(
        model="lengths",
        settings=used,
        data=whole,
        checks=(
            *checks,
            *_doubt_checks(rows, moved, used),
            *unused_checks(given._set_but_unused(unused)),
        ),
        notes=(*data.notes, *_notes(used, given, sizes)),
        tables={
            "rows": rows,
            "sensitivity": moved,
            "fits": _fits(model, numbers, best, data.years),
        },
        values={
            "headline": _headline(rows),
            "optimal_length": optimal_length(model.asymptotic, model.m_over_k),
        },
    )


def model_for(
    data: Lengths, settings: LengthSettings, on_length: float = 1.0, on_ratio: float = 1.0
) -> tuple[Lbspr, Array]:
    """The model with these factors on L∞ and M/k, and the numbers by year in its classes."""
    assert settings.asymptotic_length and settings.class_width
    asymptotic, as_peer = on_length * settings.asymptotic_length, settings.lbspr == "peer"
    reach = asymptotic * (1.2 if as_peer else max(1.2, 1 + 2 * settings.growth_cv))
    edges, numbers = on_grid(data, settings.class_width, reach)
    life = settings.growth_cv, settings.maturity_lengths, settings.fecundity_power
    return Lbspr(edges, asymptotic, on_ratio * settings.m_over_k, *life, as_peer), numbers


def _by_year(model: Lbspr, numbers: Array, points: Array, years: list[int]) -> pd.DataFrame:
    maturity = model.maturity[0] if model.maturity else np.nan
    columns = indicators(model.midpoints, numbers, model.asymptotic, model.m_over_k, maturity)
    half, most, ratio = (values[:, 0] for values in model.natural(points))
    columns |= {
        "spr": model.spr(points),
        "f_over_m": ratio,
        "selectivity_50": half,
        "selectivity_95": most,
    }
    return pd.DataFrame(columns, pd.Index(years, name="year"))


def _fits(model: Lbspr, numbers: Array, points: Array, years: list[int]) -> pd.DataFrame:
    """The observed and fitted share of each class, by its midpoint."""
    columns = {
        "year": np.repeat(years, numbers.shape[1]),
        "length": np.tile(model.midpoints, len(years)),
        "observed": (numbers / numbers.sum(axis=1, keepdims=True)).ravel(),
        "fitted": model.shares(points).ravel(),
    }
    return pd.DataFrame(columns)


def _headline(rows: pd.DataFrame) -> str:
    last = rows.iloc[-1]
    lights = [
        indicator.is_good(last[name])
        for name, indicator in INDICATORS.items()
        if np.isfinite(last[name])
    ]
    words = f"In {last['year']:.0f}, the light is good for {sum(lights)} of the {len(lights)} "
    words += "indicators. "
    if np.isnan(last["spr"]):
        return f"{words}F/M is {last['f_over_m']:.2f}."
    limits = ""
    if np.isfinite(last["spr_lower"]):
        limits = f" (95% interval {last['spr_lower']:.2f} to {last['spr_upper']:.2f})"
    return (
        f"{words}The spawning potential ratio is {last['spr']:.2f}{limits}, and F/M is "
        f"{last['f_over_m']:.2f}."
    )


def _checks(rows: pd.DataFrame, model: Lbspr, numbers: Array, has_ended: Any) -> Iterator[Check]:
    years = rows["year"]
    if not has_ended.all():
        message = (
            f"LBSPR's search did not end in {spans(years[~has_ended])}. Set drop_years, or a "
            "wider class_width."
        )
        yield failure("search", message)
    beyond = model.edges[:-1] >= model.asymptotic * (1 + 2 * model.growth_cv)
    faults = [
        (
            rows["selectivity_50"] > 0.85 * model.asymptotic,
            "selectivity is fitted at over 85% of L∞, which is not plausible",
        ),
        (
            rows["f_over_m"] > 5,
            "F/M is over 5, which is not plausible. Check whether L∞ is too high, or the gear "
            "misses large fish",
        ),
        (
            rows["f_over_m"] < 0.01,
            "F/M runs to 0: the fish are longer than an unfished stock would be. Check whether "
            "L∞ is too low or M/k too high",
        ),
        (
            numbers[:, beyond].sum(axis=1) > 0.01 * numbers.sum(axis=1),
            "over 1% of the fish are longer than the model lets any grow. Raise "
            "asymptotic_length or growth_cv",
        ),
        (
            (numbers > 0).sum(axis=1) < _FEWEST_CLASSES,
            f"fewer than {_FEWEST_CLASSES} classes have fish, too few to judge by. Use a "
            "narrower class_width, or drop_years",
        ),
    ]
    for is_so, fault in faults:
        if is_so.any():
            yield warning("lbspr", f"In {spans(years[np.asarray(is_so)])}, {fault}.")


def _doubt_checks(
    rows: pd.DataFrame, moved: pd.DataFrame, settings: LengthSettings
) -> Iterator[Check]:
    names = ("asymptotic_length_error", "m_over_k_error")
    if not (missing := [name for name in names if not getattr(settings, name)]):
        return
    name, words = ("spr", "SPR") if settings.maturity_lengths else ("f_over_m", "F/M")
    last = moved[moved["year"] == rows["year"].iloc[-1]].groupby("setting")[name]
    low, high = last.min(), last.max()
    message = (
        f"The life history is taken as known: set {listing(missing)} to carry its doubt into the "
        f"intervals. With L∞ 10% off, the last {words} is {low['asymptotic_length']:.2f} to "
        f"{high['asymptotic_length']:.2f}; with M/k 25% off, {low['m_over_k']:.2f} to "
        f"{high['m_over_k']:.2f}."
    )
    yield warning("life history", message)


def _notes(used: LengthSettings, given: LengthSettings, sizes: Array) -> Iterator[str]:
    if not given.class_width:
        yield f"The classes are {used.class_width:g} wide."
    if "m_over_k" not in given._chosen():
        yield f"M/k is the usual {used.m_over_k:g}. Set m_over_k if it is known."
    if not used.maturity_lengths:
        yield "There are no maturity_lengths, so there is no SPR and no indicator of immature fish."
    if np.isinf(sizes).all():
        yield (
            "The numbers may be raised, so they are no sample size. To add sampling error, set "
            "sample_size."
        )
    elif not used.sample_size:
        yield (
            "The intervals take the fish as independent. If they came from a few hauls, set a "
            "lower sample_size."
        )
