"""Turns values into finished runs. Each is reused from the sweep's folder, or else run after its baseline run."""

import json
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from me.record.folder import SUMMARY
from me.studies.cluster import Workers
from me.studies.outcome import Point, Row
from me.studies.previews import Previews
from me.studies.records import Ending, Job, Preview
from me.studies.request import SEED, Request, Values, label_of
from me.studies.runner import Stopped
from me.studies.store import Store


class SweepExecutor:
    """The part of a sweep that gets its runs done, reusing those that are already in its folder.

    `points` may be called from several threads. Each run has a thread here, which waits for a worker to do it.
    """

    def __init__(
        self, request: Request, previews: Previews, store: Store, workers: Workers, done: Callable[[Row], None]
    ) -> None:
        self._request, self._previews, self._store, self._workers, self._done = request, previews, store, workers, done
        self._threads = ThreadPoolExecutor(1 if previews.alone else workers.at_once)
        self._twins: dict[Path, Future[Path | None]] = {}
        self._lock = threading.Lock()

    def points(self, batch: Sequence[Values]) -> list[Point]:
        request = self._request
        rows: dict[tuple[int, int], Row | Future[Row]] = {}
        missing = []
        for number, (values, preview) in enumerate(zip(batch, self._previews.of(batch), strict=True)):
            self._store.note(preview.inputs)
            first = self._previews.first_seed if preview.error else preview.seed
            for seed in range(first, first + request.seeds):
                folder = self._store.run_folder(request.config, request.overrides(values, seed), values, seed)
                if preview.error:
                    rows[number, seed] = self._report(Row(values, seed, folder, "error", preview.error))
                elif self._store.has(folder, preview.inputs):
                    rows[number, seed] = self._report(_row(values, seed, folder, reused=True))
                else:
                    missing.append((number, values, seed, folder, preview, self._twin(preview, seed)))
        # Queued after all the baseline runs, so that no run waits for a baseline run that is queued behind it.
        for number, values, seed, *rest in missing:
            rows[number, seed] = self._threads.submit(self._run, values, seed, *rest)  # type: ignore[arg-type]
        grouped: list[list[Row]] = [[] for _ in batch]
        for (number, _), row in sorted(rows.items()):
            grouped[number].append(row if isinstance(row, Row) else row.result())
        return [Point.of(each, request) for each in grouped]

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    def _twin(self, preview: Preview, seed: int) -> Future[Path | None] | None:
        if preview.baseline is None:
            return None
        folder = self._store.twin_folder(preview.baseline, seed)
        with self._lock:
            if folder not in self._twins:
                self._twins[folder] = self._threads.submit(self._run_twin, preview.twin_overrides, seed, folder)
            return self._twins[folder]

    def _run_twin(self, overrides: dict[str, Any], seed: int, folder: Path) -> Path | None:
        """None if the baseline run fails. Each run then tries one of its own, and ends as `me run` would."""
        preview = self._previews.of_overrides(overrides)
        if preview.error:
            return None
        self._store.note(preview.inputs)
        job = Job(self._request.config, overrides | {SEED: seed}, folder, report=False)
        return folder if self._store.has(folder, preview.inputs) or not self._do(job, preview).error else None

    def _run(self, values: Values, seed: int, folder: Path, preview: Preview, twin: Future[Path | None] | None) -> Row:
        overrides, shared = self._request.overrides(values, seed), twin.result() if twin else None
        job = Job(self._request.config, overrides, folder, shared, swept=label_of(values | {"seed": seed}))
        error = self._do(job, preview).error
        return self._report(Row(values, seed, folder, "error", error) if error else _row(values, seed, folder))

    def _do(self, job: Job, preview: Preview) -> Ending:
        self._store.discard(job.folder)
        try:
            with self._previews.turn():
                ending = self._workers.run(job, preview.inputs)
        except Stopped:
            self._store.discard(job.folder)
            raise
        if not ending.read:  # its process died, and may have read anything that is beside the user's code
            ending = replace(ending, read=preview.inputs.beside)
        self._store.keep(job, preview.inputs, ending)
        return ending

    def _report(self, row: Row) -> Row:
        self._done(row)
        return row


def _row(values: Values, seed: int, folder: Path, reused: bool = False) -> Row:
    summary = json.loads((folder / SUMMARY).read_bytes())
    reason = " ".join(f"{check['name']}: {check['reason']}" for check in summary["checks"] if not check["passed"])
    return Row(values, seed, folder, summary["status"], reason, summary["checks"], summary["warnings"], reused)
