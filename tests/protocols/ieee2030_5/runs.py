"""Runs in lock-step and on simulated time, so that nothing rests on the wall clock."""

from tests.checks.homes import FEEDER
from tests.puppet import play
from tests.scenarios import START

BATTERIES = {"type": "batteries", "name": "bess", "count": 2, "at": "a.A", "rated_w": 5000}
HEATER = {"type": "water_heaters", "name": "heater", "at": "a.A", "temperature_c": 47, "draw_l_per_day": 0}


def street(study, duration=60, sources=(BATTERIES,), services=(), **keys):
    """Three homes, which are all in the group `all`. The first, at bus a, is also `near`."""
    groups = {"all": {"buses": ["a", "b", "c"]}, "near": {"buses": ["a"]}}
    return {
        "model": {"feeder": study.write("street.dss", FEEDER), "groups": groups},
        "simulation": {"start_time": START, "duration": duration, "measurement_interval": 1},
        "der_sources": list(sources),
        "grid_operator": {"services": list(services)},
    } | keys


def played(study, script, protocol, **keys):
    return play(study, script, protocol, **street(study, **keys))


def change(power_w, begins=10, duration=30, **keys):
    service = {"type": "power_change", "group": "all", "power_w": power_w, "begins": begins, "duration": duration}
    return service | {"notice": begins} | keys


def said(run, kind):
    return run.events[run.events.kind == kind].message.tolist()


def totals(run):
    """By rule, the cases that were looked at and those that broke it."""
    return {row.rule: (row.checked, row.broken) for row in run.protocol_totals.itertuples()}
