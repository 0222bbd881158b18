"""Keeps the SQL of a GeoPackage, and of a filter on it, inside the file.

GDAL's SQLite has extensions that read other files. Python's has none, so whatever that one can
prepare is harmless.
"""

import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from hpccrime.cautions import caution
from hpccrime.data import staging

#: Functions of shapes, which work on their arguments alone. A transform may open a grid.
_PURE = re.compile(
    r"no such function: ((?!st_transform)st_\w+|asgpb|geomfromgpb|castautomagic|regexp)",
    re.IGNORECASE,
)


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def harmless_geopackage(file: Path, label: str, staged: Path) -> Path:
    """A link to the file, or a copy without the tables and views that reach beyond it."""
    # Even to read one that has a write-ahead log, SQLite writes beside it.
    if is_copy := staging.head(file, 19).endswith(b"\2"):
        shutil.copyfile(file, staged)
        if (log := Path(f"{file}-wal")).is_file():
            shutil.copyfile(log, f"{staged}-wal")
    else:
        staging.link(file, staged)
    with closing(_open(staged)) as database:
        entries = database.execute(
            "SELECT rowid, CAST(name AS TEXT) FROM sqlite_master "
            "WHERE type NOT IN ('index', 'trigger')"
        ).fetchall()
        foreign = {
            row: name
            for row, name in entries
            if not _prepares(database, f"SELECT * FROM {quoted(str(name))}")
        }
    if foreign:
        if not is_copy:
            staged.unlink()
            shutil.copyfile(file, staged)
        with closing(sqlite3.connect(staged)) as database, database:
            database.execute("PRAGMA writable_schema = ON")
            database.executemany("DELETE FROM sqlite_master WHERE rowid = ?", zip(foreign))
        names = ", ".join(map(str, foreign.values()))
        caution(f"{label} has tables or views that may read other files, and are left out: {names}")
    return staged


def is_plain_filter(file: Path, layer: str, where: str) -> bool:
    with closing(_open(file)) as database:
        return _prepares(database, f"SELECT 1 FROM {quoted(layer)} m WHERE {where}")


def _open(file: Path) -> sqlite3.Connection:
    database = sqlite3.connect(f"{file.as_uri()}?mode=ro", uri=True)
    database.text_factory = lambda data: data.decode(errors="replace")
    return database


def _prepares(database: sqlite3.Connection, query: str) -> bool:
    known = set()
    while True:
        try:
            database.execute(f"EXPLAIN {query}").close()
        except (sqlite3.Error, ValueError) as error:
            missing = _PURE.fullmatch(str(error))
            if missing is None or missing[1] in known:
                return False
            known.add(missing[1])
            database.create_function(missing[1], -1, lambda *_: None, deterministic=True)
        else:
            return True
