"""Settings that all models share, and those that the age-structured ones share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

from fishstate.errors import InputError
from fishstate.readers.settings import (
    FILES_HELP,
    FIRST_YEAR_HELP,
    LAST_YEAR_HELP,
    PLUS_AGE_HELP,
    TextSettings,
)
from fishstate.settings import EMPTY, setting

ONLY_FOR_BAYES = "the method is not bayes"
MORTALITY_FACTOR = "natural_mortality_factor"
Groups = tuple[str | int, ...]
"""Ages in words, such as 3, 2-4, 5+, all, or each 1-4."""


@dataclass(frozen=True, kw_only=True)
class Model(TextSettings):
    """A population model: its settings, and through them its equations."""

    _name: ClassVar[str]
    _reads: ClassVar[Literal["series", "stock", "frame"]]
    _needs_every_catch: ClassVar[bool] = True
    _usual_framework: ClassVar[str | None] = None
    """Whose advice `assess` gives, unless it is told."""
    _ices_codes: ClassVar[tuple[str, str] | None] = None
    """The ModelType and ModelName by which ICES knows this model's peer."""
    _method_specific: ClassVar[tuple[str, ...]] = ()
    """Parameters whose meaning depends on the method of fitting."""
    _follows_sam: ClassVar[bool] = False
    """Whether it uses SAM's further data, such as tags and summed catches, and whether
    `data_as_given` makes a year with no catch a missing one.
    """

    first_year: int | None = setting(None, FIRST_YEAR_HELP)
    last_year: int | None = setting(None, LAST_YEAR_HELP)
    drop_indices: tuple[str, ...] = setting((), "Surveys or indices to leave out, by name.")
    fixed: Mapping[str, float] = setting(EMPTY, "Parameters to hold at a value, by name.")
    initial: Mapping[str, float] = setting(EMPTY, "Starting values, by parameter name.")
    bounds: Mapping[str, tuple[float, float]] = setting(
        EMPTY, "[lower, upper] bounds, by parameter name."
    )
    priors: Mapping[str, tuple[float, float]] = setting(
        EMPTY,
        "[median, sd] of a normal prior, by parameter name. The sd is of the log for a positive "
        "parameter, and of the logit for one between two limits.",
    )
    units: Mapping[str, str] = setting(
        EMPTY, "Units for labels, of 'biomass', 'numbers' and each index by name."
    )
    gradient_limit: float = setting(1e-4, "Largest gradient that counts as converged.", above=0)
    correlation_limit: float = setting(
        0.95, "Correlation between parameters above which to warn.", above=0, maximum=1
    )

    def _over_file_settings(self, defaults: Mapping[str, Any]) -> Self:
        """These settings, over any that came with the data."""
        return self

    def _index_timing(self) -> Mapping[str, float]:
        """By index of a yearly table, the fraction of the year at which it is seen, if not 0."""
        return EMPTY

    def _named(self) -> set[str]:
        """The parameters of which the settings say anything."""
        return {*self.fixed, *self.initial, *self.bounds, *self.priors}

    def _of_another_form(self, name: str) -> bool:
        """Whether this is a parameter in another form of the model, and only derived in this."""
        return False

    def _is_optimum(self) -> bool:
        """Whether a fit is the exact minimum of its objective, with no Monte Carlo error."""
        return True

    def _by_marginal_likelihood(self) -> Self:
        """These settings, under a method whose objective has the states integrated out."""
        return self

    def _check(self) -> None:
        for name, (lower, upper) in self.bounds.items():
            if lower >= upper:
                raise InputError(f"setting bounds: the lower bound of {name} must come first.")
        for name, (_, sd) in self.priors.items():
            if sd <= 0:
                raise InputError(f"setting priors: the sd of {name} must be above 0.")


@dataclass(frozen=True, kw_only=True)
class SampledModel(Model):
    """A model whose parameters may also be sampled, with its states integrated out."""

    method: Literal["laplace", "bayes"] = setting(
        "laplace",
        "laplace finds the optimum. bayes samples the posterior of the parameters by NUTS, and "
        "gives its medians.",
    )
    draws: int = setting(500, "Draws in each chain, for bayes.", minimum=20, maximum=20_000)
    chains: int = setting(2, "Chains, for bayes.", minimum=2, maximum=16)

    def _is_optimum(self) -> bool:
        return self.method != "bayes"

    def _by_marginal_likelihood(self) -> Self:
        return replace(self, method="laplace")

    def _unused(self) -> dict[str, str]:
        return {} if self.method == "bayes" else dict.fromkeys(("draws", "chains"), ONLY_FOR_BAYES)


@dataclass(frozen=True, kw_only=True)
class MortalityModel(Model):
    """A model that is given natural mortality."""

    estimate_mortality: bool = setting(
        False,
        f"Estimate {MORTALITY_FACTOR}, which multiplies the given M at every age and in every "
        "year. Naming it in priors, initial, bounds or fixed brings it in too.",
    )

    def _has_mortality_factor(self) -> bool:
        return self.estimate_mortality or MORTALITY_FACTOR in self._named()


@dataclass(frozen=True, kw_only=True)
class AgeStructuredModel(MortalityModel):
    """A model of numbers at age."""

    _reads = "stock"
    _needs_ages: ClassVar[bool] = True
    """False for a model that also fits totals, through a selectivity."""
    _sums_ages: ClassVar[bool] = False
    """Whether it can predict a survey's plus group that starts younger than the stock's."""

    fbar_ages: tuple[int, int] | None = setting(
        None,
        "First and last age of mean F. Default: the file's, or else the ages that supply the "
        "middle half of the catch in weight.",
        minimum=0,
    )
    catchability_powers: Mapping[str, Groups] = setting(
        EMPTY, "By survey, age groups whose index is a power of abundance. Default: none."
    )
    plus_age: int | None = setting(None, PLUS_AGE_HELP, minimum=1)
    files: Mapping[str, tuple[str, ...]] = setting(EMPTY, FILES_HELP)
    data_as_given: bool = setting(
        False,
        "Make no repairs to the data, as SAM makes none: a weight of 0 stays, and the state-space "
        "model takes a year with no catch as missing. SAM's configuration sets this.",
    )
