"""Numbers and tables as people read them."""

import math
import re
from html import escape
from numbers import Integral, Real

import numpy as np
import pandas as pd

_WORDS = {
    **{word: word.upper() for word in ("f", "b", "ssb", "msy", "aic", "rmse", "mase", "tac", "cv")},
    **{f"{x}{kind}": f"{x.upper()}{kind}" for x in "fb" for kind in ("msy", "lim", "pa", "max")},
    "se": "standard error",
    "f01": "F0.1",
    "fp05": "Fp05",
    "b0": "Unfished biomass",
    "spr0": "Unfished spawners per recruit",
    "btrigger": "MSY Btrigger",
    "status_quo": "Status quo F",
    "b_over_bmsy": "B/Bmsy",
    "f_over_fmsy": "F/Fmsy",
    "f_over_fmsy_season_free": "F/Fmsy less its seasons",
    "fbar": "mean F",
    "mean_abs_error": "mean absolute error",
    "year_only_date": "dated only to the year",
    "month_only_date": "dated only to the month",
    "invalid_date": "of an invalid date",
    "date_outside_run_year": "dated outside their run year",
    "not_a_recovery": "not recoveries",
    "outside_season": "outside the season",
    "impossible_age": "of an impossible age",
    "no_group": "without a group",
    "no_release": "without a release",
    "no_tag_code": "without a tag code",
    "unknown_tag_status": "of unknown tag status",
    "no_number_released": "without a number released",
}


def shown(value: object) -> str:
    """A value as text: a number to about four figures, and a dash for one that is missing."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real) and math.isfinite(number := float(value)):
        return f"{number:,.0f}" if 999.95 <= abs(number) < 1e12 else f"{number:.4g}"
    return "-" if value is None or value is pd.NA or isinstance(value, Real) else str(value)


def text_columns(table: list[list[object]]) -> list[bool]:
    """For the `cells` of a table, which columns hold words. A rounded number is no word."""
    return [
        any(isinstance(x, str) and not re.fullmatch(r"[-+]?[0-9,.]*%?", x) for x in values)
        for _, *values in zip(*table, strict=True)
    ]


def cells(frame: pd.DataFrame) -> list[list[object]]:
    """The header and rows of a table, with its index if that is named. Missing is None."""
    flat = frame.reset_index() if any(frame.index.names) else frame
    columns = [flat.iloc[:, k].tolist() for k in range(flat.shape[1])]
    rows = [[None if pd.isna(x) else x for x in row] for row in zip(*columns, strict=True)]
    return [[str(name) for name in flat.columns], *rows]


class TableText(str):
    """Text that a notebook shows as the table `frame` instead."""

    frame: pd.DataFrame

    @classmethod
    def of(cls, text: str, frame: pd.DataFrame) -> "TableText":
        table = cls(text)
        table.frame = frame
        return table


def text_table(frame: pd.DataFrame, most: int | None = None) -> TableText:
    """The table as text in aligned columns, cut short after `most` rows.

    Words are set to the left, and numbers to the right.
    """
    more = f"\n... and {len(frame) - most} more" if most is not None and len(frame) > most else ""
    return TableText.of(_aligned(frame.iloc[:most]) + more, frame)


def html_table(frame: pd.DataFrame, most: int = 60) -> str:
    header, *rows = table = cells(frame.head(most))
    sides = ["left" if is_text else "right" for is_text in text_columns(table)]

    def row(tag: str, values: list[object]) -> str:
        pairs = zip(sides, map(escape, map(shown, values)), strict=True)
        return "".join(f'<{tag} style="text-align: {side}">{text}</{tag}>' for side, text in pairs)

    lines = [row("th", [in_words(str(name)) for name in header])]
    lines += [row("td", values) for values in rows]
    more = f"<p>... and {len(frame) - most} more</p>" if len(frame) > most else ""
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + f"</table>{more}"


def in_words(key: str) -> str:
    """One of our own keys, as a heading or in a sentence. Any other text stays as it is."""
    if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", key):
        return key
    if match := re.fullmatch(r"([fb])([1-9][0-9]?)", key):
        return f"{match[1].upper()}{match[2]}%"
    return _WORDS.get(key) or " ".join(_WORDS.get(word, word) for word in key.split("_"))


def _aligned(frame: pd.DataFrame) -> str:
    table, columns = cells(frame), []
    for column, is_text in zip(zip(*table, strict=True), text_columns(table), strict=True):
        texts, pad = [*map(shown, column)], str.ljust if is_text else str.rjust
        columns.append([pad(text, max(map(len, texts))) for text in texts])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))
