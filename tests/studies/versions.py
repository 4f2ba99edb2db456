"""A small study with several versions of a DERMS, for the tests of `me compare` and of the pytest plugin."""

from tests.scenarios import START, TWO_BUSES

DERMS = """
import ctypes, os, me
class Mine(me.DERMS):
    def __init__(self, share: float = 1, gives_up: float = 1e9, ends: str = "", tally: str = ""):
        self.share, self.gives_up, self.ends, self.tally = share, gives_up, ends, tally
    def start(self, site):
        self.site = site
        if self.tally:
            with open(self.tally, "a") as file:
                file.write("x")
    def step(self, o):
        t = o.time - self.site.start_time
        if self.ends and t == 12:
            eval(self.ends)
        asked = sum(each.power_w for each in o.services if each.begins <= o.time < (each.ends or 1e12))
        return {"bess-1": {"p_w": asked * self.share} if asked and t < self.gives_up else None}
"""
PEAK = {"type": "power_change", "group": "group-1", "begins": 10, "duration": 10, "power_w": -3000}
LATER = PEAK | {"begins": 30, "power_w": 2000}
RULE = {"type": "feeder_head", "max_p_w": 299e3, "hysteresis": 500, "dwell": 2, "max_request_w": 3000}
SERVICE = {"type": "service", "response_time": 2}


def write_scenario(study, file="scenario.yaml", services=(PEAK,), checks=(SERVICE,), derms=(), **keys):
    """One battery, which is asked for 3 kW less from second 10 to second 20. `derms` has the keys of DERMS."""
    study.write("mine.py", DERMS)
    usual = {
        "name": "peak",
        "model": {
            "feeder": study.write("small.dss", TWO_BUSES),
            "topology": study.write("topology.xml", '<topology><group name="group-1">end</group></topology>'),
        },
        "simulation": {"start_time": START, "duration": 50},
        "der_sources": [{"type": "batteries", "name": "bess", "at": "group-1"}],
        "grid_operator": {"services": list(services)},
        "derms": None if derms is None else {"type": f"{study.folder}/mine.py:Mine", **dict(derms)},
        "baseline": "before",
        "checks": list(checks),
        "log": {"tables": ["voltages"]},
    }
    return study.scenario(file, **usual | keys)
