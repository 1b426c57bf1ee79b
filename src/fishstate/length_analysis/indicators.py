"""ICES' length-based indicators. `lengths` is (class,), and `numbers` is (..., class)."""

from typing import Any, NamedTuple

import numpy as np

from fishstate.inference.symbolic import Array


class Indicator(NamedTuple):
    """A ratio, and the level above which it is good. It may also be good at that level."""

    words: str
    concerns: str
    level: float
    is_good_at_level: bool = False

    def is_good(self, value: Any) -> Any:
        """Judged, as it is shown, to two decimals."""
        rounded = np.round(value, 2)
        return rounded >= self.level if self.is_good_at_level else rounded > self.level


INDICATORS = {
    "capture_over_maturity": Indicator("Lc / Lmat", "Immature fish", 1),
    "quartile_over_maturity": Indicator("L25 / Lmat", "Immature fish", 1),
    "longest_over_asymptotic": Indicator("Lmax5 / L∞", "Large fish", 0.8),
    "megaspawners": Indicator("Pmega", "Large fish", 0.3),
    "mean_over_optimal": Indicator("Lmean / Lopt", "Yield", 0.9),
    "mean_over_reference": Indicator("Lmean / LF=M", "MSY", 1, is_good_at_level=True),
}


def length_at_capture(lengths: Array, numbers: Array) -> Array:
    """Lc: the shortest length with at least half the number at the commonest."""
    return np.asarray(lengths[(numbers >= numbers.max(axis=-1, keepdims=True) / 2).argmax(axis=-1)])


def mean_length(lengths: Array, numbers: Array, capture: Any, *, inclusive: bool = True) -> Array:
    """Lmean: that of the fish from Lc up, or of those above it. NaN if there are none."""
    gaps = lengths - np.asarray(capture)[..., None]
    counted = numbers * (gaps >= -1e-9 if inclusive else gaps > 1e-9)
    with np.errstate(invalid="ignore"):
        return np.asarray(counted @ lengths / counted.sum(axis=-1))


def reference_length(asymptotic: Any, m_over_k: Any, capture: Any) -> Any:
    """LF=M, the mean length if F were M: (L∞ + 2 (M/k) Lc) / (1 + 2 M/k)."""
    return (asymptotic + 2 * m_over_k * capture) / (1 + 2 * m_over_k)


def optimal_length(asymptotic: float, m_over_k: float) -> float:
    """Lopt, at which an unfished year class weighs most: 3 L∞ / (3 + M/k)."""
    return 3 * asymptotic / (3 + m_over_k)


def indicators(
    midpoints: Array, numbers: Array, asymptotic: float, m_over_k: float, maturity: float
) -> dict[str, Array]:
    """By year: the lengths that describe the catch, and then the `INDICATORS`."""
    shares = numbers / numbers.sum(axis=1, keepdims=True)
    capture, optimal = length_at_capture(midpoints, numbers), optimal_length(asymptotic, m_over_k)
    mean, reference = (
        mean_length(midpoints, numbers, capture),
        reference_length(asymptotic, m_over_k, capture),
    )
    quartile = midpoints[(shares.cumsum(axis=1) >= 0.25 - 1e-12).argmax(axis=1)]
    longer = 1 - shares.cumsum(axis=1)
    longest = np.clip(0.05 - longer, 0, shares) @ midpoints / 0.05
    return {
        "length_at_capture": capture,
        "mean_length": mean,
        "reference_length": reference,
        "quartile_length": quartile,
        "longest_length": longest,
        "capture_over_maturity": capture / maturity,
        "quartile_over_maturity": quartile / maturity,
        "longest_over_asymptotic": longest / asymptotic,
        "megaspawners": shares[:, midpoints >= 1.1 * optimal - 1e-9].sum(axis=1),
        "mean_over_optimal": mean / optimal,
        "mean_over_reference": mean / reference,
    }
