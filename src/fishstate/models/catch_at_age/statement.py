"""The model for given settings and a stock, with starting values taken roughly from the data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fishstate.data.editing import Data, catch_years, simulated_name
from fishstate.data.fleets import Fleet, Survey
from fishstate.data.pooling import sum_present
from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.errors import InputError, located, spans, unknown
from fishstate.inference.parameters import Linear, Logit, Parameter
from fishstate.inference.symbolic import Array
from fishstate.modelling.dynamics import Key, Observed, State, Vector
from fishstate.modelling.problem import Problem
from fishstate.modelling.simulation import History
from fishstate.models.biology import survivorship
from fishstate.models.catch_at_age.equations import CatchAtAgeModel, Gear, Source
from fishstate.models.catch_at_age.observations import Sampling, sampling_of
from fishstate.models.catch_at_age.selectivity import Pattern, block_rows, fishery_patterns
from fishstate.models.catch_at_age.settings import CatchAtAge
from fishstate.models.cohorts import cohort_analysis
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
SLACK = 0.01
"""The error of survival with which a model with many random effects has a banded Hessian."""
_HOLD = "Hold it with the setting fixed"


@dataclass(eq=False, kw_only=True)
class StatedModel(CatchAtAgeModel):
    """The model with the data as it sees them: `samples` has the catch, then each index.

    Attributes:
        steady_numbers: Per recruit at each age, under the starting F.
        reported: By fleet, the numbers caught.
    """

    samples: tuple[Sampling, ...]
    steady_numbers: Array
    notes: tuple[str, ...]
    reported: tuple[Array, ...]

    def initial_states(self) -> Array:
        """From a cohort analysis. Each fleet has its share of every F."""
        numbers, fishing = cohort_analysis(
            sum_present(np.array(self.reported), 0), self.data["natural_mortality"]
        )
        caught = np.nansum(self.reported, axis=2) + 1e-3 * np.nansum(self.reported, axis=(1, 2))[
            :, None
        ] / len(numbers)
        levels = np.log(
            (caught / caught.sum(axis=0)).T * fishing[:, self.fbar_rows].mean(axis=1)[:, None]
        )
        spawners = (numbers * self.data["stock_weights"] * self.data["maturity"]).sum(axis=1)
        past = np.repeat(np.log(spawners + 1e-9)[:, None], self.past_spawners.size, axis=1)
        logs, drift = np.log(numbers), np.zeros((len(numbers), self.drift.size))
        states = np.hstack([logs[:, :1], levels, logs[:, 1:], past, drift])
        # The older ages must follow from the younger, as the equations have it.
        problem = Problem(self)
        held = problem.at_start.values(states, "recruits", "log_fishing", "older", "level")
        held |= {"older": held["older"][:1], "drift": drift}
        history = History(
            problem,
            problem.parameters.start,
            held,
            np.random.default_rng(0),
            len(states),
            observes=False,
        )
        for name in problem.states.keys() & {"older", "past_spawners"}:
            states[:, problem.columns[name]] = np.log(history[name])
        return states

    def simulated(self, data: Data, history: History) -> Data:
        """Each source gets its total, and numbers at age that add up to it, with the same gaps."""
        assert isinstance(data, Stock)
        fleets = data.catch if len(self.gears) > 1 else (total_catch(data),)
        sources: list[Any] = [*fleets, *data.surveys]
        for k, (sample, source) in enumerate(zip(self.samples, self.sources, strict=True)):
            amounts, key = np.zeros(sample.weights.shape), (source.name, "ages")
            amounts[:, source.rows] = history["value", key] if key in self.observed else 1.0
            if source.name in self.observed:
                totals = history["value", source.name][:, 0]
            elif source.is_by_age:
                amounts *= sample.used | ~sample.used.any(axis=1, keepdims=True)
                totals = (amounts * sample.weights).sum(axis=1) * (sample.total != 0)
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
            data,
            catch=tuple(sources[: len(fleets)]),
            surveys=tuple(sources[len(fleets) :]),
            name=simulated_name(data),
        )


def state_model(settings: CatchAtAge, stock: Stock) -> StatedModel:
    return _Builder(settings, stock).model()


class _Builder:
    """A parameter that no observation bears on is fixed."""

    def __init__(self, settings: CatchAtAge, stock: Stock) -> None:
        self.settings, self.stock, self.years = settings, stock, stock.years
        self.notes: list[str] = []
        self.observed: dict[Key, Observed] = {}
        self.data = biology_tables(stock)
        # With no mortality at all the plus group would have no equilibrium.
        self.data["natural_mortality"] = np.maximum(self.data["natural_mortality"], 1e-4)
        self.survival = np.exp(-self.data["natural_mortality"].mean(axis=0))
        self.per_recruit = survivorship(self.survival * np.exp(-STARTING_F)).ravel()
        self.fleets = stock.catch if settings.separate_fleets else (total_catch(stock),)
        self.fished = np.zeros(stock.maturity.values.shape, dtype=bool)
        self.samples: list[Sampling] = []
        self.drifts = 0
        self.gears = [self._gear(fleet) for fleet in self.fleets]

    def model(self) -> StatedModel:
        settings, stock = self.settings, self.stock
        catch = self.samples[0]
        if len(self.fleets) > 1:
            catch = sampling_of(total_catch(stock), self.fished, settings, stock)
        if isinstance(settings.sample_size, Mapping):
            known = [*(gear.name for gear in self.gears), *stock.index_names]
            for name in set(settings.sample_size) - {*known, *stock.excluded}:
                raise unknown("name in sample_size", name, known)
        if not catch.seen.any():
            raise InputError(
                "the catch is zero or missing in every year, so nothing sets the scale."
            )
        caught = STARTING_F * self.per_recruit * (catch.selectivity_guess(self.per_recruit) + 1e-3)
        landed = max(caught @ self.data["catch_weights"].mean(axis=0), 1e-300)
        recruits = float(catch.total[catch.seen].mean() / landed)
        is_exact = settings.fishing == "exact-catch"
        sources = [
            *(
                self._source(fleet, self.samples[k], 1, gear=k)
                for k, fleet in enumerate(self.fleets)
            ),
            *(self._index(s, recruits) for s in stock.surveys),
        ]
        for sample, source in zip(self.samples, sources, strict=True):
            self.notes += [x for x in sample.notes if not (source.is_by_age and "no CVs" in x)]
        mean = mean_biology(self.data, np.arange(len(self.years)))
        spawning = mean["stock_weights"] * mean["maturity"] * (stock.ages > 0)
        spawning *= np.exp(-mean["m_before_spawning"] * stock.natural_mortality.values.mean(axis=0))
        has_prior = "sigma_r" not in settings.fixed
        remedy = "Selectivity shows no drift. Turn selectivity_drift off."
        stated = StatedModel(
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
            log_fishing=State(len(self.fleets) * (not is_exact)),
            older=State(len(stock.ages) - 1, positive=True),
            level_before=State(int(is_exact and np.isnan(catch.total).any())),
            past_spawners=State(
                0 if settings.recruitment == "constant" else int(stock.ages[0]), positive=True
            ),
            mean_recruitment=Parameter("mean_recruitment", recruits, remedy=SCALE_REMEDY),
            **self._recruitment(),
            **self._first_year(),
            **self._fishing(),
            drift=State(self.drifts),
            sigma_drift=_sigma("sigma_drift", 0.1, len(self.years), remedy)
            if self.drifts
            else None,
            gears=self.gears,
            reported=tuple(fleet.at_age.values for fleet in self.fleets),
            sources=sources,
            samples=tuple(self.samples),
            steady_numbers=self.per_recruit,
            notes=tuple(self.notes),
        )
        stated.slack = SLACK * (self.drifts > 0 or len(self.fleets) > 1)
        return stated

    def _gear(self, fleet: Fleet) -> Gear:
        settings, stock = self.settings, self.stock
        name = fleet.name if settings.separate_fleets else "catch"
        if name in stock.index_names:
            raise InputError(f"a fleet and an index are both called {name}. Rename one.")
        patterns = fishery_patterns(
            settings, replace(stock, catch=(fleet,)) if len(self.fleets) > 1 else stock
        )
        blocks = [
            Pattern(name if len(patterns) == 1 else f"{name} {year}", stock.ages.tolist(), pattern)
            for year, pattern in patterns.items()
        ]
        block = self._block_of_each_year(fleet, blocks, [int(year) for year in patterns])
        reaches = np.array([pattern.reaches for pattern in blocks])[block]
        self.fished |= reaches
        self.samples.append(sample := sampling_of(fleet, reaches, settings, stock))
        self.data["block", name] = used = np.eye(len(blocks))[block]
        stated = [
            pattern.stated(
                sample.selectivity_guess(self.per_recruit, rows), fixed=not sample.size[rows].any()
            )
            for pattern, rows in zip(blocks, used.T > 0, strict=True)
        ]
        if not settings.selectivity_drift:
            return Gear(name, stated, None)
        rows = [self.drifts + group for group in blocks[-1].groups]
        self.drifts = rows[-1] + 1
        return Gear(name, stated, rows)

    def _block_of_each_year(self, fleet: Fleet, blocks: list[Pattern], starts: list[int]) -> Any:
        """A block with parameters but no age samples borrows from the nearest that has some."""
        rows = [mask for _, mask in block_rows(starts, self.stock)]
        anywhere = np.ones(self.stock.maturity.values.shape, dtype=bool)
        sampled = sampling_of(fleet, anywhere, self.settings, self.stock).size > 0
        known = [k for k, mask in enumerate(rows) if (sampled & mask).any()]
        block = np.argmax(rows, axis=0)
        for k, pattern in enumerate(blocks):
            if known and k not in known and pattern.is_estimated and rows[k].any():
                block[rows[k]] = nearest = min(known, key=lambda other: abs(other - k))
                self.notes.append(
                    f"The selectivity block from {starts[k]} has no age samples: it takes the "
                    f"selectivity of the block from {starts[nearest]}."
                )
        return block

    def _source(
        self, original: Fleet | Survey, sample: Sampling, number: int, **more: Any
    ) -> Source:
        name, rows = sample.name, np.flatnonzero(sample.ages).tolist()
        label, theta = (number, name), None
        self.data["weights", name], self.data["sample size", name] = (
            sample.weights[:, rows],
            sample.size,
        )
        self.data["sd", name] = np.ones(len(self.years)) if sample.sd is None else sample.sd
        is_by_age = self._is_by_age(original, sample)
        if not is_by_age and (number > 1 or self.settings.fishing != "exact-catch"):
            self.observed[name] = Observed(sample.total[:, None], label, positive=True)
        if original.at_age is not None and len(rows) > 1:
            shares = np.where(sample.used, sample.shares, np.nan)[:, rows]
            if is_by_age:
                shares = shares * np.nansum(
                    original.at_age.on(self.years, self.stock.ages) * sample.used,
                    axis=1,
                    keepdims=True,
                )
            is_log = self.settings.composition == "logistic-normal"
            self.observed[name, "ages"] = Observed(
                shares, label, self.stock.ages[rows].tolist(), positive=is_log
            )
            more |= (
                self._log_errors(sample, shares, is_independent=is_by_age and number == 1)
                if is_log
                else {}
            )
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
        return Source(name, rows, theta=theta, is_by_age=is_by_age, **more)

    def _is_by_age(self, original: Fleet | Survey, sample: Sampling) -> bool:
        """Whether it is fitted as numbers at age, having no totals or CVs of its own."""
        settings = self.settings
        has_cv = isinstance(original, Fleet) and (
            settings.catch_cv or settings.fishing == "exact-catch"
        )
        is_bare = np.isnan(original.annual.on(self.years, ["total", "cv"])).all()
        is_aged = original.at_age is not None and sample.ages.sum() > 1
        is_free = not has_cv and f"sigma_index[{sample.name}]" not in settings._named()
        return bool(settings.composition == "logistic-normal" and is_bare and is_aged and is_free)

    def _log_errors(
        self, sample: Sampling, shares: Array, *, is_independent: bool
    ) -> dict[str, Parameter | None]:
        """Sample sizes, where they are given, weigh the years against each other.

        Correlated errors in numbers caught would let a year's whole catch be far out, although
        that is what is known best. So those are independent, unless the user names a correlation.
        """
        name, sizes, count = sample.name, sample.size, int((shares > 0).sum())
        usual = sizes[sizes > 0].mean() if sizes.any() else 1.0
        self.data["age sd", name] = np.sqrt(usual / np.where(sizes > 0, sizes, usual))
        if zeros := int((shares == 0).sum()):
            self.notes.append(f"Zeros among the ages of {name} are taken as missing: {zeros}.")
        # Ratios hardly tell a high correlation from a small sd, so it has a weak prior.
        correlation = Parameter(
            f"age_correlation[{name}]",
            0.3,
            Logit(-1, 1),
            not count,
            prior=(0.3, 1.0),
            edge="both",
            information=2 + count / 20,
        )
        sd = _sigma(f"sigma_ages[{name}]", 0.4, count // 2, f"{_HOLD}.", fixed=not count)
        is_linked = shares.shape[1] > 2 and (
            not is_independent or correlation.name in self.settings._named()
        )
        return {"age_sd": sd, "age_correlation": correlation if is_linked else None}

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
        if (sample.sd is None or settings.scale_cvs) and not self._is_by_age(survey, sample):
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
            len(self.samples) - len(self.fleets) + 1,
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
            prior=(STARTING_F, 1.5)
            if self.drifts
            else None,  # a drifting selectivity can stand in for it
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
            given = self.fleets[0].annual.column("effort")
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
        if len(self.fleets) > 1:  # a fleet takes nothing before its first year
            totals = np.column_stack([sample.total for sample in self.samples[: len(self.fleets)]])
            is_idle = (totals == 0) | (np.isfinite(totals).cumsum(axis=0) == 0) & np.isfinite(
                totals
            ).any(axis=1, keepdims=True)
            names = [f"sigma_f[{gear.name}]" for gear in self.gears]
            found["sigma_f"] = Vector([replace(found["sigma_f"], name=name) for name in names])
        self.data |= {"is_fished": ~is_idle, "landed_weights": self.samples[0].weights}
        return found


def _sigma(name: str, start: float, count: int, remedy: str, *, fixed: bool = False) -> Parameter:
    item = Parameter(name, float(start), fixed=fixed, lower=LOWEST_SIGMA, upper=10.0, edge="lower")
    return replace(item, remedy=remedy, information=1.5 * max(count, 2))
