"""Coded-wire-tag files from RMIS, formats 4.1, 4.2 and 5: recoveries, releases, catch samples."""

import re
from datetime import date

import numpy as np
import pandas as pd

from fishstate.errors import InputError
from fishstate.readers.records import Records, has_column, read_records
from fishstate.readers.tables import TableSource

_RECOVERY_KEYS = ("recovery_date", "recovery_location_code")
_RELEASE_CODE = "tag_code_or_release_id"
_DATE = re.compile(
    r"([12][0-9]{3})(?:([0-9]{2})([0-9]{2})?|[-/]([0-9]{1,2})(?:[-/]([0-9]{1,2})(?:[ T].*)?)?)?"
)


def is_recovery_file(source: TableSource) -> bool:
    """Whether `source` holds RMIS records and not a table of counts."""
    keys = (*_RECOVERY_KEYS, "record_code")
    return has_column(source, keys) and not has_column(source, ("count",))


def read_recoveries(source: TableSource) -> tuple[str, pd.DataFrame]:
    """The file's name for messages, and a row per record.

    ``day`` counts from 1970, and is the 15th for a date that has only its month. ``dated`` is
    how much of the date is known: ``day``, ``month``, ``year``, or ``invalid``.
    """
    texts = {
        "record_code": "record_code",
        "agency": "reporting_agency",
        "species": "species",
        "tag_status": "tag_status",
        "fishery": "fishery",
        "sample_type": "sample_type",
    }
    numbers = ("run_year", "period_type", "period")
    expansions = ("number_cwt_estimated", "estimated_number")
    wanted = (*texts.values(), *numbers, *expansions, *_RECOVERY_KEYS, "tag_code", "recovery_id")
    records = read_records(source, (*_RECOVERY_KEYS, "record_code"), wanted)
    if not any(key in records.columns for key in _RECOVERY_KEYS):
        raise InputError(
            f"{records.place}: this is not a file of recoveries, for it has no column "
            "'recovery_date'. Give the recoveries first, and the other files as releases and "
            "catch_sample."
        )
    records.require("tag_code", "recovery_date")
    frame = pd.DataFrame({name: records.texts(key, _code) for name, key in texts.items()})
    frame["tag_code"] = records.texts("tag_code", _tag_code)
    frame["location"] = records.texts("recovery_location_code", _location)
    for key in numbers:
        frame[key] = records.numbers(key)
    newer, older = (records.numbers(key) for key in expansions)
    frame["expansion"] = np.where(np.isnan(newer), older, newer)
    written = records.texts("recovery_date")
    dates = [_date(text) for text in written.categories]
    frame["dated"] = pd.Categorical([known for known, _, _ in dates]).take(written.codes)
    frame["year"] = np.array([year for _, year, _ in dates])[written.codes]
    frame["day"] = np.array([day for _, _, day in dates])[written.codes]
    frame["is_repeat"] = _repeats(records, frame)
    return records.place, frame


def read_releases(source: TableSource) -> pd.DataFrame:
    """Tagged releases by tag code: ``tagged``, ``brood_year``, ``weight``, ``hatchery`` and
    ``species``."""
    counts = ("cwt_1st_mark_count", "cwt_2nd_mark_count")
    places = ("hatchery_location_name", "hatchery_location_code")
    wanted = (_RELEASE_CODE, *counts, *places, "brood_year", "avg_weight", "species")
    records = read_records(source, (_RELEASE_CODE,), wanted)
    records.require(_RELEASE_CODE, counts[0])
    marked = np.nan_to_num([records.numbers(key) for key in counts])
    is_impossible = ((marked < 0) | (marked > 1e10)).any(axis=0)
    if is_impossible.any():
        row = np.argmax(is_impossible)
        raise InputError(
            f"{records.place}, line {records.lines[row]}: the number of tagged fish is negative "
            "or impossibly large. Correct it."
        )
    name, code = (np.asarray(records.texts(key)) for key in places)
    frame = pd.DataFrame(
        {
            "tag_code": np.asarray(records.texts(_RELEASE_CODE, lambda x: padded(_tag_code(x)))),
            "tagged": marked.sum(axis=0),
            "brood_year": records.numbers("brood_year"),
            "weight": records.numbers("avg_weight"),
            "hatchery": np.where(name == "", code, name),
            "species": np.asarray(records.texts("species", _code)),
        },
        index=records.lines,
    )
    is_tagged = (frame["tag_code"] != "") & ~frame["tag_code"].str.startswith("!")
    frame = frame[is_tagged].drop_duplicates()
    repeated = frame["tag_code"][frame["tag_code"].duplicated()]
    if len(repeated):
        line, twice = repeated.index[0], repeated.iloc[0]
        raise InputError(
            f"{records.place}, line {line}: tag code {twice!r} has an earlier release with other "
            "details. Keep one."
        )
    if frame.empty:
        raise InputError(f"{records.place}: there is no tagged release. Export records of type T.")
    return frame.set_index("tag_code")


def read_catch_samples(source: TableSource) -> pd.DataFrame:
    """A row per stratum of catch, with how much of it was examined for tags."""
    texts = {"agency": "reporting_agency", "fishery": "fishery", "species": "species"}
    numbers = {
        "year": "catch_year",
        "caught": "number_caught",
        "sampled": "number_sampled",
        **{key: key for key in ("period_type", "period", "sample_type")},
    }
    optional = ("first_period", "last_period", "number_estimated", "number_cwt_estimated")
    location = "catch_location_code"
    wanted = (*texts.values(), *numbers.values(), *optional, location)
    records = read_records(source, ("number_caught", "catch_year"), wanted)
    records.require(*numbers.values(), "reporting_agency", "fishery", location)
    frame = pd.DataFrame(
        {name: np.asarray(records.texts(key, _code)) for name, key in texts.items()}
        | {name: records.numbers(key) for name, key in numbers.items()}
        | {key: records.numbers(key) for key in optional[:2]}
    )
    frame["location"] = np.asarray(records.texts(location, _location))
    frame["is_expanded"] = np.any([records.numbers(key) > 0 for key in optional[2:]], axis=0)
    sizes = frame[["caught", "sampled"]].to_numpy()
    is_impossible = ((sizes < 0) | (sizes > 1e10)).any(axis=1)
    if is_impossible.any():
        row = np.argmax(is_impossible)
        raise InputError(
            f"{records.place}, line {records.lines[row]}: the number caught or sampled is "
            "negative or impossibly large. Correct it, or leave it blank."
        )
    return frame


def padded(code: str) -> str:
    """A tag code with the leading zero that it loses when saved as a number."""
    return f"0{code}" if code.isdigit() and len(code) % 2 else code


def _tag_code(text: str) -> str:
    """A tag code without what spreadsheets add: ``.0``, or the marks that keep it as text."""
    return re.sub(r"""^=?["']|"$|[.,]0+$""", "", text[:100]).upper()


def _code(text: str) -> str:
    """A short code in one spelling: ``010``, ``10.0`` and ``10`` are the same fishery."""
    number = re.fullmatch(r"0*([0-9]+)(?:[.,]0+)?", text[:100])
    return number[1] if number else text.upper()


def _location(text: str) -> str:
    return text.replace("^", " ").replace("\xa0", " ").upper()


def _date(text: str) -> tuple[str, int, int]:
    """How much of a date is known, its year, and its day counted from 1970."""
    if match := _DATE.fullmatch(text.removesuffix(".0")):
        year, month, day = match[1], match[2] or match[4], match[3] or match[5]
        try:
            days = (date(int(year), int(month or 7), int(day or 15)) - date(1970, 1, 1)).days
        except ValueError:
            return "invalid", 0, 0
        if day:
            return "day", int(year), days
        return "month" if month else "year", int(year), days
    return "invalid", 0, 0


def _repeats(records: Records, frame: pd.DataFrame) -> "pd.Series[bool]":
    """Which records have the agency, date, identifier and tag of an earlier one."""
    identifiers, which = records.columns.get("recovery_id", ([""], np.zeros(len(frame), int)))
    is_named = np.array([text not in ("", "NA", "nan") for text in identifiers])[which]
    return frame[["agency", "day", "tag_code"]].assign(id=which).duplicated() & is_named
