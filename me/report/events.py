"""The events that the report lists: each failed verdict, what came with it, and the first of each kind.

So a flood of one kind hides no other.
"""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from me.deferred import pc
from me.record.run import Run

_MOST_OF_A_KIND = 100
_MOST_KINDS = 20
_MOST_AT_A_FAILURE = 5  # of a kind, beyond those
_MOST_FAILURES = 24  # whose moments get such events


class Events(NamedTuple):
    """The rows to list, and the number of each kind in the `events` table. A verdict's row has the key `verdict`."""

    listed: list[dict[str, Any]]
    counts: Counter[str]


def events_of(run: Run) -> Events:
    failures = [_row_of(check, run) for check in run.summary["checks"] if not check["passed"]]
    moments, events = {row["time"] for row in failures[:_MOST_FAILURES]}, Events([], Counter())
    for block in run.blocks("events") if "events" in run.tables else ():
        for kind in pc.unique(block["kind"]).to_pylist() if len(block) else ():
            if kind in events.counts or len(events.counts) < _MOST_KINDS:
                rows, room = block.filter(pc.equal(block["kind"], kind)), max(_MOST_OF_A_KIND - events.counts[kind], 0)
                events.listed.extend(rows.slice(0, room).to_pylist())
                events.counts[kind] += len(rows)
                later = rows.slice(min(room, len(rows)))
                for moment in moments if len(later) else ():
                    then = np.flatnonzero(later["time"].to_numpy() == moment)[:_MOST_AT_A_FAILURE]
                    events.listed.extend(later.take(then).to_pylist())
    events.listed.extend(failures)
    events.listed.sort(key=lambda event: event["time"])
    return events


def _row_of(check: dict[str, Any], run: Run) -> dict[str, Any]:
    """A verdict on the whole run stands at the run's end."""
    time, name = check["figures"].get("failed_at") or run.site.clock.end_time, check["name"]
    return {"time": time, "kind": "failed", "subject": name, "message": f"{name}: {check['reason']}", "verdict": check}
