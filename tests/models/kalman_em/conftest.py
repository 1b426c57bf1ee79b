"""Stocks simulated from the paper's equations, written out here apart from the product's."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.api import prepared
from fishstate.models.kalman_em.search import Fitting

SELECTIVITY = np.array([0.3, 1.0, 0.8, 0.8])
WEIGHTS, MATURITY = np.array([0.2, 0.6, 1.2, 2.0]), np.array([0.0, 0.4, 0.9, 1.0])
PROCESS_SD, CATCH_SD = np.array([120.0, 30, 15, 10]), np.array([8.0, 10, 6, 4])
CATCHABILITY, SURVEY_SD = np.array([0.02, 0.05, 0.08, 0.08]), np.array([1.0, 1.5, 1.0, 0.8])


def _simulated(seed=1, years=30, youngest=1, recruits=None, survey_effect=0.0, noise=1.0):
    """`recruits` gives the mean from the year, the spawning biomass so far and the climate."""
    rng, natural = np.random.default_rng(seed), 0.3
    level = 0.3 + 0.2 * np.sin(np.arange(years) / 4)
    rates = np.outer(level, SELECTIVITY)
    climate = rng.normal(size=years)
    climate -= climate.mean()
    numbers, catch, index = (np.zeros((years + 1, 4)) for _ in range(3))
    numbers[0], ssb = [1000, 650, 380, 400], []
    for t in range(years):
        catch[t] = rates[t] * numbers[t] + noise * CATCH_SD * rng.normal(size=4)
        present = (numbers[t] - 0.5 * catch[t]) * np.exp(-0.5 * natural)
        index[t] = CATCHABILITY * present + noise * SURVEY_SD * rng.normal(size=4)
        index[t] += survey_effect * climate[t]
        ssb.append(
            numbers[t] * (1 - rates[t]) ** 0.25 * np.exp(-0.1 * natural) @ (WEIGHTS * MATURITY)
        )
        left = (numbers[t] - catch[t]) * np.exp(-natural)
        born = 1000 if recruits is None else recruits(t + 1, ssb, np.append(climate, 0))
        numbers[t + 1] = [born, left[0], left[1], left[2] + left[3]]
        numbers[t + 1] += noise * PROCESS_SD * rng.normal(size=4)
    calendar = pd.Index(1950 + np.arange(years), name="year")

    def table(values):
        return pd.DataFrame(values[:years], calendar, youngest + np.arange(4))

    def stock(catch=None, surveys=None, **changes):
        survey = fs.Survey("Summer", truth.index, timing=0.5)
        biology = {"natural_mortality": natural, "maturity": MATURITY, "stock_weights": WEIGHTS}
        biology |= {
            "f_before_spawning": 0.25,
            "m_before_spawning": 0.1,
            "catch_weights": 1.5 * WEIGHTS,
        }
        surveys = [survey] if surveys is None else surveys
        catch = truth.catch if catch is None else catch
        return fs.Stock(catch, surveys=surveys, name="simulated", **biology | changes)

    truth = SimpleNamespace(
        stock=stock,
        catch=table(catch).clip(lower=0),
        index=table(index).clip(lower=0),
        numbers=table(numbers),
        rates=table(rates),
        ssb=pd.Series(ssb, calendar),
        effort=pd.DataFrame({"effort": 500 * level}, calendar),
        climate=pd.DataFrame({"climate": climate}, calendar),
        selectivity=SELECTIVITY,
        catchability=CATCHABILITY,
        process_sd=PROCESS_SD,
        catch_sd=CATCH_SD,
    )
    return truth


@pytest.fixture(scope="session")
def simulated():
    return _simulated


@pytest.fixture(scope="session")
def truth():
    return _simulated(seed=2)


@pytest.fixture(scope="session")
def fitted(truth):
    return fs.fit(truth.stock(), fs.KalmanEM(recruitment_order=0, starts=1))


@pytest.fixture(scope="session")
def problem_of():
    def build(stock, **settings):
        fitting = Fitting(*prepared(stock, fs.KalmanEM(errors="constant", **settings)))
        fitting.system.parameters = fitting.parameters  # with their starting values
        return fitting.system

    return build
