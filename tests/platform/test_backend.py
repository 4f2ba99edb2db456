import ast
import csv
import io
import itertools
import threading
from contextlib import ExitStack

import numpy as np
import pytest

import me
from me.core.setup import set_up
from me.core.starter import write_starter
from me.edm.interface import Operation
from me.edm.pacing import Pacer
from me.findings import Findings
from me.model.cim.document import Generation
from me.model.cim.export import export_cim
from me.platform import loading
from me.record.export import export_csv
from me.record.run import Run
from tests.derms.test_elements import watched
from tests.platform.stand_ins import is_measurement, last, log_of
from tests.scenarios import IEEE13, START, TWO_BUSES, at, events, head_power, powers

pytestmark = pytest.mark.long

SLOW_SOURCE = """
import time, me

class Ramp(me.DERSource):
    def ders(self):
        return [me.DER(id="ramp", location="675")]

    def power(self, time_s):
        time.sleep(0.03)
        return [1000 * (time_s - 1570039200)]
"""


def warned(run, words):
    return any(words in warning for warning in run.warnings)


def test_every_table_of_the_123_node_feeder_agrees_with_the_embedded_engine(study, serve, reference, generation):
    feeder = reference / "feeders/ieee123/IEEE123Master.dss"
    der_ems = study.write("ders.txt", "a,65,ABC,Battery,500,4.16,0,0\nb,114,A,Battery,100,2.4,0,0")
    service = serve(feeder=feeder, der_ems=der_ems, generation=generation)
    keys = {"model__feeder": feeder, "model__der_ems": der_ems, "simulation__duration": 10}
    keys["der_sources"] = study.replay(big=("65", {0: 200e3 - 50e3j}), small=("114", {0: -40e3}))
    run, embedded = study.run(edm=service.edm, **keys), study.run(**keys)
    for table, tolerances in {
        "voltages": {"voltage_pu": 0.001, "angle_deg": 0.01},
        "feeder_head": {"p_w": 100, "q_var": 100},
        "ders": {"p_w": 0.01, "q_var": 0.01},
        "branches": {"p_w": 100, "q_var": 100, "current_a": 0.1},
        "controls": {"position": 0},
    }.items():
        for column, tolerance in tolerances.items():
            gap = last(getattr(run, table))[column] - last(getattr(embedded, table))[column]
            assert gap.abs().max(skipna=False) <= tolerance, (table, column)


def test_the_starter_scenario_needs_only_loading_and_another_back_end(study, serve):
    service, scenario = serve(der_ems=None), write_starter(study.folder / "starter")
    changes = {f"edm.{key}": value for key, value in service.edm.items()}
    upload, settings = loading.read_upload(scenario, changes, None, Findings())
    loading.load(loading.store_of(settings, None), upload, Findings())
    run = me.run(scenario, overrides=changes)
    embedded = me.run(scenario, overrides=changes | {"edm.backend": "embedded"})
    assert run.passed and run.summary["steps"] == embedded.summary["steps"]
    assert sorted(set(run.voltages.time)) == sorted(set(embedded.voltages.time))[1:]
    asked = run.ders.groupby(["time", "bus"]).requested_p_w.sum()
    assert run.der_buses.set_index(["time", "bus"]).p_w.sort_index().tolist() == pytest.approx(asked.tolist(), abs=0.01)
    assert (run.folder / "OutputtoGSP.xml").read_bytes() == (embedded.folder / "OutputtoGSP.xml").read_bytes()


def test_a_slow_source_holds_the_platform_back(study, service):
    study.write("ramp.py", SLOW_SOURCE)
    run = study.run(edm=service.edm, der_sources=[{"type": "ramp.py:Ramp"}], simulation__duration=13)
    assert powers(run, "ramp") == pytest.approx([2000, 5000, 8000, 11000])
    assert run.events.empty


def test_a_step_sends_one_message_with_only_what_changed_in_the_platforms_sign(study, service):
    sources = study.replay(a=("675", {0: 1000, 2: 1000 + 500j}), b=("671", {0: -3000, 4: 0}), c=("680", {0: 0}))
    study.run(edm=service.edm, der_sources=sources)
    sent = [[(each["attribute"][-1], each["value"]) for each in update] for update in service.updates()]
    assert sent == [[("p", -1000), ("p", 3000)], [("q", -500)], [("p", 0)]]


def test_one_der_em_takes_the_sum_of_its_bus_within_its_rating(study, serve):
    service = serve(der_ems=study.write("ders.txt", "only,675,ABC,Battery,50,4.16,0,0"))
    sources = study.replay(a=("675", {0: 10e3}), b=("675", {0: 5e3}), c=("675", {0: 1e3, 4: 60e3}))
    run = study.run(edm=service.edm | {"sum_by_bus": True}, der_sources=sources, simulation__duration=7)
    assert [[each["value"] for each in update] for update in service.updates()] == [[-16e3], [-50e3]]
    assert run.der_buses.p_w.tolist() == pytest.approx([16e3, 50e3])
    assert run.ders.p_w.isna().all()
    assert events(run, "clipped").subject.tolist() == ["only"]
    with pytest.raises(me.InputError, match=r"needs a DER-EM at 671\.ABC"):
        study.run(edm=service.edm | {"sum_by_bus": True}, der_sources=study.replay(d=("671", {0: 1})))


def test_staggered_buses_take_turns_over_a_measurement_interval(study, service):
    ramp = {second: 1000 * (second + 1) for second in range(7)}
    sources = study.replay(a=("675", ramp), b=("671", ramp), c=("680", ramp))
    run = study.run(edm=service.edm | {"stagger": True}, der_sources=sources, simulation__duration=7)
    assert [len(update) for update in service.updates()] == [1] * 7
    assert at(run.ders, 6).p_w.tolist() == pytest.approx([4000, 5000, 6000])


@pytest.mark.parametrize(
    ("simulation", "realtime", "seconds", "warning"),
    [
        ({"duration": 13, "measurement_interval": 4}, True, [6, 12], "interval is 6 s, not 4 s"),
        ({"duration": 35, "timestep": 5, "measurement_interval": 5}, True, [15, 30], "interval is 15 s"),
        ({"duration": 4, "timestep": 0.5, "measurement_interval": 3}, True, [3], "steps in whole seconds"),
        ({"duration": 7, "measurement_interval": 3, "pace": 1e6}, True, [3, 6], "times real time, and not at pace"),
        ({"duration": 180, "timestep": 30, "measurement_interval": 60}, False, [60, 120], None),
    ],
)
def test_it_says_which_interval_and_pace_the_platform_gave(study, service, simulation, realtime, seconds, warning):
    run = study.run(edm=service.edm, simulation={"start_time": START, **simulation})
    (request,) = [body for body in service.received if body and "simulation_config" in body]
    assert request["simulation_config"]["run_realtime"] is realtime
    assert sorted(set(run.voltages.time - START)) == seconds
    assert run.summary["measurement_interval_s"] == seconds[0]
    assert run.summary["steps"] == simulation["duration"] / simulation.get("timestep", 1)
    assert warned(run, warning) and warned(run, "asked to run in real time") if warning else run.warnings == []


def test_loads_are_scaled_and_made_zip_and_the_rest_is_a_warning(study, service):
    loads = {"scale": 0.5, "zip": [0, 0.25, 0.75]}
    profile = study.write("day.csv", "Time,factor\n00:00,2")
    run = study.run(edm=service.edm, model__loads=loads | {"profile": profile})
    assert head_power(run)[3] == pytest.approx(head_power(study.run(model__loads=loads))[3], rel=1e-4)
    assert warned(run, "cannot follow model.loads.profile")


def test_the_originals_request_and_der_file_run_on_its_cim(study, serve, reference, generation):
    feeders, files = reference / "feeders/ieee13", reference / "egot-2022"
    cim = feeders / {"old": "IEEE13_2022_rdfid.xml", "new": "IEEE13_2025_urn.xml"}[generation]
    feeder = feeders / "IEEE13_CDPSM.dss"
    service = serve(feeder=feeder, cim=cim, der_ems=files / "EGoT13_der.txt", generation=None)
    rows = ["Time,a_mag,a_loc,b_mag,b_loc", "1570041113,4000,632,9000,634"]
    run = study.run(
        edm=service.edm,
        model={"feeder": feeder, "der_ems": files / "EGoT13_der.txt"},
        simulation={"file": files / "Config.txt", "duration": 4, "pace": "fast"},
        der_sources=[{"type": "historical", "path": study.write("ders.csv", "\n".join(rows))}],
    )
    assert not run.voltages.voltage_pu.isna().any()
    assert run.ders.p_w.tolist() == pytest.approx([4000, np.nan], nan_ok=True)
    assert np.isnan(run.der_buses.p_w[1]), "the meter at 634 also counts the school's battery"
    assert warned(run, "at 1 bus stays empty: 634")
    assert warned(run, "zero until the first whole minute, 7 s")
    assert warned(run, "does not carry out schedule_name")


def test_a_der_em_that_starts_with_power_is_made_idle(study, service):
    service.model.store.update(
        'DELETE { ?i c:PowerElectronicsConnection.p ?p } INSERT { ?i c:PowerElectronicsConnection.p "1000" } '
        'WHERE { ?i c:IdentifiedObject.name "em_675_2"; c:PowerElectronicsConnection.p ?p }'
    )
    run = study.run(edm=service.edm, der_sources=study.replay(der=("675", {0: 5000})))
    assert powers(run, "der") == pytest.approx([5000])


def test_a_der_em_that_the_platform_does_not_export_is_never_driven(study, service):
    def without_first_battery(body):
        if isinstance(body, dict) and "feeders" in body.get("data", ()):
            feeder = body["data"]["feeders"][0]
            feeder["batteries"] = [each for each in feeder["batteries"] if each["name"] != "em_675_1_Battery"]
        return [body]

    service.tamper = without_first_battery
    run = study.run(edm=service.edm, der_sources=study.replay(der=("675", {0: 5000})))
    assert warned(run, "leaves 1 DER-EM out of its simulations: em_675_1_Battery")
    assert '"em_675_2"' in (run.folder / "site.json").read_text()
    assert '"em_675_1"' not in (run.folder / "site.json").read_text()


def operate(study, edm, *operations):
    """The last measurement of a run in which the operations are made at the first step."""
    with ExitStack() as cleanup:
        setup, measurements = set_up(study.scenario(edm=edm, simulation__duration=40), {}, cleanup), []

        def on_step(step):
            for operation in operations if step == 0 else ():
                setup.edm.operate(operation)
            return np.zeros(0, dtype=complex)

        setup.edm.run([], on_step, measurements.append, Pacer(setup.edm.clock))
    return measurements[-1]


def test_taps_capacitors_and_switches_stay_where_they_are_put(study, serve, generation):
    operations = [Operation("tap", "transformer.reg_b", 2), Operation("capacitor", "capacitor.611", 0)]
    operations.append(Operation("switch", "line.671-692", 0))
    measured = operate(study, serve(generation=generation).edm, *operations)
    assert measured.positions[[1, 3, 4, 5]].tolist() == [2, 1, 0, 0]
    assert measured.feeder_head == pytest.approx(operate(study, {}, *operations).feeder_head, rel=0.01)


@pytest.mark.parametrize(
    ("operation", "words"),
    [
        (Operation("tap", "transformer.reg_a", 17), "Choose from -16 to 16"),
        (Operation("switch", "line.632-633", 0), "cannot operate line.632-633"),
        (Operation("capacitor", "capacitor.675", 2), "Set it to 0 or 1"),
    ],
)
def test_an_update_that_would_kill_the_simulation_is_not_sent(study, service, operation, words):
    with pytest.raises(me.InputError, match=words):
        operate(study, service.edm, operation)
    service.wait_for_log("complete")
    assert service.updates() == []


def test_the_feeder_is_found_by_id_by_name_or_as_the_only_one(study, service):
    renamed = study.write("renamed.dss", (IEEE13 / "ieee13.dss").read_text().replace("Circuit.ieee13", "Circuit.other"))
    assert study.run(edm=service.edm, model__feeder=renamed).passed
    service.model.store.add(export_cim(study.write("small.dss", TWO_BUSES), Generation.OLD, Findings()))
    assert study.run(edm=service.edm).passed
    assert 'no feeder named "other". It has ieee13 (' in study.input_error(edm=service.edm, model__feeder=renamed)
    by_id = service.edm | {"feeder_id": service.model.feeder.mrid.lstrip("_").lower()}
    assert study.run(edm=by_id, model__feeder=renamed).passed
    assert "most of their buses differ" in study.input_error(edm=by_id, model__feeder="small.dss")


def test_a_platform_that_is_under_way_before_the_first_pause_is_caught_up_with(study, service):
    """As when the pause is lost. The log's numbers give the time, and every step is still taken."""
    pauses, held = itertools.count(1), threading.Event()

    def hears(body):
        if body == {"command": "pause"} and next(pauses) <= 2:
            return False
        if body and body.get("command") == "pause":
            threading.Timer(0.2, held.set).start()
        return True

    service.hears = hears
    service.tamper = lambda body: [body] if log_of(body) != "incrementing to 3" or held.wait(60) else []
    study.write("ramp.py", SLOW_SOURCE.replace("0.03", "0"))
    run = study.run(edm=service.edm, der_sources=[{"type": "ramp.py:Ramp"}], simulation__duration=100)
    assert run.summary["steps"] == 100
    assert events(run, "undelivered").time.min() == START
    assert powers(run, "ramp")[-1] == pytest.approx(98e3)


def test_the_legacy_log_has_a_shared_meters_total_and_no_share_of_it(study, service):
    run = study.run(edm=service.edm, der_sources=study.replay(a=("675", {0: 3000}), b=("675", {0: 6000})))
    export_csv(Run(run.folder), "legacy", text := io.StringIO())
    (row,) = csv.DictReader(text.getvalue().splitlines())
    inverters = [cell for name, cell in row.items() if name.startswith("PowerElectronicsConnection")]
    assert inverters.count("") == 6  # the power of two DERs on three phases
    assert {ast.literal_eval(cell)["MeasType"] for cell in inverters if cell} == {"PNV"}
    assert ast.literal_eval(row["ConnectivityNode_675_DER_Power"])["magnitude"] == pytest.approx(9000)


def test_a_value_that_the_platform_leaves_out_is_empty(study, service):
    points = service.network().points

    def without_voltages_once(body):
        if is_measurement(body) and body["message"]["timestamp"] == START + 6:
            for point in (point for point in points if (point.kind, point.terminal.bus) == ("PNV", "611")):
                del body["message"]["measurements"][point.mrid]
        return [body]

    service.tamper = without_voltages_once
    run = study.run(edm=service.edm, simulation__duration=10)
    assert run.voltages[run.voltages.voltage_pu.isna()][["time", "bus"]].to_numpy().tolist() == [[START + 6, "611"]]
    assert warned(run, "left 1 value out")


def test_the_feeders_own_ders_cannot_be_taken_over(study, serve, reference):
    feeder = reference / "feeders/ieee13/IEEE13_CDPSM.dss"
    error = study.input_error(edm=serve(feeder=feeder).edm, model__feeder=feeder, der_sources=[{"type": "feeder_ders"}])
    assert "cannot take over pvsystem.school" in error and "embedded back end" in error


def test_a_derms_sees_the_elements_as_on_the_embedded_engine(study, service):
    keys = {"simulation__duration": 10, "log__tables": ["voltages"]}
    (_, site, seen), (_, embedded_site, embedded) = watched(study, edm=service.edm, **keys), watched(study, **keys)
    assert site["elements"] == embedded_site["elements"]
    measured, true = seen[-1]["elements"], embedded[-1]["elements"]
    assert {name for name in true if name.startswith("line.")} <= set(measured)
    for name, flow in measured.items():
        assert flow == pytest.approx(true[name], rel=1e-3, abs=1e-3)


def test_a_limit_is_judged_on_what_the_platform_measures_and_not_on_what_it_leaves_out(study, service):
    left_out = [point.mrid for point in service.network().points if point.terminal.bus == "611"]

    def without_a_bus(body):
        for mrid in left_out if is_measurement(body) else ():
            body["message"]["measurements"].pop(mrid, None)
        return [body]

    service.tamper = without_a_bus
    keys = {"simulation__duration": 24, "checks": [{"type": "service", "response_time": 9}]}
    keys["der_sources"] = [{"type": "batteries", "count": 1, "at": "675", "rated_w": 5000}]
    limits = [{"type": "flow_limit", "element": "692-675", "max_p_w": 0}, {"type": "import_limit", "limit_w": 1e7}]
    flow, meters = study.run(edm=service.edm, grid_operator__services=limits, **keys).checks
    assert (flow.figures["depth_w"], flow.figures["outside_s"]) == pytest.approx((5000, 15))
    assert not meters.passed
    assert "the back end gridappsd did not measure the power at 611_c for 24 s" in meters.reason


def test_the_operators_export_limits_are_those_of_the_embedded_engine(study, serve):
    der_ems = study.write("ders.txt", "a,675,B,Battery,500,4.16,0,0")
    keys = {"model__der_ems": der_ems, "simulation__duration": 10}
    keys["der_sources"] = [{"type": "batteries", "count": 1, "at": "675", "rated_w": 4e5, "capacity_wh": 4e5}]
    keys["grid_operator"] = {"rules": [{"type": "export_limits", "interval": 3, "max_pu": 1.07, "elements": []}]}
    runs = study.run(edm=serve(der_ems=der_ems).edm, **keys), study.run(**keys)
    ours, embedded = (run.services[0].request.limits_w for run in runs)
    assert 0 < min(embedded.values()) < 4e5
    assert ours == pytest.approx(embedded, rel=0.05)
