"""A prior on F/Fmsy where fishing has seasons."""

import numpy as np
import pytest

import fishstate as fs
from fishstate.results.migration import migrated

from support import shared


@pytest.mark.parametrize("is_seasonal", [False, True])
def test_a_tight_prior_on_the_status_holds_the_f_that_it_names(is_seasonal):
    priors = {"f_over_fmsy": (2010, 0.3, 0.05)}
    model = fs.SurplusProduction(
        state_priors=priors, seasonal_status_prior=is_seasonal, reference_points="deterministic"
    )
    fit = fs.fit(shared("data/production/anchovy_9a_south.csv"), model)
    row = round((2010 - fit.data.timed.frame()["time"].min()) * fit.settings.steps_per_year)
    season_free = np.exp(fit._state["states"][row, 1]) / fit.parameters["estimate"]["fmsy"]
    held, other = season_free, fit.series["f_over_fmsy"]["estimate"][2010]
    if is_seasonal:
        held, other = other, held
    assert held == pytest.approx(0.3, rel=0.01) and other != pytest.approx(0.3, rel=0.05)
    table = fit.tables["priors"].set_index("name")
    assert table["estimate"]["f_over_fmsy[2010]"] == pytest.approx(held)


def test_a_saved_run_keeps_the_prior_that_it_had():
    def settings(name):
        given = {"state_priors": {name: [2010, 0.5, 0.1]}}
        run = {"format_version": 2, "model": "surplus-production", "settings": given}
        return migrated(run)["settings"]

    assert settings("f_over_fmsy")["seasonal_status_prior"]
    assert "seasonal_status_prior" not in settings("biomass")
