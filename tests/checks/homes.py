"""A generated street of three homes with loads of constant power, on which limits can be worked out by hand."""

from tests.scenarios import START

LOADS_W = {"ash": 500, "birch": 1000, "cedar": 2000}
_WIRE = "r1=0.01 x1=0.01 r0=0.01 x0=0.01 c1=0 c0=0 length=1 normamps=1"
FEEDER = f"""\
Clear
New Circuit.street bus1=head basekv=12.47 r1=0 x1=0.001 r0=0 x0=0.001
New Line.trunk bus1=head bus2=a {_WIRE}
New Line.backward bus1=b bus2=a {_WIRE}
New Transformer.tx phases=3 buses=[c b] kvs=[0.4 12.47] kvas=[500 500] %loadloss=0.01 xhl=0.1 ppm=0
New Load.ash bus1=a.1 phases=1 kv=7.2 kw=0.5 pf=1
New Load.birch bus1=b.2 phases=1 kv=7.2 kw=1 pf=1
New Load.cedar bus1=c.3 phases=1 kv=0.231 kw=2 pf=1
Set VoltageBases=[12.47, 0.4]
CalcVoltageBases
"""
# `answer` may use t, the second; `limit`, which is 1500 from second 10 to second 70; and `meters`, by customer.
_DERMS = """
import numpy as np, me
class Scripted(me.DERMS):
    def start(self, site):
        self.site, self.seen = site, []
    def step(self, o):
        t, now = o.time - self.site.start_time, o.arrays
        self.seen.append((np.nan_to_num(now.customer_p_w), np.nan_to_num(now.p_w), now.own_p_w))
        meters, p_w, own_w = self.seen[max(len(self.seen) - 1 - {delay}, 0)]
        on = 10 <= t < 70
        def cap(w, when=on):
            return me.Setpoints(min_p_w=-np.maximum(w, 0) if when else np.nan)
        def follow(limit_w, when=on):
            return cap(limit_w + meters - p_w, when)
        def draw(w, when=on):
            return me.Setpoints(p_w=w if when else 0)
        return {answer}
"""


def sun(study, **keys):
    """5 kW of PV at each home. `shares` has the sun by second."""
    rows = (f"{START + second},{share}" for second, share in keys.pop("shares", {0: 1, 1000: 1}).items())
    profile = study.write("sun.csv", "\n".join(["time,share", *rows]))
    return {"type": "pv", "name": "pv", "customers": 1, "profile": profile} | keys


def limit(kind="export_limit", **keys):
    """From second 10 to second 70."""
    return {"type": kind, "begins": 10, "duration": 60} | ({"limit_w": 1500} if kind != "flow_limit" else {}) | keys


def street(study, answer, *services, delay=0, check=None, duration=100, added="", **keys):
    """A run with a response time of 10 s, in which nothing is logged. `added` is for the feeder's file."""
    study.write("scripted.py", _DERMS.format(answer=answer, delay=delay))
    usual = {
        "model": {"feeder": study.write("street.dss", FEEDER.replace("Set Volt", f"{added}Set Volt"))},
        "simulation": {"start_time": START, "duration": duration, "measurement_interval": 20},
        "der_sources": keys.get("der_sources") or [sun(study)],
        "grid_operator": {"services": list(services or [limit()])},
        "derms": {"type": "scripted.py:Scripted"} if answer else None,
        "checks": [{"type": "service", "response_time": 10} | (check or {})],
        "log": {"tables": []},
    }
    return study.run(**usual | keys)


def verdict(*arguments, **keys):
    return street(*arguments, **keys).checks[0]


def wh(power_w, duration_s):
    return power_w * duration_s / 3600
