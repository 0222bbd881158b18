"""Writes rasters and vector layers in formats that a GIS opens."""

import shutil
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import rasterio
import shapely
from shapely.geometry.base import BaseGeometry

from hpccrime.arrays import Array, Floats
from hpccrime.data.staging import private_folder
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.grid import Grid
from hpccrime.storage import files
from hpccrime.storage.spreadsheet import write_rows

#: A vector layer: shapes in longitude and latitude, attribute columns, and GDAL's geometry type.
Layer = tuple[Array, Mapping[str, Array], str]


@contextmanager
def _by_plain_name(path: Path) -> Iterator[Path]:
    """Yield a simple temporary path, then copy it to `path`: GDAL misreads `!` and `;` in paths."""
    with private_folder() as folder:
        yield (written := folder / f"export{path.suffix}")
        with files.replacing(path) as draft:
            shutil.copyfile(written, draft)


def write_bands(
    path: Path, bands: Mapping[str, Floats], grid: Grid, frame: Frame, tags: Mapping[str, Any]
) -> None:
    """Write a GeoTIFF in the map projection of `frame`. Row 0 of each band is the southernmost."""
    options = {
        "crs": frame.crs,
        "transform": frame.transform(grid, north_up=True),
        "dtype": "float32",
        "nodata": np.nan,
        "compress": "deflate",
    }
    with (
        _by_plain_name(path) as plain_path,
        rasterio.open(plain_path, "w", "GTiff", *grid.shape[::-1], len(bands), **options) as raster,
    ):
        for band, (name, image) in enumerate(bands.items(), 1):
            raster.write(image[::-1], band)
            raster.set_band_description(band, name)
        raster.update_tags(**tags)


def write_layers(path: Path, layers: Mapping[str, Layer], decimals: int = 7) -> None:
    """Write a GeoPackage, or else GeoJSON that follows RFC 7946. Its 7 decimals are about 1 cm."""
    is_package = path.suffix.lower() == ".gpkg"
    standard = {"RFC7946": "YES", "COORDINATE_PRECISION": str(decimals)}
    driver, options = ("GPKG", {}) if is_package else ("GeoJSON", standard)
    with _by_plain_name(path) as plain_path, warnings.catch_warnings(action="ignore"):
        for name, (shapes, columns, kind) in layers.items():
            # GDAL would write an empty polygon as one without a ring, which GeoJSON forbids.
            stored = shapely.to_wkb(shapes)
            stored[shapely.is_empty(shapes)] = None
            pyogrio.raw.write(
                plain_path, stored, list(columns.values()), list(columns),
                layer=name, driver=driver, geometry_type=kind, crs="EPSG:4326",
                promote_to_multi=kind != "Point", layer_options=options,
            )  # fmt: skip


def as_rows(columns: Mapping[str, Array]) -> list[dict[str, Any]]:
    rows = zip(*(each.tolist() for each in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def write_areas(path: Path, layer: str, shapes: Array, columns: Mapping[str, Array]) -> None:
    if path.suffix.lower() == ".csv":
        write_rows(path, as_rows(columns))
    else:
        write_layers(path, {layer: (shapes, columns, "MultiPolygon")})


def write_boundary(path: Path, area: BaseGeometry, frame: Frame) -> None:
    """Write a case's boundary unrounded, since a centimetre more can add a row to its lattice."""
    outline = shapely.transform(np.array([area]), frame.to_degrees)
    write_layers(path, {path.stem: (outline, {}, "MultiPolygon")}, decimals=15)
