"""The cache of compiled kernels, on disks that fail and under many processes."""

import subprocess
import sys

import pytest

from hpccrime.jit.fingerprint import fingerprint
from scaling.insides import stepper_of
from tests.support import ENVIRONMENT, EXPLICIT, command, square, square_options, summary

KERNEL = """
from hpccrime.jit import kernel
from .other import OFFSET

@kernel
def answer():
    return {value} + OFFSET
"""
ASK = "from own.code import answer; print(answer(), sum(answer.stats.cache_hits.values()))"
#: Enough for an index of numba's own cache, but not for code.
SMALL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)); "


@pytest.fixture
def start(tmp_path):
    for name in ("own", "temporary"):
        (tmp_path / name).mkdir()

    def start(value=1, offset=0, before="", cache="cache"):
        (tmp_path / "own/code.py").write_text(KERNEL.format(value=value))
        (tmp_path / "own/other.py").write_text(f"OFFSET = {offset}")
        places = {"NUMBA_CACHE_DIR": f"{tmp_path / cache}", "TMPDIR": f"{tmp_path}/temporary"}
        return subprocess.Popen(
            [sys.executable, "-B", "-c", before + ASK],
            cwd=tmp_path, env=ENVIRONMENT | places, stdout=subprocess.PIPE, text=True,
        )  # fmt: skip

    return start


def said(process):
    """Return the kernel's answer, and its number of cache hits."""
    return tuple(map(int, process.communicate(timeout=120)[0].split()))


def test_a_write_that_fails_leaves_no_old_code_in_use(start):
    assert [said(start(1)), said(start(1))] == [(1, 0), (1, 1)]
    assert said(start(2, before=SMALL_DISK)) == (2, 0)
    assert said(start(2)) == (2, 0)


def test_a_change_in_another_file_and_a_damaged_entry_are_seen(start, tmp_path):
    assert [said(start()), said(start(offset=10))] == [(1, 0), (11, 0)]
    (entry,) = (tmp_path / "cache").rglob("*.kernel")
    entry.write_bytes(entry.read_bytes()[:-50])
    assert said(start(offset=10)) == (11, 0)


def test_without_a_writable_cache_a_private_temporary_one_is_used(start, tmp_path):
    (tmp_path / "file").touch()
    assert [said(start(cache="file/cache")) for _ in range(2)] == [(1, 0), (1, 1)]
    (folder,) = (tmp_path / "temporary").iterdir()
    folder.chmod(0o777)  # Somebody else could have put code there.
    assert said(start(cache="file/cache")) == (1, 0)


def test_every_kernel_has_a_fingerprint_that_lasts():
    """A kernel whose fingerprint held a memory address would be compiled at every start."""
    from hpccrime.agents.stochastic import step
    from hpccrime.models.burglary.equations import standard
    from hpccrime.pde.assembly.element import Element
    from hpccrime.pde.assembly.kernels import assembly_kernel

    made = "step, assembly_kernel(Element(3, 1), standard().equations[1])[0]"
    modules = (step, Element, assembly_kernel, fingerprint, standard)
    imports = "".join(f"from {each.__module__} import {each.__name__}\n" for each in modules)
    script = f"{imports}print([fingerprint(each) for each in ({made})])"
    assemble, _ = assembly_kernel(Element(3, 1), standard().equations[1])
    here = [fingerprint(step), fingerprint(assemble)]
    there = subprocess.check_output([sys.executable, "-c", script], env=ENVIRONMENT, text=True)
    assert there.strip() == str(here)


def test_the_passes_of_an_explicit_step_have_fingerprints_without_addresses():
    from hpccrime.jit.fingerprint import _Walk

    with stepper_of(square(EXPLICIT)) as stepper:
        stepper.step(0, 0.01)
        words = _Walk({"hpccrime"}).words(stepper._scheme._stages._stage._kernel)
        assert not [word for word in words if " at 0x" in word]


@pytest.mark.slow
@pytest.mark.long
def test_many_ranks_start_on_one_cold_cache(tmp_path):
    def run(name):
        options = square_options({"model": "agents"})
        cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command("run", *options, "-n8", "--no-report", "-o", tmp_path / name, env=cache)
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "cache").glob("*/*")}

    cold, warm = run("cold"), run("warm")
    assert cold == warm
    assert {path.suffix for path in cold} == {".kernel"}
    assert summary(tmp_path / "cold")["A"] == summary(tmp_path / "warm")["A"]
