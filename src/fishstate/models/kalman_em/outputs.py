"""Series and tables of a fit. Variances allow for both the states and the parameters."""

from itertools import product

import numpy as np
import pandas as pd

from fishstate.data.editing import catch_years
from fishstate.inference.estimation import Estimate, delta_variance
from fishstate.inference.filtering import Filter
from fishstate.inference.symbolic import Array
from fishstate.models.kalman_em.covariances import Block
from fishstate.models.kalman_em.equations import SUMMARIES
from fishstate.models.kalman_em.problem import Problem
from fishstate.results.checks import correlations
from fishstate.results.tables import Z95, long_table, parameter_row, parameter_table, series_table

STAGES = ("", "_filtered", "_predicted")
_STAGED = ("recruitment", "adults", "ssb")


class Estimates:
    """Everything that is reported by year, as (stage, year, quantity) arrays `mean` and `se`."""

    def __init__(self, problem: Problem, estimate: Estimate, run: Filter) -> None:
        self.problem, self.estimate = problem, estimate
        ages, derived = problem.shape.ages, len(SUMMARIES) + problem.shape.ages
        self.exploitation = slice(len(SUMMARIES), derived)
        self.numbers, self.fitted = slice(derived, derived + ages), slice(derived + ages, None)
        self.values = problem.parameters.natural(estimate.x)
        self.mean, variance = self._moments(self.values, run, variances=True)
        added = (
            np.nan if np.isnan(estimate.covariance).any() else delta_variance(self._means, estimate)
        )
        self.state_se = np.sqrt(np.maximum(variance, 0))
        self.se = np.sqrt(self.state_se**2 + added)

    def _means(self, x: Array) -> Array:
        values = self.problem.parameters.natural(x)
        return self._moments(values, self.problem.filter(values), variances=False)[0]

    def _moments(self, values: Array, run: Filter, *, variances: bool) -> tuple[Array, Array]:
        problem, years = self.problem, len(self.problem.stock.years)
        means, spreads = [], []
        for states in (run.smoothed()[0], run.filtered, run.predicted):
            mean = states.mean[:years]
            unit = np.eye(problem.shape.ages, problem.shape.size)
            parts = [
                problem.derived.linearised(values, mean),
                (mean @ unit.T, np.broadcast_to(unit, (years, *unit.shape))),
                problem.observation.linearised(values, mean),
            ]
            means.append(np.hstack([value for value, _ in parts]))
            if variances:
                slopes = np.hstack([slope for _, slope in parts])
                spreads.append((slopes @ states.covariance[:years] * slopes).sum(axis=2))
        return np.array(means), np.array(spreads)

    def series(self) -> dict[str, pd.DataFrame]:
        years, series = self.problem.stock.years, {}
        for (stage, suffix), (k, name) in product(enumerate(STAGES), enumerate(SUMMARIES)):
            if not stage or name in _STAGED:
                mean, se = self.mean[stage, :, k], self.se[stage, :, k]
                # A log-scale interval would hide that an estimate cannot be told from zero.
                table = series_table(years, mean, se)
                table.loc[se > mean] = series_table(years, mean, se, positive=False)
                series[name + suffix] = table
        series["catch"] = series["catch"][years <= catch_years(self.problem.stock)[-1]]
        return series

    def tables(self) -> dict[str, pd.DataFrame]:
        problem, estimate, stock = self.problem, self.estimate, self.problem.stock
        numbers = {}
        for stage, suffix in enumerate(STAGES):
            name = suffix.lstrip("_")
            numbers[name or "estimate"] = self.mean[stage, :, self.numbers]
            numbers[f"{name}_se".lstrip("_")] = self.se[stage, :, self.numbers]
        rates = {
            "estimate": self.mean[0, :, self.exploitation],
            "se": self.se[0, :, self.exploitation],
        }
        tables = {
            "parameters": parameter_table(estimate, self._full_variances()),
            "observations": self._observations(),
            "numbers_at_age": long_table(stock.years, stock.ages, None, **numbers),
            "exploitation_at_age": long_table(stock.years, stock.ages, None, **rates),
            "covariances": self._covariances(),
        }
        if estimate.varying.size:
            names = [problem.parameters.names[k] for k in estimate.varying]
            index = pd.Index(names, name="parameter")
            tables["correlations"] = pd.DataFrame(
                correlations(estimate), index, names
            ).reset_index()
        return tables

    def _observations(self) -> pd.DataFrame:
        inputs, fitted = self.problem.inputs, self.mean[0, :, self.fitted]
        noise = np.diag(self.problem.covariances(self.values)[1])
        se = np.fmax(self.se, self.state_se)[0, :, self.fitted]
        spread = Z95 * np.sqrt(noise + se**2)
        return by_fleet(
            self.problem,
            observed=inputs.reported,
            predicted=fitted,
            lower=fitted - spread,
            upper=fitted + spread,
            residual=(inputs.observed - fitted) / np.sqrt(noise),
        )

    def _blocks(self) -> list[Block]:
        return [self.problem.process_blocks[0], *self.problem.noise_blocks]

    def _full_variances(self) -> dict[str, tuple[float, ...]]:
        """The variances that follow from the factors of full covariances."""
        problem, rows = self.problem, {}
        for block in (block for block in self._blocks() if block.form == "full"):

            def variances(x: Array, block: Block = block) -> Array:
                return np.diag(block.matrix(problem.parameters.natural(x)[problem.of(block)]))

            se = np.sqrt(delta_variance(variances, self.estimate))
            for label, *row in zip(block.labels, variances(self.estimate.x), se, strict=True):
                rows[block.name("variance", label)] = parameter_row(*row)
        return rows

    def _covariances(self) -> pd.DataFrame:
        """The upper triangle of Q, and of each fleet's R, over the ages that have data."""
        rows = []
        for block in self._blocks():
            matrix = block.matrix(self.values[self.problem.of(block)])
            sd, used = np.sqrt(np.diag(matrix)), np.flatnonzero(block.seen.any(axis=0))
            ages = [int(label) if label else None for label in block.labels]
            pairs = [
                (i, j) for i in used for j in used if i == j or (i < j and block.form == "full")
            ]
            rows += [
                (
                    block.stem,
                    block.owner,
                    ages[i],
                    ages[j],
                    matrix[i, j],
                    matrix[i, j] / sd[i] / sd[j],
                )
                for i, j in pairs
            ]
        columns = ["errors", "name", "age", "other_age", "covariance", "correlation"]
        return pd.DataFrame(rows, columns=columns).astype({"age": "Int64", "other_age": "Int64"})


def by_fleet(problem: Problem, **columns: Array) -> pd.DataFrame:
    """Arrays with a column per series as one long table."""
    inputs, tables = problem.inputs, []
    for fleet, name in enumerate(inputs.fleets):
        own = inputs.columns(fleet)
        ages = [age for k in own if (age := inputs.series[k].age) is not None]
        labels = problem.stock.ages[ages] if ages else None
        parts = {key: values[:, own] for key, values in columns.items()}
        tables.append(long_table(problem.stock.years, labels, (fleet + 1, name), **parts))
    return pd.concat(tables, ignore_index=True)
