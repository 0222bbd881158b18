"""Simulate several hosts on one machine, as Linux namespaces on an isolated bridge. Needs root.

Each host has its own name, network, processes, IPC, /dev/shm and boot id. All share the kernel, the
cores and the file system.
"""

import os
import subprocess
import sys
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import psutil

#: The script that runs as a host's init process. It reaps orphans, and exits when its stdin closes.
_BOOT = """
set -e
folder=$1
hostname "$2"
mount --bind "$folder/../hosts" /etc/hosts
mount --bind "$folder/boot_id" /proc/sys/kernel/random/boot_id
mount -t tmpfs shm /dev/shm
mount -t tmpfs run /run
# A fresh /sys lists this host's own links. slurmd needs the cgroups that it hides.
mount --rbind /sys/fs/cgroup "$folder/cgroup"
mount -t sysfs sys /sys
mount --rbind "$folder/cgroup" /sys/fs/cgroup
ip link set lo up
echo up
read -r _
"""
_NAMESPACES = ("--net", "--mount", "--uts", "--ipc", "--pid")


class Host:
    def __init__(self, name: str, address: str, home: Path, environment: Mapping[str, str]) -> None:
        self.name, self.address = name, address
        self._folder, self.environment = home / name, environment
        (self._folder / "cgroup").mkdir(parents=True)

    def boot(self) -> None:
        (self._folder / "boot_id").write_text(f"{uuid.uuid4()}\n")
        unshare = ["unshare", *_NAMESPACES, "--fork", "--mount-proc", "--kill-child"]
        self._keeper = subprocess.Popen(
            [*unshare, "bash", "-c", _BOOT, "init", self._folder, self.name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=self.environment,
            start_new_session=True,
        )
        if not self._keeper.stdout.readline():
            raise RuntimeError(f"{self.name} did not start: {self._keeper.stderr.read().decode()}")
        (self._first,) = psutil.Process(self._keeper.pid).children()

    @property
    def is_up(self) -> bool:
        return self._keeper.poll() is None

    def die(self) -> None:
        """Simulate a power cut by killing the host's init process, and with it all the others."""
        if self.is_up:
            self._first.kill()
        self._keeper.communicate()

    def command(self, *arguments: object, cwd: Path | None = None) -> list[str]:
        enter = ["nsenter", f"--target={self._first.pid}", *_NAMESPACES, "--root", "--wd"]
        return [*enter, "env", f"--chdir={cwd or Path.cwd()}", *map(str, arguments)]

    def run(self, *arguments: object, cwd: Path | None = None) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            self.command(*arguments, cwd=cwd),
            env=self.environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )

    def serve(self, *arguments: object) -> None:
        """Start a daemon, which lives as long as the host."""
        self.run("bash", "-c", '"$@" >/dev/null 2>&1 &', "daemon", *arguments).check_returncode()

    def in_network(self, *arguments: object) -> list[str]:
        return ["nsenter", f"--target={self._first.pid}", "--net", *map(str, arguments)]

    def ip(self, *commands: str) -> None:
        subprocess.run(
            self.in_network("ip", "-batch", "-"), input="\n".join(commands), text=True, check=True
        )

    def processes(self) -> list[psutil.Process]:
        return self._first.children(recursive=True)

    def plug_into(self, switch: "Host") -> None:
        switch.ip(
            f"link add {self.name} type veth peer name eth0 netns {self._first.pid}",
            f"link set {self.name} master bridge0 up",
        )
        self.ip(f"address add {self.address}/24 dev eth0", "link set eth0 up")


class Network:
    """A head node with a network bridge, and `count` hosts on it. None has a route outside."""

    def __init__(self, count: int, home: Path, environment: Mapping[str, str]) -> None:
        names = ["head", *(f"host{k}" for k in range(1, count + 1))]
        # RFC 2544 reserves the addresses 198.18.x.x for benchmarks.
        everyone = [
            Host(name, f"198.18.0.{k}", home, environment) for k, name in enumerate(names, 10)
        ]
        self.head, *self.hosts = everyone
        lines = "".join(f"{host.address} {host.name}\n" for host in everyone)
        (home / "hosts").write_text(f"127.0.0.1 localhost\n{lines}")
        self.head.boot()
        self.head.ip(
            # Without a fixed MAC address, the bridge's would change whenever a host leaves.
            "link add bridge0 address 02:00:00:00:00:01 type bridge",
            f"address add {self.head.address}/24 dev bridge0",
            "link set bridge0 up",
        )
        for host in self.hosts:
            self.power_on(host)

    def power_on(self, host: Host) -> None:
        host.boot()
        host.plug_into(self.head)
        for other in (self.head, *self.hosts[: self.hosts.index(host)]):
            if other.is_up:
                other.ip("neighbour flush all")

    def power_off(self, host: Host) -> None:
        """Kill a host, after removing its link so that its peers see no closed connections."""
        if host.is_up:
            self.head.ip(f"link delete {host.name}")
        host.die()

    def cut(self, host: Host) -> None:
        """Drop all packets to and from a host, while its network interface still appears up."""
        self.head.ip(f"link set {host.name} nomaster")

    def mend(self, host: Host) -> None:
        self.head.ip(f"link set {host.name} master bridge0")

    @contextmanager
    def delayed(self, host: Host, seconds: float) -> Iterator[None]:
        """Delay each packet to or from the host by `seconds`, within the `with` block."""
        relay = [sys.executable, Path(__file__).with_name("relay.py"), seconds, "near", "far"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(self.head.in_network(*relay), env=os.environ, **pipes) as process:
            process.stdout.readline()
            self.head.ip(
                "link add bridge1 type bridge",
                "link set bridge1 up",
                "link set near master bridge0 up",
                "link set far master bridge1 up",
                f"link set {host.name} master bridge1",
            )
            try:
                yield
            finally:
                self.mend(host)
                self.head.ip("link delete bridge1")

    def close(self) -> None:
        for host in (*self.hosts, self.head):
            host.die()
