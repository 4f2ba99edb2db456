"""A run that has no verdicts, read as though it had ended at the last step that all its tables have."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import asdict, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, get_args

import pyarrow as pa

from me.record.folder import CHARTS, SITE, SUMMARY, TWIN
from me.record.run import Run, Verdict
from me.record.site import SiteModel
from me.record.summary import Baseline
from me.record.tables import TableName
from me.services.service import Service
from me.view.table_parts import last_time

_PERIODIC = (*get_args(TableName), "groups", "zones", "fleets", "head_samples", "extremes", "frequency")
_BASELINE_RUN_IS_DUE = "the run did not finish"  # what the summary says until the baseline run has been used


def steps_on_disk(run: Run) -> int:
    """Tables are written one after another, so one may reach further than the rest."""
    site, clock = run.site, run.site.clock
    if run.summary["steps"] and run.status in ("running", "passed", "failed"):  # written once the tables are closed
        return min(int(run.summary["steps"]), clock.steps)
    lasts = {table: last_time(run, table) for table in _PERIODIC if table in run.tables and site.labels(table)}
    whole_until = (last + site.interval_s(table) - clock.timestep_s for table, last in lasts.items())
    until = min([max(lasts.values(), default=last_time(run, "events")), *whole_until])
    return 0 if until == -math.inf else min(round((until - clock.start_time) / clock.timestep_s) + 1, clock.steps)


class SoFar(Run):
    """The first `steps` of a run, without the tables `left_out`, and beside as much of its baseline run."""

    def __init__(self, run: Run, steps: int, left_out: Collection[str] = (), with_baseline: bool = True) -> None:
        vars(self).update(folder=run.folder, name=run.name, status="running", warnings=run.warnings, checks=[])
        self.awaits_baseline, self._baseline_run = False, None
        baseline = run.summary["baseline"]
        is_due = baseline.get("why") == _BASELINE_RUN_IS_DUE
        if with_baseline and (is_due or "twin" in (baseline.get("kind"), baseline.get("elsewhere"))):
            twin, twin_steps = _baseline_run(run)
            if twin and twin_steps:
                steps = min(steps, twin_steps)
                self._baseline_run = SoFar(twin, steps, left_out)
            if is_due:
                baseline, self.awaits_baseline = _baseline(run, bool(twin_steps)).to_json(), not twin_steps
        tables = [table for table in run.tables if table not in left_out]
        self.summary = run.summary | {"steps": steps, "checks": [], "tables": tables, "baseline": baseline}
        vars(self)["site"] = replace(run.site, clock=replace(run.site.clock, steps=max(steps, 1)))
        self.until = run.site.clock.time(steps - 1)

    def hold(self, verdicts: Sequence[Verdict]) -> None:
        """Take these as its verdicts, by which its charts are drawn."""
        self.checks, self.summary["checks"] = list(verdicts), [asdict(verdict) for verdict in verdicts]

    def count_events(self) -> None:
        kinds = (kind for block in self.blocks("events", ["kind"]) for kind in block["kind"].to_pylist())
        self.summary["events"] = Counter(kinds)

    @cached_property
    def services(self) -> list[Service]:
        return [service for service in super().services if service.posted_at <= self.until]

    @cached_property
    def twin(self) -> Run | None:
        return self._baseline_run if self.summary["baseline"].get("kind") == "twin" else None

    @cached_property
    def partial_twin(self) -> Run | None:
        return self._baseline_run

    @cached_property
    def without_derms(self) -> Run | None:
        return None if self.summary["baseline"].get("no_services") else self.twin

    def read_json(self, name: str) -> dict[str, Any]:
        """The charts that checks store are of the whole run."""
        return {"sections": []} if name == CHARTS else super().read_json(name)

    def blocks(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        timed = None if columns is None else list(dict.fromkeys(["time", *columns]))
        return self._cut(super().blocks(table, timed), columns)

    def _cut(self, blocks: Iterator[pa.Table], columns: Sequence[str] | None) -> Iterator[pa.Table]:
        for block in blocks:
            wanted = block["time"].to_numpy() <= self.until
            block = block if wanted.all() else block.filter(wanted)
            yield block if columns is None else block.select(list(columns))
            if not wanted.all():
                return


def _baseline_run(run: Run) -> tuple[Run | None, int]:
    """One that has the DERMS runs only after the last step, and is then left to the verdicts themselves."""
    if not (run.folder / TWIN / SUMMARY).is_file():
        return None, 0
    twin = Run(run.folder / TWIN)
    if twin.summary.get("derms") and not run.summary["baseline"].get("no_services"):
        return None, 0
    vars(twin)["site"] = _site_of(twin.folder, (twin.folder / SITE).stat().st_mtime_ns)
    return twin, steps_on_disk(twin)


@lru_cache(maxsize=4)
def _site_of(folder: Path, _: int) -> SiteModel:
    return Run(folder).site


def _baseline(run: Run, has_run: bool) -> Baseline:
    if not has_run:
        return Baseline("before", "it is still to come" if run.status == "running" else _BASELINE_RUN_IS_DUE)
    return Baseline("before", "a source is live", elsewhere="twin") if run.site.live_buses else Baseline("twin")
