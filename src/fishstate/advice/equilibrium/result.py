"""The result of `equilibrium`."""

from dataclasses import dataclass

import pandas as pd

from fishstate.results.result import Result
from fishstate.results.text import text_table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Equilibrium(Result):
    """Stochastic reference points. It has not ``converged`` if its fit had not."""

    @property
    def reference_points(self) -> pd.DataFrame:
        """By name: the ``estimate``, and its ``basis`` or the reason for a null."""
        return self.tables["reference_points"].set_index("name")

    def _title(self) -> str:
        return f"stochastic reference points from the {self.values['subject']}"

    def _summary_parts(self) -> list[str]:
        points = text_table(self.reference_points)
        candidates = text_table(self.tables["limit_candidates"])
        return ["\n".join(self.values["basis"]), points, "Candidates for Blim:", candidates]
