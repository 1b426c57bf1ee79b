"""Spawning biomass of the two papers' age models, at their defaults, against SAM's.

``python benchmarks/against_sam.py [STOCK ...]``. The variants of North Sea cod are left out, as
they have the same data.
"""

import json
import sys
from functools import partial

import numpy as np
import pandas as pd
from common import SHARED, print_table

import fishstate as fs
from fishstate.parallel import results

MODELS = {"kalman-em": fs.KalmanEM(), "catch-at-age": fs.CatchAtAge()}
FAR = 1.5
OF_THE_DATA = ("data", "slip")


def stocks():
    """By name, the data and SAM's results."""
    found = {
        path.stem: (path, f"sam/{path.stem}.json")
        for path in sorted((SHARED / "data" / "sam").glob("*.rds"))
        if not path.stem.startswith("ns_cod_") or path.stem == "ns_cod_2015"
    }
    for name in ("herring", "saithe", "greenland_cod"):
        found[name] = (SHARED / "data" / "stocks" / name, f"state_space/{name}_default.json")
    return found


def outcome(path, file, model):
    sam = json.loads((SHARED / "expected" / file).read_text(encoding="utf-8"))["series"]["ssb"]
    fit = fs.fit(path, MODELS[model])
    ratios = (fit.series["ssb"]["estimate"] / pd.Series(sam["estimate"], sam["year"])).dropna()
    warned = dict.fromkeys(check.name for check in fit.checks if check.status == "warn")
    own = [name for name in warned if name not in OF_THE_DATA] if fit.converged else ["FAILS"]
    return {
        "last": ratios.iloc[-1],
        "all": np.sqrt((np.log(ratios) ** 2).mean()),
        "warns": own,
        "data": any(name in OF_THE_DATA for name in warned),
    }


if __name__ == "__main__":
    chosen = {name: own for name, own in stocks().items() if name in sys.argv[1:]} or stocks()
    rows, counts = [{"stock": name} for name in chosen], []
    for model in MODELS:
        found = results([partial(outcome, *own, model) for own in chosen.values()], model, None)
        for row, own in zip(rows, found, strict=True):
            row[f"{model}: last"], row[f"{model}: all"] = f"{own['last']:.2f}", f"{own['all']:.2f}"
            row[f"{model} warns of"] = ", ".join(own["warns"] + ["(data)"] * own["data"])
        table = pd.DataFrame(found).assign(warned=lambda t: t["warns"].map(bool))
        for is_far, part in table.groupby(np.abs(np.log(table["last"])) > np.log(FAR)):
            counts.append(
                {
                    "model": model,
                    "last biomass": "far" if is_far else "close",
                    "stocks": len(part),
                    "warned of the fit": int(part["warned"].sum()),
                    "or of the data": int((part["warned"] | part["data"]).sum()),
                }
            )
    print_table("Last biomass over SAM's, and the root mean square log ratio of all years", rows)
    print_table("Warnings", counts)
