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
    density: Density, estimate: Estimate, uncertainty: Uncertainty, *, extras: bool
) -> dict[str, Any]:
    """The series, tables, values and notes, as arguments for `finished_fit`."""
    layout, quantities = density.layout, reporting.reported(density.layout)
    series, tables = reporting.series_and_tables(quantities, uncertainty)
    tables["observations"] = observations.observations_table(density, uncertainty)
    tables["parameters"] = parameter_table(
        estimate, dict(reporting.correlation_rows(layout, uncertainty))
    )
    if extras:
        tables |= reporting.effect_tables(layout, uncertainty)
    by_year = [
        x
        for name, quantity in quantities.items()
        if quantity.is_series
        for x in quantity.names(name)
    ]
    if not layout.has_fishery and any(variable.labels for variable in layout.table.variables):
        # With tables by age, what is reported matters more than the first few of many states.
        by_year.sort(key=lambda name: name not in asked_for(layout.model))
    judged = by_year[: 2 if layout.has_fishery else 3] if layout.states else []
    values = {
        # A model with only one series to judge names it as both of its key series.
        "key_series": judged * 2 if len(judged) == 1 else judged[:2],
        "judged_series": judged,
        "reported": [name for name in asked_for(layout.model) if name in (*quantities, *tables)],
        "effects": [name for name in layout.effects if name in tables],
        "groups": axis_names(layout.model),
        "covariates": observations.covariates(density),
        "cannot_diagnose": cannot_diagnose(density),
    }
    checks = []
    if extras and uncertainty.idle.size:
        names = listing(estimate.parameters.names[k] for k in uncertainty.idle)
        message = (
            f"No observation bears on {names}, which stays at its start. Whatever needs it is left "
            "blank. To give it a value, set it in fixed."
        )
        checks.append(warning("unobserved", message))
    notes = [*_notes(density)]
    return {"series": series, "tables": tables, "values": values, "notes": notes, "checks": checks}


def custom_densities(density: Density, *methods: Method) -> list[str]:
    """The names to which these `methods` give a ``Density``, which the user writes out."""
    return [s.name for s in density.statements if s.law.name == "Density" and s.method in methods]


def cannot_diagnose(density: Density) -> dict[str, str]:
    """For each diagnostic that makes no sense for this model, the reason."""
    layout, reasons = density.layout, dict[str, str]()
    if not layout.states:
        words = "It follows states through the years, and this model has none."
        reasons |= dict.fromkeys(("retro", "leave-out", "hindcast"), words)
    elif not layout.table.is_yearly:
        reasons["hindcast"] = (
            "It needs one value of each series in a year, and these data have rows."
        )
    if names := custom_densities(density, Method.OBSERVE):
        words = f"The Density of {listing(names)} gives no draws and no predictions."
        reasons["self-test"] = words
        if len(names) == len(density.observed):
            reasons = dict.fromkeys(("residuals", "hindcast"), words) | reasons
    return reasons


def _notes(density: Density) -> Iterator[str]:
    for statement in density.observed:
        if (
            statement.observations
            and statement.law.on_logs
            and (statement.observations.values <= 0).any()
        ):
            yield f"Values of {statement.name} that are not above 0 are taken as missing."
    if names := custom_densities(density, Method.OBSERVE):
        yield (
            f"The Density of {listing(names)} is your own, so there are no predictions, residuals "
            "or hindcasts of that, and no simulation or self-test. The other diagnostics run."
        )
    if names := custom_densities(density, Method.FIRST, Method.STEP):
        yield f"The Density of {listing(dict.fromkeys(names))} is your own, so nothing is forecast."
