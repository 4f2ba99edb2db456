"""What every component is, and what it gets to work with."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from me.clock import Clock
from me.edm.interface import EDM
from me.errors import InputError
from me.fields import Column
from me.grid_operator.rules.rule import GridState, ServiceArea
from me.grid_operator.sensor import GOSensor
from me.inputs.input_interface import MCInputInterface
from me.phrases import iso, quote, suggest
from me.record.chart import Chart
from me.record.context import Context
from me.record.journal import Journal
from me.record.output_log import MCOutputLog
from me.record.run import Run
from me.record.site import SiteModel
from me.record.tables import TABLES, Table

_NAME = re.compile(r"[a-z][a-z0-9_]{0,59}")
# A table is an attribute of a Run, and a word of `me export`.
_TAKEN = {*TABLES, *vars(Run), "folder", "summary", "name", "status", "warnings", "checks", "legacy"}


class Component:
    """A feature that takes part in a run by these hooks, all of which are optional.

    The scenario's keys are its arguments, checked against their annotations. It also runs in the baseline run.
    """

    measures: Collection[str] = ("voltages", "feeder_head", "branches")  # what it needs of the back end, logged or not
    operations: Collection[str] = ()  # the kinds of Operation that it may ask of the back end

    def prepare(self, context: "ComponentContext") -> None:
        """Called once the feeder and the DERs are known, also by `me validate`. Open its tables here."""

    def before_step(self, time: float) -> None:
        """Called before the grid operator and the DERMS act."""

    def on_measurement(self, grid: GridState) -> None:
        """Called for each measurement. What was not measured is NaN."""

    def after_step(self, time: float) -> None:
        """Called once the step at `time` is solved, while the DERs still show the state in which they began it."""

    def finish(self, time: float) -> None:
        """Called after the last step, while its tables are still open."""

    def close(self) -> None:
        """Called once at the end, however the run ended."""

    def charts(self, run: Run) -> Sequence[Chart] | None:
        """What the report is to draw. With None, it draws each column of the component's tables."""
        return None


@dataclass
class Simulation:
    """The parts of a run that components act on."""

    site: SiteModel
    area: ServiceArea
    inputs: MCInputInterface
    sensor: GOSensor
    edm: EDM
    tables: list[str]  # that are logged
    log: MCOutputLog = field(init=False)  # once the run has its folder


class TableWriter:
    """A component's way to one of its tables."""

    def __init__(self, table: Table, rows: int, simulation: Simulation) -> None:
        self.layout, self._rows, self._simulation = table, rows, simulation
        self._time = -np.inf

    def write(self, time: float, /, **columns: ArrayLike) -> None:
        """Add the rows of one time: for each column one number, or one for each row. A column left out is empty."""
        clock, names = self._simulation.site.clock, self.layout.values
        for name in columns.keys() - names:
            raise ValueError(
                f"the table {self.layout.name} has no column {quote(name)}. {suggest(name, names)}".strip()
            )
        if not clock.start_time <= time <= clock.end_time or (clock.whole_seconds and time % 1):
            raise ValueError(f"{quote(time)} is not the time of a step")
        if time <= self._time:
            raise ValueError(f"the table {self.layout.name} already has the rows of {iso(self._time)}")
        values = np.empty((len(names), self._rows))
        for row, name in zip(values, names, strict=True):
            given = np.asarray(columns.get(name, np.nan))
            if given.shape not in ((), row.shape) or given.dtype.kind not in "biuf" or np.isinf(given).any():
                raise ValueError(f"{name} is {quote(columns[name])}, and not one real number or {self._rows} of them")
            row[:] = given
        self._time = time
        self._simulation.log.append(time, {self.layout.name: tuple(values)})


class ComponentContext(Context):
    """A component's view of the run."""

    clock: Clock

    def __init__(self, simulation: Simulation, journal: Journal, seed: int, stream: str, place: str) -> None:
        super().__init__(simulation.site.clock, journal, seed, stream, place)
        self.simulation, self.seed = simulation, seed
        self.ders: list[str] = list(simulation.site.ders)  # their ids, in the order of every array
        self.groups: list[str] = list(simulation.site.groups)
        self.tables: list[str] = []  # that this component has opened

    def der_values(self, name: str) -> np.ndarray:
        """A field of all DERs' state, or the `p_w` or `q_var` that they last drew. NaN where a DER lacks it."""
        return self.simulation.inputs.values(name)

    def table(self, name: str, columns: Sequence[Column], rows: Sequence[str] = ("all",)) -> TableWriter:
        """Open a table in the run folder. At each time that is written, it has a row for each of the names `rows`."""
        site, names = self.simulation.site, [getattr(each, "name", None) for each in columns]
        if not (names and all(isinstance(each, Column) for each in columns)):
            raise InputError(f"{self.place}: the columns of the table {quote(name)} are not a list of me.Column.")
        for each in (each for each in (name, *names) if not _NAME.fullmatch(str(each))):
            raise InputError(f"{self.place}: {quote(each)} cannot name a table or a column. Use a to z, 0 to 9 and _.")
        if name in _TAKEN or name in site.own_tables:
            raise InputError(f"{self.place}: the name {quote(name)} is taken. Give the table another.")
        if len({"time", "name", *names}) < len(names) + 2:
            raise InputError(f"{self.place}: each column of {name} needs a name of its own, other than time and name.")
        if isinstance(rows, str) or not 0 < len({str(row).lower() for row in rows}) == len(rows):
            raise InputError(f"{self.place}: the rows of {name} are not a list of different names.")
        site.own_tables[name] = Table(name, ("name",), tuple(columns))
        return self.open(site.own_tables[name], [(str(row),) for row in rows])

    def open(self, table: Table, rows: Sequence[tuple[str, ...]], interval_s: float | None = None) -> TableWriter:
        """As `table`, for one that the run folder's format declares."""
        site = self.simulation.site
        site.rows[table.name] = list(rows)
        site.intervals_s.update({table.name: interval_s} if interval_s else {})
        self.simulation.tables.append(table.name)
        self.tables.append(table.name)
        return TableWriter(table, len(rows), self.simulation)


@dataclass(frozen=True)
class Section:
    """A component that ships with ME, and the scenario's key that turns it on."""

    key: tuple[str, ...]
    settings: Any  # the key's type
    make: Callable[[Any, Context, Callable[..., str]], Component]  # from its value, and the place of a key below it
    title: str = ""  # of its charts in the report
    charts: Callable[[Run], list[Chart]] | None = None  # which gives none for a run that lacks its tables
    family: Any = None  # if the key is a list of parts, which `make` then gets
