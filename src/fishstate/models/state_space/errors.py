"""The errors of a fleet's log observations: their variances and their correlations."""

from dataclasses import dataclass
from itertools import combinations

from fishstate.inference.symbolic import Value, exp, log, log1p, rows, sqrt, stack
from fishstate.modelling.distributions import Chain, Correlation, LogNormal, Matrix, Triangle
from fishstate.modelling.dynamics import Part, Step


@dataclass(frozen=True)
class WithGaps(LogNormal):
    """Missing values have hidden errors, as in SAM.

    That is the same as leaving them out, except under heavy tails or where the variance depends
    on the states. There the Laplace approximation differs a little between the two.
    """

    is_gap: Value = 0.0
    hidden: Value = 0.0

    def cost(self, value: Value, seen: Value = 1.0) -> Value:
        filled = seen * value + self.is_gap * (self.mean + self.hidden)
        return super().cost(filled, seen + self.is_gap)


@dataclass
class Errors(Part):
    """Parameters have a row for each age that the fleet observes.

    Attributes:
        sd: Where the variance is linked to the prediction μ as log(1 + α·μ^(β−1)), it is α.
        distance: From each age to the next; errors then correlate as 0.5^distance.
        factor: For unstructured correlations, the cells below the diagonal of a unit lower
            triangle L, row by row. They are LLᵀ, scaled to a unit diagonal.
        power: β, where any age has that link.
        tables: Which of the fleet's tables there are in the model's data, under its name.
        gap_rows: By age, the row of the state ``gaps`` that serves it; −1 for none.
        longest_gap: The most ages in a row that are missing between two that are seen.
    """

    name: str
    sd: Value
    distance: Value | None
    factor: Value | None
    power: Value | None
    heavy: float
    tables: frozenset[str]
    gap_rows: list[int]
    longest_gap: int

    def law(self, now: Step, mean: Value, sd: Value, correlation: Correlation | None) -> LogNormal:
        parts = {"mean": mean, "sd": sd, "correlation": correlation, "heavy": self.heavy or None}
        if "is_gap" not in self.tables:
            return LogNormal(**parts, from_log=True)
        hidden = stack(0.0, now.gaps)[[row + 1 for row in self.gap_rows]]
        return WithGaps(**parts, from_log=True, is_gap=now["is_gap", self.name], hidden=hidden)

    def sds(self, now: Step, mean: Value) -> Value:
        """The first of these that applies: a given variance or weight, an extra factor, a link."""
        sd = self.sd
        if "extra_sd" in self.tables:
            sd = sd * now["extra_sd", self.name]
        if "weight" in self.tables:
            sd = sd / sqrt(now["weight", self.name])
        if self.power is not None:
            is_linked = now["is_linked", self.name]
            linked = sqrt(log1p(self.sd * exp((self.power - 1) * mean)))
            sd = is_linked * linked + (1 - is_linked) * sd
        if "variance" in self.tables:
            given = now["variance", self.name]
            sd = sqrt(given) + (given == 0) * sd
        return sd

    def correlation(self, now: Step) -> Correlation | None:
        if "correlations" in self.tables:
            given, is_given = now["correlations", self.name], now["has_correlations", self.name]
            size, usual = rows(self.sd), self.correlations()
            return Matrix(
                [
                    [given[i * size + j] + (1 - is_given[0]) * usual[i][j] for j in range(i)]
                    + [1.0]
                    for i in range(size)
                ]
            )
        if self.factor is not None:
            return Matrix(self.correlations())
        return None if self.distance is None else Chain(self._links, self.longest_gap)

    @property
    def _links(self) -> Value:
        return exp(log(0.5) * self.distance)

    def correlations(self) -> Triangle:
        """Those of a year for which none are given."""
        size = rows(self.sd)
        found: Triangle = [[0.0] * i + [1.0] for i in range(size)]
        if self.distance is not None:
            links = self._links
            for i in range(1, size):
                found[i][:i] = [before * links[i - 1] for before in found[i - 1]]
        if self.factor is not None:
            cells = (self.factor[k] for k in range(rows(self.factor)))
            lower = [[*(next(cells) for _ in range(i)), 1.0] for i in range(size)]
            lengths = [sqrt(sum(x**2 for x in row)) for row in lower]
            for j, i in combinations(range(size), 2):
                product = sum(x * y for x, y in zip(lower[i], lower[j], strict=False))
                found[i][j] = product / (lengths[i] * lengths[j])
        return found


def summed_covariance(parts: list[tuple[Errors, dict[int, int], Value]], size: int) -> Matrix:
    """Of the log of a sum of catches: Σ p(a)·p(b)·V(a, b), where p is a fleet's share.

    Args:
        parts: For each fleet: its errors, their row for each of the sum's ages that it catches,
            and its shares at the sum's ages.
    """
    found: Triangle = [[0.0] * (i + 1) for i in range(size)]
    for errors, own, shares in parts:
        scaled = {age: shares[age] * errors.sd[row] for age, row in own.items()}
        correlations = errors.correlations()
        for a in own:
            for b in (b for b in own if b <= a):
                found[a][b] = found[a][b] + scaled[a] * scaled[b] * correlations[own[a]][own[b]]
    return Matrix(found)
