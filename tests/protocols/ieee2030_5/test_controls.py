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
        yield from puppet.until(52)
        assert shown(gateway) == []

    played(
        study, script, SERVER, services=[change(-4000, 10, 40, changes=[{"time": 20, "power_w": 1000}], cancelled=30)]
    )


def test_services_that_overlap_give_one_control_at_a_time(study):
    def script(puppet):
        controls = Gateway(puppet).controls()
        assert [window(each, START) for each in controls] == [(10, 20), (20, 30), (30, 40), (40, 50)]
        assert [each.findtext(".//opModFixedW") for each in controls] == ["2000", "3000", "2000", None]
        # In the third, 1.5 kW of export and 0.5 kW of load leave the two batteries 1 kW each.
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


def test_no_stair_is_ahead_of_its_ramp(study):
    def script(puppet):
        assert shown(Gateway(puppet)) == [(11, 12, 0, 1000), (12, 13, 0, 2000), (13, 40, 0, 3000)]
        yield

    played(study, script, SERVER, services=[change(-3000, ramp_w_per_s=1000)])


def test_a_client_that_pages_through_many_cancelled_controls_still_finds_the_live_one(study):
    def script(puppet):
        gateway = Gateway(puppet)
        href = gateway.program().find("DERControlListLink").get("href")
        for second in range(2, 32):
            yield from puppet.until(second)
            pages = (gateway.get(f"{href}?s={start}&l=5") for start in range(0, 35, 5))
            assert [status(each) for page in pages for each in page].count(1) == 1
        assert len(gateway.controls()) < 30

    changes = [{"time": second, "power_w": -100 * second} for second in range(3, 32)]
    played(study, script, SERVER, services=[change(-1000, 1, 50, changes=changes)])


def test_a_request_that_the_devices_have_no_room_for_is_a_warning(study):
    def script(puppet):
        assert shown(Gateway(puppet)) == [(0, 5, 1, 10_000)]
        yield

    run = played(study, script, SERVER, duration=5, services=[change(-11_000, 0, 5)])
    assert any("had no room for just what was asked" in warning for warning in run.warnings)


def test_a_curve_and_the_default_control_have_the_standards_units_and_signs(study):
    def script(puppet):
        gateway = Gateway(puppet)
        default = gateway.follow(gateway.program(), "DefaultDERControlLink")
        assert (number(default.find(".//opModExpLimW")), default.findtext(".//opModMaxLimW")) == (1500, "8000")
        assert default.findtext("setGradW") == "100"  # 1% of the rating each second
        curve = gateway.follow(default, "opModVoltVar")
        names = ("curveType", "xMultiplier", "yMultiplier", "yRefType")
        assert [curve.findtext(name) for name in names] == ["11", "-2", "-2", "2"]
        points = [[int(value.text) for value in point] for point in curve.iter("CurveData")]
        assert points == [[9200, 4400], [9800, 0], [10200, 0], [10800, -4400]]  # IEEE 1547-2018, table 8
        yield

    default = {"export_limit_w": 1500, "min_p_w": -4000, "volt_var": True, "ramp_w_per_s": 50}
    played(study, script, SERVER, duration=2, sources=[BATTERIES | {"default_control": default}])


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
    assert totals(run).keys() == {"schema", "responses", "readings", "requests"}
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
@pytest.mark.parametrize(
    ("default", "service"),
    [
        ({"min_p_w": -2500, "power_factor": 0.95}, {"type": "generation_limit", "group": "all", "share": 0.2}),
        ({"export_limit_w": 500, "volt_watt": True, "watt_var": True}, {"type": "export_limit", "limit_w": 2000}),
    ],
)
def test_a_client_that_keeps_the_default_control_around_a_service_passes(study, default, service):
    checks = [{"type": "service", "response_time": 15}, {"type": "side_effects", "response_time": 15}]
    run = both_ends(study, [sun(study, default_control=default)], [WINDOW | service], checks=checks)
    assert powers(run, "pv-1")[15] == pytest.approx(powers(run, "pv-1")[-1], abs=1) != powers(run, "pv-1")[60]


FAR = BATTERIES | {"name": "far", "count": 1, "at": "b.B"}
CAR = {"type": "ev_chargers", "name": "ev", "at": "a.A", "rated_w": 7200, "arrival": "17:00", "departure": "07:00"}


@pytest.mark.long
@pytest.mark.parametrize(
    ("sources", "power_w", "beside"),
    [
        ([FAR, HEATER], -7000, []),
        ([FAR, HEATER], -7500, []),
        ([FAR, CAR | {"energy_wh": 30_000}], -8000, []),
        ([FAR, "sun"], -5000, [{"type": "reactive_change", "group": "all", "q_var": 1000}]),
        ([FAR, BATTERIES], -4000, [{"type": "disconnect", "group": "near"}]),
        ([FAR, BATTERIES], -6000, [{"type": "generation_limit", "group": "near", "share": 0.2}]),
        ([FAR, BATTERIES], -6000, [{"type": "export_limit", "group": "near", "limit_w": 1000}]),
    ],
    ids=["heater", "heater too much", "charger", "var", "disconnect", "generation limit", "export limit"],
)
def test_a_change_is_met_with_switched_loads_and_beside_other_services(study, sources, power_w, beside):
    dim = sun(study, shares={0: 0.5, 999: 0.5})
    services = [change(power_w, **WINDOW), *(WINDOW | each for each in beside)]
    run = both_ends(study, [dim if each == "sun" else each for each in sources], services)
    total = run.ders.groupby("time").p_w.sum()
    assert total[START + 50] - total[START + 10] == pytest.approx(power_w, abs=5)


@pytest.mark.long
def test_the_servers_set_points_do_not_suffer_from_a_link_on_the_derms_telemetry(study):
    cloud, link = (
        sun(study, shares={0: 1, 10: 1, 11: 0.5, 999: 0.5}),
        {"path": "telemetry", "outage": {"windows": [[5, 99]]}},
    )
    checks = [{"type": "service", "tolerance": 0.05}]
    run = both_ends(study, [cloud], [change(3000, **WINDOW)], links=[link], checks=checks)
    assert powers(run, "pv-1")[60] == pytest.approx(-1500, abs=1)


@pytest.mark.long
def test_a_group_within_a_group_and_heaters_get_their_shares(study):
    far = BATTERIES | {"name": "far", "at": "b.B"}
    run = both_ends(study, [HEATER, far], [change(-4500, **WINDOW, group="near"), change(-6500, **WINDOW)])
    assert [powers(run, der)[50] for der in ("heater-1", "far-1", "far-2")] == [0, -1000, -1000]
