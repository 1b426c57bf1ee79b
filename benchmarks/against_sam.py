"""Spawning biomass of the two papers' age models, at their defaults, against SAM's.

``python benchmarks/against_sam.py [--others] [MODEL ...] [STOCK ...]``
"""

import json
import sys
import time

import numpy as np
import pandas as pd
from common import SHARED, print_table

import fishstate as fs
from fishstate.progress import quiet

MODELS = {"kalman-em": fs.KalmanEM(), "catch-at-age": fs.CatchAtAge()}
PLAIN = ("cod", "herring", "saithe", "greenland_cod")
OFFICIAL = (
    *("blue_whiting_2025", "coastal_cod_2021", "faroe_cod_2022", "irish_sea_plaice_2019"),
    *("nea_saithe_2021", "ns_haddock_2018", "ns_turbot_2018", "ns_whiting_2018"),
)
OTHERS = ("nea_cod_2022", "nea_haddock_2020", "ns_plaice_2022", "bluefin_2014", "nss_herring_sepf")


def sam_biomass(name):
    file = f"state_space/{name}_default.json" if name in PLAIN else f"sam/{name}.json"
    ssb = json.loads((SHARED / "expected" / file).read_text(encoding="utf-8"))["series"]["ssb"]
    return pd.Series(ssb["estimate"], ssb["year"])


def row(name, models):
    stock = fs.read_stock(SHARED / "data" / ("stocks" if name in PLAIN else "sam") / name)
    found = {"stock": name}
    for model in models:
        start = time.process_time()
        with quiet():
            fit = fs.fit(stock, MODELS[model])
        logs = np.log(fit.series["ssb"]["estimate"] / sam_biomass(name)).dropna()
        found[model] = f"{np.sqrt((logs**2).mean()):.2f}" + " (not converged)" * (not fit.converged)
        found[f"{model} ratio"] = f"{np.exp(logs.mean()):.2f}"
        found[f"{model} s"] = time.process_time() - start
        warned = [c.name for c in fit.checks if c.status in ("warn", "fail") and c.name != "data"]
        found[f"{model} warns of"] = ", ".join(dict.fromkeys(warned)) or "-"
    return found


if __name__ == "__main__":
    words = sys.argv[1:]
    models = [word for word in words if word in MODELS] or list(MODELS)
    names = [word for word in words if word in (*PLAIN, *OFFICIAL, *OTHERS)]
    names = names or (OTHERS if "--others" in words else (*PLAIN, *OFFICIAL))
    print_table("Root mean square difference in log SSB", [row(name, models) for name in names])
