"""What the server finds of a client's responses and readings, and the check that fails on it."""

import pytest

from tests.checks.homes import LOADS_W
from tests.protocols.ieee2030_5.gateway import SERVER, Gateway
from tests.protocols.ieee2030_5.runs import BATTERIES, change, played, said, street, totals
from tests.scenarios import START

ONE = [BATTERIES | {"count": 1}]


@pytest.mark.parametrize(
    ("service", "sent", "missing"),
    [
        (change(-1000), [1, 2, 3], []),
        (change(-1000), [], ["received", "started", "completed"]),
        (change(-1000), [1, 3], ["started"]),
        (change(-1000), [1, 2], ["completed"]),
        (change(-1000), [1, 4], []),
        (change(-1000), [252], []),
        (change(-1000), [6], ["received", "started", "completed"]),
        (change(-1000, cancelled=25), [1, 2, 7], []),
        (change(-1000, cancelled=25), [1, 2], ["cancelled"]),
        (change(-1000, cancelled=25), [1, 2, 6], []),
        (change(-1000, cancelled=5), [1, 6], []),
        (change(-1000, duration=45), [1, 2], []),  # the run ends before the last is overdue
    ],
)
def test_a_response_that_was_owed_and_never_came_is_a_finding(study, service, sent, missing):
    def script(puppet):
        gateway = Gateway(puppet)
        (control,) = gateway.controls()
        yield from puppet.until(26)
        gateway.controls()
        assert {gateway.respond(control, status) for status in sent} <= {201}

    run = played(
        study, script, SERVER, sources=ONE, services=[service], checks=[{"type": "protocol", "rules": ["responses"]}]
    )
    assert [finding.split('"')[1] for finding in said(run, "finding")] == missing
    assert run.passed == (not missing)


def test_a_response_is_not_owed_before_the_client_has_had_a_step_to_send_it(study):
    def script(puppet):
        gateway = Gateway(puppet)
        (control,) = gateway.controls()
        yield from puppet.until(120)
        assert [gateway.respond(control, status) for status in (1, 2)] == [201, 201]

    steps = {"start_time": START, "duration": 600, "timestep": 60}
    run = played(study, script, SERVER, sources=ONE, services=[change(-1000, 120, 450)], simulation=steps)
    assert totals(run)["responses"] == (2, 0)


def test_a_control_that_nobody_fetched_is_a_finding_unless_it_stood_too_briefly(study):
    def script(puppet):
        yield

    services = [change(-1000, cancelled=5), change(1000, 20, 35, notice=10)]
    (finding,) = said(played(study, script, SERVER, sources=ONE, services=services), "finding")
    assert finding.startswith("No client fetched the control")


def test_a_response_to_no_control_or_with_no_meaning_is_refused(study):
    def script(puppet):
        gateway = Gateway(puppet)
        (control,) = gateway.controls()
        assert [gateway.respond(control, 99), gateway.respond(control, 1, "0" * 40)] == [400, 400]
        control.find("mRID").text = "00"
        assert gateway.respond(control, 1) == 400
        yield

    assert said(played(study, script, SERVER, services=[change(-1000)]), "response") == []


FORWARD, REVERSE = ({"flowDirection": way, "uom": 38} for way in (1, 19))


@pytest.mark.parametrize(
    ("types", "value", "keys", "finding"),
    [
        ([FORWARD], -3000, {}, None),
        ([REVERSE], 3000, {}, None),
        ([{"uom": 38}], -3050, {}, None),
        ([{"powerOfTenMultiplier": 3, "uom": 38}], -3, {}, None),
        ([FORWARD], 3000, {}, "reported 3 kW drawn for 2019-10-02T18:00:40Z, and it was -3 kW. Its sign is the wrong"),
        ([FORWARD], 3000, {"der_forward": "fed"}, None),
        ([FORWARD], -3300, {}, "reported -3.3 kW drawn"),
        ([REVERSE], 3, {}, "reported 3 W fed in"),
        ([FORWARD], 0, {}, "reported 0 W drawn"),
        ([FORWARD, REVERSE], 0, {}, None),
        ([REVERSE, FORWARD], 0, {}, "reported 0 W fed in"),
        ([{"uom": 63}], 1000, {}, None),
        ([{"uom": 63}], -1000, {}, "reported -1 kvar drawn"),
        ([{"phase": 129, "uom": 29}], 7200, {}, None),
        ([{"phase": 129, "uom": 29}], 240, {}, "reported 240 V"),
        ([FORWARD], LOADS_W["ash"] - 3000, {"roles": "0003"}, None),
        ([FORWARD], -3000, {"roles": "0003"}, "at its meter"),
    ],
)
def test_a_reading_is_held_against_what_was_drawn(study, types, value, keys, finding):
    def script(puppet):
        gateway = Gateway(puppet)
        assert gateway.mirror(*types, roles=keys.pop("roles", "0049")) == 201
        yield {"bess-1": {"p_w": -3000, "q_var": 1000}}
        yield from puppet.until(40)
        gateway.read(1, value, START + 30, 10)

    server = SERVER | {key: keys[key] for key in keys if key != "roles"}
    run = played(study, script, server, duration=45, sources=ONE)
    assert totals(run)["readings"] == (1, bool(finding)) and (not finding or finding in said(run, "finding")[0])


def test_an_average_over_a_change_passes_and_a_stale_or_misdated_reading_does_not(study):
    def script(puppet):
        gateway = Gateway(puppet)
        gateway.mirror(FORWARD, {"uom": 33})
        yield from puppet.until(20)
        yield {"bess-1": {"p_w": -3000}}
        yield from puppet.until(25)
        gateway.read(1, -1500, START + 15, 10)
        gateway.read(2, 60)
        yield from puppet.until(40)
        gateway.read(1, 0)
        gateway.read(1, -3000, START + 3600)
        gateway.read(1, -3000, START - 8 * 3600)
        gateway.read(1, -9000, START - 860, 900)

    run = played(study, script, SERVER, duration=70, sources=ONE)
    assert totals(run)["readings"] == (5, 4)
    assert sum("when the server's clock said" in finding for finding in said(run, "finding")) == 2


def test_the_check_fails_with_nothing_to_look_at(study):
    def script(puppet):
        Gateway(puppet).mirror(FORWARD)
        yield

    (verdict,) = study.run(**street(study, 2, checks=[{"type": "protocol"}])).checks
    assert not verdict.passed and "did nothing" in verdict.reason
    run = played(
        study, script, SERVER, duration=2, checks=[{"type": "protocol", "rules": ["schema", "readings", "shema"]}]
    )
    assert [each.passed for each in run.checks] == [True, False, False] and '"schema"?' in run.checks[2].reason
