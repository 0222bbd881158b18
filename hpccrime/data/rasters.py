"""Resample a GeoTIFF onto a grid. GDAL sees only those sidecar files that are plain data."""

import ctypes
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio
from rasterio.enums import Resampling
from rasterio.vrt import WarpedVRT

from hpccrime.arrays import Array
from hpccrime.case.text import require_file
from hpccrime.data import staging
from hpccrime.data.crs import declared_crs, parse_crs, proj_offline
from hpccrime.errors import InputError, caution, naming, one_line

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
#: How a .msk or .aux beside a GeoTIFF must start, so that GDAL opens it with no unsafe driver.
_SIDECAR_MAGIC = {".msk": _TIFF, ".aux": (b"EHFA_HEADER_TAG\0",)}


def read_raster(
    path: Path,
    band: int,
    crs: str | None,
    *,
    onto: str | None,
    transform: Any,
    shape: tuple[int, int],
) -> Array:
    """Return a band's mean in each pixel of a grid in the CRS `onto`, or NaN without data."""
    require_file(path)
    # rasterio bundles its own PROJ and has no switch for its network, so GDAL's C API is called.
    gdal = ctypes.CDLL(rasterio._base.__file__)
    offline = proj_offline(gdal.OSRGetPROJEnableNetwork, gdal.OSRSetPROJEnableNetwork)
    with staging.private_folder() as folder, offline, warnings.catch_warnings(action="ignore"):
        staged = _stage_with_sidecars(path, folder)
        try:
            # Overviews are switched off, because a TIFF's tags may name any file or URL for them.
            with rasterio.open(staged, driver="GTiff", OVERVIEW_LEVEL="NONE") as source:
                if band > source.count:
                    raise InputError(f"{path} has {source.count} band(s). Lower band.")
                if (crs is None and source.crs is None) or source.transform.is_identity:
                    raise InputError(
                        f"{path} is not placed on the map. Save it as a GeoTIFF, or set crs."
                    )
                if not crs:
                    with naming(path):
                        declared_crs(source.crs.to_wkt())
                with WarpedVRT(
                    source,
                    src_crs=parse_crs(crs).to_wkt() if crs else source.crs,
                    crs=onto,
                    transform=transform,
                    width=shape[1],
                    height=shape[0],
                    resampling=Resampling.average,
                    dtype="float32",
                    nodata=np.nan,
                ) as warped:
                    return warped.read(band) * source.scales[band - 1] + source.offsets[band - 1]
        except (rasterio.errors.RasterioError, rasterio._err.CPLE_BaseError) as error:
            reason = one_line(str(error).replace(str(staged), path.name), 120)
            raise InputError(
                f"{path} cannot be read as a GeoTIFF ({reason}). Save it again."
            ) from None


def _stage_with_sidecars(path: Path, folder: Path) -> Path:
    suffix = path.suffix.lower() if re.fullmatch(r"\.\w+", path.suffix) else ""
    world_files = (f"{suffix[:2]}{suffix[-1:]}w", f"{suffix}w", ".wld", ".tab", ".xml")
    for ending, file in staging.sidecar_files(path).items():
        target = folder / f"raster{ending}"
        if ending == suffix:
            continue
        if ending in world_files:
            staging.link(file, target)
        elif ending == f"{suffix}.aux.xml":
            _copy_safe_aux_xml(file, target)
        elif starts := _SIDECAR_MAGIC.get(ending.removeprefix(suffix)):
            if staging.head(file).startswith(starts):
                staging.link(file, target)
            else:
                caution(f"{file} is not what its name says, and is left out.")
    return staging.link(path, folder / f"raster{suffix}")


def _copy_safe_aux_xml(file: Path, target: Path) -> None:
    """Copy an .aux.xml without what GDAL may follow: absolute paths, URLs and non-ESRI metadata."""
    with suppress(ElementTree.ParseError):
        root = ElementTree.fromstring(file.read_text("utf-8-sig", "replace"))
        for parent in list(root.iter()):
            parent[:] = [
                child
                for child in parent
                if not (child.tag.lower() == "metadata" and child.get("domain") != "xml:ESRI")
                and not re.match(r"\s*(/|\w+://)", child.text or "")
            ]
        ElementTree.ElementTree(root).write(target, encoding="utf-8")
