"""The kinds of catch and index that an age model can observe."""

from enum import StrEnum


class FleetKind(StrEnum):
    """What a fleet's observations measure. Each model says how it predicts the kinds it has.

    The value of a kind with no ages is its word in the setting ``biomass_indices``.
    """

    CATCH_AT_AGE = "catch at age"
    SUMMED_CATCH_AT_AGE = "summed catch at age"
    """The total of several fleets, each of which has its own F."""
    SURVEY_AT_AGE = "survey at age"
    SPAWNING_GROUND = "spawning ground"
    """An index of one ground's part of the spawning biomass, in several time windows."""

    # Indices of the stock, with no ages.
    SPAWNING_BIOMASS = "spawning"
    EXPLOITABLE_BIOMASS = "exploitable"
    TOTAL_BIOMASS = "total"
    TOTAL_NUMBERS = "numbers"

    # Indices of the fishery, with no ages.
    CATCH_INDEX = "catch"
    MEAN_F_INDEX = "fbar"
    TOTAL_CATCH = "total-catch"
    TOTAL_LANDINGS = "total-landings"

    @property
    def is_catch_at_age(self) -> bool:
        """Whether it is the numbers caught at age, by one fleet or by several."""
        return self in (FleetKind.CATCH_AT_AGE, FleetKind.SUMMED_CATCH_AT_AGE)

    @property
    def has_ages(self) -> bool:
        return self.is_catch_at_age or self is FleetKind.SURVEY_AT_AGE

    @property
    def is_catch_total(self) -> bool:
        """Whether it is the weight caught or landed itself, with no catchability."""
        return self in (FleetKind.TOTAL_CATCH, FleetKind.TOTAL_LANDINGS)

    @property
    def has_error_parameters(self) -> bool:
        """False for a sum of catches, whose errors follow from those of the catches in it."""
        return not (self.is_catch_total or self is FleetKind.SUMMED_CATCH_AT_AGE)

    @property
    def survey_table(self) -> str:
        """Where a `Survey` of this kind keeps its observations."""
        if self is FleetKind.SURVEY_AT_AGE:
            return "at_age"
        return "by_window" if self is FleetKind.SPAWNING_GROUND else "total"
