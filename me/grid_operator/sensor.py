"""The grid operator's decisions: which services to post, and when."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from me.arrays import Complexes, Floats
from me.clock import Clock
from me.components.frequency.agc import AGC, FrequencyPlan, FrequencySettings
from me.components.market.prices import Market, MarketForecast, MarketSettings
from me.edm.interface import Measurement
from me.errors import InputError
from me.files.parts import Part
from me.files.settings import InputPath, RelativePath, Settings
from me.findings import Findings
from me.grid_operator.automatic import RuleMonitor
from me.grid_operator.board import Board, group_id
from me.grid_operator.rules.rule import GridState, Rule, ServiceArea
from me.grid_operator.signal import Signal, SignalSettings
from me.model.locations import Groups, group_name
from me.phrases import count, iso, quote, some
from me.record.journal import Journal
from me.services.service import GOPostedService


class GridOperatorSettings(Settings):
    schedule: InputPath | None = None
    signals: list[SignalSettings] = Field(default_factory=list)
    rules: list[Any] = Field(default_factory=list)  # each rule checks its own keys
    frequency: FrequencySettings | None = None
    output: RelativePath | None = None
    market: MarketSettings | None = None


@dataclass(frozen=True)
class Orders:
    """What the scenario gives the grid operator to do."""

    schedule: Sequence[GOPostedService]
    signals: Sequence[Signal]
    rules: Sequence[Part[Rule]]
    frequency: FrequencyPlan | None = None
    outlook: MarketForecast | None = None


class GOSensor:
    """Posts each service of the schedule at the first step that is not before its start_time, and runs the rules."""

    def __init__(self, orders: Orders, area: ServiceArea, journal: Journal) -> None:
        self._area = area
        self.board = Board((service.tag for service in orders.schedule), journal)
        self._signals = {self.board.new_tag(): signal for signal in orders.signals}
        services = [*orders.schedule, *(_service_of(tag, signal) for tag, signal in self._signals.items())]
        self.agc = AGC(orders.frequency) if orders.frequency else None
        self.agc_group = self._agc_tag = ""
        if self.agc and self.agc.settings.fleet:
            self.agc_group, self._agc_tag = group_name(self.agc.settings.fleet.group), self.board.new_tag()
            start_time, group = area.site.clock.start_time, group_id(self.agc_group)
            services.append(GOPostedService(self._agc_tag, "AGC", "Regulation", group, start_time, origin="signal"))
        self._waiting = deque(sorted(services, key=lambda service: service.start_time))
        self._monitors = [RuleMonitor(rule, self.board) for rule in orders.rules]
        self.market = Market(orders.outlook, journal) if orders.outlook else None
        self.has_rules = bool(orders.rules)
        self._unseen: GridState | None = None
        self._rows = {name: row for row, name in enumerate(area.site.groups)}

    def sense(self, measurement: Measurement, group_powers: Complexes, commanded_w: Floats) -> None:
        """`commanded_w` is the change that commands are making in each group, by its DERs' own reports."""
        self._unseen = GridState(self._area, measurement, group_powers)
        self._commanded_w = dict(zip(self._rows, commanded_w.tolist(), strict=False))

    def step(self, time: float) -> None:
        if self.market:
            self.market.step(time)
        while self._waiting and self._waiting[0].start_time <= time:
            self.board.post(self._waiting.popleft())
        if self._unseen:
            for monitor in self._monitors:
                monitor.review(time, self._unseen, self._commanded_w)
            self._unseen = None
        self.board.expire(time)
        for tag, signal in self._signals.items():
            if tag in self.board.current:
                self.board.set_power(tag, signal.at(time))
        if self.agc:
            self.agc.step()
            if self._agc_tag:
                self.board.set_power(self._agc_tag, self.agc.fleet_request_w)

    def requested_w(self, time: float) -> Floats:
        """The change that each row of the `groups` table is asked for. Services to one group add up."""
        requested = np.zeros(len(self._rows) + 1)
        for service in self.board.current.values():
            if service.group in self._rows:
                requested[self._rows[service.group]] += service.requested_w(time)
        requested[-1] = np.nan  # nothing is asked of all DERs as such
        return requested


def _service_of(tag: str, signal: Signal) -> GOPostedService:
    begins, ends = signal.times[[0, -1]].tolist()
    group = group_id(group_name(signal.settings.group))
    return GOPostedService(
        tag, signal.settings.name, "Regulation", group, begins, 0, round(ends - begins, 6), origin="signal"
    )


def refuse_absent_phases(schedule: list[GOPostedService], file: str, head_phases: Sequence[str]) -> None:
    for service in schedule:
        if service.band and service.band.phase not in (None, *head_phases):
            cause = f"{service.tag} is for phase {service.band.phase}, which the feeder head lacks"
            raise InputError(f"{file}: {cause}. Choose from {', '.join(head_phases)}.")


def review_schedule(
    schedule: list[GOPostedService], file: str, groups: Groups | None, clock: Clock | None, findings: Findings
) -> None:
    """Warn of services that will be posted to no one, late, or never."""
    for service in schedule:
        if groups is not None and service.group not in groups and not service.band:
            lacks = "the topology lacks" if groups else "no model.topology defines"
            findings.warn(
                f"{file}: {service.tag} is for {quote(service.group)}, which {lacks}. It is posted all the same."
            )
    if clock is None:
        return
    run = f"the run, {iso(clock.start_time)} to {iso(clock.last_time)}"
    early = [f"{each.tag} at {iso(each.start_time)}" for each in schedule if each.start_time < clock.start_time]
    late = [f"{each.tag} at {iso(each.start_time)}" for each in schedule if each.start_time > clock.last_time]
    if early:
        findings.warn(
            f"{file} has {count(len(early), 'service')} due before {run}, and posted at its first step: {some(early)}."
        )
    if late:
        findings.warn(f"{file} has {count(len(late), 'service')} due after {run}, and never posted: {some(late)}.")
