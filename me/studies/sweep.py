"""One sweep, from its request to its table and page."""

import os
import queue
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from me.core.interrupts import interrupts_held
from me.errors import InputError, MEError
from me.phrases import short_path, some
from me.studies.outcome import Limit, Outcome, Row
from me.studies.previews import Previews
from me.studies.request import Request, Values
from me.studies.runner import Runners
from me.studies.scale import Scale
from me.studies.search import Passes, search

if TYPE_CHECKING:
    from me.studies.executor import SweepExecutor

_MOST_SEARCHES = 64  # at one time
_POLL_S = 0.1


class Listener(Protocol):
    """The receiver of a sweep's warnings and progress, such as the terminal."""

    def warn(self, message: str) -> None: ...

    def finished(self, row: Row, done: int, expected: int) -> None: ...


def run_sweep(
    request: Request, out: Path | None, workers: int | None, scheduler: str | None, listener: Listener
) -> Outcome:
    """Raises InputError before any run. However it ends after that, what has finished is in the table."""
    _check_workers(workers, scheduler)
    here = workers or cores()
    with ExitStack() as cleanup:
        runners = Runners(here)
        cleanup.callback(runners.stop)
        runners.warm(min(here, len(request.combinations()) * request.seeds * (2 if request.find else 1)))

        # Imported while the runners start.
        from me.studies.cluster import Cluster, Workers, quiet_dask
        from me.studies.executor import SweepExecutor
        from me.studies.page import write_page
        from me.studies.store import Store, default_folder
        from me.studies.table import write_tables

        store, previews = Store(out or default_folder(request)), Previews(request, runners, here)
        store.check_free()
        with ThreadPoolExecutor(1) as thread:
            try:
                scales = thread.submit(previews.check).result()
            except BaseException:
                runners.stop()  # or Ctrl-C would wait for every scenario to be set up
                raise
        if scheduler and previews.local:
            raise InputError(f"These runs cannot go to a cluster, since {previews.local}. Leave --scheduler out.")
        warnings = [*previews.warnings, *[f"The runs go one at a time, since {previews.alone}."] * bool(previews.alone)]
        for warning in warnings:
            listener.warn(warning)

        cleanup.enter_context(quiet_dask())
        pool = Cluster(scheduler, listener.warn) if scheduler else Workers(runners, here)
        cleanup.callback(pool.close)
        cleanup.enter_context(store.claimed())
        progress = _Progress(request, scales, listener)
        executor = SweepExecutor(request, previews, store, pool, progress.arrived.put)
        threads = ThreadPoolExecutor(_MOST_SEARCHES)
        tasks: list[Future[Limit | None]] = []
        stopped = None
        try:
            if request.find:
                searches = zip(request.combinations(), scales, strict=True)
                tasks += [threads.submit(_search, request, executor, values, scale) for values, scale in searches]
            else:
                tasks.append(threads.submit(_grid, request, executor))
            progress.follow(tasks)
        except (Exception, KeyboardInterrupt) as error:
            stopped = readable(error)
        with interrupts_held():
            runners.stop()
            pool.stop()
            executor.close()
            threads.shutdown(cancel_futures=True)
            for warning in _closing_warnings(progress.rows(), store.stale, warnings):
                warnings.append(warning)
                listener.warn(warning)
            ended = (task for task in tasks if not task.cancelled() and not task.exception())
            limits = [limit for task in ended if (limit := task.result())]
            name = previews.name or request.config.stem
            outcome = Outcome(request, name, store.folder, progress.rows(), limits, warnings, stopped)
            write_page(outcome)
            write_tables(outcome)
        return outcome


def _check_workers(workers: int | None, scheduler: str | None) -> None:
    if find_spec("distributed") is None:
        raise InputError('A sweep needs Dask, which is not installed. Run: pip install "modeling-environment[sweep]"')
    if not hasattr(os, "fork"):
        raise InputError("A sweep needs a system that can fork a process. On Windows, run it under WSL.")
    if workers is not None and scheduler:
        raise InputError("--workers is for this machine, and --scheduler for a cluster. Keep one.")
    if workers is not None and not 1 <= workers <= 1024:
        raise InputError(f"--workers {workers} is out of range. Write how many runs may go at once, from 1 to 1024.")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _closing_warnings(rows: list[Row], stale: set[str], told: list[str]) -> list[str]:
    warnings = [f"Runs were done again, since these have changed: {some(sorted(stale))}."] if stale else []
    news = [(row.folder.name, new[0]) for row in rows if (new := [each for each in row.warnings if each not in told])]
    if news:
        name, first = min(news)
        warnings.append(f"{len(news):,} of the runs gave warnings, which are in their reports. In {name}: {first}")
    return warnings


def readable(error: BaseException) -> BaseException:
    if isinstance(error, OSError) and error.filename:
        return MEError(f"ME could not use {short_path(Path(error.filename))}: {error.strerror}.")
    return error


def _grid(request: Request, executor: "SweepExecutor") -> None:
    executor.points(request.combinations())


def _search(request: Request, executor: "SweepExecutor", values: Values, scale: Scale) -> Limit:
    find = request.find
    assert find

    def judge(probes: Sequence[float]) -> list[Passes]:
        return [point.passes for point in executor.points([values | {find.key: probe} for probe in probes])]

    return Limit(values, search(scale, find.probes, judge))


class _Progress:
    """The list of a sweep's finished runs, which reports each to the listener.

    It reports from the main thread, which is also where Ctrl-C arrives.
    """

    def __init__(self, request: Request, scales: list[Scale], listener: Listener) -> None:
        self.arrived: queue.SimpleQueue[Row] = queue.SimpleQueue()
        self._rows: list[Row] = []
        self._listener = listener
        probes = request.find.probes if request.find else 0
        points = sum(len(scale.spread(probes)) + scale.halvings(probes) for scale in scales)
        self._expected = (points or len(request.combinations())) * request.seeds

    def follow(self, tasks: Sequence[Future[Limit | None]]) -> None:
        while not (all(task.done() for task in tasks) and self.arrived.empty()):
            for task in tasks:
                if task.done():
                    task.result()
            try:
                self._rows.append(row := self.arrived.get(timeout=_POLL_S))
            except queue.Empty:
                continue
            self._listener.finished(row, len(self._rows), max(self._expected, len(self._rows)))
        for task in tasks:
            task.result()

    def rows(self) -> list[Row]:
        while not self.arrived.empty():
            self._rows.append(self.arrived.get())
        return self._rows
