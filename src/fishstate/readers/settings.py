"""Settings of how data are read, and which part of them is used."""

from collections.abc import Mapping
from dataclasses import dataclass

from fishstate.settings import EMPTY, Settings, setting

FILES_HELP = (
    "By table, the file or sheet to read it from, such as catch=ln.dat. In a Lowestoft folder, "
    "several for catch are a fleet each. Default: found by name."
)
FIRST_YEAR_HELP = "First year to use. Default: the first with data."
LAST_YEAR_HELP = "Last year to use. Default: the last with data."
PLUS_AGE_HELP = "Pool this age and all older ones."


@dataclass(frozen=True, kw_only=True)
class TextSettings(Settings):
    """For every command that reads the user's files."""

    encoding: str | None = setting(
        None, "Encoding of text files, such as cp1251 or gbk. Default: detected."
    )


@dataclass(frozen=True, kw_only=True)
class StockFileSettings(TextSettings):
    """Where a stock's tables are."""

    files: Mapping[str, tuple[str, ...]] = setting(EMPTY, FILES_HELP)


@dataclass(frozen=True, kw_only=True)
class InspectSettings(StockFileSettings):
    """The part of the data to describe, as a fit would select it."""

    first_year: int | None = setting(None, FIRST_YEAR_HELP)
    last_year: int | None = setting(None, LAST_YEAR_HELP)
    plus_age: int | None = setting(None, PLUS_AGE_HELP, minimum=1)
