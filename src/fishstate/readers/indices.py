"""A table of related indices, with a row per year."""

from fishstate import limits
from fishstate.data.labels import YEAR_HEADERS
from fishstate.data.table import YearTable
from fishstate.errors import located
from fishstate.readers.tables import TableSource, header_key, read_table


def read_indices(source: TableSource | YearTable) -> tuple[str, YearTable, list[str]]:
    """The table's name for messages, its series, and notes on what was left out."""
    if isinstance(source, YearTable):
        return "the table", source, []
    table = read_table(source)
    year = table.require(*YEAR_HEADERS)
    others = [header for header in table.headers if header != year]
    unused = [header for header in others if _is_no_index(header) or table.is_bookkeeping(header)]
    with located(table.place):
        limits.require_within(len(others) - len(unused), limits.SERIES, "series")
    notes = [*table.notes, *(f"Column {h!r} is not an index, and is not used." for h in unused)]
    return table.place, table.by_year([h for h in others if h not in unused]), notes


def _is_no_index(header: str) -> bool:
    # Standard errors are not recognised, since NAME_SE is as likely to mean south-east.
    key = header_key(header)
    return key in ("catch", "effort") or key.split("_")[-1] == "cv"
