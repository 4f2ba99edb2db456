"""The scenario's `grid_operator.frequency`, checked and with its table read."""

import numpy as np

from me.clock import Clock
from me.components.frequency.agc import AGC, FrequencyPlan
from me.core.configuration import Scenario
from me.errors import InputError
from me.findings import Findings
from me.grid_operator.signal import Signal, SignalSettings, read_signal
from me.model.locations import Groups, group_name
from me.phrases import iso, quote, suggest


def frequency_of(scenario: Scenario, groups: Groups | None, findings: Findings) -> FrequencyPlan | None:
    settings, clock, at = scenario.config.grid_operator.frequency, scenario.clock, ("grid_operator", "frequency")
    if settings is None or clock is None:
        return None
    if settings.fleet and groups is not None and group_name(group := settings.fleet.group) not in groups:
        place = scenario.document.place((*at, "fleet", "group"))
        findings.error(f"{place}: the topology has no group {quote(group)}. {suggest(group, groups, 'Add it.')}")
    net_load = None
    if settings.net_load:
        with findings.collect():
            net_load = read_signal(SignalSettings.model_construct(group="", **dict(settings.net_load)), clock, findings)
            _refuse_skipped_values(net_load, clock, scenario.document.place((*at, "net_load")))
    plan = FrequencyPlan(settings, net_load, clock)
    with findings.collect():
        AGC(plan).review(scenario.document.place(at))
    return plan


def _refuse_skipped_values(net_load: Signal, clock: Clock, place: str) -> None:
    """The areas take the load once a step. A skipped value would hide a swing, or turn a ramp into jumps."""
    times = net_load.times[np.diff(net_load.power_w, prepend=0) != 0]
    times = times[(times > clock.start_time) & (times < clock.end_time)]
    steps = np.ceil(np.round((times - clock.start_time) / clock.timestep_s, 4))
    if len(skipped := times[:-1][np.diff(steps) == 0]):
        cause = f"the value at {iso(skipped[0])} is gone before the next step, so the frequency would not show it"
        raise InputError(f"{place}: {cause}. Shorten simulation.timestep to the time between two rows.")
