"""An age model's estimates as tables of years by ages, however the model keeps them."""

import numpy as np
import pandas as pd

from fishstate.results.fit import Fit


def numbers_at_age(fit: Fit) -> pd.DataFrame:
    """Numbers at age, with a row per year and a column per age."""
    if "at_age" in fit.tables:
        return _wide(fit, "at_age", "numbers")
    return _wide(fit, "numbers_at_age")


def fishing_at_age(fit: Fit) -> pd.DataFrame:
    """F, with a row per year and a column per age.

    For a model that estimates the share u that is caught, F = −log(1 − u).
    """
    if "at_age" in fit.tables:
        return _wide(fit, "at_age", "fishing_mortality")
    if "exploitation_at_age" in fit.tables:
        return -(1 - _wide(fit, "exploitation_at_age")).map(np.log)
    return _wide(fit, "fishing_mortality_at_age")


def _wide(fit: Fit, table: str, column: str = "estimate") -> pd.DataFrame:
    return fit.tables[table].pivot(index="year", columns="age", values=column)
