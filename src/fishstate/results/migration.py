"""Saved runs of earlier formats, brought up to date. Each keeps the behaviour that it had."""

from typing import Any

from fishstate.results.codec import FORMAT_VERSION, Json

_AGE_MODELS = ("state-space", "catch-at-age", "kalman-em")
_SETTINGS_OF_FORMAT_1: dict[str, dict[str, Any]] = {
    "delay-difference": {"encoding": None, "cv_ratio_prior": "none", "exploitation": "input"},
    **{name: {"encoding": None, "files": {}, "data_as_given": True} for name in _AGE_MODELS},
}
"""By model, the settings that format 1 lacks, at the values that mean what it did."""
_SETTINGS_OF_FORMAT_1["state-space"] |= {
    **{key: [] for key in ("unknown_keys", "recruitment_breaks", "unstructured_correlations")},
    **{key: [] for key in ("n_heavy_tails", "biology_processes", "plus_group_links", "shared")},
    **{key: {} for key in ("variance_links", "extra_variances", "observation_heavy_tails")},
    **{key: {} for key in ("table_years", "biology_means", "biology_variances")},
    **dict.fromkeys(("separate_fleets", "catch_totals", "file_settings"), False),
    "process_centres": ["median", "median"],
    "f_heavy_tails": 0.0,
}
_SETTINGS_OF_FORMAT_1["catch-at-age"] |= {
    "recruitment_cv": None,
    "selectivity_drift": False,
    "separate_fleets": False,
}
_SETTINGS_OF_FORMAT_1["kalman-em"] |= {
    "errors": "constant",
    "exploitation_period": None,
    "exploitation_autoregression": 0,
    "transition": "survival",
    "covariate_states": False,
}
_SETTINGS_OF_FORMAT_2: dict[str, dict[str, Any]] = {
    "surplus-production": {"recurring_gaps": "missing", "optimum": "first", "prior_set": None},
    "custom": {"relative_priors": True},
    "recoveries": {"zeta_uncertainty": False},
    "state-space": {"optimum": "first", "estimate_mortality": False},
    "delay-difference": {
        "errors": "normal",
        "recruitment_indices": [],
        **dict.fromkeys(("estimate_mortality", "survival_error"), False),
    },
    "catch-at-age": {
        "catchability_powers": {},
        **dict.fromkeys(("estimate_mortality", "survival_error", "year_effects"), False),
    },
    "kalman-em": {
        "catchability_powers": {},
        "correlated_ages": [],
        **dict.fromkeys(("estimate_mortality", "year_effects", "smoothness_uncertainty"), False),
    },
}
_SOURCES = {
    "As set.": "agreed",
    "From the equilibrium simulation.": "equilibrium",
    "A share of Bmsy.": "derived",
    "It takes recruitment as known: the mean of the estimates.": "derived",
}


def migrated(document: Json) -> Json:
    """The document in the current format."""
    if document["format_version"] == 1:
        document = _from_format_1(document)
    if document["format_version"] <= 2:
        document = _from_format_2(document)
    return document | {"format_version": FORMAT_VERSION}


def _from_format_1(document: Json) -> Json:
    if document["model"] == "recoveries":
        return document | {"settings": {"borrow_strength": False} | document["settings"]}
    if document["model"] not in _SETTINGS_OF_FORMAT_1:
        return document
    data = document["data"] | {"warnings": []}
    if data["type"] == "stock":
        data["january_weights"] = None
    settings = _SETTINGS_OF_FORMAT_1[document["model"]] | document["settings"]
    return document | {"settings": settings, "data": data}


def _from_format_2(document: Json) -> Json:
    if added := _SETTINGS_OF_FORMAT_2.get(document["model"]):
        document = document | {"settings": added | document["settings"]}
    is_production = document["model"] == "surplus-production"
    if is_production and "f_over_fmsy" in document["settings"]["state_priors"]:
        document = document | {"settings": {"seasonal_status_prior": True} | document["settings"]}
    if "advice" in document:
        return document | {"advice": _from_format_2(document["advice"])}
    if document["model"] != "advise":
        return document
    points = {
        name: point | {"source": _source(point["reason"]), "measure": _measure(name)}
        for name, point in document["reference_points"].items()
    }
    table = document["tables"]["reference_points"]
    table = table | {"source": [points[name]["source"] for name in table["name"]]}
    tables = document["tables"] | {"reference_points": table}
    return document | {"reference_points": points, "tables": tables}


def _source(reason: str | None) -> str:
    """Earlier formats say where a reference point came from only in words."""
    return _SOURCES.get(reason or "", "fit")


def _measure(name: str) -> str:
    if name.startswith("b"):
        return "biomass"
    return {"msy": "catch", "spr0": "per recruit"}.get(name, "fishing")
