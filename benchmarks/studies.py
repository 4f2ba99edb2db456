"""The scenarios that are measured. All their input is generated."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from me.arrays import Complexes

ROOT = Path(__file__).parent.parent
HOMES = ROOT / "models" / "ieee13_homes" / "feeder.dss"
REFERENCE = Path(os.environ.get("ME_REFERENCE", ROOT.parent / "shared" / "reference"))
IEEE8500 = REFERENCE / "feeders" / "ieee8500" / "Master-unbal.dss"
J1 = REFERENCE / "feeders" / "epri-j1" / "Master_withPV.dss"
YEAR_STEP_S = 900
START = 1570032000  # 2019-10-02T16:00:00Z: the sun is up, and the first cars are home
TABLES = ["voltages", "feeder_head", "ders"]


def load_buses(master: Path) -> list[str]:
    """The buses that have loads."""
    from benchmarks.peers import compiled

    return list(dict.fromkeys(load.Bus1.lower().partition(".")[0] for load in compiled(master).Load if load.Enabled))


def random_powers(rows: int, ders: int) -> Complexes:
    """Each DER takes a new P within ±2 kW in each row, and a Q within 30% of it."""
    rng = np.random.default_rng(0)
    p_w = rng.integers(-2000, 2001, (rows, ders))
    return np.asarray(p_w + 1j * np.round(p_w * rng.uniform(-0.3, 0.3, (rows, ders))))


def write_scenario(folder: Path, feeder: Path, **sections: Any) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    scenario = {
        "model": {"feeder": str(feeder)} | sections.pop("model", {}),
        "simulation": {"start_time": START, "duration": 1, "measurement_interval": 1},
        "log": {"tables": TABLES} | sections.pop("log", {}),
    }
    (folder / "scenario.yaml").write_text(yaml.safe_dump(scenario | sections))
    return folder / "scenario.yaml"


def replay(folder: Path, feeder: Path, buses: list[str], powers: Complexes, every_s: int) -> Path:
    """A file for each DER, in the 2024 form."""
    (folder / "input").mkdir(parents=True)
    times = (START + every_s * np.arange(len(powers))).tolist()
    for number, (bus, column) in enumerate(zip(buses, powers.T, strict=True)):
        rows = (f"{time},{power.real},{power.imag},{bus}" for time, power in zip(times, column.tolist(), strict=True))
        header = f"Time,der{number}_Watts,der{number}_Vars,der{number}_loc"
        (folder / "input" / f"der{number}.csv").write_text("\n".join([header, *rows]) + "\n")
    return write_scenario(folder, feeder, der_sources=[{"type": "historical", "path": "input"}])


def fleets(folder: Path, feeder: Path, ders: int, total_w: float, **sections: Any) -> Path:
    """Four kinds in equal numbers, rated `total_w` together. The reference DERMS follows a signal."""
    folder.mkdir(parents=True)
    members = "".join(f'<bus name="{bus}"/>' for bus in load_buses(feeder))
    (folder / "topology.xml").write_text(f'<groups><group name="group-1">{members}</group></groups>')
    seconds = np.arange(0, 86_401, 4)
    signal = "\n".join(f"{t},{0.05 * total_w * np.sin(t / 50):.0f}" for t in seconds)
    (folder / "signal.csv").write_text(f"Time,p_w\n{signal}\n")
    size = total_w / ders / 5000  # of a device, against a usual one
    each = {"count": ders // 4, "at": "group-1", "rated_w": [4000 * size, 6000 * size]}
    sources = [
        {"type": "batteries", "capacity_wh": 13_500 * size} | each,
        {"type": "water_heaters", "tank_l": 275 * size, "draw_l_per_day": 200 * size} | each,
        {"type": "pv", "clouds": 0.3} | each,
        {
            "type": "ev_chargers",
            "least_w": 1680 * size,
            "energy_wh": [5000 * size, 25_000 * size],
            "arrival": ["15:00", "20:00"],
        }
        | each,
    ]
    usual = {
        "model": {"topology": "topology.xml"},
        "der_sources": sources,
        "grid_operator": {"signals": [{"group": 1, "path": "signal.csv"}]},
        "derms": {"type": "proportional"},
        "checks": [{"type": "tracking"}],
    }
    return write_scenario(folder, feeder, **usual | sections)


def j1_year(folder: Path, steps: int) -> tuple[Path, Path]:
    """A master file and its scenario. Loads have seasons, days and noise, and the PV has the sun and clouds."""
    rng, days = np.random.default_rng(0), np.arange(1, steps + 1) * YEAR_STEP_S / 86_400
    hours, summer = days % 1 * 24, np.cos(2 * np.pi * (days - 200) / 365)

    def wandering(hours_wide: int) -> np.ndarray:
        """Of mean 0 and deviation 1."""
        width = hours_wide * 3600 // YEAR_STEP_S
        return np.convolve(rng.normal(size=steps + width - 1), np.ones(width) / np.sqrt(width), "valid")

    def load(peak_hour: int) -> np.ndarray:
        daily = np.cos(2 * np.pi * (hours - peak_hour) / 24)
        return np.clip(0.52 + 0.1 * summer + 0.18 * daily + 0.04 * wandering(3), 0.15, 1)

    sun = np.maximum(np.cos(2 * np.pi * (hours - 12) / 24) + 0.25 * summer, 0) / 1.25
    shapes = {"Commercial": load(14), "Other": load(19), "AggLoadProfile": load(17)}
    shapes["sun"] = sun * np.clip(0.8 + 0.25 * wandering(2), 0.1, 1)
    lines = [f'Redirect "{J1}"', "New LoadShape.sun"]
    for name, shape in shapes.items():
        np.savetxt(folder / f"{name}.csv", shape, "%.4f")
        lines.append(f"Edit LoadShape.{name} npts={steps} sinterval={YEAR_STEP_S} mult=(file={name}.csv)")
    (master := folder / "year.dss").write_text("\n".join([*lines, "BatchEdit PVSystem..* yearly=sun"]) + "\n")
    simulation = {"start_time": "2019-01-01T00:00Z", "timestep": YEAR_STEP_S, "measurement_interval": YEAR_STEP_S}
    sections = {"model": {"loads": {"shapes": "yearly"}}, "simulation": simulation | {"duration": YEAR_STEP_S}}
    return master, write_scenario(folder, master, **sections)


def solar_homes(folder: Path, derms: str) -> Path:
    """Scenario 2.2 of the RT-OPF campaign at steps of 1 s, with no checks and so no twin.

    The reference DERMS follows a slow ramp in place of the bands. So with either, DERs move and the feeder is solved
    at every step.
    """
    campaign = ROOT / "config" / "rt_opf"
    text = (campaign / "step_changes.yaml").read_text()
    scenario = yaml.safe_load(text.replace("../../", f"{ROOT}/").replace("input/", f"{campaign}/input/"))
    scenario["simulation"] |= {"timestep": 1, "measurement_interval": 1}
    scenario |= {"checks": [], "derms": {"type": derms}}
    if derms == "rt_opf":
        scenario["derms"] |= {"coordinator_period": 1, "local_period": 1}
    else:
        ramp = {"group_id": "solar-homes", "start_time": "2019-04-03T10:00Z", "power": -400_000, "ramp": 100}
        fields = "".join(f"<{name}>{value}</{name}>" for name, value in ramp.items())
        (folder / "ramp.xml").write_text(f"<services><service1>{fields}</service1></services>")
        scenario["grid_operator"] = {"schedule": "ramp.xml"}
    (folder / f"{derms}.yaml").write_text(yaml.safe_dump(scenario))
    return folder / f"{derms}.yaml"
