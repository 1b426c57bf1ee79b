"""A row of counts or amounts by class, as the compositions take it: its shares and its size."""

from dataclasses import dataclass, fields, replace

import numpy as np

from fishstate.inference.symbolic import Array, Value, total
from fishstate.modelling.compositions import DirichletMultinomial, LogisticNormal, Multinomial
from fishstate.modelling.distributions import Chance, Distribution, Fitted


class Composition(Distribution):
    """Only the shares of a row count, so a draw keeps the row's sum."""

    def of_sample(self, value: Value, seen: Value) -> tuple[Multinomial | LogisticNormal, Value]:
        """The composition for this row, and the values in the form that it takes."""
        raise NotImplementedError

    def amounts(self, value: Array, seen: Array) -> Array:
        return np.asarray(seen * (np.exp(value) if self.on_logs else value))

    def cost(self, value: Value, seen: Value) -> Value:
        law, shares = self.of_sample(value, seen)
        return law.cost(shares, seen)

    def residuals_given_states(self, value: Array, seen: Array, rng: np.random.Generator) -> Array:
        law, shares = self.of_sample(value, seen)
        return law.residuals_given_states(shares, seen, rng)

    def redrawn(self, value: Array, seen: Array, rng: np.random.Generator) -> Array:
        law, drawn = self.of_sample(value, seen)[0], np.zeros(value.shape)
        parts = {item.name: getattr(law, item.name) for item in fields(law)}
        for row in np.flatnonzero(seen.any(axis=0)):
            of_row = replace(law, **{name: part[:, row : row + 1] for name, part in parts.items()})
            drawn[:, row : row + 1] = seen[:, row : row + 1] * of_row.draw(Chance(rng))
        rescaled = drawn / total(drawn) * total(self.amounts(value, seen))
        return np.asarray(
            np.where(np.isclose(rescaled, rescaled.round()), rescaled.round(), rescaled)
        )

    def fitted(self, value: Array, seen: Array) -> Fitted:
        """Pearson's residuals, and the range that goes with them, at the effective sample size."""
        law, amounts = self.of_sample(value, seen)[0], self.amounts(value, seen)
        shares, whole = law.shares(), total(amounts)
        sd = whole * np.sqrt(shares * (1 - shares) / law.effective_size())
        predicted = whole * shares
        lower, upper = np.maximum(predicted - 1.96 * sd, 0), predicted + 1.96 * sd
        return Fitted(predicted, lower, upper, (amounts - predicted) / sd)


@dataclass(frozen=True)
class Counted(Composition):
    """Multinomial, or with `theta` Dirichlet-multinomial. With no `size`, the values are counts."""

    expected: Value
    size: Value | None
    theta: Value | None

    def of_sample(self, value: Value, seen: Value) -> tuple[Multinomial, Value]:
        whole = total(value * seen)
        size = whole if self.size is None else self.size[:1] * (whole > 0)
        shares = value / (whole + (whole == 0))
        if self.theta is None:
            return Multinomial(self.expected, seen, size), shares
        return DirichletMultinomial(self.expected, seen, size, self.theta[:1]), shares


@dataclass(frozen=True)
class Weighed(Composition):
    """A logistic-normal composition, for amounts that are not counts."""

    expected: Value
    sd: Value
    rho: Value
    on_logs = True

    def of_sample(self, value: Value, seen: Value) -> tuple[LogisticNormal, Value]:
        return LogisticNormal(self.expected, seen, self.sd[:1], self.rho[:1]), value
