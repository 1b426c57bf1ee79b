"""Kimura's yellowfin table, and the settings that the delay-difference tests share."""

import pandas as pd

import fishstate as fs

from support import EXAMPLES

YELLOWFIN = EXAMPLES / "yellowfin.csv"
TABLE = pd.read_csv(YELLOWFIN)
BIOLOGY = {"natural_mortality": 0.6, "rho": 1.0, "omega": 0.0}
MIXED = {"measurement_variance": 500_000, "process_variance": 1000}
MAIN = ["initial_biomass", "mean_recruitment", "catchability"]


def fitted(data=TABLE, **options):
    return fs.fit(data, fs.DelayDifference(**BIOLOGY | options))
