"""What finished advice says: its sentence, the stock's status, and its assumptions."""

import pandas as pd

from fishstate.advice.frameworks.registry import framework_of
from fishstate.advice.points.record import Measure, Point, ReferencePoints, Source
from fishstate.advice.scenarios import Kind, advice_kind
from fishstate.advice.settings import AdviceSettings
from fishstate.advice.status import Status, StatusPoints, status_from
from fishstate.advice.timeline import year_name
from fishstate.errors import listing
from fishstate.results.result import Result
from fishstate.results.text import shown

_CAVEATS = {
    "out of date": "This advice is OUT OF DATE: run advise again.",
    "unit": "A figure that was set seems to be in another unit than the data.",
    "slip": "The data may hold a slip of the hand.",
    "sam": "The fit is not the optimum that SAM saved.",
    "optima": "The fit has another optimum, with a different stock.",
    "guessed depletion": "It rests on a guess at how depleted the stock first was.",
    "density": "The surveys' catchability seems to depend on density, which changes the estimate.",
    "weak scale": "The stock's scale is weakly determined.",
    "conflict": "A survey conflicts with the other recent data.",
    "models": "Other age models give a different stock.",
    "order of points": "The reference points are out of order.",
    "intermediate": "The fishing assumed before then is not possible.",
    "moved estimate": "The catch assumed before then has moved the estimate of the stock.",
}
"""By the name of a check, what the advice sentence must say if it warns."""


def advice_year_name(advice: Result, later: int = 0) -> str:
    """The name of the advice year, or of one so many years `later`."""
    year_start = advice.values.get("timeline", {}).get("year_start", 0.0)
    return year_name(advice.values["advice_year"] + later, year_start)


def amount_of_catch(advice: Result, catch: float) -> str:
    """A catch as text, with its unit where that is known."""
    unit = advice.values["labels"]["catch"].partition("(")[2][:-1]
    return f"{shown(catch)} {unit}".strip()


def headline(advice: Result) -> str:
    """The advice in a sentence, then any caveats. A plain table has only the caveats."""
    first, sentences = advice.tables["scenarios"].iloc[0], []
    if advice_kind(first["scenario"]):
        year, amount = advice_year_name(advice), amount_of_catch(advice, first["catch"])
        if advice_kind(first["scenario"]) == Kind.PLAN:
            sentences.append(f"Under the management plan, the catch in {year} is {amount}.")
        else:
            sentences.append(framework_of(advice).sentence(advice, year, amount))
    return " ".join([*sentences, *caveats(advice)])


def caveats(advice: Result) -> list[str]:
    warned = {check.name for check in advice.checks if check.status in ("warn", "fail")}
    sentences = [words for name, words in _CAVEATS.items() if name in warned]
    if any(check.name == "fit" and check.status == "fail" for check in advice.checks):
        sentences.append("The fit did not converge, so do not rely on this advice.")
    if failed := advice.values.get("failed_acceptance"):
        sentences.append(acceptance_sentence(failed))
    return sentences


def acceptance_sentence(failed: list[str]) -> str:
    return (
        f"The fit fails its acceptance checks ({listing(failed)}), so do not rely on this advice "
        "until that is mended or explained."
    )


def status_and_history(advice: Result) -> tuple[Status, pd.DataFrame]:
    """The status, and the `ratio_history` that ends in it."""
    if "status" in advice.values:
        return Status.from_values(advice.values["status"]), advice.tables["status_history"]
    return _status_of_earlier_formats(advice)


def status_in_words(advice: Result) -> str:
    return status_and_history(advice)[0].in_words(advice.values["labels"]["ssb"])


def _status_of_earlier_formats(advice: Result) -> tuple[Status, pd.DataFrame]:
    """The status of advice in format 1 or 2, which saved none.

    It follows from the saved reference points, up to the last year with catch.
    """
    assert isinstance(advice.settings, AdviceSettings)
    points = ReferencePoints.from_values(advice.values["reference_points"])
    if us := advice.values.get("us"):
        points |= {
            "target_biomass": Point(Measure.BIOMASS, Source.DERIVED, us["target_biomass"]),
            "overfishing_f": Point(Measure.FISHING, Source.DERIVED, us["limit_f"]),
        }
    by: StatusPoints = framework_of(advice).status_points(points, advice.settings)
    table = advice.tables["history"]
    history = table[["year"]].copy()
    for quantity, column, point in (("biomass", "ssb", by.biomass), ("fishing", "f", by.fishing)):
        if point:
            for end in ("", "_lower", "_upper"):
                history[quantity + end] = table[column + end] / points[point].estimate
    last = int(table["year"].iloc[-1])
    return status_from(history, (last, last), points, by), history


def basis(advice: Result) -> list[str]:
    """The assumptions behind the advice, a sentence each."""
    values = advice.values
    if "basis" in values:
        return list(values["basis"])
    lines = [  # the advice of format 1
        "Biology, selectivity and status quo F are averaged over {}-{}.".format(*values["window"]),
        f"Recruitment is {values['recruitment']}.",
        f"The limit biomass is {shown(values['limit_biomass'])}, {values['limit_source']}.",
        f"Forecasts are {values['forecast_basis']}.",
    ]
    if between := values["intermediate"]:
        lines.append(
            f"In {between['year']}, {between['scenario']} is assumed: catch "
            f"{shown(between['catch'])}, F {shown(between['f'])}."
        )
    return lines
