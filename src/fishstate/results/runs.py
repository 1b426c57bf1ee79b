"""The run folder: ``result.json``, which alone holds the run, and the files made from it."""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path

from fishstate import limits
from fishstate.errors import InputError, located
from fishstate.files import csv_bytes, file_stem, write_files
from fishstate.results.codec import ADDED, FORMAT_VERSION, Json, dumps, to_json
from fishstate.results.migration import migrated
from fishstate.results.record import FitRecord, Record
from fishstate.results.text import cells
from fishstate.settings import EMPTY

RESULT, REPORT = "result.json", "report.html"
_STALE_REPORT = (
    b'<body>\n<p class="verdict fail"><strong>This report is out of date.</strong> The run has '
    b"changed since it was written. Run the last command again without --no-report.</p>"
)
_RUN_FILE_NAME = re.compile(r"[a-z0-9_]+\.(csv|png|html|nc|json|xlsx)")


def write_run(
    result: Record,
    folder: str | os.PathLike[str],
    extra: Mapping[str, bytes] = EMPTY,
    *,
    keeps_report: bool = True,
) -> None:
    """Write a run, replacing the files of an earlier run in `folder` and no others."""
    files = {**_csv_files(result), **extra}
    document = to_json(result)
    replacing = files_of_run(Path(folder), "fit" if isinstance(result, FitRecord) else result.model)
    # Without a new report, that of the same fit stays. It is marked if it is no longer true.
    is_same = keeps_report and isinstance(result, FitRecord) and holds_fit(Path(folder), result)
    kept = [name for name in replacing if is_same and name.endswith((".html", ".png"))]
    if REPORT in kept and (marked := _marked_if_stale(Path(folder), document)):
        files[REPORT] = marked
        kept.remove(REPORT)
    replacing = [name for name in replacing if name not in kept]
    document |= {"checksum": checksum(document), "files": sorted([*files, *kept])}
    # result.json goes first: should the process be killed among the renames, it is whole and
    # already lists the files that the next write may replace.
    write_files(Path(folder), {RESULT: dumps(document).encode(), **files}, replacing)


def _marked_if_stale(folder: Path, document: Json) -> bytes | None:
    """The folder's report under a banner, if anything that it shows differs in the `document`."""
    saved = read_document(folder / RESULT)
    if all(saved[key] == document.get(key) for key in ADDED if key in saved):
        return None
    try:
        page = (folder / REPORT).read_bytes()
    except OSError:  # it has been deleted
        return None
    return None if _STALE_REPORT in page else page.replace(b"<body>", _STALE_REPORT, 1)


def holds_fit(folder: Path, fit: FitRecord) -> bool:
    """Whether the run in `folder` is of this very fit."""
    if not (folder / RESULT).is_file():
        return False
    try:
        saved, ours = migrated(read_document(folder / RESULT)), to_json(fit)
    except (KeyError, TypeError, AttributeError):  # it is damaged, and so no run of this fit
        return False
    return all(saved.get(key) == ours[key] for key in ("settings", "data", "state"))


def files_of_run(folder: Path, kind: str) -> list[str]:
    """The files that an earlier run wrote in `folder`. Raises unless it was of this `kind`."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but the run needs a folder. Choose another name.")
    if not (folder / RESULT).exists():
        return []
    try:
        document = read_document(folder / RESULT)
        names = [name for name in document["files"] if _RUN_FILE_NAME.fullmatch(name)]
        saved_kind = "fit" if "parameters" in document else document["model"]
    except (InputError, KeyError, TypeError):
        raise InputError(
            f"{folder} holds a {RESULT} that this version of fishstate did not write. "
            "Nothing was written. Choose another folder, or move that file."
        ) from None
    if saved_kind != kind:
        raise InputError(
            f"{folder} holds the run of another command ({saved_kind}), which would be lost. "
            "Nothing was written. Choose another folder."
        )
    return [RESULT, *names]


def checksum(document: Json) -> str:
    """The SHA-256 of the document's content, whatever the file's spacing and line ends."""
    content = {key: value for key, value in document.items() if key not in ("checksum", "files")}
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def read_document(path: Path) -> Json:
    with located(path):
        try:
            limits.require_within(path.stat().st_size, limits.RUN_BYTES, "bytes")
            document = json.loads(path.read_bytes())
        except OSError as error:
            raise InputError(f"{error.strerror}. Give a folder that --out wrote.") from None
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid JSON ({error}). Give a folder that --out wrote.") from None
        version = document.get("format_version") if isinstance(document, dict) else None
        if type(version) is not int or version < 1:
            raise InputError("this is not a fishstate run. Give a folder that --out wrote.")
        if version > FORMAT_VERSION:
            raise InputError(f"this run has format {version}. Upgrade fishstate to open it.")
    return dict(document)


def _csv_files(result: Record) -> dict[str, bytes]:
    """By name, a CSV file for each table of the result and its parts, and their other files."""
    parts: dict[str, Record] = {"": result}
    if isinstance(result, FitRecord):
        parts |= {f"{key}_": part for key in ADDED if (part := getattr(result, key))}
    stems: dict[str, bytes] = {}
    for prefix, part in parts.items():
        for name, table in (*part.tables.items(), *part.series.items()):
            stems[file_stem(prefix + name, stems)] = csv_bytes(cells(table))
    files = {name: content for part in parts.values() for name, content in part._files().items()}
    return {f"{stem}.csv": content for stem, content in stems.items()} | files
