"""The parameters: who shares each, its starting value, and what to try when it is undetermined."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from fishstate.data.groups import Group, parameter_name
from fishstate.inference.parameters import Linear, Logit, Parameter

_parameter = partial(Parameter, "", information=1.0)


def _sd(start: float, remedy: str, at_zero: str = "") -> Parameter:
    item = _parameter(start, lower=1e-4, upper=100, edge="lower", remedy=remedy)
    return replace(item, at_lower=f"{at_zero} {remedy}".strip())


def _correlation(start: float, remedy: str) -> Parameter:
    item = _parameter(start, Logit(-1.0, 1.0), lower=-0.9999, upper=0.9999, edge="both")
    return replace(item, information=0.1, remedy=remedy)


_TAGS = "Check that numbers are in thousands, or list it with that of another type in shared."
_TABLE = "Hold it with fixed, or remove that table from biology_processes."
_UNLINK = "Share it with other ages, or remove the fleet from observation_correlations."
USUAL = {
    "f_sd": _sd(0.25, "Share it with other ages in f_variances, or hold it with fixed."),
    "recruitment_sd": _sd(0.7, "Hold it at a plausible value with fixed, or give it a prior."),
    "survival_sd": replace(
        _sd(0.2, "If survival has no error, hold it at a small value, such as 0.01, with fixed."),
        may_vanish=True,
    ),
    "observation_sd": _sd(
        0.4,
        "Share the variance with other ages in observation_variances, hold it with fixed, or "
        "leave out a short survey with drop_indices.",
        "The model then follows those observations exactly.",
    ),
    "f_correlation": _parameter(
        0.6,
        lower=-0.9999,
        upper=0.9999,
        edge="both",
        information=0.05,
        remedy="Hold it with fixed, or set f_correlation to independent.",
        at_upper="F changes alike at all ages. Hold it near that value with fixed, or use fewer "
        "f_states.",
    ),
    "correlation_distance": _parameter(
        1.0,
        lower=1e-4,
        upper=50,
        edge="both",
        information=0.2,
        remedy=_UNLINK,
        at_upper=f"A long distance means independent errors. {_UNLINK}",
    ),
    "catchability": _parameter(
        1.0,
        information=4.0,
        remedy="Share it with a neighbouring age in catchabilities, or set a younger plus_age.",
    ),
    "catchability_power": _parameter(
        1.0, information=400.0, remedy="Remove it from catchability_powers."
    ),
    "catch_scale": _parameter(
        1.0,
        information=8.0,
        remedy="Scale fewer years, or group them, in catch_scaling: some must be trusted.",
    ),
    "recruitment_a": _parameter(
        0.0, Linear(), remedy="Set recruitment to constant or random-walk."
    ),
    "recruitment_b": _parameter(
        1.0,
        edge="both",
        information=0.2,
        remedy="The data do not show where the stock-recruit curve bends, so do not rely on its "
        "Fmsy. Hold b with fixed, or set recruitment to random-walk.",
    ),
    "recruitment_autocorrelation": _correlation(0.5, "Set recruitment to constant or random-walk."),
    "f_autocorrelation": _correlation(0.7, "Set f_correlation to distance."),
    "f_intercept": _parameter(
        0.0, Linear(), information=10.0, remedy="Set f_correlation to distance."
    ),
    "correlation_factor": _parameter(
        0.0, Linear(), information=0.5, remedy="Remove the fleet from unstructured_correlations."
    ),
    "variance_power": _parameter(
        1.0, edge="lower", information=20.0, remedy="Remove it from variance_links."
    ),
    "extra_sd": _sd(1.0, "Remove it from extra_variances."),
    "window_ratio": _parameter(1.0, remedy="Remove that time window from the survey."),
    "component_sd": _sd(0.5, "Hold it with fixed, or list it with another in shared."),
    "component_correlation": _correlation(0.3, "Hold it with fixed."),
    "tag_survival": _parameter(0.3, Logit(), edge="upper", remedy=_TAGS),
    "tag_dispersion": _parameter(0.5, Logit(), edge="upper", information=0.1, remedy=_TAGS),
    "biology_mean": _parameter(0.0, Linear(), remedy=_TABLE),
    "biology_sd": _sd(0.5, _TABLE),
    "biology_link": _parameter(
        5.0, lower=1e-5, upper=1e7, edge="both", information=0.1, remedy=_TABLE
    ),
    "biology_error_sd": replace(_sd(0.05, _TABLE, "The field then equals its table."), lower=1e-6),
    "maturity_precision": _parameter(
        200.0, upper=1000.0, edge="upper", information=0.3, remedy=_TABLE
    ),
}
"""By kind of parameter. Its information is that from one observation or process error."""
_OF_THE_MEAN = {
    *("catchability", "catchability_power", "catch_scale", "recruitment_a", "recruitment_b"),
    *("biology_mean", "window_ratio", "f_intercept", "tag_survival"),
}
"""The kinds of parameter that move a prediction, and not its variance."""


class Sharing:
    """Hands out parameters by name, so that all who ask for one name share it.

    A parameter's `kind` is its key in `USUAL`, and the part of its name before any brackets.

    Attributes:
        counts: By parameter, how many observations or process errors inform it.
        asked: Every name that was asked for, before `shared` joined any.
    """

    def __init__(self, shared: Sequence[Sequence[str]]) -> None:
        self._shared_name = {name: names[0] for names in shared for name in names}
        self.counts: dict[str, float] = defaultdict(float)
        self.asked: set[str] = set()

    def one(self, kind: str, count: Any, tag: str = "") -> Parameter:
        """The parameter ``kind[tag]``, which `count` more observations inform."""
        return self._named(kind, parameter_name(kind, tag), count)

    def by_age(
        self, kind: str, owner: str, groups: Sequence[Group], counts: Mapping[int, float]
    ) -> dict[int, Parameter]:
        """The parameter of each age in `groups`. A catchability labelled absolute has none."""
        return {
            age: self._named(kind, parameter_name(kind, owner, group, len(groups)), counts[age])
            for group in groups
            if (kind, group.label) != ("catchability", "absolute")
            for age in group.members
        }

    def _named(self, kind: str, name: str, count: float) -> Parameter:
        self.asked.add(name)
        name = self._shared_name.get(name, name)
        self.counts[name] += float(count)
        return replace(USUAL[kind], name=name, shifts_mean=kind in _OF_THE_MEAN)
