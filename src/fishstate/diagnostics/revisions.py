"""How one fit revises another's estimates, in the years that both have."""

import pandas as pd

from fishstate.results.fit import Fit, has_series, key_series, last_estimate_years


def revisions(old: Fit, new: Fit) -> pd.DataFrame:
    """By ``series`` and ``year``: ``old``, ``new`` and ``change`` = new / old − 1. No forecasts."""
    rows = []
    has_both = has_series(old) and has_series(new)
    names = (*key_series(old), "recruitment") if has_both else ()
    for name in names:
        if name not in old.series or name not in new.series:
            continue
        before, after = _estimates(old, name), _estimates(new, name)
        years = before.index.intersection(after.index)
        rows += [(name, int(year), before[year], after[year]) for year in years]
    table = pd.DataFrame(rows, columns=["series", "year", "old", "new"])
    return table.assign(change=table["new"] / table["old"].where(table["old"] != 0) - 1)


def _estimates(fit: Fit, name: str) -> "pd.Series[float]":
    biomass_year, fishing_year = last_estimate_years(fit)
    last = fishing_year if name == key_series(fit)[1] else biomass_year
    return fit.series[name]["estimate"].loc[:last]
