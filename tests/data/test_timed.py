"""Observations with their own times, gathered into years."""

import numpy as np
import pytest

from fishstate.data.timed import Timed


def test_years_run_to_an_index_on_the_first_day_of_the_last():
    rows = [("catch", 2000 + k / 2, k + 1.0, 0.5, None) for k in range(5)]
    rows += [
        ("survey", t, x, None, m) for t, x, m in ((2000.2, 2, 1), (2000.7, 4, 3), (2004, 9, 1))
    ]
    rows += [("effort", 2000, 6, None, None)]
    catch, indices, sds = Timed(rows).yearly()
    np.testing.assert_array_equal(catch.values[:, 0], [3, 7, np.nan, np.nan, np.nan])
    np.testing.assert_array_equal(indices.column("survey"), [3, np.nan, np.nan, np.nan, 9])
    assert indices.column("effort")[0] == 0.5
    np.testing.assert_array_equal(sds.column("survey")[[0, -1]], [1, 0.5])


@pytest.mark.parametrize("length", [0.3, 0.5, 0.71])
def test_a_season_is_the_years_whole_catch_if_the_rest_is_closed(length):
    rows = [("catch", year + 0.1, 5.0, length, None) for year in range(2000, 2008)]
    catch = Timed([*rows, ("survey", 2003, 1, None, None)]).yearly()[0]
    assert catch.values[:, 0].tolist() == [5.0] * 8
