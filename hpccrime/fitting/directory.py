"""Reads and writes a fit's directory, which holds maps and summaries but no single incident."""

import datetime
import json
import os
import zipfile
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from hpccrime.arrays import Floats
from hpccrime.errors import InputError
from hpccrime.fitting.cell_mesh import CellMesh
from hpccrime.fitting.cells import Cells
from hpccrime.fitting.estimate import Estimate
from hpccrime.fitting.feedback import kept_stable
from hpccrime.fitting.fitted_case import CASE, FIELDS
from hpccrime.fitting.parameters import Values, has_outings
from hpccrime.geometry.frame import Frame
from hpccrime.settings.data_fields import IncidentChoice
from hpccrime.storage import files, marks
from hpccrime.storage.checksums import checksum
from hpccrime.storage.gis_outputs import write_boundary

FORMAT_VERSION = 2
SUMMARY, BOUNDARY, MAPS, REPORT = "fit.json", "boundary.geojson", "maps.npz", "report.html"
_PRODUCTS = (CASE, FIELDS, BOUNDARY, MAPS, REPORT)
_is_summary = marks.begins(rb'\{\s*"format_version": \d+,\s*"kind": "hpccrime fit"')


class FitDirectory:
    """The files of a fit. `fit.json` holds the other files' checksums, to detect a user's edits."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def files(self) -> list[Path]:
        return [self.path / name for name in (SUMMARY, *_PRODUCTS)]

    def stored(self) -> dict[str, Any] | None:
        if not _is_summary(path := self.path / SUMMARY):
            return None
        try:
            summary: dict[str, Any] = json.loads(path.read_bytes())
        except ValueError:
            return {"status": "damaged"}
        files.refuse_newer(summary["format_version"], path, FORMAT_VERSION)
        return summary

    def require_free(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Give -o a directory.")
        for path in filter(os.path.lexists, self.files()):
            raise InputError(
                f"{path} was not written by a fit, and a fit would replace it. "
                "Choose another directory."
            )

    def set_aside_foreign_files(self, checksums: dict[str, str]) -> list[str]:
        """Delete an earlier fit's files, but rename any that were edited. Return the warnings."""
        warnings = []
        for name in _PRODUCTS:
            if os.path.lexists(path := self.path / name):
                if path.is_file() and checksum(path) == checksums.get(name):
                    path.unlink()
                else:
                    kept = files.set_aside(path).name
                    warnings.append(f"{path} is not as a fit wrote it, and is kept as {kept}")
        return warnings

    def changed(self, checksums: dict[str, str]) -> list[str]:
        there = (name for name in _PRODUCTS if (self.path / name).is_file())
        return [name for name in there if checksum(self.path / name) != checksums.get(name)]

    def checksums(self) -> dict[str, str]:
        return {name: checksum(self.path / name) for name in _PRODUCTS}

    def write_summary(self, summary: dict[str, Any]) -> None:
        head = {"format_version": FORMAT_VERSION, "kind": "hpccrime fit"}
        files.write_text(self.path / SUMMARY, json.dumps(head | summary, indent=2) + "\n")

    def write_maps(
        self, cells: Cells, background: Floats, covariates: Floats, for_page: dict[str, Any]
    ) -> None:
        write_boundary(self.path / BOUNDARY, cells.area, cells.frame)
        images = [cells.image(each, 0.0) for each in covariates]
        with files.replacing(self.path / MAPS) as draft:
            np.savez_compressed(
                draft,
                format_version=FORMAT_VERSION,
                area=np.frombuffer(shapely.to_wkb(cells.area), np.uint8),
                frame=cells.frame.to_json(),
                size=cells.size,
                background=cells.image(background, 1.0),
                covariates=np.reshape(images, (len(images), cells.grid.size)),
                **for_page,
            )


class Fit:
    def __init__(self, path: Path) -> None:
        self.path, self.directory = path, FitDirectory(path)
        if (summary := self.directory.stored()) is None:
            reason = "holds no fit" if path.exists() else "does not exist"
            raise InputError(f"{path} {reason}. Name the directory that `fit -o` wrote.")
        if summary.get("status") in ("running", "stopped"):
            raise InputError(f"the fit in {path} is not finished. Give its command again.")
        self.summary = summary
        with suppress(OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            self.first_day, self.last_day = (
                datetime.date.fromisoformat(summary[key]) for key in ("first_day", "last_day")
            )
            self.choice = IncidentChoice(**summary["options"])
            self.estimate = Estimate.from_json(**summary["search"], kept_stable=self._kept_stable)
            with np.load(path / MAPS) as maps:
                self.maps = dict(maps)
            return
        raise InputError(
            f"{path / SUMMARY} or {MAPS} is missing or damaged. Fit again, with --overwrite."
        )

    def _kept_stable(self, values: Values) -> Values:
        return kept_stable(self._mesh, self.background, values) if has_outings(values) else values

    @property
    def city_name(self) -> str:
        return str(self.summary["title"]).removesuffix(", fitted")

    @cached_property
    def _mesh(self) -> CellMesh:
        return CellMesh(self.cells)

    @cached_property
    def cells(self) -> Cells:
        area = shapely.from_wkb(self.maps["area"].tobytes())
        frame = Frame.from_json(str(self.maps["frame"]))
        return Cells(area, frame, float(self.maps["size"]))

    @property
    def background(self) -> Floats:
        return self.maps["background"].ravel()[self.cells.ids]

    @property
    def covariates(self) -> Floats:
        return self.maps["covariates"][:, self.cells.ids]
