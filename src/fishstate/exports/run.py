"""Write a run's files for ICES."""

import os
from pathlib import Path
from typing import Any

from fishstate.errors import InputError, NotConvergedError
from fishstate.exports import taf
from fishstate.exports.sag import Upload
from fishstate.exports.settings import ExportSettings
from fishstate.files import write_files
from fishstate.results.checks import unused_checks
from fishstate.results.fit import Fit, require_fit
from fishstate.results.result import Result


def export(fit: Fit, out: str | os.PathLike[str], **settings: Any) -> Result:
    """Write ICES' upload (``format="sag"``) to the file `out`, or its TAF tables to that folder.

    `settings` are those of ``fishstate export``. Reference points and Mohn's rho come from the
    advice and diagnostics that the fit was saved with. The result has the ``files`` and any
    warnings.
    """
    chosen, path = ExportSettings(**settings), Path(out)
    if chosen.format is None:
        raise InputError("set format to sag or taf.")
    if not require_fit(fit).converged:
        raise NotConvergedError(f"a fit that did not converge is not exported. {fit.warnings[0]}")
    if chosen.format == "taf":
        folder, files, checks = path, taf.files(fit), []
    elif fit.advice and fit.advice.values.get("out_of_date"):
        raise InputError("the run's advice is out of date. Run advise again first.")
    elif path.is_dir():
        raise InputError(f"{path} is a folder. Name the file, such as {path / 'upload.xml'}.")
    else:
        upload = Upload(fit, chosen)
        folder, files, checks = path.parent, {path.name: upload.content()}, [*upload.checks()]
    if not chosen.overwrite and (taken := [name for name in files if (folder / name).exists()]):
        raise InputError(f"{folder / taken[0]} exists. Choose another place, or set overwrite.")
    write_files(folder, files, replacing=[name for name in files if (folder / name).exists()])
    return Result(
        model="export",
        settings=chosen,
        checks=(*checks, *unused_checks(chosen._chosen_in_vain())),
        values={"files": [str(folder / name) for name in files]},
    )
