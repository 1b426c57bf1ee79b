"""No name that a user chooses takes the place of one of the package's."""

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.modelling import Model, Normal, Positive, State
from fishstate.models.custom.yearly import Yearly

DATA = pd.DataFrame({"y": np.random.default_rng(1).normal(size=30).cumsum()}, range(1990, 2020))


class Walk(Model):
    sd = Positive(1.0)
    level = State()

    def step(self, last, now):
        return {"level": Normal(last.level, self.sd)}

    def observe(self, now):
        return {"y": Normal(now.level, 0.5)}


OURS = {name for name in dir(Yearly) if name[0] != "_"} - {"first", "step", "observe"}


@pytest.mark.parametrize("name", sorted({*OURS, "data", "times", "axes", "effects"}))
def test_a_method_may_have_any_name(name):
    def observe(self, now):
        assert super(cls, self).observe(now)
        return {"y": Normal((now[name] + getattr(self, name)(now)) / 2 - 3, 0.5)}

    cls = type("Mine", (Walk,), {name: lambda self, now: now.level + 3, "observe": observe})
    fit = fs.fit(DATA, cls)
    assert fit.objective == pytest.approx(fs.fit(DATA, Walk).objective)
    residuals = fs.diagnose(fit, only="residuals").residuals
    assert len(residuals) == 29 and len(fs.simulate(fit).data.years) == 30


def test_a_column_may_have_such_a_name_and_so_may_a_parameter(tmp_path):
    class Offset(Walk):
        def observe(self, now):
            return {"y": Normal(now.level + now.penalty, 0.5)}

    table = DATA.assign(penalty=2.0, remarks="as last year").rename_axis("year")
    table.to_csv(tmp_path / "mine.csv")
    levels = [
        fs.fit(tmp_path / "mine.csv", cls).series["level"]["estimate"] for cls in (Walk, Offset)
    ]
    np.testing.assert_allclose(levels[0] - levels[1], 2, atol=1e-5)
    named = type("Mine", (Walk,), {"prior": Positive(1.0), "times": Positive(1.0)})
    fit = fs.fit(DATA, named(fixed={"prior": 2, "times": 2}))
    assert fit.objective == pytest.approx(fs.fit(DATA, Walk).objective)
