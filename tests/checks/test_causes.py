import pytest

import me
from me.checks.causes import Causes
from mutants.trials import SCENARIOS
from tests.checks.homes import limit, street
from tests.scenarios import IEEE13, ROOT, START, scripted


def explained(run, position=0):
    found = Causes(run).of([each for each in run.checks if not each.passed][position])
    tables = {each.title: [dict(zip(each.header, row, strict=True)) for row in each.rows] for each in found.listings}
    return " ".join(found.sentences), tables


def causes_in(tables):
    return {row["DER"]: row["why"] for row in tables["The DERs"]}


def asked(study, answer, power_w=-8000, fleets=None, **keys):
    """Batteries of 5 kW in group-1, each a fleet by itself, are asked for a change from second 5 to second 25."""
    usual = {"type": "batteries", "at": "671", "rated_w": 5000, "soc": 0.5, "reserve": 0, "efficiency": 1}
    service = {"type": "power_change", "group": "north", "power_w": power_w, "begins": 5, "duration": 20, "notice": 3}
    return study.run(
        model={"feeder": IEEE13 / "ieee13.dss", "groups": {"north": {"buses": ["671"]}, "south": {"buses": ["632"]}}},
        simulation={"start_time": START, "duration": 40},
        der_sources=[usual | {"name": name} | own for name, own in (fleets or {"a": {}, "b": {}}).items()],
        grid_operator={"services": [service]},
        derms=scripted(study, answer),
        checks=[{"type": "service", "response_time": 5}],
        log={"tables": []},
        **keys,
    )


def test_each_der_that_fell_short_has_its_own_cause(study):
    fleets = {name: {} for name in ("idle", "clipped", "off", "refused", "wrong", "modest", "spent")}
    fleets |= {"empty": {"soc": 0}, "lost": {"at": "671.B"}, "far": {"at": "632"}}
    told = {"clipped": -9e3, "off": -1e3, "refused": "x", "wrong": 1e3, "modest": -500, "spent": -5e3}
    told |= {"empty": -1e3, "lost": -1e3, "far": -5e3}
    fleets = {name: {"at": "671.A"} | own for name, own in fleets.items()}
    run = asked(
        study,
        f"{{f'{{name}}-1': {{'p_w': p_w}} for name, p_w in {told}.items()}} if t == 5 else None",
        -30_000,
        fleets,
        disturbances=[{"type": "offline", "time": 0, "ders": "off"}],
        links=[{"path": "commands", "phase": "B", "group": "north", "drop": 1}],
    )
    text, tables = explained(run)
    assert causes_in(tables) == {
        "idle-1": "not commanded",
        "clipped-1": "clipped",
        "off-1": "offline",
        "refused-1": "command refused",
        "wrong-1": "commanded the wrong way",
        "modest-1": "followed its command",
        "spent-1": "gave all that it could",
        "empty-1": "empty",
        "lost-1": "command lost",
    }
    assert "asked for a change of -30 kW, and gave -9.5 kW" in text
    assert "could have met the request: its DERs could have given -35 kW" in text  # seven of 5 kW
    assert "1 DER outside the group by -5 kW: far-1" in text


@pytest.mark.parametrize(
    ("fleets", "words"),
    [
        ({"a": {}}, "could not have met the request then: its DERs could have given -5 kW at most"),
        (
            {"a": {}, "b": {"soc": 0.2, "reserve": 0.2}},
            "only at its owners' cost: its DERs could have given -5 kW, or -10",
        ),
        (
            {"a": {"capacity_wh": 20}, "b": {"capacity_wh": 20}},
            "they could have given -10 kW. Its batteries then held 20 Wh",
        ),
    ],
)
@pytest.mark.long
def test_it_says_when_the_group_could_not_have_met_the_request(study, fleets, words):
    answer = "{d: {'p_w': -4000} for d, n in site.ders.items() if not n.reserve} if t == 5 else None"
    assert words in explained(asked(study, answer, fleets=fleets))[0]


@pytest.mark.long
def test_a_lost_repeat_of_a_command_that_holds_is_not_blamed(study):
    outage = {"path": "commands", "outage": {"windows": [[7, 30]]}}
    run = asked(study, "{'a-1': {'p_w': -10}, 'b-1': {'p_w': -10 if t < 8 else -4000}}", links=[outage])
    assert causes_in(explained(run)[1]) == {"a-1": "followed its command", "b-1": "command lost"}


@pytest.mark.parametrize(
    ("link", "words", "cause"),
    [
        ({"path": "services", "delay": 12}, "had not been told of service1", "not commanded"),
        ({"path": "commands", "delay": 12}, "had been told of service1", "command on its way"),
    ],
)
@pytest.mark.long
def test_a_slow_link_is_named(study, link, words, cause):
    answer = "me.Setpoints(p_w=sum(s.requested_w(o.time) for s in o.services) / 2) if o.services else None"
    text, tables = explained(asked(study, answer, links=[link]))
    assert words in text and set(causes_in(tables).values()) == {cause}


def test_a_derms_whose_commands_were_all_lost_is_not_said_to_have_ignored_the_request(study):
    run = asked(study, "me.Setpoints(p_w=-4000) if t == 5 else None", links=[{"path": "commands", "drop": 1}])
    assert "gave nothing, since every command to the group was lost" in run.checks[0].reason
    assert "ignored the request" in asked(study, "None", links=[{"path": "commands", "drop": 1}]).checks[0].reason


def test_the_ders_that_were_not_let_go_are_listed(study):
    run = asked(
        study, "{'a-1': {'p_w': -4000}, 'b-1': {'p_w': -4000}} if t == 5 else {'a-1': None} if t == 25 else None"
    )
    text, tables = explained(run)
    assert "service1 had left the DERMS's observation at 2019-10-02T18:00:25Z" in text
    assert [(row["DER"], row["drew"]) for row in tables["The DERs"]] == [("b-1", "-4 kW")]


def test_the_customers_past_a_limit_are_listed_with_their_ders(study):
    text, tables = explained(street(study, "cap(np.array([2000, 5000, 5000]))"))
    customers = tables["The customers that were past their limit at any time"]
    assert [(row["customer"], row["by up to"]) for row in customers] == [("birch", "2.5 kW"), ("cedar", "1.5 kW")]
    assert "The export at birch was 4 kW, and its limit 1.5 kW. The DERs could have kept the limit." in text
    assert set(causes_in(tables)) == {"pv-2", "pv-3"}


def test_a_flow_lists_only_the_ders_below_its_element(study):
    run = street(study, "None", limit("flow_limit", element="line.backward", min_p_w=-1000))
    assert causes_in(explained(run)[1]) == {"pv-2": "not commanded", "pv-3": "not commanded"}


@pytest.mark.parametrize("log", [{}, {"intervals": {"voltages": 60, "branches": 60}}], ids=["whole", "thinned"])
def test_nodes_and_elements_outside_their_limits_are_listed_by_the_checks_own_terms(study, log):
    checks = [{"type": "voltage", "min_pu": 0.98, "max_pu": 1.2, "ignore": ["611"], "after": 2}]
    run = study.run(checks=[*checks, {"type": "loading", "max_loading": 0.5, "after": 2}], log=log)
    whole = study.run(checks=checks)
    low = whole.voltages[(whole.voltages.time == START + 2) & (whole.voltages.voltage_pu < 0.98)].sort_values(
        "voltage_pu", kind="stable"
    )
    expected = [(row.bus, row.phase, f"{row.voltage_pu:.4f} pu") for row in low.itertuples() if row.bus != "611"]
    rows = explained(run)[1]["Outside their limits"]
    assert len(expected) > 1
    assert [(row["bus"], row["phase"], row["voltage"]) for row in rows] == (expected[:1] if log else expected)
    worst = whole.branches.loc[whole.branches.loading.idxmax()]
    assert explained(run, 1)[1]["Outside their limits"][0]["element"] == worst.element


def test_a_folder_of_the_last_release_says_what_it_lacks():
    run = me.load_run(ROOT / "tests/releases/r44898d4/service")
    verdict = next(each for each in run.checks if each.figures["type"] == "service")
    failed = me.Verdict(False, "", verdict.figures | {"failed_at": run.services[0].begins + 1}, verdict.name)
    assert "an earlier release of ME wrote it" in Causes(run).of(failed).sentences[-1]


@pytest.mark.long
@pytest.mark.parametrize(
    ("derms", "scenario", "words"),
    [
        ("wrong.amounts:Idle", "peak_shaving", "not commanded"),
        ("wrong.amounts:WrongSign", "peak_shaving", "commanded the wrong way"),
        ("wrong.devices:EqualShares", "uneven_fleet", "clipped"),
        ("wrong.devices:ChargesTheFull", "full_batteries", "full"),
        ("wrong.devices:BlindToDropouts", "dropouts", "offline"),
        ("wrong.devices:NoReserve", "out_of_energy", "10.0% charged, reserve 10%"),
        ("wrong.letting_go:SendsOnlyNews", "lost_commands", "command lost"),
        ("wrong.groups:WrongGroup", "peak_shaving", "DERs outside the group"),
        ("keeping.meters:SendsKilowatts", "export_limit", "export_limit_w 2,"),
        ("keeping.inverters:NeverReconnects", "reconnect", "connected false"),
    ],
)
def test_the_report_has_the_cause_for_a_wrong_derms(study, derms, scenario, words):
    run = me.run(SCENARIOS[scenario], overrides={"derms.type": f"mutants.{derms}"})
    assert words in (run.folder / "report.html").read_text().partition('class="cause"')[2].partition("</section>")[0]


@pytest.mark.parametrize(
    ("later", "link", "cause"),
    [
        ("{'p_w': -4000, 'duration_s': 600}", {"outage": {"windows": [[7, 30]]}}, "command lost"),
        ("{'p_w': -10, 'max_p_w': -4000}", {"delay": 4}, "command on its way"),
        ("{'p_w': -10.1}", {"delay": 4}, "followed its command"),
        ("{'p_w': -4000, 'begins': o.time + 60}", None, "its command has not begun"),
        ("{'p_w': -4000, 'begins': o.time - 5, 'duration_s': 1}", None, "its command was over when it arrived"),
    ],
)
@pytest.mark.long
def test_a_later_command_that_is_not_in_force_is_not_called_followed(study, later, link, cause):
    answer = f"{{'a-1': {{'p_w': -10}}}} if t == 0 else {{'a-1': {later}}} if t == 8 else None"
    run = asked(study, answer, links=[{"path": "commands"} | link] if link else [])
    assert causes_in(explained(run)[1])["a-1"] == cause and "was lost" not in run.checks[0].reason


@pytest.mark.long
def test_a_derms_whose_idle_commands_arrived_is_not_excused_by_a_late_outage(study):
    run = asked(study, "me.Setpoints(p_w=0)", links=[{"path": "commands", "outage": {"windows": [[24, 30]]}}])
    assert "ignored the request" in run.checks[0].reason


def test_a_battery_under_its_reserve_is_shown_with_the_command_that_took_it_there(study):
    battery = {"type": "batteries", "name": "b", "at": "671", "soc": 0.1, "reserve": 0.1, "capacity_wh": 50}
    derms = scripted(study, "{'b-1': {'p_w': -4000}} if t == 2 else None")
    run = study.run(der_sources=[battery], derms=derms, checks=[{"type": "comfort"}])
    assert explained(run)[1]["The DERs"][0]["its last command"].startswith("p_w -4000,")


def test_a_command_is_dated_by_its_first_sending_and_a_lost_one_says_if_it_was_not_repeated(study):
    answer = "({'a-1': {'p_w': -100}} if t >= 3 else {}) | ({'b-1': {'p_w': -4000}} if t == 7 else {})"
    run = asked(study, answer, links=[{"path": "commands", "outage": {"windows": [[6, 8]]}}])
    assert {row["DER"]: row["its last command"] for row in explained(run)[1]["The DERs"]} == {
        "a-1": "p_w -100, first sent 18:00:03Z: applied",
        "b-1": "p_w -4000, first sent 18:00:07Z: lost, and not sent again",
    }


def test_a_verdict_says_when_every_command_was_refused(study):
    run = asked(study, "{'a-1': {'p_kw': -4} if 5 <= t < 25 else None}")
    assert "every command to it was refused" in run.checks[0].reason
    assert run.commands.status.tolist() == ["refused", "applied"] and run.commands.time.max() == START + 25
