"""Tables cut short for a summary."""

import pandas as pd

from fishstate.results.text import text_table


def head_table(table: pd.DataFrame, most: int = 40) -> str:
    more = f"\n... and {len(table) - most:,} more" if len(table) > most else ""
    return text_table(table.head(most)) + more
