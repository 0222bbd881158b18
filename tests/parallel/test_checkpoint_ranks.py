"""Checkpoints between numbers of ranks, and between a serial ADIOS2 and a parallel one."""

import errno
import json
import zlib

import numpy as np
import pytest

from hpccrime import stack
from hpccrime.parallel.collective import on_root
from hpccrime.parallel.layout import Layout
from hpccrime.stepper import State
from hpccrime.storage import adios, checksums
from hpccrime.storage.checkpoints import newest_checkpoint, write_checkpoint

pytestmark = pytest.mark.mpi
TOTAL = 100_000
RULES = {"real": np.sqrt, "whole": lambda ids: ids.astype(np.int64) ** 2}


def layout_on(comm):
    """Shuffled nodes in unequal shares. A third rank has none."""
    ids = np.random.default_rng(comm.size).permutation(TOTAL)
    shares = np.split(ids, [TOTAL // 3, TOTAL][: comm.size - 1])
    return Layout(comm, shares[comm.rank], TOTAL)


def write(parent, comm):
    layout = layout_on(comm)
    arrays = {name: lambda rule=rule: rule(layout.ids) for name, rule in RULES.items()}
    return write_checkpoint(parent, 1, State(arrays), layout, {}, 1)


@pytest.fixture
def use_adios2(monkeypatch):
    stack.petsc()
    may_be_parallel = stack.has_parallel_adios2()

    def use(kind):
        if kind == "parallel" and not may_be_parallel:
            pytest.skip("this ADIOS2 is serial")
        monkeypatch.setattr(stack, "has_parallel_adios2", lambda: kind == "parallel")

    return use


@pytest.mark.parametrize(
    ("writer", "reader"), [("parallel", "parallel"), ("parallel", "serial"), ("serial", "serial")]
)
@pytest.mark.parametrize(("writers", "readers"), [(1, 3), (2, 1), (3, 2)])
def test_any_ranks_read_what_any_wrote(
    writer, reader, writers, readers, folder, on_ranks, use_adios2
):
    def is_read_back(comm):
        layout = layout_on(comm)
        arrays = newest_checkpoint(comm, folder)[0].state(layout).arrays
        equal = [np.array_equal(arrays[name](), rule(layout.ids)) for name, rule in RULES.items()]
        return all(comm.allgather(all(equal)))

    use_adios2(writer)
    checkpoint = on_ranks(writers, lambda comm: write(folder, comm))
    manifest = json.loads((checkpoint / "manifest.json").read_text())
    assert (manifest["format_version"], manifest["blocks"]["parallel"]) == (2, writer == "parallel")
    for name, stated in manifest["files"].items():
        content = (checkpoint / name).read_bytes()
        assert stated == f"{len(content)}:{zlib.crc32(content):08x}"
    use_adios2(reader)
    assert on_ranks(readers, is_read_back)


def test_each_rank_checks_its_share_and_damage_is_found_in_any(folder, monkeypatch):
    comm, content = stack.mpi().COMM_WORLD, np.random.default_rng(0).bytes(3001)
    on_root(comm, (folder / "large").write_bytes, content)
    on_root(comm, (folder / "small").write_bytes, b"ab")
    real, read = checksums._crc, []
    monkeypatch.setattr(checksums, "_crc", lambda *a: read.append(a[2] - a[1]) or real(*a))
    expected = checksums.shared_checksums(comm, folder, ["large", "small"])
    assert comm.allgather(sum(read)) == [1001] * 3
    assert checksums.damaged_file(comm, folder, expected) is None
    for place in (0, 1500, 3000):
        damaged = content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]
        on_root(comm, (folder / "large").write_bytes, damaged)
        assert checksums.damaged_file(comm, folder, expected) == "large"


def test_a_failure_of_the_serial_writer_reaches_every_rank(folder, use_adios2, monkeypatch):
    def over_quota(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    use_adios2("serial")
    monkeypatch.setattr(adios.File, "put", over_quota)
    with pytest.raises(OSError, match="quota"):
        write(folder, stack.mpi().COMM_WORLD)
    assert on_root(stack.mpi().COMM_WORLD, lambda: list(folder.glob("step-*"))) == []
