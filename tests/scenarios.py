"""Small scenarios for tests, and bare OpenDSS to hold them against."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from altdss import altdss

import me

ROOT = Path(__file__).parent.parent
IEEE13 = ROOT / "models" / "ieee13"
START = 1570039200
ME = [sys.executable, "-m", "me"]

TWO_BUSES = """\
Clear
New Circuit.small bus1=head basekv=12.47 pu=1 r1=0 x1=0.0001 r0=0 x0=0.0001
New Line.main bus1=head bus2=end r1=1 x1=2 r0=1 x0=2 c1=0 c0=0 length=1 normamps=100
New Load.town bus1=end kv=12.47 kw=300 kvar=100
Set VoltageBases=[12.47]
CalcVoltageBases
"""


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


class Study:
    """A folder with a scenario in it. Keys are dotted, with two underscores for a dot: model__feeder."""

    def __init__(self, folder):
        self.folder = folder

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def scenario(self, file="scenario.yaml", **keys):
        data = {
            "model": {"feeder": IEEE13 / "ieee13.dss"},
            "simulation": {"start_time": START, "duration": 6, "measurement_interval": 1},
        }
        for dotted, value in keys.items():
            *sections, key = dotted.split("__")
            holder = data
            for section in sections:
                holder = holder.setdefault(section, {})
            holder[key] = value
        return self.write(file, yaml.safe_dump(_plain(data), sort_keys=False))

    def run(self, **keys):
        return me.run(self.scenario(**keys))

    def input_errors(self, **keys):
        runs_before = list(self.folder.glob("runs/*"))
        with pytest.raises(me.InputError) as caught:
            self.run(**keys)
        assert list(self.folder.glob("runs/*")) == runs_before, "bad input must be found before the first step"
        return caught.value.faults

    def input_error(self, **keys):
        (error,) = self.input_errors(**keys)
        return error

    def replay(self, **ders):
        """A historical source, from id=(location, {second: power})."""
        for der, (location, powers) in ders.items():
            rows = [f"{START + t},{complex(s).real},{complex(s).imag},{location}" for t, s in powers.items()]
            self.write(f"input/{der}.csv", "\n".join([f"Time,{der}_Watts,{der}_Vars,{der}_loc", *rows]))
        return [{"type": "historical", "path": f"input/{der}.csv"} for der in ders]

    def me(self, *arguments, timeout=120, **options):
        command = [*ME, *map(str, arguments)]
        return subprocess.run(command, cwd=self.folder, capture_output=True, text=True, timeout=timeout, **options)


def _plain(value):
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return str(value) if isinstance(value, Path) else value


def at(table, second):
    return table[table.time == START + second]


def events(run, kind):
    return run.events[run.events.kind == kind]


def warned(run):
    """The warnings, but for those that say that no check looked."""
    return [warning for warning in run.warnings if not warning.startswith("No check judge")]


def powers(run, der, column="p_w"):
    return run.ders[run.ders.der == der][column].tolist()


def head_power(run):
    """W + j·var of all phases, by second."""
    total = run.feeder_head.groupby(run.feeder_head.time - START)[["p_w", "q_var"]].sum(min_count=1)
    return total.p_w + 1j * total.q_var


def bare_opendss(master, *commands):
    """OpenDSS by its own Redirect and Solve, with none of ME's code."""
    altdss.Settings.AllowChangeDir = False
    engine = altdss.NewContext()
    engine([f'redirect "{master}"', "set maxiterations=100 maxcontroliter=100", *commands, "solve"])
    assert engine.Solution.Converged
    return engine


def largest_voltage_gap(voltages, engine):
    theirs = dict(zip(engine.NodeNames(), engine.BusVMagPU(), strict=True))
    numbers = {"A": 1, "B": 2, "C": 3, "s1": 1, "s2": 2}
    ours = {f"{row.bus}.{numbers[row.phase]}": row.voltage_pu for row in voltages.itertuples()}
    assert set(ours) == {node for node in theirs if node[-2:] in (".1", ".2", ".3")}
    return max(abs(ours[node] - theirs[node]) for node in ours)


def services_xml(*services):
    """A schedule, from (group, second at which the window opens, duration, W) and perhaps a ramp in W/s."""
    body = ""
    for number, (group, opens, duration, power, *ramp) in enumerate(services, 1):
        fields = {"group_id": group, "start_time": START + 5, "interval_start": opens - 5}
        fields |= {"interval_duration": duration, "power": power, "ramp": ramp[0] if ramp else 0}
        body += f"<service{number}>{''.join(f'<{k}>{v}</{k}>' for k, v in fields.items())}</service{number}>"
    return f"<services>{body}</services>"


def closed_loop(study, *services, **keys):
    """Ten batteries in each of two groups, asked from second 30 to second 150 for 20 kW less from group-1."""
    return {
        "model__topology": IEEE13 / "topology.xml",
        "simulation": {"start_time": START, "duration": 240},
        "der_sources": [
            {"type": "batteries", "name": "bess", "count": 10, "at": "group-1"},
            {"type": "batteries", "name": "other", "count": 10, "at": "group-2"},
        ],
        "grid_operator": {"schedule": study.write("schedule.xml", services_xml(*services or [(1, 30, 120, -20000)]))},
        "derms": {"type": "proportional"},
        "checks": [{"type": "service"}],
        "log": {"tables": ["ders", "feeder_head"]},
    } | keys


def scripted(study, commands):
    """A DERMS in Python whose answer is an expression of `t`, the second, and `o`, the observation."""
    source = f"""
import numpy as np, me
class Scripted(me.DERMS):
    def start(self, site):
        self.site = site
    def step(self, o):
        t, site = o.time - self.site.start_time, self.site
        def fleet(name, p_w):
            ders = [der for der in site.ders if der.startswith(name)]
            return {{der: None if p_w is None else {{"p_w": p_w / len(ders)}} for der in ders}}
        return {commands}
"""
    study.write("scripted.py", source)
    return {"type": "scripted.py:Scripted"}


def bands_xml(*bands):
    """A schedule of bands that are posted at the start, from the fields of each."""
    usual = {"service_type": "Feeder Head Band", "start_time": START}
    fields = ("".join(f"<{name}>{value}</{name}>" for name, value in (usual | band).items()) for band in bands)
    return f"<services>{''.join(f'<service>{each}</service>' for each in fields)}</services>"


def two_buses(study, duration=20, **keys):
    """A feeder that draws 300 kW, with a group on its far bus."""
    return {
        "model": {
            "feeder": study.write("small.dss", TWO_BUSES),
            "topology": study.write("topology.xml", '<topology><group name="group-1">end</group></topology>'),
        },
        "simulation": {"start_time": START, "duration": duration, "measurement_interval": 1},
    } | keys


def charts_in(run):
    """The data of the report's charts, by anchor."""
    return json.loads(re.search(r'id="charts">(.*?)</script>', (run.folder / "report.html").read_text())[1])


def lines_of(chart):
    return {trace["name"]: trace["y"] for trace in chart["traces"]}
