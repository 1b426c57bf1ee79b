"""The past years from which a long simulation draws its future."""

from typing import NamedTuple

from fishstate.advice.equilibrium.settings import LongTermSettings
from fishstate.advice.timeline import Timeline
from fishstate.models.forecasting.population import selectivity_years
from fishstate.results.fit import Fit, key_series


class DrawnYears(NamedTuple):
    """The years of weights, maturity and M; and those of selectivity and the landed fraction."""

    biology: range
    selectivity: list[int]


def drawn_years(fit: Fit, settings: LongTermSettings) -> DrawnYears:
    """By default the last ten years of biology, and the last five of selectivity.

    A year with no fishing has no selectivity, and is left out.
    """
    timeline, fishing = Timeline.of(fit), fit.series[key_series(fit)[1]]["estimate"]
    years = selectivity_years(
        fit, timeline.window("selectivity_years", settings.selectivity_years, 5)
    )
    return DrawnYears(
        timeline.window("biology_years", settings.biology_years, 10),
        [year for year in years if fishing.get(year, 0) > 0] or years,
    )
