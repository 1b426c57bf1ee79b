"""The parameters of each gear and fleet. The equations that use them are in `equations`."""

from dataclasses import dataclass

from fishstate.inference.symbolic import Value
from fishstate.modelling.dynamics import Part
from fishstate.models.fish.kinds import FleetKind
from fishstate.models.state_space.settings import Form


@dataclass
class Gear(Part):
    """A catch fleet that has its own F, and how that F changes from year to year.

    Attributes:
        states: Its rows of `log_fishing`.
        form: How the changes in its states are correlated.
        sd: σ_F, by state.
        rho: ρ, the correlation of the changes; None if they are independent.
        intercepts: Only for a separable F, where `sd` and `rho` have other meanings too.
    """

    name: str
    states: slice
    form: Form
    sd: Value
    rho: Value = None
    intercepts: Value = None


@dataclass
class Errors(Part):
    """The errors of a fleet's log observations. Parameters have a row for each observed age.

    Attributes:
        name: The fleet's.
        sd: σ. Where the variance is linked to the prediction, it is the α of `variances`.
        distance: From each age to the next; None unless errors correlate as 0.5^distance.
        factor: The parameters of unstructured `correlations`, or None.
        power: The β of `variances`; None if no age's variance is linked to the prediction.
        heavy: The chance that an error has a heavy tail, or None.
        tables: Which tables the model's data have for these errors, each as ``(table, name)``.
        gap_rows: By age, the row of the state ``gaps`` that serves it; −1 for none.
        longest_gap: The most ages in a row that are missing between two that are seen.
    """

    name: str
    sd: Value
    distance: Value | None
    factor: Value | None
    power: Value | None
    heavy: float | None
    tables: frozenset[str]
    gap_rows: list[int]
    longest_gap: int


@dataclass
class Fleet(Part):
    """A catch or a survey. Its parameters have a row for each age that it observes.

    Attributes:
        rows: The ages that it observes, counted from the stock's youngest.
        timing: t, the middle of a survey's season, as a fraction of the year.
        plus_group: Whether its oldest age includes all older fish.
        catchability, power: q, and the power of abundance that the index goes with.
        gears: For a catch at age, the places in the model's `gears` of those that took it.
        ground: For a spawning ground, its place among the grounds.
        windows: For a spawning ground, the size of each time window over that of the first.
    """

    name: str
    kind: FleetKind
    rows: list[int]
    timing: float
    plus_group: bool
    catchability: Value
    power: Value
    errors: Errors
    gears: list[int]
    ground: int = 0
    windows: Value | None = None
