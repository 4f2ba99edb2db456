"""Who is connected to a run, by which protocol, and when each was last heard."""

import math
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from me.record.run import Run
from me.view.snapshot import Snapshot

_LISTED = 5  # peers of one protocol


class Protocol(NamedTuple):
    """The peers of one protocol. Those that are listed have been silent for longest."""

    name: str
    peers: int
    listed: list[dict[str, Any]]


class Connections(NamedTuple):
    """The DERMS, and the protocols that it may speak."""

    note: str
    protocols: list[Protocol]


def peers_until(run: Run, time: float = math.inf) -> pd.DataFrame:
    """A row for each peer: its protocol, its messages, and when it was last heard. The longest silent are first."""
    blocks = list(run.blocks("peers")) if "peers" in run.tables else []
    if not blocks:
        return pd.DataFrame({"protocol": [], "peer": [], "time": [], "messages": []})
    rows = pa.concat_tables(blocks)
    rows = rows.filter(rows["time"].to_numpy() <= time)
    totals = rows.group_by(["protocol", "peer"], use_threads=False).aggregate([("time", "max"), ("messages", "sum")])
    frame = totals.to_pandas().rename(columns={"time_max": "time", "messages_sum": "messages"})
    return frame.sort_values("time", kind="stable")


def connections_of(now: Snapshot) -> Connections:
    derms = now.scenario.data.get("derms")
    if not derms:
        return Connections("The scenario has no DERMS, so nobody is connected.", _heard(now.run, []))
    kind, protocols = str(derms["type"]), [str(each["type"]) for each in derms.get("protocols") or []]
    note = {
        "http": "The DERMS is a program that talks HTTP.",
        "external": f"The DERMS is a program that works through {'protocols' if protocols else 'files'}.",
    }.get(kind, f"The DERMS, {kind.rpartition('/')[2]}, is in Python and runs within ME, so it has no peers.")
    if "peers" not in now.run.tables and kind in ("http", "external"):
        return Connections(f"{note} The release of ME that wrote this run did not keep who was connected.", [])
    return Connections(note, _heard(now.run, ["http"] * (kind == "http") + protocols))


def _heard(run: Run, offered: list[str]) -> list[Protocol]:
    by_protocol = dict(iter(peers_until(run).groupby("protocol", sort=False)))
    heard = [Protocol(name, len(own), own.head(_LISTED).to_dict("records")) for name, own in by_protocol.items()]
    return heard + [Protocol(name, 0, []) for name in offered if name not in by_protocol]
