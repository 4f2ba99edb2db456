import numpy as np
import pytest

import me
from tests.scenarios import ROOT, START, events, warned

SCENARIOS = ROOT / "config" / "pem"


def fleet_w(run, since_s=0):
    rows = run.groups[(run.groups.group == "*") & (run.groups.time >= START + since_s)]
    return rows.p_w.to_numpy()


def trace(run, name):
    return run.traces[run.traces.name == name].value.to_numpy()


@pytest.mark.long
def test_the_tracking_scenario_passes_and_fails_with_no_derms(study):
    short = {"simulation.duration": "4min", "simulation.timestep": 2}
    run = me.run(SCENARIOS / "tracking.yaml", overrides=short)
    assert run.passed and not warned(run), run.checks
    figures = run.checks[0].figures
    assert figures["rms_error_w"] < 0.05 * figures["baseline_w"] and figures["score"] > 0.75
    assert trace(run, "rebuilt from timers") == pytest.approx(trace(run, "drawn"))
    alone = me.run(SCENARIOS / "tracking.yaml", overrides=short | {"derms": None})
    assert [check.passed for check in alone.checks] == [False, True, True, True]


@pytest.mark.long
def test_the_filter_finds_the_state_of_charge_and_the_temperatures_from_a_wrong_start(study):
    short = {"simulation.duration": "24min", "simulation.timestep": 10}
    checks = [{"type": "estimate", "after": "20min"}, {"type": "estimate"}]
    run = me.run(SCENARIOS / "estimation.yaml", overrides=short | {"checks": checks})
    settled, whole = run.checks
    assert settled.passed and not whole.passed and whole.figures["first_error"] > 0.35
    truth = (run.fleets.temperature_c.iloc[-1] - 48.9) / 6.2
    assert trace(run, "estimated")[-1] / 100 == pytest.approx(truth, abs=0.05)
    for name in ("10th percentile", "50th percentile", "90th percentile"):
        assert trace(run, f"{name}, estimated")[-1] == pytest.approx(trace(run, name)[-1], abs=0.5)


@pytest.mark.long
def test_timers_stand_in_for_a_late_measurement_and_the_same_seed_repeats(study, small):
    late = [{"path": "measurements", "delay": "20s"}]
    prompt = fleet_w(study.run(**small({"power": "rebuilt"})), 150)
    assert prompt == pytest.approx(290_000, abs=10_000)
    assert fleet_w(study.run(**small({"power": "rebuilt"}, links=late)), 150).tolist() == prompt.tolist()
    assert np.abs(fleet_w(study.run(**small(links=late)), 150) - 290_000).max() > 20_000


def test_delayed_answers_switch_that_much_later(study, small):
    fleet = {"der_sources": [{"type": "batteries", "count": 400, "at": "group-1", "soc": 0.75}]}
    run = study.run(**small({"patience": 30}, links=[{"path": "commands", "delay": 12}], **fleet))
    assert np.flatnonzero(fleet_w(run))[0] * 2 == 12
    assert run.links.late.sum() == run.links.delivered.sum() > 0


@pytest.mark.parametrize("link", [{"path": "telemetry", "drop": 1}, {"path": "commands", "delay": 12}])
def test_devices_that_get_no_answer_in_time_fall_back_on_their_thermostats(study, small, link):
    run = study.run(**small({"mean_time_to_request": 2}, links=[link]))
    by_fleet = run.fleets.groupby("fleet")
    assert (by_fleet.get_group("battery").p_w == 0).all()
    commanded = by_fleet.commanded.last()
    assert commanded["battery"] == 0 and commanded["heater"] < 100  # those that have opted out, or had no cause to ask
    assert by_fleet.p_w.last()["heater"] > 100_000
    assert "no answer in time" in warned(run)[0] and "fell back" in warned(run)[0]


def test_owners_are_protected_when_every_request_is_denied(study, small):
    sources = [
        {"type": "water_heaters", "count": 20, "at": "group-1", "temperature_c": 48.8, "draw_l_per_day": 0},
        {"type": "batteries", "count": 20, "at": "group-1", "soc": 0.56},
    ]
    clock = {"start_time": START, "duration": "30min", "timestep": 20}
    derms = {"baseline_w": -1e6, "mean_time_to_request": 5}
    fleets = study.run(**small(derms, der_sources=sources, simulation=clock)).fleets.groupby("fleet")
    heaters, batteries = fleets.get_group("heater"), fleets.get_group("battery")
    assert heaters.temperature_c.max() == pytest.approx(48.9 + 0.62, abs=0.1) and heaters.p_w.iloc[-1] == 0
    assert 0.547 < batteries.soc.min() < 0.56


def test_a_service_for_a_part_of_the_fleet_is_served_only_by_a_coordinator_of_that_group(study, small):
    sources = [{"type": "batteries", "count": 800, "at": ["group-1", "group-2"], "soc": 0.75}]
    whole = study.run(**small({"baseline_w": 0}, der_sources=sources))
    assert not fleet_w(whole).any() and "derms.group" in events(whole, "ignored").message.item()
    groups = study.run(**small({"baseline_w": 0, "group": 1}, der_sources=sources)).groups
    assert groups.groupby("group").p_w.last()[["group-1", "group-2"]].tolist() == pytest.approx([60_000, 0])


@pytest.mark.parametrize(
    ("derms", "says"),
    [
        ({"group": "group-9"}, 'no group "group-9"'),
        ({"group": 2}, "group-2 has no water heater or battery"),
        ({"battery_band": [0.9, 0.5, 0.95]}, "battery_band does not rise"),
        ({"battery_band": [0.1, 0.5, 0.95]}, "under its reserve"),
        ({"packet": 10, "estimate_from": 0.5}, "is under 20 s"),
        ({"transport": "http"}, "simulation.pace: realtime"),
        ({"command": "python"}, "transport: http"),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(study, small, derms, says):
    error = study.input_error(**small(derms))
    assert says in error and "key derms" in error


GRANTING = """
import numpy as np, me
class Granting(me.DERMS):
    def review_scenario(self, context):
        self.fleet = context.packetize(packet_s=20, mean_time_to_request_s=1)
    def step(self, observation):
        messages, _ = self.fleet.receive()
        self.fleet.answer([(each["time"], each["device"], each["number"], each["device"] == 1) for each in messages])
"""


@pytest.mark.parametrize(
    ("right", "wrong", "says"),
    [
        ('each["device"] == 1', '"deny"', "an answer has the wrong form"),
        ('each["time"]', "3", "an answer's time is before the run"),
        ('each["device"], ', "7, ", "a device that the fleet lacks"),
    ],
)
def test_an_answer_of_the_wrong_form_fails_the_coordinator(study, right, wrong, says):
    study.write("granting.py", GRANTING.replace(right, wrong))
    heaters = [{"type": "water_heaters", "count": 3, "at": "671", "temperature_c": 50}]
    run = study.run(der_sources=heaters, derms={"type": "granting.py:Granting"})
    assert not run.passed and says in run.checks[0].reason


def test_a_users_derms_can_coordinate_the_same_devices(study):
    study.write("granting.py", GRANTING)
    heaters = [{"type": "water_heaters", "count": 3, "at": "671", "temperature_c": 50, "draw_l_per_day": 0}]
    run = study.run(der_sources=heaters, derms={"type": "granting.py:Granting"}, simulation__duration=15)
    assert run.ders.groupby("der").p_w.last().to_dict() == {"heater-1": 0, "heater-2": 4500, "heater-3": 0}


@pytest.mark.long
def test_a_meter_that_reads_high_makes_the_fleet_draw_less_and_requests_take_no_noise(study, small):
    run = study.run(**small(links=[{"path": "measurements", "bias": 0.05}]))
    true = study.run(**small())
    assert fleet_w(run, 150).mean() == pytest.approx(fleet_w(true, 150).mean() / 1.05, rel=0.015)
    assert "only requests for packets" in study.input_error(**small(links=[{"path": "telemetry", "noise": 0.1}]))
