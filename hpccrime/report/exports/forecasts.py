"""A forecast, and its export in the format that the output file's suffix names."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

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

    def period(self) -> str:
        last = self.start + datetime.timedelta(self.days - 1)
        return f"From {self.start} to {last}" if self.days > 1 else f"On {self.start}"

    def sentence(self) -> str:
        (expected,), (low,), (high,) = self.city.values()
        interval = f"90% interval {low:,} to {high:,}"
        return f"{self.period()}, expect {expected:,.1f} burglaries ({interval})."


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
        tags = {"start": str(forecast.start), "days": forecast.days}
        gis_outputs.write_bands(path, bands, cells.grid, cells.frame, tags)
        return
    layers = {}
    if forecast.by_district and (districts := forecast.places.districts):
        layers["districts"] = (districts.in_degrees(), forecast.by_district, "MultiPolygon")
    longitude, latitude = np.transpose(cells.frame.to_degrees(cells.centres))
    columns = {"longitude": longitude, "latitude": latitude, **forecast.by_cell}
    boxes = shapely.transform(cells.boxes(), cells.frame.to_degrees)
    layers["cells"] = (boxes, columns | {"area_km2": cells.areas}, "MultiPolygon")
    if suffix == ".gpkg":
        gis_outputs.write_layers(path, layers)
    else:
        name, (shapes, columns, _) = next(iter(layers.items()))
        gis_outputs.write_areas(path, name, shapes, columns)
