"""Agents with disks, and what befalls both."""

import asyncio
import multiprocessing
import os
import resource
import shutil
import signal
import subprocess
from collections import Counter
from contextlib import contextmanager, suppress

from tests.support import until

KINDS = ["kill", "kill", "kill", "kill all", "fill", "files", "files", "catalogue"]
_FORKS = multiprocessing.get_context("forkserver")
# Each child imports the main module again, so what the campaign needs is loaded beforehand too.
_LOADED = "disk.agent", "disk.network", "replay", "http_network", "clusters"
_FORKS.set_forkserver_preload(
    ["uvloop", "tests.http.differential.trial", *(f"tests.soak.{name}" for name in _LOADED)]
)


@contextmanager
def file_system(folder, size):
    """A tmpfs of that size on the folder. Says whether this user may mount one."""
    folder.mkdir(parents=True, exist_ok=True)
    command = ["mount", "-t", "tmpfs", "-o", f"size={size}", "ttlnet-test", folder]
    mounted = shutil.which("mount") and not subprocess.run(command, capture_output=True).returncode
    try:
        yield bool(mounted)
    finally:
        if mounted:
            subprocess.run(["umount", "--lazy", folder], check=True)


def fill(path):
    with suppress(OSError), path.open("wb", buffering=0) as filler:
        for _ in range(1000):
            filler.write(bytes(1_000_000))


def damage(path, others, draw):
    size = path.stat().st_size
    match draw.choice(["bit", "bit", "front", "zeros", "cut", "gone", "another's"]):
        case "cut":
            os.truncate(path, draw.randrange(size + 1))
        case "gone":
            path.unlink()
        case "another's":
            path.write_bytes(draw.choice(others).read_bytes())
        case kind:
            at = draw.randrange(min(size, 400 if kind == "front" else size) + 1)
            with path.open("r+b") as file:
                old = os.pread(file.fileno(), 1, at) or b"\0"
                new = bytes(4096) if kind == "zeros" else bytes([old[0] ^ 1 << draw.randrange(8)])
                os.pwrite(file.fileno(), new, at)


class Agents:
    """`kills` counts by cache, and `down` has those that are dying, dead or starting.

    `dead` have no process. `amnesias` counts the faults that may have cost a log of purges.
    """

    def __init__(self, lab, draw, mounted, prelude):
        self.lab, self._draw, self._mounted, self._prelude = lab, draw, mounted, prelude
        self.kills, self.counts, self.down, self.dead = Counter(), Counter(), set(), set()
        self.amnesias, self._processes = 0, {}

    async def start(self, *caches):
        from tests.soak.disk.agent import live

        lab, pipes = self.lab, {}
        self.dead -= set(caches)
        for cache in caches:
            pipes[cache], theirs = _FORKS.Pipe()
            arguments = lab.configs[cache], theirs, self._draw.random(), self._prelude
            self._processes[cache] = _FORKS.Process(target=live, args=arguments)
            await asyncio.to_thread(self._processes[cache].start)
            theirs.close()
        for cache, pipe in pipes.items():
            lab.ports[cache] = await asyncio.to_thread(pipe.recv)
        for cache, pipe in pipes.items():
            pipe.send(lab.addresses())
            pipe.close()
            await lab.status(cache)
        self.down -= set(caches)

    def kill_all(self):
        for process in self._processes.values():
            process.kill()
            process.join()

    def check_alive(self):
        for cache, process in self._processes.items():
            assert cache in self.down or process.is_alive(), f"{cache} has died"

    async def strike(self, kind, cache, seconds):
        self.check_alive()
        self.counts[kind] += 1
        folder = self.lab.configs[cache].disk.folder
        match kind:
            case "kill" | "kill all":
                caches = list(self.lab.configs) if kind == "kill all" else [cache]
                await asyncio.gather(*map(self._kill, caches))
                # They come back one by one, so that the first cannot find out what it missed.
                for each in self._draw.sample(caches, len(caches)):
                    await asyncio.sleep(seconds / len(caches))
                    await self.start(each)
            case "fill":
                with self._full(cache):
                    await asyncio.sleep(seconds)
            case "files":
                self._damage(sorted(folder.glob("copies/*/*")), 8)
            case "catalogue":
                if stopped := self._draw.random() < 0.7:
                    await self._kill(cache)
                self.amnesias += 1
                self._damage(sorted(folder.glob("catalogue*")), self._draw.choice([1, 1, 5]))
                if stopped:
                    await self.start(cache)

    async def _kill(self, cache):
        """In the midst of a write, if one comes soon."""
        process, clock = self._processes[cache], asyncio.get_running_loop().time
        self.kills[cache] += 1
        self.down.add(cache)
        os.kill(process.pid, signal.SIGUSR1)
        deadline = clock() + 0.6
        await until(lambda: not process.is_alive() or clock() > deadline)
        self.counts["in mid-write"] += not process.is_alive()
        process.kill()
        await until(lambda: not process.is_alive())
        self.dead.add(cache)

    @contextmanager
    def _full(self, cache):
        """Without a file system of its own, the agent is limited in the size of its files."""
        self.amnesias += 1
        filler, pid = self.lab.folder / "disk/filler", self._processes[cache].pid
        if self._mounted:
            self.counts["full file systems"] += 1
            fill(filler)
            yield
            filler.unlink(missing_ok=True)
        else:
            most = self._draw.choice([30_000, 200_000, 900_000])
            old = resource.prlimit(pid, resource.RLIMIT_FSIZE, (most, resource.RLIM_INFINITY))
            yield
            resource.prlimit(pid, resource.RLIMIT_FSIZE, old)
        self.amnesias += 1

    def _damage(self, paths, times):
        for _ in range(times if paths else 0):
            # The agent may have removed it meanwhile.
            with suppress(FileNotFoundError):
                damage(self._draw.choice(paths), paths, self._draw)
                self.counts["damaged files"] += 1
