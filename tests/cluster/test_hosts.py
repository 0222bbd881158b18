"""Jobs on several hosts, some of which fail."""

import sys

import pytest

from hpccrime import stack
from scaling import survival

pytestmark = pytest.mark.slow
#: What PETSc's set-up does: a receive from any source, posted after its message came.
LATE_RECEIVE = """
import os, time
from hpccrime import stack
MPI = stack.mpi()
world, got = MPI.COMM_WORLD, bytearray(4)
if world.rank == 0:
    world.Send(b"data", 1)
else:
    while not world.Iprobe(0):
        pass
    request, deadline = world.Irecv(got, MPI.ANY_SOURCE), time.monotonic() + 3
    while not (is_done := request.Test()) and time.monotonic() < deadline:
        pass
    print("completes" if is_done else "hangs", flush=True)
world.Barrier()
os._exit(0)
"""


def test_no_packet_can_leave_the_cluster(slurm):
    for host in (slurm.network.head, *slurm.hosts):
        routes = host.run("ip", "route").stdout.splitlines()
        assert [route.split()[0] for route in routes] == ["198.18.0.0/24"]
    links = slurm("ip", "-brief", "link", "show", "up").splitlines()
    names = {link.split()[0].partition("@")[0] for link in links}
    assert names == {"lo", "bridge0", "host1", "host2", "host3"}


def test_a_late_receive_from_any_source_completes(slurm):
    launcher = [*slurm("hpccrime", "doctor", "--launcher").split(), "--nodes=2"]
    assert slurm(*launcher, sys.executable, "-c", LATE_RECEIVE) == "completes"
    if stack.installation() != "system":  # When this fails, no transport need be chosen any more.
        with_ucx = ("env", "MPIR_CVAR_CH4_NETMOD=ucx", *launcher)
        assert slurm(*with_ucx, sys.executable, "-c", LATE_RECEIVE) == "hangs"


def test_a_script_that_starts_mpi_first_is_told_how_to_avoid_the_hang(slurm):
    if stack.installation() == "system":
        pytest.skip("a site's MPI need not be MPICH")
    launcher = slurm("hpccrime", "doctor", "--launcher").split()
    script = "from mpi4py import MPI; from hpccrime import stack; stack.mpi()"

    def warnings(hosts, *exports):
        python = ("env", *exports, sys.executable, "-c", script)
        done = slurm.network.head.run(*launcher, f"--nodes={hosts}", "--ntasks=2", *python)
        assert done.returncode == 0, done.stderr
        return done.stderr.count("MPIR_CVAR_CH4_NETMOD=ofi")

    assert [warnings(2), warnings(1), warnings(2, "MPIR_CVAR_CH4_NETMOD=ofi")] == [1, 0, 0]


def test_starts_on_two_hosts_finish(slurm, tmp_path):
    assert survival.start_often(slurm, tmp_path, 3)["finished"] == 3


@pytest.mark.parametrize(
    ("fault", "model", "hosts_left"),
    [
        ("a host dies", "agents", 2),
        pytest.param("the host of rank 0 dies in a checkpoint", "pde", 2, marks=pytest.mark.long),
        pytest.param("a link is cut", "agents", 2, marks=pytest.mark.long),
        ("a rank is frozen", "pde", 3),
    ],
)
def test_a_run_survives(fault, model, hosts_left, slurm, tmp_path):
    found = survival.survive(slurm, tmp_path, model, fault)
    assert (found["hosts"], found["restarts"]) == (f"3, then {hosts_left}", 1)
    assert found["largest difference"] <= (0 if model == "agents" else 1e-6)
    if fault == "a rank is frozen":
        log = (tmp_path / "run/run.log").read_text("utf-8").splitlines()
        first = {rank: next(line for line in log if f"rank {rank} on" in line) for rank in range(3)}
        assert ["it is frozen" in line for line in first.values()] == [False, True, False]
        assert "It is in " in first[0]
