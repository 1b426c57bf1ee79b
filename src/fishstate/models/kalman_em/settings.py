"""Settings of the Kalman filter and EM model of catch at age."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from fishstate.errors import InputError
from fishstate.models.settings import AgeStructuredModel
from fishstate.settings import EMPTY, InlineTable, setting

Covariance: TypeAlias = Literal["diagonal", "full", "equal"]
Relation: TypeAlias = Literal["trend", "linear", "ricker", "beverton-holt"]
Measure: TypeAlias = Literal["spawning", "exploitable", "total", "numbers"]
_OF_CONSTANT_ERRORS = (
    *("exploitation", "transition", "covariance", "measurement_covariance", "initial_cv"),
    *("recruitment", "recruitment_order", "recruitment_period", "recruitment_autoregression"),
    "covariates",
)
_CONSTANT_PARAMETERS = (
    *("process_variance", "measurement_variance", "initial_numbers", "selectivity", "exploitation"),
)


@dataclass(frozen=True, kw_only=True)
class KalmanEM(AgeStructuredModel):
    """Catch at age by Kalman filter and EM (Mendelssohn 1988)."""

    _name = "kalman-em"

    errors: Literal["lognormal", "proportional", "constant"] | None = setting(
        None,
        "constant is the paper's: each age's errors are additive, and of one size in all years. "
        "Under the others exploitation is a state. Default: lognormal; but constant if you set "
        "the form of exploitation, recruitment or the covariances, name one of its parameters, "
        "or have no survey.",
    )
    exploitation: (
        Literal["drifting", "separable", "smooth", "effort"] | str | InlineTable | None
    ) = setting(
        None,
        "The share of each age that is caught. smooth is selectivity times a rate with a "
        "smoothness prior, and drifting lets that selectivity change. Constant errors take smooth; "
        "separable, with a free rate for each year; effort, with the effort in the data; or the "
        "path of a table by year, of known rates by age or with a column effort. Default: "
        "drifting, or separable under constant errors.",
    )
    exploitation_order: int | Literal["aic"] = setting(
        1,
        "Order of differencing of the trend in exploitation; aic fits 1 to 3 and keeps the best.",
        minimum=1,
        maximum=3,
    )
    exploitation_period: int | None = setting(
        None, "Length in years of a seasonal cycle in exploitation.", minimum=2, maximum=24
    )
    exploitation_autoregression: int = setting(
        0, "Order of a stationary autoregressive part of exploitation.", minimum=0, maximum=3
    )
    transition: Literal["survival", "unrestricted"] = setting(
        "survival",
        "unrestricted estimates every entry of the matrix that takes this year's uncaught fish to "
        "next year's numbers, recruits included. It needs constant errors.",
    )
    plateau_age: int | None = setting(
        None,
        "Age from which an estimated selectivity is constant. Default: the second oldest.",
        minimum=0,
    )
    covariance: Covariance | None = setting(
        None,
        "Covariance over ages of the process errors (Q) and of each fleet's measurement errors "
        "(R). equal is one variance for all ages. Default: equal, or diagonal under constant "
        "errors.",
    )
    measurement_covariance: Covariance | None = setting(
        None, "The form of R, if it is to differ from that of Q."
    )
    correlated_ages: tuple[str, ...] = setting(
        (),
        "In the log form, which of catch, survival and the surveys by name have errors that "
        "correlate along ages, by age_correlation to the power of the gap.",
    )
    year_effects: bool | None = setting(
        None,
        "In the log form, let part of each survey's error be common to all its ages in a year. "
        "Default: yes.",
    )
    smoothness_uncertainty: bool | None = setting(
        None,
        "Average the intervals over the variances of the smoothness priors, and over any orders "
        "that aic chooses among. Default: yes, but not under constant errors.",
    )
    natural_mortality: float | Literal["estimate"] | None = setting(
        None,
        "One M for all ages and years, given or estimated. Default: the stock's table.",
        above=0,
        maximum=5,
    )
    recruitment: Relation = setting(
        "trend", "How recruitment depends on spawning biomass; under trend it does not."
    )
    recruitment_order: int | Literal["aic"] | None = setting(
        None,
        "Order of differencing of the trend in recruitment: 0 is none, 1 a random walk; aic "
        "fits 0 to 3 and keeps the best. Default: 1, or 0 with a stock-recruit relation.",
        minimum=0,
        maximum=3,
    )
    recruitment_period: int | None = setting(
        None, "Length in years of a seasonal cycle in recruitment.", minimum=2, maximum=24
    )
    recruitment_autoregression: int = setting(
        0, "Order of a stationary autoregressive part of recruitment.", minimum=0, maximum=3
    )
    covariates: str | InlineTable | None = setting(
        None, "Table by year with a column for each environmental covariate."
    )
    covariate_targets: Mapping[str, str] = setting(
        EMPTY, "By covariate, what it adds to: recruitment (the default), catch, or a survey."
    )
    covariate_states: bool = setting(
        False, "Make each covariate an autoregressive state, so that it may have gaps and errors."
    )
    biomass_indices: Mapping[str, Measure] = setting(
        EMPTY,
        "By survey that has no ages, what it measures. Default: spawning biomass, or total "
        "numbers for an index in numbers.",
    )
    adult_age: int | None = setting(
        None, "Youngest age of the adults. Default: the first at least half mature.", minimum=0
    )
    initial_cv: float = setting(
        1.0,
        "Standard deviation of the first year's numbers about their estimated mean, over the "
        "usual abundance of each age.",
        minimum=0.001,
        maximum=10_000,
    )
    starts: int | None = setting(
        None,
        "How many starting points to search from. Default: 1, or 3 under constant errors.",
        minimum=1,
        maximum=50,
    )

    def _form(self) -> str:
        """The errors that are set, or else those that the other settings belong to."""
        if self.errors is not None:
            return self.errors
        if self.exploitation == "drifting" or self._of_the_log_form():
            return "lognormal"
        is_set = any(getattr(self, key) != getattr(KalmanEM, key) for key in _OF_CONSTANT_ERRORS)
        is_named = any(name.partition("[")[0] in _CONSTANT_PARAMETERS for name in self._named())
        return "constant" if is_set or is_named else "lognormal"

    def _of_the_log_form(self) -> list[str]:
        """The settings in use that constant errors cannot have."""
        keys = "catchability_powers", "correlated_ages", "year_effects"
        return [key for key in keys if getattr(self, key)]

    def _is_optimum(self) -> bool:
        return self._form() == "constant"

    def _unused(self) -> dict[str, str]:
        return {} if self._form() == "constant" else {"initial_cv": "the errors are not constant"}

    def _check(self) -> None:
        super()._check()
        if (self.covariate_targets or self.covariate_states) and self.covariates is None:
            raise InputError("covariate_targets or covariate_states needs a table in covariates.")
        is_constant = self._form() == "constant"
        has_parts = self.exploitation_period or self.exploitation_autoregression
        if (
            is_constant
            and (self.exploitation_order != 1 or has_parts)
            and self.exploitation != "smooth"
        ):
            raise InputError(
                "exploitation_order needs exploitation to be smooth, as do its period and "
                "autoregression. Set that, or set errors to lognormal."
            )
        if is_constant and self.exploitation == "drifting":
            raise InputError("exploitation drifting needs errors to be lognormal or proportional.")
        if is_constant and (keys := self._of_the_log_form()):
            raise InputError(f"{keys[0]} needs errors to be lognormal or proportional.")
        if self.natural_mortality == "estimate" and self._has_mortality_factor():
            raise InputError(
                "natural_mortality is estimated already, so a factor on it cannot be. Remove one."
            )
        unfit = {
            "exploitation": self.exploitation not in (None, "drifting", "smooth"),
            "a full covariance": "full" in (self.covariance, self.measurement_covariance),
            "recruitment": self.recruitment == "linear",
            "transition": self.transition != "survival",
            "initial_cv": self.initial_cv != 1,
        }
        for name, is_unfit in unfit.items():
            if is_unfit and not is_constant:
                raise InputError(f"{name}, as it is set, needs errors to be constant.")
        parts = self.recruitment_period, self.recruitment_autoregression, self.recruitment_order
        if self.transition == "unrestricted" and (any(parts) or self.recruitment != "trend"):
            raise InputError(
                "an unrestricted transition is also the model of recruitment. Remove one."
            )
