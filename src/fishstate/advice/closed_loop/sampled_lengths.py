"""Mean lengths in the catch of an operating model with ages, from a growth curve.

A fish caught at age a has a normal length, with the mean L∞ (1 − exp(−k (a + ½ − t0))) and a
constant CV. The fishery selects by age, so it does not favour the faster growers of an age.
"""

import numpy as np
from scipy.special import ndtr

from fishstate.advice.closed_loop.operating import OperatingModel
from fishstate.advice.closed_loop.settings import EvaluationSettings
from fishstate.inference.symbolic import Array
from fishstate.length_analysis.indicators import length_at_capture, mean_length, reference_length
from fishstate.modelling.dynamics import Step
from fishstate.modelling.problem import by_time

_CLASSES = 75
"""From 0 to one and a half times L∞."""


class SampledLengths:
    """The mean length in each year's sample of the catch, relative to LF=M.

    Lc and LF=M are fixed by the last five years of the fit's estimates.

    Attributes:
        ratios: By year and draw, f = Lmean / LF=M, as a sample shows it.
    """

    def __init__(self, truth: OperatingModel, settings: EvaluationSettings) -> None:
        assert settings.asymptotic_length and settings.growth_k
        self._truth, self._size = truth, settings.length_sample_size
        ages = truth.fit.data.ages[:, None]  # type: ignore[union-attr]
        growing = np.maximum(ages + 0.5 - settings.growth_t0, 0.01)
        means = settings.asymptotic_length * -np.expm1(-settings.growth_k * growing)
        edges = np.linspace(0, 1.5 * settings.asymptotic_length, _CLASSES + 1)
        self._lengths = (edges[1:] + edges[:-1]) / 2
        self._key = np.diff(ndtr((edges - means) / (settings.growth_cv * means)), axis=1)
        self._noise = truth.streams.normal("lengths", settings.years + 1)
        past = {
            year: self._numbers(step)
            for year, step in truth.history.items()
            if year < truth.start.year
        }
        past = {year: numbers for year, numbers in past.items() if numbers[0].sum() > 0}
        pooled = sum(past[year][0] for year in sorted(past)[-5:])
        self._capture = float(length_at_capture(self._lengths, np.asarray(pooled)))
        self._reference = reference_length(
            settings.asymptotic_length, settings.m_over_k, self._capture
        )
        self.ratios = {
            year: self._mean(numbers) / self._reference for year, numbers in past.items()
        }

    def add(self, year: int, now: Step) -> None:
        """The mean of a sample has the error sd / √n, of the n fish in it from Lc up."""
        numbers = self._numbers(now)
        counted, mean = numbers * (self._lengths >= self._capture), self._mean(numbers)
        variance = (counted * (self._lengths - mean[:, None]) ** 2).sum(axis=1) / counted.sum(
            axis=1
        )
        count = np.maximum(self._size * counted.sum(axis=1) / numbers.sum(axis=1), 1)
        seen = mean + np.sqrt(variance / count) * self._noise[year - self._truth.start.year]
        # With no catch there are no lengths, and the last ones stand.
        self.ratios[year] = np.where(
            np.isnan(seen), self.ratios[max(self.ratios)], seen / self._reference
        )

    def _numbers(self, now: Step) -> Array:
        """The numbers caught, by draw and length class."""
        return np.asarray(
            np.maximum(by_time(now.caught, 1, self._truth.streams.draws)[:, 0], 0) @ self._key
        )

    def _mean(self, numbers: Array) -> Array:
        return mean_length(self._lengths, numbers, self._capture)
