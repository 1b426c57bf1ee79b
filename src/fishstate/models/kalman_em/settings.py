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


@dataclass(frozen=True, kw_only=True)
class KalmanEM(AgeStructuredModel):
    """Catch at age with additive errors, by Kalman filter and EM (Mendelssohn 1988)."""

    _name = "kalman-em"

    exploitation: Literal["separable", "smooth", "effort"] | str | InlineTable = setting(
        "separable",
        "The share of each age that is caught. separable is selectivity times a rate for each "
        "year; smooth gives that rate a smoothness prior; effort is selectivity times the effort "
        "in the data. Or the path of a table by year: known rates by age, or a column effort.",
    )
    exploitation_order: int = setting(
        1, "Order of differencing of the smooth exploitation rate.", minimum=1, maximum=3
    )
    plateau_age: int | None = setting(
        None,
        "Age from which an estimated selectivity is constant. Default: the second oldest.",
        minimum=0,
    )
    covariance: Covariance = setting(
        "diagonal",
        "Covariance over ages of the process errors (Q) and of each fleet's measurement errors "
        "(R). equal is one variance for all ages.",
    )
    measurement_covariance: Covariance | None = setting(
        None, "The form of R, if it is to differ from that of Q."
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
    starts: int = setting(3, "How many starting points to search from.", minimum=1, maximum=50)

    def _check(self) -> None:
        super()._check()
        if self.covariate_targets and self.covariates is None:
            raise InputError("covariate_targets needs a table in the setting covariates.")
        if self.exploitation_order != 1 and self.exploitation != "smooth":
            raise InputError("exploitation_order needs exploitation to be smooth.")
