"""The `commands` table, read back as commands."""

import bisect
import math
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from me.deferred import pc
from me.derms.recording.sent import controls_of
from me.devices.curves import Curve
from me.record.folder import table_folder
from me.record.run import Run, damage_to


class Command(NamedTuple):
    """What one DER was sent, and what became of it."""

    der: str
    controls: list[dict[str, Any]]  # in turn; none gives the DER back to its own control
    status: str
    reason: str = ""  # for a refusal
    time: float = math.nan


class CommandTable:
    """The table has only changes, so a DER's rows of one time stand until its next."""

    def __init__(self, run: Run) -> None:
        self._run = run
        run.blocks("commands")  # which finds a missing part
        self._paths = sorted(table_folder(run.folder, "commands").glob("[0-9]*.parquet"))

    @cached_property
    def curves(self) -> dict[int, Curve]:
        rows = self._run.curves.groupby("curve")
        return {int(number): tuple(zip(own.x.tolist(), own.y.tolist(), strict=True)) for number, own in rows}

    def latest(self, time: float, ders: Collection[str], refused: bool | None = None) -> list[Command]:
        """The newest command of each DER up to a time, in the order of `ders`. `refused` takes only those, or none."""
        wanted, found = set(ders), dict[str, Command]()
        for number in self._parts_back_from(time):
            if not wanted:
                break
            rows = self._read(number)
            keep = pc.and_(pc.less_equal(rows["time"], time), pc.is_in(rows["der"], pa.array(list(wanted))))
            if refused is not None:
                keep = pc.and_(keep, pc.equal(pc.is_in(rows["status"], pa.array(["refused"])), refused))
            frame = rows.filter(keep).to_pandas()
            frame = frame[frame.time == frame.groupby("der", observed=True).time.transform("max")]
            found |= self._commands(frame.itertuples(index=False))
            wanted -= found.keys()
        return [found[der] for der in ders if der in found]

    def first_sent(self, commands: Iterable[Command]) -> dict[str, float]:
        """For each DER, since when it has been sent this very command, whatever became of it."""
        wanted = {each.der: each for each in commands}
        since = {der: each.time for der, each in wanted.items()}
        until = max(since.values(), default=-math.inf)
        for number in self._parts_back_from(until):
            if not wanted:
                break
            rows = self._read(number)
            frame = rows.filter(pc.is_in(rows["der"], pa.array(list(wanted)))).to_pandas()
            for der, own in frame.groupby("der", observed=True):
                earlier = own[own.time < since[der]][::-1].itertuples(index=False)
                for time, together in groupby(earlier, lambda row: row.time):
                    if self._commands(reversed(list(together)))[der].controls != wanted[der].controls:
                        del wanted[der]
                        break
                    since[der] = float(time)
        return since

    def blocks_from(self, time: float) -> Iterator[pa.Table]:
        """The parts of the table that may have rows of this time or later."""
        first = bisect.bisect_left(range(len(self._paths)), time, key=self._first_time)
        return map(self._read, range(max(first - 1, 0), len(self._paths)))

    def by_step(self) -> Iterator[tuple[float, Any]]:
        """The rows that were not refused, a time at a time, as arrays: the DER's position, the field and the value."""
        ids = pa.array(list(self._run.site.ders), pa.string())
        for block in self._run.blocks("commands"):
            block = block.filter(pc.not_equal(block["status"], "refused"))
            times, ders = block["time"].to_numpy(), pc.index_in(block["der"], ids).to_numpy()
            fields, values = block["field"].combine_chunks().dictionary_encode(), block["value"].to_numpy()
            names, codes = fields.dictionary.to_pylist(), fields.indices.to_numpy()
            firsts = np.flatnonzero(np.diff(times, prepend=-np.inf)).tolist()
            for own in map(slice, firsts, [*firsts[1:], len(times)]):
                rows = {names[code]: codes[own] == code for code in np.unique(codes[own]).tolist()}
                yield float(times[own.start]), {n: (ders[own][each], values[own][each]) for n, each in rows.items()}

    def _commands(self, table_rows: Iterable[Any]) -> dict[str, Command]:
        """Where a DER has a refused command and another in one step, the other is the one that counts."""
        rows: dict[str, tuple[float, str, dict[str, float]]] = {}
        for time, der, field, value, status in table_rows:
            if der not in rows or rows[der][1] != status:
                rows[der] = time, status, {}
            if status == "refused" or not math.isnan(value):
                rows[der][2][field] = value
        return {
            der: Command(der, self._controls(fields, status), status, time=float(time))
            for der, (time, status, fields) in rows.items()
        }

    def _controls(self, fields: dict[str, float], status: str) -> list[dict[str, Any]]:
        if status == "refused":  # its keys may be anything
            return [{name: None if math.isnan(value) else value for name, value in fields.items() if name}]
        return controls_of(fields, self.curves)

    def _parts_back_from(self, time: float) -> Iterator[int]:
        return reversed(range(bisect.bisect_right(range(len(self._paths)), time, key=self._first_time)))

    def _first_time(self, number: int) -> float:
        with damage_to(self._paths[number]), pq.ParquetFile(self._paths[number]) as file:
            first = next(file.iter_batches(1, columns=["time"]), None)
        return float(first["time"][0].as_py()) if first else math.inf

    def _read(self, number: int) -> pa.Table:
        labels = ["der", "field", "status"]
        with damage_to(self._paths[number]), pq.ParquetFile(self._paths[number], read_dictionary=labels) as file:
            return file.read(use_threads=False)
