"""Which sections each kind of result gets, and in what order."""

import json
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from itertools import chain

import pandas as pd
from matplotlib.figure import Figure

from fishstate.errors import unknown
from fishstate.report import custom, drawing, fits, rule, update
from fishstate.report.blocks import Checklist, Plot, Section, Table, Text
from fishstate.report.compare import other_models_section
from fishstate.results.fit import Fit, has_series
from fishstate.results.result import Result
from fishstate.settings import InlineTable, annotations_of, as_plain


def sections(result: Result) -> list[Section]:
    """Everything in the report after the verdict."""
    if isinstance(result, Fit):
        added = [
            [replace(own, source=part) for own in own_sections(part)] if part else []
            for part in (result.diagnostics, result.advice, result.equilibrium, result.evaluation)
        ]
        main = [
            custom.reported_section(result),
            *(rule.beside_a_fit(result.rule) if result.rule else ()),
            *([fits.state_section(result)] if has_series(result) else []),
            *added[1],
            update.section(result),
            *added[0][:1],
            *chain(*added[2:]),
            other_models_section(result),
            *_data_sections(result),
            *(own_sections(result) if len(result.parameters) else ()),
            *added[0][1:],
            fits.parameter_section(result),
        ]
    else:
        main = own_sections(result)
    if result.notes:
        main.append(Section("Notes", [Text("", result.notes)]))
    if result.checks and result.model not in ("diagnose", "advise", "equilibrium", "evaluate"):
        main.append(Section("Checks of this run", [Checklist(result.checks)]))
    parts = {"As used": result}
    for key in ("advice", "equilibrium", "evaluation", "rule"):
        if part := getattr(result, key, None):
            parts[f"Of the {key}"] = part
    tables = [Table(title, table) for title, part in parts.items() if len(table := _settings(part))]
    return [section for section in (*main, Section("Settings", tables)) if section.blocks]


def _data_sections(fit: Fit) -> list[Section]:
    if "row" in fit.tables["observations"]:
        return [custom.rows_section(fit)]
    return [fits.data_section(fit), *fits.observation_sections(fit)]


def own_sections(result: Result) -> list[Section]:
    """The sections from the module of this package that is named after the result's model."""
    name = f"fishstate.report.{result.model.replace('-', '_')}"
    return list(import_module(name).sections(result)) if find_spec(name) else []


def figure(result: Result, name: str) -> Figure:
    """The report's figure of this name, or else that series."""
    blocks = [block for section in sections(result) for block in section.blocks]
    plots = {block.name: block for block in blocks if isinstance(block, Plot)}
    with drawing.house_style():
        if name in plots:
            return plots[name].draw()
        if isinstance(result, Fit) and name in result.series:
            return fits.series_figure(result, name)
    raise unknown("figure", name, [*plots, *(result.series if isinstance(result, Fit) else ())])


def _settings(result: Result) -> pd.DataFrame:
    rows = []
    for key in annotations_of(type(result.settings)):
        value = getattr(result.settings, key)
        if isinstance(value, InlineTable):
            rows.append((key, f"a table of {len(value.rows)} rows, kept in result.json"))
        elif (plain := as_plain(value)) not in (None, [], {}):
            rows.append((key, json.dumps(plain, ensure_ascii=False)))
    rows += [] if result.seed is None else [("seed", str(result.seed))]
    return pd.DataFrame(rows, columns=["setting", "value"])
