"""The scenarios of the run folders beside this file, which the release 44898d4 wrote in format 1.

They stand for the folders that users have kept, and are never written again.
"""

import tempfile
from pathlib import Path

import me

FILES = {
    "feeder.dss": """\
New Circuit.small bus1=head basekv=12.47 pu=1 r1=0 x1=0.0001 r0=0 x0=0.0001
New Line.main bus1=head bus2=end r1=1 x1=2 r0=1 x0=2 c1=0 c0=0 length=1 normamps=100
New Load.town bus1=end kv=12.47 kw=300 kvar=100
New Capacitor.bank bus1=end kv=12.47 kvar=100
Set VoltageBases=[12.47]
CalcVoltageBases
""",
    "topology.xml": '<topology><group name="group-1"><bus name="end"/></group></topology>',
    "home.csv": "Time,home_Watts,home_Vars,home_loc\n1570039200,1000,0,end\n1570039203,2000,500,end\n",
    "schedule.xml": """\
<services><service1>
  <service_name>peak</service_name><group_id>1</group_id><start_time>1570039200</start_time>
  <interval_start>2</interval_start><interval_duration>3</interval_duration><power>-3000</power>
</service1></services>
""",
    "format-1.yaml": """\
model: {feeder: feeder.dss, topology: topology.xml}
simulation: {start_time: 1570039200, duration: 6, measurement_interval: 1}
der_sources:
  - {type: historical, path: home.csv}
  - {type: batteries, name: bess, at: end, rated_w: 5000, capacity_wh: 10000, soc: 0.5}
grid_operator: {schedule: schedule.xml}
derms: {type: proportional}
checks: [{type: service, response_time: 1}, {type: voltage}]
""",
    "forecast.csv": "time,price,load_kw\n0,50,300\n2,200,300\n4,50,300\n",
    "market.yaml": """\
model: {feeder: feeder.dss}
simulation: {start_time: 1570039200, duration: 6, measurement_interval: 1}
der_sources:
  - {type: generators, name: diesel, at: end, rated_w: 90000, price_per_mwh: 100}
  - {type: ev_chargers, name: car, at: end, arrival: "17:59", departure: "07:00"}
grid_operator: {market: {prices: forecast.csv, load: forecast.csv, interval: 2}}
derms: {type: transactive}
links: [{path: prices}, {path: telemetry, delay: 1}]
checks: [{type: cost}, {type: comfort}]
log: {tables: [feeder_head]}
""",
    "net_load.csv": "Time,p_w\n1,10000000\n100,10000000\n",
    "band.xml": """\
<services><service1>
  <service_type>Feeder Head Band</service_type><start_time>1570039200</start_time>
  <phase>A</phase><max_power>150000</max_power><slope>-1000</slope>
</service1></services>
""",
    "frequency.yaml": """\
model: {feeder: feeder.dss, topology: topology.xml}
simulation: {start_time: 1570039200, duration: 6, measurement_interval: 1}
der_sources: [{type: batteries, name: bess, at: end, rated_w: 50000, capacity_wh: 100000}]
grid_operator:
  schedule: band.xml
  frequency: {net_load: {path: net_load.csv}, interval: 1, fleet: {group: group-1, max_request_w: 20000}}
derms: {type: proportional}
checks:
  - {type: frequency, max_deviation_hz: 0.001, max_tie_w: 1e8}
  - {type: tracking}
  - {type: feeder_head, posted: true}
log: {tables: [feeder_head]}
""",
}
SCENARIOS = {"service": "format-1.yaml", "market": "market.yaml", "frequency": "frequency.yaml"}  # by folder


def make(out):
    """Run the scenario that a folder of this name has."""
    with tempfile.TemporaryDirectory() as scratch:
        study = Path(scratch).resolve()
        for name, text in FILES.items():
            (study / name).write_text(text)
        me.run(study / SCENARIOS[out.name], out=out)
    (out / "report.html").unlink()
    for path in (*out.rglob("*.json"), *out.rglob("*.yaml")):
        path.write_text(path.read_text().replace(str(study), "/study"))
