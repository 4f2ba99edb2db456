import math
import shutil
import socket
import struct
import subprocess

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP
from sunspec2.modbus.modbus import ModbusClientException

from tests.puppet import play
from tests.scenarios import ROOT, START, at, events, powers, unavailable

SUNSPEC = {"type": "sunspec"}
BATTERY = {"type": "batteries", "name": "bess", "at": "634", "rated_w": 5000, "rated_va": 6000, "soc": 0.8}


@pytest.fixture
def pv(study):
    """It feeds in 4 kW of its 5."""
    study.write("sun.csv", f"Time,factor\n{START},0.8\n")
    return {"type": "pv", "at": "634.A", "rated_w": 5000, "profile": "sun.csv"}


def address_of(puppet, der):
    return next(each for each in puppet.addresses["sunspec"]["devices"] if each["der"] == der)


def scanned(puppet, der):
    address = address_of(puppet, der)
    device = SunSpecModbusClientDeviceTCP(address["unit"], address["host"], address["port"], timeout=60)
    device.scan()
    return device


def read(device, model, *names):
    device.models[model][0].read()
    values = [device.models[model][0].points[name].cvalue for name in names]
    return values if len(names) > 1 else values[0]


def write(device, model, **values):
    for name, value in values.items():
        point = device.models[model][0].points[name]
        point.cvalue = value
        point.write()


def test_a_stock_scan_finds_each_kind_with_its_models_and_nameplate(study, pv):
    def script(puppet):
        found = {der: scanned(puppet, der) for der in puppet.site.ders}
        assert {der: [model.model_id for model in device.model_list] for der, device in found.items()} == {
            "bess-1": [1, 103, 120, 123, 124, 701, 702, 704, 713],
            "pv-1": [1, 103, 120, 123, 701, 702, 704],
            "ev-1": [1, 103, 120, 123, 701, 702, 704],
            "house": [1, 103, 701],
        }
        battery = found["bess-1"]
        assert [model.model_len for model in battery.model_list] == [66, 50, 26, 24, 24, 153, 50, 65, 7]
        assert read(battery, 1, "SN", "Md") == ["bess-1", "battery"]
        assert read(battery, 702, "WMaxRtg", "WChaRteMaxRtg", "VAMaxRtg") == [5000, 5000, 6000]
        assert read(battery, 702, "VNomRtg") == pytest.approx(480, abs=0.1)
        assert read(battery, 120, "WRtg", "WHRtg", "VArRtgQ4") == [5000, 13500, -6000]
        assert read(battery, 713, "SoC", "WHAvail") == [80, 10800] and read(battery, 124, "ChaState") == 80
        assert read(battery, 701, "Hz", "TmpCab", "LNV", "ACType") == [None, None, None, 2]
        assert read(found["ev-1"], 702, "WMaxRtg", "WChaRteMaxRtg") == [0, 7200]
        assert read(found["ev-1"], 704, "WMaxLimPct", "VarSet") == [None, None]
        yield
        assert read(found["pv-1"], 701, "W", "InvSt", "ACType") == [4000, 3, 0]
        assert read(found["house"], 701, "W", "Var", "PF") == [-300_000, -400_000, -0.6]  # beyond 16 bits
        assert read(found["house"], 103, "W", "VAr", "VA") == [-300_000, -400_000, 500_000]
        seen.extend(read(found["pv-1"], 701, "LNV", "A"))

    seen = []
    sources = [BATTERY, pv, {"type": "ev_chargers", "at": "675"}, *study.replay(house=("671", {0: 3e5 + 4e5j}))]
    voltages = at(play(study, script, SUNSPEC, der_sources=sources).voltages, 0).set_index(["bus", "phase"])
    volts = voltages.voltage_pu["634", "A"] * 480 / math.sqrt(3)
    assert seen == pytest.approx([volts, 4000 / volts], abs=0.1)


def test_a_device_on_a_four_wire_delta_reads_its_high_leg_at_208_v(study):
    def script(puppet):
        device = scanned(puppet, "bess-1")
        yield
        seen.extend([read(device, 702, "VNomRtg"), *read(device, 701, "VL1", "VL2", "VL3")])

    seen, feeder = [], ROOT / "tests/cases/feeders/high_leg_delta_false_fail/feeder.dss"
    play(study, script, SUNSPEC, model__feeder=feeder, der_sources=[BATTERY | {"at": "pump"}])
    assert seen == pytest.approx([240, 120, 120, 208], rel=0.015)


# The model and its points; and what a battery of 5 kW and 6 kVA then draws.
COMMANDS = [
    (704, {"WSetMod": 1, "WSet": 3000}, 0),
    (704, {"WSetEna": 1}, -3000),
    (704, {"WSet": -2000}, 2000),
    (704, {"WSetMod": 0, "WSetPct": 12.5}, -625),
    (704, {"WMaxLimPct": 10, "WMaxLimPctEna": 1}, -500),
    (704, {"WSetEna": 0}, 0),
    (124, {"InWRte": -50, "StorCtl_Mod": 1}, -500),
    (704, {"WMaxLimPctEna": 0}, -2500),
    (124, {"OutWRte": -30, "StorCtl_Mod": 2}, 1500),
    (124, {"StorCtl_Mod": 3}, 0),
    (124, {"StorCtl_Mod": 0}, 0),
    (704, {"VarSetMod": 4, "VarSet": 1200, "VarSetPri": 1, "VarSetEna": 1}, -1200j),
    (704, {"VarSetMod": 0, "VarSetPct": -10}, 500j),
    (704, {"VarSetMod": 3}, 600j),
    (123, {"Conn": 0}, 0),
    (123, {"Conn": 1}, 600j),
    (704, {"VarSetEna": 0}, 0),
    (123, {"VArPct_Mod": 2, "VArMaxPct": 20, "VArPct_Ena": 1}, -1200j),
    (123, {"VArPct_Mod": 1, "VArWMaxPct": -20}, 1000j),
]


def test_writes_become_commands_with_the_sign_turned_and_read_back_as_measurements(study):
    def script(puppet):
        device = scanned(puppet, "bess-1")
        for model, points, drawn in COMMANDS:
            write(device, model, **points)
            yield
            assert read(device, 701, "W", "Var") == read(device, 103, "W", "VAr") == [-drawn.real, -drawn.imag], points
        fed_ws = sum(-drawn.real for _, _, drawn in COMMANDS if drawn.real < 0)
        assert read(device, 701, "TotWhInj") == round(fed_ws / 3600)

    run = play(study, script, SUNSPEC, der_sources=[BATTERY], simulation__duration=len(COMMANDS) + 1)
    drawn = [complex(*pair) for pair in zip(powers(run, "bess-1"), powers(run, "bess-1", "q_var"), strict=True)]
    assert drawn[:-1] == pytest.approx([each[2] for each in COMMANDS], abs=0.5)
    assert events(run, "written").message.iloc[0] == "Over Modbus, bess-1 was given 704.WSetMod = 1, 704.WSet = 3000."


def test_a_limit_binds_only_while_the_sun_is_above_it_and_a_set_point_is_clipped(study, pv):
    def script(puppet):
        device = scanned(puppet, "pv-1")
        write(device, 123, WMaxLimPct=60, WMaxLim_Ena=1)
        yield
        assert read(device, 103, "W", "St") == [3000, 5]
        yield from puppet.until(4)
        write(device, 123, WMaxLim_Ena=0)
        write(device, 704, WSetMod=1, WSet=9000, WSetEna=1)

    study.write(
        "sun.csv", "Time,factor\n" + "".join(f"{START + t},{s}\n" for t, s in enumerate([0.8, 0.4, 0.9, 0.9, 0.9]))
    )
    run = play(study, script, SUNSPEC, der_sources=[pv])
    assert powers(run, "pv-1") == pytest.approx([-3000, -2000, -3000, -3000, -4500, -4500], abs=0.5)
    assert events(run, "clipped").time.tolist() == [START + 4]
    assert powers(run, "pv-1", "requested_p_w")[-1] == -9000


def test_a_pv_in_full_sun_gives_up_active_power_for_var_set(study, pv):
    def script(puppet):
        device = scanned(puppet, "pv-1")
        write(device, 704, VarSetMod=4, VarSet=3000, VarSetEna=1)
        yield
        assert read(device, 701, "W", "Var") == [4000, 3000]

    study.write("sun.csv", f"Time,factor\n{START},1\n")
    run = play(study, script, SUNSPEC, der_sources=[pv])
    assert (powers(run, "pv-1")[-1], powers(run, "pv-1", "q_var")[-1]) == pytest.approx((-4000, -3000))


def test_timers_revert_in_simulated_time_and_start_anew_at_each_write(study, pv):
    def script(puppet):
        battery, panel = scanned(puppet, "bess-1"), scanned(puppet, "pv-1")
        write(battery, 704, WSetMod=1, WSet=3000, WSetRvrt=1000, WSetEnaRvrt=1, WSetRvrtTms=3, WSetEna=1)
        write(panel, 123, WMaxLimPct=20, WMaxLimPct_RvrtTms=2, WMaxLim_Ena=1)
        yield from puppet.until(2)
        assert read(battery, 704, "WSetRvrtRem") == 1 and read(panel, 123, "WMaxLim_Ena") == 0
        write(battery, 704, WSet=3000)
        yield from puppet.until(5)
        assert read(battery, 704, "WSet", "WSetEna", "WSetRvrtRem") == [1000, 1, 0]

    run = play(study, script, SUNSPEC, der_sources=[BATTERY, pv], simulation__duration=10)
    assert powers(run, "bess-1") == pytest.approx([-3000] * 5 + [-1000] * 5, abs=0.5)
    assert powers(run, "pv-1") == pytest.approx([-1000] * 2 + [-4000] * 8, abs=0.5)
    assert events(run, "reverted").subject.tolist() == ["pv-1", "bess-1"]


def test_writes_and_readings_cross_the_links_and_a_device_that_is_cut_off_reverts(study):
    def script(puppet):
        device = scanned(puppet, "bess-1")
        write(device, 704, WSetMod=1, WSet=3000, WSetRvrtTms=3)
        for _ in range(9):
            write(device, 704, WSetEna=1)
            seen.append(read(device, 701, "W"))
            yield

    seen = []
    links = [{"path": "commands", "delay": 1, "outage": {"windows": [[2, 7]]}}, {"path": "telemetry", "delay": 2}]
    run = play(study, script, SUNSPEC, der_sources=[BATTERY], links=links, simulation__duration=10)
    assert powers(run, "bess-1") == pytest.approx([0] + [-3000] * 4 + [0] * 3 + [-3000] * 2, abs=0.5)
    assert seen == [0] * 4 + [3000] * 4 + [0]


def test_a_command_by_another_door_ends_a_limit_and_its_timer(study):
    def script(puppet):
        write(scanned(puppet, "bess-1"), 704, WMaxLimPct=10, WMaxLimPctRvrtTms=3, WMaxLimPctEna=1)
        yield
        yield {"bess-1": {"p_w": -4000}}

    run = play(study, script, SUNSPEC, der_sources=[BATTERY], links=[{"path": "commands", "interval": 1}])
    assert powers(run, "bess-1") == pytest.approx([0] + [-4000] * 5, abs=0.5)


def test_an_illegal_address_or_value_gets_its_exception_and_changes_nothing(study):
    def script(puppet):
        device = scanned(puppet, "bess-1")

        def address(model, name):
            return device.models[model][0].model_addr + device.models[model][0].points[name].offset

        for code, start, words in [
            (2, address(701, "W"), [1]),
            (2, address(704, "WSet_SF"), [0]),
            (2, address(704, "PFWInjEna"), [1]),
            (2, address(704, "WSet"), [1]),
            (2, 39_999, [1, 1]),
            (3, address(704, "WMaxLimPct"), [1001]),
            (3, address(704, "VarSetMod"), [2]),
            (3, address(704, "WSet"), [0x8000, 0]),
            (3, address(704, "WSetEna"), [1, 7, 0, 3000]),
        ]:
            with pytest.raises(ModbusClientException, match=f"exception:? {code}"):
                device.write(start, struct.pack(f">{len(words)}H", *words))
        with pytest.raises(ModbusClientException, match="exception 2"):
            device.read(41_000, 2)
        assert read(device, 704, "WSetEna", "WSet") == [0, 0]
        whole = address(704, "PFWInjEna"), 63
        device.write(whole[0], device.read(*whole))  # as clients do that read a model, change a point and write it all
        yield

    run = play(study, script, SUNSPEC, der_sources=[BATTERY])
    assert len(events(run, "refused")) == 9 and not any(powers(run, "bess-1"))
    assert "WMaxLimPct of model 704 takes 0 to 100, and was given 100.1" in events(run, "refused").message.iloc[5]


def test_a_malformed_frame_ends_at_most_its_own_connection(study):
    def script(puppet):
        address = address_of(puppet, "bess-1")

        def ask(frame):
            with socket.create_connection((address["host"], address["port"]), 60) as client:
                client.sendall(frame)
                client.shutdown(socket.SHUT_WR)
                return client.makefile("rb").read()[7:]

        def framed(message, unit=1):
            return struct.pack(">HHHB", 1, 0, len(message) + 1, unit) + message

        marker = struct.pack(">BHH", 3, 40_000, 2)
        assert ask(b"GET / HTTP/1.1\r\n\r\n") == ask(framed(marker)[:-2]) == b""
        assert ask(framed(b"\x03\x9c")) == ask(framed(struct.pack(">BHH", 3, 40_000, 126))) == b"\x83\x03"
        assert ask(framed(struct.pack(">BHHBH", 16, 40_000, 2, 4, 0))) == b"\x90\x03"
        assert ask(framed(b"\x01\0\0\0\x01")) == b"\x81\x01"
        assert ask(framed(marker, 2)) == ask(framed(marker, 0)) == b"\x83\x0b"
        assert ask(framed(marker) * 2).count(b"SunS") == 2
        idle.append(socket.create_connection((address["host"], address["port"])))  # and still open when the run ends
        yield

    idle = []
    run = play(study, script, SUNSPEC, der_sources=[BATTERY])
    idle[0].close()
    assert run.passed and len(events(run, "refused")) == 2


def test_devices_take_as_many_ports_as_they_need(study):
    def script(puppet):
        devices = puppet.addresses["sunspec"]["devices"]
        assert len({each["port"] for each in devices}) == 2 and {each["host"] for each in devices} == {"127.0.0.1"}
        assert [each["unit"] for each in devices[245:250]] == [246, 247, 1, 2, 3]
        last = scanned(puppet, "bess-300")  # past 255, the last id that Modbus has
        assert read(last, 1, "SN", "DA") == ["bess-300", 53]
        write(last, 704, WSetPct=-20, WSetEna=1)
        yield

    ders = at(play(study, script, SUNSPEC, der_sources=[BATTERY | {"count": 300}]).ders, 1)
    assert ders[ders.p_w != 0].der.tolist() == ["bess-300"]


def test_mbpoll_reads_a_devices_power_and_sets_its_limit(study, pv):
    if not shutil.which("mbpoll"):
        unavailable("mbpoll is not installed")

    def script(puppet):
        address = address_of(puppet, "pv-1")

        def mbpoll(register, *values):
            options = ["-1", "-0", "-o", "10", "-p", address["port"], "-a", address["unit"], "-r", register]
            command = map(str, ["mbpoll", *options, address["host"], *values])
            return subprocess.run(list(command), check=True, capture_output=True, text=True).stdout.split()[-1]

        yield
        # By the published lengths: model 103 begins at 40070, and model 123 at 40150.
        assert (mbpoll(40_084), mbpoll(40_085)) == ("4000", "0")
        mbpoll(40_155, 500, 0, 0, 0, 1)
        yield
        assert mbpoll(40_084) == "2500"

    assert powers(play(study, script, SUNSPEC, der_sources=[pv]), "pv-1")[:2] == pytest.approx([-4000, -2500], abs=0.5)
