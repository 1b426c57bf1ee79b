"""The parameters by which one year's errors are correlated along ages. Each has a weak prior."""

from fishstate.inference.parameters import Logit, Parameter


def age_correlation(owner: str, count: int) -> Parameter:
    """ρ, the correlation between neighbouring ages, to be estimated from `count` errors.

    It has a prior because ratios between ages hardly tell a high correlation from a small sd.
    """
    return Parameter(
        f"age_correlation[{owner}]",
        0.3,
        Logit(-1, 1),
        fixed=count == 0,
        prior=(0.3, 1.0),
        edge="both",
        information=2 + count / 20,
    )


def year_share(survey: str, years: int) -> Parameter:
    """λ, the share of a survey's error variance that is a year effect, common to all its ages."""
    return Parameter(
        f"year_share[{survey}]",
        0.15,
        Logit(),
        fixed=years < 3,
        prior=(0.15, 1.5),
        edge="both",
        remedy="Hold it with fixed, or turn year_effects off.",
        information=1 + years / 10,
    )
