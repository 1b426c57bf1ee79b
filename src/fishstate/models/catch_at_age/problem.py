"""Settings and a stock, arranged as the shape and the data of the model's equations."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from fishstate.data.editing import catch_years
from fishstate.data.fleets import Fleet, Survey
from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.data.table import YearTable
from fishstate.errors import InputError, located, spans, unknown
from fishstate.inference.parameters import Parameter
from fishstate.inference.recursion import Recursion
from fishstate.inference.symbolic import Array, Compiled
from fishstate.models.catch_at_age.densities import composition_data
from fishstate.models.catch_at_age.equations import Shape, Source, equilibrium, graph_of
from fishstate.models.catch_at_age.observations import Observed, observed
from fishstate.models.catch_at_age.parameters import parameter_list
from fishstate.models.catch_at_age.selectivity import Curve, block_rows
from fishstate.models.catch_at_age.settings import CatchAtAge
from fishstate.models.population import LifeTable
from fishstate.settings import InlineTable, coerce


class Problem:
    """One stock under complete settings.

    Attributes:
        originals, observed: The catch, then each index: as given, and as the model sees them.
        block: The block of selectivity that each year uses.
        items: The parameters, before the user's fixed values, bounds and priors.
    """

    def __init__(self, model: CatchAtAge, stock: Stock) -> None:
        assert isinstance(model.selectivity, Mapping) and model.fbar_ages and model.composition
        self.model, self.stock, self.years = model, stock, stock.years
        self.notes: list[str] = []
        self.fleet, life = total_catch(stock), LifeTable.by_year(stock)
        # With no mortality at all the plus group would have no equilibrium.
        self.life = replace(life, natural_mortality=np.maximum(life.natural_mortality, 1e-4))
        self.originals: list[Fleet | Survey] = [self.fleet, *stock.surveys]
        ages = tuple(stock.ages.tolist())
        patterns: Mapping[str, Any] = model.selectivity
        self.blocks = tuple(
            Curve("catch" if len(patterns) == 1 else f"catch {year}", ages, pattern)
            for year, pattern in patterns.items()
        )
        self.block = self._blocks([int(year) for year in patterns])
        self.observed, self.sources = self._sources(ages)
        self.covariates = self._covariates()
        self.held_sigma, self.relative_sigma = self._recruitment_sd()
        self.items: list[Parameter] = parameter_list(self)
        self.names = [item.name for item in self.items]
        self.yearly = self._yearly()
        first = {key: self.yearly[key][0] for key in ("block", *(f.name for f in fields(life)))}
        if model.sigma_r_prior and "sigma_r" not in model.fixed:
            first["prior"] = np.array(model.sigma_r_prior)
        self.data = np.concatenate(list(first.values())), np.hstack(list(self.yearly.values()))
        is_exact, (young, old) = model.fishing == "exact-catch", model.fbar_ages
        self.shape = Shape(
            ages=ages,
            fbar_rows=tuple(range(young - ages[0], old - ages[0] + 1)),
            pulse=model.catch_equation == "exploitation",
            fishing=model.fishing,
            carries_fishing=model.fishing == "random-walk"
            or (is_exact and bool(np.isnan(self.observed[0].total).any())),
            virgin=model.virgin,
            recruitment=model.recruitment,
            is_penalized=model.method != "likelihood",
            covariates=tuple(self.covariates),
            composition=model.composition,
            blocks=self.blocks,
            sources=self.sources,
            parameters=tuple((item.name, item.transform) for item in self.items),
            first_fields=tuple((key, len(row)) for key, row in first.items()),
            fields=tuple((key, table.shape[1]) for key, table in self.yearly.items()),
        )
        self.graph = graph_of(self.shape)
        self.recursion: Recursion = self.graph.recursion(len(self.years))

    @property
    def first_latents(self) -> int:
        """How many latent values describe the first year's older ages."""
        return 0 if self.model.virgin else len(self.stock.ages) - 1

    def split(self, point: Array) -> tuple[Array, Array, Array]:
        """Views of a point: parameters, the first year's log numbers, and a row of latent values
        per year: log recruitment, then any log fishing.
        """
        count, end = len(self.items), len(self.items) + self.first_latents
        return point[:count], point[count:end], point[end:].reshape(len(self.years), -1)

    def evaluate(self, points: Array, *names: str) -> dict[str, Array]:
        """Named outputs of the equations, each by point, year and entry."""
        compiled = Compiled(self.graph.mapped(len(self.years), names))
        compiled.inputs[1][...], compiled.inputs[2][...] = self.data
        values = np.empty((len(points), *compiled.outputs[0].shape))
        for k, point in enumerate(points):
            values[k] = compiled(point)[0]
        ends = np.cumsum([self.graph.outputs[name].numel() for name in names])
        return dict(zip(names, np.split(values, ends[:-1], axis=2), strict=True))

    def at(self, point: Array, *names: str) -> dict[str, Array]:
        """Named outputs at one point, each by year and entry."""
        return {name: values[0] for name, values in self.evaluate(point[None], *names).items()}

    def natural(self, points: Array) -> dict[str, Any]:
        """The parameters by name, at a point or at each row of them."""
        return {p.name: p.transform.natural(points[..., k]) for k, p in enumerate(self.items)}

    def theta(self, point: Array, k: int) -> float | None:
        """The Dirichlet-multinomial parameter of source `k`, if it has one."""
        return self.natural(point).get(f"theta[{self.sources[k].name}]")

    def first_expected(self, point: Array) -> Array:
        """The log of the equilibrium about which the first year's older ages vary."""
        (older,) = Compiled(self.graph.equilibrium)(self.split(point)[0], self.data[0])
        return np.log(older.ravel())

    def latent_names(self) -> list[str]:
        """What each latent value is the log of."""
        kinds = ("recruitment", "fishing")[: 1 + (self.model.fishing != "exact-catch")]
        first = [f"initial_numbers[{age}]" for age in self.stock.ages[1 : 1 + self.first_latents]]
        return first + [f"{kind}[{year}]" for year in self.years for kind in kinds]

    def observation_count(self) -> int:
        """The totals that are fitted, and all but one age of each composition."""
        fitted = self.observed[self.model.fishing == "exact-catch" :]
        ages = sum(item.used.sum() - np.count_nonzero(item.size) for item in self.observed)
        return int(sum(item.seen.sum() for item in fitted) + ages)

    def unfished_per_recruit(self) -> float:
        """Spawning biomass per recruit with no fishing, under the mean biology of all years."""
        life = LifeTable.averaged(self.stock, range(self.years[0], self.years[-1] + 1))
        output = life.spawning_output(np.zeros(1)) * (self.stock.ages > 0)
        return float(self.survivorship(0.0) @ output)

    def survivorship(self, fishing: float) -> Array:
        """Numbers at age per recruit under the mean natural mortality and this F at every age."""
        survival = np.exp(-fishing - self.life.natural_mortality.mean(axis=0))
        return np.array(equilibrium(survival.tolist()))

    def _blocks(self, starts: list[int]) -> Any:
        """A block with parameters but no age samples borrows from the nearest that has some."""
        rows = [mask for _, mask in block_rows(starts, self.stock)]
        anywhere = np.ones((len(self.years), len(self.stock.ages)), dtype=bool)
        sampled = observed(self.fleet, anywhere, self.model, self.stock).size > 0
        known = [k for k, mask in enumerate(rows) if (sampled & mask).any()]
        block = np.argmax(rows, axis=0)
        for k, curve in enumerate(self.blocks):
            if known and k not in known and curve.names and rows[k].any():
                block[rows[k]] = nearest = min(known, key=lambda other: abs(other - k))
                self.notes.append(
                    f"The selectivity block from {starts[k]} has no age samples: it takes the "
                    f"selectivity of the block from {starts[nearest]}."
                )
        return block

    def _sources(self, ages: tuple[int, ...]) -> tuple[list[Observed], tuple[Source, ...]]:
        model, stock = self.model, self.stock
        if isinstance(model.sample_size, Mapping):
            for name in set(model.sample_size) - {"catch", *stock.index_names, *stock.excluded}:
                raise unknown("name in sample_size", name, ("catch", *stock.index_names))
        fished = np.array([curve.reaches for curve in self.blocks])[self.block]
        data, curves = [observed(self.fleet, fished, model, stock)], [None]
        for survey in stock.surveys:
            pattern: Any = model.index_selectivity[survey.name]
            curve = Curve(survey.name, ages, pattern)
            reaches = fished if pattern == "fishery" else np.tile(curve.reaches, (len(fished), 1))
            if pattern == "spawning":
                reaches &= self.life.maturity > 0
            data.append(observed(survey, reaches, model, stock))
            curves.append(None if pattern == "fishery" else curve)  # type: ignore[arg-type]
            if not (data[-1].weights * reaches).any(axis=1).all():
                raise InputError(
                    f"index {survey.name} selects no fish of any weight in some years. Check its "
                    "index_selectivity, and the weights and maturity of its ages."
                )
            if survey.at_age is None and pattern in ("spawning", "flat"):
                kind = "mature fish" if pattern == "spawning" else "fish of all ages"
                self.notes.append(
                    f"Index {survey.name} has no ages: it is taken to measure {kind}. "
                    "index_selectivity changes that."
                )
        self.notes += [note for item in data for note in item.notes]
        starts = [False, *(survey.timing == 0 for survey in stock.surveys)]
        tables = [source.at_age for source in self.originals]
        return data, tuple(
            Source(
                item.name,
                tuple(np.flatnonzero(item.ages).tolist()),
                curve,
                has_ages=table is not None and bool(item.ages.sum() > 1),
                at_start=at_start,
            )
            for item, curve, table, at_start in zip(data, curves, tables, starts, strict=True)
        )

    def _recruitment_sd(self) -> tuple[float | None, Array]:
        """σ_R if a CV holds it, and each year's sd over that."""
        given, cv = self.model.recruitment_cv, np.ones(len(self.years))
        if given is None:
            return None, cv
        if given != "file":
            return float(np.sqrt(np.log1p(given**2))), cv
        with located("the data's defaults.recruitment_cv"):
            blocks = coerce(self.stock.defaults.get("recruitment_cv", {}), Mapping[str, float])
        if not blocks or not all(year.isdecimal() and x > 0 for year, x in blocks.items()):
            raise InputError("setting recruitment_cv: the data have none in use. Give a number.")
        for year, rows in block_rows(sorted(map(int, blocks)), self.stock):
            cv[rows] = blocks[str(year)]
        sd = np.sqrt(np.log1p(cv**2))
        # The last year's is σ_R, since forecasts carry on from there.
        return float(sd[-1]), sd / sd[-1]

    def _covariates(self) -> dict[str, Array]:
        """Each covariate by year, less its mean over the whole table."""
        if (given := self.model.covariates) is None:
            return {}
        assert isinstance(given, InlineTable)
        rows = np.array(given.rows, dtype=float)
        table = YearTable.from_rows(rows[:, 0], given.columns[1:], rows[:, 1:])
        covariates = {}
        for name, values in zip(given.columns[1:], table.on(self.years).T, strict=True):
            if len(set(values[np.isfinite(values)])) < 2:
                raise InputError(
                    f"setting covariates: {name} does not vary in {spans(self.years)}. Remove it."
                )
            if (gaps := self.years[np.isnan(values)]).size:
                self.notes.append(
                    f"Covariate {name} is missing in {spans(gaps)}: its mean is used."
                )
            covariates[name] = np.nan_to_num(values - np.nanmean(table.column(name)))
        return covariates

    def _yearly(self) -> dict[str, Array]:
        """The data of the equations, each with a row per year."""
        life, count = self.life, len(self.years)
        data: dict[str, Any] = {item.name: getattr(life, item.name) for item in fields(life)}
        data |= self._fishing()
        data["natural_survival"] = np.exp(-life.natural_mortality)
        data["log_relative_sigma"] = np.log(self.relative_sigma)
        data["block"] = np.eye(len(self.blocks))[self.block]
        if self.model.recruitment != "constant":
            data["unfished_per_recruit"] = np.full(count, self.unfished_per_recruit())
        if self.covariates:
            data["covariates"] = np.column_stack(list(self.covariates.values()))
        for k, (item, source) in enumerate(zip(self.observed, self.sources, strict=True)):
            own = {
                "seen": item.seen,
                "log_total": np.log(np.where(item.seen, item.total, 1)),
                "log_sd": np.zeros(count) if item.sd is None else np.log(item.sd),
                "weights": item.weights,
            }
            if k:
                is_mature = source.curve is not None and source.curve.pattern == "spawning"
                own["available"] = life.maturity ** float(is_mature)
                own["timing"] = np.full(count, self.stock.surveys[k - 1].timing)
            if source.has_ages:
                assert self.model.composition
                shares, used = item.shares[:, item.ages], item.used[:, item.ages]
                own |= composition_data(
                    self.model.composition, shares, used.astype(float), item.size
                )
            data |= {f"{key} {k}": values for key, values in own.items()}
        return {key: np.reshape(values, (count, -1)).astype(float) for key, values in data.items()}

    def _fishing(self) -> dict[str, Any]:
        years, catch, fishing = self.years, self.observed[0].total, self.model.fishing
        past = years <= catch_years(self.stock)[-1]
        data = {"catch": np.nan_to_num(catch), "fished": catch != 0, "has_step": years > years[0]}
        if fishing == "exact-catch" and (gaps := years[np.isnan(catch) & past]).size:
            raise InputError(
                f"fishing exact-catch needs every year's catch, but {spans(gaps)} has none. "
                "Use random-walk, which estimates it."
            )
        if fishing == "effort":
            effort = self.fleet.annual.column("effort")
            effort = np.where(np.isnan(effort) & ~past, effort[past][-1], effort)
            idle = (catch == 0) | ((effort == 0) & np.isnan(catch))
            if (gaps := years[~(effort > 0) & ~idle]).size:
                raise InputError(
                    f"fishing from effort needs an effort above 0 in {spans(gaps)}. Give it in the "
                    "column effort of the catch's annual table."
                )
            log_effort = np.log(np.where(effort > 0, effort, effort[effort > 0].mean()))
            data |= {"fished": ~idle, "has_step": np.ones(len(years)), "log_effort": log_effort}
        return data
