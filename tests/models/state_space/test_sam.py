"""Against SAM's own results on real stocks."""

import json
import re

import pytest

import fishstate as fs

from support import cli, shared

CASES = [
    *("cod_default", "cod_configured", "cod_correlated", "saithe_default"),
    *("greenland_cod_default", "greenland_cod_configured"),
    *("herring_default", "herring_configured", "herring_beverton_holt"),
]


def stock(name):
    return shared("data/stocks") / name


@pytest.mark.parametrize("case", CASES)
def test_sams_answers(case):
    path = shared("expected/state_space") / f"{case}.json"
    expected, config = json.loads(path.read_bytes()), path.with_suffix(".cfg")
    flags = ["--config", config] if config.exists() else ["--fbar-ages", *expected["fbar_ages"]]
    name = re.match(r"greenland_cod|[a-z]+", case)[0]
    done = cli("fit", "state-space", stock(name), *flags, "--json")
    found = done.json
    assert done.status == 0 and found["converged"]
    assert found["objective"] == pytest.approx(expected["objective"], abs=1e-4)
    for key in ("n_parameters", "n_observations", "fbar_ages"):
        assert found[key] == expected[key]
    for key, series in expected["series"].items():
        ours = found["series"][key]
        assert ours["year"] == series["year"]
        assert ours["estimate"] == pytest.approx(series["estimate"], rel=1e-4)
        log_se = [se / value for se, value in zip(ours["se"], ours["estimate"], strict=True)]
        assert log_se == pytest.approx(series["log_se"], rel=2e-3)


def test_settings_in_words_are_sams_matrices():
    model = fs.StateSpace(
        f_states=["each"],
        f_variances=[1, "2+"],
        catchabilities={"IBTS_Q1_gam": "each", "IBTS_Q3_gam": "each"},
        observation_variances={
            "catch": [1, 2, "3+"],
            "IBTS_Q1_gam": [1, "2+"],
            "IBTS_Q3_gam": [1, "2+"],
        },
        catch_scaling="each 1993-2005",
    )
    assert fs.fit(stock("cod"), model).objective == pytest.approx(145.516678, abs=1e-4)


@pytest.mark.parametrize("curve", ["ricker", "beverton-holt"])
def test_a_curve_that_collapses_to_a_line_says_so(curve):
    fit = fs.fit(stock("cod"), fs.StateSpace(recruitment=curve))
    assert fit.objective == pytest.approx(263.165422, abs=1e-4)
    assert fit.converged
    assert re.search(r"recruitment_b .* undetermined", fit.warnings[0])
    assert "does not bend" in fs.advise(fit, draws=50).reference_points["reason"]["fmsy"]


@pytest.mark.parametrize("name", ["haddock", "herring_2018"])
def test_where_sam_fails_the_message_gives_advice_that_works(name, tmp_path):
    done = cli("fit", "state-space", stock(name), "--out", tmp_path, "--json")
    assert done.status == 3 and not done.json["converged"]
    assert "Did not converge" in (tmp_path / "report.html").read_text(encoding="utf-8")
    age = re.search(r"set plus_age = (\d+)", done.json["warnings"][0])[1]
    assert cli("fit", "state-space", stock(name), "--plus-age", age).status == 0


def test_a_stock_with_no_survey_is_refused():
    done = cli("fit", "state-space", stock("irish_herring"))
    assert done.status == 2 and "no survey" in done.err


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (r"(\$initState\s+)0", r"\g<1>1", r"initState \(1\) is in use"),
        (r'"LN" "LN" "LN"', '"ALN" "LN" "LN"', r"obsLikelihoodFlag \(.*\) is in use"),
        (r'"ID" "AR" "AR"', '"ID" "XY" "AR"', "obsCorStruct"),
        (r"(\$corFlag\s+)2", r"\g<1>5", r"corFlag \(5\)"),
        (r"(\$stockRecruitmentModelCode\s+)0", r"\g<1>63", r"stockRecruitmentModelCode \(63\)"),
        (r"(\$minAge\s+)1", r"\g<1>0", "minAge does not match"),
        (r"(\$keyVarLogN\s+)0", r"\1", "keyVarLogN has 5 values"),
        (r"\$initState", "$newOption\n 2\n$initState", r"newOption \(.*\) is in use"),
    ],
)
def test_options_that_are_not_supported_are_refused_by_name(tmp_path, old, new, words):
    text = shared("expected/state_space/cod_correlated.cfg").read_text(encoding="utf-8")
    (tmp_path / "model.cfg").write_text(re.sub(old, new, text), encoding="utf-8")
    with pytest.raises(fs.InputError, match=words):
        fs.read_sam_config(tmp_path / "model.cfg", fs.read_stock(stock("cod")))
