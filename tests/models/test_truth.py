"""The defaults of the papers' age models, against simulated truth and against SAM."""

import json

import numpy as np
import pandas as pd
import pytest
from simulator import scores

import fishstate as fs

from support import shared

MODELS = {"catch-at-age": fs.CatchAtAge(), "kalman-em": fs.KalmanEM()}


@pytest.mark.parametrize("name", MODELS)
def test_biomass_is_unbiased_and_covered(name):
    table = pd.concat(scores(name, seed) for seed in range(4))
    assert table["converged"].all() and not table["warned"].any()
    assert abs(table["error"].median()) < 0.1 and table["covered"].mean() >= 0.88


@pytest.mark.parametrize("name", MODELS)
def test_the_collapse_of_north_sea_herring_is_seen(name):
    sam = json.loads(shared("expected/state_space/herring_default.json").read_bytes())
    fit = fs.fit(shared("data/stocks/herring"), MODELS[name])
    logs = np.log(fit.series["ssb"]["estimate"] / sam["series"]["ssb"]["estimate"])
    assert fit.converged and np.sqrt((logs**2).mean()) < 0.2


def test_a_catch_set_by_effort_does_not_inflate_the_delay_difference_model():
    default, paper = (
        pd.concat(scores(name, seed) for seed in range(6)).query("converged")
        for name in ("delay-difference", "delay-difference-input")
    )
    assert abs(default["error"].median()) < paper["error"].median() / 2
    assert default["covered"].mean() >= 0.88
