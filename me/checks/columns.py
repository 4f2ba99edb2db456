"""One column of a run's table as a series over time, for a group or for the feeder head."""

from collections.abc import Collection

import numpy as np

from me.arrays import Floats
from me.record.run import Run
from me.record.tables import ALL_DERS


class Columns:
    """The reader of a run's series. It reads each once, and holds no whole table."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self._read: dict[tuple[str, str, tuple[int, ...]], tuple[Floats, Floats]] = {}

    def of(self, group: str | None, column: str) -> tuple[Floats, Floats]:
        """The times and the values of a group, or with None of the feeder head."""
        if group is None:
            return self._sum(self.run.unthinned("feeder_head"), column, range(len(self.run.site.feeder.head_phases)))
        return self._sum("groups", column, [self.run.site.labels("groups").index((group,))])

    def of_zones(self, group: str | None, column: str) -> Floats:
        """The sum over a group's zones, at the times of the `groups` table. It is 0 where no zones are logged."""
        if group is None or "zones" not in self.run.tables:
            return np.zeros(len(self.of(group, "p_w")[0]))
        zones = enumerate(self.run.site.zones.values())
        return self._sum("zones", column, [row for row, zone in zones if group in (ALL_DERS, *zone.groups)])[1]

    def _sum(self, table: str, column: str, rows: Collection[int]) -> tuple[Floats, Floats]:
        if (key := (table, column, tuple(rows))) not in self._read:
            blocks = [
                (times, values[:, list(rows)].sum(axis=1)) for times, values in self.run.matrices(table, [column])
            ]
            times, values = (np.concatenate([np.empty(0), *(block[part] for block in blocks)]) for part in range(2))
            self._read[key] = times, values
        return self._read[key]
