"""One home that draws 1 kW on a stiff supply of 1.05 pu, with DERs behind its meter."""

from tests.scenarios import START, scripted

_FEEDER = """\
Clear
New Circuit.home bus1=head basekv=12.47 pu=1.05 r1=0 x1=0.0001 r0=0 x0=0.0001
New Line.drop bus1=head bus2=end r1=0.001 x1=0.001 r0=0.001 x0=0.001 c1=0 c0=0 length=1
New Load.home bus1=end.1 phases=1 kv=7.2 kw=1 pf=1 vmaxpu=1.2
Set VoltageBases=[12.47]
CalcVoltageBases
"""
PV = {"type": "pv", "customers": 1, "profile": "sun.csv"}  # 5 kW, which has sun for 4 kW
BATTERY = {"type": "batteries", "name": "bess", "customers": 1}
HEATER = {"type": "water_heaters", "customers": 1, "temperature_c": 30, "cold_c": 20, "draw_l_per_day": 0}
EV = {"type": "ev_chargers", "customers": 1, "arrival": "17:59", "departure": "07:00", "energy_wh": 60_000}
AT_ONCE = {"limit_response_time": 0}


def home_keys(study, *sources, steps=6, step_s=1, **keys):
    study.write("sun.csv", "Time,share\n00:00,0.8\n")
    clock = {"start_time": START, "duration": steps * step_s, "timestep": step_s, "measurement_interval": step_s}
    return {
        "model": {"feeder": study.write("home.dss", _FEEDER)},
        "simulation": clock,
        "der_sources": list(sources),
        "log": {"tables": ["ders", "customers"]},
    } | keys


def home(study, sent, *sources, **keys):
    """`sent` has the DERMS's answers by second, or is an expression as for `scripted`."""
    answer = sent if isinstance(sent, str) else f"{sent}.get(t)"
    return study.run(**home_keys(study, *sources, derms=scripted(study, answer), **keys))


def feeder_with(study, *lines):
    """The key `model`'s feeder, with more lines in its file."""
    return study.write("more.dss", _FEEDER.replace("Set Volt", "\n".join([*lines, "Set Volt"])))


def load(second, scale, duration=1000):
    return {"type": "load", "time": second, "scale": scale, "duration": duration}


def meter(run):
    return run.customers.p_w.round().tolist()


def drawn(run, der, column="p_w"):
    return run.ders[run.ders.der == der][column].round().tolist()
