"""`compare --cluster`, on a real scheduler and workers that run in folders of their own."""

import gzip
import json
import os
import shutil
import signal
import socket
import sys

import pytest

from orchestrator.cli import main
from orchestrator.deploy.broker import free_port
from tests.support import COMMAND, PATIENCE, ROOT, until

TIMEOUT = "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT"
SCENARIO = {"topology": {"file": "map.txt", "origins": ["d"], "capacity": 5}}
SWEEP = ["compare", "net.json", "--policy", "mcdp,lru:prob=0.5", "--sweep", "capacity=3,9"]
SWEEP += ["--trace", "logs", "--skip-bad-lines", "--seeds", "3"]


class Dask:
    """The user's files are in `home`, and are named by relative paths that no worker can follow."""

    def __init__(self, folder, spawn):
        self.folder, self.home, self._spawn = folder, folder / "home", spawn
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        (self.home / "logs/old").mkdir(parents=True)
        (self.home / "net.json").write_text(json.dumps(SCENARIO))
        (self.home / "map.txt").write_text("a c\nb c\nc d\n")
        rows = [f"{n},u{n * n % 61}\n" for n in range(3000)]
        (self.home / "logs/1.csv").write_text("".join(["time,id\n", *rows[1000:], "cut\n"]))
        old = "".join(["time,id\n", *rows[:1000]])
        (self.home / "logs/old/1.csv.gz").write_bytes(gzip.compress(old.encode()))

    def _start(self, *words, code):
        (own := self.folder / f"host-{len(list(self.folder.iterdir()))}").mkdir()
        command = [sys.executable, "-m", "dask", *words, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        environment = os.environ | {"PYTHONPATH": str(code), "TMPDIR": str(own)}
        with (own / "log").open("w") as log:
            return self._spawn(command, cwd=own, env=environment, stdout=log, stderr=log)

    def without_ttlnet(self):
        (code := self.folder / "bare").mkdir(exist_ok=True)
        for package in "ttlnet", "orchestrator":
            (code / f"{package}.py").write_text("raise ImportError('not installed')")
        return code

    async def scheduler(self):
        def listens():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        process = self._start("scheduler", "--port", self.port, code=self.without_ttlnet())
        await until(listens)
        return process

    def worker(self, code=ROOT, threads=1):
        return self._start("worker", self.address, "--no-nanny", "--nthreads", threads, code=code)

    def compare(self, out, *options, **environment):
        with (self.folder / "said").open("w") as said:
            return self._spawn(
                [*COMMAND, *SWEEP, "--out", out, *options],
                cwd=self.home,
                env=os.environ | {"PYTHONPATH": str(ROOT)} | environment,
                stdout=said,
                stderr=said,
            )

    @property
    def said(self):
        text = (self.folder / "said").read_text()
        assert "Traceback" not in text, text
        return text

    def runs(self, out):
        journal = self.home / out / "journal.jsonl"
        return journal.read_text().splitlines()[1:] if journal.exists() else []


@pytest.fixture
def dask(tmp_path, spawn):
    return Dask(tmp_path, spawn)


@pytest.mark.slow
async def test_results_equal_a_local_runs_though_a_worker_and_then_the_scheduler_die(dask):
    scheduler, cluster = await dask.scheduler(), ["--cluster", dask.address, "--jobs", "2"]
    first, sweep = dask.worker(), dask.compare("far", *cluster)
    await until(lambda: dask.runs("far") or sweep.poll() is not None)
    # It held every input, and a run under way.
    first.kill()
    await until(lambda: "waiting for one" in dask.said or sweep.poll() is not None)
    before, second = len(dask.runs("far")), dask.worker(threads=2)
    await until(lambda: len(dask.runs("far")) > before or sweep.poll() is not None)
    scheduler.kill()
    second.kill()
    assert sweep.wait(PATIENCE) == 1
    assert f"lost the scheduler at {dask.address}" in dask.said
    assert 0 < before < (done := len(dask.runs("far"))) < 12

    await dask.scheduler()
    dask.worker(threads=2)
    assert dask.compare("far", *cluster).wait(PATIENCE) == 0, dask.said
    assert f"resuming: {done} of 12" in dask.said
    assert dask.compare("near", "--jobs", "1").wait(PATIENCE) == 0, dask.said
    assert sorted(dask.runs("far")) == sorted(dask.runs("near"))
    for name in "runs.csv", "summary.csv", "comparison.json":
        assert (dask.home / "far" / name).read_text() == (dask.home / "near" / name).read_text()
    assert json.loads((dask.home / "far/comparison.json").read_text())["notes"]


@pytest.mark.slow
async def test_each_failure_on_a_cluster_is_named(dask):
    scheduler, cluster = await dask.scheduler(), ["--cluster", dask.address]
    other = dask.folder / "other"
    for package in "ttlnet", "node_agent", "orchestrator":
        shutil.copytree(ROOT / package, other / package)
    with (other / "ttlnet/errors.py").open("a") as file:
        file.write("# A later commit.\n")
    for code, options, status, words in (
        (other, [], 1, "), and this is ttlnet 0."),
        (dask.without_ttlnet(), [], 1, "has no ttlnet"),
        (ROOT, ["--id-column", "nope"], 2, "\nlogs/1.csv"),
    ):
        worker = dask.worker(code)
        assert dask.compare("out", *cluster, *options).wait(PATIENCE) == status, dask.said
        assert words in dask.said
        assert not dask.runs("out")
        worker.kill()
    sweep = dask.compare("out", *cluster, **{TIMEOUT: "5s"})
    await until(lambda: "waiting for one" in dask.said or sweep.poll() is not None)
    scheduler.send_signal(signal.SIGSTOP)
    assert sweep.wait(PATIENCE) == 1
    assert "lost the scheduler" in dask.said


@pytest.mark.slow
def test_a_dead_scheduler_is_named(dask):
    assert dask.compare("out", "--cluster", dask.address, **{TIMEOUT: "1s"}).wait(PATIENCE) == 1
    assert f"no Dask scheduler answers at {dask.address}" in dask.said


@pytest.mark.parametrize("address", ["", "127.0.0.1", "x://127.0.0.1:1", "127.0.0.1:99999", ":1"])
def test_a_malformed_address_is_refused(address, tmp_path, capsys):
    assert main(["compare", "line", "--cluster", address, "--out", str(tmp_path)]) == 2
    assert "--cluster: expected" in capsys.readouterr().err


def test_without_dask_the_extra_is_named(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "orchestrator.compare.cluster", raising=False)
    assert main(["compare", "line", "--cluster", "127.0.0.1:1", "--out", str(tmp_path)]) == 2
    assert "extra `cluster`" in capsys.readouterr().err
