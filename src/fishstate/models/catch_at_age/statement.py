"""The model for given settings and a stock, with starting values taken roughly from the data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fishstate.data.editing import Data, catch_years, simulated_name
from fishstate.data.fleets import Fleet, Survey
from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.errors import InputError, located, spans, unknown
from fishstate.inference.parameters import Linear, Logit, Parameter
from fishstate.inference.symbolic import Array
from fishstate.modelling.dynamics import Key, Observed, State, Vector
from fishstate.modelling.simulation import History
from fishstate.models.biology import survivorship
from fishstate.models.catch_at_age.equations import CatchAtAgeModel, Source
from fishstate.models.catch_at_age.observations import Sampling, sampling_of
from fishstate.models.catch_at_age.selectivity import Pattern, block_rows
from fishstate.models.catch_at_age.settings import CatchAtAge
from fishstate.models.covariates import centred_covariates
from fishstate.models.fishery import biology_tables, fbar_rows, mean_biology
from fishstate.settings import coerce

STARTING_F = 0.3
LOWEST_SIGMA = 0.01
"""Standard deviations stop here: a joint likelihood or a log-uniform prior has no floor."""
SCALE_REMEDY = (
    "The data say little about the size of the stock. Add an index, simplify the selectivity, or "
    "give a catchability a prior."
)
_HOLD = "Hold it with the setting fixed"


@dataclass(eq=False, kw_only=True)
class StatedModel(CatchAtAgeModel):
    """The model with the data as it sees them: `samples` has the catch, then each index.

    Attributes:
        steady_numbers: Per recruit at each age, under the starting F.
    """

    samples: tuple[Sampling, ...]
    steady_numbers: Array
    notes: tuple[str, ...]

    def simulated(self, data: Data, history: History) -> Data:
        """Each source gets its total, and numbers at age that add up to it, with the same gaps."""
        assert isinstance(data, Stock)
        sources: list[Any] = [total_catch(data), *data.surveys]
        for k, (sample, source) in enumerate(zip(self.samples, self.sources, strict=True)):
            amounts, key = np.zeros(sample.weights.shape), (source.name, "ages")
            amounts[:, source.rows] = history["value", key] if key in self.observed else 1.0
            if source.name in self.observed:
                totals = history["value", source.name][:, 0]
            else:
                totals = (history["caught"] * sample.weights).sum(axis=1)
            sums = (amounts * sample.weights).sum(axis=1)
            numbers = amounts * (totals / np.where(sums > 0, sums, 1) + 0 * sample.total)[:, None]
            annual, table = sources[k].annual.values.copy(), sources[k].at_age
            annual[:, 0] = totals + 0 * annual[:, 0]
            at_age = table and table.holding(
                numbers[:, np.isin(data.ages, table.ages)] + 0 * table.values
            )
            sources[k] = replace(
                sources[k], at_age=at_age, annual=sources[k].annual.holding(annual)
            )
        return replace(
            data, catch=tuple(sources[:1]), surveys=tuple(sources[1:]), name=simulated_name(data)
        )


def state_model(settings: CatchAtAge, stock: Stock) -> StatedModel:
    return _Builder(settings, stock).model()


class _Builder:
    """A parameter that no observation bears on is fixed."""

    def __init__(self, settings: CatchAtAge, stock: Stock) -> None:
        assert isinstance(settings.selectivity, Mapping)
        self.settings, self.stock, self.years = settings, stock, stock.years
        self.notes: list[str] = []
        self.observed: dict[Key, Observed] = {}
        self.data = biology_tables(stock)
        # With no mortality at all the plus group would have no equilibrium.
        self.data["natural_mortality"] = np.maximum(self.data["natural_mortality"], 1e-4)
        self.survival = np.exp(-self.data["natural_mortality"].mean(axis=0))
        self.per_recruit = survivorship(self.survival * np.exp(-STARTING_F)).ravel()
        self.fleet, patterns = total_catch(stock), dict[str, Any](settings.selectivity)
        self.blocks = [
            Pattern(
                "catch" if len(patterns) == 1 else f"catch {year}", stock.ages.tolist(), pattern
            )
            for year, pattern in patterns.items()
        ]
        self.block = self._block_of_each_year([int(year) for year in patterns])
        self.fished = np.array([block.reaches for block in self.blocks])[self.block]
        self.samples = [sampling_of(self.fleet, self.fished, settings, stock)]

    def model(self) -> StatedModel:
        settings, stock, catch = self.settings, self.stock, self.samples[0]
        if isinstance(settings.sample_size, Mapping):
            for name in set(settings.sample_size) - {"catch", *stock.index_names, *stock.excluded}:
                raise unknown("name in sample_size", name, ("catch", *stock.index_names))
        if not catch.seen.any():
            raise InputError(
                "the catch is zero or missing in every year, so nothing sets the scale."
            )
        caught = STARTING_F * self.per_recruit * (catch.selectivity_guess(self.per_recruit) + 1e-3)
        landed = max(caught @ self.data["catch_weights"].mean(axis=0), 1e-300)
        recruits = float(catch.total[catch.seen].mean() / landed)
        is_exact = settings.fishing == "exact-catch"
        sources = [
            self._source(self.fleet, catch),
            *(self._index(s, recruits) for s in stock.surveys),
        ]
        self.notes += [note for sample in self.samples for note in sample.notes]
        self.data["block"] = np.eye(len(self.blocks))[self.block]
        mean = mean_biology(self.data, np.arange(len(self.years)))
        spawning = mean["stock_weights"] * mean["maturity"] * (stock.ages > 0)
        spawning *= np.exp(-mean["m_before_spawning"] * stock.natural_mortality.values.mean(axis=0))
        has_prior = "sigma_r" not in settings.fixed
        return StatedModel(
            times=self.years,
            data=self.data,
            observed=self.observed,
            fbar_rows=fbar_rows(settings.fbar_ages, stock),
            pulse=settings.catch_equation == "exploitation",
            fishing_form=settings.fishing,
            composition=str(settings.composition),
            curve_name=settings.recruitment,
            is_penalized=settings.method != "likelihood",
            unfished_per_recruit=float(survivorship(self.survival).ravel() @ spawning),
            sigma_r_prior=settings.sigma_r_prior if has_prior else None,
            recruits=State(positive=True),
            log_fishing=State(int(not is_exact)),
            older=State(len(stock.ages) - 1, positive=True),
            level_before=State(int(is_exact and np.isnan(catch.total).any())),
            past_spawners=State(
                0 if settings.recruitment == "constant" else int(stock.ages[0]), positive=True
            ),
            mean_recruitment=Parameter("mean_recruitment", recruits, remedy=SCALE_REMEDY),
            **self._recruitment(),
            **self._first_year(),
            **self._fishing(),
            blocks=[
                block.stated(
                    catch.selectivity_guess(self.per_recruit, rows),
                    fixed=not catch.size[rows].any(),
                )
                for block, rows in zip(self.blocks, self.data["block"].T > 0, strict=True)
            ],
            sources=sources,
            samples=tuple(self.samples),
            steady_numbers=self.per_recruit,
            notes=tuple(self.notes),
        )

    def _block_of_each_year(self, starts: list[int]) -> Any:
        """A block with parameters but no age samples borrows from the nearest that has some."""
        rows = [mask for _, mask in block_rows(starts, self.stock)]
        anywhere = np.ones(self.stock.maturity.values.shape, dtype=bool)
        sampled = sampling_of(self.fleet, anywhere, self.settings, self.stock).size > 0
        known = [k for k, mask in enumerate(rows) if (sampled & mask).any()]
        block = np.argmax(rows, axis=0)
        for k, pattern in enumerate(self.blocks):
            if known and k not in known and pattern.is_estimated and rows[k].any():
                block[rows[k]] = nearest = min(known, key=lambda other: abs(other - k))
                self.notes.append(
                    f"The selectivity block from {starts[k]} has no age samples: it takes the "
                    f"selectivity of the block from {starts[nearest]}."
                )
        return block

    def _source(self, original: Fleet | Survey, sample: Sampling, **more: Any) -> Source:
        name, rows = sample.name, np.flatnonzero(sample.ages).tolist()
        label, theta = (len(self.samples), name), None
        self.data["weights", name], self.data["sample size", name] = (
            sample.weights[:, rows],
            sample.size,
        )
        self.data["sd", name] = np.ones(len(self.years)) if sample.sd is None else sample.sd
        if more or self.settings.fishing != "exact-catch":
            self.observed[name] = Observed(sample.total[:, None], label, positive=True)
        if original.at_age is not None and len(rows) > 1:
            shares = np.where(sample.used, sample.shares, np.nan)[:, rows]
            self.observed[name, "ages"] = Observed(shares, label, self.stock.ages[rows].tolist())
            if self.settings.composition == "dirichlet-multinomial":
                theta = Parameter(
                    f"theta[{name}]",
                    0.1,
                    fixed=not sample.size.any(),
                    upper=1000.0,
                    edge="upper",
                    remedy=f"{_HOLD}, or use the composition multinomial.",
                    at_upper="These ages vary no more than a multinomial sample of their "
                    "size would.",
                    information=max(float(sample.used.sum()) / 3, 2),
                )
        return Source(name, rows, theta=theta, **more)

    def _index(self, survey: Survey, recruits: float) -> Source:
        name, settings = survey.name, self.settings
        pattern = Pattern(name, self.stock.ages.tolist(), settings.index_selectivity[name])  # type: ignore[arg-type]
        reaches = (
            self.fished
            if pattern.form == "fishery"
            else np.tile(pattern.reaches, (len(self.years), 1))
        )
        if pattern.form == "spawning":
            reaches = reaches & (self.data["maturity"] > 0)
        self.samples.append(sample := sampling_of(survey, reaches, settings, self.stock))
        if not (sample.weights * reaches).any(axis=1).all():
            raise InputError(
                f"index {name} selects no fish of any weight in some years. Check its "
                "index_selectivity, and the weights and maturity of its ages."
            )
        if survey.at_age is None and pattern.form in ("spawning", "flat"):
            kind = "mature fish" if pattern.form == "spawning" else "fish of all ages"
            note = f"Index {name} has no ages: it is taken to measure {kind}."
            self.notes.append(f"{note} index_selectivity changes that.")
        ratios = (sample.total / (sample.weights @ (recruits * self.per_recruit)))[sample.seen]
        start = float(np.exp(np.log(ratios).mean())) if ratios.size else 1.0
        scale: Parameter | float = 1.0
        if sample.sd is None or settings.scale_cvs:
            key, usual = ("sigma_index", 0.4) if sample.sd is None else ("cv_scale", 1.0)
            remedy = "Give this index CVs, or hold this with the setting fixed."
            # One or two values, less their catchability, cannot show their own error.
            scale = _sigma(f"{key}[{name}]", usual, ratios.size, remedy, fixed=ratios.size < 3)
        own = pattern.stated(
            sample.selectivity_guess(self.per_recruit), fixed=not sample.size.any()
        )
        return self._source(
            survey,
            sample,
            timing=survey.timing,
            sees_only_mature=pattern.form == "spawning",
            catchability=Parameter(
                f"catchability[{name}]", start, fixed=not ratios.size, remedy=SCALE_REMEDY
            ),
            error_scale=scale,
            selectivity=None if pattern.form == "fishery" else own,
        )

    def _recruitment(self) -> dict[str, Any]:
        settings, sd = self.settings, self._held_recruitment_sd()
        is_joint = settings.method in ("penalized", "likelihood")
        remedy = (
            "Use the method laplace." if is_joint else "Set sigma_r_prior, or hold it in fixed."
        )
        # The last year's is σ_R, since forecasts carry on from there.
        sigma = _sigma(
            "sigma_r", 0.7 if sd is None else sd[-1], len(self.years), remedy, fixed=sd is not None
        )
        self.data["relative_sigma_r"] = np.ones(len(self.years)) if sd is None else sd / sd[-1]
        found = {"sigma_r": replace(sigma, collapses=is_joint), "steepness": None, "effects": None}
        if settings.recruitment != "constant":
            remedy = f"{_HOLD}, give it a prior, or use constant recruitment."
            scale = Logit(0.2, 1.0 if settings.recruitment == "beverton-holt" else 20.0)
            found["steepness"] = Parameter(
                "steepness", 0.7, scale, edge="upper", remedy=remedy, information=1
            )
        effects, columns = [], []
        for name, values in centred_covariates(settings.covariates, self.years).items():
            if (gaps := self.years[np.isnan(values)]).size:
                self.notes.append(
                    f"Covariate {name} is missing in {spans(gaps)}: its mean is used."
                )
            columns.append(np.nan_to_num(values))
            unit = Linear(2.0 ** -np.round(np.log2(columns[-1].std())))
            effects.append(Parameter(f"effect[{name}]", 0.0, unit, remedy="Remove this covariate."))
        if effects:
            self.data["covariates"], found["effects"] = np.column_stack(columns), Vector(effects)  # type: ignore[assignment]
        return found

    def _held_recruitment_sd(self) -> Array | None:
        """By year, if a CV holds it."""
        if (given := self.settings.recruitment_cv) is None:
            return None
        cv = np.full(len(self.years), 0.0 if given == "file" else given)
        if given == "file":
            with located("the data's defaults.recruitment_cv"):
                blocks = coerce(self.stock.defaults.get("recruitment_cv", {}), Mapping[str, float])
            if not blocks or not all(year.isdecimal() and x > 0 for year, x in blocks.items()):
                raise InputError(
                    "setting recruitment_cv: the data have none in use. Give a number."
                )
            by_year = {int(year): x for year, x in blocks.items()}
            for year, rows in block_rows(sorted(by_year), self.stock):
                cv[rows] = by_year[year]
        return np.asarray(np.sqrt(np.log1p(cv**2)))

    def _first_year(self) -> dict[str, Any]:
        if self.settings.virgin:
            return {"initial_f": 0.0, "sigma_initial": None}
        sampled = self.years[self.samples[0].size > 0]
        too_high = (
            "The first years have far fewer old fish than any steady fishing would leave. Free "
            "them from that equilibrium, by holding sigma_initial at 10 with the setting fixed."
        )
        if sampled.size and sampled[0] > self.years[0] + 2:
            too_high = (
                f"The catch has no ages before {sampled[0]}, so nothing shows how many old fish "
                f"there were in {self.years[0]}, and the fit does without them. Set first_year = "
                f"{sampled[0]}; or, if it was hardly fished before, hold initial_f at 0.01."
            )
        initial_f = Parameter(
            "initial_f",
            STARTING_F,
            # Deviations this wide leave no trace of the equilibrium that they are about.
            fixed=self.settings.fixed.get("sigma_initial", 1.0) > 5,
            upper=5.0,
            edge="lower",
            remedy=f"{_HOLD}, or start from an unfished stock with virgin.",
            at_lower="The first year looks unfished: consider the setting virgin.",
            at_upper=too_high,
        )
        return {
            "initial_f": initial_f,
            "sigma_initial": Parameter("sigma_initial", 1.0, fixed=True),
        }

    def _fishing(self) -> dict[str, Any]:
        years, catch, form = self.years, self.samples[0].total, self.settings.fishing
        past, is_idle = years <= catch_years(self.stock)[-1], catch == 0
        found: dict[str, Any] = {"sigma_f": None, "effort_catchability": None}
        if form == "exact-catch" and (gaps := years[np.isnan(catch) & past]).size:
            raise InputError(
                f"fishing exact-catch needs every year's catch, but {spans(gaps)} has none. "
                "Use random-walk, which estimates it."
            )
        if form != "exact-catch":
            # Maximised jointly with F, this would collapse as sigma_r can.
            is_joint = self.settings.method in ("penalized", "likelihood")
            found["sigma_f"] = _sigma(
                "sigma_f", 0.5 if is_joint else 0.3, len(years), f"{_HOLD}.", fixed=is_joint
            )
        if form == "effort":
            given = self.fleet.annual.column("effort")
            effort = np.where(np.isnan(given) & ~past, given[past][-1], given)
            is_idle |= (effort == 0) & np.isnan(catch)
            if (gaps := years[~(effort > 0) & ~is_idle]).size:
                raise InputError(
                    f"fishing from effort needs an effort above 0 in {spans(gaps)}. Give it in the "
                    "column effort of the catch's annual table."
                )
            self.data["effort"] = np.where(effort > 0, effort, effort[effort > 0].mean())
            start = STARTING_F / float(np.median(given[given > 0]))
            found["effort_catchability"] = Parameter(
                "effort_catchability", start, remedy=SCALE_REMEDY
            )
        self.data |= {"reported_catch": np.nan_to_num(catch), "is_unreported": np.isnan(catch)}
        self.data |= {"is_fished": ~is_idle, "landed_weights": self.samples[0].weights}
        return found


def _sigma(name: str, start: float, count: int, remedy: str, *, fixed: bool = False) -> Parameter:
    item = Parameter(name, float(start), fixed=fixed, lower=LOWEST_SIGMA, upper=10.0, edge="lower")
    return replace(item, remedy=remedy, information=1.5 * max(count, 2))
