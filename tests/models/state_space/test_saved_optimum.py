"""SAM's own estimates, bounds and maps, as an ``.rds`` holds them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fishstate as fs
from fishstate.data.summing import checksum
from fishstate.readers import sam_fit
from fishstate.readers.rds import RValue, read_rds
from fishstate.settings import STATE_SPACE

from awkward_stocks import warns
from support import shared


@cache
def bounded():
    return fs.read_stock(shared("faults/reading/bounded.rds"))


def check(fit, name="sam"):
    return next(check for check in fit.checks if check.name == name)


def last_ssb(fit):
    return fit.series["ssb"]["estimate"].iloc[-1]


@pytest.mark.parametrize("name", ["sam/nea_saithe_2021", "update/blue_whiting_2024"])
def test_a_fit_that_reproduces_sam_says_so(name):
    fit = fs.fit(shared(f"data/{name}.rds"), fs.StateSpace())
    assert check(fit).status == "pass" and any("reproduces SAM" in note for note in fit.notes)


def test_another_optimum_is_warned_of_and_sams_is_offered(tmp_path):
    fit = fs.fit(bounded(), fs.StateSpace())
    assert warns(fit, "145.52 here and 158.05")
    assert warns(fit, "2015 is 147,243 here and 139,518 in SAM (+5.5%). SAM stopped")
    assert "not the optimum that SAM" in fs.advise(fit, framework="us", draws=20).values["headline"]
    fs.write_stock(bounded(), tmp_path / "stock.xlsx")
    sams = fs.fit(tmp_path / "stock.xlsx", fs.StateSpace(optimum="sam"))
    assert last_ssb(sams) == pytest.approx(139_518, rel=1e-4) and check(sams).status == "pass"
    assert (
        sams.settings.fixed["survival_sd"] == pytest.approx(0.2) and len(sams.settings.fixed) == 2
    )
    assert fs.fit(sams.data, sams.settings).objective == pytest.approx(sams.objective)


def test_on_mackerel_a_group_is_told():
    stock = fs.read_stock(shared("data/sam/mackerel_2019.rds"))
    held = fs.fit(stock, fs.StateSpace(fixed={"f_sd[2-7]": 1e-4}))
    assert "starting values" in check(held).message
    saved = {"parameters": held.parameters["estimate"].to_dict(), "checksum": checksum(stock)}
    stock = replace(stock, defaults={**stock.defaults, "sam_estimates": saved})
    assert warns(fs.fit(stock, fs.StateSpace()), "2430.47 here and 2435.14")
    assert last_ssb(fs.fit(stock, fs.StateSpace(optimum="sam"))) == pytest.approx(
        last_ssb(held), rel=1e-4
    )


@pytest.mark.parametrize("other", [{"last_year": 2012}, {"fixed": {"survival_sd": 0.1}}])
def test_other_data_or_another_model_is_not_compared(other):
    assert check(fs.fit(bounded(), fs.StateSpace(**other))).status == "skip"
    with pytest.raises(fs.InputError, match="no longer those that SAM fitted"):
        fs.fit(bounded(), fs.StateSpace(optimum="sam", **other))


def test_data_with_no_estimates_cannot_give_sams():
    with pytest.raises(fs.InputError, match="these data have none"):
        fs.fit(shared("data/sam/ns_cod_2015.rds"), fs.StateSpace(optimum="sam"))


def with_parts(monkeypatch, name, **parts):
    def named(values):
        if isinstance(values, list):
            names, numbers = zip(*values, strict=True)
            return RValue(np.array(numbers), {"names": RValue(list(names))})
        return RValue(
            [RValue(np.array(x)) for x in values.values()], {"names": RValue(list(values))}
        )

    path = shared(f"faults/reading/{name}.rds")
    items = read_rds(path).items() | {key: named(values) for key, values in parts.items()}
    whole = RValue(list(items.values()), {"names": RValue(list(items))})
    monkeypatch.setattr(sam_fit, "read_rds", lambda path: whole)
    return fs.read_stock(path)


@pytest.mark.parametrize(
    "low",
    [
        {"logSdLogN": [-np.inf, np.log(0.2)], "sigmaObsParUS": []},
        [("logFpar", -np.inf), ("logSdLogN", -np.inf), ("logSdLogN", np.log(0.2))],
    ],
)
def test_bounds_are_read(monkeypatch, low):
    fit = fs.fit(with_parts(monkeypatch, "bounded", low=low, hig={}), fs.StateSpace())
    assert list(fit.settings.bounds) == ["survival_sd"]
    assert last_ssb(fit) == pytest.approx(139_518, rel=1e-4) and check(fit).status == "pass"


def test_bounds_skip_what_a_map_holds(monkeypatch):
    stock = with_parts(monkeypatch, "map_twice", hig={"logSdLogN": [0.0], "logFpar": [-1.0]})
    bounds = stock.defaults[f"{STATE_SPACE}bounds"]
    assert bounds["recruitment_sd"] == pytest.approx([1e-4, 1]) and "survival_sd" not in bounds
    assert sum(name.startswith("catchability") for name in bounds) == 9


def test_of_two_maps_the_first_counts():
    fit = fs.fit(shared("faults/reading/map_twice.rds"), fs.StateSpace())
    assert last_ssb(fit) == pytest.approx(112_997, rel=1e-4)
    assert "of 2 starts" in check(fit, "optima").message  # an sd is near zero


def test_heavy_tails_get_further_starts():
    path = shared("data/sam/ns_cod_fracmix.rds")
    assert "of 3 starts" in check(fs.fit(path, fs.StateSpace()), "optima").message
    first = fs.fit(path, fs.StateSpace(optimum="first"))
    assert not any(each.name == "optima" for each in first.checks)


def test_a_fit_at_sams_optimum_can_be_peeled():
    fit = fs.fit(bounded(), fs.StateSpace(optimum="sam"))
    assert fs.diagnose(fit, only="retro", peels=2, jobs=1).tables["refits"]["converged"].all()
