"""What can go wrong with additive errors and an extended filter, and notes on the data."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fishstate.data.editing import catch_years
from fishstate.data.stock import Stock
from fishstate.errors import listing, spans
from fishstate.models.checks.misfit import CONFLICTING, catch_misfit
from fishstate.models.kalman_em.covariances import FLOOR
from fishstate.models.kalman_em.equations import labels_of
from fishstate.models.kalman_em.outputs import Results
from fishstate.models.kalman_em.search import Fitting
from fishstate.models.kalman_em.statement import SCALE_REMEDY
from fishstate.results.checks import SUPPORT, Check, failure, merged, size_checks, warning

_LOG_SCALE = "These errors are constant, as in the paper. For a real stock, set errors = lognormal."


def fit_checks(results: Results, *, is_settled: bool) -> list[Check]:
    """Every check of this model at its optimum."""
    caught = results.stages[""].summaries("caught")["caught"].estimate
    remedy = CONFLICTING if results.stated.fishery.form == "drifting" else None
    checks = [*_scale(results), *catch_misfit(results.stock, caught, remedy)]
    if results.fitting.settings.errors != "constant":
        message = (
            "The smoothed path did not settle, so the model cannot be linearised about it. Look "
            "for ages that are hardly ever seen, and pool them with plus_age; or use state-space."
        )
        checks += size_checks(results.smoothed["ssb"], SCALE_REMEDY)
        checks += _variation(results)
        if not is_settled:
            checks.append(failure("path", message))
        return checks
    for make in (_precision, _extended_filter, _variances, _singular):
        checks += make(results)
    additive = [*_abundance(results), *_error_size(results), *_forecast(results)]
    return [*merged(additive, _LOG_SCALE), *checks]


def _variation(results: Results) -> list[Check]:
    """Check that the prediction errors are about as large as the fitted variances say.

    The priors keep the variances from zero even where the data have no error to measure.
    """
    size = float(np.sqrt(np.nanmedian(results.residuals**2))) / 0.6745  # the median of |z|
    if not size < 0.4:
        return []
    message = (
        f"The prediction errors are only {size:.1g} of the size that the fitted variances give, so "
        "those rest on their priors. The data are too few or too even: check that they are "
        "observations, and not the output of a model."
    )
    return [(failure if size < 0.1 else warning)("variances", message)]


def _cells(stock: Stock, where: NDArray[np.bool_]) -> str:
    years, ages = stock.years[where.any(axis=1)], stock.ages[where.any(axis=0)]
    return f"{where.sum()} of {where.size} (in {spans(years)}, at age {spans(ages)})"


def _abundance(results: Results) -> list[Check]:
    stock, numbers = results.stock, [stage.estimate for stage in results.numbers.values()]
    if (empty := stock.years[results.smoothed["ssb"]["estimate"] < 0]).size:
        message = f"Spawning biomass is negative in {spans(empty)}: additive errors allow it."
        return [failure("abundance", f"{message} {_LOG_SCALE}")]
    # Within rounding of zero, as for a cohort that was all caught, is not negative.
    tolerance = 3 * np.sqrt(FLOOR) * results.stated.sizes
    parts = [
        f"Negative {stage} numbers at age: {_cells(stock, values < 0)}."
        for stage, values in zip(("smoothed", "filtered", "predicted"), numbers, strict=True)
        if (values < 0).any()
    ]
    if (short := (results.stated.fishery.catch > numbers[0] + tolerance) & (numbers[0] >= 0)).any():
        parts.append(f"Numbers at age below the catch taken from them: {_cells(stock, short)}.")
    if not parts:
        return [Check("abundance", "pass", "No estimate of numbers at age is negative.")]
    parts.append("Additive errors allow this, and nothing is clipped.")
    return [warning("abundance", " ".join(parts))]


def _precision(results: Results) -> list[Check]:
    ssb = results.smoothed["ssb"]
    if not (ssb["se"] > ssb["estimate"].abs()).mean() > 0.5:
        return []
    model, remedy = results.fitting.settings, SCALE_REMEDY
    if "equal" in (model.covariance, model.measurement_covariance):
        remedy = "One variance is far too large for the scarcer ages: use a diagonal covariance."
    message = "The standard error of spawning biomass exceeds the estimate in most years."
    return [failure("precision", f"{message} {remedy}")]


def _scale(results: Results) -> list[Check]:
    """Check that the catch is large enough to show the stock's size.

    Only the catch removed ties an estimated exploitation to the stock's true size.
    """
    fishery, settings, checks = results.stated.fishery, results.fitting.settings, []
    if fishery.form == "known":
        return []
    rates = results.smoothed["exploitation_rate"]["estimate"].to_numpy()[fishery.has_catch]
    is_light = np.quantile(rates, 0.75) < 0.05
    if is_light or rates[-5:].max() < 0.05:
        when = "most" if is_light else "the last"
        message = (
            f"The fit has the catch taking under 5% of any age in {when} years. So small a catch "
            "cannot measure the stock, and this model can then overstate it many times over, "
            f"whatever its standard errors say. {SCALE_REMEDY}"
        )
        is_anchored = settings.fixed or settings.priors
        checks.append((failure if is_light and not is_anchored else warning)("scale", message))
    if (hidden := _hidden_share(results)) > 0.3:
        message = (
            f"Old fish that the fishery hardly catches make up {hidden:.0%} of the mature biomass. "
            "The catch cannot show that they exist. Unless you know it, set a younger plateau_age."
        )
        checks.append(warning("scale", message))
    if not results.run.seen[:, len(results.stock.ages) :].any() and fishery.form != "effort":
        message = (
            "With no survey, effort or known exploitation, the catch alone cannot tell a growing "
            "stock from growing fishing. Do not rely on the recent years."
        )
        checks.append(warning("scale", message))
    return checks or [Check("scale", "pass", "The catch is large enough to measure the stock.")]


def _hidden_share(results: Results) -> float:
    """The share of mature biomass in ages past the peak of selectivity, and under half of it."""
    stock, pattern = results.stock, results.exploitation.estimate.mean(axis=0)
    mature = results.numbers[""].estimate * stock.stock_weights.values * stock.maturity.values
    is_hidden = (pattern < pattern.max() / 2) & (np.arange(len(pattern)) > pattern.argmax())
    return float(mature[:, is_hidden].sum() / (np.abs(mature).sum() + 1e-300))


def _extended_filter(results: Results) -> list[Check]:
    """Whether linearising held: the update should leave the equations near their tangents."""
    run, system, years = results.run, results.system, results.stock.years
    if system.is_linear:
        return []
    shift = run.filtered_means - run.predicted_means[:-1]
    before = results.expected(run.predicted_means[:-1])
    tangent = before + (run.loadings @ shift[:, :, None])[:, :, 0]
    noise = np.diag(system.covariances(results.values)[1])
    sd = np.sqrt(
        ((run.loadings @ run.predicted.covariance[:-1]) * run.loadings).sum(axis=2) + noise
    )
    departure = np.abs(results.expected(run.filtered_means) - tangent)
    is_off = (run.seen & (departure > 3 * sd)).any(axis=1)
    is_off |= (np.abs(np.nan_to_num(results.residuals)) > 10).any(axis=1)
    if is_smooth := results.stated.fishery.form == "smooth":
        angles = run.filtered_means[:, system.problem.columns["angle"].start]
        is_off |= (angles <= 0) | (angles >= np.pi / 2)
    remedy = "separable" if is_smooth else "a linear relation"
    remedy = f"Use {remedy}, which needs no linearising, or the state-space model."
    if not results.estimate.largest_gradient <= results.fitting.settings.gradient_limit:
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


def _variances(results: Results) -> list[Check]:
    """Reasons to doubt the variances as a whole. Other checks name each that is at zero."""
    system, checks, is_zero = results.system, [], []
    for block in (*system.process_blocks, *system.noise_blocks):
        variances = np.diag(results.matrix(block)) / block.sizes**2
        if results.fitting.parameters.free[system.of(block)].any():
            is_zero += (variances < 10 * FLOOR)[block.seen.any(axis=0)].tolist()
    if sum(is_zero) > 0.75 * len(is_zero):
        message = (
            f"{sum(is_zero)} of the {len(is_zero)} variances went to zero: the fit reproduces the "
            "data exactly, and its intervals mean nothing. The data are too few or too even. Add "
            "years, or hold the measurement variances with fixed."
        )
        checks.append(failure("variances", message))
    if results.stated.fishery.form == "separable":
        message = (
            "A free exploitation rate for each year absorbs some of the error, so the variances "
            "are too small and the intervals too narrow."
        )
        if is_collapsed(results):
            message += (
                " Here those rates reproduce part of the data exactly, as a cohort analysis does. "
                "The likelihood then has no maximum: the objective depends on the floor under "
                "the variances, and there is no AIC."
            )
        checks.append(warning("variances", f"{message} Compare exploitation = smooth."))
    return checks


def is_collapsed(results: Results) -> bool:
    """Whether the yearly rates would let the objective fall without limit, but for the floor."""
    if results.stated.fishery.form != "separable":
        return False
    gradient, system, slope = results.run.gradient(), results.system, 0.0
    for matrix, blocks in (
        (gradient.process, system.process_blocks),
        (gradient.noise, system.noise_blocks),
    ):
        diagonal = matrix if matrix.ndim == 1 else np.diag(matrix)
        slope += sum(float(FLOOR * block.sizes**2 @ diagonal[block.rows]) for block in blocks)
    return slope > 0.5  # each value that is fitted exactly adds a half, in the log of the floor


def _singular(results: Results) -> list[Check]:
    checks = []
    for block in (*results.system.process_blocks, *results.system.noise_blocks):
        if block.form != "full":
            continue
        matrix = results.matrix(block) / np.outer(block.sizes, block.sizes)
        rank = int((np.linalg.eigvalsh(matrix) > 2 * FLOOR).sum())
        if rank < len(matrix):
            zero = np.array(block.labels)[np.diag(matrix) < 2 * FLOOR]
            whose = f" of {block.owner}" if block.owner else ""
            message = (
                f"The {block.stem} covariance{whose} is "
                f"singular, with rank {rank} of {len(matrix)}: some mixture of ages has no error. "
                + (f"The variance of age {listing(zero)} went to zero. " if zero.size else "")
                + "The data hardly support a full covariance: compare a diagonal one."
            )
            checks.append(warning("covariance", message))
    return checks


def _error_size(results: Results) -> list[Check]:
    """Additive errors should be no larger where more fish are expected."""
    run = results.run
    errors = np.abs(results.residuals)
    levels = np.where(run.seen, results.expected(run.predicted_means[:-1]), np.nan)
    ranks = [pd.DataFrame(table).rank(pct=True).to_numpy()[run.seen] for table in (errors, levels)]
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
        "and too wide for small ones."
    )
    return [Check("error size", "warn", message, correlation, f"at most {limit:.2g}")]


def _forecast(results: Results) -> list[Check]:
    run, stock, ages = results.run, results.stock, len(results.stock.ages)
    mean, sd = run.predicted.mean[-1, :ages], np.sqrt(run.predicted.variance[-1, :ages])
    if not (doubtful := stock.ages[mean < 1.645 * sd]).size:
        return []
    message = (
        f"Numbers at age {spans(doubtful)} in {stock.years[-1] + 1} have more than a 5% "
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


def data_notes(fitting: Fitting) -> list[str]:
    """What the model does with gaps and zeros."""
    stock, stated, notes = fitting.stock, fitting.problem.dynamics, []
    fishery = stated.fishery
    if (gaps := stock.years[(np.isnan(fishery.catch) & (fishery.rate > 0)).any(axis=1)]).size:
        source = (
            "its smooth trend"
            if fishery.form in ("smooth", "drifting")
            else "the nearest year that has one"
        )
        notes.append(
            f"The catch at some or all ages is missing in {spans(gaps)}. The expected catch is "
            f"removed instead, with the exploitation rate of {source}."
        )
    if fishery.form == "known" and fitting.settings.plus_age:
        notes.append(f"The plus group takes the exploitation rate of age {stock.ages[-1]}.")
    if closed := [y for y, rate in zip(stock.years, fishery.rate, strict=True) if not rate.any()]:
        notes.append(
            f"There is no fishing in {spans(set(closed) & set(catch_years(stock)) or closed)}."
        )
    labels = [label for name in stated.observed for label in labels_of(name, stated.observed[name])]
    if idle := np.array(labels)[np.isnan(fitting.system.observed).all(axis=0)].tolist():
        notes.append(f"Never above zero, and so not fitted: {listing(map(repr, idle))}.")
    names = list(stock.index_names)
    if stated.observed["catch"].positive:
        names.insert(0, "catch")
    for name in names:
        if zeros := int((stated.observed[name].values == 0).sum()):
            fate = (
                "taken as missing" if stated.observed[name].positive else "fitted as observations"
            )
            notes.append(f"Zeros in {name} are {fate}: {zeros}.")
    return notes
