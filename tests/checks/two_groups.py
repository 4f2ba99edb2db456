"""A stiff feeder with two groups, on which each DER's voltage is the source's, and powers can be worked out by hand."""

from tests.checks.homes import sun
from tests.scenarios import START

CURVE = [[0.92, -0.44], [0.98, 0], [1.02, 0], [1.08, 0.44]]  # 22% at 1.05 pu
_WIRE = "r1=0.001 x1=0.001 r0=0.001 x0=0.001 c1=0 c0=0 length=1 normamps=100"
_FEEDER = f"""\
Clear
New Circuit.stiff bus1=head basekv=12.47 pu={{pu}} r1=0 x1=0.001 r0=0 x0=0.001
New Line.to_north bus1=head bus2=n {_WIRE}
New Line.to_south bus1=head bus2=s {_WIRE}
New Load.ash bus1=n.1 phases=1 kv=7.2 kw=1 pf=1 vmaxpu=2
New Load.birch bus1=n.2 phases=1 kv=7.2 kw=1 pf=1 vmaxpu=2
New Load.cedar bus1=s.3 phases=1 kv=7.2 kw=1 pf=1 vmaxpu=2
Set VoltageBases=[12.47]
CalcVoltageBases
"""
# `answer` may use t, the second; `on`, within the usual window; and `tell`, which commands some DERs.
_DERMS = """
import numpy as np, me
CURVE = {curve}
class Scripted(me.DERMS):
    def start(self, site):
        self.site, self.ids = site, list(site.ders)
    def step(self, o):
        t = o.time - self.site.start_time
        on = 120 <= t < 360
        def tell(ders="pv-", when=on, **keys):
            return {{der: keys for der in self.ids if when and der.startswith(ders)}}
        def on_curve(curve):
            pu = max(o.voltages["n"].values()) if o.voltages else 1
            return 5000 * float(np.interp(pu, *zip(*curve)))
        return dict.fromkeys(self.ids) | ({answer})
"""


def pv(study, name="pv", at="north", **keys):
    """5 kW and 5 kVA at each home of the group: two in the north, and one in the south."""
    return sun(study, name=name, at=at, **keys)


def batteries(**keys):
    return {"type": "batteries", "name": "bess", "customers": 1, "at": "north", "rated_w": 5000, "soc": 0.6} | keys


def asked(kind, **keys):
    """Of the north, from second 120 to second 360."""
    usual = {"generation_limit": {"share": 0.4}, "volt_var": {"curve": CURVE}, "reactive_change": {"q_var": 4000}}
    return {"type": kind, "group": "north", "begins": 120, "duration": 240, "notice": 60} | usual.get(kind, {}) | keys


def run_with(study, answer, *services, step=10, pu=1.05, check=None, also=(), duration=600, **keys):
    """The verdicts of `service` come first, and then those of the checks in `also`."""
    study.write("scripted.py", _DERMS.format(answer=answer, curve=CURVE))
    usual = {
        "model": {
            "feeder": study.write("stiff.dss", _FEEDER.format(pu=pu)),
            "groups": {"north": {"buses": ["n"]}, "south": {"buses": ["s"]}},
        },
        "simulation": {"start_time": START, "duration": duration, "timestep": step, "measurement_interval": step},
        "der_sources": keys.get("der_sources") or [pv(study), pv(study, "other", "south")],
        "grid_operator": {"services": list(services)},
        "derms": {"type": "scripted.py:Scripted"},
        "checks": [{"type": "service"} | (check or {}), *({"type": each} for each in also)],
        "log": {"tables": []},
    }
    return study.run(**usual | keys)


def verdict(*arguments, **keys):
    return run_with(*arguments, **keys).checks[0]
