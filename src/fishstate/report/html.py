"""The self-contained HTML report, and its figures as PNG files."""

import base64
import io
import warnings

from jinja2 import Environment, PackageLoader, StrictUndefined

from fishstate import __version__
from fishstate.files import file_stem
from fishstate.progress import track
from fishstate.report import drawing
from fishstate.report.blocks import Plot, Section, Text
from fishstate.report.pages import sections
from fishstate.results.fit import Fit
from fishstate.results.result import Result
from fishstate.results.text import cells, shown


def report_files(result: Result, faults: list[str]) -> dict[str, bytes]:
    """``report.html`` and each figure, by file name. A figure that fails is added to `faults`."""
    content = sections(result)
    plots = [block for section in content for block in section.blocks if isinstance(block, Plot)]
    images: dict[str, bytes] = {}
    embedded, failed = {}, {}
    for plot in track(plots, "Drawing figures", len(plots)):
        try:
            images[file_stem(plot.name, images)] = image = _png(plot)
        except Exception as error:  # whatever it is, the rest of the report stands
            cause = f"{type(error).__name__}: {error}"
            faults.append(f"The figure {plot.name} could not be drawn ({cause}).")
            failed[id(plot)] = Text(faults[-1], is_alert=True)
            continue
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
        kind=lambda block: type(block).__name__,
        image=lambda plot: embedded[id(plot)],
    )
    found = result.diagnostics.checks if isinstance(result, Fit) and result.diagnostics else ()
    page = environment.get_template("report.html").render(
        result=result,
        title=result._title(),
        sections=[Section(s.title, [failed.get(id(b), b) for b in s.blocks]) for s in content],
        failed_diagnostics=list(dict.fromkeys(c.name for c in found if c.status == "fail")),
        version=result.versions.get("fishstate") or __version__,
    )
    return {"report.html": page.encode(), **{f"{stem}.png": png for stem, png in images.items()}}


def _png(plot: Plot) -> bytes:
    buffer = io.BytesIO()
    with drawing.house_style(), warnings.catch_warnings():
        # Matplotlib remarks on glyphs it lacks and on the empty panels of a fit that failed.
        warnings.simplefilter("ignore")
        plot.draw().savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()
