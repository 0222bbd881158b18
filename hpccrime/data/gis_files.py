"""Stage a GIS file: put it in a temporary folder, so that only the right GDAL driver opens it.

By default GDAL tries every driver on a file, and some drivers follow references in it: to other
files, to servers, or to a stored command line. So this module detects the format from the content,
and forces the driver by a prefix (`GPKG:`) or by rewriting the file's header. Other binary formats
need neither: a zero byte near their start stops the other drivers' search for keywords.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from hpccrime.case.text import decode, encoding_of
from hpccrime.data import archives, gis_text, staging, tables
from hpccrime.data.geopackage import stage_geopackage
from hpccrime.errors import InputError, caution

#: The stem of every file given to GDAL, which reports it as the name of a layer that has no name.
UNNAMED = "hpccrime_layer"
_TABLES = (".csv", ".tsv", ".txt", ".wkt", *tables.SHEETS)
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_GEODATABASE_PARTS = (".gdbtable", ".gdbtablx")
#: The endings to look for in a zip, and those of the parts that such files need. Only the first
#: group that yields any shapes is read. A File Geodatabase is known by its first table.
_GROUPS = {
    (".shp", ".geojson", ".json", ".gpkg", ".kml", ".fgb"): _SHAPEFILE_PARTS,
    ("a00000001.gdbtable", ".topojson", ".geojsonl", ".geoparquet", ".parquet"): _GEODATABASE_PARTS,
    (".csv", ".tsv", ".wkt"): (),
    (".zip", ".kmz", ".gz"): (),  # These are looked for only to name them in a refusal.
}


@dataclass(frozen=True)
class GisSource:
    """A GIS file that is ready to be read, or one of its layers, with what is needed to open it."""

    format: str
    file: Path
    name: str
    prefix: str = ""  # Goes before the path to force one GDAL driver, as in "GPKG:".
    encoding: str | None = None
    crs: str | None = None  # If not None, overrides the CRS that GDAL reports.
    member: str = ""  # The file's path inside a zip.
    layer_key: str = ""  # GDAL's name for the layer. `name` is the one shown to the user.
    kind: str = "Unknown"  # The layer's geometry type, as GDAL names it.

    @property
    def address(self) -> str:
        return f"{self.prefix}{self.file}"


def stage_sources(path: Path, folder: Path) -> list[GisSource]:
    """Put the GIS files of `path` in the temporary `folder`, unpacked and safe for GDAL to open."""
    file, start = path, b"" if path.is_dir() else staging.head(path, 2)
    if start == archives.ZIP and path.suffix.lower() not in _TABLES:
        return _stage_zip(path, folder)
    if start == archives.GZIP:
        archives.require_unpacked_size(packed := archives.contents(path), archives.MOST_GIS_BYTES)
        with (file := staging.new_folder(folder) / packed[0].name).open("wb") as unpacked:
            unpacked.writelines(packed[0].blocks())
    if source := _stage_file(file, str(path), folder):
        return [source]
    raise ValueError("its content is of no known format")


def _stage_zip(path: Path, folder: Path) -> list[GisSource]:
    members = [each.name for each in archives.contents(path, archives.MOST_GIS_BYTES)]
    for endings, parts in _GROUPS.items():
        names = [name for name in members if name.lower().endswith(endings + parts)]
        files = archives.unzip(path, names, staging.new_folder(folder))
        sources = []
        for name, file in zip(names, files, strict=True):
            if not name.lower().endswith(endings):
                continue
            if source := _stage_file(file, f"{name} in {path}", folder):
                sources.append(replace(source, member=name))
            elif file.suffix.lower() != ".json":  # A .json may be a data portal's metadata.
                raise ValueError(f"{name} in it is of no known format")
        if sources:
            return sources
    return []


def _stage_file(file: Path, label: str, folder: Path) -> GisSource | None:
    """Stage a file by its content. Return None if it is in no format that holds shapes."""
    staged = staging.new_folder(folder) / UNNAMED
    if file.is_dir() or file.suffix.lower() == ".gdbtable":
        return _stage_geodatabase(file if file.is_dir() else file.parent, staged)
    start = staging.head(file, 4096)
    if start.startswith(b"\0\0\x27\x0a"):
        return _stage_shapefile(file, label, staged)
    if start.startswith(b"SQLite format 3\0"):
        package = stage_geopackage(file, label, staged.with_suffix(".gpkg"))
        return GisSource("GeoPackage", package, file.stem, "GPKG:")
    if re.match(rb"fgb\x03fgb.{4}\0", start, re.DOTALL):
        return GisSource("FlatGeobuf", staging.link(file, staged.with_suffix(".fgb")), file.stem)
    if start.startswith(b"PAR1"):
        return GisSource("Parquet", file, file.stem)
    # Drop UTF-16's zero bytes and any byte-order mark, to see the first character of the text.
    text_start = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe\x1e \t\r\n")
    if text_start.startswith((b"{", b"jsonp(", b"loadGeoJSON(")):
        text = decode(file.read_bytes(), label)
        if driver := gis_text.json_driver(text):
            text, crs = gis_text.without_links(text, label)
            if re.search(r'"exceededTransferLimit"\s*:\s*true', text):
                caution(f"{label} is only one page of a server's answer. Download all of it.")
            (staged := staged.with_suffix(".json")).write_text(text, "utf-8")
            return GisSource("JSON", staged, file.stem, f"{driver}:", crs=crs)
    elif text_start.startswith(b"<"):
        if kml := gis_text.plain_kml(file.read_bytes(), label):
            (staged := staged.with_suffix(".kml")).write_text(kml, "utf-8")
            return GisSource("KML", staged, file.stem)
    elif file.suffix.lower() in _TABLES:
        return GisSource("table", file, file.stem)
    elif start.startswith((archives.ZIP, archives.GZIP)):
        raise InputError(f"it holds another archive, {file.name}. Unpack it, and give that.")
    return None


def _stage_shapefile(file: Path, label: str, staged: Path) -> GisSource:
    parts = staging.sidecar_files(file)
    for suffix in parts.keys() & _SHAPEFILE_PARTS:
        staging.link(parts[suffix], staged.with_suffix(suffix))
    if ".shx" not in parts:
        raise ValueError(f"{file.stem}.shx is missing")
    encoding = _undeclared_encoding(parts, label) if ".dbf" in parts else None
    shapes = staging.link(file, staged.with_suffix(".shp"))
    return GisSource("Shapefile", shapes, file.stem, encoding=encoding)


def _undeclared_encoding(parts: dict[str, Path], label: str) -> str | None:
    """Return the encoding of a Shapefile's attributes, or None if it declares a code page.

    A declared UTF-8 is not trusted, because many programs write that whatever the text is.
    """
    data, declared = staging.head(parts[".dbf"], 2**26), b""
    if ".cpg" in parts:
        declared = staging.head(parts[".cpg"], 40).strip()
    # Byte 29 names a code page, unless it is 0 (none) or 87 (that of the writer's system).
    if not re.match(rb"(?i)utf|65001", declared) and (declared or data[29:30] not in b"\0W"):
        return None
    end = int.from_bytes(data[8:10], "little")
    names = [data[at : at + 11].partition(b"\0")[0] for at in range(32, end - 1, 32)]
    text = b" ".join([*names, *data[end:].replace(b"\0", b" ").split()])
    return encoding_of(text, label, f"name the right encoding in {parts['.dbf'].stem}.cpg")


def _stage_geodatabase(path: Path, staged: Path) -> GisSource:
    (staged := staged.with_suffix(".gdb")).mkdir()
    for file in path.iterdir():
        if file.suffix.lower() in _GEODATABASE_PARTS and file.is_file():
            staging.link(file, staged / file.name.lower())
    return GisSource("File Geodatabase", staged, path.stem)
