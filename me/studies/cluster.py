"""Dask, on this machine or on a cluster. A Dask worker only hands each run to a runner, so no run can crash it."""

import logging
import secrets
import shutil
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
import distributed
import distributed.comm.inproc

from me.errors import InputError, MEError
from me.files.copies import link_tree
from me.phrases import one_line
from me.record.folder import TWIN
from me.studies.inputs import Inputs, code_digest
from me.studies.job_bundle import Files, JobBundle, pack, read_files, run_from, run_job, write_files
from me.studies.records import Ending, Job
from me.studies.runner import Runners, Stopped

_LOOPBACK = "127.0.0.1"
_CONNECT_S = 10
_POLL_S = 0.2
_MOST_AT_ONCE = 1024
_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
    "distributed.scheduler.http.routes": [],
    "distributed.scheduler.worker-ttl": None,  # the local one is in this process: silence means a laptop that slept
}
_HINT = "Install the same ME, with the extra `sweep`, wherever a worker runs."

_runners: dict[str, Runners] = {}  # in a worker's process: those of each sweep that it serves


class Workers:
    """The pool of Dask workers that does a sweep's runs on this machine.

    They are threads, each with a process for its runs. They take no task by a port, and copy no file.
    """

    def __init__(self, runners: Runners, count: int) -> None:
        self.at_once, self._stopped = _backlog(count), threading.Event()
        self._sweep = secrets.token_hex(8)
        _runners[self._sweep] = runners
        # Or Dask looks for a route out, to name itself.
        distributed.comm.inproc.global_manager._ip = _LOOPBACK  # noqa: SLF001 - Dask has no setting for it
        cluster = distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=count,
            processes=False,
            memory_limit=0,
            worker_dashboard_address=f"{_LOOPBACK}:0",  # each has an HTTP server, even with no dashboard
            dashboard=False,
            scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0", "dashboard": False},
            silence_logs=logging.CRITICAL,
        )
        self._client = distributed.Client(cluster, set_as_default=False)

    def run(self, job: Job, inputs: Inputs) -> Ending:
        ending: Ending = self._result(_run_here, self._sweep, job)
        return ending

    def stop(self) -> None:
        self._stopped.set()

    def close(self) -> None:
        cluster = self._client.cluster
        self._client.close()
        cluster.close()
        del _runners[self._sweep]

    def _result(self, task: Callable[..., Any], *arguments: Any) -> Any:
        future = self._client.submit(task, *arguments, key=f"me-run-{secrets.token_hex(8)}")
        done = threading.Event()
        future.add_done_callback(lambda _: done.set())
        while not done.wait(_POLL_S):
            if self._stopped.is_set():
                raise Stopped
        return future.result()


class Cluster(Workers):
    """The pool of workers of a remote Dask scheduler, which does a sweep's runs on other machines.

    Inputs travel to its workers, and run folders travel back.
    """

    def __init__(self, address: str, notify: Callable[[str], None]) -> None:
        self._stopped, self._sweep, self._address = threading.Event(), secrets.token_hex(8), address
        self._bundles: dict[frozenset[Path], Any] = {}
        self.at_once, self._gate, self._sent = _MOST_AT_ONCE, threading.Lock(), set[object]()
        self._packing, self._code = threading.Lock(), code_digest()
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            cause = "no Dask scheduler answers there" if isinstance(error, OSError) else str(error).rstrip(".")
            hint = "Give the address that `dask scheduler` prints, as in tcp://127.0.0.1:8786."
            raise InputError(f"--scheduler {address}: {cause}. {hint}") from None
        if not self._client.nthreads():
            notify(f"The scheduler at {address} has no worker yet. Waiting for one.")
        while not self._client.nthreads():
            time.sleep(_POLL_S)
        try:
            self._client.submit(_check_code, self._code, pure=False).result()
        except Exception as error:
            self._client.close()
            cause = str(error) if isinstance(error, MEError) else f"The cluster cannot run ME: {error!r}. {_HINT}"
            raise InputError(f"--scheduler {address}: {cause}") from error

    def run(self, job: Job, inputs: Inputs) -> Ending:
        ending: Ending
        try:
            with self._room():
                twin = _Sealed(read_files(job.twin) if job.twin else None)
                ending, files = self._result(_run_there, self._sweep, self._code, self._bundle(inputs), twin, job)
        except distributed.KilledWorker as error:
            ending, files = Ending(f"Its worker died {error.allowed_failures + 1} times while it ran."), {}
        except MEError:
            raise
        except Exception as error:
            cause = "the scheduler was lost" if self._client.status != "running" else one_line(repr(error))
            raise MEError(f"The cluster at {self._address} could not go on: {cause}.") from error
        shutil.rmtree(job.folder, ignore_errors=True)
        write_files(job.folder, files)
        if job.twin and not ending.error:
            link_tree(job.twin, job.folder / TWIN)
        return ending

    def close(self) -> None:
        with suppress(Exception):  # a worker that cannot be reached has no runner left
            self._client.cancel(list(self._client.futures), force=True)
            self._client.run(_end_sweep, self._sweep, on_error="ignore", callback_timeout=_CONNECT_S)
        with suppress(Exception):
            self._client.close(timeout=_CONNECT_S)

    @contextmanager
    def _room(self) -> Iterator[None]:
        """A job carries its baseline run, so only as many jobs are sent as keep the present workers busy."""
        with self._gate:
            while not self._stopped.is_set() and len(self._sent) >= _backlog(sum(self._client.nthreads().values())):
                time.sleep(_POLL_S)
            if self._stopped.is_set():
                raise Stopped
            self._sent.add(ticket := object())
        try:
            yield
        finally:
            self._sent.remove(ticket)

    def _bundle(self, inputs: Inputs) -> Any:
        """Sent once, as a task: unlike scattered data, that outlives the worker that held it."""
        paths = frozenset(inputs.read | inputs.likely | inputs.beside | inputs.spelled)
        with self._packing:
            if paths not in self._bundles:
                key = f"me-inputs-{secrets.token_hex(8)}"
                self._bundles[paths] = self._client.submit(_Sealed.open, _Sealed(pack(inputs)), key=key)
            return self._bundles[paths]


class _Sealed:
    """A wrapper that keeps Dask from searching a large argument for tasks."""

    def __init__(self, content: Any) -> None:
        self._content = content

    def open(self) -> Any:
        return self._content


@contextmanager
def quiet_dask() -> Iterator[None]:
    """What goes wrong is told in ME's own words."""
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    with dask.config.set(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="distributed")
        yield


def _backlog(workers: int) -> int:
    """More jobs than workers, so that none of them waits while a run is on its way or its baseline run is not ready."""
    return 2 * workers + 2


def _run_here(sweep: str, job: Job) -> Ending:
    return run_job(job, _runners[sweep])


def _run_there(sweep: str, code: str, bundle: JobBundle, twin: _Sealed, job: Job) -> tuple[Ending, Files]:
    if sweep not in _runners:
        _check_code(code)
    runners = _runners.setdefault(sweep, Runners(sys.maxsize))
    with tempfile.TemporaryDirectory(prefix="me-run-", dir=distributed.get_worker().local_directory) as scratch:
        return run_from(bundle, twin.open(), job, Path(scratch), runners)


def _check_code(code: str) -> None:
    if code_digest() != code:
        raise MEError(f"A worker has another version of ME, NumPy, SciPy or OpenDSS than this machine. {_HINT}")


def _end_sweep(sweep: str) -> None:
    _runners.setdefault(sweep, Runners(1)).stop()  # it stays, so that a task that is still on its way starts nothing
