"""Settings of the smoother of tag recoveries."""

from dataclasses import dataclass
from typing import Literal

from fishstate.errors import InputError
from fishstate.readers.settings import TextSettings
from fishstate.settings import setting

PERIODS_IN_YEAR = {"week": 53, "month": 12, "yee": 40}
RMIS_ONLY = ("group_by", "size_breaks", "region_by", "location_prefix", "period_by", "season")


@dataclass(frozen=True, kw_only=True)
class RecoverySettings(TextSettings):
    """Empirical Bayes smoothing of tag recoveries over time and region (Yee 1988)."""

    method: Literal["kernel", "yee"] = setting(
        "kernel", "kernel: weights that fall with distance. yee: the thesis's moving window."
    )
    window: int | None = setting(
        None,
        "Periods pooled. For yee an odd number, by default 3. For kernel the sum of the weights, "
        "by default chosen by cross-validation.",
        minimum=1,
        maximum=99,
    )
    zeta_smoother: Literal["robust", "seasonal", "none"] = setting(
        "robust",
        "Whether zeta, the scale that the regions share, is replaced by a robust trend, "
        "or by a trend over the years plus a season that repeats.",
    )
    zeta_power: float = setting(
        1.0, "The power of zeta whose trend is taken, such as 0.25.", minimum=0.05, maximum=1
    )
    zeta_uncertainty: bool = setting(
        False, "Widen the intervals for the uncertainty of zeta, by integrating over it."
    )
    borrow_strength: bool = setting(
        True, "For kernel: scale each region's prior by its share of the recoveries."
    )
    group_by: tuple[Literal["tag_code", "hatchery", "brood_year", "size"], ...] = setting(
        (),
        "RMIS files: groups to smooth apart, by any of tag_code, hatchery, brood_year and size. "
        "Default: all tags together.",
    )
    size_breaks: tuple[float, ...] = setting(
        (),
        "RMIS files: weights at release, in grams, that part the size groups. Default: the "
        "releases in thirds.",
        above=0,
    )
    region_by: tuple[Literal["catch_region", "fishery", "location"], ...] = setting(
        ("fishery",),
        "RMIS files: catch_region is the thesis's, a place and a gear. fishery pools each "
        "fishery code along the whole coast, unless location is given too.",
    )
    location_prefix: int = setting(
        5,
        "RMIS files: how many characters of the location code make a region.",
        minimum=1,
        maximum=19,
    )
    period_by: Literal["week", "month", "yee"] = setting(
        "week", "RMIS files: weeks from Sunday, calendar months, or the thesis's 40 periods."
    )
    season: tuple[int, int] | None = setting(
        None,
        "RMIS files: the first and last period of each year to keep. Default: the earliest and "
        "latest with a recovery.",
        minimum=1,
    )

    def _unused(self) -> dict[str, str]:
        unused = {}
        if self.method == "yee":
            unused["borrow_strength"] = "the method is not kernel"
        if self.zeta_smoother == "none":
            unused["zeta_power"] = "zeta is not smoothed"
        if "location" not in self.region_by:
            unused["location_prefix"] = "region_by does not have location"
        return unused

    def _check(self) -> None:
        if self.method == "yee" and self.window is not None and self.window % 2 == 0:
            raise InputError(
                f"setting window: found {self.window}, but yee's window is centred on a period, "
                "so it must be odd."
            )
        if not self.region_by:
            raise InputError("setting region_by: name catch_region, fishery or location.")
        if self.size_breaks and "size" not in self.group_by:
            raise InputError("size_breaks has no effect unless group_by has size. Add it.")
        if self.location_prefix != 5 and "location" not in self.region_by:
            raise InputError("location_prefix has no effect unless region_by has location. Add it.")
        last = PERIODS_IN_YEAR[self.period_by]
        if self.season and not self.season[0] <= self.season[1] <= last:
            raise InputError(
                f"setting season: found {self.season[0]}-{self.season[1]}, but it must run "
                f"forwards within periods 1 to {last}."
            )
