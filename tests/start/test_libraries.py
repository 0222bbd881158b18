"""What is missing on a machine shows in the first seconds, or does no harm."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from hpccrime import stack
from hpccrime.settings.values import BUNDLED
from hpccrime.stand_ins import GRAPHICS
from tests.support import ENVIRONMENT, PROGRAM, command, simulate, square, square_options

ENDLESS = square_options({"time.end": 1e6, "output.every": 1e5})


def run_after_mounting(mounts, *arguments):
    if subprocess.run(["unshare", "-m", "true"], capture_output=True).returncode:
        pytest.skip("mounting needs root")
    return subprocess.run(
        ["unshare", "-m", "bash", "-ec", f'{mounts}\nexec "$@"', "-", *PROGRAM, *arguments],
        capture_output=True, text=True, env=ENVIRONMENT, timeout=100,
    )  # fmt: skip


def test_help_and_doctor_do_without_numpy(tmp_path):
    (tmp_path / "numpy.py").write_text("raise ImportError('libopenblas.so is missing')")
    path = {"PYTHONPATH": f"{tmp_path}:{ENVIRONMENT.get('PYTHONPATH', '')}"}
    assert "doctor" in command("--help", env=path)[0]
    assert "libopenblas.so is missing" in "".join(command("doctor", env=path, code=2))


def test_a_broken_adios2_is_found_before_anything_is_written(tmp_path):
    (tmp_path / "adios2.py").write_text("raise ImportError('libadios2_core.so is missing')")
    path = {"PYTHONPATH": f"{tmp_path}:{ENVIRONMENT.get('PYTHONPATH', '')}"}
    _, said = command("run", *ENDLESS, "-n2", "-o", tmp_path / "run", env=path, code=2)
    assert "adios2" in said
    assert len(said.splitlines()) == 1
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("first", ["gmsh", "llvmlite.binding", "pyarrow", "pyogrio", "pyproj"])
def test_a_script_may_import_a_compiled_dependency_first(first):
    """The first C++ library that is loaded serves the whole process, and DOLFINx needs conda's."""
    if stack.installation() != "conda-forge":
        pytest.skip("only conda-forge brings a C++ library of its own")
    script = f"import {first}; print(open('/proc/self/maps').read())"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    folders = {Path(each).parent for each in loaded if "/libstdc++.so" in each}
    assert folders == {Path(sys.prefix, "lib").resolve()}


def test_checkpoints_that_cannot_be_written_are_found_before_the_first_step(tmp_path):
    steps = simulate(square({"time.end": 0.1, "output.every": 1e5}), tmp_path).summary["steps"]
    mount = f"mount --bind -o ro {tmp_path}/checkpoints {tmp_path}/checkpoints"
    done = run_after_mounting(mount, "resume", tmp_path, "-n2", "--set=time.end=20")
    assert done.returncode == 1, done.stderr
    assert "could not be written" in done.stderr
    assert len((tmp_path / "history.csv").read_text().splitlines()) == 1 + steps


def test_gmsh_meshes_without_graphics_libraries(hpccrime_says):
    if not stack.uses_wheels():
        pytest.skip("a system's gmsh brings its libraries")
    found = (Path("/usr/lib/x86_64-linux-gnu", name) for name in GRAPHICS)
    hide = "\n".join(f"mount --bind /dev/null {path.resolve()}" for path in found if path.exists())
    arguments = ("mesh", next(BUNDLED.glob("*.geojson")), "--size=900 m", "--json")
    done = run_after_mounting(hide, *arguments)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == json.loads(hpccrime_says(*arguments))
