"""The grid operator's decisions: which services to post, and when."""

import bisect
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from me.arrays import Floats
from me.files.parts import Part
from me.grid_operator.automatic import monitor_of
from me.grid_operator.board import Board
from me.grid_operator.rules.rule import GridState, Monitor, Rule, ServiceArea
from me.model.locations import group_name
from me.record.journal import Journal
from me.services.power_change import Signal
from me.services.service import Service, group_id


class GOSensor:
    """The grid operator. It follows its schedule, each entry at the first step not before its time, and runs rules."""

    def __init__(
        self,
        schedule: Sequence[Service],
        rules: Sequence[Part[Rule | Monitor]],
        area: ServiceArea,
        journal: Journal,
        posts: bool,
    ) -> None:
        self.board = Board((service.tag for service in schedule), journal)
        self._scheduled, self._posts = schedule, posts
        self._waiting = sorted(schedule, key=lambda service: service.start_time)
        amendments = ((service.tag, each) for service in schedule for each in service.amendments)
        self._amendments = deque(sorted(amendments, key=lambda pair: pair[1].time))
        self._step_before = -np.inf
        self._signals: dict[str, Callable[[float], float]] = {}  # by tag
        self._monitors = [monitor_of(rule) for rule in rules if posts]
        self.has_rules = bool(rules)
        self._rows = {name: row for row, name in enumerate(area.site.groups)}

    @property
    def named_groups(self) -> list[str]:
        """Those that the schedule and the rules name, which the topology may lack."""
        of_rules = [group for monitor in self._monitors for group in monitor.groups]
        return [service.group for service in self._scheduled] + of_rules

    def add_signal(
        self, name: str, group: str, power_w: Callable[[float], float], begins: float, duration_s: float = 0
    ) -> None:
        """Schedule a service whose change of power is asked of `power_w` at every step."""
        tag, group = self.board.new_tag(), group_id(group_name(group))
        service = Service(tag, name, Signal.service_type, group, Signal(), begins, 0, duration_s, origin="signal")
        bisect.insort(self._waiting, service, key=lambda each: each.start_time)
        self._signals[tag] = power_w

    def sense(self, grid: GridState, commanded_w: Floats) -> None:
        """`commanded_w` is the change that commands are making in each group, by its DERs' own reports."""
        by_group = dict(zip(self._rows, commanded_w.tolist(), strict=False))
        for monitor in self._monitors:
            monitor.sense(grid, by_group)

    def step(self, time: float) -> None:
        if not self._posts:
            return
        while self._waiting and self._waiting[0].start_time <= time:
            self.board.post(self._waiting.pop(0))
        while self._amendments and self._amendments[0][1].time <= time:
            tag, amendment = self._amendments.popleft()
            self.board.amend(tag, amendment.form, self._step_before)
        self._step_before = time
        for monitor in self._monitors:
            monitor.step(time, self.board)
        self.board.expire(time)
        for tag, power_w in self._signals.items():
            if tag in self.board.current:
                self.board.set_signal(tag, power_w(time))

    def requested_w(self, time: float) -> Floats:
        """The change that each row of the `groups` table is asked for. Services to one group add up."""
        requested = np.zeros(len(self._rows) + 1)
        for service in self.board.current.values():
            if service.group in self._rows:
                requested[self._rows[service.group]] += service.requested_w(time)
        requested[-1] = np.nan  # nothing is asked of all DERs as such
        return requested
