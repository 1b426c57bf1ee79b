"""Likelihood profiles, in total and by data source."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from fishstate.diagnostics.jitter import NO_OPTIMUM, rise
from fishstate.diagnostics.part import Findings, Plan, refit, skipped
from fishstate.diagnostics.settings import DiagnoseSettings
from fishstate.errors import InputError, unknown
from fishstate.inference.parameters import LOG, Linear, Logit, Transform
from fishstate.inference.symbolic import Array
from fishstate.models.checks.optima import SAME
from fishstate.models.running.replicates import Attempt
from fishstate.models.running.run import model_of
from fishstate.models.settings import Model
from fishstate.results.checks import SUPPORT, Check
from fishstate.results.fit import Fit

_STEPS = np.array([-3.5, -2.5, -1.75, -1, 0, 1, 1.75, 2.5, 3.5])
"""Where the profile is taken, in standard errors from the estimate."""
_TOTAL = "(total)"


def plan(fit: Fit, settings: DiagnoseSettings, seed: int) -> Plan:
    model = model_of(fit)
    if not model._is_optimum():
        return skipped("profile", NO_OPTIMUM)
    asked_for = list(dict.fromkeys([*settings.profile, *settings.profile_ranges]))
    names = asked_for or _scale_parameter(fit)
    if not names:
        return skipped("profile", "No parameter has a standard error. Set profile_ranges.")
    derived = [name for name in names if model._of_another_form(name)]
    grids = {
        name: _grid(fit, name, settings.profile_ranges.get(name))
        for name in names
        if name not in derived
    }
    tasks = {
        f"{name} = {value:.6g}": refit(fit, model=_holding(fit, name, value), errors=False)
        for name, grid in grids.items()
        for value in grid.tolist()
    }
    if len(tasks) < sum(map(len, grids.values())):
        raise InputError("a profile's range is too narrow. Set a wider one in profile_ranges.")
    return Plan(tasks, partial(_findings, fit, grids, derived))


def _holdable_parameters(fit: Fit) -> list[str]:
    """The parameters that the model can hold fixed. The fit's table may add derived ones."""
    return list(fit.parameters.index[: len(fit._state["x"])])


def _scale_parameter(fit: Fit) -> list[str]:
    se = fit.parameters["se"]
    names = [name for name in _holdable_parameters(fit) if se[name] > 0]
    return sorted(
        names,
        key=lambda n: (
            n not in ("mean_recruitment", "carrying_capacity"),
            not n.startswith("catchability"),
        ),
    )[:1]


def _holding(fit: Fit, name: str, value: float) -> Model:
    model = model_of(fit)
    if name in _holdable_parameters(fit):
        return replace(model, fixed={**model.fixed, name: value})
    return replace(model, **{name: value})  # type: ignore[arg-type]


def _grid(fit: Fit, name: str, ends: tuple[float, float] | None) -> Array:
    holdable, model = _holdable_parameters(fit), model_of(fit)
    # A known quantity that is a setting, such as natural mortality, can be profiled too.
    known = [
        n for n in fit.parameters.query("fixed").index if n not in holdable and hasattr(model, n)
    ]
    if name not in (*holdable, *known):
        raise InputError(f"setting profile: {unknown('parameter', name, [*holdable, *known])}")
    low, high = fit._state["ranges"][holdable.index(name)] if name in holdable else (np.nan, np.nan)
    scale: Transform = Logit(low, high) if np.isfinite(high) else LOG if low == 0 else Linear()
    if ends is not None:
        working = np.linspace(scale.working(ends[0]), scale.working(ends[1]), len(_STEPS))
        if not np.isfinite(working).all():
            raise InputError(f"setting profile_ranges: {name} cannot take the values {list(ends)}.")
        return np.asarray(scale.natural(working))
    estimate, se = fit.parameters["estimate"][name], fit.parameters["se"][name]
    if not se > 0:
        raise InputError(
            f"{name} has no standard error by which to choose a range. Give one, as in "
            f'profile_ranges = {{"{name}" = [lowest, highest]}}.'
        )
    centre = scale.working(estimate)
    spread = se / scale.slope(centre)
    return np.asarray(
        scale.natural(centre + _STEPS * (spread if isinstance(scale, Linear) else min(spread, 2)))
    )


def _findings(
    fit: Fit, grids: dict[str, Array], derived: list[str], attempts: list[Attempt]
) -> Findings:
    remaining, rows, checks, values = iter(attempts), [], [], {}
    for name in derived:
        message = (
            f"{name} follows from other parameters in this form of the model, so it has no "
            f"profile. To profile it, fit again with {name} in the setting initial."
        )
        checks.append(Check("profile", "skip", message))
    base = fit.values["components"] or {}
    for name, grid in grids.items():
        fits = {value: other for value in grid.tolist() if (other := next(remaining).fit)}
        for value, other in fits.items():
            rows.append((name, value, _TOTAL, rise(fit, other.objective)))
            for source, part in (other.values["components"] or {}).items():
                rows.append((name, value, source, rise(fit, fit.objective + part - base[source])))
        total = {value: rise(fit, other.objective) for value, other in fits.items()}
        check, values[name] = _judged(fit, name, total, failed=len(grid) - len(fits))
        checks.append(check)
    table = pd.DataFrame(rows, columns=["parameter", "value", "source", "rise"])
    return Findings(checks, {"profile_points": table} if rows else {}, {"intervals": values})


def _judged(
    fit: Fit, name: str, total: dict[float, float], failed: int
) -> tuple[Check, dict[str, float]]:
    row, threshold = fit.parameters.to_dict("index")[name], f"rises by {SUPPORT} on both sides"
    lowest = min(total.values(), default=0.0)
    centre = min(total, key=lambda value: total[value]) if lowest < 0 else float(row["estimate"])
    points = sorted((total | {float(row["estimate"]): 0.0}).items())
    above = [(value, height - min(lowest, 0)) for value, height in points]
    lower = _crossing([point for point in reversed(above) if point[0] <= centre])
    upper = _crossing([point for point in above if point[0] >= centre])
    limits = {"lower": lower, "upper": upper}
    open_sides = [side for side, value in limits.items() if np.isnan(value)]
    lost = f" Points that failed: {failed}." if failed else ""
    if lowest < -SAME:
        message = f"{name} = {centre:.4g} fits better, by {-lowest:.3g} in log-likelihood."
        if row["fixed"]:
            status = "warn" if lowest < -SUPPORT else "pass"
            return Check("profile", status, message + lost, lowest), limits  # type: ignore[arg-type]
        message += " Fit again with that value in the setting initial."
        return Check("profile", "fail", message + lost, lowest, threshold), limits
    if open_sides:
        message = (
            f"The data set no {' or '.join(open_sides)} limit on {name} within the range tried, so "
            f"its standard error understates the doubt. Widen profile_ranges, or add a prior.{lost}"
        )
        return Check(
            "profile", "warn" if failed or row["fixed"] else "fail", message, None, threshold
        ), limits
    message = f"The 95% profile interval of {name} is {lower:.4g} to {upper:.4g}.{lost}"
    least = min(points[0][1], points[-1][1])
    return Check("profile", "warn" if failed else "pass", message, least, threshold), limits


def _crossing(points: list[tuple[float, float]]) -> float:
    """Where the profile, walking out from its minimum, first rises by `SUPPORT`."""
    for (inner, below), (outer, height) in pairwise(points):
        if height >= SUPPORT:
            # The root of the rise is nearly linear, in the log of a positive parameter.
            start, end, target = np.sqrt([max(below, 0), height, SUPPORT])
            share = (target - start) / (end - start)
            if min(inner, outer) > 0:
                return float(inner * (outer / inner) ** share)
            return float(inner + (outer - inner) * share)
    return np.nan
