"""The thesis's regions, small regions, dates, means and seasons."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import fishstate as fs
from fishstate.indices.recoveries.posterior import means
from fishstate.indices.recoveries.regions import catch_region
from fishstate.indices.recoveries.smoother import seasonal_trend

from support import shared


@cache
def quinsam(**settings):
    path = shared("data/tags/quinsam_chinook_by1981_recoveries.csv")
    return fs.smooth_recoveries(path, region_by="catch_region", **settings)


@pytest.mark.parametrize(
    ("fishery", "location", "name"),
    [
        ("23", "2MS11P012", "Johnstone Strait net"),
        ("10", "2MN56H007", "North Central troll"),
        ("40", "2MS22P013", "Georgia Strait sport"),
        ("11", "1M1NE110", "Alaska troll"),
        ("10", "5M2221002O3202", "Washington and Oregon troll"),
        ("54", "2FS99JNST", "Canadian escapement"),
        ("23", "2M", "British Columbia net"),
    ],
)
def test_catch_regions(fishery, location, name):
    assert catch_region(fishery, location) == name


def test_periods_have_dates():
    rows = quinsam().rows.query("year == 1984 and period_in_year == 30")
    assert set(rows["date"]) == {"1984-07-22"}  # 1 January 1984 was a Sunday
    assert "peak_date" in quinsam().summary() and "peak_period" not in quinsam().summary()


def test_means_add_up_to_about_the_recoveries():
    rows = quinsam().rows
    sums = (
        rows.assign(mean=rows["mean"] * rows["exposure"]).groupby("region")[["mean", "count"]].sum()
    )
    assert sums["mean"].sum() == pytest.approx(sums["count"].sum(), rel=0.03)
    assert sums["mean"].tolist() == pytest.approx(sums["count"].tolist(), rel=0.15, abs=3)


@pytest.mark.parametrize(("count", "zeta"), [(0, 0.3), (1, 0.01), (7.5, 2.0)])
def test_the_mean_is_that_of_the_posterior(count, zeta):
    mass, moment = (
        integrate.quad(lambda x, k=k: x ** (count + k) * np.exp(-3 * x) / (x + zeta) ** 2, 0, 40)[0]
        for k in (0, 1)
    )
    found = means(np.array([[float(count)]]), np.array([[3.0]]), np.array([zeta]))
    assert found.item() == pytest.approx(moment / mass, rel=1e-5)


def test_a_region_with_one_tag_has_a_low_limit():
    query = "region == 'Washington sport'"
    borrowed, alone = (quinsam(borrow_strength=b).rows.query(query)["upper"] for b in (True, False))
    assert borrowed.median() < 0.15 < 1 < alone.median()


def test_a_season_that_repeats_is_found():
    calendar = np.array([(year, period) for year in range(6) for period in range(20)])
    truth = 1 + 0.1 * calendar[:, 0] + 8 * np.exp(-(((calendar[:, 1] - 9) / 3) ** 2))
    noisy = truth * np.random.default_rng(1).lognormal(0, 0.3, len(truth))
    fitted = seasonal_trend(noisy, calendar, 0.5)
    assert np.log(fitted / truth).std() < 0.6 * np.log(noisy / truth).std()
    assert np.isfinite(quinsam(zeta_smoother="seasonal").rows["upper"]).all()
    with pytest.raises(fs.InputError, match="three years"):
        fs.smooth_recoveries(
            pd.DataFrame({"period": [1, 2], "region": "a", "count": 1}), zeta_smoother="seasonal"
        )
