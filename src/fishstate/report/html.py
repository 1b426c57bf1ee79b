"""The self-contained HTML report, and its figures as PNG files."""

import base64
import hashlib
import json
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from fishstate import __version__
from fishstate.data.codec import encode
from fishstate.files import file_stem
from fishstate.report.blocks import Plot, Section, Text
from fishstate.report.images import images
from fishstate.report.overview import overview
from fishstate.report.pages import sections
from fishstate.results.codec import to_json
from fishstate.results.fit import Fit
from fishstate.results.result import Result
from fishstate.results.text import cells, in_words, shown, text_columns


def report_files(
    result: Result, folder: Path, faults: list[str], jobs: int | None
) -> dict[str, bytes]:
    """``report.html`` and each figure, by file name. A figure that fails is added to `faults`."""
    content, keys = sections(result), dict[int, str]()
    result_key = _key(result)
    plots: dict[str, tuple[Plot, str]] = {}
    for section in content:
        if id(source := section.source or result) not in keys:
            keys[id(source)] = result_key if source is result else f"{result_key} {_key(source)}"
        for plot in (block for block in section.blocks if isinstance(block, Plot)):
            plots[file_stem(plot.name, plots)] = plot, f"{keys[id(source)]} {_digest(plot.name)}"
    drawn = images({f"{stem}.png": item for stem, item in plots.items()}, folder, jobs)
    embedded, failed, files = {}, {}, {}
    for stem, (plot, _) in plots.items():
        if isinstance(image := drawn[f"{stem}.png"], str):
            faults.append(f"The figure {plot.name} could not be drawn ({image}).")
            failed[id(plot)] = Text(faults[-1], is_alert=True)
        else:
            files[f"{stem}.png"] = image
            embedded[id(plot)] = base64.b64encode(image).decode()
    environment = Environment(
        loader=PackageLoader("fishstate.report", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        shown=shown,
        cells=cells,
        text_columns=text_columns,
        in_words=in_words,
        kind=lambda block: type(block).__name__,
        image=lambda plot: embedded[id(plot)],
    )
    checks = result.diagnostics.checks if isinstance(result, Fit) and result.diagnostics else ()
    page = environment.get_template("report.html").render(
        result=result,
        title=result._title(),
        overview=overview(result),
        sections=[Section(s.title, [failed.get(id(b), b) for b in s.blocks]) for s in content],
        failed_diagnostics=list(dict.fromkeys(c.name for c in checks if c.status == "fail")),
        version=result.versions.get("fishstate") or __version__,
    )
    return {"report.html": page.encode(), **files}


def _key(source: Result) -> str:
    """A digest of a result, less anything added to it, and of the code that draws it.

    A figure that was saved under the same key need not be drawn again.
    """
    code = sorted(
        (path.name, path.stat().st_mtime_ns) for path in Path(__file__).parent.glob("*.py")
    )
    document = to_json(source, whole=False)
    return _digest(json.dumps([document, encode(source.data), __version__, code], sort_keys=True))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]
