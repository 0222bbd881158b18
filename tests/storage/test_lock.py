"""The lock across hosts. Here the test holds the file lock, as NFSv3 does for a dead host."""

import ctypes
import fcntl
import os
import socket
import threading
import time

import psutil
import pytest

from hpccrime import InputError
from hpccrime.storage import lock
from tests.support import finish, square_options, start, wait_for


@pytest.fixture
def held(tmp_path, monkeypatch):
    """Yield a function that locks the folder as `holder`, with a heartbeat `seconds_ago`."""
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.2)
    monkeypatch.setattr(lock, "_PATIENCE_SECONDS", 0.1)
    path = tmp_path / lock.NAME
    with path.open("w") as stream:

        def hold(holder, seconds_ago):
            fcntl.flock(stream, fcntl.LOCK_EX)
            print(holder, file=stream, flush=True)
            os.utime(path, (time.time() - seconds_ago,) * 2)
            return path

        yield hold


@pytest.mark.parametrize("holder", ["elsewhere 7", "elsewhere 7 1234.0"])
def test_a_dead_hosts_lock_is_taken_over(holder, held, tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "1234")
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    monkeypatch.setattr(lock, "_PREDECESSOR_SECONDS", 1)
    held(holder, 29.5)
    assert lock.is_held(tmp_path)
    wait_for(lambda: not lock.is_held(tmp_path), 5)
    mine = lock.Lock(tmp_path)
    assert lock.is_held(tmp_path)
    with pytest.raises(InputError, match="in use"):
        lock.Lock(tmp_path)
    mine.release()
    assert not lock.is_held(tmp_path)


@pytest.mark.parametrize("clock_lag", [0, 3600])
def test_a_beating_holder_keeps_its_lock_whatever_its_clock_says(clock_lag, held, tmp_path):
    path, done = held("elsewhere 7", clock_lag), threading.Event()

    def beat():
        while not done.wait(0.02):
            os.utime(path, (time.time() - clock_lag,) * 2)

    (heart := threading.Thread(target=beat)).start()
    try:
        with pytest.raises(InputError, match=r"in use by another job \(elsewhere process 7\)"):
            lock.Lock(tmp_path)
    finally:
        done.set()
        heart.join()


def test_the_heart_beats_while_a_library_keeps_python_waiting(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.1)
    monkeypatch.chdir(tmp_path)
    mine = lock.Lock(tmp_path)
    # As PETSc's solves do, a call through PyDLL lets no other thread run.
    script = b"""touch -d @0 run.lock
        timeout 10 sh -c 'while [ "$(stat -c %Y run.lock)" = 0 ]; do sleep 0.05; done'"""
    try:
        assert ctypes.PyDLL(None).system(script) == 0
    finally:
        mine.release()


def test_a_suspended_job_on_this_host_keeps_its_lock(held, tmp_path):
    held(f"{socket.gethostname()} 7", 3600)
    assert lock.is_held(tmp_path)
    with pytest.raises(InputError, match="in use"):
        lock.Lock(tmp_path)


@pytest.mark.slow
def test_a_job_that_wakes_up_beside_its_successor_ends(tmp_path):
    process = start("run", *square_options({"time.end": 1e5, "output.every": 1e4}), "-o", tmp_path)
    wait_for((tmp_path / "summary.json").exists)
    job = [psutil.Process(process.pid), *psutil.Process(process.pid).children()]
    try:
        for each in job:
            each.suspend()
        # To the successor it now looks like a job on another host, and long silent.
        (tmp_path / lock.NAME).write_text("elsewhere 7\n")
        os.utime(tmp_path / lock.NAME, (0, 0))
        successor = lock.Lock(tmp_path)
    finally:
        for each in job:
            each.resume()
    assert "taken over by another job" in finish(process, 1)[1]
    successor.release()
    assert not list(tmp_path.glob("checkpoints/*"))
