"""`derms: {type: pem}`: the devices at one end of a line, and a coordinator at the other."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, HttpUrl

from me.clock import Clock
from me.controllers.pem import terms
from me.controllers.pem.chain import TICKS
from me.controllers.pem.line import Direct, Line, across
from me.controllers.pem.record import Record
from me.derms.connection import Connection, Harness
from me.derms.interface import DERMSFailure
from me.derms.links import link
from me.derms.program import Command
from me.derms.views import Observation
from me.errors import InputError
from me.files.settings import PositiveDuration
from me.inputs.dispatch import Commands
from me.inputs.fleets.batteries import Batteries
from me.inputs.fleets.packet_devices import PacketDevices, Timing
from me.inputs.fleets.packetized import PacketFleet
from me.inputs.fleets.water_heaters import WaterHeaters
from me.inputs.identification import DERIdentificationManager
from me.model.locations import group_name
from me.phrases import iso, number, quote, suggest
from me.randomness import random_stream
from me.record.site import SiteModel

_AFTERMATH_S = 60  # for which a run goes on without its coordinator, to show the devices on their own control

_Inside = Annotated[float, Field(gt=0, lt=1)]


@dataclass
class PEM(Connection):
    carries = ("measurements", "telemetry", "commands")  # the fleet's power, the devices' messages, and the answers

    group: str | None = None
    packet: PositiveDuration = 300.0
    mean_time_to_request: PositiveDuration = 300.0
    patience: PositiveDuration = 10.0
    battery_band: tuple[_Inside, _Inside, _Inside] = (0.55, 0.75, 0.95)
    baseline_w: Annotated[float, Field(ge=-1e12, le=1e12)] | None = None
    power: Literal["measured", "rebuilt"] = "measured"
    estimate_from: Annotated[float, Field(ge=0, le=1)] | None = None
    transport: Literal["arrays", "http"] = "arrays"
    command: Command | None = None
    url: HttpUrl | None = None
    timeout: PositiveDuration = 30.0

    def __post_init__(self) -> None:
        self._line: Line = Direct()
        self._lost: tuple[float, DERMSFailure] | None = None

    def prepare(self, clock: Clock, scenario_folder: Path, place: str) -> None:
        over_http, least_steps = self.transport == "http", 1 if self.estimate_from is None else TICKS
        low, set_point, high = self.battery_band
        errors = {
            "battery_band does not rise. Write [bottom, set point, top].": not low < set_point < high,
            f"a packet of {number(self.packet)} s is under {number(least_steps * clock.timestep_s)} s, the least at "
            "this timestep. Lengthen it, or shorten the step.": self.packet < least_steps * clock.timestep_s,
            "`command` and `url` name a coordinator that speaks HTTP. Set transport: http.": not over_http
            and (self.command or self.url),
            "`command` starts a coordinator, and `url` names one that runs. Remove one.": self.command and self.url,
            "over HTTP the devices keep real time. Set simulation.pace: realtime.": over_http and not clock.pace,
            "over HTTP an answer takes effect in the next step. Make patience two steps or more.": over_http
            and self.patience < 2 * clock.timestep_s,
        }
        if found := [f"{place}: {problem}" for problem, holds in errors.items() if holds]:
            raise InputError(*found)
        if over_http:
            from me.controllers.pem.real_time import RealTime

            url = str(self.url) if self.url else None
            self._line = RealTime(self.command, url, self.patience, self.timeout, clock, scenario_folder, place)

    def review(self, site: SiteModel, identification: DERIdentificationManager, place: str) -> None:
        buses = np.array([der_em.bus for der_em in identification.der_ems], dtype=str)
        group = self.group and group_name(self.group)
        if group is not None and group not in site.groups:
            raise InputError(
                f"{place}: the topology has no group {quote(group)}. {suggest(group, site.groups, 'Add it.')}"
            )
        among = np.isin(buses, site.groups[group]) if group else np.ones(len(buses), dtype=bool)
        self._site, self._fleet = site, PacketFleet(identification, among, self.battery_band)
        fleet = self._fleet
        if not len(fleet.positions):
            raise InputError(
                f"{place}: {group or 'the scenario'} has no water heater or battery to coordinate. Add some."
            )
        step_wh = fleet.rated_w[fleet.is_battery] * site.clock.timestep_s / 3600 / fleet.nameplate("efficiency")
        needed = (fleet.nameplate("reserve") + step_wh / fleet.nameplate("capacity_wh")).max(initial=0)
        if needed > self.battery_band[0]:
            raise InputError(f"{place}: a battery could go under its reserve. Begin battery_band above {needed:.4g}.")
        own_buses = set(buses[fleet.positions].tolist())
        self._serves = {name: own_buses <= set(members) for name, members in site.groups.items()}

    def open(self, harness: Harness) -> None:
        fleet, clock = self._fleet, self._site.clock
        self._harness, self._step, self._ignored = harness, 0, set[str]()
        self._up, self._down = (harness.network.open(path, fleet.positions) for path in ("telemetry", "commands"))
        self._meter = harness.network.open(
            "measurements", np.array([len(self._site.feeder.nodes)])
        )  # at the feeder head
        timing = Timing(clock.timestep_s, self.packet, self.mean_time_to_request, self.patience)
        rng = random_stream(harness.network.seed, "packets")
        self._devices = PacketDevices(fleet.rated_w, fleet.set_level, fleet.is_battery, timing, rng)
        self._record = Record(fleet, self._devices, clock, harness.journal)
        self._line.start(self._terms(self._devices.take_over(clock.start_time, fleet.heating())), harness)

    def exchange(self, observation: Observation) -> list[Commands]:
        fleet, devices, time, step = self._fleet, self._devices, observation.time, self._step
        self._step += 1
        if self._lost:
            if time >= self._lost[0] + _AFTERMATH_S:
                self.finish(observation)
            return []
        levels, drawn_w = fleet.levels(), float(observation.arrays.p_w[fleet.positions].sum()) if step else None
        sent = devices.step(time, levels, observation.arrays.online[fleet.positions])
        status = terms.Status(time=time, change_w=self._asked_w(observation), p_w=self._measured_w(step, drawn_w))
        try:
            view, answers = self._line.exchange(status, across(self._up, step, time, sent))
        except DERMSFailure as failure:
            self._lost = time, failure
            self._harness.journal.event("fallback", "pem", f"The coordinator {failure} The devices fall back.")
            return [fleet.commands(np.full(len(levels), np.nan))]
        answers = across(self._down, step, time, answers)
        granted = answers["device"][devices.hear(answers)]
        self._line.switched(time - devices.asked_at[granted])
        self._record.step(levels, drawn_w, view, sent, granted)
        return [fleet.commands(devices.p_w)]

    def finish(self, observation: Observation) -> None:
        if self._lost:
            time, failure = self._lost
            raise DERMSFailure(f"had been gone since {iso(time)}, with the devices on their own control: it {failure}")
        self._line.finish()
        self._record.finish()

    def close(self) -> None:
        self._line.close()

    def _terms(self, packets: list[tuple[int, float, float]]) -> terms.Terms:
        fleet, clock = self._fleet, self._site.clock
        heaters = batteries = None
        if fleet.heaters:
            means = {key: fleet.mean_setting(WaterHeaters, key) for key in terms.Heaters.model_fields if key != "count"}
            heaters = terms.Heaters(count=fleet.heaters, **means)
        if count := len(fleet.positions) - fleet.heaters:
            means = {key: fleet.mean_setting(Batteries, key) for key in ("capacity_wh", "efficiency")}
            rated_w = float(fleet.rated_w[fleet.is_battery].mean())
            batteries = terms.Batteries(count=count, rated_w=rated_w, band=self.battery_band, **means)
        return terms.Terms(
            time=clock.start_time,
            timestep_s=clock.timestep_s,
            packet_s=self.packet,
            mean_time_to_request_s=self.mean_time_to_request,
            heaters=heaters,
            batteries=batteries,
            packets=packets,
            baseline_w=self.baseline_w,
            power=self.power,
            estimate_from=self.estimate_from,
        )

    def _measured_w(self, step: int, drawn_w: float | None) -> float | None:
        """The newest measurement that arrives in this step."""
        rows = np.array([] if drawn_w is None or math.isnan(drawn_w) else [drawn_w])
        offered = link.Messages(np.zeros(len(rows), np.intp), np.full(len(rows), self._site.clock.time(step)), rows)
        arrived = [each.values[-1] for each in link.through(self._meter, step, [offered]) if len(each.values)]
        return float(arrived[-1]) if arrived else None

    def _asked_w(self, observation: Observation) -> float:
        """A request cannot be aimed at some of the devices, so only a group that has them all is served."""
        asked_w = 0.0
        for service in observation.services:
            if (elapsed_s := observation.time - service.begins) < 0 or not service.power_w:
                continue
            if self._serves.get(service.group):
                reached_w = service.ramp_w_per_s * elapsed_s if service.ramp_w_per_s else math.inf
                asked_w += math.copysign(min(abs(service.power_w), reached_w), service.power_w)
            elif service.group not in self._ignored:
                self._ignored.add(service.group)
                cause = f"{service.group} does not hold all of the coordinator's devices"
                self._harness.journal.event("ignored", service.name, f"{cause}, so it is not served. Set derms.group.")
        return asked_w
