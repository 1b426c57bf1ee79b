"""Checks: named verdicts, each with a message that says what was found and what to try."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from fishstate.errors import listing
from fishstate.inference.estimation import Estimate, side_of
from fishstate.inference.parameters import Log

Status: TypeAlias = Literal["pass", "warn", "fail", "skip"]

SUPPORT = 1.92
"""The fall in log-likelihood at the ends of a 95% profile interval."""
WENT_TO_ZERO = "went to zero, which leaves a simpler model."
_WARNING_ORDER = {
    "slip": -7,
    "sam": -6,
    "optima": -5,
    "profile": -5,
    "density": -5,
    "scale": -4,
    "weak scale": -4,
    "conflict": -4,
    "models": -4,
    "data": -3,
    "catch at age": -2,
    "catch": -2,
    "assumptions": -1,
    "bounds": 1,
    "correlation": 2,
}
"""By the name of a check, where its warning is listed: the lowest first, and any other at 0."""


@dataclass(frozen=True)
class Check:
    """One verdict. A check that does not apply has the status ``skip``, and says why."""

    name: str
    status: Status
    message: str
    value: float | None = None
    threshold: str | None = None


def warning(name: str, message: str) -> Check:
    return Check(name, "warn", message)


def failure(name: str, message: str) -> Check:
    return Check(name, "fail", message)


def unused_checks(reasons: Mapping[str, str]) -> list[Check]:
    """Warn of settings that were given and have no effect, once for each of the `reasons`."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        by_reason.setdefault(reason, []).append(name)
    return [
        warning("settings", f"Setting {listing(names, most=50)} has no effect here: {reason}.")
        for reason, names in by_reason.items()
    ]


def graded(value: float, warn: float, fail: float) -> Status:
    """The status of a figure that is worse the further it goes from `warn` toward `fail`."""
    badness = (value - warn) / (fail - warn)
    if badness <= 0:
        return "pass"
    return "warn" if badness <= 1 else "fail"


def merged(checks: list[Check], cause: str) -> list[Check]:
    """The `checks`, with all those that warn given one message that ends with their `cause`.

    A message that several checks have is shown once.
    """
    message = " ".join([*(check.message for check in checks if check.status == "warn"), cause])
    return [replace(c, message=message) if c.status == "warn" else c for c in checks]


def merged_by_remedy(checks: list[Check], remedies: Iterable[str]) -> list[Check]:
    """The `checks`, with failures that have the same remedy given one message.

    Such failures have the same cause.
    """
    for remedy in dict.fromkeys(remedies):
        failures = [c for c in checks if c.status == "fail" and remedy and remedy in c.message]
        findings = dict.fromkeys(c.message.replace(f" {remedy}", "") for c in failures)
        if len(findings) > 1:
            message = " ".join([*findings, remedy])
            checks = [replace(c, message=message) if c in failures else c for c in checks]
    return checks


def worst_first(checks: Iterable[Check]) -> tuple[Check, ...]:
    """The checks, with warnings in order of how far what they find can move the estimate."""

    def rank(check: Check) -> int:
        return _WARNING_ORDER.get(check.name, 0) if check.status == "warn" else 0

    return tuple(sorted(checks, key=rank))


def size_checks(biomass: pd.DataFrame, remedy: str) -> list[Check]:
    """Fail a fit whose optimum is proper, but which leaves the stock's size all but unknown."""
    estimate, se = biomass["estimate"].to_numpy(), biomass["se"].to_numpy()
    is_known = (estimate > 0) & ~np.isnan(se)
    if not is_known.any() or (spread := np.median(se[is_known] / estimate[is_known])) <= 1.5:
        return []
    factor = np.exp(min(2 * spread, 20))
    message = f"The stock's size is undetermined: it is known only to a factor of {factor:,.0f}."
    return [failure("size", f"{message} {remedy}")]


def convergence_checks(
    estimate: Estimate, gradient_limit: float, correlation_limit: float
) -> list[Check]:
    """The gradient, the bounds, the Hessian and the correlations at an optimum."""
    if not np.isfinite(estimate.value):
        return [
            failure(
                "gradient",
                "The likelihood cannot be computed at the starting values. Look for a slip of "
                "units in the data or in a fixed value, or set other starting values in initial.",
            )
        ]
    checks = [_gradient(estimate, gradient_limit)]
    checks += _bounds(estimate, is_sound=checks[0].status == "pass" and not estimate.undetermined)
    if estimate.hessian is not None:
        checks.append(_hessian(estimate))
    if estimate.varying.size > 1:
        checks.append(_correlation(estimate, correlation_limit))
    return checks


def _gradient(estimate: Estimate, limit: float) -> Check:
    sizes = np.abs(estimate.gradient)
    worst, largest = estimate.parameters.items[int(sizes.argmax())], float(sizes.max())
    threshold = f"at most {limit:g}"
    if largest <= limit:
        return Check(
            "gradient", "pass", f"The largest gradient is {largest:.1e}.", largest, threshold
        )
    message = (
        f"The search stopped short of a minimum: the gradient of {worst.name} is {largest:.2g}. "
        f"{worst.remedy}"
    )
    return Check("gradient", "fail", message, largest, threshold)


def _bounds(estimate: Estimate, *, is_sound: bool) -> list[Check]:
    """Checks of the parameters at a bound: one for those with the same finding and remedy."""
    names: dict[tuple[Status, str, str], list[str]] = {}
    for k in estimate.held:
        item, side = estimate.parameters.items[k], side_of(estimate, k)
        value, is_edge = estimate.natural[item.name], item.edge in ("both", side)
        has_vanished = estimate.x[k] < estimate.parameters.start[k] - 3
        if isinstance(item.transform, Log) and side == "lower" and has_vanished:
            name, event = item.name, "went to zero, where the size is undetermined."
        else:
            name = f"{item.name} ({value:.4g})"
            event = f"ran to the {side} end of the range, where the value is undetermined."
        effect = " The other standard errors treat it as known." if is_edge else ""
        if k in estimate.unbounded and has_vanished and item.edge == "lower" and not item.collapses:
            is_edge = False
            effect = (
                " The likelihood has no maximum: the data show too little variation to measure."
            )
        remedy = (item.at_lower if side == "lower" else item.at_upper) or item.remedy
        status: Status = "warn" if is_edge else "fail"
        if item.may_vanish and side == "lower" and is_edge and is_sound:
            status, name, event, effect = "pass", item.name, WENT_TO_ZERO, ""
        names.setdefault((status, event + effect, remedy), []).append(name)
    if not names:
        return [Check("bounds", "pass", "No parameter is at a bound.")]
    return [
        Check("bounds", status, f"{listing(parameters, most=30)} {event} {remedy}")
        for (status, event, remedy), parameters in names.items()
    ]


def _hessian(estimate: Estimate) -> Check:
    if not estimate.undetermined:
        return Check("hessian", "pass", "The Hessian is positive definite.")
    items = [estimate.parameters.items[k] for k in estimate.undetermined]
    # One of each kind comes first, so that a long list that is cut short still names them all.
    firsts, repeats = [], []
    for k, item in enumerate(items):
        if any(earlier.remedy == item.remedy for earlier in items[:k]):
            repeats.append(item)
        else:
            firsts.append(item)
    items = firsts + repeats
    remedies = " ".join(list(dict.fromkeys(item.remedy for item in items))[:3])
    return failure(
        "hessian",
        "The Hessian is not positive definite, so there are no standard errors: the data do not "
        f"determine {listing(item.name for item in items)}. {remedies}",
    )


def correlations(estimate: Estimate) -> np.ndarray:
    """Correlations, on the working scale, among the parameters that have a variance."""
    covariance = estimate.covariance[np.ix_(estimate.varying, estimate.varying)]
    sd = np.sqrt(np.diag(covariance))
    return np.asarray(covariance / np.outer(sd, sd))


def _correlation(estimate: Estimate, limit: float) -> Check:
    matrix = np.triu(correlations(estimate), 1)
    row, column = np.unravel_index(np.abs(matrix).argmax(), matrix.shape)
    first, second = (estimate.parameters.names[estimate.varying[k]] for k in (row, column))
    largest, threshold = float(matrix[row, column]), f"within ±{limit:g}"
    message = f"The strongest correlation is {largest:.3f}, between {first} and {second}."
    if abs(largest) <= limit:
        return Check("correlation", "pass", message, largest, threshold)
    message += (
        " The data tell these apart poorly. The intervals allow for that; a likelihood profile "
        "shows more."
    )
    return Check("correlation", "warn", message, largest, threshold)
