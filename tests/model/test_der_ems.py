import pytest

from tests.scenarios import at, events, head_power, powers

OLD = "uuid_file,ids.txt\nfeederID,_ABC\n// name,bus\n"
OLD += "em1,675,ABC,Battery,50,4.16,0,0,100,50\nem2,611,C,Photovoltaic,5,2.4,0,0"
NEW = "feederID,ABC\nem1,675,ABC,Battery,40,50,4.16,0,0,catB,CQ,100,50\nem2,611,C,Photovoltaic,4,5,2.4,0,0,catA,PF\n"


@pytest.mark.parametrize(
    "text",
    [
        OLD,
        NEW,
        OLD.replace(",", " "),
        NEW.replace(",", "\t"),
        OLD.replace(",", ";").replace("4.16", "4,16").replace("2.4", "2,4"),
    ],
)
def test_both_layouts_give_der_ems_that_hold_a_der_to_their_kva(study, text):
    sources = study.replay(big=("675", {0: 30e3, 2: 60e3 + 80e3j, 4: 0}), small=("611", {0: -9000}))
    run = study.run(model__der_ems=study.write("ders.txt", text), der_sources=sources)
    assert powers(run, "big") == pytest.approx([30e3, 30e3, 30e3, 30e3, 0, 0])
    assert powers(run, "big", "q_var") == pytest.approx([0, 0, 40e3, 40e3, 0, 0])
    assert powers(run, "big", "requested_p_w")[2] == 60e3
    assert powers(run, "small") == pytest.approx([-5000] * 6)
    assert events(run, "clipped").subject.tolist() == ["small", "big"]
    assert events(run, "unclipped").subject.tolist() == ["big"]
    assert ["held to -5 kW" in warning for warning in run.warnings] == [True]


def test_a_starting_power_and_a_wrong_kv_are_warnings_and_change_nothing(study):
    sources = study.replay(der=("634", {0: 20e3}))
    invalid = "a,634,ABC,Battery,100,4.16,0,0\nb,675,AB,Battery,10000,4.16,10000,0\n"
    run = study.run(model__der_ems=study.write("ders.txt", invalid), der_sources=sources)
    assert head_power(run).tolist() == head_power(study.run(der_sources=sources)).tolist()
    assert "starting power to 1 DER-EM: b (line 2" in run.warnings[0]
    assert "a (line 1, 4.16 kV on the 0.48 kV bus 634)" in run.warnings[1]


def test_every_invalid_line_is_listed(study):
    lines = [
        "ok,675,ABC,Battery,50,4.16,0,0",
        "OK,675,ABC,Battery,50,4.16,0,0",
        "bus,6755,ABC,Battery,50,4.16,0,0",
        "phase,611,A,Battery,50,4.16,0,0",
        "type,675,ABC,Flywheel,50,4.16,0,0",
        "number,675,ABC,Battery,fifty,4.16,0,0",
        "rating,675,ABC,Battery,0,4.16,0,0",
        "short,675,ABC,Battery",
    ]
    errors = study.input_errors(model__der_ems=study.write("ders.txt", "\n".join(lines)))
    causes = ["already a DER-EM", 'mean "675"', "no phase", "no type", "not a number", "above 0", "neither layout"]
    assert len(errors) == len(causes)
    for line, (error, cause) in enumerate(zip(errors, causes, strict=True), 2):
        assert error.startswith(f"ders.txt, line {line}")
        assert cause in error


def test_a_two_phase_der_em_decides_the_phases_of_the_der_on_its_bus(study):
    der_ems = study.write("ders.txt", "em,632,AB,Battery,500,4.16,0,0")
    run = study.run(model__der_ems=der_ems, der_sources=study.replay(der=("632", {0: 0, 1: 20e3})))
    added = at(run.feeder_head, 5).p_w.to_numpy() - at(run.feeder_head, 0).p_w.to_numpy()
    assert added.tolist() == pytest.approx([10e3, 10e3, 0], abs=1000)  # the rest is losses and coupling


@pytest.mark.parametrize(
    "line",
    [
        "em,675,ABC,Battery,50,4.16,0,0,100,50,checked",
        "em,675,ABC,Battery,50,4.16,0,0,,,checked",
        "em,675,ABC,Battery,40,50,4.16,0,0,CATB,vv_vw,100,50,checked",
        "feederID,_A\nSite 7, all\n\nName,Bus,Phases,Type,kVA,kV,kW,kVAR,Note\nem,675.0,abc,battery,50,4.16,0,0,ok,,",
    ],
)
def test_a_remark_after_the_fields_does_not_change_the_layout(study, line):
    run = study.run(model__der_ems=study.write("ders.txt", line), der_sources=study.replay(der=("675", {0: 1e6})))
    assert powers(run, "der")[0] == pytest.approx(50e3)
    assert "text after the last field" in run.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "lists no DER-EM"),
        ("feederID,_A\n// name,bus\n", "lists no DER-EM"),
        ("em,675,ABC,Battery,,50,4.16,0,0,100", "field kVA: it is empty"),
        ("em,675,ABC,Battery,,50,4.16,0,0", "neither layout"),
        ("em,675,ABC,Battery,50,4.16,0,0,100,50,7", "neither layout"),
        ("em,675,ABC,Battery,40,50,4.16,0,0,catB,fast", 'field mode: "fast" is not one of'),
        ("em;675;ABC;Battery;1,500;4;0;0", "could be 1.5 or 1500"),
        ("name,bus,phases,type,kW,kVA,kV,kVAR\nem,675,ABC,Battery,20,50,4.16,0", "in another order"),
        (",675,ABC,Battery,50,4.16,0,0", "has no name"),
        ("a,675,ABC,Battery,5,4.16,0,0\nTotal,,,,5,4.16,0,0", 'line 2: there is no type "". If this line is a total'),
        ("a,675\nb,675,ABC,Battery,5\n", "line 2: a line of 5 fields"),
    ],
)
def test_a_line_whose_fields_may_have_shifted_is_refused(study, text, message):
    assert message in study.input_error(model__der_ems=study.write("ders.txt", text))
