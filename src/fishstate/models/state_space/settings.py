"""Settings of the state-space model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeVar

from fishstate.errors import InputError, located
from fishstate.models.settings import AgeStructuredModel, Groups
from fishstate.settings import EMPTY, STATE_SPACE, as_plain, setting

T = TypeVar("T")
Form = Literal["independent", "equal", "distance", "separable"]
Measure = Literal[
    "spawning", "exploitable", "total", "numbers", "catch", "total-catch", "total-landings", "fbar"
]
Table = Literal["stock_weights", "catch_weights", "maturity", "natural_mortality"]
Centre = Literal["median", "mean", "mode"]


def of_fleet(value: Mapping[str, T] | T, name: str, default: T) -> T:
    """One catch fleet's part of a setting that may be given by fleet, or once for all."""
    return value.get(name, default) if isinstance(value, Mapping) else value


@dataclass(frozen=True, kw_only=True)
class StateSpace(AgeStructuredModel):
    """The log-scale state-space model of catch at age, as in SAM (Nielsen and Berg 2014).

    Sharing is set by lists of age groups, such as ``["1", "2-4", "5+"]``. Each group gets one
    state or parameter. ``"all"`` is one group of every age, and ``"each"`` or ``"each 1-4"`` a
    group for each. Groups with the same label, as in ``"2-4:trawl"``, share across fleets.
    """

    _name = "state-space"
    _ices_codes = ("A", "SAM")
    _sums_ages = True
    _follows_sam = True

    separate_fleets: bool = setting(
        False,
        "Give each catch fleet its own F. f_states, f_variances and f_correlation may then be "
        "given by fleet. Default: the fleets are summed.",
    )
    f_states: Mapping[str, Groups] | Groups = setting(
        (),
        'Age groups with their own F, such as ["each 1-4", "5+"]; F is 0 at other ages. '
        "Default: each age with any catch, the oldest two together.",
    )
    f_variances: Mapping[str, Groups] | Groups = setting(
        ("all",), "Age groups that share the variance of changes in F."
    )
    f_correlation: Mapping[str, Form] | Form = setting(
        "distance",
        "Correlation of changes in F between states; distance is rho^|i-j|. Under separable, the "
        "mean of log F and each state's departure from it are autoregressive.",
    )
    n_variances: Groups = setting(
        (),
        "Age groups that share the process variance of log numbers. "
        "Default: one for recruits and one for all older ages.",
    )
    recruitment: Literal[
        "random-walk", "ricker", "beverton-holt", "constant", "hockey-stick", "autoregressive"
    ] = setting("random-walk", "What log recruitment varies about.")
    recruitment_breaks: tuple[int, ...] = setting(
        (), "For constant recruitment, the years after which it takes a new level."
    )
    process_centres: tuple[Centre, Centre] = setting(
        ("median", "median"), "What the equations give, for recruits and for older fish."
    )
    catchabilities: Mapping[str, Groups] = setting(
        EMPTY,
        "By survey, age groups that share a catchability; the label absolute makes it 1. "
        "Default: each age, the oldest two together.",
    )
    observation_variances: Mapping[str, Groups] = setting(
        EMPTY, "By fleet (catch or a survey), age groups that share a variance. Default: all."
    )
    observation_correlations: Mapping[str, Groups] = setting(
        EMPTY,
        "By fleet, groups of ages that share their distance to the next age; errors then "
        "correlate as 0.5^distance. Default: independent errors.",
    )
    unstructured_correlations: tuple[str, ...] = setting(
        (), "Fleets whose errors have a free correlation for every pair of ages."
    )
    variance_links: Mapping[str, Groups] = setting(
        EMPTY,
        "By fleet, age groups whose variance follows the prediction as log(1 + a * mu^(b - 1)). "
        "Each has its own b, variance_power; observation_sd is then a.",
    )
    extra_variances: Mapping[str, Groups] = setting(
        EMPTY, "By fleet, groups of years and ages, as in catch_scaling, whose sd has a factor."
    )
    observation_heavy_tails: Mapping[str, float] = setting(
        EMPTY,
        "By fleet, the chance that an error is Student's t with 3 degrees of freedom.",
        minimum=0,
        maximum=1,
    )
    f_heavy_tails: float = setting(0.0, "That chance for a change in F.", minimum=0, maximum=1)
    n_heavy_tails: tuple[float, ...] = setting(
        (),
        "That chance for an error in numbers: one for all ages, or one each.",
        minimum=0,
        maximum=1,
    )
    table_years: Mapping[str, tuple[int, int]] = setting(
        EMPTY,
        "By fleet, the first and last year of its table in SAM, if those are blank. That moves the "
        "objective a little under heavy tails or variance_links.",
    )
    plus_groups: Mapping[str, bool] = setting(
        EMPTY,
        "By fleet, whether its oldest age includes all older fish. "
        "Default: true for each fleet that reaches the stock's oldest age, or is headed so.",
    )
    biomass_indices: Mapping[str, Measure] = setting(
        EMPTY,
        "By survey that has no ages, what it measures. total-catch and total-landings are those "
        "weights themselves, with no catchability. Default: spawning biomass, or total numbers "
        "for an index in numbers.",
    )
    catch_totals: bool = setting(False, "Fit the catch in weight in years that have no ages.")
    catch_scaling: Groups = setting(
        (),
        'Groups of years whose catch was misreported by an unknown factor, such as "1993-1995" '
        'or "each 1993-2005". "1993/1-2" is ages 1 and 2 only.',
    )
    biology_processes: tuple[Table, ...] = setting(
        (), "Tables to smooth and forecast as fields over years and ages, within the fit."
    )
    plus_group_links: tuple[Table, ...] = setting(
        (), "Those of them whose oldest age has an extra link from year to year."
    )
    biology_means: Mapping[str, Groups] = setting(
        EMPTY, "By process, age groups that share a mean. Default: each age."
    )
    biology_variances: Mapping[str, Groups] = setting(
        EMPTY, "By process, age groups whose table has one error variance. Default: all."
    )
    shared: tuple[tuple[str, ...], ...] = setting(
        (), "Lists of parameters of one kind that take one value, under the first one's name."
    )
    optimum: Literal["best", "first", "sam"] = setting(
        "best",
        "best tries further starts where there are heavy tails or a variance near zero. first "
        "takes the first optimum found. sam takes the one that SAM saved in its .rds.",
    )
    file_settings: bool = setting(
        True,
        "Take whatever is not set here from the data's own configuration, as in SAM's .rds. "
        "Settings that are already complete turn it off.",
    )
    unknown_keys: tuple[str, ...] = setting(
        (), "Keys of SAM's configuration that were not recognised, which the run then names."
    )

    def _check(self) -> None:
        super()._check()
        if list(breaks := self.recruitment_breaks) != sorted(set(breaks)):
            raise InputError("setting recruitment_breaks: give each year once, in order.")
        for name in self.unstructured_correlations:
            if self.observation_correlations.get(name):
                raise InputError(f"{name} has two kinds of correlation. Remove one.")
        if self.catch_totals and self.separate_fleets:
            raise InputError("catch_totals needs the fleets summed. Remove separate_fleets.")

    def _over_file_settings(self, defaults: Mapping[str, Any]) -> Self:
        """These settings laid over those that came with the data, as in SAM's ``.rds``."""
        of_file = {
            key.removeprefix(STATE_SPACE): value
            for key, value in defaults.items()
            if key.startswith(STATE_SPACE)
        }
        if not (of_file and self.file_settings):
            return self
        if "refused" in of_file:
            raise InputError(
                f"{of_file['refused']} Or set file_settings = false, for our own defaults."
            )
        with located("the data's defaults"):
            values = as_plain(type(self)(**of_file))
        chosen = {key: as_plain(getattr(self, key)) for key in self._chosen()}
        if chosen.get("recruitment", "constant") != "constant":
            values["recruitment_breaks"] = ()
        # A fleet has one kind of correlation, so the kind that is chosen displaces the file's.
        for name in chosen.get("unstructured_correlations", ()):
            values["observation_correlations"].pop(name, None)
        values["unstructured_correlations"] = [
            name
            for name in values["unstructured_correlations"]
            if name not in chosen.get("observation_correlations", ())
        ]
        for key, value in chosen.items():
            # A table is merged entry by entry, but an empty one clears the file's.
            is_merged = isinstance(value, dict) and isinstance(values[key], dict) and value
            values[key] = values[key] | value if is_merged else value
        return type(self)(**values | {"file_settings": False})
