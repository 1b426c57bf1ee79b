import pandas as pd
import pytest

import fishstate as fs


def test_the_kernels_trend_does_not_cross_from_one_season_to_the_next():
    season = pd.DataFrame({"period": range(10, 20), "region": "a"})
    busy, quiet = season.assign(year=2000, count=200), season.assign(year=2001, count=[1] + [0] * 9)
    joined = fs.smooth_recoveries(pd.concat([busy, quiet]), window=3).rows.tail(10)
    alone = fs.smooth_recoveries(quiet, window=3).rows
    assert joined["intensity"].tolist() == pytest.approx(alone["intensity"].tolist())
