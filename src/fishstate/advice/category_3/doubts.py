"""What can be wrong with a rule's advice, and the settings that had no effect on it."""

from collections.abc import Iterator

from fishstate.advice.category_3 import formula
from fishstate.advice.category_3.inputs import Inputs
from fishstate.errors import listing, spans
from fishstate.length_analysis.checks import length_checks
from fishstate.length_analysis.selection import recorded_width, usual_width
from fishstate.length_analysis.settings import OF_LBSPR, LengthSettings
from fishstate.results.checks import Check, warning
from fishstate.results.text import shown
from fishstate.settings import annotations_of

_OF_CAPTURE = ("capture_years", "capture_method", "class_width")
_FAR = 2.0
_SLIP = 30.0
"""An index that changes by this factor from one value to the next is probably mistyped."""


def checks(inputs: Inputs) -> Iterator[Check]:
    settings, parts = inputs.settings, inputs.components
    yield from (warning("data", text) for text in inputs.data.warnings)
    if inputs.has_lengths:
        yield from _of_lengths(inputs)
    elif inputs.data.lengths is not None:
        message = (
            f"The lengths have no effect, because the advice by {inputs.rule} does not rest on "
            "them. To see the fishing pressure that they show, set asymptotic_length."
        )
        yield warning("lengths", message)
    yield from _of_the_index(inputs)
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
    if inputs.rule == "chr":
        usual["target_multiplier"] = 1
    if changed := [
        key for key, value in usual.items() if getattr(settings, key) not in (None, value)
    ]:
        message = (
            f"The setting {listing(changed)} departs from ICES' default, which needs a "
            "simulation of this stock."
        )
        yield warning("tuning", message)
    recent = inputs.catch.loc[inputs.last_year - 2 :]
    if parts.last_advice == 0 and inputs.rule != "chr":
        message = (
            f"A is 0, and {inputs.rule} multiplies it, so the advice stays 0 whatever the index "
            "does. To start again from the catches, set catch_years."
        )
        yield warning("last advice", message)
    elif len(recent) and not parts.last_advice / _FAR < recent.mean() < _FAR * parts.last_advice:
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


def _of_the_index(inputs: Inputs) -> Iterator[Check]:
    settings, index = inputs.settings, inputs.index.dropna()
    ratios = index / index.shift()
    if len(jumps := ratios.index[(ratios > _SLIP) | (ratios < 1 / _SLIP)]):
        message = (
            f"The index changes more than {_SLIP:g}-fold in {spans(jumps)}. Look for a slip of the "
            "hand, or a change of unit."
        )
        yield warning("slip", message)
    if settings.last_year is not None or settings.last_advice_year is not None:
        return
    years = [*inputs.table["catch"].dropna().index]
    if inputs.needs_lengths and inputs.data.lengths is not None:
        years += inputs.data.lengths.years
    if max(years, default=0) > inputs.last_year:
        message = (
            f"The index ends in {inputs.last_year}, so the later data, to {max(years)}, are not "
            f"used, and the advice starts in {inputs.last_advice_year + 1}. For advice in a later "
            "year, set last_advice_year."
        )
        yield warning("years", message)


def _of_lengths(inputs: Inputs) -> Iterator[Check]:
    settings, data = inputs.settings, inputs.lengths
    assert inputs.data.lengths is not None
    yield from length_checks(inputs.data.lengths, data, settings, settings.reference_length)
    is_capture_set = settings.class_width or settings.length_at_capture
    if not is_capture_set and usual_width(data) > recorded_width(data):
        message = (
            "The lengths are so fine that Lc is erratic. Set class_width, such as "
            f"{usual_width(data):g}."
        )
        yield warning("classes", message)


def unused(inputs: Inputs) -> dict[str, str]:
    """By setting that has no effect here, the reason."""
    settings = inputs.settings
    reasons = dict.fromkeys(OF_LBSPR, "it is for the command lengths")
    if inputs.rule != "chr":
        reasons |= dict.fromkeys(("target_years", "target_multiplier"), "the rule is not chr")
    if settings.length_at_capture:
        reasons |= dict.fromkeys(_OF_CAPTURE, "length_at_capture is set")
    elif settings.capture_method == "annual":
        reasons["capture_years"] = "each year has its own Lc"
    if settings.reference_length:
        reasons |= dict.fromkeys(("asymptotic_length", "m_over_k"), "reference_length is set")
    if not inputs.needs_lengths:
        keys = {*annotations_of(LengthSettings), *_OF_CAPTURE} - {
            "encoding",
            "last_year",
            *OF_LBSPR,
        }
        keys |= {"length_at_capture", "include_capture_length", "reference_length"}
        reasons |= dict.fromkeys(
            sorted(keys), f"the advice by {inputs.rule} does not rest on lengths"
        )
    if settings.rule and (settings.multiplier or inputs.rule != "rfb"):
        reasons["growth_k"] = "the rule and its multiplier are settled without it"
    return reasons
