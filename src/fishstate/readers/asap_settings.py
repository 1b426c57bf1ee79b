"""The settings in an ASAP3 file: those that models take as defaults, and those that they do not."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fishstate.data.fleets import Survey
from fishstate.data.remarks import Remarks
from fishstate.data.table import Array
from fishstate.errors import InputError
from fishstate.readers.asap_file import AsapFile, log_sd, weighted_cv

_BY_AGE, _LOGISTIC, _DOUBLE_LOGISTIC = 1, 2, 3
_ROWS = {_BY_AGE: slice(-6), _LOGISTIC: slice(-6, -4), _DOUBLE_LOGISTIC: slice(-4, None)}
"""By type of selectivity, its rows in a block. Their columns are value, phase, lambda and CV."""


class AsapSettings:
    """Turns the file's settings into a stock's defaults, with a remark on those not used."""

    def __init__(self, file: AsapFile, remarks: Remarks) -> None:
        self.file, self.remarks = file, remarks
        self.ages = np.arange(1, file["maturity"].shape[1] + 1)
        self.in_use = np.flatnonzero(file["index options"][9] > 0).tolist()
        self.has_priors = False
        """Whether a selectivity that is estimated has a penalty on it."""

    def defaults(self, surveys: list[Survey]) -> dict[str, Any]:
        """The stock's ``defaults``. Every other setting that is in use gets a remark."""
        file, pairs = self.file, list(zip(self.in_use, surveys, strict=True))
        defaults = {
            "fbar_ages": sorted(file["the ages of mean F"].tolist()),
            "selectivity": self._fleet_selectivity(),
            "index_selectivity": {s.name: self._index_selectivity(k, s) for k, s in pairs},
            "catchability": {s.name: known for k, s in pairs if (known := self._catchability(k))},
            "recruitment_cv": self._recruitment_cv(),
        }
        if unused := list(self._not_taken()):
            self.remarks.add(
                f"These settings of the file are not used, so ASAP's answer may differ: "
                f"{'; '.join(unused)}.",
                warn=True,
            )
        if file["projection options"][0] > 0 or file["MCMC and export options"][0] > 0:
            self.remarks.add("The file's projections and MCMC are not run: see advise and bayes.")
        return {key: value for key, value in defaults.items() if value}

    def fleet_ages(self, k: int) -> NDArray[np.bool_]:
        """Whether each age is in a fleet's samples."""
        first, last = self.file["fleet ages"].reshape(2, -1)[:, k]
        if first > last:
            raise InputError(f"fleet {k + 1} starts at age {first}, after its end age. Swap them.")
        return np.asarray((self.ages >= first) & (self.ages <= last))

    def _catchability(self, k: int) -> list[float] | None:
        """The median and log sd of the prior on index `k`'s catchability, or None if it has none.

        An sd of 0 holds the catchability at that median.
        """
        value, (weight, cv) = self.file["initial catchability"][k], self._penalty("catchability")
        is_held = self.file["the phase of catchability"] <= 0
        if not (is_held or weight[k] > 0):
            return None
        if not value > 0:
            raise InputError(f"index {k + 1}: its catchability is {value:g}, but must be above 0.")
        return [float(value), 0.0 if is_held else float(log_sd(cv[k], weight[k]))]

    def _recruitment_cv(self) -> dict[str, float]:
        weight = float(self.file["the lambda of recruitment"])
        cv = weighted_cv(self.file["recruitment CVs"], weight)
        if not (weight > 0 and np.isfinite(cv).all()):
            return {}
        # Like the blocks of selectivity, each is listed by the first year that has it.
        return {str(self.file.years[k]): float(cv[k]) for k in _starts(cv[None])}

    def _penalty(self, subject: str) -> Array:
        return np.asarray(self.file[f"the penalty on {subject}"])

    def _not_taken(self) -> Iterator[str]:
        """In words, each setting that is in use in the file and that no model here follows."""
        file = self.file
        if self.has_priors:
            yield "its priors on selectivity"
        if file["the phase of changes in catchability"] > 0:
            yield "its drift in catchability"
        held = ("first-year F", "changes in F", "recruitment", "first-year numbers")
        for subject in (*held, "the stock-recruit scale"):
            if file[f"the phase of {subject}"] <= 0:
                yield f"its holding of {subject} at the initial guess"
            elif subject != "recruitment" and (self._penalty(subject)[0] > 0).any():
                yield f"its penalty on {subject}"
        is_flat = file["the phase of steepness"] <= 0 and file["initial steepness"] >= 0.99
        if file["the lambda of recruitment"] > 0 and not is_flat:
            yield "its Beverton-Holt curve (see the setting recruitment)"
        if file["the maximum F"] < 2:
            yield f"its maximum F of {file['the maximum F']:g}"
        if file["the weighting of mean F"] != 1:
            yield "its weighting of mean F by numbers or biomass"
        is_released = (file["proportions released"] > 0).any(axis=(1, 2))
        has_discards = (file["discards"][..., -1] > 0).any(axis=1)
        if (is_released & (file["release mortality"] > 0) & ~has_discards).any():
            yield "its deaths of released fish, for which it has no discards (add them)"
        if (is_released & (file["release mortality"] < 1) & has_discards).any():
            yield "its survival of released fish (selectivity here is that of those that die)"

    def _fleet_selectivity(self) -> dict[str, Any]:
        """The pattern of each block by its first year. Summed fleets change when any does."""
        years = self.file.years
        blocks = self.file["selectivity blocks"].reshape(-1, len(years))
        starts = _starts(blocks)
        if len(blocks) > 1:
            self.remarks.add("The fleets' own selectivities give way to one by age for their sum.")
            return {str(years[k]): "by-age" for k in starts}
        if len(set(blocks[0])) < len(starts):
            self.remarks.add("A selectivity block comes back later: each spell is its own block.")
        forms, rows = self.file["fleet selectivity types"], self.file["fleet selectivity"]
        everywhere = np.ones(len(self.ages), dtype=bool)
        return {
            str(years[k]): self._pattern(
                f"selectivity block {b}", forms[b - 1], rows[b - 1], everywhere, self.fleet_ages(0)
            )
            for k, b in zip(starts, blocks[0, starts], strict=True)
        }

    def _index_selectivity(self, k: int, survey: Survey) -> Any:
        link, form, first, last = self.file["index options"][4:8, k]
        seen, is_aged = (self.ages >= first) & (self.ages <= last), survey.at_age is not None
        if link > 0 and len(self.file["catch"]) == 1 and (is_aged or seen.all()):
            return "fishery"
        if link > 0 and first < last:
            text = f"{survey.name}: its link to one fleet's selectivity is not kept."
            self.remarks.add(text, warn=not is_aged)
        if link > 0 or first == last:
            return "by-age" if is_aged else seen.astype(float).tolist()
        place, rows = f"index {k + 1} ({survey.name})", self.file["index selectivity"][k]
        return self._pattern(place, form, rows, seen, seen & is_aged)

    def _pattern(
        self,
        place: str,
        form: float,
        rows: Array,
        reached: NDArray[np.bool_],
        sampled: NDArray[np.bool_],
    ) -> Any:
        """A selectivity as the catch-at-age model takes it, 0 at ages that are not `reached`.

        Only ages that are `sampled` can be estimated. With none, it is held as given.
        """
        if form not in _ROWS:
            raise InputError(f"{place}: its selectivity type is {form:g}, but must be 1, 2 or 3.")
        values, phases, weights, _ = rows[_ROWS[int(form)]].T
        free = (phases > 0) & sampled.any()
        self.has_priors |= bool((free & (weights > 0)).any())
        if (phases > 0).any() and not sampled.any():
            text = f"In {place}, which has no ages, selectivity is held at its starting values."
            self.remarks.add(text, warn=True)
        if form != _BY_AGE:
            if free.any() and form != _LOGISTIC:
                self.remarks.add(f"In {place}, selectivity by age replaces the double logistic.")
            elif free.any() and not free.all():
                text = f"In {place}, both logistic parameters are estimated, though one is held."
                self.remarks.add(f"{text} Hold it with the setting fixed.", warn=True)
            if free.any():
                return "logistic" if form == _LOGISTIC else "by-age"
            curves = 1 / (1 + np.exp((values[::2, None] - self.ages) / values[1::2, None]))
            values = curves[0] * (1 - curves[1:]).prod(axis=0)
            values, free = values / values.max(), np.zeros_like(reached)
        is_past_samples = free & reached & ~sampled & (sampled.cumsum() > 0)
        values, free = np.where(reached, values, 0.0), free & sampled
        if not (values[~free] >= 0).all() or not (free.any() or values.any()):
            raise InputError(f"{place}: its fixed selectivity is negative, missing or all zero.")
        pattern: list[str | float] = []
        for is_old, is_free, value in zip(is_past_samples, free, values, strict=True):
            if is_old:
                pattern.append("same")
            elif is_free:
                pattern.append("free")
            else:
                pattern.append(float(value))
        return pattern


def _starts(series: Array) -> list[int]:
    """The first position, and each at which any row changes."""
    return [0, *(np.flatnonzero(np.diff(series).any(axis=0)) + 1).tolist()]
