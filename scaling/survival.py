"""Check that jobs/city.sbatch starts reliably on several hosts, and survives losing one of them.

python -m scaling.survival  # as root, with slurm-wlm, munge and iproute2
"""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from scaling import commands
from scaling.cluster import Cluster, running, wait_for
from scaling.commands import Rows
from scaling.hosts import Host
from scaling.kills import compare_with_unbroken

SETTINGS = {
    "pde": {
        "domain.size": "900 m",
        "parameters.eta": 0.2,
        "solver.tolerance": 1e-9,
        "time.end": 12,
    },
    "agents": {"model": "agents", "domain.size": "200 m", "time.end": 12},
}
_OFTEN = {"output.every": 0.5, "checkpoint.every": 1}
#: For the frozen rank, nothing is saved after the first checkpoint. The watchdog allows a saving
#: rank five times as long, so the job would end before the waiting ranks had logged their stacks.
_ONE_CHECKPOINT = {
    "output.at": [k / 2 for k in range(1, 13)],
    "output.every": 12,
    "checkpoint.every": 6.5,
}
#: The watchdog's limit is shortened, and idle ranks yield the CPU since they outnumber the cores.
ENVIRONMENT = {
    "HPCCRIME_PATIENCE": "12s",
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}
EXPORT = "--export=ALL," + ",".join(f"{name}={value}" for name, value in ENVIRONMENT.items())


def find_rank(cluster: Cluster, rank: int) -> tuple[Host, psutil.Process]:
    for host in cluster.hosts:
        for process in host.processes():
            with suppress(psutil.Error):
                is_rank = process.name() == "hpccrime" and "run" in process.cmdline()
                if is_rank and process.environ().get("SLURM_PROCID") == str(rank):
                    return host, process
    raise LookupError(f"rank {rank} is not running")


def _host_dies(cluster: Cluster, _run: Path) -> None:
    cluster.network.power_off(find_rank(cluster, 2)[0])


def _first_host_dies_in_a_checkpoint(cluster: Cluster, run: Path) -> None:
    host, process = find_rank(cluster, 0)

    def is_caught() -> bool:
        if drafts := list(run.glob("checkpoints/step-*.partial/*.bp")):
            process.suspend()
            time.sleep(0.1)
            if drafts[0].exists():
                return True
            process.resume()
        return False

    wait_for(is_caught, 60, pause=0.0005)
    cluster.network.power_off(host)


def _link_is_cut(cluster: Cluster, _run: Path) -> None:
    """Cut the network link of rank 0, which stays alive and keeps the run directory's lock."""
    cluster.network.cut(find_rank(cluster, 0)[0])


def _rank_is_frozen(cluster: Cluster, run: Path) -> None:
    wait_for(lambda: b"INFO checkpoint" in (run / "run.log").read_bytes(), pause=0.01)
    find_rank(cluster, 1)[1].suspend()


FAULTS: dict[str, Callable[[Cluster, Path], None]] = {
    "a host dies": _host_dies,
    "the host of rank 0 dies in a checkpoint": _first_host_dies_in_a_checkpoint,
    "a link is cut": _link_is_cut,
    "a rank is frozen": _rank_is_frozen,
}


def survive(cluster: Cluster, folder: Path, model: str, fault: str) -> dict[str, Any]:
    """Submit a job, inflict the fault on it, and return a table row on its recovery.

    Raise an error unless the job finishes unaided, with each output and each step recorded once.
    """
    saving = _ONE_CHECKPOINT if FAULTS[fault] is _rank_is_frozen else _OFTEN
    settings, run = SETTINGS[model] | saving, folder / "run"
    arguments = ("chicago", run, "--no-report", *commands.as_options(settings))
    # With a fixed number of hosts, SLURM would wait for the lost host to come back.
    options = ["--nodes=1-3", "--ntasks=3", EXPORT]
    job = cluster.submit(folder, "city.sbatch", *arguments, options=options)
    wait_for(lambda: any(run.glob("checkpoints/step-*[1-9]*[0-9]")), pause=0.01)
    hosts, began = commands.summary_of(run)["hosts"], time.monotonic()
    FAULTS[fault](cluster, run)
    output = cluster.finish(job, folder)
    seconds, summary = time.monotonic() - began, commands.summary_of(run)
    if cluster.states(job) != {"COMPLETED"} or summary["status"] != "finished":
        raise RuntimeError(f"the job ended as {cluster.states(job)}:\n{output}")
    commands.run("chicago", folder / "whole", settings)
    return {
        "fault": fault,
        "model": model,
        "hosts": f"{hosts}, then {summary['hosts']}",
        "restarts": len(summary["restarts"]),
        "seconds to the end": seconds,
        **compare_with_unbroken(run, folder / "whole"),
    }


def start_often(cluster: Cluster, folder: Path, count: int) -> dict[str, Any]:
    """Submit `count` jobs on two hosts in turn, and count those that finish without a requeue."""
    settings = commands.as_options(SETTINGS["pde"] | {"time.end": 0.1})
    options, finished, began = ["--nodes=2", "--ntasks=2", "--no-requeue"], 0, time.monotonic()
    for number in range(count):
        run = folder / str(number)
        job = cluster.submit(
            folder, "city.sbatch", "chicago", run, "--no-report", *settings, options=options
        )
        output = cluster.finish(job, folder)
        if cluster.states(job) == {"COMPLETED"} and commands.summary_of(run)["hosts"] == 2:
            finished += 1
        else:
            print(output)
    return {"starts": count, "finished": finished, "s each": (time.monotonic() - began) / count}


def starts(folder: Path) -> Rows:
    with running(2) as cluster:
        return [start_often(cluster, folder, 100)]


def faults(folder: Path) -> Rows:
    rows = []
    with running(3) as cluster:
        for number, fault in enumerate(FAULTS):
            for model in SETTINGS:
                (own := folder / f"{model}-{number}").mkdir()
                rows.append(survive(cluster, own, model, fault))
                cluster.restore()
    return rows


if __name__ == "__main__":
    commands.run_parts(__doc__, {"starts": starts, "faults": faults})
