"""The filter as one year's symbolic step, chained over years, with its exact gradient.

The state is (B_t, B_{t−1}, ..., n_t): biomass at as many lags as recruitment needs, and the
recruitment deviation. Least squares is the same recursion with no process error.
"""

from dataclasses import dataclass
from functools import lru_cache

import casadi as ca

from fishstate.inference import kalman
from fishstate.inference.symbolic import Value, column, function, log, maximum, symbol
from fishstate.models import biology
from fishstate.models.delay_difference.equations import Life, Renewal

SHORTFALL_PENALTY = 1e4
"""Times the squared biomass lacking, in mean catches: it steers the search to feasible stocks."""


@dataclass(frozen=True)
class Shape:
    """All that decides the graph. Data and the values of settings are its inputs."""

    indices: int
    curve: biology.Curve
    recruitment_age: int
    least_squares: bool
    correlated_errors: bool

    @property
    def lags(self) -> int:
        return self.recruitment_lag + 1

    @property
    def recruitment_lag(self) -> int:
        return 1 if self.curve == "constant" else self.recruitment_age


@lru_cache(maxsize=32)
def _year_step(shape: Shape) -> ca.Function:
    """Predict one year from the year before, and update it with that year's indices."""
    size, count = shape.lags + 1, shape.indices
    carry = symbol("carry", size + size**2 + 2)
    known = symbol("known", 6 + 2 * count)
    row = symbol("row", 2 + 3 * count)
    mean, covariance = carry[:size], ca.reshape(carry[size:-2], size, size)
    survival, earlier = carry[-2], carry[-1]
    life, (unfished, steepness, process) = Life(*known[:3].elements()), known[3:6].elements()
    renewal = Renewal.of(shape.curve, life, unfished, steepness)
    catch, is_first = row[0], row[1]

    lag = shape.recruitment_lag
    expected = renewal(mean[lag - 1])
    recruits = renewal(mean[lag]) + shape.correlated_errors * mean[-1]
    biomass = life.carried_over(mean[0], mean[1], recruits, survival, earlier) + expected
    if shape.least_squares:  # it estimates B₁ itself, and takes B₀ to be the same
        biomass = ca.if_else(is_first, mean[0], biomass)
    predicted = column([biomass, mean[: size - 2], 0])
    transition = ca.jacobian(predicted, carry)[:, :size]
    shock = column([1, *[0] * (size - 2), 1])
    noise = process * shock @ shock.T
    if not shape.correlated_errors:  # last year's deviation enters again, as if it were new
        noise[0, 0] += process * life.carried_over(0, 0, 1, survival, earlier) ** 2
    spread = kalman.predict_covariance(covariance, transition, noise)

    state, uncertainty = predicted, spread
    terms, errors, variances = [], [], []
    for k in range(count):
        catchability, measurement = known[6 + k], known[6 + count + k]
        value, seen, weight = row[2 + 3 * k : 5 + 3 * k].elements()
        if shape.least_squares:  # eq. 6
            error, variance = log(value / (catchability * maximum(biomass, 1e-6))), weight
            terms.append(seen * error**2 / variance)
        else:
            error = value - catchability * state[0]
            loading = column([catchability, *[0] * (size - 1)])
            state, uncertainty, variance = kalman.observe(
                state, uncertainty, loading, error, measurement * weight, seen
            )
            terms.append(seen * kalman.normal_deviance(error, variance))
        errors.append(error)
        variances.append(variance)

    fishing, lacking = life.fishing(catch, state[0])
    terms.append(SHORTFALL_PENALTY * lacking**2)
    after = [state, ca.vec(uncertainty), biology.survival(fishing, life.natural), survival]
    outputs: list[Value] = [column(after), column(terms), predicted, ca.vec(spread)]
    outputs += [ca.vec(transition.T), column(errors), column(variances), expected]
    return function("year", [carry, known, row], outputs)


@lru_cache(maxsize=64)
def filter_graphs(shape: Shape, years: int) -> tuple[ca.Function, ca.Function]:
    """Two functions of (first carry, known values, a column of data per year).

    The first gives the objective and its gradients in the first two inputs. The second gives every
    year's outputs of the step.
    """
    step = _year_step(shape)
    inputs = [ca.MX.sym(f"x{k}", step.size1_in(k), years if k == 2 else 1) for k in range(3)]
    carry, known, row = step.sx_in()
    after, terms, *_ = step(carry, known, row)
    lean = function("lean", [carry, known, row], [after, ca.sum1(terms)])
    total = ca.sum2(lean.mapaccum(years)(*inputs)[1])
    gradient = ca.gradient(total, ca.vertcat(*inputs[:2]))
    return (
        ca.Function("objective", inputs, [total, ca.densify(gradient)]),
        ca.Function("trace", inputs, list(step.mapaccum(years)(*inputs))),
    )
