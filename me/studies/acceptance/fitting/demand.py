"""What a scenario asks of its groups, and the same services for other groups at another size."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from lxml import etree

from me.arrays import Floats
from me.clock import UNIX_TIME_ABOVE, Clock
from me.core.configuration import Scenario, read_scenario
from me.findings import Findings
from me.grid_operator.plan import OperatorPlan, read_plan
from me.model.locations import group_name
from me.services.power_change import PowerChange
from me.services.service import Service, group_id

KINDS = "export_limit", "import_limit", "generation_limit", "flow_limit", "disconnect", "volt_var", "reactive_change"

_POWERS = ("power_w", "ramp_w_per_s")
_MOMENTS = ("start_time", "interval_start")


class Unservable(Exception):
    """The study cannot serve the scenario. The message is the reason, for the user."""


class Cast(NamedTuple):
    """The study's group that plays a role, and the factor on the role's requests. A negative one reverses them."""

    group: str
    factor: float


@dataclass
class Demand:
    """A scenario as it ships. Its groups are called roles here, since a study's groups play them."""

    scenario: Scenario
    clock: Clock
    peaks_w: dict[str, Floats]  # for each role, the most that it is asked, each way
    smallest_w: dict[str, float]  # the size of its smallest service or signal
    hours: float  # for which anything is asked

    @property
    def keys(self) -> dict[str, Any]:
        return dict(self.scenario.document.data)

    @property
    def is_of_power(self) -> bool:
        """If not, it asks for one of the other `KINDS`, or has a standing order on loading."""
        return bool(self.peaks_w)

    @property
    def length_s(self) -> float:
        return self.scenario.config.simulation.duration

    @property
    def offline_share(self) -> float:
        """Of the DERs that others must make up for. All of them go offline only for a moment."""
        shares = (float(each.get("share", 1)) for each in self.keys.get("disturbances", ()))
        return max((share for share in shares if share < 1), default=0)

    def services(self, casts: Mapping[str, Cast]) -> list[dict[str, Any]]:
        def scaled(entry: dict[str, Any], factor: float) -> dict[str, Any]:
            powers = {
                key: float(entry[key]) * (factor if key == "power_w" else abs(factor))
                for key in _POWERS
                if key in entry
            }
            changes = {"changes": [scaled(each, factor) for each in entry["changes"]]} if "changes" in entry else {}
            return entry | {key: rounded(value) for key, value in powers.items()} | changes

        listed = ((each, casts[group_name(str(each["group"]))]) for each in self.scenario.config.grid_operator.services)
        return [scaled(entry, cast.factor) | {"group": cast.group} for entry, cast in listed]

    def signals(self, casts: Mapping[str, Cast]) -> list[dict[str, Any]]:
        listed = ((each, casts[group_name(each.group)]) for each in self.scenario.config.grid_operator.signals)
        return [
            signal.model_dump(mode="json", exclude_unset=True) | {"group": group, "scale": signal.scale * factor}
            for signal, (group, factor) in listed
        ]

    def schedule(self, casts: Mapping[str, Cast], start_time: float) -> bytes | None:
        """It stays XML, since only XML can post a service after its window has opened."""
        if not (path := self.scenario.config.grid_operator.schedule):
            return None
        root = etree.parse(path, etree.XMLParser(remove_comments=True, remove_blank_text=True)).getroot()
        for service in root:
            group, factor = casts[group_name(service.findtext("group_id", "").strip())]
            for element in service:
                if element.tag == "group_id":
                    element.text = group_id(group)
                elif element.tag in ("power", "ramp"):
                    element.text = str(rounded(float(element.text or 0) * factor))
                elif element.tag in _MOMENTS and (time := float(element.text or 0)) > UNIX_TIME_ABOVE:
                    element.text = str(round(time - self.clock.start_time + start_time, 6))
        return bytes(etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True))


def read_demand(file: Path) -> Demand:
    findings = Findings()
    scenario = read_scenario(file, {}, findings)
    findings.raise_errors()
    settings, clock = scenario.config.grid_operator, scenario.clock
    assert clock
    if settings.rules:
        raise Unservable("Its grid operator sizes the request itself, from a violation on the feeder that ships.")
    if settings.max_loading or any(each["type"] in KINDS for each in settings.services):
        return Demand(scenario, clock, {}, {}, 0)
    named = [*(str(each.get("group")) for each in settings.services), *(each.group for each in settings.signals)]
    plan = read_plan(settings, scenario.document, clock, {group_name(name): [] for name in named}, None, findings)
    findings.raise_errors()
    if not all(isinstance(service.request, PowerChange) for service in plan.schedule):
        raise Unservable("Its schedule asks for more than changes of power, and ME cannot size that for a study.")
    asked_w: dict[str, Floats] = {}
    smallest_w: dict[str, float] = {}
    for role, series_w in (each for each in _requests_w(plan, clock) if each[1].any()):
        asked_w[role] = asked_w.get(role, 0) + series_w
        smallest_w[role] = min(smallest_w.get(role, np.inf), np.abs(series_w).max())
    if not asked_w:
        raise Unservable("It asks for no change of power.")
    peaks_w = {role: np.maximum([-each.min(), each.max()], 0) for role, each in asked_w.items()}
    return Demand(
        scenario, clock, peaks_w, smallest_w, np.any(list(asked_w.values()), axis=0).sum() * clock.timestep_s / 3600
    )


def _requests_w(plan: OperatorPlan, clock: Clock) -> Iterator[tuple[str, Floats]]:
    """Of each service and signal, its group and what it asks at each step."""
    times = [clock.time(step) for step in range(clock.steps)]
    for service in plan.schedule:
        amended: Service = service
        for time, form, _ in service.amendments:
            amended = amended.amended(form, time, time - clock.timestep_s)
        yield service.group, np.array([amended.requested_w(time) for time in times])
    for signal in plan.signals:
        first, last = signal.times[[0, -1]]
        yield group_name(signal.settings.group), np.array([signal.at(t) if first <= t < last else 0 for t in times])


def rounded(value: float) -> float:
    return float(f"{value:.4g}") + 0
