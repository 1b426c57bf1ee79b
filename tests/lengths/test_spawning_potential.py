"""LBSPR against a simulator that shares no code with it, and its intervals against refits."""

import numpy as np
import pandas as pd
import pytest
from length_simulator import LIFE, SELECTED, M, catch_at_length, true_spr

import fishstate as fs
from fishstate.length_analysis.indicators import INDICATORS

from support import EXAMPLES, cli

CONSISTENT = LIFE | {"lbspr": "consistent"}


@pytest.mark.parametrize("f", [0.1, 0.3, 0.8])
def test_it_finds_the_truth_at_equilibrium(f):
    found = fs.lengths(catch_at_length(f), **CONSISTENT).rows.iloc[0]
    assert found["spr"] == pytest.approx(true_spr(f), abs=0.005)
    assert found["f_over_m"] == pytest.approx(f / M, rel=0.02)
    assert found[["selectivity_50", "selectivity_95"]].tolist() == pytest.approx(
        SELECTED, rel=0.005
    )


def test_the_consistent_form_does_not_depend_on_the_unit_or_the_raising():
    table, life = catch_at_length(0.3), {"asymptotic_length": 600, "maturity_lengths": (300, 360)}
    other = table.assign(length=10 * table["length"], number=1e3 * table["number"])
    one, two = fs.lengths(table, **CONSISTENT).rows, fs.lengths(other, **CONSISTENT | life).rows
    assert two["spr"][0] == pytest.approx(one["spr"][0], abs=1e-6) and one["spr_lower"].isna().all()


@pytest.mark.parametrize(("name", "sd"), [("asymptotic_length", 0.05), ("m_over_k", 0.15)])
def test_the_interval_from_one_doubt_is_the_fits_at_its_limits(name, sd):
    table = catch_at_length(0.4)
    found = fs.lengths(table, **LIFE, **{f"{name}_error": sd})
    ends = [
        fs.lengths(table, **LIFE | {name: LIFE[name] * np.exp(z * sd)}).rows for z in (-1.96, 1.96)
    ]
    for column in ("spr", "f_over_m", "mean_over_reference"):
        limits = found.rows[[f"{column}_lower", f"{column}_upper"]].iloc[0].tolist()
        assert limits == pytest.approx(sorted(own[column][0] for own in ends), rel=0.03)
    moved = found.tables["sensitivity"].query("setting == @name").iloc[-1]
    assert moved["spr"] == pytest.approx(
        fs.lengths(table, **LIFE | {name: moved["value"]}).rows["spr"][0], abs=1e-5
    )


def test_the_interval_from_sampling_is_the_spread_of_samples():
    rng, table = np.random.default_rng(1), catch_at_length(0.3, width=2)
    shares = table["number"] / table["number"].sum()
    samples = pd.concat(
        table.assign(year=1900 + k, number=rng.multinomial(1000, shares)) for k in range(80)
    )
    rows = fs.lengths(samples, **CONSISTENT, sample_size=1000).rows
    for name in ("spr", "f_over_m"):
        width = (rows[f"{name}_upper"] - rows[f"{name}_lower"]).mean()
        assert width / 3.92 == pytest.approx(rows[name].std(), rel=0.2)
    few = samples.query("year == 1900").reset_index()
    fish = fs.lengths(few.loc[few.index.repeat(few["number"]), ["year", "length"]], **CONSISTENT)
    assert fish.rows["spr_lower"][0] == pytest.approx(rows["spr_lower"][0])


@pytest.mark.parametrize(
    ("f", "asymptotic", "words"),
    [(0.05, 48, "F/M runs to 0"), (0.01, 40, "longer than the model lets"), (2.0, 60, "over 5")],
)
def test_what_is_not_plausible_is_said(f, asymptotic, words):
    found = fs.lengths(catch_at_length(f), **LIFE | {"asymptotic_length": asymptotic})
    assert any(words in text for text in found.warnings)
    assert not any(words in text for text in fs.lengths(catch_at_length(0.3), **LIFE).warnings)


def test_the_lights_are_judged_after_rounding():
    assert INDICATORS["mean_over_reference"].is_good(0.996)
    assert not INDICATORS["capture_over_maturity"].is_good(1.004)


def test_the_command_writes_a_run_that_opens(tmp_path):
    done = cli(
        "lengths",
        EXAMPLES / "simulated_lengths.csv",
        "--config",
        EXAMPLES / "few_data.toml",
        "--first-year",
        2022,
        "--out",
        tmp_path,
    )
    run = fs.load(tmp_path)
    assert done.status == 0 and "POOR" in done.out and not run.warnings
    assert all(
        (tmp_path / f"{name}.png").exists()
        for name in ("indicators", "spr", "sensitivity", "length_fits")
    )
    pd.testing.assert_frame_equal(fs.lengths(run.data, **vars(run.settings)).rows, run.rows)


def test_the_sensitivity_is_that_of_fits_with_another_life_history():
    table = pd.read_csv(EXAMPLES / "simulated_lengths.csv").query("year == 2024")

    def analysed(length=60, ratio=1.5):
        return fs.lengths(
            table, asymptotic_length=length, m_over_k=ratio, maturity_lengths=(30, 36)
        )

    low, high, slow, fast = (
        analysed(**other).rows["spr"].iloc[0]
        for other in ({"length": 66}, {"length": 54}, {"ratio": 1.125}, {"ratio": 1.875})
    )
    words = f"is {low:.2f} to {high:.2f}; with M/k 25% off, {slow:.2f} to {fast:.2f}."
    assert any(words in text for text in analysed().warnings)
