"""One group's intensities, from its counts: pool, estimate ζ and its trend, then the posterior."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import convolve1d, median_filter

from fishstate.data.counts import Counts
from fishstate.data.table import Array
from fishstate.errors import InputError
from fishstate.indices.recoveries import hierarchical, pooling, posterior
from fishstate.indices.recoveries.settings import RecoverySettings

_ZERO_COUNT_LIMIT = -np.log(1 - posterior.LEVEL)
"""The expected count at which a count of zero has a chance of 5%."""


@dataclass(frozen=True)
class Smoothed:
    """One group's estimates. Arrays are (regions, periods) unless it is said otherwise.

    Attributes:
        window_count, window_exposure: The pooled count n and exposure A.
        windows: By region, the periods pooled.
        zeta_raw, zeta_trend, zeta: By period, the estimate of ζ, its trend, and the ζ used.
        estimates: (3, regions, periods): the posterior mode of λ, and its lower and upper limits.
        mean: The posterior mean of λ, at the raw ζ.
        scales: By region, what ζ is multiplied by in its prior.
    """

    count: Array
    exposure: Array
    window_count: Array
    window_exposure: Array
    windows: Array
    zeta_raw: Array
    zeta_trend: Array
    zeta: Array
    estimates: Array
    mean: Array
    scales: Array


def smooth(
    count: Array, exposure: Array, region: NDArray[np.intp], data: Counts, how: RecoverySettings
) -> Smoothed:
    """Smooth (series, periods) values. `region` numbers each series' region from 0."""
    times = data.times

    def by_region(values: Array) -> Array:
        total = np.zeros((region.max() + 1, len(times)))
        np.add.at(total, region, np.nan_to_num(values))
        return total

    region_count, region_exposure = by_region(count), by_region(exposure)
    if how.method == "yee":
        windows = np.full(len(region_count), float(how.window or 3))
        n, a = map(by_region, pooling.thesis_window(count, exposure, int(windows[0])))
    else:
        if how.window is None:
            windows = pooling.choose_windows(
                pooling.cross_validation(region_count, region_exposure, times)
            )
        else:
            windows = np.full(len(region_count), float(how.window))
        n, a = pooling.kernel_window(region_count, region_exposure, times, windows)
    borrows = how.borrow_strength and how.method == "kernel"
    scales = (
        _region_scales(region_count, region_exposure)
        if borrows
        else np.ones((len(region_count), 1))
    )
    trend = raw = posterior.fit_zeta(n, a * scales)
    if how.zeta_smoother == "seasonal":
        trend = seasonal_trend(
            raw, np.array(data.calendar, dtype=int).reshape(-1, 2), how.zeta_power
        )
    if how.zeta_smoother == "robust":
        # The thesis runs on across the join of two seasons; the kernel keeps to real time.
        joins: list[int] = []
        if how.method == "kernel":
            joins = (np.flatnonzero(np.diff(times) > 1.5) + 1).tolist()
        trend = np.concatenate([robust_trend(z, how.zeta_power) for z in np.split(raw, joins)])
    if how.method == "yee":
        zeta, estimates = trend, posterior.intensities(n, a, trend)
    else:
        zeta, estimates = _cautious_intensities(n, a, trend, scales if borrows else None)
    if how.zeta_uncertainty:  # in the unit of a region's scale, its prior median is ζ itself
        lower, upper = scales * hierarchical.limits(n, a * scales, raw, zeta)
        estimates[1], estimates[2] = (
            np.minimum(estimates[1], lower),
            np.maximum(estimates[2], upper),
        )
    if how.method == "kernel":
        _span_gaps(estimates, region_exposure > 0, times)
    region_count[region_exposure == 0] = np.nan
    mean = scales * posterior.means(n, a * scales, raw)
    return Smoothed(
        region_count,
        region_exposure,
        n,
        a,
        windows,
        raw,
        trend,
        zeta,
        estimates,
        mean,
        scales[:, 0],
    )


def _region_scales(count: Array, exposure: Array) -> Array:
    """Each region's recoveries over those that its exposure would give at the periods' rates.

        scale = (sum of counts + 1) / (sum of exposure × rate + 1)

    A period's rate is that of all regions together. The recovery that is added to both makes a
    region that was little sampled count as an average one.
    """
    rates = count.sum(axis=0) / np.maximum(exposure.sum(axis=0), 1e-300)
    return np.asarray((count.sum(axis=1) + 1) / (exposure @ rates + 1))[:, None]


def seasonal_trend(zeta: Array, calendar: NDArray[np.int64], power: float) -> Array:
    """ζ to a `power` as a trend over the years plus a season, each by medians in turn.

        ζ(t) ^ power ≈ trend(t) + season(period of t)

    `calendar` has the year and the period within it of each ζ.
    """
    known = ~np.isnan(zeta)
    if not calendar.size or len(set(calendar[known, 0])) < 3:
        raise InputError(
            "zeta_smoother seasonal needs three years or more: RMIS records, or counts with a "
            "column year. Use robust."
        )
    values, periods = zeta[known] ** power, np.unique(calendar[known, 1], return_inverse=True)[1]
    season, length = np.zeros(len(values)), periods.max() + 1
    odd_length = length if length % 2 else length + 1
    for _ in range(5):
        trend = median_filter(values - season, size=odd_length, mode="reflect")
        medians = [np.median((values - trend)[periods == k]) for k in range(length)]
        season = convolve1d(np.array(medians), [0.25, 0.5, 0.25], mode="nearest")[periods]
    fitted = zeta.copy()
    fitted[known] = np.maximum(trend + season, 0) ** (1 / power)
    return np.where(fitted > 0, fitted, zeta)


def robust_trend(zeta: Array, power: float) -> Array:
    """Running medians of five, then weights of 1, 2, 1, on ζ to a `power`.

    Periods without ζ are closed up. Where the trend is zero but something was recovered, ζ is
    kept, since a ζ of zero would deny the recovery.
    """
    trend = zeta.copy()
    if (known := ~np.isnan(zeta)).any():
        medians = median_filter(zeta[known] ** power, size=5, mode="nearest")
        trend[known] = convolve1d(medians, [0.25, 0.5, 0.25], mode="nearest") ** (1 / power)
    return np.where(trend > 0, trend, zeta)


def _cautious_intensities(
    n: Array, a: Array, zeta: Array, scales: Array | None
) -> tuple[Array, Array]:
    """ζ and the estimates, without the certainty that a small estimated ζ would claim.

    ζ is at least one recovery in a region's average window, the least that the data can tell
    from none. No upper limit is below the exact Poisson limit for a count of zero, except where
    `scales` show a region to have under a third of the usual recoveries.
    """
    floor = _ZERO_COUNT_LIMIT / np.where(a > 0, a, np.nan)
    factor = 1.0 if scales is None else scales
    with np.errstate(invalid="ignore"):
        zeta = np.maximum(zeta, (a > 0).sum(axis=0) / (a * factor).sum(axis=0))
    # With no recovery the posterior's limit is below Poisson's, so only those regions need it.
    is_small = np.asarray(factor < 1 / 3)
    estimates = posterior.intensities(n, a, np.where((n > 0) | is_small, zeta * factor, 0))
    estimates[2] = np.maximum(estimates[2], floor * np.minimum(3 * factor, 1))
    return zeta, estimates


def _span_gaps(estimates: Array, sampled: NDArray[np.bool_], times: Array) -> None:
    """Stretch an unsampled period's interval over those of the sampled periods either side.

    With large counts the error of interpolation, which the posterior omits, is the greater part.
    """
    for columns, distance in zip(*pooling.neighbours(sampled, times), strict=True):
        beside = np.take_along_axis(estimates, columns[None], axis=2)
        beside = np.where(distance <= 2 * pooling.REACH, beside, estimates)
        estimates[1] = np.minimum(estimates[1], beside[1])
        estimates[2] = np.maximum(estimates[2], beside[2])
