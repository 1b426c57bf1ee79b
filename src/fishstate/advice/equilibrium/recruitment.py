"""Stock-recruit curves fitted to resampled pairs, and recruitment about them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishstate.advice.timeline import chosen_years
from fishstate.data.stock import Stock
from fishstate.errors import InputError
from fishstate.inference.symbolic import Array, Index
from fishstate.models.fish.biology import Curve
from fishstate.results.fit import Fit

_FEWEST_PAIRS = 8
_CLIP = 3.0
"""Deviations are cut at this many standard deviations."""


def stock_recruit_pairs(fit: Fit, years: tuple[int, int] | None) -> pd.DataFrame:
    """By year of recruitment, the recruits and the ``ssb`` that produced them."""
    assert isinstance(fit.data, Stock)
    spawners, recruits = (fit.series[name]["estimate"] for name in ("ssb", "recruitment"))
    pairs = pd.DataFrame({"ssb": spawners.shift(int(fit.data.ages[0])), "recruitment": recruits})
    usual = range(pairs.index[0], fit.values["last_catch_year"] + 1)
    chosen = chosen_years("recruitment_years", years, pairs.index.tolist(), usual)
    pairs = pairs.loc[chosen[0] : chosen[-1]].query("ssb > 0 and recruitment > 0")
    if len(pairs) < _FEWEST_PAIRS:
        raise InputError(
            f"{len(pairs)} pairs of spawners and recruits are too few for a curve. It takes "
            f"{_FEWEST_PAIRS}: widen recruitment_years."
        )
    return pairs


def _curve(name: str, a: Array | float, b: Array) -> Curve:
    return Curve("hockey-stick" if name == "segmented" else name, a, b)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Recruitment:
    """By replicate: which of the `names` is its curve, that curve's a and b, and its errors."""

    names: Sequence[str]
    kind: Index
    a: Array
    b: Array
    sd: Array
    autocorrelation: Array

    def median(self, spawners: Array) -> Array:
        """The last axis of `spawners` is that of the replicates."""
        recruits = np.empty(np.broadcast_shapes(spawners.shape, self.a.shape))
        spawners = np.broadcast_to(spawners, recruits.shape)
        for k, name in enumerate(self.names):
            replicates = np.flatnonzero(self.kind == k)
            recruits[..., replicates] = _curve(
                name, self.a[replicates], self.b[replicates]
            ).recruits(spawners[..., replicates])
        return recruits

    def factors(self, noise: Array) -> Array:
        """What multiplies the curve, from standard normal `noise` by year and replicate."""
        deviations = autoregressive(noise, self.autocorrelation)
        return np.asarray(np.exp(self.sd * np.clip(deviations, -_CLIP, _CLIP)))


def autoregressive(noise: Array, correlation: Array | float) -> Array:
    """Series along the first axis with variance 1 throughout, and this correlation at lag 1."""
    series = noise.copy()
    for year in range(1, len(series)):
        series[year] = correlation * series[year - 1] + np.sqrt(1 - correlation**2) * noise[year]
    return series


def resampled_counts(pairs: int, replicates: int, rng: np.random.Generator) -> Array:
    """By replicate, how often each pair is drawn."""
    return rng.multinomial(pairs, np.full(pairs, 1 / pairs), replicates).astype(float)


def fitted_curves(
    pairs: pd.DataFrame,
    counts: Array,
    names: Sequence[str],
    autocorrelation: float | None = None,
    held_break: float | None = None,
) -> Recruitment:
    """The most likely curve for each row of `counts`, which says how often each pair is taken.

    Given b, the best a is a mean. So b is searched on a fine grid, for all rows at once.
    """
    spawners, logs = pairs["ssb"].to_numpy(), np.log(pairs["recruitment"].to_numpy())
    low, high = spawners.min(), spawners.max()
    if held_break:
        breaks = np.array([held_break])
    else:
        breaks = np.union1d(spawners, np.geomspace(low, high, 500))
    grids = {
        "segmented": breaks,
        "ricker": np.append(1e-12, np.geomspace(0.01, 30, 600)) / high,
        "beverton-holt": np.append(1e-12, np.geomspace(0.01, 1e3 * high / low, 600)) / high,
    }
    # Where the data show no bend the curves tie, and the segmented one at least levels off.
    names = sorted(set(names), key=list(grids).index)
    kinds = np.concatenate([[k] * len(grids[name]) for k, name in enumerate(names)])
    bs = np.concatenate([grids[name] for name in names])
    errors = logs - np.vstack(
        [_curve(n, 0.0, grids[n][:, None]).log_recruits(spawners) for n in names]
    )
    levels = errors.mean(axis=1)
    errors, weights = errors - levels[:, None], counts / counts.sum(axis=1, keepdims=True)
    means = weights @ errors.T
    variances = weights @ (errors**2).T - means**2
    best = (variances + 1e-9 * kinds).argmin(axis=1)
    rows = np.arange(len(best))
    if autocorrelation is None:
        rho = np.clip(_lag_one_correlation(errors[best]), -0.99, 0.99)
    else:
        rho = np.full(len(best), autocorrelation)
    return Recruitment(
        names,
        kinds[best],
        levels[best] + means[rows, best],
        bs[best],
        np.sqrt(np.maximum(variances[rows, best], 0)),
        rho,
    )


def _lag_one_correlation(series: Array) -> Array:
    """The autocorrelation of each row at lag 1, or 0 for a row that is constant."""
    before, after = (x - x.mean(axis=1, keepdims=True) for x in (series[:, :-1], series[:, 1:]))
    spread = np.sqrt((before**2).sum(axis=1) * (after**2).sum(axis=1))
    return np.asarray(np.nan_to_num((before * after).sum(axis=1) / spread))


def limit_candidates(pairs: pd.DataFrame) -> pd.DataFrame:
    """The usual choices of Blim, each with the kind of stock that it suits."""
    spawners, recruits = pairs["ssb"], pairs["recruitment"]
    segmented = fitted_curves(pairs, np.ones((1, len(pairs))), ["segmented"])
    rows = [
        (
            "lowest with a large year class",
            spawners[recruits >= recruits.quantile(0.8)].min(),
            "Occasional huge year classes",
        ),
        (
            "segmented break",
            segmented.b[0],
            "Recruitment is impaired at low biomass, and has a plateau",
        ),
        ("highest seen", spawners.max(), "It is impaired, with no plateau"),
        ("lowest seen", spawners.min(), "It shows no relation to biomass"),
    ]
    return pd.DataFrame(rows, columns=["candidate", "ssb", "suits"])
