"""Data and models that would give a wrong number that looks right."""

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.modelling import (
    Between,
    Effect,
    LogNormal,
    Model,
    Normal,
    Positive,
    Real,
    State,
    autoregressive,
    maximum,
    where,
)

RNG = np.random.default_rng(5)
GROUP = np.repeat(np.arange(12), 6)
HAULS = pd.DataFrame({"group": GROUP + 1, "z": RNG.normal(size=72)})
HAULS["y"] = 3 + np.sin(GROUP / 2) + RNG.normal(0, 0.3, 72)
TABLE = pd.DataFrame(
    RNG.normal(0, 0.3, (20, 3)) + RNG.normal(0, 0.3, (20, 3)).cumsum(axis=0), range(2001, 2021)
)
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


class Linked(Model):
    mean, sd, group_sd, rho = Real(0), Positive(1), Positive(1), Between(0, -1, 1)
    u = Effect("group")

    def effects(self):
        return {"u": Normal(0, self.group_sd, autoregressive(self.rho))}

    def observe(self, row):
        return {"y": Normal(self.mean + self.u[row.group], self.sd)}


class Sizes(Model):
    n, sd = State(by="size"), Positive(1)

    def step(self, last, now):
        return {"n": Normal(last.n, 0.3)}

    def observe(self, now):
        return {"y": Normal(now.n, self.sd * np.array([1, 2, 4]))}


def regression(mean, law=Normal):
    def observe(self, row):
        return {"y": law(mean(self, row), self.sd)}

    return type("Line", (Model,), {"a": Real(1), "sd": Positive(1), "observe": observe})


def long(labels):
    return (
        TABLE.set_axis(labels, axis=1).stack().rename_axis(["year", "size"]).reset_index(name="y")
    )


@pytest.mark.parametrize(
    "labels",
    [
        [f"Y{k}" for k in GROUP + 1],
        [f"1.{k}x" for k in 100 + GROUP],
        GROUP + 985121000000000000,
        pd.Categorical(np.array(MONTHS)[GROUP], MONTHS),
    ],
)
def test_levels_keep_their_order_and_stay_apart(labels):
    fit = fs.fit(HAULS.assign(group=labels), Linked)
    assert fit.objective == pytest.approx(fs.fit(HAULS, Linked).objective) and not fit.warnings


def test_levels_that_may_be_slips_are_named(tmp_path):
    assert "alphabet" in fs.fit(HAULS.assign(group=np.array(MONTHS)[GROUP]), Linked).warnings[0]
    HAULS.assign(group=[f"1.{k}" for k in GROUP + 1]).to_csv(tmp_path / "a.csv", index=False)
    fit = fs.fit(tmp_path / "a.csv", Linked)
    assert len(fit.tables["u"]) == 12 and "'1.1', '1.10'" in fit.warnings[0]
    fit = fs.fit(HAULS.assign(group=np.array([*"aAbcdefghijk"])[GROUP]), Linked)
    assert "'A', 'a'" in fit.warnings[0]


def test_a_long_table_keeps_the_order_of_its_classes():
    expected = fs.fit({"y": TABLE}, Sizes).objective
    words = ["small", "medium", "large"]
    mixed = long(words).sample(frac=1, random_state=1)
    for table in (
        long(["5-15", "15-25", "25+"]).sample(frac=1, random_state=1),
        long(words),
        mixed.assign(size=pd.Categorical(mixed["size"], words)),
    ):
        assert fs.fit(table, Sizes).objective == pytest.approx(expected)


def test_a_series_of_constants_is_matched_by_label():
    class ByLabel(Sizes):
        def observe(self, now):
            return {"y": Normal(now.n, self.sd * pd.Series({"c": 4, "a": 1, "b": 2}))}

    found = fs.fit({"y": TABLE.set_axis([*"abc"], axis=1)}, ByLabel)
    assert found.objective == pytest.approx(fs.fit({"y": TABLE}, Sizes).objective)


def test_a_total_that_is_repeated_at_every_age_is_refused():
    class WithTotal(Sizes):
        def observe(self, now):
            return super().observe(now) | {"total": Normal(now.n.sum(), 1)}

    table, total = long([1, 2, 3]), TABLE.sum(axis=1)
    table["total"] = table["year"].map(total)
    with pytest.raises(fs.InputError, match="repeated up to 3 times"):
        fs.fit(table, WithTotal)
    once = fs.fit(table.assign(total=table["total"].where(table["size"] == 1)), WithTotal)
    assert once.objective == pytest.approx(
        fs.fit({"y": TABLE, "total": total}, WithTotal).objective
    )


def test_a_blank_cannot_decide_a_test():
    data = HAULS.assign(z=HAULS["z"].mask(GROUP == 0))
    for mean in (
        lambda self, row: where(row.z < 0, self.a, 0),
        lambda self, row: self.a * ((row.z < 0) & (row.group > 0)),
        lambda self, row: self.a * maximum(row.z, 0),
    ):
        with pytest.raises(fs.InputError, match=r"row 1-6. It needs z"):
            fs.fit(data, regression(mean))
    for mean in (
        lambda self, row: self.a * where(np.isnan(row.z), 0, row.z > 0),
        lambda self, row: self.a * ((row.z > 0) & (row.group > 1)),
    ):
        fit = fs.fit(data, regression(mean))
        assert fit.parameters["estimate"]["a"] == pytest.approx(data["y"][data["z"] > 0].mean())


def test_a_column_has_no_mean_within_a_row():
    with pytest.raises(fs.InputError, match="one value of one row"):
        fs.fit(HAULS, regression(lambda self, row: self.a * (row.z - np.mean(row.z))))


def test_an_sd_is_not_left_behind_when_the_unit_is_large():
    large = fs.fit(HAULS.assign(y=1e4 * HAULS["y"]), Linked)
    assert large.objective - 72 * np.log(1e4) == pytest.approx(
        fs.fit(HAULS, Linked).objective, 1e-4
    )


def test_likely_slips_in_a_model_get_a_warning():
    class Misnamed(Sizes):
        def initial(self, now):
            return {"n": Normal(0, 1)}

    class Swapped(Sizes):
        def step(self, now, last):
            return {"n": Normal(last.n, 0.3)}

    assert "none named first" in fs.fit({"y": TABLE}, Misnamed).warnings[0]
    assert any("earlier year first" in text for text in fs.fit({"y": TABLE}, Swapped).warnings)
    fit = fs.fit(HAULS.assign(y=HAULS["y"] - 2), regression(lambda self, row: self.a, LogNormal))
    assert "is under 0" in fit.warnings[0]
