"""The result of `pool`."""

import json
from dataclasses import dataclass

import pandas as pd

from fishstate.results.result import Result
from fishstate.results.text import text_table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Pool(Result):
    """A parameter's distribution among stocks, and each stock's value given them all."""

    _record_tables = ("rows",)

    @property
    def rows(self) -> pd.DataFrame:
        """A row per stock: its estimate ``alone`` and ``pooled``, and the last biomass of each."""
        return self.tables["rows"]

    def _title(self) -> str:
        return f"pooled {self.values['parameter']} of {len(self.rows)} stocks"

    def _summary_parts(self) -> list[str]:
        return [population_in_words(self), text_table(self.rows), prior_in_words(self)]


def population_in_words(pool: Result) -> str:
    def told(name: str) -> str:
        ends = (pool.values[f"{name}_{end}"] for end in ("lower", "upper"))
        lower, upper = ("no limit" if x is None or x != x else f"{x:.3g}" for x in ends)
        return f"{pool.values[name]:.3g} (95%: {lower} to {upper})"

    return (
        f"Among stocks, the median is {told('median')}, and the sd of the "
        f"{pool.values['scale']} is {told('log_sd')}."
    )


def prior_in_words(pool: Result) -> str:
    ((name, (median, sd)),) = pool.values["prior"].items()
    return (
        "For a new stock, with the doubt about both of those: "
        f"priors = {{{json.dumps(name, ensure_ascii=False)} = [{median:.3g}, {sd:.3g}]}}"
    )
