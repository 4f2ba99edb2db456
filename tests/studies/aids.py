"""Scenarios that cost little to sweep."""

from tests.scenarios import START, TWO_BUSES, services_xml


def small(study, **keys):
    """Five batteries of 5 kW on two buses, asked for 20 kW less from second 10 to second 60."""
    study.write("feeder.dss", TWO_BUSES)
    study.write("topology.xml", '<groups><group name="group-1"><bus name="end"/></group></groups>')
    study.write("schedule.xml", services_xml((1, 10, 50, -20000)))
    usual = {
        "model": {"feeder": "feeder.dss", "topology": "topology.xml"},
        "simulation": {"start_time": START, "duration": 100, "measurement_interval": 10},
        "der_sources": [{"type": "batteries", "name": "bess", "count": 5, "at": "group-1", "rated_w": 5000}],
        "grid_operator": {"schedule": "schedule.xml"},
        "derms": {"type": "proportional"},
        "links": [{"path": "commands", "delay": 0}],
        "checks": [{"type": "service", "tolerance": 0.1, "response_time": 30}],
        "log": {"tables": ["feeder_head"]},
    }
    return study.scenario(**usual | keys)


def source(study, body):
    """A source of one DER, whose `power` runs the lines `body` and sees the scenario's key `mode` as `mode`."""
    lines = "\n".join(f"        {line}" for line in body.strip().splitlines())
    code = f"""
import os, signal, time as clock
from dataclasses import dataclass
from pathlib import Path
import me

@dataclass
class Own(me.DERSource):
    mode: str = ""

    def ders(self):
        return [me.DER(id="own", location="end")]

    def power(self, time):
        mode = self.mode
{lines}
        return [0]
"""
    study.write("own.py", code)
    return {"type": "own.py:Own"}


def bare(study, body):
    """Only that source, for two steps."""
    study.write("feeder.dss", TWO_BUSES)
    sources, log = [source(study, body)], {"tables": ["ders"]}
    return study.scenario(model__feeder="feeder.dss", simulation__duration=2, der_sources=sources, log=log)
