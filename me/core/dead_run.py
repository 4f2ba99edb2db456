"""The folder of a run whose process ended before the run could say so itself."""

import tempfile
import time
from collections import Counter
from dataclasses import asdict
from pathlib import Path

from me.core.twin import FAILED_IN_BASELINE
from me.derms.death import Death
from me.findings import Findings
from me.phrases import iso
from me.record.folder import SITE, SUMMARY, TWIN, table_folder, write_json
from me.record.journal import Journal
from me.record.output_log import MCOutputLog
from me.record.run import Run, Verdict


def fail_dead_run(folder: Path, death: Death) -> Run:
    """Make a failed run, with a `derms` verdict, of one that its DERMS has ended. It writes no report.

    If it died in its baseline run, the run that it belongs to fails too, and is the one that is returned.
    """
    if death.folder and death.folder.name == TWIN and (death.folder.parent / SITE).exists():
        _fail(death.folder, death)
        folder = death.folder.parent
        reason = f"{FAILED_IN_BASELINE}: at {iso(death.time)}, the DERMS {death.reason}"
        death = death._replace(reason=reason, steps=Run(folder).summary["planned_steps"])
    return _fail(folder, death)


def _fail(folder: Path, death: Death) -> Run:
    run, journal = Run(folder), Journal(Findings(), death.time)
    if not any(run.events_of("error")):
        journal.event("error", run.name, f"The DERMS {death.reason}")
    _complete_tables(run, journal)
    verdict = Verdict(False, f"at {iso(death.time)}, the DERMS {death.reason}", {"failed_at": death.time}, "derms")
    ending = {"status": "failed", "error": None, "steps": death.steps, "checks": [asdict(verdict)]}
    events = Counter(kind for block in run.blocks("events", ["kind"]) for kind in block["kind"].to_pylist())
    wall_time_s = round(max(time.time() - (folder / SITE).stat().st_mtime, 0), 3)
    write_json(folder / SUMMARY, run.summary | ending | {"events": events, "wall_time_s": wall_time_s}, indent=2)
    return Run(folder)


def mark_as_unfinished(folder: Path, status: str, error: str) -> None:
    """For a run that something other than its DERMS has ended."""
    if (run := Run(folder)).status == "running":
        write_json(folder / SUMMARY, run.summary | {"status": status, "error": error}, indent=2)


def _complete_tables(run: Run, journal: Journal) -> None:
    """Add the journal's events. A table that has not reached the disk becomes an empty one."""
    with tempfile.TemporaryDirectory(prefix=".", dir=run.folder) as scratch:
        MCOutputLog(Path(scratch), run.site, set(run.tables) - {"events"}, journal).close()
        for table in run.tables:
            folder = table_folder(run.folder, table)
            folder.mkdir(exist_ok=True)
            parts = len(list(folder.glob("[0-9]*.parquet")))
            if table == "events" or not parts:
                (part,) = table_folder(Path(scratch), table).iterdir()
                part.replace(folder / f"{parts:0{len(part.stem)}d}.parquet")
