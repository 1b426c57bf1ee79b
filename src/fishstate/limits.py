"""Sizes past which input is refused, all well above real use."""

from fishstate.errors import InputError

FILE_BYTES = 50_000_000
"""A table, stock file or settings file, and a workbook once unpacked."""
RUN_BYTES = 500_000_000
RECORD_FILE_BYTES = 2_000_000_000
"""A file of tag records, which is read in pieces."""
CELLS = 5_000_000
YEARS = 2_000
AGES = 100
SERIES = 500
"""Indices of one stock, or columns of a table to impute."""
GAP_PAIRS = 30_000_000
"""Pairs of gaps that share a year, in a table to impute."""
LINKED_EFFECTS = 100_000_000
"""Entries in the factor of the Hessian of the states and effects of a user's model."""
PARAMETERS = 2_000
EFFECTS = 2_000_000
LENGTH_ROWS = 200_000
"""Distinct pairs of a year and a length."""
LENGTH_CLASSES = 2_000
TAG_ROWS = 20_000
TIMED_ROWS = 20_000
R_NESTING = 40
R_OBJECTS = 200_000
"""Vectors, lists and texts in an ``.rds`` file."""
PERIODS = 20_000
ESTIMATES = 1_000_000
"""Groups times regions times periods of tag recoveries."""
REPLICATES = 100_000
DRAWS = 200_000
FORECAST_STEPS = 200_000_000
"""Draws times years times scenarios."""
LOOP_STEPS = 20_000_000
"""Truths times rules times replicates times years."""


def require_within(count: int, limit: int, what: str) -> None:
    """Refuse `count` of `what` when it is above `limit`."""
    if count > limit:
        raise InputError(
            f"{count:,} {what} is more than the limit of {limit:,}. "
            "Look for a mistyped number, or use less."
        )
