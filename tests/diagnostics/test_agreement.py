"""`compare` and `assess` say when fits of one stock disagree."""

from dataclasses import replace

import pytest
from simulator import KINDS, fitted

import fishstate as fs

from support import shared


def moved(fit, factor, width):
    """With its biomass times `factor`, and limits that are `width` times that."""
    ssb = fit.series["ssb"]
    estimate = factor * ssb["estimate"]
    ssb = ssb.assign(estimate=estimate, lower=estimate / width, upper=estimate * width)
    return replace(fit, series={**fit.series, "ssb": ssb})


@pytest.mark.parametrize(
    ("factor", "width", "disagree"),
    [(1.15, 1.01, False), (1.3, 1.1, True), (1.3, 1.4, False), (1 / 1.6, 3, True)],
)
def test_compare_judges_by_the_gap_and_the_intervals(factor, width, disagree):
    fit = fitted("state-space", 0)[0]
    found = fs.compare([moved(fit, 1, width), moved(fit, factor, width)])
    assert any("disagree on spawning biomass in 2024" in x for x in found.warnings) == disagree
    assert found.checks[0].value == pytest.approx(factor) or disagree
    assert ("fits agree" in found.summary()) != disagree


def test_assess_fits_the_other_models_to_the_same_selection(tmp_path):
    fit = fitted("state-space", 0)[0]
    given = {"first_year": 2005, "fixed": {"natural_mortality_factor": 2.0}}
    found = fs.assess(fit.data, only="residuals", jobs=1, **given)
    table = found.tables["other_models"]
    assert [*table["model"].unique()] == ["state-space", "kalman-em", "catch-at-age"]
    assert table["year"].min() == 2005 and any("fits agree" in note for note in found.notes)
    assert len(fs.plot(found, "other_models").axes[0].lines) == 3
    found.save(tmp_path)
    assert fs.load(tmp_path).tables["other_models"].shape == table.shape


def test_assess_warns_of_arctic_haddock():
    found = fs.assess(shared("data/sam/nea_haddock_2020"), only="residuals", jobs=1)
    assert {"models", "density"} <= {c.name for c in found.checks if c.status == "warn"}
    assert "Other age models give a different stock" in found.advice.summary()


def test_different_stocks_are_not_said_to_disagree():
    fits = [fitted("state-space", 0, kind)[0] for kind in (KINDS["usual"], KINDS["short-lived"])]
    found = fs.compare(fits)
    assert not found.warnings and "another stock" in found.summary()
