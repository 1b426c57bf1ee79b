"""Smoothness priors, and recruitment as a sum of parts (eqs. 29 and 30), for arrays or symbols.

A sequence of states holds the latest value first.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import comb

from fishstate.inference.symbolic import Value, exp, maximum
from fishstate.models import biology
from fishstate.models.kalman_em.settings import Relation

Named = Mapping[str, Sequence[Value]]


def extrapolated(past: Sequence[Value]) -> Value:
    """The next value at which the difference of order ``len(past)`` is zero."""
    return sum((-1) ** lag * comb(len(past), lag + 1) * value for lag, value in enumerate(past))


def autoregressed(past: Sequence[Value], partial: Sequence[Value]) -> Value:
    """The next value of the stationary process with these partial autocorrelations."""
    weights: list[Value] = []
    for last in partial:  # Durbin and Levinson's recursion
        weights = [*(w - last * v for w, v in zip(weights, weights[::-1], strict=True)), last]
    return sum(weight * value for weight, value in zip(weights, past, strict=True))


@dataclass(frozen=True)
class Recruitment:
    """The form of recruitment.

    With nothing but a trend, recruitment is that trend (eq. 29). Otherwise it is the sum of its
    parts and an error of its own (eq. 30), and the parts' states are kept a year ahead.
    """

    order: int
    relation: Relation
    period: int
    autoregression: int
    covariates: int

    @property
    def is_trend(self) -> bool:
        extras = self.relation != "trend" or self.period or self.autoregression or self.covariates
        return self.order > 0 and not extras

    @property
    def has_mean(self) -> bool:
        return self.order == 0 and self.relation in ("trend", "linear")

    @property
    def parts(self) -> dict[str, int]:
        """How many states each part has, beside the recruits themselves."""
        sizes = {"trend": self.order, "seasonal": self.period - 1}
        sizes["autoregressive"] = self.autoregression
        if self.is_trend:
            sizes = {"past_recruits": self.order - 1}
        return {name: size for name, size in sizes.items() if size > 0}

    def advanced(
        self, recruits: Value, parts: Named, c: Named
    ) -> tuple[Value, dict[str, list[Value]]]:
        """Next year's recruits apart from spawners and covariates, and the parts a year on."""
        if self.is_trend:
            past = [recruits, *parts.get("past_recruits", ())]
            return extrapolated(past), dict.fromkeys(self.parts, past[:-1])
        later = {}
        for name in self.parts:
            past = list(parts[name])
            if name == "autoregressive":
                latest = autoregressed(past, c["autocorrelation"])
            else:
                latest = extrapolated(past) if name == "trend" else -sum(past)
            later[name] = [latest, *past[:-1]]
        return sum([*c["mean_recruitment"], *(parts[name][0] for name in self.parts)]), later

    def from_spawners(self, spawners: Value, c: Named) -> Value:
        """The recruits that the stock-recruit relation adds."""
        if self.relation == "trend":
            return 0 * spawners
        if self.relation == "linear":
            return c["recruitment_slope"][0] * spawners
        a, b = c["recruitment_a"][0], c["recruitment_b"][0]
        return exp(biology.log_recruitment(self.relation, a, b, maximum(spawners, 1e-100)))
