"""What can be wrong with a rule's advice, and the settings that had no effect on it."""

from collections.abc import Iterator

from fishstate.advice.category_3 import formula
from fishstate.advice.category_3.inputs import Inputs
from fishstate.errors import listing, spans
from fishstate.length_analysis.selection import length_checks, recorded_width, usual_width
from fishstate.length_analysis.settings import OF_LBSPR, LengthSettings
from fishstate.results.checks import Check, warning
from fishstate.results.text import shown
from fishstate.settings import annotations_of

_OF_CAPTURE = ("capture_years", "capture_method", "class_width")
_FAR = 2.0


def checks(inputs: Inputs) -> Iterator[Check]:
    settings, parts = inputs.settings, inputs.components
    yield from (warning("data", text) for text in inputs.data.warnings)
    if inputs.has_lengths:
        yield from _of_lengths(inputs)
    yield from inputs.checks
    k, (low, high) = settings.growth_k, (formula.FAST, formula.FASTEST)
    if (
        k is not None
        and {"rfb": k >= low, "chr": not low <= k < high, "rb": k >= high}[inputs.rule]
    ):
        message = (
            f"ICES has not tested {inputs.rule} for a k of {k:g}. Test it for this stock, with "
            "evaluate."
        )
        yield warning("growth", message)
    if k is None and inputs.rule == "rfb" and not settings.multiplier:
        yield warning(
            "growth",
            "There is no growth_k, so the multiplier is 0.9. Set it: it also decides which rule "
            "applies.",
        )
    usual = {
        "multiplier": formula.usual_multiplier(inputs.rule, k),
        "trigger_factor": 1.4,
        "index_years": 1,
    }
    usual |= {"target_multiplier": 1} if inputs.rule == "chr" else {}
    if changed := [
        key for key, value in usual.items() if getattr(settings, key) not in (None, value)
    ]:
        message = (
            f"The setting {listing(changed)} departs from ICES' default, which needs a "
            "simulation of this stock."
        )
        yield warning("tuning", message)
    recent = inputs.catch.loc[inputs.last_year - 2 :]
    if len(recent) and not 1 / _FAR < recent.mean() / max(parts.last_advice, 1e-300) < _FAR:
        message = (
            f"The mean catch of {spans(recent.index)} is {shown(recent.mean())}, far from the A of "
            f"{shown(parts.last_advice)}. Check their units. Where catches have not followed the "
            "advice, ICES starts from them instead: set catch_years."
        )
        yield warning("last advice", message)
    if settings.loss_year is None and inputs.loss_year >= inputs.last_year - 1:
        message = (
            f"The index was at its lowest in {inputs.loss_year}, so the trigger has fallen with "
            "it. "
            "If a trigger was agreed before, set loss_year to its year."
        )
        yield warning("trigger", message)


def _of_lengths(inputs: Inputs) -> Iterator[Check]:
    settings, data = inputs.settings, inputs.lengths
    yardstick = (
        settings.reference_length * 1.5 if settings.reference_length else settings.asymptotic_length
    )
    yield from length_checks(data, settings, yardstick or 0)
    if not (settings.class_width or settings.length_at_capture) and usual_width(
        data
    ) > recorded_width(data):
        message = (
            "The lengths are so fine that Lc is erratic. Set class_width, such as "
            f"{usual_width(data):g}."
        )
        yield warning("classes", message)


def unused(inputs: Inputs) -> dict[str, str]:
    """By setting that has no effect here, the reason."""
    settings = inputs.settings
    found = dict.fromkeys(OF_LBSPR, "it is for the command lengths")
    if inputs.rule != "chr":
        found |= dict.fromkeys(("target_years", "target_multiplier"), "the rule is not chr")
    if settings.length_at_capture:
        found |= dict.fromkeys(_OF_CAPTURE, "length_at_capture is set")
    elif settings.capture_method == "annual":
        found["capture_years"] = "each year has its own Lc"
    if settings.reference_length:
        found |= dict.fromkeys(("asymptotic_length", "m_over_k"), "reference_length is set")
    if not inputs.needs_lengths:
        keys = {*annotations_of(LengthSettings), *_OF_CAPTURE} - {
            "encoding",
            "last_year",
            *OF_LBSPR,
        }
        keys |= {"length_at_capture", "include_capture_length", "reference_length"}
        found |= dict.fromkeys(
            sorted(keys), f"the advice by {inputs.rule} does not rest on lengths"
        )
    if settings.rule and (settings.multiplier or inputs.rule != "rfb"):
        found["growth_k"] = "the rule and its multiplier are settled without it"
    return found
