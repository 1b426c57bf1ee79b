"""Write a run's files for ICES."""

import os
from pathlib import Path
from typing import Any

from fishstate.errors import InputError, NotConvergedError
from fishstate.exports import rule, taf
from fishstate.exports.sag import Upload
from fishstate.exports.settings import ExportSettings
from fishstate.files import write_files
from fishstate.results.checks import unused_checks
from fishstate.results.fit import Fit, require_fit
from fishstate.results.result import Result


def export(fit: Result, out: str | os.PathLike[str], **settings: Any) -> Result:
    """Write ICES' upload (``format="sag"``) to the file `out`, or its TAF tables to that folder.

    `settings` are those of ``fishstate export``. Reference points and Mohn's rho come from the
    advice and diagnostics that the fit was saved with. `fit` may also be advice by `rule`.
    The result has the ``files`` and any warnings.
    """
    chosen, path = ExportSettings(**settings), Path(out)
    if chosen.format is None:
        raise InputError("set format to sag or taf.")
    is_rule = isinstance(fit, Result) and fit.model == "rule"
    if not is_rule and not require_fit(fit).converged:
        raise NotConvergedError(f"a fit that did not converge is not exported. {fit.warnings[0]}")
    if chosen.format == "taf":
        folder, checks = path, []
        files = rule.taf_files(fit) if is_rule else taf.files(require_fit(fit))
    elif isinstance(fit, Fit) and fit.advice and fit.advice.values.get("out_of_date"):
        raise InputError("the run's advice is out of date. Run advise again first.")
    elif path.is_dir():
        raise InputError(f"{path} is a folder. Name the file, such as {path / 'upload.xml'}.")
    else:
        upload = rule.RuleUpload(fit, chosen) if is_rule else Upload(require_fit(fit), chosen)
        folder, files, checks = path.parent, {path.name: upload.content()}, [*upload.checks()]
    if not chosen.overwrite and (taken := [name for name in files if (folder / name).exists()]):
        raise InputError(f"{folder / taken[0]} exists. Choose another place, or set overwrite.")
    write_files(folder, files, replacing=[name for name in files if (folder / name).exists()])
    return Result(
        model="export",
        settings=chosen,
        checks=(*checks, *unused_checks(chosen._set_but_unused())),
        values={"files": [str(folder / name) for name in files]},
    )
