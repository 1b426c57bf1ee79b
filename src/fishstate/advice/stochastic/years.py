"""The past years from which a long simulation draws its future."""

from fishstate.advice.assumptions import chosen_years
from fishstate.advice.stochastic.settings import LongTermSettings
from fishstate.models.population import selectivity_years
from fishstate.results.fit import Fit, key_series, last_years


def drawn_years(fit: Fit, settings: LongTermSettings) -> tuple[range, list[int]]:
    """Those from which biology and selectivity are drawn."""
    caught = last_years(fit, 10**6)
    life = chosen_years("biology_years", settings.biology_years, caught, last_years(fit, 10))
    window = chosen_years(
        "selectivity_years", settings.selectivity_years, caught, last_years(fit, 5)
    )
    fishing = fit.series[key_series(fit)[1]]["estimate"]
    fished = selectivity_years(fit, window)
    return life, [year for year in fished if fishing[year] > 0] or fished
