"""Stop the SQL in a GeoPackage, or in a filter on one, from reading other files.

GDAL's SQLite has extensions that read other files. Python's SQLite has none, so a statement that
Python's can prepare is safe to give to GDAL.
"""

import re
import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from hpccrime.data import staging
from hpccrime.errors import caution

#: Matches the harmless functions that only GDAL's SQLite has. ST_Transform may open files.
_SAFE_FUNCTION = r"(?i)(?!st_transform)st_\w{1,50}|asgpb|geomfromgpb|castautomagic|regexp"


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def stage_geopackage(file: Path, label: str, staged: Path) -> Path:
    """Link or copy the file to `staged`, leaving out tables and views that may read other files."""
    # A file with a write-ahead log is copied, since SQLite writes beside it even when reading.
    if is_copy := staging.head(file, 19).endswith(b"\2"):
        shutil.copyfile(file, staged)
        if (log := Path(f"{file}-wal")).is_file():
            shutil.copyfile(log, f"{staged}-wal")
    else:
        staging.link(file, staged)
    with closing(_open_read_only(staged)) as database:
        entries = database.execute(
            "SELECT rowid, CAST(name AS TEXT) FROM sqlite_master "
            "WHERE type NOT IN ('index', 'trigger')"
        ).fetchall()
        unsafe = {
            row: name
            for row, name in entries
            if not _can_prepare(database, f"SELECT * FROM {quoted(str(name))}")
        }
    if unsafe:
        if not is_copy:
            staged.unlink()
            shutil.copyfile(file, staged)
        with closing(sqlite3.connect(staged)) as database, database:
            database.execute("PRAGMA writable_schema = ON")
            database.executemany("DELETE FROM sqlite_master WHERE rowid = ?", zip(unsafe))
        names = ", ".join(map(str, unsafe.values()))
        caution(f"{label} has tables or views that may read other files, and are left out: {names}")
    return staged


def is_safe_filter(file: Path, layer: str, where: str) -> bool:
    with closing(_open_read_only(file, where)) as database:
        return _can_prepare(database, f"SELECT 1 FROM {quoted(layer)} m WHERE {where}")


def _open_read_only(file: Path, where: str = "") -> sqlite3.Connection:
    """Open the file, with a stand-in for each harmless function that it or the filter names."""
    database = sqlite3.connect(f"{file.as_uri()}?mode=ro", uri=True)
    database.text_factory = lambda data: data.decode(errors="replace")
    (schema,) = database.execute("SELECT group_concat(sql) FROM sqlite_master").fetchone()
    for name in set(re.findall(_SAFE_FUNCTION, f"{schema} {where}")):
        database.create_function(name, -1, lambda *_: None, deterministic=True)
    return database


def _can_prepare(database: sqlite3.Connection, query: str) -> bool:
    with suppress(sqlite3.Error, ValueError):
        database.execute(f"EXPLAIN {query}").close()
        return True
    return False
