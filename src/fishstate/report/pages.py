"""Which sections each kind of result gets, and in what order."""

import json
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec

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
    main = _fit_sections(result) if isinstance(result, Fit) else _model_sections(result)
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


def _fit_sections(fit: Fit) -> list[Section]:
    # The diagnostics' first section is their checklist, which goes near the top.
    diagnostics = _added_sections(fit.diagnostics)
    checklist, diagnostic_figures = diagnostics[:1], diagnostics[1:]
    main = [custom.reported_section(fit)]
    if fit.rule:
        main += rule.beside_a_fit(fit.rule)
    if has_series(fit):
        main.append(fits.state_section(fit))
    main += [
        *_added_sections(fit.advice),
        update.section(fit),
        *checklist,
        *_added_sections(fit.equilibrium),
        *_added_sections(fit.evaluation),
        other_models_section(fit),
        *_data_sections(fit),
    ]
    if len(fit.parameters):
        main += _model_sections(fit)
    return [*main, *diagnostic_figures, fits.parameter_section(fit)]


def _added_sections(part: Result | None) -> list[Section]:
    """The sections of a result that was added to a fit, such as its advice, if there is one."""
    if part is None:
        return []
    return [replace(section, source=part) for section in _model_sections(part)]


def _data_sections(fit: Fit) -> list[Section]:
    if "row" in fit.tables["observations"]:
        return [custom.rows_section(fit)]
    return [fits.data_section(fit), *fits.observation_sections(fit)]


def _model_sections(result: Result) -> list[Section]:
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
    if result.seed is not None:
        rows.append(("seed", str(result.seed)))
    return pd.DataFrame(rows, columns=["setting", "value"])
