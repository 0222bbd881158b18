"""Turns a GIS file into sources that only the right GDAL driver can open.

Left alone, GDAL tries every driver on a file of any name, and some of them follow what the file
says: to other files, to servers, or through a stored command line. So the format is told here,
from the content. A driver is then pinned by its prefix (`GPKG:`) or by a header of ours. The
binary formats have a zero byte near their start, where the other drivers stop looking for words.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from hpccrime.cautions import caution
from hpccrime.data import gis_text, sheets, staging
from hpccrime.data.archives import zip_members
from hpccrime.data.code_pages import dbf_encoding, decoded
from hpccrime.data.geopackage import harmless_geopackage
from hpccrime.errors import InputError

#: In a zip, the first of these groups that holds any shapes is read.
FORMATS = (
    (".shp", ".geojson", ".json", ".gpkg", ".kml", ".fgb"),
    (".gdbtable", ".topojson", ".geojsonl", ".geoparquet", ".parquet"),
    (".csv", ".tsv", ".wkt"),
)
ARCHIVES = (".zip", ".kmz", ".gz")
#: The stem of every staged file, which GDAL gives to a layer that has no name of its own.
UNNAMED = "hpccrime_layer"
_TABLES = (".csv", ".tsv", ".txt", ".wkt", *sheets.SUFFIXES)
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_GEODATABASE_PARTS = (".gdbtable", ".gdbtablx")


class NoShapes(ValueError):
    """The file is of no format that holds shapes."""


@dataclass(frozen=True)
class Source:
    """`prefix` pins GDAL's driver. `crs`, if not None, replaces what the driver reports.

    `member` is its path inside a zip.
    """

    format: str
    file: Path
    name: str
    prefix: str = ""
    encoding: str | None = None
    crs: str | None = None
    member: str = ""

    @property
    def address(self) -> str:
        return f"{self.prefix}{self.file}"


def sources_of(path: Path, folder: Path, words: Sequence[str]) -> list[Source]:
    """`words` are expected in the attributes, and may show their encoding."""
    if path.is_dir() or path.suffix.lower() == ".gdbtable":
        return [_geodatabase(path if path.is_dir() else path.parent, folder)]
    start = staging.head(path)
    if start.startswith(b"\x1f\x8b"):
        file = staging.gunzip(path, staging.new_folder(folder))
        return [_source(file, str(path), folder, words)]
    if start.startswith(b"PK") and path.suffix.lower() not in _TABLES:
        return _zipped(path, folder, words)
    return [_source(path, str(path), folder, words)]


def _zipped(path: Path, folder: Path, words: Sequence[str]) -> list[Source]:
    members = list(dict.fromkeys(zip_members(path, staging.MOST_GIS_BYTES)))
    for suffixes in FORMATS:
        wanted = suffixes + _SHAPEFILE_PARTS * (".shp" in suffixes)
        wanted += _GEODATABASE_PARTS * (".gdbtable" in suffixes)
        names = [name for name in members if name.lower().endswith(wanted)]
        files = staging.unzip(path, names, staging.new_folder(folder))
        tables = [file for file in files if file.suffix.lower() == ".gdbtable"]
        sources = [_geodatabase(each, folder) for each in sorted({file.parent for file in tables})]
        for name, file in zip(names, files, strict=True):
            if file.suffix.lower() in suffixes and file not in tables:
                try:
                    source = _source(file, f"{name} in {path}", folder, words)
                    sources.append(replace(source, member=name))
                except NoShapes:
                    if file.suffix.lower() != ".json":  # Portals describe their data in these.
                        raise NoShapes(f"{name} in it is of no known format") from None
        if sources:
            return sources
    if inner := [name for name in members if name.lower().endswith(ARCHIVES)]:
        raise InputError(
            f"it holds another archive, {PurePosixPath(inner[0]).name}. Unpack it, and give that."
        )
    raise NoShapes("it has no layer of shapes")


def _source(file: Path, label: str, folder: Path, words: Sequence[str]) -> Source:
    start, staged = staging.head(file, 4096), staging.new_folder(folder) / UNNAMED
    if start.startswith(b"\0\0\x27\x0a"):
        return _shapefile(file, label, staged, words)
    if start.startswith(b"SQLite format 3\0"):
        package = harmless_geopackage(file, label, staged.with_suffix(".gpkg"))
        return Source("GeoPackage", package, file.stem, "GPKG:")
    if re.match(rb"fgb\x03fgb.{4}\0", start, re.DOTALL):
        return Source("FlatGeobuf", staging.link(file, staged.with_suffix(".fgb")), file.stem)
    if start.startswith(b"PAR1"):
        return Source("Parquet", file, file.stem)
    # Without the zeros of UTF-16, and any byte-order mark.
    text_start = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe\x1e \t\r\n")
    if text_start.startswith((b"{", b"jsonp(", b"loadGeoJSON(")):
        text = decoded(file.read_bytes(), label, words)
        if driver := gis_text.json_driver(text):
            text, crs = gis_text.without_links(text, label)
            if re.search(r'"exceededTransferLimit"\s*:\s*true', text):
                caution(f"{label} is only one page of a server's answer. Download all of it.")
            (staged := staged.with_suffix(".json")).write_text(text, "utf-8")
            return Source("JSON", staged, file.stem, f"{driver}:", crs=crs)
    elif text_start.startswith(b"<"):
        if kml := gis_text.plain_kml(file.read_bytes(), label, words):
            (staged := staged.with_suffix(".kml")).write_text(kml, "utf-8")
            return Source("KML", staged, file.stem)
    elif file.suffix.lower() in _TABLES:
        return Source("table", file, file.stem)
    elif start.startswith((b"PK", b"\x1f\x8b")):
        raise InputError("it holds another archive. Unpack it, and give that.")
    raise NoShapes("its content is of no known format")


def _shapefile(file: Path, label: str, staged: Path, words: Sequence[str]) -> Source:
    parts = staging.neighbours(file)
    for suffix in parts.keys() & _SHAPEFILE_PARTS:
        staging.link(parts[suffix], staged.with_suffix(suffix))
    if ".shx" not in parts:
        raise ValueError(f"{file.stem}.shx is missing")
    encoding = None
    if ".dbf" in parts:
        encoding = dbf_encoding(parts[".dbf"], parts.get(".cpg"), label, words)
    shapes = staging.link(file, staged.with_suffix(".shp"))
    return Source("Shapefile", shapes, file.stem, encoding=encoding)


def _geodatabase(path: Path, folder: Path) -> Source:
    (staged := staging.new_folder(folder) / f"{UNNAMED}.gdb").mkdir()
    for file in path.iterdir():
        if file.suffix.lower() in _GEODATABASE_PARTS and file.is_file():
            staging.link(file, staged / file.name.lower())
    return Source("File Geodatabase", staged, path.stem)


def is_geodatabase(path: Path) -> bool:
    return path.suffix.lower() == ".gdb" and path.is_dir()
