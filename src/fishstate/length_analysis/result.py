"""The result of `lengths`."""

from dataclasses import dataclass

import pandas as pd

from fishstate.errors import spans
from fishstate.length_analysis.indicators import INDICATORS
from fishstate.results.result import Result
from fishstate.results.text import text_table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LengthAnalysis(Result):
    """What the lengths in the catch say of a stock."""

    _record_tables = ("rows",)

    @property
    def rows(self) -> pd.DataFrame:
        """A row per year, with its lengths and indicators, ``spr`` and ``f_over_m``."""
        return self.tables["rows"]

    def _title(self) -> str:
        subject = f" of {self.data.name}" if self.data.name else ""
        return f"lengths{subject}, {spans(self.rows['year'])}"

    def _summary_parts(self) -> list[str]:
        words = "\n".join(filter(None, [self.values.get("choice"), self.values["headline"]]))
        return [words, text_table(traffic_lights(self)), text_table(potential(self).tail(10))]


def traffic_lights(result: Result) -> pd.DataFrame:
    """ICES' table of the last three years."""
    last, lines = result.tables["rows"].tail(3).set_index("year"), []
    for name, indicator in INDICATORS.items():
        if last[name].notna().all():
            level = f"{'from' if indicator.is_good_at_level else 'over'} {indicator.level:g}"
            lights = {
                str(year): f"{x:.2f} {'good' if indicator.is_good(x) else 'POOR'}"
                for year, x in last[name].items()
            }
            lines.append(
                {"indicator": indicator.words, "concerns": indicator.concerns, "good": level}
                | lights
            )
    return pd.DataFrame(lines)


def potential(result: Result) -> pd.DataFrame:
    """LBSPR's estimates, headed in words."""
    names = {
        "year": "year",
        "spr": "SPR",
        "spr_lower": "lower 95%",
        "spr_upper": "upper 95%",
        "f_over_m": "F/M",
        "selectivity_50": "S50",
        "selectivity_95": "S95",
    }
    return result.tables["rows"][list(names)].dropna(axis=1, how="all").rename(columns=names)
