import xml.etree.ElementTree as xml
from collections import Counter
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

import me
from me.files.text import write_atomically
from me.findings import Findings
from me.grid_operator.topology import GOTopologyProcessor
from me.services.power_change import PowerChange
from me.services.service import Service
from me.services.service_xml import posted_xml, read_schedule
from tests.scenarios import IEEE13, START, events, powers, warned

# Its "power" is the number of services in the posted file at that step.
WATCHER = """
import me, xml.etree.ElementTree as xml
class Watcher(me.DERSource):
    def ders(self):
        return [me.DER("services", "675")]
    def power(self, time):
        return [len(xml.parse("posted/out.xml").getroot())]
"""


def schedule(study, *services):
    body = "\n".join(f"<service{n}>{fields}</service{n}>" for n, fields in enumerate(services, 1))
    return study.write("schedule.xml", f"<services>\n{body}\n</services>")


def due(second, more=""):
    return f"<start_time>{START + second}</start_time><group_id>1</group_id>{more}"


def test_the_file_exists_from_the_first_step_and_lists_each_service_once_from_its_start_time(study):
    study.write("watcher.py", WATCHER)
    study.write("posted/out.xml", "<services><left_from_an_earlier_run/></services>")
    run = study.run(
        model__topology=IEEE13 / "topology.xml",
        grid_operator={"schedule": schedule(study, due(4), due(1.5), due(4), due(60)), "output": "posted/out.xml"},
        der_sources=[{"type": "watcher.py:Watcher"}],
    )
    assert powers(run, "services") == [0, 0, 1, 1, 3, 3]
    assert events(run, "service_posted").subject.tolist() == ["service2", "service1", "service3"]
    assert (run.folder / "OutputtoGSP.xml").read_bytes() == (study.folder / "posted/out.xml").read_bytes()
    assert ["never posted: service4" in warning for warning in warned(run)] == [True]


def test_a_long_file_in_the_run_folder_does_not_lag_if_a_users_class_may_read_it(study, monkeypatch):
    monkeypatch.setattr("me.grid_operator.output_interface._LONG_BYTES", 1)
    study.write("watcher.py", WATCHER.replace("posted/out.xml", "out/OutputtoGSP.xml"))
    scenario = study.scenario(
        grid_operator={"schedule": schedule(study, due(1), due(2), due(4))},
        der_sources=[{"type": "watcher.py:Watcher"}],
    )
    assert powers(me.run(scenario, out="out"), "services") == [0, 1, 2, 2, 3, 3]


def test_a_file_that_nothing_can_read_is_seldom_written_and_is_whole_in_the_end(study, monkeypatch):
    monkeypatch.setattr("me.grid_operator.output_interface._UNREAD_LAG_S", 3600)
    monkeypatch.setattr("me.grid_operator.output_interface.write_atomically", writes := Mock(wraps=write_atomically))
    run = study.run(grid_operator={"schedule": schedule(study, *map(due, range(6))), "output": "posted.xml"})
    written = Counter(call.args[0].name for call in writes.call_args_list)
    assert written == {"posted.xml": 7, "OutputtoGSP.xml": 2, "services.json": 2}
    assert len(xml.parse(run.folder / "OutputtoGSP.xml").getroot()) == len(run.services) == 6


def test_extra_elements_are_carried_through_and_fields_are_in_the_2024_order(study):
    extras = '<CurveData unit="pu"><x>0.9</x></CurveData><note>a &lt; b</note><CurveData><x>1.10</x></CurveData>'
    path = schedule(study, due(0, f'<ramp>635</ramp><service_type> "Energy Schedule" </service_type>{extras}'))
    run = study.run(grid_operator__schedule=path)
    (service,) = xml.parse(run.folder / "OutputtoGSP.xml").getroot()
    assert [(child.tag, "".join(child.itertext()).strip()) for child in service] == [
        ("CurveData", "0.9"),
        ("CurveData", "1.10"),
        ("group_id", "1"),
        ("interval_duration", "0"),
        ("interval_start", "0"),
        ("note", "a < b"),
        ("power", "0"),
        ("price", "0"),
        ("ramp", "635"),
        ("service_name", "service1"),
        ("service_type", "Energy Schedule"),
        ("start_time", str(START)),
    ]
    assert service[0].get("unit") == "pu"


def test_a_group_that_the_topology_lacks_and_a_misspelt_field_are_warnings(study):
    path = schedule(study, due(0, "<powr>5</powr>").replace(">1<", ">7<"))
    run = study.run(model__topology=IEEE13 / "topology.xml", grid_operator__schedule=path)
    assert 'Did you mean "power"?' in warned(run)[0]
    assert '"group-7", which the scenario lacks' in warned(run)[1]
    assert len(events(run, "service_posted")) == 1


def test_the_window_opens_after_interval_start_which_may_be_a_unix_time():
    relative = Service("s", "", "", "1", PowerChange(1), START, interval_start=30, interval_duration=60)
    absolute = Service("s", "", "", "North", PowerChange(1), START, interval_start=START + 5)
    assert (relative.group, relative.begins, relative.ends) == ("group-1", START + 30, START + 90)
    assert (absolute.group, absolute.begins, absolute.ends) == ("north", START + 5, None)


def test_every_invalid_service_is_listed_with_its_line(study):
    path = schedule(study, "<group_id>1</group_id>", due(0, "<power>a lot</power>"), due(0, "<group_id>2</group_id>"))
    errors = study.input_errors(grid_operator__schedule=path)
    assert [error.partition(":")[0] for error in errors] == [f"schedule.xml, line {n}" for n in (2, "3, <power>", 4)]


def test_the_posted_file_may_not_replace_an_input(study):
    keys = {"schedule": schedule(study, due(0)), "output": "schedule.xml"}
    assert "is one of the run's inputs" in study.input_error(grid_operator=keys)


names = st.text(st.characters(exclude_categories=("C", "Z"), exclude_characters="\"'"), min_size=1)
amounts = st.floats(-1e12, 1e12)
seconds = st.integers(0, 10**8).map(lambda tenths: tenths / 10)


@given(
    st.lists(
        st.tuples(
            names,
            names,
            st.integers(0, 99).map(str),
            st.integers(10**9, 2 * 10**9),
            seconds,
            seconds,
            amounts,
            amounts,
            amounts,
        ),
        max_size=3,
    )
)
def test_services_survive_the_round_trip_through_xml(tmp_path_factory, fields):
    services = [
        Service(f"service{number}", name, "Energy Schedule", group, PowerChange(power, ramp), *times, price)
        for number, (name, _, group, *times, power, ramp, price) in enumerate(fields, 1)
    ]
    path = tmp_path_factory.mktemp("xml") / "posted.xml"
    path.write_bytes(posted_xml(services))
    assert read_schedule(path, Findings()) == services


@pytest.mark.parametrize(
    "text",
    [
        '<all><group name= "g1" ><bus name="632" /><bus name="RG60"/></group>'
        '<group name="g2"><bus name="632"/></group></all>',
        '<all><group name="G1"><bus>632</bus><bus> "rg60" </bus></group>'
        '<group name="g2"><bus>632.0</bus></group></all>',
        """<Groups xmlns="urn:x"><Group name="g1"><Feeder name="f"><Segment name="s"><Transformer name="t">
           <ServicePoint name="632"/><!-- a note --><ServicePoint NAME="rg60"/></Transformer></Segment></Feeder></Group>
           <Group name="g2"><Feeder name="f"><ServicePoint name="632"/></Feeder></Group></Groups>""",
    ],
)
def test_the_three_forms_of_topology_give_the_same_overlapping_groups(study, text):
    groups = GOTopologyProcessor(study.write("topology.xml", text), None, Findings()).groups
    assert groups == {"g1": ["632", "rg60"], "g2": ["632"]}


def test_a_bus_of_the_topology_that_the_feeder_lacks_is_an_input_error(study):
    path = study.write("topology.xml", '<all>\n<group name="g">\n<bus name="6333"/></group></all>')
    assert study.input_error(model__topology=path).startswith('topology.xml, line 3: bus "6333" is not in ieee13.dss')
