"""Unpack an earlier release from the git history, so that benchmarks can compare with it."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

COMMIT = "faaa693"


@contextmanager
def released(folder: Path, commit: str = COMMIT) -> Iterator[None]:
    """Make `scaling.commands` run the release at `commit`, within the `with` block.

    This changes the working directory, so pass absolute paths to the commands.
    """
    if not (home := folder / f"release-{commit}").exists():
        home.mkdir()
        git = ["git", "-C", os.fspath(Path(__file__).parents[1]), "archive", commit, "hpccrime"]
        subprocess.run(["tar", "-xC", home], input=subprocess.check_output(git), check=True)
    with chdir(home):  # `python -m hpccrime` imports from the working directory first.
        yield
