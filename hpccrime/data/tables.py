"""Open the tables in a file, choosing the reader by the file's format and compression."""

from contextlib import nullcontext
from pathlib import Path

from hpccrime.data import archives, records, sheets
from hpccrime.data.delimited import read_csv
from hpccrime.data.staging import head
from hpccrime.data.table import Score, Table
from hpccrime.data.text import as_text, plain
from hpccrime.errors import InputError, caution, naming, one_line

TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", *records.JSON_SUFFIXES)
_BINARY_SUFFIXES = (*sheets.SUFFIXES, *records.PARQUET_SUFFIXES)
SUFFIXES = (*TEXT_SUFFIXES, *_BINARY_SUFFIXES)


def text_sources(path: Path) -> list[archives.ByteSource]:
    """Return the file itself, or the files in it if it is a zip or gzip, without unpacking them."""
    magic = head(path)
    if magic.startswith(b"\x1f\x8b"):
        return [archives.gzipped(path)]
    if magic.startswith(b"PK\x03\x04"):
        return archives.zipped(path)
    return [archives.ByteSource(path.name, lambda: path.open("rb"))]


def _from_text(path: Path, score: Score) -> list[Table]:
    sources, magic = text_sources(path), head(path)
    if is_zip := magic.startswith(b"PK\x03\x04"):
        if books := [each.name for each in sources if each.suffix in _BINARY_SUFFIXES]:
            raise InputError(f"it holds {one_line(books[0])}, which is packed twice. Unzip it.")
        sources = [each for each in sources if each.suffix in TEXT_SUFFIXES]
    if is_zip or magic.startswith(b"\x1f\x8b"):
        archives.require_unpacked_size(sources)
    elif path.stat().st_size > archives.MOST_UNPACKED_BYTES:
        raise InputError(
            f"it is larger than {archives.MOST_UNPACKED_BYTES // 2**30} GB, the limit for a table. "
            "Save only the rows that you need."
        )
    tables = []
    for source in sources:
        name = source.name if is_zip else ""
        with naming(name) if name else nullcontext():
            if source.suffix in records.JSON_SUFFIXES:
                tables += records.read_json_records(source, name)
            else:
                tables += read_csv(source, name, score)
    return tables


def open_tables(path: Path, wanted: str | None, score: Score) -> list[Table]:
    suffix = path.suffix.lower()
    if suffix in sheets.SUFFIXES:
        tables = sheets.read_sheets(path, score)
    elif suffix in records.PARQUET_SUFFIXES:
        tables = records.parquet(path)
    else:
        tables = _from_text(path, score)
    if not tables:
        raise InputError("it is empty, or holds no table. Check that it is the right file.")
    if wanted is None:
        return tables
    if not tables[0].name:
        caution(f'{path} is a single table, so layer = "{one_line(wanted, 40)}" has no effect.')
        return tables
    named = [
        each for each in tables if plain(wanted) in map(plain, (each.name, Path(each.name).stem))
    ]
    if not named:
        names = one_line(", ".join(each.name for each in tables), 300)
        raise InputError(f'it has no sheet "{wanted}". Set layer to one of: {names}.')
    return named


def read_columns(path: Path, sheet: str | None = None) -> dict[str, list[str]]:
    table, *others = open_tables(path, sheet, lambda _: 0)
    if others:
        names = one_line(", ".join(each.name for each in (table, *others)), 300)
        raise InputError(f"it has several tables. Set layer to one of: {names}.")
    columns: dict[str, list[str]] = {name: [] for name in table.header}
    for batch in table.batches(table.header):
        for name, cells in batch.items():
            columns[name] += as_text(cells).to_pylist()
    return columns
