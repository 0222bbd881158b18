"""Read a table from JSON records, in the layouts that data portals and pandas write."""

import json
import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from hpccrime.case.text import decode
from hpccrime.data.archives import ByteSource, refusing_damage
from hpccrime.data.table import Table, in_memory
from hpccrime.errors import InputError

SUFFIXES = (".json", ".jsonl", ".ndjson")
#: The limit on a JSON file's size. It is parsed whole, which takes six times as much memory.
_MOST_BYTES = 2**28
_GIS = re.compile(rb'"type"\s*:\s*"(Feature\w*|Topology)"|"(geometryType|features)"\s*:', re.I)
_NOT_BLANK = re.compile(r"\S")
_METADATA = ("fields", "columns", "schema", "meta", "metadata", "links")


def is_gis_json(source: ByteSource) -> bool:
    return bool(_GIS.search(next(source.blocks(2**16), b"").replace(b"\0", b"")))


def read_json(source: ByteSource, name: str) -> list[Table]:
    if len(data := next(source.blocks(_MOST_BYTES + 1), b"")) > _MOST_BYTES:
        raise InputError("it is larger than 256 MB, the limit for JSON. Save it as CSV or Parquet.")
    with refusing_damage("it is not valid JSON", ValueError, RecursionError):
        documents = list(_documents(decode(data, source.name)))
        tables = (_rows_in(each, is_alone=len(documents) == 1) for each in documents)
        rows = [dict(_flattened(row)) for table in tables for row in table]
    header = {key: None for row in rows for key in row if key}
    if len(header) * len(rows) > len(data):
        raise InputError("its records do not share their keys. Save it as a table.")
    columns = {key: pa.array([row.get(key, "") for row in rows], pa.string()) for key in header}
    return [in_memory(name, columns)] if columns else []


def _documents(text: str) -> Iterator[Any]:
    decoder, end = json.JSONDecoder(parse_float=str, parse_int=str), 0
    while start := _NOT_BLANK.search(text, end):
        document, end = decoder.raw_decode(text, start.start())
        yield document


def _rows_in(document: Any, *, is_alone: bool) -> list[dict[str, Any]]:
    """Return a document's records. In a sequence of documents, a plain object is one record."""
    if not isinstance(document, dict):
        return _listed_rows(document)
    if not is_alone and not isinstance(document.get("data"), list):
        return [document]
    found = max(_listed_rows(document), _keyed_rows(document), key=len)
    return found or max(map(_keyed_rows, document.values()), key=len, default=[]) or [document]


def _listed_rows(document: Any) -> list[dict[str, Any]]:
    """Return the longest list of records at any depth, joined with those of the same keys."""
    match document:
        case list():
            return [row for row in document if isinstance(row, dict) and row]
        # Socrata portals list the column names under "meta", and the rows under "data".
        case {"meta": {"view": {"columns": [dict(), *_] as columns}}, "data": list(rows)}:
            return _listed_rows({"columns": [str(c.get("name")) for c in columns], "data": rows})
        case {"columns": [str(), *_] as names, "data": [list(), *_] as rows}:
            return [dict(zip(names, row, strict=False)) for row in rows if isinstance(row, list)]
        case dict():
            lists = [_listed_rows(value) for key, value in document.items() if key not in _METADATA]
            keys = [row.keys() for row in max(lists, key=len, default=[])[:1]]
            return [row for rows in lists if rows and rows[0].keys() in keys for row in rows]
    return []


def _keyed_rows(document: Any) -> list[Any]:
    """Return the rows of an object that holds a record, or else a whole column, under each key."""
    values = document.values() if isinstance(document, dict) else ()
    parts = [dict(enumerate(part)) if isinstance(part, list) else part for part in values]
    if len(parts) < 2 or not all(isinstance(p, dict) and p.keys() & parts[0] for p in parts):
        return []
    if not all(str(key).isdigit() for key in parts[0]):
        return parts
    if any(isinstance(cell, list | dict) for part in parts for cell in part.values()):
        return []
    return [dict(zip(document, (p.get(row) for p in parts), strict=True)) for row in parts[0]]


def _flattened(row: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in row.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            cell = f"[{', '.join(map(str, value))}]" if isinstance(value, list) else value
            text = "" if cell is None else str(cell)
            # JSON can escape half of a surrogate pair, which Arrow does not take as text.
            yield f"{prefix}{key}", text.encode(errors="replace").decode()
