"""The events that the report lists: the first of each kind, since a flood of one must not hide another."""

from collections import Counter
from typing import Any, NamedTuple

import pyarrow.compute as pc

from me.record.run import Run

_MOST_OF_A_KIND = 100
_MOST_KINDS = 20


class Events(NamedTuple):
    """The events to list, and the number of each kind."""

    listed: list[dict[str, Any]]
    counts: Counter[str]


def events_of(run: Run) -> Events:
    events = Events([], Counter())
    for block in run.blocks("events") if "events" in run.tables else ():
        for kind in pc.unique(block["kind"]).to_pylist():
            if kind in events.counts or len(events.counts) < _MOST_KINDS:
                rows = block.filter(pc.equal(block["kind"], kind))
                events.listed.extend(rows.slice(0, max(_MOST_OF_A_KIND - events.counts[kind], 0)).to_pylist())
                events.counts[kind] += len(rows)
    events.listed.sort(key=lambda event: event["time"])
    return events
