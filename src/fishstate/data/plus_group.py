"""A stock with a younger plus group, and surveys whose old ages do not match the stock's."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.data.editing import Source, remarked
from fishstate.data.fleets import FLEET_TABLES, Fleet, Survey, title
from fishstate.data.pooling import pooled
from fishstate.data.remarks import NEGLIGIBLE, Remarks
from fishstate.data.stock import BIOLOGY, Stock
from fishstate.data.summing import total_catch
from fishstate.data.table import Array, YearTable, nearest
from fishstate.errors import InputError, spans


def with_plus_group(stock: Stock, plus_age: int, summed: Collection[str] = ()) -> Stock:
    """The stock with `plus_age` and older as one group, its biology averaged by numbers caught.

    `summed` names surveys whose oldest age includes the older fish, although it is not headed so.
    """
    if not stock.ages[0] < plus_age <= stock.ages[-1]:
        raise InputError(f"plus_age is {plus_age}, but must be one of {spans(stock.ages[1:])}.")
    if plus_age == stock.ages[-1]:
        return stock
    old, caught = stock.ages >= plus_age, total_catch(stock).at_age
    remarks = Remarks([f"Ages {spans(stock.ages[old])} are pooled as the plus group."])

    def averaged(table: YearTable, numbers: YearTable, *, is_weight: bool = True) -> YearTable:
        """`table` with its old ages replaced by their mean, weighted by `numbers`."""
        is_whole = pooled(numbers, plus_age, "", Remarks(), is_catch=True).values[:, -1] > 0
        shares = np.nan_to_num(numbers.values[:, old])
        if is_whole.any():  # a year with no catch, or with gaps in it, takes the nearest's shares
            shares = shares[nearest(is_whole)]
        else:  # with no numbers to weight by, the youngest of the old ages stands for them all
            shares[:] = 0
            shares[:, 0] = 1
        # Biology may run on past the catch. Those years take the last year's shares.
        shares = shares[np.minimum(np.arange(len(table.values)), len(shares) - 1)]
        if is_weight:  # a weight of 0 is one that is not known
            known = shares * (table.values[:, old] > 0)
            shares = np.where(known.any(axis=1, keepdims=True), known, shares)
        mean = np.average(table.values[:, old], weights=shares, axis=1)
        values = np.column_stack([table.values[:, ~old], mean])
        return YearTable(table.first_year, [*stock.ages[~old], plus_age], values)

    def collapsed(source: Source) -> Source:
        table, is_catch = source.at_age, isinstance(source, Fleet)
        numbers = table if is_catch and table else caught
        weights = averaged(source.weights, numbers) if source.weights else None
        if table and table.ages[-1] > plus_age:
            table = pooled(table, plus_age, title(source), remarks, is_catch=is_catch)
        fleet_tables: dict[str, Any] = {
            key: averaged(given, source.at_age or caught, is_weight="weights" in key)
            for key in FLEET_TABLES
            if (given := getattr(source, key, None))
        }
        return replace(source, at_age=table, weights=weights, **fleet_tables)

    if (blank := stock.ages[old & np.isnan(caught.values).all(axis=0)]).size:
        text = (
            f"The catch of age {spans(blank)} is blank in every year, and counts as 0 in the sum."
        )
        remarks.add(f"{text} If it is unknown, so is the plus group: remove plus_age.", warn=True)
    surveys = [
        survey if survey.name in summed else _covering(survey, caught, plus_age, remarks)
        for survey in stock.surveys
    ]
    biology = {
        key: averaged(getattr(stock, key), caught, is_weight="weights" in key) for key in BIOLOGY
    }
    if stock.january_weights:
        biology["january_weights"] = averaged(stock.january_weights, caught)
    smaller = replace(
        stock,
        catch=tuple(map(collapsed, stock.catch)),
        surveys=tuple(collapsed(survey) for survey in surveys if survey),
        summed_catch=tuple(map(collapsed, stock.summed_catch)),
        as_given={
            k: averaged(t, caught, is_weight="weights" in k) for k, t in stock.as_given.items()
        },
        excluded=_excluded(stock, surveys),
        **biology,  # type: ignore[arg-type]
    )
    return remarked(smaller, remarks)


def early_plus_age(survey: Survey, stock: Stock) -> int | None:
    """The age of the survey's own plus group, if that starts younger than the stock's."""
    if survey.at_age and survey.plus_group and survey.at_age.ages[-1] < stock.ages[-1]:
        return int(survey.at_age.ages[-1])
    return None


def without_early_plus_groups(stock: Stock) -> Stock:
    """The stock without any survey's plus group that starts younger than the stock's.

    This is for a model that cannot predict a sum of ages.
    """
    remarks, surveys = Remarks(), []
    for survey in stock.surveys:
        if (age := early_plus_age(survey, stock)) is not None:
            remarks.add(
                f"{title(survey)}: age {age} includes all older fish, which this model cannot "
                f"predict, so it is left out. To keep it, set plus_age = {age}.",
                warn=True,
            )
        surveys.append(survey if age is None else _younger_than(survey, age))
    if not remarks.warnings:
        return stock
    kept = tuple(survey for survey in surveys if survey)
    return remarked(replace(stock, surveys=kept, excluded=_excluded(stock, surveys)), remarks)


def _covering(survey: Survey, caught: YearTable, plus_age: int, remarks: Remarks) -> Survey | None:
    """The survey, less its old ages unless they cover the new plus group.

    A part cannot stand for the whole: its share changes with every year class that passes
    through, and a catchability that it shares with younger ages would be wrong for both.
    """
    table = survey.at_age
    if table is None or table.ages[-1] < plus_age:
        return survey
    seen = table.ages[np.isfinite(table.values).any(axis=0)]
    is_seen = np.isin(caught.ages, seen) | (survey.plus_group & (caught.ages > table.ages[-1]))
    old: Array = np.nansum(caught.values, axis=0) * (caught.ages >= plus_age)
    share = old[is_seen].sum() / old.sum() if old.any() else 1.0
    if share >= 1 - NEGLIGIBLE:
        return survey
    remarks.add(
        f"{title(survey)} sees only age {spans(table.ages[table.ages >= plus_age])} of the plus "
        f"group, {share:.0%} of it in the catch, so that part is left out. To keep it, set a "
        f"plus_age above {table.ages[-1]}; if age {table.ages[-1]} includes the older fish, head "
        f"it {table.ages[-1]}+, or say so in the state-space model's plus_groups.",
        warn=True,
    )
    return _younger_than(survey, plus_age)


def _younger_than(survey: Survey, age: int) -> Survey | None:
    """The survey with only its ages under `age`, or None if that leaves none."""
    table = survey.at_age
    if table is None or not (young := table.ages[table.ages < age]).size:
        return None
    # Its total took in the old ages too, so it must now follow from the ages that are left.
    annual = survey.annual.frame().assign(total=np.nan)
    at_age = YearTable(table.first_year, young.tolist(), table.on(table.years, young))
    return replace(survey, at_age=at_age, annual=survey.annual.holding(annual), plus_group=False)


def _excluded(stock: Stock, surveys: list[Survey | None]) -> tuple[str, ...]:
    """The names of the excluded surveys, with those that are None in `surveys` added."""
    pairs = zip(stock.index_names, surveys, strict=True)
    return (*stock.excluded, *(name for name, survey in pairs if survey is None))
