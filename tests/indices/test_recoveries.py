"""The smoother of recoveries, against quadrature, the reference table and simulation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import fishstate as fs
from fishstate.indices.recoveries import posterior
from fishstate.indices.recoveries.smoother import robust_trend
from fishstate.results.codec import to_json

from support import EXAMPLES, cli, shared

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
EXAMPLE = EXAMPLES / "simulated_recoveries.csv"
GAP = np.nan


def table(*regions, **columns):
    """Counts by period, a list for each region."""
    rows = [(t + 1, f"r{k}", n) for k, row in enumerate(regions) for t, n in enumerate(row)]
    return pd.DataFrame(rows, columns=["period", "region", "count"]).assign(**columns)


def smoothed(counts, **options):
    return fs.smooth_recoveries(counts, **options).rows


def test_reference_table():
    words = "--method", "yee", "--window", 3, "--zeta-smoother", "none", "--json"
    document = cli("recoveries", shared("data/tags/counts_sparse.csv"), *words).json
    expected = pd.read_csv(shared("expected/counts_sparse_expected.csv"), index_col=[0, 1])
    found = pd.DataFrame(document["rows"]).set_index(["period", "region"])
    assert found.index.equals(expected.index)
    np.testing.assert_allclose(found[expected.columns], expected, rtol=2e-5)
    assert document["records"] == {"read": 216, "used": 216, "dropped": {}}
    assert "(0, 0)" in document["warnings"][0]


@pytest.mark.parametrize("n", [0, 0.02, 0.4, 1, 2, 7.5, 300, 90_000])
@pytest.mark.parametrize("z", [1e-4, 0.1, 3, 2_000])
def test_intervals_hold_95_percent_and_are_the_shortest(n, z):
    peak, lower, upper = posterior.intensities(*np.array([[n], [1.0], [z]]))[:, 0]

    def log_density(x):
        return special.xlogy(n, x) - x - 2 * np.log(x + z)

    def mass(a, b):
        knots = np.clip(
            [-40, *np.log([z, n + 1]), *np.log(n + 1) + np.arange(-9, 9) / (n + 1) ** 0.5], a, b
        )
        height = log_density(peak)
        return integrate.quad(
            lambda u: np.exp(u + log_density(np.exp(u)) - height), a, b, points=knots, limit=200
        )[0]

    inside = mass(np.log(max(lower, 1e-30)), np.log(upper))
    assert inside / mass(-70, np.log(2 * n + 100)) == pytest.approx(0.95, abs=1e-6)
    if lower > 0:
        assert log_density(lower) == pytest.approx(log_density(upper), abs=1e-4)
        assert n / peak - 1 - 2 / (peak + z) == pytest.approx(0, abs=1e-9 * (1 + n / peak))
    else:
        assert n < 0.1 and (n or peak == 0)


@pytest.mark.parametrize("counts", [[0, 0, 1], [3, 0, 12], [1, 1, 1], [25, 2, 9]])
def test_zeta_maximises_the_marginal_likelihood(counts):
    n, a = np.array(counts, dtype=float), np.array([3.0, 6, 9])

    def objective(u):
        def joint(rate):
            return stats.poisson.pmf(n, a * rate) * np.exp(u) / (rate + np.exp(u)) ** 2

        return -np.log(integrate.quad_vec(joint, 0, np.inf, epsrel=1e-10)[0]).sum()

    best = optimize.minimize_scalar(objective, bounds=(-7, 1.5), options={"xatol": 1e-8})
    assert posterior.fit_zeta(n[:, None], a[:, None]) == pytest.approx(np.exp(best.x), rel=1e-4)


@pytest.mark.parametrize("method", ["kernel", "yee"])
def test_counts_of_tens_of_thousands_beside_zeros(method):
    rows = smoothed(table([50_000] * 7, [0] * 7), method=method, window=3).set_index("period")
    large, empty = rows.loc[4].iloc[0], rows.loc[4].iloc[1]
    assert large["intensity"] == pytest.approx(50_000, rel=1e-4)
    assert large["upper"] - large["lower"] == pytest.approx(3.92 * (50_000 / 3) ** 0.5, rel=0.01)
    assert empty["intensity"] == empty["lower"] == 0 < empty["upper"] < 1.01


def test_the_thesis_rules_for_gaps_and_edges():
    rows = smoothed(table([1, 2, GAP, 8, 16, GAP, GAP]), method="yee")
    # Period 3's gap: from the right it is 8; as the centre it skips to 16; from the left it is 2.
    assert rows["window_count"].to_list() == [3, 11, 26, 26, 24, 16, 16]
    assert (rows["window_exposure"] == 3).all()


def test_the_thesis_searches_five_periods_and_opens_a_season_with_two():
    result = fs.smooth_recoveries(table([1, *[GAP] * 6, 4], [0] * 8), method="yee")
    assert result.rows["window_count"][::2].to_list()[:2] == [1, 1 + 4 + 4]
    assert "as though observed" in result.warnings[0]
    rows = smoothed(table([GAP] * 4 + [5, 5]), method="yee")
    assert rows["intensity"].isna().to_list() == [True, True, False, False, False, False]


def test_the_trend_ignores_a_spike_and_takes_a_power():
    np.testing.assert_allclose(
        robust_trend(np.array([2, 2, 2, 90, 2, GAP, 2.0]), 1), [2] * 5 + [GAP, 2]
    )
    step = np.array([1, 1, 1, 81, 81, 81.0])
    assert robust_trend(step, 1)[2] == 21
    assert robust_trend(step, 0.25)[2] == pytest.approx(1.5**4)


def test_a_trend_of_zero_does_not_deny_a_recovery():
    rows = smoothed(table([0, 0, 0, 1, 0, 0, 0]), method="yee", window=1)
    assert rows["lower"][3] > 0


def test_the_kernel_invents_nothing_at_gaps_and_edges():
    counts = table([400, 400, GAP, GAP, 400, 400, 400])
    rows = smoothed(counts, window=3)
    np.testing.assert_allclose(rows["intensity"], 400, rtol=0.005)
    weights = np.exp(-np.pi * (np.array([0, 1, 4]) / 3) ** 2)
    assert rows["window_exposure"][0] == pytest.approx(weights.sum())
    assert smoothed(counts, method="yee")["intensity"][0] < 270


def test_the_kernel_leaves_the_middle_of_a_long_gap_blank():
    result = fs.smooth_recoveries(table([5, *[GAP] * 7, 5]), window=3)
    assert result.rows["upper"].isna().to_list() == [k == 4 for k in range(9)]
    assert result.converged and "left blank" in result.warnings[0]


def test_an_unsampled_periods_interval_spans_its_neighbours():
    gap = smoothed(table([100, 1_000, GAP, 9_000, 3_000])).iloc[2]
    assert gap["lower"] < 1_000 < gap["intensity"] < 9_000 < gap["upper"]


def test_with_nothing_recovered_the_upper_limit_is_poissons():
    rows = smoothed(table([0] * 9, [0] * 9, exposure=10))
    assert (rows["intensity"] == 0).all()
    np.testing.assert_allclose(np.exp(-rows["upper"] * rows["window_exposure"]), 0.05)
    assert rows["upper"][8] == pytest.approx(0.106, rel=0.01)


def test_cross_validation_smooths_a_flat_run_and_not_a_jagged_one():
    generator = np.random.default_rng(1)
    counts = table(generator.poisson(20, 60), generator.poisson([200, 900, 400] * 20))
    flat, jagged = fs.smooth_recoveries(counts).tables["totals"]["window"]
    assert flat >= 8 and jagged < 1


def test_the_kernel_errs_less_and_covers_better():
    generator, time = np.random.default_rng(2), np.arange(40)
    truth = np.array(
        [h * (0.02 + np.exp(-(((time - c) / 6) ** 2))) for h in (1, 5, 60) for c in range(3, 40, 5)]
    )
    counts = table(*np.where(generator.random(truth.shape) < 0.1, GAP, generator.poisson(truth)))
    error, coverage, truth = {}, {}, pd.Series(truth.T.ravel())
    for method in ("kernel", "yee"):
        rows = smoothed(counts, method=method)
        error[method] = (rows["intensity"] - truth).std()
        coverage[method] = truth.between(rows["lower"], rows["upper"]).mean()
    assert error["kernel"] < error["yee"]
    assert coverage["kernel"] > max(0.93, coverage["yee"])


def test_seasons_are_joined_and_only_the_thesis_smooths_across_the_join():
    counts = pd.concat([table([0, 0, 0], year=1981), table([90, 90, 90], year=1982)])
    rows = smoothed(counts)
    assert rows["period"].to_list() == [1, 2, 3, 4, 5, 6]
    assert rows["period_in_year"].to_list() == [1, 2, 3] * 2
    assert rows["window_count"][2] == 0
    assert smoothed(counts, method="yee")["window_count"][2] == 90


def test_groups_are_smoothed_apart():
    counts = pd.read_csv(EXAMPLE, comment="#")
    both, alone = smoothed(counts), smoothed(counts[counts["group"] == "small smolts"])
    pd.testing.assert_frame_equal(
        both[both["group"] == "small smolts"].reset_index(drop=True), alone
    )


counts_by_period = st.lists(
    st.one_of(st.just(GAP), st.integers(0, 3), st.integers(0, 10**9)), min_size=6, max_size=6
)


@settings(max_examples=12)
@given(
    st.lists(counts_by_period, max_size=3), st.sampled_from(["kernel", "yee"]), st.integers(-9, 9)
)
def test_any_counts_give_ordered_limits_that_scale_with_exposure(regions, method, power):
    counts = table([0, 1, 0, 0, 0, 0], *regions)
    result = fs.smooth_recoveries(counts, method=method)
    limits = result.rows[["lower", "intensity", "upper"]]
    assert result.converged and (np.diff(limits.dropna()) >= 0).all()
    scaled = smoothed(counts.assign(exposure=10.0**power), method=method)[limits.columns]
    np.testing.assert_allclose(scaled * 10.0**power, limits, rtol=1e-4, atol=1e-9)


def test_a_solver_that_fails_is_reported(monkeypatch):
    monkeypatch.setattr(posterior, "_score", lambda n, z: np.ones_like(n))
    assert not fs.smooth_recoveries(table([1, 2, 3])).converged


@pytest.mark.parametrize(
    ("counts", "options", "words"),
    [
        (table([1, -2]), {}, "line 3, column 'count': found '-2'.*negative"),
        (table([1, 2.5]), {}, "line 3, column 'count'.*whole number"),
        (table([1, 1e30]), {}, "at most"),
        (table([1, 2], exposure=[1, 0]), {}, "line 3, column 'exposure'"),
        (table([1, 2], exposure=[GAP, 1]), {}, "line 2, column 'exposure'"),
        (table([1, 2], period=1), {}, "repeated from line 2"),
        (table([1, 2], period=[1, 1.5]), {}, "period as a whole number"),
        (table([1, 2], period=[1, 10**8]), {}, "more than the limit"),
        (table([1, 2], region=["a", None]), {}, "needs a region"),
        (table([GAP, GAP]), {}, "nothing was sampled"),
        (table([1]).drop(columns="count"), {}, "no column 'count'"),
        (table([1]), {"method": "yee", "window": 4}, "must be odd"),
        (table([1]), {"period_by": "month"}, "only with RMIS"),
        (table([1]), {"releases": "releases.csv"}, "only with RMIS"),
    ],
)
def test_bad_counts_are_explained(counts, options, words):
    with pytest.raises(fs.InputError, match=words):
        fs.smooth_recoveries(counts, **options)


def test_a_table_without_zeros_warns_that_absent_rows_are_unsampled():
    result = fs.smooth_recoveries(table([1, 2, 3]).drop(1))
    assert "add rows with a count of 0" in result.warnings[0]


def test_names_that_look_alike_are_joined_or_warned_of():
    result = fs.smooth_recoveries(table([0, 2, 3], region=["a b", "a\xa0b", "A B"]))
    assert result.data.regions == ("A B", "a b")
    assert "'A B' and 'a b' are kept apart" in result.warnings[0]


def test_a_saved_run_is_whole_and_its_names_stay_text(tmp_path):
    names = {"small smolts": "<i>=$a^$", "inlet net": "=cmd()", "strait net": r"../$\bad{$"}
    pd.read_csv(EXAMPLE, comment="#").replace(names).to_csv(tmp_path / "t.csv", index=False)
    outcome = cli("recoveries", tmp_path / "t.csv", "--json", "--out", tmp_path / "run")
    run = fs.load(tmp_path / "run")
    again = fs.smooth_recoveries(run.data, **outcome.json["settings"])
    assert to_json(run, whole=False) == to_json(again, whole=False) == outcome.json
    assert run.summary() == again.summary()
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "<i>" not in page and page.count("<img") == 5
    assert ",'=cmd()," in (tmp_path / "run" / "rows.csv").read_text(encoding="utf-8")
    assert len(fs.plot(run, "groups").axes) == 4
