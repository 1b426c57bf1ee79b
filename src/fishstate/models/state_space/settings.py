"""Settings of the state-space model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from fishstate.models.settings import AgeStructuredModel
from fishstate.settings import EMPTY, setting

Groups = tuple[str | int, ...]


@dataclass(frozen=True, kw_only=True)
class StateSpace(AgeStructuredModel):
    """The log-scale state-space model of catch at age, as in SAM (Nielsen and Berg 2014).

    Sharing is set by lists of age groups, such as ``["1", "2-4", "5+"]``. Each group gets one
    state or parameter. ``"all"`` is one group of every age, and ``"each"`` or ``"each 1-4"`` a
    group for each. Groups with the same label, as in ``"2-4:trawl"``, share across fleets.
    """

    _name = "state-space"
    _sums_ages = True
    _follows_sam = True

    f_states: Groups = setting(
        (),
        'Age groups with their own F, such as ["each 1-4", "5+"]; F is 0 at other ages. '
        "Default: each age with any catch, the oldest two together.",
    )
    f_variances: Groups = setting(("all",), "Age groups that share the variance of changes in F.")
    f_correlation: Literal["independent", "equal", "distance"] = setting(
        "distance", "Correlation of changes in F between states; distance is rho^|i-j|."
    )
    n_variances: Groups = setting(
        (),
        "Age groups that share the process variance of log numbers. "
        "Default: one for recruits and one for all older ages.",
    )
    recruitment: Literal["random-walk", "ricker", "beverton-holt", "constant"] = setting(
        "random-walk", "What log recruitment varies about."
    )
    catchabilities: Mapping[str, Groups] = setting(
        EMPTY,
        "By survey, age groups that share a catchability; the label absolute makes it 1. "
        "Default: each age, the oldest two together.",
    )
    catchability_powers: Mapping[str, Groups] = setting(
        EMPTY, "By survey, age groups whose index is a power of abundance. Default: none."
    )
    observation_variances: Mapping[str, Groups] = setting(
        EMPTY, "By fleet (catch or a survey), age groups that share a variance. Default: all."
    )
    observation_correlations: Mapping[str, Groups] = setting(
        EMPTY,
        "By fleet, groups of ages that share their distance to the next age; errors then "
        "correlate as 0.5^distance. Default: independent errors.",
    )
    plus_groups: Mapping[str, bool] = setting(
        EMPTY,
        "By fleet, whether its oldest age includes all older fish. "
        "Default: true for each fleet that reaches the stock's oldest age, or is headed so.",
    )
    biomass_indices: Mapping[str, Literal["spawning", "exploitable", "total", "numbers"]] = setting(
        EMPTY,
        "By survey that has no ages, what it measures. Default: spawning biomass, or total "
        "numbers for an index in numbers.",
    )
    catch_scaling: Groups = setting(
        (),
        'Groups of years whose catch was misreported by an unknown factor, such as "1993-1995" '
        'or "each 1993-2005". "1993/1-2" is ages 1 and 2 only.',
    )
    unknown_keys: tuple[str, ...] = setting(
        (), "Keys of SAM's configuration that were not recognised, which the run then names."
    )
