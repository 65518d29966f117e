"""Runs a comparison's jobs on a Dask cluster. Importing this needs the extra `cluster`."""

import io
import logging
import pickle
import secrets
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, BinaryIO, TypeVar

import dask
from distributed import Client, Future, KilledWorker
from distributed.comm import get_address_host_port

from orchestrator.compare.grid import Job, Metrics
from orchestrator.compare.parcel import build, files_of
from ttlnet.errors import InputError, RunError, quoted

T = TypeVar("T")
Outcome = tuple[Metrics, list[str]]
_MOST_AT_ONCE = 1_000
# Dask warns of a task over 10 MB.
_PIECE_BYTES = 8_000_000


def on_cluster(
    jobs: list[Job], address: str, at_once: int | None, say: Callable[[str], None]
) -> Iterator[tuple[Job, Outcome]]:
    """In the order in which they end. Raises InputError or RunError."""
    with _connected(address) as client:
        try:
            _check_python(client)
            yield from _Sweep(client, say).run(jobs, at_once or _MOST_AT_ONCE)
        except KilledWorker:
            raise RunError(
                "--cluster: one run killed several workers in turn, perhaps for want of memory"
            ) from None
        except ImportError as error:
            raise RunError(f"--cluster: {error}; install the same on every worker") from None
        except (OSError, CancelledError):
            raise RunError(
                f"--cluster: lost the scheduler at {address}; the same command and --out resume"
            ) from None


def _patience() -> float:
    return float(dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))


@contextmanager
def _connected(address: str) -> Iterator[Client]:
    try:
        host, port = get_address_host_port(address)
    except (ValueError, NotImplementedError):
        host, port = "", 0
    if not (host and 0 < port < 65_536):
        raise InputError(f"--cluster: expected [tcp:// or tls://]HOST:PORT; got {quoted(address)}")
    # It logs tracebacks for the failures that are worded here.
    for name in "distributed", "distributed.client":
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(address, set_as_default=False)
    except (OSError, TypeError, RuntimeError) as error:
        cause = str(error.__cause__ or error).rpartition(">: ")[2] or "no answer"
        raise RunError(f"--cluster: no Dask scheduler answers at {address}: {cause}") from None
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=2)


def _check_python(client: Client) -> None:
    """Dask sends a task as bytecode, on which another Python may crash."""
    versions, ours = client.get_versions(), "{}.{}".format(*sys.version_info)
    for name, each in {"the scheduler": versions["scheduler"], **versions["workers"]}.items():
        if not (theirs := each["packages"]["python"]).startswith(f"{ours}."):
            raise RunError(f"--cluster: {name} runs Python {theirs}, and this is {ours}")


def _task(expected: str) -> Callable[..., Outcome]:
    """A closure is sent by value. So the scheduler needs no ttlnet, and any worker can answer."""

    def run(job: bytes, scenario: Any, files: Any) -> Outcome:
        from distributed import get_worker

        worker = get_worker()
        try:
            from orchestrator.compare import parcel as theirs

            found = theirs.build()
        except ImportError as error:
            found = f"no ttlnet, or an older one ({error})"
        if found != expected:
            raise ImportError(f"worker {worker.address} has {found}, and this is {expected}")
        try:
            return theirs.run_parcel(job, scenario, files, worker.local_directory)
        except (OSError, MemoryError) as error:
            from ttlnet.errors import RunError

            cause = str(error) or "out of memory"
            raise RunError(f"--cluster: worker {worker.address}: {cause}") from None

    return run


class _Sweep:
    def __init__(self, client: Client, say: Callable[[str], None]) -> None:
        self._client, self._say = client, say
        self._ended: SimpleQueue[Future] = SimpleQueue()
        self._has_workers = True

    def run(self, jobs: list[Job], at_once: int) -> Iterator[tuple[Job, Outcome]]:
        files = []
        if trace := jobs[0].options["trace"]:
            for path, place in files_of(trace):
                with path.open("rb") as file:
                    files.append((place, self._send(file)))
        task, waiting = _task(build()), iter(jobs)
        running: dict[Future, Job] = {}
        setting, scenario = None, []
        while True:
            for job in islice(waiting, at_once - len(running)):
                if job.values != setting:
                    setting = job.values
                    scenario = self._send(io.BytesIO(pickle.dumps(job.scenario)))
                bare = pickle.dumps(job._replace(scenario=None))  # type: ignore[arg-type]
                future = self._submit("run", task, bare, scenario, files)
                running[future] = job
                future.add_done_callback(self._ended.put)
            if not running:
                return
            future = self._await(self._ended.get)
            # A result that died with its worker is made again, so this too may take long.
            yield running.pop(future), self._await(future.result)

    def _submit(self, kind: str, *call: Any) -> Future:
        if self._client.status != "running":
            raise ConnectionError
        return self._client.submit(*call, key=f"ttlnet-{kind}-{secrets.token_hex(16)}")

    def _send(self, file: BinaryIO) -> list[Future]:
        """As tasks, which the scheduler keeps. Scattered data would die with its worker."""
        pieces = iter(partial(file.read, _PIECE_BYTES), b"")
        return [self._submit("input", bytes, piece) for piece in pieces]

    def _await(self, get: Callable[..., T]) -> T:
        """It looks at the cluster meanwhile, and less often as the wait goes on."""
        seconds = 1.0
        while True:
            with suppress(Empty, TimeoutError):
                return get(timeout=seconds)
            seconds = min(seconds + 0.1, _patience())
            if self._client.status != "running":
                raise ConnectionError
            # This also notices a scheduler that has fallen silent.
            has_workers = bool(self._client.nthreads(callback_timeout=_patience()))
            if self._has_workers and not has_workers:
                self._say("the cluster has no workers; waiting for one")
            self._has_workers = has_workers
