"""What can go wrong with additive errors and an extended filter, and notes on the data."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fishstate.data.editing import catch_years
from fishstate.errors import listing, spans
from fishstate.inference.filtering import Filter
from fishstate.models.kalman_em.covariances import FLOOR
from fishstate.models.kalman_em.equations import SUMMARIES
from fishstate.models.kalman_em.outputs import Estimates
from fishstate.models.kalman_em.problem import Problem
from fishstate.models.kalman_em.start import SCALE_REMEDY
from fishstate.results.checks import SUPPORT, Check, failure, warning

_SSB = SUMMARIES.index("ssb")
_LOG_SCALE = "The state-space model works on the log scale, and suits such a stock better."


def fit_checks(found: Estimates, run: Filter) -> list[Check]:
    """Every check of this model at its optimum."""
    checks = (
        _abundance,
        _precision,
        _scale,
        _extended_filter,
        _variances,
        _singular,
        _error_size,
        _forecast,
    )
    return [check for make in checks for check in make(found, run)]


def _cells(problem: Problem, where: NDArray[np.bool_]) -> str:
    years, ages = problem.stock.years[where.any(axis=1)], problem.stock.ages[where.any(axis=0)]
    return f"{where.sum()} of {where.size} (in {spans(years)}, at age {spans(ages)})"


def _abundance(found: Estimates, run: Filter) -> list[Check]:
    problem, numbers = found.problem, found.mean[:, :, found.numbers]
    if (empty := problem.stock.years[found.mean[0, :, _SSB] < 0]).size:
        message = f"Spawning biomass is negative in {spans(empty)}: additive errors allow it."
        return [failure("abundance", f"{message} {_LOG_SCALE}")]
    # Within rounding of zero, as for a cohort that was all caught, is not negative.
    slack = 3 * np.sqrt(FLOOR) * problem.sizes
    parts = [
        f"Negative {stage} numbers at age: {_cells(problem, values < 0)}."
        for stage, values in zip(("smoothed", "filtered", "predicted"), numbers, strict=True)
        if (values < 0).any()
    ]
    if (short := (problem.inputs.catch > numbers[0] + slack) & (numbers[0] >= 0)).any():
        parts.append(f"Numbers at age below the catch taken from them: {_cells(problem, short)}.")
    if not parts:
        return [Check("abundance", "pass", "No estimate of numbers at age is negative.")]
    parts.append(f"Additive errors allow this, and nothing is clipped. {_LOG_SCALE}")
    return [warning("abundance", " ".join(parts))]


def _precision(found: Estimates, run: Filter) -> list[Check]:
    if not (found.se[0, :, _SSB] > np.abs(found.mean[0, :, _SSB])).mean() > 0.5:
        return []
    model, remedy = found.problem.model, SCALE_REMEDY
    if "equal" in (model.covariance, model.measurement_covariance):
        remedy = "One variance is far too large for the scarcer ages: use a diagonal covariance."
    message = "The standard error of spawning biomass exceeds the estimate in most years."
    return [failure("precision", f"{message} {remedy}")]


def _scale(found: Estimates, run: Filter) -> list[Check]:
    """Only the catch removed ties an estimated exploitation to the stock's true size."""
    problem, checks = found.problem, []
    if problem.shape.form == "known":
        return []
    fished = found.mean[0, (problem.inputs.catch > 0).any(axis=1)]
    rates = fished[:, SUMMARIES.index("exploitation_rate")]
    is_light = np.quantile(rates, 0.75) < 0.05
    if is_light or rates[-5:].max() < 0.05:
        when = "most" if is_light else "the last"
        message = (
            f"The fit has the catch taking under 5% of any age in {when} years. So small a catch "
            "cannot measure the stock, and this model can then overstate it many times over, "
            f"whatever its standard errors say. {SCALE_REMEDY}"
        )
        is_anchored = problem.model.fixed or problem.model.priors
        checks.append((failure if is_light and not is_anchored else warning)("scale", message))
    if (hidden := _hidden_share(found)) > 0.3:
        message = (
            f"Old fish that the fishery hardly catches make up {hidden:.0%} of the mature biomass. "
            "The catch cannot show that they exist. Unless you know it, set a younger plateau_age."
        )
        checks.append(warning("scale", message))
    if not problem.inputs.seen[:, problem.shape.ages :].any() and problem.shape.form != "effort":
        message = (
            "With no survey, effort or known exploitation, the catch alone cannot tell a growing "
            "stock from growing fishing. Do not rely on the recent years."
        )
        checks.append(warning("scale", message))
    return checks or [Check("scale", "pass", "The catch is large enough to measure the stock.")]


def _hidden_share(found: Estimates) -> float:
    """The share of mature biomass in ages past the peak of selectivity, and under half of it."""
    stock, pattern = found.problem.stock, found.mean[0, :, found.exploitation].mean(axis=0)
    mature = found.mean[0, :, found.numbers] * stock.stock_weights.values * stock.maturity.values
    is_hidden = (pattern < pattern.max() / 2) & (np.arange(len(pattern)) > pattern.argmax())
    return float(mature[:, is_hidden].sum() / (np.abs(mature).sum() + 1e-300))


def _extended_filter(found: Estimates, run: Filter) -> list[Check]:
    """Whether linearising held: the update should leave the equations near their tangents."""
    problem, years = found.problem, found.problem.stock.years
    if problem.is_linear:
        return []
    shift = run.filtered_means - run.predicted_means[:-1]
    before = found.mean[2, :, found.fitted]
    tangent = before + (run.loadings @ shift[:, :, None])[:, :, 0]
    noise = np.diag(problem.covariances(found.values)[1])
    sd = np.sqrt(found.state_se[2, :, found.fitted] ** 2 + noise)
    is_off = (run.seen & (np.abs(found.mean[1, :, found.fitted] - tangent) > 3 * sd)).any(axis=1)
    is_off |= (np.abs(np.nan_to_num(run.one_by_one()[0])) > 10).any(axis=1)
    if problem.shape.form == "smooth":
        angles = run.filtered_means[:, problem.shape.states["angle"].start]
        is_off |= (angles <= 0) | (angles >= np.pi / 2)
    remedy = "separable" if problem.shape.form == "smooth" else "a linear relation"
    remedy = f"Use {remedy}, which needs no linearising, or the state-space model."
    if not np.abs(found.estimate.gradient).max() <= problem.model.gradient_limit:
        message = "The likely cause of the failed search is an unstable extended filter."
        return [failure("extended filter", f"{message} {remedy}")]
    if not is_off.any():
        return [Check("extended filter", "pass", "The extended filter kept track of the data.")]
    message = (
        f"The extended filter diverged in {spans(years[is_off])}: it missed the data by far more "
        f"than it expected, or exploitation passed through 0 or 1. {remedy}"
    )
    is_fatal = is_off.mean() > 0.1 or is_off[-5:].any()
    return [(failure if is_fatal else warning)("extended filter", message)]


def _variances(found: Estimates, run: Filter) -> list[Check]:
    """Reasons to doubt the variances as a whole. Other checks name each that is at zero."""
    problem, checks = found.problem, []
    is_zero = []
    for block in (*problem.process_blocks, *problem.noise_blocks):
        variances = np.diag(block.matrix(found.values[problem.of(block)])) / block.sizes**2
        if problem.parameters.free[problem.of(block)].any():
            is_zero += (variances < 10 * FLOOR)[block.seen.any(axis=0)].tolist()
    if sum(is_zero) > 0.75 * len(is_zero):
        message = (
            f"{sum(is_zero)} of the {len(is_zero)} variances went to zero: the fit reproduces the "
            "data exactly, and its intervals mean nothing. The data are too few or too even. Add "
            "years, or hold the measurement variances with fixed."
        )
        checks.append(failure("variances", message))
    if problem.shape.form == "separable":
        message = (
            "A free exploitation rate for each year absorbs some of the error, so the variances "
            "are too small and the intervals too narrow."
        )
        if is_collapsed(found, run):
            message += (
                " Here those rates reproduce part of the data exactly, as a cohort analysis does. "
                "The likelihood then has no maximum: the objective depends on the floor under "
                "the variances, and there is no AIC."
            )
        checks.append(warning("variances", f"{message} Compare exploitation = smooth."))
    return checks


def is_collapsed(found: Estimates, run: Filter) -> bool:
    """Whether the yearly rates would let the objective fall without limit, but for the floor."""
    problem = found.problem
    if problem.shape.form != "separable":
        return False
    by, slope = run.gradient(), 0.0
    for matrix, blocks in ((by.process, problem.process_blocks), (by.noise, problem.noise_blocks)):
        own = matrix if matrix.ndim == 1 else np.diag(matrix)
        slope += sum(float(FLOOR * block.sizes**2 @ own[block.rows]) for block in blocks)
    return slope > 0.5  # each value that is fitted exactly adds a half, in the log of the floor


def _singular(found: Estimates, run: Filter) -> list[Check]:
    checks, problem = [], found.problem
    for block in (*problem.process_blocks, *problem.noise_blocks):
        if block.form != "full":
            continue
        matrix = block.matrix(found.values[problem.of(block)]) / np.outer(block.sizes, block.sizes)
        rank = int((np.linalg.eigvalsh(matrix) > 2 * FLOOR).sum())
        if rank < len(matrix):
            zero = np.array(block.labels)[np.diag(matrix) < 2 * FLOOR]
            message = (
                f"The {block.stem} covariance{' of ' * bool(block.owner)}{block.owner} is "
                f"singular, with rank {rank} of {len(matrix)}: some mixture of ages has no error. "
                + (f"The variance of age {listing(zero)} went to zero. " if zero.size else "")
                + "The data hardly support a full covariance: compare a diagonal one."
            )
            checks.append(warning("covariance", message))
    return checks


def _error_size(found: Estimates, run: Filter) -> list[Check]:
    """Additive errors should be no larger where more fish are expected."""
    errors = np.abs(run.one_by_one()[0])
    levels = np.where(run.seen, found.mean[2, :, found.fitted], np.nan)
    ranks = [pd.DataFrame(table).rank(pct=True).to_numpy()[run.seen] for table in (errors, levels)]
    with np.errstate(all="ignore"):
        correlation = float(np.corrcoef(ranks[0], ranks[1])[0, 1])
    limit = max(0.2, 3 / np.sqrt(run.seen.sum()))
    message = (
        f"The size of the prediction errors has a rank correlation of {correlation:.2f} with the "
        "predictions."
    )
    if not correlation > limit:
        return [Check("error size", "pass", message, correlation, f"at most {limit:.2g}")]
    message += (
        " This model takes it to be constant, so its intervals are too narrow for large numbers "
        f"and too wide for small ones. {_LOG_SCALE}"
    )
    return [Check("error size", "warn", message, correlation, f"at most {limit:.2g}")]


def _forecast(found: Estimates, run: Filter) -> list[Check]:
    problem, ages = found.problem, found.problem.shape.ages
    mean, sd = run.predicted.mean[-1, :ages], np.sqrt(run.predicted.variance[-1, :ages])
    if not (doubtful := problem.stock.ages[mean < 1.645 * sd]).size:
        return []
    message = (
        f"Numbers at age {spans(doubtful)} in {problem.stock.years[-1] + 1} have more than a 5% "
        "chance of being negative under this model. Forecasts and simulations count such draws as "
        "zero, which raises their mean: read their medians, and forecast only a year or two."
    )
    return [warning("forecast", message)]


def start_checks(starts: pd.DataFrame) -> list[Check]:
    """Whether the starting points, with a row each, led to the same estimates."""
    kept = starts[starts["chosen"]].iloc[0]
    gaps = starts["objective"] - kept["objective"]
    others = starts[~(gaps.abs() <= 0.01)]
    if others.empty:
        return [Check("starts", "pass", f"All {len(starts)} starting points led to the same fit.")]
    outcomes = [
        f"{row.objective - kept['objective']:+.2f} with a final spawning biomass of {row.ssb:.4g}"
        + ("" if row.converged else " (not converged)")
        for row in others.itertuples()
    ]
    message = (
        f"The starting points disagree: {len(others)} of {len(starts)} ended elsewhere. Against "
        f"this fit, with {kept['ssb']:.4g}, their objectives are {listing(outcomes)}. One within "
        f"{SUPPORT} fits about as well, and a better one may exist: raise starts."
    )
    return [warning("starts", message)]


def data_notes(problem: Problem) -> list[str]:
    """What the model does with gaps and zeros."""
    stock, inputs, notes = problem.stock, problem.inputs, []
    if (gaps := stock.years[(np.isnan(inputs.catch) & (inputs.rate > 0)).any(axis=1)]).size:
        source = "its smooth trend" if inputs.form == "smooth" else "the nearest year that has one"
        notes.append(
            f"The catch at some or all ages is missing in {spans(gaps)}. The expected catch is "
            f"removed instead, with the exploitation rate of {source}."
        )
    if inputs.form == "known" and inputs.model.plus_age:
        notes.append(f"The plus group takes the exploitation rate of age {stock.ages[-1]}.")
    if closed := [y for y, rate in zip(stock.years, inputs.rate, strict=True) if not rate.any()]:
        notes.append(
            f"There is no fishing in {spans(set(closed) & set(catch_years(stock)) or closed)}."
        )
    if idle := [inputs.label(k) for k in np.flatnonzero(~inputs.seen.any(axis=0)).tolist()]:
        notes.append(f"Never above zero, and so not fitted: {listing(map(repr, idle))}.")
    for fleet, survey in enumerate(stock.surveys, start=1):
        own = inputs.observed[:, inputs.columns(fleet)]
        if zeros := int((own == 0).sum()):
            notes.append(f"Zeros in {survey.name} are fitted as observations: {zeros}.")
        if (
            unaged := stock.years[(survey.annual.column("total") > 0) & np.isnan(own).all(axis=1)]
        ).size:
            notes.append(
                f"{survey.name} has a total but no ages in {spans(unaged)}: not used then."
            )
    return notes
