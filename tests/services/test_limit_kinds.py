"""The kinds of service beside changes of power and bands: from YAML and XML, to the DERMS and the run folder."""

import json
from xml.etree import ElementTree

import pytest

import me
from me.findings import Findings
from me.services.service_xml import posted_xml, read_schedule
from tests.scenarios import START, scripted, warned
from tests.streets import on_streets

CURVE = [[0.9, -0.5], [1.1, 0.25]]
POINTS = "".join(
    f"<CurveData><xvalue>{x}</xvalue><yvalue>{y}</yvalue></CurveData>" for x, y in ((0.9, 0.5), (1.1, -0.25))
)
N2 = "<CustomerLimit><customer>Load.N2</customer><limit_w>700</limit_w></CustomerLimit>"
NORTH = "<group_id>north</group_id>"
# The keys in a scenario, the elements in XML, and what the DERMS sees.
KINDS = [
    ("reactive_change", {"group": "north", "q_var": -300}, f"{NORTH}<q_var>-300</q_var>", {"q_var": -300}),
    (
        "export_limit",
        {"group": "north", "limit_w": 0},
        f"{NORTH}<limit_w>0</limit_w>",
        {"limit_w": 0, "limits_w": None},
    ),
    ("import_limit", {"limits_w": {"N2": 700}}, N2, {"limit_w": None, "limits_w": {"n2": 700}, "group": ""}),
    ("generation_limit", {"group": "north", "share": 0.3}, f"{NORTH}<share>0.3</share>", {"share": 0.3}),
    (
        "flow_limit",
        {"element": "TO_N1", "min_p_w": -5},
        "<element>TO_N1</element><min_p_w>-5</min_p_w>",
        {"element": "line.to_n1", "min_p_w": -5, "max_p_w": None},
    ),
    ("volt_var", {"group": "north", "curve": CURVE[::-1]}, NORTH + POINTS, {"curve": CURVE}),
    ("disconnect", {"group": "north"}, NORTH, {"group": "north"}),
]


def xml(study, *services):
    body = "".join(
        f"\n<service><service_type>{kind}</service_type><start_time>{START}</start_time>{elements}</service>"
        for kind, elements in services
    )
    return study.write("schedule.xml", f"<services>{body}</services>")


def seen(study, duration=3, **operator):
    """The run, and the services of each step's observation as JSON has them."""
    derms = scripted(study, "open('seen.jsonl', 'ab').write(o.to_json() + b'\\n') and None")
    run = study.run(**on_streets(study, grid_operator=operator, derms=derms, simulation__duration=duration))
    return run, [json.loads(line)["services"] for line in (study.folder / "seen.jsonl").read_text().splitlines()]


def error(study, **operator):
    return study.input_error(**on_streets(study, grid_operator=operator))


@pytest.mark.parametrize("form", ["yaml", "xml"])
def test_each_kind_reaches_the_derms_the_posted_xml_and_the_run_folder(study, form):
    operator = {"services": [{"type": kind} | keys for kind, keys, _, _ in KINDS]}
    if form == "xml":
        operator = {"schedule": xml(study, *((kind, elements) for kind, _, elements, _ in KINDS))}
    run, (services, *_) = seen(study, **operator)
    for service, (kind, _, _, expected) in zip(services, KINDS, strict=True):
        assert {key: service[key] for key in ("kind", "power_w", *expected)} == {"kind": kind, "power_w": 0} | expected
    assert warned(run) == []
    posted = read_schedule(run.folder / "OutputtoGSP.xml", findings := Findings())
    assert findings.errors == []
    assert [each.request for each in posted] == [each.request for each in me.load_run(run.folder).services]
    points = ElementTree.parse(run.folder / "OutputtoGSP.xml").findall("service6/CurveData")
    assert [(point.findtext("xvalue"), point.findtext("yvalue")) for point in points] == [
        ("0.9", "0.5"),
        ("1.1", "-0.25"),
    ]


def test_the_originals_voltvar_is_a_curve_that_feeds_var_in_at_a_low_voltage(reference):
    services = read_schedule(reference / "egot-2024/manually_posted_service_input.xml", findings := Findings())
    assert services[1].request.keys() == {"curve": [[0.9, -0.7], [0.95, 0], [1.05, 0], [1.1, 0.8]]}
    assert (services[1].type, findings.errors) == ("voltvar", [])
    assert posted_xml(services).count(b"<excitation>true</excitation>") == 4


@pytest.mark.parametrize("name", ["Volt-VAr", "VOLT VAR", "volt_var", "VoltVar"])
def test_a_kinds_name_may_be_spelled_as_people_write_it(study, name):
    (service,) = read_schedule(xml(study, (name, NORTH + POINTS)), Findings())
    assert (service.request.kind, service.type) == ("volt_var", name)


def test_a_change_replaces_all_points_of_a_curve(study):
    change = f"<change><time>1</time>{POINTS.replace('0.5', '0.1')}</change>"
    run, steps = seen(study, schedule=xml(study, ("voltvar", NORTH + POINTS + change)))
    assert [step[0]["curve"][0] for step in steps] == [[0.9, -0.5], [0.9, -0.1], [0.9, -0.1]]
    posted = ElementTree.parse(run.folder / "OutputtoGSP.xml").findall("service1/CurveData/yvalue")
    assert [each.text for each in posted] == ["0.1", "-0.25"]


def test_decimal_commas_within_a_curve_are_read(study):
    (service,) = read_schedule(xml(study, ("voltvar", NORTH + POINTS.replace(".", ","))), Findings())
    assert service.request.keys() == {"curve": CURVE}


def test_a_limit_whose_element_is_misspelled_is_not_taken_for_no_request_in_silence(study):
    read_schedule(xml(study, ("Export Limit", f"{NORTH}<limit>5</limit>")), findings := Findings())
    assert "asks for nothing that ME can judge. For the kind export_limit, write <limit_w>" in findings.warnings[-1]


def test_a_curve_with_the_other_sign_gets_a_warning(study):
    run, _ = seen(study, services=[{"type": "volt_var", "group": "north", "curve": [[0.9, 0.44], [1.1, -0.44]]}])
    assert "drives the voltage further out" in warned(run)[0]


@pytest.mark.parametrize(
    ("kind", "keys", "told"),
    [
        ("volt_var", {"curve": [[1, 0], [1, 0.4]]}, "curve: the curve is not a function, since it has two values at 1"),
        ("volt_var", {"curve": [[92, 44], [108, -44]]}, "as a voltage in pu, which runs from 0 to 2"),
        ("volt_var", {"curve": [[1, 0]]}, "a curve has 2 to 20 different points"),
        ("volt_var", {"curve": [0.9, 1.1]}, "is not a curve"),
        ("export_limit", {"limit_w": -1500}, "limit_w is -1500. Write the most that may be exported"),
        ("import_limit", {"limits_w": {"n1": -1}}, 'the limit of "n1" is -1'),
        ("export_limit", {}, "this has no limit"),
        ("export_limit", {"limit_w": 1.5, "unit": "kW"}, "unit says how a table is written"),
        ("export_limit", {"limits_w": {"n11": 1}}, 'the feeder has no customer "n11"'),
        ("export_limit", {"limits_w": {"s1": 1}}, "outside north, and for none in it"),
        ("export_limit", {"limits_w": {"n1": 1, "Load.N1": 2}}, "the customer n1 has two limits"),
        ("generation_limit", {"share": 30}, "Write 0.3 for 30%"),
        ("generation_limit", {"share": -0.3}, "runs from 0 to 1"),
        (
            "flow_limit",
            {"element": "line.trunc", "max_p_w": 1},
            'no such element "line.trunc". Did you mean "line.trunk"',
        ),
        ("flow_limit", {"min_p_w": 2, "max_p_w": 1}, "min_p_w is not below max_p_w"),
        ("flow_limit", {"max_p_w": 1, "changes": [{"time": 1, "element": "trunk"}]}, "to another element"),
        ("disconnect", {"group": None}, "needs a group"),
    ],
)
def test_a_request_that_cannot_be_right_is_refused_with_its_line(study, kind, keys, told):
    said = error(study, services=[{"type": kind, "group": "north"} | keys])
    assert told in said
    assert said.startswith("scenario.yaml, line ")


@pytest.mark.parametrize(
    ("kind", "elements", "told"),
    [
        ("voltvar", POINTS.replace("1.1", "0.9"), "so the curve is not a function"),
        ("voltvar", POINTS.replace("0.5", "50"), "<yvalue> as the share of the rated VA that is fed in"),
        ("voltvar", POINTS.replace("<yvalue>0.5</yvalue>", ""), "this <CurveData> has no <yvalue>"),
        ("export_limit", "<limit_w>-1</limit_w>", "limit_w is -1"),
        ("export_limit", "<limit_w>1.5</limit_w><unit>kW</unit>", "limit_w is W"),
        ("export_limit", "<path>none.csv</path>", "none.csv does not exist"),
        ("export_limit", N2.replace("N2", "N22"), 'no customer "Load.N22"'),
        ("reactive_change", "<q_var>1e300</q_var>", "<q_var>: "),
        ("flow_limit", "<element>x</element><max_p_w>1</max_p_w>", 'no such element "x"'),
    ],
)
def test_the_same_holds_in_xml(study, kind, elements, told):
    said = error(study, schedule=xml(study, (kind, NORTH + elements)))
    assert told in said
    assert said.startswith("schedule.xml, line 2")


def limits_seen(study, table, duration=4, **keys):
    service = {"type": "export_limit", "path": study.write("limits.csv", table)} | keys
    run, steps = seen(study, duration, services=[service])
    return run, [(step[0]["limit_w"], step[0]["limits_w"]) if step else None for step in steps]


T = [f"2019-10-02T18:00:0{second}Z" for second in range(10)]
MOVING = [(None, {"n1": 1500, "n2": 0})] * 2 + [(None, {"n1": 500, "n2": 0})] * 2


@pytest.mark.parametrize(
    "table",
    [
        f"time,customer,limit_w\n{T[0]},n1,1500\n{T[0]},n2,0\n{T[2]},n1,500\n",
        f"Customer;Time;Limit (kW)\nLoad.N1;{T[2]};0,5\nN2;{T[0]};0\nLoad.N1;{T[0]};1,5\n",
        f"time,NMI,import_limit_kw,export_limit_kw\n{T[0]},n1,9,1.5\n{T[0]},n2,9,0\n{T[2]},n1,9,0.5\n",
        f"time,n1,n2\n{START},1500,0\n{START + 1.5},500,0\n",
        "Time (s),n1_kw,N2 (W)\n0,1.5,0\n2,0.5,0\n",
        f"start,end,customer,limit_w\n{T[0]},{T[2]},n1,1500\n{T[2]},{T[9]},n1,500\n{T[0]},{T[9]},n2,0\n",
    ],
)
def test_a_table_is_posted_as_its_limits_come_into_force(study, table):
    run, steps = limits_seen(study, table)
    assert (steps, warned(run)) == (MOVING, [])
    (service,) = me.load_run(run.folder).services
    assert [(each.since - START, each.service.request.limits_w["n1"]) for each in service.windows] == [
        (0, 1500),
        (2, 500),
    ]


def test_a_table_may_have_no_times_or_no_customers(study):
    assert limits_seen(study, "customer,limit_w\nn1,100\n", 1, limit_w=7)[1] == [(7, {"n1": 100})]
    (study.folder / "seen.jsonl").unlink()
    assert limits_seen(study, "time,export limit (kW)\n0,1\n1,2\n", 2)[1] == [(1000, None), (2000, None)]


@pytest.mark.parametrize("at", [T, range(START, START + 10)])
def test_a_limit_ends_with_its_row_where_the_table_has_ends(study, at):
    table = f"start,end,customer,limit_w\n{at[0]},{at[1]},n1,100\n{at[3]},{at[9]},n1,200\n"
    assert [limits for _, limits in limits_seen(study, table)[1]] == [{"n1": 100}, {}, {}, {"n1": 200}]


def test_a_table_is_posted_ahead_with_the_limits_of_its_first_step_and_can_be_changed_and_cancelled(study):
    table = "time,customer,limit_w\n" + "".join(f"{second},n1,{second}00\n" for second in range(1, 9))
    keys = {"begins": 2, "notice": 1, "changes": [{"time": 4, "limit_w": 9}], "cancelled": 6}
    steps = limits_seen(study, table, 7, **keys)[1]
    limits = [(None, 200), (None, 200), (None, 300), (9, 400), (9, 500)]
    assert steps == [None, *((rest, {"n1": own}) for rest, own in limits), None]


def test_a_schedule_can_name_a_table_beside_it(study):
    study.write("limits.csv", "time,n1\n02/10/2019 18:00,1.5\n")
    elements = "<path>limits.csv</path><unit>kW</unit><date_order>dmy</date_order>"
    assert seen(study, schedule=xml(study, ("export_limit", elements)))[1][0][0]["limits_w"] == {"n1": 1500}


def test_customers_outside_the_group_are_left_out_with_a_warning(study):
    run, steps = limits_seen(study, "customer,limit_w\nn1,100\ns1,200\n", 1, group="north")
    assert steps == [(None, {"n1": 100})]
    assert warned(run) == ["limits.csv has limits for 1 customer outside north, which ME leaves out: s1."]


@pytest.mark.parametrize(
    ("table", "told"),
    [
        ("time,customer,limit_w\n0,n1,100\n0,n77,100\n", 'line 3, column limit_w: the feeder has no customer "n77"'),
        ("time,customer,limit_w\n0,n1,100\n1,n1,-100\n", "line 3, column limit_w: the limit is negative"),
        ("time,customer,limit_w\n0,n1,100\n0,Load.n1,200\n", "n1 already has another limit for the same time"),
        ("time,customer,limit_w\n0,n1,1e30\n", "line 2, column limit_w: the limit is above 1e+15 W"),
        (
            f"start,end,customer,limit_w\n{START},{START + 9},n1,100\n{START + 1},{START + 2},n1,200\n",
            "n1 already has another limit for the same time",
        ),
        ("time,end,customer,limit_w\n0,2,n1,100\n", "column end: ME cannot read these as the rows' ends"),
        ("time,customer,limit_w\n0,,100\n", "line 2, column customer: this row names no customer"),
        ("time,customer,limit\n0,n1,1.5\n", "Set unit: kW"),
        ("time,customer,limit (kWh)\n0,n1,1\n", "these are Wh, and a limit is a power"),
        ("time,customer,import_limit_w\n0,n1,100\n", "Set value_column to the one of export limits"),
        ("time,customer,limit_w\n2019-10-03 18:00,n1,100\n", "after the service's window"),
        ("time,n1\n2019-10-01 18:00,100\n2019-10-01 18:30,200\n", "before the service's window"),
        ("valid,customer,limit_w\n2019-10-02 18:00,n1,100\n", 'set time_column: "valid"'),
    ],
)
def test_a_table_that_cannot_be_right_is_refused(study, table, told):
    assert told in error(study, services=[{"type": "export_limit", "path": study.write("limits.csv", table)}])


def test_a_derms_that_changes_what_it_sees_changes_no_limit(study):
    derms = scripted(study, "o.services[0]['limits_w'].clear()")
    operator = {
        "services": [{"type": "export_limit", "limits_w": {"n1": 5}}, {"type": "band", "max_p_w": 1, "begins": 2}]
    }
    run = study.run(**on_streets(study, grid_operator=operator, derms=derms))
    assert b"<limit_w>5</limit_w>" in (run.folder / "OutputtoGSP.xml").read_bytes()
    assert run.services[0].request.limits_w == {"n1": 5}


def test_the_run_folder_has_every_posting_of_a_long_record(study, monkeypatch):
    monkeypatch.setattr("me.grid_operator.output_interface._LONG_BYTES", 100)
    run, _ = limits_seen(study, "time,n1\n" + "".join(f"{second},{second}00\n" for second in range(20)), 20)
    (service,) = me.load_run(run.folder).services
    assert [form.request.limits_w["n1"] for form, _, _ in service.versions] == list(range(0, 2000, 100))


@pytest.mark.parametrize(("limit_w", "warns"), [(1.5, True), (0, False), (100, False)])
def test_a_limit_that_looks_like_kilowatts_gets_a_warning(study, limit_w, warns):
    run, _ = seen(study, services=[{"type": "export_limit", "limit_w": limit_w}])
    assert ["If you meant kW" in each for each in warned(run)] == [True] * warns


def test_the_verdict_names_a_voltvar_that_has_no_curve(study):
    operator = {"schedule": xml(study, ("voltvar", NORTH))}
    (check,) = study.run(**on_streets(study, grid_operator=operator, checks=[{"type": "service"}])).checks
    assert not check.passed
    assert "no power, limit or curve in service1" in check.reason
