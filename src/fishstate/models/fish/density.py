"""Catchability that depends on density: an index that goes with a power of abundance."""

from collections.abc import Mapping, Sequence

import numpy as np

from fishstate.data.groups import parameter_name, parse_groups
from fishstate.data.stock import Stock
from fishstate.errors import InputError, located, spans, unknown
from fishstate.inference.parameters import Parameter
from fishstate.inference.symbolic import Array, Value
from fishstate.modelling.dynamics import Vector
from fishstate.models.settings import Groups


def log_index(proportional: Value, power: Value, typical: Value) -> Value:
    """log I = log Ī + β (log qN − log Ī), from the logs of qN and of the index's `typical` Ī.

    That is I ∝ N^β. Turning about Ī leaves q the catchability at the usual abundance, whatever β.
    """
    return typical + power * (proportional - typical)


def typical_logs(index: Array) -> Array:
    """By year and column, the column's mean log value, or 0 if it has none."""
    is_seen = index > 0
    sums = np.log(np.where(is_seen, index, 1.0)).sum(axis=0)
    return np.tile(sums / np.maximum(is_seen.sum(axis=0), 1), (len(index), 1))


def require_surveys(powers: Mapping[str, Groups], stock: Stock) -> None:
    """Refuse a name in catchability_powers that is not one of the stock's surveys."""
    if unknown_names := set(powers) - {*stock.index_names, *stock.excluded}:
        raise unknown("survey in catchability_powers", min(unknown_names), stock.index_names)


def catchability_powers(
    name: str, words: Groups, ages: Sequence[int] | None, index: Array
) -> Vector | None:
    """β for each column of a survey's `index`, 1 outside the groups in `words`; None for none."""
    if not words:
        return None
    members = [0] if ages is None else list(ages)
    with located(f"setting catchability_powers, for {name}"):
        if ages is None and tuple(words) != ("all",):
            raise InputError('this index has no ages, so its only group is "all".')
        if not (groups := parse_groups(words, members)):
            raise InputError(f"found {list(words)}, but its ages are {spans(members)}.")
    powers: dict[int, Parameter] = {}
    for group in groups:
        count = int((index[:, np.isin(members, group.members)] > 0).sum())
        power = Parameter(
            parameter_name("catchability_power", name, group, len(groups)),
            1.0,
            fixed=count < 3,
            remedy="Remove it from catchability_powers.",
            information=1.0 + 5 * count,
        )
        powers |= dict.fromkeys(group.members, power)
    return Vector([powers.get(age, 1.0) for age in members])
