"""Settings of a simulation study."""

from dataclasses import dataclass

from fishstate import limits
from fishstate.settings import Settings, setting

PAPERS = {"kimura-1996": "kimura", "maunder-deriso-2003": "maunder_deriso"}
"""The module that holds each published study's design."""


@dataclass(frozen=True, kw_only=True)
class StudySettings(Settings):
    """What to simulate, and how to fit it."""

    replicates: int | None = setting(
        None,
        "Simulated data sets per scenario. Default: the paper's number, or 100 for a run.",
        minimum=1,
        maximum=limits.REPLICATES,
    )
    scenario: tuple[str, ...] = setting((), "Scenarios to run. Default: the paper's main ones.")
    method: tuple[str, ...] = setting(
        (), "Methods to fit each data set by. Default: the paper's, or the run's own."
    )
