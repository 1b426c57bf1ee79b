"""The catch fleets and the indices as the model states them: selectivity, totals and ages."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.data.fleets import Fleet, Survey
from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.errors import InputError, unknown
from fishstate.inference.parameters import Parameter
from fishstate.inference.symbolic import Array
from fishstate.modelling.dynamics import Key, Observed, Vector
from fishstate.models.catch_at_age.equations import Gear, Source
from fishstate.models.catch_at_age.observations import Sampling, sampling_of
from fishstate.models.catch_at_age.parameters import HOLD, SCALE_REMEDY, sigma_parameter
from fishstate.models.catch_at_age.selectivity import Pattern, block_rows, fishery_patterns
from fishstate.models.catch_at_age.settings import CatchAtAge
from fishstate.models.fish import density
from fishstate.models.fish.correlations import age_correlation, year_share


class Sources:
    """Builds the model's gears and sources. A parameter that no observation informs is fixed.

    Attributes:
        data, observed, notes: The model's attributes of these names, which this adds to.
        per_recruit: The numbers at age of a steady stock, for starting values.
        fished: By year and age, whether any fleet selects it.
        samples: The data of each fleet, and after `stated` those of each index too.
        drifts: How many random walks the fleets' selectivities take.
    """

    def __init__(
        self, settings: CatchAtAge, stock: Stock, data: dict[Key, Any], per_recruit: Array
    ) -> None:
        self.settings, self.stock, self.years = settings, stock, stock.years
        self.data, self.per_recruit = data, per_recruit
        self.notes: list[str] = []
        self.observed: dict[Key, Observed] = {}
        self.fleets = stock.catch if settings.separate_fleets else (total_catch(stock),)
        self.fished = np.zeros(stock.maturity.values.shape, dtype=bool)
        self.samples: list[Sampling] = []
        self.drifts = 0
        self.gears = [self._gear(fleet) for fleet in self.fleets]
        density.require_surveys(settings.catchability_powers, stock)
        if isinstance(settings.sample_size, Mapping):
            known = [*(gear.name for gear in self.gears), *stock.index_names]
            if unknown_names := set(settings.sample_size) - {*known, *stock.excluded}:
                raise unknown("name in sample_size", min(unknown_names), known)

    def whole_catch(self) -> Sampling:
        """The data of all the catch fleets together."""
        if len(self.fleets) == 1:
            return self.samples[0]
        return sampling_of(total_catch(self.stock), self.fished, self.settings, self.stock)

    def stated(self, recruits: float) -> list[Source]:
        """Each fleet's catch and then each index, whose catchability suits so many `recruits`."""
        sources = [
            self._source(fleet, self.samples[k], 1, gear=k) for k, fleet in enumerate(self.fleets)
        ]
        sources += [self._index(survey, recruits) for survey in self.stock.surveys]
        for sample, source in zip(self.samples, sources, strict=True):
            self.notes += [x for x in sample.notes if not (source.is_by_age and "no CVs" in x)]
        return sources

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
        sample = sampling_of(fleet, reaches, settings, stock)
        self.samples.append(sample)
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
        """By year, the place of the block of selectivity that it uses.

        A block with parameters but no age samples borrows from the nearest that has some.
        """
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
        """Add a source's total and its ages to what is observed, and build the `Source`.

        `number` is its number in the tables, which is 1 for a catch. `more` has further attributes.
        """
        name, rows = sample.name, np.flatnonzero(sample.ages).tolist()
        label, theta = (number, name), None
        self.data["weights", name] = sample.weights[:, rows]
        self.data["sample size", name] = sample.size
        self.data["sd", name] = np.ones(len(self.years)) if sample.sd is None else sample.sd
        is_by_age = self._is_by_age(original, sample)
        if not is_by_age and (number > 1 or self.settings.fishing != "exact-catch"):
            self.observed[name] = Observed(sample.total[:, None], label, positive=True)
        if original.at_age is not None and len(rows) > 1:
            shares = np.where(sample.used, sample.shares, np.nan)[:, rows]
            if is_by_age:
                numbers = original.at_age.on(self.years, self.stock.ages) * sample.used
                shares = shares * np.nansum(numbers, axis=1, keepdims=True)
            is_log = self.settings.composition == "logistic-normal"
            self.observed[name, "ages"] = Observed(
                shares, label, self.stock.ages[rows].tolist(), positive=is_log
            )
            is_catch = isinstance(original, Fleet)
            if is_log:
                more |= self._log_errors(sample, shares, is_independent=is_by_age and is_catch)
            if is_by_age and not is_catch and self.settings.year_effects:
                more["year_share"] = year_share(name, int(((shares > 0).sum(axis=1) > 1).sum()))
            if self.settings.composition == "dirichlet-multinomial":
                theta = Parameter(
                    f"theta[{name}]",
                    0.1,
                    fixed=not sample.size.any(),
                    upper=1000.0,
                    edge="upper",
                    remedy=f"{HOLD}, or use the composition multinomial.",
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
        has_no_totals = np.isnan(original.annual.on(self.years, ["total", "cv"])).all()
        is_aged = original.at_age is not None and sample.ages.sum() > 1
        is_free = not has_cv and f"sigma_index[{sample.name}]" not in settings._named()
        return bool(
            settings.composition == "logistic-normal" and has_no_totals and is_aged and is_free
        )

    def _log_errors(
        self, sample: Sampling, shares: Array, *, is_independent: bool
    ) -> dict[str, Parameter | None]:
        """The sd and correlation of a source's log errors at age.

        Sample sizes, where they are given, weigh the years against each other.

        Correlated errors in numbers caught would let a year's whole catch be far out, although
        that is what is known best. So those are independent, unless the user names a correlation.
        """
        name, sizes, count = sample.name, sample.size, int((shares > 0).sum())
        usual = sizes[sizes > 0].mean() if sizes.any() else 1.0
        self.data["age sd", name] = np.sqrt(usual / np.where(sizes > 0, sizes, usual))
        if zeros := int((shares == 0).sum()):
            self.notes.append(f"Zeros among the ages of {name} are taken as missing: {zeros}.")
        correlation = age_correlation(name, count)
        sd = sigma_parameter(f"sigma_ages[{name}]", 0.4, count // 2, f"{HOLD}.", fixed=not count)
        is_correlated = shares.shape[1] > 2 and (
            not is_independent or correlation.name in self.settings._named()
        )
        return {"age_sd": sd, "age_correlation": correlation if is_correlated else None}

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
        sample = sampling_of(survey, reaches, settings, self.stock)
        self.samples.append(sample)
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
            scale = sigma_parameter(
                f"{key}[{name}]", usual, ratios.size, remedy, fixed=ratios.size < 3
            )
        selectivity = pattern.stated(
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
            power=self._power(survey, sample),
            has_ages=survey.at_age is not None,
            selectivity=None if pattern.form == "fishery" else selectivity,
        )

    def _power(self, survey: Survey, sample: Sampling) -> Vector | None:
        """β at each of the stock's ages, or a single one for an index that has no ages."""
        if not (words := self.settings.catchability_powers.get(survey.name)):
            return None
        if survey.at_age is None:
            index = sample.total[:, None]
            self.data["typical index", survey.name] = density.typical_logs(index)
            return density.catchability_powers(survey.name, words, None, index)
        # Numbers at age in the unit of the total, whatever that of the composition.
        weighed = (sample.shares * sample.weights).sum(axis=1)
        index = sample.shares * (sample.total / np.where(weighed > 0, weighed, np.nan))[:, None]
        self.data["typical index", survey.name] = density.typical_logs(index)
        ages = self.stock.ages[sample.ages].tolist()
        powers = density.catchability_powers(survey.name, words, ages, index[:, sample.ages])
        by_age = dict(zip(ages, powers.entries if powers else (), strict=True))
        return Vector([by_age.get(age, 1.0) for age in self.stock.ages.tolist()])
