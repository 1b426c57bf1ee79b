"""Commands in any order: what a run remembers, and what it marks as out of date."""

import json

import pytest

import fishstate as fs

from awkward_stocks import fitted, warns
from support import cli, shared

QUICK = {"equilibrium": "--replicates 40 --years 40", "advise": "--draws 20 --no-stochastic"}
QUICK["evaluate"] = "--assessment perfect --replicates 2 --years 2 --jobs 1"
POINTS = "--framework ices --fmsy 0.3 --limit-biomass 500 --trigger-biomass 800"


@pytest.fixture
def run(tmp_path):
    """Runs a command on a new run, and gives its outcome."""
    fitted().save(tmp_path)

    def command(line):
        name, *words = line.split()
        done = cli(name, tmp_path, *QUICK.get(name, "").split(), *words, "--json", "--no-report")
        assert done.status == 0, done.err
        return done

    return command


def stale(folder):
    saved = json.loads((folder / "result.json").read_bytes())
    return {
        key
        for key in ("advice", "equilibrium", "evaluation")
        if saved.get(key, {}).get("out_of_date")
    }


def test_a_second_advise_need_not_repeat_the_first(run):
    first = run(f"advise {POINTS} --average-years 3 --last-tac 700").json
    second = run("advise").json
    assert second["scenarios"] == first["scenarios"] and second["settings"] == first["settings"]
    assert "average_years = 3" in second["basis"][-1] and "years = 1" not in second["basis"][-1]
    assert run("advise --fmsy 0.2").json["scenarios"][1]["f"] == 0.2
    other = run("advise --framework us").json
    assert (other["settings"]["average_years"], other["us"]["limit_f"]) == (5, 0.2)
    assert not any("no effect" in text for text in other["warnings"])
    back = run("advise --framework ices").json["settings"]
    assert (back["trigger_biomass"], back["last_tac"]) == (800, 700)
    fresh = run("advise --no-remember").json
    assert fresh["framework"] == "plain" and "blim" not in fresh["reference_points"]


def test_a_remembered_trigger_gives_way_to_a_limit_above_it(run):
    run("advise --limit-biomass 500 --trigger-biomass 800")
    assert "btrigger" not in run("advise --limit-biomass 900").json["reference_points"]
    assert "blim" not in run("advise --trigger-biomass 800").json["reference_points"]


def test_a_new_equilibrium_puts_the_advice_out_of_date(run, tmp_path):
    run("equilibrium --limit-biomass 500")
    first = run("advise --framework ices").json
    assert first["reference_points"]["fmsy"]["source"] == "equilibrium" and not stale(tmp_path)
    assert "out of date" not in run("equilibrium").err and not stale(tmp_path)
    fs.save(fs.load(tmp_path), tmp_path, jobs=1)
    assert "Blim 500 (now 700)" in run("equilibrium --limit-biomass 700").err
    assert stale(tmp_path) == {"advice"} and "OUT OF DATE" in fs.load(tmp_path).advice.summary()
    assert "This report is out of date" in (tmp_path / "report.html").read_text(encoding="utf-8")
    fs.save(fs.load(tmp_path), tmp_path, jobs=1)
    assert (
        "OUT OF DATE"
        in (tmp_path / "report.html").read_text(encoding="utf-8").partition("<nav>")[0]
    )
    assert run("advise").json["limit_biomass"] == 700 and not stale(tmp_path)


def test_the_latest_word_on_blim_counts(run, tmp_path):
    run(f"advise {POINTS}")
    assert run("equilibrium").json["settings"]["trigger_biomass"] == 800 and not stale(tmp_path)
    assert run("equilibrium --limit-biomass 600").json["settings"]["trigger_biomass"] is None
    assert stale(tmp_path) == {"advice"}
    assert run("advise").json["limit_biomass"] == 600


def test_points_that_rest_on_another_blim_are_simulated_again(run, tmp_path):
    run("equilibrium --limit-biomass 300")
    done = run("advise --framework ices --limit-biomass 900")
    assert "simulated again" in done.err and "Blim 300 (now 900)" in done.err
    assert stale(tmp_path) == {"equilibrium"}
    assert run("evaluate").json["settings"]["trigger_biomass"] == [
        pytest.approx(done.json["reference_points"]["btrigger"]["estimate"], rel=1e-3)
    ]
    run("equilibrium")
    assert not stale(tmp_path)
    assert run("advise").json["scenarios"] == done.json["scenarios"]


def test_agreed_points_beat_simulated_ones_and_what_rests_on_those():
    fit, options = fitted(), {"framework": "ices", "draws": 20, "stochastic": False}
    simulated = fs.equilibrium(fit, limit_biomass=500, replicates=40, years=40)
    found = simulated.reference_points["estimate"]

    def points(**agreed):
        return fs.advise(fit, equilibrium=simulated, **options | agreed).reference_points

    rounded = points(fmsy=1.02 * found["fmsy"], trigger_biomass=1.015 * found["btrigger"])
    assert rounded["estimate"]["fmsy"] == 1.02 * found["fmsy"]
    assert rounded["source"][["fmsy", "fmsy_lower", "fpa"]].tolist() == [
        "agreed",
        *["equilibrium"] * 2,
    ]
    assert {"fmsy_lower", "fpa"} & set(points(fmsy=0.96 * found["fmsy"]).index) == {"fpa"}
    assert {"flim", "fpa"} & set(
        points(fmsy=0.2, trigger_biomass=1.03 * found["btrigger"]).index
    ) == {"flim"}
    other = fs.advise(
        fit, equilibrium=simulated, fmsy=0.2, limit_biomass=501, trigger_biomass=800, **options
    )
    assert "bpa" not in other.reference_points.index and warns(other, "are not used")


def test_an_evaluation_is_out_of_date_only_if_it_took_the_point_that_changed(run, tmp_path):
    run(f"advise {POINTS}")
    assert run("evaluate --targets 0.2").json["limit_biomass"] == 500
    run("advise --fmsy 0.25")
    assert not stale(tmp_path)
    assert "Run evaluate again" in run("advise --limit-biomass 600").err
    assert stale(tmp_path) == {"evaluation"}


@pytest.mark.parametrize("order", [("diagnose", "advise"), ("advise", "diagnose")])
def test_the_sentence_says_that_the_fit_fails_whichever_came_first(run, tmp_path, order):
    lines = {
        "diagnose": "diagnose --only retro --peels 2 --rho-limits 0.5,0.6 --jobs 1",
        "advise": f"advise {POINTS}",
    }
    last = [run(lines[name]) for name in order][-1]
    assert "fails its acceptance checks (retrospective pattern)" in last.err
    assert "acceptance checks" in fs.load(tmp_path).advice.values["headline"]
    run("diagnose --only retro --peels 2 --rho-limits=-5,5 --jobs 1")
    assert "acceptance" not in fs.load(tmp_path).advice.summary()


def test_assess_says_that_a_surplus_production_fit_is_not_accepted():
    fit = fs.assess(
        shared("faults/reading/ices_cod_6a.csv"),
        only="retro",
        no_priors=[],
        priors={"shape": (2, 2)},
        jobs=1,
    )
    assert "retrospective pattern" in fit.advice.values["headline"]
