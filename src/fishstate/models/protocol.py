"""What every model provides. Diagnostics, advice and studies use nothing else of a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from fishstate.data.editing import Data
from fishstate.inference.symbolic import Array
from fishstate.models.settings import Model
from fishstate.results.fit import Fit


@dataclass(frozen=True)
class FitOptions:
    """How to run one fit, as opposed to what the model is.

    Attributes:
        seed: For any random numbers.
        start: A fit of the same model to similar data, to start from.
        jitter: Standard deviation of noise added to the starting values, on the working scale.
        errors: False to skip standard errors, which are then NaN.
        extras: False to skip what only a person reads, such as profiles and further starts.
        jobs: How many cores may be used.
    """

    seed: int = 1
    start: Fit | None = None
    jitter: float = 0.0
    errors: bool = True
    extras: bool = True
    jobs: int = 1


@dataclass(frozen=True)
class Simulation:
    """Simulated data, and the true series behind them by year, named as in a fit."""

    data: Data
    series: Mapping[str, "pd.Series[float]"]


@dataclass(frozen=True)
class Future:
    """The chance events of a projection. Draw 0 never gets noise: it is the point estimate.

    Attributes:
        noise: False for a projection with no process error and mean recruitment.
        recruits: Past recruitments to resample, in place of the model's own recruitment.
    """

    rng: np.random.Generator
    noise: bool = True
    recruits: Array | None = None

    def normal(self, *shape: int) -> Array:
        """Standard normal noise, with draws along the first axis."""
        noise = self.rng.standard_normal(shape) * self.noise
        noise[0] = 0
        return noise

    def lognormal(self, sd: Array, *, mean_one: bool) -> Array:
        """A factor for each draw, whose mean or else whose median is 1."""
        noise = self.normal(len(sd))
        return np.asarray(np.exp(sd * noise - 0.5 * sd**2 * mean_one * (noise != 0)))

    def resampled(self, draws: int) -> Array | None:
        """A past recruitment for each draw, or None if the model is to supply them."""
        if self.recruits is None:
            return None
        chosen = self.rng.choice(self.recruits, draws)
        chosen[: 1 if self.noise else draws] = self.recruits.mean()
        return chosen


class Population(Protocol):
    """Draws of a stock at the start of `year`. Draw 0 is the point estimate.

    `fishing` is one value per draw of the fit's own measure of fishing mortality (``fbar`` or
    ``fishing_mortality``), and every method returns one value per draw.
    """

    @property
    def year(self) -> int: ...

    @property
    def recent_fishing(self) -> Array:
        """The mean fishing mortality over the averaging window."""
        ...

    def catch(self, fishing: Array) -> Array:
        """This year's catch in weight."""
        ...

    def spawning_biomass(self, fishing: Array) -> Array: ...

    def recruitment(self, fishing: Array) -> Array: ...

    def advanced(self, fishing: Array, future: Future) -> "Population":
        """The population a year later."""
        ...

    def per_recruit(self, fishing: Array) -> tuple[Array, Array]:
        """Equilibrium yield and spawning biomass per unit of recruitment."""
        ...

    def equilibrium_recruitment(self, spawners_per_recruit: Array) -> Array | None:
        """Recruitment that replaces itself, or None if the model has no equilibrium."""
        ...


class Engine(Protocol):
    """A model's equations at work: the module ``engine`` in its subpackage."""

    def with_defaults(self, model: Any, data: Any) -> Model:
        """The settings with every default that depends on the data filled in.

        Tables named by path are read in. Doing this twice changes nothing.
        """
        ...

    def fit(self, model: Any, data: Any, options: FitOptions) -> Fit:
        """Fit complete settings to data in which any index may have no observation left.

        The table ``observations`` has a prediction for every year, observed or not.
        """
        ...

    def one_step_residuals(self, fit: Fit, rng: np.random.Generator) -> pd.DataFrame:
        """Each observation's standardised error given all before it, by year, fleet and age.

        A `long_table` with the column ``residual``, which is NaN where there is none.
        """
        ...

    def simulate(self, fit: Fit, rng: np.random.Generator) -> Simulation:
        """A new stock and observations of it, with the fit as the truth and the same gaps."""
        ...

    def population(self, fit: Fit, window: range, draws: int, future: Future) -> Population:
        """The stock in the year after the last catch, with biology averaged over `window`."""
        ...
