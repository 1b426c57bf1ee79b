"""Missing observations as hidden states, as in SAM.

A missing value inside a fleet's table is log μ + e, where e is a state with a flat prior. Usually
that is the same as leaving the value out, which is quicker. Under heavy tails, or where the
variance depends on the states, Laplace's method differs a little between the two, so those fleets
have hidden errors. The state ``gaps`` has a row for each of their ages that is ever missing.
"""

from dataclasses import dataclass

import numpy as np

from fishstate.inference.symbolic import Value, stack
from fishstate.modelling.distributions import LogNormal, Normal
from fishstate.modelling.dynamics import Step
from fishstate.models.state_space.fleets import Errors
from fishstate.models.state_space.inputs import Inputs, first_to_last


@dataclass(frozen=True)
class WithGaps(LogNormal):
    """A law in which the ages marked by `is_gap` count as seen, with the errors `hidden`."""

    is_gap: Value = 0.0
    hidden: Value = 0.0

    def cost(self, value: Value, seen: Value = 1.0) -> Value:
        filled = seen * value + self.is_gap * (self.mean + self.hidden)
        return super().cost(filled, seen + self.is_gap)


def with_hidden_errors(now: Step, errors: Errors, law: LogNormal) -> WithGaps:
    """A fleet's `law`, with this year's missing values filled from the state ``gaps``."""
    # The row −1, of an age that is never missing, takes the 0 in front.
    hidden = stack(0.0, now.gaps)[[row + 1 for row in errors.gap_rows]]
    return WithGaps(**vars(law), is_gap=now["is_gap", errors.name], hidden=hidden)


def spare_cost(now: Step) -> Value:
    """A row of ``gaps`` that this year has no use for is standard normal, and integrates to 1."""
    return Normal(0.0, 1.0).cost(now.gaps, now.is_spare)


def missing_cells(inputs: Inputs, name: str) -> Value:
    """By year and age, whether a value is missing inside the table that SAM would have."""
    series, years = inputs.observed[name], inputs.stock.years
    is_given = np.isfinite(series.values)
    table_years = first_to_last(is_given.any(axis=1))
    if ends := inputs.settings.table_years.get(name):
        table_years |= (years >= ends[0]) & (years <= ends[1])
    table_ages = first_to_last(is_given.any(axis=0))
    return np.outer(table_years, table_ages) & ~series.seen


def add_state_rows(inputs: Inputs, is_gap: Value) -> list[int]:
    """Give each age that is ever missing a row of ``gaps``. Return the rows by age, −1 for none."""
    rows = []
    for is_missing in is_gap.T:
        if is_missing.any():
            rows.append(len(inputs.gap_years))
            inputs.gap_years.append(is_missing)
        else:
            rows.append(-1)
    return rows
