"""The `report` command's work: rewriting the page of a run or a fit from its directory."""

from pathlib import Path

from hpccrime.errors import caution
from hpccrime.report.places import Places
from hpccrime.storage import files
from hpccrime.storage.checksums import checksum
from hpccrime.storage.directory import RunDirectory
from hpccrime.storage.outputs import guard_page


def report_again(directory: Path, places: Places) -> Path:
    if (directory / "fit.json").exists() and not RunDirectory(directory).holds_run():
        return _report_fit(directory, places)
    from hpccrime.report.pages.run_page import write_report
    from hpccrime.storage.results import Results

    return write_report(Results(directory), places)


def _report_fit(directory: Path, places: Places) -> Path:
    from hpccrime.fitting.directory import REPORT, Fit
    from hpccrime.report.document import write_page
    from hpccrime.report.pages.fit_page import fit_page

    fit = Fit(directory)
    guard_page(path := directory / REPORT)
    page = fit_page(fit.summary, fit.cells, fit.background, fit.maps, places)
    if REPORT in fit.directory.changed(fit.summary["files"]):
        caution(f"{path} is not as a fit wrote it, and is kept as {files.set_aside(path).name}")
    write_page(path, page)
    # Record the checksum, or `fit --overwrite` would set the page aside as one the user has edited.
    checksums = fit.summary["files"] | {REPORT: checksum(path)}
    fit.directory.write_summary(fit.summary | {"files": checksums})
    return path
