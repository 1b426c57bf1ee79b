"""Settings of the imputation of related indices."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from fishstate.errors import InputError
from fishstate.readers.settings import TextSettings
from fishstate.settings import EMPTY, setting


@dataclass(frozen=True, kw_only=True)
class ImputeSettings(TextSettings):
    """Gaps in related indices, filled by multivariate normal EM (Brodziak 2007)."""

    scale: Literal["linear", "log"] = setting(
        "linear", "The scale on which the series are jointly normal. log keeps them positive."
    )
    ridge: float | Literal["auto"] | None = setting(
        None,
        "A prior that pulls correlations towards zero, worth this many years of data; auto "
        "chooses by cross-validation. Default: none, unless the likelihood has no maximum.",
        minimum=0,
        maximum=1e6,
    )
    draws: int = setting(
        0, "How many completed tables to draw, for multiple imputation.", minimum=0, maximum=10_000
    )
    weights: Mapping[str, float] = setting(
        EMPTY,
        "Every series' weight in the stock-wide index, such as its area. Default: equal.",
        minimum=0,
        maximum=1e15,
    )
    index_cv: float = setting(
        0.2, "The stock-wide index's CV in a year with nothing filled.", above=0, maximum=10
    )

    def _check(self) -> None:
        if isinstance(self.ridge, float) and 0 < self.ridge < 0.001:
            raise InputError(
                "setting ridge: so weak a prior does nothing. Use 0, or from 0.001 up."
            )
        if self.weights and not any(self.weights.values()):
            raise InputError("setting weights: all are zero. Give a series a weight above zero.")
