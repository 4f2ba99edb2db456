"""Posted services become controls."""

import pytest

from me.hosting.sockets import free_port
from tests.checks.homes import sun
from tests.protocols.ieee2030_5.gateway import SERVER, Gateway, status, window
from tests.protocols.ieee2030_5.runs import BATTERIES, HEATER, change, played, said, street, totals
from tests.protocols.ieee2030_5.wire import number
from tests.scenarios import START, powers, scripted


def shown(gateway, mode="opModFixedW"):
    return [(*window(each, START), status(each), int(each.findtext(f".//{mode}"))) for each in gateway.controls()]


def test_a_change_is_shared_as_set_points_and_its_amendment_and_cancellation_follow(study):
    def script(puppet):
        gateway = Gateway(puppet)
        assert shown(gateway) == [(10, 50, 0, 4000)]  # 2 of its 5 kW, and the standard counts discharge as positive
        (first,) = gateway.controls()
        yield from puppet.until(10)
        assert shown(gateway) == [(10, 50, 1, 4000)]
        yield from puppet.until(20)
        assert shown(gateway) == [(10, 50, 2, 4000), (20, 50, 1, -1000)]
        assert [gateway.controls()[0].findtext(name) for name in ("mRID", "creationTime")] == [
            first.findtext(name) for name in ("mRID", "creationTime")
        ]
        yield from puppet.until(30)
        assert shown(gateway) == [(10, 50, 2, 4000), (20, 50, 2, -1000)]
        assert len(gateway.follow(gateway.program(), "ActiveDERControlListLink")) == 0
        yield from puppet.until(50)
        assert shown(gateway) == []

    played(
        study, script, SERVER, services=[change(-4000, 10, 40, changes=[{"time": 20, "power_w": 1000}], cancelled=30)]
    )


def test_services_that_overlap_give_one_control_at_a_time(study):
    def script(puppet):
        controls = Gateway(puppet).controls()
        assert [window(each, START) for each in controls] == [(10, 20), (20, 30), (30, 40), (40, 50)]
        assert [each.findtext(".//opModFixedW") for each in controls] == ["2000", "3000", "3000", None]
        limits = [each.find(".//opModExpLimW") for each in controls]
        assert [limit if limit is None else number(limit) for limit in limits] == [None, 70_000, 1500, 70_000]
        yield

    limits = [(70_000, 20, 30), (1500, 30, 10)]
    services = [{"type": "export_limit", "limit_w": w, "begins": b, "duration": d, "notice": b} for w, b, d in limits]
    played(study, script, SERVER, services=[change(-2000), change(-1000, 20, 20), *services])


@pytest.mark.parametrize(("level", "name"), [("groups", "all"), ("customers", "ash")])
def test_a_group_or_a_site_is_given_watts_and_shares_them_out_itself(study, level, name):
    def script(puppet):
        gateway = Gateway(puppet, name)
        assert gateway.own["ders"] == ["bess-1", "bess-2"]
        assert [number(each.find(".//opModTargetW")) for each in gateway.controls()] == [40_000]
        yield

    sources = [BATTERIES | {"rated_w": 50_000}]
    played(study, script, SERVER | {"end_devices": level}, sources=sources, services=[change(-40_000)])


def test_a_curve_and_the_default_control_have_the_standards_units_and_signs(study):
    def script(puppet):
        gateway = Gateway(puppet)
        default = gateway.follow(gateway.program(), "DefaultDERControlLink")
        assert (number(default.find(".//opModExpLimW")), default.findtext(".//opModMaxLimW")) == (1500, "8000")
        curve = gateway.follow(default, "opModVoltVar")
        names = ("curveType", "xMultiplier", "yMultiplier", "yRefType")
        assert [curve.findtext(name) for name in names] == ["11", "-2", "-2", "2"]
        points = [[int(value.text) for value in point] for point in curve.iter("CurveData")]
        assert points == [[9200, 4400], [9800, 0], [10200, 0], [10800, -4400]]  # IEEE 1547-2018, table 8
        yield

    default = {"export_limit_w": 1500, "generation_share": 0.8, "volt_var": True}
    played(study, script, SERVER | {"default_control": default}, duration=2)


def test_a_service_that_no_control_can_carry_is_a_warning(study):
    def script(puppet):
        assert Gateway(puppet).controls() == []
        yield

    run = played(study, script, SERVER, duration=3, services=[{"type": "flow_limit", "max_p_w": 0, "begins": 0}])
    assert any("the standard has none for the kind flow_limit" in warning for warning in run.warnings)


def both_ends(study, sources, services, aggregator=False, **keys):
    """ME's clients follow ME's server. The `service` check, which knows neither, judges the feeder."""
    port, shared = free_port(), {"certificates": "pki", "poll": 2}
    server = SERVER | shared | {"port": port, "post": 5, "registration": "in_band"}
    clients = {"type": "ieee2030_5_client", "url": f"https://127.0.0.1:{port}", "aggregator": aggregator} | shared
    derms = scripted(study, "None") | {"protocols": [server, clients]}
    checks = [{"type": "service", "tolerance": 0.05, "response_time": 15}, {"type": "protocol"}]
    run = study.run(**street(study, 110, sources, services, derms=derms, checks=checks) | keys)
    assert [check for check in run.checks if not check.passed] == [] and said(run, "refused") == []
    assert {check.name for check in run.checks} >= {"schema", "responses", "readings", "requests"}
    return run


WINDOW = {"begins": 20, "duration": 50, "notice": 20}


@pytest.mark.long
@pytest.mark.parametrize(
    "service",
    [
        change(-6000, **WINDOW),
        change(12_000, **WINDOW),  # more than the batteries can take, so PV is held back too
        change(-9000, **WINDOW, ramp_w_per_s=300),
        change(-3000, **WINDOW, changes=[{"time": 45, "power_w": 2000}]),
        {"type": "reactive_change", "group": "all", "q_var": -3000},
        {"type": "export_limit", "limit_w": 1000},
        {"type": "export_limit", "limits_w": {"ash": 0, "cedar": 2000}},
        {"type": "generation_limit", "group": "all", "share": 0.3},
        {"type": "volt_var", "group": "all", "curve": [[0.9, 0], [1.1, 0.6]]},
        {"type": "disconnect", "group": "near"},
    ],
    ids=lambda service: service["type"],
)
def test_a_client_that_follows_its_controls_delivers_each_kind_of_service(study, service):
    run = both_ends(study, [BATTERIES, sun(study)], [WINDOW | service])
    assert run.checks[0].name == "service1" and totals(run)["responses"][0] >= 3


@pytest.mark.long
def test_set_points_are_worked_out_anew_when_a_battery_runs_down(study):
    low = BATTERIES | {"name": "low", "count": 1, "capacity_wh": 1000, "soc": 0.11, "reserve": 0.1}
    run = both_ends(study, [BATTERIES, low], [change(-7500, **WINDOW)])
    assert powers(run, "low-1")[25] == -2500 and powers(run, "low-1")[60] == 0
    assert powers(run, "bess-1")[60] == -3750


@pytest.mark.long
def test_a_group_within_a_group_and_heaters_get_their_shares(study):
    far = BATTERIES | {"name": "far", "at": "b.B"}
    run = both_ends(study, [HEATER, far], [change(-4500, **WINDOW, group="near"), change(-6500, **WINDOW)])
    assert [powers(run, der)[50] for der in ("heater-1", "far-1", "far-2")] == [0, -1000, -1000]
