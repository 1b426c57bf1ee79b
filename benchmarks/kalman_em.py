"""The Kalman filter and EM model against pykalman and statsmodels, on cod and at larger sizes."""

import runpy
import sys
import time
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from common import HERE, SHARED, best_time, isolated, print_table
from threadpoolctl import threadpool_limits

import fishstate as fs
from fishstate.api import prepared
from fishstate.inference.filtering import Filter
from fishstate.modelling.tracing import forget_graphs
from fishstate.models.kalman_em.search import Fitting
from fishstate.progress import quiet

COD = SHARED / "data/stocks/cod"
RATES = str(SHARED / "data/series/cod_exploitation.csv")
PYKALMAN_ITERATIONS = (100, 250, 500, 1000)

# pykalman estimates only full covariances and cannot use a partly missing year.
COMMON = {
    "exploitation": RATES,
    "covariance": "full",
    "drop_indices": ("IBTS_Q1_gam", "IBTS_Q3_gam"),
}


def fitting_of(stock, **settings):
    return Fitting(*prepared(stock, fs.KalmanEM(errors="constant", **settings)))


def whole_fit(settings):
    """From the stock in memory to standard errors and tables, with the derivatives built anew."""
    stock = fs.read_stock(COD)

    def cold():
        forget_graphs()
        with quiet():
            return fs.fit(stock, fs.KalmanEM(errors="constant", **settings))

    seconds, fit = best_time(cold, 3)
    assert fit.converged, fit.warnings
    return seconds, fit.objective


def pykalman_fit():
    """Plain EM on the same system from the same start. (seconds, objective) at each stop."""
    from pykalman import KalmanFilter

    fitting = fitting_of(COD, **COMMON)
    system = fitting.system.system(fitting.parameters.natural(fitting.parameters.start))
    observed, seconds, stops = fitting.system.observed, 0.0, []
    peer = KalmanFilter(
        transition_matrices=system.transition.matrix[:-1],
        transition_offsets=system.transition.offset[:-1],
        transition_covariance=system.process,
        observation_matrices=system.observation.matrix,
        observation_covariance=system.noise,
        initial_state_mean=system.mean,
        initial_state_covariance=system.covariance,
        em_vars=["transition_covariance", "observation_covariance", "initial_state_mean"],
    )
    assert abs(peer.loglikelihood(observed) + Filter(system, observed).objective) < 1e-6
    with threadpool_limits(1):
        for count in np.diff([0, *PYKALMAN_ITERATIONS]):
            seconds += best_time(partial(peer.em, observed, n_iter=count), 1)[0]
            stops.append((seconds, -peer.loglikelihood(observed)))
    return stops


def our_search():
    """(seconds, objective) at each evaluation of our search, from before the model is built."""
    stock, log = fs.read_stock(COD), []

    def timed(work):
        def call(*arguments):
            result = work(*arguments)
            log.append((time.perf_counter() - start, result[0]))
            return result

        return call

    with threadpool_limits(1):
        start = time.perf_counter()
        fitting = fitting_of(stock, **COMMON)
        method = fitting.system
        method.objective, method.em_step = timed(method.objective), timed(method.em_step)
        fitting.descend(fitting.parameters.start)
    return log


def against_pykalman():
    (log, our_peak), (stops, their_peak) = isolated(our_search), isolated(pykalman_fit)
    (whole, best), _ = isolated(whole_fit, COMMON)
    rows = []
    for count, (theirs, objective) in zip(PYKALMAN_ITERATIONS, stops, strict=True):
        ours = next((seconds for seconds, value in log if value <= objective), np.nan)
        row = {"pykalman iterations": count, "objective": f"{objective:.3f}", "pykalman s": theirs}
        row |= {"our s to reach it": ours, "times faster": theirs / ours}
        rows.append(row | {"MB": our_peak, "pykalman MB": their_peak})
    print_table("EM on cod's catch: known exploitation, full Q and R", rows)
    print("\nEM cannot raise the objective: any rise in pykalman's is numerical error.")
    print(f"Our whole fit (3 starts, standard errors) reaches {best:.3f} in {whole:.2f} s.")


def simulated_fitting(years, ages, surveys):
    rng, rates = np.random.default_rng(1), 0.3 * np.minimum(np.arange(1, ages + 1) / 3, 1)
    numbers, survival = np.empty((years, ages)), (1 - rates) * np.exp(-0.2)
    numbers[0] = 1000 * np.cumprod([1, *survival[:-1]])
    for t in range(1, years):
        left = numbers[t - 1] * survival
        numbers[t] = [rng.normal(1000, 150), *left[:-2], left[-2:].sum()]

    def seen(share):
        values = share * numbers * rng.normal(1, 0.1, numbers.shape)
        return pd.DataFrame(values, 1500 + np.arange(years), 1 + np.arange(ages))

    fleets = [fs.Survey(f"survey {k}", seen(0.01), timing=0) for k in range(surveys)]
    biology = {"natural_mortality": 0.2, "maturity": 1.0, "stock_weights": 1.0}
    return fitting_of(fs.Stock(seen(rates), surveys=fleets, **biology))


def iteration(*size):
    """Seconds for an EM iteration and for the likelihood with its gradient; the iteration's MB."""
    fitting = simulated_fitting(*size)
    x = fitting.parameters.start
    step = partial(fitting.system.em_step, fitting.parameters, x)
    with threadpool_limits(1):
        seconds = [best_time(work, 10)[0] for work in (step, partial(fitting.system.objective, x))]
    tracemalloc.start()
    step()
    return *seconds, tracemalloc.get_traced_memory()[1] / 1e6


def smoothing(tool, size):
    """Seconds to filter and smooth with lag-one covariances, and the objective."""
    fitting = fitting_of(COD) if size is None else simulated_fitting(*size)
    values, observed = fitting.parameters.natural(fitting.parameters.start), fitting.system.observed
    system = fitting.system.system(values)

    def ours():
        run = Filter(system, observed)
        run.smoothed()
        return run.objective

    if tool == "fishstate":
        with threadpool_limits(1):
            return best_time(ours, 20)
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    peer = KalmanSmoother(observed.shape[1], len(system.mean))
    peer.bind(np.ascontiguousarray(observed))
    peer["design"], peer["obs_intercept"], peer["transition"], peer["state_intercept"] = (
        np.moveaxis(part, 0, -1).copy(order="F")
        for equation in (system.observation, system.transition)
        for part in (equation.matrix, equation.offset)
    )
    peer["obs_cov"], peer["state_cov"] = np.diag(system.noise), system.process
    peer["selection"] = np.eye(len(system.mean))
    peer.initialize_known(system.mean, system.covariance)
    peer.set_smoother_output(
        0, smoother_state=True, smoother_state_cov=True, smoother_state_autocov=True
    )
    with threadpool_limits(1):
        return best_time(lambda: -peer.smooth().llf, 20)


SIZES = {"50 years, 6 ages, 2 surveys": (50, 6, 2), "500 years, 6 ages, 2 surveys": (500, 6, 2)}
SIZES["50 years, 30 ages, 10 surveys"] = (50, 30, 10)


def against_statsmodels():
    rows = []
    for name, size in {"cod": None, **SIZES}.items():
        ((ours, value), our_peak), ((theirs, expected), their_peak) = (
            isolated(smoothing, tool, size) for tool in ("fishstate", "statsmodels")
        )
        row = {"data": name, "ms": 1e3 * ours, "statsmodels ms": 1e3 * theirs}
        row |= {"times faster": theirs / ours, "objectives differ by": abs(value - expected)}
        rows.append(row | {"MB": our_peak, "statsmodels MB": their_peak})
    print_table("One pass of the filter and smoother", rows)


def cod_fits():
    rows = []
    for name, form in {"known table": RATES, "separable": "separable", "smooth": "smooth"}.items():
        (seconds, objective), peak = isolated(whole_fit, {"exploitation": form})
        rows.append(
            {"exploitation": name, "objective": f"{objective:.3f}", "s": seconds, "MB": peak}
        )
    print_table("Cod with both surveys: diagonal covariances, 3 starts, standard errors", rows)


def scaling():
    rows = []
    for name, size in SIZES.items():
        (step, gradient, arrays), peak = isolated(iteration, *size)
        row = {"simulated data": name, "EM iteration ms": 1e3 * step, "gradient ms": 1e3 * gradient}
        rows.append(row | {"iteration MB": arrays, "process MB": peak})
    print_table("One iteration of the separable model", rows)


def coverage():
    """On the simulated stocks of the tests, whose equations are written apart from the model's."""
    simulated, rows = (
        runpy.run_path(HERE.parent / "tests/models/kalman_em/conftest.py")["_simulated"],
        [],
    )
    for form in ("rates", "effort", "separable", "smooth"):
        covered, errors, failed = [], [], 0
        for truth in map(simulated, range(100, 125)):
            settings = {"exploitation": getattr(truth, form, form), "recruitment_order": 0}
            fit = fs.fit(truth.stock(), fs.KalmanEM(starts=1, **settings))
            ssb, failed = fit.series["ssb"], failed + (not fit.converged)
            covered.append(truth.ssb.between(ssb["lower"], ssb["upper"]))
            errors.append(ssb["estimate"] / truth.ssb - 1)
        row = {"exploitation": form, "coverage": np.mean(covered), "bias": f"{np.mean(errors):.2%}"}
        rows.append(row | {"failed": failed})
    print_table("Spawning biomass in 25 simulated stocks, with 95% intervals", rows)


if __name__ == "__main__" and "--coverage" in sys.argv:
    coverage()
elif __name__ == "__main__":
    cod_fits()
    against_statsmodels()
    scaling()
    against_pykalman()
