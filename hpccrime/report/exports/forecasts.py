"""A forecast, and its export in the format that the output file's suffix names."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from hpccrime.arrays import Array
from hpccrime.errors import InputError, suggestion
from hpccrime.fitting.cells import Cells
from hpccrime.report.places import Places
from hpccrime.storage import gis_outputs

#: A forecast's columns by name: the `expected` burglaries, and their 90% interval `low` to `high`.
Table = dict[str, Array]
_SUFFIXES = (".csv", ".tif", ".tiff", ".gpkg", ".geojson", ".html")


@dataclass(frozen=True)
class Forecast:
    title: str
    start: datetime.date
    days: int
    cells: Cells
    by_cell: Table
    city: Table
    by_district: Table | None
    places: Places
    #: A sentence on whether the total follows the seasons.
    seasons: str = ""
    warnings: Sequence[str] = ()

    @property
    def end(self) -> datetime.date:
        """The last day that the forecast covers."""
        return self.start + datetime.timedelta(self.days - 1)

    def period(self) -> str:
        return f"From {self.start} to {self.end}" if self.days > 1 else f"On {self.start}"

    def sentence(self) -> str:
        (expected,), (low,), (high,) = self.city.values()
        interval = f"90% interval {low:,} to {high:,}"
        return f"{self.period()}, expect {expected:,.1f} burglaries ({interval})."

    def cell_table(self) -> Table:
        """Return each cell's forecast, with its centre and its area inside the city."""
        cells = self.cells
        longitude, latitude = np.transpose(cells.frame.to_degrees(cells.centres))
        centres = {"longitude": longitude, "latitude": latitude}
        return centres | self.by_cell | {"area_km2": cells.areas}

    def to_json(self, *, per_cell: bool = False) -> dict[str, Any]:
        found = {
            "start": str(self.start),
            "end": str(self.end),
            "days": self.days,
            "cell_m": self.cells.size,
            "sentence": self.sentence(),
            "city": gis_outputs.as_rows(self.city)[0],
            "districts": self.by_district and gis_outputs.as_rows(self.by_district),
            "seasons": self.seasons,
        }
        return found | ({"cells": gis_outputs.as_rows(self.cell_table())} if per_cell else {})


def require_format(path: Path, *, has_districts: bool) -> None:
    if (suffix := path.suffix.lower()) not in _SUFFIXES:
        raise InputError(f"{path} names no format for a forecast. {suggestion('', _SUFFIXES)}")
    if has_districts and suffix.startswith(".tif"):
        raise InputError(f"{path} cannot hold districts. Name a .csv, .gpkg, .geojson or .html.")


def write_forecast(forecast: Forecast, path: Path) -> None:
    """Write a GeoTIFF, GeoPackage, CSV or GeoJSON; the last two hold districts, or else cells."""
    suffix, cells = path.suffix.lower(), forecast.cells
    if suffix.startswith(".tif"):
        bands = {name: cells.image(each) for name, each in forecast.by_cell.items()}
        tags = {"start": str(forecast.start), "end": str(forecast.end), "days": forecast.days}
        gis_outputs.write_bands(path, bands, cells.grid, cells.frame, tags)
        return

    def dated(table: Table) -> Table:
        span = {"start": forecast.start, "end": forecast.end}
        count = len(table["expected"])
        return table | {name: np.full(count, day, "datetime64[D]") for name, day in span.items()}

    layers = {}
    if forecast.by_district and (districts := forecast.places.districts):
        layers["districts"] = (districts.in_degrees(), dated(forecast.by_district), "MultiPolygon")
    boxes = shapely.transform(cells.boxes(), cells.frame.to_degrees)
    layers["cells"] = (boxes, dated(forecast.cell_table()), "MultiPolygon")
    if suffix == ".gpkg":
        gis_outputs.write_layers(path, layers)
    else:
        name, (shapes, columns, _) = next(iter(layers.items()))
        gis_outputs.write_areas(path, name, shapes, columns)
