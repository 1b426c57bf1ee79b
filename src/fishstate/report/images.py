"""Figures as PNG files. Those that a run already holds are kept, and the rest share the cores."""

import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg

from fishstate.parallel import cores, forked
from fishstate.progress import track
from fishstate.report import drawing
from fishstate.report.blocks import Plot

_waiting: Sequence[tuple[Plot, str]] = ()
"""What a copy of this process is to draw. A figure's function need not then be sent to it."""


def images(
    plots: Mapping[str, tuple[Plot, str]], folder: Path, jobs: int | None
) -> dict[str, bytes | str]:
    """By file name, each PNG or else why there is none.

    Each plot comes with a key that stands for all that it is drawn from, and is kept in its file.
    """
    kept: dict[str, bytes | str] = {}
    for name, (_, key) in plots.items():
        with suppress(OSError):
            if (
                key.encode() in (old := (folder / name).read_bytes())[:400]
                and old[-8:-4] == b"IEND"
            ):
                kept[name] = old
    names = [name for name in plots if name not in kept]
    drawn = _drawn([plots[name] for name in names], cores(jobs))
    return kept | dict(zip(names, track(drawn, "Drawing figures", len(names)), strict=True))


def _drawn(plots: Sequence[tuple[Plot, str]], workers: int) -> Iterator[bytes | str]:
    """A fresh process would take longer to load Matplotlib than to draw, so this one is forked."""
    global _waiting
    _waiting, done, workers = plots, 0, min(workers, len(plots), 8)
    pool, _waiting = forked(workers) if workers > 1 else None, ()
    if pool:
        try:
            with suppress(BrokenExecutor):  # what is left is drawn below
                for image in pool.map(_waiting_png, range(len(plots))):
                    done += 1
                    yield image
        finally:
            pool.shutdown(cancel_futures=True)
    yield from (_png(*item) for item in plots[done:])


def _waiting_png(position: int) -> bytes | str:
    return _png(*_waiting[position])


def _png(plot: Plot, key: str) -> bytes | str:
    buffer = io.BytesIO()
    try:
        with drawing.house_style(), warnings.catch_warnings():
            # Matplotlib remarks on glyphs it lacks and on the empty panels of a fit that failed.
            warnings.simplefilter("ignore")
            figure = plot.draw()
            figure.set_dpi(130)
            # `savefig` would draw it twice, the first time just for the layout.
            canvas: Any = FigureCanvasAgg(figure)
            canvas.print_png(buffer, metadata={"Software": None, "Source": key})
    except Exception as error:  # whatever it is, the rest of the report stands
        return f"{type(error).__name__}: {error}"
    return buffer.getvalue()
