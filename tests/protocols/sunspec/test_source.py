import pytest

from me.core.edm_core import EDMCore
from tests.protocols.sunspec.inverter import Inverter
from tests.puppet import play, wait_until
from tests.scenarios import START, events, powers

BATTERY = {
    701: {"W": 0, "W_SF": 0, "Var": 0, "Var_SF": 0},
    702: {"WMaxRtg": 500, "WChaRteMaxRtg": 400, "W_SF": 1},
    704: {"WSetEna": 0, "WSetMod": 0, "WSet": 77, "WSet_SF": 1, "WSetEnaRvrt": 1, "WSetRvrtTms": 0}
    | {"VarSetEna": 0, "VarSetMod": 1, "VarSet": 0, "VarSet_SF": -1, "VarSetEnaRvrt": 0, "VarSetRvrtTms": 0},
    713: {"WHRtg": 100, "WH_SF": 2, "SoC": 655, "Pct_SF": -1},
}
OLD_PV = {
    103: {"W": 3000, "W_SF": 0, "VAr": 0, "VAr_SF": 0},
    120: {"WRtg": 380, "WRtg_SF": 1},
    123: {"WMaxLim_Ena": 0, "WMaxLimPct": 100, "WMaxLimPct_SF": 0, "WMaxLimPct_RvrtTms": 0}
    | {"VArPct_Ena": 0, "VArPct_Mod": 0, "VArWMaxPct": 0, "VArPct_SF": -2, "VArPct_RvrtTms": 0},
}
STORING = {"kind": "battery", "control": {"min_p_w": -3004, "max_p_w": 9000, "max_q_var": 1000, "revert_after": 9000}}
CURTAILING = {"kind": "pv", "control": {"min_p_w": -3800, "max_p_w": -500, "max_q_var": 1000, "revert_after": 9000}}


@pytest.fixture
def start():
    started = []
    yield lambda *arguments: started.append(Inverter(*arguments)) or started[-1]
    for inverter in started:
        inverter.close()


def source(inverter, **keys):
    address = {"host": "127.0.0.1", "port": inverter.port, "poll": "5ms", "timeout": 60}
    return {"der_sources": [{"type": "sunspec", "at": "675"} | address | keys]}


def polled(inverter):
    wait_until(inverter.after_a_whole_poll())


def changed(models, number, **points):
    return models | {number: models[number] | points}


@pytest.mark.parametrize(
    ("models", "base", "keys", "drawn"),
    [
        ({701: {"W": 321, "W_SF": 1, "Var": -4567, "Var_SF": -1}}, 40_000, {}, -3210 + 456.7j),
        ({101: {"W": -25_000, "W_SF": -2, "VAr": 3, "VAr_SF": 2}}, 0, {}, 250 - 300j),
        ({113: {"W": 1234.5, "VAr": 100.25}}, 50_000, {"positive_q": "load"}, -1234.5 + 100.25j),
        ({701: {}, 103: {"W": 900, "W_SF": 0}}, 40_000, {"positive": "load"}, 900),
    ],
)
def test_a_devices_measured_power_drives_its_der_em(study, start, models, base, keys, drawn):
    inverter = start(models, base)
    run = study.run(**source(inverter, **keys), simulation__duration=2)
    assert powers(run, "device") == pytest.approx([drawn.real] * 2, abs=0.1)
    assert powers(run, "device", "q_var") == pytest.approx([drawn.imag] * 2, abs=0.1)
    assert any("does not measure reactive power" in warning for warning in run.warnings) == (not drawn.imag)


def test_by_default_it_is_only_read_and_a_scale_factor_may_change(study, start):
    def script(puppet):
        assert not puppet.site.ders["device"].controllable and puppet.now.ders["device"].soc == 0.655
        inverter.set(701, W=-12_345, W_SF=-1)
        polled(inverter)
        yield {"device": {"p_w": -1000}}
        polled(inverter)

    inverter = start(BATTERY)
    run = play(study, script, **source(inverter, kind="battery"), simulation__duration=2)
    assert powers(run, "device") == pytest.approx([0, 1234.5], abs=0.1)
    assert inverter.writes == [] and "takes no commands" in events(run, "refused").message.item()


def test_a_battery_is_sent_set_points_within_the_limits_and_is_left_as_it_was_found(study, start):
    def script(puppet):
        polled(inverter)
        assert inverter.writes == [] and puppet.site.ders["device"].capacity_wh == 10_000
        yield {"device": {"p_w": -2000, "q_var": 300}}
        polled(inverter)
        timer, value = [("WSetEnaRvrt", 0), ("WSetRvrtTms", 9000)], [("WSet", 200), ("WSetMod", 1), ("WSetEna", 1)]
        reactive = [("VarSetRvrtTms", 9000), ("VarSet", -3000), ("VarSetMod", 4), ("VarSetEna", 1)]
        assert sorted(inverter.writes, key=lambda write: write[0].startswith("Var")) == timer + value + reactive
        for command, held in [
            ({"p_w": -50_000, "q_var": -5000}, (300, 1, 10_000, 1)),  # the scenario's limits
            ({"p_w": 8000}, (-400, 1, 0, 0)),  # its own rating
            (None, (77, 0, 0, 0)),
            ({"p_w": 1000}, (-100, 1, 0, 0)),
        ]:
            yield {"device": command}
            polled(inverter)
            assert tuple(inverter[704, name] for name in ("WSet", "WSetEna", "VarSet", "VarSetEna")) == held
        inverter.writes.clear()

    inverter = start(BATTERY)
    found = bytes(inverter.memory)
    run = play(study, script, **source(inverter, **STORING))
    assert inverter.memory == found and inverter.writes[0] == ("WSetEna", 0)
    assert not any(powers(run, "device")), "the DER-EM follows what is measured, not what was sent"
    assert "can only draw -3.004 kW" in events(run, "clipped").message.iloc[0]
    assert any("was sent 704.WSet = 2000." in message for message in events(run, "sent").message)


def test_a_percent_of_charge_is_of_the_larger_rating_so_that_no_device_passes_the_limit(study, start):
    def script(puppet):
        yield {"device": {"p_w": 2000}}
        polled(inverter)
        assert (inverter[704, "WSetMod"], inverter[704, "WSetPct"]) == (0, -40)  # of 5 kW, though it charges at 4

    inverter = start(changed(BATTERY, 704, WSet=None, WSetPct=0, WSetPct_SF=0))
    play(study, script, **source(inverter, **STORING))


def test_an_older_pv_inverter_is_sent_percents_that_rounding_keeps_within_the_limits(study, start):
    def script(puppet):
        for command, held in [({"p_w": -1900, "q_var": 380}, (50, -1000)), ({"p_w": 0, "q_var": -95}, (14, 250))]:
            yield {"device": command}
            polled(inverter)
            assert (inverter[123, "WMaxLimPct"], inverter[123, "VArWMaxPct"]) == held  # 13% would be under 500 W
        assert [inverter[123, name] for name in ("WMaxLim_Ena", "VArPct_Mod", "WMaxLimPct_RvrtTms")] == [1, 1, 9000]

    inverter = start(OLD_PV)
    found = bytes(inverter.memory)
    play(study, script, **source(inverter, **CURTAILING))
    assert inverter.memory == found


def test_a_limit_that_the_site_already_has_is_never_lifted(study, start):
    def script(puppet):
        for p_w in (-3800, -1900):
            yield {"device": {"p_w": p_w}}
            polled(inverter)

    inverter = start(changed(OLD_PV, 123, WMaxLim_Ena=1, WMaxLimPct=70))
    run = play(study, script, **source(inverter, **CURTAILING))
    assert set(inverter.writes) == {("WMaxLimPct", 70), ("WMaxLimPct", 50), ("WMaxLim_Ena", 1)}
    assert inverter[123, "WMaxLimPct"] == 70 and any("no reversion timer" in warning for warning in run.warnings)


def test_a_command_that_stands_is_written_again_before_the_timer_runs_out(study, start):
    def script(puppet):
        yield {"device": {"p_w": -1000}}
        wait_until(lambda: inverter.writes.count(("WSet", 100)) >= 3)

    inverter, control = start(BATTERY), STORING["control"] | {"revert_after": "100ms"}
    play(study, script, **source(inverter, kind="battery", control=control))


def test_control_is_undone_when_the_derms_crashes(study, start):
    def script(puppet):
        yield {"device": {"p_w": -1000}}
        wait_until(lambda: inverter[704, "WSetEna"])
        raise ZeroDivisionError

    inverter = start(BATTERY)
    found = bytes(inverter.memory)
    with pytest.raises(ZeroDivisionError):
        play(study, script, **source(inverter, **STORING))
    assert inverter.memory == found


def test_a_device_that_cannot_be_set_back_is_a_warning_that_says_what_to_write(study, start):
    def script(puppet):
        yield {"device": {"p_w": -1000}}
        polled(inverter)
        inverter.set(1, SN=int.from_bytes(b"2".ljust(32, b"\0")))
        inverter.fault, connections = "drop", inverter.connections
        wait_until(lambda: inverter.connections > connections)
        inverter.writes.clear()
        inverter.fault = None

    inverter = start(BATTERY)
    run = play(study, script, **source(inverter, **STORING))
    assert inverter.writes == [], "another device now has the address"
    assert any("could not be set back" in each and "704.WSetEna = 0, 704.WSetMod = 0" in each for each in run.warnings)


@pytest.mark.parametrize(("fault", "cause"), [("rejects", "exception: 3"), ("forgets", "and reads")])
def test_a_write_that_does_not_take_is_an_event(study, start, fault, cause):
    def script(puppet):
        inverter.fault = fault
        yield {"device": {"p_w": -1000}}
        polled(inverter)
        yield

    inverter = start(BATTERY)
    run = play(study, script, **source(inverter, **STORING))
    assert cause in events(run, "refused").message.item() and events(run, "stale").empty


@pytest.mark.parametrize("fault", ["silent", "late", "drop", "short", "unscaled"])
def test_a_device_that_fails_is_marked_stale_and_reconnected(study, start, fault):
    def seen(puppet, p_w, stale):
        """A busy machine may make further polls late, so it looks again until the state is the one expected."""
        while (puppet.now.ders["device"].p_w, puppet.now.ders["device"].stale) != (pytest.approx(p_w, abs=1), stale):
            if stale:
                connections = inverter.connections
                wait_until(lambda: inverter.connections > connections)  # noqa: B023
            else:
                polled(inverter)
            yield

    def script(puppet):
        yield from seen(puppet, -3000, 0)
        inverter.set(103, W_SF=-32_768 if fault == "unscaled" else 0)
        inverter.fault = fault
        inverter.set(103, W=1000)
        yield from seen(puppet, -3000, 1)
        inverter.fault = None
        inverter.set(103, W_SF=0)
        yield from seen(puppet, -1000, 0)

    inverter = start(OLD_PV)
    keys = source(inverter, timeout=0.2 if fault in ("silent", "late") else 60)
    run = play(study, script, **keys, simulation__duration=100)
    assert {round(p_w) for p_w in powers(run, "device")} <= {0, -3000, -1000}
    assert any("keeps its last value, which is stale" in each for each in events(run, "stale").message)
    assert len(events(run, "recovered"))


def test_steps_go_on_while_a_poll_waits_for_its_answer(study, start):
    def script(puppet):
        with inverter.lock:  # no request is answered meanwhile
            yield from puppet.until(5)

    inverter = start(OLD_PV)
    run = play(study, script, **source(inverter))
    assert powers(run, "device") == pytest.approx([-3000] * 6, abs=0.5) and events(run, "stale").empty


def test_a_device_that_is_not_there_at_the_start_is_idle_and_stale(study, start):
    inverter = start(OLD_PV)
    inverter.fault = "drop"
    run = study.run(**source(inverter))
    assert not any(powers(run, "device")) and events(run, "stale").time.tolist() == [START]
    assert any("gives no value" in warning for warning in run.warnings)


@pytest.mark.parametrize(
    ("models", "keys", "cause"),
    [
        ({713: {}}, {}, "none of the models"),
        (OLD_PV, STORING, "has no WSet of model 704"),
        (changed(BATTERY, 704, WSet_SF=None), STORING, "has no WSet of model 704"),
        (changed(OLD_PV, 120, WRtg_SF=None), CURTAILING, "has no WMaxLimPct"),
        (changed(BATTERY, 704, WSetEna=1), STORING, "something else commands it"),
        (BATTERY, {"control": STORING["control"]}, "needs the device's kind"),
        (BATTERY, {"kind": "battery", "control": {"min_p_w": -1}}, "max_p_w: this key is required"),
        (OLD_PV, {"kind": "pv", "control": {"min_p_w": 0, "max_p_w": 3800}}, "PV draws no power"),
    ],
)
def test_what_is_unsafe_is_refused_with_nothing_written(study, start, models, keys, cause):
    inverter = start(models)
    assert cause in study.input_error(**source(inverter, **keys)) and inverter.writes == []


def test_validating_writes_nothing(study, start):
    inverter = start(BATTERY)
    with EDMCore(study.scenario(**source(inverter, **STORING), derms={"type": "proportional"}), {}):
        polled(inverter)
    assert inverter.writes == []
