"""What every command returns: checks, tables and values, which cannot be changed."""

import os
from dataclasses import dataclass
from html import escape

from fishstate.results.record import Record
from fishstate.results.runs import write_run
from fishstate.results.text import TableText, html_table

_FAILED = "DID NOT CONVERGE: do not rely on these numbers."


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Record):
    """The outcome of a command.

    Attributes:
        model: The model or command that made it.
        settings: The settings that were used.
        data: The data that were used.
        seed: The seed of any random numbers.
        checks: Verdicts on the result. Any that fails means that it did not converge.
        notes: What was changed, filled in or left out along the way.
        series: Tables by year, with ``estimate``, ``se``, ``lower`` and ``upper``.
        tables: All other tables.
        values: Single figures and short lists, which stand at the top of the JSON.
        versions: Of fishstate and its numerical libraries, for a result that was loaded.
    """

    def summary(self) -> str:
        """The verdict and the main figures, as text."""
        verdict = "" if self.converged else f"\n{_FAILED}"
        return "\n\n".join([self._title() + verdict, *self._summary_parts()])

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write ``result.json`` and the CSV tables. `fishstate.save` adds the report."""
        write_run(self, folder)

    def _title(self) -> str:
        return self.model

    def _summary_parts(self) -> list[str]:
        return []

    def _repr_html_(self) -> str:
        """The summary with its tables, for a notebook."""
        title = self._title()
        alerts = self.warnings if self.converged else (_FAILED, *self.warnings)
        parts = [f"<p><strong>{escape(title[0].upper() + title[1:])}</strong></p>"]
        parts += [f'<p style="color: #d55e00">{escape(text)}</p>' for text in alerts]
        for part in self._summary_parts():
            lines = "<br>".join(map(escape, part.splitlines()))
            parts.append(
                html_table(part.frame) if isinstance(part, TableText) else f"<p>{lines}</p>"
            )
        return "\n".join(parts)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "DID NOT CONVERGE"
        return f"<{type(self).__name__}: {self._title()}, {state}, warnings: {len(self.warnings)}>"
