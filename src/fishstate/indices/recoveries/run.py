"""Smooth tag recoveries over time and region."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishstate.data.counts import Counts
from fishstate.errors import InputError, listing
from fishstate.indices.recoveries.result import Recoveries
from fishstate.indices.recoveries.settings import RMIS_ONLY, RecoverySettings
from fishstate.indices.recoveries.smoother import Smoothed, smooth
from fishstate.indices.recoveries.tabulate import tabulate
from fishstate.progress import track
from fishstate.readers.counts import read_counts
from fishstate.readers.rmis import is_recovery_file
from fishstate.readers.tables import TableSource
from fishstate.readers.text import decoding
from fishstate.results.checks import Check, failure, unused_checks, warning


def smooth_recoveries(
    counts: TableSource | Counts,
    *,
    releases: TableSource | None = None,
    catch_sample: TableSource | None = None,
    **settings: Any,
) -> Recoveries:
    """Estimate the intensity of tag recoveries by period and region, with 95% intervals.

    Args:
        counts: A DataFrame or path: either ``period``, ``region`` and ``count``, or RMIS
            recovery records. The ``data`` of an earlier result also serves, with its groups,
            regions and periods as they are.
        releases: RMIS release records, for the groups and the numbers tagged.
        catch_sample: RMIS catch and sample records, for the sampling fractions.
        settings: As for ``fishstate recoveries``, such as ``method="yee"``.
    """
    how = RecoverySettings(**settings)
    with decoding(how.encoding) as decoded:
        data = _counts(counts, releases, catch_sample, how)
    members: dict[str, list[int]] = {group: [] for group in data.groups}
    for k, (group, _, _) in enumerate(data.series):
        members[group].append(k)
    parts = [
        _group_tables(data, series, how)
        for series in track(members.values(), "Smoothing groups", len(members))
    ]
    rows, totals = (pd.concat(tables, ignore_index=True) for tables in zip(*parts, strict=True))
    return Recoveries(
        model="recoveries",
        settings=how,
        data=data,
        checks=(
            *_checks(rows, how),
            *(warning("records", text) for text in data.cautions),
            *unused_checks(how._set_but_unused()),
        ),
        notes=(*decoded.notes, *data.notes),
        tables={"rows": rows, "totals": totals},
        values={"records": dict(data.records), "unit": data.unit},
    )


def _counts(
    source: TableSource | Counts,
    releases: TableSource | None,
    catch_sample: TableSource | None,
    how: RecoverySettings,
) -> Counts:
    name = Path(source).stem if isinstance(source, str | os.PathLike) else ""
    if not isinstance(source, Counts) and is_recovery_file(source):
        return tabulate(source, releases, catch_sample, how, name)
    files = {"releases": releases, "catch_sample": catch_sample}
    rmis_only = [key for key, file in files.items() if file is not None]
    if not isinstance(source, Counts):
        source = read_counts(source, name)
        rmis_only += [
            key for key in RMIS_ONLY if getattr(how, key) != getattr(RecoverySettings, key)
        ]
    if rmis_only:
        raise InputError(
            f"{listing(rmis_only)} can be used only with RMIS recovery records, and this is a "
            "table of counts. Use its columns 'group' and 'exposure' instead."
        )
    return source


def _group_tables(
    data: Counts, series: list[int], how: RecoverySettings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One group's rows and totals."""
    group = data.series[series[0]][0]
    region, regions = pd.factorize(np.array([data.series[k][1] for k in series], dtype=object))
    result = smooth(data.count[series], data.exposure[series], region, data, how)
    rows = _rows(data, group, list(regions), result)
    totals = pd.DataFrame({"group": group, "region": regions.tolist()})
    totals["recoveries"] = np.nansum(result.count, axis=1).astype(int)
    totals["periods_sampled"] = (result.exposure > 0).sum(axis=1)
    totals["window"] = result.windows
    heights = np.nan_to_num(result.estimates[0])
    has_peak = heights.max(axis=1) > 0
    peaks = data.periods[heights.argmax(axis=1)]
    totals["peak_period"] = pd.arrays.IntegerArray(peaks, ~has_peak)
    if data.dates:
        totals["peak_date"] = np.where(has_peak, np.array(data.dates)[heights.argmax(axis=1)], "")
    totals["peak_intensity"] = np.where(has_peak, heights.max(axis=1), np.nan)
    totals["scale"] = result.scales
    return rows, totals


def _rows(data: Counts, group: str, regions: list[str], result: Smoothed) -> pd.DataFrame:
    columns: dict[str, Any] = {"group": np.array(group), "period": data.periods}
    if data.calendar:
        columns["year"], columns["period_in_year"] = np.array(data.calendar).T
    if data.dates:
        columns["date"] = np.array(data.dates, dtype=object)
    columns |= {
        "region": np.array(regions, dtype=object)[:, None],
        "count": result.count,
        "exposure": result.exposure,
        "window_count": result.window_count,
        "window_exposure": result.window_exposure,
        "zeta_raw": result.zeta_raw,
        "zeta_trend": result.zeta_trend,
        "zeta": result.zeta,
        **dict(zip(("intensity", "lower", "upper"), result.estimates, strict=True)),
        "mean": result.mean,
    }
    # One group among several has no rows for the periods before and after its own time.
    is_shown = (result.window_exposure.sum(axis=0) > 0) | (len(data.groups) == 1)
    is_shown = np.maximum.accumulate(is_shown) & np.maximum.accumulate(is_shown[::-1])[::-1]
    shape = result.count.shape
    return pd.DataFrame(
        {
            key: np.broadcast_to(values, shape)[:, is_shown].T.ravel()
            for key, values in columns.items()
        }
    )


def _checks(rows: pd.DataFrame, how: RecoverySettings) -> Iterator[Check]:
    exposed = rows["window_exposure"] > 0
    estimates = rows[["zeta", "intensity", "lower", "upper"]]
    if lost := int((exposed & ~estimates.notna().all(axis=1)).sum()):
        yield failure(
            "solution",
            f"Zeta or an interval could not be found in {lost:,} rows. Look for exposures that "
            "differ by many orders of magnitude.",
        )
    else:
        yield Check("solution", "pass", "Zeta and every interval were found.")
    if blank := int((~exposed).sum()):
        yield warning(
            "unsampled",
            f"{blank:,} of {len(rows):,} rows are too far from any sampled period to have an "
            "estimate, and are left blank.",
        )
    if how.method != "yee":
        return
    if invented := int((exposed & rows["count"].isna()).sum()):
        yield warning(
            "invented_counts",
            f"{invented:,} rows were not sampled, and the thesis's rule gave them a neighbour's "
            "count or zero, as though observed. The kernel method invents no counts.",
        )
    if certain := int((rows["upper"] == 0).sum()):
        yield warning(
            "false_certainty",
            f"In {certain:,} rows zeta is 0, and so the thesis's interval is (0, 0). That is no "
            "proof that no tagged fish were there: the kernel method gives an upper limit, as does "
            "zeta_uncertainty.",
        )
