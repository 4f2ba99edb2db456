"""The `extremes` table, by which a check on a limit sees the measurements that the log leaves out."""

from collections.abc import Mapping, Sequence

import numpy as np

from me.components.component import Component, ComponentContext
from me.grid_operator.rules.rule import GridState
from me.record.tables import TABLES


class Extremes(Component):
    """The recorder of the lowest and the highest value in each selection of nodes or conductors."""

    def __init__(self, watched: Mapping[tuple[str, str], Sequence[int]]) -> None:
        self._watched = {labels: np.array(rows, dtype=np.intp) for labels, rows in watched.items()}

    def prepare(self, context: ComponentContext) -> None:
        self._table = context.open(TABLES["extremes"], list(self._watched))

    def on_measurement(self, grid: GridState) -> None:
        found = np.full((4, len(self._watched)), np.nan)
        for column, ((table, _), rows) in zip(found.T, self._watched.items(), strict=True):
            values = (grid.voltage_pu if table == "voltages" else grid.branch_loading)[rows]
            if not np.isnan(values).all():
                lowest, highest = np.nanargmin(values), np.nanargmax(values)
                column[:] = values[lowest], rows[lowest], values[highest], rows[highest]
        self._table.write(grid.time, **dict(zip(self._table.layout.values, found, strict=True)))
