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
        # In a sequence of documents, each object is a record.
        whole = documents[0] if len(documents) == 1 else documents
        rows = [dict(_flattened(row)) for row in _rows_in(whole) or _rows_in([whole])]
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


def _rows_in(document: Any) -> list[dict[str, Any]]:
    """Return the longest list of records that a document holds, at any depth."""
    match document:
        case [list(), *_]:
            return [row for page in document for row in _rows_in(page)]
        case list():
            return [row for row in document if isinstance(row, dict) and row]
        # Socrata portals list the column names under "meta", and the rows under "data".
        case {"meta": {"view": {"columns": [dict(), *_] as columns}}, "data": list(rows)}:
            return _rows_in({"columns": [str(each.get("name")) for each in columns], "data": rows})
        case {"columns": [str(), *_] as names, "data": [list(), *_] as rows}:
            return [dict(zip(names, row, strict=False)) for row in rows if isinstance(row, list)]
        case dict():
            inner = [_rows_in(value) for key, value in document.items() if key not in _METADATA]
            return max([*inner, _keyed_rows(document)], key=len)
    return []


def _keyed_rows(document: dict[str, Any]) -> list[Any]:
    """Return the rows of an object that holds a record, or else a whole column, under each key."""
    parts = [dict(enumerate(p)) if isinstance(p, list) else p for p in document.values()]
    if len(parts) < 2 or not all(isinstance(p, dict) and p.keys() & parts[0] for p in parts):
        return []
    if not all(str(key).isdigit() for key in parts[0]):
        return parts
    if any(part.keys() != parts[0].keys() for part in parts):
        return []
    return [dict(zip(document, (part[row] for part in parts), strict=True)) for row in parts[0]]


def _flattened(row: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in row.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            text = f"[{', '.join(map(str, value))}]" if isinstance(value, list) else value
            # JSON can escape half of a surrogate pair, which Arrow does not take as text.
            yield (
                f"{prefix}{key}",
                "" if text is None else str(text).encode(errors="replace").decode(),
            )
