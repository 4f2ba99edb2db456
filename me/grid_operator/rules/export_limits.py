"""A rule that gives each customer an export limit, and works it out anew each interval."""

import math
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from me.arrays import Floats
from me.errors import InputError
from me.files.settings import Locations, PositiveDuration
from me.grid_operator.board import Board
from me.grid_operator.rules.envelopes import Envelopes
from me.grid_operator.rules.exporters import Exporters
from me.grid_operator.rules.habits import Habits
from me.grid_operator.rules.headroom import Headroom
from me.grid_operator.rules.rule import GridState, Monitor, ServiceArea
from me.model.locations import require_group
from me.phrases import count, iso, quote
from me.services.meter_limit import ExportLimit
from me.services.service import Service, group_id

MOST_ENTRIES = 25_000_000  # of the linear model
_OF_MAX_LOADING = 0.98  # the rest is for the model's error, as margin_pu is
_SAMPLES = 10  # of an interval's measurements, beside the latest


@dataclass(kw_only=True)
class ExportLimits(Monitor):
    """One service of export limits, which hold the voltages and the loadings until they are next changed."""

    name: str = ""
    group: str | None = None  # left out, every customer
    interval: PositiveDuration = 300.0
    max_pu: Annotated[float, Field(gt=0, le=2)] = 1.05
    margin_pu: Annotated[float, Field(ge=0, le=0.1)] = 0.002
    at: Locations | None = None
    ignore: Locations = field(default_factory=list)
    max_loading: Annotated[float, Field(gt=0, le=10)] | None = None  # left out, that of the grid operator, or else 1
    elements: Locations | None = None
    load_step_w: Annotated[float, Field(ge=0, le=1e9)] = 10_000.0
    max_limit_w: Annotated[float, Field(ge=1)] | None = None

    def review_scenario(self, area: ServiceArea, place: str) -> None:
        site, self._place, self._journal = area.site, place, area.study.journal
        self._group = "" if self.group is None else require_group(self.group, site.groups, place)
        self._exporters = exporters = Exporters(area)
        buses = set(site.groups[self._group] if self._group else site.feeder.buses)
        self._limited = {each.name: n for n, each in enumerate(exporters.customers) if each.bus in buses}
        if not self._limited:
            raise InputError(
                f"{place}: no customer{f' of {quote(self._group)}' * bool(self._group)} has a DER that is rated to "
                "feed in. Give some customers PV or batteries, as in {type: pv, customers: 0.5}."
            )
        limited = np.isin(np.arange(len(exporters.rating_w)), list(self._limited.values()))
        self._most_w = np.minimum(exporters.rating_w, self.max_limit_w or math.inf) * limited

        nodes = np.flatnonzero(site.locator.live_nodes(self.at, self.ignore, place))
        if not len(nodes):
            raise InputError(f"{place}: `at` and `ignore` leave no node with voltage to look at. Widen them.")
        branches = np.flatnonzero(site.feeder.rated_branches(self.elements, place))
        if (len(nodes) + len(branches)) * len(limited) > MOST_ENTRIES:
            raise InputError(
                f"{place}: {len(nodes):,} nodes and {len(branches):,} phases of branches, by {len(limited):,} meters "
                f"that can export, are more than the {MOST_ENTRIES:,} entries that the linear model may have. Name "
                "fewer in `at` and `elements`, or give DERs to fewer customers."
            )
        max_pu, max_loading = self.max_pu - self.margin_pu, self.max_loading or site.max_loading or 1
        self._headroom = Headroom(area, exporters, nodes, max_pu, branches, max_loading * _OF_MAX_LOADING)
        self._envelopes = Envelopes(self._headroom.effects, exporters.rating_w, self._most_w)
        self._room, self._habits = self._headroom.modelled, Habits(self._headroom.idle, exporters.curtailable_w)
        self._least_room = np.full(len(self._room), np.nan)  # of the measurements since the limits were worked out
        self._in_force_w = self._most_w
        self._unread: GridState | None = None
        self._start = self._due = self._sample_due = site.clock.start_time
        self._has_steps_between = max(self.interval, site.clock.measurement_interval_s) > site.clock.timestep_s
        self._service: Service | None = None
        self._step_before, self._has_warned = -math.inf, False

    @property
    def groups(self) -> list[str]:
        return [""] if self.group is None else []

    def sense(self, grid: GridState, commanded_w: dict[str, float]) -> None:
        self._unread, measured = grid, grid.measurement
        self._habits.note(grid.time, self._exporters.read(grid.customer_loads(), measured.ders, measured.der_buses))
        if grid.time >= self._sample_due:
            self._sample_due = grid.time + self.interval / _SAMPLES
            self._read()

    def step(self, time: float, board: Board) -> None:
        if time >= self._due:
            intervals = math.floor(round((time - self._start) / self.interval, 6))
            self._due = round(self._start + (intervals + 1) * self.interval, 6)
            limits_w = self._limits_w(time).tolist()
            request = ExportLimit(limits_w={name: limits_w[column] for name, column in self._limited.items()})
            self._post(request, time, board)
        self._step_before = time

    def _read(self) -> None:
        if self._unread:
            measured, self._unread = self._unread.measurement, None
            room = self._headroom.room(measured.voltages_v, measured.branch_powers, self._habits.latest.export_w)
            self._least_room = np.fmin(self._least_room, room)

    def _limits_w(self, time: float) -> Floats:
        """A row that was not measured keeps the room that it had, which at first is the model's."""
        self._read()
        self._room = np.where(np.isnan(self._least_room), self._room, self._least_room)
        self._least_room = np.full(len(self._room), np.nan)
        outlook = self._habits.outlook(self._in_force_w, self.load_step_w, self._has_steps_between)
        limits_w, full = self._envelopes.limits(self._room, outlook)
        self._in_force_w = limits_w
        shut_out = (limits_w == 0) & (self._most_w > 0)
        would_export = outlook.generation_w > np.maximum(0.99 * outlook.load_w, 0)
        if full and not self._has_warned and (shut_out & would_export).any():
            self._has_warned, whom = True, count(int(shut_out.sum()), "customer")
            self._journal.warn(
                f"{self._place}: the export limit is 0 W for {whom}, first at {iso(time)}. "
                f"Even so, {self._headroom.describe(*full)}. Check max_pu, max_loading and load_step_w, and the DERs "
                "that get no limit."
            )
        return limits_w

    def _post(self, request: ExportLimit, time: float, board: Board) -> None:
        if self._service is None:
            names = board.new_tag(), self.name or "export_limits", request.service_type, group_id(self._group)
            self._service = Service(*names, request, time, origin="rule")
            board.post(self._service)
        elif request != self._service.request:
            self._service = replace(self._service, request=request)
            board.amend(self._service.tag, self._service, self._step_before)
