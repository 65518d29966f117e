"""Test hosts in network namespaces, on links with delay, loss and partitions.

    users ── front ── each host ── its wire, with a delay ── back ── broker, origin

All of it lies within `isolated`, which has no way out and leaves no process behind.
"""

import ctypes
import itertools
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

_ISOLATED = ["unshare", "--map-root-user", "--net", "--mount-proc", "--pid", "--kill-child"]
_PROGRAMS = ["unshare", "ip", "nft", "vde_switch", "wirefilter"]
_PATH = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
_OWN = Path("/proc/thread-self/ns/net")
# Our own address on the back network.
HUB = "10.77.0.1"


def lacking():
    """What this machine would need, if anything."""
    if absent := [name for name in _PROGRAMS if not shutil.which(name, path=_PATH)]:
        return absent[0]
    trial = [*_ISOLATED, "ip", "tuntap", "add", "trial", "mode", "tap"]
    if subprocess.run(trial, env={"PATH": _PATH}, capture_output=True).returncode:
        return "unshare, with the right to make namespaces and tap devices,"
    return None


def isolated(module, *arguments, **options):
    """Runs a module that may make `Hosts`. Gives the finished process."""
    command = [*_ISOLATED, sys.executable, "-m", module, *map(str, arguments)]
    return subprocess.run(command, env=os.environ | {"PATH": _PATH}, text=True, **options)


def _run(*command, lines=()):
    subprocess.run(command, input="\n".join(lines), text=True, check=True)


def _ip(*lines):
    _run("ip", "-batch", "-", lines=lines)


def _enter(namespace):
    if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), 0):
        raise OSError(ctypes.get_errno(), "cannot enter a namespace")


@contextmanager
def _within(namespace):
    with _OWN.open() as home:
        _enter(namespace)
        try:
            yield
        finally:
            _enter(home)


class Hosts:
    """`back` and `front` are each host's addresses. The front has no delay and no faults."""

    def __init__(self, folder):
        assert os.getpid() == 1, "only `isolated` may start this"
        self.back, self.front = {}, {}
        self._folder, self._tables, self._wires = folder, itertools.count(), []
        _run("mount", "-t", "tmpfs", "empty", "/run")
        _ip("link set lo up")
        for bridge, address in ("back", HUB), ("front", "10.78.0.1"):
            _ip(f"link add {bridge} up type bridge", f"addr add {address}/24 dev {bridge}")
            # Else it takes the lowest of its ports', and so changes as hosts are added.
            _ip(f"link set {bridge} address 02:00:00:00:00:01")

    def add(self, name, milliseconds, jitter=0):
        """Each packet to or from it is delayed so long."""
        n = len(self.back) + 2
        self.back[name], self.front[name] = f"10.77.0.{n}", f"10.78.0.{n}"
        _ip(
            f"netns add {name}",
            f"link add own{n} up type bridge",
            f"link add back{n} up master own{n} type veth peer back netns {name}",
            f"link add front{n} up master front type veth peer front netns {name}",
            *(f"tuntap add {end}{n} mode tap" for end in ("near", "far")),
            f"link set near{n} up master own{n}",
            f"link set far{n} up master back",
        )
        self._raise(name, "front")
        self._raise(name, "back")
        # Not every kernel has netem.
        hub, delay = self._folder / f"wire{n}", f"{milliseconds}+{jitter}"
        with (self._folder / f"wire{n}.log").open("w") as log:
            output = {"stdout": log, "stderr": log}
            switch = ["vde_switch", "--daemon", "--hub", "--tap", f"near{n}", "--sock", hub]
            subprocess.run(switch, stdin=subprocess.DEVNULL, check=True, **output)
            wire = ["wirefilter", "-v", f"{hub}:tap://far{n}", "-d", delay]
            # It ends when its input does.
            self._wires.append(subprocess.Popen(wire, stdin=subprocess.PIPE, **output))

    @contextmanager
    def without_power(self, name, kill):
        """It comes back in a new namespace, which knows none of its connections.

        Its users are told at once, so that they need no timeouts. No other host is.
        """
        with Path("/run/netns", name).open() as old:
            _ip(f"netns delete {name}", f"netns add {name}")
            with _within(old):
                _ip(f"link set back netns {name}")
                kill()
                _ip(f"link set front netns {name}")
        self._raise(name, "front")
        yield
        self._raise(name, "back")

    def _raise(self, name, device):
        address = {"front": self.front, "back": self.back}[device][name]
        with self.inside(name):
            _ip("link set lo up", f"addr add {address}/24 dev {device}", f"link set {device} up")

    @contextmanager
    def inside(self, name):
        """Sockets and processes that are made meanwhile are that host's. None is the hub."""
        with (Path("/run/netns", name) if name else _OWN).open() as there, _within(there):
            yield

    @contextmanager
    def dropping(self, rules):
        """`rules` are pairs of a host and what it drops, in nftables' words.

        Packets go as they arrive, so their senders notice nothing.
        """
        with ExitStack() as stack:
            for name, match in rules:
                table = f"ip fault{next(self._tables)}"
                chain = f"chain arriving {{ type filter hook input priority 0; {match} drop; }}"
                self._nft(name, f"table {table} {{ {chain}; }}")
                # A host that has lost power meanwhile has none.
                stack.callback(self._nft, name, f"add table {table}; delete table {table}")
            yield

    def _nft(self, name, line):
        with self.inside(name):
            _run("nft", line)
