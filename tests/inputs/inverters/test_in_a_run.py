"""Inverters in whole runs: from a scenario's keys and a DERMS's commands to the power that the grid model draws."""

import numpy as np
import pytest

from tests.inputs.inverters.bench import RATED, Theirs, gap, volt_var_settings, volt_watt_settings
from tests.scenarios import START, TWO_BUSES, events, powers, scripted, warned

DEFAULT_VOLT_VAR = [0.92, 0.98, 1.02, 1.08], [-0.44, 0, 0, 0.44]
DEFAULT_VOLT_WATT = [1.06, 1.1], [1, 0]
CURVE = [[0.95, -0.4], [0.99, -0.1], [1.0, 0.0], [1.04, 0.4]]


def stiff(study, source, commands=None, steps=6, step_s=1, voltages=(), feeder="", **keys):
    """One source of DERs at the head of a feeder. `voltages` are (step, pu, steps) of the feeder's source."""
    if source["type"] == "pv":
        source = {"profile": study.write("sun.csv", "Time,share\n00:00,1\n")} | source
    if source["type"] in ("pv", "batteries"):
        source = {"name": "f", "at": "head", "rated_w": RATED} | source
    return {
        "model": {"feeder": study.write("small.dss", TWO_BUSES.replace("Set Volt", feeder + "\nSet Volt"))},
        "simulation": {
            "start_time": START,
            "duration": steps * step_s,
            "timestep": step_s,
            "measurement_interval": step_s,
        },
        "der_sources": [source],
        "derms": commands and scripted(study, commands),
        "disturbances": [
            {"type": "source", "voltage_pu": pu, "time": step * step_s, "duration": count * step_s}
            for step, pu, count in voltages
        ],
        "log": {"tables": ["ders"]},
    } | keys


def shares(run, der="f-1"):
    return (np.array(powers(run, der)) + 1j * np.array(powers(run, der, "q_var"))) / RATED


SOURCES = {
    "pv": ({"type": "pv"}, ""),
    "battery": ({"type": "batteries", "capacity_wh": 1e9}, ""),
    "feeder's": ({"type": "feeder_ders"}, "New PVSystem.f-1 bus1=head kv=12.47 kva=100 pmpp=100 vmaxpu=1.3"),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_each_mode_of_a_command_reaches_each_kind_of_inverter(study, kind):
    source, feeder = SOURCES[kind]
    commands = [
        ({}, -1),
        ({"q_var": 0.6 * RATED}, -0.8 + 0.6j),
        ({"power_factor": -0.8}, -0.8 - 0.6j),
        ({"watt_var": [[-1, 0.28], [-0.9, 0.28], [0, 0]]}, -0.96 + 0.28j),
        ({"volt_var": [[0.9, 0], [1.1, 0.56]]}, -0.96 + 0.28j),
        ({"volt_watt": [[0.9, 1], [1.1, 0]]}, -0.5),
        ({"connected": False}, 0),
        ({"ramp_w_per_s": RATED / 240}, -0.25),
        ({}, -1),
    ]
    feeds = {"min_p_w": -RATED, "max_p_w": -RATED} if kind == "battery" else {}
    answers = [{"f-1": (command | feeds) or None} for command, _ in commands]
    run = study.run(**stiff(study, source, f"{answers}[int(t // 60)]", len(commands), 60, feeder=feeder))
    assert shares(run) == pytest.approx([power for _, power in commands], abs=1e-3)


@pytest.mark.parametrize(
    ("priority", "command", "power"),
    [
        (None, {"q_var": 0.8 * RATED}, -0.6 + 0.8j),
        (None, {"q_var": 0.8 * RATED, "p_w": -0.8 * RATED}, -0.8 + 0.6j),
        ("reactive", {"q_var": 0.8 * RATED, "p_w": -0.8 * RATED}, -0.6 + 0.8j),
        ("active", {"q_var": 0.8 * RATED}, -((1 - 0.44**2) ** 0.5) + 0.44j),
    ],
)
def test_a_pv_in_full_sun_gives_commanded_q_as_its_priority_says(study, priority, command, power):
    run = study.run(**stiff(study, {"type": "pv", "priority": priority}, str({"f-1": command}), 2))
    assert shares(run) == pytest.approx([power] * 2)


@pytest.mark.long
@pytest.mark.parametrize("step_s", [2, 5, 60])
@pytest.mark.parametrize("kind", ["pv", "battery"])
def test_commanded_curves_agree_with_opender_at_steps_that_are_long_for_their_response(study, kind, step_s):
    volt_watt = [[1.03, 1], [1.08, 0.2]]
    command = {"volt_var": CURVE, "volt_watt": volt_watt} | ({"p_w": -RATED} if kind == "battery" else {})
    keys = stiff(study, SOURCES[kind][0], str({"f-1": command}), 12, step_s, [(2, 1.07, 4), (6, 0.96, 3)])
    theirs = Theirs(kind, step_s, min(40 * step_s, 400), **volt_var_settings(CURVE) | volt_watt_settings(volt_watt))
    expected = [theirs.step(v=pu, p=-1) for pu in [1] * 2 + [1.07] * 4 + [0.96] * 3 + [1] * 3]
    difference = gap(shares(study.run(**keys)), expected)
    print(f"\nGAP long steps {kind}: {difference:.3%}")
    assert difference < 0.01


def weak(study, reference, step_s, **keys):
    """The European low-voltage feeder at noon, with 8 kW of PV under passing clouds on every home."""
    clock = {"start_time": "2025-07-01T11:00", "timezone": "Europe/London", "latitude_deg": 52, "longitude_deg": 0}
    return study.run(
        model={"feeder": reference / "feeders/european-lv/Master.dss", "loads": {"shapes": "yearly"}},
        simulation=clock | {"duration": 12 * step_s, "timestep": step_s, "measurement_interval": step_s},
        der_sources=[{"type": "pv", "customers": 1.0, "rated_w": 8000, "clouds": 0.5} | keys],
        log={"tables": ["ders", "voltages"]},
    )


def with_voltages(run):
    places = {der: (each.bus, each.phases[0]) for der, each in run.site.ders.items()}
    voltages = run.voltages.set_index(["time", "bus", "phase"]).voltage_pu
    return run.ders.assign(pu=voltages[[(row.time, *places[row.der]) for row in run.ders.itertuples()]].to_numpy())


@pytest.mark.long
@pytest.mark.parametrize("step_s", [60, 300])
@pytest.mark.parametrize("volt_var", [DEFAULT_VOLT_VAR, ([1.07, 1.08], [-0.44, 0.44])])
def test_on_a_weak_feeder_each_long_step_ends_with_every_inverter_on_its_curves(study, reference, step_s, volt_var):
    run = weak(study, reference, step_s, volt_var=np.transpose(volt_var).tolist(), volt_watt=True)
    ders = with_voltages(run)
    q, allowed = np.interp(ders.pu, *volt_var), np.interp(ders.pu, *DEFAULT_VOLT_WATT)
    p = np.minimum.reduce([-weak(study, reference, step_s).ders.p_w / 8000, allowed, np.sqrt(1 - q**2)])
    assert np.ptp(q) > 0.2 and (allowed < 0.5).any(), "both curves must be at work"
    difference = gap((ders.p_w + 1j * ders.q_var) / 8000, -p + 1j * q)
    print(f"\nGAP weak feeder: {difference:.3%}")
    assert difference < 0.01
    assert not [warning for warning in run.warnings if "in doubt" in warning]


@pytest.mark.long
def test_a_curve_that_keeps_swinging_at_short_steps_is_a_warning(study):
    source = {"type": "pv", "at": "end", "rated_w": 5e6, "volt_watt": [[1.01, 1], [1.0101, 0]]}
    run = study.run(**stiff(study, source, steps=60, voltages=[(5, 0.99, 50)]))
    assert any("f-1 swings from step to step" in warning for warning in run.warnings)


def test_a_back_end_that_solves_a_step_once_warns_of_long_steps(study, monkeypatch):
    monkeypatch.setattr("me.edm.embedded.backend.EmbeddedEDM.takes_trials", False)
    run = study.run(**stiff(study, {"type": "pv", "volt_var": True}, None, 4, 60, [(1, 1.08, 3)]))
    assert shares(run).imag == pytest.approx([0, 0, 0.22, 0.33], abs=1e-3)
    assert "at most half of a change" in warned(run)[0]


def test_a_tripped_inverter_ignores_commands_and_ramps_back_after_its_delay(study):
    trips = {"over_voltage": [[1.1, 2]], "return_delay": 3, "return_ramp": 4}
    run = study.run(**stiff(study, {"type": "pv", "trips": trips}, "{'f-1': {'p_w': -1e5}}", 13, 1, [(1, 1.12, 3)]))
    assert shares(run) == pytest.approx([-1, -1, -1, 0, 0, 0, 0, 0, -0.25, -0.5, -0.75, -1, -1])
    assert events(run, "tripped").message.tolist() == ["f-1 tripped, after a voltage above 1.1 pu for 2 s."]
    assert (events(run, "returned").time - START).tolist() == [7]


@pytest.mark.long
def test_droop_answers_the_frequency_of_the_run(study):
    study.write("load.csv", "Time,p_w\n0,0\n5,-2e8\n")
    frequency = {"gain": 0, "net_load": {"path": "load.csv"}}
    run = study.run(**stiff(study, {"type": "pv", "droop": True}, steps=120, grid_operator={"frequency": frequency}))
    rise_hz = 2e8 / ((350e6 + 2e9) / (0.05 * 60) + (500e6 + 1.5e9) / 60)  # against the droop and damping of both areas
    assert shares(run)[[0, -1]] == pytest.approx([-1, -1 + (rise_hz - 0.036) / (0.05 * 60)], abs=1e-3)


def test_droop_in_a_run_with_no_frequency_is_a_warning(study):
    (warning,) = warned(study.run(**stiff(study, {"type": "pv", "droop": True}, steps=2)))
    assert "droop does nothing" in warning


@pytest.mark.long
def test_no_mix_of_settings_commands_and_voltages_takes_an_inverter_past_its_rating(study):
    source = {"type": "batteries", "count": 30, "volt_var": True, "volt_watt": True, "capacity_wh": 300}
    source |= {"trips": {"return_delay": 4, "return_ramp": 8}, "ramp_w_per_s": 2e4, "response_times": {"reactive": 5}}
    rng = np.random.default_rng(1)
    for_p = [{}, {"p_w": -2e5}, {"p_w": 9e4}, {"min_p_w": 0}, {"connected": False}, {"volt_watt": [[1, 1], [1.1, -1]]}]
    for_q = [{}, {"q_var": 2e5}, {"power_factor": -0.5}, {"volt_var": CURVE}, {"watt_var": [[-1, 1], [1, -1]]}]
    answers = [{f"f-{n}": (rng.choice(for_p) | rng.choice(for_q)) or None for n in range(1, 31)} for _ in range(10)]
    voltages = [(3, 1.09, 5), (10, 1.21, 1), (22, 0.9, 4)]
    ders = study.run(**stiff(study, source, f"{answers}[int(t // 6)]", 30, 2, voltages)).ders
    assert np.hypot(ders.p_w, ders.q_var).max(skipna=False) == pytest.approx(RATED)
    assert not ders[ders.time == START + 22][["p_w", "q_var"]].any(axis=None), "all have tripped"


OWN_SOURCE = """
from dataclasses import dataclass
import me

@dataclass(kw_only=True)
class Turbine(me.InverterSource):
    def ders(self):
        return [me.DER("f-1", "head")]
    def nameplate(self):
        return {"min_p_w": -1e5, "max_p_w": 0, "rated_va": 1e5}
    def supply(self, time):
        return {"min_p_w": -1e5, "own_p_w": -1e5}
"""


def test_a_users_source_gets_the_keys_and_follows_commands(study):
    study.write("wind.py", OWN_SOURCE)
    source = {"type": "wind.py:Turbine", "volt_var": [[0.9, 0], [1.1, 0.56]]}
    commands = "{'f-1': [None, {'power_factor': 0.6}, {'volt_var': [[0.9, -1], [1.1, -0.2]]}, None][int(t // 60)]}"
    run = study.run(**stiff(study, source, commands, 4, 60))
    assert shares(run) == pytest.approx([-0.96 + 0.28j, -0.6 + 0.8j, -0.8 - 0.6j, -0.96 + 0.28j], abs=2e-3)


@pytest.mark.parametrize("kind", SOURCES)
@pytest.mark.parametrize(
    ("keys", "place", "words"),
    [
        ({"volt_var": [[1, 0], [1, 0.3], [1.1, 0.4]]}, ".volt_var", "not a function"),
        ({"volt_watt": [[240, 1], [253, 0]]}, ".volt_watt", "voltage in pu"),
        ({"watt_var": "steep"}, ".watt_var", "is not a curve"),
        ({"power_factor": 0}, ".power_factor", "cannot be 0"),
        ({"power_factor": 0.9, "volt_var": True}, "", "Keep one of them"),
        ({"trips": {"over_voltage": [[1.03, 2]]}}, ".trips", "at which it returns to service"),
        ({"droop": {"slope": 5}}, ".droop.slope", "1"),
    ],
)
def test_a_bad_setting_is_refused_with_its_place(study, kind, keys, place, words):
    source, feeder = SOURCES[kind]
    error = study.input_error(**stiff(study, source | keys, feeder=feeder))
    assert "scenario.yaml, line " in error and f"key der_sources.0{place}: " in error
    assert words in error.split(": ", 1)[1]
