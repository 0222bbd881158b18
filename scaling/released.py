"""A release, from git's history, to be timed beside this one."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

COMMIT = "faaa693"


@contextmanager
def released(folder: Path, commit: str = COMMIT) -> Iterator[None]:
    """Inside, `commands` call that release, by default the first. Give them absolute paths."""
    if not (home := folder / f"release-{commit}").exists():
        home.mkdir()
        git = ["git", "-C", os.fspath(Path(__file__).parents[1]), "archive", commit, "hpccrime"]
        subprocess.run(["tar", "-xC", home], input=subprocess.check_output(git), check=True)
    with chdir(home):  # `python -m` looks here first.
        yield
