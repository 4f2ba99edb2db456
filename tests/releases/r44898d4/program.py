"""A user's program, as it could be written against the release 44898d4. It is never changed.

It uses every name of that release's `me.__all__`, and runs in an empty folder. Its expected values follow from the
scenario below: two batteries share a request of 3 kW, beside a pump of 1 kW.
"""

import copy
import dataclasses
import json
import pickle
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import me

START = 1570039200
FILES = {
    "feeder.dss": """\
New Circuit.small bus1=head basekv=12.47 pu=1 r1=0 x1=0.0001 r0=0 x0=0.0001
New Line.main bus1=head bus2=end r1=1 x1=2 r0=1 x0=2 c1=0 c0=0 length=1 normamps=100
New Load.town bus1=end kv=12.47 kw=300 kvar=100
Set VoltageBases=[12.47]
CalcVoltageBases
""",
    "topology.xml": '<topology><group name="group-1"><bus name="end"/></group></topology>',
    "prices.csv": "time,price\n0,50\n4,80\n8,50\n",
    "schedule.xml": f"""\
<services>
  <service1>
    <service_name>peak</service_name><service_type>demand</service_type><group_id>1</group_id><price>7</price>
    <start_time>{START}</start_time><interval_start>2</interval_start><interval_duration>4</interval_duration>
    <power>-3000</power>
  </service1>
  <service2>
    <service_type>Feeder Head Band</service_type><start_time>{START}</start_time><max_power>200000</max_power>
  </service2>
</services>
""",
    "scenario.yaml": f"""\
model: {{feeder: feeder.dss, topology: topology.xml}}
simulation: {{start_time: {START}, duration: 12, measurement_interval: 1}}
der_sources:
  - {{type: "{__file__}:Pump", bus: end, rated_w: 1000}}
  - {{type: batteries, name: bess, count: 2, at: end}}
grid_operator:
  schedule: schedule.xml
  market: {{prices: prices.csv, interval: 4}}
derms: {{type: "{__file__}:ByName"}}
checks: [{{type: service, response_time: 1}}, {{type: feeder_head, posted: true}}]
""",
}


@dataclass
class Pump(me.DERSource):
    bus: str
    rated_w: float = 3000
    count: int = 1
    nameplate: str = "a name that the release left to its users"

    def prepare(self, context: me.SourceContext):
        assert isinstance(context, me.SourceContext)
        assert (context.start_time, context.end_time, context.timestep_s) == (START, START + 12, 1)
        assert 0 <= context.rng.random() < 1
        context.warn("The pump is old.")
        self.context = context

    def ders(self):
        return [me.DER("pump", self.bus, rated_va=5000)]

    def power(self, time):
        if time == START + 3:
            self.context.event("primed", "pump", "The pump is primed.")
        return [self.rated_w + 100j]

    def close(self):
        Path("pump closed").touch()


class ByName(me.DERMS):
    def prepare(self, one, two):
        """The release never calls a DERMS's method of this name."""
        raise AssertionError

    def start(self, site: me.Site):
        assert isinstance(site, me.Site)
        assert (site.start_time, site["end_time"], site.timestep_s) == (START, START + 12, 1)
        assert (site.groups, site.buses["end"]) == ({"group-1": ["end"]}, ["A", "B", "C"])
        assert json.loads(json.dumps(dict(site)))["ders"]["pump"]["controllable"] is False
        battery = site.ders["bess-1"]
        assert (battery.kind, battery.bus, battery.groups, battery["reserve"]) == ("battery", "end", ["group-1"], 0.1)
        assert "cold_c" not in battery and not hasattr(battery, "cold_c") and battery.get("least_w") is None
        assert site.arrays.kind.tolist() == ["other", "battery", "battery"]
        assert np.isnan(site.arrays["capacity_wh"]).tolist() == [True, False, False]
        assert site.linear_model("end").voltage_pu_per_w.shape == (3, 1)
        self.site, self.batteries = site, [der for der, each in site.ders.items() if each.controllable]

    def step(self, observation: me.Observation):
        assert isinstance(observation, me.Observation) and not observation.done and observation.ages_s == {}
        whole = json.loads(json.dumps(dict(observation)))
        assert whole["ders"]["bess-1"]["soc"] == observation.arrays.soc[1] == observation.ders["bess-1"].soc
        assert copy.deepcopy(observation.services) == pickle.loads(pickle.dumps(observation.services))
        if observation.measured_at is not None:
            assert 0.99 < observation.voltages["end"]["A"] < 1 and observation.feeder_head["A"].p_w > 90e3
        assert observation.services[-1].band.max_p_w == 200000 and observation.services[-1].power_w == 0
        self.site.bid(observation.prices.begins, [observation.prices.price_per_mwh[0] * 1000])
        asked_w = 0
        for service in observation.services:
            if "band" not in service and service.begins <= observation.time < service.ends:
                assert (service.tag, service.name, service.type) == ("service1", "peak", "demand")
                assert (service.group, service.ramp_w_per_s, service["price"]) == ("group-1", 0, 7)
                asked_w += service.power_w
        self.site.log("Asked, W", {"group-1": asked_w})
        return {der: {"p_w": asked_w / 2} if asked_w else None for der in self.batteries}


class ByArrays(me.DERMS):
    links = ("orders",)

    def start(self, site):
        self.orders, self.batteries = site.link("orders"), site.arrays.controllable

    def step(self, observation):
        asked_w = sum(each.power_w for each in observation.services if observation.time >= each.begins)
        self.orders.send(asked_w / 2 * self.batteries)
        orders_w, _, _ = self.orders.receive()
        return me.Setpoints(np.nan_to_num(orders_w), None, self.batteries)


class Idle(me.DERMS):
    def step(self, observation):
        return None


@dataclass
class Timer(me.Protocol):
    paths = ("commands",)

    p_w: float = 0

    def prepare(self, context: me.ProtocolContext):
        assert isinstance(context, me.ProtocolContext) and context.pace is None
        self.context, self.listener = context, context.listen("127.0.0.1", 0)

    def start(self, site, observation):
        self.context.heard()
        self.context.event("listening", "timer", "The timer listens.")
        self.context.warn("it is only a timer.")
        return {"port": self.listener.getsockname()[1]}

    def show(self, observation):
        self.now = observation

    def collect(self):
        return {"bess-1": {"p_w": self.p_w}} if self.now.time == START + 8 else None


@dataclass
class PhaseLimit(me.Rule):
    limit_w: float

    def prepare(self):
        """The release never calls a rule's method of this name."""
        raise AssertionError

    def assess(self, grid: me.GridState):
        assert isinstance(grid, me.GridState) and grid.time >= START
        assert grid.voltages["end"]["A"] < 1 and 0 < grid.loading["line.main"]["A"] < 1
        assert grid.groups["group-1"].imag > 99
        return [me.Concern("group-1", grid.feeder_head["A"].real - self.limit_w, -3, cause="phase A is high")]


def powers(run, der):
    return run.ders[run.ders.der == der].p_w.round().tolist()


def main():
    for name, text in FILES.items():
        Path(name).write_text(text)
    served = [0, 0, *[-1500] * 4, *[0] * 6]

    run = me.run("scenario.yaml", out="by-name")
    assert isinstance(run, me.Run) and (run.passed, run.status, run.name) == (True, "passed", "scenario"), run.checks
    assert [(check.name, check.passed) for check in run.checks] == [("service1", True), ("feeder_head", True)]
    assert [dataclasses.asdict(check) for check in run.checks] == run.summary["checks"]
    assert run.checks[0].figures["mean_delivered_w"] < -2999 and "-3 kW" in run.checks[0].reason
    assert (powers(run, "bess-2"), powers(run.twin, "bess-2")) == (served, [0] * 12)
    assert run.warnings == ["The pump is old."] and Path("pump closed").exists()
    assert run.market.bid_w.tolist() == [50e3, 80e3, 50e3] and run.traces.value.min() == -3000
    assert "primed" in set(run.events.kind)
    for table in ("voltages", "feeder_head", "branches", "groups", "fleets", "costs"):
        assert getattr(me.load_run(run.folder), table).equals(getattr(me.Run("by-name"), table))

    arrays = {"derms": {"type": f"{__file__}:ByArrays"}, "links": [{"path": "orders", "delay": 1}]}
    late = me.run(Path("scenario.yaml"), overrides=arrays)
    assert powers(late, "bess-1") == [0, *served[:-1]] and late.links.sent.sum() == 36

    timer = {"type": f"{__file__}:Idle", "protocols": [{"type": f"{__file__}:Timer", "p_w": 700}]}
    idle = me.run("scenario.yaml", overrides={"derms": timer})
    assert not idle.passed and powers(idle, "bess-1") == [0] * 8 + [700] * 4
    assert json.loads((idle.folder / "protocols.json").read_text())["Timer"]["port"] > 0

    rule = {"type": f"{__file__}:PhaseLimit", "limit_w": 90e3, "dwell": 2, "max_request_w": 4000}
    automatic = {"grid_operator": {"rules": [rule]}, "derms.type": "proportional", "checks": None}
    assert powers(me.run("scenario.yaml", overrides=automatic), "bess-1")[-1] == -2000

    try:
        me.run("scenario.yaml", overrides={"simulation.seed": "many", "model.topology": "none.xml"})
    except me.MEError as error:
        assert isinstance(error, me.InputError) and len(error.faults) == 2
    else:
        raise AssertionError("bad input was run")


if __name__ == "__main__":
    main()
