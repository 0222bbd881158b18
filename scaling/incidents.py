"""Measure the time and memory that reading incident files takes. Run this on an idle machine.

rows   `hpccrime incidents` on ten million rows, beside Arrow's reader loading the same four
       columns: as a city publishes them, and with every row a numbered burglary with a time in UTC
bombs  how soon, and in how much memory, an archive over the size limit is refused
"""

import gzip
import json
import resource
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from scaling import commands
from scaling.commands import Rows

ROWS = 10_000_000
_OFFENCES = ("BURGLARY", "THEFT", "BATTERY", "CRIMINAL DAMAGE", "ASSAULT")
_ARROW = (
    "import sys, pyarrow.csv as c; c.read_csv(sys.argv[1], c.ReadOptions(use_threads=False), "
    "convert_options=c.ConvertOptions(include_columns=['Date', 'Primary Type', 'Latitude', "
    "'Longitude']))"
)


def _write_portal_file(path: Path, *, is_hardest: bool) -> int:
    """Write a CSV of random crimes with Chicago's columns, and return the number of burglaries."""
    random, at_once, burglaries = np.random.default_rng(1), ROWS // 20, 0
    minutes = np.datetime64("2005-01-01T00:00") + random.integers(0, 10**7, 200_000)
    spelling = "%Y-%m-%dT%H:%M:%SZ" if is_hardest else "%m/%d/%Y %I:%M:%S %p"
    dates = np.array([each.strftime(spelling) for each in minutes.tolist()])
    with path.open("wb") as stream:
        for first in range(0, ROWS, at_once):
            offences = random.integers(0, 1 if is_hardest else len(_OFFENCES), at_once)
            burglaries += int((offences == 0).sum())
            columns = {
                "Case Number" if is_hardest else "ID": 1 + np.arange(first, first + at_once),
                "Date": random.choice(dates, at_once),
                "Block": random.choice([f"0{k}XX W MADISON ST" for k in range(99)], at_once),
                "Primary Type": np.array(_OFFENCES)[offences],
                "Location Description": random.choice(["RESIDENCE", "STREET", "SHOP"], at_once),
                "Ward": random.integers(1, 51, at_once),
                "Latitude": random.uniform(41.7, 42, at_once).round(9),
                "Longitude": random.uniform(-87.8, -87.6, at_once).round(9),
            }
            options = pyarrow.csv.WriteOptions(include_header=not first)
            pyarrow.csv.write_csv(pa.table(columns), stream, options)
    return burglaries


def _measure(*command: object) -> tuple[dict[str, float], subprocess.CompletedProcess[str]]:
    """Run a command, and return its seconds and peak memory, and the finished process.

    It runs under a new parent process, because getrusage gives one peak for all of the children.
    """
    began = time.perf_counter()
    watcher = [sys.executable, "-m", "scaling.incidents", "--watch", *map(str, command)]
    done = subprocess.run(watcher, capture_output=True, text=True)
    *_, kilobytes = done.stderr.split()
    return {"seconds": time.perf_counter() - began, "GB": int(kilobytes) * 1024 / 1e9}, done


def rows(folder: Path) -> Rows:
    found, path = [], folder / "crimes.csv"
    for kind, options in (("as published", []), ("hardest", ["--timezone", "America/Chicago"])):
        burglaries = _write_portal_file(path, is_hardest=bool(options))
        rival, _ = _measure(sys.executable, "-c", _ARROW, path)
        ours, done = _measure(*commands.PROGRAM, "incidents", path, "--json", *options)
        if json.loads(done.stdout)["used"] != burglaries:
            sys.exit(f"{burglaries} burglaries were written, and this was read: {done.stdout}")
        found += [
            {"file": kind, "program": name, "file, GB": path.stat().st_size / 1e9, **cost}
            | {"times Arrow": cost["seconds"] / rival["seconds"]}
            for name, cost in (("Arrow alone", rival), ("hpccrime incidents", ours))
        ]
    return found


def bombs(folder: Path) -> Rows:
    block = b"BURGLARY,41.8,-87.7".ljust(255) + b"\n"
    (folder / "rows.csv.gz").write_bytes(gzip.compress(block * 2**16) * 1000)
    (folder / "line.csv.gz").write_bytes(gzip.compress(b"x" * 2**24) * 1000)
    with (
        zipfile.ZipFile(folder / "rows.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("rows.csv", "w", force_zip64=True) as member,
    ):
        for _ in range(260):
            member.write(block * 2**16)
    found = []
    for path in sorted(folder.iterdir()):
        cost, done = _measure(*commands.PROGRAM, "incidents", path)
        found.append({"file": path.name, "exit code": done.returncode, **cost})
    return found


if __name__ == "__main__":
    if sys.argv[1:2] == ["--watch"]:
        code = subprocess.call(sys.argv[2:])
        print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
        sys.exit(code)
    commands.run_parts(__doc__, {"rows": rows, "bombs": bombs})
