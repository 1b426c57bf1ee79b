"""A stock from a folder of Lowestoft files, or from its index file."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from fishstate.data.fleets import LANDING_TABLES, Fleet, Survey
from fishstate.data.remarks import Remarks
from fishstate.data.stock import Stock
from fishstate.data.table import YearTable
from fishstate.errors import InputError, listing, located
from fishstate.readers.lowestoft_files import LowestoftFile, without_negatives
from fishstate.readers.lowestoft_folder import Choice, choose_files, words

_WEIGHTINGS = {"weight", "cov", "cor", "cov.weight", "covweight"}
"""Attributes through which SAM weighs observations."""


def read_lowestoft(path: Path, files: Mapping[str, tuple[str, ...]]) -> Stock:
    """Read a folder, or an index file. `files` names the files of any table, in that folder."""
    remarks = Remarks()
    choice = choose_files(path, files, remarks.notes)
    chosen = dict(choice.files)
    surveys = _surveys(chosen.pop("surveys", []), remarks.notes)
    landings = {key: chosen.pop(key) for key in LANDING_TABLES if key in chosen}
    tables = {
        key: [file.quantity(remarks.notes) for file in table_files]
        for key, table_files in chosen.items()
    }
    _remark_on_unused(choice, remarks)
    try:
        caught, weights = tables.pop("catch"), tables.pop("catch_weights", [])
        fleets = _fleets(chosen["catch"], caught, weights, remarks.notes)
        for key, table_files in landings.items():
            fleets = _with_landings(fleets, key, table_files, remarks)
        if len(before := tables.get("f_before_spawning", [])) > 1:
            tables["f_before_spawning"] = [_mean_by_catch(before, fleets)]
            fleets = [replace(f, f_before_spawning=t) for f, t in zip(fleets, before, strict=True)]
        return Stock(
            fleets,
            **{key: table for key, (table,) in tables.items()},  # type: ignore[arg-type]
            catch_weights=weights[0] if len(weights) == 1 else None,
            surveys=surveys,
            name=(path if path.is_dir() else path.parent).resolve().name,
            units=_units(chosen),
            notes=remarks.notes,
            warnings=remarks.warnings,
        )
    except InputError as error:
        culprits = [
            table_files[0].path
            for k, table_files in chosen.items()
            if str(error).startswith(words(k) + ":")
        ]
        with located(culprits[0] if culprits else path):
            raise


def _fleets(
    files: list[LowestoftFile], caught: list[YearTable], weights: list[YearTable], notes: list[str]
) -> list[Fleet]:
    if len(weights) not in (0, 1, len(files)):
        raise InputError(
            f"there are {len(files)} files of catch but {len(weights)} of catch weights. Give one "
            "of weights for all fleets, or one for each, in the setting files."
        )
    if len(files) == 1:
        return [Fleet("catch", without_negatives(caught[0], "Catch", notes))]
    notes.append(f"{listing(file.path.name for file in files)} are each the catch of a fleet.")
    return [
        Fleet(
            file.path.stem,
            without_negatives(table, file.path.name, notes),
            weights=weights[k] if len(weights) > 1 else None,
        )
        for k, (file, table) in enumerate(zip(files, caught, strict=True))
    ]


def _with_landings(
    fleets: list[Fleet], key: str, files: list[LowestoftFile], remarks: Remarks
) -> list[Fleet]:
    """The fleets with one of their tables of landings added.

    No fit needs such a table, so a fault in it is only a warning.
    """
    try:
        if len(files) != len(fleets):
            raise InputError(f"{len(fleets)} catch fleets need a file each.")
        changed = []
        for fleet, file in zip(fleets, files, strict=True):
            table = file.quantity(remarks.notes)
            if key == "landed_fraction":
                table = _as_fractions(table, fleet.at_age, file.path.name, remarks)
            changed.append(replace(fleet, **{key: table}))  # type: ignore[arg-type]
    except InputError as error:
        names = listing(file.path.name for file in files)
        remarks.add(f"{names} is not used for the {words(key)}: {error}", warn=True)
        return fleets
    return changed


def _as_fractions(table: YearTable, caught: YearTable, name: str, remarks: Remarks) -> YearTable:
    values = table.values
    if np.nanmax(values) > 2:
        remarks.add(f"{name} holds numbers landed, which are divided by the catch.")
        whole = caught.on(table.years, table.columns)
        values = values / np.where(whole > 0, whole, np.nan)
    table.require(~(values > 1.05), "more cannot be landed than was caught")
    return table.holding(np.minimum(values, 1))


def _mean_by_catch(tables: list[YearTable], fleets: list[Fleet]) -> YearTable:
    """Each fleet's share of F before spawning as one table, weighted by the numbers caught."""
    if len(tables) != len(fleets):
        raise InputError("f before spawning: give one file for all fleets, or one for each.")
    years, ages = tables[0].years, tables[0].ages
    shares = np.nan_to_num([fleet.at_age.on(years, ages) for fleet in fleets])
    shares += np.where(shares.sum(axis=0) == 0, 1, 0)  # with no catch, the fleets count equally
    values = np.array([table.on(years, ages) for table in tables])
    return tables[0].holding(np.average(values, weights=shares, axis=0))


def _surveys(files: list[LowestoftFile], notes: list[str]) -> list[Survey]:
    surveys: list[Survey] = []
    for file in files:
        for survey in file.surveys(notes):
            name = survey.name
            if name in [other.name for other in surveys]:
                name += f" ({len(surveys) + 1})"
            surveys.append(replace(survey, name=name))
    return surveys


def _remark_on_unused(choice: Choice, remarks: Remarks) -> None:
    for key in ("f_before_spawning", "m_before_spawning"):
        if key not in choice.files:
            remarks.add(f"There is no file of {words(key)}: 0 is used.")
    for file in (file for files in choice.files.values() for file in files if file.attributes):
        names = listing(f"@{name}" for name in file.attributes)
        remarks.add(f"{file.path.name}: the R code in its #' comments ({names}) is not used.")
        if _WEIGHTINGS & {name.lower() for name in file.attributes}:
            remarks.add(
                f"SAM weighs the observations in {file.path.name} by R code in its comments. That "
                "is not run here, so they all count alike and the answer may differ from SAM's. "
                "An .rds file of the assessment has those weights.",
                warn=True,
            )
    if choice.unused:
        remarks.add(f"Files not used: {listing(choice.unused, most=30)}.")
    for doubt in choice.doubts:
        remarks.add(doubt, warn=True)
    if discards := choice.lone_discards:
        catch = ",".join([*(file.path.name for file in choice.files["catch"]), discards[0]])
        remarks.add(
            f"{discards[0]} looks like discards, and is not used. If the catch does not include "
            f"them, removals are understated: add them as a fleet, with --files catch={catch}.",
            warn=True,
        )


def _units(chosen: dict[str, list[LowestoftFile]]) -> dict[str, str]:
    if "thousand" not in chosen["catch"][0].title.lower():
        return {}
    titles = " ".join(files[0].title.lower() for key, files in chosen.items() if "weights" in key)
    units = {"numbers": "thousands"}
    if re.search(r"\bkg|kilog", titles):
        units["biomass"] = "tonnes"
    return units
