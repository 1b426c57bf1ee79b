"""Checks whose verdict, words and figure must agree."""

import re

import numpy as np
import pytest
from scipy import stats

import fishstate as fs
from fishstate.report.diagnose import _hindcasts

from support import shared


def test_a_refits_own_error_excuses_nothing():
    fit = fs.fit(shared("faults/reading/ices_cod_6a.csv"), fs.SurplusProduction())
    (check,) = [
        c for c in fs.diagnose(fit, only="leave-out", jobs=1).checks if c.name == "leave-out"
    ]
    assert check.status == "fail" and "+2012" in check.message
    limit = stats.norm.isf(0.025 / len(fit.data.index_names))
    assert f"±{limit:.2f} standard errors" in check.threshold


def test_the_hindcasts_bars_add_up_to_its_score_and_a_misfit_says_what_is_at_stake():
    fit = fs.fit(shared("data/sam/ns_whiting_2018.rds"), fs.StateSpace())
    found = fs.diagnose(fit, only="hindcast", jobs=1)
    checks = [check for check in found.checks if check.name == "hindcast"]
    figure = _hindcasts(found)
    assert [text.get_text() for text in figure.legends[0].texts] == ["Model", "Last value"]
    for ax, check in zip(figure.axes, checks, strict=False):
        model, naive = np.reshape([bar.get_height() for bar in ax.patches], (2, 5))
        assert model.sum() / naive.sum() == pytest.approx(check.value)
        assert f"in {(model < naive).sum()} of 5 years" in check.message
    (misfit,) = [text for text in fit.warnings if "stays far" in text]
    rows = (
        fit.tables["observations"]
        .query("name == 'catch' and year > 2012")
        .dropna(subset="observed")
    )
    weights = fit.data.catch[0].weights.frame().stack()[zip(rows["year"], rows["age"], strict=True)]
    off = (rows["predicted"] @ weights.to_numpy()) / (rows["observed"] @ weights.to_numpy()) - 1
    assert float(re.search(r"fitted (\S+)% off", misfit)[1]) == pytest.approx(100 * off, abs=0.6)
