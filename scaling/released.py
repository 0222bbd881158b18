"""The first release, from git's history, to be timed beside this one."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

COMMIT = "faaa693"


@contextmanager
def released(folder: Path) -> Iterator[None]:
    """Inside, `commands` call that release. They must be given absolute paths."""
    if not (home := folder / "released").exists():
        home.mkdir()
        git = ["git", "-C", os.fspath(Path(__file__).parents[1]), "archive", COMMIT, "hpccrime"]
        subprocess.run(["tar", "-xC", home], input=subprocess.check_output(git), check=True)
    with chdir(home):  # `python -m` looks here first.
        yield
