"""A run's fields in the format that a file's suffix names."""

from pathlib import Path
from typing import Any

import numpy as np

from hpccrime.errors import InputError, suggestion
from hpccrime.report.exports.selection import Selection
from hpccrime.storage import files, state_folder

SUFFIXES = (".csv", ".npz", ".png", ".gif", ".tif", ".tiff", ".gpkg", ".geojson")


def export(selection: Selection, path: Path) -> None:
    suffix, run = path.suffix.lower(), selection.run
    if suffix not in SUFFIXES:
        choices = suggestion("", (*SUFFIXES, state_folder.SUFFIX))
        raise InputError(f"{path} names no format that can be exported. {choices}")
    with files.replacing(path) as draft:
        draft.touch()  # Fails with a reason, which GDAL would not give.
        if suffix in (".csv", ".npz"):
            _write_table(selection, draft)
        elif suffix in (".png", ".gif"):
            from hpccrime.report import pictures
            from hpccrime.report.pages import run_page

            if suffix == ".png":
                pictures.save(pictures.run_picture(run, selection.start, selection.end), draft)
            else:
                times = [time for time in run.times.tolist() if time <= selection.end]
                pictures.write_animation(
                    run, run_page.spread_over(times, 2 * run_page.MOST_TIMES), draft
                )
        else:
            from hpccrime.report.exports import gis_layers

            draft.unlink()
            (gis_layers.write_raster if suffix.startswith(".tif") else gis_layers.write_layers)(
                selection, draft
            )


def _write_table(selection: Selection, path: Path) -> None:
    run = selection.run
    columns = {"x": run.points[:, 0], "y": run.points[:, 1], **selection.columns()}
    if run.place.frame.crs:
        columns["longitude"], columns["latitude"] = run.place.frame.to_degrees(run.points).T
    with path.open("wb") as stream:
        if path.suffix.lower() == ".csv":
            table = np.column_stack(list(columns.values()))
            np.savetxt(stream, table, "%.17g", ",", header=",".join(columns), comments="")
        else:
            arrays: dict[str, Any] = {**columns, **selection.when()}
            if run.cells is not None:
                arrays["cells"] = run.cells
            np.savez(stream, format_version=files.FORMAT_VERSION, **arrays)
