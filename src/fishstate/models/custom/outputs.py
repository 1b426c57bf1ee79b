"""All that the fit of a user's model reports."""

from collections.abc import Iterator
from typing import Any

from fishstate.errors import listing
from fishstate.inference.estimation import Estimate
from fishstate.models.custom import observations, reporting
from fishstate.models.custom.declarations import asked_for, axis_names
from fishstate.models.custom.density import Density
from fishstate.models.custom.statements import Method
from fishstate.models.custom.uncertainty import Uncertainty
from fishstate.results.checks import warning
from fishstate.results.tables import parameter_table


def results(
    density: Density, estimate: Estimate, known: Uncertainty, *, extras: bool
) -> dict[str, Any]:
    """The series, tables, values and notes, as arguments for `finished_fit`."""
    layout, quantities = density.layout, reporting.reported(density.layout)
    series, tables = reporting.series_and_tables(quantities, known)
    tables["observations"] = observations.observations_table(density, known)
    tables["parameters"] = parameter_table(
        estimate, dict(reporting.correlation_rows(layout, known))
    )
    if extras:
        tables |= reporting.effect_tables(layout, known)
    by_year = [x for name, own in quantities.items() if own.is_series for x in own.names(name)]
    if not layout.has_fishery and any(own.labels for own in layout.table.variables):
        # With tables by age, what is reported matters more than the first few of many states.
        by_year.sort(key=lambda name: name not in asked_for(layout.model))
    judged = by_year[: 2 if layout.has_fishery else 3] if layout.states else []
    values = {
        "key_series": (judged * 2)[:2],
        "judged_series": judged,
        "reported": [name for name in asked_for(layout.model) if name in (*quantities, *tables)],
        "effects": [name for name in layout.effects if name in tables],
        "groups": axis_names(layout.model),
        "covariates": observations.covariates(density),
        "cannot_diagnose": cannot_diagnose(density),
    }
    checks = []
    if extras and known.idle.size:
        names = listing(estimate.parameters.names[k] for k in known.idle)
        message = (
            f"No observation bears on {names}, which stays at its start. Whatever needs it is left "
            "blank. To give it a value, set it in fixed."
        )
        checks.append(warning("unobserved", message))
    notes = [*_notes(density)]
    return {"series": series, "tables": tables, "values": values, "notes": notes, "checks": checks}


def own_densities(density: Density, *methods: Method) -> list[str]:
    """What has a density that the user wrote, in these methods."""
    return [s.name for s in density.statements if s.law.name == "Density" and s.method in methods]


def cannot_diagnose(density: Density) -> dict[str, str]:
    """By diagnostic that makes no sense for this model, the reason."""
    layout, reasons = density.layout, dict[str, str]()
    if not layout.states:
        words = "It follows states through the years, and this model has none."
        reasons |= dict.fromkeys(("retro", "leave-out", "hindcast"), words)
    elif not layout.table.is_yearly:
        reasons["hindcast"] = (
            "It needs one value of each series in a year, and these data have rows."
        )
    if names := own_densities(density, Method.OBSERVE):
        words = f"The Density of {listing(names)} gives no draws and no predictions."
        reasons["self-test"] = words
        if len(names) == len(density.observed):
            reasons = dict.fromkeys(("residuals", "hindcast"), words) | reasons
    return reasons


def _notes(density: Density) -> Iterator[str]:
    for own in density.observed:
        if own.observations and own.law.on_logs and (own.observations.values <= 0).any():
            yield f"Values of {own.name} that are not above 0 are taken as missing."
    if names := own_densities(density, Method.OBSERVE):
        yield (
            f"The Density of {listing(names)} is your own, so there are no predictions, residuals "
            "or hindcasts of that, and no simulation or self-test. The other diagnostics run."
        )
    if names := own_densities(density, Method.FIRST, Method.STEP):
        yield f"The Density of {listing(dict.fromkeys(names))} is your own, so nothing is forecast."
