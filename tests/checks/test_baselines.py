"""A DERMS is judged against a baseline that it can know, and gains nothing by moving a group early."""

import pytest

import me
from tests.scenarios import IEEE13, START, closed_loop, scripted

CLOCK = {"start_time": START, "duration": 900, "timestep": 10}
METER = """
import me
class Meter(me.DERSource):
    live = True
    def __init__(self, bus): self.bus = bus
    def ders(self): return [me.DER("meter", self.bus)]
    def power(self, time): return [5000]
"""


def listed(begins, duration, power_w, group="group-1", **keys):
    return {"type": "power_change", "group": group, "begins": begins, "duration": duration, "power_w": power_w} | keys


def run(study, commands, *services, **keys):
    keys = {"simulation": CLOCK, "grid_operator": {"services": services}} | keys
    return study.run(**closed_loop(study, derms=scripted(study, commands), **keys))


@pytest.mark.parametrize("live", [True, False])
@pytest.mark.long
def test_charging_before_the_window_does_not_raise_a_baseline_that_is_taken_from_then(study, live):
    study.write("meter.py", METER)
    keys = {"der_sources": [*closed_loop(study)["der_sources"], {"type": "meter.py:Meter", "bus": "675"}]}
    keys, service = keys if live else {"baseline": "before"}, listed(600, 120, -20000, notice=400)
    (cheat,) = run(study, "fleet('bess', 20000 if 200 <= t < 600 else None)", service, **keys).checks
    assert not cheat.passed and "20 kW by which the group moved between the posting and the window" in cheat.reason
    assert run(study, "fleet('bess', -20000 if 600 <= t < 720 else None)", service, **keys).passed


def test_heaters_that_were_held_off_before_the_window_do_not_count_as_shed(study):
    """Left alone, these ten small tanks are all hot again after three minutes."""
    tanks = {"type": "water_heaters", "count": 10, "at": "group-1", "temperature_c": 48, "tank_l": 20}
    keys, service = {"der_sources": [tanks | {"draw_l_per_day": 0}]}, listed(600, 120, -45000, notice=600)
    (cheat,) = run(study, "fleet('heater', 0 if t < 720 else None)", service, **keys).checks
    assert not cheat.passed and "moved the sum of own_p_w by 45 kW" in cheat.reason
    (honest,) = run(study, "fleet('heater', 0 if t < 720 else None)", listed(0, 720, -45000), **keys).checks
    assert honest.passed and honest.figures["baseline"] == "own_p_w"


def test_a_live_source_costs_only_its_own_groups_their_baseline_run(study):
    study.write("meter.py", METER)
    sources = [*closed_loop(study)["der_sources"], {"type": "meter.py:Meter", "bus": "632"}]
    sources += study.replay(mill=("675", {0: 50000, 100: 30000, 200: 50000}))
    services = listed(100, 100, -20000), listed(100, 100, -20000, "group-2")
    idle = run(study, "fleet('other', -20000 if 100 <= t < 200 else None)", *services, der_sources=sources)
    assert [(check.passed, check.figures["baseline"]) for check in idle.checks] == [(False, "twin"), (True, "before")]
    assert idle.twin is None


def test_with_no_services_the_baseline_run_has_the_derms_and_blame_still_goes_by_no_derms(study):
    commands = "fleet('bess', 40000 + sum(each.requested_w(o.time) for each in o.services))"
    checks = [{"type": "service"}, {"type": "feeder_head", "max_p_w": 1e7}]
    result = run(study, commands, listed(100, 100, -20000), baseline="no_services", checks=checks)
    assert result.passed and result.twin.services == []
    assert set(result.twin.fleets[result.twin.fleets.fleet == "bess"].p_w.round()) == {40000}
    none = study.run(**closed_loop(study, simulation=CLOCK, derms=None, checks=checks[1:]))
    assert result.checks[1].figures["worst_with_no_derms"] == pytest.approx(none.feeder_head.p_w.max())


def test_a_derms_that_crashes_only_with_nothing_posted_fails_the_run(study):
    (verdict,) = run(study, "1 / len(o.services) and None", listed(0, 900, -1), baseline="no_services").checks
    assert (verdict.name, verdict.passed) == ("derms", False) and "in the baseline run" in verdict.reason


def test_a_baseline_that_cannot_be_had_is_a_warning(study):
    study.write("meter.py", METER)
    sources = [*closed_loop(study)["der_sources"], {"type": "meter.py:Meter", "bus": "632"}]
    (warning,) = run(study, "None", listed(100, 100, -1), baseline="no_services", der_sources=sources).warnings
    assert "no run of the DERMS with nothing posted, since the source meter.py:Meter is live" in warning


@pytest.mark.parametrize(("in_trunk_w", "passes"), [(-30000, True), (-40000, False)])
@pytest.mark.long
def test_each_of_two_nested_groups_gives_its_own_request(study, in_trunk_w, passes):
    services = listed(100, 200, -10000), listed(200, 300, -30000, "trunk")
    commands = "fleet('bess', -10000 if 100 <= t < 300 else -15000 if 300 <= t < 500 else None) | "
    commands += f"fleet('other', {in_trunk_w} + 10000 if 200 <= t < 300 else -15000 if 300 <= t < 500 else None)"
    checks = run(study, commands, *services, model__topology=IEEE13 / "nested_groups.xml").checks
    assert [check.passed for check in checks] == [True, passes]


@pytest.mark.parametrize(("back_at", "passes"), [(330, True), (340, False)])
def test_a_dropout_gets_as_long_as_a_request(study, back_at, passes):
    commands = f"fleet('bess', (-20000 if t < {back_at} else -40000) if 100 <= t < 500 else None)"
    dropout = [{"type": "offline", "ders": "bess", "share": 0.5, "time": 300}]
    (check,) = run(study, commands, listed(100, 400, -20000), disturbances=dropout).checks
    assert check.passed == passes and ("did not recover" in check.reason) != passes


@pytest.mark.long
def test_a_derms_that_ends_the_process_in_the_baseline_run_fails_the_run_itself(study):
    derms = scripted(study, "None if o.services else __import__('os')._exit(0)")
    keys = closed_loop(study, derms=derms, baseline="no_services", grid_operator={"services": [listed(0, 900, -1)]})
    result = study.me("run", "--config", study.scenario(**keys), "--out", "out")
    assert result.returncode == 1 and "failed in the baseline run" in result.stdout
    assert (me.load_run("out").status, me.load_run("out/twin").status) == ("failed", "failed")


def test_a_dropout_excuses_only_as_much_as_those_ders_could_give(study):
    dropout = [{"type": "offline", "ders": "bess-1", "time": 120}]
    (late,) = run(
        study, "fleet('bess', -22000 if 150 <= t < 500 else None)", listed(100, 400, -20000), disturbances=dropout
    ).checks
    assert not late.passed


def test_ders_that_go_as_others_come_back_are_a_disturbance_too(study):
    swap = [{"type": "offline", "ders": "bess-1", "time": 0, "duration": 300}]
    swap += [{"type": "offline", "ders": "bess-2", "time": 300}]
    commands = "{'bess-2' if t < 310 else 'bess-1': {'p_w': -4000} if 100 <= t < 500 else None}"
    assert run(study, commands, listed(100, 400, -4000), disturbances=swap).passed


@pytest.mark.long
def test_what_is_cancelled_or_changed_too_late_to_follow_is_not_held_against_the_derms(study):
    services = (
        listed(100, 100, -20000, cancelled=110),
        listed(300, 200, -3000, changes=[{"time": 490, "power_w": -20000}]),
    )
    result = run(study, "fleet('bess', -3000 if 310 <= t < 510 else None)", *services)
    assert result.passed and result.summary["unjudged"] == ["service1"]
    assert not run(study, "None", *services).passed


@pytest.mark.parametrize("gives_it", [True, False])
@pytest.mark.long
def test_a_small_service_must_show_beside_a_ramp_that_is_followed_late(study, gives_it):
    services = listed(0, 900, -45000, ramp_w_per_s=40), listed(500, 300, -2000)
    commands = f"fleet('bess', -40 * max(t - 20, 0) - 2000 * ({gives_it} and 520 <= t < 820))"
    assert [check.passed for check in run(study, commands, *services).checks] == [True, gives_it]


def test_a_band_that_no_measurement_was_held_to_is_named(study):
    bands = {"type": "band", "max_p_w": 1000, "duration": 100}, {"type": "band", "max_p_w": 1e7, "begins": 100}
    result = run(study, "None", *bands, checks=[{"type": "feeder_head", "posted": True, "after": 200}])
    assert result.summary["unjudged"] == ["service1"]
