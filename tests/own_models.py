"""Nine models that scientists write in TMB, each with the data that it takes."""

import numpy as np
import pandas as pd

from fishstate.modelling import (
    Between,
    Binomial,
    Correlation,
    Effect,
    Gamma,
    Hurdle,
    LogNormal,
    Model,
    Normal,
    Positive,
    Real,
    State,
    StudentT,
    autoregressive,
    equal,
    exp,
    log,
    logistic,
    sqrt,
    stack,
)


class Growth(Model):
    linf, k, t0, sd = Positive(300), Positive(0.5), Real(0), Positive(0.5)

    def observe(self, row):
        return {"length": LogNormal(self.linf * (1 - exp(-self.k * (row.age - self.t0))), self.sd)}


class GrowthIndividual(Model):
    linf, k, t0, sd = Positive(200), Positive(0.5), Real(0), Positive(10)
    linf_sd, k_sd, correlation = Positive(0.2), Positive(0.2), Between(0, -1, 1)
    own = Effect("fish", size=2)

    def effects(self):
        return {"own": Normal(0, [self.linf_sd, self.k_sd], equal(self.correlation))}

    def observe(self, row):
        u, v = self.own[row.fish]
        length = self.linf * exp(u) * (1 - exp(-self.k * exp(v) * (row.age - self.t0)))
        return {"length": Normal(length, self.sd)}


class Maturity(Model):
    l50, slope, year_sd = Real(40), Real(1), Positive(1)
    u = Effect("year")
    report = ("ogive",)

    def effects(self):
        return {"u": Normal(0, self.year_sd)}

    def ogive(self, row):
        return logistic(self.slope * (row.length - self.l50 - self.u[row.year]))

    def observe(self, row):
        return {"mature": Binomial(row.sampled, row.ogive)}


class CpueDeltaGamma(Model):
    a, b = Real(0, by="year"), Real(0, by="year")
    a1, a2, b1, b2 = Real(0), Real(0), Real(0), Real(0)
    presence_sd, positive_sd, shape = Positive(1), Positive(1), Positive(1)
    u, v = Effect("site"), Effect("site")
    report = ("index",)

    def effects(self):
        return {"u": Normal(0, self.presence_sd), "v": Normal(0, self.positive_sd)}

    def observe(self, row):
        z = log(row.depth / 300)
        chance = logistic(self.a[row.year] + self.a1 * z + self.a2 * z**2 + self.u[row.site])
        mean = row.area * exp(self.b[row.year] + self.b1 * z + self.b2 * z**2 + self.v[row.site])
        return {"catch": Hurdle(chance, Gamma(mean, shape=self.shape))}

    def index(self):
        return logistic(self.a) * exp(self.b)


class MultivariateWalk(Model):
    x = State(by="river")
    step_sd, correlation = Positive(1, by="river"), Correlation("river")
    error_sd = Positive(1, by="river")

    def step(self, last, now):
        return {"x": Normal(last.x, self.step_sd, self.correlation)}

    def observe(self, now):
        return {"count": LogNormal(exp(now.x), self.error_sd)}


class StudentLevel(Model):
    x = State(start=7)
    step_sd, scale, df = Positive(0.3), Positive(0.3), Positive(5)

    def step(self, last, now):
        return {"x": Normal(last.x, self.step_sd)}

    def observe(self, now):
        return {"log_spawners": StudentT(now.x, self.scale, self.df)}


class RickerHierarchical(Model):
    mean_alpha, alpha_sd = Real(0), Positive(1)
    beta = Positive(lambda data: 1 / data.groupby("stock")["spawners"].max(), by="stock")
    sd = Positive(1, by="stock")
    alpha = Effect("stock")

    def effects(self):
        return {"alpha": Normal(self.mean_alpha, self.alpha_sd)}

    def observe(self, row):
        rate = self.alpha[row.stock] - self.beta[row.stock] * row.spawners
        return {"recruits": LogNormal(row.spawners * exp(rate), self.sd[row.stock])}


class TrendSites(Model):
    drift, step_sd, site_sd, error_sd = Real(0), Positive(1), Positive(1), Positive(1)
    x, u = State(), Effect("site")

    def step(self, last, now):
        return {"x": Normal(last.x + self.drift, self.step_sd)}

    def effects(self):
        return {"u": Normal(0, self.site_sd)}

    def observe(self, row):
        return {"spawners": LogNormal(exp(row.x + self.u[row.site]), self.error_sd)}


class RickerCovariate(Model):
    beta, effect, alpha_sd, sd = Real(0), Real(0), Positive(0.3), Positive(0.3)
    mean, memory, covariate_sd = Real(0), Between(0, -1, 1), Positive(1)
    alpha, x = State(), State()

    def first(self, now):
        return {"x": Normal(self.mean, self.covariate_sd / sqrt(1 - self.memory**2))}

    def step(self, last, now):
        return {
            "alpha": Normal(last.alpha, self.alpha_sd),
            "x": Normal(self.mean + self.memory * (last.x - self.mean), self.covariate_sd),
        }

    def observe(self, now):
        rate = now.alpha - self.beta * now.spawners + self.effect * now.x
        return {
            "recruits": LogNormal(now.spawners * exp(rate), self.sd),
            "warmth": Normal(now.x, 0.3),
        }


NINE = {
    "growth": Growth,
    "growth_individual": GrowthIndividual,
    "maturity": Maturity,
    "cpue_delta_gamma": CpueDeltaGamma,
    "multivariate_walk": MultivariateWalk,
    "student_level": StudentLevel,
    "ricker_hierarchical": RickerHierarchical,
    "trend_sites": TrendSites,
    "ricker_covariate": RickerCovariate,
}


def data_for(name, path):
    if name == "multivariate_walk":
        return {"count": path}
    if name == "student_level":
        return pd.read_csv(path).assign(log_spawners=lambda data: np.log(data["spawners"]))
    return path


class SixAges(Model):
    """SAM, with one F for the two oldest ages, and one catchability for the survey's."""

    n, f = State(positive=True, start=1e4, by="age"), State(5, positive=True, start=0.5)
    f_sd, f_correlation = Positive(0.2), Between(0.5, -1, 1)
    recruitment_sd, survival_sd = Positive(0.5), Positive(0.2)
    catch_sd, survey_sd, q = Positive(0.3), Positive(0.3), Positive(0.01, by="group")
    axes = {"age": range(1, 7), "group": ["1", "2", "3", "4-5"]}  # noqa: RUF012
    report = ("ssb",)

    def z(self, now):
        return now.f[[0, 1, 2, 3, 4, 4]] + now.m

    def step(self, last, now):
        alive = last.n * exp(-last.z)
        n = stack(last.n[0], alive[:-2], alive[-2] + alive[-1])
        f = LogNormal(last.f, self.f_sd, autoregressive(self.f_correlation))
        return {"n": LogNormal(n, stack(self.recruitment_sd, [self.survival_sd] * 5)), "f": f}

    def observe(self, now):
        caught = now.n * (now.z - now.m) / now.z * (1 - exp(-now.z))
        seen = self.q[[0, 1, 2, 3, 3]] * (now.n * exp(-0.125 * now.z))[:5]
        return {
            "catch": LogNormal(caught, self.catch_sd),
            "survey": LogNormal(seen, self.survey_sd),
        }

    def ssb(self, now):
        return now.n @ (now.weight * now.maturity)
