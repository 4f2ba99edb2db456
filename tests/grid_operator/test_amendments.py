"""Services that a schedule changes or cancels."""

import json
from math import inf
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

from me.findings import Findings
from me.services.service_xml import read_schedule
from tests.scenarios import ROOT, START, events, scripted, services_xml, two_buses, warned

SHED = {"type": "power_change", "group": "group-1", "power_w": -2000, "begins": 4, "duration": 6, "notice": 2}
REVISED = SHED | {"changes": [{"time": 5.5, "power_w": -3000}, {"time": 8, "duration": 12}], "cancelled": 12}
RECORDER = (
    "open('seen.jsonl', 'ab').write(o.to_json() + b'\\n') and "
    "open(f'{t:.0f}.xml', 'w').write(open('out.xml').read()) and None"
)
CAP = """
import dataclasses, me
@dataclasses.dataclass
class Cap(me.Request):
    most_w: float
    %s
    def bounds(self, elapsed_s):
        return None, self.most_w + elapsed_s
"""


def run_of(study, *services, **keys):
    return study.run(**two_buses(study, grid_operator={"services": list(services), "output": "out.xml"}, **keys))


def seen(study):
    """The services of each observation."""
    return [json.loads(line)["services"] for line in (study.folder / "seen.jsonl").read_text().splitlines()]


def requested_w(run):
    return run.groups[run.groups.group == "group-1"].requested_change_w.tolist()


def spans(service):
    return [(form.begins - START, form.ends - START, a - START, b - START) for form, a, b in service.versions]


def test_a_change_replaces_the_service_at_its_step_and_a_cancellation_ends_it(study):
    run = run_of(study, REVISED, derms=scripted(study, RECORDER))
    told = [[(each["tag"], each["power_w"], each["ends"] - START) for each in now] for now in seen(study)]
    forms = [[("service1", *form)] for form in [(-2000, 10)] * 4 + [(-3000, 10)] * 2 + [(-3000, 16)] * 4]
    assert told[:14] == [[], [], *forms, [], []]
    files = [ElementTree.parse(study.folder / f"{second}.xml") for second in (5, 6, 8, 12)]
    posted = [[file.findtext(f"service1/{name}") for name in ("power", "interval_duration")] for file in files]
    assert posted == [["-2000", "6"], ["-3000", "6"], ["-3000", "12"], ["-3000", "8"]]
    asked = [0] * 4 + [-2000] * 2 + [-3000] * 6 + [0] * 8
    assert requested_w(run) == asked
    assert (len(events(run, "service_changed")), len(events(run, "service_cancelled"))) == (2, 1)

    (service,) = run.services
    assert spans(service) == [(4, 10, 2, 6), (4, 10, 6, 8), (4, 16, 8, 12)]
    times = [service.posted_at, service.opens, service.ends, service.cancelled_at]
    assert [time - START for time in times] == [2, 4, 12, 12] and not service.withdrawn
    assert service.bounds_at(START + np.arange(20.0))[1].tolist() == [each or inf for each in asked]
    assert [service.requested_w(START + second) for second in range(20)] == asked


@pytest.mark.parametrize(("begins", "cancelled"), [(4, 3), (4, 4), (4.5, 4.5)])
def test_a_service_that_is_cancelled_before_any_step_of_its_window_leaves_the_xml(study, begins, cancelled):
    run = run_of(study, SHED | {"begins": begins, "cancelled": cancelled})
    (service,) = run.services
    assert service.withdrawn and service.ends == service.cancelled_at <= service.opens
    assert np.isinf(service.bounds_at(START + np.arange(0, 20, 0.25))).all() and not any(requested_w(run))
    assert len(ElementTree.parse(run.folder / "OutputtoGSP.xml").getroot()) == 0


def test_a_postponed_ramp_counts_from_its_new_beginning_and_a_change_to_nothing_has_still_asked(study):
    changes = [{"time": 3.2, "begins": 8}, {"time": 12, "power_w": 0}]
    run = run_of(study, SHED | {"begins": 3.5, "ramp_w_per_s": 1000, "changes": changes})
    assert requested_w(run) == [0] * 9 + [-1000, -2000, -2000] + [0] * 8
    (service,) = run.services
    assert (service.opens - START, service.ends - START, service.asks_nothing) == (8, 14, False)


def test_a_link_delays_a_change_and_a_cancellation(study):
    derms = scripted(study, RECORDER)
    withdrawn = SHED | {"begins": 15, "notice": 15, "cancelled": 3}
    run_of(study, REVISED, withdrawn, derms=derms, links=[{"path": "services", "delay": 2}])
    told = [{each["tag"]: each["power_w"] for each in now} for now in seen(study)]
    assert [now.get("service1") for now in told[:15]] == [None] * 4 + [-2000] * 4 + [-3000] * 6 + [None]
    assert [second for second, now in enumerate(told) if "service2" in now] == [2, 3, 4]


def test_a_users_kind_is_rebuilt_for_each_change_and_the_resolved_scenario_has_the_changes(study):
    study.write("cap.py", CAP % "")
    changes = [{"time": "6s", "most_w": 50}, {"time": 7, "duration": 5}]
    run = run_of(
        study, {"type": "cap.py:Cap", "group": 1, "most_w": 10, "begins": 4, "duration": 4, "changes": changes}
    )
    assert run.services[0].bounds_at(START + np.arange(3.0, 10))[1].tolist() == [inf, 10, 11, 52, 53, 54, inf]
    (resolved,) = yaml.safe_load((run.folder / "scenario.resolved.yaml").read_text())["grid_operator"]["services"]
    assert resolved["changes"] == [{"time": 6, "most_w": 50}, {"time": 7, "duration": 5}]


@pytest.mark.parametrize("argument", ["changes: int", "changes: int = 0"])
def test_a_users_kind_keeps_its_own_argument_called_changes(study, argument):
    study.write("cap.py", CAP % argument)
    (service,) = run_of(study, {"type": "cap.py:Cap", "group": 1, "most_w": 10, "changes": 3, "cancelled": 5}).services
    assert (service.request.keys(), service.ends) == ({"most_w": 10, "changes": 3}, START + 5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"changes": [{"time": 1, "price": 1}]}, "before it is posted"),
        ({"changes": [{"time": 10, "price": 1}]}, "but it ends at"),
        ({"changes": [{"time": 6, "price": 1}, {"time": 5, "price": 2}]}, "changes.1: service1 is changed"),
        ({"changes": [{"time": 6, "price": 1}], "cancelled": 5}, "not after its last change"),
        ({"changes": [{"time": 5, "begins": 7}]}, "its beginning cannot move"),
        ({"changes": [{"time": 3, "begins": 2}]}, "to begin in the past"),
        ({"changes": [{"time": 8, "duration": 2}]}, "to end in the past"),
        ({"changes": [{"time": 5, "group": "group-2"}]}, "changes.0.group: a change cannot have this key"),
        ({"changes": [{"time": 5, "type": "band"}]}, "changes.0.type: a change cannot have this key"),
        ({"changes": [{"time": 5, "powr_w": 1}]}, 'changes.0.powr_w: unknown key. Did you mean "power_w"?'),
        ({"changes": [{"time": 5}]}, "this changes nothing"),
        ({"changes": [{"price": 5}]}, "changes.0.time: this key is required"),
        ({"cancelled": 11}, "services.0.cancelled: service1 is cancelled at"),
        ({"canceled": 5}, 'Did you mean "cancelled"?'),
    ],
)
def test_an_amendment_that_cannot_happen_is_one_input_error(study, keys, message):
    assert message in study.input_error(**two_buses(study, grid_operator={"services": [SHED | keys]}))


def test_what_falls_after_the_run_is_a_warning(study):
    run = run_of(study, SHED | {"changes": [{"time": 3, "begins": 30}], "cancelled": 31})
    assert ["to begin at" in warned(run)[0], "never happens" in warned(run)[1]] == [True, True]
    assert run.services[0].cancelled_at is None and not any(requested_w(run))


def schedule(study, more, service_type="Energy Schedule"):
    """SHED, with further elements."""
    fields = {"service_type": service_type, "group_id": 1, "start_time": START + 2, "interval_start": 2}
    fields |= {"interval_duration": 6, "power": -2000}
    body = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
    return study.write("schedule.xml", f"<services><service1>{body}\n{more}</service1></services>")


def test_xml_amends_as_the_list_does_and_posts_nothing_of_it_beforehand(study):
    more = "<Change><time>3,5</time><power>-3000</power></Change><change/><cancelled>2019-10-02T18:00:12Z</cancelled>"
    more += f"<change><time>{START + 8}</time><interval_duration>12</interval_duration></change>"
    operator = {"schedule": schedule(study, more), "output": "out.xml"}
    typed = study.run(**two_buses(study, grid_operator=operator, derms=scripted(study, RECORDER)))
    first = (study.folder / "2.xml").read_text().lower()
    assert "<power>-2000<" in first and "change" not in first and "cancelled" not in first
    listed = run_of(study, REVISED)
    assert listed.services == typed.services and listed.events.equals(typed.events) and warned(typed) == []


def test_the_manuals_example_in_xml_is_read(study):
    text = (ROOT / "docs/formats.md").read_text().partition("```xml amended\n")[2].partition("```")[0]
    (service,) = read_schedule(study.write("schedule.xml", text), Findings())
    later = [(time - START, form and (form.power_w, form.ends - START)) for time, form, _ in service.amendments]
    assert later == [(20, (-30000, 60)), (40, (-30000, 120)), (90, None)]


def test_a_service_of_a_free_type_stays_a_change_of_power_at_0_w(study):
    path = schedule(study, "<change><time>3</time><power>0</power></change>", "demand")
    (service,) = read_schedule(path, Findings())
    assert service.amendments[0].form.request.keys() == {"power_w": 0, "ramp_w_per_s": 0}


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("<change><power>1</power></change>", "has no <time>"),
        ("<change><time>3</time></change>", "changes nothing"),
        ("<change><time>3</time><powr>1</powr></change>", 'cannot have <powr>. Did you mean "power"?'),
        ("<change><time>3</time><group_id>2</group_id></change>", "cannot have <group_id>"),
        ("<change><time>3</time><interval_start>5</interval_start></change>", "its beginning cannot move"),
        ("<cancelled>true</cancelled>", "is neither a duration"),
        (f"<cancelled>{START}</cancelled>", "before it is posted"),
    ],
)
def test_an_amendment_in_xml_that_cannot_happen_is_one_input_error_with_its_line(study, more, message):
    error = study.input_error(**two_buses(study, grid_operator={"schedule": schedule(study, more)}))
    assert error.startswith("schedule.xml, line 2") and message in error


def test_xml_that_would_amend_nothing_is_not_passed_over(study):
    def keys(more):
        xml = services_xml((1, 10, 5, -3000)).replace("</service1>", f"{more}</service1>")
        return two_buses(study, grid_operator={"schedule": study.write("s.xml", xml)})

    assert "reads no attributes of <change>" in study.input_error(**keys('<change time="6" power="-1"/>'))
    assert "is not cancelled" in study.run(**keys("<cancelled/>")).warnings[0]
