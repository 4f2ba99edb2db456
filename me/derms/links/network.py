"""All the links of a run, between the truth and what the DERMS sees and does."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from me.arrays import Flags, Floats, Indices
from me.derms.links.channels import Ends, PlannedLink, noise_refused, plan_link
from me.derms.links.link import Link
from me.derms.links.measured_paths import CustomersPath, ElementsPath, MeasurementsPath, TelemetryPath
from me.derms.links.paths import CommandsPath, OwnPath, PricesPath, ServicesPath
from me.derms.links.settings import PATHS, LinkSettings
from me.derms.snapshot import Snapshot
from me.errors import InputError
from me.files.yaml_file import Document
from me.findings import Findings
from me.grid_operator.output_interface import GOOutputInterface
from me.inputs.controls import Controls
from me.record.journal import Journal


@dataclass(frozen=True)
class NetworkPlan:
    """The scenario's links, each with the channels that it acts on."""

    links: Sequence[PlannedLink]
    ends: Ends
    seed: int


def plan_network(
    links: Sequence[LinkSettings], paths: Sequence[str], ends: Ends, seed: int, document: Document, findings: Findings
) -> NetworkPlan:
    """`paths` are those whose messages ME carries for this DERMS."""
    planned = []
    if links and not paths:
        cause = "no link can act on a DERMS that works through files"
        findings.error(f"{document.place(('links',))}: {cause}. Remove the links, or let it speak HTTP or a protocol.")
    for position, settings in enumerate(links if paths else ()):
        place = document.place(("links", position))
        with findings.collect():
            if settings.path in PATHS and settings.path not in paths:
                cause = f"none of the DERMS's protocols carries {settings.path}, so this link would test nothing"
                raise InputError(f"{place}: {cause}. Remove it, or add a protocol that does.")
            planned.append(plan_link(settings, links[:position], ends, place))
    return NetworkPlan(planned, ends, seed)


class Network:
    """The links of a run, on their paths. A path with no link costs nothing."""

    def __init__(self, plan: NetworkPlan, output: GOOutputInterface, journal: Journal) -> None:
        self._plan, self._output, self._journal = plan, output, journal
        site = plan.ends.site
        self._clock, self._step = site.clock, 0
        self._links: dict[int, Link] = {}  # by position in the scenario
        self._own: dict[str, OwnPath] = {}
        self._bypassed = False
        self.on_fetch: Callable[[bytes], None] = lambda xml: None
        opened = ([] if plan.ends.is_own(path) else self._open(path) for path in PATHS)
        services, measurements, telemetry, commands, prices, customers, elements = opened
        sizes = len(site.feeder.nodes), len(site.feeder.head_phases)
        self._services = ServicesPath(services, plan.ends.served_groups, output) if services else None
        self._measurements = MeasurementsPath(measurements, *sizes) if measurements else None
        self._telemetry = TelemetryPath(telemetry) if telemetry else None
        self._commands = CommandsPath(commands, len(site.ders)) if commands else None
        self._failing = [link for link in commands if link.has_outages]
        self._prices = PricesPath(prices) if prices else None
        self._customers = CustomersPath(customers) if customers else None
        self._elements = ElementsPath(elements, len(site.feeder.elements)) if elements else None

    def to_derms(self, time: float, snapshot: Snapshot) -> Snapshot:
        if self._services:
            snapshot = snapshot._replace(
                services=self._services.carry(self._step, time, snapshot.services),
                service_times=dict(zip(self._services.groups, self._services.receiver.stamps.tolist(), strict=True)),
            )
        if self._measurements:
            snapshot = snapshot._replace(readings=self._measurements.carry(self._step, snapshot.readings))
        if self._telemetry:
            snapshot = snapshot._replace(telemetry=self._telemetry.carry(self._step, time, snapshot.telemetry))
        if self._prices:
            snapshot = snapshot._replace(prices=self._prices.carry(self._step, time, snapshot.prices))
        if self._customers:
            snapshot = snapshot._replace(customers=self._customers.carry(self._step, time, snapshot.customers))
        if self._elements:
            snapshot = snapshot._replace(elements=self._elements.carry(self._step, snapshot.elements))
        return snapshot

    def from_derms(self, time: float, sent: Sequence[Controls]) -> Sequence[Controls]:
        """This ends the step."""
        arrived = self._commands.carry(self._step, time, sent) if self._commands else sent
        if sent and self._bypassed:
            self._journal.warn("The links on `commands` carry the answers to packetized devices, and no other command.")
        for path in self._own.values():
            path.end_step()
        self._step += 1
        return arrived

    def cut_off(self, time: float) -> Flags | None:
        """The DERs whose commands would meet an outage. None if no link of theirs has any."""
        down = [link.in_outage(time) for link in self._failing]
        return np.any(down, axis=0) if down else None

    def oldest_command(self) -> float:
        """When the oldest that is still on its way was sent."""
        held = self._commands.held() if self._commands else ()
        return min((float(each.stamps.min(initial=np.inf)) for each in held), default=np.inf)

    def posted_xml(self) -> bytes:
        """As far as the DERMS knows."""
        self.on_fetch(xml := self._output.xml_of(self._services.known()) if self._services else self._output.xml)
        return xml

    def own_path(self, name: str, ders: ArrayLike | None) -> OwnPath:
        if name.lower() not in self._plan.ends.own_paths:
            raise ValueError(f"{name!r} is not among the class's `links`")
        if name.lower() in self._own:
            raise ValueError(f"the link {name!r} is already open")
        everyone = np.arange(len(self._plan.ends.site.ders))
        positions = everyone if ders is None else everyone[np.asarray(ders)]
        path = OwnPath(self._open(name.lower(), positions), len(positions), self._clock, self._step)
        return self._own.setdefault(name.lower(), path)

    def open_for_packets(self, ders: Indices) -> tuple[list[Link], list[Link], list[Link]]:
        """Give three paths over to a packetized fleet: for its messages, for their answers, and for its power."""
        for each in (
            each for each in self._plan.links if each.settings.path == "telemetry" and each.settings.noise_keys
        ):
            raise noise_refused(each.settings, each.place, "here telemetry carries only requests for packets")
        self._bypassed = self._commands is not None
        self._telemetry = self._commands = self._measurements = None
        head = np.array([len(self._plan.ends.site.feeder.nodes)])  # the channel of its first phase
        return self._open("telemetry", ders), self._open("commands", ders), self._open("measurements", head)

    def take_counts(self) -> Sequence[Floats]:
        """The columns of the links table. A link that the DERMS has not opened has carried nothing."""
        rows = [
            self._links[position].take_counts() if position in self._links else Link.NO_TRAFFIC
            for position in range(len(self._plan.links))
        ]
        return tuple(np.array(rows, dtype=float).T)

    def finish(self) -> None:
        for position, planned in enumerate(self._plan.links):
            if planned.settings.share and not (position in self._links and self._links[position].was_used):
                self._journal.warn(f"links.{position} ({planned.settings.path}) had no message, so it tested nothing.")

    def _open(self, path: str, channels: np.ndarray | slice = slice(None)) -> list[Link]:
        opened = {
            position: planned.open(planned.chosen[channels], self._clock, self._plan.seed)
            for position, planned in enumerate(self._plan.links)
            if planned.settings.path == path
        }
        self._links |= opened
        return list(opened.values())
