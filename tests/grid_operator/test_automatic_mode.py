import xml.etree.ElementTree as xml

import pytest

import me
from tests.scenarios import IEEE13, START, closed_loop, events, head_power, scripted

LOAD_STEP = [{"type": "load", "scale": 1.3, "at": "675", "time": 60, "duration": 240}]


def automatic(study, rule, **keys):
    fleets = [
        {"type": "batteries", "name": f"g{n}", "count": 12, "at": f"group-{n}", "rated_w": 1e5, "capacity_wh": 4e5}
        for n in (1, 2, 3)
    ]
    return study.run(
        **closed_loop(study, der_sources=fleets, log={}, disturbances=LOAD_STEP)
        | {"grid_operator": {"rules": [rule]}, "simulation": {"start_time": START, "duration": 420}}
        | keys
    )


def history(run):
    rows = run.events[run.events.kind.str.startswith("service")]
    return list(zip(rows.kind.str.removeprefix("service_"), rows.time - START, strict=True))


def test_an_overload_is_seen_a_service_posted_delivered_and_ended_and_the_twin_shows_what_would_have_been(study):
    checks = [{"type": "service"}, {"type": "loading", "elements": "rg60-632", "max_loading": 0.85, "after": 100}]
    run = automatic(
        study, {"type": "loading", "elements": "rg60-632", "max_loading": 0.85, "hysteresis": 0.02}, checks=checks
    )
    assert run.passed, run.checks
    assert history(run) == [("posted", 91), ("ended", 331)]
    assert "line.rg60-632 is at" in events(run, "service_posted").message.iloc[0]

    def trunk(of):
        return of.branches[of.branches.element == "line.rg60-632"].groupby(of.branches.time - START).loading.max()

    assert trunk(run.twin).loc[93:297].min() > 0.87
    assert trunk(run).loc[93:297].between(0.81, 0.85).all()  # sized to clear the limit by the hysteresis, and no more
    (service,) = xml.parse(run.folder / "OutputtoGSP.xml").getroot()
    assert (service.findtext("start_time"), service.findtext("interval_duration")) == (str(START + 91), "240")


def test_the_service_goes_to_the_group_behind_the_element(study):
    step = [{"type": "load", "scale": 1.5, "at": "611", "time": 60}]
    run = automatic(study, {"type": "loading", "elements": "684-611", "max_loading": 0.42}, disturbances=step)
    assert (run.passed, run.checks[0].figures["group"]) == (True, "group-3")


def test_the_feeder_head_is_brought_under_its_limit_by_the_hysteresis(study):
    run = automatic(study, {"type": "feeder_head", "max_p_w": 3.7e6, "group": 1, "hysteresis": 50e3, "dwell": 9})
    assert run.passed
    assert history(run) == [("posted", 70), ("ended", 310)]
    assert head_power(run)[150].real == pytest.approx(3.65e6, abs=15e3)


def test_reverse_flow_asks_for_more_load(study):
    keys = {"model__loads": {"scale": 0.1}, "disturbances": []}
    solar = study.replay(farm=("680", {0: 0, 30: -600e3, 200: 0}))
    fleet = {"type": "batteries", "count": 4, "at": "group-1", "rated_w": 1e5, "capacity_wh": 4e5}
    run = automatic(study, {"type": "reverse_flow"}, der_sources=[fleet, *solar], **keys)
    assert run.passed
    assert head_power(run.twin)[150].real < -200e3
    assert 0 < head_power(run)[150].real < 20e3
    assert [kind for kind, _ in history(run)] == ["posted", "ended"]


def test_a_low_voltage_is_raised_from_the_group_that_moves_it_most(study):
    held = [{"type": "tap", "element": f"reg_{phase}", "position": 10, "time": 0} for phase in "abc"]
    sag = [*held, {"type": "source", "voltage_pu": 0.975, "time": 60, "duration": 240}]
    checks = [{"type": "service"}, {"type": "voltage", "at": "611", "after": 100}]
    run = automatic(study, {"type": "voltage", "at": "611"}, disturbances=sag, checks=checks)
    assert run.passed, run.checks
    assert run.twin.voltages.voltage_pu.min() < 0.945
    assert [kind for kind, _ in history(run)] == ["posted", "ended"]


def test_a_blip_shorter_than_the_dwell_posts_nothing(study):
    blip = [LOAD_STEP[0] | {"duration": 25}]
    assert history(automatic(study, {"type": "feeder_head", "max_p_w": 3.7e6}, disturbances=blip)) == []


def test_a_service_that_is_ignored_is_not_piled_on_and_ends_with_its_cause(study):
    run = automatic(study, {"type": "feeder_head", "max_p_w": 3.7e6}, derms=scripted(study, "None"))
    assert history(run) == [("posted", 91), ("ended", 331)]
    assert not run.passed


def test_a_cause_that_grows_gets_a_further_service_up_to_the_rules_limit(study):
    steps = [*LOAD_STEP, {"type": "load", "scale": 1.1, "time": 150, "duration": 150}]
    run = automatic(study, {"type": "feeder_head", "max_p_w": 3.7e6, "max_request_w": 300e3}, disturbances=steps)
    assert [kind for kind, _ in history(run)] == ["posted", "posted", "ended", "ended"]
    assert run.groups.requested_change_w.min() == -300e3
    assert run.passed, run.checks


OWN_RULE = """
from dataclasses import dataclass
import me

@dataclass
class PhaseLimit(me.Rule):
    phase: str
    limit_w: float

    def assess(self, grid):
        assert grid.voltages["675"]["A"] > 0.9 and grid.loading["line.692-675"]["A"] > 0.5
        return [me.Concern("{}", grid.feeder_head[self.phase].real - self.limit_w, -3)]
"""


def test_a_researchers_rule_is_one_file(study):
    rule = {"type": "rule.py:PhaseLimit", "phase": "A", "limit_w": 1.3e6, "hysteresis": 10e3, "dwell": "6s"}
    study.write("rule.py", OWN_RULE.format("group-1"))
    run = automatic(study, rule)
    assert (run.passed, history(run)) == (True, [("posted", 67), ("ended", 307)])
    study.write("rule.py", OWN_RULE.format("nowhere"))
    with pytest.raises(me.InputError, match=r"PhaseLimit.assess\(\), at 2019-10-02T18:00:00Z, named the group"):
        automatic(study, rule)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"type": "feeder_head"}, "max_p_w: this key is required"),
        ({"type": "reverse_flow", "group": "group-2"}, 'no group "group-2" with DERs'),
        ({"type": "loading", "elements": "rg60-623"}, 'Did you mean "line.rg60-632"?'),
        ({"type": "loading", "elements": "684-611"}, "no group has DERs behind"),
        ({"type": "voltage", "at": "650"}, "no group's DERs can move"),
    ],
)
def test_a_rule_that_could_not_work_is_bad_input(study, rule, message):
    keys = {"model__topology": IEEE13 / "topology.xml", "der_sources": [{"type": "batteries", "at": "675"}]}
    assert message in study.input_error(grid_operator__rules=[rule], **keys)
