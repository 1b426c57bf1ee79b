"""What was read from some data, for a user to check."""

from pathlib import Path
from typing import Any

import numpy as np

from fishstate.data.editing import catch_years, index_years, remarked
from fishstate.data.judging import Needs, judged, selected, series_gaps
from fishstate.data.labels import YEAR_HEADERS
from fishstate.data.plausibility import doubts
from fishstate.data.plus_group import early_plus_age
from fishstate.data.remarks import Remarks
from fishstate.data.series import CatchSeries
from fishstate.data.slips import slips
from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.data.table import YearTable
from fishstate.errors import InputError
from fishstate.readers.series import read_series
from fishstate.readers.settings import InspectSettings
from fishstate.readers.stock import read_stock
from fishstate.readers.tables import header_key, read_table
from fishstate.readers.text import decoding, read_text
from fishstate.readers.workbook import is_workbook, read_sheets


def describe_file(path: Path, how: InspectSettings) -> dict[str, Any]:
    """Years, ages, series, gaps and remarks of a stock, or of a table with a row per year."""
    if how.files or not is_table(path):
        return _describe(read_stock(path, files=how.files, encoding=how.encoding), how)
    with decoding(how.encoding) as decoded:
        table = read_table(path, (*YEAR_HEADERS, "period", "tag_code", "series"))
    if table.find("period") or table.find("tag_code"):
        raise InputError(f"{path}: these are tag records, which the recoveries command describes.")
    if table.find("catch") or table.find("series"):
        return _describe(read_series(path, encoding=how.encoding), how)
    values = table.by_year()
    series = [
        _series(str(name), values.years[np.isfinite(values.column(name))].tolist())
        for name in values.columns
    ]
    return {
        "name": path.stem,
        "years": values.years.tolist(),
        "series": series,
        "notes": [*decoded.notes, *table.notes],
        "warnings": [],
    }


def is_table(path: Path) -> bool:
    """Whether the path holds one table, and not a stock."""
    if path.is_dir() or path.suffix.lower() in (".rds", ".rdata", ".rda"):
        return False
    if is_workbook(path):
        return not {"natural_mortality", "maturity"} & set(map(header_key, read_sheets(path)))
    first = read_text(path)[:200].lower().replace('"', "").split()[0]
    return path.suffix.lower() in (".csv", ".tsv") or first.startswith((*YEAR_HEADERS, "series"))


def _describe(data: Stock | CatchSeries, how: InspectSettings) -> dict[str, Any]:
    if how.first_year is not None or how.last_year is not None:
        data = selected(data, how.first_year, how.last_year, ())
    if isinstance(data, Stock):
        data = judged(data, Needs(), how.plus_age)
    about = {"name": data.name, "years": data.years.tolist(), "units": dict(data.units)}
    seen = index_years(data)
    if isinstance(data, CatchSeries):
        series = [_series(*item) for item in {"catch": catch_years(data), **seen}.items()]
    else:
        about["ages"] = data.ages.tolist()
        series = _stock_series(data, seen)
        data = remarked(data, Remarks(_plus_group_notes(data)))
    if isinstance(data, Stock):
        warnings = doubts(data)
    else:
        warnings = [f"For delay-difference, the {gap}" for gap in series_gaps(data)]
    return about | {
        "series": series,
        "notes": list(data.notes),
        "warnings": [*slips(data), *data.warnings, *warnings],
    }


def _stock_series(stock: Stock, seen: dict[str, list[int]]) -> list[dict[str, Any]]:
    series = [_series("catch", catch_years(stock), total_catch(stock).at_age)]
    return series + [
        _series(s.name, seen[s.name], s.at_age) | {"timing": s.timing} for s in stock.surveys
    ]


def _series(name: str, years: list[int], at_age: YearTable | None = None) -> dict[str, Any]:
    gaps = sorted(set(range(years[0], years[-1])) - set(years)) if years else []
    entry: dict[str, Any] = {"name": name, "years": years, "gaps": gaps}
    if at_age is not None:
        values = at_age.on(years) if years else np.empty(0)
        entry["ages"] = at_age.ages.tolist()
        entry |= {"missing": int(np.isnan(values).sum()), "zeros": int((values == 0).sum())}
    return entry


def _plus_group_notes(stock: Stock) -> list[str]:
    return [
        f"Survey {survey.name}: age {age} includes all older fish. Only the state-space model "
        "fits it."
        for survey in stock.surveys
        if (age := early_plus_age(survey, stock)) is not None
    ]
