"""The result of `advise`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from fishstate.advice.ices import SETTINGS
from fishstate.advice.reference import Point
from fishstate.advice.settings import AdviceSettings
from fishstate.advice.sheet import basis, headline, sheet, workbook_sheets
from fishstate.files import csv_bytes, workbook_bytes
from fishstate.results.checks import Check
from fishstate.results.fit import Fit, fingerprint, key_series, label
from fishstate.results.result import Result
from fishstate.results.text import cells, text_table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Advice(Result):
    """Reference points and catch scenarios. It has not ``converged`` if its fit had not."""

    _record_tables = ("scenarios",)

    @property
    def reference_points(self) -> pd.DataFrame:
        """By name: ``estimate``, ``lower``, ``upper``, and the ``reason`` for any null."""
        return self.tables["reference_points"].set_index("name")

    @property
    def scenarios(self) -> pd.DataFrame:
        """A row per scenario: the advice year's catch and F, and the next year's stock and risk."""
        return self.tables["scenarios"]

    def _title(self) -> str:
        return f"advice for {self.values['advice_year']} from the {self.values['subject']}"

    def _summary_parts(self) -> list[str]:
        points = self.reference_points
        # ICES' advice from an age model rests on the agreed points alone.
        if self.values.get("framework") == "ices" and "status_quo" in points.index:
            points = points[points["lower"].isna() & points.index.isin(SETTINGS)].dropna(
                subset="estimate"
            )
        groups = points[points["reason"] != ""].groupby("reason", sort=False)
        reasons = [f"{', '.join(rows.index)}: {reason}" for reason, rows in groups]
        table = text_table(points.drop(columns="reason"))
        parts = ["\n".join(basis(self)), table, "\n".join(reasons), text_table(sheet(self))]
        return [part for part in (headline(self), *parts) if part]

    def _files(self) -> dict[str, bytes]:
        if self.values.get("framework", "plain") == "plain":
            return {}
        return {
            "advice_sheet.csv": csv_bytes(cells(sheet(self))),
            "advice.xlsx": workbook_bytes(workbook_sheets(self)),
        }


def finished_advice(
    fit: Fit,
    settings: AdviceSettings,
    seed: int,
    checks: list[Check],
    points: dict[str, Point],
    forecast: pd.DataFrame,
    words: list[str],
    tables: dict[str, pd.DataFrame],
    values: dict[str, Any],
) -> Advice:
    """With the tables and values that all advice has. `words` has the basis of each scenario."""
    biomass, fishing = key_series(fit)
    last, year = fit.values["last_catch_year"], values["advice_year"]
    estimate = float(fit.series[biomass]["estimate"][last])
    now, after = (forecast[forecast["year"] == y].reset_index(drop=True) for y in (year, year + 1))
    later = {"ssb": "ssb_next", "ssb_lower": "ssb_next_lower", "ssb_upper": "ssb_next_upper"}
    following = after.filter(
        [*later, "ssb_change", "probability_below_limit", "b_over_bmsy"]
    ).rename(columns=later)
    unwanted = [*following, "ssb_lower", "ssb_upper", *now.filter(like="recruitment")]
    scenarios = pd.concat([now.drop(columns=unwanted, errors="ignore"), following], axis=1)
    scenarios.insert(1, "basis", words)
    scenarios["ssb_change_from_last"] = scenarios["ssb_next"] / estimate - 1
    for name, before in {
        "tac_change": settings.last_tac,
        "advice_change": settings.last_advice,
    }.items():
        if before:
            scenarios[name] = scenarios["catch"] / before - 1
    point_table = pd.DataFrame(list(points.values()), pd.Index(list(points), name="name"))
    return Advice(
        model="advise",
        settings=settings,
        seed=seed,
        checks=tuple(checks),
        tables={
            "reference_points": point_table.reset_index(),
            "scenarios": scenarios,
            "forecast": forecast,
            "history": _history(fit),
            **tables,
        },
        values={
            "subject": fit._title(),
            "fit": fingerprint(fit),
            "framework": settings.framework,
            **values,
            "last_estimate": {"year": last, "ssb": estimate},
            "reference_points": {
                n: p._asdict() | {"reason": p.reason or None} for n, p in points.items()
            },
            "labels": {
                "ssb": label(fit, biomass),
                "f": label(fit, fishing),
                "catch": label(fit, "catch"),
            },
        },
    )


def _history(fit: Fit) -> pd.DataFrame:
    """The summary of the stock, to the last year with catch."""
    names = dict(zip(("ssb", "f"), key_series(fit), strict=True))
    names |= {
        n: n
        for n in ("recruitment", "total_biomass", "catch", "landings", "discards")
        if n in fit.series
    }
    columns: dict[str, pd.Series[float]] = {}
    for key, name in names.items():
        series = fit.series[name].loc[: fit.values["last_catch_year"]]
        columns |= {key: series["estimate"]} | {f"{key}_{s}": series[s] for s in ("lower", "upper")}
    return pd.DataFrame(columns).reset_index()
