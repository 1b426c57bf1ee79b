"""Between a table's own units and the standardised scale on which it is modelled."""

import numpy as np

from fishstate.data.table import Array, YearTable


class Scaling:
    """Logs if asked for, then each series centred and divided by its standard deviation."""

    def __init__(self, table: YearTable, scale: str) -> None:
        self.is_log = scale == "log"
        if self.is_log:
            table.require(
                table.values > 0,
                "the log scale needs values above zero. Leave it blank, or use the linear scale",
            )
        modelled = np.log(table.values) if self.is_log else table.values
        self.centre: Array = np.nanmean(modelled, axis=0)
        self.spread: Array = np.nanstd(modelled, axis=0)
        self.standard: Array = (modelled - self.centre) / self.spread
        self._observed = table.values
        stretch = np.log(self.spread) + (modelled if self.is_log else 0)
        self.log_jacobian = float(
            np.sum(stretch * np.ones_like(modelled), where=~np.isnan(modelled))
        )
        """What turns the negative log-likelihood of `standard` into that of the table.

        It is the sum over the observed values x of log(spread), plus log x on the log scale.
        """

    def natural(self, standard: Array) -> Array:
        """(..., years, series) values in the table's units, with the observed ones as given."""
        modelled = self.centre + self.spread * standard
        filled = np.exp(np.clip(modelled, -300, 300)) if self.is_log else modelled
        return np.where(np.isnan(self._observed), filled, self._observed)
