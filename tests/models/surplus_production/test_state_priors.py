"""A prior on F/Fmsy where fishing has seasons."""

import numpy as np
import pytest
from scipy import stats

import fishstate as fs
from fishstate import api
from fishstate.models.running.run import engine_of
from fishstate.results.migration import migrated

from support import shared


@pytest.mark.parametrize("is_seasonal", [False, True])
def test_a_prior_on_the_status_leaves_out_the_season_unless_told_not_to(is_seasonal):
    priors = {"f_over_fmsy": (2010, 0.5, 0.2)}
    model = fs.SurplusProduction(state_priors=priors, seasonal_status_prior=is_seasonal)
    model, data = api.prepared(shared("data/production/anchovy_9a_south.csv"), model)
    problem = engine_of(model).problem(model, data)
    x = problem.parameters.start + 0.7 * (np.array(problem.parameters.stems) == "season")
    numeric, states = problem.numeric(x), problem.dynamics.initial_states()
    row = np.abs(problem.dynamics.times - 2010).argmin()
    season = numeric.values(states, "season")["season"][row, 0]
    log_status = states[row, 1] + season * is_seasonal - np.log(np.ravel(numeric.model.fmsy)[0])
    twice = -2 * stats.norm.logpdf(log_status, np.log(0.5), 0.2)
    assert season > 0.1 and numeric.costs(states)["penalty",] == pytest.approx(twice)


def test_a_saved_run_keeps_the_prior_that_it_had():
    def settings(name):
        given = {"state_priors": {name: [2010, 0.5, 0.1]}}
        run = {"format_version": 2, "model": "surplus-production", "settings": given}
        return migrated(run)["settings"]

    assert settings("f_over_fmsy")["seasonal_status_prior"]
    assert "seasonal_status_prior" not in settings("biomass")
