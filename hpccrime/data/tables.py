"""The tables in a file, whatever its format and its packing."""

from pathlib import Path

from hpccrime.case.text import require_file
from hpccrime.cautions import caution
from hpccrime.data import archives, records, sheets
from hpccrime.data.delimited import delimited
from hpccrime.data.labels import as_text
from hpccrime.data.names import plain
from hpccrime.data.staging import head
from hpccrime.data.table import Score, Table
from hpccrime.errors import InputError, one_line

TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", *records.JSON_SUFFIXES)
SUFFIXES = (*TEXT_SUFFIXES, *sheets.SUFFIXES, *records.PARQUET_SUFFIXES)


def text_sources(path: Path) -> list[archives.Source]:
    """The file itself, or those that it unpacks to. Nothing is read yet."""
    magic = head(path)
    if magic.startswith(b"\x1f\x8b"):
        return [archives.gzipped(path)]
    if magic.startswith(b"PK\x03\x04"):
        return archives.zipped(path)
    return [archives.Source(path.name, lambda: path.open("rb"))]


def _from_text(path: Path, score: Score) -> list[Table]:
    sources, magic = text_sources(path), head(path)
    if is_zip := magic.startswith(b"PK\x03\x04"):
        if books := [
            each.name for each in sources if each.suffix in SUFFIXES[len(TEXT_SUFFIXES) :]
        ]:
            raise InputError(f"it holds {one_line(books[0])}, which is packed twice. Unzip it.")
        sources = [each for each in sources if each.suffix in TEXT_SUFFIXES]
    if is_zip or magic.startswith(b"\x1f\x8b"):
        archives.require_within(sources)
    elif path.stat().st_size > archives.MOST_UNPACKED_BYTES:
        raise InputError(
            f"it is larger than {archives.MOST_UNPACKED_BYTES // 2**30} GB, the limit for a table. "
            "Save only the rows that you need."
        )
    tables = []
    for source in sources:
        name = source.name if is_zip else ""
        try:
            is_json = source.suffix in records.JSON_SUFFIXES
            tables += (
                records.json_records(source, name) if is_json else delimited(source, name, score)
            )
        except InputError as error:
            raise InputError(f"{name}: {error}" if name else str(error)) from None
    return tables


def open_tables(path: Path, wanted: str | None, score: Score) -> list[Table]:
    """All that are not empty, or the sheet or zipped file that is `wanted`."""
    require_file(path)
    suffix = path.suffix.lower()
    if suffix in sheets.SUFFIXES:
        tables = sheets.sheets(path, score)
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
    """Every column of a small table, by its name."""
    table, *others = open_tables(path, sheet, lambda _: 0)
    if others:
        names = one_line(", ".join(each.name for each in (table, *others)), 300)
        raise InputError(f"it has several tables. Set layer to one of: {names}.")
    columns: dict[str, list[str]] = {name: [] for name in table.header}
    for batch in table.batches(table.header):
        for name, cells in batch.items():
            columns[name] += as_text(cells).to_pylist()
    return columns
