"""Series and tables of a fit. Variances allow for both the states and the parameters."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fishstate.data.editing import catch_years
from fishstate.inference.estimation import Estimate, delta_variance
from fishstate.inference.symbolic import Array
from fishstate.modelling.beliefs import filter_beliefs
from fishstate.modelling.tables import Estimates
from fishstate.models.kalman_em.covariances import Block
from fishstate.models.kalman_em.equations import labels_of
from fishstate.models.kalman_em.search import Fitting
from fishstate.models.kalman_em.smoothness import added_covariance, over_orders, widened
from fishstate.results.checks import correlations
from fishstate.results.tables import long_table, parameter_row, parameter_table, series_table


class Results:
    """A fit at its optimum. `stages` has what is known by year: smoothed, filtered and predicted.

    Attributes:
        numbers, exploitation: By year and age, the first with a table for each stage.
        added: What the uncertainty of the smoothness priors adds to the smoothed covariances.
        residuals, costs: Of each observation given all before it, by year.
    """

    def __init__(self, fitting: Fitting, estimate: Estimate) -> None:
        self.fitting, self.estimate, self.stock = fitting, estimate, fitting.stock
        self.system, self.stated = fitting.system, fitting.problem.dynamics
        self.values = estimate.parameters.natural(estimate.x)
        self.run = self.system.filter(self.values)
        self.residuals, self.costs = self.run.one_by_one()
        self.beliefs = beliefs = filter_beliefs(self.system.stages, estimate.x, estimate.covariance)
        self.added = None
        if fitting.settings.smoothness_uncertainty and np.isfinite(estimate.covariance).all():
            self.added = added_covariance(self.system, estimate, beliefs[""])
            beliefs[""] = widened(beliefs[""], self.added)
        self.stages = {
            k: Estimates(fitting.problem, belief, self.stock.years) for k, belief in beliefs.items()
        }
        self.numbers = {
            key: stage.summaries("numbers")["numbers"] for key, stage in self.stages.items()
        }
        self.exploitation = self.stages[""].summaries("exploitation")["exploitation"]
        self.smoothed = self.stages[""].series(*self.stated.series)

    def series(
        self, other_orders: list[tuple[float, Mapping[str, pd.DataFrame]]]
    ) -> dict[str, pd.DataFrame]:
        """The series, with intervals that allow for those of `other_orders`, each with its ΔAIC."""
        series = dict(self.smoothed)
        for suffix in ("_filtered", "_predicted"):
            staged = self.stages[suffix].series("recruitment", "adults", "ssb")
            series |= {name + suffix: table for name, table in staged.items()}
        series["catch"] = series["catch"].loc[: catch_years(self.stock)[-1]]
        if other_orders:
            series = over_orders(series, other_orders)
        if self.fitting.settings.errors != "constant":
            return series
        for name, table in series.items():
            # A log-scale interval would hide that such an estimate cannot be told from zero.
            linear = series_table(table.index, table["estimate"], table["se"], positive=False)
            series[name] = table.mask(table["se"] > table["estimate"], linear)
        return series

    def tables(self) -> dict[str, pd.DataFrame]:
        estimate, years, ages = self.estimate, self.stock.years, self.stock.ages
        numbers: dict[str, Array] = {}
        for suffix, summary in self.numbers.items():
            if stage := suffix.removeprefix("_"):
                numbers |= {stage: summary.estimate, f"{stage}_se": summary.se}
            else:  # the smoothed numbers
                numbers |= {"estimate": summary.estimate, "se": summary.se}
        observations = self.stages[""].observations()
        observations = observations[observations["fleet"] > 0].copy()  # the others are covariates
        observations["observed"] = np.concatenate([*map(np.ravel, self.stated.reported.values())])
        blocks = [*self.system.process_blocks, *self.system.noise_blocks]
        blocks = [block for block in blocks if block.stem in ("process", "measurement")]
        is_log = self.fitting.settings.errors != "constant"
        derived = self._natural_terms(observations) if is_log else self._full_variances(blocks)
        rates = self.exploitation
        tables = {
            "parameters": parameter_table(estimate, derived),
            "observations": observations,
            "numbers_at_age": long_table(years, ages, None, **numbers),
            "exploitation_at_age": long_table(
                years, ages, None, estimate=rates.estimate, se=rates.se
            ),
            "covariances": self._covariances(blocks),
        }
        if estimate.varying.size:
            names = [estimate.parameters.names[k] for k in estimate.varying]
            index = pd.Index(names, name="parameter")
            tables["correlations"] = pd.DataFrame(
                correlations(estimate), index, names
            ).reset_index()
        return tables

    def expected(self, states: Array) -> Array:
        """By year, every series that these states would give."""
        return self.system.observation.linearised(self.values, states)[0]

    def matrix(self, block: Block) -> Array:
        return block.matrix(self.values[self.system.of(block)])

    def _natural_terms(self, observations: pd.DataFrame) -> dict[str, tuple[float, ...]]:
        """For the log form, what it implies for the parameters of the form with constant errors."""
        stock, fishery, numbers = self.stock, self.stated.fishery, self.numbers[""]
        process, noise = map(np.diag, self.system.covariances(self.values))
        squares = process[: len(stock.ages)] * (numbers.estimate**2).mean(axis=0)
        plain = {f"process_variance[{age}]": x for age, x in zip(stock.ages, squares, strict=True)}
        labels = [
            x for name in self.stated.reported for x in labels_of(name, self.stated.observed[name])
        ]
        levels = (
            observations["predicted"]
            .pow(2)
            .groupby([observations["fleet"], observations["age"].fillna(0)])
            .mean()
        )
        plain |= {
            f"measurement_variance[{k}]": v * x
            for k, v, x in zip(labels, noise, levels, strict=False)
        }
        pattern = self.exploitation.estimate.mean(axis=0)
        for k in np.flatnonzero(fishery.has_selectivity).tolist():
            plain[f"selectivity[{stock.ages[k]}]"] = pattern[k] / pattern.max()
        rows = {name: parameter_row(value, np.nan) for name, value in plain.items()}
        for k, age in enumerate(stock.ages):
            rows[f"initial_numbers[{age}]"] = parameter_row(
                numbers.estimate[0, k], numbers.se[0, k]
            )
        rates = self.smoothed["exploitation_rate"][fishery.has_catch]
        for year, rate, se, *_ in rates.itertuples():
            rows[f"exploitation[{year}]"] = parameter_row(rate, se)
        return rows

    def _full_variances(self, blocks: list[Block]) -> dict[str, tuple[float, ...]]:
        """The variances that follow from the factors of full covariances."""
        rows = {}
        for block in (block for block in blocks if block.form == "full"):

            def variances(x: Array, block: Block = block) -> Array:
                return np.diag(
                    block.matrix(self.estimate.parameters.natural(x)[self.system.of(block)])
                )

            se = np.sqrt(delta_variance(variances, self.estimate))
            for label, *row in zip(block.labels, variances(self.estimate.x), se, strict=True):
                rows[block.name("variance", label)] = parameter_row(*row)
        return rows

    def _covariances(self, blocks: list[Block]) -> pd.DataFrame:
        """The upper triangle of Q, and of each fleet's R, over the ages that have data."""
        rows = []
        for block in blocks:
            matrix, used = self.matrix(block), np.flatnonzero(block.seen.any(axis=0))
            sd, ages = np.sqrt(np.diag(matrix)), [int(x) if x else None for x in block.labels]
            name = block.owner if block.stem == "measurement" else ""
            for i in used:
                for j in [i] if block.is_diagonal else used[used >= i]:
                    correlation = matrix[i, j] / sd[i] / sd[j]
                    rows.append((block.stem, name, ages[i], ages[j], matrix[i, j], correlation))
        columns = ["errors", "name", "age", "other_age", "covariance", "correlation"]
        return pd.DataFrame(rows, columns=columns).astype({"age": "Int64", "other_age": "Int64"})
