"""Follows a page as a reader would, on a network of its own that has only loopback.

There every port is free, every host that the page names is 127.0.0.1, and no process outlives us.
"""

import asyncio
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
from contextlib import AsyncExitStack
from pathlib import Path

from orchestrator.deploy.broker import find_mosquitto
from orchestrator.serve.traffic.origin import built_in_origin
from tests.docs.inputs import bring
from tests.docs.pages import File, sections
from tests.support import PATIENCE, ROOT, missing, until

_ISOLATED = ["unshare", "--map-root-user", "--net", "--mount-proc", "--pid", "--kill-child"]
# Pages may name these, as for a disk cache. They find them empty, and leave nothing there.
_SYSTEM_FOLDERS = ["/run", "/srv", "/var/cache", "/var/lib", "/var/log"]

# A command that goes on until Ctrl-C, and what it prints once it is at work.
_SERVERS = {
    r"ttlnet (agent|serve .*--cache .*--broker) ": "connected to",
    r"ttlnet serve .*--cache ": "admin on",
    r"ttlnet (serve|demo)\b|make demo": "Ctrl-C",
    r"ttlnet origin\b": "http://",
    r"ttlnet watch\b(?!.*--once)": r"\bup\b|http://",
    r"ttlnet .*--requests forever": r"\d requests",
    r"mosquitto_sub ": "ttlnet/",
}
_NETWORK = r"ttlnet (serve|demo)\b|make demo"
_NEEDS_NETWORK = r"ttlnet (load|purge|watch)\b|curl |mosquitto_sub "
_STAND_IN = "ttlnet serve stand-in.yaml --origin http://127.0.0.1:7999 --broker mqtt://127.0.0.1"
_STAND_IN_SCENARIO = """
caches: {edge: 2MB, core: 2MB}
demands: [{path: [edge, core], zipf: {contents: 100, alpha: 0.8}}]
"""
# What a reader would type in place of the page's words.
_AS_TYPED = {
    r"\bDIR\b": "runs",
    r"agent 1 (.*)# and likewise 2 and 3": r"agent 1 2 3 \1#",
    r"access\.log(?= --trace-pattern '%\{%Y)": "app.log",
    # These would be on different hosts.
    r"serve (?!.*--admin-port)(.*)--cache ": r"serve \1--admin-port 0 --cache ",
    r"serve (?!.*--neighbour-)(.*)--cache ": r"serve \1--neighbour-port 0 --cache ",
    # These take long, and the last --requests counts.
    r"ttlnet (load|compare|size)\b(?!.*--(trace|warmup))[^#|>]*": r"\g<0> --requests 2000 ",
    # Our environment stands in for the one that make would install.
    r"^make ": f"make VENV={sys.prefix} --old-file={sys.prefix}/.run ",
}


def follow(page, folder):
    """Runs the page in `folder`, which gets what a checkout has. Gives the finished process."""
    if not find_mosquitto():
        missing("mosquitto")
    if not shutil.which("unshare") or subprocess.run([*_ISOLATED, "true"]).returncode:
        missing("unshare, with the right to make namespaces,")
    for entry in ROOT.iterdir():
        if entry.is_file():
            shutil.copy(entry, folder)
        elif entry.name != "runs" and not entry.name.startswith("."):
            (folder / entry.name).symlink_to(entry)
    hosts = set(re.findall(r"[\w.-]+\.(?:example|test|com)\b", page.read_text("utf-8")))
    names = ["localhost", *sorted(hosts)]
    (folder / "hosts").write_text("".join(f"127.0.0.1 {name}\n" for name in names))
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    path = [sysconfig.get_path("scripts"), os.environ["PATH"], "/usr/sbin"]
    return subprocess.run(
        [*_ISOLATED, sys.executable, "-m", __name__, page],
        cwd=folder,
        env=environment | {"PATH": os.pathsep.join(path), "PYTHONUNBUFFERED": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Terminal:
    """One command, as the page has it, started after the lines of `settings`."""

    def __init__(self, command, settings):
        self.command = command
        for words, typed in _AS_TYPED.items():
            command = re.sub(words, typed, command)
        print(f"$ {command}")
        for word in re.findall(r"(?<!--out)(?<!-out)(?<!>)[ =]([\w.-]+)/?(?=\s|$)", command):
            if not Path(word).exists():
                bring(Path(word))
        self._output = Path(f".output-{id(self)}")
        with self._output.open("w") as output:
            self._process = subprocess.Popen(
                ["bash", "-o", "pipefail", "-ec", "\n".join([*settings, command])],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    def _said(self):
        return self._output.read_text("utf-8", errors="replace")

    def _ended(self):
        return self._process.poll() is not None

    def _require(self, condition):
        if not condition or "Traceback" in self._said():
            status = self._process.poll()
            outcome = "did not get there in time" if status is None else f"exited with {status}"
            sys.exit(f"{self._said()}\n`{self.command}` {outcome}")

    async def _wait(self, condition):
        deadline = (clock := asyncio.get_running_loop().time)() + 3 * PATIENCE
        while not condition():
            self._require(clock() < deadline)
            await asyncio.sleep(0.05)

    async def finish(self):
        await self._wait(self._ended)
        self._require(self._process.returncode == 0)

    async def is_at_work(self, sign):
        """False if it has finished by itself, as with `--requests N`."""
        await self._wait(lambda: self._ended() or re.search(sign, self._said()))
        self._require(self._process.poll() in (None, 0))
        return not self._ended()

    async def stop(self):
        if self._ended():
            return await self.finish()
        os.killpg(self._process.pid, signal.SIGINT)
        await self._wait(self._ended)
        interrupted = self._said().endswith("interrupted\n")
        self._require(interrupted or self._process.returncode in (0, -signal.SIGINT))


class Section:
    """The commands under one heading. Its servers stay up until it ends."""

    def __init__(self, settings, origins):
        self._settings, self._origins, self._servers = settings, origins, []

    async def type(self, command):
        if re.fullmatch(r"(export|cd) .*|\w+=\S*", command):
            return self._settings.append(command)
        networks = [each for each in self._servers if re.search(_NETWORK, each.command)]
        if re.match(_NEEDS_NETWORK, command) and not networks:
            await self.type(_STAND_IN)
        if re.search(_NETWORK, command):
            # A second network is an alternative to the first. Single caches join each other.
            await self.stop(
                [n for n in networks if not all("--cache " in c for c in (n.command, command))]
            )
        for origin in re.findall(r"--origin[ =](\S+)", command):
            for port in map(int, re.findall(r"http://[\w.-]+:(\d+)", origin)):
                if not _listens(port):
                    await self._origins.enter_async_context(built_in_origin(port=port))
        terminal = Terminal(command.removesuffix("&"), self._settings)
        sign = next((sign for kind, sign in _SERVERS.items() if re.search(kind, command)), None)
        if not sign:
            await terminal.finish()
        elif await terminal.is_at_work(sign):
            self._servers.append(terminal)

    async def stop(self, servers=None):
        for server in reversed(list(self._servers if servers is None else servers)):
            await server.stop()
            self._servers.remove(server)


async def _read(page):
    assert os.getpid() == 1, "only `follow` may start this"
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores Ctrl-C.
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    subprocess.run(["mount", "--bind", "hosts", "/etc/hosts"], check=True)
    for folder in filter(Path.is_dir, map(Path, _SYSTEM_FOLDERS)):
        if not any(
            ours.is_relative_to(folder) for ours in (ROOT, page, Path.cwd(), Path(sys.prefix))
        ):
            subprocess.run(["mount", "-t", "tmpfs", "empty", folder], check=True)
    broker = (ROOT / "broker_config/mosquitto.conf").read_text()
    Path("stand-in.conf").write_text(f"user root\n{broker}")
    subprocess.Popen([find_mosquitto(), "-c", "stand-in.conf"], stdout=subprocess.DEVNULL)
    await until(lambda: _listens(1883))
    Path("stand-in.yaml").write_text(_STAND_IN_SCENARIO)
    settings = []
    for steps in sections(page.read_text("utf-8")):
        async with AsyncExitStack() as origins:
            section = Section(settings, origins)
            for step in steps:
                if isinstance(step, File):
                    Path(step.name).write_text(step.text, "utf-8")
                elif not step.not_run_because:
                    await section.type(step.text)
            await section.stop()


if __name__ == "__main__":
    asyncio.run(_read(Path(sys.argv[1])))
