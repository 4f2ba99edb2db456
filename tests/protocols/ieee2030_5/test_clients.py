"""ME's DERs as clients of a scripted server, which holds every message that they send against the schema."""

from itertools import groupby, pairwise

import pytest

from me.protocols.ieee2030_5.certificates import Certificates
from tests.checks.homes import LOADS_W, sun
from tests.protocols.ieee2030_5.runs import BATTERIES, HEATER, played, said, street, totals
from tests.protocols.ieee2030_5.utility import CLIENTS, control, serving
from tests.protocols.ieee2030_5.wire import document, number, tags, watts
from tests.scenarios import START, powers

ONE = [BATTERIES | {"count": 1}]
DISCHARGE = control(1, 20, 20, opModFixedW=5000)


def served(study, *controls, clients=None, setting=None, then=None, **keys):
    """`then` has, by second, what to do to the server."""
    keys, kept = {"sources": ONE, "duration": 60} | keys, {}

    def script(puppet):
        with serving(puppet, **setting or {}) as utility:
            kept["utility"], utility.controls = utility, list(controls)
            for second, action in (then or {}).items():
                yield from puppet.until(second)
                action(utility)
            yield from puppet.until(keys["duration"] - 1)

    return played(study, script, CLIENTS | (clients or {}), **keys), kept["utility"]


def changes(run, der="bess-1", column="p_w"):
    """The power from each second on at which it changes."""
    runs = groupby(enumerate(round(value) for value in powers(run, der, column)), key=lambda pair: pair[1])
    return {next(seconds)[0]: value for value, seconds in runs}


def having(**attributes):
    return lambda utility: vars(utility).update(attributes)


def faults(**by_name):
    return having(faults={f"/u/{name}": fault for name, fault in by_name.items()})


@pytest.mark.parametrize("csip_aus", [True, False])
def test_a_der_registers_reports_follows_a_control_and_responds(study, csip_aus):
    run, utility = served(study, DISCHARGE, setting={"csip_aus": csip_aus})
    assert changes(run) == {0: 0, 20: -2500, 40: 0} and utility.responses() == [1, 2, 3]
    assert list(utility.devices) == [utility.run["devices"][0]["lfdi"]] == list({each[3] for each in utility.asked})
    ((_, ratings),) = utility.messages("DERCapability")
    assert [number(ratings.find(name)) for name in ("rtgMaxW", "rtgMaxChargeRateW", "rtgMaxWh")] == [5000, 5000, 13_500]
    assert (ratings.find("doeModesSupported") is not None) == csip_aus and ratings.findtext("type") == "80"
    assert utility.messages("DERStatus")[0][1].findtext("stateOfChargeStatus/value") == "5000"
    assert said(run, "finding") == said(run, "declined") == []


def test_polls_and_posts_keep_the_servers_rates_unless_the_scenario_asks_for_more(study):
    def gaps(utility, path):
        seconds = [second for second, _, asked, _ in utility.asked if asked == path]
        return {later - earlier for earlier, later in pairwise(seconds[1:])}

    _, utility = served(study, setting={"rate": 7}, duration=70)
    assert (gaps(utility, "/u/controls"), gaps(utility, "/u/s"), gaps(utility, "/dcap")) == ({7}, {20}, set())
    _, utility = served(study, clients={"poll": 3, "post": 4}, duration=20)
    assert (gaps(utility, "/u/controls"), gaps(utility, "/u/s")) == ({3}, {4})


@pytest.mark.parametrize(("forward", "sign"), [("drawn", 1), ("fed", -1)])
def test_readings_are_the_averages_of_the_der_and_of_its_meter(study, forward, sign):
    always = control(1, 0, 999, opModFixedW=5000, opModTargetVar=watts(1, 3))
    _, utility = served(study, always, clients={"der_forward": forward})
    types = {
        meter.findtext("mRID"): (
            point.findtext("roleFlags"),
            meter.findtext(".//uom"),
            meter.findtext(".//flowDirection"),
        )
        for _, point in utility.messages("MirrorUsagePoint")
        for meter in point.iter("MirrorMeterReading")
    }
    lists = [each for _, each in utility.messages("MirrorMeterReadingList")]
    last = {types[meter.findtext("mRID")]: int(meter.findtext(".//value")) for each in lists for meter in each}
    assert last.pop(("0049", "29", "1")) == pytest.approx(72_000, rel=0.001)
    expected = [-2500 * sign, -1000 * sign, LOADS_W["ash"] - 2500, -1000]
    assert last == dict(
        zip([(role, uom, "1") for role in ("0049", "0003") for uom in ("38", "63")], expected, strict=True)
    )
    assert lists[-1].findtext(".//duration") == "20"


def test_an_aggregator_speaks_for_all_with_one_certificate_and_pages_through_its_lists(study):
    stairs = [control(n, 10 * n, 10, opModFixedW=1000 * n) for n in range(1, 6)]
    run, utility = served(study, *stairs, clients={"aggregator": True}, sources=[BATTERIES | {"count": 5}], duration=65)
    assert {each[3] for each in utility.asked} == {utility.run["aggregator"]["lfdi"]}
    assert len(utility.messages("EndDevice")) == len(utility.devices) == 5
    assert changes(run, "bess-5") == {0: 0, 10: -500, 20: -1000, 30: -1500, 40: -2000, 50: -2500, 60: 0}
    assert {each.findtext("endDeviceLFDI") for _, each in utility.messages("DERControlResponse")} == {*utility.devices}


def curve(kind, reference, *points):
    data = "".join(tags(CurveData=tags(xvalue=x, yvalue=y)) for x, y in points)
    scales = tags(curveType=kind, xMultiplier=0, yMultiplier=-1, yRefType=reference)
    return tags(DERCurve=tags(mRID="0C", creationTime=0) + data + scales)


def factor(excitation):
    return tags(displacement=8, excitation=excitation, multiplier=-1)


@pytest.mark.parametrize(
    ("modes", "p_w", "q_var"),
    [
        ({"opModMaxLimW": 2000}, -1000, 0),
        ({"opModTargetW": watts(15, 2)}, -1500, 0),
        ({"aus_opModGenLimW": watts(700)}, -700, 0),
        ({"opModMaxLimW": 2000, "aus_opModGenLimW": watts(1700)}, -1000, 0),
        ({"aus_opModExpLimW": watts(1, 3)}, -1000 - LOADS_W["ash"], 0),
        ({"opModConnect": "false"}, 0, 0),
        ({"opModConnect": "true", "opModEnergize": "false"}, 0, 0),
        ({"opModFixedVar": tags(refType=2, value=2000)}, -3000, -1000),
        ({"opModFixedVar": tags(refType=3, value=-5000)}, -3000, 2000),
        ({"opModFixedPFInjectW": factor("true")}, -3000, 2250),
        ({"opModFixedPFAbsorbW": factor("true"), "opModFixedPFInjectW": factor("false")}, -3000, -2250),
        ({"a_link": '<opModVoltVar href="/c/vv"/>'}, -3000, 1000),
        ({"a_link": '<opModVoltWatt href="/c/vw"/>'}, -2000, 0),
        ({"a_link": '<opModWattVar href="/c/wv"/>'}, -3000, 1500),
    ],
)
def test_each_mode_has_the_standards_unit_and_sign(study, modes, p_w, q_var):
    curves = {"vv": curve(11, 2, (90, 0), (110, -400)), "vw": curve(12, 1, (90, 800), (110, 0))}
    curves["wv"] = curve(14, 2, (0, 0), (100, -500))
    pv = sun(study, shares={0: 0.6, 99: 0.6}, rated_va=5000, customers=None, at="a.A")
    then = {0: having(others={f"/c/{name}": each for name, each in curves.items()})}
    run, _ = served(study, control(1, 0, 99, **modes), sources=[pv], then=then, duration=40)
    assert [powers(run, "pv-1", column)[-1] for column in ("p_w", "q_var")] == pytest.approx([p_w, q_var], abs=10)
    assert said(run, "finding") == []


def test_a_ramp_time_leads_into_a_control_and_the_default_gradient_out_of_it(study):
    ramped = control(1, 10, 20, opModFixedW=10_000, rampTms=1000)
    run, utility = served(study, ramped, then={0: having(default="|" + tags(setGradW=500))})
    assert [powers(run, "bess-1")[second] for second in (9, 14, 19, 29, 39, 49)] == [0, -2500, -5000, -5000, -2500, 0]
    assert utility.messages("DERSettings")[-1][1].findtext("setGradW") == "500"


def test_a_control_that_is_for_others_unknown_or_senseless_moves_nothing(study):
    controls = [
        control(1, 10, 20, opModFixedW=5000, deviceCategory="00200000"),  # PV
        control(2, 10, 20, a_link='<opModFreqWatt href="/c/f"/>'),
        control(3, 10, 20, aus_opModExpLimW=watts(-5)),
        control(4, 10, 20, opModFixedW=10_001),
        control(5, 40, 10, attributes='replyTo="/u/said" responseRequired="01"', opModFixedW=-2000),
    ]
    run, utility = served(study, *controls)
    assert [utility.responses(n) for n in range(1, 6)] == [[], [252], [253], [253], [1]]
    assert changes(run) == {0: 0, 40: 1000, 50: 0} and "opModFreqWatt" in said(run, "ignored")[0]


@pytest.mark.parametrize(("keys", "ends"), [({}, 40), ({"after_silence": 7}, 31)])
def test_out_of_contact_a_der_keeps_its_events_and_then_the_default_and_afterwards_responds(study, keys, ends):
    default = having(default=tags(opModFixedW=-1000))
    then = {0: default, 25: lambda utility: utility.stop(), 50: lambda utility: utility.start()}
    run, utility = served(study, DISCHARGE, clients=keys, then=then, duration=90)
    (_, *before), (fell, after) = list(changes(run).items())[-3:-1], list(changes(run).items())[-1]
    assert before == [(20, -2500)] and after == 500 and ends - 5 < fell <= ends
    assert len(said(run, "no_contact")) == len(said(run, "contact")) == 1 and said(run, "finding") == []
    assert utility.responses()[:3] == ([1, 2, 254] if keys else [1, 2, 3])


def test_a_server_that_comes_back_with_nothing_is_joined_again(study):
    def restart(utility):
        utility.devices, utility.controls = {}, [control(2, 40, 10, opModFixedW=2000)]

    run, utility = served(study, then={12: restart})
    assert changes(run) == {0: 0, 40: -1000, 50: 0} and said(run, "finding") == []
    assert len(utility.messages("EndDevice")) == len(utility.messages("DERCapability")) == 2


@pytest.mark.parametrize(
    ("fault", "rule", "cause"),
    [
        ({"time": 500}, "requests", 'GET "/u/time" of bess-1 with 500'),
        ({"default": 404}, "requests", "with 404"),
        ({"ders": 404}, "requests", "with 404"),
        ({"c": 400}, "requests", 'PUT "/u/c"'),
        ({"meters": 500}, "requests", "with 500"),
        ({"said": 500}, "requests", 'POST "/u/said"'),
        ({"time": (302, "/u/time")}, "requests", "with 302"),
        (
            {"default": document(tags(DefaultDERControl=tags(mRID="03", DERControlBase="", setGradW="")))},
            "schema",
            "setGradW",
        ),
        ({"s": 503}, "requests", "with 503"),
        ({"said": 503}, "requests", "with 503"),
        ({"time": document(tags(Time=tags(currentTime="9" * 400)))}, "schema", "more than 64 bits"),
        ({"time": b"<html>"}, "schema", "is not XML"),
        (
            {"time": document(tags(Time=tags(currentTime=START)))},
            "schema",
            "breaks the schema: Element 'Time': Missing",
        ),
        ({"default": document(tags(Time=""))}, "schema", "is a Time, where a DefaultDERControl belongs"),
        ({"ders": b" " * (4 * 2**20 + 1)}, "schema", "is larger than"),
    ],
)
def test_a_link_that_fails_is_a_finding_and_costs_only_what_is_behind_it(study, fault, rule, cause):
    run, utility = served(study, DISCHARGE, then={0: faults(**fault)}, checks=[{"type": "protocol"}])
    assert changes(run) == {0: 0, 20: -2500, 40: 0} and len(utility.asked) < 150
    assert [check.name for check in run.checks if not check.passed] == [rule] and cause in said(run, "finding")[0]


def test_controls_that_cannot_be_read_for_a_while_are_not_taken_for_cancelled(study):
    run, _ = served(study, DISCHARGE, then={22: faults(controls=500), 35: faults()})
    assert changes(run) == {0: 0, 20: -2500, 40: 0} and totals(run)["requests"][1] >= 2


def test_a_server_that_asks_for_patience_is_not_at_fault_and_gets_its_responses_later(study):
    busy = having(faults=dict.fromkeys(["/u/said", "/u/controls", "/u/s", "/u/default"], 429))
    run, utility = served(study, DISCHARGE, then={15: busy, 45: faults()}, duration=100)
    assert changes(run) == {0: 0, 20: -2500, 40: 0} and utility.responses() == [1, 2, 3]
    assert said(run, "finding") == [] and len(utility.asked) < 130


def test_a_link_that_the_server_has_moved_is_looked_up_again_and_is_no_finding(study):
    def move(utility):
        link = tags(FunctionSetAssignments='<DERProgramListLink href="/moved"/>' + tags(mRID="01"))
        listed = document(f'<FunctionSetAssignmentsList all="1" results="1">{link}</FunctionSetAssignmentsList>')
        utility.faults = {f"/u/assignments/{lfdi}": listed for lfdi in utility.devices}
        utility.others = {"/moved": ('DERProgramList pollRate="5"', [])}
        utility.faults |= dict.fromkeys([f"/u/programs/{lfdi}" for lfdi in utility.devices], 404)

    run, _ = served(study, DISCHARGE, clients={"aggregator": True}, sources=[BATTERIES | {"count": 3}], then={10: move})
    assert said(run, "finding") == [] and len(said(run, "declined")) == 3 and changes(run) == {0: 0}


def test_a_control_connects_a_der_whose_own_default_is_off(study):
    off = BATTERIES | {"count": 1, "default_control": {"connected": False}}
    run, _ = served(study, control(1, 20, 20, opModConnect="true", opModFixedW=5000), sources=[off])
    assert changes(run) == {0: 0, 20: -2500, 40: 0}


def test_no_link_and_no_redirect_is_followed_to_another_server(study, listening):
    other = listening.url.replace("http:", "https:")
    elsewhere = [other, listening.url, other.removeprefix("https:")]
    controls = [
        control(n, 10 * n, 5, attributes=f'replyTo="{url}" responseRequired="01"', opModFixedW=2000)
        for n, url in enumerate(elsewhere, 1)
    ]
    moved = having(
        faults={"/u/time": (307, other), "/u/default": (301, "/new")},
        others={"/new": tags(DefaultDERControl=tags(mRID="03", DERControlBase=tags(opModFixedW=-1000)))},
    )
    run, _ = served(study, *controls, then={0: moved})
    assert listening.connections == 0 and set(changes(run).values()) - {0} == {500, -1000}
    assert {finding.split('"')[1] for finding in said(run, "finding")} == set(elsewhere)


def test_a_server_that_registers_out_of_band_is_waited_for(study):
    def enrol(utility):
        (device,) = utility.run["devices"]
        utility.devices[device["lfdi"]] = device["sfdi"], device["lfdi"]

    closed = having(takes_registrations=False)
    run, _ = served(study, DISCHARGE, then={0: closed, 5: enrol}, clients={"pin": 111115})
    assert changes(run) == {0: 0, 20: -2500, 40: 0} and said(run, "finding") == []
    run, _ = served(study, DISCHARGE, then={0: closed})
    assert changes(run) == {0: 0} and any("had no EndDevice for bess-1" in warning for warning in run.warnings)


def test_a_server_that_never_lists_its_devices_fails(study):
    run, _ = served(study, then={0: faults(devices=429)}, duration=10)
    assert "never got the server's list of devices" in said(run, "finding")[0]


def test_a_server_with_another_pin_is_not_obeyed(study):
    run, _ = served(study, DISCHARGE, clients={"pin": 123455})
    assert changes(run) == {0: 0} and "has another PIN for" in said(run, "finding")[0]


def test_a_server_of_another_authority_or_cipher_is_not_spoken_to_and_the_warning_says_why(study):
    foreign = Certificates(study.folder / "foreign", "", False)
    foreign.issue(["server"])
    gcm = {"cipher": "ECDHE-ECDSA-AES128-GCM-SHA256"}
    for setting, cause in (({"files": foreign.paths("server")}, "must descend from ca.crt"), (gcm, "allow_gcm")):
        run, utility = served(study, setting=setting, duration=5)
        assert utility.asked == [] and any(cause in warning for warning in run.warnings)
    assert served(study, setting=gcm, clients={"allow_gcm": True}, duration=5)[1].devices


def grant(utility, begins, duration, power_w=4500, status=0):
    (_, request), *_ = utility.messages("FlowReservationRequest")
    state = tags(currentStatus=status, dateTime=START, potentiallySuperseded="false")
    event = tags(
        mRID="0F", creationTime=START, EventStatus=state, interval=tags(duration=duration, start=START + begins)
    )
    given = tags(energyAvailable=watts(2000), powerAvailable=watts(power_w), subject=request.findtext("mRID"))
    utility.grants = [
        f'<FlowReservationResponse replyTo="/u/said" responseRequired="03">{event}{given}</FlowReservationResponse>'
    ]


ASKING = {"clients": {"flow_reservation": True}, "sources": [HEATER]}


def test_a_heater_asks_for_its_energy_and_heats_only_in_the_interval_that_it_is_given(study):
    run, utility = served(study, then={10: lambda utility: grant(utility, 20, 20)}, **ASKING)
    assert changes(run, "heater-1") == {0: 0, 20: 4500, 40: 0}
    (_, request), (again, _) = utility.messages("FlowReservationRequest")
    needed_wh = (52 + 3.1 - 47) * 275 * 1.161  # up to the top of its thermostat's band
    assert number(request.find("energyRequested")) == pytest.approx(needed_wh, rel=0.01)
    assert int(request.findtext("durationRequested")) == pytest.approx(needed_wh / 4500 * 3600, rel=0.01)
    assert number(request.find("powerRequested")) == 4500 and 40 <= again <= 42
    assert [each.findtext("status") for _, each in utility.messages("FlowReservationResponseResponse")] == [
        "1",
        "2",
        "3",
    ]


def test_a_cancelled_or_empty_reservation_gives_no_heat(study):
    cancelled = {10: lambda u: grant(u, 20, 30), 25: lambda u: grant(u, 20, 30, status=2)}
    run, _ = served(study, then=cancelled, **ASKING)
    assert powers(run, "heater-1")[24] == 4500 and set(powers(run, "heater-1")[31:]) == {0}
    run, utility = served(study, then={10: lambda utility: grant(utility, 20, 30, power_w=0)}, **ASKING)
    assert set(powers(run, "heater-1")[3:]) == {0} and len(utility.messages("FlowReservationRequest")) == 1


def test_a_reservation_that_is_never_answered_is_a_finding_and_cold_water_does_not_wait(study):
    run, _ = served(study, **ASKING)
    assert said(run, "finding") == [] and any("ended before the server had answered" in each for each in run.warnings)
    brief = {"clients": ASKING["clients"] | {"reservation_window": 5}, "sources": [HEATER | {"tank_l": 5}]}
    run, _ = served(study, **brief)
    assert powers(run, "heater-1")[40] == 0 and powers(run, "heater-1")[55] == 4500
    assert said(run, "finding") == ["The server never answered the FlowReservationRequest of heater-1."]
    run, utility = served(study, **ASKING | {"sources": [HEATER | {"temperature_c": 41}]})
    assert changes(run, "heater-1") == {0: 4500} and utility.messages("FlowReservationRequest") == []


@pytest.mark.parametrize("url", ["http://127.0.0.1:1/dcap", "127.0.0.1:1", "https://u:p@127.0.0.1:1/", "https://[/"])
def test_an_address_that_is_not_https_is_an_input_error(study, url):
    derms = {"type": "http", "protocols": [CLIENTS | {"url": url}]}
    assert "is not the https address" in study.input_error(**street(study, derms=derms))
