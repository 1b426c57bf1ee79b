"""Starting values from a cohort analysis, and the list of the model's parameters."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from fishstate.data.table import nearest
from fishstate.inference.parameters import Linear, Logit, Parameter
from fishstate.inference.symbolic import Array
from fishstate.models.kalman_em.equations import Shape
from fishstate.models.kalman_em.inputs import Inputs

Groups: TypeAlias = dict[str, list[Parameter]]

HIGHEST_RATE = 0.999
SCALE_REMEDY = (
    "The data may not show how large the stock is. Give known exploitation rates, hold a "
    "catchability or the last year's rate with fixed, or use the state-space model."
)
_CURVE_REMEDY = (
    "The data do not show the curve's shape. Hold it with fixed, or set recruitment to trend."
)


@dataclass(frozen=True)
class Guess:
    """Rough numbers and exploitation by year and age."""

    numbers: Array
    exploitation: Array

    @property
    def sizes(self) -> Array:
        """The usual abundance of each age."""
        return root_mean_square(self.numbers)


def root_mean_square(values: Array) -> Array:
    """Of each column's values that are present, or 1 if it has none above zero."""
    squares = np.nansum(values**2, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)
    return np.where(squares > 0, np.sqrt(squares), 1.0)


def natural_mortality(inputs: Inputs) -> Array:
    """M by year and age: as set, or the stock's."""
    given, table = inputs.model.natural_mortality, inputs.stock.natural_mortality.values
    if given is None:
        return table
    return np.full(table.shape, max(np.median(table), 0.01) if given == "estimate" else given)


def cohort_analysis(inputs: Inputs, final_rate: float) -> Guess:
    """Eq. 1 run backward with no error, from `final_rate` at the most exploited age."""
    catch, survival = inputs.catch.copy(), np.exp(-natural_mortality(inputs))
    for age, column in enumerate(catch.T):
        if np.isfinite(column).any():
            column[:] = column[nearest(np.isfinite(column))]
        else:
            column[:] = catch[:, age - 1] / 2 if age and inputs.rate[:, age].any() else 0
    usual = catch.mean(axis=0)
    trace = 0.01 * np.where(usual > 0, usual, 1e-3 * usual[usual > 0].min())
    fished = catch[nearest(catch.any(axis=1))] + trace
    numbers, pattern = np.empty(catch.shape), np.ones(len(usual))
    for sweep in range(4):
        last = fished[-1] / (final_rate * pattern)
        # Where little is caught, the catch says little: take the age's usual abundance.
        numbers[-1] = (
            np.where(pattern > 0.1, last, np.median(numbers[:-1], axis=0)) if sweep else last
        )
        for t in range(len(catch) - 2, -1, -1):
            survivors = np.append(numbers[t + 1, 1:], numbers[t + 1, -1])
            survivors[-2:] *= fished[t, -2:] / fished[t, -2:].sum()
            numbers[t] = survivors / survival[t] + catch[t]
        pattern = np.median((fished / numbers)[-15:], axis=0)
        pattern /= pattern.max()
    if inputs.form == "known":
        is_told = (inputs.rate > 0) & (inputs.catch > 0)
        implied = np.where(is_told, catch / np.where(is_told, inputs.rate, 1), np.nan)
        numbers = np.where(is_told, implied, numbers * np.nanmedian(implied / numbers))
    return Guess(numbers, np.minimum(fished / numbers, 0.9))


def exploitation_parameters(inputs: Inputs, shape: Shape, guess: Guess) -> Groups:
    """Selectivity of each fished age, and the rate of each fished year or the first angle."""
    if shape.form == "known":
        return {}
    stock, is_own = inputs.stock, inputs.has_selectivity
    has_catch = (inputs.catch > 0).any(axis=1)
    pattern = guess.exploitation[has_catch].mean(axis=0)
    if shape.form == "effort":
        highest = HIGHEST_RATE / inputs.rate.max()
        pattern = np.minimum(pattern / inputs.rate[has_catch].max(axis=1).mean(), 0.9 * highest)
    else:
        pattern, highest = pattern / pattern[is_own].max(), 1.0
    template = Parameter("", 1, upper=highest, edge="both", remedy=SCALE_REMEDY, information=200)
    groups = {
        "selectivity": [
            replace(template, name=f"selectivity[{age}]", start=float(start))
            for age, start in zip(stock.ages[is_own], pattern[is_own], strict=True)
        ]
    }
    rates = np.clip(guess.exploitation @ pattern / (pattern @ pattern), 1e-3, 0.9)
    if shape.form == "separable":
        template = replace(template, transform=Logit(), upper=HIGHEST_RATE, information=30)
        groups["exploitation"] = [
            replace(template, name=f"exploitation[{year}]", start=float(start))
            for year, start in zip(stock.years[has_catch], rates[has_catch], strict=True)
        ]
    elif shape.form == "smooth":
        angle = float(np.arcsin(np.sqrt(rates[has_catch][0])))
        groups["angle"] = _initial("angle", [angle] * shape.exploitation_order, 0.1)
    return groups


def _initial(part: str, starts: list[float], scale: float) -> list[Parameter]:
    remedy = "The first years do not determine it. Hold it with fixed, or use a lower order."
    return [
        Parameter(f"initial_{part}[{lag}]", start, Linear(scale), remedy=remedy, information=100)
        for lag, start in enumerate(starts)
    ]


def population_parameters(inputs: Inputs, shape: Shape, guess: Guess, spread: Array) -> Groups:
    """The first year's mean, M and recruitment. `spread` is a large step in each age's numbers."""
    stock, form = inputs.stock, shape.recruitment
    remedy = "The first years say little about this age. Set a later first_year, or plus_age."
    items = [
        Parameter(f"initial_numbers[{age}]", start, Linear(scale), remedy=remedy, information=100)
        for age, start, scale in zip(stock.ages, guess.numbers[0], spread, strict=True)
    ]
    # A cohort that is not seen before it is mixed into the plus group keeps its rough mean.
    first_ages = {
        age - t for t, k in np.argwhere(inputs.seen) if (age := inputs.series[k].age) is not None
    }
    items = [replace(item, fixed=age not in first_ages) for age, item in enumerate(items)]
    groups = {"numbers": items}
    if shape.has_one_mortality:
        groups["natural_mortality"] = [
            Parameter(
                "natural_mortality",
                float(natural_mortality(inputs)[0, 0]),
                fixed=inputs.model.natural_mortality != "estimate",
                lower=1e-4,
                upper=5,
                remedy="M is hard to tell from exploitation. Set it, or give it a prior.",
                information=200,
            )
        ]

    recruits, size = guess.numbers[:, 0], float(guess.sizes[0])
    first = float(recruits[0]) if form.relation == "trend" else 0.0
    for part, count in form.parts.items():
        if part != "autoregressive":
            groups[part] = _initial(part, [first * (part != "seasonal")] * count, float(spread[0]))
    biomass = guess.numbers * stock.stock_weights.values * stock.maturity.values
    spawners = float(root_mean_square(biomass.sum(axis=1, keepdims=True))[0])
    curve = []
    if form.has_mean:
        curve.append(Parameter("mean_recruitment", float(recruits.mean()), Linear(size)))
    if form.relation == "linear":
        curve.append(Parameter("recruitment_slope", 0.0, Linear(size / spawners)))
    elif form.relation != "trend":
        start = float(np.log(2 * recruits.mean() / spawners))
        curve.append(Parameter("recruitment_a", start, Linear(), remedy=_CURVE_REMEDY))
        curve.append(Parameter("recruitment_b", 0.8 / spawners, edge="lower", remedy=_CURVE_REMEDY))
    groups |= {item.name: [item] for item in curve}
    remedy = "The data show no such autoregression. Lower recruitment_autoregression."
    groups["autocorrelation"] = [
        Parameter(f"autocorrelation[{lag + 1}]", 0.5 * (lag == 0), Logit(-1, 1), remedy=remedy)
        for lag in range(form.autoregression)
    ]
    groups["recruitment_effect"] = [
        _effect(inputs, k, "recruitment", size) for k in shape.recruitment_covariates
    ]
    return groups


def _effect(inputs: Inputs, covariate: int, target: str, size: float) -> Parameter:
    scale = size / float(root_mean_square(inputs.rows["covariates"])[covariate])
    remedy = "Remove the covariate, or another that moves with it."
    name = f"effect[{inputs.covariates[covariate]},{target}]"
    return Parameter(name, 0.0, Linear(scale), remedy=remedy, information=50)


def observation_parameters(inputs: Inputs, available: Array) -> Groups:
    """Catchabilities and covariate effects, given what is `available` to each series by year."""
    groups: Groups = {"catchability": [], "effect": []}
    sizes = root_mean_square(inputs.observed)
    ratios = sizes / root_mean_square(
        np.where(inputs.seen | ~inputs.seen.any(axis=0), available, np.nan)
    )
    for k, series in enumerate(inputs.series):
        label, count = inputs.label(k), int(inputs.seen[:, k].sum())
        if series.kind != "catch":
            groups["catchability"].append(
                Parameter(
                    f"catchability[{label}]",
                    float(ratios[k]),
                    fixed=not count,
                    remedy=SCALE_REMEDY,
                    information=1 + 5 * count,
                )
            )
        for covariate in series.covariates:
            groups["effect"].append(
                replace(_effect(inputs, covariate, label, sizes[k]), fixed=not count)
            )
    return groups
