"""Tests that tell the files which hpccrime wrote from a user's files, by their content."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

CASE_HEADER = (
    "# Written by hpccrime: the case of this run, with defaults and overrides filled in.\n"
)


def begins(pattern: bytes) -> Callable[[Path], bool]:

    def test(path: Path) -> bool:
        with suppress(OSError):
            if path.is_file():  # Opening a named pipe would block for ever.
                with path.open("rb") as stream:
                    return bool(re.match(pattern, stream.read(2**14), re.S))
        return False

    return test


def _hdf5(holds: Callable[[Any], bool]) -> Callable[[Path], bool]:
    def test(path: Path) -> bool:
        from hpccrime.geometry.hdf5 import read_hdf5

        with suppress(OSError, KeyError, ValueError, RuntimeError):
            if path.is_file():
                with read_hdf5(path) as file:
                    return holds(file)
        return False

    return test


is_empty = begins(rb"\s*\Z")
is_case = begins(re.escape(CASE_HEADER.strip().encode()))
is_summary = begins(rb'\{\s*"format_version": \d+,\s*"status"')
is_history = begins(rb"step,time,dt,iterations,linear_iterations,halvings,")
is_strikes = begins(rb"step,model_time,offence,")
is_index = begins(rb'<\?xml[^>]*>\s*<Xdmf Version="3.0"><Domain><Grid Name="fields" ')
is_log = begins(rb"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d (DEBUG|INFO|WARNING) ")
is_report = begins(rb'<!doctype html>.{,300}<meta name="generator" content="hpccrime ')
is_manifest = begins(rb'\{\s*"format_version": \d+,\s*"record"')
is_lock = begins(rb"\0*(\S+ \d+( \d+\.\d+)?\n)?\Z")
is_hdf5_draft = begins(rb"\x89HDF|\0*\Z")
is_plot = begins(rb"\x89PNG.{,200}Software\0Matplotlib")
is_domain = _hdf5(lambda file: "format_version" in file.attrs and "about" in file)
is_frame = _hdf5(lambda file: {"format_version", "time"} <= set(file.attrs) and "A" in file)
is_mesh_data = _hdf5(lambda file: set(file) == {"points", "cells"} and not file.attrs)
