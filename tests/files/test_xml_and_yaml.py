import pytest

from me.core.request import SimulationRequest
from me.errors import InputError
from me.files.yaml_file import read_yaml
from me.findings import Findings
from me.grid_operator.topology import GOTopologyProcessor
from me.services.service_xml import read_schedule
from tests.scenarios import START

SCHEDULE = (
    "<services><service1><service_name>Café peak</service_name><group_id>1</group_id>"
    f"<start_time>{START}</start_time><power>-1500</power><price>2</price></service1></services>"
)


def schedule(study, content):
    findings = Findings()
    services = read_schedule(study.write("s.xml", content), findings)
    findings.raise_errors()
    return [(each.name, each.group_id, each.start_time, each.power_w) for each in services]


@pytest.mark.parametrize(
    "content",
    [
        SCHEDULE.encode("utf-8-sig"),
        ('<?xml version="1.0" encoding="UTF-16"?>' + SCHEDULE).encode("utf-16"),
        ('<?xml version="1.0" encoding="UTF-16"?>' + SCHEDULE).encode(),
        ('\r\n<?xml version="1.0" encoding="macintosh"?>' + SCHEDULE).encode("mac-roman"),
        SCHEDULE.encode("cp1252"),
        SCHEDULE.replace("-15", "<!-- was -20 -->-1<!-- -->5"),
        SCHEDULE.replace("<services", '<services xmlns="urn:x"'),
        SCHEDULE.replace("<power", '<go:POWER xmlns:go="urn:x" unit="W"').replace("</power", "</go:POWER"),
        SCHEDULE.replace("-1500", '\n  "-1500" ').replace(">1<", ">'1.0'<").replace(" peak", "\xa0peak"),
        SCHEDULE.replace("-1500", "-1,500").replace(">2<", ">0.12<"),
        SCHEDULE.replace("-1500", "-1.500").replace(">2<", ">0,12<"),
        SCHEDULE.replace("-1500", "-1,500").replace("<services", '<services decimal="."'),
    ],
)
def test_a_schedule_may_be_saved_in_any_usual_way(study, content):
    assert schedule(study, content) == [("Café peak", "1", START, -1500)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SCHEDULE.replace("-1500", "1,500"), r'line 1, <power>: "1,500" could be 1.5 or 1500.*<services decimal="\.">'),
        (SCHEDULE.replace("<power", '<power unit="kW"'), 'reads W and seconds, not "kW"'),
        (SCHEDULE.replace("<power", '<power multiplier="k"'), 'reads W and seconds, not "k"'),
        ('<!DOCTYPE s [<!ENTITY n "x">]>' + SCHEDULE.replace("peak", "&n;"), "Remove its DOCTYPE"),
        ('<!DOCTYPE s [<!ENTITY n SYSTEM "s.xml">]>' + SCHEDULE.replace("peak", "&n;"), "Remove its DOCTYPE"),
        ('<!DOCTYPE s SYSTEM "own.dtd">' + SCHEDULE, "Remove its DOCTYPE"),
    ],
)
def test_xml_that_is_in_doubt_or_reaches_outside_itself_is_refused(study, content, message):
    with pytest.raises(InputError, match=message):
        schedule(study, content)


def test_a_schedules_seconds_have_its_decimal_mark_and_a_unit_beside_the_power_is_a_warning(study):
    text = SCHEDULE.replace("<power", "<interval_duration>1.500</interval_duration><unit>kW</unit><power")
    findings = Findings()
    (service,) = read_schedule(study.write("s.xml", text.replace("<services", '<services decimal=","')), findings)
    assert service.interval_duration == 1500
    assert "<unit> means nothing to ME" in findings.warnings[0]


def test_a_bus_within_another_is_in_the_group_too(study):
    text = '<t><group name="g"><bus name="632"><bus>671<bus name="680"/></bus></bus></group></t>'
    assert GOTopologyProcessor(study.write("t.xml", text), None, Findings()).groups == {"g": ["632", "671", "680"]}


def test_no_bus_that_a_group_lists_as_text_is_lost(study):
    text = '<t><Group Name=" G ">632, 675.0<bus>611</bus> 671<buses>"680"</buses></Group></t>'
    groups = GOTopologyProcessor(study.write("t.xml", text), None, Findings()).groups
    assert sorted(groups["g"]) == ["611", "632", "671", "675", "680"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_yaml_keeps_what_was_typed_in_any_encoding(study, encoding):
    text = "# é\r\na: &a {x: 1, y: 1}\r\nb: &b {y: 2, z: 2}\r\nc: {<<: [*a, *b], x: 3}\r\nat: [0675, 1e3, no, 1.10, é]"
    data = read_yaml(study.write("s.yaml", text.encode(encoding)), Findings()).data
    assert data["at"] == ["0675", "1e3", "no", "1.10", "é"]
    assert data["c"] == {"x": 3, "y": 1, "z": 2}


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_yaml, "a:\n  b: 1\n  b: 2", 'line 3: key "b" is already given on line 2'),
        (read_yaml, "a:\xa01\nb: 2", "Line 1 has a no-break space"),
        (SimulationRequest, '{"simulation_config": {"duration": 1, "duration": 2}}', '"duration" is given twice'),
        (SimulationRequest, "{'simulation_config': {'duration': 1, 'duration': 2}}", '"duration" is given twice'),
    ],
)
def test_a_repeated_or_broken_key_is_an_error(study, read, text, message):
    with pytest.raises(InputError, match=message):
        read(study.write("file", text), Findings())
