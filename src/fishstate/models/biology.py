"""Equations of fish populations that the models share. They take arrays or symbols."""

from typing import Literal, TypeAlias

from fishstate.inference.symbolic import Value, exp, log, maximum

Curve: TypeAlias = Literal["constant", "ricker", "beverton-holt"]

HIGHEST_F = 5.0
"""A catch that needs more than this counts as one that the stock cannot supply."""


def survival(fishing: Value, natural: Value, fraction: Value = 1.0) -> Value:
    """The share still alive after this `fraction` of the year."""
    return exp(-(fishing + natural) * fraction)


def baranov_catch(numbers: Value, fishing: Value, natural: Value) -> Value:
    """Catch, in the unit of `numbers`, when fishing and natural mortality act together all year."""
    total = fishing + natural + 1e-300  # with no mortality at all the catch is 0, not 0/0
    return numbers * fishing / total * (1 - exp(-total))


def baranov_slope(fishing: Value, natural: Value) -> Value:
    """The derivative of `baranov_catch` per fish with respect to `fishing`."""
    total = fishing + natural
    return natural / total**2 * (1 - exp(-total)) + fishing / total * exp(-total)


def fishing_for_catch(share: Value, natural: Value) -> Value:
    """The F at which Baranov's equation takes this `share` of the starting stock.

    The catch is concave in F, so Newton's steps rise steadily from a start below the root. Eight
    reach rounding error for any F up to 5.
    """
    fishing = -log(1 - share)
    for _ in range(8):
        fishing += (share - baranov_catch(1, fishing, natural)) / baranov_slope(fishing, natural)
    return fishing


def spawning_output(
    weight: Value, maturity: Value, fishing: Value, natural: Value, f_before: Value, m_before: Value
) -> Value:
    """Spawning biomass per fish alive at the start of the year, by age."""
    return weight * maturity * survival(f_before * fishing, m_before * natural)


def log_recruitment(curve: Curve, a: Value, b: Value, spawners: Value) -> Value:
    """Log recruitment: a, or a + log S − bS (Ricker), or a + log S − log(1 + bS)."""
    if curve == "constant":
        return a + 0 * spawners
    crowding = b * spawners if curve == "ricker" else log(1 + b * spawners)
    return a + log(spawners) - crowding


def replacing_recruitment(curve: Curve, a: Value, b: Value, spawners_per_recruit: Value) -> Value:
    """The recruitment that replaces itself on this curve; negative if the stock dies out."""
    if curve == "constant":
        return exp(a) + 0 * spawners_per_recruit
    surplus = a + log(spawners_per_recruit)
    return (surplus if curve == "ricker" else exp(surplus) - 1) / (b * spawners_per_recruit)


def curve_from_steepness(
    curve: Curve, unfished_recruits: Value, unfished_spawners: Value, steepness: Value
) -> tuple[Value, Value]:
    """The a and b of `log_recruitment` for a curve through the unfished point.

    Steepness is the share of unfished recruitment at a fifth of the unfished spawners.
    """
    if curve == "constant":
        return log(unfished_recruits), 0 * unfished_recruits
    if curve == "ricker":
        gain = 1.25 * log(5 * steepness)
        return gain + log(unfished_recruits / unfished_spawners), gain / unfished_spawners
    ratio = 4 * steepness / (1 - steepness)
    return log(ratio * unfished_recruits / unfished_spawners), (ratio - 1) / unfished_spawners


def straightened_curve(curve: Curve, a: Value, b: Value, spawners: float) -> tuple[Value, Value]:
    """Draws of a and log b from their normal approximation, bent back onto the likelihood's ridge.

    The data fix recruitment at typical `spawners` far better than a or b, and the ridge that this
    makes is curved. So log recruitment there is what is kept normal, and in Ricker's curve, which
    is linear in b, b itself. Draw 0 must be the estimate.
    """
    if curve == "constant":
        return a, b
    shift, crowded = log(b / b[0]), b[0] * spawners
    slope = crowded if curve == "ricker" else crowded / (1 + crowded)
    level = log_recruitment(curve, a, b[0], spawners) - slope * shift
    b = b[0] * maximum(1 + shift, 1e-9) if curve == "ricker" else b
    return level - log_recruitment(curve, 0, b, spawners), b


def logistic_selectivity(age: Value, age_50: Value, slope: Value) -> Value:
    """Selectivity that rises through a half at `age_50`."""
    return 1 / (1 + exp(-slope * (age - age_50)))
