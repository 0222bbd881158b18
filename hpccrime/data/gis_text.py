"""Rewrite JSON and KML files so that GDAL follows no link in them to another file or server."""

import json
import re
from contextlib import suppress

from hpccrime.case.text import decode
from hpccrime.data.crs import NAMES_A_FILE
from hpccrime.errors import caution

_DRIVERS = {
    "TopoJSON": r'"type"\s*:\s*"Topology"',
    "JSONFG": r'"coordRefSys"\s*:|ogc-json-fg-1|/spec/json-fg-1/',
    "GeoJSON": r'"type"\s*:\s*"FeatureCollection"',
    "ESRIJSON": r'"esriGeometry|"esriFieldType|"fieldAliases"|"rings"\s*:|"wkid"\s*:',
}
#: A "{" follows a "}" without a comma only where one JSON document follows another.
_SEQUENCE = re.compile(r"\}[ \t]*\n[\s\x1e]*\{")
_SHAPES = re.compile(r'"(?:features|coordinates|arcs|rings)"\s*:', re.IGNORECASE)
#: Matches the key "crs" in each form that GDAL accepts: even with escaped letters, in single
#: quotes, ended by a zero byte, or with a comment before the colon.
_CRS_KEY = re.compile(
    r"""(?<!\\)["'](c|\\u00[46]3)(r|\\u00[57]2)(s|\\u00[57]3)(?=["']\s*[:/]|\\u0000|\0)""",
    re.IGNORECASE | re.ASCII,
)
_CODE = re.compile(r"\b(epsg|esri)(?:/0/|::|[/:]|\.xml#)(\d{4,6})\b|\bCRS:?84\b", re.IGNORECASE)
_LONGEST_CRS = 20_000
_KML_ROOT = re.compile(
    r"(?>\s+|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*(?:\[.*?\]\s*)?>)*+"
    r"(<(?:\w+:)?(?:kml|Document|Folder|Placemark))(?=[\s>])",
    re.DOTALL,
)
#: A number of characters greater than any GDAL driver reads to recognise a file's format.
_HEADER = 2**16


def json_driver(text: str) -> str | None:
    if not _SHAPES.search(text):
        return None
    ends = text[:_HEADER] + " " + text[_HEADER:][-_HEADER:]
    for driver, sign in _DRIVERS.items():
        if re.search(sign, ends):
            return driver
    if len(text) < _HEADER:
        # A metadata file may also have "coordinates", for its extent, so check the top-level type.
        with suppress(ValueError, RecursionError):
            top = {key.lower(): str(value)[:30].lower() for key, value in json.loads(text).items()}
            kinds = ("feature", "point", "linestring", "polygon", "collection")
            if "features" not in top and not top.get("type", "").endswith(kinds):
                return None
    return "GeoJSONSeq" if _SEQUENCE.search(text) else "GeoJSON"


def without_links(text: str, label: str) -> tuple[str, str | None]:
    """Rename each "crs" key that GDAL would follow as a link. Return the new JSON, and the code
    that all the links name ("EPSG:3435"). That code is "" if the links name none or disagree, and
    None if the JSON has no links."""
    links: list[str] = []

    def disarmed(key: re.Match[str]) -> str:
        rest = text[key.end() : key.end() + _LONGEST_CRS]
        if _is_self_contained(rest):
            return key[0]
        links.append(rest.partition("}")[0].replace("\\/", "/"))
        return f"{key[0]}_link"

    result = _CRS_KEY.sub(disarmed, text)
    if not links:
        return result, None
    codes = {
        code and (f"{code[1].upper()}:{code[2]}" if code[1] else "EPSG:4326")
        for code in map(_CODE.search, links)
    }
    crs = (codes.pop() if len(codes) == 1 else None) or ""
    caution(
        f"{label} gives its coordinate system as a link, which is not followed."
        + (f" The link names {crs}." if crs else "")
    )
    return result, crs


def _is_self_contained(after_key: str) -> bool:
    if not (colon := re.match(r'"\s*:\s*', after_key)):
        return False
    try:
        value, end = json.JSONDecoder().raw_decode(after_key, colon.end())
    except (ValueError, RecursionError):
        return False
    if not isinstance(value, dict):
        return True
    kinds = [str(kind).lower() for key, kind in value.items() if key.lower().startswith("type")]
    is_link = any(kind.startswith(("link", "url")) for kind in kinds)
    return not is_link and not NAMES_A_FILE.search(json.dumps(value) + after_key[:end])


def plain_kml(data: bytes, label: str) -> str | None:
    """Pad a KML so that GDAL's format detection sees only its root tag. Return None if not KML."""
    text = None
    if declared := re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", data):
        with suppress(LookupError, UnicodeError):
            text = data.decode(declared[1].decode())
    if text is None or not _KML_ROOT.match(text):
        text = decode(data, label)
    if not (root := _KML_ROOT.match(text)):
        return None
    if re.search(r"<(\w+:)?NetworkLink[\s>]", text):
        caution(f"{label} links to other files (NetworkLink), which are not followed.")
    return root[1] + " " * _HEADER + text[root.end() :]
