"""What the wheels lack is said plainly. `make test-wheels` runs this on them."""

import pytest

from hpccrime import stack
from tests.support import command, simulate, square, square_options

pytestmark = pytest.mark.skipif(not stack.uses_wheels(), reason="it is for the wheels")


def test_doctor_names_what_is_missing():
    found = {line[:20].strip(): line[20:] for line in command("doctor")[0].splitlines()}
    assert (found["installation"], found["two-rank self-test"]) == ("wheels", "passed")
    assert found["checkpoints"].startswith("serial")
    assert found["hypre"].startswith("no")
    assert found["state files (.bp)"].startswith("no")


def test_state_files_are_refused_with_the_reason(tmp_path):
    run, state = simulate(square(), tmp_path / "run").path, tmp_path / "state.bp"
    starting = ("run", *square_options(), "--from", state, "-n2", "-o", tmp_path / "on")
    for arguments in (("export", run, state), starting):
        (line,) = command(*arguments, code=2)[1].splitlines()
        assert "state.bp: a .bp file needs an ADIOS2 that was built with MPI" in line
    assert list(tmp_path.iterdir()) == [run]
