"""The settings of SPiCT's reference cases, in our words."""

import json

import numpy as np

import fishstate as fs

from support import SHARED, shared

NAMES = sorted(path.stem for path in SHARED.glob("expected/production/*.json"))
OURS = {"n": "shape", "r": "growth_rate", "K": "carrying_capacity", "m": "deterministic_msy"}
OURS |= {"alpha": "index_ratio", "beta": "catch_ratio", "q": "catchability", "sigma_I": "index_sd"}
OURS |= {"sigma_B": "biomass_sd", "sigma_F": "fishing_sd", "sigma_C": "catch_sd", "B": "biomass"}
OURS |= {"F": "fishing_mortality", "B_over_Bmsy": "b_over_bmsy", "F_over_Fmsy": "f_over_fmsy"}


def ours(name):
    stem, bracket, rest = name.partition("[")
    return OURS.get(stem, stem) + bracket + rest


def case(name):
    """The data, the model and SPiCT's result."""
    spict = json.loads(shared(f"expected/production/{name}.json").read_bytes())
    given, priors = spict["settings"], {ours(k): v for k, v in spict["settings"]["priors"].items()}
    gamma, peak = priors.pop("log_n_gamma", None), priors.pop("Bmsy_over_K", None)
    model = fs.SurplusProduction(
        fixed={ours(key): value for key, value in given["fixed"].items()},
        priors={k: (p["median"], p["log_sd"]) for k, p in priors.items() if "time" not in p},
        state_priors={
            k: (p["time"], p["median"], p["log_sd"]) for k, p in priors.items() if "time" in p
        },
        no_priors=[key for key in ("shape", "index_ratio", "catch_ratio") if key not in priors],
        shape_gamma_prior=gamma and (gamma["shape"], gamma["rate"]),
        peak_prior=peak and (peak["mean"], peak["sd"]),
        robust=given["robust_series"],
        steps_per_year=round(1 / given["euler_step"]),
        spin_up_years=given["spin_up_steps"] * given["euler_step"],
        reference_points=given["reference_points"],
    )
    return fs.read_series(shared(f"data/production/{name}.csv")), model, spict


def differences(fit, spict):
    """The largest relative ones: in status and advice, and in standard errors."""
    status, values, errors = fit.tables["status"].set_index("quantity"), [0.0], [0.0]
    pairs = [
        (status.loc[ours(k)], spict["final_status"][k]) for k in ("B_over_Bmsy", "F_over_Fmsy")
    ]
    pairs += [
        (fit.parameters.loc[ours(k)], v)
        for k, v in spict["parameters"].items()
        if ours(k) in fit.parameters.index
    ]
    for k, (row, theirs) in enumerate(pairs):
        if (theirs["estimate"] or 0) > 0 and theirs["log_se"]:
            values += [abs(row["estimate"] / theirs["estimate"] - 1)] * (k < 2)
            errors.append(abs(row["se"] / row["estimate"] / theirs["log_se"] - 1))
    if spict["advice"]["catch_at_Fmsy"]:
        is_later = spict["advice"]["interval"][0] > fit.series["biomass"].index[-1] - 0.5
        advice = fs.advise(
            fit,
            framework="ices",
            intermediate="status-quo" if is_later else None,
            scenarios=["msy-rule", "fmsy"],
        )
        theirs = [spict["advice"][key] for key in ("catch_ices_rule", "catch_at_Fmsy")]
        values += list(
            abs(advice.scenarios["catch"] - theirs) / [max(x, 1e-3 * theirs[1]) for x in theirs]
        )
    return float(np.max(values)), float(np.max(errors))
