"""The kernel and the thesis's smoother against known intensities, in simulated counts."""

import numpy as np
import pandas as pd
from common import print_table

import fishstate as fs

CASES = {  # typical peak count, share not sampled, period-to-period noise in log intensity
    "very sparse": (0.3, 0, 0),
    "sparse": (3, 0, 0),
    "sparse, 20% unsampled": (3, 0.2, 0),
    "plentiful": (30, 0, 0),
    "plentiful, 20% unsampled": (30, 0.2, 0),
    "plentiful, jagged": (30, 0, 0.4),
    "thousands": (3000, 0, 0),
    "thousands, 20% unsampled": (3000, 0.2, 0),
}
TABLES = 60


def simulate(regions, periods, peak, unsampled, noise, generator):
    """A bell-shaped run in each region over a low background: the truth, and the counts."""
    time = np.linspace(0, 1, periods)[:, None]
    centre, width = generator.uniform(0.25, 0.75, regions), generator.uniform(0.07, 0.16, regions)
    truth = peak * generator.lognormal(0, 0.8, regions)
    truth = truth * (0.02 + np.exp(-0.5 * ((time - centre) / width) ** 2))
    truth = (truth * generator.lognormal(0, noise, truth.shape)).ravel()
    count = np.where(generator.random(truth.size) < unsampled, np.nan, generator.poisson(truth))
    period, region = np.divmod(np.arange(truth.size), regions)
    return truth, pd.DataFrame({"period": period + 1, "region": region + 1, "count": count})


def compare(peak, unsampled, noise):
    generator, scores = np.random.default_rng(1988), {"kernel": [], "yee": []}
    for _ in range(TABLES):
        truth, counts = simulate(6, 30, peak, unsampled, noise, generator)
        for method, found in scores.items():
            rows = fs.smooth_recoveries(counts, method=method).rows
            error = np.sqrt(((rows["intensity"] - truth) ** 2).mean()) / truth.mean()
            covered = ((rows["lower"] <= truth) & (truth <= rows["upper"])).mean()
            found.append([error, covered, (rows["upper"] - rows["lower"]).mean() / truth.mean()])
    means = {method: np.mean(found, axis=0) for method, found in scores.items()}
    return {
        f"{measure}, {method}": format(means[method][k], style)
        for k, (measure, style) in enumerate(
            {"error": ".2f", "coverage": ".0%", "width": ".2f"}.items()
        )
        for method in means
    }


if __name__ == "__main__":
    rows = [
        {"counts": name, "peak": f"{case[0]:g}", **compare(*case)} for name, case in CASES.items()
    ]
    print_table("Kernel and yee", rows)
