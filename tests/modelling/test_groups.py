"""Effects and levels against the dense normal likelihood, and what such a fit gets."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fishstate as fs
from fishstate import modelling as m

RNG = np.random.default_rng(3)
DATA = pd.DataFrame({"site": RNG.integers(0, 40, 240), "year": RNG.integers(2001, 2007, 240)})
DATA["lake"] = np.array(list("abcdefgh"))[DATA["site"] // 5]
DATA["depth"], DATA["x"] = DATA["site"] / 40, RNG.normal(size=240)
DATA["y"] = 2 + DATA["x"] + RNG.normal(size=40)[DATA["site"]] + RNG.normal(0, 0.5, 240)


def same(*columns):
    return np.all([DATA[name].to_numpy()[:, None] == DATA[name].to_numpy() for name in columns], 0)


APART = np.abs(np.subtract.outer(*[DATA["year"].to_numpy()] * 2))
X, DEPTH = DATA["x"].to_numpy(), DATA["depth"].to_numpy()


def model(effects, laws, predictor, **members):
    return type(
        "Mixed",
        (m.Model,),
        {"mean": m.Real(2.0), "sd": m.Positive(0.5), **effects, **members}
        | {
            "effects": laws,
            "observe": lambda self, row: {"y": m.Normal(self.mean + predictor(self, row), self.sd)},
        },
    )


STRUCTURES = {
    "crossed": (
        {"u": m.Effect("site"), "v": m.Effect("year")},
        lambda self: {"u": m.Normal(0, 0.8), "v": m.Normal(0, 0.3)},
        lambda self, row: self.u[row.site] + self.v[row.year],
        (0, 0.64 * same("site") + 0.09 * same("year")),
    ),
    "nested about a mean with a covariate": (
        {"v": m.Effect("lake"), "u": m.Effect("site")},
        lambda self, row: {"v": m.Normal(0, 0.3), "u": m.Normal(self.v[row.lake] + row.depth, 0.8)},
        lambda self, row: self.u[row.site],
        (DEPTH, 0.64 * same("site") + 0.09 * same("lake")),
    ),
    "scaled before it is picked": (
        {"u": m.Effect("site", positive=True)},
        lambda self: {"u": m.LogNormal(1, 1)},
        lambda self, row: (0.8 * m.log(self.u) + 1)[row.site],
        (1, 0.64 * same("site")),
    ),
    "slopes": (
        {"u": m.Effect("site", size=2)},
        lambda self: {"u": m.MultivariateNormal(0, [[0.6, 0.2], [0.2, 0.3]])},
        lambda self, row: self.u[row.site] @ [1, row.x],
        (0, same("site") * (0.6 + 0.2 * (X + X[:, None]) + 0.3 * np.outer(X, X))),
    ),
    "autoregressive years in each lake": (
        {"u": m.Effect(("lake", "year"))},
        lambda self: {"u": m.Normal(0, 0.5, m.autoregressive(0.6))},
        lambda self, row: self.u[row.lake, row.year],
        (0, 0.25 * same("lake") * 0.6**APART),
    ),
    "by a computed label": (
        {"u": m.Effect("period"), "axes": {"period": [2001, 2002, 2003]}},
        lambda self: {"u": m.Normal(0, 0.5)},
        lambda self, row: self.u[m.minimum(row.year, 2003)] + (row.lake == "b"),
        (
            1.0 * (DATA["lake"] == "b"),
            0.25 * np.equal.outer(*[np.minimum(DATA["year"].to_numpy(), 2003)] * 2),
        ),
    ),
}
SITES = model(*STRUCTURES["crossed"][:3])


@pytest.mark.parametrize("name", STRUCTURES)
def test_a_structure_of_effects(name):
    *parts, (offset, covariance) = STRUCTURES[name]
    fit = fs.fit(DATA, model(*parts))
    mean, sd = fit.parameters["estimate"]
    whole = covariance + sd**2 * np.eye(len(DATA))
    wanted = -stats.multivariate_normal.logpdf(DATA["y"] - offset - mean, cov=whole)
    assert fit.converged and fit.objective == pytest.approx(wanted, abs=1e-7)
    smoothed = DATA["y"] - sd**2 * np.linalg.solve(whole, DATA["y"] - offset - mean)
    np.testing.assert_allclose(fit.tables["observations"]["predicted"], smoothed, atol=1e-7)
    drawn = [fs.simulate(fit, seed=k).data.rows["y"].values[:, 0] - offset - mean for k in range(4)]
    squares = [own @ np.linalg.solve(whole, own) / len(own) for own in drawn]
    assert np.mean(squares) == pytest.approx(1, abs=0.15)


class Lines(m.Model):
    level, slope, sd = m.Real(0, by="lake"), m.Real(0), m.Positive(1.0)
    report = ("line", "gap", "doubled")

    def observe(self, row):
        return {"y": m.Normal(row.line, self.sd)}

    def line(self, row):
        return self.level[row.lake] + self.slope * row.depth

    def gap(self):
        return self.level["b"] - self.level["a"]

    def doubled(self):
        return 2 * self.level


def test_fixed_levels_are_least_squares_and_reports_are_by_what_they_depend_on(tmp_path):
    import statsmodels.formula.api as smf

    DATA.to_csv(tmp_path / "rows.csv", index=False, sep=";", decimal=",")
    fit, peer = fs.fit(tmp_path / "rows.csv", Lines), smf.ols("y ~ lake + depth", DATA).fit()
    assert fit.objective == pytest.approx(-peer.llf)
    shrink = (peer.df_resid / len(DATA)) ** 0.5
    gap = fit.tables["gap"].iloc[0]
    assert [gap["estimate"], gap["se"] / shrink] == pytest.approx(
        [peer.params["lake[T.b]"], peer.bse["lake[T.b]"]], rel=1e-3
    )
    line = fit.tables["line"]
    assert list(line)[:3] == ["lake", "depth", "estimate"] and len(line) == 40
    np.testing.assert_allclose(line["se"] / shrink, peer.get_prediction(line).se_mean, rtol=1e-3)
    assert fit.tables["doubled"]["lake"].tolist() == list("abcdefgh") and "gap:" in fit.summary()
    fs.save(fit, tmp_path / "run", jobs=1)
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert (
        page.split("<h2")[1].startswith(' id="s1">Reported')
        and (tmp_path / "run/line.png").exists()
    )
    flat = fs.fit(DATA, Lines(fixed={"level": 2, "level[c]": 1}))
    assert flat.parameters["estimate"][:3].tolist() == [2, 2, 1]
    runs = fs.compare([fit, flat])
    assert runs.runs["delta_aic"].tolist() == pytest.approx(
        [0, flat.values["aic"] - fit.values["aic"]]
    )
    fs.save(runs, tmp_path / "compared", jobs=1)


def test_a_level_with_no_observation_gives_no_figure():
    fit = fs.fit(DATA.assign(y=DATA["y"].mask(DATA["lake"] == "a")), Lines)
    assert fit.converged and any("bears on level[a]" in text for text in fit.warnings)
    assert fit.tables["doubled"]["estimate"].isna().tolist() == [True] + [False] * 7


@pytest.mark.parametrize("unit", [1e-7, 1e6])
def test_a_real_parameter_may_be_far_from_the_size_of_its_start(unit):
    usual, fit = fs.fit(DATA, Lines), fs.fit(DATA.assign(depth=DATA["depth"] / unit), Lines)
    assert fit.converged and fit.objective == pytest.approx(usual.objective, abs=1e-6)
    columns = ["estimate", "se"]
    assert (fit.parameters.loc["slope", columns] / unit).tolist() == pytest.approx(
        usual.parameters.loc["slope", columns].tolist(), rel=1e-3
    )


def test_a_level_that_runs_to_infinity_fails_the_fit():
    class Present(m.Model):
        level = m.Real(0, by="lake")

        def observe(self, row):
            return {"y": m.Binomial(1, m.logistic(self.level[row.lake]))}

    fit = fs.fit(DATA.assign(y=(DATA["x"] > 0) | (DATA["lake"] == "c")), Present)
    assert not fit.converged and "level[c]" in fit.warnings[0]


def test_a_prior_on_a_real_parameter_is_in_its_own_unit():
    class Mean(m.Model):
        mean = m.Real(50.0)

        def observe(self, row):
            return {"y": m.Normal(self.mean, 2.0)}

    data, prior = pd.DataFrame({"y": [10.0, 12, 14, 16]}), {"priors": {"mean": (20, 1)}}
    fit = fs.fit(data, Mean(**prior))
    assert fit.parameters.loc["mean", ["estimate", "se"]].tolist() == pytest.approx(
        [16.5, 0.5**0.5]
    )
    wanted = -stats.norm.logpdf(data["y"], 16.5, 2).sum() - stats.norm.logpdf(16.5, 20, 1)
    assert fit.objective == pytest.approx(wanted)
    old = fs.fit(data, Mean(**prior, relative_priors=True))
    assert old.parameters["estimate"]["mean"] == pytest.approx((13 + 20 / 2500) / (1 + 1 / 2500))


def test_nuts_agrees_with_the_delta_method_and_reaches_the_effects():
    best, fit = fs.fit(DATA, SITES), fs.fit(DATA, SITES(method="bayes", draws=200))
    for name in ("parameters", "u"):
        ours, theirs = fit.tables[name], best.tables[name]
        assert (abs(ours["estimate"] - theirs["estimate"]) < 0.35 * theirs["se"]).all()
        np.testing.assert_allclose(ours["se"], theirs["se"], rtol=0.25)
    assert set(fs.to_arviz(fit).posterior) == {"mean", "sd"}


def test_such_fits_are_pooled_and_studied():
    fits = [fs.fit(DATA.iloc[k::3], Lines) for k in range(3)]
    sds = [fit.parameters["estimate"]["sd"] for fit in fits]
    pooled = fs.pool(fits, "sd", jobs=1)
    assert pooled.values["median"] == pytest.approx(np.mean(np.square(sds)) ** 0.5, rel=0.02)
    rows = fs.study(fits[0], replicates=3, jobs=1).tables["rows"]
    assert "slope" in rows["quantity"].tolist() and not rows["failed"].any()


@pytest.mark.parametrize(
    "command", [fs.advise, fs.equilibrium, fs.evaluate, lambda fit: fs.update(fit, DATA)]
)
def test_what_needs_a_stock_is_refused(command):
    with pytest.raises(fs.InputError):
        command(fs.fit(DATA.drop(columns="year"), Lines))


def observing(law, **members):
    return type("Mine", (Lines,), {"observe": lambda self, row: {"y": law(self, row)}, **members})


def about(mean, **members):
    return observing(lambda self, row: m.Normal(mean(self, row), self.sd), **members)


class NoRow(Lines):
    def observe(self):
        return {}


def in_numpy(self, row):
    out = np.zeros(2)
    out[0] = self.slope
    return out.sum()


@pytest.mark.parametrize(
    ("mistaken", "words"),
    [
        (about(lambda self, row: self.level), r"8 \(by lake\).*x\[row.lake\]"),
        (about(lambda self, row: self.level[2003]), r"no position 2003.*\.at"),
        (about(lambda self, row: self.level["z"]), "no lake 'z', only a, b"),
        (about(lambda self, row: self.level[row.site]), "site picks from an array by lake"),
        (about(lambda self, row: self.level[row.lake, 0]), "cannot take 2 indices"),
        (
            about(lambda self, row: (self.level * np.ones(3)).sum()),
            "and an array of 3 do not match",
        ),
        (about(lambda self, row: np.ones((2, 3)) @ self.level), "@ cannot multiply"),
        (about(lambda self, row: row.lake * 2), "lake is text"),
        (about(lambda self, row: row.lake == "B"), "never has 'B'"),
        (about(lambda self, row: row.dpeth), "dpeth.*depth"),
        (about(lambda self, row: self.depth), r"row\.depth"),
        (about(lambda self, row: self.line), "line is a method"),
        (about(lambda self, row: np.arange(40.0)[row.site]), r"stack\(values\)"),
        (about(lambda self, row: {1: 2}[row.site]), "dictionary"),
        (about(lambda self, row: np.linalg.inv(self.level)), "inv cannot take"),
        (about(in_numpy), "zeros_like"),
        (about(lambda self, row: row.gappy), "row 4.*needs gappy, which is blank"),
        (about(lambda self, row: row.u, u=m.Effect("site")), r"self\.u\[row\.site\]"),
        (about(lambda self, row: 0, u=m.Effect("site")), "no method effects"),
        (about(lambda self, row: 0, u=m.Real(0, by="stie")), "stie.*site"),
        (about(lambda self, row: 0, u=m.Real(0, by=[1, 2])), "axes = "),
        (about(lambda self, row: 0, u=m.Real([1, 2], by="lake")), "one for each lake"),
        (about(lambda self, row: 0, report=("lien",)), "lien.*line"),
        (observing(lambda self, row: m.Gamma(2, 3)), "naming the second"),
        (observing(lambda self, row: m.Gamma(2, shape=3)), "above 0; Hurdle"),
        (observing(lambda self, row: m.Hurdle(0.5, m.Normal(0, 1))), "one of Gamma"),
        (observing(lambda self, row: m.Normal(0, 1, 0.5)), r"equal\(rho\)"),
        (observing(lambda self, row: m.Normal(0, 1, m.equal(0.5))), "y is one column"),
        (observing(lambda self, row: m.Normal(0, 1) + 1), "a distribution"),
        (NoRow, r"observe\(self, row\)"),
        (
            model(
                {"u": m.Effect("site")},
                lambda self, row: {"u": m.Normal(row.x, 1)},
                lambda self, row: 0,
            ),
            "x has several values in one site",
        ),
        (
            model(
                {"u": m.Effect("site", size=2)},
                lambda self: {"u": m.Normal(0, [1, 2, 3])},
                lambda self, row: 0,
            ),
            "an array of 3, but u is an array of 2",
        ),
        (
            type(
                "Mine",
                (Lines,),
                {"observe": lambda self, row: {"site": m.Binomial(0.5, row.depth)}},
            ),
            r"Binomial\(trials, probability\)",
        ),
    ],
)
def test_mistakes_are_put_in_the_users_terms(mistaken, words):
    with pytest.raises(fs.InputError, match=words) as caught:
        fs.fit(DATA.assign(gappy=np.where(DATA.index == 3, np.nan, 1)), mistaken)
    assert not any(word in str(caught.value) for word in ("Quantity", "SX", "Lookup", "broadcast"))
