"""Read tables from JSON records and from Parquet, the formats that name their own columns."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from hpccrime.case.text import decode
from hpccrime.data import archives
from hpccrime.data.archives import ByteSource, refusing_damage
from hpccrime.data.table import Batch, Table, in_memory
from hpccrime.errors import InputError

JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")
PARQUET_SUFFIXES = (".parquet", ".pq", ".geoparquet")
#: The limit on a JSON file's size. It is parsed whole, which takes six times as much memory.
MOST_JSON_BYTES = 2**28
_BAD_PARQUET = "it is no readable Parquet file"
_GIS_JSON = re.compile(r'"type"\s*:\s*"(Feature\w*|Topology)"|"(geometryType|features)"\s*:', re.I)


def is_gis_json(source: ByteSource) -> bool:
    return bool(_GIS_JSON.search(decode(next(source.blocks(2**16), b""))))


def read_json_records(source: ByteSource, name: str) -> list[Table]:
    """Read a table from JSON: a list of objects, one object per line, or a portal's response."""
    if len(data := next(source.blocks(MOST_JSON_BYTES + 1), b"")) > MOST_JSON_BYTES:
        raise InputError(
            f"it is larger than {MOST_JSON_BYTES // 2**20} MB, the limit for JSON. "
            "Save it as CSV or Parquet."
        )
    with refusing_damage("it is not valid JSON", ValueError, RecursionError):
        rows = [dict(_flattened(row)) for row in _rows(decode(data))]
    header = {key: None for row in rows for key in row}
    if len(header) * len(rows) > len(data):
        raise InputError("its records do not share their keys. Save it as a table.")
    columns = {key: pa.array([row.get(key, "") for row in rows], pa.string()) for key in header}
    return [in_memory(name, columns)] if columns else []


def _rows(text: str) -> list[dict[str, Any]]:
    decoder, gap = json.JSONDecoder(parse_float=str, parse_int=str), re.compile(r"\s*")
    documents, position = [], 0
    while (position := gap.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        document, position = decoder.raw_decode(text, position)
        documents.append(document)
    return [row for each in documents for row in _rows_in(each, is_alone=len(documents) == 1)]


def _rows_in(document: Any, *, is_alone: bool) -> list[dict[str, Any]]:
    match document:
        case list():
            return [row for row in document if isinstance(row, dict) and row]
        # Socrata portals list the column names under "meta", and the rows under "data".
        case {"meta": {"view": {"columns": list(columns)}}, "data": list(rows)}:
            return _zip_with_names([str(column["name"]) for column in columns], rows)
        case {"columns": [str(), *_] as names, "data": [list(), *_] as rows}:
            return _zip_with_names(names, rows)
        case dict() if is_alone:
            # The rows are the longest list of objects under any key that does not hold metadata.
            inner = [
                _rows_in(value, is_alone=True)
                for key, value in document.items()
                if key not in ("fields", "columns", "schema", "meta", "metadata", "links")
                and (isinstance(value, list) or _holds_records(value))
            ]
            return max(inner, key=len, default=[]) or [document]
        case dict():
            return [document]
    return []


def _holds_records(value: Any) -> bool:
    return isinstance(value, dict) and any(
        isinstance(inner, list) and inner and isinstance(inner[0], dict) for inner in value.values()
    )


def _zip_with_names(names: list[str], rows: list[Any]) -> list[dict[str, Any]]:
    return [dict(zip(names, row, strict=False)) for row in rows if isinstance(row, list)]


def _flattened(row: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in row.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list):
            yield f"{prefix}{key}", f"[{', '.join(map(str, value))}]"
        else:
            text = "" if value is None else str(value)
            yield prefix + key, text if text.isascii() else text.encode(errors="replace").decode()


def _parquet_file(path: Path) -> Any:
    import pyarrow.parquet

    with refusing_damage(_BAD_PARQUET, pa.ArrowException, OSError):
        return pyarrow.parquet.ParquetFile(path, pre_buffer=False, buffer_size=2**20)


def is_gis_parquet(path: Path) -> bool:
    return b"geo" in (_parquet_file(path).metadata.metadata or {})


def require_parquet_within(metadata: Any, limit: int) -> None:
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    if sum(group.total_byte_size for group in groups) > limit:
        raise archives.too_large(limit)


def parquet(path: Path) -> list[Table]:
    file = _parquet_file(path)
    if file.metadata.num_rows > archives.MOST_ROWS:
        raise archives.too_many_rows()
    require_parquet_within(file.metadata, archives.MOST_UNPACKED_BYTES)

    def batches(names: list[str]) -> Iterator[Batch]:
        with refusing_damage(_BAD_PARQUET, pa.ArrowException, OSError):
            for batch in file.iter_batches(columns=names, use_threads=False):
                flat = pa.Table.from_batches([batch]).flatten()
                yield {key: flat[key].combine_chunks() for key in names}

    return [Table("", file.schema_arrow.empty_table().flatten().column_names, batches)]
