"""Writes what a DERMS is told and what it sends, step by step."""

import math
import threading
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from me.arrays import Floats
from me.derms.recording.command_log import CommandLog
from me.derms.recording.lookups import LookupWriter
from me.derms.recording.snapshots import SnapshotEncoder
from me.derms.snapshot import Fleets, Snapshot
from me.inputs.controls import Controls
from me.inputs.input_interface import MCInputInterface
from me.phrases import printable
from me.record.folder import OBSERVATIONS
from me.record.journal import Journal
from me.record.output_log import MCOutputLog
from me.record.site import SiteModel
from me.record.steps import Value

NAMEPLATES = "nameplates.npz"


class Recorder:
    """Without `observations` it keeps only the `commands` table."""

    def __init__(
        self, site: SiteModel, fleets: Fleets, inputs: MCInputInterface, journal: Journal, observations: bool
    ) -> None:
        self._fleets, self._inputs, self._observations = fleets, inputs, observations
        self._rows = 2 * len(site.ders) + len(site.feeder.nodes) // 2  # of a table, that take as much memory as a step
        self.commands = CommandLog(inputs.identification.ids, lambda: inputs.identification.positions, journal)
        self._lookups, self._encoder = LookupWriter(), SnapshotEncoder()
        self._log: MCOutputLog | None = None
        self._open: tuple[float, Snapshot, Snapshot] | None = None  # the step that has been told, and not yet written
        self._notes: dict[str, Value] = {}
        self._texts: dict[str, list[bytes]] = {}
        self._lock = threading.Lock()
        self._step = self._told_step = 0  # the one that the notes will be written with, and the last that was told
        self._arrived: Sequence[Controls] = ()

    def keeping(self, call: str, answer: Callable[..., Any]) -> Callable[..., Any]:
        """A look-up on the site, with its answers kept."""
        return self._lookups.keeping(call, answer) if self._observations else answer

    def open(self, run_folder: Path, log: MCOutputLog) -> None:
        self._log = log
        if self._observations:
            (folder := run_folder / OBSERVATIONS).mkdir()
            kinds, controllable, nameplates, reported_at = self._fleets
            arrays: dict[str, Any] = {"kinds": kinds, "controllable": controllable, "reported_at": reported_at}
            arrays["spans"] = np.array([(span.start, span.stop) for span, _ in nameplates], dtype=np.int64)
            arrays |= {f"{n}.{name}": values for n, (_, own) in enumerate(nameplates) for name, values in own.items()}
            np.savez_compressed(folder / NAMEPLATES, **arrays)
            self._lookups.open(folder)

    def tell(self, time: float, told: Snapshot, true: Snapshot) -> Snapshot:
        """It returns what was told, with the elements' flows kept if they are read."""
        self._open, self._told_step = (time, told, true), self._step
        if not (told.elements and self._observations):
            return told
        flows = partial(self._kept_flows, self._step, told.elements.flows)
        return told._replace(elements=told.elements._replace(flows=flows))

    def noting(self, name: str) -> Callable[[Value], None]:
        """For what the DERMS fetches of the present step, which it may do later and on any thread."""
        return partial(self._note, self._told_step, name)

    def note(self, name: str, text: bytes) -> None:
        """Add to a text of the step that is under way."""
        with self._lock:
            self._texts.setdefault(name, []).append(text)

    def bid(self, take: Callable[[Any, Any], None], begins: Any, demand_w: Any) -> None:
        error = None
        try:
            take(begins, demand_w)
        except ValueError as refusal:
            error = str(refusal)
            raise
        finally:
            self.note("bids", orjson.dumps([plain_bid(begins, demand_w), error and printable(error)]) + b"\n")

    def report(self, position: int, power: complex) -> None:
        self.note("reports", orjson.dumps([position, power.real, power.imag]) + b"\n")

    def sent(self, time: float, sent: Sequence[Controls], arrived: Sequence[Controls]) -> None:
        named, refusals = self.commands.take(time, sent)
        self._arrived = arrived
        self.note("answered", b"%d" % len(sent))
        if refusals:
            self.note("refused", orjson.dumps(dict(sorted(refusals.items()))))
        if named is not None:
            with self._lock:
                self._notes["named"] = named

    def end_step(self, time: float, oldest_on_its_way: Callable[[], float]) -> None:
        """Once the DERs have responded."""
        assert self._log
        standing = self._inputs.standing()
        self.commands.arrive(time, self._arrived, standing["clipped"], standing.pop("expired"))
        self.commands.write(self._log, oldest_on_its_way)
        self._write({f"standing.{name}": values for name, values in standing.items()})

    def close(self) -> None:
        """However the run ended. A step in which the DERMS failed is kept."""
        if self._log:
            self.commands.write(self._log)
            self._write({})

    def _write(self, values: dict[str, Value]) -> None:
        assert self._log
        with self._lock:
            step, notes, self._open, self._notes = self._open, self._notes, None, {}
            notes |= {name: b"".join(pieces) for name, pieces in self._texts.items()}
            self._texts, self._step = {}, self._step + 1
        if step and self._observations:
            time, told, true = step
            values |= {"addressed": self.commands.addressed, "lookups": b"%d" % self._lookups.count}
            if (behind := self.commands.behind) is not None:
                values["behind"] = behind
            if (unsettled := self.commands.unsettled_since) < math.inf:
                values["unsettled_since"] = np.array([unsettled], float)
            encode = self._encoder.encode
            self._log.append_observation(time, lambda: encode(told, true.telemetry) | notes | values, self._rows)

    def _kept_flows(self, step: int, flows: Callable[[], Floats]) -> Floats:
        self._note(step, "flows", (rows := flows()).ravel())
        return rows

    def _note(self, step: int, name: str, value: Value) -> None:
        with self._lock:
            self._notes[late_name(name, self._step - step)] = value


def plain_bid(begins: Any, demand_w: Any) -> list[float] | None:
    """Its start and then its powers, or None if those are not numbers."""
    try:
        return np.append(float(begins), np.asarray(demand_w, float)).tolist()  # type: ignore[no-any-return]
    except (TypeError, ValueError, OverflowError):
        return None


def late_name(name: str, steps_later: int) -> str:
    """That of a value which belongs to an earlier step than the one that it is written with."""
    return f"{name}, {steps_later} late"
